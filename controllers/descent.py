"""Gauss-Newton descent on the localized bilinear model, across the kinks at inner levels."""

from typing import NamedTuple

import numpy as np

from controllers.aims import Aims
from controllers.kernels import Dynamics, anchor_weights, curvature, linearised, predict
from controllers.moves import Moves
from controllers.objective import Plan, Problem
from koopman.model import Model
from koopman.trajectory import Array

_MAX_ITERATIONS = 40
_TOLERANCE = 1e-5  # stop once a step promises less than this share of the cost


class _Point(NamedTuple):
    inputs: Array  # (horizon m,), each scaled by the span of its levels
    cost: float
    squares: float  # the part of the cost that is not linear
    pulls: Array  # (horizon rows,): half the cost's slope in each output
    weights: Array  # (horizon, anchors)
    states: Array  # (horizon + 1, size)
    products: Array  # (horizon, anchors, head)


class Descent:
    """Finds a local minimum of the cost from a given plan. Call `pose`, and then `run`."""

    def __init__(self, model: Model, problem: Problem, aims: Aims) -> None:
        levels, horizon, m = model.levels, problem.horizon, len(problem.input_names)
        moves = self._moves = Moves(problem)
        self._aims, self._dynamics, self._shape = aims, Dynamics.of(model), (horizon, m)
        self._outputs = np.ascontiguousarray(aims.rows.T)
        self._own_hessian = moves.penalties.T @ moves.penalties

        # All inputs' segments in one table. An input's segment is its first plus the kinks below.
        segments, span = [levels.segments(i) for i in range(m)], moves.spans
        owner = np.repeat(np.arange(m), list(map(len, segments)))
        low, high, offset, slope = map(np.array, zip(*sum(segments, []), strict=True))
        self._cell_low, self._cell_high = low / span[owner], high / span[owner]
        self._offset = offset
        # How the anchors' weights, and the inputs themselves, change along each segment.
        self._slope = np.hstack([slope, np.eye(m)[owner]]) * span[owner, None]
        self._first = np.tile(np.searchsorted(owner, np.arange(m)), horizon)
        kinks = np.full((m, max(map(len, segments)) - 1), np.inf)
        for row, values, width in zip(kinks, levels.values, span, strict=True):
            row[: len(values[1:-1])] = values[1:-1] / width
        self._kinks = np.tile(kinks, (horizon, 1))

    def pose(self, state: Array, targets: Array, previous: Array) -> None:
        """Set the lifted `state`, the tracked `targets` (horizon, r) and the `previous` input."""
        self._state = np.ascontiguousarray(state)  # another layout would be compiled anew
        self._targets, rest = self._aims.targets(targets)
        self._moves.pose(rest, previous)

    def run(self, inputs: Array) -> Plan:
        """Improve feasible `inputs` (horizon, m). The cost is inf where the model diverges."""
        point = self._evaluate(inputs.ravel() / self._moves.span)
        for _ in range(_MAX_ITERATIONS):
            if not self._aims.negligible < point.cost < np.inf or not (
                better := self._improve(point)
            ):
                break
            point = better
        return Plan(self._moves.inputs(point.inputs), point.cost)

    def _improve(self, point: _Point) -> _Point | None:
        moves, aims, at = self._moves, self._aims, point.inputs
        own = (
            (moves.penalties @ at - moves.wanted) @ moves.penalties
            if moves.penalised
            else np.zeros(len(at))
        )
        tables = self._first, self._kinks, self._slope
        path = point.weights, point.states, point.products
        segments, jacobian, gradient = linearised(
            *self._dynamics, *tables, aims.rows, at, *path, point.pulls, own
        )
        if not aims.plain:  # a limit that is kept adds no curvature, and nor does a linear cost
            curved = point.pulls.reshape(self._targets.shape) != 0
            curved[:, : aims.fixed], curved[:, aims.limited.stop :] = True, False
            jacobian = jacobian * curved.ravel()
        if aims.uneven:
            jacobian = jacobian * aims.emphasis.ravel()
        extra = 0.0 if aims.plain else 1e6 * np.abs(gradient).sum()
        hessian, size = curvature(jacobian, self._own_hessian, extra)
        if not 0 < size < np.inf:
            return None

        # A step that ignores the kinks usually works. If not, stay where the model is smooth.
        enough = _TOLERANCE * (point.squares + aims.size * aims.linear)
        step, gain = self._step(at, hessian, gradient, moves.lowest, moves.highest)
        if gain <= enough:
            return None
        trial = self._evaluate(at + step)
        if trial.cost < point.cost - 0.25 * gain:
            return trial
        low = np.maximum(moves.lowest, self._cell_low[segments])
        high = np.minimum(moves.highest, self._cell_high[segments])
        if ((at + step < low) | (at + step > high)).any():
            step, gain = self._step(at, hessian, gradient, low, high)
        while gain > enough:
            trial = self._evaluate(at + step)
            if trial.cost < point.cost - 0.1 * gain:
                return trial
            step, gain = step / 3, gain / 3
        return None

    def _step(
        self, at: Array, hessian: Array, gradient: Array, low: Array, high: Array
    ) -> tuple[Array, float]:
        """The Gauss-Newton step within limits, and the fall in cost that it promises."""
        step = self._moves.step(at, hessian, gradient, low, high)
        return step, float(-step @ (2 * gradient + hessian @ step))

    def _evaluate(self, at: Array) -> _Point:
        moves, aims = self._moves, self._aims
        weights = anchor_weights(
            self._first, self._kinks, self._slope, self._offset, at, self._shape[0]
        )
        inputs = (at * moves.span).reshape(self._shape)
        states, products = predict(*self._dynamics, self._state, inputs, weights)
        errors, linear = states[1:] @ self._outputs - self._targets, 0.0
        if not aims.plain:
            errors[:, aims.limited] = aims.excess(errors[:, aims.limited])
            linear = errors[:, aims.limited.stop :].sum()
            errors[:, aims.limited.stop :] = 0
        pulls = errors.reshape(-1)
        if aims.uneven:
            squares = float(np.sum((aims.emphasis * errors) ** 2))
            errors *= aims.emphasis**2
        else:
            squares = float(pulls @ pulls)
        if aims.linear:
            errors[:, -1] = 0.5
        if moves.penalised:
            effort = moves.penalties @ at - moves.wanted
            squares += effort @ effort
        cost = squares + linear
        cost = cost if abs(cost) < np.inf else np.inf
        return _Point(at, cost, squares, pulls, weights, states, products)
