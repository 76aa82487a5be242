"""The sweep over cohorts as an autograd primitive, shared out among threads."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import isbox
from numpy.typing import NDArray

from mesolib.dynamics.series import Traced
from mesolib.kernels import sweep
from mesolib.kernels.lanes import WIDTH, aligned_zeros, padded
from mesolib.support.parallel import available_threads, map_threads

# With fewer (bin, age) cells than this, waking a thread costs more than it saves.
_CELLS_PER_THREAD = 400_000

# glibc hands freed memory back to the system unless it has seen a larger block freed. Faulting
# those pages in again for every evaluation would add about a fifth to the cost of a gradient.
np.empty(30 << 20, np.uint8)


@dataclass
class _Piece:
    """A stretch of one trial, which one thread sweeps.

    A cohort lives K bins, so a sweep that starts from nothing at `start` is exact from `first`
    on. That makes the pieces independent, and their sums the same however a trial is cut.
    """

    trial: int
    start: int
    first: int
    stop: int
    terms: sweep.Terms | None = None
    saved_edges: NDArray | None = None


def cohort_sums(terms: sweep.Terms, edge: Traced) -> tuple[Traced, NDArray]:
    """The sweep's six (trial, time) sums, and its (trial, 3, K) edge after the last bin.

    `terms` are as in `kernels.sweep`, with a leading axis of trials for the three series and no
    padding. `edge` is the state at bin 0. No gradient passes through the edge that is returned.
    """
    (trials, bins), K = terms.level.shape, len(terms.offset)
    last_edge = np.empty((trials, 3, K))
    save = any(map(isbox, (*terms, edge)))
    return _sweep(*terms, edge, _plan(trials, bins, K), last_edge, save), last_edge


def _plan(trials: int, bins: int, K: int) -> list[list[_Piece]]:
    """The pieces for each thread."""
    threads = max(min(available_threads(), trials * bins * K // _CELLS_PER_THREAD), 1)
    run_up = padded(K) + WIDTH
    cuts = max(min(threads // trials, bins // (2 * run_up)), 1)
    firsts = [0] + [padded(run_up + (bins - run_up) * cut // cuts) for cut in range(1, cuts)]
    pieces = [
        _Piece(trial, max(first - run_up, 0), first, stop)
        for trial in range(trials)
        for first, stop in zip(firsts, [*firsts[1:], bins], strict=True)
    ]
    return [pieces[thread::threads] for thread in range(min(threads, len(pieces)))]


def _padded_copy(values: NDArray, length: int) -> NDArray:
    copy = np.zeros((*values.shape[:-1], length))
    copy[..., : values.shape[-1]] = values
    return copy


@primitive
def _sweep(*arguments: Any) -> tuple[NDArray, ...]:
    level, reset, counts, *by_age, first_edge, plan, last_edge, save = arguments
    by_age = [np.array(table) for table in by_age]
    K = len(by_age[0])
    sums = np.empty((6, *level.shape))

    def run(pieces: list[_Piece]) -> None:
        tape = aligned_zeros(sweep.AGES_AT_ONCE * sweep.TAPE_ROW)
        for piece in pieces:
            trial, start, stop = piece.trial, piece.start, piece.stop
            T = padded(stop - start)
            piece.terms = sweep.Terms(
                _padded_copy(level[trial, start:stop], T),
                _padded_copy(reset[trial, start : stop + K], K + T),
                _padded_copy(counts[trial, start : stop + K], K + T),
                *by_age,
            )
            piece.saved_edges = np.empty((T // WIDTH if save else 0, 3, K))
            edge = np.zeros((3, K)) if piece.first else np.array(first_edge)
            own = np.empty((6, T))
            sweep.forward(piece.terms, stop - start, edge, own, piece.saved_edges, tape)
            sums[:, trial, piece.first : stop] = own[:, piece.first - start : stop - start]
            if stop == level.shape[1]:
                last_edge[trial] = edge

    map_threads(run, plan)
    return tuple(sums)


def _sweep_vjp(argnums: tuple[int, ...], _: Any, arguments: Any, __: Any) -> Any:
    *inputs, plan, _, _ = arguments
    K = inputs[-1].shape[1]

    def vjp(d_sums: tuple[NDArray, ...]) -> list[NDArray]:
        def run(pieces: list[_Piece]) -> list[NDArray]:
            gradients = [np.zeros(values.shape) for values in inputs]
            tape = aligned_zeros(K * sweep.TAPE_ROW)
            for piece in pieces:
                _add_gradients(piece, d_sums, gradients, tape)
            return gradients

        shares = map_threads(run, plan)
        return [sum((share[n] for share in shares[1:]), shares[0][n]) for n in argnums]

    return vjp


def _add_gradients(
    piece: _Piece, d_sums: tuple[NDArray, ...], gradients: list[NDArray], tape: NDArray
) -> None:
    assert piece.terms is not None
    trial, start, stop = piece.trial, piece.start, piece.stop
    K = len(piece.terms.offset)
    own = np.zeros((6, len(piece.terms.level)))
    for row, d_sum in zip(own, d_sums, strict=True):
        row[piece.first - start : stop - start] = d_sum[trial, piece.first : stop]
    d_series = [np.zeros(len(series)) for series in piece.terms[:3]]
    d_edge = np.zeros((3, K))
    d_terms = sweep.Terms(*d_series, *gradients[3:6])
    sweep.backward(piece.terms, piece.saved_edges, own, d_terms, d_edge, tape)

    for whole, part, past in zip(gradients[:3], d_series, (0, K, K), strict=True):
        span = whole[trial, start : stop + past]
        span += part[: len(span)]
    if piece.first == 0:
        gradients[6] += d_edge


defvjp_argnums(_sweep, _sweep_vjp)
