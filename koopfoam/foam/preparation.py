"""From a user's case to a meshed copy that is known to run, observe and actuate."""

import re
from pathlib import Path

import numpy as np

from koopfoam.files.folders import remove
from koopfoam.files.settings import blaming
from koopfoam.foam import dictionaries
from koopfoam.foam.conditions import ROTATING, acting_condition
from koopfoam.foam.dictionaries import boundary_conditions, vectors
from koopfoam.foam.installation import Installation
from koopfoam.foam.meshing import decompose, make_mesh
from koopfoam.foam.outline import Outline, Overrides, apply_overrides, explaining_compiled_code
from koopfoam.foam.prepared import Prepared, Wall
from koopfoam.foam.process import SolverError, run
from koopfoam.foam.run_settings import run_settings, sampling
from koopfoam.foam.sensors import located
from koopfoam.foam.source import copy_case
from koopfoam.foam.time_folders import time_folders
from koopfoam.foam.workspace import Workspace
from koopman.errors import UserError, suggest


def require_usable_path(folder: Path) -> None:
    """Raise if OpenFOAM could not run in `folder`."""
    if found := re.search(r"""[\s"'$;{}]""", str(folder.resolve())):
        what = "a space" if found[0].isspace() else f"the character {found[0]}"
        raise UserError(
            f"OpenFOAM cannot work in {folder.resolve()}, since the path holds {what}. Move the "
            "study to a path without one, or make `results` a link to such a path."
        )


def prepare(
    foam: Installation,
    source: Path,
    outline: Outline,
    overrides: Overrides,
    ranks: int,
    case: Path,
    log: Path,
) -> Prepared:
    """Copy `source` into the empty folder `case`, mesh it, and try it for a time step."""
    require_usable_path(case)
    trial = case.with_name(f"{case.name}.trial")
    copy_case(source, outline.start, case)
    prepared = Prepared(**outline.model_dump())
    try:
        with blaming(source), explaining_compiled_code(case):
            apply_overrides(case, overrides)
            dictionaries.append(case / "system/controlDict", run_settings(prepared))
            start = make_mesh(foam, case, outline.control.mesh, outline.start, log)
            _require_patches(prepared, case, start)
            _learn_case(Workspace(foam, case, prepared, case, trial, log), start)
            _ready_start(prepared, start)
            extent = _learn_actuators(Workspace(foam, case, prepared, case, trial, log))
            if ranks > 1:
                decompose(foam, case, ranks, extent, log)
    finally:
        remove(trial)
    prepared.ranks = ranks
    prepared.save(case)
    return prepared


def _one_step(workspace: Workspace) -> Path:
    """Run a single time step, and return the time folder that it writes in ASCII."""
    changes = {
        "stopAt": "writeNow",
        "writeFormat": "ascii",
        "writePrecision": 17,
        "functions": {sensor.function: sampling(1) for sensor in workspace.prepared.sensors},
    }
    with workspace.start(1, 1, changes)[0] as process:
        process.wait()
    return time_folders(workspace.folder)[-1]


def _require_patches(prepared: Prepared, case: Path, start: Path) -> None:
    patches = dictionaries.patches(case)
    fields = sorted(path.name for path in start.iterdir() if path.is_file())
    for name, actuator in prepared.control.inputs.items():
        for kind, wanted, known in (
            ("patch", actuator.patch, patches),
            ("field", actuator.field, fields),
        ):
            if wanted not in known:
                raise UserError(
                    f"control.yaml: inputs.{name}: there is no {kind} '{wanted}'. "
                    f"{suggest(wanted, known)}"
                )


def _learn_case(workspace: Workspace, start: Path) -> None:
    """Run the case as it is, to see its boundary conditions, its tables and its fields."""
    prepared, after = workspace.prepared, _one_step(workspace)
    build = re.search(r"(?m)^Build\s*:\s*(.*)", workspace.log.read_text(errors="replace"))
    prepared.version = build[1].strip() if build else "unknown"
    initial = sorted(path.name for path in start.iterdir() if path.name != "uniform")
    prepared.written = [n for n in {*initial, "phi"} if (after / n).is_file()] + ["uniform/time"]
    prepared.written.sort()
    prepared.carried = [name for name in initial if not (after / name).exists()]
    with blaming("control.yaml"):
        prepared.sensors = [located(sensor, workspace.folder) for sensor in prepared.sensors]
        for name, actuator in prepared.control.inputs.items():
            with blaming(f"inputs.{name}"):
                if actuator.field in prepared.carried:
                    raise UserError(f"The solver does not solve for {actuator.field}. Use another.")
                own = boundary_conditions(after / actuator.field)[actuator.patch]
                prepared.conditions[name] = acting_condition(actuator, own)


def _ready_start(prepared: Prepared, start: Path) -> None:
    if (start / "uniform/time").exists():  # rows are written at multiples of the step count
        dictionaries.append(start / "uniform/time", {"index": 2 * prepared.steps_per_interval})
    if (start / "phi").exists():
        return
    # With no value to read, a rotating wall would ignore its input for the first time step.
    for name, actuator in prepared.control.inputs.items():
        if prepared.conditions[name]["type"] == ROTATING:
            at_rest = {actuator.patch: {"value": "uniform (0 0 0)"}}
            dictionaries.append(start / actuator.field, {"boundaryField": at_rest})


def _learn_actuators(workspace: Workspace) -> list[float]:
    """Run with our inputs, to see that they act and how walls move. Returns the mesh's extent."""
    prepared, layout = workspace.prepared, workspace.prepared.layout
    values = np.where(layout.levels.highest != 0, layout.levels.highest, layout.levels.lowest)
    workspace.set_schedule(values[None], layout.rest)
    try:
        after = _one_step(workspace)
    except SolverError as error:
        raise SolverError(
            "control.yaml: inputs: the case runs, but not with these inputs. Each entry must be "
            f"a scalar that accepts a table over time. {error}"
        ) from None
    command = ["postProcess", "-func", "writeCellCentres", "-latestTime"]
    run(workspace.foam, command, workspace.folder, workspace.log)
    faces = boundary_conditions(after / "C")
    for (name, actuator), value in zip(prepared.control.inputs.items(), values, strict=True):
        condition = boundary_conditions(after / actuator.field)[actuator.patch]
        if actuator.entry not in condition:
            raise UserError(
                f"control.yaml: inputs.{name}: {condition['type']} ignores '{actuator.entry}'. "
                f"{suggest(actuator.entry, set(condition) - {'type', 'value'})}"
            )
        if (condition["type"], actuator.field) == (ROTATING, "U"):
            centres = vectors(faces[actuator.patch]["value"])
            unit = np.broadcast_to(vectors(condition["value"]) / value, centres.shape)
            prepared.walls[name] = Wall(centres=centres.tolist(), velocities=unit.tolist())
    cells = dictionaries.internal_vectors(after / "C")
    prepared.cells = len(cells)
    return np.ptp(cells, axis=0).tolist()
