"""The windows of a track, and which bins of a recording each one is given."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mesolib.analysis.validation import changed
from mesolib.data.recording import Recording
from mesolib.models.model import Model
from mesolib.support import checks
from mesolib.support.notes import some

MOST_WINDOWS = 2000
# A silence is a gap in the recording if it lasts this long, and this many times the tenth longest.
_SHORTEST_GAP, _OUTLYING, _RANK = 0.5, 10, 10
# A population that has this many spikes in a typical window is not without any by chance.
_MISSED_SPIKES = 20
_SHORTEST_MEMORY, _LONGEST_ADAPTATION = 1.0, 20.0  # s


class Window(NamedTuple):
    """The bins from `first` to `end` of the timeline."""

    name: Hashable
    first: int
    end: int


class Stretch(NamedTuple):
    """Unbroken bins of one trial, counted on the timeline. Those before `first` are its lead-in."""

    recording: Recording
    trial: int
    zero: int  # where the trial's own bin 0 lies
    begin: int
    first: int
    end: int


class Cut(NamedTuple):
    """A window's data, and the ranges of the timeline that are scored in it."""

    recording: Recording
    ranges: list[tuple[int, int]]


class Timeline:
    """Recordings and their trials end to end, without the lead-ins between them."""

    def __init__(
        self,
        model: Model,
        recordings: Mapping[Hashable, Recording],
        window: float | None,
        step: float | None,
        burn_in: float | None,
        notes: list[str],
    ) -> None:
        opening = next(iter(recordings.values()))
        self.dt = dt = opening.dt
        self.memory = checks.bins_covering(memory(model, dt), dt)
        self._burn_in = None
        if burn_in is not None:
            for recording in recordings.values():
                recording.scored(burn_in)  # refuses one that leaves nothing
            self._burn_in = checks.bins_covering(burn_in, dt)
        trials: list[Stretch] = []
        whole: list[Window] = []
        origin = end = round(opening.lead_in[0] / dt)
        for name, recording in recordings.items():
            for trial, length in enumerate(recording.lengths.tolist()):
                zero = end - round(recording.lead_in[trial] / dt)
                trials.append(Stretch(recording, trial, zero, zero, end, end := zero + length))
            whole.append(Window(name, whole[-1].end if whole else origin, end))
        self.counts = np.concatenate(
            [np.zeros((origin, len(model.N)), int)]
            + [s.recording.counts[s.trial, s.first - s.zero : s.end - s.zero] for s in trials]
        )
        self._spikes_before = np.r_[0, self.counts.sum(axis=1).cumsum()]
        self.windows = whole if window is None else _sliding(origin, end, window, step, dt, notes)
        if window is not None and len(trials) > 1:
            notes.append(f"The {len(trials)} trials are laid end to end, and times count that way.")
        self._spikes = {w: self.counts[w.first : w.end].sum(axis=0) for w in self.windows}
        self._busy = np.median(list(self._spikes.values()), axis=0) >= _MISSED_SPIKES

        self._stretches: list[Stretch] = []
        gaps = self._gaps(origin, max(each.end - each.first for each in self.windows))
        for trial_stretch in trials:
            self._stretches += _without(trial_stretch, gaps)
        if gaps:
            spans = some(f"{first * dt:.6g} to {last * dt:.6g} s" for first, last in gaps)
            notes.append(f"Nothing fires from {spans}. That is taken for a gap, and left out.")

    def table(self) -> pd.DataFrame:
        """Each window's start and stop in seconds, and its spikes."""
        rows = [
            (round(w.first * self.dt, 9), round(w.end * self.dt, 9), spikes.sum())
            for w, spikes in self._spikes.items()
        ]
        names = pd.Index([w.name for w in self.windows], name="window", tupleize_cols=False)
        return pd.DataFrame(rows, names, ["start", "stop", "spikes"])

    def _gaps(self, origin: int, longest_window: int) -> list[tuple[int, int]]:
        """Silences that are unlike the recording's others, as when an amplifier drops out."""
        edges = np.r_[origin - 1, np.flatnonzero(self.counts.any(axis=1)), len(self.counts)]
        lengths = np.diff(edges) - 1
        usual = np.sort(lengths)[-min(_RANK, len(lengths))]
        least = min(max(_OUTLYING * usual, _SHORTEST_GAP / self.dt), longest_window)
        return [(edges[i] + 1, edges[i + 1]) for i in np.flatnonzero(lengths >= least)]

    def cut(self, window: Window, trusted_from: int | None = None) -> Cut | None:
        """A trial for each stretch in `window`, or None if it is silent or mostly gaps.

        No lead-in reaches back beyond `trusted_from`. Where there is too little of one, the first
        bins of the window serve instead.
        """
        pieces, ranges, covered = [], [], 0
        for stretch in self._stretches:
            first, end = max(window.first, stretch.first), min(window.end, stretch.end)
            if first >= end:
                continue
            covered += end - first
            burn_in = self._burn_in
            if burn_in is None:
                length = stretch.recording.lengths[stretch.trial]
                burn_in = min(self.memory, (window.end - window.first) // 2, length // 4)
            begin = max(stretch.begin, first - max(self.memory, burn_in))
            if trusted_from is not None and stretch.first < trusted_from:
                begin = max(begin, min(trusted_from, first))
            if (first := max(first, begin + burn_in)) < end:
                own = ((begin - stretch.zero) * self.dt, (end - stretch.zero) * self.dt)
                trial = stretch.recording
                trial = trial.select_trials(stretch.trial) if len(trial.counts) > 1 else trial
                pieces.append((trial.window(*own), (first - begin) * self.dt))
                ranges.append((first, end))
        spikes = sum(self._spikes_before[end] - self._spikes_before[first] for first, end in ranges)
        lacks_population = (self._busy & (self._spikes[window] == 0)).any()
        if not spikes or lacks_population or 2 * covered < window.end - window.first:
            return None
        if len(pieces) == 1:
            return Cut(changed(pieces[0][0], lead_in=pieces[0][1]), ranges)
        joined = changed(
            pieces[0][0],
            counts=[piece.counts[0] for piece, _ in pieces],
            current=[piece.stimulus() for piece, _ in pieces],
            lead_in=[lead_in for _, lead_in in pieces],
            events=None,
            covariates=None,
        )
        return Cut(joined, ranges)

    def correlations(self, ranges: Sequence[list[tuple[int, int]]]) -> NDArray:
        """Between estimates from these ranges. Information goes with spikes, so: those shared."""
        edges = np.unique([0, *(edge for each in ranges for pair in each for edge in pair)])
        member = np.zeros((len(ranges), len(edges) - 1))
        for row, each in zip(member, ranges, strict=True):
            for first, end in np.searchsorted(edges, each):
                row[first:end] = 1
        shared = member * np.diff(self._spikes_before[edges]) @ member.T
        return shared / np.sqrt(np.outer(np.diag(shared), np.diag(shared)))


def memory(model: Model, dt: float) -> float:
    """The seconds for which spikes and stimuli leave a trace in the model's state."""
    adaptation = 5 * np.where(model.J_theta > 0, model.tau_theta, 0).max()
    return max(
        _SHORTEST_MEMORY,
        min(adaptation, _LONGEST_ADAPTATION),
        model.history_bins(dt).max() * dt + (0 if model.latency is None else model.latency.max()),
        *(channel.latency + channel.span + _SHORTEST_MEMORY for channel in model.channels),
    )


def _sliding(
    origin: int, end: int, window: float, step: float | None, dt: float, notes: list[str]
) -> list[Window]:
    window = checks.positive("window", window)
    step = window if step is None else checks.positive("step", step)
    width, stride = (round(min(seconds / dt, 2 * end)) for seconds in (window, step))
    if width < 100 or stride < 1:
        raise ValueError(
            f"window is {window:g} s and step {step:g} s, with bins of {dt:g} s. Give both in "
            "seconds: a window of 100 bins or more, and a step of at least one."
        )
    firsts = range(origin, end - width + 1, stride)
    if not 2 <= len(firsts) <= MOST_WINDOWS:
        raise ValueError(
            f"window = {window:g} s and step = {step:g} s make {len(firsts):,} window(s) of "
            f"{(end - origin) * dt:g} s, and a track takes 2 to {MOST_WINDOWS:,}. Give, in "
            f"seconds, a {'shorter' if len(firsts) < 2 else 'longer'} window or step."
        )
    if (left := end - firsts[-1] - width) > width / 100:
        notes.append(f"The last {left * dt:.4g} s fill no window, and are not used.")
    return [Window(i, first, first + width) for i, first in enumerate(firsts)]


def _without(stretch: Stretch, gaps: list[tuple[int, int]]) -> Iterator[Stretch]:
    for first, end in gaps:
        if first < stretch.end and end > stretch.first:
            yield stretch._replace(end=max(first, stretch.first))
            stretch = stretch._replace(begin=end, first=end)
    yield stretch
