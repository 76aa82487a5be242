"""Spikes held in Python. Neo's and pynapple's objects are known by their attributes alone."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mesolib.data import clock
from mesolib.io import names
from mesolib.io.spikes.arrays import find_spikes
from mesolib.io.spikes.found import Found
from mesolib.io.table import label_text
from mesolib.io.variables import Variables


def from_object(source: Any, columns: Any) -> Found:
    """The spikes in an array, a table, a list or dict of trains, or a Neo or pynapple object."""
    if hasattr(source, "segments"):
        return _from_neo([list(segment.spiketrains) for segment in source.segments])
    if hasattr(source, "spiketrains"):
        return _from_neo([list(source.spiketrains)])
    if _is_spike_train(source) and isinstance(source, np.ndarray):
        return _from_neo([[source]])
    if hasattr(source, "time_support"):
        return _from_pynapple(source)
    if hasattr(source, "rescale") and isinstance(source, np.ndarray):
        return _from_trains([0], [source])
    if isinstance(source, pd.DataFrame):
        return find_spikes(Variables.of_frame(source), columns)
    if isinstance(source, pd.Series) and source.dtype != object:
        return find_spikes(Variables.of_frame(source.to_frame(source.name or "time")), columns)
    if isinstance(source, Mapping | pd.Series):
        keys = [key for key in source.keys() if isinstance(key, str)]  # noqa: SIM118
        if columns or names.with_role("time", keys):
            arrays = {key: _array(source[key]) for key in keys}
            if any(_has_own_unit(array) for array in map(source.get, keys)):
                raise ValueError("Give times that carry a unit as the tuple (times, units).")
            return find_spikes(Variables(arrays), columns)
        if len(source) and all(_is_spike_train(train) for _, train in source.items()):
            return _from_neo([[source[key] for key in source]], list(source))
        return _from_trains(*zip(*source.items(), strict=True)) if len(source) else _no_spikes()
    if isinstance(source, np.ndarray) and source.dtype != object:
        if np.ma.is_masked(source):
            raise ValueError("The array has masked values; fill them or cut them out.")
        return find_spikes(Variables.of_array(source), columns)
    if isinstance(source, bytes) or not hasattr(source, "__iter__") or hasattr(source, "read"):
        raise ValueError(
            f"Cannot read spikes from a {type(source).__name__}. Give a path, (times, units), a "
            "list or dict of times for each unit, a DataFrame, or a Neo or pynapple object."
        )
    return _from_sequence(list(source), isinstance(source, tuple), columns)


def _no_spikes() -> Found:
    raise ValueError("There are no units; give the spike times of at least one.")


def _array(values: Any) -> Any:
    if isinstance(values, list | tuple) and values and not np.isscalar(values[0]):
        return np.fromiter(values, object, len(values))
    return np.asarray(values)


def _from_sequence(items: list[Any], is_tuple: bool, columns: Any) -> Found:
    if not items:
        return _no_spikes()
    if all(map(_is_spike_train, items)):
        return _from_neo([items])
    if all(map(np.isscalar, items)):
        return find_spikes(Variables.of_array(np.array(items)))
    if is_tuple and len(items) == 2:
        if _has_own_unit(items[0]) and not _has_own_unit(items[1]):
            return Found.of_events(_seconds(items[0]), items[1], time_unit="s")
        if not _has_own_unit(items[0]):
            pair = Variables({"0": np.asarray(items[0]), "1": np.asarray(items[1])}, named=False)
            if pair.size("0") != pair.size("1"):
                raise ValueError(
                    f"The tuple has {pair.size('0'):,} and {pair.size('1'):,} values. Give (times, "
                    "units) with one of each for every spike, or a list of times for each unit."
                )
            return find_spikes(pair, columns)
    if len(items) > 2 and all(isinstance(item, list | tuple) and len(item) == 2 for item in items):
        raise ValueError(
            "A list of pairs could be (unit, time) pairs or units with two spikes each. Give "
            "np.array(pairs) for the first, and a dict by unit for the second."
        )
    return _from_trains(range(len(items)), items)


def _has_own_unit(train: Any) -> bool:
    timedelta = getattr(getattr(train, "dtype", None), "kind", "") == "m"
    return timedelta or hasattr(train, "rescale") or hasattr(train, "time_support")


def _seconds(train: Any) -> Any:
    return clock.as_seconds("times", train.t if hasattr(train, "time_support") else train)


def _from_trains(ids: Any, trains: Any) -> Found:
    stated = {_has_own_unit(train) for train in trains if len(np.shape(train)) == 0 or len(train)}
    if len(stated) > 1:
        raise ValueError("Some units' times carry a unit and some do not; give all in one way.")
    times = [train.t if hasattr(train, "time_support") else train for train in trains]
    found = Found.of_trains(ids, times, time_unit="s" if stated == {True} else None)
    if all(hasattr(train, "time_support") for train in trains):
        # A lone Ts is supported from its first spike to its last, which says nothing; one that
        # all share was set on purpose.
        first, *others = map(_support, trains)
        if all(np.array_equal(first, other) for other in others):
            found.observed = first
    return found


def _support(source: Any) -> Any:
    return np.column_stack([source.time_support.start, source.time_support.end])


def _is_spike_train(item: Any) -> bool:
    return hasattr(item, "t_stop") and hasattr(item, "waveforms")


def _from_neo(segments: list[list[Any]], ids: list[Any] | None = None) -> Found:
    """Trains are units, by position. Segments that share a clock time are laid end to end."""
    if not segments or not segments[0]:
        return _no_spikes()
    if len({len(trains) for trains in segments}) > 1:
        raise ValueError("The segments have different numbers of spike trains; read one of them.")
    spans = np.array(
        [[(_seconds(t.t_start), _seconds(t.t_stop)) for t in trains] for trains in segments]
    )
    starts, stops = spans[..., 0].min(axis=1), spans[..., 1].max(axis=1)
    shifts, notes = np.zeros(len(segments)), []
    if (starts[1:] < stops[:-1]).any():
        shifts = np.r_[0, np.cumsum(np.ceil(stops - starts) + 1)[:-1]] - starts
        notes.append(f"The {len(segments)} segments were laid end to end, as trials.")
    units = range(len(segments[0]))
    trains = [
        np.concatenate([_seconds(s[unit]) + by for s, by in zip(segments, shifts, strict=True)])
        for unit in units
    ]
    found = Found.of_trains(ids or units, trains, time_unit="s", notes=notes)
    spans += shifts[:, None, None]
    found.observed = {found.ids[unit]: spans[:, unit] for unit in units}
    if len(segments) > 1:
        found.trials = np.column_stack([spans[..., 0].max(axis=1), spans[..., 1].min(axis=1)])
    described = [{"name": train.name, **train.annotations} for train in segments[0]]
    for key in dict.fromkeys(key for entry in described for key in entry):
        found.add_column(key, partial(map, label_text, [entry.get(key) for entry in described]))
    return found


def _from_pynapple(source: Any) -> Found:
    if hasattr(source, "keys"):
        ids = list(source.keys())
        found = Found.of_trains(ids, [source[unit].t for unit in ids])
        for name in source.metadata_columns:
            found.add_column(name, partial(map, label_text, list(source.get_info(name))))
    else:  # a Ts, or the Tsd of unit ids that TsGroup.to_tsd gives
        found = Found.of_events(np.asarray(source.t), getattr(source, "d", None))
    found.time_unit = "s"
    found.observed = _support(source)
    return found
