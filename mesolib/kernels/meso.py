"""The mesoscopic simulator: bin by bin, with the ages of each population in lanes.

Units are those of `dynamics.population.Population`. Arrays over ages have the oldest first, and
are padded at that end, so that age 1 is the last column of the tables.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesolib.kernels.exponential import LOG_LIMIT, exp, firing_probability
from mesolib.kernels.jit import inlined, kernel
from mesolib.kernels.lanes import WIDTH, lane, load, running_total, spread, store, total

# A total variance below this counts as none; its square would underflow in a gradient.
NO_VARIANCE = 1e-150


class Constants(NamedTuple):
    """The populations' constants, with a row for each."""

    N: NDArray
    K: NDArray
    k_ref: NDArray
    delays: NDArray
    e_m: NDArray
    e_syn: NDArray
    e_theta: NDArray
    gains: NDArray
    coupling: NDArray
    leak: NDArray
    overlap: NDArray
    u_r: NDArray
    log_hazard_at_rest: NDArray
    adaptation: NDArray
    offset: NDArray
    decay: NDArray
    weight: NDArray


class Variables(NamedTuple):
    """The state, with a row for each population."""

    counts: NDArray  # by bin of birth, beginning as many bins before 0 as the tables have ages
    reset: NDArray  # likewise
    hazard: NDArray  # by age, with a further block whose first column is the newest cohort
    m: NDArray
    v: NDArray
    h: NDArray
    y: NDArray
    g: NDArray
    free_hazard: NDArray
    x: NDArray
    z: NDArray


@inlined
def _age_cohorts(
    C: Constants, S: Variables, a: int, k: int, level: float, scratch: NDArray
) -> tuple[float, float, float, float]:
    """Σ P m, Σ m, Σ P v and Σ v. Each cohort is read one column later than it is written."""
    ages = C.offset.shape[1]
    columns = range((ages - C.K[a]) // WIDTH * WIDTH, ages, WIDTH)
    table, state, born = a * ages, a * S.m.shape[1], a * S.counts.shape[1] + k
    for j in columns:
        own = load(C.weight, table + j) * load(S.counts, born + j)
        own_and_older = running_total(own)
        log_hazard = level - (own_and_older - own) + load(C.offset, table + j)
        store(scratch, j, log_hazard + load(C.decay, table + j) * load(S.reset, born + j))
        level -= lane(own_and_older, WIDTH - 1)
    for j in columns:
        hazard = exp(load(scratch, j))
        store(scratch, j, load(S.hazard, state + j + 1) + hazard)
        store(S.hazard, state + j, hazard)

    fired = tracked = fired_variance = variance = spread(0.0)
    for j in columns:
        P = firing_probability(load(scratch, j))
        m, v = load(S.m, state + j + 1), load(S.v, state + j + 1)
        Pm, Pv = P * m, P * v
        store(S.m, state + j, m - Pm)
        store(S.v, state + j, (1.0 - P) * (v - Pv) + Pm)
        fired += Pm
        tracked += m
        fired_variance += Pv
        variance += v
    return total(fired), total(tracked), total(fired_variance), total(variance)


@kernel
def simulate(
    C: Constants, S: Variables, current: NDArray, scratch: NDArray, rng: np.random.Generator
) -> bool:
    """Draw `S.counts` for each bin of `current` (time, population). False if a value overflowed."""
    ages = C.offset.shape[1]
    for k in range(len(current)):
        now = ages + k
        for a in range(len(C.N)):
            H = 0.0
            for q in range(current.shape[1]):
                H += C.leak[a] * C.gains[a, q] * current[k, q]
            for b in range(len(C.N)):
                arriving = S.counts[b, now - C.delays[a, b]]
                excess = S.y[a, b] - arriving
                H += C.coupling[a, b] * (arriving * C.leak[a] + excess * C.overlap[a, b])
                S.y[a, b] = arriving + excess * C.e_syn[a, b]
            S.h[a] = C.e_m[a] * S.h[a] + H
            S.reset[a, now - C.k_ref[a]] = C.u_r[a] - S.h[a]

            level = C.log_hazard_at_rest[a] + S.h[a]
            for s in range(S.g.shape[1]):
                e_s = C.e_theta[a, s]
                S.g[a, s] = e_s * S.g[a, s] + (1 - e_s) * S.counts[a, now - C.K[a]]
                level -= C.adaptation[a, s] * S.g[a, s]
            if not math.isfinite(level):
                return False
            free_hazard = math.exp(min(max(level, -LOG_LIMIT), LOG_LIMIT))
            P_free = -math.expm1(-(S.free_hazard[a] + free_hazard))

            fired, tracked, fired_variance, variance = _age_cohorts(C, S, a, k, level, scratch)
            x, z = S.x[a], S.z[a]
            P_Lambda = 0.0
            if variance + z >= NO_VARIANCE:
                P_Lambda = (fired_variance + P_free * z) / (variance + z)
            expected = fired + P_free * x + P_Lambda * (C.N[a] - tracked - x)
            count = rng.binomial(C.N[a], min(max(expected / C.N[a], 0.0), 1.0))

            oldest = ages - C.K[a]
            S.z[a] = (1 - P_free) ** 2 * z + P_free * x + S.v[a, oldest]
            S.x[a] = (1 - P_free) * x + S.m[a, oldest]
            S.m[a, oldest] = S.v[a, oldest] = 0.0
            S.free_hazard[a] = free_hazard
            S.counts[a, now] = S.m[a, ages] = count
            S.hazard[a, ages] = S.v[a, ages] = 0.0
    return True
