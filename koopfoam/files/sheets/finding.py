"""Find the table in a file: its delimiter, its rows, and the titles and units above them."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from koopfoam.files.sheets.cells import MISSING, folded, is_comment, is_value, name_and_unit, split
from koopfoam.files.sheets.times import time_rank
from koopman.errors import UserError, notify

_DELIMITERS = "\t;,| "
_LOOKED_AT = 1000  # lines, at either end
_LONGEST_LINE = 100_000
_HEADER_ROWS = 12


class Table(NamedTuple):
    """The `body` starts on the line `first`, and the titles stand on the line `top`."""

    path: Path
    delimiter: str
    titles: list[str]
    units: list[str]
    top: int
    first: int
    body: str


class _Rows(NamedTuple):
    """What one delimiter makes of the lines: how well it suits, and the rows that it finds."""

    merit: float
    delimiter: str
    first: int
    width: int
    led_by_value: bool

    def holds(self, line: str) -> bool:
        cells = _row(line, self.delimiter)
        return bool(cells) and (not self.led_by_value or _leads(cells))


def find_table(path: Path, text: str, time: str | None, whole: bool = True) -> Table:
    """The table in the `text` of a file. If that is not the `whole` file, it has no footer."""
    *lines, _ = pieces = (text + "\n" * (len(text) < 10_000_000))[:10_000_000].split(
        "\n", _LOOKED_AT
    )
    lines = [line[:_LONGEST_LINE] for line in lines]
    rows = max((_rows(lines, delimiter) for delimiter in _DELIMITERS), key=lambda r: r.merit)
    if not rows.merit:
        raise UserError(f"{path}: found no header row with rows of numbers under it.")
    top, titles = _header(path, lines[: rows.first], rows, time)
    if top + 1 < rows.first and len(cells := _row(lines[rows.first - 1], rows.delimiter)) > 2:
        notify(f"{path}, line {rows.first}: '{cells[0][:40]}' is taken for part of the header.")
    below = (_titles(line, rows) for line in lines[top + 1 : rows.first] if line.strip())
    units = next((found for found in below if len(found) >= rows.width), [])
    units = [unit.strip("[]()") for unit in units] + [""] * len(titles)
    units = [name_and_unit(title)[1] or unit for title, unit in zip(titles, units, strict=False)]

    start, end = sum(len(line) + 1 for line in pieces[: rows.first]), len(text)
    footer = []
    for _ in range(_LOOKED_AT if whole else 0):
        at = text.rfind("\n", start, end) + 1
        if not at or rows.holds(line := text[at:end]) or _is_damaged(line, rows):
            break
        footer += [line] * (bool(line.strip(f" {rows.delimiter}")) and not is_comment(line))
        end = at - 1
    if footer:
        notify(f"{path}: from '{footer[-1].strip()[:40]}' on is taken for a footer, and left out.")
    return Table(path, rows.delimiter, titles, units, top + 1, rows.first + 1, text[start:end])


def _row(line: str, delimiter: str) -> list[str]:
    """The cells of `line`, if it looks like a row of data."""
    cells = [] if is_comment(line) else split(line, delimiter)
    filled = [cell for cell in cells if cell.casefold() not in MISSING]
    values = sum(map(is_value, filled))
    return cells if len(cells) > 1 and values and (values > 1 or len(filled) <= 2) else []


def _leads(cells: list[str]) -> bool:
    return is_value(cells[0]) or cells[0].casefold() in MISSING or cells[0].startswith("#")


def _is_damaged(line: str, rows: _Rows) -> bool:
    """Whether it is a row all the same, with a fault that must be named."""
    cells = split(line, rows.delimiter)
    return len(cells) == rows.width and is_value(cells[0]) and rows.delimiter != " "


def _rows(lines: list[str], delimiter: str) -> _Rows:
    cut = ((at, line) for at, line in enumerate(lines) if delimiter in line or delimiter == " ")
    found = {at: cells for at, line in cut if (cells := _row(line, delimiter))}
    if not found:
        return _Rows(0, delimiter, 0, 0, False)
    late = list(found.values())[len(found) // 2 :]  # a preamble can look like rows too
    filled = [cell for cells in late for cell in cells if cell.casefold() not in MISSING]
    values = sum(map(is_value, filled))
    led = 2 * sum(map(_leads, late)) > len(late)
    widths = Counter(max(i for i, cell in enumerate(cells, 1) if cell) for cells in late)
    width = max(widths, key=lambda w: (widths[w], w))
    starts = [
        at for at, cells in found.items() if len(cells) >= width and (_leads(cells) or not led)
    ]
    starts = sorted({*starts, *(at for at, cells in found.items() if all(map(is_value, cells)))})

    def opens(at: int) -> bool:  # rows follow it, and no titles
        following = [i for i in range(at + 1, len(lines)) if lines[i].strip(f" {delimiter}")][:3]
        texts = [split(lines[i], delimiter) for i in following if i not in found]
        return not any(len(cells) >= width and not any(map(is_value, cells)) for cells in texts)

    first = next(filter(opens, starts), min(found))
    return _Rows(values / len(filled) * len(found), delimiter, first, width, led)


def _header(path: Path, above: list[str], rows: _Rows, time: str | None) -> tuple[int, list[str]]:
    """The index of the line with the titles, and those."""
    if found := re.search(r'(?im)^\s*VARIABLES\s*=(.*(\n\s*".*)*)', "\n".join(above)):  # Tecplot's
        names = [a or b for a, b in re.findall(r'"([^"]*)"|([^\s,"]+)', found[1])]
        return found.string.count("\n", 0, found.start(1)), names
    near = [at for at, line in enumerate(above) if re.search(r"\w", line)][-_HEADER_ROWS:]
    candidates = {
        at: titles for at in reversed(near) if len(titles := _titles(above[at], rows)) > 1
    }

    def names_time(titles: list[str]) -> bool:
        bare = [name_and_unit(title)[0] for title in titles]
        return (
            folded(name_and_unit(time)[0]) in map(folded, bare)
            if time
            else any(time_rank(name) < 4 for name in bare)
        )

    fitting = [at for at, titles in candidates.items() if len(titles) >= rows.width]
    # Of several rows of titles and units, the titles come first.
    run = [at for count, at in enumerate(fitting) if at == fitting[0] - count]
    for places in fitting, candidates:
        if named := [at for at in places if names_time(candidates[at])]:
            return named[0], candidates[named[0]]
        if run:
            return run[-1], candidates[run[-1]]
    raise UserError(
        f"{path}: found no header row above the numbers on line {rows.first + 1}. Add one that "
        f"names all {rows.width} columns."
    )


def _titles(line: str, rows: _Rows) -> list[str]:
    """The titles on a `line`, split in the first way that gives one for each column."""
    line = re.sub(r"^\s*(#+|%+|//|!) ?", "", line)
    line = re.sub(r'^\((".*")\)\s*$', r"\1", line)  # Fluent's
    ways = list(_splits(line, rows.delimiter))
    exact = (titles for titles in ways if len(titles) == rows.width and rows.delimiter == " ")
    return next(exact, ways[0])


def _splits(line: str, delimiter: str) -> Iterator[list[str]]:
    yield split(line, delimiter)
    yield re.split(r"\s{2,}|\t", line.strip())
    yield re.findall(r"[^\s\[(]+(?:\s*(?:\[.*?\]|\(.*?\)))*", line)  # each with its unit
    yield split(line, ",")
    yield re.findall(r"\s*(.+?[\])])(?:,\s*\w+: \(.*?\))?", line)  # COMSOL's: words, and a unit
