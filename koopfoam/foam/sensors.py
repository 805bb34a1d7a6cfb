"""Turn the tables that a solver writes into observations."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from koopfoam.files.settings import blaming
from koopfoam.foam import tables
from koopfoam.foam.dictionaries import vectors
from koopfoam.foam.outline import Sensor
from koopfoam.foam.output import read_file, table_files
from koopfoam.foam.time_folders import time_folders
from koopman.errors import UserError, suggest
from koopman.trajectory import Array


def function_tables(case: Path, function: str) -> dict[str, Path]:
    """The tables that `function` wrote in the last start of the solver in `case`."""
    folder = case / "postProcessing" / function
    starts = time_folders(folder) if folder.is_dir() else []
    return table_files(starts[-1]) if starts else {}


def located(sensor: Sensor, case: Path) -> Sensor:
    """`sensor` with its file, checked against what a short run in `case` has written."""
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
        found = {name: read_file(path) for name, path in files.items() if wanted in (None, name)}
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


class _Tail:
    """Follows a growing table. Each call to `rows` costs only what is new."""

    def __init__(self, path: Path) -> None:
        self.path, self._header, self._offset = path, "", 0

    def rows(self, consume: bool = True) -> tables.Table:
        with self.path.open("rb") as file:
            file.seek(self._offset)
            new = file.read()
        new = new[: new.rfind(b"\n") + 1]
        text = self._header + new.decode(errors="replace")
        if consume:
            self._header, self._offset = tables.split_header(text)[0], self._offset + len(new)
        return tables.parse(text, self.path)


class Readout:
    """The observations from one start of the solver in `case`. Times match within `tolerance`."""

    def __init__(self, sensors: Sequence[Sensor], case: Path, tolerance: float) -> None:
        self._sensors, self._case, self._tolerance = sensors, case, tolerance
        self._tails: dict[tuple[str, str | None], _Tail] = {}

    def read(self, times: Array) -> Array:
        """(n, p): the observations at `times`, which come after all those read before."""
        found = {key: tail.rows() for key, tail in self._opened().items()}
        rows = {}
        for key, table in found.items():
            rows[key] = np.searchsorted(table.times, times + self._tolerance) - 1
            if len(table.times) and table.times[-1] > times[-1] + self._tolerance:
                raise UserError("The solver ran on without waiting for its next input.")
            if (
                not len(table.times)
                or (abs(table.times[rows[key]] - times) > self._tolerance).any()
            ):
                del rows[key]
        observations = np.empty((len(times), len(self._sensors)))
        for column, sensor in zip(observations.T, self._sensors, strict=True):
            if (key := (sensor.function, sensor.file)) not in rows:
                raise UserError(
                    f"'{sensor.function}' has not written every row up to t = {times[-1]:g}. "
                    "If the disk is full, free some space and run again."
                )
            column[:] = found[key].values[rows[key], found[key].names.index(sensor.column)]
        return observations

    def ran_past(self, time: float) -> bool:
        """Whether the solver has written a row after `time`."""
        new = (tail.rows(consume=False).times for tail in self._opened().values())
        return any((times > time + self._tolerance).any() for times in new)

    def _opened(self) -> dict[tuple[str, str | None], _Tail]:
        for function, file in {(s.function, s.file) for s in self._sensors} - set(self._tails):
            if path := function_tables(self._case, function).get(file or ""):
                self._tails[function, file] = _Tail(path)
        return self._tails
