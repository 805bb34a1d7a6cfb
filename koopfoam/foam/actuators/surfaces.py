"""The one idea behind every actuator: a pattern on faces, times a number."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from koopfoam.files.settings import Settings, blaming
from koopfoam.foam.actuators.entries import ROTATING
from koopfoam.foam.actuators.jets import blowing
from koopfoam.foam.actuators.settings import Actuator, Vector
from koopfoam.foam.formats.dictionaries import Entries, face_values
from koopfoam.foam.formats.faces import Mesh
from koopman.errors import UserError, notify
from koopman.trajectory import Array

Values = list[list[float]]  # (faces, 3) for a vector field, and (faces, 1) for a scalar one

_NARROWEST_JET = 3  # faces
_CONSTRAINTS = {"empty", "wedge", "symmetry", "symmetryPlane", "cyclic", "cyclicAMI"}
# Velocity conditions whose flux cannot give way to what comes in elsewhere.
_SEALED = _CONSTRAINTS | {
    *("noSlip", "slip", "partialSlip", "fixedValue", "uniformFixedValue"),
    *(ROTATING, "movingWallVelocity", "translatingWallVelocity"),
    *("flowRateInletVelocity", "surfaceNormalFixedValue", "uniformNormalFixedValue"),
}


class Surface(Settings):
    """One field on one patch. Its values are `base`, plus each input times its pattern."""

    patch: str
    field: str
    centres: list[Vector]
    patterns: dict[str, Values]
    base: Values | None = None

    def values(self, inputs: Mapping[str, float]) -> Array:
        base, patterns = self._arrays
        return sum((inputs[name] * pattern for name, pattern in patterns.items()), base)

    @cached_property
    def _arrays(self) -> tuple[Array, dict[str, Array]]:
        patterns = {name: np.array(pattern) for name, pattern in self.patterns.items()}
        return np.array(self.base or 0.0), patterns


def surfaces(
    actuators: Mapping[str, Actuator],
    measured: Mapping[str, Array | None],
    own: Mapping[str, Entries],
    mesh: Mesh,
) -> list[Surface]:
    """The surfaces on which `actuators` act. `own` holds the case's conditions, by field.

    `measured` has the inputs that set an entry of a condition, with their pattern if they have one.
    """
    patterns: dict[tuple[str, str], dict[str, Array]] = {}
    for name, actuator in actuators.items():
        with blaming(f"inputs.{name}"):
            for patch in actuator.patches:
                if (kind := mesh.patches[patch]["type"]) in _CONSTRAINTS:
                    raise UserError(f"Nothing can be set on the {kind} patch {patch}. Use another.")
                found = (
                    measured[name] if name in measured else _pattern(name, actuator, patch, mesh)
                )
                if found is not None:
                    patterns.setdefault((patch, actuator.field), {})[name] = found
    for name, actuator in actuators.items():
        others = patterns.get((actuator.patches[0], actuator.field), {})
        if others and name not in others:
            if made := set(others) - set(measured):
                raise UserError(
                    f"inputs: {name} cannot share its patch with {min(made)}. Move one."
                )
            others.clear()  # the condition itself has to combine them
    _require_an_outlet(patterns, own, mesh)
    return [
        Surface(
            patch=patch,
            field=field,
            centres=mesh.faces(patch).centres.tolist(),
            patterns={name: pattern.tolist() for name, pattern in shares.items()},
            base=_wall(own[field][patch], mesh, patch)
            if all(actuators[name].jets for name in shares)
            else None,
        )
        for (patch, field), shares in patterns.items()
        if shares
    ]


def _pattern(name: str, actuator: Actuator, patch: str, mesh: Mesh) -> Array:
    if not actuator.jets:
        return np.tile(actuator.velocity or [1.0], (int(mesh.patches[patch]["nFaces"]), 1))
    faces, flat_along = mesh.faces(patch), mesh.flat_along
    jets = [blowing(jet, faces, flat_along) for jet in actuator.jets if jet.patch == patch]
    if (across := min(jet.across for jet in jets)) < _NARROWEST_JET - 0.05:
        notify(
            f"inputs.{name}: a jet on {patch} is only {across:.1f} faces wide. Its flow rate is "
            "exact, but not its profile. Refine the mesh there, or widen it."
        )
    return np.sum([jet.velocities for jet in jets], axis=0)


def _wall(condition: Entries, mesh: Mesh, patch: str) -> Values | None:
    """The steady motion of the wall round a jet, if it has one."""
    moving = condition["type"] in ("fixedValue", ROTATING) and "table" not in str(condition)
    if not (moving and mesh.patches[patch]["type"] == "wall"):
        return None
    return face_values(condition["value"], int(mesh.patches[patch]["nFaces"])).tolist()


def _require_an_outlet(
    patterns: Mapping[tuple[str, str], Mapping[str, Array]], own: Mapping[str, Entries], mesh: Mesh
) -> None:
    driven = {patch: shares for (patch, field), shares in patterns.items() if field == "U"}
    if not all(patch in driven or c["type"] in _SEALED for patch, c in own.get("U", {}).items()):
        return
    for name in {name for shares in driven.values() for name in shares}:
        pairs = [
            (shares[name], mesh.faces(p).areas) for p, shares in driven.items() if name in shares
        ]
        inflow = -sum(np.sum(pattern * areas) for pattern, areas in pairs)
        size = sum(np.linalg.norm(u, axis=1) @ np.linalg.norm(areas, axis=1) for u, areas in pairs)
        if abs(inflow) > 1e-8 * size:
            raise UserError(
                f"inputs.{name}: at 1 it makes a net inflow of {inflow:.3g} into a closed domain. "
                "Pair it with a jet of the opposite gain, or give the case an outlet."
            )
