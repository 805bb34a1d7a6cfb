"""Trajectories as CSV files: `t,<inputs>,<observations>`, with the last row's inputs empty."""

import csv
import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from koopfoam.files.sheets import Sheet, read_sheet
from koopfoam.files.text import write_text
from koopman.errors import UserError, UserNotice
from koopman.trajectory import Array, Trajectory

_JITTER = 0.02  # of the interval
_MOST_IRREGULAR = 0.2  # of the steps


def read_trajectories(
    path: str | Path, inputs: Sequence[str], observations: Sequence[str] | None = None
) -> list[Trajectory]:
    """The unbroken runs in a CSV file. Gaps, uneven steps and empty cells split it, with a warning.

    Without `observations`, every other column is one, except for references (`NAME_ref`).
    """
    sheet = read_sheet(Path(path))
    input_columns = [sheet.find(name) for name in inputs]
    if observations is None:
        others = [name for i, name in enumerate(sheet.names) if i not in input_columns]
        references = {f"{name}_ref".casefold() for name in others}
        observations = [name for name in others if name.casefold() not in references]
    observation_columns = [sheet.find(name) for name in observations]
    if len({*input_columns, *observation_columns}) < len(inputs) + len(observations):
        raise UserError(f"{path}: one column is named twice among the inputs and observations.")
    u, z = sheet.values[:, input_columns], sheet.values[:, observation_columns]

    interval, regular = _sampling(sheet)
    seen = np.isfinite(z).all(axis=1) & np.isfinite(sheet.times)
    linked = regular & seen[:-1] & seen[1:] & np.isfinite(u[:-1]).all(axis=1)
    if not linked.any():
        raise UserError(f"{path}: no two rows in a row are whole, from line {sheet.lines[0]} on.")
    if not linked.all():
        # Name the row at fault: the earlier one if it has an empty cell, or else the later one.
        broken = np.flatnonzero(~linked)
        culprits = broken + (seen[broken] & np.isfinite(u[broken]).all(axis=1))
        lines = [str(sheet.lines[row]) for row in np.unique(culprits)]
        warnings.warn(
            f"{path}: a gap, an uneven step or an empty cell splits the run at line "
            f"{', '.join(lines[:8])}{' and others' if len(lines) > 8 else ''}.",
            UserNotice,
            stacklevel=2,
        )
    edges = np.flatnonzero(np.diff(linked, prepend=False, append=False)).reshape(-1, 2)
    names = tuple(inputs), tuple(observations)
    return [Trajectory(interval, u[a:b], z[a : b + 1], *names, sheet.times[a]) for a, b in edges]


def read_logs(
    paths: Sequence[str | Path],
    inputs: Sequence[str],
    observations: Sequence[str] | None = None,
    interval: float | None = None,
) -> list[Trajectory]:
    """The runs in several files. The first sets the `observations` and `interval` if none do."""
    runs: list[Trajectory] = []
    for path in paths:
        runs += read_trajectories(path, inputs, observations)
        observations, interval = runs[0].observation_names, interval or runs[0].interval
        if abs(runs[-1].interval / interval - 1) > 1e-3:
            raise UserError(
                f"{path} is sampled every {runs[-1].interval:g}, and the rest every "
                f"{interval:g}. Resample it."
            )
    return runs


def write_trajectory(
    run: Trajectory, path: str | Path, extra: Mapping[str, Array] | None = None
) -> None:
    """Write `run`, and `extra` columns (n,), atomically and with every digit."""
    extra = extra or {}
    inputs = np.vstack([run.inputs, np.full(len(run.input_names), np.nan)])
    values = np.column_stack([inputs, run.observations, *extra.values()])
    names = [*run.input_names, *run.observation_names, *extra]
    write_text(Path(path), as_csv(run.times, names, values))


def as_csv(times: Array, names: Sequence[str], values: Array) -> str:
    """CSV text with a column `t` and `values` (n, names). A nan is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["t", *names])
    for time, row in zip(times, values.tolist(), strict=True):
        writer.writerow([f"{time:.15g}", *("" if x != x else x for x in row)])
    return text.getvalue()


def _sampling(sheet: Sheet) -> tuple[float, np.ndarray]:
    """The interval, and (n - 1,) which steps keep to it."""
    steps = np.diff(sheet.times)
    if not (steps > 0).any():
        raise UserError(f"{sheet.path}: the time must rise over at least two rows.")
    usual = np.quantile(steps[steps > 0], 0.5, method="lower")
    regular = np.abs(steps - usual) <= _JITTER * usual
    irregular = np.flatnonzero(~regular & np.isfinite(steps))
    if len(irregular) > max(2, _MOST_IRREGULAR * len(steps)):
        raise UserError(
            f"{sheet.path}, line {sheet.lines[irregular[0] + 1]}: the time step is "
            f"{steps[irregular[0]]:g} and not {usual:g}, and {len(irregular) - 1} more are uneven. "
            "Resample the log evenly, and save its times with enough digits."
        )
    return float(f"{steps[regular].mean():.10g}"), regular
