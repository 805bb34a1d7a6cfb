"""The job that runs one controller on one task."""

from math import ceil, gcd
from typing import Any

import numpy as np

from controllers.mpc import Controller, Diverged
from controllers.switching_times import SwitchingTimes
from koopfoam.files.trajectories import write_trajectory
from koopfoam.foam.coupling import Choice
from koopfoam.foam.plant import LivePlant
from koopfoam.plants.base import Plant
from koopfoam.study.checkpoints import Checkpoint, last_checkpoint, save_checkpoint
from koopfoam.study.config import ControllerSettings, Task
from koopfoam.study.excitation import generator
from koopfoam.study.loop import Loop
from koopfoam.study.modelling import training_data
from koopfoam.study.objectives import make_controller, references
from koopfoam.study.order import Order
from koopfoam.study.simulating import draw
from koopman import OnlineLearner, load_model, save_model
from koopman.trajectory import Array

_ANIMATION_FRAMES = 100


def control(order: Order) -> dict[str, Any]:
    for suffix in ".csv", ".csv.partial", ".npz", ".vorticity.npz":
        order.path(suffix).unlink(missing_ok=True)
    if "model" in order.needs and "failure" in (record := order.record("model")):
        return {key: record[key] for key in ("failure", "reason")}
    try:
        return _Run(order).to_the_end()
    except Diverged as error:
        if not order.swept:
            raise
        return {"failure": "diverged", "reason": str(error)}


class _Run:
    """A loop, with its checkpoints, its pictures and its files."""

    def __init__(self, order: Order) -> None:
        self._order, spec, layout = order, order.spec, order.layout
        self._task = Task.model_validate(spec["task"])
        self._settings = ControllerSettings.model_validate(spec["controller"])
        self._steps = layout.steps(self._task.duration)
        self._reference = references(self._task, layout, self._settings.horizon)
        trial = order.record("coupling") if "coupling" in order.needs else {}
        self._choice = Choice(trial.get("barrier"), trial.get("reason"))
        self._frames = order.work / f"frames-{order.digest}"
        self._frame_every = ceil(self._steps / (_ANIMATION_FRAMES if self._task.animate else 1))
        self._drawn = not spec["plant"] and (self._task.animate or not order.swept)
        self._model = load_model(order.needed("model", ".npz")) if "model" in order.needs else None
        self._learner: OnlineLearner | None = None
        if self._model and (online := self._settings.online):
            weight = online.model_dump(exclude={"every"})
            self._learner = OnlineLearner(self._model, training_data(order), **weight)

    def to_the_end(self) -> dict[str, Any]:
        order, checkpoint = self._order, last_checkpoint(self._order)
        with self._open(checkpoint) as plant:
            controller = make_controller(self._settings, self._task, plant, self._model)
            loop = self._loop(controller)
            if checkpoint:
                loop.replay(checkpoint.run)
            try:
                self._advance(loop, plant)
            except BaseException:
                self._write(loop, ".csv.partial")
                raise
        if self._learner:
            save_model(self._learner.update(), order.path(".npz"))
        if self._drawn:
            draw(order, self._frames, order.path(".vorticity.npz"))
        self._write(loop, ".csv")

        median, p99, longest = 1000 * np.percentile(loop.solve_times, [50, 99, 100])
        record: dict[str, Any] = {"solve_ms": {"median": median, "p99": p99, "max": longest}}
        if not order.spec["plant"]:
            barrier, reason = self._choice
            coupling = "live" if barrier else "restart"
            record |= {"coupling": coupling, "barrier": barrier, "fallback": reason}
        if isinstance(controller, SwitchingTimes):
            record["switching"] = controller.outcome
        return record

    def _open(self, checkpoint: Checkpoint | None) -> Plant:
        order = self._order
        state, previous, done = order.needed("start", ".state"), order.layout.rest, 0
        if checkpoint:
            state, run = checkpoint
            previous, done = run.inputs[-1], len(run.inputs)
        if not (barrier := self._choice.barrier):
            return order.plant(state, previous)
        save_every = gcd(self._steps, done, order.checkpoint, self._frame_every)
        return LivePlant(order.workspace(state), previous, barrier, self._steps - done, save_every)

    def _loop(self, controller: Controller) -> Loop:
        order, online = self._order, self._settings.online
        history = order.runs("start")[0]
        noise: Array | None = None
        if self._model:
            stream = generator(order.spec["data"]["seed"], "loop noise")
            shape = len(history) + self._steps, len(history.observation_names)
            noise = stream.standard_normal(shape) * order.record("model")["noise"]
        every = order.layout.steps(online.every) if online else 1
        return Loop(controller, history, self._reference, self._steps, noise, self._learner, every)

    def _advance(self, loop: Loop, plant: Plant) -> None:
        order = self._order
        while loop.done < self._steps:
            loop.run(plant, 1)
            last = loop.done == self._steps
            if self._drawn and (last or loop.done % self._frame_every == 0):
                plant.save(self._frames)
            if not (order.spec["plant"] or last or loop.done % order.checkpoint):
                save_checkpoint(order, plant, loop.trajectory)
            order.progress(loop.done, self._steps)

    def _write(self, loop: Loop, suffix: str) -> None:
        run = loop.trajectory
        columns = {f"{name}_ref": values[: len(run)] for name, values in self._reference.items()}
        write_trajectory(run, self._order.path(suffix), columns)
