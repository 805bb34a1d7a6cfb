"""The commands that work on a study folder."""

import re
import shutil
import tempfile
from pathlib import Path
from typing import Annotated

import yaml
from rich.console import Console
from typer import Argument, Option

import koopfoam
from koopfoam.files.folders import atomic_folder, remove
from koopfoam.files.settings import read_yaml, validated
from koopfoam.files.text import write_text
from koopfoam.foam import dictionaries
from koopfoam.foam.control import Control
from koopfoam.foam.drafting import Draft, draft_control
from koopfoam.foam.installation import Installation
from koopfoam.foam.outline import Outline, outline, read_control_dict, start_folder
from koopfoam.foam.preparation import prepare
from koopfoam.foam.source import copy_case
from koopfoam.messages import say
from koopfoam.study.plan import DEFAULT_STUDY, load_plan
from koopfoam.study.subject import installation
from koopman import UserError

_TEMPLATE = ("Snakefile", "environment.yml", "config", "docs", "foam_cases", "workflow")

_STUDY = """\
# Drafted by `koopfoam add-case`. config/README.md explains each setting.
{head}coupling: auto

training: {{duration: {training:g}, runs: 4, hold: [1, 10]}}  # GUESS: 1,200 intervals

models:
  auto: {{order: auto, delays: auto}}

controllers:
  tuned: {{type: bilinear, model: auto, horizon: 10}}

tasks:
  hold:
    duration: {task:g}
    track: {track}  # GUESS: what to control, and the value to hold it at
"""


def init(folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")]) -> None:
    """Make a study folder in which `snakemake --cores 8` runs."""
    package = Path(koopfoam.__file__).parent
    template = package / "template" if (package / "template").is_dir() else package.parent
    if taken := [name for name in _TEMPLATE if (folder / name).exists()]:
        raise UserError(f"{folder} already holds {', '.join(taken)}. Choose a new folder.")
    for name in _TEMPLATE:
        for source in [template / name, *(template / name).rglob("*")]:
            if source.is_file() and "__pycache__" not in source.parts:
                target = folder / source.relative_to(template)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, target)
    say(f"In {folder.resolve()}, run: snakemake --cores 8")


def check(config: Annotated[Path, Argument(help="The study to check.")] = DEFAULT_STUDY) -> None:
    """Find what would fail later: the installation, the study, the case, its patches and probes."""
    plan = load_plan([config])
    try:
        config.read_bytes().decode()
    except UnicodeDecodeError:
        if config != DEFAULT_STUDY:
            say(f"warning: `snakemake --configfile` reads only UTF-8. Save {config} as that.")
    for job in plan.jobs.values():
        if job.kind != "mesh":
            continue
        spec, foam, log = job.spec, installation(plan.study.site), _scratch_log()
        source, found = Path(spec["source"]), Outline.model_validate(spec["outline"])
        with Console(stderr=True).status("Meshing a copy, and trying one time step"):
            case = log.with_name("case")
            try:
                prepared = prepare(foam, source, found, spec["overrides"], spec["ranks"], case, log)
            finally:
                remove(case)
        remove(log.parent)
        print(f"{source}: {prepared.cells} cells, from t = {found.start}, on {prepared.version}")
    layout = plan.cells[0][1].layout
    print(f"inputs: {', '.join(layout.inputs)}\nobservations: {', '.join(layout.observations)}")
    simulated = sum(job.simulated for job in plan.jobs.values())
    print(f"{config} is ready: {len(plan.jobs)} jobs simulate {simulated} intervals.")


def add_case(
    path: Annotated[Path, Argument(help="A transient OpenFOAM case. It is only read.")],
    name: Annotated[str | None, Option(help="By default, the name of its folder.")] = None,
) -> None:
    """Copy a case into foam_cases/, and draft its control.yaml and a study for it."""
    name = re.sub(r"[^\w.+-]+", "_", name or path.resolve().name).strip("._+-") or "case"
    target, study = Path("foam_cases", name), Path("config", f"{name}.yaml")
    if taken := [str(place) for place in (target, study) if place.exists()]:
        raise UserError(f"There is already {' and '.join(taken)}. Choose another --name.")
    if target.resolve().is_relative_to(path.resolve()):
        raise UserError(f"The copy would land inside {path}. Run this in a study folder.")
    foam = Installation.find()
    start = start_folder(path, read_control_dict(foam, path, {}))
    if (own := path / "control.yaml").exists():
        control = validated(Control, read_yaml(own), own)
        found = outline(foam, path, control, {})
        start, draft = found.start, Draft("", control.interval, found.sensors[0].name)
    else:
        log = _scratch_log()
        with Console(stderr=True).status("Meshing a copy, and trying one time step"):
            draft = draft_control(foam, path, log)
        if "none found" not in draft.text:
            remove(log.parent)
    with atomic_folder(target) as copy:
        copy_case(path, start, copy)
        if draft.functions:
            dictionaries.append(copy / "system/controlDict", {"functions": draft.functions})
        (copy / own.name).write_bytes(draft.text.encode() or own.read_bytes())
    text = _STUDY.format(
        head=yaml.safe_dump({"study": name, "case": str(target)}, sort_keys=False),
        training=1200 * draft.interval,
        task=120 * draft.interval,
        track=yaml.safe_dump({draft.tracked: 0}, default_flow_style=True).strip(),
    )
    write_text(study, text)
    say(f"Check the lines marked GUESS in {target / own.name} and {study}. Then run:")
    say(f"    koopfoam check {study}\n    snakemake --cores 8 --configfile {study}")


def _scratch_log() -> Path:
    """A log in a new temporary folder, which stays behind only if something fails."""
    return Path(tempfile.mkdtemp(prefix="koopfoam-"), "solver.log")
