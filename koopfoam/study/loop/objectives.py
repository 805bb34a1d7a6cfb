"""From a task and a controller's settings to an objective, a reference and a controller."""

from typing import Any

import numpy as np

from controllers.objective import MAX_HORIZON, Objective, Problem
from koopfoam.files.settings import blaming
from koopfoam.files.text import digest
from koopfoam.plants.base import Layout
from koopfoam.study.settings import signals
from koopfoam.study.settings.schema import ControllerSettings, Costs, Task
from koopman.levels import Levels
from koopman.trajectory import Array, positions


def objective(task: Task, controller: Costs, layout: Layout) -> Objective:
    """The task's objective, with the parts that the controller sets for itself."""
    parts: dict[str, Any] = {}
    for costs in task, controller:
        parts |= costs.model_dump(include=set(Costs.model_fields), exclude_none=True)
    weights = parts.pop("weights", {})
    with blaming("weights"):
        positions(list(weights), list(task.track), "tracked observation")
    track = {name: weights.get(name, 1.0) for name in task.track}
    rest = dict(zip(layout.inputs, layout.rest.tolist(), strict=True))
    return Objective(
        track, rest=rest, steady=task.steady, minimise=task.minimise, limits=task.limits, **parts
    )


def problem(goal: Objective, horizon: int, layout: Layout, levels: Levels | None = None) -> Problem:
    names = list(layout.inputs), layout.observations
    return Problem(goal, horizon, layout.interval, *names, levels or layout.levels)


def scoring(task: Task, layout: Layout) -> Problem:
    """The task's own objective, which scores every loop whatever its controller was told."""
    return problem(objective(task, Costs(), layout), 1, layout)


def references(task: Task, layout: Layout, beyond: int = 0) -> dict[str, Array]:
    """Each tracked observation's reference at the task's samples, and at `beyond` more."""
    steps = layout.steps(task.duration)
    return references_at(task, layout, layout.interval * np.arange(steps + 1 + beyond))


def references_at(task: Task, layout: Layout, times: Array) -> dict[str, Array]:
    end, found = layout.interval * layout.steps(task.duration), {}
    for name, signal in task.track.items():
        with blaming(f"track.{name}"):
            found[name] = signals.evaluate(signal, name, times, signals.Scope(end, layout))
    return found


def reference_digest(task: Task, controller: ControllerSettings, layout: Layout) -> str:
    """Changes with the values that `controller` will be shown, even if they come from a file."""
    beyond = MAX_HORIZON if controller.horizon == "auto" else controller.horizon
    return digest([row.tolist() for row in references(task, layout, beyond).values()])
