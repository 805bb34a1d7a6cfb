"""The exact optimum for a model that is linear in its inputs: one quadratic programme."""

from collections.abc import Callable

import numpy as np

from controllers.aims import Aims
from controllers.moves import Moves
from controllers.objective import Plan, Problem
from koopman.model import Model
from koopman.trajectory import Array


class Condensed:
    """All outputs over the horizon are `free` state + `forced` inputs. Call `pose`, then `run`."""

    def __init__(self, model: Model, problem: Problem, aims: Aims) -> None:
        moves = self._moves = Moves(problem)
        self._problem = problem
        self._aims, horizon, m = aims, problem.horizon, len(problem.input_names)
        # About the lowest inputs. The rest of an input enters through the state's constant.
        lowest = problem.levels.lowest
        matrix, *moved = model.matrix(np.vstack([lowest, lowest + np.diag(moves.spans)]))
        push = np.column_stack([other[:, 0] - matrix[:, 0] for other in moved])
        matrix[:, 0] -= push @ (lowest / moves.spans)

        rows, free, forced = aims.rows, [], np.zeros((horizon, len(aims.rows), horizon, m))
        with np.errstate(all="ignore"):
            for lag in range(horizon):
                forced[np.arange(lag, horizon), :, np.arange(horizon - lag)] = rows @ push
                free.append(aims.emphasis[lag, :, None] * (rows := rows @ matrix))
            forced *= aims.emphasis[..., None, None]
            squared = forced[:, : aims.fixed].reshape(-1, horizon * m)
            self._slope = forced[:, aims.fixed :].sum(axis=(0, 1)).ravel() / 2
            self._hessian = squared.T @ squared + moves.penalties.T @ moves.penalties
            self._hessian.flat[:: horizon * m + 1] += 1e-12 * self._hessian.trace() + 1e-300
        self._free, self._forced = np.vstack(free), forced.reshape(-1, horizon * m)
        forced = forced * (np.arange(len(rows)) < aims.fixed)[:, None, None]
        self._pull = np.ascontiguousarray(forced.reshape(-1, horizon * m).T)

    def shortcut(self) -> Callable[[Array, Array, Array], Array | None] | None:
        """Takes what `pose` does, and gives the optimum's inputs unless they would meet a bound.

        That optimum is one matrix times those arguments, if there is no rate limit and the resting
        input does not move with the reference.
        """
        moves, problem, r = self._moves, self._problem, len(self._problem.tracked)
        if problem.rate_limited or 0 < r < self._aims.fixed or not np.isfinite(self._hessian).all():
            return None
        at_rest, per_previous = moves.pulls(problem.rest)
        per_target = self._pull.reshape(len(self._pull), problem.horizon, -1)[..., :r]
        per_target = (per_target * np.sqrt(problem.weights)).reshape(len(self._pull), -1)
        with np.errstate(all="ignore"):
            pulls = np.hstack([-self._pull @ self._free, per_target, per_previous])
            pulls[:, 0] += at_rest - self._slope  # a state's first entry is 1
            law = moves.span[:, None] * np.linalg.solve(self._hessian, pulls)
        low, high = (np.tile(bound, problem.horizon) for bound in (problem.lowest, problem.highest))

        def optimum(*posed: Array) -> Array | None:
            inputs = law @ np.concatenate(posed, axis=None)
            within = ((low <= inputs) & (inputs <= high)).all()
            return inputs.reshape(problem.horizon, -1) if within else None

        return optimum

    def pose(self, state: Array, targets: Array, previous: Array) -> None:
        """Set the lifted `state`, the tracked `targets` (horizon, r) and the `previous` input."""
        wanted, rest = self._aims.targets(targets)
        self._moves.pose(rest, previous)
        # With every scaled input at zero.
        self._errors = self._free @ state - (self._aims.emphasis * wanted).ravel()

    def run(self, inputs: Array) -> Plan:
        """The optimum, from feasible `inputs` (horizon, m). A model that diverges costs inf."""
        moves, aims = self._moves, self._aims
        at = inputs.ravel() / moves.span
        gradient = (
            self._pull @ self._errors
            + self._hessian @ at
            + self._slope
            - moves.wanted @ moves.penalties
        )
        at += moves.step(at, self._hessian, gradient, moves.lowest, moves.highest)
        errors, effort = self._errors + self._forced @ at, moves.penalties @ at - moves.wanted
        cost = errors @ errors + effort @ effort
        if aims.linear:
            summed = errors[len(aims.rows) - 1 :: len(aims.rows)]
            cost += summed.sum() - summed @ summed
        return Plan(moves.inputs(at), float(cost) if abs(cost) < np.inf else np.inf)
