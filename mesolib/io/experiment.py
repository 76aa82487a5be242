"""A table of events with their conditions, and covariates, from files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mesolib.data.current import Current
from mesolib.data.events import Events
from mesolib.data.spikes import Spikes
from mesolib.data.stimulus import named_covariates
from mesolib.io import names
from mesolib.io.columns import table_of
from mesolib.io.events import read_events
from mesolib.io.files import is_path, naming
from mesolib.io.series import read_current
from mesolib.io.spikes.nwb import read_nwb_events
from mesolib.io.timebase import read_beside

_NO_CONDITIONS = ("start", "time", "stop", "duration", "trial", "index")


def read_event_table(
    path: Any,
    *,
    conditions: Sequence[str] | None = None,
    time_unit: str | None = None,
    sample_rate: float | None = None,
) -> Events:
    """`Events` from a file or a DataFrame with a row for each.

    The times are as in `read_events`. `conditions` names the columns that tell events apart; by
    default these are all that hold neither times nor the numbers of rows or trials.
    """
    times = read_events(path, time_unit=time_unit, sample_rate=sample_rate)
    with naming(path):
        table = table_of(path, None, read_nwb_events)
        if conditions is not None:
            wanted = [conditions] if isinstance(conditions, str) else conditions
            chosen = [names.find("column", name, table.values) for name in wanted]
        elif table.named and len(table.values) > 1:
            chosen = [n for n in table.values if names.meaning(n).role not in _NO_CONDITIONS]
            if not names.with_role("start", table.values) + names.with_role("time", table.values):
                chosen = [name for name in chosen if not table.is_numeric(name)]
        else:
            chosen = []
        return Events(times, conditions={name: table.labels(name) for name in chosen})


def read_covariates(source: Any, **options: Any) -> dict[str, Current]:
    """Each column of a file or DataFrame under its heading; `options` are `read_current`'s."""
    series = read_current(source, **options)
    with naming(source):
        if isinstance(series, list):
            raise ValueError("It has a column of trials; give covariates on the spikes' own clock.")
        if series.labels is None and series.values.shape[1] == 1 and is_path(source):
            return {Path(source).stem: series}
        return named_covariates(series)


def with_tables(
    spikes: Spikes, events: Any, covariates: Any, time_unit: str | None, sample_rate: float | None
) -> Spikes:
    """`spikes` with `events` and `covariates`, each of which may be a file or a DataFrame."""
    notes: list[str] = []

    def read(reader: Any, source: Any) -> Any:
        if is_path(source):
            return read_beside(reader, source, time_unit, sample_rate, notes)
        return reader(source) if hasattr(source, "columns") else source

    if events is not None:
        spikes = spikes.with_events(read(read_event_table, events))
    if isinstance(covariates, Mapping):
        covariates = {name: read(read_current, each) for name, each in covariates.items()}
    elif isinstance(covariates, list | tuple):
        pairs = [
            p for one in covariates for p in named_covariates(read(read_covariates, one)).items()
        ]
        if len(covariates := dict(pairs)) < len(pairs):
            raise ValueError("Two covariates have the same name; change one column's heading.")
    if covariates is not None:
        spikes = spikes.with_covariates(read(read_covariates, covariates))
    return spikes._changed(notes=(*spikes.notes, *notes))
