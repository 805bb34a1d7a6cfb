"""A run as it grows, and where it stood, so that a job that was killed can carry on."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from koopfoam.files.folders import atomic_folder, remove
from koopfoam.files.text import digest, read_json, write_json
from koopfoam.plants.base import Layout, Plant
from koopman.trajectory import Array, Trajectory


@dataclass
class Recording:
    """Two tables, each a list of parts, to which rows are only ever added.

    A row of `samples` has an interval's inputs and the observation at its end. A row of `steps`
    has a time and the observation then. Both open with the first sample.
    """

    layout: Layout
    samples: list[Array]
    steps: list[Array]
    done: int = 0

    @classmethod
    def starting(cls, layout: Layout, first: Array) -> "Recording":
        return cls(layout, [np.append(layout.rest, first)[None]], [np.append(0, first)[None]])

    def add(self, inputs: Array, observations: Array, steps: Array | None = None) -> None:
        """Add intervals. The times of their `steps` may count from any moment."""
        self.samples.append(np.hstack([inputs, observations]))
        self.done += len(inputs)
        if steps is not None:
            steps[:, 0] += self.done * self.layout.interval - steps[-1, 0]
            self.steps.append(steps)

    @property
    def previous(self) -> Array:
        """(m,): the last input."""
        return self.samples[-1][-1, : len(self.layout.inputs)]

    def trajectory(self) -> Trajectory:
        inputs, observations = np.hsplit(np.vstack(self.samples), [len(self.layout.inputs)])
        return self.layout.trajectory(inputs[1:], observations)


class Checkpoint(NamedTuple):
    """A plant's saved `state`, and the `recording` that led to it."""

    state: Path
    recording: Recording


@dataclass
class Checkpoints:
    """Those of the job with that `digest`, in `folder`. Each costs only the rows that are new."""

    folder: Path
    digest: str
    _saved: dict[str, int] = field(default_factory=dict)  # parts of each table that are on disk

    def save(self, plant: Plant, recording: Recording) -> None:
        """Add a checkpoint, and then drop the older ones."""
        lengths = {}
        for name, parts in ("samples", recording.samples), ("steps", recording.steps):
            with self._table(name).open("ab" if name in self._saved else "wb") as file:
                file.writelines(part.tobytes() for part in parts[self._saved.get(name, 0) :])
                file.flush()
                os.fsync(file.fileno())
                lengths[name], self._saved[name] = file.tell(), len(parts)
        path = self.folder / f"checkpoint-{self.digest}-{recording.done:09}"
        with atomic_folder(path) as draft:
            plant.save(draft)
            write_json(draft / "sizes.json", {"state": _sizes(draft), "tables": lengths})
        for other in set(self.folder.glob("checkpoint-*")) - {path}:
            remove(other)

    def last(self, layout: Layout) -> Checkpoint | None:
        """The latest whole checkpoint. What was recorded after it is dropped."""
        for path in sorted(self.folder.glob(f"checkpoint-{self.digest}-*[0-9]"), reverse=True):
            try:
                sizes = read_json(path / "sizes.json")
                short = any(self._table(k).stat().st_size < n for k, n in sizes["tables"].items())
            except FileNotFoundError:
                continue
            if short or sizes["state"] != _sizes(path):
                continue
            tables: list[Array] = []
            for name, lead in ("samples", len(layout.inputs)), ("steps", 1):
                os.truncate(self._table(name), sizes["tables"][name])
                tables.append(
                    np.fromfile(self._table(name)).reshape(-1, lead + len(layout.observations))
                )
                self._saved[name] = 1
            return Checkpoint(path, Recording(layout, tables[:1], tables[1:], len(tables[0]) - 1))
        return None

    def _table(self, name: str) -> Path:
        return self.folder / f"{name}-{self.digest}"


def _sizes(folder: Path) -> str:
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "sizes.json")
    return digest(sorted((str(path.relative_to(folder)), path.stat().st_size) for path in files))
