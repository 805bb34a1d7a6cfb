"""An OpenFOAM case as a plant."""

from pathlib import Path

import numpy as np

from koopfoam.foam.live import LiveSolver
from koopfoam.foam.workspace import Workspace
from koopfoam.plants.base import Plant
from koopman.trajectory import Array


class RestartPlant(Plant):
    """Starts the solver anew for each step or schedule. `previous` is the last input before it."""

    def __init__(self, workspace: Workspace, previous: Array) -> None:
        super().__init__(workspace.prepared.layout)
        self._workspace, self._previous = workspace, previous

    def save(self, folder: Path) -> None:
        self._workspace.save(folder)

    def _run(self, schedule: Array) -> Array:
        workspace, count = self._workspace, len(schedule)
        times = workspace.time + workspace.interval * np.arange(1, count + 1)
        workspace.set_schedule(schedule, self._previous)
        process, readout = workspace.start(count, count)
        with process:
            process.wait()
        observations = readout.read(times)
        workspace.move_to(times[-1])
        self._previous = schedule[-1]
        return observations


class LivePlant(RestartPlant):
    """Keeps one solver process for `steps` intervals. It can save itself every `save_every`.

    `steps` is a multiple of `save_every`. A longer run starts the solver once more.
    """

    def __init__(
        self,
        workspace: Workspace,
        previous: Array,
        barrier: str,
        steps: int,
        save_every: int,
        patience: float | None = None,
    ) -> None:
        super().__init__(workspace, previous)
        self._settings, self._patience = (barrier, steps, save_every), patience
        self._solver: LiveSolver | None = None

    def close(self) -> None:
        if self._solver:
            self._solver.close()
            self._solver = None

    def _run(self, schedule: Array) -> Array:
        observations = []
        for inputs in schedule:
            self._solver = self._solver or LiveSolver(
                self._workspace, *self._settings, self._previous, self._patience
            )
            observations.append(self._solver.step(inputs))
            self._previous = inputs
            if self._solver.finished:
                self.close()
        return np.array(observations)
