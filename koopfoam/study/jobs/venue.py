"""Where and how a job runs. None of it changes a result."""

import time
from contextlib import suppress
from functools import cached_property

from koopfoam.files.text import write_json
from koopfoam.foam.system.installation import Installation
from koopfoam.foam.system.log import Log
from koopfoam.messages import say
from koopfoam.plants.base import Plant
from koopfoam.plants.rig import Rig
from koopfoam.study.jobs.result import Result
from koopfoam.study.loop.checkpoints import Checkpoint, Checkpoints, Recording
from koopfoam.study.loop.scheduled import Minder
from koopfoam.study.settings.schema import Site
from koopfoam.study.settings.subjects import installation

_SAY_EVERY = 20  # seconds
_NOTE_EVERY = 1


class Venue(Minder):
    """Gives the job that makes `result` its OpenFOAM, its logs and its checkpoints."""

    def __init__(self, result: Result, site: Site, checkpoint: int) -> None:
        self._result, self._site, self.every = result, site, checkpoint
        self._checkpoints = Checkpoints(result.work, result.digest)
        self.work = result.work
        self.solver_log = Log(result.log(".solver.log"), whole=True)
        self._began = self._said = self._noted = time.monotonic()
        self._resumed_at = 0

    @cached_property
    def foam(self) -> Installation:
        return installation(self._site)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def say(self, message: str) -> None:
        """Write to the log, and to whoever watches the workflow."""
        say(f"{self._result.path()}: {message}", self._result.log())

    def resume(self, rig: Rig) -> Checkpoint | None:
        if found := self._checkpoints.last(rig.layout):
            self._resumed_at = found.recording.done
            self.say(
                f"resuming from the checkpoint at t = {self._resumed_at * rig.layout.interval:g}"
            )
        else:
            self.solver_log.path.unlink(missing_ok=True)
        return found

    def reached(self, rig: Rig, plant: Plant, recording: Recording, total: int) -> None:
        done, now = recording.done, time.monotonic()
        if rig.worth_resuming and done < total and done % self.every == 0:
            self._checkpoints.save(plant, recording)
        if now > self._noted + _NOTE_EVERY:
            self._noted, pace = now, self.seconds / (done - self._resumed_at)
            with suppress(OSError):
                write_json(self.work / "progress.json", {"done": done, "pace": pace}, durable=False)
        if now > self._said + _SAY_EVERY:
            self._said = now
            self.say(f"{done / total:.0%} ({done} of {total} intervals)")
