"""From a column of times, as rounded as it was written, to even steps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesolib.data import clock
from mesolib.data.current import MAX_SAMPLES
from mesolib.support import checks
from mesolib.support.notes import warn


class Series(NamedTuple):
    """One trial's (time, column) values, with their times in seconds if the file has them."""

    times: NDArray | None
    values: NDArray


def _check_rising(times: NDArray) -> NDArray:
    steps = np.diff(times)
    if (steps <= 0).any():
        before, after = times[(steps <= 0).argmax() :][:2]
        raise ValueError(
            f"The times do not rise: {after:.9g} s follows {before:.9g} s. Sort the rows, write "
            "the times with more digits, or add a trial column if the clock starts again."
        )
    return steps


def _even_step(times: NDArray) -> float | None:
    """The step of `times`, if they are even up to the digits that they were written with."""
    counted = np.arange(len(times))
    step = (times[-1] - times[0]) / counted[-1]

    def error(candidate: float) -> float:
        return float(np.abs(times - times[0] - candidate * counted).max())

    if error(step) > 0.35 * step or np.diff(times).max() > 1.45 * step:
        return None
    tolerated = 2 * error(step) + clock.slack(times[0], times[-1])
    for digits in range(1, 7):
        for round_step in (float(f"{step:.{digits}g}"), 1 / float(f"{1 / step:.{digits}g}")):
            if abs(round_step - step) * counted[-1] <= tolerated >= error(round_step):
                return round_step
    return float(step)


def on_even_steps(times: NDArray, values: NDArray, dt: float | None) -> tuple[float, NDArray]:
    """The step of `times`, and the values on it. Uneven ones are held on steps of `dt`."""
    steps = _check_rising(times)
    step = _even_step(times) if len(steps) else None
    jitter = step is not None and np.ptp(steps) > 1e-3 * step
    if step is not None and not (jitter and (dt is not None or len(times) < 20)):
        if dt is not None and not np.isclose(dt, step, rtol=1e-3, atol=0):
            warn(f"dt is not used, since the file's times have even steps of {step:g} s.")
        return step, values
    if dt is None:
        if not len(steps):
            raise ValueError("There is only one row; add more, or give its length as dt.")
        odd = np.abs(steps - np.median(steps)).argmax()
        raise ValueError(
            f"The times are uneven: {times[odd + 1]:.9g} s follows {times[odd]:.9g} s, where the "
            f"usual step is {np.median(steps):.6g} s. Fill in missing rows, or give dt (s) to hold "
            "each value until the next."
        )
    rows = checks.bins_covering(times[-1] - times[0], dt) + 1
    if rows * values.shape[1] > MAX_SAMPLES:
        raise ValueError(
            f"{times[-1] - times[0]:g} s in steps of {dt:g} s is over the limit of "
            f"{MAX_SAMPLES:,} values. Check the time unit, or give a longer dt."
        )
    grid = times[0] + dt * (np.arange(rows) + 1e-6)
    return dt, values[np.searchsorted(times, grid, "right") - 1]


def stretches_of_counts(
    trials: list[Series], dt: float | None
) -> tuple[list[NDArray], list[float], float]:
    """The counts between jumps in time, when each stretch starts, and the width of a bin."""
    timed = [(times, values) for times, values in trials if times is not None]
    if not timed:
        assert dt is not None
        return [values for _, values in trials], [0.0] * len(trials), dt
    steps = np.concatenate([_check_rising(times) for times, _ in timed])
    if not len(steps):
        raise ValueError("There is only one bin; give more.")
    usual = np.median(steps)
    pieces: list[tuple[NDArray, NDArray]] = []
    for times, values in timed:
        jumps = np.flatnonzero(np.diff(times) > 1.5 * usual) + 1
        pieces += zip(np.split(times, jumps), np.split(values, jumps), strict=True)
    step = _even_step(max((times for times, _ in pieces), key=len))
    if step is None or steps.min() < 0.6 * usual:
        raise ValueError("The bins differ in width; give counts in bins of one width.")
    if len(pieces) > len(timed):
        if not any((values == 0).all(axis=1).any() for _, values in pieces) and (
            len(pieces) - len(timed) > len(steps) / 20
        ):
            raise ValueError("The table seems to leave out its empty bins; add them, with zeros.")
        warn(f"The times jump {len(pieces) - len(timed)} time(s); each stretch is a trial.")
    return [values for _, values in pieces], [float(times[0]) for times, _ in pieces], step
