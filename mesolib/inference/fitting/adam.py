"""The paper's optimiser: Adam on consecutive mini-batches, with the model's state carried along."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import autograd
import numpy as np
from numpy.typing import NDArray

from mesolib.dynamics.binomial import binomial_kernel
from mesolib.dynamics.initial import NoStationaryState, initial_states
from mesolib.dynamics.observations import Observations
from mesolib.dynamics.population import State, populations
from mesolib.dynamics.series import Traced
from mesolib.dynamics.update import advance
from mesolib.inference.fitting.result import AGREEMENT, Climb
from mesolib.inference.problem import Point, Problem
from mesolib.inference.space import ParameterSpace
from mesolib.support import checks

MAX_ITERATIONS = 30_000
# Noisy steps never come to rest, so a start has converged once it would agree with the optimum.
TOLERANCE = AGREEMENT
# The path is recorded after stretches of this many iterations, or this share of those so far.
_SHORTEST_STRETCH, _STRETCH_SHARE = 20, 0.05
_EPSILON = 1e-8


@dataclass(frozen=True, kw_only=True)
class Adam:
    """Settings for `fit(..., method=Adam(...))`. With `method="adam"`, all take their defaults.

    Each iteration sweeps `batch_burn_in` seconds unscored, lengthened at random by a share of up
    to `jitter`, then scores `batch` seconds. It begins in the state where the last one ended, and
    the gradient reaches back to there; in a trial's first batch, to the trial's start. The gradient
    is shrunk until no component exceeds `clip` (None: never). `learning_rate`, `beta_1` and
    `beta_2` are as in Kingma and Ba (2015). These defaults are those of René, Longtin and Macke
    (2020), who give no value for `batch`.

    At a constant learning rate the iterates scatter around the optimum. With `average`, a point
    on the reported path is the mean of the latest 5% of them, where that is higher than the last.
    With `halved_after`, the rate falls as 1 / (1 + iteration / halved_after) and the scatter fades.
    A start has converged when, by the whole recording, less than half a nat is left to gain.
    """

    batch: float = 2.0
    batch_burn_in: float = 0.3
    jitter: float = 0.1
    learning_rate: float = 0.01
    halved_after: float | None = None
    clip: float | None = 100.0
    beta_1: float = 0.9
    beta_2: float = 0.999
    average: bool = True

    def __post_init__(self) -> None:
        optional = [name for name in ("halved_after", "clip") if getattr(self, name) is not None]
        for name in ("batch", "learning_rate", *optional):
            checks.positive(name, getattr(self, name))
        for name in ("batch_burn_in", "jitter"):
            checks.non_negative(name, getattr(self, name))
        for name in ("beta_1", "beta_2"):
            if checks.non_negative(name, getattr(self, name)) >= 1:
                raise ValueError(f"{name} is {getattr(self, name)}; give a number below 1.")
        if not isinstance(self.average, bool | np.bool_):
            raise ValueError(f"average is {self.average!r}; give True or False.")


class Trial(NamedTuple):
    """One trial's counts and inputs, laid out as in a `Batch`, and its first scored bin."""

    counts: NDArray
    inputs: NDArray
    first: int


class MiniBatch(NamedTuple):
    """Bins `start` to `stop` of a trial are swept, and those from `first` on are scored."""

    trial: Trial
    start: int
    first: int
    stop: int


def climb(
    problem: Problem,
    start: Point,
    rng: np.random.Generator,
    settings: Adam,
    max_iterations: int | None = None,
) -> Climb:
    """Take Adam's steps from `start` until the whole recording has little left to give."""
    iterates = islice(
        iterates_from(problem, start.x, settings, rng), max_iterations or MAX_ITERATIONS
    )
    points, iterations, done, converged = [start], [0], 0, False

    def near_optimum() -> bool:
        return problem.expand(points[-1]).gain_left() < TOLERANCE

    while not converged:
        stretch = list(islice(iterates, max(_SHORTEST_STRETCH, int(_STRETCH_SHARE * done))))
        if not stretch:
            converged = near_optimum()
            break
        done += len(stretch)
        candidates = [stretch[-1], np.mean(stretch, axis=0)] if settings.average else stretch[-1:]
        point = max(map(problem.evaluate, candidates), key=lambda point: point.log_posterior)
        if np.isfinite(point.log_posterior):
            levelled = abs(point.log_posterior - points[-1].log_posterior) < TOLERANCE
            points[-1] = points[-1]._replace(probabilities={})  # as large as the recording
            points.append(point)
            iterations.append(done)
            converged = levelled and near_optimum()  # the second costs a sweep for each parameter
    xs, heights = [point.x for point in points], [point.log_posterior for point in points]
    return Climb(np.array(xs), np.array(heights), np.array(iterations), converged)


def iterates_from(
    problem: Problem, x: NDArray, settings: Adam, rng: np.random.Generator
) -> Iterator[NDArray]:
    """The coordinates after each iteration, without end."""
    space, trials, scored_bins = problem.space, trials_of(problem.data), len(problem.data.counts[0])
    moments, last_sound = _Moments(settings), x
    while True:
        for index in rng.permutation(len(trials)):
            states = None
            for batch in one_pass(trials[index], settings, problem.data.dt, rng):
                try:
                    gradient, states = batch_gradient(problem, x, batch, states)
                except (NoStationaryState, FloatingPointError):
                    x, moments.mean = last_sound, 0.0
                    yield x
                    break
                gradient += (batch.stop - batch.first) / scored_bins * space.prior_gradient(x)
                step = space.scale * moments.step(space.scale * gradient)
                last_sound, x = x, _move_within(space, x, step)
                yield x


class _Moments:
    """Adam's running means of the gradient and of its square."""

    def __init__(self, settings: Adam) -> None:
        self.settings, self.steps = settings, 0
        self.mean: NDArray | float = 0.0
        self.square: NDArray | float = 0.0

    def step(self, gradient: NDArray) -> NDArray:
        clip, beta_1, beta_2 = self.settings.clip, self.settings.beta_1, self.settings.beta_2
        if clip is not None:
            gradient = gradient * (clip / max(np.abs(gradient).max(), clip))
        rate = self.settings.learning_rate / (
            1 + self.steps / (self.settings.halved_after or np.inf)
        )
        self.steps += 1
        self.mean = beta_1 * self.mean + (1 - beta_1) * gradient
        self.square = beta_2 * self.square + (1 - beta_2) * gradient**2
        size = np.sqrt(self.square / (1 - beta_2**self.steps)) + _EPSILON
        return rate * self.mean / (1 - beta_1**self.steps) / size


def _move_within(space: ParameterSpace, x: NDArray, step: NDArray) -> NDArray:
    """`x + step`, except in the coordinates that would leave their prior's support."""
    if space.contains(x + step):
        return x + step
    return x + step * [space.contains(x + alone) for alone in np.diag(step)]


def trials_of(data: Observations) -> list[Trial]:
    """The trials that have scored bins, without their padding."""
    return [
        Trial(group.counts[:, [i], : bins[-1] + 1], group.inputs[[i], : bins[-1] + 1], bins[0])
        for group in data.batches
        for i, bins in enumerate(map(np.flatnonzero, group.scored))
        if bins.size
    ]


def one_pass(
    trial: Trial, settings: Adam, dt: float, rng: np.random.Generator
) -> Iterator[MiniBatch]:
    """Consecutive mini-batches through a trial.

    They begin at a random phase and are cut at both ends, so that all bins are scored equally
    often. Otherwise Adam would climb a likelihood that weights the ends less. The first reaches
    back to bin 0: the error of cutting the gradient averages out only if the cut keeps moving.
    """
    end = trial.counts.shape[2]
    # Longer ones would change nothing but the number of passes that score no bin.
    length, shortest, longest = (
        round(min(seconds / dt, end))
        for seconds in (
            max(settings.batch, dt),
            settings.batch_burn_in,
            settings.batch_burn_in * (1 + settings.jitter),
        )
    )
    # The first scored bin falls anywhere in a cycle of burn-in and batch, more often in a long one.
    while True:
        gap, phase = rng.integers([shortest, 0], [longest + 1, longest + length]).tolist()
        if phase < gap + length:
            break
    start, first = 0, trial.first + gap - phase
    while first < end:
        stop = min(first + length, end)
        yield MiniBatch(trial, start, max(first, trial.first), stop)
        start, first = stop, stop + int(rng.integers(shortest, longest + 1))


def batch_gradient(
    problem: Problem, x: NDArray, batch: MiniBatch, states: list[State] | None = None
) -> tuple[NDArray, list[State]]:
    """The gradient of a mini-batch's log-likelihood, and the populations' states after it.

    `states` are those at `batch.start`, and no gradient passes through them. A batch that starts at
    bin 0 needs none.
    """
    data, (trial, start, first, stop) = problem.data, batch
    assert states or start == 0
    counts, inputs = trial.counts[..., start:stop], trial.inputs[:, start:stop]
    scored = np.arange(start, stop)[None] >= first
    ends: list[State] = []

    def log_likelihood(x: Traced) -> Traced:
        total, pops = 0.0, populations(problem.space.model(x), data.dt)
        beginnings = states or initial_states(pops, data.init, data.means)
        for pop, state in zip(pops, beginnings, strict=True):
            expected, end_state = advance(pop, state, counts, inputs)
            total = total + binomial_kernel(expected, counts[pop.a], pop.N, scored)
            ends.append(end_state())
        return total

    with np.errstate(all="ignore"):
        value, gradient = autograd.value_and_grad(log_likelihood)(x)
        if not np.isfinite(value + gradient @ gradient):
            raise FloatingPointError("The mini-batch's likelihood or its gradient overflows.")
    return gradient, ends
