"""One way to write a drive, of the several that no data can tell apart."""

import numpy as np
from numpy.typing import NDArray

from mesolib.inference.space import ParameterSpace


def conventional(space: ParameterSpace, path: NDArray) -> NDArray:
    """`path` (point, coordinate), relabelled to end with rising `tau_drive` and with the largest
    entry of each column of `drive` positive.

    A column keeps its sign or place where a fixed entry or a prior tells it from the others.
    """
    if space.template.tau_drive is None:
        return path
    M, F = len(space.template.N), len(space.template.tau_drive)
    place = {(p.field, p.at): i for i, p in enumerate(space.parameters)}
    keys = [[*(("drive", (a, f)) for a in range(M)), ("tau_drive", (f,))] for f in range(F)]
    columns = np.array([[place.get(key, -1) for key in column] for column in keys])

    def relabelled(path: NDArray, source: NDArray, target: NDArray, sign: int) -> NDArray:
        moved = path.copy()
        moved[:, target] = sign * path[:, source]
        return moved if space.log_prior(moved[-1]) >= space.log_prior(path[-1]) - 1e-9 else path

    drive = space.model(path[-1]).fields()["drive"]
    for column, values in zip(columns[:, :M], drive.T, strict=True):
        if values[np.abs(values).argmax()] < 0 and not values[column < 0].any():
            path = relabelled(path, column[column >= 0], column[column >= 0], -1)
    wholly_free = columns[(columns >= 0).all(axis=1)]
    rising = wholly_free[np.argsort(path[-1, wholly_free[:, M]])]
    return relabelled(path, rising.ravel(), wholly_free.ravel(), 1)
