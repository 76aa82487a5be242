"""Unit ids, and which population each unit belongs to."""

import re
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mesolib.data.current import Current, require_current
from mesolib.data.stimulus import with_parts_of
from mesolib.support import checks
from mesolib.support.notes import some, warn

UnitId = int | str
ONE_POPULATION = "all"

_CURRENT_WORD = re.compile(r"^(i|current|input|stim|stimulus)[ _]|[ _](current|input)$", re.I)
_WHOLE_NUMBER = re.compile(r"([+-]?\d{1,18})([.,]0*)?|\d(\.\d+)?[eE]\+\d{1,2}")


def unit_id(value: Any) -> UnitId:
    """`value` as an id: 7, 7.0 and "7" are the same unit."""
    if isinstance(value, str):
        text = str(value).strip()
        if (whole := _WHOLE_NUMBER.fullmatch(text)) and whole[1]:
            return int(whole[1])
        if whole and float(text).is_integer():
            return int(float(text))
        if text:
            return text
    elif isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer()):
        return int(value)  # type: ignore[call-overload]
    raise ValueError(
        f"{value!s:.40} is no unit id; give whole numbers or names. Are times and units swapped?"
    )


def index_units(units: Any) -> tuple[list[UnitId], NDArray[np.int32]]:
    """The distinct ids in `units`, in order, and each entry's place among them."""
    if not hasattr(units, "factorize"):
        units = np.asarray(units)
    if units.ndim != 1:
        raise ValueError(f"units has the shape {units.shape}; give one id for each spike.")
    codes, distinct = _factorized(units)
    found = [unit_id(value) for value in distinct]
    ids = sorted(set(found), key=lambda unit: (isinstance(unit, str), unit))
    return ids, places(found, ids)[codes]


def _factorized(units: Any) -> tuple[NDArray, Any]:
    if isinstance(units, np.ndarray):
        if units.dtype.kind in "iu" and len(units) and 0 <= units.min() <= units.max() < 1 << 24:
            fires = np.zeros(int(units.max()) + 1, bool)
            fires[units] = True
            return (np.cumsum(fires, dtype=np.int32) - 1)[units], np.flatnonzero(fires).tolist()
        units = units.astype(units.dtype.newbyteorder("="), copy=False)
    import pandas as pd  # not at the top, since simulations never come here

    return pd.factorize(units, use_na_sentinel=False)


def places(items: Iterable[Any], among: Iterable[Any]) -> NDArray[np.int32]:
    """Where each of `items` stands in `among`, or −1."""
    place = {item: index for index, item in enumerate(among)}
    return np.array([place.get(item, -1) for item in items], np.int32)


def chosen_units(units: Any, known: Collection[UnitId] | None) -> list[UnitId]:
    """The ids in a `units` argument, all of which must be `known`."""
    wanted = [unit_id(unit) for unit in ([units] if np.isscalar(units) else units)]
    if known is not None and (unknown := set(wanted) - set(known)):
        raise ValueError(
            f"There is no unit {some(sorted(unknown, key=str))}, or it was left out; "
            "check the ids in units."
        )
    return wanted


def checked_populations(populations: Any) -> dict[UnitId, str]:
    """`populations` as a dict from unit id to label."""
    if not hasattr(populations, "items"):
        raise ValueError(
            f"populations is a {type(populations).__name__}; give a dict from unit id to label, "
            "such as {1: 'E', 2: 'I'}."
        )
    return assign(populations.items())


def assign(pairs: Iterable[tuple[Any, Any]]) -> dict[UnitId, str]:
    """A dict from (unit, label) pairs, in which no unit may have two labels."""
    assigned: dict[UnitId, str] = {}
    for unit, label in pairs:
        if not isinstance(label, str) and (not np.isscalar(label) or label != label):
            raise ValueError(f"Unit {unit} has the label {label!r:.40}; give it one name.")
        if (first := assigned.setdefault(unit_id(unit), str(label))) != str(label):
            raise ValueError(
                f"Unit {unit} is in both {first!r} and {str(label)!r}; give it one population."
            )
    return assigned


def population_sizes(sizes: Any, labels: tuple[str, ...], listed: NDArray) -> NDArray[np.int64]:
    """N for each population: as in `sizes`, or else the number of `listed` units."""
    if sizes is None or isinstance(sizes, Mapping):
        given = {checks.one_of("population", str(k), labels): n for k, n in (sizes or {}).items()}
        sizes = [given.get(label, n) for label, n in zip(labels, listed, strict=True)]
    sizes = checks.numbers("sizes", sizes).ravel()
    if len(sizes) != len(labels):
        raise ValueError(f"sizes has {len(sizes)} value(s); give one for each of {some(labels)}.")
    for label, size, least in zip(labels, sizes, listed, strict=True):
        if not (max(least, 1) <= size < 2**53 and size.is_integer()):
            raise ValueError(
                f"Population {label!r} has {least} unit(s) and the size {size:g}; give its number "
                f"of neurons in sizes, a whole number of at least {max(least, 1)}."
            )
    return checks.read_only(sizes.astype(np.int64))


def labelled_for(current: Any, labels: tuple[str, ...]) -> Current:
    """`current` with one column, or with the columns of these populations in their order.

    A column named "e" or "current_E" is that of population E.
    """
    current = require_current(current)
    names = current.labels
    if names and not set(labels) <= set(names):
        known = {label.casefold(): label for label in labels}
        stems = (_CURRENT_WORD.sub("", name).casefold() for name in names)
        names = tuple(
            known.get(name.casefold(), known.get(stem, name))
            for name, stem in zip(names, stems, strict=True)
        )
        if len(names) == len(labels) > 1 and set(names).isdisjoint(labels):
            warn(f"The current's columns {some(names)} drive {some(labels)}, in that order.")
    renamed = current if names == current.labels else Current(current.values, 1, labels=names)
    values = renamed.columns_for(len(labels), labels)
    if current.values.shape[1] == 1 or current.labels in (None, labels):
        return current
    return with_parts_of(current, Current(values, current.dt, start=current.start, labels=labels))
