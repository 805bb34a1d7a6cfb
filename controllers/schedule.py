"""Gain scheduling: a frozen controller has one law for each octave of the flow's amplitude."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from controllers.amplitude import Gauge
from controllers.learning.supervisor import window
from controllers.mpc.receding import KoopmanMPC
from controllers.tuning import constants
from koopman.trajectory import Array

_ADVICE = (
    "The frozen law kept the flow wilder than it is without control. Let the controller learn for "
    "longer, and on the same flow and sensors, before you freeze it."
)


class GainSchedule:
    """`laws` has an MPC for each stage, from the uncontrolled flow's to the calmest.

    Nothing here can learn from harm. So `strikes` counts up while the gauge's depth is under
    `harmful`, and down otherwise. At `patience` the schedule trips. The inputs then go `home`, to
    those of the uncontrolled flow, until it is reset.
    """

    strikes: int

    def __init__(
        self, laws: Sequence[KoopmanMPC], gauge: Gauge, harmful: float, home: ArrayLike
    ) -> None:
        self.laws = list(laws)
        self.gauge, self.harmful, self.home = copy(gauge), harmful, np.array(home, float)
        self.patience = constants.TRIP * window(gauge.period)
        self.reset()

    @property
    def law(self) -> KoopmanMPC:
        """That of the nearest stage."""
        return self.laws[min(int(max(self.gauge.depth, 0) + 0.5), len(self.laws) - 1)]

    @property
    def tripped(self) -> bool:
        return self.strikes >= self.patience

    def follow(self, state: Array, now: int) -> None:
        """Note the lifted `state` of the sample `now`."""
        if not self.tripped:
            self.gauge.follow(state)
            self.strikes = max(self.strikes + (1 if self.gauge.depth < self.harmful else -1), 0)
            self._since = now

    def reset(self) -> None:
        self.gauge.depth, self.strikes, self._since = 0.0, 0, 0

    def record(self, interval: float) -> dict[str, Any] | None:
        """As a supervisor's, once it has tripped."""
        if not self.tripped:
            return None
        since = self._since * interval
        return {"state": "resting", "back_offs": 1, "since": since, "advice": _ADVICE}

    def state(self) -> dict[str, Any]:
        gauge = self.gauge
        return {
            "rows": [law.model.rows for law in self.laws],
            "rests": [law.problem.rest for law in self.laws],
            "factors": [law.caution[0] for law in self.laws],
            "gauge": [gauge.period, gauge.target, gauge.uncontrolled, gauge.watched],
            "harmful": self.harmful,
            "home": self.home,
            "progress": [gauge.depth, self.strikes, self._since],
        }

    @classmethod
    def restored(cls, mpc: KoopmanMPC, state: dict[str, Any]) -> Self:
        models = [replace(mpc.model, rows=rows) for rows in state["rows"]]
        gauge, rest = Gauge(mpc.model.lifting, *state["gauge"]), mpc.problem.rest
        rests = state.get("rests", [rest] * len(models))
        factors = state.get("factors", [mpc.caution[0]] * len(models))
        laws = list(map(mpc.on, models, rests, factors))
        schedule = cls(laws, gauge, state["harmful"], state.get("home", rest))
        schedule.gauge.depth, schedule.strikes, schedule._since = state["progress"]
        return schedule
