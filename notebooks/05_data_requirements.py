# %% [markdown]
# # How much data?
#
# How many seconds of spikes does it take to fit the model? There are two answers, one for
# predicting the activity and a much larger one for knowing the parameters. We find the first as
# René, Longtin and Macke (2020), "the paper", do: by [fitting](04_map_fitting.ipynb) recordings of
# growing length. For the second we repeat the experiment on many recordings, and check that one
# fit's error bars would have told us the result.

# %% tags=["parameters"]
lengths = [1.25, 3.0, 7.0]  # s of scored data
burn_in = 2.0  # s before those, which only set the model's state
starts = 2  # fits of each subset to each length of one recording
trials = 8  # simulations of each model under the test input
data_sets = 6  # independent recordings
data_set_lengths = [1.25, 5.0]  # s of each that are fitted
seed = 0

# %%
import warnings
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mesolib as ml
from mesolib import plots
from mesolib.notebook import publish, say, show_table
from mesolib.support.parallel import map_jobs

plots.use_style()
rng = np.random.default_rng(seed)

# %% [markdown]
# ## The experiment
#
# The data come from the *mesoscopic* model this time. The model that we fit can then be exactly
# right, and every error is due to a lack of data. Real recordings will be less kind.
#
# The need for data depends on how much is unknown, so we try three subsets of parameters. In each,
# the other parameters stay at their true values.

# %%
truth = ml.two_population()
SUBSETS = {"weights": ["w"], "adaptation": ["J_theta", "tau_theta"], "all 14": None}
COLOURS = {"weights": "#332288", "adaptation": "#E69F00", "all 14": plots.MODEL_COLOURS["inferred"]}

current = ml.inputs.modulated_noise([0.25, 0.1], 10 + max(*lengths, *data_set_lengths), seed=rng)
recordings = ml.simulate_meso(truth, current, trials=1 + data_sets, seed=rng)
spikes_a_second = ml.metrics.mean_rates(recordings, burn_in=10) @ truth.N
say(f"The two populations fire {spikes_a_second:,.0f} spikes a second (the paper: about 3,500).")

# %% [markdown]
# Each trial is one data set. We let it settle for 10 s, and score the next $L$ seconds. The first
# data set serves for the paper's experiment: every subset at every length, from several starts.


# %%
def fit_one(job):
    subset, length, data_set, starts, generator = job
    data = recordings.select_trials(data_set).window(10 - burn_in, 10 + length)
    with warnings.catch_warnings(action="ignore", category=ml.ConvergenceWarning):  # counted below
        return ml.fit(
            truth, data, free=SUBSETS[subset], burn_in=burn_in, starts=starts, seed=generator
        )


def fit_all(lengths, data_sets, starts):
    """A fit for each (subset, length, data set), side by side."""
    keys = list(product(SUBSETS, lengths, data_sets))
    jobs = [
        (*key, starts, generator) for key, generator in zip(keys, rng.spawn(len(keys)), strict=True)
    ]
    return dict(zip(keys, map_jobs(fit_one, jobs, description="fits"), strict=True))


fits = {key[:2]: fit for key, fit in fit_all(lengths, [0], starts).items()}
agreeing = pd.Series({key: fit.agreeing_starts for key, fit in fits.items()}).unstack(sort=False)
show_table(
    agreeing.rename(columns="{:g} s".format), f"Starts, of {starts}, that reached the best optimum"
)

# %% [markdown]
# ## Enough to predict
#
# We run each fitted model freely under a new input, a slow random drift, and compare it with the
# true model from 10 to 19 s. There are four measures: the correlation $\rho$ and the RMSE, each
# between single trials and, written with a bar, between the means over trials.

# %%
drift = ml.inputs.ornstein_uhlenbeck([0.1, 0.05], duration=19, seed=rng)
reference = ml.simulate_meso(truth, drift, trials=trials, seed=rng)


def score(model):
    response = ml.simulate_meso(model, drift, trials=trials, seed=rng)
    return ml.metrics.compare(reference, response, start=10)


best_possible = score(truth)
scores = {key: score(fit.model) for key, fit in fits.items()}


# %% tags=["hide-input"]
def label_lengths(ax, lengths):
    ax.set(xscale="log", xlabel="length of the data, $L$ (s)")
    ax.set_xticks(lengths, [f"{length:g}" for length in lengths])
    ax.set_xticks([], minor=True)


measures = {
    "rho": r"$\rho$, single trials",
    "rmse": "RMSE, single trials (Hz)",
    "averaged_rho": r"$\bar\rho$, means",
    "averaged_rmse": r"$\overline{\mathrm{RMSE}}$, means (Hz)",
}
figure, axes = plt.subplots(2, 2, figsize=(plots.WIDTH, 4.8))
for ax, (measure, title) in zip(axes.flat, measures.items(), strict=True):
    level, error = getattr(best_possible, measure)
    ax.axhspan(level - error, level + error, color="0.9")
    ax.axhline(level, color="black", linestyle="--", linewidth=0.8, label="the true model")
    for subset, nudge in zip(SUBSETS, [0.97, 1, 1.03], strict=True):
        values, errors = np.transpose([getattr(scores[subset, L], measure) for L in lengths])
        style = {"color": COLOURS[subset], "marker": "o", "markersize": 4, "label": subset}
        ax.errorbar(nudge * np.array(lengths), values, errors, **style)
    ax.set_title(title)
    label_lengths(ax, lengths)
legend = figure.legend(*ax.get_legend_handles_labels(), loc="outside upper right", ncols=4)

# %% [markdown]
# The dashed line is the true model against itself. Bars and bands are standard deviations: over
# pairs of trials above, and by the bootstrap below. With only the weights or only the adaptation
# unknown, the shortest recording already predicts about as well as the truth, as in the paper. The
# upper measures are mostly the noise of single trials, and hardly tell good models apart. The RMSE
# of the means is the most sensitive, and shows the errors of the fits of all 14. It need not fall
# steadily: one recording's first seconds can be lucky. We return to that with many recordings.
#
# ## The parameters of one recording
#
# The paper describes its fits by two figures for each parameter $\eta$. The *relative error*
# $|\hat\eta - \eta| / |\eta|$ is that of the best start. The *coefficient of variation* (CV) is the
# standard deviation over the starts' end points, divided by the size of their mean.


# %%
def describe(fit):
    summary = fit.summary(truth)
    ends = np.array([start.path[-1] for start in fit.starts])
    error = (summary.estimate / summary.truth - 1).abs()
    return 100 * pd.DataFrame(
        {"error": error, "CV": ends.std(axis=0, ddof=1) / abs(ends.mean(axis=0))}
    )


ours = pd.concat({key: describe(fit) for key, fit in fits.items()}, names=["subset", "L"])

# %% tags=["hide-input"]
# The paper's appendix, in per cent: six relative errors and six CVs, at these lengths.
PAPER_LENGTHS = [1.25, 2.0, 3.0, 5.0, 7.0, 9.0]
PAPER = {
    "weights": {
        "w[E,E]": "4.7 2.3 4.5 3.4 2.9 2.7  1.33 1.05 0.95 0.72 0.61 0.82",
        "w[E,I]": "4.0 1.8 4.6 3.3 3.5 3.2  0.69 0.63 0.43 0.62 0.40 0.48",
        "w[I,E]": "1.3 3.8 0.0 0.1 0.5 2.4  1.38 1.48 1.53 1.75 1.90 1.36",
        "w[I,I]": "1.8 0.5 2.2 1.8 1.2 0.5  0.40 0.46 0.56 0.39 0.61 0.65",
    },
    "adaptation": {
        "J_theta[E]": "0.2 0.0 1.1 0.4 1.0 0.9  2.56 1.49 1.50 1.13 1.13 1.42",
        "tau_theta[E]": "28.3 37.0 0.9 10.8 3.0 4.5  7.70 10.33 8.75 11.11 5.64 6.82",
    },
    "all 14": {
        "w[E,E]": "34.5 34.8 15.1 0.1 8.4 6.7  31.63 31.73 29.26 37.84 38.29 31.49",
        "w[E,I]": "23.8 4.3 7.9 13.2 6.7 7.2  183.77 127.48 30.84 88.90 44.35 85.80",
        "w[I,E]": "1.7 55.6 63.0 42.7 24.4 17.8  64.08 100.98 1833.28 1143.47 1489.30 2405.89",
        "w[I,I]": "7.0 49.5 50.3 32.6 18.0 13.6  53.90 65.92 36.25 78.14 37.70 55.10",
        "J_theta[E]": "1.6 9.4 36.9 38.5 9.2 1.6  94.03 82.51 30.99 59.25 40.58 53.40",
        "tau_theta[E]": "26.7 5.4 45.0 58.6 24.8 21.3  70.53 329.84 255.21 209.10 282.68 160.36",
        "c[E]": "42.0 37.6 46.9 38.2 23.9 16.0  83.08 65.81 37.16 39.42 48.50 47.80",
        "c[I]": "282.5 0.6 13.3 14.2 12.8 16.1  29.31 28.84 34.10 52.49 49.66 52.50",
        "delta_u[E]": "21.5 18.2 9.0 8.6 9.2 5.2  14.98 19.16 6.11 11.37 7.58 8.84",
        "delta_u[I]": "52.0 33.8 46.6 30.2 12.9 5.8  32.84 30.33 13.28 41.22 21.86 34.30",
        "tau_m[E]": "19.0 11.7 5.7 17.7 5.2 3.7  429.43 420.71 428.10 431.68 441.05 444.64",
        "tau_m[I]": "259.0 61.9 43.0 39.3 23.5 21.9  256.36 269.36 346.42 337.09 314.64 288.72",
        "tau_s[E]": "74.4 10.1 3.8 10.1 3.9 14.2  427.66 441.61 447.11 446.85 446.84 447.20",
        "tau_s[I]": "27.1 11.9 13.8 13.2 8.1 8.1  238.26 240.74 65.92 262.20 71.13 295.76",
    },
}
paper = pd.DataFrame(
    [
        (subset, length, name, *pair)
        for subset, rows in PAPER.items()
        for name, row in rows.items()
        for length, pair in zip(
            PAPER_LENGTHS, np.reshape(row.split(), (2, 6)).T.astype(float), strict=True
        )
    ],
    columns=["subset", "L", "parameter", "error", "CV"],
).set_index(["subset", "L", "parameter"])

figure, axes = plt.subplots(1, 2, figsize=(plots.WIDTH, 3.4))
for ax, column in zip(axes, ["error", "CV"], strict=True):
    for subset, colour in COLOURS.items():
        each = ours[column][subset].unstack().clip(lower=1e-3)
        ax.plot(each, color=colour, linewidth=0.5, alpha=0.35)
        ax.plot(each.median(axis=1), color=colour, linewidth=2.2, label=subset)
        ax.plot(paper[column][subset].groupby("L").median(), "--", color=colour, linewidth=1.5)
    label_lengths(ax, PAPER_LENGTHS)
axes[0].plot([], [], "--", color="0.3", label="the paper")
axes[0].set(yscale="log", ylabel="relative error (%)", ylim=(0.05, None))
axes[1].set(yscale="log", ylabel="CV over the starts (%)")
legend = figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)

# %% [markdown]
# Thin lines are single parameters, thick ones their medians, and dashed ones the paper's medians.
# The errors are of the paper's size. The CVs are far smaller, and that difference says nothing
# about the data. All starts see the *same* recording, so starts that finish the climb end in the
# same place. The paper's are drawn from very broad priors and climb with Adam, so some remain
# orders of magnitude away and the rest [keep scattering](04_map_fitting.ipynb). The CV over starts
# measures the optimiser, and is no error bar.


# %% tags=["hide-input"]
def beside_paper(column, caption, decimals):
    def cell(key):
        text, theirs = f"{ours[column][key]:.{decimals}f}", paper[column].get(key)
        return text if theirs is None else f"{text} ({theirs:.{int(theirs < 10)}f})"

    rows = ours.xs(lengths[0], level="L").index
    cells = {f"{L:g} s": [cell((subset, L, name)) for subset, name in rows] for L in lengths}
    show_table(pd.DataFrame(cells, index=rows), f"{caption} in per cent; the paper's in brackets")


beside_paper("error", "Relative errors", 1)
beside_paper("CV", "Coefficients of variation", 2)

# %% [markdown]
# ## The scatter over recordings
#
# An error bar should say how far the estimate would move if we did the experiment again. So we do
# it again, with the same input and new noise, and fit each recording. Since starts agree, one
# will do.

# %%
repeats = fit_all(data_set_lengths, range(1, 1 + data_sets), starts=1)
say(f"{sum(fit.converged for fit in repeats.values())} of these {len(repeats)} fits converged.")


# %% tags=["hide-input"]
def draw_pair(ax, subset, pair):
    true = fits[subset, lengths[0]].summary(truth).truth[pair].to_numpy()
    for share, shade in [(0.1, "0.88"), (0.05, "0.72")]:
        ax.add_patch(plt.Rectangle(true * (1 - share), *2 * share * true, color=shade, linewidth=0))
    colours = plt.cm.Blues(np.linspace(0.42, 1, len(data_set_lengths)))
    for length, colour in zip(data_set_lengths, colours, strict=True):
        found = [fit for key, fit in repeats.items() if key[:2] == (subset, length)]
        points = np.array([fit.summary().estimate[pair] for fit in found])
        ax.scatter(*points.T, s=13, color=colour, label=f"recordings of {length:g} s", zorder=2)
    last = fits[subset, lengths[-1]]
    ends = pd.DataFrame([start.path[-1] for start in last.starts], columns=last.free)[pair]
    label = f"starts on one of {lengths[-1]:g} s"
    ax.plot(
        *ends.to_numpy().T, "+", color="#D55E00", markersize=8, markeredgewidth=1.2, label=label
    )
    ax.plot(*true, "k*", markersize=8, label="truth")
    ax.set(
        title=subset, xlabel=plots.parameter_label(pair[0]), ylabel=plots.parameter_label(pair[1])
    )


figure, axes = plt.subplots(2, 3, figsize=(plots.WIDTH, 5.4))
pairs = [["w[E,E]", "w[E,I]"], ["w[I,E]", "w[I,I]"], ["J_theta[E]", "tau_theta[E]"]]
for column, pair, alone in zip(axes.T, pairs, ["weights", "weights", "adaptation"], strict=True):
    draw_pair(column[0], alone, pair)
    draw_pair(column[1], "all 14", pair)
axes[1, 2].set_yscale("log")
axes[1, 2].yaxis.set(major_locator=plt.LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
axes[1, 2].yaxis.set_minor_formatter(plt.NullFormatter())
legend = figure.legend(
    *axes[0, 0].get_legend_handles_labels(),
    loc="outside upper right",
    ncols=5,
    columnspacing=1,
    handletextpad=0.2,
)

# %% [markdown]
# The grey boxes are errors of 5% and 10%; note how they shrink in the lower row, where all 14
# parameters are free. The crosses are all the starts on one recording, on top of each other. The
# dots, one for each recording, are the real uncertainty. The weights lie along lines: excitation
# can be offset by inhibition, so the data fix the balance better than either weight. That is how a
# model can predict well with parameters that are far off.
#
# ### Prediction, without the luck
#
# We can now also ask how well a *typical* recording of each length predicts, with all 14 parameters
# free. The table gives each RMSE's excess over the true model's own.

# %%
repeat_scores = {key[1:]: score(fit.model) for key, fit in repeats.items() if key[0] == "all 14"}
excess = pd.DataFrame(
    {
        "RMSE of single trials": {
            k: s.rmse.value / best_possible.rmse.value - 1 for k, s in repeat_scores.items()
        },
        "RMSE of the means": {
            k: s.averaged_rmse.value / best_possible.averaged_rmse.value - 1
            for k, s in repeat_scores.items()
        },
    }
)
excess = excess.groupby(level=0).agg(["median", "max"]).rename_axis("L (s)")
show_table(excess, f"Over {data_sets} recordings", formats=dict.fromkeys(excess, "+.1%"))

# %% [markdown]
# ### What the Fisher information predicts
#
# A real experiment gives one dot. But each fit also reports standard errors, from the inverse of
# its Fisher information $F$ with the prior's curvature added. Do they match the scatter? We take
# errors in the logarithm of each positive parameter, and relative to the true value for a weight,
# so that 0.1 means about 10% for all of them.


# %%
def errors_of(fit):
    summary = fit.summary(truth)
    weight = summary.index.str.startswith("w")
    predicted = summary.standard_error / summary.truth.where(weight, summary.estimate).abs()
    return pd.DataFrame({"predicted": predicted, "actual": summary.z * predicted, "z": summary.z})


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


errors = pd.concat(
    {key: errors_of(fit) for key, fit in repeats.items()}, names=["subset", "L", "set"]
)
by_parameter = errors.groupby(["subset", "L", "parameter"], sort=False).agg(
    {"predicted": "median", "actual": rms}
)

# %% tags=["hide-input"]
longest = max(data_set_lengths)
figure, (left, right) = plt.subplots(1, 2, figsize=(plots.WIDTH, 3.8))
for subset, colour in COLOURS.items():
    left.scatter(*by_parameter.loc[subset].to_numpy().T, s=14, color=colour, label=subset)
limits = [by_parameter.min(axis=None) / 1.3, by_parameter.max(axis=None) * 1.3]
left.plot(limits, limits, "k--", linewidth=0.8)
left.set(xscale="log", yscale="log", title="each parameter at each length")
left.set(xlabel="standard error (median over the fits)", ylabel="actual error (root mean square)")
left.legend()

full = by_parameter.xs(("all 14", longest)).sort_values("predicted")
names = [plots.parameter_label(name, unit=False) for name in full.index]
right.barh(names, full.predicted, color="0.8", label="standard error")
right.plot(full.actual, names, "o", color=COLOURS["all 14"], markersize=5, label="actual error")
right.set(xlabel="error", title=f"all 14 parameters, from {longest:g} s")
legend = right.legend(loc="lower right")

# %% tags=["hide-input"]
calibration = errors.groupby(["subset", "L"], sort=False).agg(
    **{
        "median standard error": ("predicted", "median"),
        "error / standard error, RMS": ("z", rms),
        "95% intervals that hold the truth": ("z", lambda z: np.mean(np.abs(z) < 1.96)),
    }
)
show_table(
    calibration.rename_axis(["subset", "L (s)"]),
    f"Over {data_sets} recordings",
    formats=dict(zip(calibration, [".3f", ".2f", ".0%"], strict=True)),
)

# %% [markdown]
# If the standard errors are right, the points lie near the diagonal, the errors are one standard
# error in size, and 95% of the intervals hold the truth. Where the data say little, the prior holds
# the estimate in place. For $c$ and $J_\theta$, whose priors happen to be centred on the truth, the
# actual error is then *smaller* than the standard error. The weights' prior is centred on 0, and
# draws the dots of short recordings that way. For the shape of the uncertainty beyond its size, see
# [the posterior](07_posterior.ipynb).
#
# $F$ is a sum over bins, so standard errors fall as $1 / \sqrt{L}$ once the data outweigh the
# prior. That lets us estimate how long a recording has to be for a given precision.

# %%
needed = by_parameter.predicted.xs(longest, level="L").pipe(
    lambda error: longest * (error / 0.05) ** 2
)
show_table(
    needed.groupby("subset", sort=False).agg(
        **{
            "easiest parameter": "min",
            "median": "median",
            "hardest": "max",
            "which is": lambda s: s.idxmax()[1],
        }
    ),
    "Seconds of data for a standard error of 5%; too low where the prior helps",
    digits=2,
)

# %% [markdown]
# ## Try it
#
# - Double the amplitude of the training input. Which standard errors fall, and which do not?
#   [Stimulus design](10_stimulus_design.ipynb) takes that further.
# - Add the subset `["c", "J_theta"]`. Why is $J_\theta$ so much harder to find beside $c$?
# - Set `burn_in = 0`. Are the intervals still honest at the shortest length?
#
# ## Answer

# %% tags=["hide-input"]
shortest = min(data_set_lengths)
single, means = (excess[f"RMSE of {kind}", "median"] for kind in ("single trials", "the means"))
covered = np.mean(errors.z.abs() < 1.96)
last_errors = ours.error["all 14"][lengths[-1]]
say(
    "**To predict, seconds.** With all 14 parameters free, a typical fit's RMSE of single trials "
    f"is {single[shortest]:+.1%} from the true model's after {shortest:g} s of data, and "
    f"{single[longest]:+.1%} after {longest:g} s, or {round(longest * spikes_a_second, -3):,.0f} "
    "spikes. The paper sees no more improvement after 5 to 7 s, or about 20,000 spikes. Where the "
    f"gains stop showing depends on the measure: for means over {trials} trials, the same figures "
    f"are {means[shortest]:+.0%} and {means[longest]:+.0%}.\n\n"
    f"**To know the parameters, minutes.** At {lengths[-1]:g} s the relative errors have a median "
    f"of {last_errors.median():.0f}% and reach {last_errors.max():.0f}% (the paper, at 9 s: "
    f"{paper.error['all 14'][9.0].median():.0f}% and 22%). That is one recording's luck: over "
    f"{data_sets} recordings of {longest:g} s, errors run from {full.actual.min():.0%} for "
    f"`{full.actual.idxmin()}` to {full.actual.max():.0%} for `{full.actual.idxmax()}`. A standard "
    f"error of 5% takes some {needed['all 14'].median():.0f} s for the median parameter.\n\n"
    f"**One fit tells you which case you are in.** Its 95% intervals held the truth in "
    f"{covered:.0%} of {len(errors):,} cases."
)
publish(
    rmse_excess=single,
    median_relative_error=last_errors.median() / 100,
    coverage=covered,
    rms_z=rms(errors.z),
)

# %% [markdown]
# The notebook checks its claims: the longest recording predicts as well as the truth, errors fall
# with more data and grow with more parameters, the starts scatter far less than the recordings do,
# and the standard errors are of the right size.

# %%
assert np.mean([fit.converged for fit in [*fits.values(), *repeats.values()]]) > 0.9
for subset in SUBSETS:
    assert abs(scores[subset, lengths[-1]].rmse.value / best_possible.rmse.value - 1) < 0.1
assert abs(single[longest]) < 0.05

log_errors = np.log(by_parameter.actual)
assert log_errors.xs(longest, level="L").mean() < log_errors.xs(shortest, level="L").mean()
assert log_errors["weights"].mean() < log_errors["all 14"].mean() - np.log(2)
assert ours.CV.median() / 100 < by_parameter.actual.median() / 5

assert 0.4 < errors.z.abs().median() < 1.0  # 0.67 for a standard normal
assert covered > 0.8
