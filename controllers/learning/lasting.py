"""What a calming loop has learnt that will serve again from the uncontrolled flow."""

from dataclasses import replace
from typing import Any

import numpy as np

from controllers.problem import Problem
from controllers.tuning import constants
from koopman.model import Model
from koopman.trajectory import Array


class Lasting:
    """The mean of the models that were learnt while the flow swung, and the inputs that it took.

    Any single model fits its own stretch too closely to serve for all. The calmest count most in
    `model`, and the widest swings count most for the size of the inputs.
    """

    def __init__(self, model: Model) -> None:
        self.model, self._weight = model, 0.0
        self._moments = np.zeros((3, len(model.input_names)))  # weighted sums of 1, u and u^2

    def add(self, model: Model, inputs: Array, amplitude: float) -> None:
        """`model` was fitted after `inputs` (n, m) had left the flow at that `amplitude`."""
        self._moments += amplitude**2 * np.array([(inputs**k).sum(axis=0) for k in range(3)])
        if amplitude >= constants.LASTING:
            self._weight += (weight := amplitude**-constants.LASTING_STEEPNESS)
            step = weight / self._weight * (model.rows - self.model.rows)
            self.model = replace(self.model, rows=self.model.rows + step)

    def bounds(self, problem: Problem) -> dict[str, tuple[float, float]]:
        """Those of `problem`, narrowed to what the loop used. All of them if it has not run."""
        (count, total, squares), ends = self._moments, [problem.lowest, problem.highest]
        if count.all():
            rest = problem.bounded(problem.rest)
            used = np.sqrt(((squares - 2 * rest * total) / count + rest**2).clip(0))
            reach = constants.FROZEN_REACH * used
            ends = [end.clip(rest - reach, rest + reach) for end in ends]
        pairs = zip(*(end.tolist() for end in ends), strict=True)
        return dict(zip(problem.input_names, pairs, strict=True))

    def state(self) -> dict[str, Any]:
        """But for the model."""
        return {"weight": self._weight, "moments": self._moments}

    def restore(self, model: Model, state: dict[str, Any]) -> None:
        state = self.state() | state
        self.model, self._weight, self._moments = model, state["weight"], state["moments"].copy()
