# %% [markdown]
# # Heterogeneous networks
#
# When the neurons of a population differ from each other, do fitted parameters beat averaged ones?
# The mesoscopic model has one membrane time constant for each population, and a real population
# has as many as it has neurons. The usual remedy is to measure many neurons and take the mean.
# Here we build a network whose time constants span two orders of magnitude, and compare that
# remedy with [fitting](04_map_fitting.ipynb), after René, Longtin and Macke (2020), "the paper".

# %% tags=["parameters"]
spread = 0.5  # standard deviation of each time constant's log10
length = 10.0  # s of scored data
burn_in = 2.0  # s before those, which only set the model's state
starts = 3  # random starts of each fit
trials = 8  # simulations of each model under the step
step_size = 1.0  # mA
other_networks = 1  # further draws of the neurons, on which the experiment is repeated
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mesolib as ml
from mesolib import plots
from mesolib.notebook import publish, say, show_table

plots.use_style()
rng = np.random.default_rng(seed)
COLOURS = {
    "network": plots.MODEL_COLOURS["true"],
    "mean parameters": plots.MODEL_COLOURS["theory"],
    "3 fitted": plots.MODEL_COLOURS["other"],
    "14 fitted": plots.MODEL_COLOURS["inferred"],
}

# %% [markdown]
# ## A network of unequal neurons
#
# We take [the two-population network](01_microscopic.ipynb) and give each neuron its own membrane
# time constant $\tau_m$, and each excitatory one its own adaptation time constant $\tau_\theta$.
# They are log-normal, with the paper's medians: in seconds, $\log_{10}\tau_m$ is centred on −1.6
# in E and −1.8 in I, and $\log_{10}\tau_\theta$ on −0.7. Everything else is as before.

# %%
base = ml.two_population()
in_E = np.arange(base.N.sum()) < base.N[0]


def draw_neurons():
    return {
        "tau_m": 10 ** rng.normal(np.where(in_E, -1.6, -1.8), spread),
        "tau_theta": 10 ** rng.normal(-0.7, spread, len(in_E)),  # unused in I, which does not adapt
    }


def averaged(neurons):
    """The mesoscopic model with each population's mean time constants."""
    return base.replace(**{name: [v[in_E].mean(), v[~in_E].mean()] for name, v in neurons.items()})


neurons = draw_neurons()

# %% [markdown]
# ## Three mesoscopic models
#
# The first takes the means. The second fits the three time constants that vary, and keeps the
# network's values for the rest. The third fits all 14 parameters, including those that are the
# same in every neuron and that we therefore know. Both fits see only the counts, under a noisy
# 2 Hz sine wave, after the network has had 10 s to settle.


# %%
def fit_to(neurons):
    current = ml.inputs.modulated_noise([0.25, 0.1], duration=10 + length, seed=rng)
    spikes = ml.simulate_micro(base, current, per_neuron=neurons, seed=rng)
    recording = spikes.bin(1e-3).window(start=10 - burn_in)
    options = {"burn_in": burn_in, "starts": starts, "seed": rng}
    return {
        "3 fitted": ml.fit(averaged(neurons), recording, free=["tau_m", "tau_theta"], **options),
        "14 fitted": ml.fit(averaged(neurons), recording, **options),
    }


def three_models(neurons, fits):
    return {"mean parameters": averaged(neurons)} | {name: fit.model for name, fit in fits.items()}


fits = fit_to(neurons)
models = three_models(neurons, fits)
for fit in fits.values():
    print(fit)

# %% tags=["hide-input"]
varied = [("tau_m", 0), ("tau_m", 1), ("tau_theta", 0)]
figure, axes = plt.subplots(1, 3, figsize=(plots.WIDTH, 2.6))
for ax, (field, a) in zip(axes, varied, strict=True):
    values = neurons[field][in_E if a == 0 else ~in_E]
    edges = np.geomspace(values.min() / 1.1, values.max() * 1.1, 25)
    ax.hist(values, edges, color="0.8", label="neurons")
    for name, model in models.items():
        ax.axvline(getattr(model, field)[a], color=COLOURS[name], linewidth=2, label=name)
    ax.set(xscale="log", xlabel=plots.parameter_label(f"{field}[{base.labels[a]}]"))
axes[0].set_ylabel("neurons")
legend = figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)

# %% [markdown]
# On a logarithmic axis the mean lies well to the right of the typical neuron, since a few very slow
# neurons pull it up. The fitted membrane time constants are much shorter. That makes sense: the
# fast neurons are the ones that follow the input, so they shape the activity most. The mean does
# harm in a second way too. A spike's effect on the potential lasts for $\tau_m$, so a long
# $\tau_m$ strengthens every connection.

# %% tags=["hide-input"]
summary = fits["14 fitted"].summary(truth=models["mean parameters"])
paper_values = [1.59, -5.05, 0.73, -3.43, 0.011, 0.008, 0.0046, 0.0109, 5.05, 5.22, 5.09, 4.09]
values = {
    "unit": summary.unit,
    "mean parameters": summary.truth,
    "3 fitted": fits["3 fitted"].summary().estimate,
    "14 fitted": summary.estimate,
    "its standard error": summary.standard_error,
    "the paper's 14 fitted": [*paper_values, 0.538, 0.131],
}
show_table(
    pd.DataFrame(values, index=summary.index),
    "The paper's own draw had the mean time constants 0.056, 0.046 and 0.380 s",
    digits=3,
)

# %% [markdown]
# Given the freedom, the fit also moves parameters that are *not* heterogeneous, to imitate what the
# spread of time constants does. These are effective parameters, and no measurement of any neuron.
# Nor are they unique. A spike's effect is filtered once by the synapse and once by the membrane,
# so a slow synapse with a fast membrane is hard to tell from the reverse. Starts can then end on
# different peaks, and which is highest depends on the neurons that were drawn.
#
# ## A step that none of them has seen
#
# The test is a step of current to both populations, from 12 to 14 s. It probes the fast transient,
# the slow adaptation and a steady state far from the training data. The paper does not give its
# step's size or length; 1 mA for 2 s gives errors of the size that it reports.

# %%
step = ml.inputs.step(step_size, duration=19, start=12, stop=14)


def respond(neurons, models, trials):
    """Two independent ensembles of the network, and one of each model."""
    reference, again = (
        ml.micro_ensemble(base, step, trials=trials, per_neuron=neurons, seed=rng) for _ in range(2)
    )
    runs = {name: ml.simulate_meso(m, step, trials=trials, seed=rng) for name, m in models.items()}
    return reference, {"network": again} | runs


reference, responses = respond(neurons, models, trials)


# %% tags=["hide-input"]
def draw_responses(start, stop, bin_width):
    _, axes = plt.subplots(2, 3, figsize=(plots.WIDTH, 3.9), sharex=True, sharey="row")
    for column, name in zip(axes.T, models, strict=True):
        for shown in ("network", name):
            times, rates = ml.metrics.activity(responses[shown], bin_width, start=start, stop=stop)
            for a, ax in enumerate(column):
                plots.draw_band(ax, times, rates[..., a], COLOURS[shown], shown)
        column[0].legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=2,
            borderaxespad=0,
            handlelength=1,
            columnspacing=1,
        )
        column[1].set(xlabel="time (s)", xlim=(start, stop))
    for ax, label in zip(axes[:, 0], base.labels, strict=True):
        ax.set_ylabel(f"activity of {label} (Hz)")


draw_responses(11.5, 15, bin_width=0.02)

# %% [markdown]
# Lines are means over trials, and bands one standard deviation. With the mean parameters, I fires
# far too little, before the step as well as during it. Both fits repair most of that. The onset is
# too quick to see at this scale, so here are its first 400 ms.

# %%
draw_responses(11.95, 12.4, bin_width=0.005)

# %% [markdown]
# The averaged model is late, because its membranes are too slow. The fitted ones are on time, but
# overshoot, as the paper's does. Their identical neurons all reach threshold together, where the
# network's arrive one after another, and the gentle training input never showed the difference.
#
# We score each against the network from 10 to 19 s, by the RMSE between single trials and the
# correlation $\bar\rho$ between mean activities. The first row, the network against itself, is the
# best possible. A correlation ignores errors of level and is sensitive to one tall peak, so the
# last column repeats it from 12.1 s on, after the overshoot.

# %%
scores = {name: ml.metrics.compare(reference, r, start=10) for name, r in responses.items()}
later = [ml.metrics.compare(reference, r, start=12.1) for r in responses.values()]
table = {
    ("RMSE (Hz)", "here"): [f"{score.rmse:.2f}" for score in scores.values()],
    ("RMSE (Hz)", "paper"): ["2.91", "5.84", "3.74", "3.45"],
    ("correlation of the means", "here"): [f"{s.averaged_rho:.3f}" for s in scores.values()],
    ("correlation of the means", "paper"): ["0.979", "0.853", "0.934", "0.976"],
    ("correlation of the means", "after the onset"): [f"{s.averaged_rho.value:.3f}" for s in later],
}
show_table(pd.DataFrame(table, index=list(scores)), f"{trials} trials each; the paper has 50 to 60")

# %% [markdown]
# The RMSE ranks the models as the paper does. The correlation need not: a fit of 14 parameters that
# gets the levels right can still lose to the fit of 3 by a taller overshoot, or by adapting too
# slowly after it.
#
# The mean of so skewed a distribution depends on its few slowest neurons, so the second row is not
# the same model as the paper's. Its own means show how much of the difference that explains; the
# unknown step may account for the rest.

# %%
papers_means = base.replace(tau_m=[0.056, 0.046], tau_theta=0.38)
runs = ml.simulate_meso(papers_means, step, trials=trials, seed=rng)
score = ml.metrics.compare(reference, runs, start=10)
say(
    f"With the paper's means, the RMSE against our network is {score.rmse:.2f} Hz and "
    rf"$\bar\rho$ is {score.averaged_rho:.3f}."
)

# %% [markdown]
# ## Is it luck?
#
# This was one draw of the neurons and one training set, and so was the paper's. We repeat the whole
# experiment on new draws, with few trials, which is enough for the RMSE.

# %%
experiments = [(neurons, reference, responses)]
for _ in range(other_networks):
    new_neurons = draw_neurons()
    new_models = three_models(new_neurons, fit_to(new_neurons))
    experiments.append((new_neurons, *respond(new_neurons, new_models, trials=6)))

# %% [markdown]
# There is reason to doubt the 14 fitted parameters. The step is four times the training amplitude
# for E and ten times for I, and lasts longer than any swing of the sine wave. Effective parameters
# are only tuned for the conditions that they have met, and the more of them are free, the more ways
# they have to go wrong elsewhere. To test that, we also fit all 14 to as many seconds of a *wider*
# input: a random drift that reaches the size of the step.


# %%
def trained_widely(neurons):
    current = ml.inputs.ornstein_uhlenbeck([0.5, 0.5], 10 + length, tau=0.5, sigma=0.4, seed=rng)
    spikes = ml.simulate_micro(base, current, per_neuron=neurons, seed=rng)
    recording = spikes.bin(1e-3).window(start=10 - burn_in)
    fit = ml.fit(averaged(neurons), recording, burn_in=burn_in, starts=2, seed=rng)
    return ml.simulate_meso(fit.model, step, trials=6, seed=rng)


errors, plateaus = {}, {}
for draw, (own_neurons, target, runs) in enumerate(experiments, start=1):
    runs = runs | {"14, wider input": trained_widely(own_neurons)}
    errors[draw] = {n: ml.metrics.compare(target, r, start=10).rmse.value for n, r in runs.items()}
    plateaus[draw] = {n: ml.metrics.mean_rates(r.window(12.2, 14))[0] for n, r in runs.items()}

errors, plateaus = (pd.DataFrame(rows).T.rename_axis("draw") for rows in (errors, plateaus))
show_table(errors, "RMSE (Hz); draw 1 is the network above", formats=dict.fromkeys(errors, ".2f"))
show_table(plateaus, "Rate of E during the step (Hz)", formats=dict.fromkeys(errors, ".1f"))

# %% [markdown]
# Trained on the sine wave, a fit has to guess the rate at which E settles during the step, and how
# well it guesses changes from draw to draw. Trained on the wider input, the same 14 parameters come
# close to the network.

# %% [markdown]
# ## Try it
#
# - Set `spread = 0.1`. How much is left of the advantage of fitting?
# - Replace the mean in `averaged` by the median, or by the inverse of the mean of $1/\tau$. How
#   near do these come to the fits? Could you have known beforehand which to choose?
# - Set `step_size = 0.25`, the size of the training input. Do you still need 14 parameters?
#
# ## Answer

# %% tags=["hide-input"]
rmse = {name: score.rmse.value for name, score in scores.items()}
fits_win = errors[["3 fitted", "14 fitted"]].max(axis=1) < errors["mean parameters"]
more_wins = errors["14 fitted"] < errors["3 fitted"]
say(
    f"With mean parameters the RMSE is **{rmse['mean parameters']:.2f} Hz**. Fitting the three "
    f"time constants brings it to **{rmse['3 fitted']:.2f} Hz** and fitting all 14 to "
    f"**{rmse['14 fitted']:.2f} Hz**, where a perfect model has {rmse['network']:.2f} Hz. The "
    "paper has 5.84, 3.74, 3.45 and 2.91 Hz.\n\n"
    f"Over {len(errors)} draws of the neurons, both fits beat the means in {fits_win.sum()}, and "
    f"14 parameters beat 3 in {more_wins.sum()}. The RMSE of the 14 ranged from "
    f"{errors['14 fitted'].min():.2f} to {errors['14 fitted'].max():.2f} Hz; with a training input "
    f"as large as the test, from {errors['14, wider input'].min():.2f} to "
    f"{errors['14, wider input'].max():.2f} Hz. So fit rather than average, and train on the range "
    "of inputs that you mean to predict."
)
publish(rmse=rmse, averaged_rho={name: score.averaged_rho.value for name, score in scores.items()})

# %% [markdown]
# The notebook checks its claims: the fits converged, and 14 parameters explain the training data
# far better than 3. On average over the draws, both fits predict better than the means, and with
# the wider input 14 parameters predict better than 3. It does not claim that for the sine wave,
# where it depends on the draw.

# %%
assert all(fit.converged for fit in fits.values())
assert fits["14 fitted"].log_likelihood > fits["3 fitted"].log_likelihood + 20
assert (fits["3 fitted"].model.tau_m < models["mean parameters"].tau_m).all()

typical = errors.mean()
assert max(typical["3 fitted"], typical["14 fitted"]) < typical["mean parameters"]
assert typical["14, wider input"] < typical["3 fitted"]
assert typical["14, wider input"] < 1.15 * typical["network"]
