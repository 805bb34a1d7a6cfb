"""Gauss-Newton descent on the localized bilinear model, across the kinks at inner levels."""

from typing import NamedTuple

import numpy as np

from controllers import quadratic
from controllers.mpc import weighted_outputs
from controllers.objective import Plan, Problem
from koopman.model import Model
from koopman.trajectory import Array

_MAX_ITERATIONS = 40
_TOLERANCE = 1e-5  # stop once a step promises less than this share of the cost
_ON_KINK = 1e-9


class _Point(NamedTuple):
    inputs: Array  # (horizon m,), each scaled by the span of its levels
    cost: float
    residuals: Array
    matrices: Array  # (horizon, size, size)
    states: Array  # (horizon + 1, size)


class Descent:
    """Finds a local minimum of the cost from a given plan. Call `pose`, and then `run`."""

    def __init__(self, model: Model, problem: Problem) -> None:
        levels, horizon, m = model.levels, problem.horizon, len(problem.input_names)
        self._problem, self._matrices = problem, model.matrices
        self._flat = model.matrices.reshape(len(model.matrices), -1)
        self._outputs = weighted_outputs(model, problem)
        spread = model.lifting.scale_observations.spread[problem.tracked]
        self.negligible = 1e-13 * float(problem.weights @ spread**2)

        span = np.where(levels.highest > levels.lowest, levels.highest - levels.lowest, 1.0)
        self._span = np.tile(span, horizon)
        self._lowest = np.tile(problem.lowest / span, horizon)
        self._highest = np.tile(problem.highest / span, horizon)

        # All inputs' segments in one table. An input's segment is its first plus the kinks below.
        segments = [levels.segments(i) for i in range(m)]
        owner = np.repeat(np.arange(m), list(map(len, segments)))
        low, high, offset, slope = map(np.array, zip(*sum(segments, []), strict=True))
        self._cell_low, self._cell_high = low / span[owner], high / span[owner]
        self._offset, self._slope = offset, slope * span[owner, None]
        self._first = np.tile(np.searchsorted(owner, np.arange(m)), horizon)
        kinks = np.full((m, max(map(len, segments)) - 1), np.inf)
        for row, values, width in zip(kinks, levels.values, span, strict=True):
            row[: len(values[1:-1])] = values[1:-1] / width
        self._kinks = np.tile(kinks, (horizon, 1)).T

        each = np.eye(horizon * m)
        change = each - np.eye(horizon * m, k=-m)
        self._roots = np.sqrt([problem.input_penalty, problem.change_penalty])
        roots = np.tile(self._roots, horizon) * self._span
        self._penalties = np.vstack([roots[0, :, None] * each, roots[1, :, None] * change])
        self._penalised = bool(self._roots.any())
        self._max_change = np.tile(problem.max_change / span, horizon)
        self._limited = np.flatnonzero(np.isfinite(self._max_change))
        self._rows = np.vstack([each, change[self._limited]])

    def pose(self, state: Array, targets: Array, previous: Array) -> None:
        """Set the lifted `state`, the `targets` (horizon, r) and the `previous` input (m,)."""
        problem, m = self._problem, len(previous)
        self._state, self._targets = state, targets * np.sqrt(problem.weights)
        if self._penalised:
            wanted = np.zeros((2, problem.horizon, m))
            wanted[0], wanted[1, 0] = problem.rest, previous
            self._wanted = (wanted * self._roots[:, None]).ravel()
        if len(self._limited):
            before = np.zeros(len(self._span))
            before[:m] = previous.clip(problem.lowest, problem.highest) / self._span[:m]
            self._before = before[self._limited]

    def run(self, inputs: Array) -> Plan:
        """Improve feasible `inputs` (horizon, m). The cost is inf where the model diverges."""
        point = self._evaluate(inputs.ravel() / self._span)
        for _ in range(_MAX_ITERATIONS):
            if not self.negligible < point.cost < np.inf or not (better := self._improve(point)):
                break
            point = better
        inputs = (point.inputs * self._span).reshape(inputs.shape)
        return Plan(inputs.clip(self._problem.lowest, self._problem.highest), point.cost)

    def _improve(self, point: _Point) -> _Point | None:
        above = self._segments(point.inputs + _ON_KINK)
        below = self._segments(point.inputs - _ON_KINK)
        segments, jacobian = above, self._jacobian(point, above)
        if (on_kink := above != below).any():
            # Each input on a kink takes the side on which the cost falls faster.
            other = self._jacobian(point, below)
            downward = on_kink & (other @ point.residuals > -(jacobian @ point.residuals))
            segments = np.where(downward, below, above)
            jacobian = np.where(downward[:, None], other, jacobian)
        gradient, hessian = jacobian @ point.residuals, jacobian @ jacobian.T
        size = hessian.trace()
        if not 0 < size < np.inf:
            return None
        hessian.flat[:: len(hessian) + 1] += 1e-12 * size

        # A step that ignores the kinks usually works. If not, stay where the model is smooth.
        step, gain = self._step(point, hessian, gradient, self._lowest, self._highest)
        if gain > _TOLERANCE * point.cost:
            trial = self._evaluate(point.inputs + step)
            if trial.cost < point.cost - 0.25 * gain:
                return trial
        low = np.maximum(self._lowest, self._cell_low[segments])
        high = np.minimum(self._highest, self._cell_high[segments])
        if ((point.inputs + step < low) | (point.inputs + step > high)).any():
            step, gain = self._step(point, hessian, gradient, low, high)
        while gain > _TOLERANCE * point.cost:
            trial = self._evaluate(point.inputs + step)
            if trial.cost < point.cost - 0.1 * gain:
                return trial
            step, gain = step / 3, gain / 3
        return None

    def _step(
        self, point: _Point, hessian: Array, gradient: Array, low: Array, high: Array
    ) -> tuple[Array, float]:
        """The Gauss-Newton step within limits, and the fall in cost that it promises."""
        low, high = low - point.inputs, high - point.inputs
        if len(self._limited):
            used = self._rows[len(low) :] @ point.inputs - self._before
            reach = self._max_change[self._limited]
            low, high = np.append(low, -reach - used), np.append(high, reach - used)
        step = quadratic.minimise(hessian, gradient, self._rows, low, high)
        return step, float(-step @ (2 * gradient + hessian @ step))

    def _segments(self, inputs: Array) -> np.ndarray:
        return self._first + (inputs >= self._kinks).sum(axis=0)

    def _evaluate(self, inputs: Array) -> _Point:
        horizon, size = self._problem.horizon, len(self._state)
        segments = self._segments(inputs)
        weights = self._offset.take(segments, 0) + self._slope.take(segments, 0) * inputs[:, None]
        if len(weights) > horizon:
            weights = weights.reshape(horizon, -1, weights.shape[1]).sum(axis=1)
        matrices = (weights @ self._flat).reshape(horizon, size, size)
        states = [self._state]
        for matrix in matrices:
            states.append(matrix.dot(states[-1]))
        path = np.array(states)
        residuals = (path[1:].dot(self._outputs.T) - self._targets).ravel()
        if self._penalised:
            residuals = np.append(residuals, self._penalties @ inputs - self._wanted)
        cost = float(residuals.dot(residuals))
        return _Point(inputs, cost if cost < np.inf else np.inf, residuals, matrices, path)

    def _jacobian(self, point: _Point, segments: np.ndarray) -> Array:
        """(horizon m, residuals). Sensitivities follow the same recursion as the prediction."""
        horizon, size = point.matrices.shape[:2]
        m = len(segments) // horizon
        each = point.states[:-1].dot(self._matrices.reshape(-1, size).T).reshape(horizon, -1, size)
        direct = self._slope.take(segments, 0).reshape(horizon, m, -1) @ each
        sensitivities = np.zeros((horizon, horizon * m, size))
        sensitivities.reshape(horizon * horizon, m, size)[:: horizon + 1] = direct
        for k in range(1, horizon):
            sensitivities[k - 1, : k * m].dot(point.matrices[k].T, out=sensitivities[k, : k * m])
        jacobian = (sensitivities @ self._outputs.T).transpose(1, 0, 2).reshape(horizon * m, -1)
        return np.hstack([jacobian, self._penalties.T]) if self._penalised else jacobian
