"""Parameters through time."""

from collections.abc import Collection

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mesolib.models.model import ALL_FIELDS
from mesolib.plots.style import MODEL_COLOURS, WIDTH, as_typed, parameter_label

_LOST = {"silent": "0.9", "not converged": "#F6DDCC"}
_MOST_MARKS = 30


def tracks(
    summary: pd.DataFrame, p: pd.Series, changed: Collection[str], *, by_name: bool, adjusted: bool
) -> Figure:
    """A panel for each parameter of a `Track.summary()`, along time or else `by_name`."""
    columns = len(p) if len(p) <= 3 else 2 if len(p) == 4 else 3
    rows = -(-len(p) // columns)
    figure = plt.figure(figsize=(WIDTH, 0.7 + 1.9 * rows), layout="constrained")
    colour, other = MODEL_COLOURS["inferred"], MODEL_COLOURS["other"]
    for place, (name, own) in enumerate(summary.groupby("parameter", sort=False), 1):
        ax = figure.add_subplot(rows, columns, place)
        x = np.arange(len(own)) if by_name else ((own.start + own.stop) / 2).to_numpy()
        half, stride = (x[1] - x[0]) / 2, -(-len(x) // _MOST_MARKS)
        # A step for each window, so that one between two lost ones still shows.
        edges = np.column_stack([x - half, x + half]).ravel()
        band = own.low_95.repeat(2), own.high_95.repeat(2)
        ax.fill_between(edges, *band, color=colour, alpha=0.25, linewidth=0)
        marker = "o" if stride == 1 else ""
        ax.plot(x, own.estimate, color=colour, marker=marker, ms=3, label="estimate, with 95% band")
        if adjusted:
            ax.errorbar(
                x[::stride] + half / 4,
                own.adjusted[::stride],
                1.96 * own.adjusted_error[::stride],
                fmt="_",
                color=other,
                elinewidth=0.7,
                label="adjusted, as tested",
            )
        _scale(ax, own, ALL_FIELDS[name.partition("[")[0]].domain != "finite", adjusted)
        for status, shade in _LOST.items():
            for at in x[own.status == status]:
                ax.axvspan(at - half, at + half, color=shade, linewidth=0, zorder=0, label=status)
        outcome = "changed" if name in changed else "no change found"
        chance = "p < 0.001" if p[name] < 1e-3 else f"p = {p[name]:.2g}"
        title = "not tested" if np.isnan(p[name]) else f"{outcome} ({chance})"
        ax.set_title(title, fontweight="bold" if name in changed else "normal")
        ax.set_ylabel(parameter_label(name))
        if by_name:
            every = -(-len(x) * columns // 24)
            labels = [as_typed(str(label)) for label in own.window[::every]]
            ax.set_xticks(x[::every], labels)
            if sum(map(len, labels)) * columns > 60:
                plt.setp(ax.get_xticklabels(), rotation=40, ha="right")
        else:
            ax.set_xlim(own.start.min(), own.stop.max())
        if place > len(p) - columns:
            ax.set_xlabel("recording" if by_name else "time (s)")
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside upper right", ncols=len(entries))
    return figure


def _scale(ax: Axes, rows: pd.DataFrame, positive: bool, adjusted: bool) -> None:
    """Keep every estimate in sight, but let a band that is far wider than the others run out."""
    values = rows[["estimate", "adjusted"] if adjusted else ["estimate"]].dropna().to_numpy()
    bands = rows[["low_95", "high_95"]].dropna().to_numpy()
    if not values.size:
        return
    if in_logs := positive and max(values.max(), np.median(bands[:, 1])) > 30 * values.min():
        ax.set_yscale("log")
    seen, edges = (np.log(x.clip(1e-300)) if in_logs else x for x in (values, bands))
    reach = np.ptp(seen) / 2 + 2 * np.median(np.diff(edges))
    limits = np.array([seen.min() - reach, seen.max() + reach])
    low, high = np.exp(limits.clip(-600, 600)) if in_logs else limits
    ax.set_ylim(np.clip(ax.get_ylim(), low, high))  # type: ignore[arg-type]
