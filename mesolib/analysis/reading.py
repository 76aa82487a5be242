"""From the settings of `mesolib fit` to the spikes or counts that they describe."""

from typing import Any

from mesolib.analysis import preparation
from mesolib.data.recording import Recording
from mesolib.data.spikes import Spikes
from mesolib.io import load, read_counts, read_spikes
from mesolib.models.model import Model


def read_data(
    path: str,
    notes: list[str],
    *,
    current: Any,
    template: Model | None,
    counts: bool,
    dt: float | None,
    sizes: Any,
    window: Any,
    groups: Any,
    units: Any,
    events_path: Any,
    covariates_path: Any,
    **layout: Any,
) -> Spikes | Recording:
    """The spikes or ready-made counts at `path`. `layout` has further arguments of the reader."""
    roles = {role: layout.pop(role, None) for role in ("time", "unit", "trial", "population")}
    if preparation.is_saved_recording(path):
        recording = load(path)
        assert isinstance(recording, Recording)
    elif counts:
        recording, current = read_counts(path, dt=dt, current=current, **layout), None
    else:
        chosen = {"groups": groups, "units": units, "window": window, "sizes": sizes}
        chosen |= {"events": events_path, "covariates": covariates_path}
        spikes = read_spikes(path, current=current, **chosen, **roles, **layout)
        notes += spikes.notes
        return spikes
    tables = {"events_path": events_path, "covariates_path": covariates_path}
    preparation.refuse_for_counts(groups=groups, units=units, **roles, **tables)
    return preparation.counts_as_asked(recording, template, sizes, current, window)


def cut_into_trials(
    data: Spikes | Recording,
    events: Any,
    around: Any,
    notes: list[str],
    *,
    trial_current: Any,
    use_trials: bool,
    spike_time: tuple[str | None, float | None],
) -> Spikes | Recording:
    """`data` with the trials that `events` and `around` mark, or else with its own.

    `trial_current` is a stimulus that starts anew at each event.
    """
    if isinstance(data, Recording):
        preparation.refuse_for_counts(events=events)
        return data
    cut_here = events is not None or around is not None
    trials = preparation.trial_times(data, events, around, spike_time, notes)
    if isinstance(data.current, tuple):
        if cut_here:
            raise ValueError("The file's trials have their own clocks; give window, not events.")
        return data
    if trial_current is not None:
        return preparation.with_trial_currents(data, trials, trial_current, around)
    return data.with_trials(trials if cut_here or use_trials else None)


def only_populations(data: Spikes | Recording, labels: Any) -> Spikes | Recording:
    """`data` with these populations, in this order; with all, for None."""
    if labels is None:
        return data
    if isinstance(data, Spikes):
        return data.select(populations=labels)
    return preparation.with_populations(data, labels)
