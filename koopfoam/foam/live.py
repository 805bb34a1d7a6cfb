"""One solver process for a whole loop, fed with the velocities of its rotating walls."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from koopfoam.files.folders import remove
from koopfoam.foam.barriers import BARRIERS
from koopfoam.foam.process import Process
from koopfoam.foam.workspace import Workspace
from koopman.errors import UserError
from koopman.trajectory import Array

_INSPECT_EVERY = 0.25  # seconds

_MAPPED = {
    "type": "timeVaryingMappedFixedValue",
    "mapMethod": "nearest",
    "offset": [0, 0, 0],
    "setAverage": False,
}


class LiveSolver:
    """Steps the solver through `steps` intervals, and has it write its fields every `write_every`.

    With `patience`, a solver that takes more seconds than that for an interval is given up.
    """

    def __init__(
        self,
        workspace: Workspace,
        barrier: str,
        steps: int,
        write_every: int,
        previous: Array,
        patience: float | None = None,
    ) -> None:
        prepared = workspace.prepared
        self._workspace, self._patience = workspace, patience
        self._write_every = 1 if prepared.adaptive else write_every
        self._start, self._steps, self._done = workspace.time, steps, 0
        self._process: Process | None = None
        walls = {spec.patch: prepared.walls[name] for name, spec in prepared.control.inputs.items()}
        self._velocities = {patch: np.array(wall.velocities) for patch, wall in walls.items()}

        # The solver lists the time folders once, so they must all exist before it starts. It is
        # stopped while it waits for one interval more than is needed.
        self._knots = list(map(repr, workspace.knots(steps + 1).tolist()))
        live = workspace.folder / "live"
        remove(live)
        self._barrier = BARRIERS[barrier](live, list(walls))
        self._data = [workspace.folder / "constant/boundaryData" / patch for patch in walls]
        for data, (patch, values) in zip(self._data, self._values(previous).items(), strict=True):
            remove(data)
            for name in self._knots[:2]:
                (data / name).mkdir(parents=True)
                (data / name / "U").write_bytes(values)
            (data / "points").write_bytes(_vector_list(np.array(walls[patch].centres)))
            for index, name in enumerate(self._knots[2:]):
                (data / name).symlink_to(Path("../../../live", patch, ("early", "late")[index % 2]))
        workspace.set_conditions(dict.fromkeys(prepared.control.inputs, _MAPPED))

    @property
    def finished(self) -> bool:
        return self._done == self._steps

    def step(self, inputs: Array) -> Array:
        """(p,): the observation after one interval under `inputs` (m,)."""
        workspace, values = self._workspace, self._values(inputs)
        self._barrier.supply(values)
        process = self._process = self._process or self._launch()
        self._done += 1
        self._time = self._start + self._done * workspace.interval
        self._barrier.release(values, self._wait)
        self._wait(self._barrier.reached)
        observation = self._readout.read(np.array([self._time]))[0]
        if self._done % self._write_every == 0:
            workspace.move_to(self._time)
        for data in self._data:
            for name in self._knots[2 * self._done - 2 : 2 * self._done]:
                remove(data / name)
        process.trim_log()
        return observation

    def close(self) -> None:
        if self._process:
            self._process.stop()
        self._barrier.close()

    def _launch(self) -> Process:
        workspace, prepared = self._workspace, self._workspace.prepared
        control = "writeTime" if prepared.adaptive else "timeStep"
        every = 1 if prepared.adaptive else prepared.steps_per_interval
        functions = self._barrier.functions(
            {"executeControl": control, "executeInterval": every, "writeControl": "writeTime"}
        )
        changes = {"functions": functions}
        process, self._readout = workspace.start(self._steps + 1, self._write_every, changes)
        return process

    def _values(self, inputs: Array) -> dict[str, bytes]:
        pairs = zip(self._velocities.items(), inputs, strict=True)
        return {patch: _vector_list(omega * unit) for (patch, unit), omega in pairs}

    def _wait(self, ready: Callable[[], bool]) -> None:
        assert self._process
        began = time.monotonic()
        while not ready():
            if self._barrier.news.wait(_INSPECT_EVERY):
                self._barrier.news.clear()
                continue
            stopped = not self._process.running
            if self._readout.ran_past(self._time):
                raise UserError("The solver ran on without waiting for its next input.")
            if stopped:
                raise self._process.error()
            if self._patience and time.monotonic() > began + self._patience:
                raise UserError(f"The solver did not answer within {self._patience:.0f} s.")


def _vector_list(vectors: Array) -> bytes:
    rows = "(%r %r %r)\n" * len(vectors) % tuple(vectors.ravel().tolist())
    return f"{len(vectors)}\n(\n{rows})\n".encode()
