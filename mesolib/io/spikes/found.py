"""What a reader found, before units are chosen and grouped and times become seconds."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mesolib.data import clock
from mesolib.data.units import UnitId, index_units, unit_id
from mesolib.support.notes import some

Column = Callable[[], dict[UnitId, str]]


@dataclass
class Found:
    """Spikes as a file has them.

    `indices` gives each spike's place in `ids`. `observed` (for all units, or by unit), `epochs`,
    `invalid` and `trials` are intervals in the file's own time unit. `columns` can group units.
    """

    times: NDArray
    ids: list[UnitId]
    indices: NDArray[np.int32]
    time_unit: str | None = None
    sample_rate: float | None = None
    offsets: NDArray | None = None  # seconds to subtract, for NEST's precise times
    closed: str = "left"
    columns: dict[str, Column] = field(default_factory=dict)
    lists_silent_units: bool = False
    left_out: set[UnitId] = field(default_factory=set)
    pooled: bool = False  # ids are populations, whose neurons the file does not tell apart
    observed: NDArray | dict[UnitId, NDArray] | None = None
    epochs: NDArray | None = None
    invalid: NDArray | None = None
    trials: NDArray | None = None
    trial_of_spike: NDArray | None = None  # where each trial has a clock of its own
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of_events(cls, times: NDArray, units: Any = None, **rest: Any) -> "Found":
        """From a time and a unit for each spike."""
        if units is None:
            return cls(times, [0], np.zeros(len(times), np.int32), **rest)
        if len(units) != len(times):
            raise ValueError(
                f"There are {len(times):,} times and {len(units):,} unit ids; "
                "give one of each for every spike."
            )
        return cls(times, *index_units(units), **rest)

    @classmethod
    def of_trains(cls, ids: Iterable[Any], trains: Sequence[Any], **rest: Any) -> "Found":
        """From the spike times of each unit."""
        units = distinct_ids(ids)
        arrays = []
        for unit, train in zip(units, trains, strict=True):
            array = clock.as_seconds(f"Unit {unit}", train)
            if sum(length > 1 for length in array.shape) > 1:
                raise ValueError(
                    f"Unit {unit} has the shape {array.shape}; give one vector of spike times."
                )
            arrays.append(array.ravel())
        indices = np.repeat(np.arange(len(units), dtype=np.int32), list(map(len, arrays)))
        return cls(np.concatenate([[], *arrays]), units, indices, **rest)

    def add_column(self, name: str, labels: Callable[[], Iterable[str]]) -> None:
        """Offer one label for each of `ids` as a way to group them."""
        self.columns[name] = lambda: dict(zip(self.ids, labels(), strict=True))


def distinct_ids(ids: Iterable[Any]) -> list[UnitId]:
    """`ids`, none of which may come twice."""
    units = [unit_id(unit) for unit in ids]
    if len(set(units)) < len(units):
        twice = sorted({str(unit) for unit in units if units.count(unit) > 1})
        raise ValueError(f"Several units have the id {some(twice)}; give each its own.")
    return units
