"""Make a stock solver wait for its next input: on any version, as any user, and under MPI.

A mapped boundary condition opens a knot's file only when the solver gets to that time. Until the
input is known, the file of an interval's early knot is a named pipe, one per surface and rank:

    PATCH/gates/        the pipes
    PATCH/early, late/  the values at the coming interval's two knots
    PATCH/turn0, turn1  links to `gates` or to `early`, which the intervals use by turns

openfoam.com takes a pipe for a file only if there is a regular NAME.gz beside it, and opens the
file twice. By the second time, its link leads to the regular file.
"""

import os
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from koopfoam.foam.actuators.surfaces import Surface


def table_name(field: str, rank: int) -> str:
    return f"{field}.{rank}"


class _Pipe:
    """A named pipe. A thread opens it to write, which returns once the solver opens it to read."""

    def __init__(self, path: Path, news: threading.Event) -> None:
        self._path, self._news = path, news
        path.with_name(f"{path.name}.gz").touch()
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


class Barrier:
    """Holds every rank at the end of every interval. `news` is set when one opens a pipe."""

    def __init__(self, folder: Path, surfaces: Sequence[Surface], ranks: int) -> None:
        self._folder, self._surfaces, self.news = folder, surfaces, threading.Event()
        self._patches = {folder / surface.patch for surface in surfaces}
        for patch in self._patches:
            for name in "gates", "early", "late":
                (patch / name).mkdir(parents=True)
            for turn in 0, 1:
                (patch / f"turn{turn}").symlink_to("gates")
        self._pipes: list[list[_Pipe]] = [[] for _ in range(ranks)]  # by rank and surface
        for rank, pipes in enumerate(self._pipes):
            for surface in surfaces:
                patch, table = folder / surface.patch, table_name(surface.field, rank)
                pipes.append(_Pipe(patch / "gates" / table, self.news))
                for knot in "early", "late":
                    (patch / knot / table).symlink_to(surface.field)

    def knot_folders(self, patch: str, interval: int) -> tuple[Path, Path]:
        """What the folders of an interval's two knots must link to."""
        return self._folder / patch / f"turn{interval % 2}", self._folder / patch / "late"

    def reached(self) -> bool:
        """Whether every rank has finished its interval and is waiting."""
        return all(any(pipe.has_reader for pipe in pipes) for pipes in self._pipes)

    def release(self, interval: int, early: Sequence[bytes], late: Sequence[bytes]) -> None:
        """Let the solver run that `interval`, with each surface's values at its two knots."""
        for knot, files in ("early", early), ("late", late):
            for surface, data in zip(self._surfaces, files, strict=True):
                path = self._folder / surface.patch / knot / surface.field
                path.unlink(missing_ok=True)  # ext4 would flush a file that is overwritten
                path.write_bytes(data)
        for patch in self._patches:
            for turn, target in (interval, "early"), (interval + 1, "gates"):
                (patch / f"turn{turn % 2}").unlink()
                (patch / f"turn{turn % 2}").symlink_to(target)
        pairs = (pair for pipes in self._pipes for pair in zip(pipes, early, strict=True))
        for pipe, data in [(pipe, data) for pipe, data in pairs if pipe.has_reader]:
            pipe.send(data)

    def close(self) -> None:
        for pipes in self._pipes:
            for pipe in pipes:
                pipe.close()
