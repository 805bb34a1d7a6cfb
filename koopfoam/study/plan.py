"""A whole study file: every cell of its sweep, and the jobs that the cells share."""

import glob
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from koopfoam.files.settings import blaming, merged, read_yaml, validated
from koopfoam.files.text import digest
from koopfoam.foam.outline import Outline
from koopfoam.foam.preparation import require_usable_path
from koopfoam.foam.source import case_digest
from koopfoam.study import signals, sweep
from koopfoam.study.config import Study
from koopfoam.study.job import Job
from koopfoam.study.planning import Planner
from koopfoam.study.subject import case_outline, installation
from koopman.errors import UserError

DEFAULT_STUDY = Path("config/config.yaml")


@dataclass(frozen=True, eq=False)
class Plan:
    """`cells` pairs each cell of the sweep with its jobs. `jobs` has each job once, by stem."""

    folder: Path
    cells: list[tuple[sweep.Cell, Planner]]
    jobs: dict[str, Job]

    @property
    def study(self) -> Study:
        return self.cells[0][1].study

    @property
    def swept(self) -> bool:
        return bool(self.cells[0][0])

    def manifest(self) -> list[dict[str, Any]]:
        """For each cell: its resolved settings, and where its jobs leave their results."""
        return [
            {
                "cell": cell,
                "config": planner.study.model_dump(),
                "control": planner.control,
                "case_digest": planner.case_digest,
                "layout": planner.layout.model_dump(),
                "stems": {job.name: str(job.stem) for job in planner.jobs},
            }
            for cell, planner in self.cells
        ]


def load_plan(files: list[Path], changes: Mapping[str, Any] | None = None) -> Plan:
    """Read and check a study. Later `files`, and then `changes`, are laid over the first."""
    source = files[-1]
    settings: dict[str, Any] = {"study": files[0].stem}
    for part in [*map(read_yaml, files), dict(changes or {})]:
        settings = merged(settings, part)
    with blaming(source):
        expanded = sweep.expand(settings)
    studies = [validated(Study, study, source) for _, study in expanded]
    folder = Path("results", studies[0].study)
    known: dict[str, tuple[Outline, str]] = {}

    def inspect(study: Study) -> tuple[Outline, str]:
        if (key := digest([study.case, study.control, study.overrides])) not in known:
            case = Path(study.case or "")
            require_usable_path(folder)
            if folder.resolve().is_relative_to(case.resolve()):
                raise UserError(f"The results would land inside {case}. Run from another folder.")
            outline = case_outline(study, installation(study.site))
            known[key] = outline, case_digest(case, outline.start)
        return known[key]

    cells = []
    with blaming(source):
        for (cell, _), study in zip(expanded, studies, strict=True):
            _locate_files(study, source.parent)
            cells.append((cell, Planner(study, inspect, bool(cell))))
    _place(cells, folder)
    return Plan(folder, cells, {str(job.stem): job for _, planner in cells for job in planner.jobs})


def _locate_files(study: Study, beside: Path) -> None:
    """Paths count from the working folder or, if nothing is there, from the study file."""

    def find(name: str) -> list[str]:
        typed = Path(name).expanduser()
        for path in typed, Path(name.replace("\\", "/")), beside / name.replace("\\", "/"):
            if found := [str(path)] * path.exists() or sorted(glob.glob(str(path))):  # noqa: PTH207
                return found
        return [name]

    study.case = study.case and find(study.case)[0]
    study.training.files = [path for name in study.training.files for path in find(name)]
    for given in study.validation.inputs, *(task.track for task in study.tasks.values()):
        given |= {name: find(str(s))[0] for name, s in given.items() if signals.is_file(s)}


def _place(cells: list[tuple[sweep.Cell, Planner]], folder: Path) -> None:
    """Put each job under the swept values that matter to it, so that equal jobs become one."""
    axes = list(cells[0][0])
    names = sweep.short_names(axes)
    namesakes: dict[str, list[tuple[sweep.Cell, Job]]] = {}
    for cell, planner in cells:
        for job in planner.jobs:
            namesakes.setdefault(job.name, []).append((cell, job))
    for group in namesakes.values():
        matter = list(axes)
        for axis in axes:
            others = [other for other in matter if other != axis]
            keys = [(repr([cell[other] for other in others]), job.digest) for cell, job in group]
            if len(dict(keys)) == len(set(keys)):
                matter = others
        for cell, job in group:
            name = sweep.folder_name({axis: cell[axis] for axis in matter}, names)
            job.folder = folder / "sweep" / name if matter else folder
