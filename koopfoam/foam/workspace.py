"""A folder in which the solver runs: links to the prepared case, and one time folder."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from koopfoam.files.folders import remove
from koopfoam.foam import dictionaries
from koopfoam.foam.installation import Installation
from koopfoam.foam.prepared import Prepared
from koopfoam.foam.process import Process
from koopfoam.foam.sensors import Readout
from koopfoam.foam.time_folders import is_time, time_folders, time_name, unfinished
from koopman.errors import UserError
from koopman.trajectory import Array


class Workspace:
    """Runs the prepared `case` in `folder`, from the time folders in `state`."""

    def __init__(
        self,
        foam: Installation,
        case: Path,
        prepared: Prepared,
        state: Path,
        folder: Path,
        log: Path,
    ) -> None:
        self.foam, self.prepared, self.folder, self.log = foam, prepared, folder, log
        self.interval = prepared.control.interval
        self._control_dict = (case / "system/controlDict").read_bytes()
        # The solver evaluates its inputs at the end of each time step. So an interval's value
        # starts a margin into it, and lasts until half a margin after its end.
        self._margin = 1e-5 * self.interval if prepared.adaptive else prepared.time_step / 2
        self._tolerance = 1e-3 * self.interval if prepared.adaptive else prepared.time_step / 4

        tops = {case.resolve() / part for part in [Path(), *prepared.parts]}
        remove(folder)
        shutil.copytree(
            case.resolve(),
            folder,
            copy_function=lambda source, link: Path(link).symlink_to(source),
            ignore=lambda at, names: list(filter(is_time, names)) if Path(at) in tops else [],
        )
        self._current = [time_folders(state / part)[-1] for part in prepared.parts]
        self.time = float(self._current[0].name)
        self.save(folder)
        self._current = [time_folders(folder / part)[-1] for part in prepared.parts]

    def save(self, target: Path) -> None:
        """Copy the present time folders into `target`."""
        for part, current in zip(self.prepared.parts, self._current, strict=True):
            shutil.copytree(current, target / part / time_name(self.time), dirs_exist_ok=True)

    def set_conditions(self, conditions: Mapping[str, Mapping[str, Any]]) -> None:
        """Merge entries into the boundary condition of each input."""
        fields: dict[str, dict[str, Any]] = {}
        for name, entries in conditions.items():
            actuator = self.prepared.control.inputs[name]
            fields.setdefault(actuator.field, {}).setdefault(actuator.patch, {}).update(entries)
        for current in self._current:
            for field, patches in fields.items():
                for path in current / field, current / f"{field}_0":  # the old time has its own
                    if path.exists():
                        dictionaries.append(path, {"boundaryField": patches})

    def set_schedule(self, schedule: Array, previous: Array) -> None:
        """Give each input a table: `previous` (m,) up to now, and then `schedule` (n, m)."""
        times = self.knots(len(schedule)).tolist()
        values = np.vstack([previous, schedule]).repeat(2, axis=0).T.tolist()
        actuators, conditions = self.prepared.control.inputs, {}
        for (name, actuator), column in zip(actuators.items(), values, strict=True):
            rows = dictionaries.render(list(zip(times, column, strict=True)))
            table = {actuator.entry: f"table {rows}"}
            conditions[name] = self.prepared.conditions[name] | table
            if (coefficients := f"{actuator.entry}Coeffs") in conditions[name]:
                conditions[name][coefficients] = table
        self.set_conditions(conditions)

    def knots(self, intervals: int) -> Array:
        """(2 intervals + 2,): when each value starts and ends, from the interval before now."""
        starts = self.time + self.interval * np.arange(-1, intervals)[:, None]
        return (starts + [self._margin, self.interval + self._margin / 2]).ravel()

    def start(
        self, intervals: int, write_every: int, changes: Mapping[str, Any] | None = None
    ) -> tuple[Process, Readout]:
        """Start the solver for that many `intervals`, with `changes` to its controlDict."""
        prepared = self.prepared
        # An adaptive time step lands only on the times at which fields are written.
        entries = {
            "startTime": self._current[0].name,
            "endTime": self.time + intervals * self.interval,
            "writeInterval": self.interval * (1 if prepared.adaptive else write_every),
        }
        path = self.folder / "system/controlDict"
        path.unlink()
        text = dictionaries.render(entries | dict(changes or {}))
        path.write_bytes(self._control_dict + text.encode())
        remove(self.folder / "postProcessing")
        process = Process(self.foam, [prepared.application], self.folder, self.log, prepared.ranks)
        return process, Readout(prepared.sensors, self.folder, self._tolerance)

    def move_to(self, time: float) -> None:
        """Take the fields written at `time` as the present ones, and delete all others."""
        prepared = self.prepared
        for index, part in enumerate(prepared.parts):
            folders = time_folders(self.folder / part)
            new = min(folders, key=lambda path: abs(float(path.name) - time))
            if abs(float(new.name) - time) > self._tolerance:
                missing: str | None = "any field"
            else:
                extra = [path.name for path in new.glob("*_0")]
                missing = unfinished(new, prepared.written + extra)
            if missing:
                raise UserError(
                    f"The solver did not finish writing {missing} at t = {time:g}. If the disk is "
                    f"full, free some space and run again. Its log is {self.log}"
                )
            for name in prepared.carried:
                if (self._current[index] / name).exists() and not (new / name).exists():
                    (self._current[index] / name).rename(new / name)
            for folder in folders:
                if folder != new:
                    shutil.rmtree(folder)
            # Named as the solver will name its start, whatever rounding errors it has summed.
            self._current[index] = new.rename(new.with_name(time_name(time)))
        self.time = float(time_name(time))
