"""Where a long run stood, so that a job that was killed can carry on from there."""

from pathlib import Path
from typing import NamedTuple

from koopfoam.files.folders import atomic_folder, remove
from koopfoam.files.text import digest, read_json, write_json
from koopfoam.files.trajectories import write_trajectory
from koopfoam.plants.base import Plant
from koopfoam.study.order import Order, read_run
from koopman.trajectory import Trajectory


class Checkpoint(NamedTuple):
    """A plant's saved `state`, and the `run` that led to it."""

    state: Path
    run: Trajectory


def save_checkpoint(order: Order, plant: Plant, run: Trajectory) -> None:
    """Add a checkpoint, and then drop the older ones."""
    path = order.work / f"checkpoint-{order.digest}-{len(run):09}"
    with atomic_folder(path) as draft:
        plant.save(draft)
        write_trajectory(run, draft / "run.csv")
        write_json(draft / "sizes.json", _sizes(draft))
    for other in set(order.work.glob("checkpoint-*")) - {path}:
        remove(other)


def last_checkpoint(order: Order) -> Checkpoint | None:
    """The latest whole checkpoint that this job made with its present settings."""
    for path in sorted(order.work.glob(f"checkpoint-{order.digest}-*[0-9]"), reverse=True):
        if (path / "sizes.json").exists() and read_json(path / "sizes.json") == _sizes(path):
            found = Checkpoint(path, read_run(path / "run.csv", order.layout))
            order.say(f"resuming from the checkpoint at t = {found.run.times[-1]:g}")
            return found
    return None


def _sizes(folder: Path) -> str:
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "sizes.json")
    return digest(sorted((str(path.relative_to(folder)), path.stat().st_size) for path in files))
