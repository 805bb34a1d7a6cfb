"""One unit of a study's work, described in plain data so that any machine can run it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from koopfoam.files.text import digest


@dataclass(eq=False)
class Job:
    """Makes the files named `name` plus a suffix, from `spec` and the results that it `needs`.

    It waits for the jobs in `after` too, but does not depend on their results. `simulated` is the
    number of intervals that it runs, from which its resources follow.
    """

    kind: str
    name: str
    spec: dict[str, Any]
    needs: dict[str, list[Job]] = field(default_factory=dict)
    after: list[Job] = field(default_factory=list)
    simulated: int = 0
    folder: Path = Path()

    @cached_property
    def digest(self) -> str:
        """Changes whenever the result could."""
        upstream = {role: [job.digest for job in jobs] for role, jobs in self.needs.items()}
        return digest([self.kind, self.name, self.spec, upstream])

    @property
    def stem(self) -> Path:
        return self.folder / self.name

    def order(self) -> dict[str, Any]:
        """All that `Order` needs."""
        needs = {role: [str(job.stem) for job in jobs] for role, jobs in self.needs.items()}
        names = {"kind": self.kind, "folder": str(self.folder), "name": self.name}
        return names | {"digest": self.digest, "spec": self.spec, "needs": needs}


def suffixed(stem: str | Path, suffix: str) -> Path:
    """`stem` with `suffix` added. The user's names may hold dots, which are no suffixes."""
    return Path(f"{stem}{suffix}")
