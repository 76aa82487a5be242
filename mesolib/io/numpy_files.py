"""NumPy's .npy and .npz files, read without unpickling."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mesolib.io.files import check_declared_size, naming, parsing


class Pickled(ValueError):
    """An array of Python objects."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]} holds pickled Python objects, which could run code and are not "
            "opened. Save plain arrays, such as np.savez(file, times=..., units=...), or one for "
            "each unit."
        )


def read_npy(path: Path) -> NDArray:
    """The array in a .npy file."""
    with naming(path), path.open("rb") as file:
        return _read_array("The array", file, path.stat().st_size)


def read_npz(
    path: Path | IO[bytes], only: str | None = None, pickled: list[str] | None = None
) -> dict[str, NDArray]:
    """The arrays in a .npz file. Given `only`, others that cannot be read are passed over.

    Given a list, the names of `pickled` arrays are added to it in place of an error.
    """
    with parsing("NumPy"):
        archive = zipfile.ZipFile(path)
    arrays = {}
    with archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise ValueError("This zip archive holds no NumPy arrays; unpack it first.")
        for member in members:
            name = member.filename.removesuffix(".npy")
            with parsing("NumPy"):
                file = archive.open(member)
            try:
                with file:
                    arrays[name] = _read_array(repr(name), file, member.file_size)
            except ValueError as error:
                if pickled is not None and isinstance(error, Pickled) and only != name:
                    pickled.append(name)
                elif only in (None, name):
                    raise
    return arrays


def npz_names(path: Path) -> list[str]:
    """The names of the arrays in a .npz file."""
    with parsing("NumPy"), zipfile.ZipFile(path) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist()]


def _read_array(name: str, file: IO[bytes], size: int) -> NDArray:
    with parsing("NumPy"):
        first_version = npy.read_magic(file) == (1, 0)
        header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = header(file)
    if dtype.hasobject:
        raise Pickled(name)
    if math.prod(shape) * dtype.itemsize > size - file.tell():
        raise ValueError(
            f"{name} is truncated: it should have the shape {shape}, but has only "
            f"{size - file.tell():,} bytes. Copy the file again."
        )
    check_declared_size(name, shape)
    with parsing("NumPy"):
        file.seek(0)
        return np.asarray(npy.read_array(file, allow_pickle=False))
