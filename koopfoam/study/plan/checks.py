"""Find, before any simulation, the settings that would fail after it."""

import numpy as np

from controllers.full import MAX_SEQUENCES
from controllers.switched import switching_choices
from koopfoam.files.settings import blaming
from koopfoam.plants.base import Layout
from koopfoam.study.loop import objectives
from koopfoam.study.loop.training_data import model_levels
from koopfoam.study.loop.tuning import tune
from koopfoam.study.settings.schema import Study
from koopman.errors import UserError
from koopman.levels import Levels
from koopman.trajectory import positions


def check_tasks(study: Study, layout: Layout) -> None:
    """Pose every task to every controller."""
    for task_name, task in study.tasks.items():
        with blaming(f"tasks.{task_name}"):
            for aim in "track", "steady", "minimise", "limits":
                with blaming(aim):
                    named = [] if (given := getattr(task, aim)) == "all" else list(given)
                    positions(named, layout.observations, "observation")
            objectives.references(task, layout)
            objectives.scoring(task, layout)
        for name, controller in study.controllers.items():
            with blaming(f"controllers.{name}, on tasks.{task_name}"):
                levels = layout.levels
                if controller.model:
                    own = model_levels(study.models[controller.model], layout)
                    levels = Levels(list(own.values()))
                tuned = tune(task, controller, layout)
                problem = objectives.problem(tuned.objective, tuned.horizon, layout, levels)
                if (
                    (task.calms or task.limits)
                    and controller.type != "none"
                    and not controller.model
                ):
                    raise UserError(f"{controller.type} can only track. Use bilinear or switched.")
                if controller.type == "switched":
                    switching_choices(problem)
                elif controller.type == "full_switched":
                    switching_choices(problem, MAX_SEQUENCES)
                elif controller.type == "switching_times":
                    if study.plant != "van_der_pol":
                        raise UserError("switching_times needs `plant: van_der_pol`.")
                    if any(layout.ramps):
                        raise UserError("switching_times takes no ramp.")
                    if np.isfinite(problem.max_change).any() or problem.change_penalty.any():
                        raise UserError("switching_times takes no max_rate or change_penalty.")
