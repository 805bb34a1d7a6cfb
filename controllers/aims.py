"""An objective's aims, as rows that read a model's lifted state."""

import numpy as np

from controllers.objective import LIMIT_WEIGHT, Problem
from koopman.model import Model
from koopman.trajectory import Array

_FLOOR = 100  # spreads below its mean, where a minimised quantity stops counting


class Aims:
    """A step's cost is |excess(rows state - targets)|^2, plus the last row itself if `linear`.

    The rows are those of the tracked observations, of the steady ones, of the limited ones, and
    of the minimised sum. Each is scaled by the root of its weight. If `uneven`, each step's errors
    are scaled by its row of `emphasis` (horizon, rows) too.
    """

    def __init__(self, model: Model, problem: Problem) -> None:
        outputs, spread = model.outputs, model.spreads
        self._problem, self._roots = problem, np.sqrt(problem.weights)
        self.tracked = outputs[problem.tracked]
        steady = (
            outputs[problem.steady]
            * (np.sqrt(problem.steady_weights) / spread[problem.steady])[:, None]
        )
        if len(steady):  # many observations may depend on the same few entries
            _, sizes, directions = np.linalg.svd(steady[:, 1:], full_matrices=False)
            steady = np.pad(
                (sizes[:, None] * directions)[sizes > 1e-9 * sizes[0]], ((0, 0), (1, 0))
            )
            steady = steady - _free_mean(steady, model.matrix(problem.rest), problem.horizon)
        # What the other aims cost at an error of one spread.
        self.size = float(
            problem.weights @ spread[problem.tracked] ** 2
            + problem.steady_weights.sum()
            + np.abs(problem.slopes) @ spread[problem.minimised]
        )
        self.negligible = 1e-13 * self.size  # a cost that is not worth lowering
        stiffness = np.sqrt(LIMIT_WEIGHT * (self.size or 1)) / spread[problem.limited]
        self.linear = bool(problem.minimised)
        summed = (problem.slopes @ outputs[problem.minimised])[None][: self.linear]
        summed[:, 0] = _FLOOR * np.abs(problem.slopes) @ spread[problem.minimised]

        parts = [
            self._roots[:, None] * self.tracked,
            steady,
            stiffness[:, None] * outputs[problem.limited],
            summed,
        ]
        self.rows = np.vstack(parts)
        self.fixed = len(parts[0]) + len(steady)  # the rows that have targets
        self.limited = slice(self.fixed, self.fixed + len(problem.limited))
        self._low, self._high = stiffness * problem.limits.T
        self.plain = self.fixed == len(self.rows)
        self.emphasis = np.ones((problem.horizon, len(self.rows)))
        self.emphasis[:, len(self._roots) : self.fixed] = np.sqrt(problem.step_weights)[:, None]
        self.uneven = bool((self.emphasis != 1).any())
        if len(steady) and len(self._roots):
            self._find_steady_states(model)

    def targets(self, tracked: Array) -> tuple[Array, Array]:
        """The targets (horizon, rows) for the `tracked` ones (horizon, r), and the resting input.

        The steady rows vanish on the model's fixed point at rest. If something is tracked too, they
        aim at that of the constant input which comes nearest to the reference.
        """
        problem, r = self._problem, len(self._roots)
        if r == len(self.rows):
            return tracked * self._roots, problem.rest
        targets, rest = np.zeros((len(tracked), len(self.rows))), problem.rest
        targets[:, :r] = tracked * self._roots
        if 0 < r < self.fixed:
            wanted = self._inverse @ (targets[-1, :r] - self._at_rest)
            rest = (rest + wanted).clip(problem.lowest, problem.highest)
            targets[:, r : self.fixed] = self._gains[r:] @ (rest - problem.rest)
        return targets, rest

    def excess(self, values: Array) -> Array:
        """(..., limited): how far the limited rows' `values` lie past their limits."""
        return values - values.clip(self._low, self._high)

    def _find_steady_states(self, model: Model) -> None:
        problem, rows, r = self._problem, self.rows[: self.fixed], len(self._roots)
        self._at_rest = rows[:r] @ model.fixed_point(problem.rest)
        ends = [
            np.where(np.eye(len(problem.rest)), end, problem.rest)
            for end in (problem.lowest, problem.highest)
        ]
        low, high = (np.array([rows @ model.fixed_point(u) for u in end]).T for end in ends)
        self._gains = (high - low) / np.maximum(problem.highest - problem.lowest, 1e-300)
        self._inverse = np.linalg.pinv(self._gains[:r])


def _free_mean(rows: Array, matrix: Array, steps: int) -> Array:
    """What `rows` would read on average over so many `steps`, if the state were left to `matrix`.

    That is the fixed point's value, but for modes that hardly move in that time. The data fix those
    least, and an error in one would shift the fixed point itself far away.
    """
    total = np.zeros_like(rows)
    with np.errstate(all="ignore"):
        for _ in range(steps):
            total += (rows := rows @ matrix)
    return total / steps
