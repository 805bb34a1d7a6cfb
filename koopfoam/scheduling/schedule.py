"""Decide which jobs are due, and make Snakemake agree.

A job is due exactly when its record lacks the planned digest. Snakemake goes by times and by its
own notes, so each job gets its ticket as an input. A due job's ticket is made newer than its
outputs. For any other job every input is `ancient`, and no note may say that it has changed.
"""

import os
import time
from collections.abc import Collection
from itertools import chain
from pathlib import Path

from pydantic import BaseModel

from koopfoam.files import snakemake_notes as notes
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
    whole: bool  # whether all its files are there
    load: Load


class Schedule(BaseModel):
    """`entries` has every job of a study, by the path of its result."""

    folder: Path
    swept: bool
    site: Site
    entries: dict[str, Entry]

    @classmethod
    def of(cls, plan: Plan, rules: str) -> "Schedule":
        """Issue the tickets. `rules` is the digest of the rules that will run them."""
        records.adopt(plan)
        summary = SummaryJob.of(plan.cells, plan.folder)
        entries: dict[str, Entry] = {}
        for job in *plan.jobs.values(), summary, ReportJob.of(summary.result):
            entry = entries[str(job.result.path())] = _entry(job, plan, rules, entries)
            _issue(job, entry, plan)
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

    def following(self, forced: Collection[str]) -> set[str]:
        """The jobs that are `forced`, by their rule or a file, and all that hang on them."""
        found: set[str] = set()
        for stem, entry in self.entries.items():
            after = {
                name.removesuffix(".json")
                for role, names in entry.needs.items()
                for name in names
                if role != "validation"
            }
            if after & found or {entry.rule, *_files(entry.result)} & set(forced):
                found.add(stem)
        return found

    def _hand_down(self) -> None:
        write_text(path := self.path, self.model_dump_json(), durable=False)
        _loaded.append(str(path))
        os.environ[HANDED_DOWN] = " ".join(_loaded)


def _files(result: Result) -> list[str]:
    suffixes = {".json", ".steps.csv", *result.products}
    return [str(result.path(suffix)) for suffix in suffixes]


def _entry(job: Job, plan: Plan, rules: str, earlier: dict[str, Entry]) -> Entry:
    result, needs = job.result, job.needs()
    before = {r.path(): earlier[str(r.path())] for results in needs.values() for r in results}
    due = not result.current or (job.rule in GATHERING and any(e.due for e in before.values()))
    whole = all(result.path(suffix).exists() for suffix in result.products)
    # A finished job must not hang on one that may run. Snakemake would run it again, or would
    # overlook the jobs after it that are due.
    hangs = due or not whole or job.rule in GATHERING
    sound = {path for path, entry in before.items() if hangs or (entry.whole and not entry.due)}
    return Entry(
        rule=job.rule,
        result=result,
        ticket=str(_DESK / f"{digest([str(result.path()), result.digest, rules])}.json"),
        needs={
            role: [f for r in rs if r.path() in sound for f in job.reads(r)]
            for role, rs in needs.items()
        },
        due=due,
        whole=whole,
        load=Load.of(job, plan),
    )


def _issue(job: Job, entry: Entry, plan: Plan) -> None:
    path, study, outputs = Path(entry.ticket), plan.study, _files(job.result)
    if not entry.due:
        notes.forget_unless(outputs, {entry.ticket, *chain(*entry.needs.values())})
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
