"""What the workflow's rules ask of a plan: inputs, orders and resources."""

import json
from functools import cached_property
from math import ceil
from pathlib import Path
from typing import Any

from koopfoam.files.text import read_json
from koopfoam.study.job import Job, suffixed
from koopfoam.study.plan import Plan

# Generous for a small transient case on one slow core. `site.slowness` scales the time.
_SECONDS_PER_CELL_AND_STEP = 2e-5
_SECONDS_PER_START = 2.0
_MEGABYTES_PER_CELL = 3e-3

_PRODUCTS = {
    "mesh": [""],
    "spin_up": [".csv", ".state"],
    "simulate": [".csv"],
    "fit": [".npz"],
    "control": [".csv"],
}


class Schedule:
    """A plan, seen from Snakemake."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @cached_property
    def settings(self) -> dict[str, Any]:
        """What jobs are told that changes no result, and so must trigger no rerun."""
        study = self.plan.study
        return {
            "site": study.site.model_dump(),
            "checkpoint": study.checkpoint,
            "swept": self.plan.swept,
        }

    def outputs(self, kind: str, stem: str) -> list[str]:
        """The files that a job is sure to leave. In a sweep, a failure leaves only a record."""
        may_fail = self.plan.swept and kind in ("fit", "control")
        return [stem + suffix for suffix in [".json", *_PRODUCTS.get(kind, []) * (not may_fail)]]

    def files(self, jobs: list[Job]) -> list[str]:
        return [name for job in jobs for name in self.outputs(job.kind, str(job.stem))]

    def inputs(self, job: Job) -> list[str]:
        return self.files([needed for jobs in job.needs.values() for needed in jobs])

    def order(self, job: Job) -> str:
        return json.dumps(job.order())

    def manifest(self) -> str:
        return json.dumps(self.plan.manifest())

    def ranks(self, job: Job) -> int:
        return job.needs["case"][0].spec["ranks"] if "case" in job.needs else 1

    def minutes(self, job: Job) -> int:
        """The time to ask a scheduler for."""
        seconds = 0.1 * job.simulated
        if "case" in job.needs:
            outline = job.needs["case"][0].spec["outline"]
            steps = job.simulated * outline["control"]["interval"] / outline["time_step"]
            starts = (
                job.simulated
                if job.kind == "control"
                else job.simulated / self.plan.study.checkpoint
            )
            work = _SECONDS_PER_CELL_AND_STEP * self._cells(job) * steps / self.ranks(job)
            seconds += work + _SECONDS_PER_START * starts
        return ceil(self.plan.study.site.slowness * (10 + seconds / 60))

    def megabytes(self, job: Job) -> int:
        """The memory to ask a scheduler for."""
        return ceil(600 + 200 * self.ranks(job) + _MEGABYTES_PER_CELL * self._cells(job))

    def _cells(self, job: Job) -> int:
        """The size of the mesh. Snakemake asks again once the mesh has been made."""
        record = suffixed(job.needs["case"][0].stem, ".json") if "case" in job.needs else Path()
        return read_json(record)["cells"] if record.is_file() else 0
