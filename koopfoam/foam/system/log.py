"""The file to which OpenFOAM's programs write."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

_KEPT = 500_000  # bytes


class Log:
    """Each program's output follows the last one's if the log is kept `whole`, or replaces it."""

    def __init__(self, path: Path, whole: bool = False) -> None:
        self.path, self._whole, self._start = path, whole, 0

    def begin(self) -> None:
        """Make room for another program."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("ab" if self._whole else "wb") as file:
            self._start = file.tell()

    def latest(self) -> str:
        """What the last program wrote."""
        with self.path.open("rb") as file:
            file.seek(self._start)
            return file.read().decode(errors="replace")

    def build(self) -> str | None:
        """The version of OpenFOAM that wrote last."""
        builds = re.findall(r"(?m)^Build\s*:\s*(.*\S)", "\n".join(self.ends()))
        return builds[-1] if builds else None

    def lines(self) -> Iterator[str]:
        with self.path.open(errors="replace") as file:
            yield from file

    def ends(self) -> list[str]:
        """The lines at the start and at the end."""
        if not self.path.exists():
            return []
        with self.path.open("rb") as file:
            head = file.read(_KEPT)
            file.seek(max(file.tell(), file.seek(0, os.SEEK_END) - _KEPT) if head else 0)
            return (head + file.read()).decode(errors="replace").splitlines()

    def trim(self) -> None:
        """Keep only the start and the end."""
        self.path.write_text("\n".join([*self.ends(), ""]))
