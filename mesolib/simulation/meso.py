"""Simulation of the mesoscopic model."""

import numpy as np
from numpy.typing import NDArray

from mesolib.data.current import MAX_SAMPLES, Current, require_current
from mesolib.data.recording import Recording
from mesolib.dynamics.initial import initial_states
from mesolib.dynamics.population import Population, State, populations
from mesolib.dynamics.stimulus import simulated_series
from mesolib.kernels import meso as kernel
from mesolib.kernels.lanes import WIDTH, aligned_zeros, padded
from mesolib.models.model import OVERFLOW_MESSAGE, Model
from mesolib.support import checks
from mesolib.support.parallel import map_threads


def simulate_meso(
    model: Model,
    current: Current,
    *,
    dt: float = 1e-3,
    trials: int = 1,
    init: str = "silent",
    seed: checks.Seed = None,
) -> Recording:
    """Draw spike counts in bins of `dt` seconds from the mesoGIF model, for as long as `current`.

    All trials have the same current. `init` is "silent" (no neuron has fired) or "stationary"
    (the model's steady state without input).
    """
    pops = populations(model, dt)
    states = initial_states(pops, init)
    current = require_current(current).resample(dt)
    drive, trials = simulated_series(model, current), checks.count("trials", trials)
    if trials * drive.size > MAX_SAMPLES:
        raise ValueError(
            f"{trials} trials of {len(drive)} bins are over the limit of {MAX_SAMPLES:,} counts; "
            "simulate them in several calls."
        )
    ages = padded(max(pop.memory for pop in pops))
    constants = _constants(pops, ages)

    def one_trial(rng: np.random.Generator) -> NDArray:
        variables = _variables(pops, states, ages, len(drive))
        if not kernel.simulate(constants, variables, drive, aligned_zeros(ages), rng):
            raise ValueError(OVERFLOW_MESSAGE)
        return variables.counts[:, ages:].T

    counts = map_threads(one_trial, checks.independent_generators(seed, trials))
    return Recording(counts, dt, current, labels=model.labels, sizes=model.N)


def _oldest_first(rows: list[NDArray], ages: int, spare: int = 0) -> NDArray:
    """Rows that begin with age 1, turned round to end at column `ages`."""
    table = aligned_zeros(len(rows) * (ages + spare)).reshape(len(rows), -1)
    for target, row in zip(table, rows, strict=True):
        target[ages - len(row) : ages] = row[::-1]
    return table


def _constants(pops: list[Population], ages: int) -> kernel.Constants:
    rows = {name: [getattr(pop, name) for pop in pops] for name in kernel.Constants._fields}
    tables = {name: _oldest_first(rows.pop(name), ages) for name in ("offset", "decay", "weight")}
    return kernel.Constants(**tables, **{name: np.array(row) for name, row in rows.items()})


def _variables(
    pops: list[Population], states: list[State], ages: int, bins: int
) -> kernel.Variables:
    longest = max(states, key=lambda state: state.counts.shape[1])
    counts = _oldest_first(list(longest.counts[:, ::-1]), ages, bins)
    reset = np.zeros(counts.shape)
    for pop, state in zip(pops, states, strict=True):
        reset[pop.a, ages - pop.K : ages - pop.k_ref] = pop.u_r - state.h[pop.k_ref :]
    hazard, m, v = (
        _oldest_first([state.cohorts[row] for state in states], ages + 1, WIDTH - 1)
        for row in range(3)
    )
    rest = {
        name: np.array([getattr(state, name) for state in states], dtype=float)
        for name in ("y", "g", "free_hazard", "x", "z")
    }
    h = np.array([state.h[-1] for state in states])
    return kernel.Variables(counts, reset, hazard, m, v, h, **rest)
