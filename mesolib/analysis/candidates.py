"""The models that an analysis tries, and the choice among them on the fitted part alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesolib import metrics
from mesolib.analysis import validation
from mesolib.analysis.planning import Plan
from mesolib.analysis.refitting import holding, portion, refit, resized
from mesolib.analysis.signs import Constraint, constrain
from mesolib.data.recording import Recording
from mesolib.inference.fitting.result import Fit
from mesolib.inference.parameters import select
from mesolib.priors import Log10Normal, Normal, Prior

PAPER, DRIVE, SAMPLE, SAMPLE_WITH_DRIVE = (
    "paper's model",
    "with drive",
    "sample",
    "sample with drive",
)
GIVEN = "given model"
ASSUMED_CIRCUIT = 10  # times the recorded neurons
# A richer candidate must have this many nats more of log evidence.
_DECISIVE = 3.0
_ROUGHLY = 1.5  # nats
_AGE_RESOLUTION = 2
_SEARCHED_BINS = 20_000
_SEARCH_STEPS, _STEPS, _STEPS_WITH_KERNELS = 12, 8, 2


class Candidate(NamedTuple):
    """A fitted model, and whether a free run through the fitted part neither explodes nor dies."""

    name: str
    fit: Fit
    is_stable: bool

    @property
    def log_evidence(self) -> float:
        """Laplace's approximation of log p(fitted counts), in which each parameter has a price."""
        return self.fit.log_posterior + np.linalg.slogdet(2 * np.pi * self.fit.covariance)[1] / 2


def candidate(name: str, fitted: Fit, rng: np.random.Generator) -> Candidate:
    like = portion(fitted.recording, 2 * _SEARCHED_BINS)
    like = like.select_trials(slice(validation.MOST_SIMULATED_TRIALS))
    run = validation.free_run(fitted.model, like, runs=2, seed=rng)
    behaviour = validation.judge_rates(run, like, fitted.recording)
    return Candidate(name, fitted, set(behaviour).isdisjoint(validation.UNSTABLE))


def choose(
    tried: list[Candidate], eligible: list[str], signs: dict[str, int], rng: np.random.Generator
) -> tuple[Candidate, Constraint]:
    """The best of the `eligible`: a stable one if there is any, and then by their evidence.

    Stated signs are imposed on the best, and again on any other that is then the best.
    """
    standing = {each.name: each for each in tried if each.name in eligible}
    held: dict[str, tuple[str, ...]] = {}

    def rank(each: Candidate) -> tuple[bool, float]:
        return each.is_stable, each.log_evidence - _DECISIVE * eligible.index(each.name)

    unconstrained = max(standing.values(), key=rank).fit
    while (best := max(standing.values(), key=rank)).name not in held:
        held[best.name], _, fitted = constrain(best.fit, signs, rng)
        if fitted is not best.fit:
            standing[best.name] = candidate(best.name, fitted, rng)
    return best, Constraint(held[best.name], unconstrained, best.fit)


def names(circuit: NDArray | None, sizes: NDArray) -> list[str]:
    """The candidates from the simplest on, for a stated `circuit` of which `sizes` were seen."""
    if circuit is None:
        return [PAPER, DRIVE, SAMPLE_WITH_DRIVE]
    return [PAPER, DRIVE] if (circuit == sizes).all() else [PAPER, SAMPLE, SAMPLE_WITH_DRIVE]


def fit_all(
    plan: Plan,
    train: Recording,
    circuit: NDArray | None,
    starts: int,
    rng: np.random.Generator,
    begin: Callable[[str], None],
) -> list[Candidate]:
    """Each candidate, from the best of some starts on a part of `train`, or from the one before."""
    sizes, part = plan.template.N, portion(train, _SEARCHED_BINS)
    larger = ASSUMED_CIRCUIT * sizes if circuit is None else circuit
    tried: list[Candidate] = []
    for name in names(circuit, sizes):
        begin(f"fitting: {name}")
        if name in (SAMPLE, SAMPLE_WITH_DRIVE):
            plan = _as_sample(plan, larger)
        adds_drive = name in (DRIVE, SAMPLE_WITH_DRIVE) and plan.template.drive is None
        if adds_drive:
            plan = with_drive(plan, train)
        # With a filter each coefficient costs a pass over the data, so the kernels join in last.
        quick = holding(plan, ["kernel"] if tried else [])
        start = plan.template
        if adds_drive or not tried:
            start = refit(quick, part, rng, _SEARCH_STEPS, starts=starts, tolerance=_ROUGHLY).model
        fitted = refit(quick._replace(template=start), train, rng, _STEPS, tolerance=_ROUGHLY)
        if quick.free != plan.free:
            fitted = refit(plan._replace(template=fitted.model), train, rng, _STEPS_WITH_KERNELS)
        plan = plan._replace(template=fitted.model)
        tried.append(candidate(name, fitted, rng))
    return tried


def _as_sample(plan: Plan, N: NDArray) -> Plan:
    # A reset above rest may suit recorded bursts, but can keep hidden neurons firing for ever.
    model = resized(plan.template, N)
    return plan._replace(template=model.replace(u_r=np.minimum(model.u_r, model.u_rest)))


def for_recorded_neurons(plan: Plan, train: Recording, fix_scale: bool) -> Plan:
    """`plan` on merged cohorts, from an uncoupled start at the data's rates, with firmer priors.

    The data fix only the ratios of voltages. With `fix_scale`, Δ_u sets their scale and the reset
    is free in its place. That is the same family of models, but weights no longer slide with Δ_u,
    and a population can do without a reset, as a mixture of real neurons seems to.
    """
    if fix_scale:
        plan = holding(plan, ["delta_u"])
        plan = plan._replace(free=plan.free + [p.name for p in select(plan.template, "u_r")])
    rates = np.maximum(metrics.mean_rates(train), 0.01)
    template = plan.template.replace(
        age_resolution=_AGE_RESOLUTION, c=rates / 2, J_theta=1 / np.maximum(rates, 5), tau_theta=0.1
    )
    firm: dict[str, Prior] = {
        "tau_m": Log10Normal(-2, 0.2),
        "tau_s": Log10Normal(-2.3, 0.25),
        "c": Log10Normal(0.7, 1),
        "u_r": Normal(0, 5),
    }
    priors = {p.name: firm[p.field] for p in select(template, plan.free) if p.field in firm}
    return Plan(template, plan.free, plan.priors | priors)


def with_drive(plan: Plan, train: Recording) -> Plan:
    """`plan` with a fast and a slow unmeasured input, each about as large as the rates' swings.

    It starts uncoupled, since a model without drive takes shared input for excitation.
    """
    seconds, model = train.scored().sum() * train.dt, plan.template
    slow = np.clip(seconds / 50, 10 * train.dt, max(1, 10 * train.dt))
    times = np.array([max(min(0.05, slow / 5), 2 * train.dt), slow])
    swings = np.column_stack([_swing(train, time) for time in times]) * model.delta_u[:, None]
    priors: dict[str, Prior] = {}
    for f, time in enumerate(times):
        priors[f"tau_drive[{f}]"] = Log10Normal(round(np.log10(time), 2), 0.25)
        for label, swing in zip(model.labels, swings[:, f], strict=True):
            priors[f"drive[{label},{f}]"] = Normal(0, float(f"{swing:.2g}"))
    template = model.replace(drive=swings, tau_drive=times)
    return Plan(template, [*plan.free, *priors], plan.priors | priors)


def _swing(train: Recording, seconds: float) -> NDArray:
    """The standard deviation of each log rate over windows this long, beyond that of chance."""
    counts = train.counts[train.scored()]
    width = max(min(round(seconds / train.dt), len(counts) // 2), 1)
    sums = counts[: len(counts) // width * width].reshape(-1, width, counts.shape[1]).sum(axis=1)
    mean = np.maximum(sums.mean(axis=0), 1e-9)
    return np.sqrt(np.log1p(np.maximum(sums.var(axis=0) - mean, 0) / mean**2)).clip(0.05, 2)
