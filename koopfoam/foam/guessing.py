"""Guess the inputs and the observations of a case, from one time step of it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from koopfoam.foam import dictionaries
from koopfoam.foam.conditions import PLAIN_WALLS, ROTATING
from koopfoam.foam.dictionaries import Entries, vectors
from koopfoam.foam.output import read_file
from koopfoam.foam.sensors import function_tables
from koopfoam.foam.tables import Table
from koopman.trajectory import Array

Spec = dict[str, Any]

_SCALAR_ENTRIES = ("volumetricFlowRate", "massFlowRate", "uniformValue", "p0")
_LAST_SCALAR = re.compile(r"(?:uniform |constant |table .*\(\S+ )?([-+.e\d]+)[ )]*")


class Guess(NamedTuple):
    """An input, and what the user should check about it."""

    name: str
    spec: Spec
    doubt: str


class _Patch(NamedTuple):
    name: str
    kind: str
    centres: Array
    conditions: dict[str, Entries]  # by field

    @property
    def velocity(self) -> Entries:
        return self.conditions.get("U", {"type": ""})


def guess_inputs(case: Path, folder: Path) -> list[Guess]:
    """The rotating walls in the time `folder`, or else the most promising other actuator."""
    names = [name for name in ("U", "p", "C") if (folder / name).exists()]
    fields = {name: dictionaries.boundary_conditions(folder / name) for name in names}
    faces = fields.pop("C")
    patches = [
        _Patch(name, patch["type"], centres, {field: each[name] for field, each in fields.items()})
        for name, patch in dictionaries.patches(case).items()
        if len(centres := vectors(faces[name].get("value", "")))
    ]
    walls = [patch for patch in patches if patch.velocity["type"] == ROTATING]
    speed = max([_speed(patch) for patch in patches if patch.velocity["type"] != ROTATING] + [0])
    if walls:
        names = [f"omega_{patch.name}" for patch in walls] if len(walls) > 1 else ["omega"]
        pairs = zip(names, walls, strict=True)
        return [Guess(name, _turning(patch, speed), "the levels") for name, patch in pairs]
    return list(_other_actuators(patches, speed))[:1]


def guess_observations(case: Path, functions: dict[str, Entries]) -> dict[str, Spec]:
    """The useful columns of the tables that `functions` have written in `case`."""
    found: dict[str, Spec] = {}
    for function, settings in functions.items():
        for file, path in function_tables(case, function).items():
            for name, spec in _columns(read_file(path), file, settings["type"]).items():
                name = f"{_identifier(function)}_{name}" if name in found else name
                found[name] = {"function": function} | spec
    return found


def guess_probes(folder: Path, patch: str | None) -> list[list[float]]:
    """The centres of four cells, at growing distances from `patch`."""
    cells = dictionaries.internal_vectors(folder / "C")
    faces = (
        vectors(dictionaries.boundary_conditions(folder / "C")[patch]["value"]) if patch else cells
    )
    distances = np.linalg.norm(cells - faces.mean(axis=0), axis=1)
    picks = distances.argsort()[(len(cells) * np.array([0.05, 0.15, 0.3, 0.5])).astype(int)]
    return [[float(f"{x:.7g}") for x in centre] for centre in cells[picks]]


def _other_actuators(patches: list[_Patch], speed: float) -> Iterator[Guess]:
    """Entries that can vary in time, then round walls, then inlets, then fixed pressures."""
    for patch in patches:
        for field, condition in patch.conditions.items():
            for entry in _SCALAR_ENTRIES:
                value = condition.get(entry, "")
                if (found := _LAST_SCALAR.fullmatch(value)) and not value.startswith("uniform"):
                    spec = {"patch": patch.name, "field": field, "entry": entry}
                    yield Guess(
                        f"{patch.name}_{entry}", spec | _around(float(found[1])), "the levels"
                    )
    for patch in patches:
        plain = patch.kind == "wall" and patch.velocity["type"] in PLAIN_WALLS
        if plain and (frame := _circle(patch.centres)):
            yield Guess(
                "omega", _turning(patch, speed) | frame, "the wall, its axis and the levels"
            )
    for patch in patches:
        if patch.kind == "patch" and patch.velocity["type"] == "fixedValue" and _speed(patch):
            spec = {"patch": patch.name, "field": "U", "type": "uniformNormalFixedValue"}
            spec |= {"entry": "uniformValue"}
            yield Guess(
                "inflow", spec | _around(-_speed(patch)), "the speed along the outward normal"
            )
    for patch in patches:
        pressure = patch.conditions.get("p", {})
        if pressure.get("type") == "fixedValue" and (
            found := _LAST_SCALAR.fullmatch(pressure["value"])
        ):
            spec = {"patch": patch.name, "field": "p", "type": "uniformFixedValue"}
            spec |= {"entry": "uniformValue"}
            yield Guess(f"{patch.name}_pressure", spec | _around(float(found[1])), "the levels")


def _speed(patch: _Patch) -> float:
    values = vectors(patch.velocity.get("value", ""))
    return float(np.linalg.norm(values, axis=1).mean()) if len(values) else 0.0


def _round(values: Any) -> list[float]:
    return [float(f"{value:.4g}") + 0.0 for value in values]


def _around(value: float) -> Spec:
    levels = _round(value + (0.2 * abs(value) or 1) * np.array([-1, 0, 1]))
    return {"levels": levels, "rest": levels[1]}


def _turning(patch: _Patch, speed: float) -> Spec:
    """Levels at which the wall moves about as fast as the flow."""
    radius = np.linalg.norm(patch.centres - patch.centres.mean(axis=0), axis=1).mean()
    top = float(f"{(speed or 1) / (radius or 1):.2g}")
    return {"patch": patch.name, "field": "U", "entry": "omega", "levels": [-top, 0, top]}


def _circle(centres: Array) -> Spec | None:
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


def _identifier(name: str) -> str:
    return re.sub(r"\W+", "_", name).strip("_")


def _columns(table: Table, file: str, kind: str) -> dict[str, Spec]:
    columns = zip(table.names, table.values.T, strict=True)
    usable = [name for name, values in columns if np.isfinite(values).all()]
    if kind == "forceCoeffs":
        return {name: {"column": name} for name in ("Cl", "Cd") if name in usable}
    if not table.probes:
        chosen = [] if file == "moment" else usable[1::-1] if kind == "forces" else usable[:3]
        return {_identifier(name): {"column": name, "field": file} for name in chosen}
    specs: dict[str, Spec] = {}
    for component in "x", "y", "":
        end = component and f"_{component}"
        if inside := [int(index) for index in table.probes if f"{file}{index}{end}" in usable]:
            specs[file + component] = {"field": file} | ({"component": component} if end else {})
            if len(inside) < len(table.probes):
                specs[file + component]["probes"] = inside
    return specs
