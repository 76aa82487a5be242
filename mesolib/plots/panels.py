"""The figures that several notebooks share, in one style.

Each `draw_` function fills one Axes. The others return a whole Figure.
"""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from matplotlib.typing import ColorType

from mesolib import metrics
from mesolib.data.current import Current
from mesolib.data.recording import Recording
from mesolib.data.spikes import Spikes
from mesolib.plots.style import (
    WIDTH,
    as_typed,
    legend_above,
    legend_label,
    model_colours,
    population_colours,
)
from mesolib.support import checks

_MOST_RASTER_ROWS = 600
_MOST_OVERLAID = 4  # populations whose traces can be told apart in one panel


def strips(ax: Axes, labels: Sequence[str]) -> list[Axes]:
    """Where to draw each population's trace: all in `ax`, or if they are many, in strips of it."""
    if (M := len(labels)) <= _MOST_OVERLAID:
        return [ax] * M
    axes = [ax.inset_axes((0, (M - 1 - a) / M, 1, 0.88 / M), sharex=ax) for a in range(M)]
    for strip, label, colour in zip(axes, labels, population_colours(labels), strict=True):
        strip.set_facecolor("none")
        strip.update_datalim([(0, 0)], updatex=False)
        strip.xaxis.set_visible(False)
        strip.spines["bottom"].set_visible(False)
        strip.yaxis.set_major_locator(MaxNLocator(2, steps=[1, 2, 5, 10]))
        strip.tick_params(labelsize=7)
        strip.text(1.01, 0.5, as_typed(label), color=colour, va="center", transform=strip.transAxes)
    ax.set_yticks([0], ["000"], alpha=0)  # keeps the label clear of the strips' numbers
    ax.tick_params(left=False)
    ax.spines["left"].set_visible(False)
    return axes


def stretch(labels: Sequence[str]) -> float:
    """How many times its usual height a panel needs for its `strips`."""
    return 1 if len(labels) <= _MOST_OVERLAID else len(labels) / 3


def draw_current(
    ax: Axes,
    current: Current,
    labels: Sequence[str],
    *,
    start: float = 0.0,
    stop: float | None = None,
    unit: str = "mA",
) -> None:
    """Each population's input from `start` to `stop` seconds."""
    stop = current.stop if stop is None else stop
    shown = (current.times >= start) & (current.times < stop)
    columns = current.columns_for(len(labels), tuple(labels))[shown].T
    for label, colour, values in zip(labels, population_colours(labels), columns, strict=True):
        ax.plot(
            current.times[shown], values, color=colour, label=legend_label(label), linewidth=0.8
        )
    ax.set(ylabel=f"input ({unit})", xlim=(start, stop))


def draw_raster(
    ax: Axes, spikes: Spikes, *, start: float | None = None, stop: float | None = None
) -> None:
    """A dot for each spike, with units grouped by population. Of many units, an even sample."""
    start, stop = spikes.start if start is None else start, spikes.stop if stop is None else stop
    ordered = sorted(spikes.populations, key=lambda u: spikes.labels.index(spikes.populations[u]))
    stride = -(-len(ordered) // _MOST_RASTER_ROWS)
    row_of = {unit: row for row, unit in enumerate(ordered)}
    shown = np.flatnonzero((spikes.times >= start) & (spikes.times <= stop))
    rows = np.array([row_of[unit] for unit in spikes.units[shown].tolist()], dtype=int)
    shown, rows = shown[rows % stride == 0], rows[rows % stride == 0]
    colours = np.array(population_colours(spikes.labels))[spikes.population_indices[shown]]
    few = len(ordered) <= 30
    size, marker, edge = (25, "|", 0.5) if few else (1.2, "o", 0)
    ax.scatter(spikes.times[shown], rows, size, colours, marker=marker, linewidths=edge)
    ax.set(ylabel="neuron", xlim=(start, stop), ylim=(len(ordered) - 0.5, -0.5))
    ax.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    if len(spikes.labels) > _MOST_OVERLAID:
        groups = [spikes.labels.index(spikes.populations[unit]) for unit in ordered]
        for edge in np.flatnonzero(np.diff(groups)):  # type: ignore[assignment]
            ax.axhline(edge + 0.5, color="0.85", linewidth=0.5, zorder=0)


def draw_activities(
    ax: Axes,
    recording: Recording,
    *,
    start: float = 0.0,
    stop: float | None = None,
    bin_width: float = 0.01,
    trial: int = 0,
) -> None:
    """Each population's activity in one trial."""
    times, rates = metrics.activity(recording, bin_width, start=start, stop=stop)
    labels = _labels_of(recording)
    for a, (strip, colour) in enumerate(
        zip(strips(ax, labels), population_colours(labels), strict=True)
    ):
        strip.plot(times, rates[trial, :, a], color=colour, label=legend_label(labels[a]))
    ax.set(ylabel="activity (Hz)", xlim=(start, recording.duration if stop is None else stop))


def draw_band(
    ax: Axes, times: np.ndarray, trials: np.ndarray, colour: ColorType, label: str
) -> None:
    """The mean of (trial, time) values, with a band of one standard deviation."""
    mean, spread = trials.mean(axis=0), trials.std(axis=0)
    ax.fill_between(times, mean - spread, mean + spread, color=colour, alpha=0.2, linewidth=0)
    ax.plot(times, mean, color=colour, label=legend_label(label))


def overview(spikes: Spikes, *, start: float, stop: float, bin_width: float = 0.01) -> Figure:
    """The input, the raster and the activities of a simulation, over one time axis."""
    figure, axes = _rows([1.0] * (spikes.current is not None) + [2.2, 1.3 * stretch(spikes.labels)])
    if isinstance(spikes.current, Current):
        draw_current(axes[0], spikes.current, spikes.labels, start=start, stop=stop)
    draw_raster(axes[-2], spikes, start=start, stop=stop)
    draw_activities(axes[-1], spikes.bin(1e-3), start=start, stop=stop, bin_width=bin_width)
    legend_above(axes[-1 if spikes.current is None else 0])
    return figure


def ensembles(
    recordings: Mapping[str, Recording],
    *,
    start: float = 0.0,
    stop: float | None = None,
    bin_width: float = 0.01,
    colours: Sequence[ColorType] | None = None,
) -> Figure:
    """The input, and each population's mean ± s.d. activity over the trials of each recording.

    A name that begins with a key of MODEL_COLOURS, such as "true (micro)", gets that colour.
    """
    first = next(iter(recordings.values()))
    labels = _labels_of(first)
    current = first.current if isinstance(first.current, Current) else None
    figure, axes = _rows([1.0] * (current is not None) + [1.5] * len(labels))
    panels = axes[-len(labels) :]
    if current is not None:
        draw_current(axes[0], current, labels, start=start, stop=stop)
        legend_above(axes[0])
    for name, colour in zip(recordings, colours or model_colours(list(recordings)), strict=True):
        times, rates = metrics.activity(recordings[name], bin_width, start=start, stop=stop)
        for a, ax in enumerate(panels):
            draw_band(ax, times, rates[..., a], colour, name)
    for ax, label in zip(panels, labels, strict=True):
        ax.set(ylabel="activity (Hz)", title=as_typed(label))
    legend_above(panels[0])
    return figure


def spectra(
    densities: Mapping[str, metrics.Spectrum],
    labels: Sequence[str],
    *,
    colours: Sequence[ColorType] | None = None,
) -> Figure:
    """Power spectra on logarithmic axes, a panel for each population; colours as in `ensembles`."""
    columns = min(len(labels), 2)
    rows = -(-len(labels) // columns)
    figure, grid = plt.subplots(rows, columns, figsize=(WIDTH, 0.3 + 2.5 * rows), squeeze=False)
    for a, (ax, label) in enumerate(zip(grid.flat, labels, strict=False)):
        for name, colour in zip(densities, colours or model_colours(list(densities)), strict=True):
            frequencies, density = densities[name]
            power = np.where(density[:, a] > 0, density[:, a], np.nan)
            ax.plot(frequencies, power, color=colour, label=legend_label(name), linewidth=0.9)
        ax.set(xlabel="frequency (Hz)", ylabel="power density (Hz)", title=as_typed(label))
        if any((spectrum.density[:, a] > 0).any() for spectrum in densities.values()):
            ax.set(xscale="log", yscale="log")
            _plain_log_ticks(ax)
    for ax in grid.flat[len(labels) :]:
        ax.remove()
    entries = grid[0, 0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper right", ncols=len(densities))
    return figure


def _plain_log_ticks(ax: Axes) -> None:
    """Decimal labels, at 1, 2 and 5 where an axis spans too few decades for powers of ten."""
    for axis in (ax.xaxis, ax.yaxis):
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def _rows(heights: list[float]) -> tuple[Figure, np.ndarray]:
    size = (WIDTH, 0.6 + 1.05 * sum(heights))
    figure, axes = plt.subplots(
        len(heights), sharex=True, figsize=size, height_ratios=heights, squeeze=False
    )
    axes[-1, 0].set_xlabel("time (s)")
    figure.align_ylabels()
    return figure, axes[:, 0]


def _labels_of(recording: Recording) -> Sequence[str]:
    return recording.labels or checks.default_labels(recording.counts.shape[2])
