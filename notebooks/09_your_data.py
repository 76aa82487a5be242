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
# What to read. docs/analysis.md is the guide, and docs/formats.md has the formats.
spikes_path = None  # a file or folder; None simulates a recording
groups = None  # each unit's population: a file, a column's name or a dict
time_unit = None  # "s", "ms" or "us", where the file does not say
sample_rate = None  # Hz, for times that count samples
time = None  # the column of the spike times, where names and values leave it open
unit = None  # the column of the units, or a list of those that tell them apart together
trial = None  # likewise for trials that each have their own clock; [] for none
population = None  # likewise for populations, in place of groups
columns = None  # short for [time, unit]
variable = None  # which matrix, cell array or struct of a file
counts = False  # True if the file holds population counts in bins, not spike times
sizes = None  # neurons in each population, where the file cannot know: a list or dict

# Which part of it.
units = None  # a list of unit ids
populations = None  # a list of labels
window = None  # [start, stop] in s, or several such pairs; None takes all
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

import numpy as np

import mesolib as ml
from mesolib.analysis import figures, preparation, reading, tables
from mesolib.notebook import literal, publish, say, show_table
from mesolib.plots.corner import corner
from mesolib.support.notes import noting

ml.plots.use_style()
rng = np.random.default_rng(seed)
notes, told = [], set()  # what was assumed, left out or found suspicious


def tell(sentences):
    if new := [sentence for sentence in dict.fromkeys(sentences) if sentence not in told]:
        say("\n".join(f"- {literal(sentence)}" for sentence in new))
    told.update(new)


# %% [markdown]
# ## What was read
#
# First check that this is the recording you know. A wrong time unit or a wrong grouping shows in
# the rates at once.

# %% tags=["hide-input"]
template, spike_time = preparation.own_template(model), (time_unit, sample_rate)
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
if each_trial and current is None and use_stimulus:
    raise ValueError("current_per_trial is set, but there is no stimulus; give --current too.")

# %%
truth = None
if spikes_path is None:
    # The network starts from silence. Its first 10 s are dropped, as an experiment never sees them.
    truth = ml.two_population()
    noise = ml.inputs.modulated_noise([0.25, 0.1], duration=30, seed=rng)
    simulated = ml.simulate_micro(truth, noise, seed=rng)
    data = simulated.select(units).window(*(window or [10]))

# %% tags=["hide-input"]
with noting(notes):
    if spikes_path is not None:
        cut_here = events is not None or trial_window is not None
        data = reading.read_data(
            spikes_path,
            notes,
            current=None if each_trial and cut_here else current,
            template=template,
            counts=counts,
            dt=dt,
            sizes=sizes,
            window=window,
            groups=groups,
            units=units,
            time_unit=time_unit,
            sample_rate=sample_rate,
            time=time,
            unit=unit,
            trial=trial,
            population=population,
            columns=columns,
            variable=variable,
        )
    data = reading.cut_into_trials(
        data,
        events,
        trial_window,
        notes,
        trial_current=current if each_trial else None,
        use_trials=use_trials,
        spike_time=spike_time,
    )
    data = reading.only_populations(data, populations)

# %% tags=["hide-input"]
source = "A simulation of the paper's two-population network"
if spikes_path is not None:
    source = f"**{literal(Path(spikes_path).name)}**"
stimulus = "" if current is None else f" The stimulus is **{literal(Path(current_path).name)}**."
say(f"{source} has {tables.extent(data)}.{stimulus}")
show_table(tables.populations(data), digits=3, formats={"spikes": ","})
tell(notes)

# %% [markdown]
# ## The analysis
#
# One call does all the computing. The rest of this notebook shows what it found, step by step.

# %%
analysis = ml.analyse(
    data,
    model=template,
    test_fraction=test_fraction,
    seed=rng,
    dt=dt if isinstance(data, ml.Spikes) else None,
    burn_in=burn_in,
    free=free,
    starts=starts,
    use_stimulus=use_stimulus,
    fit_gain=fit_gain,
    latency=latency,
)
fit = analysis.fit
if fit_path is not None:
    ml.save(fit, fit_path)

# %% [markdown]
# ## A part to fit, and a part to test
#
# The model sees only each population's number of spikes in each bin. Some of these counts are
# held out, and take no part in the fit: whole trials if there are several, and otherwise the end.

# %% tags=["hide-input"]
say(tables.parts(analysis))
if analysis.spikes is not None:
    say(
        "On the left, the whole recording. The model's parameters do not change with time, so a "
        "drift between the shaded parts counts against it. On the right, the single units: the "
        "more their rates differ, the further they are from the model's identical neurons."
    )
    figure = figures.overview(analysis)

# %% [markdown]
# Up close, this is the start of the data. A population's *activity* is its spikes per neuron and
# second.

# %% tags=["hide-input"]
figure = figures.close_up(analysis)

# %% [markdown]
# ## Fit
#
# The fit looks for the most probable parameters, from several random starts. If the starts agree,
# the optimum is unlikely to be a merely local one.

# %% tags=["hide-input"]
if template is None:
    say(
        "The template is the generic one. Its fixed potentials only set a scale, so read fitted "
        "voltages relative to each other. Its priors keep the time constants near those of "
        "neurons, and scale the adaptation to each population's rate."
    )
else:
    say(f"The template is **{literal(Path(str(model)).name)}**, with the paper's priors.")
say(
    f"The fit of {len(fit.free)} parameters "
    f"{'converged' if fit.converged else '**did not converge**'}, and {fit.agreeing_starts} of "
    f"its {len(fit.starts)} start(s) agree."
)
tell(analysis.notes)

# %% [markdown]
# ## Does it predict the next bin?
#
# Given the held-out spikes so far, the model says how many to expect in the next bin. We score
# that against the simplest rival, a constant rate, and grant the rival the best constant for the
# held-out part. The *gain* is the difference of their log-likelihoods for each spike, in bits. At
# 0 the model knows nothing more than the mean rate; at 1 it makes each spike twice as probable.

# %% tags=["hide-input"]
show_table(analysis.held_out, digits=3)
show_table(tables.prediction(analysis), digits=3, formats={"held-out spikes": ","})
figure = figures.prediction(analysis)

# %% [markdown]
# A *residual* is a bin's count less the expected one, in units of the typical spread that the
# model predicts. If the model is right, the residuals have a variance of 1, and their correlation
# over time (right) stays within the grey band at about 19 of 20 lags. A larger variance means that
# the neurons fire together more than the model allows. A correlation marks structure at that lag
# which the model has missed.

# %% [markdown]
# ## Does it run on its own?
#
# So far the real spikes have corrected the model in every bin. A model can predict one bin ahead
# and still run away, or fall silent, once it is fed its own spikes. So we let it run freely, with
# nothing from the data but the held-out stimulus, if there is one, and compare rates and spectra.

# %% tags=["hide-input"]
show_table(tables.free_run(analysis), digits=3)
figure = figures.free_run(analysis), figures.spectra(analysis)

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
known = truth if (units, populations, model) == (None,) * 3 else None
summary = tables.parameters(analysis, known)
if known:
    say("The truth is given on the template's scale, which has 20 inputs from each population.")
show_table(summary, digits=3)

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
        summary["to"] - summary["95% from"]
    )
    show_table(quantiles.rename_axis("parameter"), digits=3)
    tell(notes)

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
headline, *findings = analysis.verdict
say(f"**{headline}**")
tell(findings)

without = analysis.gain_without_stimulus
publish(
    bits_per_spike=analysis.gain.value,
    bits_per_spike_error=analysis.gain.error,
    bits_per_spike_without_stimulus=without and without.value,
    free_run=dict(zip(analysis.labels, analysis.free_run.behaviour, strict=True)),
    converged=fit.converged,
    log_likelihood=fit.log_likelihood,
    verdict=headline,
)

# %% tags=["hide-input"]
# A poor fit to your data is a finding. On the simulated network, it would be a fault.
if known and use_stimulus and (window, free, events) == (None,) * 3:
    assert fit.converged and analysis.gain.is_clear and analysis.stimulus_gain.is_clear
    assert analysis.free_run.behaviour == ["matches", "matches"]
    assert (np.sign(fit.model.w) == np.sign(truth.w)).all()
    assert 0.5 < fit.model.J_theta[0] / truth.J_theta[0] < 2
