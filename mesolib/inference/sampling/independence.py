"""Metropolis chains on the exact posterior, whose proposals are draws from an emulator.

The proposals come from Hamiltonian walks on the emulator, which need not have converged. A chain's
state walks to a hub, and each proposal walks on from that hub. The walk is reversible, so the state
and the proposals are exchangeable under the emulator (Besag and Clifford 1989), and swapping them
by the ratio of their weights, exact over emulated density, leaves the posterior as it is.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from mesolib.inference.fitting.search import merging_pays
from mesolib.inference.sampling.chains import whitening
from mesolib.inference.sampling.emulator import (
    Emulator,
    Lessons,
    Teacher,
    joined,
    plausible,
    scouts,
)
from mesolib.inference.sampling.target import Target
from mesolib.support.parallel import iterate_jobs

Result = TypeVar("Result")

_PATHS, _STEPS = 16, 6  # of a walk, and of each path
_PATH_ACCEPTANCE = 0.8
# A round of training has this many points for each input of the largest regression.
_LESSONS_AN_INPUT = 12
_MOST_ROUNDS = 8
_TRAINING_RESOLUTION = 16  # of merged cohorts; the chains use the fit's own density
_GOOD_ACCEPTANCE = 0.85
_SURPRISE = 2.0  # nats by which a scout may find the emulator too low
# Lessons come from the emulator raised to powers down to this, so that it learns the tails.
_LOWEST_POWER = 0.4
_PROPOSALS_A_HUB = 64
_SETTLING = 8  # draws that each chain drops


@dataclass(frozen=True)
class Walk:
    """Hamiltonian Monte Carlo on the emulator, for many points at once."""

    target: Target
    emulator: Emulator
    metric: NDArray
    step_size: float

    def __call__(
        self,
        z: NDArray,
        rng: np.random.Generator,
        power: NDArray | float = 1.0,
        paths: int = _PATHS,
    ) -> tuple[NDArray, NDArray, float]:
        """The points' ends, the emulator's gradient there, and the paths' acceptance."""
        z, power, accepted = z.copy(), np.broadcast_to(power, len(z))[:, None], 0.0
        value, gradient = self.target.pulled_back(self.emulator, z)
        for _ in range(paths):
            # Steps of many sizes get into narrow places, and never fall into step with an orbit.
            step = self.step_size * rng.uniform(0.2, 1.4, (len(z), 1)) / np.sqrt(power)
            first = rng.standard_normal(z.shape)
            end, momentum = z, first + step / 2 * power * gradient @ self.metric
            with np.errstate(all="ignore"):
                for left in range(_STEPS, 0, -1):
                    end = end + step * momentum @ self.metric.T
                    reached, slope = self.target.pulled_back(self.emulator, end)
                    momentum += step / (1 if left > 1 else 2) * power * slope @ self.metric
                gain = power[:, 0] * (reached - value) + np.sum(first**2 - momentum**2, axis=1) / 2
            moves = gain > -rng.exponential(size=len(z))
            z[moves], value[moves], gradient[moves] = end[moves], reached[moves], slope[moves]
            accepted += moves.mean() / paths
        return z, gradient, accepted

    def tuned(self, z: NDArray, rng: np.random.Generator, power: NDArray) -> tuple["Walk", NDArray]:
        """This walk with a step and a metric that suit its emulator, and the points moved on."""
        walk = self
        for stage in range(8):
            z, gradient, accepted = walk(z, rng, power, paths=2)
            step_size = walk.step_size * math.exp(2 * (accepted - _PATH_ACCEPTANCE))
            metric = whitening(z, gradient) if stage == 3 else walk.metric
            walk = replace(walk, metric=metric, step_size=step_size)
        return walk, z


class State(NamedTuple):
    """A chain's position, with the exact log density there and its excess over the emulator's."""

    z: NDArray
    lp: float
    log_weight: float


class EmulatedSampler:
    """After `run`, or its interruption, `chains` has each chain's states, all of one length."""

    def __init__(
        self, target: Target, chains: int, rng: np.random.Generator, jobs: int | None
    ) -> None:
        self.target, self.rng, self.jobs = target, rng, jobs
        self.chains: list[list[State]] = [[] for _ in range(chains)]
        self.log_weights: list[float] = []  # of all proposals
        self.lessons = 0

    def run(self, draws: int, report: Callable[[int], object]) -> None:
        """Train the emulator and draw. `report` gets each number of draws that has been made."""
        walk, states = self._train()
        dropped = _SETTLING
        while left := draws - len(self.chains[0]):
            count = min(left + dropped, _PROPOSALS_A_HUB)
            new = self._advance(walk, states, count)
            self.chains = [old + more[dropped:] for old, more in zip(self.chains, new, strict=True)]
            report((count - dropped) * len(states))
            states, dropped = [chain[-1] for chain in new], 0

    def _train(self) -> tuple[Walk, list[State]]:
        """The walk on an emulator that has learnt from its own draws, and the chains' starts."""
        target, rng, size = self.target, self.rng, len(self.target.centre)
        problem = target.problem
        if problem.space.template.age_resolution is None and merging_pays(problem):
            problem = problem.merged(_TRAINING_RESOLUTION)
        teacher = Teacher(replace(target, problem=problem), rng)
        inputs = teacher.inputs()
        count = _LESSONS_AN_INPUT * (2 + max(own.count for own in inputs))
        power = np.linspace(_LOWEST_POWER, 1, count)

        z = np.vstack([np.zeros(size), target.normal_draws(count - 1, rng)])
        lessons = joined(self._in_jobs(teacher, target.straightened(z)))
        walk = Walk(target, Emulator(lessons, inputs), np.eye(size), size**-0.25)
        for _ in range(_MOST_ROUNDS):
            walk, z = walk.tuned(z, rng, power)
            z = walk(z, rng, power, _PATHS // 2)[0]
            y = np.vstack([scouts(target, lessons), target.straightened(z)])
            new = joined(self._in_jobs(teacher, y))
            # The new lessons are a fair test of the last emulator, and the next knows them too.
            passed = _passes(walk.emulator, new, count)
            lessons = joined([lessons, new])
            walk = replace(walk, emulator=Emulator(lessons, inputs, walk.emulator))
            if passed:
                break
        self.lessons = len(lessons.y)
        # A draw from a false peak of the emulator would hold its chain back for a whole hub.
        sound = z[plausible(lessons)[-count:]]
        starts = np.resize(sound[::-1], (len(self.chains), size))  # the mode, if there are none
        return walk.tuned(z, rng, np.ones(count))[0], self._states(walk.emulator, starts)

    def _advance(self, walk: Walk, states: list[State], count: int) -> list[list[State]]:
        """The next `count` states of each chain."""
        hubs = walk(np.array([state.z for state in states]), self.rng)[0]
        z = walk(np.repeat(hubs, count, axis=0), self.rng)[0]
        new = self._states(walk.emulator, z)
        self.log_weights += [proposal.log_weight for proposal in new]
        proposals, chains = iter(new), []
        for state in states:
            chain = []
            for proposal in islice(proposals, count):
                if proposal.log_weight - state.log_weight > -self.rng.exponential():
                    state = proposal
                chain.append(state)
            chains.append(chain)
        return chains

    def _states(self, emulator: Emulator, z: NDArray) -> list[State]:
        target, y = self.target, self.target.straightened(z)
        lp = np.concatenate(self._in_jobs(lambda some: target.points(some)[1], y))
        return list(map(State, z, lp, lp - emulator(y)[0]))

    def _in_jobs(self, function: Callable[[NDArray], Result], y: NDArray) -> list[Result]:
        return list(
            iterate_jobs(function, self.target.batches(y), jobs=self.jobs, prefer="threads")
        )


def _passes(emulator: Emulator, new: Lessons, count: int) -> bool:
    """Whether it foresaw its own draws, the last `count` lessons, and what the scouts found."""
    log_weights = new.log_density - emulator(new.y)[0]
    surprising = plausible(new) & (log_weights > np.median(log_weights) + _SURPRISE)
    return acceptance(log_weights[-count:]) > _GOOD_ACCEPTANCE and not surprising.any()


def acceptance(log_weights: NDArray) -> float:
    """The share of proposals with such weights that a chain would accept."""
    if log_weights.max() == -math.inf:
        return 0.0
    weights = np.sort(softmax(log_weights))
    return float(2 * weights @ np.arange(len(weights))[::-1] / (len(weights) - 1))
