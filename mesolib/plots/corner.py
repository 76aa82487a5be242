"""Corner plots: the marginal and pairwise distributions of posterior draws."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

from mesolib.inference.parameters import named
from mesolib.models.model import Model
from mesolib.plots.style import MODEL_COLOURS, WIDTH, parameter_label

_ENDS = [0.002, 0.998]
_MOST_DOTS = 2000
_MOST_WITH_TICKS = 8
_TRUTH_COLOUR = "#D55E00"


def corner(draws: pd.DataFrame, truth: Model | None = None) -> Figure:
    """Histograms of the columns of `posterior_table`, and below them each pair.

    A pair has the 2σ ellipse of a Gaussian with the mean and covariance of the dots as drawn, and
    its rank correlation in the mirrored panel. A `long_tailed` column has a logarithmic axis. With
    more than eight columns, the axes have no numbers.
    """
    if not isinstance(draws, pd.DataFrame) or len(draws) < 3 or draws.empty:
        raise ValueError(
            "draws must be a table with at least one column and three rows; give "
            "mesolib.posterior_table(posterior), or some of its columns."
        )
    names, size = list(draws.columns), draws.shape[1]
    true = {} if truth is None else {name: named(truth, name)[0].value_in(truth) for name in names}
    scales = {name: _Scale(draws[name], true.get(name)) for name in names}
    detailed = size <= _MOST_WITH_TICKS

    # A fixed layout, since the constrained one takes long over this many axes.
    width = min(WIDTH, 1.5 + 1.5 * size)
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
            _draw_marginal(ax, scales[x])
        else:
            _draw_pair(ax, scales[x], scales[y], dot=3 if detailed else 0.8)
            ax.set(yscale=scales[y].kind, ylim=scales[y].spaced(2))
            _write_correlation(figure, grid[column, row].get_position(figure), draws[x], draws[y])
        ax.set(xscale=scales[x].kind, xlim=scales[x].spaced(2))
        ax.minorticks_off()
        _label(ax, "x", x, shown=row == size - 1, detailed=detailed)
        _label(ax, "y", y, shown=column == 0 < row, detailed=detailed)
    figure.align_labels()

    handles = [Line2D([], [], color=MODEL_COLOURS["true"], label="2σ ellipse")] * (size > 1)
    if true:
        handles.append(Line2D([], [], color=_TRUTH_COLOUR, marker="o", linestyle="", label="truth"))
    figure.legend(handles=handles, loc="upper right", ncols=2, borderaxespad=0.2)
    return figure


def long_tailed(values: pd.Series) -> bool:
    """Whether a linear axis would squeeze most of these draws against its lower end."""
    low, median, high = values.quantile([_ENDS[0], 0.5, _ENDS[1]])
    return bool(values.min() > 0 and high > 6 * median and high > 20 * low)


class _Scale:
    """One column's draws and truth, and where they fall along its axis."""

    def __init__(self, values: pd.Series, true: float | None) -> None:
        self.values, self.true = values, true
        self.kind = "log" if long_tailed(values) and (true is None or true > 0) else "linear"

    def place(self, values: ArrayLike) -> np.ndarray:
        return np.log(values) if self.kind == "log" else np.asarray(values)

    def value_at(self, places: np.ndarray) -> np.ndarray:
        return np.exp(places) if self.kind == "log" else places

    def spaced(self, count: int) -> np.ndarray:
        """Values at equal distances, from one end of the axis to the other."""
        truth = [] if self.true is None else [self.true]
        ends = self.place([*self.values.quantile(_ENDS), *truth])
        spare = 0.12 * np.ptp(ends) or 1.0
        return self.value_at(np.linspace(ends.min() - spare, ends.max() + spare, count))


def _draw_marginal(ax: Axes, x: _Scale) -> None:
    edges = x.spaced(1 + int(np.clip(np.sqrt(len(x.values)), 8, 30))).tolist()
    colour = MODEL_COLOURS["inferred"]
    ax.hist(x.values, edges, color=colour, histtype="stepfilled", linewidth=0, alpha=0.7)
    if x.true is not None:
        ax.axvline(x.true, color=_TRUTH_COLOUR)
    ax.spines["left"].set_visible(False)
    ax.tick_params(left=False)


def _draw_pair(ax: Axes, x: _Scale, y: _Scale, dot: float) -> None:
    count = len(x.values)
    shown = slice(None, None, -(-count // _MOST_DOTS))
    colour, alpha = MODEL_COLOURS["inferred"], float(np.clip(300 / count, 0.25, 0.8))
    ax.scatter(x.values.iloc[shown], y.values.iloc[shown], dot, colour, alpha=alpha, linewidths=0)
    across, up = two_sigma_ellipse(x.place(x.values), y.place(y.values))
    ax.plot(x.value_at(across), y.value_at(up), color=MODEL_COLOURS["true"], linewidth=0.7)
    if x.true is not None and y.true is not None:
        ax.plot(x.true, y.true, "o", color=_TRUTH_COLOUR, markersize=2 + dot)


def two_sigma_ellipse(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(2, point): the curve that holds 86.5% of a Gaussian with these draws' moments."""
    variances, axes = np.linalg.eigh(np.cov(x, y))
    angles = np.linspace(0, 2 * np.pi, 100)
    outline = (axes * np.sqrt(variances.clip(0))) @ [np.cos(angles), np.sin(angles)]
    return np.array([[np.mean(x)], [np.mean(y)]]) + 2 * outline


def _write_correlation(figure: Figure, box: Bbox, x: pd.Series, y: pd.Series) -> None:
    if x.nunique() > 1 and y.nunique() > 1:
        r = x.corr(y, method="spearman")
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


def _inner_log_ticks(low: float, high: float) -> np.ndarray:
    """The same for a logarithmic axis: at most three, of the form 1 or 3 times a power of ten."""
    margin = (high / low) ** 0.1
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
    for candidates in (decades, np.outer(decades, [1, 3]).ravel()):
        ticks = candidates[(low * margin <= candidates) & (candidates <= high / margin)]
        if len(ticks) >= 2:
            break
    return ticks[:: -(-len(ticks) // 3)]


def _label(ax: Axes, side: str, name: str, *, shown: bool, detailed: bool) -> None:
    axis = getattr(ax, f"{side}axis")
    if not (shown and detailed):
        axis.set_ticks([])
    else:
        if axis.get_scale() == "log":
            ticks = _inner_log_ticks(*axis.get_view_interval())
            axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
        else:
            axis.set_ticks(_inner_ticks(*axis.get_view_interval()))
        axis.set_tick_params(labelsize=8, labelrotation=45 if side == "x" else 0, pad=1)
    if shown:
        upright = {"rotation": 90 * (side == "x"), "ha": "right" if side == "y" else "center"}
        style = {} if detailed else upright | {"va": "center" if side == "y" else "top"}
        unnumbered_log = "log " * (axis.get_scale() == "log" and not detailed)
        axis.set_label_text(unnumbered_log + parameter_label(name, unit=detailed), **style)
