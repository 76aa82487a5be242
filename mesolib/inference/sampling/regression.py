"""Gaussian-process regression of many outputs on a few inputs, with the gradient."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

_FIRST_LENGTH, _LENGTHS = 10.0, (0.7, 300.0)
_FIRST_NOISE, _NOISES = 1e-6, (1e-10, 1.0)
# The length scales are tuned on this many points at most, in this many steps.
_TUNING_POINTS = 300
_TUNING_STEPS = 15


class Surface(NamedTuple):
    """u ↦ offset + u · slopes + Σ_i heights_i · exp(−|u / lengths − centres_i|² / 2)."""

    offset: NDArray
    slopes: NDArray
    heights: NDArray
    centres: NDArray
    tuning: NDArray  # the logarithms of the length scales, and last that of the noise's variance

    def __call__(self, u: NDArray) -> tuple[NDArray, NDArray]:
        """The outputs (point, output), and the bumps that `pull_back` needs."""
        bumps = _bumps(u / np.exp(self.tuning[:-1]), self.centres)
        return self.offset + u @ self.slopes + bumps @ self.heights, bumps

    def pull_back(self, u: NDArray, bumps: NDArray, gradient: NDArray) -> NDArray:
        """A function's gradient in `u`, from its `gradient` in the outputs."""
        lengths, pulls = np.exp(self.tuning[:-1]), gradient @ self.heights.T
        pulls *= bumps
        towards = pulls @ self.centres - pulls.sum(axis=1, keepdims=True) * u / lengths
        return gradient @ self.slopes.T + towards / lengths


def regress(u: NDArray, outputs: NDArray, doubt: NDArray, tuning: NDArray | None = None) -> Surface:
    """The surface through `outputs` (point, output) at `u` (point, input), which is of order 1.

    Each point's noise has a variance in proportion to its `doubt`. That and each input's length
    scale maximise the marginal likelihood, in a search from an earlier surface's `tuning`.
    """
    inputs = u.shape[1]
    some = np.linspace(0, len(u) - 1, min(len(u), _TUNING_POINTS)).astype(int)
    tuning = optimize.minimize(
        _misfit,
        np.log([_FIRST_LENGTH] * inputs + [_FIRST_NOISE]) if tuning is None else tuning,
        args=(u[some], outputs[some], doubt[some]),
        jac=True,
        method="L-BFGS-B",
        bounds=np.log([_LENGTHS] * inputs + [_NOISES]),
        options={"maxiter": _TUNING_STEPS},
    ).x
    centres, _, factor = _covariance(tuning, u, doubt)
    heights = linalg.cho_solve(factor, outputs)
    return Surface(heights.sum(axis=0), u.T @ heights, heights, centres, tuning)


def _bumps(points: NDArray, centres: NDArray) -> NDArray:
    exponent = points @ centres.T
    exponent -= np.sum(centres**2, axis=1) / 2
    exponent -= np.sum(points**2, axis=1, keepdims=True) / 2
    return np.exp(exponent, out=exponent)


def _covariance(tuning: NDArray, u: NDArray, doubt: NDArray) -> tuple[NDArray, NDArray, tuple]:
    """The points in length scales, their bumps, and the Cholesky factor of their covariance."""
    centres = u / np.exp(tuning[:-1])
    bumps = _bumps(centres, centres)
    covariance = bumps + 1 + u @ u.T
    covariance[np.diag_indices(len(u))] *= 1 + 1e-12  # against rounding
    covariance[np.diag_indices(len(u))] += np.exp(tuning[-1]) * doubt
    return centres, bumps, linalg.cho_factor(covariance, lower=True)


def _misfit(tuning: NDArray, u: NDArray, outputs: NDArray, doubt: NDArray) -> tuple[float, NDArray]:
    """−2 log marginal likelihood for each point and output, at the best amplitude; its gradient."""
    centres, bumps, factor = _covariance(tuning, u, doubt)
    inverse = linalg.cho_solve(factor, np.eye(len(u)))
    heights = inverse @ outputs
    power = np.sum(heights * outputs) + 1e-300
    slope = inverse / len(u) - heights @ heights.T / power  # in the covariance
    pulls = slope * bumps
    in_lengths = 2 * (pulls.sum(axis=0) @ centres**2 - np.sum(centres * (pulls @ centres), axis=0))
    in_noise = np.exp(tuning[-1]) * np.diag(slope) @ doubt
    value = np.log(power) + 2 * np.log(np.diag(factor[0])).mean()
    return float(value), np.append(in_lengths, in_noise)
