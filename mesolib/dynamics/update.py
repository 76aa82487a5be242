"""The mesoscopic update for all bins at once. Given the counts, nothing in it feeds back."""

from collections.abc import Callable

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval
from numpy.typing import NDArray

from mesolib.dynamics.cohorts import cohort_sums
from mesolib.dynamics.population import Population, State, hazard
from mesolib.dynamics.series import Traced, prepend, previous, recurrence, window
from mesolib.kernels.cells import NO_VARIANCE
from mesolib.kernels.sweep import Terms


def advance(
    pop: Population, state: State, counts: NDArray, inputs: NDArray
) -> tuple[Traced, Callable[[], State]]:
    """n̄ of one population as (trial, time), and a function that gives the first trial's end state.

    `counts` is (population, trial, time) and `inputs` (trial, time, input). All trials begin in
    `state`.
    """
    T, K = counts.shape[2], pop.K

    def lagged(b: int, lag: int, length: int) -> Traced:
        return prepend(window(state.counts[b], pop.memory - lag, pop.memory), counts[b], length)

    # Synaptic input and the free potential.
    H = anp.matmul(inputs, pop.leak * pop.gains)
    y = []
    for b, delay in enumerate(pop.delays):
        arriving, e_b, y_b = lagged(b, delay, T), pop.e_syn[b], state.y[b]
        y.append(recurrence(e_b, (1 - e_b) * arriving, y_b))
        coupling, overlap = pop.coupling[b], pop.overlap[b]
        H = H + (coupling * (pop.leak - overlap)) * arriving
        H = H + (coupling * overlap) * previous(y[b], y_b)
    h = recurrence(pop.e_m, H, state.h[-1])

    # The free neurons' threshold, which spikes older than K bins raise.
    own_counts = lagged(pop.a, K, K + T)
    leaving = window(own_counts, 0, T)
    level = pop.log_hazard_at_rest + h
    g = []
    for s, e_s in enumerate(pop.e_theta):
        g.append(recurrence(e_s, (1 - e_s) * leaving, state.g[s]))
        level = level - pop.adaptation[s] * g[s]
    free_hazard = hazard(level)
    P_free = -anp.expm1(-(previous(free_hazard, state.free_hazard) + free_hazard))

    # A cohort's potential is h plus what is left of the gap between u_r and h at its release.
    all_h = prepend(state.h, h, K + T)
    reset = pop.u_r - window(all_h, pop.k_ref, K + T)
    terms = Terms(level, reset, own_counts, pop.offset, pop.decay, pop.weight)
    sums, last_cohorts = cohort_sums(terms, state.cohorts)
    fired, tracked, fired_variance, variance, leaving_m, leaving_v = sums

    survival = 1 - P_free
    next_x = recurrence(survival, leaving_m, state.x)
    x = previous(next_x, state.x)
    fired_free = P_free * x
    next_z = recurrence(survival * survival, fired_free + leaving_v, state.z)
    z = previous(next_z, state.z)

    total_variance = variance + z
    empty = getval(total_variance) < NO_VARIANCE
    P_Lambda = (fired_variance + P_free * z) / (total_variance + empty)
    expected = fired + fired_free + P_Lambda * (pop.N - tracked - x)

    def end_state() -> State:
        def last(series: Traced) -> float:
            return getval(series)[0, -1]

        return State(
            counts=np.hstack([getval(state.counts), counts[:, 0]])[:, -pop.memory :],
            h=getval(all_h)[0, -K:],
            y=np.array([last(series) for series in y]),
            g=np.array([last(series) for series in g]),
            cohorts=last_cohorts[0],
            free_hazard=last(free_hazard),
            x=last(next_x),
            z=last(next_z),
        )

    return expected, end_state
