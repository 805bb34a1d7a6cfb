"""The closed loop: one for every plant and controller."""

from collections.abc import Mapping
from time import perf_counter

import numpy as np

from controllers.mpc import Controller, KoopmanMPC
from koopfoam.plants.base import Plant
from koopman.online import OnlineLearner
from koopman.trajectory import Array, Trajectory

_RECENT = 256  # samples that a controller is shown; more than any model's delays


class Loop:
    """Runs `controller` for up to `steps` intervals after `history`.

    `reference` holds each tracked observation's values from the loop's first sample on. `noise`
    (len(history) + steps, p) is added to what the controller and the `learner` see. The learner
    updates the controller's model every `update_every` intervals. `dither` (steps, m) is added to
    the inputs, and fades with the learner's error once its model is trusted.
    """

    def __init__(
        self,
        controller: Controller,
        history: Trajectory,
        reference: Mapping[str, Array],
        steps: int,
        noise: Array | None = None,
        learner: OnlineLearner | None = None,
        update_every: int = 1,
        dither: Array | None = None,
    ) -> None:
        self.done = 0
        self.solve_times: list[float] = []
        self._controller, self._history, self._reference = controller, history, reference
        self._learner, self._update_every = learner, update_every
        self._inputs = np.pad(history.inputs, ((0, steps), (0, 0)))
        self._observations = np.pad(history.observations, ((0, steps), (0, 0)))
        self._noise, self._dither = noise, dither

    @property
    def trajectory(self) -> Trajectory:
        """The true observations so far, from t = 0."""
        first = len(self._history) - 1
        return self._window(first, self._observations[first : first + self.done + 1])

    def step(self, plant: Plant) -> tuple[Array, Array]:
        """Control `plant` for one interval. Returns the inputs (m,) and the observation (p,)."""
        inputs = self._decide()
        self._record(inputs, observation := plant.step(inputs))
        return inputs, observation

    def replay(self, earlier: Trajectory) -> None:
        """Bring the controller and the learner to where they stood at the end of `earlier`."""
        for inputs, observation in zip(earlier.inputs, earlier.observations[1:], strict=True):
            self._decide()
            self._record(inputs, observation)

    def _decide(self) -> Array:
        ahead = slice(self.done + 1, self.done + 1 + self._controller.horizon)
        recent, reference = self._recent(), {k: v[ahead] for k, v in self._reference.items()}
        began = perf_counter()
        inputs = self._controller.step(recent, reference)
        self.solve_times.append(perf_counter() - began)
        if self._dither is not None and self._learner and isinstance(self._controller, KoopmanMPC):
            added = min(self._learner.miss, 1) ** 0.5 * self._dither[self.done]
            return self._controller.allowed(inputs + added, recent)
        return inputs

    def _record(self, inputs: Array, observation: Array) -> None:
        row = len(self._history) + self.done
        self._inputs[row - 1], self._observations[row] = inputs, observation
        self.done += 1
        if self._learner and isinstance(self._controller, KoopmanMPC):
            self._learner.observe(self._recent())
            if self.done % self._update_every == 0:
                model = self._learner.update()
                self._controller.doubt = self._learner.doubt
                self._controller.model = model

    def _recent(self) -> Trajectory:
        stop = len(self._history) + self.done
        rows = slice(max(stop - _RECENT, 0), stop)
        true = self._observations[rows]
        return self._window(rows.start, true if self._noise is None else true + self._noise[rows])

    def _window(self, first: int, observations: Array) -> Trajectory:
        history = self._history
        return Trajectory(
            history.interval,
            self._inputs[first : first + len(observations) - 1],
            observations,
            history.input_names,
            history.observation_names,
            history.interval * (first - len(history) + 1),
        )
