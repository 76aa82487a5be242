"""Which numbers to believe, given that the model is not exactly right."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesolib.analysis.candidates import Candidate
from mesolib.analysis.control import Bias
from mesolib.analysis.planning import Plan
from mesolib.analysis.refitting import holding, is_stuck, plan_of, portion, refit, resized
from mesolib.data.recording import Recording
from mesolib.inference.fitting.result import Fit, problem_of
from mesolib.inference.parameters import select
from mesolib.models.model import Model
from mesolib.support import checks
from mesolib.support.parallel import map_jobs

SIGN_AND_SIZE, SIGN, NEITHER = "sign and size", "sign", "neither"
HALVES = ("first half", "second half")
SIZE_FACTOR = 2
_LARGER = 3
_STEPS, _TOLERANCE = 6, 2.0
# A smaller circuit with this many nats less of log evidence casts no doubt on a weight.
_REJECTED = 30.0
# Three errors rather than two, since there are many weights, and the errors are themselves noisy.
_CLEAR = 3
_BLOCK_SECONDS, _FEWEST_BLOCKS, _MOST_BLOCKS = 3.0, 20, 100


class Weights(NamedTuple):
    """Arrays of [target, source]. `holds` is "" where a weight was not fitted."""

    errors: NDArray
    refits: dict[str, NDArray]
    holds: NDArray
    rejected: dict[str, NDArray]  # in a smaller circuit that fits far worse, and has no say
    own_firing: NDArray  # what single neurons' firing adds; NaN where that was not measured
    imitated: NDArray  # whether the sign would have held but for that

    def by_name(self, labels: tuple[str, ...]) -> dict[str, str]:
        """`holds` of each fitted weight, such as "w[E,I]"."""
        pairs = np.ndenumerate(self.holds)
        return {f"w[{labels[a]},{labels[b]}]": holds for (a, b), holds in pairs if holds}


def sandwich(fitted: Fit) -> NDArray:
    """The covariance of the coordinates, from the scatter of the gradient between blocks of time.

    With C the fit's own covariance, it is C (Σ g gᵀ + the priors' curvature) C. For a right model
    that is C again, but for noise; errors that come out under C's own are raised to them.
    """
    problem, C = problem_of(fitted), fitted.covariance
    bins = len(problem.data.counts[0])
    wanted = np.clip(bins * fitted.recording.dt / _BLOCK_SECONDS, _FEWEST_BLOCKS, _MOST_BLOCKS)
    blocks = min(int(wanted), bins)
    x = problem.space.coordinates_of(fitted.model)
    scores = problem.scores(problem.evaluate(x), blocks)
    scores -= scores.mean(axis=0)
    scatter = scores.T @ scores * blocks / max(blocks - 1, 1)
    robust = C @ (scatter + np.diag(problem.space.prior_precision(x))) @ C
    raised = np.sqrt(np.maximum(np.diag(C) / np.diag(robust), 1))
    return robust * np.outer(raised, raised)


def unresolved(fitted: Fit) -> list[str]:
    """The fitted time constants that are under half a bin."""
    return [
        p.name
        for p in select(fitted.model, fitted.free)
        if p.field.startswith("tau_") and p.value_in(fitted.model) < fitted.recording.dt / 2
    ]


def on_halves(fitted: Fit, most: float, rng: np.random.Generator) -> dict[str, NDArray]:
    """The weights from each half of the fitted part, or `most` bins of it; NaN for silence."""
    plan = holding(plan_of(fitted), ["kernel"])
    if not _has_weights(fitted):
        return {}

    def weights(task: tuple[float, np.random.Generator]) -> NDArray:
        half = portion(fitted.recording, most, task[0], task[0] + 0.5)
        if not half.counts[half.scored()].any():
            return np.full(fitted.model.w.shape, np.nan)
        return _refitted_weights(plan, half, task[1])

    tasks = zip((0, 0.5), checks.independent_generators(rng, 2), strict=True)
    return dict(
        zip(HALVES, map_jobs(weights, tasks, prefer="threads", progress=False), strict=True)
    )


def at_other_sizes(
    fitted: Fit,
    chosen: Candidate,
    tried: list[Candidate],
    own: Model | None,
    rng: np.random.Generator,
) -> tuple[dict[str, NDArray], dict[str, NDArray]]:
    """The weights in circuits of other sizes: those that count, and those that the data reject.

    These are the other candidates with drive, and three times a chosen sample's circuit. A given
    model that has more neurons than the data is tried at its own size. A larger circuit always
    counts, since no electrode records all neurons. All are for as many inputs as `fitted` has.
    """
    model, larger = fitted.model, None
    if not _has_weights(fitted):
        return {}, {}
    if own is None and (model.observed_sizes < model.N).any():
        larger = resized(model, _LARGER * model.N)
    elif own is not None and (own.N >= model.N).all() and (own.N > model.N).any():
        sample = {"N": own.N, "N_observed": model.N, "w": model.w * model.N / own.N}
        larger = model.replace(**sample, age_resolution=model.age_resolution or 4)
    counted: list[tuple[Model, NDArray]] = []
    rejected: list[tuple[Model, NDArray]] = []
    for each in tried:
        if (other := each.fit.model).drive is not None and (other.N != model.N).any():
            is_out = (
                other.N < model.N
            ).any() and each.log_evidence < chosen.log_evidence - _REJECTED
            (rejected if is_out else counted).append((other, other.w))
    if larger is not None:
        plan = holding(plan_of(fitted), ["kernel"])._replace(template=larger)
        refitted = _refitted_weights(plan, chosen.fit.recording, rng)
        counted.append((larger, refitted))
    inputs = np.where(model.p > 0, model.p * model.N, np.inf)

    def by_size(found: list[tuple[Model, NDArray]]) -> dict[str, NDArray]:
        return {f"{m.N.sum():,} neurons": w * m.p * m.N / inputs for m, w in found}

    return by_size(counted), by_size(rejected)


def _refitted_weights(plan: Plan, recording: Recording, rng: np.random.Generator) -> NDArray:
    fitted = refit(plan, recording, rng, _STEPS, tolerance=_TOLERANCE)
    return fitted.model.w * (np.nan if is_stuck(fitted, _STEPS) else 1)


def _has_weights(fitted: Fit) -> bool:
    return any(name.startswith("w[") for name in fitted.free)


def judge_weights(
    fitted: Fit,
    covariance: NDArray,
    refits: dict[str, NDArray],
    rejected: dict[str, NDArray],
    bias: Bias,
) -> Weights:
    """What holds of each free weight: by its error, in all of the `refits`, and less its `bias`."""
    model, free = fitted.model, select(fitted.model, fitted.free)
    errors, holds = np.zeros(model.w.shape), np.full(model.w.shape, "", object)
    imitated = np.zeros(model.w.shape, bool)
    softness = {p.at[0]: i for i, p in enumerate(free) if p.field == "delta_u"}
    for i, parameter in enumerate(free):
        if parameter.field != "w":
            continue
        w, at = parameter.value_in(model), parameter.at
        errors[at] = np.sqrt(covariance[i, i])
        # A loose Δ_u scales all voltages alike, and casts no doubt on a sign: judge w / Δ_u.
        slope = np.eye(len(free))[i]
        if at[0] in softness:
            slope[softness[at[0]]] = -w
        variance = max(slope @ C @ slope for C in (covariance, fitted.covariance))
        added, doubt = np.nan_to_num([bias.value[at], bias.variance[at]])
        ratios = np.array([*(each[at] for each in refits.values()), w - added]) / (w or np.inf)
        if w**2 <= _CLEAR**2 * variance or not (ratios[:-1] > 0).all():
            holds[at] = NEITHER
        elif ratios[-1] * abs(w) <= _CLEAR * np.sqrt(variance + doubt):
            holds[at], imitated[at] = NEITHER, True
        elif ratios.max(initial=1) > SIZE_FACTOR * ratios.min(initial=1):
            holds[at] = SIGN
        else:
            holds[at] = SIGN_AND_SIZE if abs(w) > _CLEAR * errors[at] else SIGN
    return Weights(errors, refits, holds, rejected, bias.value, imitated)
