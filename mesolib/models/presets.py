"""The paper's two models, and a template for other data."""

from typing import Any

import numpy as np

from mesolib.models.model import Model
from mesolib.support import checks

# In the template, each neuron has about this many inputs from each population. The prior on w
# then means the same for a population of any size.
_TEMPLATE_IN_DEGREE = 20
_SHARED: dict[str, Any] = {
    "u_th": 15,
    "u_r": 0,
    "t_ref": 0.002,
    "delay": 0.001,
    "tau_m": 0.01,
    "c": 10,
    "delta_u": 5,
    "tau_theta": 1,
}


def two_population() -> Model:
    """The excitatory and inhibitory populations of René, Longtin and Macke (2020)."""
    return Model(
        labels=("E", "I"),
        N=[438, 109],
        R=[19, 11.964],
        u_rest=[20, 19.5],
        p=[[0.0497, 0.1350], [0.0794, 0.1597]],
        w=[[2.482, -4.964], [1.245, -4.964]],
        tau_s=[0.003, 0.006],
        J_theta=[1, 0],
        **_SHARED,
    )


def four_population() -> Model:
    """Layers 2/3 and 4 of a cortical column, as in René, Longtin and Macke (2020)."""
    w = np.tile([1.245, -4.964], (4, 2))
    w[2, 2] = 2.482
    return Model(
        labels=("L2/3e", "L2/3i", "L4e", "L4i"),
        N=[413, 116, 438, 109],
        R=[0, 0, 19, 11.964],
        u_rest=[18, 18, 25, 20],
        p=[
            [0.1009, 0.1689, 0.0437, 0.0818],
            [0.1346, 0.1371, 0.0316, 0.0515],
            [0.0077, 0.0059, 0.0497, 0.1350],
            [0.0691, 0.0029, 0.0794, 0.1597],
        ],
        w=w,
        tau_s=[0.003, 0.006, 0.003, 0.006],
        J_theta=[1, 0, 1, 0],
        **_SHARED,
    )


def default_model(spikes: Any, *, dt: float | None = None) -> Model:
    """A template for your own data, with the sizes and labels of `spikes` (or of a Recording).

    What a default fit leaves fixed: u_rest = 20, u_th = 15 and u_r = 0 mV, which set the voltage
    scale; R = 1; t_ref = 2 ms and delay = 1 ms, each rounded to bins of `dt` (1 ms, or the
    recording's); p such that a neuron has 20 inputs from each population, or all of a smaller
    one; and a history of 0.5 s. Every population adapts, on one time scale.
    """
    if getattr(spikes, "sizes", None) is None:
        raise ValueError(
            f"default_model needs the populations' sizes, which this {type(spikes).__name__} "
            "lacks. Give it Spikes, or a Recording(..., sizes=[...])."
        )
    sizes = np.asarray(spikes.sizes)
    dt = checks.positive("dt", getattr(spikes, "dt", 1e-3) if dt is None else dt)
    on_bins: dict[str, Any] = {
        "t_ref": round(0.002 / dt) * dt,
        "delay": max(round(0.001 / dt), 1) * dt,
    }
    return Model(
        labels=spikes.labels,
        N=sizes,
        R=1,
        u_rest=20,
        p=np.tile(np.minimum(_TEMPLATE_IN_DEGREE / sizes, 1), (len(sizes), 1)),
        w=0,
        tau_s=0.005,
        J_theta=0.5,
        history=0.5,
        **(_SHARED | on_bins),
    )
