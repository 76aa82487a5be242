"""A model's connections as a diagram, in which a doubtful one looks doubtful."""

import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Polygon
from numpy.typing import ArrayLike, NDArray

from mesolib.models.model import Model
from mesolib.plots import matrix
from mesolib.plots.matrix import DOUBTFUL, EXCITES, INHIBITS, Connection
from mesolib.plots.style import WIDTH, as_typed, population_colours

_DASHES = (0, (3, 2.5))
_MOST_LABELLED = 2  # more populations get their numbers in a table
_MOST_ARROWS = 16


def circuit(
    model: Model, errors: ArrayLike | None = None, holds: ArrayLike | None = None
) -> Figure:
    """The populations, and their weights w with standard `errors`; both are [target, source].

    `holds` says which weights to believe; by default those over twice their error. They are solid,
    and as thick as they are strong. The others are thin, grey and dashed, and end in no sign. Of
    over 16 connections, only the table has all: the diagram has the largest inputs that hold.
    """
    connections, M = matrix.connections_of(model, errors, holds), len(model.N)
    if M <= _MOST_LABELLED:
        figure, ax = plt.subplots(figsize=(WIDTH, 2.9), layout="constrained")
    else:
        widths = [WIDTH / 2, max(WIDTH / 2, 0.8 + 0.56 * M)]
        size = sum(widths), 2.6 + 0.28 * M
        figure, (ax, table) = plt.subplots(
            1, 2, figsize=size, width_ratios=widths, layout="constrained"
        )
        matrix.draw_matrix(table, model, connections, matrix.strongest(connections))
    arrows = connections
    if len(connections) > _MOST_ARROWS:
        inputs = np.abs(model.N * model.p * model.w)
        firm = sorted((c for c in connections if c.holds), key=lambda c: -inputs[c[:2]])
        arrows = firm[:_MOST_ARROWS]
        largest = f"the {_MOST_ARROWS} largest inputs, N·p·w, of " * (arrows != firm)
        ax.set_title(f"{largest}the {len(firm)} that hold", loc="center")
    _draw_diagram(ax, model, arrows)
    keys = {
        "excites": Line2D([], [], color=EXCITES, linewidth=2.5),
        "inhibits": Line2D([], [], color=INHIBITS, linewidth=2.5),
        "doubtful": Line2D([], [], color=DOUBTFUL, linestyle=_DASHES),
    }
    title = matrix.units(connections)
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=3, title=title)
    return figure


def _draw_diagram(ax: Axes, model: Model, connections: list[Connection]) -> None:
    """Points are complex numbers, and the populations lie on the unit circle."""
    M = len(model.N)
    outwards = -np.exp(-2j * np.pi * (np.arange(M) + 0.5 * (M > 2)) / M)
    centres, radius = outwards * (M > 1), min(0.36, 1.9 / M)
    strongest = matrix.strongest(connections)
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


def _path(centres: NDArray, outwards: NDArray, radius: float, c: Connection) -> NDArray:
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


def _draw_end(ax: Axes, path: NDArray, size: float, c: Connection) -> NDArray:
    """Draw an arrowhead or a bar, and return the rest of the path."""
    length = size if c.w > 0 else size / 4
    rest = path[: np.flatnonzero(np.abs(path - path[-1]) > 0.9 * length)[-1] + 1]
    shape = [0, -1 + 0.5j, -1 - 0.5j] if c.w > 0 else [0.6j, -0.25 + 0.6j, -0.25 - 0.6j, -0.6j]
    corners = path[-1] + size * np.sign(path[-1] - rest[-1]) * np.array(shape)
    ax.add_patch(Polygon(np.transpose(_xy(corners)), color=c.colour, linewidth=0, zorder=3))
    return rest


def _xy(points: Any) -> tuple[Any, Any]:
    return points.real, points.imag
