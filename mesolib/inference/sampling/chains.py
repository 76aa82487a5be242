"""Markov chains of mici's transitions, run side by side in short rounds.

A chain carries all its state from one round to the next, so its draws depend neither on how long
the rounds are nor on which worker runs them. An interruption loses one round at most.
"""

import copy
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import mici
import numpy as np
from numpy.typing import NDArray

from mesolib.inference.sampling.target import Target
from mesolib.support.parallel import iterate_jobs, one_core

MAX_TREE_DEPTH = 8
_ROUND_SECONDS = 3.0
# Plain HMC follows a path of about this length: a quarter of an orbit in a standard normal.
_PATH_LENGTH = math.pi / 2
# The metric is renewed after these shares of the warm-up, from this many draws at least.
_METRIC_UPDATES = (0.25, 0.6)
_FEWEST_METRIC_DRAWS = 20
# The present metric counts as this many draws.
_METRIC_INERTIA = 5


class Settings(NamedTuple):
    method: str
    draws: int
    warmup: int
    target_accept: float


class Draw(NamedTuple):
    """One iteration's position and gradient in z, and its statistics under ArviZ's names."""

    z: NDArray
    gradient: NDArray
    statistics: dict[str, Any]


@dataclass
class Chain:
    z: NDArray
    rng: np.random.Generator
    step_size: float
    tuning: dict[str, float] | None = None  # the state of the step size's dual averaging
    draws: list[Draw] = field(default_factory=list)  # of the present stage


class Sampler:
    """After `run`, or its interruption, `kept()` has the draws that followed the warm-up."""

    def __init__(
        self,
        target: Target,
        settings: Settings,
        generators: list[np.random.Generator],
        jobs: int | None,
    ) -> None:
        self.target, self.settings, self.jobs = target, settings, jobs
        step_size = len(target.centre) ** -0.25
        self.chains = [Chain(_start(target, rng), rng, step_size) for rng in generators]
        self.gradients, self.cpu_seconds, self._warm = 0, 0.0, False

    def run(self, report: Callable[[int], object]) -> None:
        """Warm up and draw. `report` gets each number of iterations that has been done."""
        warmup = self.settings.warmup
        ends = [round(share * warmup) for share in (*_METRIC_UPDATES, 1)]
        for stage, length in enumerate(np.diff([0, *ends]).tolist()):
            if length:
                self._stage(length, True, report)
                self._retune(with_metric=stage < len(_METRIC_UPDATES))
        self._warm = True
        self._stage(self.settings.draws, False, report)

    def kept(self) -> list[list[Draw]]:
        """The draws of each chain that has any, cut to one length."""
        begun = [chain.draws for chain in self.chains if chain.draws and self._warm]
        return [draws[: min(map(len, begun))] for draws in begun]

    def _stage(self, length: int, tune: bool, report: Callable[[int], object]) -> None:
        advance = partial(_advance, self.target, self.settings, tune)
        while waiting := [i for i, chain in enumerate(self.chains) if len(chain.draws) < length]:
            tasks = [_task(self.chains[i], length) for i in waiting]
            results = iterate_jobs(advance, tasks, jobs=self.jobs)
            for i, (chain, seconds) in zip(waiting, results, strict=True):
                new, chain.draws = chain.draws, self.chains[i].draws + chain.draws
                self.chains[i] = chain
                self.gradients += sum(draw.statistics["n_steps"] for draw in new)
                self.cpu_seconds += seconds
                report(len(new))

    def _retune(self, with_metric: bool) -> None:
        """Give all chains one step size and one metric, from the stage that has just ended."""
        logs = [chain.tuning["smoothed_log_step_size"] for chain in self.chains if chain.tuning]
        settled = [draw for chain in self.chains for draw in chain.draws[len(chain.draws) // 5 :]]
        factor = np.eye(len(self.target.centre))
        if with_metric and len(settled) >= _FEWEST_METRIC_DRAWS:
            factor = whitening(
                np.array([draw.z for draw in settled]),
                np.array([draw.gradient for draw in settled]),
            )
        self.target = self.target.rescaled(factor)
        self.chains = [
            Chain(np.linalg.solve(factor, chain.z), chain.rng, math.exp(np.mean(logs)))
            for chain in self.chains
        ]


def whitening(positions: NDArray, gradients: NDArray) -> NDArray:
    """The symmetric F for which F⁻¹ z and its gradients have the same covariance.

    In a Gaussian that happens only when both are white, whichever points were drawn, so this needs
    far fewer draws than their covariance alone would.
    """

    def scatter(rows: NDArray) -> NDArray:
        centred = rows - rows.mean(axis=0)
        return centred.T @ centred + _METRIC_INERTIA * np.eye(rows.shape[1])

    def power(matrix: NDArray, exponent: float) -> NDArray:
        values, axes = np.linalg.eigh(matrix)
        return (axes * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ axes.T

    root, inverse_root = (power(scatter(gradients), exponent) for exponent in (0.5, -0.5))
    return power(inverse_root @ power(root @ scatter(positions) @ root, 0.5) @ inverse_root, 0.5)


def _start(target: Target, rng: np.random.Generator) -> NDArray:
    """A draw from the Gaussian approximation, pulled in until the posterior could have made it."""
    z = target.normal_draws(1, rng)[0]
    lowest = target.log_density(0 * z) - 10 - 2 * len(z)
    while target.log_density(z) < lowest:
        z = 0.7 * z
    return z


def _task(chain: Chain, length: int) -> tuple[Chain, int]:
    """A copy of the chain without its draws, and how many it has yet to make."""
    bare = Chain(chain.z, chain.rng, chain.step_size, chain.tuning)
    return copy.deepcopy(bare), length - len(chain.draws)


def _advance(
    target: Target, settings: Settings, tune: bool, task: tuple[Chain, int]
) -> tuple[Chain, float]:
    """The chain after one more round, and the CPU time that this took."""
    chain, wanted = task
    deadline, began = time.monotonic() + _ROUND_SECONDS, time.thread_time()

    def potential(z: NDArray) -> tuple[NDArray, float]:
        value, gradient = target.value_and_gradient(z)
        return -gradient, -value

    system = mici.systems.EuclideanMetricSystem(
        lambda z: potential(z)[1], grad_neg_log_dens=potential
    )
    integrator = mici.integrators.LeapfrogIntegrator(system, chain.step_size)
    adapter = mici.adapters.DualAveragingStepSizeAdapter(
        settings.target_accept, log_step_size_reg_coefficient=0.15
    )
    if tune and chain.tuning is None:
        # The step size is nearly known, so the adapter needs no search and no bold steps.
        chain.tuning = dict.fromkeys(("iter", "smoothed_log_step_size", "adapt_stat_error"), 0)
        chain.tuning["log_step_size_reg_target"] = math.log(chain.step_size)

    state = mici.states.ChainState(pos=chain.z, mom=None, dir=1)
    with one_core(), np.errstate(all="ignore"):
        system.grad_neg_log_dens(state)
        while len(chain.draws) < wanted and (not chain.draws or time.monotonic() < deadline):
            transition = _transition(settings.method, system, integrator)
            state.mom = system.sample_momentum(state, chain.rng)
            state, outcome = transition.sample(state, chain.rng)
            gradient = -system.grad_neg_log_dens(state)
            chain.draws.append(
                Draw(state.pos.copy(), gradient, _statistics(system, state, outcome))
            )
            if chain.tuning is not None:
                adapter.update(chain.tuning, state, outcome, transition)
    chain.z, chain.step_size = state.pos, integrator.step_size
    return chain, time.thread_time() - began


def _transition(method: str, system: Any, integrator: Any) -> Any:
    if method == "nuts":
        return mici.transitions.MultinomialDynamicIntegrationTransition(
            system, integrator, max_tree_depth=MAX_TREE_DEPTH
        )
    # A path of random length cannot fall into step with an orbit.
    steps = min(math.ceil(_PATH_LENGTH / integrator.step_size), 2 ** (MAX_TREE_DEPTH - 1))
    return mici.transitions.MetropolisRandomIntegrationTransition(
        system, integrator, (math.ceil(steps / 2), 2 * steps + 1)
    )


def _statistics(system: Any, state: Any, outcome: dict[str, Any]) -> dict[str, Any]:
    statistics = {
        "lp": -system.neg_log_dens(state),
        "energy": system.h(state),
        "acceptance_rate": outcome["accept_stat"],
        "step_size": outcome["step_size"],
        "n_steps": outcome["n_step"],
    }
    if "tree_depth" in outcome:
        depth = outcome["tree_depth"] + 1
        return statistics | {"tree_depth": depth, "diverging": outcome["diverging"]}
    # Plain HMC has no such flag. Its acceptance underflows once the energy is out by 745 nats.
    return statistics | {"diverging": outcome["metrop_accept_prob"] == 0}
