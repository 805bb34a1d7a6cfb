"""Turn the tables that a solver writes into observations."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from koopfoam.files.settings import blaming
from koopfoam.foam.formats.dictionaries import vectors
from koopfoam.foam.formats.time_folders import time_folders
from koopfoam.foam.sensors import tables
from koopfoam.foam.sensors.output import read_file, table_files
from koopfoam.foam.sensors.settings import Sensor
from koopman.errors import UserError, suggest
from koopman.trajectory import Array


def function_tables(case: Path, function: str) -> dict[str, Path]:
    """The tables that `function` wrote in the last start of the solver in `case`."""
    folder = case / "postProcessing" / function
    starts = time_folders(folder) if folder.is_dir() else []
    return table_files(starts[-1]) if starts else {}


def located(sensors: Sequence[Sensor], case: Path) -> list[Sensor]:
    """`sensors` with their files, checked against what a short run in `case` has written."""
    read = cache(read_file)
    return [_located(sensor, case, read) for sensor in sensors]


def _located(sensor: Sensor, case: Path, read: Callable[[Path], tables.Table]) -> Sensor:
    files = function_tables(case, sensor.function)
    with blaming(f"observation {sensor.name}"):
        if not files:
            raise UserError(
                f"The function object '{sensor.function}' wrote no table. Check its patches and "
                "fields in system/controlDict."
            )
        wanted = sensor.file and sensor.file.removesuffix(".dat")
        if wanted and wanted not in files:
            raise UserError(f"'{sensor.function}' writes no '{wanted}'. {suggest(wanted, files)}")
        found = {name: read(path) for name, path in files.items() if wanted in (None, name)}
        holders = [name for name, table in found.items() if sensor.column in table.names]
        if not holders:
            names = [name for table in found.values() for name in table.names]
            vector = f"{sensor.column}_x" in names
            cure = "Add `component: x`, y or z." if vector else suggest(sensor.column, names[:60])
            raise UserError(f"'{sensor.function}' has no column '{sensor.column}'. {cure}")
        if len(holders) > 1:
            raise UserError(f"Set `field` to the table that you mean: {', '.join(holders)}.")
        table = found[holders[0]]
        if np.isnan(table.values[-1, table.names.index(sensor.column)]):
            number = sensor.column.removeprefix(holders[0]).partition("_")[0]
            if number in table.probes:
                at = " ".join(f"{x:g}" for x in vectors(table.probes[number])[0])
                raise UserError(
                    f"Probe {number} of '{sensor.function}', at ({at}), is outside "
                    "the mesh. Move it in system/controlDict, or list the others under `probes`."
                )
            raise UserError(f"'{sensor.column}' holds no number. Check '{sensor.function}'.")
    return sensor.model_copy(update={"file": holders[0]})


class Rows(NamedTuple):
    """The observations `values` (k, p) at all `times` (k,), and (n, p) at the intervals' `ends`."""

    times: Array
    values: Array
    ends: Array


class _Tail:
    """Follows some `columns` of a growing table. Each call to `rows` costs only what is new."""

    def __init__(self, path: Path, columns: list[str]) -> None:
        self._path, self._columns, self._header, self._offset = path, columns, "", 0
        self._plain: tuple[int, list[int]] | None = None  # a row's width, and the columns in it

    def rows(self, consume: bool = True) -> Array:
        """(k, 1 + columns), with the time first."""
        with self._path.open("rb") as file:
            file.seek(self._offset)
            new = file.read()
        new = new[: new.rfind(b"\n") + 1]
        self._offset += len(new) * consume
        if self._plain:
            width, places = self._plain
            words = new.translate(None, b"()").split()
            with suppress(ValueError):
                table = np.array(words, dtype=object).reshape(new.count(b"\n"), width)
                return table[:, places].astype(float)
        text = self._header + new.decode(errors="replace")
        found = tables.parse(text, self._path)
        header, body = tables.split_header(text)
        self._header = header if consume else self._header
        if not len(found.times):
            return np.empty((0, 1 + len(self._columns)))
        places = [0, *(1 + found.names.index(name) for name in self._columns)]
        if len(re.findall(r"[^\s()]+", body)) == len(found.times) * (1 + len(found.names)):
            self._plain = 1 + len(found.names), places
        return np.column_stack([found.times, found.values])[:, places]


class Readout:
    """The observations from one start of the solver in `case`. Times match within `tolerance`."""

    def __init__(
        self, sensors: Sequence[Sensor], case: Path, start: float, tolerance: float
    ) -> None:
        self._sensors, self._case, self._start, self._tolerance = sensors, case, start, tolerance
        self._groups: dict[tuple[str, str | None], list[int]] = {}  # the sensors in each table
        for index, sensor in enumerate(sensors):
            self._groups.setdefault((sensor.function, sensor.file), []).append(index)
        self._tails: dict[tuple[str, str | None], _Tail] = {}

    def read(self, ends: Array) -> Rows:
        """What is new, up to the last of the times at which intervals end, `ends` (n,)."""
        found = {key: tail.rows() for key, tail in self._opened().items()}
        steps = max((rows[:, 0] for rows in found.values()), key=len, default=ends)
        steps = steps[steps > self._start + self._tolerance]
        if len(steps) and steps[-1] > ends[-1] + self._tolerance:
            raise UserError("The solver ran on without waiting for its next input.")
        times = np.append(steps, ends)
        values = np.empty((len(times), len(self._sensors)))
        for key, sensors in self._groups.items():
            table = found.get(key, np.empty((0, 1)))
            rows = np.searchsorted(table[:, 0], times + 1e-6 * self._tolerance) - 1
            rows[len(steps) :] = np.searchsorted(table[:, 0], ends + self._tolerance) - 1
            if not len(table) or (abs(table[rows[len(steps) :], 0] - ends) > self._tolerance).any():
                raise UserError(
                    f"'{key[0]}' has not written every row up to t = {ends[-1]:g}. "
                    "If the disk is full, free some space and run again."
                )
            values[:, sensors] = table[rows, 1:]
        return Rows(steps, values[: len(steps)], values[len(steps) :])

    def ran_past(self, time: float) -> bool:
        """Whether the solver has written a row after `time`."""
        new = (tail.rows(consume=False)[:, 0] for tail in self._opened().values())
        return any((times > time + self._tolerance).any() for times in new)

    def _opened(self) -> dict[tuple[str, str | None], _Tail]:
        for function, file in self._groups.keys() - self._tails:
            if path := function_tables(self._case, function).get(file or ""):
                columns = [self._sensors[i].column for i in self._groups[function, file]]
                self._tails[function, file] = _Tail(path, columns)
        return self._tails
