"""All that an experiment applied or measured beside the spikes: a current, events, covariates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mesolib.data.current import Current, means_between, require_current
from mesolib.data.events import Events, checked_events
from mesolib.support import checks

# A covariate may miss this many of its own steps, or seconds, at either end of the spikes.
_SPARE_STEPS, _SPARE_SECONDS = 2, 0.1


class Stimulus(Current):
    """A `Current` together with `events` and `covariates`, all on one clock.

    It goes wherever a Current does. `covariates` is a dict from a name to a Current of one column,
    or one Current with labelled columns. Without a `current` there is none from 0 to `duration` s.
    """

    events: Events | None
    covariates: dict[str, Current]

    def __init__(
        self,
        current: Current | None = None,
        *,
        events: Events | None = None,
        covariates: Mapping[str, Current] | Current | None = None,
        duration: float | None = None,
    ) -> None:
        if (current is None) == (duration is None):
            raise ValueError("A Stimulus lasts as long as its current, or for duration; give one.")
        if current is None:
            current = Current([0.0], checks.positive("duration", duration))
        vars(self).update(
            vars(require_current(current)),
            events=checked_events(events),
            covariates=named_covariates(covariates),
        )

    def resample(
        self, dt: float, *, start: float | None = None, bins: int | None = None
    ) -> "Stimulus":
        current = super().resample(dt, start=start, bins=bins)
        start, bins = self.start if start is None else start, len(current.values)
        return Stimulus(
            current,
            events=None if self.events is None else self.events.between(start, start + bins * dt),
            covariates={
                name: Current(covariate_on_bins(name, covariate, dt, start, bins), dt)
                for name, covariate in self.covariates.items()
            },
        )

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) and parts_of(self)[1:] == parts_of(other)[1:]

    def __repr__(self) -> str:
        return f"Stimulus({super().__repr__()}{described(self.events, self.covariates)})"


def parts_of(current: Any) -> tuple[Any, Events | None, dict[str, Current]]:
    """The plain current, the events and the covariates of what may be a Stimulus."""
    if not isinstance(current, Stimulus):
        return current, None, {}
    plain = object.__new__(Current)
    vars(plain).update({name: getattr(current, name) for name in Current.__annotations__})
    return plain, current.events, current.covariates


def with_parts_of(source: Current, current: Current) -> Current:
    """`current`, with any events and covariates that `source` has."""
    _, events, covariates = parts_of(source)
    if events is None and not covariates:
        return current
    return Stimulus(current, events=events, covariates=covariates)


def named_covariates(covariates: Any) -> dict[str, Current]:
    """`covariates` as a dict of Currents with one column each."""
    if isinstance(covariates, Current) and covariates.labels:
        covariates = {
            name: Current(column, covariates.dt, start=covariates.start)
            for name, column in zip(covariates.labels, covariates.values.T, strict=True)
        }
    for name, covariate in (named := by_name(covariates)).items():
        if not isinstance(covariate, Current) or covariate.values.shape[1] != 1:
            raise ValueError(
                f"The covariate {name!r} is {covariate!r:.60}; give a mesolib.Current(values, dt) "
                "with one column."
            )
    return named


def by_name(covariates: Any) -> dict[str, Any]:
    """A new dict from `covariates`, whose keys are names."""
    if covariates is None:
        return {}
    if not isinstance(covariates, Mapping) or not all(isinstance(k, str) and k for k in covariates):
        raise ValueError(
            f'covariates is {covariates!r:.60}; give each a name, as in {{"speed": Current(values, '
            'dt)}, or Current(values, dt, labels=["speed", "pupil"]).'
        )
    return dict(covariates)


def covariate_on_bins(
    name: str, covariate: Current, dt: float, start: float, bins: int, lead: int = 0
) -> NDArray[np.float64]:
    """Its means over `lead` bins before `start` and `bins` after. Beyond its ends it is held."""
    stop, spare = start + bins * dt, max(_SPARE_STEPS * covariate.dt, _SPARE_SECONDS, dt)
    if start < covariate.start - spare or stop > covariate.stop + spare:
        raise ValueError(
            f"The covariate {name!r} covers {covariate.start:.9g} to {covariate.stop:.9g} s, but "
            f"{start:.9g} to {stop:.9g} s is needed. Check its time unit and start, or use a "
            "window that it covers."
        )
    edges = (start - covariate.start + dt * np.arange(-lead, bins + 1)) / covariate.dt
    return means_between(covariate.values, edges)[:, 0]


def described(events: Any, covariates: Mapping[str, Any]) -> str:
    """The end of a repr."""
    return ", events" * (events is not None) + "".join(f", {name}" for name in covariates)
