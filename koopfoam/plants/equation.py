"""A plant that is a small system of differential equations, integrated in Python."""

from abc import abstractmethod
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from koopfoam.plants.base import Input, Layout, Plant, Timing
from koopfoam.plants.rig import Choice, Coupling, Rig, Stepping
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

    def __init__(self, layout: Layout, state: Array, previous: Array | None = None) -> None:
        super().__init__(layout, previous)
        self._played = 0
        self.state = state
        self.history = layout.trajectory([], self._observe(state)[None])

    @abstractmethod
    def rate(self, state: Array, inputs: Array) -> Array:
        """dy/dt (..., size) at `state` (..., size) under `inputs` (..., m)."""

    def simulate(self, plans: Array) -> Array:
        """(n, steps, p): what `plans` (n, steps, m) would do. The plant itself stays as it is."""
        state, previous, seen = np.tile(self.state, (len(plans), 1)), self._previous, []
        for inputs in plans.transpose(1, 0, 2):
            state, previous = self._path(state, inputs, previous)[-1], inputs
            seen.append(self._observe(state))
        return np.stack(seen, axis=1)

    def first_sample(self) -> Array:
        return self._observe(self.state)

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        np.save(folder / "state.npy", self.state)

    def _run(self, schedule: Array) -> Array:
        seen = []
        for inputs in schedule:
            path = np.array(self._path(self.state, inputs, self._previous))
            shares = self._played + np.arange(1, len(path) + 1) / len(path)
            self._note_steps(self.layout.interval * shares, self._observe(path))
            self.state, self._previous, self._played = path[-1], inputs, self._played + 1
            seen.append(self._observe(self.state))
        return np.array(seen)

    def _path(self, state: Array, inputs: Array, previous: Array) -> list[Array]:
        """`state` (..., size) after each time step of one interval under `inputs` (..., m)."""
        count = ceil(self.layout.interval / self.longest_step - 1e-9)
        dt, path = self.layout.interval / count, list[Array]()
        rise = np.where(self.layout.ramps, inputs - previous, 0) / count  # per time step
        with np.errstate(all="ignore"):
            for left in range(count, 0, -1):
                start, middle, end = (inputs - rise * (left - half) for half in (0, 0.5, 1))
                k1 = self.rate(state, start)
                k2 = self.rate(state + dt / 2 * k1, middle)
                k3 = self.rate(state + dt / 2 * k2, middle)
                k4 = self.rate(state + dt * k3, end)
                path.append(state := state + dt / 6 * (k1 + 2 * (k2 + k3) + k4))
        return path

    def _observe(self, state: Array) -> Array:
        return state[..., list(self.observed.values())]


@dataclass
class EquationRig(Rig):
    """Opens one kind of `equation`."""

    equation: type[Equation]
    layout: Layout

    def __post_init__(self) -> None:
        self.starts = len(self.equation.starts)

    def initial(self, start: int = 0) -> Plant:
        return self.equation(self.layout, self.equation.starts[start])

    def restored(self, state: Path, previous: Array, stepping: Stepping | None = None) -> Plant:
        return self.equation(self.layout, np.load(state / "state.npy"), previous)

    def choose(self, coupling: Coupling, state: Path) -> Choice:
        return Choice("in Python")
