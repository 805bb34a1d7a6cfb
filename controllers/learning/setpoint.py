"""The constant input about which a minimising loop calms the flow."""

from collections import deque
from typing import Any

import numpy as np

from controllers.problem import Problem
from controllers.tuning import constants
from koopman.trajectory import Array


class Setpoint:
    """It starts at the `problem`'s rest, and follows the inputs' mean over a `period`.

    The slope of the minimised sum holds that mean a little downhill of the setpoint. Following it
    is integral action, which ends only where the model of the flow, as it then is, sees no slope.
    """

    def __init__(self, problem: Problem, period: int) -> None:
        self.value, self._problem = problem.rest, problem
        self._recent: deque[Array] = deque(maxlen=period)

    def add(self, inputs: Array) -> None:
        self._recent.append(inputs)

    def update(self) -> None:
        """Move on. It leaves the inputs room to swing between itself and the bounds."""
        problem, recent = self._problem, np.array(self._recent)
        if len(recent) != self._recent.maxlen:
            return
        moved = self.value + constants.SEEKING * (recent.mean(axis=0) - self.value)
        room = constants.HEADROOM * recent.std(axis=0)
        low = np.minimum(problem.lowest + room, problem.rest)
        high = np.maximum(problem.highest - room, problem.rest)
        self.value = np.where(problem.free, problem.bounded(moved.clip(low, high)), problem.rest)

    def state(self) -> dict[str, Any]:
        return {"value": self.value, "recent": list(self._recent)}

    def restore(self, state: dict[str, Any]) -> None:
        self.value = state["value"]
        self._recent.extend(state["recent"])
