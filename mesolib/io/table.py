"""Text tables, as people and spreadsheets write them."""

import io
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mesolib.io.layout import COMMENT, SPACES, Layout, find_layout, is_number
from mesolib.io.names import meaning
from mesolib.io.text import read_text
from mesolib.support.notes import some

_SAMPLE_LINES = 400
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"


@dataclass
class Table:
    """The columns of a text file. The frame's index is each row's line number.

    Without a header, the columns are named "0", "1" and so on.
    """

    frame: pd.DataFrame
    has_header: bool
    numeric: set[str]
    decimal_comma: bool
    ends_with_newline: bool

    @property
    def names(self) -> list[str]:
        """The columns' names."""
        return list(self.frame.columns)

    def numbers(self, name: str, *, blanks: bool = False) -> NDArray:
        """A column of finite numbers. With `blanks`, empty and NaN cells are allowed."""
        column = self.frame[name]
        values = column.to_numpy() if column.dtype.kind in "iuf" else self._parsed(name)
        wrong = np.isinf(values) if blanks else ~np.isfinite(values)
        if wrong.any():
            value = values[wrong.argmax()]
            raise self.complaint(name, wrong.argmax(), "no value" if np.isnan(value) else value)
        return values

    def text(self, name: str) -> pd.Categorical:
        """A column as it was typed, without the spaces around its cells."""
        codes, cells = pd.factorize(self.frame[name], use_na_sentinel=False)
        return categories(map(label_text, cells), codes)

    def complaint(self, name: str, row: Any, found: object) -> ValueError:
        """An error about one cell."""
        column = repr(name) if self.has_header else int(name) + 1
        last = " The file may be truncated." if row == len(self.frame) - 1 else ""
        return ValueError(
            f"Line {self.frame.index[row]} has {found} in column {column}. "
            f"Correct the cell or delete the row.{last}"
        )

    def _parsed(self, name: str) -> NDArray[np.float64]:
        """Numbers with decimal commas or marks between thousands, and the error for all else."""
        codes, distinct = pd.factorize(self.frame[name], use_na_sentinel=False)
        typed = ["" if pd.isna(cell) else str(cell).strip() for cell in distinct]
        commas = [cell for cell in typed if "," in cell and is_number(cell)]
        points = [cell for cell in typed if "." in cell and is_number(cell)]
        grouping_commas = all(re.fullmatch(_GROUPED.format(",") + r"(\.\d+)?", c) for c in commas)
        grouping_points = all(re.fullmatch(_GROUPED.format(r"\."), cell) for cell in points)
        if commas:
            comma = self.decimal_comma or not grouping_commas
            unsure = not comma and not points and all(cell.count(",") == 1 for cell in commas)
        else:
            comma = False
            unsure = self.decimal_comma and bool(points) and grouping_points
        if unsure:
            cell = (commas or points)[0]
            raise ValueError(
                f"Line {self.frame.index[(codes == typed.index(cell)).argmax()]} has {cell!r}, "
                "whose mark may be decimal or may group thousands. Save the table with decimal "
                "points and no grouping."
            )
        decimal, group = (",", "[. ]") if comma else (".", "[, ]")
        grouped = re.compile(_GROUPED.format(group) + rf"(?:\{decimal}\d*)?")
        values = np.empty(len(typed))
        for code, cell in enumerate(typed):
            plain = re.sub(group, "", cell) if grouped.fullmatch(cell) else cell
            try:
                values[code] = float("nan" if cell in ("", "NA") else plain.replace(decimal, "."))
            except ValueError:
                found = f"{cell[:40]!r}, which is not a number,"
                raise self.complaint(name, (codes == code).argmax(), found) from None
        return values[codes]


def label_text(cell: Any) -> str:
    """One cell as a label: 2.0 is "2", and a missing value is empty."""
    if isinstance(cell, np.ndarray | list):
        return "+".join(dict.fromkeys(map(label_text, np.ravel(cell))))
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    if cell is None or pd.isna(cell) is True:
        return ""
    return f"{cell:.15g}" if isinstance(cell, float | np.floating) else str(cell).strip()


def categories(labels: Iterable[str], codes: NDArray) -> pd.Categorical:
    """`labels[codes]`, without a string for each row."""
    return pd.Categorical(np.array(list(labels), object))[codes]


def read_table(path: Path, *, as_text: bool = False) -> Table:
    """The table in a text file. With `as_text`, every cell stays as typed."""
    data = read_text(path)
    head = data[: 1 << 24].split(b"\n", _SAMPLE_LINES)
    if len(head) > _SAMPLE_LINES or (len(data) > 1 << 24 and len(head) > 1):
        head.pop()
    layout = find_layout([line.decode(errors="replace") for line in head])
    if not layout.rows:
        raise ValueError("The table has no rows of data; export it again.")
    ends_with_newline = data.endswith(b"\n")
    start = sum(len(line) + 1 for line in head[: layout.first_line])
    data = _without_remarks(data[start:], head, layout)

    names = _column_names(layout)
    worded = [
        as_text
        or meaning(name).role in ("unit", "population")
        or not any(is_number(row[c]) for row in layout.rows if c < len(row))
        for c, name in enumerate(names)
    ]
    decimal_comma = _has_decimal_commas(layout)
    frame = _parse(data, layout, worded, decimal_comma)
    del data
    frame = frame.astype({c: "category" for c, words in enumerate(worded) if words})
    frame.index += layout.first_line + 1
    blank = pd.DataFrame({c: _blank(frame[c]) for c in frame})
    if blank.all(axis=1).any():
        frame = frame[~blank.all(axis=1)]
    named = len(layout.names or ())
    for c in range(len(names)):
        if blank[c].all() and (c >= named or not layout.names[c]):  # type: ignore[index]
            del frame[c]
        elif layout.names and c >= named + (names[0] == "" != layout.names[0]):
            raise _too_many_cells(blank.index[~blank[c]][0])
    kept = [c for c in range(len(names)) if c in frame]
    numeric = {
        names[c]
        for c in kept
        if frame[c].dtype.kind in "iuf"
        or any(is_number(row[c]) for row in layout.rows if c < len(row))
    }
    frame.columns = [names[c] for c in kept]
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()]
        raise ValueError(f"Two columns are named {some(map(repr, twice))}; rename one.")
    return Table(frame, layout.names is not None, numeric, decimal_comma, ends_with_newline)


def _without_remarks(body: bytes, head: list[bytes], layout: Layout) -> bytes:
    """`body` with comments and repeated headers emptied, so that lines keep their numbers."""
    if layout.header_line is not None:
        body = body.replace(b"\n" + head[layout.header_line] + b"\n", b"\n\n")
    if any(mark in body for mark in (b"#", b"%", b"//", b"```")):
        body = re.sub(rf"\n{COMMENT}[^\n]*".encode(), b"\n", body)
        body = re.sub(rb"(?<=\d)[ \t]+# [^\n\"]*(?=\n|\Z)", b"", body)
    return body


def _column_names(layout: Layout) -> list[str]:
    width = max(map(len, layout.rows))
    if layout.names is None:
        return [str(c) for c in range(width)]
    names = layout.names
    filled = max(c + 1 for row in layout.rows for c, cell in enumerate(row) if cell)
    numbering = [row[0] for row in layout.rows]
    if filled == len(names) + 1 and numbering == [str(n + 1) for n in range(len(numbering))]:
        names = ["", *names]  # R writes row numbers without a heading
    return names + [f"column {c + 1}" for c in range(len(names), width)]


def _has_decimal_commas(layout: Layout) -> bool:
    cells = [cell for row in layout.rows for cell in row if "," in cell and is_number(cell)]
    grouped = re.compile(_GROUPED.format(",") + r"(\.\d+)?")
    if layout.separator == ";":
        return any(re.fullmatch(r"[^,]*,[^,.]*", cell) for cell in cells)
    return not all(map(grouped.fullmatch, cells))


def _parse(data: bytes, layout: Layout, worded: list[bool], decimal_comma: bool) -> pd.DataFrame:
    columns: Any = range(len(worded))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        try:
            return pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if layout.separator == SPACES else layout.separator,
                names=columns,
                dtype={c: object for c in columns if worded[c]},
                na_values={c: [""] for c in columns if not worded[c]},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                decimal="," if decimal_comma and layout.separator != "," else ".",
            )
        except pd.errors.ParserError as error:
            if line := re.search(r"fields in line (\d+)", str(error)):
                raise _too_many_cells(int(line[1]) + layout.first_line) from None
            raise ValueError(
                "The table has a quotation mark that is never closed, or is damaged. "
                "Close the quotation, or export the table again."
            ) from None


def _blank(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "iufb":
        return column.isna()
    spaces = [cell for cell in column.unique() if isinstance(cell, str) and not cell.strip()]
    return column.isna() | column.isin(spaces)


def _too_many_cells(line: int) -> ValueError:
    return ValueError(
        f"Line {line} has more cells than the table has columns. Give each column a name, and put "
        "quotes around a cell that holds the separator, such as a decimal comma."
    )
