"""The paper's inputs. Amplitudes are in mA: one value for all populations, or one for each."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mesolib.data.current import MAX_SAMPLES, Current
from mesolib.dynamics.series import previous, recurrence
from mesolib.models.model import check_domain
from mesolib.support import checks

IMPULSE_TIMES = (11.0, 11.7, 12.2, 12.9, 14.1, 14.5, 15.5, 15.8, 16.2, 16.8)


def constant(amplitude: ArrayLike, duration: float, *, dt: float = 2e-4) -> Current:
    """I(t) = amplitude."""
    return _scaled(amplitude, np.ones(len(_times(duration, dt))), dt)


def step(
    amplitude: ArrayLike,
    duration: float,
    *,
    start: float,
    stop: float | None = None,
    dt: float = 2e-4,
) -> Current:
    """I(t) = amplitude from `start` to `stop` seconds (or the end), and 0 elsewhere."""
    shape = np.zeros(len(_times(duration, dt)))
    stop = duration if stop is None else checks.finite("stop", stop)
    if checks.non_negative("start", start) >= min(stop, duration):
        raise ValueError(
            f"The step starts at {start:g} s; start it before stop and the duration "
            f"({min(stop, duration):g} s)."
        )
    shape[checks.bins_covering(start, dt) : checks.bins_covering(stop, dt)] = 1
    return _scaled(amplitude, shape, dt)


def modulated_noise(
    amplitude: ArrayLike,
    duration: float,
    *,
    frequency: float = 2.0,
    noise: float = 4.0,
    dt: float = 2e-4,
    seed: checks.Seed = None,
) -> Current:
    """The training input, I(t) = amplitude · sin(2π · frequency · t) · (1 + noise · √dt · ξ).

    ξ is standard normal, and independent between steps and between the columns of `amplitude`.
    """
    amplitudes = _per_population("amplitude", amplitude)
    sine = np.sin(2 * np.pi * checks.positive("frequency", frequency) * _times(duration, dt))
    xi = checks.generator(seed).standard_normal((len(sine), len(amplitudes)))
    roughness = checks.non_negative("noise", noise) * np.sqrt(dt)
    return Current(np.outer(sine, amplitudes) * (1 + roughness * xi), dt)


def ornstein_uhlenbeck(
    mean: ArrayLike,
    duration: float,
    *,
    tau: ArrayLike = 1.0,
    sigma: ArrayLike = 0.125,
    initial: ArrayLike | None = None,
    dt: float = 2e-4,
    seed: checks.Seed = None,
) -> Current:
    """The test input, dI = −(I − mean) / tau · dt + sigma · √(2 / tau) · dW, integrated exactly.

    `sigma` is the stationary standard deviation, and I(0) is `initial`, or the mean.
    Columns are independent.
    """
    arguments = [
        _per_population("mean", mean),
        _per_population("tau", tau, "positive"),
        _per_population("sigma", sigma, "zero or positive"),
        _per_population("initial", mean if initial is None else initial),
    ]
    if len({len(values) for values in arguments} - {1}) > 1:
        raise ValueError(
            f"mean, tau, sigma and initial have {[len(values) for values in arguments]} values; "
            "give each one value, or one for each population."
        )
    centre, scale, spread, first = (values[:, None] for values in np.broadcast_arrays(*arguments))
    xi = checks.generator(seed).standard_normal((len(_times(duration, dt)), len(centre))).T
    kicks = spread * np.sqrt(-np.expm1(-2 * dt / scale)) * xi
    deviation = recurrence(np.exp(-dt / scale), kicks, first - centre)
    return Current((centre + previous(deviation, first - centre)).T, dt)


def impulses(
    amplitude: ArrayLike,
    duration: float,
    *,
    times: Sequence[float] = IMPULSE_TIMES,
    half_width: float = 0.15,
    dt: float = 2e-4,
) -> Current:
    """Triangles that peak at `amplitude` at each of `times` (s), which default to the paper's."""
    t, half_width = _times(duration, dt), checks.positive("half_width", half_width)
    shape = np.zeros(len(t))
    for peak in _per_population("times", times):
        shape += np.maximum(1 - np.abs(t - peak) / half_width, 0)
    if not shape.any():
        raise ValueError(
            f"No impulse falls within the duration of {duration:g} s; lengthen it or give times."
        )
    return _scaled(amplitude, shape, dt)


def _times(duration: float, dt: float) -> NDArray:
    steps = checks.bins_in(checks.positive("duration", duration), checks.positive("dt", dt))
    if not 1 <= steps <= MAX_SAMPLES:
        raise ValueError(
            f"duration = {duration:g} s makes {steps:,} steps of {dt:g} s; give seconds, "
            f"for 1 to {MAX_SAMPLES:,} steps."
        )
    return dt * np.arange(steps)


def _per_population(name: str, value: ArrayLike, domain: str = "finite") -> NDArray:
    values = np.atleast_1d(checks.numbers(name, value))
    if values.ndim != 1 or not values.size:
        raise ValueError(f"{name} has the shape {values.shape}; give a number or a flat list.")
    check_domain(name, values, domain)
    return values


def _scaled(amplitude: ArrayLike, shape: NDArray, dt: float) -> Current:
    return Current(np.outer(shape, _per_population("amplitude", amplitude)), dt)
