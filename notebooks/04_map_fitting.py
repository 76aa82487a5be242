# %% [markdown]
# # Fitting the model
#
# Can the parameters of a network be recovered from its population counts, and do they predict
# what it does under other inputs? [The likelihood](03_likelihood.ipynb) gives every set of
# parameters a score. Here we search for the best one, from many random starts, and test it on two
# inputs that it was not fitted to. Then we repeat the search with the optimiser of René, Longtin
# and Macke (2020), "the paper" from here on, and compare the costs.

# %% tags=["parameters"]
length = 6.0  # s of scored data
burn_in = 2.0  # s before those, which only set the model's state
starts = 4  # random starts from plausible values
prior_starts = 2  # random starts from the priors
prior_iterations = 15  # at most, for each of those
trials = 10  # simulations of each model under the slow test input
spectrum_trials = 6  # and under the constant one
adam_free = "w"  # what Adam fits: some parameters, or None for all 14
adam_iterations = 3000  # at most
scatter_iterations = 60  # for each setting, to measure Adam's bias and scatter
seed = 0

# %%
import time
import warnings
from itertools import islice

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mesolib as ml
from mesolib import plots
from mesolib.notebook import publish, say, show_table
from mesolib.support.parallel import map_jobs

plots.use_style()
rng = np.random.default_rng(seed)
GREY, GREEN, INDIGO = "0.7", plots.MODEL_COLOURS["inferred"], plots.MODEL_COLOURS["other"]

# %% [markdown]
# ## The data
#
# The data come from [the network of single neurons](01_microscopic.ipynb), driven by a noisy 2 Hz
# sine wave. As in the paper, the first 10 s are not scored. The paper runs the model through all
# of them, from silence. We start it in the steady state for the observed rates, and then a burn-in
# of [a few seconds](03_likelihood.ipynb#Where-to-begin) does as well.

# %%
truth = ml.two_population()
current = ml.inputs.modulated_noise([0.25, 0.1], duration=10 + length, seed=rng)
spikes = ml.simulate_micro(truth, current, seed=rng)
recording = spikes.bin(1e-3).window(start=10 - burn_in)
figure = plots.overview(spikes, start=10, stop=12)

# %% [markdown]
# The fit sees the input (top) and the populations' counts (bottom, here in 10 ms bins), and
# nothing of the single neurons. The connections are random, so another draw of the network has
# slightly different rates. The mesoscopic model with the same parameters fires
# [a little more slowly](02_mesogif.ipynb#Sparse-wiring) than any of them. The paper's rates are of
# that model too; ours leave out the first 10 s, in which E has not yet adapted.

# %%
others = [ml.simulate_micro(truth, current, seed=rng, network_seed=n) for n in range(1, 9)]
other_rates = np.array([ml.metrics.mean_rates(s.bin(1e-3), burn_in=10) for s in others])
rates = {
    "this network": ml.metrics.mean_rates(recording, burn_in=burn_in),
    "8 other networks, lowest": other_rates.min(axis=0),
    "8 other networks, highest": other_rates.max(axis=0),
    "mesoscopic model": ml.metrics.mean_rates(
        ml.simulate_meso(truth, current, trials=4, seed=rng), burn_in=10
    ),
    "the paper (mesoscopic)": [5.9, 8.4],
}
show_table(
    pd.DataFrame(rates, index=truth.labels).T, "Mean rates (Hz)", formats={"E": ".1f", "I": ".1f"}
)

# %% [markdown]
# ## What is maximised
#
# Write $x$ for the 14 free parameters: the four weights as they are, and the logarithms of the
# ten that must be positive. The *maximum a posteriori* (MAP) estimate is the $x$ that maximises
#
# $$ \log p(x \mid \text{counts}) = \log L(x) + \log p(x) + \text{constant}, $$
#
# where $L$ is the likelihood and $p(x)$ the prior. The priors are the paper's, and are broad: that
# of $\tau_m$, for one, has a standard deviation of two *decades*. Differences in log probability
# are in *nats*; one nat is a factor of $e$.
#
# `fit` climbs by **Fisher scoring**. In bin $k$, each of a population's $N$ neurons fires with the
# probability $\pi_k(x)$, and $n_k$ of them do. With $J_k$ the gradient of the log odds
# $\log[\pi_k / (1 - \pi_k)]$ with respect to $x$, and sums over bins and populations,
#
# $$ g = \sum_k (n_k - N\pi_k)\, J_k, \qquad F = \sum_k N \pi_k (1 - \pi_k)\, J_k J_k^\top . $$
#
# $g$ is the gradient of $\log L$, and the *Fisher information* $F$ is its expected curvature.
# With the prior's slope and curvature added to them, they describe a paraboloid whose top is at
# $x + F^{-1} g$. Each iteration steps there, or part of the way while the paraboloid is a poor
# guide. At the end, $F^{-1}$ is the covariance of the estimate.
#
# The posterior can have more than one peak, so we climb from several random starts.

# %%
fit = ml.fit(truth, recording, burn_in=burn_in, starts=starts, seed=rng)
print(fit)

# %% tags=["hide-input"]
summary = fit.summary(truth)
best = max(fit.starts, key=lambda start: start.log_posterior[-1])
figure, axes = plt.subplots(4, 4, figsize=(plots.WIDTH, 6.4), sharex=True)
for start in sorted(fit.starts, key=lambda start: start is best):
    style = (
        {"color": GREEN, "linewidth": 1.8} if start is best else {"color": GREY, "linewidth": 0.6}
    )
    for ax, path in zip(axes.flat, start.path.T, strict=False):
        ax.plot(start.iterations, path, **style)
    shortfall = np.maximum(fit.log_posterior - start.log_posterior, 1e-3)
    axes.flat[14].plot(start.iterations, shortfall, **style)
for ax, name in zip(axes.flat, fit.free, strict=False):
    ax.axhline(summary.truth[name], color="black", linestyle="--", linewidth=0.8)
    ax.set_title(plots.parameter_label(name))
    if name[0] != "w" and (ratio := ax.dataLim.y1 / ax.dataLim.y0) > 6:
        ax.set_yscale("log")
        ticks = plt.LogLocator(subs=(1, 2, 5) if ratio < 40 else (1,))
        ax.yaxis.set(major_locator=ticks, major_formatter="{x:g}")
        ax.yaxis.set_minor_formatter(plt.NullFormatter())
axes.flat[14].set(title="below the best (nats)", yscale="log")
axes.flat[14].xaxis.get_major_locator().set_params(integer=True, nbins=4)
axes.flat[15].axis("off")
axes.flat[11].tick_params(labelbottom=True)
handles = [
    plt.Line2D([], [], color=c, linestyle=s) for c, s in [(GREEN, "-"), (GREY, "-"), ("k", "--")]
]
axes.flat[15].legend(handles, ["best start", "other starts", "the network's value"], loc="center")
label = figure.supxlabel("iteration", fontsize="medium")

# %% [markdown]
# Each line is one start, and the last panel shows how far its log posterior is below the best.
# The paths begin far apart and meet. They need not meet on the dashed lines, which are the values
# that the network was built with. In the table, `z` is that difference in standard errors.

# %%
show_table(
    summary[["estimate", "standard_error", "truth", "z", "unit", "constrained_by"]],
    digits=3,
    formats={"z": "+.1f"},
)

# %% tags=["hide-input"]
gain = fit.log_likelihood - ml.log_likelihood(truth, recording, burn_in=burn_in, init=fit.init)
say(
    f"The fit explains the counts **{gain:.0f} nats** better than the network's own parameters "
    "do. If the counts came from the mesoscopic model, fitting 14 parameters to the noise would "
    "gain about 14 / 2 = 7. The rest is real: the mesoscopic equations only approximate this "
    "network, and the fit finds *effective* parameters that make up for the difference. "
    "[The next notebook](05_data_requirements.ipynb) uses data for which the model is exact."
)

# %% [markdown]
# ### Where to start
#
# Those starts were *plausible*: weak coupling, time constants in the range that neurons have, and
# roughly the observed rates. The paper draws its starts from the priors, which can mean a synapse
# that lasts a minute or a microsecond. Out there the likelihood hardly depends on that time
# constant, and gives no hint of the way back.

# %%
with warnings.catch_warnings(action="ignore", category=ml.ConvergenceWarning):  # counted below
    from_priors = ml.fit(
        truth,
        recording,
        burn_in=burn_in,
        starts=prior_starts,
        start_from="priors",
        max_iterations=prior_iterations,
        seed=rng,
    )


def outcome(result):
    shortfalls = np.array([fit.log_posterior - s.log_posterior[-1] for s in result.starts])
    return {
        "starts": len(shortfalls),
        "at the optimum": np.sum(shortfalls < 0.5),
        "at rest elsewhere": np.sum((shortfalls >= 0.5) & [s.converged for s in result.starts]),
        "median iterations": np.median([s.iterations[-1] for s in result.starts]),
        "median shortfall (nats)": np.median(shortfalls),
    }


outcomes = pd.DataFrame([outcome(fit), outcome(from_priors)], index=["plausible", "priors"])
show_table(
    outcomes,
    f"How the starts ended; those from the priors had up to {prior_iterations} iterations",
    formats={"median shortfall (nats)": ".1f"},
)

# %% [markdown]
# ## Does it predict?
#
# The likelihood rewards a good guess of the *next* bin, given the true past. A harder test is to
# let the model run on its own spikes, under an input of another kind: a slow random drift (an
# Ornstein–Uhlenbeck process). We compare three things with the network:
#
# - **true**: more trials of the network itself, the best that any model can do;
# - **theory**: the mesoscopic model with the network's own parameters;
# - **inferred**: the mesoscopic model with the fitted ones.


# %%
def simulate_all(current, trials):
    return {
        "true": ml.micro_ensemble(truth, current, trials=trials, seed=rng),
        "theory": ml.simulate_meso(truth, current, trials=trials, seed=rng),
        "inferred": ml.simulate_meso(fit.model, current, trials=trials, seed=rng),
    }


drift = ml.inputs.ornstein_uhlenbeck([0.1, 0.05], duration=19, seed=rng)
responses = simulate_all(drift, trials)
figure = plots.ensembles(responses, start=10, stop=13)

# %% [markdown]
# Lines are means over trials, and bands one standard deviation. Two numbers sum up the likeness
# to an independent set of the network's trials, from 10 to 19 s in 10 ms bins. $\bar\rho$ is the
# correlation between the two *mean* activities. The RMSE is the root-mean-square difference
# between *single* trials, over all pairs of them.

# %%
reference = ml.micro_ensemble(truth, drift, trials=trials, seed=rng)
scores = {name: ml.metrics.compare(reference, r, start=10) for name, r in responses.items()}
table = {
    ("RMSE (Hz)", "here"): [f"{score.rmse:.2f}" for score in scores.values()],
    ("RMSE (Hz)", "paper"): ["3.42 ± 0.07", "3.55 ± 0.09", "3.40 ± 0.08"],
    ("correlation of the means", "here"): [f"{s.averaged_rho:.3f}" for s in scores.values()],
    ("correlation of the means", "paper"): ["0.950", "0.946", "0.918"],
    ("RMSE of the means (Hz)", "here"): [f"{s.averaged_rmse:.2f}" for s in scores.values()],
}
show_table(pd.DataFrame(table, index=list(scores)), f"{trials} trials each; the paper has 100")

# %% [markdown]
# Compare the rows with each other first. Most of the RMSE is the noise of single trials, which no
# model can predict, so a *less* noisy model can even score below the true row. The RMSE of the
# means has little of that noise, and shows systematic errors best.
#
# Between our columns and the paper's, the input differs too. Nine seconds hold only a few swings
# of a drift this slow. A draw that runs higher gives higher rates and so more noise, and one that
# swings more gives a higher $\bar\rho$, as more trials do.
#
# ### The fluctuations
#
# Under a constant input there is no signal to follow, and all that is left is the noise that a
# finite network makes. Its power spectrum tests whether the model fluctuates in the right way.

# %%
steady = simulate_all(ml.inputs.constant(0.5, duration=19), spectrum_trials)
spectra = {name: ml.metrics.power_spectrum(r, 0.5, burn_in=10) for name, r in steady.items()}
below_100_hz = {name: s._make(values[:200] for values in s) for name, s in spectra.items()}
figure = plots.spectra(below_100_hz, truth.labels)

# %% tags=["hide-input"]
bands = pd.cut(
    spectra["true"].frequencies, [0, 5, 20, 100, 500], labels=["0–5", "5–20", "20–100", "100–500"]
)
power = {
    name: pd.DataFrame(spectrum.density, columns=truth.labels).groupby(bands, observed=True).mean()
    for name, spectrum in spectra.items()
}
power_ratios = pd.concat({n: power[n] / power["true"] for n in ("theory", "inferred")}, axis=1)
show_table(
    power_ratios.rename_axis("band (Hz)"),
    "Power, relative to the network's",
    formats=dict.fromkeys(power_ratios, ".2f"),
)

# %% [markdown]
# Independent Poisson neurons would give a flat spectrum. Here E has a broad peak below 20 Hz, and
# I has few slow fluctuations and a peak at some tens of hertz. Both models have these features, as
# the paper also finds, although the input is at least twice the peak of the training sine. Theory
# has too little power at low frequencies, and the fit repairs that for I.
#
# ## The paper's optimiser
#
# The paper trains the model as one would a recurrent neural network, with **Adam** on mini-batches
# of the recording. Adam keeps running means $m$ and $v$ of the gradient $g$ and of its square,
# and moves each coordinate by about the learning rate $\alpha$, whatever the gradient's size:
#
# $$ m \leftarrow \beta_1 m + (1 - \beta_1)\, g, \qquad
# v \leftarrow \beta_2 v + (1 - \beta_2)\, g^2, \qquad
# x \leftarrow x + \alpha\, \hat m / \sqrt{\hat v} . $$
#
# The hats undo the start of $m$ and $v$ at zero. A batch at a random time would need seconds of
# burn-in, so the batches follow one another instead, and each iteration
#
# 1. takes over the state in which the last one ended, though the parameters have changed a little;
# 2. runs through a short burn-in, of a slightly random length, in which the state adjusts;
# 3. scores one batch, and shrinks its gradient until no component exceeds `clip`;
# 4. takes Adam's step.
#
# At the end of the recording it begins again. `method="adam"` does this with the paper's settings
# (read as in [the corrections](02_mesogif.ipynb#Corrections-to-the-printed-paper)), and
# `method=ml.Adam(...)` with your own:

# %%
ml.Adam()

# %% [markdown]
# The paper gives no length for a batch, so that is ours, as are three details. Each pass starts at
# a random phase, as the paper's does, but keeps the cut batches at both ends, so that all bins
# count equally. Its first batch is differentiated from the start of the recording. And the reported
# point is the mean of the latest iterates. We come to the reasons for the last two below.
#
# We race three optimisers from the same start: that Adam, one with more momentum and a learning
# rate that begins five times higher and then falls, and scoring. Adam stops when, judged on the
# whole recording, less than half a nat is left to gain (the dotted line below). It is then within
# about one standard error of the optimum in every direction. If it runs out of iterations first,
# `fit` warns and sets `converged` to false.

# %%
methods = {
    "Adam, paper's settings": "adam",
    "Adam, falling rate": ml.Adam(learning_rate=0.05, halved_after=5000, beta_1=0.97),
    "Fisher scoring": "scoring",
}
same_start = int(rng.integers(2**32))


def timed_fit(method):
    options = {"free": adam_free, "burn_in": burn_in, "starts": 1, "seed": same_start}
    with warnings.catch_warnings(action="ignore", category=ml.ConvergenceWarning):  # in the table
        ml.fit(truth, recording, method=method, max_iterations=1, **options)  # loads the kernels
        began = time.process_time()
        result = ml.fit(truth, recording, method=method, max_iterations=adam_iterations, **options)
    return result, time.process_time() - began


race = dict(zip(methods, map_jobs(timed_fit, methods.values()), strict=True))
optimum, scoring_seconds = race["Fisher scoring"]

# %% tags=["hide-input"]
figure, (left, right) = plt.subplots(1, 2, figsize=(plots.WIDTH, 3.2))
rows = {}
for (name, (result, seconds)), colour in zip(race.items(), [INDIGO, "#E69F00", GREEN], strict=True):
    (start,) = result.starts
    shortfall = np.maximum(optimum.log_posterior - start.log_posterior, 0.01)
    left.plot(start.iterations + 1, shortfall, color=colour, label=name)
    right.plot(*start.path[:, 2:4].T, ".-", color=colour, markersize=3)
    rows[name] = {
        "iterations": start.iterations[-1],
        "CPU time (s)": seconds,
        "converged": "yes" if result.converged else "no",
        "below scoring (nats)": optimum.log_posterior - result.log_posterior,
        "largest |z|": result.summary(optimum.model).z.abs().max(),
    }
left.axhline(0.5, color=GREY, linestyle=":")
left.set(xscale="log", yscale="log", xlabel="iteration + 1", ylabel="below the optimum (nats)")
right.locator_params(nbins=5)
right.plot(*optimum.starts[0].path[-1, 2:4], "k*", markersize=9, label="optimum")
right.set(
    xlabel=plots.parameter_label(optimum.free[2]), ylabel=plots.parameter_label(optimum.free[3])
)
figure.legend(loc="outside upper center", ncols=4)
plt.show()
costs = pd.DataFrame.from_dict(rows, orient="index")
show_table(
    costs,
    f"Fits of {len(optimum.free)} parameters; z is the distance from scoring's in standard errors",
    formats={"CPU time (s)": ".1f", "below scoring (nats)": ".2f", "largest |z|": ".2f"},
)
widths = np.sqrt(np.linalg.eigvalsh(optimum.covariance))
say(
    f"The posterior is a ridge, {widths[-1] / widths[0]:.0f} times longer than it is wide. Scoring "
    "knows its direction from $F$ and steps along it. Adam only rescales each coordinate, so it "
    "drops onto the ridge and then creeps along it. The paper's fits of 14 parameters ran for some "
    "30,000 iterations."
)

# %% [markdown]
# ### Two errors of mini-batches
#
# Could Adam come to rest in the wrong place? There are two reasons why it might, and we can
# measure both at the optimum of all 14 parameters. This takes a look inside the library.
#
# **The gradient is truncated.** The state that a batch takes over is treated as given, although it
# depends on the parameters. So the batches' gradients add up to the true one plus a bias $b$,
# which moves the resting point by $F^{-1} b$ and costs $b^\top F^{-1} b / 2$ nats.

# %%
from mesolib.inference.fitting import adam
from mesolib.inference.fitting.result import problem_of

problem = problem_of(fit)
x_map = problem.space.coordinates_of(fit.model)
(trial,) = adam.trials_of(problem.data)


def truncation_bias(settings, rng):
    """The mean error of the batches' gradients, scaled to the whole recording."""
    error, scored, batches = 0.0, 0, 0
    while batches < scatter_iterations:
        states = None
        for batch in adam.one_pass(trial, settings, recording.dt, rng):
            truncated, states = adam.batch_gradient(problem, x_map, batch, states)
            exact, _ = adam.batch_gradient(problem, x_map, batch._replace(start=0))
            error += truncated - exact
            scored += batch.stop - batch.first
            batches += 1
    return error * length / (scored * recording.dt)


def effect_of(settings):
    bias = truncation_bias(settings, np.random.default_rng(seed))
    shift = pd.Series(fit.covariance @ bias / np.sqrt(np.diag(fit.covariance)), fit.free).abs()
    return bias @ fit.covariance @ bias / 2, shift.max(), shift.idxmax()


cases = pd.MultiIndex.from_tuples(
    [(0.0, 0.1), (0.0, 2.0), (0.3, 2.0)], names=["burn-in (s)", "batch (s)"]
)
truncation = pd.DataFrame(
    map_jobs(effect_of, [ml.Adam(batch_burn_in=lead, batch=batch) for lead, batch in cases]),
    cases,
    ["cost (nats)", "largest shift (standard errors)", "in"],
)
show_table(truncation, "The bias of the truncated gradient; the last row is the default", digits=2)

# %% [markdown]
# Short batches without a burn-in are clearly biased. The gradient does pass through the burn-in,
# and with it little is left. Adaptation outlasts it, so each cut still makes an error. But its sign
# depends on the counts around the cut, and the random phases move the cuts from pass to pass, so
# these errors average out. A cut at the end of the recording's own burn-in would never move, which
# is why the first batch has none.
#
# **The steps never shrink.** Each batch pulls in its own direction, and at a constant learning
# rate the iterates keep scattering. We start Adam *at* the optimum and watch it leave.


# %%
def scatter(learning_rate, rng):
    steps = adam.iterates_from(problem, x_map, ml.Adam(learning_rate=learning_rate), rng)
    xs = np.array(list(islice(steps, scatter_iterations // 4, scatter_iterations)))
    losses = [fit.log_posterior - problem.evaluate(x).log_posterior for x in [*xs[::3], xs.mean(0)]]
    return {"single iterates": np.mean(losses[:-1]), "their mean": losses[-1]}


scatters = pd.DataFrame({rate: scatter(rate, rng) for rate in (0.003, 0.01, 0.04)}).T
show_table(scatters.rename_axis("learning rate"), "Nats below the optimum", digits=2)

# %% [markdown]
# A larger learning rate travels faster and scatters more. The mean of the iterates is much nearer
# the top than any one of them is likely to be, which is why `fit` reports it. A falling rate gets
# both the speed and the precision.
#
# ## Try it
#
# - Set `length = 1.5`. Do the starts still agree? Which parameters are left to the prior?
# - Add `start_from="priors"` to the race, which makes Adam's the paper's procedure in full.
# - Race `ml.Adam(average=False, learning_rate=0.1)`. How near does it get, and does it say so?
#
# ## Answer

# %% tags=["hide-input"]
rmse = {name: score.rmse.value for name, score in scores.items()}
paper_run, falling_run = (costs.loc[name] for name in list(methods)[:2])
say(
    f"Yes, as effective parameters. {fit.agreeing_starts} of {starts} plausible starts found the "
    f"same optimum, and {outcomes['at the optimum']['priors']} of {prior_starts} from the priors. "
    f"Under a new input the fitted model's RMSE is **{rmse['inferred']:.2f} Hz**, against "
    f"{rmse['true']:.2f} Hz for the network itself and {rmse['theory']:.2f} Hz for theory (the "
    "paper: 3.40, 3.42 and 3.55 Hz).\n\n"
    f"For {len(optimum.free)} parameters, scoring took **{scoring_seconds:.1f} s** of CPU time. "
    f"With the paper's settings Adam came within {paper_run['below scoring (nats)']:.2f} nats of "
    f"the same optimum in {paper_run['iterations']:,} iterations and "
    f"**{paper_run['CPU time (s)']:.0f} s**; with a falling rate, within "
    f"{falling_run['below scoring (nats)']:.2f} nats in {falling_run['CPU time (s)']:.0f} s. "
    f"Truncating the gradient costs {truncation['cost (nats)'].iloc[-1]:.1g} nats at the default "
    f"settings, and the scatter of single iterates {scatters['single iterates'][0.01]:.1f}."
)
publish(
    agreeing_starts=fit.agreeing_starts,
    rmse=rmse,
    averaged_rho={name: score.averaged_rho.value for name, score in scores.items()},
    shortfall=costs["below scoring (nats)"],
    cpu_seconds=costs["CPU time (s)"],
)

# %% [markdown]
# The notebook checks its claims about the fit, its predictions and Adam.

# %%
assert fit.converged and fit.agreeing_starts > starts / 2
assert gain > 30

assert abs(rmse["inferred"] / rmse["true"] - 1) < 0.1
assert scores["inferred"].averaged_rho.value > scores["true"].averaged_rho.value - 0.1
assert np.abs(np.log(power_ratios["inferred"])).max(axis=None) < np.log(2)

adam_runs = costs.drop("Fisher scoring")
assert (adam_runs["converged"] == "yes").all()
assert adam_runs["below scoring (nats)"].between(-0.01, 0.7).all()
assert (adam_runs["CPU time (s)"] > scoring_seconds).all()
assert truncation["cost (nats)"].iloc[-1] < min(0.5, truncation["cost (nats)"].iloc[0])
assert (scatters["their mean"] < scatters["single iterates"]).all()
