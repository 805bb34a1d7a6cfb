"""Online learning whose weights, memory, caution and dither follow from what is measured."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import scipy

from controllers.amplitude import Gauge
from controllers.learning.predictability import Predictability
from controllers.learning.stages import Stages
from controllers.settings import Adaptation
from controllers.tuning import constants
from koopman.lifting import Lifting, Pairs
from koopman.model import Model
from koopman.regression import Regression
from koopman.trajectory import Array, Trajectory


class _Errors(NamedTuple):
    """Squared errors of predictions on pairs that were not yet learnt.

    The first two are over the flow's present variance, without and with what the noise explains.
    The others are in spreads: the corrected model's, and the trained one's.
    """

    relative: float = np.inf
    noisy: float = np.inf
    corrected: float = np.inf
    trained: float = np.inf


class AdaptiveLearner:
    """Weighted least squares with variable forgetting, for a correction to the trained `model`.

    While it calms, a pair weighs more the smaller the flow's amplitude is, so that each calmer
    flow supplies the model for the next. While it tracks, all pairs weigh alike, and the corrected
    model is used only as long as it predicts clearly better than the trained one.
    Each model is judged by how it predicts all the way from one update to the next.
    """

    def __init__(self, model: Model, runs: Sequence[Trajectory], settings: Adaptation) -> None:
        self.model = self._trained = self._corrected = model
        self.rejected, self._settings, self._noise = 0, settings, np.array(settings.noise)
        self._problem = problem = Regression(
            model.interval, model.lifting, model.levels, model.form
        )
        self.memory = constants.MEMORY * problem.unknowns
        self._normal = np.zeros((problem.unknowns, problem.unknowns + model.lifting.head - 1))
        self._solution = np.zeros((problem.unknowns, model.lifting.head - 1))
        self._one_step = self._noise  # the running mean of the squared errors one step ahead
        self._mass = np.zeros(2)  # the pairs' weighted squared amplitudes, and their number
        self._recent: deque[Array] = deque(maxlen=settings.period)
        self._errors: deque[_Errors] = deque(maxlen=constants.JUDGED_UPDATES)
        self._typical = _Errors()
        self._waiting: list[Pairs] = []
        self._amplitudes: list[float] = []
        self.stages: Stages | None = None  # any other is frozen with its latest model
        if settings.calms and model.form == "appended":
            read = settings.period, settings.target, settings.amplitude, settings.watched
            self.stages = Stages(model, Gauge(model.lifting, *read))
        self.predictability = (
            Predictability(model.lifting, settings.period) if settings.reweighs else None
        )
        self._target = np.array(settings.target) if settings.target else None
        self._anchor = _staying(model.lifting, settings) if settings.anchor else None
        for run in runs:
            if len((pairs := model.lifting.pairs([run])).inputs):
                seen, span = pairs.before[:, model.lifting.observed], settings.period
                ends = (min(max(k + 1, span), len(seen)) for k in range(len(seen)))
                windows = (seen[max(end - span, 0) : end] for end in ends)
                self._gather(pairs, np.array(list(map(self._amplitude, windows))))
        self._forget(min(1, self.memory / max(self._mass[1], 1)))

    @property
    def prediction_error(self) -> float:
        return self._typical.relative

    @property
    def penalty_factor(self) -> float:
        """Cautious control: 1 on a trusted model, and more with its error."""
        if not self._settings.calms:
            return 1.0
        return min(max(self.prediction_error / constants.TRUSTED, 1), constants.CAUTION)

    @property
    def foresight(self) -> float:
        """The intervals after which a prediction is worthless, if its error grows with time."""
        own, error = self._settings, self.prediction_error
        if not (own.calms and error):
            return np.inf
        return max(
            constants.SHORT_HORIZON * own.period, constants.FORESIGHT * own.every / error**0.5
        )

    @property
    def excitation(self) -> float:
        """The share of the full dither that is called for."""
        if not self._settings.calms:
            if self.model is self._trained:
                return 0.0
            return min(self._typical.corrected / constants.TRUSTED, 1) ** 0.5
        return min(self._latest_amplitude(), 1)

    def add(self, pair: Pairs) -> None:
        self._recent.append(pair.before[0, self.model.lifting.observed])
        self._waiting.append(pair)
        self._amplitudes.append(self._latest_amplitude())

    def start_over(self) -> None:
        """Forget nearly all, since what it knew has led to harm."""
        self._forget(min(1, self._settings.period / self._mass[1]))

    def update(self, steady: bool = True) -> Model:
        """Fit again, and return the model to use. If `steady`, it keeps near the last."""
        if not self._waiting:
            return self.model
        pairs = Pairs(*map(np.concatenate, zip(*self._waiting, strict=True)))
        amplitudes, self._waiting, self._amplitudes = np.array(self._amplitudes), [], []
        self._judge(pairs)
        # What is mostly noise tells little that is new, and is no reason to forget.
        signal = max(1 - self._noise.mean() / (amplitudes**2).mean(), 0)
        rate = max(signal**constants.PATIENCE, 1 / constants.LONGEST_MEMORY) / self.memory
        rate /= self.penalty_factor**constants.POOLING
        self._forget(np.exp(-rate * len(amplitudes)))
        self._gather(pairs, amplitudes)
        self._refit(constants.INERTIA * steady)
        corrected, trained = self._typical.corrected, self._typical.trained
        better = (
            self._settings.calms
            or constants.CLEARLY_BETTER * corrected + constants.TRUSTED < trained
        )
        self.model = self._corrected if better else self._trained
        if self.stages:
            self.stages.add(pairs, self.prediction_error)
        return self.model

    def state(self) -> dict[str, Any]:
        return {
            "rows": [self._trained.rows, self._corrected.rows],
            "stages": self.stages and self.stages.state(),
            "predictability": self.predictability and self.predictability.state(),
            "corrects": self.model is not self._trained,
            "normal": self._normal,
            "mass": self._mass,
            "noise": [self._noise, self._one_step],
            "solution": self._solution,
            "recent": list(self._recent),
            "errors": list(self._errors),
            "waiting": self._waiting,
            "amplitudes": self._amplitudes,
            "rejected": self.rejected,
        }

    def restore(self, state: dict[str, Any]) -> None:
        models = (replace(self.model, rows=rows) for rows in state["rows"][:2])
        self._trained, self._corrected = models
        if self.stages and "stages" in state:
            self.stages.restore(state["stages"])
        if self.predictability:
            self.predictability.restore(state["predictability"])
        self.model = self._corrected if state["corrects"] else self._trained
        self._normal, self._mass = state["normal"].copy(), state["mass"].copy()
        self._solution = state["solution"]
        # One that was stored without its bound on the noise carries on without.
        self._noise, self._one_step = state.get("noise", (self._noise, self._noise + np.inf))
        self._recent.extend(state["recent"])
        self._note(*(_Errors(*errors) for errors in state["errors"]))
        self._waiting = [Pairs(*pair) for pair in state["waiting"]]
        self._amplitudes, self.rejected = state["amplitudes"], state["rejected"]

    def _latest_amplitude(self) -> float:
        whole = len(self._recent) == self._settings.period
        return self._amplitude(np.array(self._recent)) if whole else 1.0

    def _amplitude(self, seen: Array) -> float:
        """The RMS swing of the coordinates `seen` (period, r), in their spreads."""
        if not self._settings.calms:
            return 1.0
        return float(np.sqrt(self._variances(seen).mean()))

    def _variances(self, seen: Array) -> Array:
        centre = seen.mean(axis=0) if self._target is None else self._target
        return np.square(seen - centre).mean(axis=0) + constants.CALM**2

    def _gather(self, pairs: Pairs, amplitudes: Array) -> None:
        weights = amplitudes**-constants.STEEPNESS
        self._normal += self._normal_equations(pairs, weights)
        self._mass += [float(weights @ amplitudes**2), len(weights)]

    def _normal_equations(self, pairs: Pairs, weights: Array) -> Array:
        """Those for what the trained model misses of the `pairs`."""
        problem, head = self._problem, self.model.lifting.head
        equations = problem.equations(pairs, problem.shares(pairs.inputs))
        missed = pairs.after - self._trained.advance(pairs.before, pairs.inputs)
        equations[:, problem.unknowns :] = missed[:, 1:head]
        return (equations[:, : problem.unknowns].T * weights) @ equations

    def _forget(self, kept: float) -> None:
        self._normal *= kept
        self._mass *= kept

    def _refit(self, inertia: float) -> None:
        """One ridge pulls towards the trained model, and one towards the last."""
        normal = self._normal
        if self._anchor:
            normal = normal + self._normal_equations(
                self._anchor, constants.ANCHOR * self._mass[:1]
            )
        gram, cross = np.hsplit(normal, [self._problem.unknowns])
        pair = self._mass[0] / self._mass[1]
        inertia *= pair * min(1, self._typical.noisy)
        ridges = (pair * constants.RIDGE + inertia) * np.eye(len(gram))
        try:
            factor = scipy.linalg.cho_factor(gram + ridges, overwrite_a=True)
        except ValueError:  # not positive definite to rounding, or not finite
            self.rejected += 1
            return
        self._solution = scipy.linalg.cho_solve(factor, cross + inertia * self._solution)
        change = self._problem.model(self._solution, 0, 0).rows
        rows = self._trained.rows + change - np.eye(*change.shape[1:])
        self._corrected = replace(self._trained, rows=rows)

    def _judge(self, unseen: Pairs) -> None:
        predicted = _predictions(self._corrected, unseen)
        corrected = trained = self._squared_errors(predicted, unseen)
        if not self._settings.calms:
            trained = self._squared_errors(_predictions(self._trained, unseen), unseen)
        if self.predictability:
            self.predictability.add(predicted, unseen.after)
        self._bound_noise(unseen)
        variances = self._variances(np.array(self._recent))
        unexplained = corrected - constants.NOISE_GAIN * self._noise
        unexplained = unexplained.clip(constants.NEVER_NOISE * corrected)
        relative = np.median(unexplained / variances), corrected.sum() / variances.sum()
        self._note(_Errors(*map(float, (*relative, corrected.mean(), trained.mean()))))

    def _bound_noise(self, unseen: Pairs) -> None:
        """No model foresees white noise. So what this one foresees was the flow's own motion."""
        predicted = self._corrected.advance(unseen.before, unseen.inputs)
        squares = self._squared_errors(predicted, unseen)
        share = 1 / constants.JUDGED_UPDATES
        self._one_step = (1 - share) * self._one_step + share * squares
        self._noise = np.minimum(self._noise, self._one_step)

    def _squared_errors(self, predicted: Array, pairs: Pairs) -> Array:
        """(r,): their mean in each coordinate."""
        return np.square((predicted - pairs.after)[:, self.model.lifting.observed]).mean(axis=0)

    def _note(self, *errors: _Errors) -> None:
        self._errors.extend(errors)
        self._typical = _Errors(*map(median, zip(*self._errors, strict=True)))


def _staying(lifting: Lifting, settings: Adaptation) -> Pairs:
    """The pair in which the target stays as it is."""
    seen = lifting.observations(np.array([[1, *settings.target]]).repeat(lifting.delays + 1, 0))
    inputs = np.array([settings.anchor])
    state = lifting.lift_last(inputs.repeat(lifting.delays, 0), seen)[None]
    return Pairs(state, inputs, state)


def _predictions(model: Model, pairs: Pairs) -> Array:
    """(n, size): a prediction through the `pairs`, which starts afresh after a gap."""
    follows = np.append(False, (pairs.after[:-1] == pairs.before[1:]).all(axis=1))
    state, found = pairs.before[:1], []
    for k, carries_on in enumerate(follows):
        state = model.advance(state if carries_on else pairs.before[k, None], pairs.inputs[k, None])
        found.append(state[0])
    return np.array(found)
