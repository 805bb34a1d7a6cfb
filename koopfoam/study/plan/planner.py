"""The jobs of one cell, each with exactly the settings that its result depends on."""

from typing import TypeVar

import numpy as np

from koopfoam.files.settings import blaming
from koopfoam.files.text import digest
from koopfoam.study.jobs.cell import Cell
from koopfoam.study.jobs.control import ControlJob, Fitted
from koopfoam.study.jobs.fit import FitJob, Fitting
from koopfoam.study.jobs.job import Job
from koopfoam.study.jobs.result import Result
from koopfoam.study.jobs.simulate import SimulateJob
from koopfoam.study.jobs.validate import ValidateJob
from koopfoam.study.loop.excitation import Described, Random, Recipe, smooth_inputs
from koopfoam.study.loop.logs import log_digests, logged_layout, logged_runs
from koopfoam.study.loop.objectives import reference_digest
from koopfoam.study.loop.training_data import keeping, shortage
from koopfoam.study.loop.tuning import dithers
from koopfoam.study.plan.checks import check_tasks
from koopfoam.study.plan.flows import Cases, Flow
from koopfoam.study.settings import sweep
from koopfoam.study.settings.schema import Study
from koopman.errors import UserError
from koopman.selection import DELAYS
from koopman.trajectory import Trajectory, positions

_TRAINING_INTERVALS = 4000
_VALIDATION_INTERVALS = 160

J = TypeVar("J", bound=Job)


class Planner:
    """Lists the `jobs` of `study`. In a sweep, a model that cannot be fitted is no error."""

    def __init__(self, values: sweep.Cell, study: Study, cases: Cases) -> None:
        self._study, self._cases, self._swept = study, cases, bool(values)
        self.jobs = list[Job]()
        self._logged: list[Trajectory] | None = None
        flow = self._flow = self._plan_flow(study) if study.case or study.plant else None
        if flow:
            self._layout = flow.subject.layout
        else:
            with blaming("training.files"):
                self._layout, self._logged = logged_layout(study)
        check_tasks(study, self._layout)
        models = self._plan_models() if study.models else {}
        prefixes = self._plan_loops(flow, models) if flow else {}
        self.cell = Cell(
            values=values,
            study=study,
            layout=self._layout,
            control=flow and flow.control,
            case_digest=flow and flow.case_digest,
            subject=flow and flow.subject,
            flows=prefixes,
            results=[job.result for job in self.jobs],
        )

    def _add(self, job: J) -> J:
        self.jobs.append(job)
        return job

    def _plan_flow(self, study: Study, prefix: str = "") -> Flow:
        flow = Flow(study, self._cases, prefix)
        self.jobs += flow.jobs
        return flow

    def _simulate(self, flow: Flow, name: str, recipe: Recipe) -> SimulateJob:
        return self._add(SimulateJob.of(flow.prefix + name, flow.subject, flow.start, recipe))

    def _plan_training(self) -> list[SimulateJob]:
        study, training = self._study, self._study.training
        if not self._flow or (training.files and not training.duration):
            return []
        with blaming("training.duration"):
            total = self._layout.steps(
                training.duration or _TRAINING_INTERVALS * self._layout.interval
            )
            if total < training.runs:
                raise UserError("That is less than one interval per run. Train for longer.")
        jobs = []
        for run in range(training.runs):
            steps = (total + training.runs - 1 - run) // training.runs
            recipe = Random(
                training=training, steps=steps, seed=study.seed, purpose="training", run=run
            )
            jobs.append(self._simulate(self._flow, f"training/run{run}", recipe))
        return jobs

    def _plan_validation(self, trained: int) -> list[Result]:
        """The runs to test on, after `trained` intervals of simulated training."""
        study, validation, layout = self._study, self._study.validation, self._layout
        if not self._flow or validation.duration == 0 or not (trained or validation.duration):
            return []
        with blaming("validation"):
            positions(list(validation.inputs), list(layout.inputs), "input")
            steps = min(_VALIDATION_INTERVALS, trained // 4)
            steps = layout.steps(validation.duration) if validation.duration else steps
            delays = (
                max(DELAYS) if m.delays == "auto" else m.delays for m in study.models.values()
            )
            steps = max(steps, validation.steps + max(delays) + 4)
            signals = smooth_inputs(layout) | validation.inputs
            recipes: dict[str, Recipe] = {
                "held_out": Random(
                    training=study.training, steps=steps, seed=study.seed, purpose="validation"
                ),
                "sine": Described(signals=signals, steps=max(steps // 2, min(steps, 40))),
            }
            return [
                self._simulate(self._flow, f"validation/{n}", r).result for n, r in recipes.items()
            ]

    def _plan_models(self) -> dict[str, tuple[FitJob, ValidateJob]]:
        study, layout, files = self._study, self._layout, self._study.training.files
        with blaming("training.files"):
            runs = self._logged or logged_runs(files, layout, study.training.time)
        training = self._plan_training()
        for inputs, _ in (job.recipe.schedule(layout) for job in training):
            runs.append(
                layout.trajectory(inputs, np.zeros((len(inputs) + 1, len(layout.observations))))
            )
        held_out = self._plan_validation(sum(job.simulated for job in training))
        digests, models = log_digests(files), {}
        for name, settings in study.models.items():
            with blaming(f"models.{name}"):
                settings = keeping(settings, study, layout)
                if (problem := shortage(settings, layout, runs)) and not self._swept:
                    raise UserError(problem)
            fitting = Fitting(
                settings=settings,
                layout=layout,
                training=[job.result for job in training],
                files=digests,
                time=study.training.time,
                noise=study.noise,
                seed=study.seed if study.noise else 0,
            )
            fit = FitJob(
                result=Result(name=f"models/{name}"), may_fail=self._swept, fitting=fitting
            )
            validate = ValidateJob(
                result=Result(name=f"validation/models/{name}"),
                model=fit.result,
                fitting=fitting,
                held_out=held_out,
                steps=study.validation.steps,
            )
            models[name] = self._add(fit), self._add(validate)
        return models

    def _plan_loops(
        self, trained_on: Flow, models: dict[str, tuple[FitJob, ValidateJob]]
    ) -> dict[str, str]:
        """Returns the prefix of each task's flow. Tasks with equal `overrides` share one."""
        study, layout = self._study, self._layout
        groups: dict[str, list[str]] = {}
        for name, task in study.tasks.items():
            groups.setdefault(digest(task.overrides), []).append(name)
        prefixes = {}
        for names in groups.values():
            flow = self._changed_flow(names[0]) if study.tasks[names[0]].overrides else trained_on
            rest = dict(zip(layout.inputs, layout.rest.tolist(), strict=True))
            longest = max(layout.steps(study.tasks[name].duration) for name in names)
            self._simulate(flow, "baseline", Described(signals=rest, steps=longest))
            self.jobs += [flow.trial] if flow.trial else []
            for name in names:
                prefixes[name] = flow.prefix
                self._plan_task(flow, name, models)
        return prefixes

    def _changed_flow(self, task: str) -> Flow:
        with blaming(f"tasks.{task}"):
            flow = self._plan_flow(self._study.for_task(task), f"flows/{task}/")
            if flow.subject.layout != self._layout:
                raise UserError("overrides: they change the observations. Leave the probes alone.")
        return flow

    def _plan_task(
        self, flow: Flow, task_name: str, models: dict[str, tuple[FitJob, ValidateJob]]
    ) -> None:
        task = self._study.tasks[task_name]
        for name, controller in self._study.controllers.items():
            fit, validate = models.get(controller.model or "", (None, None))
            job = ControlJob(
                result=Result(name=f"control/{task_name}/{name}"),
                may_fail=self._swept,
                subject=flow.subject,
                start=flow.start,
                task=task.model_copy(update={"score_from": 0}),
                controller=controller.model_copy(update={"model": None}),
                reference=reference_digest(task, controller, self._layout),
                seed=self._study.seed if dithers(task, controller) else 0,
                fitted=fit and Fitted(model=fit.result, fitting=fit.fitting),
                trial=flow.trial and flow.trial.result,
                validation=validate and validate.result,
            )
            self._add(job)
