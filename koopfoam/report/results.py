"""One cell of a finished study: its summary, and the files behind it."""

from pathlib import Path
from typing import Any

from koopfoam.plants.base import Layout
from koopfoam.study.loop.run_files import read_run
from koopfoam.study.settings.schema import Study
from koopman.model import Model
from koopman.storage import load_model
from koopman.trajectory import Trajectory


class Results:
    """`summary` is the cell's part of the `summary.json` in `folder`."""

    def __init__(self, summary: dict[str, Any], folder: Path) -> None:
        self.summary, self._folder = summary, folder
        self.study = Study.model_validate(summary["config"])
        self.layout = Layout.model_validate(summary["layout"])

    @property
    def leading(self) -> list[str]:
        """The two observations that figures show where there is no room for all."""
        named = [name for task in self.study.tasks.values() for name in task.named]
        names = self.layout.observations
        return list(dict.fromkeys([min(named or names, key=names.index), *names]))[:2]

    def uncontrolled(self, task: str, job: str) -> str:
        """The name of a `job` without control, on the flow that `task` runs on."""
        return self.summary["flows"][task] + job

    def has(self, job: str) -> bool:
        return job in self.summary["files"]

    def path(self, job: str, suffix: str) -> Path:
        return self._folder / (self.summary["files"][job] + suffix)

    def run(self, job: str) -> Trajectory:
        return read_run(self.path(job, ".csv"), self.layout)

    def models(self) -> dict[str, Model]:
        fitted = [name for name, model in self.summary["models"].items() if "failure" not in model]
        return {name: load_model(self.path(f"models/{name}", ".npz")) for name in fitted}

    def loops(self, task: str) -> dict[str, Trajectory]:
        loops = self.summary["tasks"][task]["controllers"]
        return {n: self.run(f"control/{task}/{n}") for n in loops if "failure" not in loops[n]}
