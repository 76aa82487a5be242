"""The figures that several notebooks share, in one style."""

from mesolib.plots import schematics
from mesolib.plots.diagram import circuit
from mesolib.plots.matrix import connection_matrix
from mesolib.plots.panels import (
    draw_activities,
    draw_band,
    draw_current,
    draw_raster,
    ensembles,
    overview,
    spectra,
)
from mesolib.plots.responses import event_responses, events_in, kernels
from mesolib.plots.style import (
    MODEL_COLOURS,
    WIDTH,
    as_typed,
    legend_above,
    parameter_label,
    population_colours,
    use_style,
)

__all__ = [
    "MODEL_COLOURS",
    "WIDTH",
    "as_typed",
    "circuit",
    "connection_matrix",
    "draw_activities",
    "draw_band",
    "draw_current",
    "draw_raster",
    "ensembles",
    "event_responses",
    "events_in",
    "kernels",
    "legend_above",
    "overview",
    "parameter_label",
    "population_colours",
    "schematics",
    "spectra",
    "use_style",
]
