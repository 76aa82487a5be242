"""First-order linear recurrences along the last axis, and their adjoint."""

from numpy.typing import NDArray

from mesolib.kernels.jit import kernel


@kernel
def forward(decay: NDArray, drive: NDArray, start: NDArray, state: NDArray) -> None:
    """state[k] = decay[k] · state[k − 1] + drive[k] in each row. `decay` may have one column."""
    step = decay.shape[1] > 1
    for row in range(len(drive)):
        value = start[row]
        for k in range(drive.shape[1]):
            value = decay[row, k * step] * value + drive[row, k]
            state[row, k] = value


@kernel
def backward(
    decay: NDArray,
    start: NDArray,
    state: NDArray,
    d_state: NDArray,
    d_decay: NDArray,
    d_drive: NDArray,
    d_start: NDArray,
) -> None:
    """The gradients of Σ d_state · state. `d_decay` must begin as zeros."""
    step = decay.shape[1] > 1
    for row in range(len(state)):
        carried = 0.0
        for k in range(state.shape[1] - 1, -1, -1):
            carried += d_state[row, k]
            d_drive[row, k] = carried
            d_decay[row, k * step] += carried * (state[row, k - 1] if k else start[row])
            carried *= decay[row, k * step]
        d_start[row] = carried
