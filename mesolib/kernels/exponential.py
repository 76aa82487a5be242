"""The model's two exponentials, on Lanes. Numba's own `exp` takes one value at a time."""

import math

from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray
from scipy.special import exprel

from mesolib.kernels import lanes
from mesolib.kernels.jit import inlined, kernel
from mesolib.kernels.lanes import WIDTH, Lanes

# A hazard is held within exp(±LOG_LIMIT). Beyond that, firing is impossible or certain to far
# more digits than a double has, and within it no square of a hazard overflows.
LOG_LIMIT = 200.0

_LN2 = math.log(2)
# Adding this rounds to a whole number, and leaves that number's biased exponent in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
_SMALL = 1 / 16


def _exprel_polynomial(low: float, high: float, degree: int, sign: int) -> tuple[float, ...]:
    """A near-minimax polynomial for (exp(x) − 1) / x at x = sign · argument."""
    series = Chebyshev.interpolate(lambda x: exprel(sign * x) - 1, degree, (low, high))
    return tuple((series.convert(kind=Polynomial) + 1).coef[::-1].tolist())


_NEAR_ZERO = _exprel_polynomial(-_LN2 / 2, _LN2 / 2, 9, 1)
_SMALL_NEGATIVE = _exprel_polynomial(0, _SMALL, 6, -1)


@inlined
def _split(x: Lanes) -> tuple[Lanes, Lanes]:
    """2^k and exp(r) − 1, where x = k log 2 + r."""
    rounded = x * (1 / _LN2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN2
    return lanes.low_bits_as_exponent(rounded), r * lanes.polynomial(r, _NEAR_ZERO)


@inlined
def exp(x: Lanes) -> Lanes:
    """exp(x), for x held within ±LOG_LIMIT."""
    x = lanes.where_below(x, LOG_LIMIT, x, LOG_LIMIT)
    power, excess = _split(lanes.where_below(-LOG_LIMIT, x, x, -LOG_LIMIT))
    return power + power * excess


@inlined
def firing_probability(y: Lanes) -> Lanes:
    """1 − exp(−y) for y ≥ 0, without losing digits where y is small."""
    if lanes.all_below(y, _SMALL):
        return y * lanes.polynomial(y, _SMALL_NEGATIVE)
    power, excess = _split(0.0 - lanes.where_below(y, LOG_LIMIT, y, LOG_LIMIT))
    return (1.0 - power) - power * excess


@kernel
def bare_exponentials(
    log_hazard: NDArray, hazard: NDArray, probability: NDArray, repeats: int
) -> None:
    """Both exponentials and nothing else: the least that a cell of the sweep can cost."""
    for _ in range(repeats):
        for start in range(0, len(log_hazard) - WIDTH + 1, WIDTH):
            value = exp(lanes.load(log_hazard, start))
            lanes.store(hazard, start, value)
            lanes.store(probability, start, firing_probability(value))
