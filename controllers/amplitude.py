"""How far the flow has calmed, as a lifted state shows it."""

from collections.abc import Sequence
from math import log2, sqrt

import numpy as np

from controllers.tuning import constants
from koopman.lifting import Lifting
from koopman.trajectory import Array


class Gauge:
    """The amplitude is the RMS swing over the delays, or over a `period` if that is less.

    It is that of the `watched` coordinates, or of all, about their mean or about a `target` for
    each coordinate. `depth` is the number of octaves by which it lies under the `uncontrolled`
    one. That lags by a period, as the mean flow lags the oscillation.
    """

    def __init__(
        self,
        lifting: Lifting,
        period: int,
        target: Sequence[float] = (),
        uncontrolled: float = 1,
        watched: Sequence[int] = (),
    ) -> None:
        self.period, self.target, self.uncontrolled = period, list(target), uncontrolled
        self.watched = list(watched or range(lifting.observed.stop - 1))
        self.places = np.array(lifting.signals()[: lifting.observed.stop - 1])[
            self.watched, :period
        ]
        self.steady = [target[at] for at in self.watched] if target else []
        self.depth = 0.0

    def amplitude(self, state: Array) -> float:
        seen = state[self.places].T
        swing = (seen - (self.steady or seen.sum(axis=0) / len(seen))).ravel()
        return sqrt(swing @ swing / len(swing) + constants.STILL**2)

    def follow(self, state: Array) -> float:
        """Move on by one interval. Returns the amplitude."""
        if (amplitude := self.amplitude(state)) < np.inf:
            octaves = log2(self.uncontrolled / amplitude)
            self.depth += (octaves - self.depth) / (1 + self.period)
        return amplitude
