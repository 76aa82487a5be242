"""The paper's two models, a cortical column, and a template for other data."""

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


def cortical_column() -> Model:
    """The 77,169 neurons of Potjans and Diesmann's (2014) column, in eight populations.

    It is the version without adaptation of Schwalger, Deger and Gerstner (2017). Its delay of
    1.5 ms needs bins of 0.5 ms, so give `dt=5e-4`. With R = 1, a current in mA reads as mV.
    """
    w = np.tile([0.1756, -0.7024], (8, 4))
    w[0, 2] *= 2
    return Model(
        labels=[layer + kind for layer in ("L2/3", "L4", "L5", "L6") for kind in "ei"],
        N=[20683, 5834, 21915, 5479, 4850, 1065, 14395, 2948],
        R=1,
        u_rest=[19.149, 20.362, 30.805, 28.069, 29.437, 29.330, 34.932, 32.081],
        p=[
            [0.1009, 0.1689, 0.0437, 0.0818, 0.0323, 0, 0.0076, 0],
            [0.1346, 0.1371, 0.0316, 0.0515, 0.0755, 0, 0.0042, 0],
            [0.0077, 0.0059, 0.0497, 0.1350, 0.0067, 0.0003, 0.0453, 0],
            [0.0691, 0.0029, 0.0794, 0.1597, 0.0033, 0, 0.1057, 0],
            [0.1004, 0.0622, 0.0505, 0.0057, 0.0831, 0.3726, 0.0204, 0],
            [0.0548, 0.0269, 0.0257, 0.0022, 0.0600, 0.3158, 0.0086, 0],
            [0.0156, 0.0066, 0.0211, 0.0166, 0.0572, 0.0197, 0.0396, 0.2252],
            [0.0364, 0.0010, 0.0034, 0.0005, 0.0277, 0.0080, 0.0658, 0.1443],
        ],
        w=w,
        tau_s=0.0005,
        J_theta=0,
        **_SHARED,
    ).replace(delay=0.0015)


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
