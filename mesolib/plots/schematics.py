"""The drawings with which lessons open. Their curves are sketches, and no results.

Each is laid out in inches, with a point as a complex number x + iy.
"""

from collections.abc import Callable, Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Circle, FancyBboxPatch, Polygon
from numpy.typing import ArrayLike, NDArray

from mesolib.models.model import Model, require_model
from mesolib.plots.style import MODEL_COLOURS, WIDTH, as_typed, population_colours
from mesolib.support import checks

_INK, _GREY, _FITTED = MODEL_COLOURS["true"], "#6B7580", MODEL_COLOURS["inferred"]
_E, _I = population_colours(["E", "I"])
_MOST_POPULATIONS = 8


def neuron() -> None:
    """One GIF neuron: its potential, threshold and hazard, and what a spike does to them."""
    ax, rng = _canvas(3.55), np.random.default_rng(4)
    t, spikes = np.linspace(0, 1, 400), np.array([0.14, 0.4, 0.76])
    since = t[:, None] - spikes
    age = np.where(since > 0, since, np.inf)

    for y, name, colour, count in [(2.75, "excitation", _E, 11), (2.25, "inhibition", _I, 6)]:
        ax.vlines(0.1 + np.linspace(0, 0.9, count) + 0.08 * rng.random(count), y - 0.1, y + 0.06,
                  colour, linewidth=1.2)  # fmt: skip
        _text(ax, 0.6 + 1j * (y + 0.17), name, colour)
        _arrow(ax, [1.2 + 1j * y, 1.72 + 1j * y], colour, bar=colour == _I)
    ax.plot(0.1 + t, 1.72 + 0.08 * np.sin(19 * t), color=_INK)
    _text(ax, 0.6 + 1.93j, r"current $I_\mathrm{ext}$")
    _arrow(ax, [1.2 + 1.75j, 1.72 + 1.75j])

    inset = _card(ax, 1.75 + 1.55j, 2.05 + 1.45j, "Potential $u$", "sums the input, and leaks")
    ripple = np.convolve(rng.normal(size=len(t)), np.hanning(21), "same") / 45
    inset.plot(t, (1 + ripple) * (1 - np.exp(-age.min(axis=1) / 0.05)), color=_E)
    inset = _card(
        ax, 4.35 + 1.55j, 2.05 + 1.45j, r"Hazard $\lambda$", r"grows with $u - \vartheta$"
    )
    inset.fill_between(t, np.exp(4 * t), color=_tint(_E, 0.25), linewidth=0)
    inset.plot(t, np.exp(4 * t), color=_E)
    inset = _card(ax, 4.35 + 0.05j, 2.05 + 1.15j, r"Threshold $\vartheta$", "sinks back slowly")
    inset.plot(t, np.exp(-age / 0.6).sum(axis=1), color=_INK)

    ax.vlines(6.95 + spikes, 2.1, 2.45, _E, linewidth=1.8)
    ax.plot([6.95, 7.9], [2.1, 2.1], color=_E)
    _text(ax, 7.42 + 2.62j, "random spikes", weight="bold")
    _arrow(ax, [3.8 + 2.27j, 4.32 + 2.27j])
    _arrow(ax, [5.37 + 1.2j, 5.37 + 1.52j], bar=True)
    _arrow(ax, [6.4 + 2.27j, 6.88 + 2.27j])
    _arrow(ax, [7.42 + 2.8j, 7.42 + 3.27j, 2.77 + 3.27j, 2.77 + 3.02j], _GREY)
    _text(ax, 5.1 + 3.41j, "each spike resets the potential: refractoriness", _GREY)
    _arrow(ax, [7.42 + 1.98j, 7.42 + 0.62j, 6.43 + 0.62j], _GREY)
    _text(ax, 7.2 + 0.33j, "and lifts the threshold:\nadaptation", _GREY)


def circuit(model: Model) -> None:
    """Up to eight populations, two in a row, with their sizes, connections and external input.

    A line is the bolder the more its source moves its target at a given rate, which is p N |w|.
    `plots.circuit` gives the weights themselves.
    """
    M = len(require_model(model).N)
    if M > _MOST_POPULATIONS:
        raise ValueError(
            f"The model has {M} populations, and a schematic has room for {_MOST_POPULATIONS}; "
            "draw it with plots.circuit."
        )
    rows = (M + 1) // 2
    radius, pitch = {1: (0.66, 2.1), 2: (0.52, 1.75)}.get(rows, (0.38, 1.22))
    height = 2 * radius + (rows - 1) * pitch + 1.15
    ax, colours = _canvas(height), population_colours(model.labels)
    side, row = np.where(np.arange(M) % 2, 1, -1), np.arange(M) // 2
    centres = WIDTH / 2 + 1.3 * side * (M > 1) + 1j * (height - 0.4 - radius - pitch * row)
    loops = np.exp(1j * np.pi / 2 * (1 - 0.55 * side)) if rows < 3 else side + 0j
    loops = np.where((rows == 2) & (row == 1), loops.conj(), loops)

    coupling = model.p * model.N * model.w
    for a, b in sorted(np.argwhere(coupling), key=lambda at: abs(coupling[*at])):
        share = abs(coupling[a, b]) / np.abs(coupling).max()
        path = _connection(centres[b], centres[a], radius, loops[a])
        shade = _tint(colours[b], min(1, 0.2 + 1.8 * share))
        _arrow(ax, path, shade, 0.5 + 2.6 * share, bar=coupling[a, b] < 0)
    for a, (centre, colour) in enumerate(zip(centres, colours, strict=True)):
        _draw_population(ax, centre, radius, colour, model.labels[a], model.N[a])
        if model.R[a]:
            tip = centre + side[a] * (radius + 0.05 + 1.05 * (rows > 2))
            t = np.linspace(1, 0, 80)
            wave = tip + side[a] * (0.3 + 0.6 * t) + 0.07j * np.sin(6 * np.pi * t)
            _arrow(ax, [*wave, tip], _GREY)
    for x, name in [(1.7, "excites"), (3.3, "inhibits"), (4.9, "external current")]:
        t = np.linspace(0, 1, 40)
        line = x + 0.13j + 0.3 * t + 0.04j * np.sin(4 * np.pi * t) * (name == "external current")
        _arrow(ax, [*line, x + 0.5 + 0.13j], _GREY, bar=name == "inhibits")
        _text(ax, x + 0.6 + 0.13j, name, _GREY, ha="left")


def cohorts() -> None:
    """A population sorted by the time since each neuron's last spike, and how it ages."""
    ax = _canvas(2.75)
    trays = [(1.15, "age 1", 12), (2.35, "age 2", 15), (3.55, "age 3", 9), (5.45, "age $K$", 4)]
    for x, name, neurons in [*trays, (7.0, "free pool", 27)]:
        columns = 9 if name == "free pool" else 4
        half = 0.075 * columns + 0.1
        _box(ax, x - half + 1.15j, 2 * half + 1.05j, _tint(_E, 0.08), _tint(_E, 0.5))
        up, along = np.divmod(np.arange(neurons), columns)
        ax.scatter(x + 0.15 * (along - (columns - 1) / 2), 1.3 + 0.15 * up, 42, _E, linewidths=0)
        _text(ax, x + 2.04j, name, weight="bold")
        chance = 0.6 + 2 * (1 - np.exp(-(x - 1.15) / 2))
        _arrow(ax, [x + 1.15j, x + 0.53j], _INK, chance)
    for start, stop in [(1.55, 1.93), (2.75, 3.13), (3.95, 4.3), (4.7, 5.03), (5.85, 6.2)]:
        _arrow(ax, [start + 1.65j, stop + 1.65j], _E)
    _text(ax, 4.5 + 1.68j, "…", _E, size=12)
    _arrow(ax, [7.0 + 0.5j, 0.25 + 0.5j, 0.25 + 1.65j, 0.73 + 1.65j], _INK, 1.8)
    _text(ax, 4 + 2.48j, "In each bin, the neurons that stay silent grow one bin older.", _E, 10)
    _text(ax, 4 + 0.24j, "The $n$ that fire become the new cohort of age 1.", _INK, 10)
    _text(ax, 4.5 + 0.85j, "each age has its\nchance of firing", _INK)


def workflow(highlight: str | Iterable[str] | None = None) -> None:
    """The way from spikes to a model, with one stage or several set off by `highlight`.

    The stages are "spikes", "counts", "likelihood", "fit", "posterior" and "prediction".
    """
    names = [highlight] if isinstance(highlight, str) else highlight or ()
    chosen = [checks.one_of("stage", name, _STAGES) for name in names]
    ax = _canvas(1.85)
    for position, (name, (caption, sketch)) in enumerate(_STAGES.items()):
        corner = 0.03 + 1.355 * position + 0.05j
        inset = _card(ax, corner, 1.16 + 1.75j, name.capitalize(), caption, name in chosen)
        sketch(inset, np.random.default_rng(1))
        if position:
            _arrow(ax, [corner - 0.19 + 0.95j, corner - 0.01 + 0.95j], _GREY)


def _rate(t: NDArray) -> NDArray:
    return 1 + 0.85 * np.sin(4 * np.pi * t - 1.5)


def _sketch_spikes(ax: Axes, rng: np.random.Generator) -> None:
    t = np.linspace(0, 1, 200)
    trains = [t[rng.random(len(t)) < 0.035 * _rate(t)] for _ in range(12)]
    ax.eventplot(trains, colors=[_I] * 4 + [_E] * 8, linelengths=0.7, linewidths=0.8)


def _sketch_counts(ax: Axes, rng: np.random.Generator) -> None:
    t = np.linspace(0, 1, 20)
    for mean, bottom, colour in [(4, 0, _I), (9, 14, _E)]:
        ax.bar(t, rng.poisson(mean * _rate(t)), 0.042, bottom, color=colour, linewidth=0)


def _sketch_likelihood(ax: Axes, rng: np.random.Generator) -> None:
    t = np.linspace(0, 1, 120)
    mean, colour = 9 * _rate(t), MODEL_COLOURS["theory"]
    ax.fill_between(t, mean - 1.3 * mean**0.5, mean + 1.3 * mean**0.5, color=_tint(colour, 0.3))
    ax.plot(t, mean, color=colour)
    ax.plot(t[::6], rng.poisson(mean[::6]), ".", color=_INK, markersize=3)


def _sketch_hill(ax: Axes) -> None:
    ring = np.exp(2j * np.pi * np.linspace(0, 1, 80))
    for size in (1, 2, 3):
        contour = size * (ring.real + 0.45j * ring.imag) * np.exp(-0.8j)
        ax.plot(contour.real, contour.imag, color=_tint(_GREY, 0.5), linewidth=0.8)


def _sketch_fit(ax: Axes, rng: np.random.Generator) -> None:
    _sketch_hill(ax)
    ax.plot([-2.1, -1.5, -1.2, -0.6, 0], [-2.1, -0.5, 0.6, 0.5, 0], ".-", color=_FITTED)
    ax.plot(0, 0, "*", color=_FITTED, markersize=10)


def _sketch_posterior(ax: Axes, rng: np.random.Generator) -> None:
    _sketch_hill(ax)
    draws = (rng.normal(size=130) + 0.45j * rng.normal(size=130)) * np.exp(-0.8j)
    ax.scatter(draws.real, draws.imag, 4, _FITTED, linewidths=0)


def _sketch_prediction(ax: Axes, rng: np.random.Generator) -> None:
    t = np.linspace(0, 1, 90)
    on = (t > 0.25) & (t < 0.75)
    mean = 1 + on * (1 + 1.8 * np.exp(-(t - 0.25) / 0.1)) - 0.6 * (t > 0.75) * np.exp(6 - 8 * t)
    ax.fill_between(t, mean - 0.4, mean + 0.4, color=_tint(_FITTED, 0.3), linewidth=0)
    ax.plot(t, mean + 0.17 * rng.normal(size=len(t)), color=_INK, linewidth=0.6)
    ax.plot(t, mean, color=_FITTED)
    ax.plot(t, 0.5 * on - 0.8, color=_GREY)


_STAGES: dict[str, tuple[str, Callable[[Axes, np.random.Generator], None]]] = {
    "spikes": ("of many\nneurons", _sketch_spikes),
    "counts": ("summed in each\npopulation", _sketch_counts),
    "likelihood": ("a model gives\nodds for them", _sketch_likelihood),
    "fit": ("the best\nparameters", _sketch_fit),
    "posterior": ("all that the\ndata allow", _sketch_posterior),
    "prediction": ("tested on a\nnew input", _sketch_prediction),
}


def _draw_population(
    ax: Axes, centre: complex, radius: float, colour: str, label: str, size: int
) -> None:
    """A disc with a ring of neurons around its name."""
    disc = Circle((centre.real, centre.imag), radius, linewidth=1.6, zorder=4)
    ax.add_patch(disc).set(facecolor=_tint(colour, 0.1), edgecolor=colour)
    ring = centre + 0.85 * radius * np.exp(2j * np.pi * np.arange(22) / 22)
    ax.scatter(ring.real, ring.imag, 70 * radius**2, [_tint(colour, 0.55)], linewidths=0, zorder=5)
    name = label if len(label) < 12 else f"{label[:10]}…"
    letters = radius * min(26, 125 / max(len(name), 1))
    _text(ax, centre + 0.17j * radius, as_typed(name), size=letters, weight="bold")
    count = f"{size:,}" + (" neurons" if radius > 0.6 else "")
    _text(ax, centre - 0.27j * radius, count, _GREY, 8.5 if radius > 0.5 else 7.5)


def _connection(start: complex, end: complex, radius: float, loop: complex) -> NDArray:
    """A curve from rim to rim, clear of the discs between. A loop points towards `loop`."""
    t = np.linspace(0, 1, 400)
    if start == end:
        path = start + radius * loop * (1.1 - 0.5 * np.exp(2j * np.pi * t))
    else:
        span = abs(end - start)
        bend = 0.55 if start.imag == end.imag else 0.12
        if start.real == end.real:
            bend = 0.5 if span < 2 else 0.45 * span + 0.55
        path = start + t * (end - start) + 2j * t * (1 - t) * bend * (end - start) / span
    return path[np.where(t < 0.5, abs(path - start) > radius, abs(path - end) > radius + 0.05)]


def _canvas(height: float) -> Axes:
    figure = plt.figure(figsize=(WIDTH, height))
    figure.set_layout_engine("none")  # as an argument above, it would not outlast savefig
    ax = figure.add_axes((0, 0, 1, 1))
    ax.set(xlim=(0, WIDTH), ylim=(0, height))
    ax.set_axis_off()
    return ax


def _tint(colour: str, strength: float) -> tuple[float, float, float]:
    red, green, blue = 1 - strength * (1 - np.array(to_rgb(colour)))
    return red, green, blue


def _text(
    ax: Axes, at: complex, text: str, colour: str = _INK, size: float = 9, **look: Any
) -> None:
    look = {"ha": "center", "va": "center"} | look
    ax.text(at.real, at.imag, text, color=colour, size=size, zorder=6, **look)


def _box(ax: Axes, corner: complex, size: complex, fill: Any, edge: Any, width: float = 1) -> None:
    shape = "round,pad=0,rounding_size=0.09"
    box = FancyBboxPatch((corner.real, corner.imag), size.real, size.imag, boxstyle=shape)
    ax.add_patch(box).set(facecolor=fill, edgecolor=edge, linewidth=width)


def _card(
    ax: Axes, corner: complex, size: complex, title: str, caption: str, marked: bool = False
) -> Axes:
    """A box with a title and a caption. Returns the axes between them."""
    look = ("#FFF8E1", "#E69F00", 2.2) if marked else ("#F7F9FA", "#C9D1D8", 1)
    _box(ax, corner, size, *look)
    foot = 0.16 + 0.15 * len(caption.splitlines())
    _text(ax, corner + size.real / 2 + 1j * (size.imag - 0.18), title, size=10, weight="bold")
    _text(ax, corner + size.real / 2 + 0.5j * foot, caption, _GREY, 8.5)
    bounds = (corner.real + 0.08, corner.imag + foot, size.real - 0.16, size.imag - foot - 0.35)
    inset = ax.inset_axes(bounds, transform=ax.transData)
    inset.set_axis_off()
    return inset


def _arrow(
    ax: Axes, points: ArrayLike, colour: Any = _INK, width: float = 1.3, *, bar: bool = False
) -> None:
    """A line through `points` that ends in an arrowhead, or in the bar that marks inhibition."""
    path, size = np.asarray(points), 0.07 + 0.028 * width
    shaft = path[: np.flatnonzero(abs(path - path[-1]) > size)[-1] + 1]
    heading = (path[-1] - shaft[-1]) / abs(path[-1] - shaft[-1])
    shape = [0.7j, -0.28 + 0.7j, -0.28 - 0.7j, -0.7j] if bar else [0, -1 + 0.45j, -1 - 0.45j]
    head = path[-1] + size * heading * np.array(shape)
    shaft = np.append(shaft, path[-1] - size * heading * (0.2 if bar else 0.9))
    ax.plot(shaft.real, shaft.imag, color=colour, linewidth=width, solid_capstyle="butt", zorder=2)
    ax.add_patch(Polygon(np.c_[head.real, head.imag], color=colour, linewidth=0, zorder=2))
