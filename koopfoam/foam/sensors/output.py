"""A function object's folder under `postProcessing`, with its restarts merged."""

import re
import warnings
from pathlib import Path

import numpy as np

from koopfoam.foam.formats.time_folders import is_time, time_folders
from koopfoam.foam.sensors.tables import Table, parse
from koopman.errors import UserError, UserNotice, suggest

_USUAL = ("coefficient", "forceCoeffs")


def table_files(start: Path) -> dict[str, Path]:
    """The tables in the folder of one start, by name.

    A second start from the same time writes NAME_TIME.dat, which supersedes NAME.dat.
    """
    files = {
        path.name.removesuffix(".dat"): path
        for path in sorted(start.iterdir())
        if path.is_file() and not path.name.startswith(".")
    }
    reruns = [
        (float(time), stem, name)
        for name, path in files.items()
        for stem, _, time in [name.rpartition("_")]
        if path.suffix == ".dat" and is_time(time)
        if stem in files or (is_time(start.name) and float(time) == float(start.name))
    ]
    for _, stem, name in sorted(reruns):
        files[stem] = files.pop(name)
    return files


def read_file(path: Path) -> Table:
    """One table, as it stands on disk."""
    try:
        return parse(path.read_bytes().decode("utf-8-sig", errors="replace"), path)
    except OSError as error:
        raise UserError(f"{path}: cannot read it: {error.strerror}.") from None


def read_output(folder: str | Path, field: str | None = None) -> Table:
    """The table `field` in a function object's `folder`. Where starts overlap, the later one wins.

    `field` is a probed field or the name of a file, and is needed only if there are several.
    One file may be given in the folder's place.
    """
    folder = Path(folder)
    if folder.is_file():
        starts = [(0.0, {folder.name.removesuffix(".dat"): folder})]
    elif folder.is_dir():
        starts = [(float(start.name), table_files(start)) for start in time_folders(folder)]
        starts = starts or [(0.0, table_files(folder))]
    else:
        raise UserError(f"There is no {folder}. Give a folder such as postProcessing/probes.")
    name = _choose(folder, field, list(dict.fromkeys(n for _, files in starts for n in files)))
    table = Table([], np.empty(0), np.empty((0, 0)), {})
    for start, files in starts:
        if name in files:
            table = _joined(table, start, read_file(files[name]), files[name])
    if not len(table.times):
        raise UserError(f"{folder}: the table {name} has no whole row yet. Let the solver run on.")
    empty = np.isnan(table.values)
    if empty.any():
        names = ", ".join(np.array(table.names)[empty.any(axis=0)][:12])
        why = "A probe outside the mesh, or a diverged solver, measures nothing."
        if empty.all():
            raise UserError(f"{folder}: there is no value in {names}. {why}")
        warnings.warn(f"{folder}: {names} have empty cells. {why}", UserNotice, stacklevel=2)
    return table


def _choose(folder: Path, field: str | None, names: list[str]) -> str:
    if not names:
        inside = sorted(path.name for path in folder.iterdir() if path.is_dir())
        raise UserError(
            f"{folder} holds no table. Give one function object's folder"
            + (f", such as {folder / inside[0]}." if inside and not is_time(inside[0]) else ".")
        )
    if field is None:
        usual = names if len(names) == 1 else [name for name in names if name in _USUAL]
        if len(usual) != 1:
            raise UserError(f"{folder} holds {', '.join(names)}. Choose one with --field.")
        return usual[0]
    if (name := re.sub(r"\.dat$", "", field)) not in names:
        raise UserError(f"{folder} holds no table '{field}'. {suggest(name, names)}")
    return name


def _joined(earlier: Table, start: float, later: Table, path: Path) -> Table:
    """`earlier` up to the `start` of `later`, and then `later`."""
    steps = np.diff(earlier.times)
    slack = 1e-3 * steps[steps > 0].min() if (steps > 0).any() else 1e-9 * abs(start)
    kept = earlier.times <= start + slack
    if len(later.times):
        kept &= earlier.times < later.times[0] - slack
    elif not kept.all():
        notice = f"{path} has no rows yet, but voids the {(~kept).sum()} rows after t = {start:g}."
        warnings.warn(notice, UserNotice, stacklevel=3)
    if not kept.any():
        return later
    if any(later.probes.get(index, at) != at for index, at in earlier.probes.items()):
        notice = f"{path}: the probes stand elsewhere from t = {start:g} on."
        warnings.warn(notice, UserNotice, stacklevel=3)
    names = list(dict.fromkeys(earlier.names + later.names))
    count = int(kept.sum())
    values = np.full((count + len(later.times), len(names)), np.nan)
    values[:count, : len(earlier.names)] = earlier.values[kept]
    values[count:, [names.index(name) for name in later.names]] = later.values
    times = np.append(earlier.times[kept], later.times)
    return Table(names, times, values, earlier.probes | later.probes)
