"""Vorticity on a plane through the flow, for pictures."""

import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from koopfoam.foam.formats import dictionaries
from koopfoam.foam.formats.time_folders import time_folders
from koopfoam.foam.system.installation import Installation
from koopfoam.foam.system.log import Log
from koopfoam.foam.system.process import run
from koopman.atomic import atomic_write
from koopman.trajectory import Array

_MOST_POINTS = 40_000


class Scene(NamedTuple):
    """A `case` to work in, with time folders in its `parts`. Times count from `origin`."""

    case: Path
    parts: list[Path]
    origin: float
    probes: Array
    walls: Array


def save_vorticity(foam: Installation, scene: Scene, frames: Path, path: Path, log: Log) -> None:
    """Store the vorticity of every time folder in `frames`.

    The file holds `points` (n, 2), `triangles` (k, 3), `vorticity` (frames, n), `times`, `probes`
    (j, 2), `walls` (i, 2), and `axes`, the names of the plane's two coordinates.
    """
    import fluidfoam  # slow to import, and needed only here

    case, parts, origin, probes, walls = scene
    for part in parts:
        for folder in time_folders(case / part):
            shutil.rmtree(folder)
    shutil.copytree(frames, case, ignore=shutil.ignore_patterns(".*"), dirs_exist_ok=True)
    dictionaries.append(case / "system/controlDict", {"writeFormat": "ascii", "writePrecision": 7})
    commands = [
        ["reconstructPar", "-fields", "(U)", "-withZero"],
        [foam.version.post_process, "-func", "vorticity"],
        [foam.version.post_process, "-func", "writeCellCentres", "-latestTime"],
    ]
    for command in commands[len(parts) == 1 :]:
        run(foam, command, case, log)

    folders = time_folders(case)
    cells = fluidfoam.readvector(str(case), folders[-1].name, "C", verbose=False).T
    patches = dictionaries.boundary_conditions(folders[-1] / "C").values()
    faces = np.vstack([dictionaries.vectors(patch.get("value", "")) for patch in patches])
    normal = int(np.ptp(cells, axis=0).argmin())
    plane = [axis for axis in range(3) if axis != normal]
    level = float(np.median((probes if len(probes) else cells)[:, normal]))
    kept = _nearest_layer(cells, plane, normal, level)
    faces = faces[
        np.abs(faces[:, normal] - level)
        <= np.abs(cells[kept, normal] - level).max() * 1.01 + 1e-6 * np.ptp(cells)
    ]

    # Boundary faces join in as points, so that triangles across a body can be told and dropped.
    points = np.vstack([cells[kept], faces])[:, plane]
    source = np.append(kept, kept[scipy.spatial.KDTree(cells[kept]).query(faces)[1]])
    triangles = scipy.spatial.Delaunay(points).simplices
    frames_read = [
        fluidfoam.readvector(str(case), f.name, "vorticity", verbose=False) for f in folders
    ]
    sign = -1 if normal == 1 else 1  # x and z, drawn as x and y, are seen from the other side
    with atomic_write(path) as file:
        np.savez_compressed(
            file,
            points=points,
            triangles=triangles[(triangles < len(kept)).any(axis=1)],
            vorticity=np.array(
                [sign * np.resize(frame[normal], len(cells))[source] for frame in frames_read],
                dtype=np.float32,
            ),
            times=[float(folder.name) - origin for folder in folders],
            probes=probes[:, plane],
            walls=walls[:, plane],
            axes=["xyz"[axis] for axis in plane],
        )


def _nearest_layer(cells: Array, plane: list[int], normal: int, level: float) -> np.ndarray:
    """The indices of the cells that lie nearest to the plane: in two dimensions, all of them."""
    flat = np.zeros_like(cells)
    flat[:, plane], flat[:, normal] = cells[:, plane], level
    if np.ptp(cells[:, normal]) <= 1e-6 * np.ptp(cells):
        kept = np.arange(len(cells))
    else:
        kept = np.unique(scipy.spatial.KDTree(cells).query(flat)[1])
    return kept[:: 1 + len(kept) // _MOST_POINTS]
