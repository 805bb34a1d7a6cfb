"""Times, named inputs and named observations: what every stage reads and writes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from koopman.errors import UserError, suggest

Array = NDArray[np.floating]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One unbroken, evenly sampled run.

    Row k of `observations` (n, p) is taken at `start + k * interval`. Row k of `inputs`
    (n - 1, m) is held from then until the next sample.
    """

    interval: float
    inputs: Array
    observations: Array
    input_names: tuple[str, ...]
    observation_names: tuple[str, ...]
    start: float = 0.0

    def __post_init__(self) -> None:
        for values, names in ("inputs", "input_names"), ("observations", "observation_names"):
            labels = tuple(getattr(self, names))
            table = np.asarray(getattr(self, values), dtype=float)
            if table.ndim == 1 and (len(labels) == 1 or table.size == 0):
                table = table.reshape(len(table), len(labels))
            if table.ndim != 2 or table.shape[1] != len(labels):
                raise UserError(
                    f"The {values} have shape {table.shape}. Give one row per sample and one "
                    f"column for each of: {', '.join(labels)}."
                )
            object.__setattr__(self, values, table)
            object.__setattr__(self, names, labels)
        if len(self.inputs) != len(self) - 1:
            raise UserError(
                f"{len(self)} rows of observations need {len(self) - 1} rows of inputs, one per "
                f"interval, but there are {len(self.inputs)}."
            )
        if not self.interval > 0:
            raise UserError(f"The interval must be positive, not {self.interval}.")

    def __len__(self) -> int:
        return len(self.observations)

    @property
    def times(self) -> Array:
        """(n,) sampling times."""
        return self.start + self.interval * np.arange(len(self))

    def column(self, name: str) -> Array:
        """One observation (n,) or one input (n - 1,) by name."""
        if name in self.input_names:
            return self.inputs[:, self.input_names.index(name)]
        return self.observations[:, positions([name], self.observation_names, "observation")[0]]

    def window(self, first: int | None, stop: int | None = None) -> Trajectory:
        """The samples `first:stop`, counted as in a Python slice."""
        first, stop, _ = slice(first, stop).indices(len(self))
        return replace(
            self,
            inputs=self.inputs[first : stop - 1],
            observations=self.observations[first:stop],
            start=self.start + first * self.interval,
        )

    def extended(self, inputs: Array, observations: Array) -> Trajectory:
        """This run followed by one more interval, or by several given as rows."""
        return replace(
            self,
            inputs=np.vstack([self.inputs, inputs]),
            observations=np.vstack([self.observations, observations]),
        )

    def select(self, inputs: Sequence[str], observations: Sequence[str]) -> Trajectory:
        """The named columns, in that order."""
        if (inputs, observations) == (self.input_names, self.observation_names):
            return self
        return replace(
            self,
            inputs=self.inputs[:, positions(inputs, self.input_names, "input")],
            observations=self.observations[
                :, positions(observations, self.observation_names, "observation")
            ],
            input_names=tuple(inputs),
            observation_names=tuple(observations),
        )

    def require_finite(self, label: str) -> None:
        """Raise, naming the first place, unless every value is a finite number."""
        for table, names in (
            (self.observations, self.observation_names),
            (self.inputs, self.input_names),
        ):
            if not np.isfinite(table).all():
                row, column = np.argwhere(~np.isfinite(table))[0]
                raise UserError(
                    f"{label}: {names[column]} is {table[row, column]} at t = "
                    f"{self.times[row]:g}. Mend or cut that part of the run."
                )


def positions(wanted: Sequence[str], names: Sequence[str], kind: str) -> list[int]:
    """Where each wanted name stands among `names`."""
    for name in wanted:
        if name not in names:
            raise UserError(f"There is no {kind} '{name}'. {suggest(name, names)}")
    return [names.index(name) for name in wanted]
