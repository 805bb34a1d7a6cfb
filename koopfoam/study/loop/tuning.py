"""Automatic settings for the aims `steady` and `minimise`: one rule, free of units.

Times count in the periods that the training data show, observations in their spreads, and inputs
in half the span of their levels. docs/method.md gives the reasons.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controllers.mpc import OFFSET_GAIN
from controllers.objective import MAX_HORIZON, Objective
from controllers.operating_point import operating_point
from koopfoam.plants.base import Layout
from koopfoam.study.loop.objectives import objective
from koopfoam.study.loop.scores import settled
from koopfoam.study.settings.schema import ControllerSettings, Online, Task
from koopman.model import Model
from koopman.periods import autocorrelation, fundamental_shares, period, return_lag
from koopman.trajectory import Trajectory

_TRACKING_HORIZON = 10  # intervals

_HORIZON = 1.6  # periods
_LATE_WEIGHT = 20
_MEMORY = 3.5
_LAST_RIDGE = 1e-5
_UPDATE_EVERY = 0.25
_CAUTION, _DITHER = 40, 0.04  # on another flow than the one trained on
_INPUT_PENALTY = 0.01
_RATE_PENALTY = 2.5e-4  # on the change per period
_STILL = 0.01  # spreads, under which the uncontrolled flow counts as steady
_LEAST_WEIGHT, _MOST_WEIGHT = 0.01, 2
_SLOPE = 0.1  # of a minimised sum, beside the calming


@dataclass(frozen=True)
class Tuned:
    """A controller with nothing left open. `period` is in intervals, if anything hung on it."""

    objective: Objective
    horizon: int
    offset_gain: float
    online: Online | None
    period: float | None = None

    def record(self, layout: Layout) -> dict[str, Any]:
        """For the report."""
        kept = {
            key: getattr(self.objective, key)
            for key in ("input_penalty", "change_penalty", "rest", "steady", "late_weight")
        }
        return kept | {
            "period": self.period and self.period * layout.interval,
            "horizon": self.horizon,
            "offset_gain": self.offset_gain,
            "online": self.online and self.online.model_dump(),
        }


def tune(
    task: Task,
    settings: ControllerSettings,
    layout: Layout,
    model: Model | None = None,
    runs: Sequence[Trajectory] = (),
    uncontrolled: Trajectory | None = None,
) -> Tuned:
    """Fill in what `settings` leave open, from the `runs` that `model` was fitted to.

    `uncontrolled` is the spin-up of the flow that it will run on.
    """
    goal = objective(task, settings, layout)
    chosen = Tuned(goal, _TRACKING_HORIZON, OFFSET_GAIN, None)
    if model and task.calms:
        cycle = period([model.accept(run) for run in runs])
        if not goal.steady:  # a linear model does not see what an oscillation does to a mean
            goal = replace(goal, steady="all")
        if uncontrolled:
            goal = replace(goal, steady=_swings(goal, model, settled(uncontrolled)))
        chosen = Tuned(
            _scaled(goal, task, settings, layout, model, runs, cycle),
            int(np.clip(round(_HORIZON * cycle), _TRACKING_HORIZON, MAX_HORIZON)),
            OFFSET_GAIN * bool(task.track),
            Online(
                every=layout.interval * max(1, round(_UPDATE_EVERY * cycle)),
                epsilon=1 / (_MEMORY * cycle),
                ridge=_LAST_RIDGE,
                caution=_CAUTION if task.overrides else 1,
                dither=_DITHER if dithers(task, settings) else 0,
            ),
            cycle,
        )
    given = {key: getattr(settings, key) for key in ("horizon", "offset_gain", "online")}
    given |= {"online": None} if settings.online == "off" else {}
    return replace(chosen, **{key: value for key, value in given.items() if value != "auto"})


def dithers(task: Task, settings: ControllerSettings) -> bool:
    """Whether the loop adds a random signal to its inputs."""
    if isinstance(settings.online, Online):
        return settings.online.dither > 0
    automatic = settings.online == "auto" and settings.type == "bilinear"
    return automatic and task.calms and bool(task.overrides)


def _swings(goal: Objective, model: Model, free: Trajectory) -> dict[str, float]:
    """Weights for the steady observations: how plainly each shows the flow's own oscillation."""
    names = list(model.output_names if goal.steady == "all" else goal.steady)
    free = free.select(free.input_names, names)
    spreads = model.spreads[[model.output_names.index(name) for name in names]]
    swings = free.observations.std(axis=0) / spreads
    scaled = (free.observations - free.observations.mean(axis=0)) / spreads
    if swings.max() < _STILL or not (cycle := return_lag(autocorrelation([scaled]))):
        return dict.fromkeys(names, 1.0)
    # Training inflates the spread of what the inputs push directly, such as a lift.
    weights = fundamental_shares(free, cycle) / np.maximum(swings, 1 / _MOST_WEIGHT)
    return dict(zip(names, np.maximum(weights, _LEAST_WEIGHT).tolist(), strict=True))


def _scaled(
    goal: Objective,
    task: Task,
    settings: ControllerSettings,
    layout: Layout,
    model: Model,
    runs: Sequence[Trajectory],
    cycle: float,
) -> Objective:
    """`goal` in units of the spreads, with the penalties that the user has not set."""
    spread = dict(zip(model.output_names, model.spreads.tolist(), strict=True))
    reach = dict(zip(layout.inputs, layout.levels.reach.tolist(), strict=True))
    goal = replace(
        goal,
        track={n: w / spread[n] ** 2 / len(goal.track) for n, w in goal.track.items()},
        late_weight=_LATE_WEIGHT,
    )
    if task.input_penalty is None and settings.input_penalty is None:
        goal = replace(goal, input_penalty={n: _INPUT_PENALTY / r**2 for n, r in reach.items()})
    if task.change_penalty is None and settings.change_penalty is None:
        goal = replace(
            goal, change_penalty={n: _RATE_PENALTY * (cycle / r) ** 2 for n, r in reach.items()}
        )
    if not goal.minimise:
        return goal
    # The flow is calmed about the constant input that the data show to be best.
    size = np.concatenate(
        [sum(w * run.column(n) for n, w in goal.minimise.items()) for run in runs]
    ).std()
    return replace(
        goal,
        minimise={name: _SLOPE * weight / (size or 1) for name, weight in goal.minimise.items()},
        rest=dict(
            zip(
                layout.inputs,
                operating_point(runs, goal, layout.levels, cycle).tolist(),
                strict=True,
            )
        ),
    )
