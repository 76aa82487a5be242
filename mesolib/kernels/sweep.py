"""The cohorts' share of the expected count, given the counts, and its adjoint.

With the counts known, bins depend on each other only through the cohorts that age from one to the
next. So a block of WIDTH bins is swept through all K ages at once, and at each age the cohorts
move up one lane. What leaves the last lane is the `edge`: the state at the next block's first bin.

Here a hazard is λ Δt / 2, and `i` is the age less one. In bin t, at age i + 1,

    log hazard = level[t] + offset[i] + reset[s] · decay[i] − Σ_{j>i} weight[j] · counts[s + i − j]

where s = t + K − 1 − i is the cohort's bin of birth, counted from K bins before bin 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesolib.kernels.exponential import exp, firing_probability
from mesolib.kernels.jit import inlined, kernel
from mesolib.kernels.lanes import WIDTH, lane, load, shift_down, shift_up, spread, store, total

HAZARD, M, V = range(3)  # rows of an edge
FIRED, TRACKED, FIRED_VARIANCE, VARIANCE, LEAVING_M, LEAVING_V = range(6)  # rows of the sums
AGES_AT_ONCE = 32
_LAST = WIDTH - 1
# A tape holds, for each age, one block's hazard, P, m and v.
TAPE_ROW = 4 * WIDTH
_TAPED_P, _TAPED_M, _TAPED_V = WIDTH, 2 * WIDTH, 3 * WIDTH


class Terms(NamedTuple):
    """The parts of the log hazard of one trial. T is a whole number of blocks."""

    level: NDArray  # (T,)
    reset: NDArray  # (K + T,)
    counts: NDArray  # (K + T,)
    offset: NDArray  # (K,)
    decay: NDArray  # (K,)
    weight: NDArray  # (K,)


@kernel
def _sweep_block(
    terms: Terms, t: int, bins: int, edge: NDArray, sums: NDArray, tape: NDArray
) -> None:
    """Fill `sums` from bin `t`, and advance `edge` by `bins`, or a block if that is less.

    Three short loops take turns on a few ages, since one long loop would run out of registers.
    They meet on `tape`, which ends up with every age if it is long enough.
    """
    level, reset, counts, offset, decay, weight = terms
    K = len(offset)
    newest = t + K - 1
    keep = len(tape) >= K * TAPE_ROW

    older = load(level, t)
    for i in range(K):
        older -= weight[i] * load(counts, newest - i)

    hazard, m, v = spread(0.0), load(counts, newest + 1), spread(0.0)
    fired = tracked = fired_variance = variance = spread(0.0)
    for first in range(0, K, AGES_AT_ONCE):
        ages = range(first, min(first + AGES_AT_ONCE, K))
        dropped = 0 if keep else first

        for i in ages:
            older += weight[i] * load(counts, newest - i)
            log_hazard = older + offset[i] + decay[i] * load(reset, newest - i)
            store(tape, (i - dropped) * TAPE_ROW, exp(log_hazard))

        for i in ages:
            row = (i - dropped) * TAPE_ROW
            previous, edge[HAZARD, i] = shift_up(edge[HAZARD, i], hazard), lane(hazard, _LAST)
            if bins < WIDTH:
                edge[HAZARD, i] = lane(previous, bins)
            hazard = load(tape, row)
            store(tape, row + _TAPED_P, firing_probability(previous + hazard))

        for i in ages:
            row = (i - dropped) * TAPE_ROW
            m, edge[M, i] = shift_up(edge[M, i], m), lane(m, _LAST)
            v, edge[V, i] = shift_up(edge[V, i], v), lane(v, _LAST)
            if bins < WIDTH:
                edge[M, i], edge[V, i] = lane(m, bins), lane(v, bins)
            if keep:
                store(tape, row + _TAPED_M, m)
                store(tape, row + _TAPED_V, v)
            P = load(tape, row + _TAPED_P)
            Pm, Pv = P * m, P * v
            fired += Pm
            tracked += m
            fired_variance += Pv
            variance += v
            m, v = m - Pm, (1.0 - P) * (v - Pv) + Pm

    for row, values in enumerate((fired, tracked, fired_variance, variance, m, v)):
        store(sums, row * sums.shape[1] + t, values)


@inlined
def _copy(source: NDArray, target: NDArray) -> None:
    # A slice assignment would take seconds to compile.
    for row in range(source.shape[0]):
        for i in range(source.shape[1]):
            target[row, i] = source[row, i]


@kernel
def forward(
    terms: Terms, bins: int, edge: NDArray, sums: NDArray, saved_edges: NDArray, tape: NDArray
) -> None:
    """Fill `sums` (6, T) and advance `edge` (3, K) by `bins`.

    `saved_edges` (block, 3, K) receives what the adjoint needs, unless it is empty.
    """
    for t in range(0, bins, WIDTH):
        if len(saved_edges):
            _copy(edge, saved_edges[t // WIDTH])
        _sweep_block(terms, t, bins - t, edge, sums, tape)


@kernel
def backward(
    terms: Terms,
    saved_edges: NDArray,
    d_sums: NDArray,
    d_terms: Terms,
    d_edge: NDArray,
    tape: NDArray,
) -> None:
    """Add the gradients of Σ d_sums · sums to `d_terms` and `d_edge`.

    A name d_x is the gradient with respect to x. Of the counts, only those before bin 0 get one.
    """
    _, reset, counts, offset, decay, weight = terms
    d_level, d_reset, d_counts, d_offset, d_decay, d_weight = d_terms
    K, T = len(offset), d_sums.shape[1]
    edge, sums = np.empty((3, K)), np.empty((6, T))
    for t in range(T - WIDTH, -1, -WIDTH):
        _copy(saved_edges[t // WIDTH], edge)
        _sweep_block(terms, t, T - t, edge, sums, tape)

        d_fired, d_tracked = load(d_sums, FIRED * T + t), load(d_sums, TRACKED * T + t)
        d_fired_variance = load(d_sums, FIRED_VARIANCE * T + t)
        d_variance = load(d_sums, VARIANCE * T + t)
        d_hazard = spread(0.0)
        d_m, d_v = load(d_sums, LEAVING_M * T + t), load(d_sums, LEAVING_V * T + t)
        for i in range(K - 1, -1, -1):
            hazard, P = load(tape, i * TAPE_ROW), load(tape, i * TAPE_ROW + _TAPED_P)
            m, v = load(tape, i * TAPE_ROW + _TAPED_M), load(tape, i * TAPE_ROW + _TAPED_V)
            survival = 1.0 - P
            d_Pm, d_kept = d_fired + d_v - d_m, survival * d_v
            d_sum = survival * (m * d_Pm + v * (d_fired_variance - 2.0 * d_kept))
            store(tape, i * TAPE_ROW, hazard * (d_hazard + d_sum))
            d_m += P * d_Pm + d_tracked
            d_v = survival * d_kept + P * d_fired_variance + d_variance

            d_hazard = shift_down(d_sum, d_edge[HAZARD, i])
            d_edge[HAZARD, i] = lane(d_sum, 0)
            d_m, d_edge[M, i] = shift_down(d_m, d_edge[M, i]), lane(d_m, 0)
            d_v, d_edge[V, i] = shift_down(d_v, d_edge[V, i]), lane(d_v, 0)

        # The tape's hazards have become the gradients of their logarithms.
        d_younger = spread(0.0)
        for i in range(K):
            s = t + K - 1 - i
            d_log_hazard = load(tape, i * TAPE_ROW)
            d_offset[i] += total(d_log_hazard)
            d_decay[i] += total(d_log_hazard * load(reset, s))
            d_weight[i] -= total(d_younger * load(counts, s))
            store(d_reset, s, load(d_reset, s) + decay[i] * d_log_hazard)
            if s < K:
                store(d_counts, s, load(d_counts, s) - weight[i] * d_younger)
            d_younger += d_log_hazard
        store(d_level, t, d_younger)
