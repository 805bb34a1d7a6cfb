"""The feedback law: one object for a study, for Gymnasium, and for a rig's own loop."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controllers import storage
from controllers.history import History
from controllers.learning.adaptive import AdaptiveLearner
from controllers.learning.dither import Dither
from controllers.learning.freezing import lasting, scheduled
from controllers.learning.setpoint import Setpoint
from controllers.learning.supervisor import Status, Supervisor
from controllers.mpc.bilinear import BilinearMPC
from controllers.mpc.receding import KoopmanMPC
from controllers.mpc.switched import SwitchedMPC
from controllers.objective import Reference
from controllers.schedule import GainSchedule
from controllers.settings import Adaptation, Settings
from controllers.tuning import constants
from koopman.errors import UserError
from koopman.groups import expand, expand_keys
from koopman.lifting import Pairs
from koopman.model import Model
from koopman.online import OnlineLearner
from koopman.trajectory import Array, Trajectory


class Controller:
    """Adaptive, offset-free MPC on a Koopman model. `design` and `load_controller` make one.

    `measured` names the readings that `step` takes, and `inputs` the values that it gives. It must
    be stepped once per `interval`. If it learns, it refits `model` to the `runs` and to the loop.
    """

    def __init__(self, model: Model, settings: Settings, runs: Sequence[Trajectory] = ()) -> None:
        self.settings, self.horizon, self.interval = settings, settings.horizon, model.interval
        self.measured, self.inputs = model.observation_names, model.input_names
        self.mpc: KoopmanMPC = (SwitchedMPC if settings.type == "switched" else BilinearMPC)(
            model,
            settings.objective,
            settings.horizon,
            offset_gain=settings.offset_gain,
            moves=settings.moves,
        )
        hidden = expand(settings.unmeasured, self.inputs, "input")
        self._unmeasured = [self.inputs.index(name) for name in hidden]
        self.disturbances = tuple(
            self.inputs[at] for at in self.mpc.problem.held if at not in self._unmeasured
        )
        self._limits = self.mpc.problem  # the supervisor may narrow the MPC's
        self.learner: AdaptiveLearner | OnlineLearner | None = None
        self._setpoint: Setpoint | None = None
        sizes = 0 * model.levels.reach
        if isinstance(learning := settings.learning, Adaptation):
            self.learner = AdaptiveLearner(model, runs, learning)
            self.mpc.adopt(model, self.learner.penalty_factor, self.learner.foresight)
            sizes = constants.DITHER * model.lifting.scale_inputs.spread
            self._setpoint = Setpoint(self._limits, learning.period) if learning.seeks else None
        elif learning:
            options = {key: getattr(learning, key) for key in ("q", "epsilon", "ridge", "caution")}
            self.learner = OnlineLearner(model, runs, **options)
            sizes = learning.dither * model.levels.reach
        shaken = sizes.any() and settings.type != "switched"
        self._dither = Dither(len(sizes), settings.seed) if shaken else None
        self._dither_sizes = sizes
        self._supervisor: Supervisor | None = None
        if settings.baseline and isinstance(learning, Adaptation):
            self._supervisor = Supervisor(
                self._limits, settings.baseline, learning.period, model.spreads
            )
        self.schedule: GainSchedule | None = None
        self._steps = self._missed = 0
        self.reset()

    @property
    def model(self) -> Model:
        """The one in use."""
        return self.mpc.model

    def step(
        self,
        y: ArrayLike,
        reference: Reference | None = None,
        applied: ArrayLike | None = None,
        disturbances: Mapping[str, float] | None = None,
    ) -> Array:
        """(m,): the inputs for the interval that starts at the sample `y` (p,).

        A NaN in `y` is a missed reading. `reference` maps each tracked observation to a number, or
        to its values at the next samples. `applied` (m,) is what the actuators really did over the
        last interval, and `disturbances` has the present value of each measured one.

        The inputs rest until the model's delays are filled, and once nothing has been read for a
        whole horizon.
        """
        previous = self._with(disturbances, applied := self._really(applied))
        pair = self._measure(_vector(y, self.measured, "y"), applied)
        self._learn(pair)
        self._supervise(reference, applied)
        u = self._plan(reference, applied, previous)
        u = self._excite(u)
        self._steps += 1
        return self._limit(u, previous)

    def _measure(self, y: Array, applied: Array) -> Pairs | None:
        """Extend the delay embedding. Returns the new snapshot pair, if it can be learnt from."""
        before = self._history.lifted if self._history.full else None
        whole = self._history.add(applied, y, self.model)
        self._missed += not whole
        after = self._history.lifted
        if not (self.learner and whole) or before is None or after is None:
            return None
        return Pairs(before[None], applied[None], after[None])

    def _learn(self, pair: Pairs | None) -> None:
        """Recursive least squares with forgetting. A poor model is used with caution."""
        learner, learning, status = self.learner, self.settings.learning, self._status
        if not (learner and learning) or status == "resting":
            return
        if pair:
            learner.add(pair)
            if self._setpoint:
                self._setpoint.add(pair.inputs[0])
        if not self._steps or self._steps % learning.every:
            return
        if isinstance(learner, OnlineLearner):
            self.mpc.adopt(learner.update(), learner.penalty_factor)
        elif (model := learner.update(steady=status == "helping")) is not self.model:
            if self._setpoint:
                self._setpoint.update()
            self._retune()
            self.mpc.adopt(model, learner.penalty_factor, learner.foresight)

    def _retune(self) -> None:
        """Put the sensors' weights and the setpoint, as they now stand, into the objective."""
        if self._setpoint:
            self.mpc.objective = self.mpc.objective.about(self.inputs, self._setpoint.value)
        if isinstance(self.learner, AdaptiveLearner) and self.learner.predictability:
            weights = self.learner.predictability.weights(self._limits)
            self.mpc.objective = replace(self.mpc.objective, steady=weights)

    def _supervise(self, reference: Reference | None, applied: Array) -> None:
        """Back off from a loop that does harm."""
        history, learner = self._history, self.learner
        if not (self._supervisor and isinstance(learner, AdaptiveLearner)):
            return
        if history.lifted is None or history.blind:
            return
        estimates = self.model.outputs[len(self.measured) :] @ history.lifted
        seen = np.append(history.samples[-1], estimates), self._limits.targets(reference or {})[0]
        if self._supervisor.watch(*seen, applied, learner.prediction_error, self._steps):
            self._narrow()
            if self._status == "failing":
                learner.start_over()

    def _narrow(self) -> None:
        if self._supervisor and self.settings.type != "switched":
            whole, narrow = self.settings.objective.bounds, self._supervisor.bounds()
            bounds = narrow if self._supervisor.authority < 1 else whole
            self.mpc.objective = replace(self.mpc.objective, bounds=bounds)
            self.mpc.adopt(self.model, *self.mpc.caution)

    @property
    def _status(self) -> Status:
        return self._supervisor.status if self._supervisor else "helping"

    def _plan(self, reference: Reference | None, applied: Array, previous: Array) -> Array:
        state = self._history.lifted
        if state is None or self._history.blind > self.horizon:
            return self._idle(reference, previous)
        if self._supervisor and self._status == "resting":
            return self._supervisor.home
        if self.schedule:
            self.schedule.follow(state, self._steps)
            self._take_up(self.schedule.law)
            if self.schedule.tripped:
                return self._idle(reference, previous)
        return self.mpc.plan(state, reference, applied, previous)

    def _idle(self, reference: Reference | None, previous: Array) -> Array:
        """The input in place of a plan, on its way home from `previous`."""
        self._limits.targets(reference or {})  # a mistake in it shows at the first step
        self.mpc.reset()
        return self._limits.feasible(self._home[None], previous)[0]

    @property
    def _home(self) -> Array:
        """Where the inputs rest. A setpoint would not do: it may do harm without its feedback."""
        return self.schedule.home if self.schedule else self._limits.rest

    def _take_up(self, law: KoopmanMPC) -> None:
        if law is not self.mpc:
            law.reset()  # its last plan is from another time
            law.failures, self.mpc = self.mpc.failures, law

    def _excite(self, u: Array) -> Array:
        """Persistent excitation, which dies away as the flow calms and the model becomes exact."""
        if not (self._dither and self.learner) or self._history.blind > self.horizon:
            return u
        if self._supervisor and self._status in ("failing", "resting"):  # it has to find out why
            return (
                u + self._supervisor.authority / 2 * self.model.levels.reach * self._dither.draw()
            )
        share = self.learner.excitation * (constants.STIR if self._status == "stalled" else 1)
        return u + share * (self._dither.draw() * self._dither_sizes)

    def _limit(self, u: Array, previous: Array) -> Array:
        if self.settings.type != "switched":  # whose levels are within the limits already
            u = self._limits.feasible(u[None], previous)[0]
        self._commanded = u
        return u.copy()

    def _really(self, applied: ArrayLike | None) -> Array:
        """The inputs over the last interval, as far as they are known."""
        if applied is None:
            return self._commanded
        told = _vector(applied, self.inputs, "applied")
        told[self._unmeasured] = np.nan
        return np.where(np.isfinite(told), told, self._commanded)

    def _with(self, disturbances: Mapping[str, float] | None, applied: Array) -> Array:
        """`applied`, with each disturbance at its present value. A missed one keeps its last."""
        if not (disturbances or self.disturbances):
            return applied
        given = present_values(disturbances, self.disturbances)
        values = np.array([given.get(name, np.nan) for name in self.inputs], float)
        return np.where(np.isfinite(values), values, applied)

    def reset(self, recent: Trajectory | None = None) -> None:
        """Forget the recent samples, and keep what was learnt.

        With the `recent` run it can act at once. The next `step` takes that run's last sample.
        """
        if self.schedule:
            self.schedule.reset()
            self._take_up(self.schedule.law)
        self.mpc.reset()
        self._commanded = self._home
        self._history = History(self.model, self._commanded, at_once=recent is not None)
        if recent:
            recent = self.model.accept(recent.window(-self.model.lifting.delays - 2))
            for y, applied in zip(recent.observations, recent.inputs, strict=False):
                self._history.add(self._commanded, y, self.model)
                self._commanded = self._really(applied)
            self._history.lifted = None  # what came before the loop is not learnt from

    def frozen(self) -> Controller:
        """A fixed law with what this one has learnt: no learning, no dither, no recent samples.

        One that calms has to start from the uncontrolled flow. So it has a model for each amplitude
        that the loop passed through, and it rests if the flow stays wilder than without control.
        """
        stages = self.learner.stages if isinstance(self.learner, AdaptiveLearner) else None
        objective = lasting(self.mpc.objective) if stages else self.mpc.objective
        settings = replace(self.settings, objective=objective, learning=None, baseline=None)
        fixed = Controller(self.model, settings)
        if stages:
            fixed.schedule = scheduled(fixed.mpc, stages, self.settings, self._limits.rest)
        else:
            fixed.mpc.adopt(self.model, *self.mpc.caution)
        if self.schedule:
            fixed.schedule = GainSchedule.restored(fixed.mpc, self.schedule.state())
        fixed.reset()
        return fixed

    def record(self) -> dict[str, Any]:
        """Its settings and how it has fared, for a report. Times are in the plant's units."""
        settings, interval, guard = self.settings, self.interval, self._supervisor or self.schedule
        kept = "input_penalty", "change_penalty", "rest", "steady", "late_weight"
        return {
            "chosen": {key: getattr(settings.objective, key) for key in kept}
            | {key: getattr(settings, key) for key in ("horizon", "offset_gain", "moves")}
            | {
                "period": settings.period and settings.period * interval,
                "dead_time": settings.dead_time * interval,
                "online": self._online(),
            },
            "rejected_updates": self.learner and self.learner.rejected,
            "failed_solves": self.mpc.failures,
            "missed_readings": self._missed,
            "supervision": guard and guard.record(interval),
        }

    def _online(self) -> dict[str, Any] | None:
        if not (learning := self.settings.learning):
            return None
        own = asdict(learning)
        if isinstance(self.learner, AdaptiveLearner):
            own = {"epsilon": 1 / self.learner.memory}
        return own | {"every": learning.every * self.interval}

    def save(self, path: str | Path) -> None:
        """Write all of it to an `.npz` file, from which `load_controller` carries on exactly."""
        own = {"commanded": self._commanded, "steps": self._steps, "missed": self._missed}
        parts = {name: part.state() for name, part in self._parts().items()}
        parts["schedule"] = self.schedule and self.schedule.state()
        storage.write(path, self.model, self.settings, own | parts)

    def _restore(self, state: storage.State) -> None:
        self._commanded = state["commanded"]
        self._steps, self._missed = state["steps"], state["missed"]
        for name, part in self._parts().items():
            part.restore(state[name])
        self._retune()
        self._narrow()
        if state.get("schedule"):
            self.schedule = GainSchedule.restored(self.mpc, state["schedule"])
            self.mpc = self.schedule.law
            self.mpc.restore(state["mpc"])
        if isinstance(self.learner, AdaptiveLearner):  # so that the two hold the very same model
            self.mpc.adopt(self.learner.model, *self.mpc.caution)

    def _parts(self) -> dict[str, Any]:
        """Those with a `state` of their own."""
        parts = {
            "history": self._history,
            "mpc": self.mpc,
            "learner": self.learner,
            "setpoint": self._setpoint,
            "dither": self._dither,
            "supervisor": self._supervisor,
        }
        return {name: part for name, part in parts.items() if part}


def load_controller(path: str | Path) -> Controller:
    """Read a controller that `save` wrote, or that a study's loop left."""
    with storage.reading(path) as (model, settings, state):
        controller = Controller(model, settings)
        controller._restore(state)
    return controller


def present_values(given: Mapping[str, float] | None, names: Sequence[str]) -> dict[str, float]:
    """The value of each measured disturbance in `names`. Raises if one is not `given`."""
    found = expand_keys(given or {}, names, "measured disturbance")
    if missing := [name for name in names if name not in found]:
        raise UserError(f"Give the present value of {missing[0]} in `disturbances`.")
    return found


def _vector(values: ArrayLike, names: Sequence[str], what: str) -> Array:
    if (found := np.array(values, float).ravel()).size != len(names):
        raise UserError(
            f"`{what}` has {found.size} values. Give one for each of: {', '.join(names)}."
        )
    return found
