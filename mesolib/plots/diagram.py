"""A model's connections as a diagram, in which a doubtful one looks doubtful."""

import textwrap
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Polygon, Rectangle
from numpy.typing import ArrayLike, NDArray

from mesolib.models.model import Model, require_model
from mesolib.plots.style import WIDTH, as_typed, population_colours
from mesolib.support import checks

_EXCITES, _INHIBITS, _DOUBTFUL = "#B2182B", "#2166AC", "#8C8C8C"
_DASHES = (0, (3, 2.5))
_MOST_LABELLED = 2  # more populations get their numbers in a table


class _Connection(NamedTuple):
    target: int
    source: int
    w: float
    error: float
    holds: bool

    @property
    def colour(self) -> str:
        return _DOUBTFUL if not self.holds else _EXCITES if self.w > 0 else _INHIBITS

    def text(self, between: str) -> str:
        error = f"{between}± {_rounded(self.error)}" if self.error else ""
        value = ("+" if self.w > 0 else "−" if self.w else "") + _rounded(abs(self.w))
        return f"{value}{'' if self.holds else '?'}{error}"


def circuit(
    model: Model, errors: ArrayLike | None = None, holds: ArrayLike | None = None
) -> Figure:
    """The populations, and their weights w with standard `errors`; both are [target, source].

    `holds` says which weights to believe; by default those over twice their error. They are solid,
    and as thick as they are strong. The others are thin, grey and dashed, and end in no sign.
    """
    M, connections = len(require_model(model).N), _connections(model, errors, holds)
    if M <= _MOST_LABELLED:
        figure, ax = plt.subplots(figsize=(WIDTH, 2.9), layout="constrained")
    else:
        size = WIDTH * max(1, M / 7), 2.6 + 0.28 * M
        figure, (ax, table) = plt.subplots(1, 2, figsize=size, layout="constrained")
        _draw_table(table, model, connections)
    _draw_diagram(ax, model, connections)
    keys = {
        "excites": Line2D([], [], color=_EXCITES, linewidth=2.5),
        "inhibits": Line2D([], [], color=_INHIBITS, linewidth=2.5),
        "doubtful": Line2D([], [], color=_DOUBTFUL, linestyle=_DASHES),
    }
    title = "weights in mV" + ", ± standard error" * any(c.error for c in connections)
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=3, title=title)
    return figure


def _connections(
    model: Model, errors: ArrayLike | None, holds: ArrayLike | None
) -> list[_Connection]:
    def matrix(name: str, value: ArrayLike) -> NDArray:
        if (values := checks.numbers(name, value)).shape not in ((), model.w.shape):
            raise ValueError(
                f"{name} has the shape {values.shape}; give {model.w.shape}, as w has. "
                'A fit\'s errors are fit.standard_errors["w"].'
            )
        return np.broadcast_to(values, model.w.shape)

    spread = matrix("errors", 0 if errors is None else errors)
    firm = np.abs(model.w) > 2 * spread if holds is None else matrix("holds", holds) > 0
    return [
        _Connection(a, b, model.w[a, b], spread[a, b], bool(firm[a, b] and model.w[a, b]))
        for a, b in np.argwhere((model.p > 0) & ((model.w != 0) | (spread != 0)))
    ]


def _draw_diagram(ax: Axes, model: Model, connections: list[_Connection]) -> None:
    """Points are complex numbers, and the populations lie on the unit circle."""
    M = len(model.N)
    outwards = -np.exp(-2j * np.pi * (np.arange(M) + 0.5 * (M > 2)) / M)
    centres, radius = outwards * (M > 1), min(0.36, 1.9 / M)
    strongest = max((abs(c.w) for c in connections if c.holds), default=1)
    for c in connections:
        weight = abs(c.w) / strongest * c.holds
        path = _path(centres, outwards, radius, c)
        middle = path[len(path) // 2]
        if c.holds:
            path = _draw_end(ax, path, radius * (0.26 + 0.22 * weight), c)
        else:
            ax.plot(*_xy(path[-1]), "o", color=c.colour, markerfacecolor="white", markersize=4)
        ax.plot(
            *_xy(path),
            color=c.colour,
            linewidth=0.9 + (4.5 if M <= 4 else 2.8) * weight,
            linestyle="-" if c.holds else _DASHES,
            alpha=1 if c.holds or M <= 4 else 0.5,
            solid_capstyle="butt",
            zorder=1 + c.holds / 2,
        )
        if M <= _MOST_LABELLED:
            loop = c.target == c.source
            away = 0.4 * outwards[c.target] if loop else 0.17j * np.sign(middle.imag)
            text = c.text("\n" if loop else " ")
            ax.text(*_xy(middle + away), text, color=c.colour, ha="center", va="center", size=11)

    for centre, label, colour in zip(
        centres, model.labels, population_colours(model.labels), strict=True
    ):
        ax.add_patch(Circle(_xy(centre), radius, facecolor="white", edgecolor=colour, linewidth=2))
        lines = textwrap.wrap(label, 9, max_lines=3, placeholder="…") or [label]
        size = min(14, (75 if M <= 2 else 55 if M <= 4 else 44) / max(map(len, lines)))
        ax.text(*_xy(centre), as_typed("\n".join(lines)), ha="center", va="center", size=size)
    reach = 1 + 2.1 * radius
    wide, high = (reach + 0.8, 0.85) if M <= _MOST_LABELLED else (reach, reach)
    ax.set(xlim=(-wide, wide), ylim=(-high, high), aspect="equal")
    ax.set_axis_off()


def _path(centres: NDArray, outwards: NDArray, radius: float, c: _Connection) -> NDArray:
    """From the rim of the source to just outside that of the target."""
    start, end, t = centres[c.source], centres[c.target], np.linspace(0, 1, 400)
    if c.source == c.target:
        path = start + radius * outwards[c.source] * (1.25 - 0.75 * np.exp(2j * np.pi * t))
    else:
        bend = 0.45j * (end - start) if len(centres) == 2 else 0.24j * np.sign(end - start)
        if len(centres) > 4:  # clear of the populations in between
            bend = 0.7 * bend - 0.15 * (start + end)
        path = start + t * (end - start) + 2 * t * (1 - t) * bend
    outside = np.where(t < 0.5, np.abs(path - start) > radius, np.abs(path - end) > 1.15 * radius)
    return path[outside]


def _draw_end(ax: Axes, path: NDArray, size: float, c: _Connection) -> NDArray:
    """Draw an arrowhead or a bar, and return the rest of the path."""
    length = size if c.w > 0 else size / 4
    rest = path[: np.flatnonzero(np.abs(path - path[-1]) > 0.9 * length)[-1] + 1]
    shape = [0, -1 + 0.5j, -1 - 0.5j] if c.w > 0 else [0.6j, -0.25 + 0.6j, -0.25 - 0.6j, -0.6j]
    corners = path[-1] + size * np.sign(path[-1] - rest[-1]) * np.array(shape)
    ax.add_patch(Polygon(np.transpose(_xy(corners)), color=c.colour, linewidth=0, zorder=3))
    return rest


def _draw_table(ax: Axes, model: Model, connections: list[_Connection]) -> None:
    M = len(model.N)
    for c in connections:
        if c.holds:
            corner = c.source - 0.47, c.target - 0.47
            ax.add_patch(Rectangle(corner, 0.94, 0.94, color=c.colour, alpha=0.13, linewidth=0))
        size = 10 if M <= 5 else 7.5
        ax.text(
            c.source, c.target, c.text("\n"), color=c.colour, ha="center", va="center", size=size
        )
    names = [as_typed(label if len(label) < 13 else f"{label[:11]}…") for label in model.labels]
    crowded = M * max(map(len, names)) > 40
    ax.set_xticks(range(M), names, rotation=90 * crowded)
    ax.set_yticks(range(M), names)
    ax.set(xlim=(-0.5, M - 0.5), ylim=(M - 0.5, -0.5), xlabel="from", ylabel="to")
    ax.xaxis.set_label_position("top")
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)


def _xy(points: Any) -> tuple[Any, Any]:
    return points.real, points.imag


def _rounded(value: float) -> str:
    return f"{value:.0f}" if 10 <= value < 1e4 else f"{value:#.2g}"
