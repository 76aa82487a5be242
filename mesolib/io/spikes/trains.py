"""Trains with names: a column or a cell for each, or all in one vector with their lengths."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mesolib.io import names
from mesolib.io.spikes.found import Roles, call
from mesolib.io.spikes.matrices import is_signal, is_train, of_trains, unpadded
from mesolib.io.spikes.roles import Events
from mesolib.io.variables import Variables, cells, is_numbers
from mesolib.support.notes import some, warn

_MARK = re.compile(r"(?i)event|stim|trig|strobe|allfile")  # as NeuroExplorer lists them


def from_vector(data: Variables, time: str, chosen: list[str]) -> Events:
    """A time for each spike, with vectors of its length, or with one that divides it in trains."""
    times = data.numbers(time, blanks=True)
    beside = [n for n in chosen if n != time and data.is_vector(n) and not is_nested(data, n)]
    columns = [name for name in beside if data.size(name) == len(times)]
    dividers = [] if names.with_role("unit", columns) else [n for n in beside if n not in columns]
    for name in dividers:
        if (lengths := _lengths(data.numbers_if_any(name), name, times)) is None:
            continue
        position = "trial" if names.hint(name) == "trial" else name
        values = {n: data.values[n] for n in dividers if data.size(n) == len(lengths)}
        values = {"unit" if re.fullmatch("(.*/)?names?", n) else n: v for n, v in values.items()}
        values.pop(name, None)
        events = of_trains(np.split(times, np.cumsum(lengths)[:-1]), values, position)
        events.add_by_spike({n: data.values[n] for n in columns})
        events.notes.append(f"{name!r} divides {time!r} into {len(lengths)} trains.")
        events.sources, events.facts = [time], {"used": [name, "name", "names"]}
        return events
    return Events(times, data, columns, sources=[time])


def _lengths(numbers: NDArray | None, name: str, times: NDArray) -> NDArray | None:
    """The trains' lengths, if `numbers` are those, or where the trains end or start."""
    n = len(times)
    if numbers is None or not (1 < len(numbers) < n and np.isin(numbers, range(n + 1)).all()):
        return None
    numbers, falls = numbers.astype(np.int64), np.flatnonzero(times[1:] < times[:-1]) + 1
    named = re.search(r"(?i)index|idx|ptr|count|offset|length", name)
    if not (len(falls) or (named and n in (numbers[-1], numbers.sum()))):
        return None
    ends = numbers if re.search("ptr|offset", name) else np.r_[0, numbers]
    for edges in (np.r_[0, np.cumsum(numbers)], ends, np.r_[numbers, n], np.r_[numbers - 1, n]):
        whole = edges[0] == 0 and edges[-1] == n and (np.diff(edges) >= 0).all()
        if whole and np.isin(falls, edges).all():
            return np.diff(edges)
    return None


def stems(listed: list[str]) -> set[str]:
    """The names without their numbers: "trial" of "trial 1" and "trial 2"."""
    return {names.split_unit(names.leaf(name))[0].rstrip("0123456789 _-") for name in listed}


def from_columns(
    data: Variables, times: list[str], chosen: list[str], said: Roles
) -> Events | None:
    """A column for each train; or, beside a column of units, for each of a unit's spikes."""
    listed, notes, facts = set(times), [], {}
    rows = [n for n in chosen if n not in listed and data.size(n) == data.size(times[0])]
    if rows and (said.unit not in (None, ("column",)) or names.with_role("unit", rows)):
        matrix = np.column_stack([data.numbers(name, blanks=True) for name in times])
        events = of_trains(
            [r[~np.isnan(r)] for r in matrix], {n: data.labels(n) for n in rows}, "row"
        )
        events.sources = times
        return events
    if not said.time:
        marks = [n for n in times if names.meaning(n).role in ("start", "stop") or _MARK.match(n)]
        if 0 < len(marks) < len(times):
            listed -= set(marks)
            notes.append(
                warn(f"Took {some(marks)} for events. List all units' columns in time if not.")
            )
            ends = names.with_role("start", marks) + names.with_role("stop", marks)
            edges = [unpadded(data.numbers(name, blanks=True)) for name in ends]
            if list(map(len, edges)) == [1, 1] and edges[0] < edges[1]:
                facts["observed"] = np.column_stack(edges)
        short = [n for n in chosen if not data.table and data.is_numeric(n) and data.size(n) <= 1]
        if single := [name for name in short if np.shape(data.values[name]) in ((), (1, 1))]:
            notes.append(warn(f"Passed over the single numbers {some(single)}."))
        if data.table and (others := [name for name in rows if not data.is_numeric(name)]):
            notes.append(
                warn(f"Passed over {some(others)}, without numbers. List silent units in time.")
            )
        listed = (listed | set(short)) - set(single)
        times = [name for name in chosen if name in listed]
        notes.append(f"Took each of {some(times)} for a train of spikes.")
    vectors = [data.numbers(name, blanks=True) for name in times]
    trains = [vector[~np.isnan(vector)] if said.time else unpadded(vector) for vector in vectors]
    if not said.time and (not trains or not all(map(is_train, trains)) or is_signal(vectors)):
        return None
    if [names.hint(stem) for stem in stems(times)] == ["trial"] and said.unit is None:
        notes.append(
            warn("By their names these are one unit's trials. If not, give unit='column'.")
        )
        events = of_trains(trains, {}, "trial", notes)
    else:
        labels = cells([names.split_unit(name)[0] for name in times])
        events = of_trains(trains, {"column": labels}, "column", notes)
    events.sources, events.facts = times, facts
    return events


def is_nested(data: Variables, name: str) -> bool:
    """Whether the variable is a cell array with numbers or structs in its cells, at any depth."""
    return _has_arrays(data.values[name])


def _has_arrays(value: Any) -> bool:
    first = np.asarray(value).ravel()[:1000] if _is_cells(value) else ()
    return any(isinstance(cell, dict) or is_numbers(cell) or _has_arrays(cell) for cell in first)


def _is_cells(value: Any) -> bool:
    return getattr(value, "dtype", None) == np.dtype(object)


def _leaves(value: Any, path: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], Any]]:
    """The arrays and structs in nested cells, each with its row and column at every level."""
    if _is_cells(value):
        for at in np.ndindex(value.shape):
            yield from _leaves(value[at], (*path, *at))
    elif not isinstance(value, dict):
        yield path, value
    elif times := names.with_role("time", value):
        if not _has_arrays(inner := value[times[0]]):
            yield path, value
            return
        fields = {key: field for key, field in value.items() if np.shape(field) == inner.shape}
        for at in np.ndindex(inner.shape):  # a struct array
            yield from _leaves({key: field[at] for key, field in fields.items()}, (*path, *at))


def _flattened(outer: NDArray, time: str) -> tuple[NDArray, list[NDArray], dict[str, Any]]:
    """Each train's place in the cells, the trains, and the single values of their structs."""
    leaves = list(_leaves(outer, ()))
    depth = max((len(path) for path, _ in leaves), default=0)
    if structs := [(path, leaf) for path, leaf in leaves if isinstance(leaf, dict)]:
        leaves = structs
    leaves = [(path, leaf) for path, leaf in leaves if len(path) == depth or np.size(leaf)]
    trains, values = [leaf for _, leaf in leaves], {}
    if structs:
        field = names.with_role("time", trains[0])[0]
        values = {key: cells([t.get(key) for t in trains]) for key in trains[0] if key != field}
        values = {key: v for key, v in values.items() if all(np.size(cell) == 1 for cell in v)}
        trains = [train.get(field, []) for train in trains]
    vectors = all(is_numbers(t) and sum(n > 1 for n in np.shape(t)) <= 1 for t in trains)
    if not (leaves and vectors) or any(len(path) != depth for path, _ in leaves):
        raise ValueError(
            f"Not every cell of {time!r} has one vector of spike times, at one depth. Save it with "
            "one in each, or choose another with variable=."
        )
    return np.array([path for path, _ in leaves]), list(map(np.ravel, trains)), values


def from_cells(data: Variables, time: str, chosen: list[str], said: Roles) -> Events:
    """A cell or a struct for each train, in a vector, a matrix or cells within cells."""
    outer = np.asarray(data.values[time])
    outer = outer.ravel() if data.is_vector(time) else outer
    paths, trains, values = _flattened(outer, time)
    places = [place + 1 for place in paths.T if np.ptp(place)] or [paths[:, 0] + 1]
    position = [f"level {n + 1}" for n in range(len(places))] if len(places) > 1 else ["cell"]
    if outer.ndim == 2 == paths.shape[1]:
        position = ["row", "column"]
    in_structs, of_spikes, notes = bool(values), {}, []
    values |= zip(position, places, strict=False)
    for name in chosen:
        if name != time and data.is_vector(name) and (data.size(name),) == outer.shape:
            beside = np.asarray(data.values[name]).ravel()
            sizes = list(map(np.size, beside)) if _has_arrays(beside) else [1]
            if sizes == list(map(len, trains)) and set(sizes) != {1} and data.is_cells(name):
                of_spikes[name] = np.concatenate([np.ravel(cell) for cell in beside])
            elif max(sizes) <= 16:  # more is a waveform, and no label
                values[name] = data.labels(name)[paths[:, 0]]

    if said.unit is said.trial is None and not names.with_role("unit", values.keys() - {"cell"}):
        *rest, last = position
        ways = f"Give {call(unit=position)} for units, or for trials {call(unit=rest, trial=last)}"
        ways += f" or {call(unit=position[1:], trial=position[0])}." if rest else "."
        grid = rest and len(paths) == np.prod([len(set(place)) for place in places])
        of_trials = "trial" in map(names.hint, time.split("/"))
        if (grid and not in_structs) or (
            of_trials and not names.with_role("trial", [*values, *of_spikes])
        ):
            raise ValueError(f"The cells of {time!r} could be units or trials. {ways}")
        notes += [warn(f"Took each nested cell of {time!r} for a unit. {ways}")] if rest else []
    trains = trains if of_spikes else [unpadded(train, rising=False) for train in trains]
    events = of_trains(trains, values, position[0], notes)
    events.position, events.sources = position, [time]
    events.add_by_spike(of_spikes)
    return events
