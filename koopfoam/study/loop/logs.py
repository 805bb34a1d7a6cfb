"""The trajectory files that a study trains on."""

from hashlib import sha256
from pathlib import Path

import numpy as np

from koopfoam.files.text import read_text
from koopfoam.files.trajectories import read_logs
from koopfoam.plants.base import Input, Layout
from koopfoam.study.loop.training_data import smallest_lifting
from koopfoam.study.settings.schema import Study
from koopman.errors import UserError
from koopman.levels import Levels
from koopman.trajectory import Trajectory


def logged_layout(study: Study) -> tuple[Layout, list[Trajectory]]:
    """The layout of a plant that is known only through its logs, and their runs."""
    training = study.training
    runs = read_logs(training.files, training.inputs, time=training.time)
    names = runs[0].input_names, runs[0].observation_names
    least = max(
        (smallest_lifting(model, *names).size for model in study.models.values()), default=0
    )
    levels = Levels.of(np.vstack([run.inputs for run in runs]), least).values
    inputs = {}
    for name, values in zip(training.inputs, levels, strict=True):
        if len(values) < 2:
            raise UserError(f"{name} never changes. Log a run in which it does.")
        inputs[name] = Input(levels=values.tolist())
    observations = list(runs[0].observation_names)
    return Layout(interval=runs[0].interval, inputs=inputs, observations=observations), runs


def logged_runs(files: list[str], layout: Layout, time: str | None) -> list[Trajectory]:
    return read_logs(files, list(layout.inputs), layout.observations, layout.interval, time)


def log_digests(files: list[str]) -> dict[str, str]:
    return {path: sha256(read_text(Path(path)).encode()).hexdigest() for path in files}
