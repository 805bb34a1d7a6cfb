"""Two ways to make a stock solver wait for its next input.

The solver reads a wall's velocities from `constant/boundaryData/PATCH/TIME/U` only when it gets to
that time. Each interval has an early and a late time, whose folders link to `live/PATCH/early` and
`live/PATCH/late`.
"""

import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

Wait = Callable[[Callable[[], bool]], None]  # returns once its argument does so with True


class _Pipe:
    """A named pipe. A thread opens it to write, which returns once the solver opens it to read."""

    def __init__(self, path: Path, news: threading.Event) -> None:
        self._path, self._news = path, news
        self._listen()

    @property
    def has_reader(self) -> bool:
        return self._file is not None

    def send(self, data: bytes) -> None:
        """Answer the reader. A new pipe takes the name, so that this reader is not seen twice."""
        file = self._file
        assert file
        self._listen()
        with suppress(BrokenPipeError), file:
            file.write(data)

    def close(self) -> None:
        with suppress(OSError):
            reader = os.open(self._path, os.O_RDONLY | os.O_NONBLOCK)  # lets the thread return
            self._thread.join(1)
            os.close(reader)
        if self._file:
            self._file.close()

    def _listen(self) -> None:
        self._file: BinaryIO | None = None
        self._path.unlink(missing_ok=True)
        os.mkfifo(self._path)
        self._thread = threading.Thread(target=self._open, daemon=True)
        self._thread.start()

    def _open(self) -> None:
        self._file = self._path.open("wb")
        self._news.set()


class Barrier(ABC):
    """Holds the solver at the end of every interval. `folder` is `live` in its workspace.

    `news` is set whenever the solver opens a pipe.
    """

    def __init__(self, folder: Path, patches: Sequence[str]) -> None:
        self._folder, self.news = folder, threading.Event()
        for patch in patches:
            for moment in "early", "late":
                (folder / patch / moment).mkdir(parents=True)
        self._pipes = self._make_pipes(patches)

    @staticmethod
    def obstacle(ranks: int) -> str | None:
        """Why this barrier cannot work here, if that is known beforehand."""
        return None

    def functions(self, schedule: Mapping[str, Any]) -> dict[str, Any]:
        """The function objects that it needs. `schedule` makes one run once per interval."""
        return {}

    def reached(self) -> bool:
        """Whether the solver has finished its interval and is waiting."""
        return any(pipe.has_reader for pipe in self._pipes.values())

    def close(self) -> None:
        for pipe in self._pipes.values():
            pipe.close()

    @abstractmethod
    def _make_pipes(self, patches: Sequence[str]) -> dict[str, _Pipe]: ...

    @abstractmethod
    def supply(self, values: Mapping[str, bytes]) -> None:
        """Put each patch's `values` for the coming interval in place, while the solver is held."""

    @abstractmethod
    def release(self, values: Mapping[str, bytes], wait: Wait) -> None:
        """Let the solver go on."""


class PipeBarrier(Barrier):
    """The early value file is itself a pipe. Versions that insist on a regular file refuse it."""

    @staticmethod
    def obstacle(ranks: int) -> str | None:
        return "several MPI ranks cannot share a pipe" if ranks > 1 else None

    def _make_pipes(self, patches: Sequence[str]) -> dict[str, _Pipe]:
        return {patch: _Pipe(self._folder / patch / "early/U", self.news) for patch in patches}

    def supply(self, values: Mapping[str, bytes]) -> None:
        for patch, data in values.items():
            _replace(self._folder / patch / "late/U", data)

    def release(self, values: Mapping[str, bytes], wait: Wait) -> None:
        waiting = dict(values)
        while waiting:  # the solver asks for the patches in its own order
            wait(lambda: any(self._pipes[patch].has_reader for patch in waiting))
            patch = next(patch for patch in waiting if self._pipes[patch].has_reader)
            self._pipes[patch].send(waiting.pop(patch))


class SystemCallBarrier(Barrier):
    """The value files are regular, and a `systemCall` function object reads a pipe."""

    @staticmethod
    def obstacle(ranks: int) -> str | None:
        return "OpenFOAM refuses system calls as root" if os.geteuid() == 0 else None

    def _make_pipes(self, patches: Sequence[str]) -> dict[str, _Pipe]:
        return {"gate": _Pipe(self._folder / ".gate", self.news)}

    def functions(self, schedule: Mapping[str, Any]) -> dict[str, Any]:
        call = {
            "type": "systemCall",
            "libs": ['"libutilityFunctionObjects.so"'],
            "executeCalls": ['"read line < live/.gate"'],
            "writeCalls": [],
            "endCalls": [],
            "master": True,
        }
        return {"koopfoamBarrier": call | dict(schedule)}

    def supply(self, values: Mapping[str, bytes]) -> None:
        for patch, data in values.items():
            for moment in "early", "late":
                _replace(self._folder / patch / moment / "U", data)

    def release(self, values: Mapping[str, bytes], wait: Wait) -> None:
        if self._pipes["gate"].has_reader:
            self._pipes["gate"].send(b"\n")


def _replace(path: Path, data: bytes) -> None:
    path.unlink(missing_ok=True)  # ext4 would flush a file that is overwritten
    path.write_bytes(data)


BARRIERS: dict[str, type[Barrier]] = {"pipe": PipeBarrier, "systemCall": SystemCallBarrier}
