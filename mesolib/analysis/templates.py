"""From the options of `analyse` to its template: the circuit's size, and the stimulus."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mesolib.analysis import planning
from mesolib.analysis.planning import Plan
from mesolib.analysis.refitting import resized
from mesolib.analysis.responses import plan_kernels
from mesolib.analysis.validation import changed
from mesolib.data.recording import Recording
from mesolib.models.model import Model
from mesolib.support import checks
from mesolib.support.notes import some

# The filter on every single cohort would take ten times as long, for a hundredth of a nat.
_AGE_RESOLUTION = 8


def circuit_sizes(given: Any, labels: tuple[str, ...], recording: Recording) -> NDArray | None:
    """The stated N of each population in `recording`. A list follows the order of `labels`."""
    if given is None:
        return None
    assert recording.labels is not None and recording.sizes is not None
    if not isinstance(given, Mapping):
        if len(values := checks.numbers("circuit_size", given).ravel()) != len(labels):
            raise ValueError(
                f"circuit_size has {len(values)} value(s); give one for each of {some(labels)}."
            )
        given = dict(zip(labels, values, strict=True))
    sizes = {
        checks.one_of("circuit_size's population", str(k), labels): n for k, n in given.items()
    }
    circuit = []
    for label, seen in zip(recording.labels, recording.sizes, strict=True):
        if label not in sizes:
            raise ValueError(f"circuit_size lacks {label!r}; give the size of every population.")
        circuit.append(checks.count(f"circuit_size of {label!r}", sizes[label]))
        if circuit[-1] < seen:
            raise ValueError(
                f"circuit_size of {label!r} is {circuit[-1]}, but {seen} of its neurons were "
                "recorded. Count the whole population, recorded or not."
            )
    return np.array(circuit)


def plan(
    train: Recording,
    test: Recording,
    own: Model | None,
    circuit: NDArray | None,
    free: Any,
    fit_gain: bool | None,
    latency: float | None,
    notes: list[str],
) -> Plan:
    """The template, the free parameters and their priors, with those of the stimulus."""
    fit_gain = own is None if fit_gain is None else fit_gain
    by_kernel = own is None and fit_gain and latency is None
    if own is not None and circuit is not None:
        own = own.replace(N=circuit, N_observed=train.sizes)
    template, names, priors = planning.plan_fit(
        train, test, own, free, fit_gain and not by_kernel, notes
    )
    if circuit is not None:
        template = resized(template, circuit)
        if template.is_partly_hidden and template.age_resolution is None:
            template = template.replace(age_resolution=_AGE_RESOLUTION)
    if train.current is not None and by_kernel:
        template = template.replace(R=0)
    elif train.current is not None:
        template = _aligned(template, train, latency, own is None and fit_gain, notes)
    if template.channels:
        return Plan(template, names, priors)
    kernels = plan_kernels(template, train if by_kernel else changed(train, current=None), notes)
    return Plan(kernels.template, names + kernels.free, priors | kernels.priors)


def _aligned(
    template: Model, train: Recording, latency: float | None, centre: bool, notes: list[str]
) -> Model:
    """`template` with the stated latency, and with the offset that the fitted part suggests."""
    if latency is not None:
        if checks.non_negative("latency", latency) >= train.duration:
            raise ValueError(f"latency is {latency:g} s, longer than the data; give it in seconds.")
        template = template.replace(latency=latency)
    if centre and (offset := planning.stimulus_offset(train)).any():
        template = template.replace(offset=offset)
        notes.append(f"The model takes the stimulus less its mean, {np.array2string(offset)}.")
    return template
