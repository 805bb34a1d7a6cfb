"""From what a calming loop has seen to the laws of its frozen controller."""

from dataclasses import replace
from math import inf, log

import numpy as np

from controllers.learning.stages import Stages
from controllers.mpc.bilinear import BilinearMPC
from controllers.mpc.receding import KoopmanMPC
from controllers.objective import Objective
from controllers.schedule import GainSchedule
from controllers.settings import Settings
from controllers.tuning import constants
from koopman.trajectory import Array


def lasting(objective: Objective) -> Objective:
    """The loop's latest `objective`, for a law that no refit will put right."""
    return replace(objective, bias_weight=constants.FROZEN_BIAS * objective.bias_weight)


def scheduled(
    mpc: KoopmanMPC, stages: Stages, settings: Settings, start: Array
) -> GainSchedule | None:
    """Put `mpc` on what the `stages` saw under `settings`, in a loop whose rest began at `start`.

    It gets no schedule if it also tracks.
    Only a law that is one quadratic programme has several stages, since those can be exported.
    Nor has one that leads to a target: a model from far off can hold the flow in another state.
    """
    problem, gauge = mpc.problem, stages.gauge
    plain = isinstance(mpc, BilinearMPC) and not (problem.limited or problem.tracked)
    models, factor = [mpc.model], float(constants.CAUTION)
    if stages.enough:
        models = stages.models(plain and not gauge.target)
        factor = constants.FROZEN_CAUTION * stages.doubt
    periods = max(constants.FROZEN_FORESIGHT / stages.doubt, constants.SHORT_HORIZON)
    mpc.adopt(models[0], factor, periods * gauge.period)
    if problem.tracked:
        return None
    factors = [factor] * len(models)
    if len(models) > 1:
        factors[0] *= stages.doubt**constants.WARINESS
    laws = list(map(mpc.on, models, _setpoints(start, problem.rest, len(models)), factors))
    home = settings.baseline.inputs if settings.baseline else problem.rest
    return GainSchedule(laws, gauge, _harmful(gauge.depth, settings), home)


def _setpoints(start: Array, end: Array, count: int) -> Array:
    """(count, m): each stage's. A step would stir up a calm flow, so they come early."""
    steps = min(constants.SETPOINT_STEPS, count - 1)
    return np.vstack([np.linspace(start, end, steps, endpoint=False), [end] * (count - steps)])


def _harmful(reached: float, settings: Settings) -> float:
    """The depth under which a law does harm, given that which its loop `reached`."""
    if not settings.baseline or (settings.objective.minimise and reached <= 0):
        return -inf  # a lesser sum came with a wider swing, so the swing tells nothing
    # A sensor that the input pushes may swing more in a loop that helps, as this one did.
    return min(reached, 0) - (settings.baseline.scatter + constants.HARMFUL) / log(2)
