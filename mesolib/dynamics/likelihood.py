"""How probable a recording is under a mesoscopic model."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval, isbox
from numpy.typing import NDArray
from scipy.special import gammaln

from mesolib.data.recording import Recording, require_recording
from mesolib.dynamics.initial import INITIAL_STATES, Means, initial_states, stationary_counts
from mesolib.dynamics.population import populations
from mesolib.dynamics.series import Traced
from mesolib.dynamics.stimulus import input_series
from mesolib.dynamics.update import advance
from mesolib.models.model import OVERFLOW_MESSAGE, Model, require_model
from mesolib.support import checks

PROBABILITY_FLOOR = 1e-8
# Trials are swept together while padding adds no more than this to the work.
_MOST_PADDING = 1.25


def expected_counts(model: Model, recording: Recording, *, init: str = "silent") -> NDArray:
    """n̄, each bin's expected count given the counts before it, in the shape of `recording.counts`.

    `init` is the state at bin 0: "silent" (no neuron has fired), "stationary" (the model's own
    steady state without input) or "observed" (the steady state for the recording's means).
    The padding after a shorter trial gets zeros.
    """
    data = Observations(model, recording, init=init)
    expected: NDArray = np.zeros(recording.counts.shape)
    for a, each_batch in data.expected(model).items():
        for batch, values in zip(data.batches, each_batch, strict=True):
            expected[batch.trials, : values.shape[1], a] = getval(values)
    expected[np.arange(expected.shape[1]) >= recording.lengths[:, None]] = 0
    return _require_finite(expected)


def log_likelihood(
    model: Model, recording: Recording, *, burn_in: float = 0.0, init: str = "silent"
) -> Traced:
    """Σ log Binomial(n | N, n̄ / N) in nats, over the bins after `burn_in` seconds of each trial.

    `autograd.grad` differentiates it with respect to any continuous field of `model`:

        autograd.grad(lambda w: log_likelihood(model.replace(w=w), recording))(model.w)

    The default history is a whole number of bins that follows τ_m, Δ_u and the adaptation, so
    the value has small jumps in those. Set `model.history` to scan or difference them smoothly.
    """
    value = Observations(model, recording, burn_in=burn_in, init=init).log_likelihood(model)
    _require_finite(getval(value))
    return value if isbox(value) else float(value)


def stationary_rates(model: Model, *, dt: float = 1e-3) -> Traced:
    """Each population's self-consistent rate without input, in Hz: that of init="stationary"."""
    return stationary_counts(populations(model, dt)) / (model.N * dt)


def _require_finite(values: NDArray) -> NDArray:
    if not np.isfinite(values).all():
        raise ValueError(OVERFLOW_MESSAGE)
    return values


class Batch(NamedTuple):
    """Trials of similar length."""

    trials: NDArray
    counts: NDArray  # (population, trial, time)
    inputs: NDArray  # (trial, time, input)
    scored: NDArray  # (trial, time)


class Observations:
    """A recording, checked against a model and laid out once for many evaluations."""

    def __init__(
        self, model: Model, recording: Recording, *, burn_in: float = 0.0, init: str = "silent"
    ) -> None:
        _check_match(require_model(model), require_recording(recording))
        self.dt, self.sizes = recording.dt, model.observed_sizes
        self.init = checks.one_of("init", init, INITIAL_STATES)
        scored = recording.scored(burn_in)
        series, groups = input_series(model, recording), _similar_trials(recording.lengths)
        self.batches = [_batch(recording, series, trials, scored) for trials in groups]
        bins = recording.lengths.sum()
        self.means = Means(
            counts=sum(batch.counts.sum(axis=(1, 2)) for batch in self.batches)
            / bins
            * (model.N / self.sizes),
            inputs=sum(batch.inputs.sum(axis=(0, 1)) for batch in self.batches) / bins,
        )
        self.counts = [
            self.in_scored_bins([batch.counts[a] for batch in self.batches])
            for a in range(len(model.N))
        ]
        self._log_choices = sum(map(log_choices, self.counts, self.sizes))

    def in_scored_bins(self, each_batch: list[NDArray]) -> NDArray:
        """The scored values of one (trial, time) array for each batch, end to end."""
        pairs = zip(each_batch, self.batches, strict=True)
        return np.concatenate([values[batch.scored] for values, batch in pairs])

    def expected(self, model: Model, which: Iterable[int] | None = None) -> dict[int, list[Traced]]:
        """n̄ in each batch, for the populations `which`, or all; for "stationary", always all."""
        pops = populations(model, self.dt, None if self.init == "stationary" else which)
        states = initial_states(pops, self.init, self.means)
        return {
            pop.a: [advance(pop, state, b.counts, b.inputs)[0] for b in self.batches]
            for pop, state in zip(pops, states, strict=True)
        }

    def probabilities(self, model: Model, which: Iterable[int] | None = None) -> dict[int, NDArray]:
        """π in the scored bins, in the order of `counts`."""
        return {
            a: spike_probability(self.in_scored_bins(each_batch), self.sizes[a])
            for a, each_batch in self.expected(model, which).items()
        }

    def log_likelihood(self, model: Model) -> Traced:
        return self._log_choices + sum(
            binomial_kernel(expected, batch.counts[a], self.sizes[a], batch.scored)
            for a, each_batch in self.expected(model).items()
            for expected, batch in zip(each_batch, self.batches, strict=True)
        )

    def log_likelihood_of(self, probabilities: dict[int, NDArray]) -> float:
        """The log-likelihood, from the `probabilities` of all populations."""
        return self._log_choices + sum(
            _log_odds_sum(pi, self.counts[a], self.sizes[a]) for a, pi in probabilities.items()
        )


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


def _log_odds_sum(pi: NDArray, counts: NDArray, N: int) -> float:
    return float(np.sum(log_odds_terms(pi, counts, N)))


@primitive
def binomial_kernel(expected: NDArray, counts: NDArray, N: int, scored: NDArray) -> float:
    """Σ n log π + (N − n) log(1 − π) over the `scored` bins."""
    return _log_odds_sum(spike_probability(expected[scored], N), counts[scored], N)


def _binomial_slope(expected: NDArray, counts: NDArray, N: int, scored: NDArray) -> NDArray:
    pi = spike_probability(expected, N)
    unclipped = pi == expected / N
    return (scored & unclipped) * (counts / N - pi) / (pi * (1 - pi))


defvjp(binomial_kernel, lambda _, *arguments: lambda g: g * _binomial_slope(*arguments))


def _check_match(model: Model, recording: Recording) -> None:
    names = recording.labels
    if names and names != model.labels and set(names) == set(model.labels):
        raise ValueError(
            f"The recording's populations are {names} and the model's {model.labels}. "
            "Put them in the same order."
        )
    recording.check_sizes(model.observed_sizes, model.labels)


def _similar_trials(lengths: NDArray) -> list[NDArray]:
    groups: list[list[int]] = []
    for trial in np.argsort(-lengths, kind="stable"):
        if not groups or lengths[groups[-1][0]] > _MOST_PADDING * lengths[trial]:
            groups.append([])
        groups[-1].append(trial)
    return [np.array(group) for group in groups]


def _batch(recording: Recording, series: NDArray, trials: NDArray, scored: NDArray) -> Batch:
    lengths = recording.lengths[trials]
    bins = lengths.max()
    counts = np.array(recording.counts[trials, :bins].transpose(2, 0, 1), dtype=float, order="C")
    inputs = np.ascontiguousarray(series[trials, :bins], dtype=float)
    inputs[np.arange(bins) >= lengths[:, None]] = 0
    return Batch(trials, counts, inputs, scored[trials, :bins])
