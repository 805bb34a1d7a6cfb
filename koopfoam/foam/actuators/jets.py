"""The face velocities of a jet."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from koopfoam.foam.actuators.settings import Jet
from koopfoam.foam.formats.faces import Faces
from koopman.errors import UserError
from koopman.trajectory import Array

_PROFILES: dict[
    str, Callable[[Array], Array]
] = {  # from the distance to the centre, in half widths
    "uniform": np.ones_like,
    "cosine": lambda r: np.cos(np.pi / 2 * r),
    "parabolic": lambda r: 1 - r**2,
}
_MOST_SAMPLES = 2_000_000


class Blowing(NamedTuple):
    """The `velocities` (faces, 3) at an input of 1, and how many faces lie across the jet."""

    velocities: Array
    across: float


def blowing(jet: Jet, faces: Faces, flat_along: Array | None) -> Blowing:
    """Each face gets the profile's integral over it, so the flux is exact on any mesh."""
    areas = faces.areas
    sizes = np.linalg.norm(areas, axis=1)
    normals = areas / sizes[:, None]
    plane = np.eye(3) if flat_along is None else np.eye(3) - np.outer(flat_along, flat_along)
    centre = sizes @ faces.centres / sizes.sum() if jet.at is None else np.array(jet.at)
    corners = (faces.triangles - centre) @ plane
    reach = np.linalg.norm(corners - corners[:, :1], axis=2).max(axis=1)  # from each face's middle
    radius = jet.width / 2 if jet.width else np.linalg.norm(corners, axis=2).max()

    near = np.linalg.norm(corners[:, 0], axis=1) <= 2 * radius + reach
    offsets = _samples(int(near.sum())) @ corners[near]
    inside = np.ones(offsets.shape[:2], dtype=bool)
    if jet.width and near.any():
        # The centre need not lie exactly on the faces, which cut across a curved wall.
        closest = np.linalg.norm(offsets, axis=2).min(axis=1).argmin()
        facing = normals[faces.owners[near]]
        heights = offsets @ facing[closest]
        inside &= np.abs(heights) <= max(radius, reach[near][closest] / 2)
        inside &= (facing @ facing[closest] > 0)[:, None]
        offsets = offsets - heights[..., None] * facing[closest]
    distances = np.linalg.norm(offsets, axis=2) / radius
    inside &= distances <= 1

    def integral(values: Array) -> Array:
        means = np.zeros(len(near))
        means[near] = np.where(inside, values, 0).mean(axis=1)
        return faces.total(means * np.linalg.norm(faces.triangle_areas, axis=1))

    flows = integral(_PROFILES[jet.profile](distances))
    if not flows.any():
        nearest = faces.centres[np.linalg.norm((faces.centres - centre) @ plane, axis=1).argmin()]
        raise UserError(
            f"The jet at {_typed(centre)} covers no face of {jet.patch}. Move it onto the patch, "
            f"whose nearest face is at {_typed(nearest)}, or widen it."
        )
    covered = float((integral(distances * 0 + 1) / sizes).sum())
    across = np.sqrt(4 / np.pi * covered) if flat_along is None else covered
    return Blowing(-jet.gain * (flows / flows.sum() / sizes)[:, None] * normals, across)


def _samples(triangles: int) -> Array:
    """(n, 3): the barycentric centres of a triangle's equal parts."""
    cuts = int(np.clip(np.sqrt(_MOST_SAMPLES / max(triangles, 1)), 1, 48))
    i, j = np.nonzero(np.add.outer(np.arange(cuts), np.arange(cuts)) < cuts)
    upright = np.column_stack([i, j]) + 1 / 3
    points = np.vstack([upright, upright[i + j < cuts - 1] + 1 / 3]) / cuts
    return np.column_stack([1 - points.sum(axis=1), points])


def _typed(point: Array) -> str:
    return f"[{', '.join(f'{x:.4g}' for x in point.round(12) + 0.0)}]"
