"""Corner plots: the marginal and pairwise distributions of posterior draws."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from mesolib import plots
from mesolib.inference.parameters import named
from mesolib.model import Model

_MOST_DOTS = 2000
_MOST_WITH_TICKS = 8
_TRUTH_COLOUR = "#D55E00"


def corner(draws: pd.DataFrame, truth: Model | None = None) -> Figure:
    """Histograms of the columns of `posterior_table`, and below them each pair.

    A pair has the 2σ ellipse of the Gaussian with its mean and covariance, and its correlation in
    the mirrored panel. With more than eight columns, the axes have no numbers.
    """
    if not isinstance(draws, pd.DataFrame) or len(draws) < 3 or draws.empty:
        raise ValueError(
            "draws must be a table with at least one column and three rows; give "
            "mesolib.posterior_table(posterior), or some of its columns."
        )
    names, size = list(draws.columns), draws.shape[1]
    true = {} if truth is None else {name: named(truth, name)[0].value_in(truth) for name in names}
    limits = {name: _limits(draws[name], true.get(name)) for name in names}
    detailed = size <= _MOST_WITH_TICKS

    # A fixed layout, since the constrained one takes long over this many axes.
    width = min(plots.WIDTH, 1.5 + 1.5 * size)
    figure = plt.figure(figsize=(width, width), layout="none")
    margin, gap = 0.85 / width, 0.08
    grid = figure.add_gridspec(
        size,
        size,
        left=margin,
        bottom=margin,
        right=0.99,
        top=1 - 0.35 / width,
        wspace=gap,
        hspace=gap,
    )
    for row, column in np.transpose(np.tril_indices(size)).tolist():
        ax, x, y = figure.add_subplot(grid[row, column]), names[column], names[row]
        if row == column:
            _draw_marginal(ax, draws[x], limits[x], true)
        else:
            _draw_pair(ax, draws[x], draws[y], true, dot=3 if detailed else 0.8)
            ax.set_ylim(limits[y])
            _write_correlation(figure, grid[column, row].get_position(figure), draws[x], draws[y])
        ax.set_xlim(limits[x])
        _label(ax, "x", x, shown=row == size - 1, detailed=detailed)
        _label(ax, "y", y, shown=column == 0 < row, detailed=detailed)
    figure.align_labels()

    handles = [Line2D([], [], color=plots.MODEL_COLOURS["true"], label="2σ ellipse")] * (size > 1)
    if true:
        handles.append(Line2D([], [], color=_TRUTH_COLOUR, marker="o", linestyle="", label="truth"))
    figure.legend(handles=handles, loc="upper right", ncols=2, borderaxespad=0.2)
    return figure


def _limits(values: pd.Series, true: float | None) -> tuple[float, float]:
    ends = [*values.quantile([0.002, 0.998]), *([] if true is None else [true])]
    spare = 0.12 * np.ptp(ends) or 1.0
    return min(ends) - spare, max(ends) + spare


def _draw_marginal(
    ax: Axes, values: pd.Series, limits: tuple[float, float], true: Mapping[str, float]
) -> None:
    bins = int(np.clip(np.sqrt(len(values)), 8, 30))
    colour = plots.MODEL_COLOURS["inferred"]
    ax.hist(values, bins, range=limits, color=colour, histtype="stepfilled", linewidth=0, alpha=0.7)
    if true:
        ax.axvline(true[values.name], color=_TRUTH_COLOUR)
    ax.spines["left"].set_visible(False)
    ax.tick_params(left=False)


def _draw_pair(ax: Axes, x: pd.Series, y: pd.Series, true: Mapping[str, float], dot: float) -> None:
    shown = slice(None, None, -(-len(x) // _MOST_DOTS))
    colour, alpha = plots.MODEL_COLOURS["inferred"], float(np.clip(300 / len(x), 0.25, 0.8))
    ax.scatter(x.iloc[shown], y.iloc[shown], dot, colour, alpha=alpha, linewidths=0)
    ax.plot(*two_sigma_ellipse(x, y), color=plots.MODEL_COLOURS["true"], linewidth=0.7)
    if true:
        ax.plot(true[x.name], true[y.name], "o", color=_TRUTH_COLOUR, markersize=2 + dot)


def two_sigma_ellipse(x: pd.Series, y: pd.Series) -> np.ndarray:
    """(2, point): the curve that holds 86.5% of a Gaussian with these draws' moments."""
    variances, axes = np.linalg.eigh(np.cov(x, y))
    angles = np.linspace(0, 2 * np.pi, 100)
    outline = (axes * np.sqrt(variances.clip(0))) @ [np.cos(angles), np.sin(angles)]
    return np.array([[np.mean(x)], [np.mean(y)]]) + 2 * outline


def _write_correlation(figure: Figure, box: Bbox, x: pd.Series, y: pd.Series) -> None:
    if x.nunique() > 1 and y.nunique() > 1:
        r = x.corr(y)
        figure.text(
            (box.x0 + box.x1) / 2,
            (box.y0 + box.y1) / 2,
            f"{r:.2f}".replace("-0.00", "0.00").replace("-", "−"),
            ha="center",
            va="center",
            fontsize=min(12, 16 * box.width * figure.get_figwidth()),
            fontweight="bold" if abs(r) >= 0.7 else "normal",
            alpha=0.45 + 0.55 * abs(r),
        )


def _inner_ticks(low: float, high: float) -> np.ndarray:
    """Round values far enough from the ends that they do not run into the next panel's."""
    margin = 0.1 * (high - low)
    ticks = np.array(MaxNLocator(3, min_n_ticks=2).tick_values(low + margin, high - margin))
    return ticks[(low + margin <= ticks) & (ticks <= high - margin)]


def _label(ax: Axes, side: str, name: str, *, shown: bool, detailed: bool) -> None:
    axis = getattr(ax, f"{side}axis")
    if not (shown and detailed):
        axis.set_ticks([])
    else:
        axis.set_ticks(_inner_ticks(*axis.get_view_interval()))
        axis.set_tick_params(labelsize=8, labelrotation=45 if side == "x" else 0, pad=1)
    if shown:
        upright = {"rotation": 90 * (side == "x"), "ha": "right" if side == "y" else "center"}
        style = {} if detailed else upright | {"va": "center" if side == "y" else "top"}
        axis.set_label_text(plots.parameter_label(name, unit=detailed), **style)
