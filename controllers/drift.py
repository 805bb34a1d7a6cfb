"""Measure how a model errs in the loop, so that its predictions can be corrected."""

import numpy as np

from koopman.model import Model
from koopman.trajectory import Array


class Drift:
    """Predicts the error of the `tracked` observations, 1 to `horizon` steps ahead.

    One part is the running mean of past errors, as far as it stands out from their scatter. That
    removes a steady offset. The other is as much of the latest one-step error as has tended to
    persist, which under sensor noise is none. `gain` is a new error's share of each average.

    The errors are those of forecasts that have followed the inputs really applied. So they are the
    model's own and, unlike an integrator's, cannot wind up at a bound.
    """

    def __init__(self, horizon: int, tracked: list[int], gain: float) -> None:
        self._tracked, self._gain = tracked, gain
        self._forecasts: Array = np.empty((0, 0))  # row k was made k + 1 intervals ago
        averages = np.zeros((5, horizon, len(tracked)))
        self._mean, self._scatter, self._surprises, self._cross, self._power = averages

    def update(self, model: Model, state: Array, applied: Array) -> Array:
        """(horizon, r): the errors to expect, now that the input `applied` has led to `state`."""
        count, gain, lifting = len(self._forecasts), self._gain, model.lifting
        if not (count and gain):
            self._forecasts = state[None]
            return self._mean
        forecasts = model.advance(self._forecasts, np.tile(applied, (count, 1)))
        errors = (lifting.observations(state) - lifting.observations(forecasts))[:, self._tracked]
        surprises = np.zeros_like(self._mean)
        surprises[:count] = np.where(np.isfinite(errors), errors - self._mean[:count], 0)
        self._forecasts = np.vstack([state, forecasts[: len(surprises) - 1]])

        self._mean += gain * surprises
        self._cross += gain * (surprises * self._surprises - self._cross)
        self._power += gain * (self._surprises**2 - self._power)
        self._surprises = np.vstack([surprises[0], self._surprises[:-1]])
        self._scatter += gain * (surprises**2 - self._scatter)
        steady = self._mean * np.minimum(self._mean**2 / (self._scatter + 1e-300), 1)
        if not lifting.delays:  # its errors echo recent inputs, and feeding them back chatters
            return steady
        # An error that persists in full adds up from step to step, and no more than that.
        most = np.arange(1, len(surprises) + 1)[:, None]
        persistence = np.clip(self._cross / (self._power + 1e-300), 0, most)
        return steady + persistence * surprises[0]
