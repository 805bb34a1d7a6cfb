"""The trajectory files that a study trains on."""

from hashlib import sha256
from pathlib import Path

import numpy as np

from koopfoam.files.text import read_text
from koopfoam.files.trajectories import read_logs
from koopfoam.plants.base import Input, Layout
from koopfoam.study.settings.schema import Training
from koopman.errors import UserError
from koopman.levels import Levels
from koopman.trajectory import Trajectory


def logged_layout(training: Training) -> tuple[Layout, list[Trajectory]]:
    """The layout of a plant that is known only through its logs, and their runs."""
    runs = read_logs(training.files, training.inputs)
    levels = Levels.of(np.vstack([run.inputs for run in runs])).values
    inputs = {}
    for name, values in zip(training.inputs, levels, strict=True):
        if len(values) < 2:
            raise UserError(f"{name} never changes. Log a run in which it does.")
        inputs[name] = Input(levels=values.tolist())
    observations = list(runs[0].observation_names)
    return Layout(interval=runs[0].interval, inputs=inputs, observations=observations), runs


def logged_runs(files: list[str], layout: Layout, time: str | None) -> list[Trajectory]:
    return read_logs(files, list(layout.inputs), layout.observations, layout.interval)


def log_digests(files: list[str]) -> dict[str, str]:
    return {path: sha256(read_text(Path(path)).encode()).hexdigest() for path in files}
