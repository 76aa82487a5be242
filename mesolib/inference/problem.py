"""The posterior density of the free parameters, its gradient and its Fisher information."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import autograd
import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from mesolib.data.recording import Recording
from mesolib.dynamics.initial import NoStationaryState
from mesolib.dynamics.likelihood import Observations, count_impossible
from mesolib.inference.space import ParameterSpace
from mesolib.models.model import Model
from mesolib.priors import Prior
from mesolib.support.parallel import map_threads

_DIFFERENCE_STEP = 1e-6


class Point(NamedTuple):
    """Coordinates, with the log posterior density there and π in each population's scored bins."""

    x: NDArray
    log_posterior: float
    log_likelihood: float
    probabilities: dict[int, NDArray]


class Block(NamedTuple):
    """How one population's log odds of firing depend on the coordinates `columns`."""

    columns: NDArray
    jacobian: NDArray  # (column, scored bin)
    log_odds: NDArray
    variance: NDArray  # N π (1 − π)


class Expansion(NamedTuple):
    """A quadratic model of the log posterior around a point."""

    gradient: NDArray
    information: NDArray  # the likelihood's Fisher information
    precision: NDArray  # that plus the prior's
    blocks: dict[int, Block]

    def gain_left(self) -> float:
        """The nats to the top of the quadratic."""
        return float(self.gradient @ invert(self.precision) @ self.gradient / 2)


def invert(precision: NDArray) -> NDArray:
    """The covariance for a precision matrix whose rows may differ vastly in scale."""
    norms = np.sqrt(np.diag(precision))
    curvatures, axes = np.linalg.eigh(precision / np.outer(norms, norms))
    return (axes / np.maximum(curvatures, 1e-15)) @ axes.T / np.outer(norms, norms)


class Problem:
    """What is fitted to what. The history K is fixed at the template's."""

    def __init__(
        self,
        model: Model,
        recording: Recording,
        *,
        free: str | Iterable[str] | None = None,
        priors: Mapping[str, Prior] | None = None,
        burn_in: float = 0.0,
        init: str = "observed",
    ) -> None:
        self.data = Observations(model, recording, burn_in=burn_in, init=init)
        self.stimulus_size = _stimulus_size(recording, self.data)
        template = model.replace(history=model.history_bins(recording.dt) * recording.dt)
        self.space = ParameterSpace(template, free, priors, self.stimulus_size)

    def evaluate(self, x: NDArray) -> Point:
        """The density at `x`; −inf outside the priors, or where the model has no start."""
        if self.space.contains(x):
            try:
                with np.errstate(all="ignore"):
                    probabilities = self.data.probabilities(self.space.model(x))
                    value = self.data.log_likelihood_of(probabilities)
            except NoStationaryState:
                value = math.nan
            if math.isfinite(value):
                return Point(x, value + self.space.log_prior(x), value, probabilities)
        return Point(x, -math.inf, -math.inf, {})

    def value_and_gradient(self, x: NDArray) -> tuple[float, NDArray]:
        """The log posterior density and its exact gradient; −inf and zeros as in `evaluate`."""
        if self.space.contains(x):
            differentiate = autograd.value_and_grad(
                lambda x: self.data.log_likelihood(self.space.model(x))
            )
            try:
                with np.errstate(all="ignore"):
                    value, gradient = differentiate(x)
            except NoStationaryState:
                value, gradient = math.nan, x
            if math.isfinite(value) and np.isfinite(gradient).all():
                return value + self.space.log_prior(x), gradient + self.space.prior_gradient(x)
        return -math.inf, np.zeros(len(x))

    def expand(self, point: Point) -> Expansion:
        """The gradient and Fisher information at `point`, from one difference for each coordinate.

        With J the Jacobian of the log odds, they are Jᵀ (n − N π) and Jᵀ diag(N π (1 − π)) J.
        """
        x, sizes = point.x, self.data.sizes
        log_odds = {a: logit(pi) for a, pi in point.probabilities.items()}

        def slopes(i: int) -> dict[int, NDArray]:
            nudge = _DIFFERENCE_STEP * self.space.scale * (np.arange(len(x)) == i)
            nudged = x + nudge if self.space.contains(x + nudge) else x - nudge
            moved = self.data.probabilities(self.space.model(nudged), self._reached_by(i))
            return {a: (logit(pi) - log_odds[a]) / (nudged - x)[i] for a, pi in moved.items()}

        each = map_threads(slopes, range(len(x)))
        gradient, information, blocks = self.space.prior_gradient(x), np.zeros((len(x),) * 2), {}
        for a, pi in point.probabilities.items():
            columns = np.flatnonzero([a in found for found in each])
            if columns.size:
                jacobian = np.array([each[i].pop(a) for i in columns])
                blocks[a] = Block(columns, jacobian, log_odds[a], sizes[a] * pi * (1 - pi))
                gradient[columns] += jacobian @ (self.data.counts[a] - sizes[a] * pi)
                information[np.ix_(columns, columns)] += jacobian * blocks[a].variance @ jacobian.T
        precision = information + np.diag(self.space.prior_precision(x))
        return Expansion(gradient, information, precision, blocks)

    def impossible_bins(self, point: Point) -> int:
        """How many scored counts the model at `point` holds to be impossible."""
        counts, sizes = self.data.counts, self.data.sizes
        return sum(
            count_impossible(counts[a], pi, sizes[a]) for a, pi in point.probabilities.items()
        )

    def _reached_by(self, i: int) -> list[int] | None:
        """The populations whose π depends on coordinate `i`; None for all."""
        parameter = self.space.parameters[i]
        return None if parameter.field == "tau_s" else [parameter.at[0]]


def _stimulus_size(recording: Recording, data: Observations) -> NDArray:
    """Each input series' standard deviation, or its size if it is constant."""
    trials = [
        inputs[:length]
        for batch in data.batches
        for inputs, length in zip(batch.inputs, recording.lengths[batch.trials], strict=True)
    ]

    def size(column: int) -> float:
        values = np.concatenate([inputs[:, column] for inputs in trials])
        spread, level = values.std(), np.abs(values).max()
        return spread if spread > 1e-9 * level else level

    return np.array(list(map(size, range(len(data.means.inputs)))))
