"""Sensors count in the cost as far as the model can predict them."""

from collections import deque
from typing import Any

import numpy as np

from controllers.problem import Problem
from controllers.tuning import constants
from koopman.lifting import Lifting
from koopman.trajectory import Array


class Predictability:
    """Each observation's squared error over its variance in a `period`: the loop's geometric mean.

    A model credits the input with some of what it cannot foresee, such as a far wake or what comes
    from upstream. A controller that chases that spends its input on nothing.
    """

    def __init__(self, lifting: Lifting, period: int) -> None:
        self._lifting = lifting
        self._recent: deque[Array] = deque(maxlen=period)
        self._logarithms, self._count = np.zeros(len(lifting.observation_names)), 0

    def add(self, predicted: Array, states: Array) -> None:
        """Lifted `states` (n, size), and what was `predicted` for them before they were learnt."""
        lifting = self._lifting
        self._recent.extend(seen := lifting.observations(states))
        floor = (constants.CALM * lifting.scale_observations.spread) ** 2  # a dead one is not good
        squares = np.square(lifting.observations(predicted) - seen).mean(axis=0) + floor
        errors = squares / (np.var(self._recent, axis=0) + floor) + constants.TRUSTED
        if np.isfinite(errors).all():
            self._count += 1
            self._logarithms += (np.log(errors) - self._logarithms) / self._count

    def weights(self, problem: Problem) -> dict[str, float]:
        """The steady ones of `problem`, shared out anew. An estimate is as good as its sensors."""
        own, outputs = problem.steady_weights, problem.observation_names
        estimates = np.full(len(outputs) - len(self._logarithms), self._logarithms.mean())
        errors = np.exp(np.append(self._logarithms, estimates))[problem.steady]
        best = np.quantile(errors, constants.BEST_SENSORS, weights=own, method="inverted_cdf")
        kept = own / (1 + (errors / best / constants.UNPREDICTABLE) ** 4)
        kept = kept.clip(constants.LEAST_WEIGHT * own)
        kept *= len(own) * own.sum() / kept.sum()
        return {outputs[at]: float(weight) for at, weight in zip(problem.steady, kept, strict=True)}

    def state(self) -> dict[str, Any]:
        return {"recent": list(self._recent), "logarithms": self._logarithms, "count": self._count}

    def restore(self, state: dict[str, Any]) -> None:
        self._recent.extend(state["recent"])
        self._logarithms, self._count = state["logarithms"].copy(), state["count"]
