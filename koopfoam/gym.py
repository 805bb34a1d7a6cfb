"""Any study's task as a Gymnasium environment. It needs `pip install ".[gym]"`.

gymnasium.make("koopfoam.gym:Flow-v0", study="config/jets.yaml", task="calm")
"""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from koopfoam.files.settings import blaming
from koopfoam.opening import spun_up
from koopfoam.plants.base import Plant
from koopfoam.study.loop import objectives, scores
from koopfoam.study.settings.reading import read_studies
from koopman.errors import UserError
from koopman.trajectory import Array, positions


class Flow(gymnasium.Env[Array, Array]):
    """An episode is the task's loop, from the end of the spin-up. A sweep gives its first cell.

    An action is the inputs, with -1 and 1 at their bounds. An observation is the plant's, then the
    next value of each reference, and then the last action. The reward is minus the interval's cost.
    """

    def __init__(self, study: str | Path, task: str | None = None) -> None:
        settings = read_studies([Path(study)])[0][1]
        if not settings.tasks:
            raise UserError(f"{study} has no task. Add one under `tasks`.")
        with blaming(study):
            positions([task := task or next(iter(settings.tasks))], list(settings.tasks), "task")
        self._lifetime, self._plant = ExitStack(), None
        self._start = self._lifetime.enter_context(spun_up(settings.for_task(task)))
        layout, history = self._start.rig.layout, self._start.history
        self._judge = scores.Judge(settings.tasks[task], layout, history)
        self._problem, self._steps = (
            self._judge.problem,
            layout.steps(settings.tasks[task].duration),
        )
        self._references = list(objectives.references(settings.tasks[task], layout, 1).values())
        self._noise = settings.noise * scores.settled(history).observations.std(axis=0)
        size = len(layout.observations) + len(self._references) + len(layout.inputs)
        self.action_space = Box(-1, 1, (len(layout.inputs),), np.float32)
        self.observation_space = Box(-np.inf, np.inf, (size,), np.float32)

    _plant: Plant | None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        if self._plant:
            self._plant.close()
        self._plant = self._start.plant(self._steps, self._steps)
        self._plant.record_steps()
        self._done, self._inputs = 0, self._start.rig.layout.rest
        self._seen = self._start.history.observations[-1]
        return self._observation(), {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """`info["mean"]` has each observation's mean over the interval's time steps."""
        if not self._plant or self._done == self._steps:
            raise UserError("Call reset() before the first step of each episode.")
        problem, layout = self._problem, self._plant.layout
        wanted = problem.lowest + (np.asarray(action, float) + 1) / 2 * (
            problem.highest - problem.lowest
        )
        inputs = problem.feasible(wanted[None], self._inputs)
        run = layout.trajectory(inputs, [self._seen, self._plant.step(inputs[0])])
        (cost,) = self._judge.costs(replace(run, start=self._done * layout.interval), self._inputs)
        self._done, self._inputs, self._seen = self._done + 1, inputs[0], run.observations[-1]
        steps = self._plant.take_steps()
        assert steps is not None
        mean = dict(zip(layout.observations, steps[:, 1:].mean(axis=0).tolist(), strict=True))
        return self._observation(), -float(cost), False, self._done == self._steps, {"mean": mean}

    def close(self) -> None:
        if self._plant:
            self._plant.close()
        self._lifetime.close()

    def _observation(self) -> Array:
        problem = self._problem
        measured = self._seen + self._noise * self.np_random.standard_normal(len(self._seen))
        last = (
            2
            * (self._inputs - problem.lowest)
            / np.maximum(problem.highest - problem.lowest, 1e-300)
            - 1
        )
        ahead = [values[self._done + 1] for values in self._references]
        return np.concatenate([measured, ahead, last]).astype(np.float32)


gymnasium.register("Flow-v0", "koopfoam.gym:Flow")
