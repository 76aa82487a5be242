"""MATLAB files of any version, as a flat dict of variables.

A numeric array keeps MATLAB's shape, a cell array is an object array, and a character row is a str.
A struct's field is named "struct/field"; that of a struct array becomes a cell array.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mesolib.io import hdf5
from mesolib.io.files import is_wanted, parsing

_DEEPEST = 8
_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_mat(path: Path, only: str | None = None) -> dict[str, Any]:
    """The variables of a file up to version 7. Given `only`, other huge ones are passed over."""
    from scipy.io import loadmat, whosmat

    with parsing("MATLAB"), warnings.catch_warnings(action="ignore"):
        try:
            listed = whosmat(path, appendmat=False)
        except TypeError:  # whosmat cannot list tables and strings, which loadmat passes over
            listed = None
    wanted = listed and [name for name, shape, _ in listed if is_wanted(name, shape, only)]
    with parsing("MATLAB"), warnings.catch_warnings(action="ignore"):
        loaded = loadmat(path, appendmat=False, variable_names=wanted)
    variables = {name: value for name, value in loaded.items() if not name.startswith("__")}
    return dict(_flattened({name: _from_scipy(value) for name, value in variables.items()}))


def read_mat73(path: Path, only: str | None = None) -> dict[str, Any]:
    """The variables of a version 7.3 file."""
    with hdf5.open_hdf5(path, "MATLAB") as file:
        nodes = {name: hdf5.child(file, name) for name in file if not name.startswith("#")}
        variables = {
            name: _from_hdf5(node, 0)
            for name, node in nodes.items()
            if is_wanted(name, getattr(node, "shape", ()), only)
        }
    return dict(_flattened(variables))


def _flattened(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}/")
        elif value is not None:
            yield prefix + name, value


def _cells(items: list[Any], shape: tuple[int, ...]) -> Any:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _from_scipy(value: Any) -> Any:
    if type(value) is not np.ndarray:
        return None
    if value.dtype.names:
        if value.size == 1:
            return {name: _from_scipy(value[name].flat[0]) for name in value.dtype.names}
        return {name: _from_scipy(value[name]) for name in value.dtype.names}
    if value.dtype.kind == "O":
        return _cells([_from_scipy(item) for item in value.flat], value.shape)
    if value.dtype.kind == "U" and value.size <= 1:
        return "".join(value.flat)
    return value


def _from_hdf5(node: Any, depth: int) -> Any:
    if node is None or depth > _DEEPEST:
        return None
    kind = hdf5.attribute(node, "MATLAB_class")
    if not hasattr(node, "dtype"):
        if kind != "struct":
            return None
        return {name: _from_hdf5(hdf5.child(node, name), depth + 1) for name in node}
    if node.attrs.get("MATLAB_empty"):
        return "" if kind == "char" else np.empty((0, 0))
    array = hdf5.values(node).T
    if array.dtype.kind == "O":
        return _cells([_from_hdf5(node.file[ref], depth + 1) for ref in array.flat], array.shape)
    if kind == "char":
        rows = [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in array]
        return rows[0] if len(rows) == 1 else np.array(rows)
    return array if kind in _NUMERIC else None
