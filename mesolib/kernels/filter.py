"""The Gaussian filter: what the cohorts do not know, as a mean and a covariance.

Its n entries are the lasting deviations, then one for each hidden pool, then one for each observed
pool. The last two kinds are how far that pool's log hazard lies above its cohorts' in this bin.
Between bins, a hidden pool's entry is its surplus of spikes instead. `dynamics.deviations` sets
up the linear dynamics, and has the reasons.
"""

from mesolib.kernels.exponential import exp
from mesolib.kernels.jit import inlined
from mesolib.kernels.lanes import Lanes, sqrt
from mesolib.kernels.rows import Integers, Rows, after


@inlined
def predict(
    mean: Rows,
    covariance: Rows,
    n: int,
    sources: int,
    row_start: Integers,
    columns: Integers,
    transition: Rows,
    noise: Rows,
    scratch: Rows,
) -> None:
    """s ← F s and P ← F P Fᵀ + diag(noise). F is sparse, and reads the first `sources` entries."""
    zero, new_mean = 0.0 * noise[0], after(scratch, n * n)
    for i in range(n):
        total = zero
        for k in range(row_start[i], row_start[i + 1]):
            total += transition[k] * mean[columns[k]]
        new_mean[i] = total
        for j in range(sources):
            total = zero
            for k in range(row_start[i], row_start[i + 1]):
                total += transition[k] * covariance[columns[k] * n + j]
            scratch[i * n + j] = total
    for j in range(n):
        mean[j] = new_mean[j]
        for i in range(j, n):
            total = zero
            for k in range(row_start[j], row_start[j + 1]):
                total += transition[k] * scratch[i * n + columns[k]]
            covariance[i * n + j] = covariance[j * n + i] = total
        covariance[j * n + j] += noise[j]


@inlined
def combine(mean: Rows, covariance: Rows, n: int, i: int, gain: Lanes, other: int) -> None:
    """s[i] ← gain · s[i] + s[other]"""
    mean[i] = gain * mean[i] + mean[other]
    for j in range(n):
        covariance[i * n + j] = gain * covariance[i * n + j] + covariance[other * n + j]
    for j in range(n):
        covariance[j * n + i] = gain * covariance[j * n + i] + covariance[j * n + other]


@inlined
def hazard_factor(mean: Lanes, variance: Lanes) -> Lanes:
    """The mean of exp(s). A wide Gaussian has too heavy a tail for a rate, so it saturates."""
    return exp(mean + variance / (2.0 + 0.5 * variance))


@inlined
def correct(
    mean: Rows, covariance: Rows, n: int, i: int, count: float, expected: Lanes, column: Rows
) -> tuple[Lanes, Lanes]:
    """Take in a count whose log mean is s[i] plus a constant.

    `column` receives P[:, i] as it was. The results are the multiples of it that s gains, and of
    its square that P loses.
    """
    variance = covariance[i * n + i]
    damping = 1.0 / (1.0 + expected * variance)
    step, precision = (count - expected) * damping, expected * damping
    # A burst is far outside the range in which a rate is linear in s.
    step = step / sqrt(1.0 + 0.25 * (step * variance) * (step * variance))
    for j in range(n):
        column[j] = covariance[i * n + j]
    for j in range(n):
        mean[j] += step * column[j]
        loss = precision * column[j]
        for k in range(j + 1):
            covariance[j * n + k] = covariance[k * n + j] = covariance[j * n + k] - loss * column[k]
    return step, precision


@inlined
def become_surplus(
    mean: Rows, covariance: Rows, n: int, i: int, count: Lanes, shot_noise: Lanes
) -> None:
    """Turn s[i] from a pool's log hazard into its spikes beyond the `count` that it is given."""
    mean[i] = 0.0
    for j in range(n):
        covariance[i * n + j] *= count
    for j in range(n):
        covariance[j * n + i] *= count
    covariance[i * n + i] += shot_noise
