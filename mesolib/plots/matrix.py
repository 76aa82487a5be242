"""A model's weights as a coloured table, in which a doubtful one looks doubtful."""

from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from numpy.typing import ArrayLike, NDArray

from mesolib.models.model import Model, require_model
from mesolib.plots.style import WIDTH, as_typed
from mesolib.support import checks

EXCITES, INHIBITS, DOUBTFUL = "#B2182B", "#2166AC", "#777777"


class Connection(NamedTuple):
    """One weight, and whether to believe it."""

    target: int
    source: int
    w: float
    error: float
    holds: bool

    @property
    def colour(self) -> str:
        return DOUBTFUL if not self.holds else EXCITES if self.w > 0 else INHIBITS

    def text(self, between: str) -> str:
        error = f"{between}± {_rounded(self.error)}" if self.error else ""
        value = ("+" if self.w > 0 else "−" if self.w else "") + _rounded(abs(self.w))
        return f"{value}{'' if self.holds else '?'}{error}"


def connections_of(
    model: Model, errors: ArrayLike | None = None, holds: ArrayLike | None = None
) -> list[Connection]:
    """The weights that the model has. By default one holds if it is over twice its error."""
    shape = require_model(model).w.shape

    def matrix(name: str, value: ArrayLike) -> NDArray:
        if (values := checks.numbers(name, value)).shape not in ((), shape):
            raise ValueError(
                f"{name} has the shape {values.shape}; give {shape}, as w has. "
                'A fit\'s errors are fit.standard_errors["w"].'
            )
        return np.broadcast_to(values, shape)

    spread = matrix("errors", 0 if errors is None else errors)
    firm = np.abs(model.w) > 2 * spread if holds is None else matrix("holds", holds) > 0
    return [
        Connection(a, b, model.w[a, b], spread[a, b], bool(firm[a, b] and model.w[a, b]))
        for a, b in np.argwhere((model.p > 0) & ((model.w != 0) | (spread != 0)))
    ]


def connection_matrix(
    model: Model,
    errors: ArrayLike | None = None,
    holds: ArrayLike | None = None,
    *,
    truth: Model | None = None,
) -> Figure:
    """The weights w with their standard `errors`: a row for a target, and a column for a source.

    `holds` says which weights to believe; by default those over twice their error. They are shaded
    by size, and the others are grey. A `truth` stands on the left, in the same shades.
    """
    tables = {"": connections_of(model, errors, holds)}
    if truth is not None:
        if require_model(truth).labels != model.labels:
            raise ValueError(
                f"truth has the populations {truth.labels} and the model {model.labels}; give "
                "models of the same populations."
            )
        tables = {"true": connections_of(truth), "fitted": tables[""]}
    everything, M = [c for table in tables.values() for c in table], len(model.N)
    widths = [0.8 + (0.56 if any(c.error for c in t) else 0.42) * M for t in tables.values()]
    size = max(sum(widths), WIDTH / 2), 1.4 + 0.36 * M
    figure, axes = plt.subplots(
        1, len(tables), figsize=size, width_ratios=widths, squeeze=False, layout="constrained"
    )
    for ax, (name, table) in zip(axes[0], tables.items(), strict=True):
        draw_matrix(ax, model, table, strongest(everything))
        ax.set_title(name)
    keys = {
        "excites": Patch(color=EXCITES, alpha=0.4, linewidth=0),
        "inhibits": Patch(color=INHIBITS, alpha=0.4, linewidth=0),
        "doubtful (?)": Patch(facecolor="white", edgecolor="0.8"),
    }
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=3, title=units(everything))
    return figure


def strongest(connections: list[Connection]) -> float:
    """The size of the largest weight that holds."""
    return max((abs(c.w) for c in connections if c.holds), default=1)


def units(connections: list[Connection]) -> str:
    """What the numbers are."""
    return "weights in mV" + ", ± standard error" * any(c.error for c in connections)


def draw_matrix(ax: Axes, model: Model, connections: list[Connection], darkest: float) -> None:
    """A cell for each connection. A weight of the size `darkest` gets the deepest shade."""
    M = len(model.N)
    for c in connections:
        cell = Rectangle((c.source - 0.47, c.target - 0.47), 0.94, 0.94, linewidth=0.5)
        shade = c.colour, (0.1 + 0.45 * abs(c.w) / darkest) if c.holds else 0
        ax.add_patch(cell).set(facecolor=shade, edgecolor="none" if c.holds else "0.8")
        style = {"color": "0.1" if c.holds else DOUBTFUL, "size": 10 if M <= 5 else 8}
        ax.text(c.source, c.target, c.text("\n"), style, ha="center", va="center")
    names = [as_typed(label if len(label) < 13 else f"{label[:11]}…") for label in model.labels]
    crowded = max(map(len, names)) > max(40 / M, 5)
    ax.set_xticks(range(M), names, rotation=90 * crowded)
    ax.set_yticks(range(M), names)
    ax.set(xlim=(-0.5, M - 0.5), ylim=(M - 0.5, -0.5), xlabel="from", ylabel="to")
    ax.xaxis.set_label_position("top")
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)


def _rounded(value: float) -> str:
    return f"{value:.0f}" if 10 <= value < 1e4 else f"{value:#.2g}"
