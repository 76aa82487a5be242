"""Finding a table's separator, header and first row among the first lines of a text."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from mesolib.io.names import is_unit, meaning

SPACES = " "
# A spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment.
COMMENT = r'[ \t]*"?(?:#(?!N/A|[A-Z/0]+[!?])|%|//|```)'
_NUMBER = re.compile(r"[+-]?((\d[\d., ]*|[.,]\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.I | re.A)


class Layout(NamedTuple):
    """How to parse a table. Lines count from 0."""

    separator: str
    names: list[str] | None
    header_line: int | None
    first_line: int
    rows: list[list[str]]
    numeric: list[bool]


def is_number(cell: str) -> bool:
    """Whether `cell` is a number in some locale's spelling."""
    return bool(_NUMBER.fullmatch(cell))


def find_layout(lines: list[str]) -> Layout:
    """The layout of the table that begins in `lines`, below any titles and comments."""
    content = {
        number: line
        for number, line in enumerate(lines)
        if line.strip(' \t,;|"') and not re.match(rf'{COMMENT}|"?sep=."?\s*$', line)
    }
    if not content:
        raise ValueError("The file has no rows, only comments or empty lines; export it again.")
    if next(iter(content.values())).lstrip().lower().startswith(("{", "[[", "<!doc", "<?x", "<ht")):
        raise ValueError("The file is JSON, XML or HTML, not a table; export the data as CSV.")
    separator = _separator(list(content.values()))
    rows = {number: _split(line, separator) for number, line in content.items()}
    numeric = _numeric_columns(list(rows.values())[len(rows) // 2 :])

    header, first = _header_and_first_row(rows, numeric)
    names = None
    if header is not None:
        names = _header_cells(lines[header], separator)
        following = rows.get(first, [])
        if any(numeric) and any(following) and all(map(is_unit, following)):
            units = [cell.strip("()[]") for cell in following] + [""] * len(names)
            names = [
                f"{n} ({u})" if u.strip("-#") else n for n, u in zip(names, units, strict=False)
            ]
            first = min((number for number in rows if number > first), default=len(lines))
    else:
        names = _commented_header(lines[:first], separator, len(numeric))
    data = [row for number, row in rows.items() if number >= first]
    if names is None and data and data[0] == ["", *map(str, range(len(numeric) - 1))][:99]:
        first, data = first + 1, data[1:]  # what pandas writes above columns without names
    return Layout(separator, names, header, first, data, numeric)


def _separator(lines: list[str]) -> str:
    later = [re.sub(r'"[^"]*"', "q", line) for line in lines[len(lines) // 2 :]]
    for separator in "\t;|,":
        rows = [line.split(separator) for line in later]
        if 2 * sum(len(row) > 1 for row in rows) < len(rows):
            continue
        if separator == "\t" and all(row[0].endswith((",", ";")) for row in rows):
            continue
        if separator == "," and _commas_are_decimal(lines, later):
            break
        return separator
    spaced = 2 * sum(len(line.split()) > 1 for line in later) > len(later)
    spaced |= any(len(cells) > 1 and all(map(is_number, cells)) for cells in map(str.split, later))
    spaced |= any(re.match(r"\s*\d+\.\d+\s+\d+\.\d", line) for line in lines[:-1]) and all(
        map(is_number, later)
    )
    if not spaced and any(re.search(r"\.\d+,\d+\.", line) for line in lines):
        return ","  # rows of which most have one number
    return SPACES if spaced else ";"


def _commas_are_decimal(lines: list[str], later: list[str]) -> bool:
    number = r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?"
    if all(re.fullmatch(rf"\s*{number}(\s+{number})+\s*", line) for line in later):
        return True
    if not all(re.fullmatch(rf"\s*{number}\s*", line) for line in later):
        return False
    titles = [line for line in lines if not is_number(line.strip())]
    if titles and "," in titles[-1]:
        return False
    named = bool(titles) and meaning(titles[-1].strip()).role is not None
    return named or any(re.search(r",0\d", line) for line in lines)


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return [cell.strip() for cell in line.split(None if separator == SPACES else separator)]
    line = re.sub(r'"[^"]*"', lambda cell: cell[0][:-1][:200] + '"', line)  # its start will do
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise ValueError("A very long line has no separators; give a table.") from None
    return [cell.strip() for cell in cells]


def _header_cells(line: str, separator: str) -> list[str]:
    cells: list[str] = []
    for cell in _split(line, separator):
        if separator == SPACES and cells and cell.startswith(("(", "[")):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return cells


def _numeric_columns(rows: list[list[str]]) -> list[bool]:
    width = max(Counter(map(len, rows)).items(), key=lambda item: item[::-1])[0]
    columns = [[row[c] for row in rows if c < len(row) and row[c]] for c in range(width)]
    return [any(cells) and 2 * sum(map(is_number, cells)) >= len(cells) for cells in columns]


def _header_and_first_row(
    rows: dict[int, list[str]], numeric: list[bool]
) -> tuple[int | None, int]:
    def numbers(row: list[str]) -> list[bool]:
        return [is_number(cell) for cell, want in zip(row, numeric, strict=False) if want and cell]

    def known_names(row: list[str]) -> int:
        return sum(meaning(cell).role not in (None, "index") for cell in row)

    lines = list(rows)
    if any(numeric):
        data = [line for line in lines if numbers(rows[line]) and all(numbers(rows[line]))]
        above = [line for line in lines if line not in data and line < data[:4][-1]] if data else []
    else:
        data = [line for line in lines if sum(map(bool, rows[line])) >= min(len(numeric), 2)]
        above = lines[:10]
    above = [line for line in above if len(rows[line]) >= len(numeric) - 1]
    # A title or a "Trial,3" has fewer known names than the header, or is further from the data.
    start = data[0] if data and any(numeric) else lines[0]
    above.sort(key=lambda line: (line > start, abs(line - start)))
    header = max(above, key=lambda line: known_names(rows[line]), default=None)
    if header is not None and known_names(rows[header]):
        first = min((line for line in lines if line > header), default=header + 1)
        if any(numeric) and all(map(is_unit, rows[header])) and header != lines[0]:
            return lines[lines.index(header) - 1], header
        wide_enough = sum(map(bool, rows[header])) >= min(sum(numeric), 2) - (not rows[header][0])
        if wide_enough and (not data or header < data[0] or not any(numbers(rows[header]))):
            return header, first

    first = data[0] if data else lines[0]
    earlier = [line for line in lines if line < first]
    while earlier and any(numbers(rows[earlier[-1]])) and len(rows[earlier[-1]]) == len(numeric):
        first = earlier.pop()  # a row of data with a bad cell, which must not pass for a title
    if len(earlier) > 1 and all(map(is_unit, rows[earlier[-1]])):
        first = earlier.pop()
    if earlier and any(numeric):
        row = rows[earlier[-1]]
        if len(row) <= len(numeric) and sum(map(bool, row)) >= max(sum(numeric) - 1, 2):
            return earlier[-1], first
        if sum(map(bool, row)) == sum(numeric) or (len(row) > len(numeric) > 1 and all(row)):
            return earlier[-1], first
    return None, first


def _commented_header(lines: list[str], separator: str, width: int) -> list[str] | None:
    """Names in the last comment above the data, where numpy.savetxt puts them."""
    last = next((line for line in reversed(lines) if line.strip()), "")
    for candidate in (separator, ",", SPACES):
        cells = _header_cells(last.lstrip("#%/ \t") or "-", candidate)
        if len(cells) == width and any(meaning(cell).role in ("time", "unit") for cell in cells):
            return None if any(map(is_number, cells)) else cells
    return None
