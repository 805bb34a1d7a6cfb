"""MPC with a continuous input, on the localized bilinear model."""

from math import prod

import numpy as np

from controllers.descent import Descent
from controllers.mpc import Diverged, KoopmanMPC
from controllers.objective import Plan, combinations
from controllers.switched import MAX_CHOICES
from controllers.tree import Tree
from koopman.trajectory import Array

_MAX_SEEDING_SEQUENCES = 600_000


class BilinearMPC(KoopmanMPC):
    """Applies the first input of the best plan within the bounds.

    Kinks at the inner levels trap a local solver. So it starts from its last plan, shifted by one
    step, and also from the switched optimum, where that is cheap to find.
    """

    _last: Array | None = None

    def _prepare(self) -> None:
        problem = self._problem
        self._descent = Descent(self.model, problem)
        corners = [
            np.unique([low, *levels, high])
            for low, levels, high in zip(
                problem.lowest, problem.allowed_levels(), problem.highest, strict=True
            )
        ]
        count = prod(map(len, corners))
        cheap = count <= MAX_CHOICES and count**problem.horizon <= _MAX_SEEDING_SEQUENCES
        self._tree = Tree(self.model, problem, combinations(corners)) if cheap else None

    def solve(self, state: Array, targets: Array, previous: Array) -> Plan:
        problem, descent = self._problem, self._descent
        descent.pose(state, targets, previous)
        if self._last is None:
            shifted = np.tile(previous, (self.horizon, 1))
        else:
            shifted = np.concatenate([self._last[1:], self._last[-1:]])
        best = descent.run(problem.feasible(shifted, previous))
        if best.cost > descent.negligible:
            if self._tree:
                start = self._tree.solve(state, targets, previous).inputs
            else:
                start = np.tile(problem.rest, (self.horizon, 1))
            other = descent.run(problem.feasible(start, previous))
            best = other if other.cost < best.cost else best
        if best.cost == np.inf:
            raise Diverged
        self._last = best.inputs
        return best
