"""What a controller minimises, and the limits that it keeps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from koopman.errors import UserError
from koopman.levels import Levels
from koopman.trajectory import Array, Trajectory, positions

MAX_HORIZON = 200
LIMIT_WEIGHT = 100  # of an error past a limit, over that of the other aims

Reference = Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Objective:
    """The sum, over the predicted steps, of

        track * (observation - reference)^2
        + the mean of ((observation - its steady value) / its spread)^2 over those in `steady`
        + minimise * observation
        + a stiff penalty on the distance of an observation past its `limits`
        + input_penalty * (input - rest)^2 + change_penalty * (change of input)^2.

    `track` and `minimise` give each observation's weight. `steady` is "all", some names, or their
    weights, and a steady value is the mean that the model foresees at rest. Those weights grow by
    the factor `late_weight` over the horizon, about a mean of 1. Each of `limits` is (lowest,
    highest), and either may be None. `max_rate` limits the change of input per unit time, and
    `bounds` is (lowest, highest), within the outer levels. A setting of the inputs is one value for
    all, or a mapping from their names to values.
    """

    track: Mapping[str, float] = field(default_factory=dict)
    input_penalty: float | Mapping[str, float] = 0.0
    change_penalty: float | Mapping[str, float] = 0.0
    max_rate: float | Mapping[str, float] | None = None
    bounds: tuple[float, float] | Mapping[str, tuple[float, float]] | None = None
    rest: float | Mapping[str, float] = 0.0
    steady: str | Sequence[str] | Mapping[str, float] = ()
    minimise: Mapping[str, float] = field(default_factory=dict)
    limits: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    late_weight: float = 1.0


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
        self._pose_aims(objective, observation_names)
        self.input_penalty = per_input(objective.input_penalty, 0.0)
        self.change_penalty = per_input(objective.change_penalty, 0.0)
        self.max_change = per_input(objective.max_rate, np.inf) * interval
        self.rest = per_input(objective.rest, 0.0)
        bounds = per_input(objective.bounds, (-np.inf, np.inf))
        self.lowest = np.maximum(bounds[:, 0], levels.lowest)
        self.highest = np.minimum(bounds[:, 1], levels.highest)

        weights = np.append(self.weights, self.steady_weights)
        factors = np.concatenate([weights, self.input_penalty, self.change_penalty])
        aimed = weights.sum() > 0 or self.slopes.any() or self.limited
        if not (np.isfinite([*factors, *self.slopes]).all() and factors.min() >= 0 and aimed):
            raise UserError(
                "Track at least one observation, or give another aim, with no negative weight or "
                "penalty."
            )
        self.rate_limited = bool(np.isfinite(self.max_change).any())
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

    def _pose_aims(self, objective: Objective, names: Sequence[str]) -> None:
        steady = objective.steady
        if isinstance(steady, str):
            steady = names if steady == "all" else [steady]
        if not isinstance(steady, Mapping):
            steady = dict.fromkeys(steady, 1.0)
        self.steady = positions(list(steady), names, "observation")
        self.steady_weights = np.array(list(steady.values()), dtype=float) / max(len(steady), 1)
        if not 0 < objective.late_weight < np.inf:
            raise UserError(f"late_weight must be positive, not {objective.late_weight}.")
        growth = objective.late_weight ** (np.arange(self.horizon) / self.horizon)
        self.step_weights = growth / growth.mean()
        self.minimised = positions(list(objective.minimise), names, "observation")
        self.slopes = np.array(list(objective.minimise.values()), dtype=float)
        self.limited = positions(list(objective.limits), names, "observation")
        given = np.array(list(objective.limits.values()), dtype=float).reshape(-1, 2)
        self.limits = np.where(np.isnan(given), [-np.inf, np.inf], given)
        for name, (low, high) in zip(objective.limits, self.limits, strict=True):
            if not low < high:
                raise UserError(f"Give the limits of {name} as [lowest, highest].")

    def allowed_levels(self) -> list[Array]:
        """Each input's levels within its bounds."""
        return [
            levels[(low <= levels) & (levels <= high)]
            for levels, low, high in zip(self.levels.values, self.lowest, self.highest, strict=True)
        ]

    def targets(self, reference: Reference) -> Array:
        """(horizon, r): the reference for the coming steps. A short one holds its last value."""
        if not self.tracked_names:
            return np.empty((self.horizon, 0))
        if not all(name in reference for name in self.tracked_names):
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
        if recent.input_names == self.input_names:
            return recent.inputs[-1]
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
        inputs = np.minimum(np.maximum(inputs, self.lowest), self.highest)
        if self.rate_limited:
            last = previous.clip(self.lowest, self.highest)
            for row in inputs:
                last = row[:] = row.clip(last - self.max_change, last + self.max_change)
        return inputs


def combinations(values: Sequence[Array]) -> Array:
    """(choices, m): every way to pick one value per input."""
    return np.array(list(product(*values)))
