"""The posterior in straightened coordinates, whitened by its Gaussian approximation."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mesolib.inference.problem import Problem, invert
from mesolib.inference.straightening import Straightening

_MOST_STEPS = 20
_TOLERANCE = 0.01  # nats


@dataclass(frozen=True)
class Target:
    """The posterior as a density over z, where y = centre + axes · z. It is near normal(0, 1)."""

    problem: Problem
    straightening: Straightening
    centre: NDArray
    axes: NDArray

    def coordinates(self, z: NDArray) -> NDArray:
        """The fit's coordinates x, for z along the last axis; NaN where there are none."""
        return self.straightening.bend(self.centre + z @ self.axes.T)[0]

    def log_density(self, z: NDArray) -> float:
        """Up to a constant; −inf outside the support."""
        return _log_density(self.problem, self.straightening, self.centre + self.axes @ z)

    def value_and_gradient(self, z: NDArray) -> tuple[float, NDArray]:
        y = self.centre + self.axes @ z
        x, log_volume, jacobian, volume_gradient = self.straightening.linearise(y)
        value, gradient = self.problem.value_and_gradient(x)
        with np.errstate(all="ignore"):
            value, gradient = (
                value + log_volume,
                (gradient @ jacobian + volume_gradient) @ self.axes,
            )
        if math.isfinite(value) and np.isfinite(gradient).all():
            return value, gradient
        return -math.inf, np.zeros(len(z))

    def rescaled(self, factor: NDArray) -> "Target":
        """The same posterior over z', where z = factor · z'."""
        return replace(self, axes=self.axes @ factor)


def whitened_posterior(problem: Problem, x: NDArray) -> Target:
    """Centred on the mode in y, and scaled by the Fisher information there.

    `x` is the fit's mode. The Jacobian moves it a little, or far if it lies against a bound.
    """
    point = problem.evaluate(x)
    if not math.isfinite(point.log_posterior):
        raise ValueError(
            "The fit's model has no finite posterior density on its own recording and priors. "
            "Give a Fit as mesolib.fit returned it."
        )
    straightening = Straightening(problem, x, problem.expand(point))
    y = straightening.start
    for _ in range(_MOST_STEPS):
        x, log_volume, jacobian, volume_gradient = straightening.linearise(y)
        point = problem.evaluate(x)
        expansion = problem.expand(point)
        gradient = expansion.gradient @ jacobian + volume_gradient
        # At the mode, the logarithm or logit of a bounded parameter adds a curvature of about 1.
        precision = jacobian.T @ expansion.precision @ jacobian + np.diag(straightening.bounded)
        covariance = invert(precision)
        step = covariance @ gradient
        if gradient @ step / 2 < _TOLERANCE:
            break
        height = point.log_posterior + log_volume
        candidates = (y + step / 2**halvings for halvings in range(8))
        higher = next(
            (c for c in candidates if _log_density(problem, straightening, c) > height), None
        )
        if higher is None:
            break
        y = higher
    return Target(problem, straightening, y, _square_root(covariance))


def _log_density(problem: Problem, straightening: Straightening, y: NDArray) -> float:
    x, log_volume = straightening.bend(y)
    value = problem.evaluate(x).log_posterior + float(log_volume)
    return value if math.isfinite(value) else -math.inf


def _square_root(covariance: NDArray) -> NDArray:
    sd = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(sd, sd))
    return sd[:, None] * (axes * np.sqrt(np.maximum(variances, 1e-15))) @ axes.T


def normal_draws(target: Target, count: int, rng: np.random.Generator) -> NDArray:
    """(draw, z) from the Gaussian approximation, cut to where the priors allow a model."""
    kept: list[NDArray] = []
    for _ in range(1000):
        z = rng.standard_normal((count, len(target.centre)))
        kept.extend(z[list(map(target.problem.space.contains, target.coordinates(z)))])
        if len(kept) >= count:
            return np.array(kept[:count])
    raise ValueError(
        "The Gaussian approximation lies almost wholly outside the priors. Give tighter priors, "
        "or free fewer parameters."
    )
