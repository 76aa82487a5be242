"""The parts of a stimulus that reach the populations through a smooth temporal kernel."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mesolib.data.events import condition_label
from mesolib.support import checks

SOURCES = ("current", "events", "covariate")
MOST_TERMS = 64
# The terms are evenly spaced in log(lag + span · _KNEE). Saved models depend on this.
_KNEE = 0.1


@dataclass(frozen=True)
class Channel:
    """One series, less `offset`, and the `terms` smooth functions that make up its kernels.

    `source` is "current", "events" or "covariate". `name` is a covariate's name; a population's
    label, for its column of the current; or a column of the conditions, for the events that have
    this `level` in it. The terms cover `span` seconds from `latency` on, the early ones narrowly.
    Each has an area of 1, so that its coefficient is in mV for a lasting unit of the series.

    With `falls`, the series is how fast the source falls, in units a millisecond. A population can
    then answer a stimulus's end otherwise than with the mirror image of its start.
    """

    source: str
    name: str = ""
    level: Any = ""
    span: float = field(default=0.4, kw_only=True)
    terms: int = field(default=7, kw_only=True)
    latency: float = field(default=0.0, kw_only=True)
    offset: float = field(default=0.0, kw_only=True)
    falls: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        vars(self).update(
            source=checks.one_of("source", self.source, SOURCES),
            name=str(self.name),
            level=condition_label(self.level),
            span=checks.positive("span", self.span),
            terms=checks.count("terms", self.terms),
            latency=checks.non_negative("latency", self.latency),
            offset=checks.finite("offset", self.offset),
            falls=bool(self.falls),
        )
        if self.terms > MOST_TERMS:
            raise ValueError(f"terms is {self.terms}; give at most {MOST_TERMS}.")
        needs_level = self.source == "events" and bool(self.name)
        if needs_level != bool(self.level) or (self.source == "covariate" and not self.name):
            raise ValueError(
                f"{self} names no series. Give, for example, Channel('current'), "
                "Channel('events'), Channel('events', 'side', 'left') or "
                "Channel('covariate', 'speed')."
            )

    @property
    def label(self) -> str:
        """Its name in a table or a figure."""
        label = f"{self.name} = {self.level}" if self.level else self.name or self.source
        if self.source == "current" and self.name:
            label = f"current of {self.name}"
        return f"{label}, as it ends" if self.falls else label

    def areas(self, lags: ArrayLike) -> NDArray[np.float64]:
        """(lag, term): how much of each term lies before these `lags`, in seconds."""
        grid = np.linspace(0, 1, 200 * self.terms + 1)
        times = _KNEE * np.expm1(grid * np.log1p(1 / _KNEE))
        away = np.abs(grid * (self.terms + 0.5) - np.arange(self.terms)[:, None])
        # Quadratic B-splines.
        heights = np.where(away < 0.5, 0.75 - away**2, np.maximum(1.5 - away, 0) ** 2 / 2)
        totals = np.cumsum((heights[:, 1:] + heights[:, :-1]) * np.diff(times), axis=1)
        shares = (np.asarray(lags, float) - self.latency) / self.span
        return np.stack([np.interp(shares, times, np.r_[0, t / t[-1]]) for t in totals], axis=-1)


def checked_channels(channels: Any) -> tuple[Channel, ...]:
    """`channels` as a tuple. A saved file has each as a dict."""
    if channels is None:
        return ()
    single = isinstance(channels, str | Mapping) or not isinstance(channels, Iterable)
    each = [channels] if single else channels
    checked = tuple(Channel(**one) if isinstance(one, Mapping) else one for one in each)
    if not all(isinstance(one, Channel) for one in checked):
        raise ValueError(
            f"channels is {channels!r:.60}; give a list such as [mesolib.Channel('current')]."
        )
    if len(set(checked)) < len(checked):
        raise ValueError("channels has the same one twice; leave one out.")
    return checked


def term_slices(channels: Iterable[Channel]) -> dict[Channel, slice]:
    """The columns of `Model.kernel` that belong to each of its channels."""
    slices, first = {}, 0
    for channel in channels:
        slices[channel], first = slice(first, first + channel.terms), first + channel.terms
    return slices
