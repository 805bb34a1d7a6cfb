"""The automatic settings: one rule, which reads the data and knows no case by name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from controllers.amplitude import Gauge
from controllers.mpc.model_cost import ModelCost
from controllers.mpc.receding import OFFSET_GAIN
from controllers.mpc.switched import switching_choices
from controllers.objective import MAX_HORIZON, Default, Objective
from controllers.problem import Problem
from controllers.settings import Adaptation, Baseline, Kind, Settings
from controllers.tuning import constants, evidence
from controllers.tuning.operating_point import operating_point
from koopman.dead_time import dead_time
from koopman.model import Model
from koopman.periods import period, settled
from koopman.trajectory import Array, Trajectory


@dataclass
class Rule:
    """Chooses for a `goal`, from the `runs` that `model` was fitted to and an `uncontrolled` one.

    A controller that `adapts` learns automatically, under supervision.
    """

    goal: Objective
    model: Model
    runs: Sequence[Trajectory]
    uncontrolled: Trajectory | None
    adapts: bool

    def settings(self, kind: Kind, horizon: int | None) -> Settings:
        """With the user's `horizon`, if there is one."""
        goal, wait = self.goal, dead_time([self.model.accept(run) for run in self.runs])
        moves = None
        if horizon is None:
            horizon = min(self._horizon(wait), self._longest_search(kind))
            inputs = len(self.model.input_names)
            moves = max(constants.MOST_UNKNOWNS // inputs, constants.FEWEST_MOVES)
        objective = self._calming(horizon) if goal.calms else self._tracking(horizon)
        supervised = self.adapts and (goal.calms or goal.track)
        return Settings(
            objective,
            horizon,
            OFFSET_GAIN * bool(goal.track or not goal.calms),
            kind,
            moves if kind == "bilinear" else None,
            self._adaptation(objective) if self.adapts else None,
            self._baseline() if supervised else None,
            period=self._cycle if goal.calms or self.adapts else None,
            dead_time=wait,
        )

    @cached_property
    def _free(self) -> Trajectory | None:
        """The settled uncontrolled flow, if there is enough of it."""
        free = self.uncontrolled and settled(self.uncontrolled)
        return free if free and len(free) > 1 else None

    @cached_property
    def _cycle(self) -> float:
        """In intervals. The flow's own is the surer, since inputs can drown it."""
        runs = [self.model.accept(run) for run in self.runs]
        uncontrolled = self.uncontrolled and self.model.accept(self.uncontrolled)
        driven, swings = period(runs), evidence.free_swings(uncontrolled, runs)
        if not self.adapts or swings is None:
            return driven
        if self._moves_on:  # it has no period, and its horizon is its time scale
            return min(driven, constants.TRACKING_HORIZON)
        regular = evidence.own_period(swings, evidence.REGULAR)
        return regular or min(driven, evidence.own_period(swings) or driven)

    @property
    def _period(self) -> int:
        return max(2, round(self._cycle))

    @cached_property
    def _moves_on(self) -> bool:
        """Whether a flow that is steady by itself is to be led to another state.

        The model does not hold that far, so it looks only as far ahead as in tracking.
        """
        still = evidence.still(self.uncontrolled, [self.model.accept(run) for run in self.runs])
        return bool(self.adapts and (self.goal.steady_at or (self.goal.minimise and still)))

    @property
    def _seeks(self) -> bool:
        """Whether the loop looks for a better constant input than the training has shown."""
        return bool(self.adapts and self.goal.minimise and not self._moves_on)

    def _posed(self, objective: Objective, horizon: int = 1) -> Problem:
        model = self.model
        names = model.input_names, model.output_names
        return Problem(objective, horizon, model.interval, *names, model.levels)

    def _horizon(self, wait: int) -> int:
        periods = constants.HORIZON if self.adapts else constants.SHORT_HORIZON
        ahead = round(periods * self._cycle) if self.goal.calms and not self._moves_on else 0
        return min(wait + max(ahead, constants.TRACKING_HORIZON), MAX_HORIZON)

    def _longest_search(self, kind: Kind) -> int:
        if kind != "switched":
            return MAX_HORIZON
        choices = max(len(switching_choices(self._posed(self.goal))), 2)
        return max(1, int(np.log(constants.MOST_SEQUENCES) / np.log(choices)))

    def _calming(self, horizon: int) -> Objective:
        """The goal in units of the spreads, with whatever the user has left out."""
        model, cycle = self.model, self._cycle
        # A linear model does not see what an oscillation does to a mean, so `minimise` calms too.
        goal = replace(self.goal, steady=self.goal.steady or "all")
        posed = self._posed(goal)
        weights = posed.weights / model.spreads[posed.tracked] ** 2 / max(len(posed.tracked), 1)
        chosen: dict[str, Any] = {"track": self._by_output(posed.tracked, weights)}
        if self._free and not isinstance(goal.steady, dict):
            clarity = evidence.sensor_weights(model, posed.steady, self._free)
            chosen["steady"] = self._by_output(posed.steady, clarity)
        if goal.minimise:
            chosen |= self._minimising(posed)
        late = 1 if self._moves_on else constants.LATE_WEIGHT
        goal = _filled(replace(goal, **chosen), late_weight=late)
        if not self.adapts:
            change = constants.FIXED_CHANGE_PENALTY * cycle**2
            return self._penalised(goal, constants.FIXED_INPUT_PENALTY, change)
        if not (goal.steady_at or goal.track):
            linear = model.lifting.head == model.lifting.observed.stop
            goal = replace(goal, washout=linear and model.lifting.delays + 1 > cycle / 3)
            goal = _filled(
                goal, terminal_weight=constants.TERMINAL_WEIGHT, bias_weight=constants.BIAS_WEIGHT
            )
        effort = constants.EFFORT * self._response(goal, horizon)
        effort *= constants.FAR_CAUTION if self._moves_on else 1
        return self._penalised(goal, effort, effort / 3 * (cycle / (2 * np.pi)) ** 2)

    def _tracking(self, horizon: int) -> Objective:
        """A penalty leaves an offset, but without one many inputs work against each other."""
        if not self.adapts or len(self.model.input_names) <= constants.MANY_INPUTS:
            return self.goal
        effort = constants.SHARED_EFFORT * self._response(self.goal, horizon)
        return self._penalised(self.goal, effort, 0)

    def _response(self, goal: Objective, horizon: int) -> float:
        """The cost of what one period of input does.

        A model may overrate the inputs. They cannot have caused more than all of the swing.
        """
        model = self.model
        cost = ModelCost(model, posed := self._posed(replace(goal, bias_weight=0), horizon))
        reach = (model.levels.reach / model.lifting.scale_inputs.spread)[posed.free]
        most = cost.size * float(np.square(reach).mean())
        return self._cycle * min(cost.gain(), most)

    def _penalised(self, goal: Objective, effort: float, change: float) -> Objective:
        """With those penalties per half span of the levels, where the user has set none."""
        squares = np.where(self.model.levels.reach > 0, self.model.levels.reach, 1.0) ** 2
        effort_each, change_each = (
            self._by_input(effort / squares),
            self._by_input(change / squares),
        )
        return _filled(goal, input_penalty=effort_each, change_penalty=change_each)

    def _minimising(self, posed: Problem) -> dict[str, Any]:
        """The flow is calmed about the constant input that the data show to be best.

        One that is steady by itself has nothing to calm. It is led to the best state on record.
        """
        model, names = self.model, list(self._by_output(posed.minimised, posed.slopes))
        seen = np.vstack([run.select(run.input_names, names).observations for run in self.runs])
        weight = constants.SEEKING_SLOPE if self._seeks else constants.SLOPE
        slopes = weight * posed.slopes / ((seen @ posed.slopes).std() or 1)
        chosen = {"minimise": self._by_output(posed.minimised, slopes)}
        if self._moves_on and self.uncontrolled and not self.goal.steady_at:
            each = np.bincount(posed.minimised, posed.slopes, len(model.output_names)).astype(float)
            best = evidence.best_state(model, [self.uncontrolled, *self.runs], each, self._period)
            # At its least the sum has no slope, whatever a model from further off says.
            chosen["minimise"] = self._by_output(posed.minimised, constants.CALM * slopes)
            chosen["steady_at"] = self._by_output(list(range(len(best))), best)
            if not isinstance(self.goal.steady, dict):
                weights = evidence.relevance(model, self.runs, each, best) + constants.LEAST_WEIGHT
                chosen["steady"] = self._by_output(posed.steady, weights[posed.steady])
            return chosen
        rest = operating_point(
            self.runs, self.goal, model.levels, period(list(map(model.accept, self.runs)))
        )
        return chosen | {"rest": self._by_input(rest)}

    def _adaptation(self, objective: Objective) -> Adaptation:
        model, target = self.model, list[float]()
        if set(model.observation_names) <= set(objective.steady_at):
            scale = model.lifting.reduction or model.lifting.scale_observations
            target = scale(
                np.array([objective.steady_at[n] for n in model.observation_names])
            ).tolist()
        noise = evidence.noise(model, self.runs, *([[self._free]] if self._free else []))
        every = max(1, round(constants.UPDATE_EVERY * self._cycle))
        # What is not to be calmed may well swing more in a loop that helps.
        measured = 0 if model.lifting.reduction else len(model.observation_names)
        watched = sorted(at for at in self._posed(objective).steady if at < measured)
        gauge = Gauge(model.lifting, self._period, target, watched=watched)
        # A state that only the training has reached may need other inputs to hold it.
        anchored = target and (
            self.goal.steady_at or evidence.passes(model, self.uncontrolled, target, self._period)
        )
        return Adaptation(
            every,
            self._period,
            self.goal.calms,
            noise.tolist(),
            target,
            evidence.amplitude(model, self._unaided, gauge) if self.goal.calms else 1,
            watched,
            reweighs=self.goal.calms and not (self._moves_on or isinstance(self.goal.steady, dict)),
            seeks=self._seeks,
            anchor=self._posed(objective).rest.tolist() if anchored else [],
        )

    @property
    def _unaided(self) -> Sequence[Trajectory]:
        """The training stands in for a flow that was not recorded, or not with its disturbances."""
        return [self._free] if self._free and not self.goal.disturbances else self.runs

    def _baseline(self) -> Baseline:
        rest = self._posed(self.goal).rest
        return evidence.baseline(self.model, self._unaided, rest, self._period)

    def _by_output(self, places: list[int], values: Array) -> dict[str, float]:
        names = (self.model.output_names[at] for at in places)
        return dict(zip(names, values.tolist(), strict=True))

    def _by_input(self, values: Array) -> dict[str, float]:
        return dict(zip(self.model.input_names, values.tolist(), strict=True))


def _filled(goal: Objective, **chosen: Any) -> Objective:
    """`goal`, with what is `chosen` wherever the user has left it out."""
    return replace(
        goal, **{k: v for k, v in chosen.items() if isinstance(getattr(goal, k), Default)}
    )
