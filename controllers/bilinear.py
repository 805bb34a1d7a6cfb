"""MPC with a continuous input, on the localized bilinear model."""

from functools import cached_property
from math import prod

import numpy as np

from controllers.mpc import Diverged, KoopmanMPC
from controllers.objective import Plan, combinations
from controllers.switched import MAX_CHOICES
from controllers.tree import LEAVES_UNCUT, Tree
from koopman.trajectory import Array

_MAX_SEEDING_SEQUENCES = 600_000


class BilinearMPC(KoopmanMPC):
    """Applies the first input of the best plan within the bounds.

    It starts from its last plan, shifted by one step. Kinks at the inner levels trap a local
    solver, so it also starts from the switched optimum: always if that is cheap to find, and
    otherwise when it has no plan to carry on from. A linear model has one minimum, found at once.
    """

    _last: Array | None = None

    def _prepare(self) -> None:
        # Compiled code is slow to import, and most of a study's jobs need none.
        from controllers.condensed import Condensed
        from controllers.descent import Descent

        problem, model = self._problem, self.model
        self._convex = model.form == "appended"
        exact = self._convex and not problem.limited
        self._solver = (Condensed if exact else Descent)(model, problem, self._aims)
        self._shortcut = self._solver.shortcut() if isinstance(self._solver, Condensed) else None
        self._corners = [
            np.unique([low, *levels, high])
            for low, levels, high in zip(
                problem.lowest, problem.allowed_levels(), problem.highest, strict=True
            )
        ]
        choices = prod(map(len, self._corners))
        self._sequences = choices**problem.horizon if choices <= MAX_CHOICES else np.inf
        self.__dict__.pop("_tree", None)

    @cached_property
    def _tree(self) -> Tree:
        return Tree(self.model, self._problem, self._aims, combinations(self._corners))

    def solve(self, state: Array, targets: Array, previous: Array) -> Plan:
        return self._solve(state, targets, previous, seeded=True)

    def _carry_on(self, state: Array, targets: Array, previous: Array) -> Array:
        if self._shortcut and (inputs := self._shortcut(state, targets, previous)) is not None:
            self._last = inputs
            return inputs
        seeded = self._last is None or self._sequences <= LEAVES_UNCUT
        return self._solve(state, targets, previous, seeded).inputs

    def _warm_up(self, state: Array, targets: Array, previous: Array) -> None:
        self._solver.pose(state, targets + 1, previous)
        self._solver.run(self._problem.feasible(np.tile(previous, (self.horizon, 1)), previous))

    def _solve(self, state: Array, targets: Array, previous: Array, seeded: bool) -> Plan:
        problem, solver = self._problem, self._solver
        solver.pose(state, targets, previous)
        if self._last is None:
            shifted = np.tile(previous, (self.horizon, 1))
        else:
            shifted = np.concatenate([self._last[1:], self._last[-1:]])
        best = solver.run(problem.feasible(shifted, previous))
        if (
            not self._convex
            and (seeded or best.cost == np.inf)
            and best.cost > self._aims.negligible
        ):
            if self._sequences <= _MAX_SEEDING_SEQUENCES:
                start = self._tree.solve(state, targets, previous).inputs
            else:
                start = np.tile(problem.rest, (self.horizon, 1))
            other = solver.run(problem.feasible(start, previous))
            best = other if other.cost < best.cost else best
        if best.cost == np.inf:
            raise Diverged
        self._last = best.inputs
        return best
