"""Decide which jobs are due, and make Snakemake agree.

A job is due exactly when its record lacks the planned digest. Snakemake goes by times and by its
own notes, so each job gets its ticket as an input. A due job's ticket is made newer than its
outputs. For any other job every input is `ancient`, and no note may say that it has changed.
"""

import os
import time
from collections.abc import Collection
from pathlib import Path

from pydantic import BaseModel

from koopfoam.files.text import digest, write_text
from koopfoam.released import records
from koopfoam.report.job import ReportJob
from koopfoam.scheduling.resources import Load
from koopfoam.scheduling.tickets import Ticket
from koopfoam.study.jobs.job import Job
from koopfoam.study.jobs.result import Result
from koopfoam.study.jobs.summary import SummaryJob
from koopfoam.study.plan import Plan
from koopfoam.study.settings.schema import Site
from koopman.errors import UserError

_DESK = Path(".snakemake/koopfoam")
GATHERING = ("summary", "report")  # these rules follow whatever is made again
HANDED_DOWN = "KOOPFOAM_SCHEDULES"  # one path for each study in the workflow
WATCH = "KOOPFOAM_WATCH"  # names a file in which `koopfoam run` learns what will run
_loaded: list[str] = []


class Entry(BaseModel):
    """One job. `needs` has the files that it reads, by role."""

    rule: str
    result: Result
    ticket: str
    needs: dict[str, list[str]]
    due: bool
    load: Load


class Schedule(BaseModel):
    """`entries` has every job of a study, by the path of its result."""

    folder: Path
    swept: bool
    site: Site
    entries: dict[str, Entry]

    @classmethod
    def of(cls, plan: Plan, rules: str, forced: Collection[str] = ()) -> "Schedule":
        """Issue the tickets. `rules` is the rules' digest, and `forced` has rules and files."""
        records.adopt(plan)
        summary = SummaryJob.of(plan.cells, plan.folder)
        entries: dict[str, Entry] = {}
        redone: set[str] = set()
        for job in *plan.jobs.values(), summary, ReportJob.of(summary.result):
            stem, needs = str(job.result.path()), job.needs()
            after = {str(r.path()) for role in needs.keys() - job.incidental for r in needs[role]}
            if after & redone or {job.rule, *_files(job.result)} & set(forced):
                redone.add(stem)
            gathers = job.rule in GATHERING
            due = (
                stem in redone
                or not job.result.current
                or (gathers and any(entries[s].due for s in after))
            )
            # Snakemake would not look at the ticket of a job that comes after one that must run.
            read = {
                role: [
                    f
                    for r in results
                    if due or not entries[str(r.path())].due
                    for f in job.reads(r)
                ]
                for role, results in needs.items()
            }
            entries[stem] = Entry(
                rule=job.rule,
                result=job.result,
                ticket=str(_DESK / f"{digest([stem, job.result.digest, read, rules])}.json"),
                needs=read,
                due=due,
                load=Load.of(job, plan),
            )
            _issue(job, entries[stem], plan)
        schedule = cls(folder=plan.folder, swept=plan.swept, site=plan.study.site, entries=entries)
        schedule._hand_down()
        return schedule

    @classmethod
    def handed_down(cls) -> "Schedule | None":
        """In a Snakemake that another one has spawned for a job: the schedule that it had."""
        paths = os.environ.get(HANDED_DOWN, "").split()
        if len(_loaded) >= len(paths):
            return None
        _loaded.append(paths[len(_loaded)])
        return cls.load(Path(_loaded[-1]))

    @classmethod
    def load(cls, path: Path) -> "Schedule":
        try:
            return cls.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            raise UserError(f"{path} was deleted while jobs waited. Run the study again.") from None

    @property
    def path(self) -> Path:
        return _DESK / f"schedule-{digest(self.model_dump_json())}.json"

    @property
    def results(self) -> list[Result]:
        return [entry.result for entry in self.entries.values()]

    @property
    def summary(self) -> Result:
        return self.entries[str(self.folder / "summary")].result

    def _hand_down(self) -> None:
        write_text(path := self.path, self.model_dump_json(), durable=False)
        _loaded.append(str(path))
        os.environ[HANDED_DOWN] = " ".join(_loaded)


def _files(result: Result) -> list[str]:
    suffixes = {".json", ".steps.csv", *result.products}
    return [str(result.path(suffix)) for suffix in suffixes]


def _issue(job: Job, entry: Entry, plan: Plan) -> None:
    path, study, outputs = Path(entry.ticket), plan.study, _files(job.result)
    if not entry.due and not path.exists():  # its notes are from other rules, or another place
        records.forget_notes(outputs)
    ticket = Ticket(
        kind=type(job).__name__,
        job=job,
        site=study.site,
        checkpoint=study.checkpoint,
        issued=time.time(),
    )
    write_text(path, ticket.model_dump_json(), durable=False)
    # Results that were copied from another machine may be dated ahead of this one's clock.
    dates = [Path(name).stat().st_mtime for name in outputs if Path(name).exists()]
    if entry.due and (latest := max(dates, default=0)) >= path.stat().st_mtime:
        os.utime(path, (latest + 1, latest + 1))
