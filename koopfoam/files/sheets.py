"""A table of numbers over time, from a CSV file in any common dialect."""

import csv
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from koopfoam.files.text import read_text
from koopman.errors import UserError, UserNotice, suggest
from koopman.trajectory import Array

_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 200  # lines
_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+,\d+|[+-]?[1-9]\d{0,2}(,\d{3})+\.\d+")
_UNIT = re.compile(r"\s*\[.*\]$|\s+\(.*\)$|\((s|sec|ms)\)$")


@dataclass(frozen=True, eq=False)
class Sheet:
    """`values` (n, names) at `times` (n,), from the file's `lines` (n,). Empty cells are nan."""

    path: Path
    names: list[str]
    times: Array
    values: Array
    lines: list[int]

    def find(self, name: str) -> int:
        """The column called `name`, give or take letter case, spaces and a unit in brackets."""
        for key in str, _fold, lambda text: _fold(_UNIT.sub("", text)):
            matches = [i for i, own in enumerate(self.names) if key(own) == key(name)]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise UserError(f"{self.path}: several columns could be '{name}'. Rename them.")
        raise UserError(
            f"{self.path} has no column of numbers called '{name}'. {suggest(name, self.names)}"
        )


def read_sheet(path: Path) -> Sheet:
    """Read the columns of numbers under the header row, which names a column `t` or `Time`."""
    lines = read_text(path).split("\n")
    delimiter, top = _find_header(path, lines)
    header = _cells(lines[top].lstrip("# "), delimiter)
    rows, numbers = [], []
    for number, line in enumerate(lines[top + 1 :], top + 2):
        cells = _cells(line, delimiter)
        if not any(cells) or cells == header or line.lstrip().startswith("#"):
            continue
        if any(cells[len(header) :]) or (delimiter == " " and len(cells) < len(header)):
            raise UserError(
                f"{path}, line {number}: {len(cells)} cells under {len(header)} column names. "
                "With decimal commas, separate the columns with semicolons."
            )
        rows.append((cells + [""] * len(header))[: len(header)])
        numbers.append(number)
    if rows and not any(map(_looks_numeric, rows[0])):  # a row of units
        del rows[0], numbers[0]
    if not rows:
        raise UserError(f"{path} has no rows of numbers under its header on line {top + 1}.")

    time = _time_column(header)
    kept = []
    for index, name in enumerate(header):
        if index == time or (name and any(_looks_numeric(row[index]) for row in rows)):
            kept.append(index)
        elif any(row[index] for row in rows) or (name and len(rows) > 1):
            reason = "holds no numbers" if name else "has no name"
            notice = f"{path}: column {name or index + 1} {reason}, and is left out."
            warnings.warn(notice, UserNotice, stacklevel=2)
        elif name:
            kept.append(index)
    names = [header[index] for index in kept]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise UserError(f"{path}, line {top + 1}: two columns are called '{twice}'. Rename one.")
    values = _numbers(path, [[row[index] for index in kept] for row in rows], names, numbers)
    at = kept.index(time)
    return Sheet(
        path, names[:at] + names[at + 1 :], values[:, at], np.delete(values, at, 1), numbers
    )


def _fold(name: str) -> str:
    return re.sub(r"[\s_]", "", name).casefold()


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    return [cell.strip() for cell in cells]


def _looks_numeric(cell: str) -> bool:
    return bool(
        re.fullmatch(r"[+\-\N{MINUS SIGN}]?[.,]?\d[\d.,]*([eE][+\-\N{MINUS SIGN}]?\d+)?", cell)
    )


def _time_column(cells: Sequence[str]) -> int:
    """The index of the time column, or -1."""
    bare = [_UNIT.sub("", cell) for cell in cells]
    for names, wanted in (bare, "t"), (list(map(_fold, bare)), "time"), (bare, "T"):
        if wanted in names:
            return names.index(wanted)
    return -1


def _find_header(path: Path, lines: Sequence[str]) -> tuple[str, int]:
    """The delimiter and the index of the last line that names the time before numbers begin."""
    for delimiter in _DELIMITERS:
        top, width = None, 0
        for index, line in enumerate(lines[:_HEADER_WITHIN]):
            cells = [cell for cell in _cells(line[:100_000].lstrip("# "), delimiter) if cell]
            numeric = sum(map(_looks_numeric, cells))
            if len(cells) > 1 and _time_column(cells) >= 0 and not numeric:
                top, width = index, len(cells)
            elif top is not None and 2 * numeric >= width:
                break
        if top is not None:
            return delimiter, top
    raise UserError(
        f"{path}: found no header row. It must name a column 't' or 'Time', and the other columns."
    )


def _numbers(path: Path, rows: list[list[str]], names: list[str], lines: list[int]) -> Array:
    seen: dict[str, int] = {}  # the first line with each decimal mark
    values = np.full((len(rows), len(names)), np.nan)
    for row, cells, line in zip(values, rows, lines, strict=True):
        for index, cell in enumerate(cells):
            if cell.casefold() in _MISSING:
                continue
            text = cell.replace("\N{MINUS SIGN}", "-")
            if "," in text and _GROUPED.fullmatch(text):
                text = text.replace(min(",.", key=text.index), "")
            for mark in ",.":
                if mark in text:
                    seen.setdefault(mark, line)
            text = text.replace(",", ".")
            if not _NUMBER.fullmatch(text) or abs(number := float(text)) == np.inf:
                raise UserError(
                    f"{path}, line {line}: {names[index]} is '{cell[:40]}', which is no finite "
                    "number. Mend it, or empty the cell."
                )
            row[index] = number
    if len(seen) == 2:
        raise UserError(
            f"{path} has a decimal comma on line {seen[',']} and a decimal point on line "
            f"{seen['.']}. Use one of them, and no separator for thousands."
        )
    return values
