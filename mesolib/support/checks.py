"""Argument checks that the whole library shares. Each error names the cause and the remedy."""

import difflib
import math
from collections.abc import Iterable
from contextlib import suppress
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Seed = int | np.random.Generator | np.random.SeedSequence | None


def without_unit(value: Any) -> Any:
    """A Quantity or a time difference as numbers in s, Hz or mA; of other units, the magnitude."""
    if isinstance(value, timedelta):
        return value.total_seconds()
    if getattr(getattr(value, "dtype", None), "kind", "") == "m":
        return np.asarray(value) / np.timedelta64(1, "s")
    if isinstance(value, list | tuple) and any(map(_may_have_unit, [*value[:1], *value[-1:]])):
        return [without_unit(item) for item in value]
    if not hasattr(value, "dimensionality"):
        return value
    convert = getattr(value.units, "rescale", None) or (1 * value.units).to  # Neo's, or Pint's
    for unit in ("s", "Hz", "mA"):
        with suppress(ValueError, TypeError):
            return np.asarray(value.magnitude, float) * float(convert(unit).magnitude)
    return value.magnitude


def _may_have_unit(item: Any) -> bool:
    return hasattr(item, "dimensionality") or isinstance(item, timedelta | list | tuple)


def finite(name: str, value: Any) -> float:
    """`value` as a finite float."""
    value = without_unit(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} is {value!r}; give one finite number.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """`value` as a float above zero."""
    if (number := finite(name, value)) <= 0:
        raise ValueError(f"{name} is {value}; give a positive number.")
    return number


def non_negative(name: str, value: Any) -> float:
    """`value` as a float of zero or more."""
    if (number := finite(name, value)) < 0:
        raise ValueError(f"{name} is {value}; give zero or a positive number.")
    return number


def count(name: str, value: Any, least: int = 1) -> int:
    """`value` as a whole number of at least `least`."""
    if finite(name, value) != int(value) or value < least:
        raise ValueError(f"{name} is {value}; give a whole number of at least {least}.")
    return int(value)


def one_of(name: str, value: Any, valid: Iterable[str]) -> str:
    """`value`, if it is among `valid`."""
    options = list(valid)
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"Unknown {name} {value!r}. {suggestion(str(value), options)}")
    return value


def suggestion(typed: str, valid: Iterable[str]) -> str:
    """A sentence with the valid name nearest to `typed`, and the others."""
    options = list(valid)
    lowered = {option.lower(): option for option in options}
    nearest = difflib.get_close_matches(typed.lower(), lowered, n=1)
    listed = ", ".join(options[:40]) + (", …" if len(options) > 40 else "")
    guess = f"Did you mean {lowered[nearest[0]]!r}? " if nearest else ""
    return f"{guess}Choose from: {listed}."


def numbers(name: str, value: Any) -> NDArray[np.float64]:
    """A new float array from `value`."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked values; fill them or cut them out.")
    try:
        array = np.asarray(without_unit(value))
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths; give a regular array.") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} is {value!r:.60}; give real numbers.")
    return array.astype(np.float64, order="C")


def default_labels(populations: int) -> tuple[str, ...]:
    """P1, P2, … for populations that were given no names."""
    return tuple(f"P{a + 1}" for a in range(populations))


def population_labels(labels: Iterable[Any], populations: int) -> tuple[str, ...]:
    """`labels` as one distinct, non-empty string for each population."""
    names = (labels,) if isinstance(labels, str) else tuple(str(label) for label in labels)
    if len(names) != populations or len(set(names)) != populations or "" in names:
        raise ValueError(
            f"labels is {names}; give {populations} distinct names, one for each population."
        )
    return names


def generator(seed: Seed) -> np.random.Generator:
    """The random generator for a `seed` argument."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"seed is {seed!r}; give a whole number of zero or more, a numpy Generator or None."
        ) from None


def independent_generators(seed: Seed, how_many: int) -> list[np.random.Generator]:
    """One generator for each job, so that results do not depend on which worker runs it."""
    entropy = generator(seed).integers(2**63, size=2).tolist()
    return np.random.default_rng(entropy).spawn(how_many)


def bins_in(seconds: float, dt: float) -> int:
    """How many whole bins fit into `seconds`, forgiving the rounding of their quotient."""
    quotient = seconds / dt
    return math.floor(quotient + max(1e-9, 4e-16 * abs(quotient)))


def bins_covering(seconds: float, dt: float) -> int:
    """How many whole bins it takes to cover `seconds`."""
    return -bins_in(-seconds, dt)


def read_only(array: NDArray) -> NDArray:
    """`array`, locked against writing."""
    array.flags.writeable = False
    return array
