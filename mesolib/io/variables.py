"""Named columns, whether they come from a text table, NumPy, MATLAB or pandas."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mesolib.io import names
from mesolib.io.files import file_kind
from mesolib.io.matlab import read_mat, read_mat73
from mesolib.io.numpy_files import read_npy, read_npz
from mesolib.io.table import Table, categories, label_text, read_table
from mesolib.support.notes import some


@dataclass
class Variables:
    """Arrays by name. If they are `named` by position only, the names are "0", "1" and so on."""

    values: dict[str, Any]
    named: bool = True
    table: Table | None = None

    @classmethod
    def of_table(cls, table: Table) -> "Variables":
        """The columns of a text table."""
        return cls({name: table.frame[name] for name in table.names}, table.has_header, table)

    @classmethod
    def of_array(cls, array: NDArray, name: str = "array") -> "Variables":
        """One array, or the fields of a structured one."""
        if array.dtype.names:
            return cls({field: array[field].ravel() for field in array.dtype.names})
        return cls({name: array})

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> "Variables":
        """The columns of a DataFrame, with its index if that has a name."""
        if any(frame.index.names):
            frame = frame.reset_index()
        named = not all(isinstance(name, int) for name in frame.columns)
        return cls({str(name): frame[name] for name in frame.columns}, named)

    def is_numeric(self, name: str) -> bool:
        """Whether the variable is meant to hold numbers."""
        if self.table:
            return name in self.table.numeric
        return getattr(getattr(self.values[name], "dtype", None), "kind", "O") in "iufbm"

    def is_vector(self, name: str) -> bool:
        """Whether the variable has at most one long axis."""
        return sum(length > 1 for length in np.shape(self.values[name])) <= 1

    def is_cells(self, name: str) -> bool:
        """Whether the variable is a cell array of numeric arrays."""
        value = self.values[name]
        return (
            getattr(value, "dtype", None) == np.dtype(object)
            and value.size > 0
            and all(isinstance(cell, np.ndarray | list) for cell in np.asarray(value).flat)
            and all(np.asarray(cell).dtype.kind in "iuf" for cell in np.asarray(value).flat)
        )

    def size(self, name: str) -> int:
        """How many values the variable has."""
        return int(np.size(self.values[name]))

    def numbers(self, name: str, *, blanks: bool = False) -> NDArray:
        """The variable as finite numbers, a vector being 1-D. With `blanks`, NaN is allowed."""
        if self.table:
            return self.table.numbers(name, blanks=blanks)
        array = np.asarray(self.values[name])
        if array.dtype.kind not in "iufbm":
            raise ValueError(f"{name!r} holds {array.dtype} values; give real numbers.")
        wrong = np.isinf(array) if blanks else ~np.isfinite(array)
        if wrong.any():
            place = np.argwhere(wrong)[0].tolist()
            raise ValueError(f"{name!r} has {array[tuple(place)]} at index {place}; remove it.")
        return array.ravel() if self.is_vector(name) else array

    def labels(self, name: str) -> pd.Categorical:
        """The variable as text, with "" where there is none."""
        if self.table:
            return self.table.text(name)
        cells = np.asarray(self.values[name]).ravel()
        if cells.dtype == object:
            cells = np.array([label_text(cell) for cell in cells], object)
        codes, distinct = pd.factorize(cells.astype(cells.dtype.newbyteorder("="), copy=False))
        return categories([*map(label_text, distinct), ""], codes)

    def ids(self, name: str) -> Any:
        """The variable as ids, none of which may be missing."""
        worded = self.table and isinstance(self.values[name].dtype, pd.CategoricalDtype)
        if self.is_numeric(name) and not worded:
            return self.numbers(name)
        ids = self.labels(name)
        used = ids.categories[np.unique(ids.codes)]
        numbered = sum(cell.isdigit() for cell in used)
        for cell in used:
            missing = cell.casefold() in ("", "nan", "na", "n/a", "inf", "total") or cell[0] == "#"
            stray = not cell.lstrip("-")[:1].isdigit() and numbered == len(used) - 1 > 1
            if missing or (stray and np.count_nonzero(ids == cell) == 1):
                row, found = (
                    int((ids == cell).argmax()),
                    f"{cell!r}, which is no id," if cell else "no id",
                )
                if self.table:
                    raise self.table.complaint(name, row, found)
                raise ValueError(f"{name!r} has {found} at index {row}; remove that entry.")
        return ids

    def is_row_number(self, name: str) -> bool:
        """Whether the column only numbers the rows, as pandas and R write one."""
        if not self.is_numeric(name) or not self.is_vector(name) or len(self.values) < 2:
            return False
        if self.named and names.meaning(name).role != "index":
            return False
        numbers = self.numbers(name, blanks=True)
        if self.named:
            return is_whole(numbers) and pd.Index(numbers).is_unique
        counted = np.array_equal(numbers, numbers[0] + np.arange(len(numbers)))
        return name == "0" and len(self.values) > 2 and numbers[0] in (0, 1) and counted

    def within(self, variable: str | None) -> list[str]:
        """The names that `variable` stands for: itself, a struct's fields, or all if it is None."""
        if variable is None:
            return list(self.values)
        prefix = names.folded(variable).replace(".", "/") + "/"
        fields = [name for name in self.values if names.folded(name).startswith(prefix)]
        return fields or [names.find("variable", variable, self.values)]

    def listing(self) -> str:
        """What there is, for a message."""
        if self.table:
            return some(map(repr, self.values), 20) if self.named else f"{len(self.values)} columns"
        return some((f"{name} {np.shape(value)}" for name, value in self.values.items()), 20)


def read_variables(path: Path, variable: str | None = None) -> Variables:
    """What a text, NumPy or MATLAB file holds."""
    kind = file_kind(path)
    if kind == "text":
        return Variables.of_table(read_table(path))
    if kind == "npy":
        return Variables.of_array(read_npy(path))
    if kind == "hdf5":
        raise ValueError("This is an HDF5 file; give a text table, a NumPy or a MATLAB file.")
    values = {"npz": read_npz, "mat": read_mat, "mat73": read_mat73}[kind](path, variable)
    if not values:
        raise ValueError(
            "The file has no numeric, cell or struct variables. Convert a table, a string or a "
            "sparse matrix before saving, with table2struct, cellstr or find."
        )
    if len(values) == 1 and isinstance(array := next(iter(values.values())), np.ndarray):
        return Variables.of_array(array, *values)
    return Variables(values)


def is_whole(numbers: NDArray) -> bool:
    """Whether all `numbers` are whole."""
    return numbers.dtype.kind in "iub" or bool(np.all(numbers == np.floor(numbers)))
