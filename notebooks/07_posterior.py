# %% [markdown]
# # The posterior
#
# What do the data leave open, and are our intervals honest? A fit gives the single most probable
# set of parameters. Many other sets explain the counts almost as well, and the *posterior* says how
# probable each of them is:
#
# $$
# p(\eta \mid n) \;\propto\; L(n \mid \eta)\; p(\eta).
# $$
#
# Here $\eta$ stands for the 14 parameters, $n$ for the spike counts, $L$ for
# [the likelihood](03_likelihood.ipynb) and $p(\eta)$ for the prior. Nobody can draw a density in 14
# dimensions, so we take samples from it, and look at those. Then we put the sampler itself to a
# test.

# %% tags=["parameters"]
scored = 10.0  # s of data in the likelihood
history = 0.1  # s for which E's neurons are tracked; None is the model's own 0.69 s, and slower
starts = 2  # of the fit
chains = 2
warmup = 10  # iterations that tune each chain, and are dropped
draws = 40  # from each chain
target_accept = 0.8  # nearer 1 means smaller steps: slower, with fewer divergences
gaussian_draws = 200  # in all
other_recordings = 1  # whose correlations are compared, by the quick method
trials = 10  # simulations of each model under the test input
replicates = 2  # of the calibration
seed = 0

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import mesolib as ml
from mesolib import plots
from mesolib.notebook import literal, publish, say, show_table
from mesolib.plots.corner import corner, long_tailed
from mesolib.priors import Gamma, Log10Normal, Normal
from mesolib.support.parallel import map_jobs

with warnings.catch_warnings(action="ignore", category=FutureWarning):  # news of its next version
    import arviz as az

plots.use_style()
rng = np.random.default_rng(seed)

# %% [markdown]
# ## The data and the peak
#
# As in [the fit](04_map_fitting.ipynb), the data come from the network of single neurons, driven by
# a noisy sine wave. We drop the first 7 s, in which the network settles. The next 3 s set the
# mesoscopic model's state, and the rest is scored.

# %%
truth = ml.two_population()
template = truth if history is None else truth.replace(history=[history, 0.05])


def record_and_fit(rng):
    current = ml.inputs.modulated_noise([0.25, 0.1], duration=10 + scored, seed=rng)
    recording = ml.simulate_micro(truth, current, seed=rng).bin(1e-3).window(start=7)
    return ml.fit(template, recording, burn_in=3, starts=starts, seed=rng)


fit = record_and_fit(rng)
print(fit)

# %% [markdown]
# ## Sampling
#
# *Hamiltonian Monte Carlo* (HMC) treats the negative log posterior as a landscape. It gives a ball
# a random kick, lets it roll for a while, and takes the place where it stops as the next draw. The
# rolling is simulated in small steps, and each costs one gradient of the likelihood. The *no-U-turn
# sampler* (NUTS) is HMC that stops the ball when it begins to come back.
#
# The steps must be smaller than the landscape's narrowest valley, and ours is very narrow. The
# counts fix a population's mean rate to within about one percent, but many parameters move that
# rate, and they can make up for each other. Worse, the valley is curved, because the parameters act
# through products and quotients. So `sample` lets the ball roll in the combinations that the
# model's equations contain:
#
# $$
# \frac{w\,\tau_m}{\Delta_u}, \qquad \frac{1}{\Delta_u}, \qquad
# \log c + \frac{\bar u - \bar\vartheta}{\Delta_u},
# $$
#
# and the logarithms of the other parameters. Here $\bar u$ and $\bar\vartheta$ are the mean
# potential and the mean threshold at the observed rates. It then scales every direction by the
# Fisher information, and bends out what curvature it can still measure. The valley becomes a nearly
# round bowl. The change of variables is accounted for by its Jacobian, so it changes how fast we
# get the answer, and not the answer.

# %%
with warnings.catch_warnings(action="ignore", category=ml.ConvergenceWarning):  # shown below
    posterior = ml.sample(
        fit, draws=draws, chains=chains, warmup=warmup, target_accept=target_accept, seed=rng
    )
table = ml.posterior_table(posterior)  # a row for each draw, a column for each parameter

# %% tags=["hide-input"]
run, steps = posterior.posterior.attrs, posterior.sample_stats
divergences = int(steps["diverging"].sum())
say(
    f"{len(table):,} draws took **{run['cpu_time'] / 60:.1f} minutes of processor time** "
    f"({run['sampling_time'] / 60:.1f} on the clock), warm-up included, at "
    f"{float(steps['n_steps'].mean()):.1f} gradients a draw. The paper reports 201 hours for 2,000 "
    "draws, on its own hardware and software."
)
if run["notes"]:
    remarks = "\n".join(f"- {literal(note)}" for note in run["notes"].splitlines())
    say(f"The sampler warns about this run:\n\n{remarks}")
else:
    say("The sampler gave no warning.")

# %% [markdown]
# ### Can we trust the chains?
#
# Each draw starts from the last, so a chain can linger in one corner and look settled when it is
# not. That is why we run more than one, from different places. Their traces should lie on top of
# each other, and look like noise, without drifts or flat stretches.

# %% tags=["hide-input"]
figure, axes = plt.subplots(7, 2, figsize=(plots.WIDTH, 7), sharex=True)
for ax, name in zip(axes.flat, table, strict=True):
    ax.plot(table[name].unstack("chain").to_numpy(), linewidth=0.5, alpha=0.8)
    ax.set_title(plots.parameter_label(name), fontsize=9, pad=2)
    ax.margins(x=0)
    if long_tailed(table[name]):
        ax.set_yscale("log")
for ax in axes[-1]:
    ax.set_xlabel("draw (one colour for each chain)")

# %% [markdown]
# Three numbers sharpen that check.
#
# - $\hat R$ compares the spread between chains with that within them. It should be at most 1.01.
# - The *effective sample size* (ESS) is the number of independent draws that would be as good as
#   ours, for the bulk of the distribution or for its tails. It should be at least 400.
# - A *divergence* is a path on which the simulated ball flew off, at a place too sharply curved for
#   its steps. The sampler may be missing what lies there. There should be none. If there are a few,
#   raise `target_accept`, which shortens the steps.

# %%
checks = az.summary(posterior, kind="diagnostics", round_to="none").set_axis(table.columns)

# %% tags=["hide-input"]
true_values = fit.summary(truth)["truth"]
summary = pd.DataFrame(
    {
        "truth": true_values,
        "median": table.median(),
        "5%": table.quantile(0.05),
        "95%": table.quantile(0.95),
        "unit": fit.summary()["unit"],
        "R-hat": checks["r_hat"],
        "bulk ESS": checks["ess_bulk"],
        "tail ESS": checks["ess_tail"],
    }
)
show_table(
    summary,
    caption=f"The posterior, from {len(table):,} draws with {divergences} divergence(s)",
    digits=3,
    formats={"R-hat": ".3f", "bulk ESS": ".0f", "tail ESS": ".0f"},
)

# %% [markdown]
# The tails are the harder part. These data cannot rule out a very slow adaptation, so $\tau_\theta$
# has a thin tail that reaches far above its median. A chain seldom goes there, and may then stay
# for dozens of draws, taking the weights and time constants with it. Look for such an excursion in
# the traces. One is enough to bring the tail ESS below 400, and the sampler then warns. The medians
# still stand, but the 5% and 95% limits of those parameters are rough: draw more before you quote
# them.
#
# ## What the data leave open
#
# A *corner plot* shows each parameter's own distribution on the diagonal, and each pair below it.
# A parameter with a long tail gets a logarithmic axis. An ellipse is the 2σ contour of a Gaussian
# with the mean and covariance of the dots as drawn, and would hold 86.5% of that Gaussian. The
# number in the mirrored place is the pair's *rank correlation*, which is ±1 for any curve that only
# rises or only falls. First come the weights, written w[target, source], with the membrane time
# constants.

# %%
weights = ["w[E,E]", "w[E,I]", "w[I,E]", "w[I,I]"]
figure = corner(table[[*weights, "tau_m[E]", "tau_m[I]"]], truth)

# %% [markdown]
# The two weights onto one population lie along a falling line: more excitation can be cancelled by
# more inhibition. The data know their balance much better than they know either. The weights also
# trade against $\tau_m$, along a curve, since a steady input moves the potential by $w\,\tau_m$.
#
# Next is the adaptation of E, with its escape noise and the synaptic time constants.

# %%
adaptation = ["c[E]", "J_theta[E]", "tau_theta[E]"]
figure = corner(table[[*adaptation, "delta_u[E]", "tau_s[E]", "tau_s[I]"]], truth)

# %% [markdown]
# The first three rise and fall together. Stronger adaptation lowers the rate, and a higher escape
# rate $c$ restores it. One spike raises the threshold by $J_\theta / \tau_\theta$, and an input at
# 2 Hz reveals that jump better than its slow decay. Both $c$ and $\tau_\theta$ are skewed, and the
# clouds with $c$ are bent. An ellipse describes them badly: "estimate ± error" would mislead here.
#
# All 14 parameters together give the overview. Look for the thin clouds and the bold numbers.

# %%
figure = corner(table, truth)

# %% [markdown]
# The paper describes its posterior in words. Here is each of its findings beside our draws, with
# the ordinary, linear correlation too. The two kinds part where a few draws lie far out.

# %% tags=["hide-input"]
correlation, linear = table.corr("spearman"), table.corr("pearson")
synaptic = [*weights, "tau_s[E]", "tau_s[I]"]
pairs = {
    ("w[E,E]", "w[E,I]"): "anticorrelated (same target)",
    ("w[I,E]", "w[I,I]"): "anticorrelated (same target)",
    ("w[E,E]", "w[I,E]"): "weaker (same source)",
    ("w[E,I]", "w[I,I]"): "weaker (same source)",
    ("c[E]", "J_theta[E]"): "tightly correlated",
    ("J_theta[E]", "tau_theta[E]"): "tightly correlated",
    ("c[E]", "tau_theta[E]"): "tightly correlated",
}
for name in ["J_theta[E]", "tau_theta[E]"]:
    pairs[name, correlation[name][synaptic].abs().idxmax()] = "little or none with any w or tau_s"
findings = pd.DataFrame(
    [(f"{a} and {b}", pairs[a, b], correlation[a][b], linear[a][b]) for a, b in pairs],
    columns=["pair", "the paper", "rank", "linear"],
)
show_table(
    findings,
    "Correlations; each of the last two rows shows the strongest of six pairs",
    formats={"rank": ".2f", "linear": ".2f"},
)
skewness = ", ".join(f"{table[name].skew():.1f} for {literal(name)}" for name in adaptation)
say(f"The paper also finds the adaptation's parameters skewed. Their skewness here is {skewness}.")

# %% [markdown]
# The weights behave as the paper says, and so do $c$ and $J_\theta$. How closely $\tau_\theta$
# follows them, and how little it has to do with the synapses, depends on the recording. We
# [show that below](#Would-another-recording-agree?), once we have a quicker method.
#
# ## An answer in seconds
#
# If the posterior is nearly a round bowl in the sampler's coordinates, we can skip the rolling:
# draw from a Gaussian there, and map the draws back. They come out skewed and curved, because the
# map is.
#
# To see whether that is good enough without running NUTS, we compute each draw's *importance
# weight*: the posterior's density over the Gaussian's. If the two agreed, all weights would be
# equal. The *efficiency* is the share of draws that count once they are weighted. *Pareto's* $\hat
# k$ measures the tail of the largest weights, which come from places that the Gaussian visits too
# seldom. mesolib warns below an efficiency of 30%, or above $\hat k = 0.7$.

# %%
with warnings.catch_warnings(action="ignore", category=ml.ConvergenceWarning):  # shown below
    quick = ml.sample(fit, method="gaussian", draws=gaussian_draws, chains=1, seed=rng)
quick_table, quick_run = ml.posterior_table(quick), quick.posterior.attrs

# %% tags=["hide-input"]
figure, axes = plt.subplots(4, 4, figsize=(plots.WIDTH, 5.6))
for ax, name in zip(axes.flat, table, strict=False):
    spaced = np.geomspace if long_tailed(table[name]) else np.linspace
    edges = spaced(*table[name].quantile([0.001, 0.995]), 16 if len(table) < 1000 else 26)
    shares = [np.histogram(t[name], edges)[0] / len(t) for t in (table, quick_table)]
    ax.stairs(shares[0], edges, fill=True, color=plots.MODEL_COLOURS["inferred"], alpha=0.5)
    ax.stairs(shares[1], edges, color=plots.MODEL_COLOURS["other"], linewidth=1.2)
    ax.set(xlabel=plots.parameter_label(name), yticks=[])
    ax.locator_params(axis="x", nbins=3)
    if long_tailed(table[name]):
        ax.set_xscale("log")
    ax.spines["left"].set_visible(False)
for ax in axes.flat[len(table.columns) :]:
    ax.set_axis_off()
axes[-1, -2].legend(axes[0, 0].patches, ["NUTS", "Gaussian"], loc="center")

shift = ((quick_table.median() - table.median()) / table.std()).abs()
width = quick_table.apply(stats.iqr, rng=(5, 95)) / table.apply(stats.iqr, rng=(5, 95))
say(
    f"Weighing {gaussian_draws:,} draws took {quick_run['cpu_time']:.0f} s of processor time. The "
    f"efficiency is **{quick_run['efficiency']:.0%}** and $\\hat k$ is "
    f"**{quick_run['pareto_k']:.2f}**, so the diagnostic "
    f"{'says to use NUTS for a final answer' if quick_run['notes'] else 'accepts it'}. Against "
    f"NUTS, the medians are out by at most {shift.max():.2f} posterior standard deviations, and "
    f"the 90% intervals are {width.min():.2f} to {width.max():.2f} times as wide."
)

# %% [markdown]
# ### Would another recording agree?
#
# A posterior belongs to one recording, and the paper's and ours are different ones. With the quick
# method we can afford to repeat the experiment. We follow the correlations of $\tau_\theta$, and
# the paper's conclusion from them: that the *ratios* $J_\theta / \tau_\theta$ and $J_\theta / c$
# matter more than the three values. If so, the data should know the ratios better.


# %%
def adaptation_in(draws):
    c, J, tau = (draws[name] for name in adaptation)
    spreads = {"J": J, "τ": tau, "c": c, "J / τ": J / tau, "J / c": J / c}
    with_tau = draws.corrwith(tau, method="spearman")
    return {
        ("median", "τ (s)"): tau.median(),
        ("rank correlation of τ with", "J"): with_tau["J_theta[E]"],
        ("rank correlation of τ with", "w or τ_s, largest"): with_tau[synaptic].abs().max(),
    } | {("s.d. of the logarithm", name): np.log(v).std() for name, v in spreads.items()}


def quick_draws_for_new_data(rng):
    peak = record_and_fit(rng)
    with warnings.catch_warnings(action="ignore", category=ml.ConvergenceWarning):  # a rough guide
        return ml.sample(peak, method="gaussian", draws=gaussian_draws, chains=1, seed=rng)


others = map_jobs(quick_draws_for_new_data, rng.spawn(other_recordings), description="recordings")
tables = {"ours, by NUTS": table, "ours, quickly": quick_table}
tables |= {f"other {n}": ml.posterior_table(other) for n, other in enumerate(others, start=1)}
by_recording = pd.DataFrame({name: adaptation_in(draws) for name, draws in tables.items()}).T

# %% tags=["hide-input"]
show_table(
    by_recording,
    "The adaptation of E: J is J_theta, and τ is tau_theta",
    formats=dict.fromkeys(by_recording, ".2f"),
)
with_J = by_recording["rank correlation of τ with", "J"].drop("ours, quickly")
log_spreads = by_recording["s.d. of the logarithm"]
say(
    f"Over these {len(with_J)} recordings, the rank correlation of $J_\\theta$ and "
    f"$\\tau_\\theta$ runs from **{with_J.min():.2f} to {with_J.max():.2f}**."
)

# %% [markdown]
# It takes several recordings to see the range. Where the data fix the jump $J_\theta / \tau_\theta$
# well, the two must move together, as in the paper. Where they allow a jump near zero,
# $\tau_\theta$ has a long tail. Those draws weaken the correlation, and in them the synapses have
# to make up for the missing jump. The quick method sees less of that tail than NUTS does, so its
# correlations run a little high. The ratio $J_\theta / c$ is known better than its parts in every
# recording, since together they set the mean rate.
#
# ## Does the uncertainty matter?
#
# Some parameters are uncertain by a factor of two or more. To see what that does to a prediction,
# we simulate the slow test input once with each of many draws. This *posterior predictive* ensemble
# holds both the noise of the spikes and our doubt about the parameters.
#
# For contrast, we also shuffle each parameter's draws separately. Every parameter keeps its own
# distribution, and only the correlations are lost.

# %%
test_current = ml.inputs.ornstein_uhlenbeck([0.1, 0.05], duration=19, seed=rng)


def predictions(draws_from):
    """One trial of the test input for each of `trials` draws."""
    models = ml.posterior_models(fit, draws_from, trials, seed=rng)
    counts = [ml.simulate_meso(model, test_current, seed=rng).counts[0] for model in models]
    return ml.Recording(counts, 1e-3, test_current, labels=truth.labels, sizes=truth.N)


shuffled = posterior.copy()
for values in shuffled.posterior.values():
    values.data = rng.permuted(values.data, axis=1)

network = ml.micro_ensemble(truth, test_current, trials=trials, seed=rng)
ensembles = {
    "the network itself": ml.micro_ensemble(truth, test_current, trials=trials, seed=rng),
    "most probable model": ml.simulate_meso(fit.model, test_current, trials=trials, seed=rng),
    "posterior draws": predictions(posterior),
    "shuffled draws": predictions(shuffled),
}
shown = {"true network": network, "inferred (posterior draws)": ensembles["posterior draws"]}
figure = plots.ensembles(shown, start=10, stop=14)

# %% [markdown]
# Lines are means over trials, and bands one standard deviation. The table compares each ensemble
# with the network's trials, from 10 s on.

# %% tags=["hide-input"]
rmse = {name: ml.metrics.compare(network, e, start=10).rmse.value for name, e in ensembles.items()}
spread = {
    name: ml.metrics.activity(e, start=10).rates.mean(axis=1)[:, 0].std(ddof=1)
    for name, e in ensembles.items()
}
show_table(
    pd.DataFrame({"RMSE between trials (Hz)": rmse, "s.d. of E's mean rate (Hz)": spread}), digits=3
)

# %% [markdown]
# The posterior's draws predict nearly as well as the peak does. Our doubt shows mostly in E's mean
# rate, since this input has another mean than the training one. The shuffled draws disagree on that
# rate many times more. Much of what the data taught us lies in the correlations, which a table of
# error bars leaves out.
#
# ## Are the intervals honest?
#
# Chains that agree may still agree on the wrong distribution, if there is a fault in the
# likelihood, the simulator or a Jacobian. *Simulation-based calibration* tests them all at once:
#
# 1. Draw "true" parameters from the prior, and simulate counts from the mesoscopic model.
# 2. Sample the posterior for those counts.
# 3. Record the *rank* of the truth: how many of the draws lie below it.
#
# Given the counts, the truth is itself just one more draw from the posterior. So over many
# replicates every rank is equally likely. Intervals that are too narrow pile the ranks up at both
# ends, and a bias tilts them.
#
# That takes many posteriors, so we use a small problem: one population, one second of data and four
# free parameters, which between them use all three combinations above. The paper's priors span
# many decades and would mostly give silent or saturated networks, so these are narrower.

# %%
small = ml.Model(
    labels=["P"], N=200, R=19, u_rest=20, u_th=15, u_r=0, t_ref=0.002, p=0.1, delay=0.001, w=-1,
    tau_m=0.01, tau_s=0.005, c=10, delta_u=5, J_theta=0, tau_theta=1, history=0.05,
)  # fmt: skip
priors = {
    "w": Normal(-1, 0.7),
    "tau_m": Log10Normal(-2, 0.15),
    "c": Gamma(10, 1),
    "delta_u": Gamma(25, 0.2),
}
small_current = ml.inputs.modulated_noise(0.25, duration=1, frequency=5, seed=rng)
# The fit begins in silence, as the simulation does, so its likelihood is exact.
setting = {"free": list(priors), "priors": priors, "init": "silent", "burn_in": 0}
KEPT, THINNING = 39, 3  # every third draw, so that they are nearly independent; ranks are 0 to 39


def replicate(rng):
    """Each quantity for the truth (first row) and for the draws from its posterior."""
    drawn = small.replace(**{name: prior.draw(rng) for name, prior in priors.items()})
    counts = ml.simulate_meso(drawn, small_current, seed=rng)
    with warnings.catch_warnings(action="ignore", category=ml.ConvergenceWarning):  # a short chain
        peak = ml.fit(small, counts, starts=1, seed=rng, **setting)
        chain = ml.sample(peak, draws=KEPT * THINNING, chains=1, warmup=25, seed=rng)
    thinned = chain.sel(draw=slice(None, None, THINNING))
    return [
        [*(getattr(model, name).item() for name in priors), ml.log_likelihood(model, counts)]
        for model in [drawn, *ml.posterior_models(peak, thinned, KEPT, seed=rng)]
    ]


results = np.array(map_jobs(replicate, rng.spawn(replicates), description="replicates"))
true_quantities, drawn_quantities = results[:, :1], results[:, 1:]
ranks = (drawn_quantities < true_quantities).sum(axis=1)  # (replicate, quantity)

# %% [markdown]
# We rank the log-likelihood too. It depends on all parameters together, so it notices wrong
# correlations, and a sampler that ignored the data and returned the prior.
#
# **The test** is Pearson's $\chi^2$ on ten equal bins of ranks, with its p-value found by
# simulating uniform ranks. With five quantities, we reject uniformity if any p-value is below
# 0.01 / 5. A test is only worth passing if it can fail, so we also give it an overconfident
# posterior: the same draws, pulled halfway to their mean.

# %%
BINS = 10


def uniformity(ranks):
    """The p-value of each column of ranks."""
    counts = np.array([np.bincount(r * BINS // (KEPT + 1), minlength=BINS) for r in ranks.T])
    uniform = rng.multinomial(len(ranks), np.full(BINS, 1 / BINS), size=100_000)
    chi2, by_chance = (stats.chisquare(c, axis=1).statistic for c in (counts, uniform))
    return (by_chance >= chi2[:, None] - 1e-9).mean(axis=1)


def coverage(ranks):
    """How often the truth is between the second lowest and second highest draw: 36 ranks in 40."""
    return ((ranks >= 2) & (ranks <= KEPT - 2)).mean(axis=0)


overconfident = (drawn_quantities + drawn_quantities.mean(axis=1, keepdims=True)) / 2
control_ranks = (overconfident < true_quantities).sum(axis=1)
p_values, control_p_values = uniformity(ranks), uniformity(control_ranks)

# %% tags=["hide-input"]
quantities = [*priors, "log-likelihood"]
titles = [*(plots.parameter_label(name, unit=False) for name in priors), "log-likelihood"]
figure, axes = plt.subplots(2, 5, figsize=(plots.WIDTH, 3.8), sharex=True, sharey="row")
rows = [("NUTS", ranks, "inferred"), ("overconfident", control_ranks, "theory")]
for row, (label, values, colour) in zip(axes, rows, strict=True):
    for ax, column in zip(row, values.T, strict=True):
        ax.axhspan(*stats.binom.interval(0.99, replicates, 1 / BINS), color="0.9", linewidth=0)
        ax.hist(column, BINS, range=(-0.5, KEPT + 0.5), color=plots.MODEL_COLOURS[colour])
        ax.axhline(replicates / BINS, color="0.3", linewidth=0.7)
    row[0].set_ylabel(f"{label}\n(replicates)")
for top, bottom, title in zip(*axes, titles, strict=True):
    top.set_title(title)
    bottom.set_xlabel("rank of the truth")

# %% [markdown]
# If the ranks are uniform, a bar ends within the grey band 99 times in 100. The same ranks give the
# *coverage*: how often the central 90% interval held the truth.

# %% tags=["hide-input"]
calibration = pd.DataFrame(
    {
        "p-value": p_values,
        "coverage": coverage(ranks),
        "p-value, overconfident": control_p_values,
        "coverage, overconfident": coverage(control_ranks),
    },
    index=quantities,
)
show_table(calibration, formats={c: ".0%" if "coverage" in c else ".3f" for c in calibration})
fair = np.array(stats.binom.interval(0.95, replicates, 0.9)) / replicates
uniform = p_values.min() >= 0.01 / len(quantities)
caught = control_p_values.min() < 0.01 / len(quantities)
say(
    f"With {replicates} replicates, an honest 90% interval has a coverage of {fair[0]:.0%} to "
    f"{fair[1]:.0%}, 19 times in 20. The test **{'accepts' if uniform else 'rejects'}** the "
    f"sampler's ranks as uniform, and {'rejects' if caught else 'also accepts'} the overconfident "
    "ones." + (" So few replicates prove little; it takes 100 or so." if replicates < 50 else "")
)

# %% [markdown]
# ### Why an honest interval can miss the network's value
#
# Calibration shows that the intervals are right *if the mesoscopic model made the data*. Our first
# data came from the network, which that model only approximates. It gives every neuron the mean
# input of its population, although each hears its own few neurons and so has its own
# [synaptic noise](02_mesogif.ipynb#Sparse-wiring). It replaces each neuron's older spikes by the
# population's average, and it works in steps of 1 ms.
#
# The posterior therefore gathers around the *effective* parameters, with which the mesoscopic
# model best imitates the network. More data make it narrower without moving it to the network's
# own values, so it misses those more clearly. Single intervals can hide this, because they are long
# projections of a thin ridge. The likelihood does not: we can ask how well the network's own
# parameters explain the counts, compared with the draws.


# %%
def score(model):
    return ml.log_likelihood(model, fit.recording, burn_in=fit.burn_in, init=fit.init)


models = ml.posterior_models(fit, posterior, min(100, len(table) // 3), seed=rng)
draw_deficits = fit.log_likelihood - np.array([score(model) for model in models])
truth_deficit = fit.log_likelihood - score(template)
missed = summary.index[(true_values < summary["5%"]) | (true_values > summary["95%"])]

# %% tags=["hide-input"]
say(
    f"The 90% intervals miss the network's value for {len(missed)} of the 14 parameters"
    f"{': ' + literal(', '.join(missed)) if len(missed) else ''}; chance alone would make that 1.4 "
    f"on average. A posterior draw lies {draw_deficits.mean():.1f} ± {draw_deficits.std():.1f} "
    "nats below the peak's log-likelihood. The network's own parameters lie "
    f"**{truth_deficit:.0f} nats** below it. Read an interval as a statement about the effective "
    "model, which is the one that predicts."
)

# %% [markdown]
# **Try it.** Set `scored = 3`: which distributions widen most, and does the Gaussian's diagnostic
# notice? Replace `simulate_micro` by `simulate_meso`: how far below the peak is the truth now?
# Give `ml.sample` the argument `method="hmc"`, the paper's sampler, and compare the effective
# sample sizes for each gradient.
#
# ## Answer

# %% tags=["hide-input"]
relative_width = (summary["95%"] - summary["5%"]) / summary["median"].abs()
say(
    f"From {scored:g} s of counts, the best known parameter is {literal(relative_width.idxmin())}, "
    f"whose 90% interval spans {relative_width.min():.0%} of its value. The least known is "
    f"{literal(relative_width.idxmax())}, at {relative_width.max():.0%}. What is open are trades "
    "between parameters, and they change the predictions little: the posterior's trials differ "
    f"from the network's by {rmse['posterior draws']:.2f} Hz, and the network's own by "
    f"{rmse['the network itself']:.2f} Hz. The {len(table):,} draws have an $\\hat R$ of at most "
    f"**{summary['R-hat'].max():.3f}** and a bulk effective size of at least "
    f"**{summary['bulk ESS'].min():.0f}**. In {replicates} replicates of the small problem, 90% "
    f"intervals held the true parameters **{coverage(ranks)[:-1].mean():.0%}** of the time."
)
publish(
    r_hat=summary["R-hat"].max(),
    bulk_ess=summary["bulk ESS"].min(),
    divergences=divergences,
    sampling_seconds=run["sampling_time"],
    sampling_cpu_seconds=run["cpu_time"],
    pareto_k=quick_run["pareto_k"],
    calibration_p_value=p_values.min(),
    coverage=coverage(ranks)[:-1].mean(),
)

# %% [markdown]
# The notebook checks its claims. Those on convergence and on the power of the test need a long
# run, and a short one is held to less.

# %%
assert fit.converged
if len(table) >= 2000:
    assert summary["R-hat"].max() <= 1.01 and summary["bulk ESS"].min() >= 400
assert summary["R-hat"].max() < 1.3 and divergences <= 0.05 * len(table)
assert correlation["w[E,E]"]["w[E,I]"] < -0.6 and correlation["w[I,E]"]["w[I,I]"] < -0.6
assert correlation["c[E]"]["J_theta[E]"] > 0.6 and table["c[E]"].skew() > 0
assert (log_spreads["J / c"] < log_spreads[["J", "c"]].max(axis=1)).all() and (with_J > 0).all()
assert shift.max() < 1
assert rmse["posterior draws"] < 1.15 * rmse["the network itself"]
assert spread["shuffled draws"] > 2 * spread["posterior draws"]
assert uniform and (caught or replicates < 100)
assert truth_deficit > draw_deficits.mean()

# %% [markdown]
# The posterior is wide where the input told us little. [Stimulus design](10_stimulus_design.ipynb)
# looks for an input that tells us more.
