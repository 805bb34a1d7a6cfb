"""Our meshed copy of a case, and what was learnt about it."""

from pathlib import Path
from typing import Any

from koopfoam.files.settings import Settings
from koopfoam.files.text import read_json, write_json
from koopfoam.foam.control import Vector
from koopfoam.foam.outline import Outline

_FILE = "koopfoam.json"


class Wall(Settings):
    """A rotating wall's face centres, and their velocities at omega = 1."""

    centres: list[Vector]
    velocities: list[Vector]


class Prepared(Outline):
    """An outline whose sensors all have their files."""

    ranks: int = 1
    conditions: dict[str, dict[str, Any]] = {}  # by input: its boundary condition
    walls: dict[str, Wall] = {}  # by input
    written: list[str] = []  # the files that a whole time folder holds
    carried: list[str] = []  # initial fields that the solver reads but never writes
    cells: int = 0
    version: str = ""

    @property
    def parts(self) -> list[Path]:
        """The folders that hold time folders, relative to the case."""
        return (
            [Path(f"processor{rank}") for rank in range(self.ranks)] if self.ranks > 1 else [Path()]
        )

    @classmethod
    def load(cls, case: Path) -> "Prepared":
        return cls.model_validate(read_json(case / _FILE))

    def save(self, case: Path) -> None:
        write_json(case / _FILE, self.model_dump())
