"""Reading HDF5, which NWB and MATLAB 7.3 are built on, without leaving the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from mesolib.io.files import check_declared_size, parsing


@contextmanager
def open_hdf5(path: Path, kind: str) -> Iterator[h5py.File]:
    """The open file. Whatever h5py raises about its structure becomes a ValueError."""
    with parsing(kind):
        file = h5py.File(path, "r", locking=False)
    try:
        with file:
            yield file
    except (OSError, KeyError, RuntimeError, TypeError, IndexError, AttributeError):
        with parsing(kind):
            raise


def child(group: Any, path: str) -> Any:
    """The group or dataset at `path`, or None if it is absent or in another file."""
    for name in path.strip("/").split("/"):
        if not isinstance(group, h5py.Group):
            return None
        if not isinstance(group.get(name, getlink=True), h5py.HardLink | h5py.SoftLink):
            return None
        group = group.get(name)
    return group


def values(dataset: h5py.Dataset) -> NDArray:
    """All of `dataset`."""
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name} is stored in another file; export one whole file.")
    check_declared_size(dataset.name, dataset.shape or ())
    return np.asarray(dataset[()])


def text(value: Any) -> str:
    """An attribute or a cell as a string."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def attribute(node: Any, name: str) -> str:
    """An attribute as a string, which is empty if it is absent."""
    return text(node.attrs.get(name, ""))
