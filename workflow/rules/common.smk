# Load and check the study, and look up the job behind each rule's wildcards.

import os
from pathlib import Path

# numpy's threads would fight the solvers, and make results depend on the number of cores.
os.environ.update(OPENBLAS_NUM_THREADS="1")

from koopfoam.messages import plain_messages
from koopfoam.study.plan import DEFAULT_STUDY, load_plan
from koopfoam.study.scheduling import Schedule

# A `configfile:` directive would merge the user's study into the default one.
with plain_messages():
    plan = load_plan(
        [Path(os.path.relpath(path)) for path in workflow.overwrite_configfiles] or [DEFAULT_STUDY],
        workflow.config_settings.config,
    )
schedule = Schedule(plan)
config.clear()
config.update(schedule.settings)

# Results are written atomically, so a job that was killed can simply run again.
if workflow.dag_settings:
    workflow.dag_settings.force_incomplete = True

RESULTS = str(plan.folder)
STEM = str(plan.folder / "{cell}{name}")
LOG = str(plan.folder / "{cell}logs/{name}.log")
ENVIRONMENT = os.path.join(workflow.basedir, "environment.yml")


wildcard_constraints:
    cell="(sweep/[^/]+/)?",


def job(wildcards):
    stem = STEM.format(**dict(wildcards))
    if stem not in plan.jobs:
        raise WorkflowError(f"The study '{plan.study.study}' does not make {stem}.")
    return plan.jobs[stem]


def outputs(kind):
    names = schedule.outputs(kind, STEM)
    return [directory(name) if name.endswith(("}", ".state")) else name for name in names]


def inputs(wildcards):
    awaited = schedule.files(job(wildcards).after)
    return schedule.inputs(job(wildcards)) + [ancient(name) for name in awaited]


def order(wildcards):
    return schedule.order(job(wildcards))


def ranks(wildcards):
    return schedule.ranks(job(wildcards))


def minutes(wildcards, input):
    return schedule.minutes(job(wildcards))


def megabytes(wildcards, input):
    return schedule.megabytes(job(wildcards))
