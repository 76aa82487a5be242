"""Finding the spikes among named columns, vectors, matrices and cell arrays."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mesolib.data.units import UnitId, assign, index_units
from mesolib.io import names
from mesolib.io.spikes.found import Found
from mesolib.io.variables import Variables, is_whole
from mesolib.support.notes import some, warn

_NAME_THEM = (
    "Say which hold the times and the units with columns=(time, unit), by name or by position "
    "from 0."
)


def find_spikes(data: Variables, columns: Any = None, variable: str | None = None) -> Found:
    """The spikes in `data`; `columns` and `variable` settle what names and values leave open."""
    chosen = data.within(variable)
    columns = [columns] if isinstance(columns, str | int) else columns
    arrays = [name for name in chosen if data.is_numeric(name) or data.is_cells(name)]
    if not data.table and any(data.size(name) > 1 for name in arrays):
        arrays = [name for name in arrays if data.size(name) > 1]
    if columns and (len(arrays) != 1 or data.is_vector(arrays[0])):
        time, *units = (names.find("column", column, chosen) for column in columns)
        return _from_named(data, time, units, chosen, columns_given=True)

    chosen = [name for name in chosen if not data.is_row_number(name)]
    arrays = [name for name in arrays if name in chosen]
    times = names.with_role("time", chosen if data.table else arrays)
    if len(times) > 1:
        times = [name for name in times if _stated_unit(name) == "s"] or times
    cells = [name for name in arrays if data.is_cells(name)]
    if len(times) == 1 and (times[0] in cells or not cells):
        return _from_named(data, times[0], names.with_role("unit", chosen), chosen, columns)
    if len(times) > 1 or (times and cells):
        raise ValueError(
            f"Several could be the spike times: {some(dict.fromkeys(times + cells))}. {_NAME_THEM}"
        )
    units = names.with_role("unit", chosen)
    if len(others := [name for name in arrays if name not in units]) == 1 or len(cells) == 1:
        return _from_named(data, (cells or others)[0], units, chosen, columns)
    if arrays and not cells and not units and all(map(data.is_vector, arrays)):
        vectors = {name: data.numbers(name, blanks=True) for name in arrays}
        if len(arrays) == 2 and _are_events(*vectors.values()):
            time, unit = arrays[:: 1 if _time_comes_first(*map(data.numbers, arrays)) else -1]
            found = _from_named(data, time, [unit], chosen)
            found.notes.append(f"Took column {time} for the times and {unit} for the units.")
            return found
        if data.table and not data.named:
            return _from_matrix(np.column_stack(list(vectors.values())), None)
        if all(map(_is_train, vectors.values())) and not _counts_steps(vectors):
            return _from_named_trains(data, [name for name in chosen if data.is_numeric(name)])
    raise ValueError(
        f"Found no spike times among {data.listing()}. {_NAME_THEM} "
        "variable= chooses one matrix, cell array or struct."
    )


def _from_named_trains(data: Variables, numeric: list[str]) -> Found:
    scalars = [name for name in numeric if np.shape(data.values[name]) in ((), (1, 1))]
    trains = {name: data.numbers(name, blanks=True) for name in numeric if name not in scalars}
    stated = {names.meaning(name).time_unit for name in trains}
    return Found.of_trains(
        [names.split_unit(name)[0] for name in trains],
        [train[~np.isnan(train)] for train in trains.values()],
        time_unit=stated.pop() if len(stated) == 1 else None,
        notes=[
            f"Took each of {some(trains)} for the spike times of a unit.",
            *([warn(f"Passed over the single numbers {some(scalars)}.")] if scalars else []),
        ],
    )


def _stated_unit(name: str) -> str | None:
    return names.meaning(names.leaf(name)).time_unit


def _from_named(
    data: Variables,
    time: str,
    units: list[str],
    chosen: list[str],
    columns: Any = None,
    *,
    columns_given: bool = False,
) -> Found:
    others = [name for name in chosen if name != time and name not in units]
    if len(units) > 1 and not columns_given:
        raise ValueError(f"Several could be the units: {some(units)}. {_NAME_THEM}")
    if data.is_cells(time):
        found = _from_cells(data, time, units)
    elif not data.is_vector(time):
        found = _from_matrix(data.numbers(time, blanks=True), columns)
    else:
        others = [name for name in others if data.size(name) == data.size(time)]
        found = _from_vectors(data, time, units, others, columns_given)
    found.time_unit = "s" if found.times.dtype.kind == "m" else _stated_unit(time)
    for name in data.values:
        if name not in (time, *units) and data.is_vector(name):
            if data.size(name) == len(found.times) and not data.is_cells(time):
                found.columns[name] = partial(_labels_by_spike, found, data, name)
            elif data.size(name) == len(found.ids):
                found.add_column(name, partial(data.labels, name))
    return found


def _from_cells(data: Variables, time: str, units: list[str]) -> Found:
    if not data.is_vector(time):
        raise ValueError(
            f"{time!r} is a cell array of the shape {np.shape(data.values[time])}. Give one cell "
            "for each unit, with times on one clock; or for trials, vectors time, unit and trial."
        )
    trains = list(np.asarray(data.values[time]).flat)
    if units and data.size(units[0]) == len(trains):
        return Found.of_trains(data.ids(units[0]), trains)
    return Found.of_trains(range(1, len(trains) + 1), trains)


def _from_vectors(
    data: Variables, time: str, units: list[str], others: list[str], columns_given: bool
) -> Found:
    times, notes = data.numbers(time), []
    trial, channels = names.with_role("trial", others), names.with_role("channel", others)
    pooled = False
    if not columns_given:
        if not units:
            if others and _evenly_spaced(times):
                raise ValueError(
                    f"{time!r} rises in even steps, so this looks like a current or like counts. "
                    f"Use read_current or read_counts (-p counts True). Or else: {_NAME_THEM}"
                )
            units = _unnamed_units(data, [name for name in others if name not in trial])
            pooled = bool(names.with_role("population", units))
            notes = [f"Took {name!r} for the units." for name in units]
        elif channels and _ids_repeat_across(data.ids(units[0]), data.labels(channels[0])):
            raise ValueError(
                f"The same {units[0]!r} occurs with several {channels[0]!r}. If these are two "
                f"neurons, give columns={(time, channels[0], units[0])}; if not, "
                f"columns={(time, units[0])}."
            )
    found = Found.of_events(times, _joined_ids(data, units), notes=notes, pooled=pooled)
    if units and names.folded(units[0]) in ("sender", "senders"):
        found.closed = "right"
    if trial:
        found.trial_of_spike = index_units(data.ids(trial[0]))[1]
    return found


def _unnamed_units(data: Variables, others: list[str]) -> list[str]:
    candidates = [
        name
        for name in others
        if (not data.is_numeric(name) or is_whole(data.numbers(name, blanks=True)))
        and (len(data.labels(name).unique()) > 1 or names.with_role("population", [name]))
    ]
    if len(candidates) > 1:
        raise ValueError(f"Several could be the units: {some(candidates)}. {_NAME_THEM}")
    return candidates


def _joined_ids(data: Variables, units: list[str]) -> Any:
    if len(units) < 2:
        return data.ids(units[0]) if units else None
    codes, combined = pd.MultiIndex.from_arrays([data.labels(name) for name in units]).factorize()
    return pd.Categorical([":".join(parts) for parts in combined])[codes]


def _ids_repeat_across(units: Any, channels: pd.Categorical) -> bool:
    pairs = pd.DataFrame({"unit": units, "channel": channels}).drop_duplicates()
    return not pairs["unit"].is_unique


def _labels_by_spike(found: Found, data: Variables, name: str) -> dict[UnitId, str]:
    pairs = pd.DataFrame({"index": found.indices, "label": data.labels(name)}).drop_duplicates()
    pairs = pairs[pairs["label"] != ""]
    return assign((found.ids[index], label) for index, label in pairs.itertuples(index=False))


def _from_matrix(matrix: NDArray, columns: Any) -> Found:
    if matrix.ndim != 2:
        raise ValueError(
            f"The array has the shape {matrix.shape}; give a matrix of ids and times. "
            "For counts in bins, use read_counts (-p counts True)."
        )
    tall = matrix.T if len(matrix) == 2 != matrix.shape[1] else matrix
    if columns:
        tall = matrix if len(matrix) >= matrix.shape[1] else matrix.T
    if columns or (tall.shape[1] == 2 and _are_events(*tall.T)):
        data = Variables({str(c): column for c, column in enumerate(tall.T)}, named=False)
        return find_spikes(data, columns)
    ways = [trains for trains in (matrix, matrix.T) if all(map(_is_train, trains))]
    if len(ways) == 2 and (max(matrix.shape) >= 10 * min(matrix.shape) or len(matrix) == 1):
        ways = [min(ways, key=len)]
    if len(ways) == 1 and not _counts_steps(dict(enumerate(ways[0]))):
        ids = range(len(ways[0]))
        note = (
            f"Took each {'row' if ways[0] is matrix else 'column'} for the spike times of a unit."
        )
        return Found.of_trains(ids, [train[~np.isnan(train)] for train in ways[0]], notes=[note])
    raise ValueError(
        f"The numbers, of the shape {matrix.shape}, are neither a column of ids and one of times "
        f"nor rising times for each unit. {_NAME_THEM} For a current use read_current, and for "
        "counts in bins read_counts (-p counts True)."
    )


def _are_events(first: NDArray, second: NDArray) -> bool:
    """Whether two vectors can be an id and a time for each spike, and are not two units' times."""
    if len(first) != len(second):
        return False
    known = [vector[~np.isnan(vector)] for vector in (first, second)]
    if _is_train(first) and _is_train(second) and abs(len(known[0]) - len(known[1])) > 1:
        return False
    return any(map(is_whole, known))


def _time_comes_first(first: NDArray, second: NDArray) -> bool:
    if is_whole(first) != is_whole(second):
        return is_whole(second)
    # Both are whole numbers: a unit fires again and again, whereas a time seldom recurs.
    distinct = [len(np.unique(vector)) for vector in (first, second)]
    fewer, more = sorted(distinct)
    if more >= 10 * fewer or (more >= 1.5 * fewer and more >= 0.8 * len(first)):
        return distinct[0] == more
    raise ValueError(
        f"Both columns hold whole numbers, and either could be the times. {_NAME_THEM}"
    )


def _is_train(times: NDArray) -> bool:
    """Whether `times` rise, and are padded only at their end."""
    known = np.count_nonzero(~np.isnan(times))
    return not np.isnan(times[:known]).any() and bool(np.all(times[1:known] > times[:known][:-1]))


def _evenly_spaced(times: NDArray) -> bool:
    steps = np.diff(times[:1000].astype(float))
    return (
        len(steps) >= 5
        and np.median(steps) > 0
        and bool(np.mean(np.isclose(steps, np.median(steps), rtol=1e-3, atol=0)) > 0.9)
    )


def _counts_steps(vectors: dict[Any, NDArray]) -> bool:
    """Whether the first vector is the time axis of a signal."""
    first = next(iter(vectors.values()))
    return not any(np.isnan(vector).any() for vector in vectors.values()) and _evenly_spaced(first)
