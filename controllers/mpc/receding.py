"""Receding-horizon control on a Koopman model: what the bilinear and the switched MPC share."""

from abc import ABC, abstractmethod
from copy import copy
from math import isfinite
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from controllers.mpc.model_cost import ModelCost
from controllers.mpc.moves import Plan
from controllers.objective import Objective, Reference
from controllers.problem import Problem
from koopman.errors import UserError
from koopman.model import Model
from koopman.trajectory import Array, Trajectory

if TYPE_CHECKING:
    from controllers.mpc.offset import OffsetEstimator

OFFSET_GAIN = 0.03


class Diverged(UserError):
    """The model's predictions left the range of floating-point numbers."""

    def __init__(self) -> None:
        super().__init__(
            "The model diverges within the horizon. Lower its order, or train for longer."
        )


class KoopmanMPC(ABC):
    """Offset-free MPC on a given model. Call `step` once per interval.

    The model's errors are measured and taken out of its predictions, which removes a steady offset.
    `offset_gain` is the share of each new error in that estimate; 0 turns it off. A continuous
    input changes no more than `moves` times over the horizon. `failures` counts the steps whose
    optimum was not found, and which fell back on the best plan so far. Assign to `model` to swap
    in another.
    """

    _model: Model
    doubt = 1.0  # the released name of the `penalty_factor` that an assignment to `model` takes

    def __init__(
        self,
        model: Model,
        objective: Objective,
        horizon: int = 5,
        *,
        offset_gain: float = OFFSET_GAIN,
        moves: int | None = None,
    ) -> None:
        if not 0 <= offset_gain <= 1:
            raise UserError(f"offset_gain must be from 0 to 1, not {offset_gain}.")
        if moves is not None and moves < 1:
            raise UserError(f"moves must be at least 1, not {moves}.")
        self.horizon, self.failures = horizon, 0
        self.objective, self._gain, self._moves = objective, offset_gain, moves
        self._last: Array | None = None  # the last plan
        self.model = model
        self._load_compiled_code()

    @property
    def model(self) -> Model:
        return self._model

    @model.setter
    def model(self, model: Model) -> None:
        self.adopt(model, self.doubt)

    def adopt(self, model: Model, penalty_factor: float = 1, foresight: float = np.inf) -> None:
        """Plan on `model` from now on, with the penalties on the input multiplied by a factor.

        Steadiness counts little more than `foresight` intervals ahead.
        """
        known = hasattr(self, "_model") and model.lifting is self._model.lifting
        self._model, self.caution = model, (penalty_factor, foresight)
        names = model.input_names, model.output_names
        self.problem = Problem(self.objective, self.horizon, model.interval, *names, model.levels)
        self.problem.temper(penalty_factor, foresight)
        self.cost = ModelCost(model, self.problem)
        if not known:  # an online update keeps the lifting, and what was learnt about errors
            self._offsets = self._new_estimator()
        self._prepare()

    def on(self, model: Model, rest: Array, penalty_factor: float) -> Self:
        """Another like this one, ready to plan on `model` about another `rest` (m,)."""
        other = copy(self)
        other.objective = self.objective.about(model.input_names, rest)
        other.adopt(model, penalty_factor, self.caution[1])
        other.reset()
        return other

    def step(self, recent: Trajectory, reference: Reference | None = None) -> Array:
        """(m,): the input for the interval that starts at the last sample of `recent`.

        `reference` maps each tracked observation to a number, or to its values at the next samples.
        """
        model = self._model
        if (recent.input_names, recent.observation_names, recent.interval) != model.signature:
            recent = model.accept(recent.window(-model.lifting.delays - 2))
        with np.errstate(all="ignore"):
            state, applied = model.lifting.latest(recent), self._applied(recent)
            if not isfinite(state @ state + applied @ applied):
                recent.window(-model.lifting.delays - 2).require_finite("The controller's data")
        return self.plan(state, reference, applied, applied)

    def plan(
        self, state: Array, reference: Reference | None, applied: Array, previous: Array
    ) -> Array:
        """(m,): the next input, now that the input `applied` has led to the lifted `state`.

        `previous` is that input too, but with each disturbance at its present value.
        """
        targets = self.problem.targets(reference or {})
        with np.errstate(all="ignore"):
            if targets.size:
                targets -= self._offsets.update(self._model, self.cost.tracked, state, applied)
            return self._carry_on(state, targets, previous)[0]

    def allowed(self, inputs: Array, recent: Trajectory) -> Array:
        """`inputs` (m,), moved within the bounds and within the rate limit after `recent`."""
        recent = recent.select(self._model.input_names, recent.observation_names)
        return self.problem.feasible(inputs[None], self._applied(recent))[0]

    def reset(self) -> None:
        """Forget the last plan and the recent errors."""
        self._last, self._offsets = None, self._new_estimator()

    def state(self) -> dict[str, Any]:
        """All that changes from step to step, but for the model."""
        own = {"plan": self._last, "failures": self.failures, "caution": self.caution}
        return own | {"offsets": self._offsets.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self.adopt(self._model, *state["caution"])
        self._last, self.failures = state["plan"], state["failures"]
        self._offsets.restore(state["offsets"])

    def _applied(self, recent: Trajectory) -> Array:
        return recent.inputs[-1] if len(recent.inputs) else self.problem.rest

    def _new_estimator(self) -> "OffsetEstimator":
        from controllers.mpc.offset import OffsetEstimator  # compiled code is slow to import

        return OffsetEstimator(self.horizon, len(self.problem.tracked), self._gain)

    def _load_compiled_code(self) -> None:
        """Now, and not in the first step of a loop."""
        from controllers.mpc.compiling import CACHE

        state, rest = np.eye(self._model.lifting.size)[0], self.problem.rest
        with np.errstate(all="ignore"):
            self._warm_up(state, np.tile(self.cost.tracked @ state, (self.horizon, 1)), rest)
            scratch = self._new_estimator()
            for _ in range(2):
                scratch.update(self._model, self.cost.tracked, state, rest)
        CACHE.keep()

    def _carry_on(self, state: Array, targets: Array, previous: Array) -> Array:
        """The inputs that `solve` plans, one interval after the last time."""
        return self.solve(state, targets, previous).inputs

    def _warm_up(self, state: Array, targets: Array, previous: Array) -> None:  # noqa: B027
        """Run whatever `solve` has compiled, and leave no trace."""

    @abstractmethod
    def solve(self, state: Array, targets: Array, previous: Array) -> Plan:
        """The best plan from a lifted `state`, for `targets` (horizon, r), after `previous`."""

    @abstractmethod
    def _prepare(self) -> None:
        """Work out whatever depends on the model alone."""
