"""A job as the process that runs it sees it: its settings, its files, and its plant."""

import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from koopfoam.files.text import read_json, write_json
from koopfoam.foam.installation import Installation
from koopfoam.foam.plant import RestartPlant
from koopfoam.foam.prepared import Prepared
from koopfoam.foam.workspace import Workspace
from koopfoam.messages import say
from koopfoam.plants.base import Layout, Plant
from koopfoam.study.config import Site
from koopfoam.study.job import suffixed
from koopfoam.study.subject import EQUATIONS, installation
from koopman.trajectory import Array, Trajectory

_PROGRESS_EVERY = 20  # seconds


@dataclass
class Order:
    """`Job.order()`, and the settings that change no result."""

    kind: str
    folder: str
    name: str
    digest: str
    spec: dict[str, Any]
    needs: dict[str, list[str]]
    site: Site
    checkpoint: int
    swept: bool

    def __post_init__(self) -> None:
        self.began = self._reported = time.monotonic()

    def path(self, suffix: str = "") -> Path:
        return Path(self.folder, self.name + suffix)

    def log(self, suffix: str = ".log") -> Path:
        return Path(self.folder, "logs", self.name + suffix)

    @property
    def work(self) -> Path:
        """A folder for this job alone. It outlives a job that is killed, but none that finishes."""
        return Path(self.folder, "work", self.name.replace("/", "="))

    def needed(self, role: str, suffix: str = "") -> Path:
        return suffixed(self.needs[role][0], suffix)

    @cached_property
    def layout(self) -> Layout:
        return Layout.model_validate(self.spec["layout"])

    @cached_property
    def foam(self) -> Installation:
        return installation(self.site)

    def runs(self, role: str) -> list[Trajectory]:
        return [read_run(suffixed(stem, ".csv"), self.layout) for stem in self.needs[role]]

    def workspace(self, state: Path) -> Workspace:
        case = self.needed("case")
        log = self.log(".solver.log")
        return Workspace(self.foam, case, Prepared.load(case), state, self.work / "run", log)

    def plant(self, state: Path, previous: Array) -> Plant:
        """The plant in a saved `state`, under the restart coupling."""
        if self.spec["plant"]:
            return EQUATIONS[self.spec["plant"]](self.layout, np.load(state / "state.npy"))
        return RestartPlant(self.workspace(state), previous)

    def record(self, role: str) -> Any:
        return read_json(self.needed(role, ".json"))

    def finish(self, record: dict[str, Any]) -> None:
        """Write the job's record, the last of its results."""
        write_json(self.path(".json"), record | {"job_seconds": time.monotonic() - self.began})

    def say(self, message: str) -> None:
        """Write to the log, and to whoever watches the workflow."""
        say(f"{self.path()}: {message}", self.log())

    def progress(self, done: int, total: int) -> None:
        if time.monotonic() > self._reported + _PROGRESS_EVERY:
            self._reported = time.monotonic()
            self.say(f"{done / total:.0%} ({done} of {total} intervals)")


def read_run(path: Path, layout: Layout) -> Trajectory:
    """A trajectory that a job of ours wrote."""
    rows = np.genfromtxt(path, delimiter=",", skip_header=1, ndmin=2, encoding="utf-8")
    m, p = len(layout.inputs), len(layout.observations)
    run = layout.trajectory(rows[:-1, 1 : 1 + m], rows[:, 1 + m : 1 + m + p])
    run.require_finite(str(path))
    return run
