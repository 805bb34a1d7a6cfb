"""Draft a case's `control.yaml` from what the case holds, with every guess marked."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from koopfoam.foam import dictionaries
from koopfoam.foam.allrun import mesh_commands
from koopfoam.foam.dictionaries import Entries, vectors
from koopfoam.foam.installation import Installation
from koopfoam.foam.meshing import make_mesh
from koopfoam.foam.outline import (
    explaining_compiled_code,
    function_objects,
    read_control_dict,
    start_folder,
)
from koopfoam.foam.output import read_file
from koopfoam.foam.preparation import PLAIN_WALLS, ROTATING, sampling
from koopfoam.foam.process import run
from koopfoam.foam.sensors import function_tables
from koopfoam.foam.source import copy_case
from koopfoam.foam.time_folders import time_folders
from koopman.trajectory import Array

_TABULAR = re.compile(r"forceCoeffs|forces|.*[pP]robes|(surface|vol)FieldValue")
_SCALAR_ENTRIES = ("volumetricFlowRate", "massFlowRate", "uniformValue", "p0")
_STEPS_PER_INTERVAL = 10


class Draft(NamedTuple):
    """The text of `control.yaml`, its interval, and an observation that a task could track."""

    text: str
    interval: float
    tracked: str | None


class _Patch(NamedTuple):
    name: str
    kind: str
    centres: Array
    conditions: dict[str, Entries]  # by field


def draft_control(foam: Installation, case: Path, log: Path) -> Draft:
    """Mesh a copy of `case` and run it for one time step, to see what it has to offer."""
    entries = read_control_dict(foam, case, {})
    application, start = entries.get("application", "pimpleFoam"), start_folder(case, entries)
    mesh, functions = mesh_commands(case, application), function_objects(entries)
    tabular = {name: spec for name, spec in functions.items() if _TABULAR.fullmatch(spec["type"])}
    with tempfile.TemporaryDirectory() as scratch, explaining_compiled_code(copy := Path(scratch)):
        copy_case(case, start, copy)
        make_mesh(foam, copy, mesh, start, log)
        changes = {
            **{"startFrom": "latestTime", "stopAt": "writeNow", "endTime": 1e30},
            **{"writeFormat": "ascii", "writeCompression": "off", "timePrecision": 12},
            "functions": {
                n: sampling(1) if n in tabular else {"enabled": False} for n in functions
            },
        }
        dictionaries.append(copy / "system/controlDict", changes)
        run(foam, [application], copy, log)
        run(foam, ["postProcess", "-func", "writeCellCentres", "-latestTime"], copy, log)
        inputs = dict(_inputs(list(_patches(copy))))
        observations = _observations(copy, tabular)

    interval = float(f"{_STEPS_PER_INTERVAL * float(entries['deltaT']):.6g}")
    lines = [
        "# Drafted by `koopfoam add-case`. Check each GUESS, and then run `koopfoam check`.",
        f"interval: {interval:g}  # GUESS: ten time steps. Aim for a 20th of the flow's period",
        f"spin_up: {200 * interval:g}  # GUESS: long enough for the uncontrolled flow to settle",
        *[f"mesh: {_flow(mesh)}  # GUESS"] * bool(mesh),
        "inputs:",
        *(f"  {_flow({n: spec})[1:-1]}  # GUESS: {note}" for n, (spec, note) in inputs.items()),
        *["  # GUESS: none found. Such as omega: {patch: NAME, levels: [-1, 0, 1]}"] * (not inputs),
        "observations:",
        *(f"  {_flow({name: spec})[1:-1]}" for name, spec in observations.items()),
        *["  # GUESS: none found. Add probes or forceCoeffs to system/controlDict"]
        * (not observations),
    ]
    first = [
        name + str(s.get("probes", [0])[0]) * ("column" not in s)
        for name, s in observations.items()
    ]
    return Draft("\n".join(lines) + "\n", interval, next(iter(first), None))


def _flow(data: Any) -> str:
    return yaml.safe_dump(data, default_flow_style=True, sort_keys=False, width=1e9).strip()


def _round(values: Any) -> list[float]:
    return [float(f"{value:.4g}") + 0.0 for value in values]


def _patches(case: Path) -> Iterator[_Patch]:
    folder = time_folders(case)[-1]
    names = ["U", "p", "C"]
    fields = {
        n: dictionaries.boundary_conditions(folder / n) for n in names if (folder / n).exists()
    }
    faces = fields.pop("C")
    for name, patch in dictionaries.patches(case).items():
        if len(centres := vectors(faces[name].get("value", ""))):
            yield _Patch(
                name, patch["type"], centres, {f: each[name] for f, each in fields.items()}
            )


def _inputs(patches: list[_Patch]) -> Iterator[tuple[str, tuple[dict[str, Any], str]]]:
    """Rotating walls; else entries that can vary in time; else a round wall, or an inlet."""
    velocity = {patch.name: patch.conditions.get("U", {"type": ""}) for patch in patches}
    streams = [vectors(c.get("value", "")) for c in velocity.values() if c["type"] != ROTATING]
    speed = max((np.linalg.norm(s, axis=1).max() for s in streams if len(s)), default=0) or 1.0

    def turning(patch: _Patch, **frame: Any) -> tuple[dict[str, Any], str]:
        radius = np.linalg.norm(patch.centres - patch.centres.mean(axis=0), axis=1).mean()
        top = float(f"{speed / (radius or 1):.2g}")
        spec = {"patch": patch.name, "field": "U", "entry": "omega", "levels": [-top, 0, top]}
        return spec | frame, "the wall moves about as fast as the flow"

    if walls := [patch for patch in patches if velocity[patch.name]["type"] == ROTATING]:
        for patch in walls:
            yield "omega" if len(walls) == 1 else f"omega_{patch.name}", turning(patch)
        return
    for patch in patches:
        for field, condition in patch.conditions.items():
            for entry in _SCALAR_ENTRIES:
                # A constant or a table, with only scalars in it: the last is a typical value.
                if found := re.fullmatch(
                    r"(constant |table .*\(\S+ )?([-+.e\d]+)[ )]*", condition.get(entry, "")
                ):
                    value = float(found[2]) or 1.0
                    spec = {"patch": patch.name, "field": field, "entry": entry, "rest": value}
                    levels = {"levels": sorted(_round(value * np.array([0.8, 1, 1.2])))}
                    yield (
                        f"{field}_{patch.name}" if entry == "uniformValue" else entry,
                        (spec | levels, "the levels"),
                    )
                    return
    for patch in patches:
        plain = patch.kind == "wall" and velocity[patch.name]["type"] in PLAIN_WALLS
        if plain and (frame := _circle(patch.centres)):
            spec, _ = turning(patch, **frame)
            yield "omega", (spec, "a round wall, its origin and axis, and the levels")
            return
    for patch in patches:
        flux = patch.conditions.get("U", {})
        if (
            patch.kind == "patch"
            and flux.get("type") == "fixedValue"
            and vectors(flux["value"]).any()
        ):
            value = float(np.linalg.norm(vectors(flux["value"]), axis=1).mean())
            spec = {"patch": patch.name, "field": "U", "type": "uniformNormalFixedValue"}
            spec |= {"entry": "uniformValue", "rest": _round([-value])[0]}
            levels = {"levels": _round(-value * np.array([1.2, 1, 0.8]))}
            yield "inflow", (spec | levels, "the speed along the outward normal")
            return


def _circle(centres: Array) -> dict[str, list[float]] | None:
    """The origin and axis of a wall whose faces go round a circle about x, y or z."""
    for axis in np.eye(3)[::-1]:
        flat = centres[:, axis == 0]
        design = np.column_stack([2 * flat, np.ones(len(flat))])
        middle = np.linalg.lstsq(design, (flat**2).sum(axis=1))[0][:2]
        radii = np.linalg.norm(flat - middle, axis=1)
        if len(flat) > 7 and np.ptp(radii) < 0.1 * radii.mean() < 0.06 * np.ptp(flat, axis=0).min():
            origin = np.zeros(3)
            origin[axis == 0] = np.where(np.abs(middle) < 1e-2 * radii.mean(), 0, middle)
            return {"origin": _round(origin), "axis": _round(axis)}
    return None


def _observations(case: Path, functions: dict[str, Entries]) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for function, settings in functions.items():
        for file, path in function_tables(case, function).items():
            table = read_file(path)
            usable = [
                n for n, v in zip(table.names, table.values.T, strict=True) if np.isfinite(v).all()
            ]
            specs: dict[str, dict[str, Any]] = {}
            if table.probes:
                ends = ["_x", "_y"] if f"{file}0_x" in table.names else [""]
                for end in ends if f"{file}0{ends[0]}" in table.names else []:
                    inside = [int(i) for i in table.probes if f"{file}{i}{end}" in usable]
                    spec = {"field": file} | ({"component": end[1]} if end else {})
                    if inside:
                        subset = {"probes": inside} if len(inside) < len(table.probes) else {}
                        specs[file + end[1:]] = spec | subset
            elif settings["type"] == "forceCoeffs":
                specs = {name: {"column": name} for name in ("Cl", "Cd") if name in usable}
            elif file != "moment":
                chosen = usable[1::-1] if settings["type"] == "forces" else usable[:3]
                specs = {
                    re.sub(r"\W+", "_", n).strip("_"): {"column": n, "field": file} for n in chosen
                }
            for name, spec in specs.items():
                name = (
                    f"{name}_{re.sub(r'[^A-Za-z0-9]+', '_', function)}_" if name in found else name
                )
                found[name.rstrip("_") if "column" in spec else name] = {
                    "function": function
                } | spec
    return found
