# %% [markdown]
# # Your data
#
# What does the mesoGIF model say about my recording? This notebook reads the spikes, fits the
# model to one part of them, and tests it on the rest. It ends with the parameters and a
# [verdict](#Verdict). `mesolib fit` runs it on your files; without a file it simulates some spikes.
#
# **The method assumes that each population is observed whole**, and that its neurons are alike.
# An electrode samples a few neurons of many, and misses most of their input. The model can still
# describe such a sample, but its parameters are then *effective* ones. A weight, for example,
# measures how much one group's spikes foretell another's, whether through synapses or through an
# input that they share.

# %% tags=["parameters"]
# What to read. docs/formats.md explains each format.
spikes_path = None  # a file or folder; None simulates a recording
groups = None  # each unit's population: a file, a column's name or a dict
time_unit = None  # "s", "ms" or "us", where the file does not say
sample_rate = None  # Hz, for times that count samples
columns = None  # [time, unit], where names and values leave them open
variable = None  # which matrix, cell array or struct of a file
counts = False  # True if the file holds population counts in bins, not spike times
sizes = None  # neurons in each population, where the file cannot know: a list or dict

# Which part of it.
units = None  # a list of unit ids
populations = None  # a list of labels
window = None  # [start, stop] in s, or several such pairs; None takes the first part
dt = None  # s in a bin: 1 ms, unless ready-made counts have their own
events = None  # a file or list of event times, or of (start, stop) pairs, to cut trials at
trial_window = None  # [from, to] in s around each event
use_trials = True  # False ignores a file's own trials

# The stimulus.
current_path = None
current_time_unit = None  # by default that in its header, or else the spikes'
current_dt = None  # s between its values, if it has no column of times
current_start = None  # s on the spikes' clock at which it begins
current_columns = None  # which of its columns to use
current_variable = None  # which variable, or which time series of an NWB file
current_per_trial = False  # True if it starts anew with each trial
use_stimulus = True
fit_gain = None  # fit its gain R? By default yes, unless `model` is given
latency = None  # s that it takes to reach the neurons; estimated unless `model` is given

# The fit.
model = None  # the template: "two_population", "four_population" or a saved model
free = None  # a list such as ["w", "tau_m"]; by default the paper's set
burn_in = None  # s at the start of a trial that are not scored: by default up to 1
test_fraction = 0.3
starts = 4
posterior_draws = 0  # for each of two chains; 0 skips the posterior
seed = 0
fit_path = None  # where to save the fit

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mesolib as ml
from mesolib import metrics, plots
from mesolib.analysis import planning, preparation, validation
from mesolib.notebook import literal, publish, say, show_table
from mesolib.plots.corner import corner
from mesolib.support.notes import noting

plots.use_style()
rng = np.random.default_rng(seed)
notes = []  # what was assumed, left out or found suspicious


def tell_notes():
    if notes:
        say("\n".join(f"- {literal(note)}" for note in dict.fromkeys(notes)))
    notes.clear()


def listed(names):
    return ", ".join(f"“{literal(name)}”" for name in names)


# %% [markdown]
# ## What was read
#
# First check that this is the recording you know. A wrong time unit or a wrong grouping shows in
# the rates at once.

# %%
own = preparation.own_template(model)
spike_time = (time_unit, sample_rate)
spikes = binned = None

with noting(notes):
    current = preparation.read_stimulus(
        current_path if use_stimulus else None,
        spike_time,
        notes,
        time_unit=current_time_unit,
        dt=current_dt,
        start=current_start,
        columns=current_columns,
        variable=current_variable,
    )
    each_trial = current_per_trial or isinstance(current, list)
    cut_here = events is not None or trial_window is not None
    reading = {"time_unit": time_unit, "sample_rate": sample_rate}
    reading |= {"columns": columns, "variable": variable}
    if spikes_path is None:
        current = ml.inputs.modulated_noise([0.25, 0.1], duration=10, seed=rng)
        spikes = ml.simulate_micro(ml.two_population(), current, seed=rng)
        spikes = spikes.select(units).window(*(window or ()))
    elif preparation.is_saved_recording(spikes_path):
        binned = preparation.counts_as_asked(ml.load(spikes_path), own, sizes, current, window)
    elif counts:
        binned = ml.read_counts(spikes_path, dt=dt, current=current, **reading)
        binned = preparation.counts_as_asked(binned, own, sizes, None, window)
    else:
        spikes = ml.read_spikes(
            spikes_path,
            groups=groups,
            units=units,
            window=window,
            sizes=sizes,
            current=None if each_trial and cut_here else current,
            **reading,
        )
        notes += spikes.notes

# %%
with noting(notes):
    if spikes is None:
        preparation.refuse_for_counts(groups=groups, units=units, events=events)
        if populations is not None:
            binned = preparation.with_populations(binned, populations)
    else:
        trials = preparation.trial_times(spikes, events, trial_window, spike_time, notes)
        if cut_here and isinstance(spikes.current, tuple):
            raise ValueError("The file's trials have their own clocks; give window, not events.")
        if each_trial and not isinstance(spikes.current, tuple):
            spikes = preparation.with_trial_currents(spikes, trials, current, trial_window)
        elif cut_here:
            spikes = spikes.with_trials(trials)
        elif not use_trials and not isinstance(spikes.current, tuple):
            spikes = spikes.with_trials(None)
        if populations is not None:
            spikes = spikes.select(populations=populations)

# %% tags=["hide-input"]
if spikes is None:
    labels, neurons = binned.labels, binned.sizes
    totals, seconds = binned.counts.sum(axis=(0, 1)), binned.lengths.sum() * binned.dt
    extent = f"{len(binned.counts)} trial(s) of counts in {binned.dt * 1e3:g} ms bins"
else:
    labels, neurons = spikes.labels, spikes.sizes
    totals = np.bincount(spikes.population_indices, minlength=len(labels))
    seconds = np.diff(spikes.observed).sum()
    extent = f"from {spikes.start:.9g} to {spikes.stop:.9g} s"
    if spikes.trials is not None:
        extent += f", with {len(spikes.trials)} trial(s)"
    elif len(spikes.observed) > 1:
        extent += f", with {len(spikes.observed) - 1} gap(s)"
source = "A simulation of the paper's two-population network"
if spikes_path is not None:
    source = f"**{literal(Path(spikes_path).name)}**"
stimulus = ""
if current_path is not None and use_stimulus:
    stimulus = f" The stimulus is **{literal(Path(current_path).name)}**."
say(f"{source} has {totals.sum():,} spikes of {neurons.sum():,} neuron(s), {extent}.{stimulus}")
show_table(
    pd.DataFrame(
        {"neurons": neurons, "spikes": totals, "rate (Hz)": totals / (neurons * seconds)},
        index=pd.Index(labels, name="population"),
    ),
    digits=3,
    formats={"spikes": ","},
)
tell_notes()

# %% [markdown]
# ## A part to fit, and a part to test
#
# The model sees only each population's number of spikes in each bin. Some of these counts are
# held out, and take no part in the fit: whole trials if there are several, and otherwise the end.

# %%
with noting(notes):
    step = binned.dt if spikes is None else dt or 1e-3
    allowed = preparation.affordable_seconds(len(labels), step)
    allowed = allowed if window is None else np.inf
    if spikes is not None:
        part = preparation.first_part(spikes, allowed, notes)
        binned = part.bin(step, lead_in=1.0 if burn_in is None else burn_in)
    recording = preparation.shortened(binned, allowed)
    recording = preparation.match_populations(recording, own, notes)
    if not use_stimulus:
        recording = validation.changed(recording, current=None)

train, test, test_trials = validation.split(recording, test_fraction, burn_in=burn_in, seed=rng)

# %% tags=["hide-input"]
names = recording.labels
colours = dict(zip(labels, plots.population_colours(labels), strict=True))
fitted_seconds, tested_seconds = (p.scored().sum() * step for p in (train, test))
onsets = np.zeros(len(recording.counts))  # each trial's first bin, on the spikes' clock
if spikes is not None:
    stretches = part.observed if part.trials is None else part.trials
    onsets = stretches[: len(onsets), 0] - recording.lead_in
if test_trials is None:
    cut, end = onsets[0] + train.duration, onsets[0] + recording.duration
    text = (
        f"The fit gets **{onsets[0]:.9g} to {cut:.9g} s**, of which the first "
        f"{train.lead_in[0]:g} s only set the model's state. The test gets **{cut:.9g} to "
        f"{end:.9g} s**."
    )
else:
    text = (
        f"The fit gets **{len(train.counts)} trial(s)** ({fitted_seconds:.4g} s scored), and the "
        f"test **{len(test.counts)}** ({tested_seconds:.4g} s), drawn at random. The first "
        f"{np.median(train.lead_in):g} s of a typical one only set the model's state; where the "
        "recording allows, these are the spikes just before the trial."
    )
text += f" Bins are {step * 1e3:g} ms wide."
available = seconds if spikes is None or spikes.trials is None else np.diff(spikes.trials).sum()
if window is None and recording.lengths.sum() * step < 0.99 * available:
    whole = (0, binned.duration) if spikes is None else (spikes.start, spikes.stop)
    text += (
        f" This is only a part of the {available:.6g} s, which keeps the fit short. Choose another "
        f"with `window`; `-p window '[{whole[0]:.9g}, {whole[1]:.9g}]'` takes all."
    )
say(text)
tell_notes()

# %% tags=["hide-input"]
if spikes is not None:
    figure, (course, spread) = plt.subplots(1, 2, figsize=(plots.WIDTH, 2.6), width_ratios=[3, 1])
    edges = np.linspace(spikes.start, spikes.stop, int(np.clip(len(spikes) / 200, 20, 200)) + 1)
    corners = np.cumsum(np.diff(spikes.observed) * [[0, 1]])
    observed = np.diff(np.interp(edges, spikes.observed.ravel(), corners))
    observed[observed < 0.2 * np.diff(edges)] = np.nan
    fired = pd.Series(spikes.units).value_counts()
    by_unit = pd.Series(spikes.populations)
    for a, label in enumerate(labels):
        histogram = np.histogram(spikes.times[spikes.population_indices == a], edges)[0]
        rate = histogram / (neurons[a] * observed)
        name = plots.as_typed(f" {label}")
        course.stairs(rate, edges, baseline=None, color=colours[label], label=name, linewidth=1)
        own_rates = np.sort(fired.reindex(by_unit.index[by_unit == label]).dropna()) / seconds
        ranks = (np.arange(len(own_rates)) + 0.5) / max(len(own_rates), 1)
        spread.plot(100 * ranks, own_rates, ".", color=colours[label], markersize=4)
    spans = np.column_stack([onsets + recording.lead_in, recording.lengths * step])
    spans[:, 1] -= recording.lead_in
    if test_trials is None:
        shaded = [[(onsets[0], train.duration)], [(cut, end - cut)]]
    else:
        shaded = [np.delete(spans, test_trials, axis=0), spans[test_trials]]
    for bars, name, colour in zip(shaded, ["fitted", "held out"], ["0.88", "#F5EBB0"], strict=True):
        across = course.get_xaxis_transform()
        course.broken_barh(bars, (0, 1), transform=across, color=colour, label=name, zorder=0)
    course.set(xlabel="time (s)", ylabel="rate (Hz)", xlim=edges[[0, -1]])
    spread.set(xlabel="units, by rate (%)", ylabel="a unit's rate (Hz)", xlim=(0, 100))
    for ax in (course, spread):
        ax.set_ylim(0, 1.1 * ax.dataLim.y1)
    figure.legend(loc="outside upper left", ncols=min(len(labels) + 2, 6))
    plt.show()
    say(
        "On the left, the whole recording. The model's parameters do not change with time, so a "
        "drift between the shaded parts counts against it. On the right, the single units: the "
        "more their rates differ, the further they are from the model's identical neurons."
    )

# %% [markdown]
# Up close, this is the start of the data. A population's *activity* is its spikes per neuron and
# second.

# %% tags=["hide-input"]
mean_rate = recording.counts.sum() / (recording.sizes.sum() * recording.lengths.sum() * step)
# Wide enough for a few spikes in a bin, and long enough for 200 such bins.
width = step * max(1, round(np.clip(3 / (mean_rate * recording.sizes.min()), 0.01, 0.1) / step))
longest = int(recording.lengths.argmax())
shown = min(recording.lengths[longest] * step, max(2, 100 * width))
width = min(width, step * max(1, shown / step // 10))
rows = ["stimulus"] * (recording.current is not None) + ["raster"] * (spikes is not None)
heights = [{"stimulus": 1, "raster": 0.9 + 1.3 * (neurons.sum() > 10)}[row] for row in rows]
figure, axes = plt.subplot_mosaic(
    [[row] for row in [*rows, "activity"]],
    sharex=True,
    height_ratios=[*heights, 1.4],
    figsize=(plots.WIDTH, 2.1 + sum(heights)),
)
origin = onsets[longest]
times, activity = metrics.activity(recording.select_trials(longest), width, stop=shown)
for a, label in enumerate(names):
    name = plots.as_typed(f" {label}")
    axes["activity"].plot(origin + times, activity[0, :, a], color=colours[label], label=name)
    if "stimulus" in rows:
        values = recording.inputs[longest, : round(shown / step), a]
        axes["stimulus"].plot(
            origin + recording.times[: len(values)], values, color=colours[label], linewidth=0.7
        )
        axes["stimulus"].set_ylabel("stimulus" if own is None else "input (mA)")
if "raster" in rows:
    plots.draw_raster(axes["raster"], part, start=origin, stop=origin + shown)
axes["activity"].set(
    xlabel="time (s)",
    ylabel=f"activity (Hz),\n{width * 1e3:g} ms bins",
    xlim=origin + np.r_[0, shown],
)
figure.legend(loc="outside upper right", ncols=min(len(names), 6))
figure.align_ylabels()
plt.show()

# %% [markdown]
# ## Fit
#
# The fit looks for the most probable parameters, from several random starts. If the starts agree,
# the optimum is unlikely to be a merely local one.

# %%
has_stimulus = recording.current is not None
fit_gain = own is None if fit_gain is None else fit_gain
if has_stimulus:
    if latency is None:
        latency = planning.response_latency(train) if own is None else 0.0
    offset = planning.stimulus_offset(train) * (own is None and fit_gain)
    train, test = (planning.adjusted_stimulus(p, latency, offset) for p in (train, test))

template, free_names, priors = planning.plan_fit(train, test, own, free, fit_gain, notes)
options = {"burn_in": 0, "seed": rng, "progress": False}
with noting([], ml.ConvergenceWarning):  # fit.notes says the same
    fit = ml.fit(template, train, free=free_names, priors=priors, starts=starts, **options)
if fit_path is not None:
    ml.save(fit, fit_path)

# %% tags=["hide-input"]
if own is None:
    text = (
        "The template is the generic one. Its fixed potentials only set a scale, so read fitted "
        "voltages relative to each other. Its priors keep the time constants near those of "
        "neurons, and scale the adaptation to each population's rate."
    )
else:
    text = f"The template is **{literal(Path(str(model)).name)}**, with the paper's priors."
if has_stimulus:
    gains = any(name.startswith("R[") for name in fit.free)
    text += " The stimulus enters as $R\\,I(t)$, with " + (
        "a fitted gain $R$, so that its units do not matter." if gains else "the template's $R$."
    )
    if latency:
        notes.append(
            f"The stimulus is delayed by {latency * 1e3:g} ms, the neurons' latency. Delay "
            "it likewise when you simulate the fitted model, or set latency to 0."
        )
    if offset.any():
        notes.append(f"The stimulus is taken relative to its mean, {np.array2string(offset)}.")
outcome = "converged" if fit.converged else "**did not converge**"
say(
    f"{text}\n\nThe fit of {len(fit.free)} parameters to {train.counts[train.scored()].sum():,} "
    f"spikes {outcome}, and {fit.agreeing_starts} of its {len(fit.starts)} start(s) agree."
)
notes += [note for note in fit.notes if "leave these to the prior" not in note]
tell_notes()

# %% [markdown]
# ## Does it predict the next bin?
#
# Given the held-out spikes so far, the model says how many to expect in the next bin. We score
# that against the simplest rival, a constant rate, and grant the rival the best constant for the
# held-out part. The *gain* is the difference of their log-likelihoods for each spike, in bits. At
# 0 the model knows nothing more than the mean rate; at 1 it makes each spike twice as probable.

# %%
gain = validation.held_out_gain(fit.model, test)
gain_by_population = validation.held_out_gain(fit.model, test, by_population=True)
residuals, impossible = validation.prediction_errors(fit.model, test)

# %% tags=["hide-input"]
show_table(
    pd.DataFrame(
        {
            "held-out spikes": test.counts[test.scored()].sum(axis=0),
            "gain (bits a spike)": gain_by_population.value,
            "± standard error": gain_by_population.error,
            "gain on the fitted part": metrics.bits_per_spike(fit.model, train, by_population=True),
            "residuals' variance": residuals.var(axis=0),
        },
        index=pd.Index(names, name="population"),
    ),
    digits=3,
    formats={"held-out spikes": ",", "± standard error": ".2g"},
)

# %% tags=["hide-input"]
example = test.select_trials(int(test.scored().sum(axis=1).argmax()))
begin = example.lead_in[0]
factor = min(round(width / step), int(example.scored().sum()))
times, actual = metrics.activity(
    example, factor * step, start=begin, stop=min(example.duration, begin + shown)
)
expected = ml.expected_counts(fit.model, example, init=fit.init)[0, round(begin / step) :]
expected = expected[: len(times) * factor].reshape(len(times), factor, -1).mean(axis=1)
lags = min(50, len(residuals) - 1)
correlation = validation.autocorrelation(residuals, lags)
figure, axes = plt.subplots(
    len(names),
    2,
    figsize=(plots.WIDTH, 0.9 + 1.6 * len(names)),
    width_ratios=[5, 2],
    sharex="col",
    squeeze=False,
)
for a, (left, right) in enumerate(axes):
    left.plot(times - begin, actual[0, :, a], color="0.6", label="held-out data")
    predicted = expected[:, a] / (template.N[a] * step)
    left.plot(times - begin, predicted, color=plots.MODEL_COLOURS["inferred"], label="expected")
    left.set(ylabel="activity (Hz)", title=plots.as_typed(names[a]))
    chance = 2 / np.sqrt(len(residuals))
    right.axhspan(-chance, chance, color="0.88", linewidth=0)
    right.plot(1e3 * step * np.arange(1, lags + 1), correlation[:, a], color=colours[names[a]])
    right.set(ylabel="correlation", title="residuals")
axes[-1, 0].set_xlabel("held-out time (s)")
axes[-1, 1].set_xlabel("lag (ms)")
figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper left", ncols=2)
figure.align_ylabels()
plt.show()

# %% [markdown]
# A *residual* is a bin's count less the expected one, in units of the typical spread that the
# model predicts. If the model is right, the residuals have a variance of 1, and their correlation
# over time (right) stays within the grey band at about 19 of 20 lags. A larger variance means that
# the neurons fire together more than the model allows. A correlation marks structure at that lag
# which the model has missed.

# %%
gain_without = stimulus_gain = None
if has_stimulus:
    # The rival is fitted afresh, so that it can make the most of the spikes' own history.
    unstimulated = validation.changed(train, current=None)
    rival_free = [name for name in fit.free if not name.startswith("R[")]
    rival = template.replace(R=0)
    if rival_free:
        with noting([], ml.ConvergenceWarning):
            rival_fit = ml.fit(
                rival, unstimulated, free=rival_free, priors=priors, starts=2, **options
            )
        rival = rival_fit.model
        if not rival_fit.converged:
            notes.append("The fit without the stimulus did not converge, so it may score too low.")
    gain_without = validation.held_out_gain(rival, test)
    stimulus_gain = validation.held_out_gain(fit.model, test, over=rival)
    say(
        "### What the stimulus adds\n\nA neuron's own past already foretells some of its spikes. "
        "To see what the stimulus adds, the same model is fitted once more without it."
    )
    show_table(
        pd.DataFrame(
            [
                [g.value, g.error, f"{g.blocks_won} of {g.blocks}"]
                for g in (gain, gain_without, stimulus_gain)
            ],
            index=["with the stimulus", "without the stimulus", "difference"],
            columns=["held-out gain (bits a spike)", "± standard error", "positive in stretches"],
        ),
        digits=3,
        formats={"± standard error": ".2g"},
    )
    tell_notes()

# %% [markdown]
# ## Does it run on its own?
#
# So far the real spikes have corrected the model in every bin. A model can predict one bin ahead
# and still run away, or fall silent, once it is fed its own spikes. So we let it run freely, with
# nothing from the data but the held-out stimulus, if there is one, and compare rates and spectra.

# %%
sample, runs = test.select_trials(slice(20)), 4
simulated = validation.free_run(fit.model, sample, runs=runs, seed=rng)
behaviour = validation.judge_rates(simulated, train, test)
spectra = {"held-out data": sample, "free run": simulated}
spectra = {name: validation.banded_spectrum(each) for name, each in spectra.items()}

# %% tags=["hide-input"]
parts = {"fitted": train, "held out": test, "free run": simulated}
rates = {name: metrics.mean_rates(each) for name, each in parts.items()}
peaks = {"data": np.maximum(*map(validation.peak_rates, (train, test)))}
peaks["free run"] = validation.peak_rates(simulated)
data_power, model_power = (np.maximum(s.density, 1e-12) for s in spectra.values())
mismatch = np.exp(np.sqrt(np.mean(np.log(model_power / data_power) ** 2, axis=0)))
mismatch[~(sample.counts[sample.scored()].any(axis=0) & simulated.counts.any(axis=(0, 1)))] = np.nan
cells = {("mean rate (Hz)", name): values for name, values in rates.items()}
cells |= {("busiest second (Hz)", name): values for name, values in peaks.items()}
cells |= {("the free run's", "rate"): behaviour, ("the free run's", "spectrum, off by"): mismatch}
show_table(pd.DataFrame(cells, index=pd.Index(names, name="population")), digits=3)

busiest = int(simulated.counts.sum(axis=(1, 2)).argmax())
pair = sample.select_trials(busiest // runs), simulated.select_trials(busiest)
span = pair[0].duration - pair[0].lead_in[0]
coarse = step * max(1, min(max(factor, span / step // 250), span / step // 4))
figure, axes = plt.subplots(
    len(names), figsize=(plots.WIDTH, 0.9 + 1.3 * len(names)), sharex=True, squeeze=False
)
shades = ["0.6", plots.MODEL_COLOURS["inferred"]]
for each, name, shade in zip(pair, ["held-out data", "busiest free run"], shades, strict=True):
    times, activity = metrics.activity(each, coarse, start=each.lead_in[0])
    for a, ax in enumerate(axes[:, 0]):
        ax.plot(times - each.lead_in[0], activity[0, :, a], color=shade, label=name)
        ax.set(ylabel="activity (Hz)", title=plots.as_typed(names[a]))
axes[-1, 0].set_xlabel(f"held-out time (s), in bins of {coarse * 1e3:g} ms")
figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
figure.align_ylabels()
plots.spectra(spectra, names, colours=shades)
plt.show()

# %% [markdown]
# Without a stimulus to lock them together, the two traces can only be alike in kind, which is what
# the spectra compare. Independent neurons that fire at random give a flat spectrum. Power above
# that level shows rhythms or slow swings that the neurons share. The table's last column is the
# typical ratio between the two curves; part of it is the noise of a short test.
#
# ## Parameters
#
# Weights are written w[target, source]. The intervals come from the curvature at the optimum, and
# hold only as far as the model does. Where the last column says *prior*, these data say little
# about the parameter: do not report its value as a finding.

# %% tags=["hide-input"]
summary = fit.summary()
summary.insert(
    len(summary.columns) - 1, "prior", [str(p).replace(" ", "") for p in fit.priors.values()]
)
if own is None:
    summary.loc[summary.index.str.startswith("R["), "unit"] = "mV/unit"
headings = {"standard_error": "± s.e.", "low_95": "95% from", "high_95": "to"}
show_table(summary.rename(columns=headings | {"constrained_by": "set by"}), digits=3)

# %% [markdown]
# The whole model, with the parameters that were held fixed:

# %%
fit.model

# %%
if posterior_draws:
    with noting(notes, ml.ConvergenceWarning):
        posterior = ml.sample(fit, draws=posterior_draws, chains=2, seed=rng)
    say(
        "### Posterior\n\nThese intervals come from draws of the posterior, and need no Gaussian "
        "approximation. A note follows if the chains did not mix. Its `draws` is "
        "`posterior_draws` here; for other settings, hand the saved fit to `ml.sample`."
    )
    draws = ml.posterior_table(posterior)
    quantiles = draws.quantile([0.5, 0.025, 0.975]).T
    quantiles.columns = ["median", "95% from", "to"]
    quantiles["width, over the Gaussian's"] = (quantiles["to"] - quantiles["95% from"]) / (
        summary["high_95"] - summary["low_95"]
    )
    show_table(quantiles.rename_axis("parameter"), digits=3)
    tell_notes()

# %% tags=["hide-input"]
if posterior_draws and len(draws) > 2:
    entangled = (draws.corr("spearman") - np.eye(draws.shape[1])).abs().max().nlargest(6).index
    say(
        "These are the parameters that trade most against another. A thin cloud means that the "
        "data fix a combination of two, and neither alone. The numbers are rank correlations."
    )
    figure = corner(draws[[name for name in draws if name in entangled]])

# %% [markdown]
# ## Verdict

# %% tags=["hide-input"]
predicts = bool(gain.is_clear)
unstable = {n: b for n, b in zip(names, behaviour, strict=True) if b in ("runs away", "dies out")}
off = {n: b for n, b in zip(names, behaviour, strict=True) if b in ("too high", "too low")}
unlike = [name for name, factor in zip(names, mismatch, strict=True) if factor > 2]
held_out_spikes = test.counts[test.scored()].sum()

if not fit.converged:
    headline = "The fit did not converge, so do not rely on these parameters."
elif held_out_spikes < 30:
    headline = f"With {held_out_spikes} held-out spike(s), there are too few to judge the model."
elif not predicts:
    headline = "The model does not predict these spikes clearly better than a constant rate."
elif unstable:
    headline = "The model predicts the next bin, but fails on its own: do not simulate with it."
elif off or unlike:
    headline = "The model predicts the next bin, but on its own it is only roughly like the data."
else:
    headline = "The model predicts held-out spikes, and on its own it behaves like the data."

findings = [
    f"On {tested_seconds:.4g} s of held-out data it gains **{gain.value:.3f} ± {gain.error:.3f} "
    f"bits a spike** over a constant rate, and wins in {gain.blocks_won} of {gain.blocks} "
    "stretches."
]
if impossible:
    findings.append(
        f"It held the count in {impossible:,} held-out bin(s) to be impossible. Each of those "
        "costs 26 bits or more, which lowers the gain and widens its error."
    )
if has_stimulus:
    helps = "helps" if stimulus_gain.is_clear else "does not clearly help"
    findings.append(
        f"The stimulus {helps}: the gain is {gain.value:.3f} bits a spike with it and "
        f"{gain_without.value:.3f} without it."
    )
for a, name in enumerate(names):
    if name in unstable | off:
        how = f"**{unstable[name]}**" if name in unstable else f"has a rate that is {off[name]}"
        findings.append(
            f"In a free run, {listed([name])} {how}: {rates['free run'][a]:.3g} Hz on average and "
            f"{peaks['free run'][a]:.3g} Hz in its busiest second, where the data have "
            f"{rates['held out'][a]:.3g} and {peaks['data'][a]:.3g} Hz."
        )
if not unstable | off:
    findings.append("In a free run it keeps to the data's rates.")
if unlike:
    findings.append(f"Its spectrum is off by more than a factor of 2 for {listed(unlike)}.")
if noisy := [n for n, v in zip(names, residuals.var(axis=0), strict=True) if v > 1.3]:
    findings.append(
        f"The counts of {listed(noisy)} vary more than the model allows, so the parameters' "
        "standard errors are too small."
    )
if fit.agreeing_starts == 1 < len(fit.starts):
    findings.append("Only one start found this optimum. Try more, with `-p starts 12`.")
constrained = len(fit.free) - len(fit.left_to_prior)
findings.append(
    f"The data constrain {constrained} of the {len(fit.free)} parameters"
    + (
        f", and leave {literal(', '.join(fit.left_to_prior))} to the prior."
        if fit.left_to_prior
        else "."
    )
)
if few := [name for name, size in zip(names, template.N, strict=True) if size < 20]:
    findings.append(
        f"The mesoscopic equations are made for large populations. With under 20 neurons in "
        f"{listed(few)}, they are a statistical description and no more."
    )
findings.append(
    "Unless every neuron of each population was recorded, the parameters are effective."
)
say(f"**{headline}**\n\n" + "\n".join(f"- {finding}" for finding in findings))

publish(
    bits_per_spike=gain.value,
    bits_per_spike_error=gain.error,
    bits_per_spike_without_stimulus=None if gain_without is None else gain_without.value,
    free_run=dict(zip(names, behaviour, strict=True)),
    converged=fit.converged,
    log_likelihood=fit.log_likelihood,
    verdict=headline,
)

# %% tags=["hide-input"]
# A poor fit to your data is a finding. On the simulated network, it would be a fault.
if spikes_path is None and has_stimulus and (units, window, free, model) == (None,) * 4:
    assert fit.converged and predicts and not unstable
    assert stimulus_gain.is_clear
