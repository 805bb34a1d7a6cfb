"""What a calming loop has seen at each amplitude, from which its frozen models are fitted."""

from dataclasses import replace
from typing import Any

import numpy as np

from controllers.amplitude import Gauge
from controllers.tuning import constants
from koopman.lifting import Pairs
from koopman.model import Model
from koopman.regression import Regression
from koopman.trajectory import Array

_CALMED = 3  # octaves


class Stages:
    """The normal equations of the loop's pairs, for each octave of the `gauge`'s depth.

    Stage 0 is the uncontrolled flow. A pair counts in units of its own amplitude, and is shared
    between the two nearest stages.
    """

    def __init__(self, model: Model, gauge: Gauge) -> None:
        self.gauge, self._model = gauge, model
        self._problem = Regression(model.interval, model.lifting, model.levels, model.form)
        self._normals: list[Array] = []
        self._counts: list[float] = []
        self._errors = np.zeros(2)  # sums over the pairs: of log(error), and of 1

    @property
    def enough(self) -> bool:
        """Whether there are enough pairs to fit. Few will do if they led to a calm flow."""
        return sum(self._counts) >= self._problem.unknowns or len(self._counts) > _CALMED

    @property
    def doubt(self) -> float:
        """At least 1. It grows with the loop's typical error, once that is `ROUGH`."""
        total, count = self._errors
        return max(float(np.exp(total / count)) / constants.ROUGH, 1) if count else 1

    def add(self, pairs: Pairs, error: float) -> None:
        """`error` is the learning model's of late, squared and over the flow's variance."""
        problem, gauge = self._problem, self.gauge
        amplitudes, depths = np.array([(gauge.follow(z), gauge.depth) for z in pairs.before]).T
        equations = problem.equations(pairs, problem.shares(pairs.inputs)) / amplitudes[:, None]
        if not np.isfinite(equations).all():
            return
        depths, memory = depths.clip(0), constants.STAGE_MEMORY * problem.unknowns
        while len(self._counts) <= round(depths.max()):
            self._normals.append(np.zeros((problem.unknowns, equations.shape[1])))
            self._counts.append(0.0)
        # A flow that has come to rest teaches nothing, and so makes it forget nothing.
        news = 1 - (constants.STILL / amplitudes) ** 2
        error = np.clip(error, constants.TRUSTED, constants.TRUSTED * constants.CAUTION)
        self._errors += news.sum() * np.array([np.log(error), 1])
        depths = depths.clip(max=len(self._counts) - 1)
        for stage in range(int(depths.min()), int(np.ceil(depths.max())) + 1):
            shares = (1 - np.abs(depths - stage)).clip(0)
            self._normals[stage] += (equations[:, : problem.unknowns].T * shares) @ equations
            self._counts[stage] += float(shares @ news)
            if self._counts[stage] > memory:
                self._normals[stage] *= memory / self._counts[stage]
                self._counts[stage] = memory

    def models(self, scheduled: bool) -> list[Model]:
        """One for each stage, or one for them all."""
        stages, least = np.arange(len(self._counts)), constants.BLUR * self.doubt
        if not scheduled:
            return [self._fit(np.ones(len(stages)), least)]
        blurs = np.where(stages < constants.CALM_STAGE, least, max(least, constants.CALM_BLUR))
        return [self._fit(constants.NEIGHBOURS ** np.abs(stages - k), blurs[k]) for k in stages]

    def state(self) -> dict[str, Any]:
        sums = {"normals": self._normals, "counts": self._counts, "errors": self._errors}
        return sums | {"depth": self.gauge.depth}

    def restore(self, state: dict[str, Any]) -> None:
        self._normals, self._counts = [x.copy() for x in state["normals"]], state["counts"]
        self._errors, self.gauge.depth = state["errors"].copy(), state["depth"]

    def _fit(self, weights: Array, blur: float) -> Model:
        problem = self._problem
        normal = sum(weight * each for weight, each in zip(weights, self._normals, strict=True))
        gram, cross = np.hsplit(np.asarray(normal), [problem.unknowns])
        ridge = np.full(problem.unknowns, blur**2 * (weights @ self._counts))
        ridge[0] = 0  # the constant carries no noise
        past = np.ravel(problem.lifting.signals()[problem.lifting.observed.stop - 1 :]).astype(int)
        squares = gram.diagonal() - gram[0] ** 2 / gram[0, 0]  # about the mean
        ridge[past] += constants.INPUT_BLUR**2 * squares[past]
        solution = np.linalg.solve(gram + np.diag(ridge), cross)
        return replace(self._model, rows=problem.model(solution, 0, 0).rows)
