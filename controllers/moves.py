"""The inputs over a horizon as one vector: their limits, and what they cost by themselves."""

import numpy as np

from controllers.objective import Problem
from controllers.quadratic import minimise
from koopman.trajectory import Array


class Moves:
    """Each input is scaled by the `span` of its levels. Call `pose` before each solve."""

    def __init__(self, problem: Problem) -> None:
        levels, horizon, m = problem.levels, problem.horizon, len(problem.input_names)
        self._problem = problem
        self.spans = np.where(levels.highest > levels.lowest, levels.highest - levels.lowest, 1.0)
        self.span = np.tile(self.spans, horizon)
        self.lowest = np.tile(problem.lowest / self.spans, horizon)
        self.highest = np.tile(problem.highest / self.spans, horizon)

        # The penalties are |penalties x - wanted|^2.
        each = np.eye(horizon * m)
        change = each - np.eye(horizon * m, k=-m)
        self._roots = np.sqrt([problem.input_penalty, problem.change_penalty])
        roots = np.tile(self._roots, horizon) * self.span
        self.penalties = np.vstack([roots[0, :, None] * each, roots[1, :, None] * change])
        self.penalised = bool(self._roots.any())
        self._wanted = np.zeros((2, horizon, m))
        self.wanted = self._wanted.reshape(-1)

        max_change = np.tile(problem.max_change / self.spans, horizon)
        self._limited = np.flatnonzero(np.isfinite(max_change))
        self._reach = max_change[self._limited]
        self._rows = np.vstack([each, change[self._limited]])

    def pose(self, rest: Array, previous: Array) -> None:
        """Set the input (m,) that costs nothing, and the one that was applied last."""
        if self.penalised:
            self._wanted[0], self._wanted[1, 0] = rest * self._roots[0], previous * self._roots[1]
        if len(self._limited):
            problem, before = self._problem, np.zeros(len(self.span))
            before[: len(previous)] = previous.clip(problem.lowest, problem.highest) / self.spans
            self._before = before[self._limited]

    def pulls(self, rest: Array) -> tuple[Array, Array]:
        """`wanted @ penalties`: the part (n,) from `rest`, and that (n, m) per previous input."""
        inputs, changes = np.vsplit(self.penalties, 2)
        wanted = np.tile(rest * self._roots[0], self._problem.horizon)
        return wanted @ inputs, changes[: len(rest)].T * self._roots[1]

    def step(self, at: Array, hessian: Array, gradient: Array, low: Array, high: Array) -> Array:
        """The best step from `at` on a quadratic, between `low` and `high` and within the rates."""
        low, high = low - at, high - at
        if len(self._limited):
            used = self._rows[len(low) :] @ at - self._before
            low, high = np.append(low, -self._reach - used), np.append(high, self._reach - used)
        return minimise(hessian, gradient, self._rows, low, high)

    def inputs(self, at: Array) -> Array:
        """(horizon, m), in their own units."""
        problem = self._problem
        inputs = (at * self.span).reshape(problem.horizon, -1)
        return np.minimum(np.maximum(inputs, problem.lowest), problem.highest)
