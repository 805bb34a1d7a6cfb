"""What every controller offers, and what the two Koopman controllers share."""

from abc import ABC, abstractmethod
from math import isfinite
from typing import TYPE_CHECKING, Protocol

import numpy as np

from controllers.aims import Aims
from controllers.objective import Objective, Plan, Problem, Reference
from koopman.errors import UserError
from koopman.model import Model
from koopman.trajectory import Array, Trajectory

if TYPE_CHECKING:
    from controllers.drift import Drift

OFFSET_GAIN = 0.03


class Controller(Protocol):
    """Chooses inputs. It looks `horizon` intervals ahead."""

    horizon: int

    def step(self, recent: Trajectory, reference: Reference) -> Array:
        """(m,): the input for the interval that starts at the last sample of `recent`."""
        ...


class Diverged(UserError):
    """The model's predictions left the range of floating-point numbers."""

    def __init__(self) -> None:
        super().__init__(
            "The model diverges within the horizon. Lower its order, or train for longer."
        )


class KoopmanMPC(ABC):
    """Receding-horizon control on a Koopman model. Call `step` once per interval.

    The model's errors are measured and taken out of its predictions, which removes a steady offset.
    `offset_gain` is the share of each new error in that estimate; 0 turns it off. Assign to `model`
    to swap in an updated one. The penalties are then multiplied by `doubt`.
    """

    _model: Model
    doubt = 1.0

    def __init__(
        self,
        model: Model,
        objective: Objective,
        horizon: int = 5,
        *,
        offset_gain: float = OFFSET_GAIN,
    ) -> None:
        if not 0 <= offset_gain <= 1:
            raise UserError(f"offset_gain must be from 0 to 1, not {offset_gain}.")
        self.horizon = horizon
        self._objective, self._gain = objective, offset_gain
        self.model = model
        # Compiled code loads now, and not in the first step of a loop.
        state, problem = np.eye(model.lifting.size)[0], self._problem
        with np.errstate(all="ignore"):
            self._warm_up(state, np.tile(self._aims.tracked @ state, (horizon, 1)), problem.rest)
            scratch = self._new_drift()
            for _ in range(2):
                scratch.update(model, self._aims.tracked, state, problem.rest)

    @property
    def model(self) -> Model:
        return self._model

    @model.setter
    def model(self, model: Model) -> None:
        known = hasattr(self, "_model") and model.lifting is self._model.lifting
        self._model = model
        self._problem = Problem(
            self._objective,
            self.horizon,
            model.interval,
            model.input_names,
            model.output_names,
            model.levels,
        )
        self._problem.input_penalty *= self.doubt
        self._problem.change_penalty *= self.doubt
        self._aims = Aims(model, self._problem)
        if not known:  # an online update keeps the lifting, and what was learnt about errors
            self._drift = self._new_drift()
        self._prepare()

    def step(self, recent: Trajectory, reference: Reference | None = None) -> Array:
        """(m,): the input for the interval that starts at the last sample of `recent`.

        `reference` maps each tracked observation to a number, or to its values at the next samples.
        """
        model, problem = self._model, self._problem
        if (recent.input_names, recent.observation_names, recent.interval) != model.signature:
            recent = model.accept(recent.window(-model.lifting.delays - 2))
        with np.errstate(all="ignore"):
            state, previous = model.lifting.latest(recent), problem.previous(recent)
            if not isfinite(state @ state + previous @ previous):
                recent.window(-model.lifting.delays - 2).require_finite("The controller's data")
            targets = problem.targets(reference or {})
            if targets.size:
                targets -= self._drift.update(model, self._aims.tracked, state, previous)
            return self._carry_on(state, targets, previous)[0]

    def allowed(self, inputs: Array, recent: Trajectory) -> Array:
        """`inputs` (m,), moved within the bounds and within the rate limit after `recent`."""
        return self._problem.feasible(inputs[None], self._problem.previous(recent))[0]

    def _new_drift(self) -> "Drift":
        from controllers.drift import Drift  # compiled code is slow to import

        return Drift(self.horizon, len(self._problem.tracked), self._gain)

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
