"""Differentiable operations on time series. Time is the last axis.

autograd's own slicing has a gradient that is far slower than the slice, hence `window`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from autograd.extend import defvjp, defvjp_argnums, primitive
from numpy.typing import NDArray

from mesolib.kernels import recurrence as kernel

Traced = Any  # an array or a number, which autograd may be tracing


def _sum_to(gradient: NDArray, like: Any) -> NDArray:
    """Undo the broadcasting of `like`."""
    shape = np.shape(like)
    gradient = gradient.sum(axis=tuple(range(gradient.ndim - len(shape))))
    return gradient.sum(axis=tuple(i for i, n in enumerate(shape) if n == 1), keepdims=True)


@primitive
def window(series: NDArray, start: int, stop: int) -> NDArray:
    """series[..., start:stop]"""
    return series[..., start:stop]


def _window_vjp(_: NDArray, series: NDArray, start: int, stop: int) -> Callable[..., NDArray]:
    def vjp(gradient: NDArray) -> NDArray:
        whole = np.zeros(series.shape)
        whole[..., start:stop] = gradient
        return whole

    return vjp


defvjp(window, _window_vjp)


@primitive
def prepend(past: NDArray, series: NDArray, length: int) -> NDArray:
    """The first `length` values of `past` followed by `series`. `past` broadcasts."""
    lag = _lag(past)
    joined = np.empty((*series.shape[:-1], length))
    joined[..., :lag] = past if lag <= length else past[..., :length]
    joined[..., lag:] = series[..., : max(length - lag, 0)]
    return joined


def _lag(past: NDArray) -> int:
    return past.shape[-1] if np.ndim(past) else 1


def _fitted(gradient: NDArray, length: int) -> NDArray:
    """`gradient`, cut or padded with zeros to `length`."""
    if gradient.shape[-1] >= length:
        return gradient[..., :length]
    whole = np.zeros((*gradient.shape[:-1], length))
    whole[..., : gradient.shape[-1]] = gradient
    return whole


defvjp(
    prepend,
    lambda _, past, series, length: lambda g: _sum_to(_fitted(g, _lag(past)), past),
    lambda _, past, series, length: lambda g: _fitted(g[..., _lag(past) :], series.shape[-1]),
)


def previous(series: Traced, start: Traced) -> Traced:
    """Each bin's predecessor: `start`, then all of `series` but its last value."""
    return prepend(start, series, series.shape[-1])


def _rows(values: Any, shape: tuple[int, ...]) -> NDArray:
    """`values` as a contiguous, writable matrix with one row for each series of `shape`."""
    values = np.asarray(values, dtype=float)
    columns = values.shape[-1] if values.ndim else 1
    if values.shape[:-1] != shape[:-1] or not (values.flags.carray and values.flags.writeable):
        values = np.full((*shape[:-1], columns), values)
    return values.reshape(-1, columns)


@primitive
def recurrence(decay: Any, drive: NDArray, start: Any) -> NDArray:
    """x[k] = decay[k] · x[k − 1] + drive[k], from x[−1] = start. Both broadcast to `drive`."""
    shape = drive.shape
    state = np.empty(shape)
    kernel.forward(
        _rows(decay, shape), _rows(drive, shape), _rows(start, shape)[:, 0], _rows(state, shape)
    )
    return state


def _recurrence_vjp(argnums: tuple[int, ...], state: NDArray, inputs: Any, _: Any) -> Any:
    shape = state.shape
    decay, start = _rows(inputs[0], shape), _rows(inputs[2], shape)

    def vjp(d_state: NDArray) -> list[NDArray]:
        d_decay, d_drive = np.zeros(decay.shape), np.empty((len(decay), shape[-1]))
        d_start = np.empty(len(start))
        states = _rows(state, shape), _rows(d_state, shape)
        kernel.backward(decay, start[:, 0], *states, d_decay, d_drive, d_start)
        gradients = [d.reshape(*shape[:-1], -1) for d in (d_decay, d_drive, d_start)]
        return [gradients[n] if n == 1 else _sum_to(gradients[n], inputs[n]) for n in argnums]

    return vjp


defvjp_argnums(recurrence, _recurrence_vjp)
