"""What a controller minimises, and the limits that it keeps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from koopman.errors import UserError
from koopman.levels import Levels
from koopman.trajectory import Array, Trajectory, positions

MAX_HORIZON = 200

Reference = Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Objective:
    """The sum, over the predicted steps, of

        track * (observation - reference)^2
        + input_penalty * (input - rest)^2 + change_penalty * (change of input)^2.

    `track` gives the weight of each tracked observation. `max_rate` limits the change of input per
    unit time, and `bounds` is (lowest, highest), within the outer levels. Every setting but `track`
    is one value for all inputs, or a mapping from input names to values.
    """

    track: Mapping[str, float]
    input_penalty: float | Mapping[str, float] = 0.0
    change_penalty: float | Mapping[str, float] = 0.0
    max_rate: float | Mapping[str, float] | None = None
    bounds: tuple[float, float] | Mapping[str, tuple[float, float]] | None = None
    rest: float | Mapping[str, float] = 0.0


class Plan(NamedTuple):
    """The inputs (horizon, m) that a solver found, and their cost."""

    inputs: Array
    cost: float


class Problem:
    """An objective as arrays, for one horizon and one set of inputs and observations."""

    def __init__(
        self,
        objective: Objective,
        horizon: int,
        interval: float,
        input_names: Sequence[str],
        observation_names: Sequence[str],
        levels: Levels,
    ) -> None:
        def per_input(setting: Any, default: Any) -> Array:
            if isinstance(setting, Mapping):
                positions(list(setting), input_names, "input")
                return np.array([setting.get(name, default) for name in input_names], dtype=float)
            return np.array([default if setting is None else setting] * len(input_names), float)

        if not 1 <= horizon <= MAX_HORIZON:
            raise UserError(f"The horizon must be from 1 to {MAX_HORIZON}, not {horizon}.")
        self.horizon, self.levels = horizon, levels
        self.input_names = tuple(input_names)
        self.tracked_names = tuple(objective.track)
        self.tracked = positions(self.tracked_names, observation_names, "observation")
        self.weights = np.array(list(objective.track.values()), dtype=float)
        self.input_penalty = per_input(objective.input_penalty, 0.0)
        self.change_penalty = per_input(objective.change_penalty, 0.0)
        self.max_change = per_input(objective.max_rate, np.inf) * interval
        self.rest = per_input(objective.rest, 0.0)
        bounds = per_input(objective.bounds, (-np.inf, np.inf))
        self.lowest = np.maximum(bounds[:, 0], levels.lowest)
        self.highest = np.minimum(bounds[:, 1], levels.highest)

        factors = np.concatenate([self.weights, self.input_penalty, self.change_penalty])
        if not (np.isfinite(factors).all() and factors.min() >= 0 and self.weights.sum() > 0):
            raise UserError("Track at least one observation, with no negative weight or penalty.")
        if not (self.max_change > 0).all():
            raise UserError("max_rate must be positive.")
        for name, low, high, known in zip(
            input_names, self.lowest, self.highest, levels.values, strict=True
        ):
            if not low <= high:
                raise UserError(
                    f"The bounds leave {name} no value. Give [lowest, highest], overlapping its "
                    f"levels from {known[0]:g} to {known[-1]:g}."
                )

    def allowed_levels(self) -> list[Array]:
        """Each input's levels within its bounds."""
        return [
            levels[(low <= levels) & (levels <= high)]
            for levels, low, high in zip(self.levels.values, self.lowest, self.highest, strict=True)
        ]

    def targets(self, reference: Reference) -> Array:
        """(horizon, r): the reference for the coming steps. A short one holds its last value."""
        positions(self.tracked_names, list(reference), "reference for")
        targets = np.empty((self.horizon, len(self.tracked)))
        for column, name in zip(targets.T, self.tracked_names, strict=True):
            values = np.ravel(reference[name])[: self.horizon]
            column[:] = values[-1] if len(values) else np.nan
            column[: len(values)] = values
        if not np.isfinite(targets).all():
            raise UserError("The reference must consist of finite numbers.")
        return targets

    def previous(self, recent: Trajectory) -> Array:
        """(m,): the input that was applied last."""
        if not len(recent.inputs):
            return self.rest
        return recent.inputs[-1, positions(self.input_names, recent.input_names, "input")]

    def cost(self, tracked: Array, targets: Array, inputs: Array, previous: Array) -> Array:
        """(...): the cost of `inputs` (..., steps, m) that lead to `tracked` (..., steps, r)."""
        return self.stage_costs(tracked, targets, inputs, previous).sum(axis=-1)

    def stage_costs(self, tracked: Array, targets: Array, inputs: Array, previous: Array) -> Array:
        """(..., steps): that cost, step by step."""
        return (
            (tracked - targets) ** 2 @ self.weights
            + (inputs - self.rest) ** 2 @ self.input_penalty
            + self.changes(inputs, previous) ** 2 @ self.change_penalty
        )

    def changes(self, inputs: Array, previous: Array) -> Array:
        """(..., steps, m): how far each of `inputs` lies from the one before it."""
        return np.diff(inputs, axis=-2, prepend=np.broadcast_to(previous, inputs[..., :1, :].shape))

    def feasible(self, inputs: Array, previous: Array) -> Array:
        """`inputs` (horizon, m), moved within the bounds and the rate limit."""
        inputs = inputs.clip(self.lowest, self.highest)
        if np.isfinite(self.max_change).any():
            last = previous.clip(self.lowest, self.highest)
            for row in inputs:
                last = row[:] = row.clip(last - self.max_change, last + self.max_change)
        return inputs


def combinations(values: Sequence[Array]) -> Array:
    """(choices, m): every way to pick one value per input."""
    return np.array(list(product(*values)))
