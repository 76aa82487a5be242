# %% [markdown]
# # Four populations
#
# Does the method scale from 14 parameters to 36? We take two layers of a cortical column, each with
# an excitatory and an inhibitory population, and stimulate only one of them. We
# [fit](04_map_fitting.ipynb) the model to the four populations' counts, and test it on inputs that
# are less and less like the one that it was trained on. The experiment and the figures marked
# "paper" are those of René, Longtin and Macke (2020).

# %% tags=["parameters"]
length = 4.0  # s of scored data
burn_in = 2.0  # s before those, which only set the model's state
starts = 2  # random starts in a round
agreeing = 2  # rounds go on until this many starts have found the best optimum
rounds = 4  # at most
trials = 6  # simulations of each model under each input
other_networks = 1  # further draws of the connections, to see how much they matter
seed = 0

# %%
from dataclasses import replace
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns

import mesolib as ml
from mesolib import plots
from mesolib.notebook import publish, say, show_table

plots.use_style()
rng = np.random.default_rng(seed)

# %% [markdown]
# ## The circuit
#
# The populations are those of layers 2/3 and 4 in the column of Potjans and Diesmann (2014), scaled
# down to about a thousand neurons. Layer 4 is the input layer. Layer 2/3 has $R = 0$, so no current
# reaches it, and it hears of the stimulus only through layer 4.

# %%
truth = ml.four_population()
labels = list(truth.labels)
truth

# %%
sine = ml.inputs.modulated_noise([0, 0, 0.25, 0.1], duration=max(burn_in + length, 19), seed=rng)
spikes = ml.simulate_micro(truth, sine, seed=rng)
recording = spikes.bin(1e-3).window(stop=burn_in + length)
figure = plots.overview(spikes, start=10, stop=12)

# %% [markdown]
# Layer 4 follows the sine wave. In layer 2/3 it is hard to see at all, so the fit must learn about
# those populations mostly from their own small fluctuations.
#
# ## The fit
#
# The free parameters are 16 weights; $\tau_m$, $\tau_s$, $c$ and $\Delta_u$ for each population;
# and $J_\theta$ and $\tau_\theta$ for the two that adapt. More parameters leave more room for
# separate peaks, so one start proves little. We add rounds of starts until several have found the
# same best optimum.
#
# The model begins in silence at time 0, as the network did. That matters here. The counts of L2/3e
# hardly change, and from a steady start they cannot tell adaptation that takes a second from
# adaptation that takes a minute. A model of the second kind would still be settling during our
# tests.

# %%
fit, all_starts = None, ()
for _ in range(rounds):
    latest = ml.fit(truth, recording, burn_in=burn_in, init="silent", starts=starts, seed=rng)
    all_starts += latest.starts
    better = latest if fit is None or latest.log_posterior > fit.log_posterior else fit
    fit = replace(better, starts=all_starts)
    if fit.agreeing_starts >= agreeing:
        break
print(fit)

# %% tags=["hide-input"]
figure, ax = plt.subplots(figsize=(plots.WIDTH, 2.6))
for start in fit.starts:
    shortfall = np.maximum(fit.log_posterior - start.log_posterior, 1e-3)
    colour = plots.MODEL_COLOURS["inferred"] if shortfall[-1] <= 0.5 else "0.5"
    ax.plot(
        start.iterations,
        shortfall,
        color=colour,
        linewidth=0.8,
        marker="o",
        markevery=[-1],
        markersize=3,
    )
ax.axhline(0.5, color="black", linestyle=":", linewidth=0.8)
ax.set(yscale="log", xlabel="iteration", ylabel="below the best (nats)")
ax.xaxis.get_major_locator().set_params(integer=True)

# %% [markdown]
# Each line is one start. Those that end under the dotted line, within half a nat of the best log
# posterior, count as agreeing.
#
# ### The fitted values
#
# A weight `w[a,b]` is that onto population a from population b. `z` is the estimate's distance
# from the network's own value, in standard errors.

# %% tags=["hide-input"]
PAPER_FIT = {
    "w onto L2/3e": [0.734, -5.629, 1.546, -5.292],
    "w onto L2/3i": [1.181, -5.406, 1.419, -4.294],
    "w onto L4e": [1.528, -0.637, 2.058, -4.213],
    "w onto L4i": [0.174, 1.112, 1.046, -3.994],
    "tau_m": [0.016, 0.015, 0.008, 0.009],
    "tau_s": [0.001, 0.006, 0.002, 0.009],
    "c": [16.717, 18.170, 9.020, 9.680],
    "delta_u": [7.435, 6.453, 4.750, 4.420],
    "J_theta": [0.232, 0.967],
    "tau_theta": [0.425, 1.596],
}
summary = fit.summary(truth).assign(paper=np.concatenate(list(PAPER_FIT.values())))
columns = ["truth", "estimate", "standard_error", "paper", "z", "unit", "constrained_by"]
is_weight = summary.index.str.startswith("w")
for caption, shown in [("The weights", is_weight), ("The other parameters", ~is_weight)]:
    show_table(summary.loc[shown, columns], caption, digits=3, formats={"z": "+.1f"})

# %% [markdown]
# Some weights are known to a tenth or better, and others hardly at all. The reason is in the
# circuit. A weight matters in proportion to the number of synapses that have it, $p_{ab} N_b$ for
# each neuron, and the average neuron of layer 4 has less than one from L2/3i.

# %% tags=["hide-input"]
in_degrees, weight_errors = truth.p * truth.N, fit.standard_errors["w"]
panels = {
    "synapses onto each neuron": (in_degrees, ".1f"),
    "standard error of $w$ (mV)": (weight_errors, ".2f"),
}
figure, axes = plt.subplots(1, 2, figsize=(plots.WIDTH, 2.9))
for ax, (title, (values, spec)) in zip(axes, panels.items(), strict=True):
    frame = pd.DataFrame(values, labels, labels)
    sns.heatmap(frame, ax=ax, annot=True, fmt=spec, cmap="Blues", cbar=False, vmin=0, linewidths=1)
    ax.set(title=title, xlabel="source", ylabel="target")
    ax.tick_params(length=0, labelrotation=0)

# %% [markdown]
# A standard error near 4 mV, the width of the prior, means that the data have said nothing. The
# paper's fit is furthest from the network in the same weights, those from L2/3i onto layer 4.
#
# ## Three tests
#
# Each test runs three things many times on one input: the network (**true**), the mesoscopic model
# with the network's parameters (**theory**), and the fitted model (**inferred**). Lines are means
# over trials, and bands one standard deviation.

# %%
inputs = {
    "sine": sine,
    "OU": ml.inputs.ornstein_uhlenbeck(
        [1, 1, 0, 1], 19, tau=2, sigma=[0.5, 0.5, 0, 0.5], initial=[0.5, 0.5, 0, 0.5], seed=rng
    ),
    "impulses": ml.inputs.impulses([0, 0, 0.6, -0.6], 19),
}
responses = {
    name: {
        "true": ml.micro_ensemble(truth, current, trials=trials, seed=rng),
        "theory": ml.simulate_meso(truth, current, trials=trials, seed=rng),
        "inferred": ml.simulate_meso(fit.model, current, trials=trials, seed=rng),
    }
    for name, current in inputs.items()
}

# %% [markdown]
# ### The training input
#
# First the sine wave again, with new noise in the neurons. Theory fires a little too slowly in
# layer 2/3, and the fit corrects that.

# %%
figure = plots.ensembles(responses["sine"], start=10, stop=11.5)

# %% [markdown]
# ### A slow drift
#
# Now L4e, which had the strongest input in training, gets none, and L4i gets a slow random drift
# (an Ornstein–Uhlenbeck process, OU) around ten times its training amplitude. The currents to
# layer 2/3 are in the paper's protocol, and have no effect.

# %%
figure = plots.ensembles(responses["OU"], start=10, stop=19, bin_width=0.05)

# %% [markdown]
# ### Impulses
#
# The last input is meant to break the model. Sharp ramps excite L4e and silence L4i at the same
# time, so that layer 4 bursts. The mesoscopic equations remember each neuron's last spike exactly
# and its earlier ones only on average, which is
# [a poor approximation](02_mesogif.ipynb#Where-the-approximation-breaks) when neurons
# fire several times in quick succession.

# %%
figure = plots.ensembles(responses["impulses"], start=11.5, stop=12.5, bin_width=0.005)

# %% [markdown]
# Both models get the timing and the envelope of each burst. Within it, theory oscillates more
# strongly than the network, and varies more from trial to trial. The training data have no bursts,
# so whether the fit does better is luck, and changes with the `seed`.
#
# ## The scores
#
# We compare each ensemble with an independent one of the network, population by population, from 10
# to 19 s in 10 ms bins. The RMSE is between single trials, and $\bar\rho$ is the correlation
# between the means. The true rows show what a perfect model would score.


# %%
def compare(reference, response):
    return ml.metrics.compare(reference, response, start=10, stop=19, by_population=True)


references = {
    name: ml.micro_ensemble(truth, current, trials=trials, seed=rng)
    for name, current in inputs.items()
}
scores = {
    (name, model): compare(references[name], response)
    for name in inputs
    for model, response in responses[name].items()
}

rows = pd.MultiIndex.from_tuples(scores, names=["input", "model"])
rmse = pd.DataFrame([score.rmse.value for score in scores.values()], rows, labels)
rho = pd.DataFrame([score.averaged_rho.value for score in scores.values()], rows, labels)

# %% tags=["hide-input"]
PAPER_SCORES = [  # the RMSE and then the correlation, in the order of our rows
    [1.39, 3.46, 3.47, 4.59, 0.418, 0.386, 0.994, 0.948],
    [1.39, 3.37, 3.76, 4.51, 0.354, 0.348, 0.991, 0.945],
    [1.39, 3.49, 3.46, 4.53, 0.352, 0.455, 0.994, 0.951],
    [1.22, 3.14, 2.26, 5.13, 0.829, 0.694, 0.977, 0.905],
    [1.21, 3.06, 2.26, 4.95, 0.815, 0.717, 0.978, 0.914],
    [1.22, 3.11, 2.25, 5.30, 0.855, 0.756, 0.977, 0.916],
    [1.54, 3.64, 5.32, 5.11, 0.914, 0.879, 0.996, 0.927],
    [1.59, 3.63, 7.99, 5.88, 0.880, 0.858, 0.979, 0.870],
    [1.70, 3.96, 7.74, 6.00, 0.912, 0.896, 0.988, 0.887],
]
paper_rmse, paper_rho = (
    pd.DataFrame(v, rows, labels) for v in np.hsplit(np.array(PAPER_SCORES), 2)
)


def beside_paper(ours, theirs, spec, caption):
    table = pd.concat({"here": ours, "paper": theirs}, axis=1)
    show_table(table, caption, formats=dict.fromkeys(table, spec))


spreads = [[f"{v:.2f} ± {e:.2f}" for v, e in zip(*s.rmse, strict=True)] for s in scores.values()]
beside_paper(
    pd.DataFrame(spreads, rows, labels),
    paper_rmse,
    ".2f",
    "RMSE (Hz), with its s.d. over pairs of trials",
)
beside_paper(
    rho, paper_rho, ".3f", f"Correlation of the means of {trials} trials; the paper has 60"
)

# %% [markdown]
# The OU rows depend on which drift was drawn, so compare them with each other, not with the
# paper's. For layer 2/3 under the sine wave, $\bar\rho$ is low even in the true row, since there is
# so little signal to correlate.
#
# ### Why the correlations differ from the paper's
#
# $\bar\rho$ grows with the number of trials, as the means lose their noise. With the paper's 60
# trials we get higher values than it does, even for the network against itself, where no model is
# involved. Here are those rows again, from half of our trials.

# %%
halves = {}
for name in ("sine", "impulses"):
    pair = (
        r.select_trials(slice(trials // 2)) for r in (references[name], responses[name]["true"])
    )
    halves[name, f"{trials} trials"] = rho.loc[name, "true"]
    halves[name, f"{trials // 2} trials"] = compare(*pair).averaged_rho.value
    halves[name, "paper"] = paper_rho.loc[name, "true"]
show_table(
    pd.DataFrame(halves, index=labels).T,
    "Correlation of the means, for the network against itself",
    formats=dict.fromkeys(labels, ".3f"),
)

# %% [markdown]
# At full scale, the paper's values are nearer to those of 30 trials than of 60. It may have split
# its 60 in two, or reported the mean over its bootstrap resamples, which doubles the noise just as
# much. Its text does not settle that.
#
# ### How much the wiring matters
#
# L4e, with its strong recurrent excitation, amplifies small differences in the connections. Its
# RMSE depends on which *network* was drawn, and ours is not the paper's. A few trials of other
# networks show how much of the difference that can explain.


# %%
def rmse_of_L4e(network_seed):
    found, few = {}, max(trials // 12, 2)
    for name in ("sine", "impulses"):
        runs = ml.micro_ensemble(
            truth, inputs[name], trials=2 * few, network_seed=network_seed, seed=rng
        )
        first, second = runs.select_trials(slice(few)), runs.select_trials(slice(few, None))
        found[name, "true"] = compare(first, second).rmse.value[2]
        found[name, "theory"] = compare(runs, responses[name]["theory"]).rmse.value[2]
    return pd.Series(found)


others = pd.DataFrame({f"other {n}": rmse_of_L4e(n) for n in range(1, 1 + other_networks)})
by_network = others.assign(ours=rmse["L4e"], paper=paper_rmse["L4e"])
show_table(by_network, "RMSE of L4e (Hz), by network", formats=dict.fromkeys(by_network, ".2f"))

# %% [markdown]
# The draw moves the true row under impulses by as much as we differ from the paper. It moves the
# other rows less, and does not fully account for the paper's higher error of theory under impulses.
#
# ## Try it
#
# - Let the current reach layer 2/3, with `truth.replace(R=[19, 11.964, 19, 11.964])` and amplitudes
#   of its own in `sine`. Which standard errors fall?
# - Train on the impulses instead. Does the fitted model burst more like the network, and what does
#   that cost under the sine wave?
#
# ## Answer

# %% tags=["hide-input"]
from_paper = (
    (rmse / paper_rmse - 1).abs().drop("inferred", level="model").groupby("input").max().max(axis=1)
)
excess = rmse.xs("inferred", level="model") / rmse.xs("true", level="model") - 1
iterations = np.median([start.iterations[-1] for start in fit.starts])
burst = rmse.loc["impulses", "L4e"]
say(
    f"It scales. **{fit.agreeing_starts} of {len(fit.starts)} starts** found the same optimum of "
    f"36 parameters, in a median of {iterations:.0f} iterations; the paper ran 622 fits of about "
    f"40,000 iterations of Adam. The data leave {len(fit.left_to_prior)} of the parameters to the "
    "prior, and the model predicts all the same. In every population, its RMSE is within "
    f"**{excess.loc['sine'].abs().max():.1%}** of the network's own under the sine wave, and "
    f"within **{excess.loc['OU'].abs().max():.1%}** under the drift.\n\n"
    f"Bursts are the limit. Under impulses the RMSE of L4e is {burst['inferred']:.2f} Hz for the "
    f"fit and {burst['theory']:.2f} Hz for theory, against {burst['true']:.2f} Hz for the network "
    "(the paper: 7.74, 7.99 and 5.32 Hz).\n\n"
    f"Our true and theory RMSEs are within {from_paper['sine']:.0%} of the paper's for the sine "
    f"wave, and within {from_paper['impulses']:.0%} for the impulses."
)
publish(
    starts=len(fit.starts),
    agreeing_starts=fit.agreeing_starts,
    rmse_excess=excess.max(axis=1),
    rmse_from_paper=from_paper,
)

# %% [markdown]
# The notebook checks its claims: several starts agree, the rarest synapses have the least certain
# weight, the fit predicts the sine wave and the drift, theory falls short in bursts, and the true
# and theory RMSEs are within 7% (sine) and 17% (impulses) of the paper's, up to sampling error.

# %%
assert fit.converged and fit.agreeing_starts >= agreeing
assert fit.log_likelihood > ml.log_likelihood(truth, recording, burn_in=burn_in, init=fit.init)
assert weight_errors.argmax() == in_degrees.argmin()

assert (excess.loc["sine"].abs() < 0.1).all()
assert (excess.loc["OU"].abs() < 0.25).all()
assert burst["theory"] > 1.1 * burst["true"]

for name, model in product(["sine", "impulses"], ["true", "theory"]):
    (value, spread), theirs = scores[name, model].rmse, paper_rmse.loc[name, model]
    sampling_error = 2 * spread / np.sqrt(trials)
    assert (
        abs(value - theirs) < {"sine": 0.07, "impulses": 0.17}[name] * theirs + sampling_error
    ).all()
