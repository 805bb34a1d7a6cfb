"""From data and an aim to a controller."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, Literal, get_args

import numpy as np

from controllers.controller import Controller
from controllers.objective import Default, Objective, listed
from controllers.settings import Kind, Learning
from controllers.tuning import constants, models
from controllers.tuning.rule import Rule
from koopman.errors import UserError, notify, suggest
from koopman.fitting import fit, require_variation
from koopman.groups import expand
from koopman.model import Model
from koopman.regression import Regression
from koopman.sensor_choice import rank_sensors
from koopman.trajectory import Trajectory, positions

Auto = Literal["auto"]


def design(
    runs: Trajectory | Sequence[Trajectory],
    objective: Objective,
    *,
    uncontrolled: Trajectory | None = None,
    type: Kind = "bilinear",
    horizon: int | Auto = "auto",
    offset_gain: float | Auto = "auto",
    online: Mapping[str, Any] | Literal["auto", "off"] = "auto",
    unmeasured: Sequence[str] = (),
    seed: int = 0,
    model: Model | None = None,
    **fitting: Any,
) -> Controller:
    """A controller for `objective`, from `runs` under changing inputs.

    `uncontrolled` is a run of the flow at rest, whose last quarter has settled. It tells the
    resting inputs, the flow's own oscillation, and what the loop has to do better than.

    Whatever is left out follows from the data, and that goes for the objective's penalties too.
    `online` may set `every` (a time), `q`, `epsilon`, `ridge`, `caution` and `dither` instead. Like
    "off", that ends the supervision which otherwise rests a loop that does not help.
    `unmeasured` names disturbances that it will not be shown, and `seed` sets the dither.

    Other keywords are those of `koopman.fit`, such as `observations` or `levels`. The inputs' outer
    levels are their bounds. With `sensors` it measures only the best so many observations. Or give
    a `model` that was fitted to the same runs.
    """
    runs = [runs] if isinstance(runs, Trajectory) else list(runs)
    if type not in get_args(Kind):
        raise UserError(f"There is no type '{type}'. {suggest(type, get_args(Kind))}")
    if not runs:
        raise UserError("There is nothing to design from. Give at least one run.")
    if model and fitting:
        raise UserError(f"Give a `model` or `{min(fitting)}`, not both.")
    model = model or _fitted(runs, objective, uncontrolled, fitting)
    hidden = expand(listed(unmeasured), model.input_names, "input")
    goal = replace(objective, disturbances=[*listed(objective.disturbances), *hidden])
    if isinstance(goal.rest, Default):
        rest = model.levels.rest
        if uncontrolled and len(uncontrolled.inputs):
            rest = np.median(uncontrolled.select(model.input_names, ()).inputs, axis=0)
        goal = goal.about(model.input_names, rest)

    unknowns = Regression(model.interval, model.lifting, model.levels, model.form).unknowns
    if online == "auto" and not goal.calms and unknowns > constants.MOST_LEARNT:
        online = "off"
    rule = Rule(goal, model, runs, uncontrolled, adapts=online == "auto")
    chosen = rule.settings(type, None if horizon == "auto" else horizon)
    settings = replace(
        chosen,
        offset_gain=chosen.offset_gain if offset_gain == "auto" else offset_gain,
        learning=chosen.learning or _learning(online, model.interval, type),
        unmeasured=tuple(hidden),
        seed=seed,
    )
    if settings.horizon <= settings.dead_time:
        notify(
            f"An input takes {settings.dead_time} intervals to show, and the horizon is only "
            f"{settings.horizon}. Lengthen it, or use `horizon: auto`."
        )
    return Controller(model, settings, runs)


def _fitted(
    runs: list[Trajectory],
    objective: Objective,
    uncontrolled: Trajectory | None,
    given: dict[str, Any],
) -> Model:
    names = runs[0].observation_names
    measured = expand(given.get("observations") or names, names, "observation")
    named = [*objective.track, *objective.minimise, *objective.limits]
    require_variation(runs, named)
    if (count := given.pop("sensors", None)) is not None:
        picks = rank_sensors(
            runs, count, measured, models.worth_foreseeing(runs) if objective.calms else named
        )
        given["observations"] = measured = [pick.name for pick in picks]
    options: dict[str, Any] = {"keep": models.worth_keeping(named, measured, names)} | given
    if models.purpose(objective.calms, given) == "calm":
        return models.fit_for_calming(runs, uncontrolled, **options)
    options["form"] = models.form(len(runs[0].input_names), given)
    return fit(runs, **options)


def _learning(online: Mapping[str, Any] | str, interval: float, kind: Kind) -> Learning | None:
    if online == "off":
        return None
    if not isinstance(online, Mapping):
        raise UserError(f"online must be 'auto', 'off' or a mapping, not {online!r}.")
    positions(list(online), [field.name for field in fields(Learning)], "online setting")
    if kind == "switched" and online.get("dither"):
        raise UserError("A dither leaves the levels. Remove it, or use the type bilinear.")
    every = max(1, round(online.get("every", interval) / interval))
    return Learning(**{**online, "every": every})
