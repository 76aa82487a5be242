"""Warnings about spikes that no neurons would have fired."""

import numpy as np

from mesolib.data.spikes import Spikes
from mesolib.io.names import PER_SECOND, SAMPLES
from mesolib.io.timebase import Timebase
from mesolib.support.notes import some

HIGHEST_RATE = 300.0
LOWEST_RATE = 0.02
_USUAL_RATE = 5.0


def doubts(spikes: Spikes, base: Timebase) -> list[str]:
    """What looks wrong with `spikes`, whose times were read in the unit `base`."""
    found = [_absurd_rate(spikes, base) or _long_silence(spikes)]
    if silent := [label for label, r in zip(spikes.labels, spikes.rates, strict=True) if r == 0]:
        found.append(f"No spikes in the population(s) {some(map(repr, silent))}.")
    return [doubt for doubt in found if doubt]


def _absurd_rate(spikes: Spikes, base: Timebase) -> str:
    if len(spikes) < 10:
        return ""
    rate = len(spikes) / (spikes.sizes.sum() * np.diff(spikes.observed).sum())
    if rate <= HIGHEST_RATE and (_long_silence(spikes) or not _is_too_slow(spikes, rate)):
        return ""
    rates = {unit: rate * PER_SECOND[unit] / base.per_second for unit in ("s", "ms", "us")}
    likely = min(rates, key=lambda unit: abs(np.log(rates[unit] / _USUAL_RATE)))
    advice = "Check time_unit, or give sample_rate if the times are sample numbers."
    if base.unit == SAMPLES:
        advice = f"Is sample_rate = {base.per_second:g} right, and in Hz rather than kHz?"
    elif likely != base.unit:
        advice = (
            f"Are the times in {likely} rather than {base.unit}? time_unit={likely!r} would give "
            f"{rates[likely]:.3g} Hz. If they are sample numbers, give sample_rate."
        )
    if rate > HIGHEST_RATE:
        advice += " If a unit pools many neurons, give sizes."
    return f"The mean rate is {rate:.3g} Hz for each neuron, which is implausible. {advice}"


def _is_too_slow(spikes: Spikes, rate: float) -> bool:
    if not LOWEST_RATE <= rate < 0.5:
        return rate < LOWEST_RATE
    # Sparse neurons still fire twice within a second now and then; slowed-down ones never do.
    times, units = spikes.times[:100_000], spikes._unit_indices[:100_000]
    order = np.argsort(units, kind="stable")
    intervals = np.diff(times[order])[np.diff(units[order]) == 0]
    return len(intervals) * rate > 10 and intervals.min() > 0.9


def _long_silence(spikes: Spikes) -> str:
    if len(spikes) < 100 or len(spikes.observed) > 1:
        return ""
    edges = np.r_[spikes.start, spikes.times]
    longest = int(np.diff(edges).argmax())
    start, stop = edges[longest : longest + 2]
    if stop - start < max(10, 0.2 * spikes.duration):
        return ""
    return (
        f"No unit fires from {start:.9g} to {stop:.9g} s, which counts as silence. If nothing was "
        "recorded then, or a time stamp is corrupt, give the observed intervals as window."
    )
