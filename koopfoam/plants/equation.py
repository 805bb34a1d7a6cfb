"""A plant that is a small system of differential equations, integrated in Python."""

from abc import abstractmethod
from math import ceil
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from koopfoam.plants.base import Input, Layout, Plant, Timing
from koopman.trajectory import Array


class EquationControl(Timing):
    """The counterpart of a case's `control.yaml`."""

    inputs: dict[str, Input]


class Equation(Plant):
    """dy/dt = rate(y, u), by the classical Runge-Kutta method. Some entries of y are observed."""

    control: ClassVar[dict[str, Any]]
    observed: ClassVar[dict[str, int]]
    starts: ClassVar[Array]  # (runs, size): tasks start from the first, and training from each
    longest_step: ClassVar[float]

    def __init__(self, layout: Layout, state: Array) -> None:
        super().__init__(layout)
        self.state = state
        self.history = layout.trajectory([], self._observe(state)[None])

    @abstractmethod
    def rate(self, state: Array, inputs: Array) -> Array:
        """dy/dt (..., size) at `state` (..., size) under `inputs` (..., m)."""

    def advance(self, state: Array, inputs: Array) -> Array:
        """`state` (..., size) after one interval under `inputs` (..., m)."""
        count = ceil(self.layout.interval / self.longest_step - 1e-9)
        dt = self.layout.interval / count
        with np.errstate(all="ignore"):
            for _ in range(count):
                k1 = self.rate(state, inputs)
                k2 = self.rate(state + dt / 2 * k1, inputs)
                k3 = self.rate(state + dt / 2 * k2, inputs)
                k4 = self.rate(state + dt * k3, inputs)
                state = state + dt / 6 * (k1 + 2 * (k2 + k3) + k4)
        return state

    def simulate(self, plans: Array) -> Array:
        """(n, steps, p): what `plans` (n, steps, m) would do. The plant itself stays as it is."""
        state, seen = np.tile(self.state, (len(plans), 1)), []
        for inputs in plans.transpose(1, 0, 2):
            state = self.advance(state, inputs)
            seen.append(self._observe(state))
        return np.stack(seen, axis=1)

    def save(self, folder: Path) -> None:
        np.save(folder / "state.npy", self.state)

    def _run(self, schedule: Array) -> Array:
        seen = []
        for inputs in schedule:
            self.state = self.advance(self.state, inputs)
            seen.append(self._observe(self.state))
        return np.array(seen)

    def _observe(self, state: Array) -> Array:
        return state[..., list(self.observed.values())]
