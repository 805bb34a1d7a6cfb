"""Vorticity on a plane through the flow, for pictures."""

import shutil
from pathlib import Path

import numpy as np
import scipy

from koopfoam.foam import dictionaries
from koopfoam.foam.process import run
from koopfoam.foam.time_folders import time_folders
from koopfoam.foam.workspace import Workspace
from koopman.atomic import atomic_write
from koopman.trajectory import Array

_MOST_POINTS = 40_000


def save_vorticity(workspace: Workspace, frames: Path, origin: float, path: Path) -> None:
    """Store the vorticity of every time folder in `frames`, with times counted from `origin`.

    The file holds `points` (n, 2), `triangles` (k, 3), `vorticity` (frames, n), `times`, `probes`
    (j, 2), `walls` (i, 2), and `axes`, the names of the plane's two coordinates.
    """
    import fluidfoam  # slow to import, and needed only here

    prepared, case = workspace.prepared, workspace.folder
    for part in prepared.parts:
        for folder in time_folders(case / part):
            shutil.rmtree(folder)
    shutil.copytree(frames, case, ignore=shutil.ignore_patterns(".*"), dirs_exist_ok=True)
    dictionaries.append(case / "system/controlDict", {"writeFormat": "ascii", "writePrecision": 7})
    commands = [
        ["reconstructPar", "-fields", "(U)", "-withZero"],
        ["postProcess", "-func", "vorticity"],
        ["postProcess", "-func", "writeCellCentres", "-latestTime"],
    ]
    for command in commands[prepared.ranks == 1 :]:
        run(workspace.foam, command, case, workspace.log.with_suffix(".vorticity.log"))

    folders = time_folders(case)
    cells = fluidfoam.readvector(str(case), folders[-1].name, "C", verbose=False).T
    patches = dictionaries.boundary_conditions(folders[-1] / "C").values()
    faces = np.vstack([dictionaries.vectors(patch.get("value", "")) for patch in patches])
    probes = np.reshape(prepared.probes, (-1, 3))
    walls = np.reshape([at for wall in prepared.walls.values() for at in wall.centres], (-1, 3))
    normal = int(np.ptp(cells, axis=0).argmin())
    plane = [axis for axis in range(3) if axis != normal]
    level = np.median((probes if len(probes) else cells)[:, normal])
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
