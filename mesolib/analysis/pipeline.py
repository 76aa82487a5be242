"""`analyse`: a recording in, a verdict out."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mesolib import metrics
from mesolib.analysis import candidates, preparation, robustness, templates, validation
from mesolib.analysis.candidates import Candidate
from mesolib.analysis.control import own_firing
from mesolib.analysis.evidence import GLM, NO_SIGNS, NO_STIMULUS, Score, SignCost, run_freely
from mesolib.analysis.glm import fit_glm
from mesolib.analysis.levels import levelled
from mesolib.analysis.patterns import unlike_a_drive
from mesolib.analysis.planning import Plan
from mesolib.analysis.refitting import holding, plan_of, portion, refit
from mesolib.analysis.result import Analysis
from mesolib.analysis.signs import Constraint, constrain, source_signs
from mesolib.data.recording import Recording
from mesolib.data.spikes import Spikes
from mesolib.inference.fitting.optimum import fit
from mesolib.inference.fitting.result import ConvergenceWarning, Fit
from mesolib.models.model import Model
from mesolib.support import checks
from mesolib.support.notes import noting
from mesolib.support.stages import stages

# Candidates and refits get about this many counts of a longer recording. The final fit gets all.
_COMPARED_COUNTS = 300_000
_FINAL_STEPS, _LONG_STEPS, _STEPS = 40, 12, 5
_GROWTH = 3
_LATER_STAGES = 6


def analyse(
    data: Spikes | Recording,
    *,
    model: Model | str | None = None,
    test_fraction: float = 0.3,
    seed: checks.Seed = None,
    plain: bool = False,
    circuit_size: Sequence[int] | Mapping[str, int] | int | None = None,
    excitatory: str | Sequence[str] | None = None,
    inhibitory: str | Sequence[str] | None = None,
    dt: float | None = None,
    burn_in: float | None = None,
    free: str | Iterable[str] | None = None,
    starts: int | None = None,
    use_stimulus: bool = True,
    fit_gain: bool | None = None,
    latency: float | None = None,
    progress: bool = True,
) -> Analysis:
    """Fit one part of a recording, test the fit on the rest beside a GLM, and give a verdict.

    Whole trials are held out, or the end of a single one. Three candidates are fitted, and one is
    chosen on the fitted part: the paper's model, the same with unmeasured drive, and a sample of a
    larger circuit with drive. `plain` keeps to the first. So does a `model` as the template: a
    Model, "two_population", "four_population", "cortical_column" or a saved file.

    `circuit_size` is each population's true number of neurons, as a list or by label. `excitatory`
    and `inhibitory` name populations whose outgoing weights must have that sign. Spikes are counted
    in bins of `dt`, by default 1 ms. `burn_in`, `free` and `starts` are as in `fit`.

    Events and covariates act through fitted temporal kernels. So does the current, unless `model`
    or its `latency` (s) is given: it then enters as R · I, and `fit_gain` says whether R is fitted.
    """
    rng, own = checks.generator(seed), preparation.own_template(model)
    notes = list(data.notes) if isinstance(data, Spikes) else []
    with noting(notes):
        spikes, recording, labels = _binned(data, own, dt, burn_in, notes)
        if not use_stimulus:
            recording = _unstimulated(recording)
    signs = source_signs(excitatory, inhibitory, labels)
    circuit = templates.circuit_sizes(circuit_size, labels, recording)
    train, test, test_trials = validation.split(recording, test_fraction, burn_in=burn_in, seed=rng)
    validation.require_spikes(test)
    compares = own is None and not plain
    starts = checks.count("starts", (2 if compares else 4) if starts is None else starts)
    most = _COMPARED_COUNTS / recording.counts.shape[2]

    assert train.sizes is not None
    fits = len(candidates.names(circuit, train.sizes)) if compares else 1
    # A fit's notes say what its warnings do, and those of a refit are of no use to anyone.
    with stages(fits + _LATER_STAGES, progress) as begin, noting([], ConvergenceWarning):
        known = None if compares else circuit
        plan = templates.plan(train, test, own, known, free, fit_gain, latency, notes)
        if compares:
            plan = candidates.for_recorded_neurons(plan, train, free is None)
            tried = candidates.fit_all(plan, portion(train, most), circuit, starts, rng, begin)
        else:
            tried = [_only_candidate(plan, own, train, starts, rng, begin)]

        begin("finishing the chosen fit")
        eligible = [c.name for c in tried if circuit is None or (circuit == c.fit.model.N).all()]
        chosen, constraint = candidates.choose(tried, eligible, signs, rng)
        best, constraint = _finished(chosen.fit, constraint, train, signs, rng, compares)
        if chosen.fit.recording is not train:
            seconds = chosen.fit.recording.scored().sum() * train.dt
            notes.append(
                f"The candidates were compared on {seconds:.4g} s, spread over the fitted part, "
                "and no refit had much more. The chosen one was then fitted to all of it."
            )

        begin("refitting on halves and sizes")
        halves = robustness.on_halves(best, most, rng)
        sizes, rejected = (
            robustness.at_other_sizes(best, chosen, tried, own, rng)
            if circuit is None
            else ({}, {})
        )
        begin("measuring the errors")
        covariance = robustness.sandwich(best)
        optimum, best = best, levelled(best, rng) if compares else best
        notes += [note for note in best.notes if "leave these to the prior" not in note]

        begin("testing on the held-out part")
        models = {each.name: each.fit.model for each in tried} | {chosen.name: best.model}
        if constraint.before is not constraint.after:
            models[NO_SIGNS] = constraint.before.model
        # The stimulus is judged between two optima on the same data.
        alike = optimum if chosen.fit.recording is train else chosen.fit
        if _has_stimulus(train):
            models[NO_STIMULUS] = _without_stimulus(alike, rng, notes)
        scores = _scores(models, fit_glm(train, best.model.channels).probabilities(test), test)
        residuals, impossible = validation.prediction_errors(best.model, test)
        stimulus_gain = None
        if NO_STIMULUS in models:
            stimulus_gain = validation.held_out_gain(alike.model, test, over=models[NO_STIMULUS])
        begin("running freely")
        free_run = run_freely(best.model, train, test, rng)
        begin("refitting with the units moved apart")
        bias = own_firing(best, spikes, test_trials, most, rng)

    return Analysis(
        spikes=spikes,
        recording=recording,
        train=train,
        test=test,
        test_trials=test_trials,
        candidates=tuple(tried),
        chosen=chosen.name,
        fit=best,
        scores=scores,
        gain_by_population=validation.held_out_gain(best.model, test, by_population=True),
        stimulus_gain=stimulus_gain,
        sign_cost=_cost(constraint, test) if signs else None,
        residuals=residuals,
        impossible_bins=impossible,
        free_run=free_run,
        covariance=covariance,
        weights=robustness.judge_weights(best, covariance, halves | sizes, rejected, bias),
        patterns=unlike_a_drive(train),
        is_levelled=best is not optimum,
        size_is_assumed=compares and circuit is None,
        notes=tuple(dict.fromkeys(notes)),
    )


def _binned(
    data: object, own: Model | None, dt: float | None, burn_in: float | None, notes: list[str]
) -> tuple[Spikes | None, Recording, tuple[str, ...]]:
    """The spikes that can be used, if there are any, the counts to fit, and all labels."""
    if isinstance(data, Spikes):
        preparation.require_few_populations(len(data.labels))
        spikes = preparation.first_part(data, data.duration + 1, notes)
        lead_in = 1.0 if burn_in is None else checks.non_negative("burn_in", burn_in)
        recording = spikes.bin(1e-3 if dt is None else dt, lead_in=lead_in)
    elif isinstance(data, Recording):
        preparation.require_few_populations(data.counts.shape[2])
        if dt is not None and not np.isclose(dt, data.dt):
            raise ValueError(
                f"dt is {dt:g} s, but the counts are in bins of {data.dt:g} s; omit it."
            )
        spikes, recording = None, preparation.counts_as_asked(data, own, None, None, None)
    else:
        raise ValueError(
            f"data is a {type(data).__name__}; give Spikes, as from mesolib.read_spikes(path), "
            "or a Recording."
        )
    assert recording.labels is not None
    return spikes, preparation.match_populations(recording, own, notes), recording.labels


def _only_candidate(
    plan: Plan,
    own: Model | None,
    train: Recording,
    starts: int,
    rng: np.random.Generator,
    begin: Callable[[str], None],
) -> Candidate:
    name = candidates.SAMPLE if plan.template.is_partly_hidden else candidates.PAPER
    begin(f"fitting: {(name := name if own is None else candidates.GIVEN)}")
    options: dict[str, Any] = {"burn_in": 0, "starts": starts, "seed": rng, "progress": False}
    fitted = fit(plan.template, train, free=plan.free, priors=plan.priors, **options)
    return Candidate(name, fitted, is_stable=True)


def _finished(
    best: Fit,
    constraint: Constraint,
    train: Recording,
    signs: dict[str, int],
    rng: np.random.Generator,
    was_hurried: bool,
) -> tuple[Fit, Constraint]:
    """The chosen fit, taken to its optimum on all of `train`."""
    if best.recording is train and (best.converged or not was_hurried):
        return best, constraint
    known, whole = best.recording.scored().sum(), train.scored().sum()
    if whole > _GROWTH**2 * known:  # most of the way there, at a fraction of the cost
        best = refit(plan_of(best), portion(train, whole / _GROWTH), rng, _LONG_STEPS)
    steps = _LONG_STEPS if whole > _GROWTH**2 * known else _FINAL_STEPS
    last = constrain(refit(plan_of(best), train, rng, steps), signs, rng)
    costly = last if constraint.before is constraint.after else constraint
    return last.after, costly._replace(held=constraint.held + last.held)


def _cost(constraint: Constraint, test: Recording) -> SignCost:
    held, before, after = constraint
    bits = validation.held_out_gain(before.model, test, over=after.model)
    return SignCost(held, before.log_likelihood - after.log_likelihood, bits)


def _scores(models: dict[str, Model], rival: NDArray, test: Recording) -> dict[str, Score]:
    def score(pi: NDArray) -> Score:
        return Score(validation.gain_of(pi, test), validation.gain_of(pi, test, rival))

    scores = {name: score(metrics.scored_predictions(m, test)[1]) for name, m in models.items()}
    return {GLM: score(rival)} | scores


def _has_stimulus(recording: Recording) -> bool:
    return any([recording.current is not None, recording.events is not None, recording.covariates])


def _unstimulated(recording: Recording) -> Recording:
    return validation.changed(recording, current=None, events=None, covariates=None)


def _without_stimulus(fitted: Fit, rng: np.random.Generator, notes: list[str]) -> Model:
    """The same model, fitted again so that it can make the most of the spikes' own history."""
    plan = holding(plan_of(fitted), ["R", "kernel"])
    plan = plan._replace(template=plan.template.replace(R=0, channels=None))
    if not plan.free:
        return plan.template
    steps = _STEPS if plan.template.is_partly_hidden else _FINAL_STEPS
    rival = refit(plan, _unstimulated(fitted.recording), rng, steps, tolerance=2)
    if not rival.converged:
        notes.append(f"The fit without the stimulus ended after {steps} steps, and may score low.")
    return rival.model
