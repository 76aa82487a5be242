"""The binomial law of a bin's count."""

import numpy as np
from autograd.extend import defvjp, primitive
from numpy.typing import NDArray
from scipy.special import gammaln

PROBABILITY_FLOOR = 1e-8


def spike_probability(expected: NDArray, N: int | NDArray) -> NDArray:
    """π = n̄ / N, kept away from 0 and 1 so that no count is impossible."""
    return np.clip(expected / N, PROBABILITY_FLOOR, 1 - PROBABILITY_FLOOR)


def count_impossible(counts: NDArray, pi: NDArray, N: int | NDArray) -> int:
    """In how many bins π is clipped although the count speaks against that."""
    never, always = pi <= PROBABILITY_FLOOR, pi >= 1 - PROBABILITY_FLOOR
    return int(np.count_nonzero((never & (counts > 0)) | (always & (counts < N))))


def log_odds_terms(pi: NDArray, counts: NDArray, N: int | NDArray) -> NDArray:
    """n log π + (N − n) log(1 − π): the part of each bin's log-likelihood that a model affects."""
    return counts * np.log(pi) + (N - counts) * np.log1p(-pi)


def log_choices(counts: NDArray, N: int) -> float:
    """Σ log C(N, n)."""
    occurrences = np.bincount(counts.astype(np.intp))
    n = np.arange(len(occurrences))
    return float(np.sum(occurrences * (gammaln(N + 1) - gammaln(n + 1) - gammaln(N - n + 1))))


def log_odds_sum(pi: NDArray, counts: NDArray, N: int) -> float:
    return float(np.sum(log_odds_terms(pi, counts, N)))


@primitive
def binomial_kernel(expected: NDArray, counts: NDArray, N: int, scored: NDArray) -> float:
    """Σ n log π + (N − n) log(1 − π) over the `scored` bins."""
    return log_odds_sum(spike_probability(expected[scored], N), counts[scored], N)


def _binomial_slope(expected: NDArray, counts: NDArray, N: int, scored: NDArray) -> NDArray:
    pi = spike_probability(expected, N)
    unclipped = pi == expected / N
    return (scored & unclipped) * (counts / N - pi) / (pi * (1 - pi))


defvjp(binomial_kernel, lambda _, *arguments: lambda g: g * _binomial_slope(*arguments))
