"""A control for each population's weight onto itself.

Counts do not say who fired. So a neuron's own bursts and pauses, where they are not the model's,
pass for an effect on its neighbours. Units that are moved apart in time keep their own firing
and cannot act on each other: any weight that they still give is of that kind.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesolib import metrics
from mesolib.analysis.planning import Plan
from mesolib.analysis.preparation import with_populations
from mesolib.analysis.refitting import is_stuck, portion, refit
from mesolib.data.recording import Recording
from mesolib.data.spikes import Spikes
from mesolib.dynamics.likelihood import stationary_rates
from mesolib.inference.fitting.result import Fit
from mesolib.inference.parameters import select
from mesolib.support.notes import noting

# Beside c and the weight. The time constants are held, since a weight's size goes with them.
_REFITTED = ("u_r", "J_theta", "drive")
_STEPS, _TOLERANCE = 8, 0.5
_LEAD_IN = 1.0


class Bias(NamedTuple):
    """The mV that single neurons' firing adds to w[target, source]; NaN where it is unknown."""

    value: NDArray
    variance: NDArray


def fitted_spans(spikes: Spikes, train: Recording, test_trials: NDArray | None) -> NDArray:
    """The (start, stop) of what was not held out, on the spikes' clock."""
    spans = spikes.observed if spikes.trials is None else spikes.trials
    if test_trials is None:
        return spans[:, :1] + [0, train.scored().sum() * train.dt]
    return np.delete(spans, test_trials, axis=0)


def moved_apart(spikes: Spikes, spans: NDArray, rng: np.random.Generator) -> Spikes:
    """The `spans` end to end in a circle, around which each unit is turned by its own amount."""
    edges, lengths = np.searchsorted(spikes.times, spans), np.diff(spans).ravel()
    kept = np.concatenate([np.arange(*pair) for pair in edges])
    moves = np.repeat(lengths.cumsum() - spans[:, 1], np.diff(edges).ravel())
    units, total = spikes._unit_indices[kept], lengths.sum()
    turns = rng.uniform(0, total, len(spikes.populations))
    return Spikes(
        (spikes.times[kept] + moves + turns[units]) % total,
        units,
        dict(enumerate(spikes.populations.values())),
        labels=spikes.labels,
        sizes=spikes.sizes,
        stop=total,
    )


def own_firing(
    fitted: Fit,
    spikes: Spikes | None,
    test_trials: NDArray | None,
    most: float,
    rng: np.random.Generator,
) -> Bias:
    """From a fit to at most `most` bins of the fitted part, with its units moved apart."""
    model = fitted.model
    bias = Bias(*np.full((2, *model.w.shape), np.nan))
    if spikes is None:
        return bias
    listed = np.array([[*spikes.populations.values()].count(label) for label in model.labels])
    # A lone id in a larger population stands for many neurons, which cannot be moved apart.
    apart = (listed > 1) | (model.observed_sizes == 1)
    free = select(model, fitted.free)
    weights = [p for p in free if p.field == "w" and p.at[0] == p.at[1] and apart[p.at[0]]]
    if not weights:
        return bias
    spans = fitted_spans(spikes, fitted.recording, test_trials)
    with noting([]):  # binning has warned already
        counts = moved_apart(spikes, spans, rng).bin(fitted.recording.dt)
    lead_in = min(_LEAD_IN, counts.duration / 4)
    data = portion(with_populations(counts, model.labels), most, lead_in / counts.duration)
    others = [*select(model, "c"), *(p for p in free if p.field in _REFITTED)]
    names = [p.name for p in (*weights, *others)]
    control = refit(_uncoupled(fitted, names, data), data, rng, _STEPS, tolerance=_TOLERANCE)
    if is_stuck(control, _STEPS):
        return bias

    longer = fitted.recording.scored().sum() / data.scored().sum()
    for p in weights:
        own, alone = (each.standard_errors["w"][p.at] ** 2 for each in (fitted, control))
        # The real fit has other evidence too, such as a stimulus, which dilutes the same pull.
        share = min(own * longer / alone, 1)
        bias.value[p.at], bias.variance[p.at] = share * control.model.w[p.at], share**2 * alone
    return bias


def _uncoupled(fitted: Fit, free: list[str], data: Recording) -> Plan:
    """The fitted neurons without synapses or stimulus, at about the rates of `data`."""
    model = fitted.model.replace(w=0, R=0, channels=None)
    if model.drive is not None:
        model = model.replace(drive=model.drive / 4)
    wanted = np.maximum(metrics.mean_rates(data), 0.01)
    for _ in range(4):
        short = wanted / np.maximum(stationary_rates(model, dt=data.dt), 1e-9)
        model = model.replace(c=model.c * short.clip(0.03, 30))
    return Plan(model, free, {name: fitted.priors[name] for name in free if name in fitted.priors})
