"""A stand-in for the posterior density, whose cost does not depend on the recording's length.

To second order in the log odds η of the bins, a population's log-likelihood is

    Σ (n − N π₀) (η − η₀)  −  Σ N π₀ (1 − π₀) (η − η₀)² / 2,

where 0 marks the mode. So the log density is written as level − |shift|² / 2, with `shift` the
scaled change of the log odds and `level` whatever is left. Both are nearly linear in the
straightened coordinates, and far easier to regress than the density itself.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from mesolib.dynamics.binomial import log_odds_terms
from mesolib.inference.problem import Point
from mesolib.inference.sampling.regression import Surface, regress
from mesolib.inference.sampling.target import PROBED_FIELDS, Target

# The bins are added into this many sums with random signs. That keeps |shift| to a few percent,
# and the level takes up the difference.
_SUMS = 1024
_COMPONENTS_AN_INPUT = 3
_SLIGHTEST_SHIFT = 1e-6
# A time constant far from the data's time scales no longer matters, and may have a long plateau
# there. Beyond about this many standard deviations the regression takes it by its logarithm.
_PLATEAU = 3.0
# Scouts look for such plateaus at these multiples of the furthest plausible lesson.
_SCOUTING = (2.0, 5.0)


class Lessons(NamedTuple):
    """What the exact density is at some straightened points y; −inf and zeros where it is nil."""

    y: NDArray
    log_density: NDArray
    shares: NDArray  # (point, population): each one's part of it, less that at the mode
    shifts: NDArray  # (point, population, sum)


def joined(parts: list[Lessons]) -> Lessons:
    return Lessons(*map(np.concatenate, zip(*parts, strict=True)))


class Teacher:
    """Evaluates the exact density, and keeps of each point a summary of fixed size."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self.target, problem = target, target.problem
        self._mode = problem.evaluate(target.straightening.unstraighten(target.centre)[0])
        self._log_odds, self._scales = [], []
        for a, size in enumerate(problem.data.sizes):
            pi = self._mode.probabilities[a]
            self._log_odds.append(logit(pi))
            self._scales.append(np.sqrt(size * pi * (1 - pi)) * rng.choice([-1, 1], len(pi)))
        self._sum_of_bin = np.arange(len(pi)) % _SUMS
        # A coordinate's prior counts to one population, as one more bin that is observed.
        self._owned = np.arange(len(self._scales))[:, None] == target.straightening.owners
        self._prior_scale = np.sqrt(problem.space.prior_precision(self._mode.x))
        self._at_mode = self._shares(target.centre, self._mode)

    def __call__(self, y: NDArray) -> Lessons:
        points, log_density = self.target.points(y)
        shares = np.zeros((len(y), len(self._owned)))
        shifts = np.zeros((*shares.shape, _SUMS + y.shape[1]))
        for i in np.flatnonzero(np.isfinite(log_density)):
            point = points[i]
            shares[i] = self._shares(y[i], point) - self._at_mode
            shifts[i, :, _SUMS:] = self._owned * self._prior_scale * (point.x - self._mode.x)
            for a, pi in point.probabilities.items():
                moved = self._scales[a] * (logit(pi) - self._log_odds[a])
                shifts[i, a, :_SUMS] = np.bincount(self._sum_of_bin, moved, _SUMS)
        return Lessons(y, log_density, shares, shifts)

    def inputs(self) -> list["Inputs"]:
        """For each population's share, the coordinates that it depends on."""
        target = self.target
        nudged = target.centre + 0.01 * np.diag(np.linalg.norm(target.axes, axis=1))
        reached = self._owned.copy()
        for i, lesson in enumerate(map(self, nudged[:, None])):
            reached[:, i] |= np.linalg.norm(lesson.shifts[0], axis=1) > _SLIGHTEST_SHIFT
            reached[:, i] |= lesson.log_density[0] == -math.inf
        return [Inputs(target, np.flatnonzero(row), self._prior_scale) for row in reached]

    def _shares(self, y: NDArray, point: Point) -> NDArray:
        space, data = self.target.problem.space, self.target.problem.data
        pairs = zip(space.priors, space.values(point.x), strict=True)
        prior = [p.log_density(value) for p, value in pairs] + point.x * space.positive
        shares = self._owned @ (prior + self.target.straightening.log_slopes(y))
        for a, pi in point.probabilities.items():
            shares[a] += log_odds_terms(pi, data.counts[a], data.sizes[a]).sum()
        return shares


def plausible(lessons: Lessons) -> NDArray:
    """Which lessons lie about as high as draws do, or would if the posterior were flat there."""
    return lessons.log_density > lessons.log_density.max() - 7 - 0.75 * lessons.y.shape[1]


def scouts(target: Target, lessons: Lessons) -> NDArray:
    """Points y further out, along each time constant alone, than any plausible lesson."""
    offsets, found = lessons.y[plausible(lessons)] - target.centre, []
    for i in np.flatnonzero(_time_constants(target)):
        alone = np.arange(len(target.centre)) == i
        for end in offsets[[offsets[:, i].argmin(), offsets[:, i].argmax()]]:
            found += [end * np.where(alone, factor, 1) for factor in _SCOUTING]
    return target.centre + np.reshape(found, (-1, len(target.centre)))


def _time_constants(target: Target) -> NDArray:
    return np.array([p.field.startswith("tau_") for p in target.problem.space.parameters])


class Inputs:
    """What one share is regressed on: its coordinates whitened, then its time constants again."""

    def __init__(self, target: Target, columns: NDArray, prior_scale: NDArray) -> None:
        parameters, slow = target.problem.space.parameters, _time_constants(target)
        # The log odds curve most along the probed fields, which come first so as to stay pure.
        order = sorted(
            columns, key=lambda i: (not slow[i], parameters[i].field not in PROBED_FIELDS)
        )
        self.count, self._centre, self._slow = len(order), target.centre, slow
        self._widths = _PLATEAU * np.linalg.norm(target.axes, axis=1)
        self._whitening = np.zeros((len(slow), self.count))
        self._whitening[order] = np.linalg.inv(np.linalg.qr(target.axes[order].T, mode="r"))
        self._in_priors = np.diag(prior_scale)[:, columns[slow[columns]]]

    def __call__(self, y: NDArray) -> NDArray:
        offsets = y - self._centre
        shrunk = np.where(self._slow, self._widths * np.arcsinh(offsets / self._widths), offsets)
        return np.hstack([shrunk @ self._whitening, offsets @ self._in_priors])

    def pull_back(self, y: NDArray, gradient: NDArray) -> NDArray:
        """A function's gradient in `y`, from its `gradient` in the inputs."""
        stretch = np.sqrt(1 + self._slow * ((y - self._centre) / self._widths) ** 2)
        whitened, again = gradient[:, : self.count], gradient[:, self.count :]
        return whitened @ self._whitening.T / stretch + again @ self._in_priors.T


class _Piece(NamedTuple):
    """One population's share of the log density."""

    inputs: Inputs
    surface: Surface  # the level, and then the shift's principal components
    lowest: NDArray
    highest: NDArray

    def __call__(self, y: NDArray) -> tuple[NDArray, NDArray]:
        u = self.inputs(y)
        outputs, bumps = self.surface(u)
        value = outputs[:, 0] - np.sum(outputs[:, 1:] ** 2, axis=1) / 2
        outputs[:, 0] = -1
        gradient = self.surface.pull_back(u, bumps, -outputs)
        # Beyond all that it has learnt from, the density is made to fall away.
        beyond = u - np.clip(u, self.lowest, self.highest)
        root = np.sqrt(1 + beyond**2)
        return value - np.sum(root - 1, axis=1), self.inputs.pull_back(y, gradient - beyond / root)


class Emulator:
    """What `lessons` teach of the log density. An `earlier` emulator shortens the search."""

    def __init__(
        self, lessons: Lessons, inputs: list[Inputs], earlier: "Emulator | None" = None
    ) -> None:
        y, _, shares, shifts = lessons
        known = np.isfinite(lessons.log_density)
        self.pieces: dict[int, _Piece] = {}
        for a, own in enumerate(inputs):
            if own.count:
                tuning = earlier.pieces[a].surface.tuning if earlier else None
                self.pieces[a] = _piece(own, y[known], shares[known, a], shifts[known, a], tuning)

    def __call__(self, y: NDArray) -> tuple[NDArray, NDArray]:
        """The log density over y (point, coordinate), up to a constant, and its gradient."""
        values, gradients = zip(*(piece(y) for piece in self.pieces.values()), strict=True)
        return np.sum(values, axis=0), np.sum(gradients, axis=0)


def _piece(
    inputs: Inputs, y: NDArray, shares: NDArray, shifts: NDArray, tuning: NDArray | None
) -> _Piece:
    u = inputs(y)
    # A point counts the less, the further it lies below where a draw would.
    depth = (shares.max() - shares) / (5 + inputs.count)
    doubt = 1 + depth**4
    weighted = shifts / np.sqrt(doubt)[:, None]
    axes = weighted[-_COMPONENTS_AN_INPUT * (1 + inputs.count) :].T
    for _ in range(3):  # subspace iteration
        axes = np.linalg.qr(weighted.T @ (weighted @ axes))[0]
    components = shifts @ axes
    level = shares + np.sum(components**2, axis=1) / 2
    surface = regress(u, np.column_stack([level, components]), doubt, tuning)
    near = u[depth <= max(2, np.median(depth))]
    return _Piece(inputs, surface, near.min(axis=0) - 1, near.max(axis=0) + 1)
