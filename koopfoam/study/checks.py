"""Find, before any simulation, the settings that would fail after it."""

from collections.abc import Sequence

import numpy as np

from controllers import full
from controllers.switched import switching_choices
from koopfoam.files.settings import blaming
from koopfoam.plants.base import Layout
from koopfoam.study import objectives
from koopfoam.study.config import ModelSettings, Study
from koopfoam.study.data import chosen_data, model_levels
from koopman.dictionaries import Dictionary
from koopman.errors import UserError
from koopman.levels import Levels
from koopman.lifting import Lifting, Scaling
from koopman.regression import Regression
from koopman.trajectory import Trajectory, positions


def check_tasks(study: Study, layout: Layout) -> None:
    """Pose every task to every controller."""
    for task_name, task in study.tasks.items():
        with blaming(f"tasks.{task_name}"):
            with blaming("track"):
                positions(list(task.track), layout.observations, "observation")
            objectives.references(task, layout)
            objectives.scoring(task, layout)
        for name, controller in study.controllers.items():
            with blaming(f"controllers.{name}, on tasks.{task_name}"):
                levels = layout.levels
                if controller.model:
                    own = model_levels(study.models[controller.model], layout)
                    levels = Levels(list(own.values()))
                goal = objectives.objective(task, controller, layout)
                problem = objectives.problem(goal, controller.horizon, layout, levels)
                if controller.type == "switched":
                    switching_choices(problem)
                elif controller.type == "full_switched":
                    switching_choices(problem, full.MAX_SEQUENCES)
                elif controller.type == "switching_times":
                    if study.plant != "van_der_pol":
                        raise UserError("switching_times needs `plant: van_der_pol`.")
                    if np.isfinite(problem.max_change).any() or problem.change_penalty.any():
                        raise UserError("switching_times takes no max_rate or change_penalty.")


def shortage(settings: ModelSettings, layout: Layout, runs: Sequence[Trajectory]) -> str | None:
    """What the inputs of `runs` leave a model short of. Raises if it is past a limit on size."""
    order = 1 if settings.order == "auto" else settings.order
    delays = 0 if settings.delays == "auto" else settings.delays
    dictionary = Dictionary(settings.dictionary, order, tuple(settings.terms))
    unit = Scaling(np.zeros(1), np.ones(1))
    lifting = Lifting(dictionary, delays, list(layout.inputs), layout.observations, *[unit] * 3)
    levels = Levels(list(model_levels(settings, layout).values()))
    if settings.data and layout.steps(settings.data) > sum(len(run) for run in runs):
        raise UserError(f"data: {settings.data:g} is more than there is. Train for longer.")
    inputs = np.vstack([run.inputs[delays:] for run in chosen_data(runs, settings, layout)])
    return Regression(layout.interval, lifting, levels, settings.form).shortage(inputs)
