"""The jobs of one study, each with exactly the settings that its result depends on."""

from collections.abc import Callable
from typing import Any

import numpy as np

from koopfoam.files.settings import blaming
from koopfoam.files.text import digest
from koopfoam.foam.outline import Outline
from koopfoam.study import checks, objectives, signals
from koopfoam.study.config import Study
from koopfoam.study.excitation import Purpose, schedule, smooth_inputs
from koopfoam.study.job import Job
from koopfoam.study.logs import log_digests, logged_layout, logged_runs
from koopfoam.study.subject import equation_control
from koopman.errors import UserError
from koopman.selection import DELAYS
from koopman.trajectory import Array, Trajectory, positions

_TRAINING_INTERVALS = 4000
_VALIDATION_INTERVALS = 160

Inspect = Callable[[Study], tuple[Outline, str]]  # a case's outline and digest


class Planner:
    """Lists the `jobs` of `study`. In a sweep, a model that cannot be fitted is no error."""

    def __init__(self, study: Study, inspect: Inspect, sweep: bool) -> None:
        self.study, self.jobs = study, list[Job]()
        self.control: dict[str, Any] = {}
        self.case_digest: str | None = None
        self._sweep = sweep
        self._start: dict[str, list[Job]] = {}
        if study.case:
            outline, self.case_digest = inspect(study)
            self.layout, self.control = outline.layout, outline.control.model_dump()
            self._plan_case(outline)
        elif study.plant:
            control, self.layout = equation_control(study)
            self.control = control.model_dump()
            self._plan_spin_up(control.spin_up, 0, {})
        else:
            with blaming("training.files"):
                self.layout = logged_layout(study.training)
        checks.check_tasks(study, self.layout)
        models = self._plan_models() if study.models else {}
        if study.tasks:
            self._plan_loops(models)

    def _add(self, kind: str, name: str, spec: dict[str, Any], **rest: Any) -> Job:
        if kind not in ("mesh", "coupling", "picture"):
            spec = {"plant": self.study.plant, "layout": self.layout.model_dump()} | spec
        self.jobs.append(Job(kind, name, spec, **rest))
        return self.jobs[-1]

    def _plan_case(self, outline: Outline) -> None:
        study, control = self.study, outline.control
        unused = {"control": {"spin_up", "kick", "published"}}
        spec = {
            "source": study.case,
            "digest": self.case_digest,
            "outline": outline.model_dump(exclude=unused),
            "overrides": study.overrides,
            "ranks": study.ranks,
        }
        mesh = self._add("mesh", "case", spec)
        self._plan_spin_up(control.spin_up, control.kick, {"case": [mesh]})
        self._add("picture", "vorticity", {}, needs=self._start)

    def _plan_spin_up(self, duration: float, kick: float, case: dict[str, list[Job]]) -> None:
        spec = {"duration": duration, "kick": kick}
        with blaming("spin_up"):
            steps = self.layout.steps(duration + kick)
        job = self._add("spin_up", "uncontrolled", spec, needs=case, simulated=steps)
        self._start = case | {"start": [job]}

    def _run(self, name: str, inputs: Array, start: int, how: dict[str, Any]) -> Job:
        spec = {"steps": len(inputs), "start": start, "inputs": digest(inputs.tolist())} | how
        return self._add("simulate", name, spec, needs=self._start, simulated=len(inputs))

    def _random_run(self, name: str, steps: int, purpose: Purpose, run: int) -> tuple[Job, Array]:
        training = self.study.training
        inputs, start = schedule(training, self.layout.levels, steps, self.study.seed, purpose, run)
        how = {"training": training.model_dump(include={"hold", "excitation"}), "run": run}
        job = self._run(name, inputs, start, how | {"seed": self.study.seed, "purpose": purpose})
        return job, inputs

    def _plan_training(self) -> tuple[list[Job], list[Trajectory]]:
        """The training jobs, and runs that have their inputs."""
        training, layout = self.study.training, self.layout
        with blaming("training.files"):
            runs = logged_runs(training.files, layout)
        if training.files and not (training.duration and self._start):
            return [], runs
        with blaming("training.duration"):
            total = layout.steps(training.duration or _TRAINING_INTERVALS * layout.interval)
            if total < training.runs:
                raise UserError("That is less than one interval per run. Train for longer.")
        jobs = []
        for run in range(training.runs):
            steps = (total + training.runs - 1 - run) // training.runs
            job, inputs = self._random_run(f"training/run{run}", steps, "training", run)
            jobs.append(job)
            runs.append(layout.trajectory(inputs, np.zeros((steps + 1, len(layout.observations)))))
        return jobs, runs

    def _plan_validation(self, training: list[Job]) -> list[Job]:
        validation, layout = self.study.validation, self.layout
        if validation.duration == 0 or not (training or self._start and validation.duration):
            return []
        with blaming("validation"):
            positions(list(validation.inputs), list(layout.inputs), "input")
            steps = min(_VALIDATION_INTERVALS, sum(job.simulated for job in training) // 4)
            steps = layout.steps(validation.duration) if validation.duration else steps
            steps = max(steps, validation.steps + self._longest_delay() + 4)
            formulas = smooth_inputs(layout) | validation.inputs
            inputs = signals.schedule(formulas, layout.interval, max(steps // 2, min(steps, 40)))
        held_out, _ = self._random_run("validation/held_out", steps, "validation", 0)
        return [held_out, self._run("validation/sine", inputs, 0, {"signals": formulas})]

    def _longest_delay(self) -> int:
        models = self.study.models.values()
        return max(max(DELAYS) if model.delays == "auto" else model.delays for model in models)

    def _plan_models(self) -> dict[str, tuple[Job, Job]]:
        """The jobs that fit and validate each model."""
        study = self.study
        training, runs = self._plan_training()
        held_out = self._plan_validation(training)
        files = log_digests(study.training.files)
        data = {"files": files, "noise": study.noise, "seed": study.seed if study.noise else 0}
        models = {}
        for name, settings in study.models.items():
            with blaming(f"models.{name}"):
                if (problem := checks.shortage(settings, self.layout, runs)) and not self._sweep:
                    raise UserError(problem)
            spec: dict[str, Any] = {"data": data, "model": settings.model_dump()}
            fit = self._add("fit", f"models/{name}", spec, needs={"training": training})
            needs = {"model": [fit], "training": training, "held_out": held_out}
            spec = spec | {"steps": study.validation.steps}
            validate = self._add("validate", f"validation/models/{name}", spec, needs=needs)
            models[name] = fit, validate
        return models

    def _plan_loops(self, models: dict[str, tuple[Job, Job]]) -> None:
        study, layout, start = self.study, self.layout, self._start
        longest = max(layout.steps(task.duration) for task in study.tasks.values())
        rest = dict(zip(layout.inputs, layout.rest.tolist(), strict=True))
        self._run("baseline", np.tile(layout.rest, (longest, 1)), 0, {"signals": rest})
        if study.case and study.coupling != "restart":
            trial = self._add("coupling", "coupling", {"coupling": study.coupling}, needs=start)
            start = start | {"coupling": [trial]}
        for task_name, task in study.tasks.items():
            for name, controller in study.controllers.items():
                reference = objectives.references(task, layout, controller.horizon)
                spec = {
                    "task": task.model_dump(exclude={"score_from"}),
                    "controller": controller.model_dump(exclude={"model"}),
                    "reference": digest([values.tolist() for values in reference.values()]),
                }
                needs, after = dict(start), []
                if controller.model:
                    fit, validate = models[controller.model]
                    needs, after = needs | {"model": [fit]} | fit.needs, [validate]
                    spec |= {key: fit.spec[key] for key in ("data", "model")}
                path, steps = f"control/{task_name}/{name}", layout.steps(task.duration)
                self._add("control", path, spec, needs=needs, after=after, simulated=steps)
