"""A sweep's folder: each run's report and record, and the table of them all."""

import csv
import io
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import pandas as pd
from filelock import FileLock, Timeout
from nbformat import NotebookNode

from mesolib.runner.execute import published
from mesolib.runner.files import digest, make_folder, write_text
from mesolib.runner.render import templates
from mesolib.runner.run import write_report

_REPORTS = ("report.ipynb", "report.html")
_OWN_COLUMNS = ("status", "seconds", "error", "report")


@dataclass
class Run:
    parameters: dict[str, Any]
    folder: Path
    status: str = "pending"
    seconds: float | None = None
    results: dict[str, Any] = field(default_factory=dict)
    error: str | None = None
    is_outdated: bool = False  # it was done, but by another mesolib


def identity(parameters: Mapping[str, Any]) -> str:
    """What tells one run from another. 1, 1.0, True and "1" all differ."""
    return digest(repr(sorted(parameters.items())))[:12]


class SweepFolder:
    """Use as a context: one sweep at a time holds the folder.

    A run counts as done only if its result.json, which is written last, has the sweep's
    `fingerprint`, that of the `library` and the digests of the two reports beside it.
    """

    def __init__(
        self, out: Path, notebook: Path, axes: list[str], fingerprint: str, library: str
    ) -> None:
        self.out, self.notebook = make_folder(out.expanduser()), notebook
        self._axes, self._fingerprint, self._library = axes, fingerprint, library
        self._lock = FileLock(self.out / ".lock", timeout=0)
        self._known: dict[str, Path] = {}

    def __enter__(self) -> Self:
        try:
            self._lock.acquire()
        except Timeout:
            raise ValueError(
                f"Another sweep is writing into {self.out}; wait for it, or choose another folder."
            ) from None
        self._known = {folder.name[-12:]: folder for folder in self.out.glob("runs/*")}
        for pattern in (".results.csv.*.part", ".index.html.*.part", "runs/*/.*.part"):
            for abandoned in self.out.glob(pattern):
                abandoned.unlink()
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def label(self, run: Run) -> str:
        return ", ".join(f"{name}={run.parameters[name]!r}" for name in self._axes)

    def load(self, parameters: dict[str, Any]) -> Run:
        """The run with these parameters: done if the folder has all of it, and else pending."""
        key = identity(parameters)
        words = "_".join(f"{name}-{parameters[name]}" for name in self._axes)
        readable = re.sub(r"[^A-Za-z0-9.-]+|\.{2,}", "_", words)[:60]
        run = Run(parameters, self._known.get(key, self.out / "runs" / f"{readable}_{key}"))
        try:
            record = json.loads((run.folder / "result.json").read_bytes())
            state = [record[key] for key in ("status", "fingerprint", "files")]
            if state == ["ok", self._fingerprint, _digests(run.folder)]:
                if record.get("library") == self._library:
                    return Run(parameters, run.folder, "ok", record["seconds"], record["results"])
                run.is_outdated = True
        except (OSError, ValueError, KeyError, TypeError):
            pass  # missing or damaged, so it runs again
        return run

    def save(self, run: Run, outcome: NotebookNode | str) -> None:
        """Keep an executed notebook, or the reason why there is none, and update `run`."""
        for name in ("result.json", *_REPORTS):
            (run.folder / name).unlink(missing_ok=True)
        if isinstance(outcome, str):
            run.error = outcome
        else:
            write_report(outcome, self.notebook, run.folder / "report")
            about = outcome.metadata.mesolib
            run.error, run.seconds, run.results = about.error, about.seconds, published(outcome)
        status = "failed" if run.error else "ok"
        record = {
            "parameters": run.parameters,
            "status": status,
            "seconds": run.seconds,
            "results": run.results,
            "error": run.error,
            "fingerprint": self._fingerprint,
            "library": self._library,
            "files": _digests(run.folder),
        }
        write_text(run.folder / "result.json", json.dumps(record, indent=1) + "\n")
        run.status = status

    def summarise(self, runs: list[Run]) -> pd.DataFrame:
        """Write results.csv and index.html, and return their table."""
        parameters = _column_names(runs[0].parameters, _OWN_COLUMNS, "parameter")
        names = {name: None for run in runs for name in run.results}
        results = _column_names(names, (*_OWN_COLUMNS, *parameters.values()), "result")
        rows = [
            {column: run.parameters[name] for name, column in parameters.items()}
            | {"status": run.status, "seconds": run.seconds}
            | {column: run.results.get(name) for name, column in results.items()}
            | {"error": run.error, "report": self._report(run)}
            for run in runs
        ]
        text = io.StringIO()
        lines = [list(rows[0]), *(row.values() for row in rows)]
        csv.writer(text).writerows([csv_cell(value) for value in line] for line in lines)
        write_text(self.out / "results.csv", text.getvalue())

        page = templates.get_template("sweep.html").render(
            title=f"Sweep of {self.notebook.stem}",
            fixed={name: runs[0].parameters[name] for name in parameters if name not in self._axes},
            axes=[parameters[name] for name in self._axes],
            results=list(results.values()),
            rows=rows,
            shown=_page_cell,
        )
        write_text(self.out / "index.html", page)
        return pd.DataFrame(rows)

    def _report(self, run: Run) -> str | None:
        return None if run.seconds is None else f"runs/{run.folder.name}/report.html"


def _digests(folder: Path) -> dict[str, str]:
    present = [folder / name for name in _REPORTS if (folder / name).is_file()]
    return {path.name: digest(path.read_bytes()) for path in present}


def _column_names(names: Mapping[str, Any], taken: tuple[str, ...], kind: str) -> dict[str, str]:
    """A column for each name: itself, or with `kind` in front where that is taken."""
    columns = {}
    for name in names:
        column = name
        while column in taken or (column != name and column in names):
            column = f"{kind}_{column}"
        columns[name] = column
    return columns


def csv_cell(value: Any) -> Any:
    """`value` as a CSV file should hold it."""
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    # Without the apostrophe, a spreadsheet would take this text for a formula.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def _page_cell(value: Any) -> str:
    """A result, shortened for the page. results.csv has every digit."""
    if isinstance(value, list):
        return f"[{', '.join(map(_page_cell, value[:8]))}{', …' if len(value) > 8 else ''}]"
    return "–" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
