"""Simulation of a circuit whose parameters change while it runs."""

from collections.abc import Mapping

import numpy as np

from mesolib.data.current import Current, require_current
from mesolib.data.recording import Recording
from mesolib.dynamics.stepper import Stepper
from mesolib.dynamics.stimulus import simulated_series
from mesolib.models.model import OVERFLOW_MESSAGE, Model, require_model
from mesolib.support import checks

# The state means the same whatever these are, so a run can go on from it.
CHANGEABLE = ("w", "c", "u_rest", "u_th", "R", "kernel", "drive", "tau_drive", "J_theta")
_BINS_AT_ONCE = 4096


def simulate_changing(
    model: Model,
    current: Current,
    changes: Mapping[float, Mapping[str, object]],
    *,
    dt: float = 1e-3,
    init: str = "silent",
    seed: checks.Seed = None,
) -> Recording:
    """One trial of `simulate_meso`, in which some fields take new values at the given times.

    `changes` is such as {30: {"w": weaker}}, and each lasts until the field is set again. The
    neurons keep their state, which two simulations put end to end would not.
    """
    dt = checks.positive("dt", dt)
    current = require_current(current).resample(dt)
    inputs = simulated_series(require_model(model), current)
    models = {0: (model := model.replace(history=model.history_bins(dt) * dt))}
    if not (isinstance(changes, Mapping) and all(isinstance(c, Mapping) for c in changes.values())):
        raise ValueError(f'changes is {changes!r:.60}; give a dict such as {{30: {{"w": w}}}}.')
    for time in sorted(changes, key=lambda time: checks.non_negative("A change's time", time)):
        if (first := checks.bins_covering(time, dt)) >= len(inputs):
            raise ValueError(f"A change is at {time:g} s; give seconds before the current's end.")
        for field in changes[time]:
            checks.one_of("changeable field", field, CHANGEABLE)
        models[first] = model = model.replace(**changes[time])

    stepper = Stepper([models[0]], dt, init, drawn="all")
    generators, counts = checks.independent_generators(seed, 1), []
    stepper.draw_drive(generators)
    for (first, model), end in zip(models.items(), [*list(models)[1:], len(inputs)], strict=True):
        earlier, stepper = stepper, Stepper([model], dt, "silent", drawn="all")
        if stepper.rows != earlier.rows:
            raise ValueError(
                "A change alters the number of drives or of adaptation's time scales. Give the "
                "model all of them from the start, at 0 if need be."
            )
        stepper.variables, stepper._schedules = earlier.variables, earlier._schedules
        stepper.bin = first
        for at in range(first, end, _BINS_AT_ONCE):
            some = inputs[at : min(at + _BINS_AT_ONCE, end)]
            trace = stepper.run(some, through="counts", generators=generators)[0]
            if not np.isfinite(trace).all():
                raise ValueError(OVERFLOW_MESSAGE)
            counts.append(trace[:, stepper.rows["counts"]][:, : len(model.N), 0])
    return Recording(
        np.vstack(counts), dt, current, labels=model.labels, sizes=model.observed_sizes
    )
