"""From what a calming loop has seen to the laws of its frozen controller."""

from dataclasses import replace
from math import inf, log

import numpy as np

from controllers.learning.stages import Stages
from controllers.mpc.bilinear import BilinearMPC
from controllers.mpc.receding import KoopmanMPC
from controllers.objective import Objective
from controllers.schedule import GainSchedule
from controllers.settings import Adaptation, Settings
from controllers.tuning import constants


def lasting(objective: Objective) -> Objective:
    """The loop's latest `objective`, for a law that no refit will put right."""
    return replace(objective, bias_weight=constants.FROZEN_BIAS * objective.bias_weight)


def scheduled(mpc: KoopmanMPC, stages: Stages, settings: Settings) -> GainSchedule | None:
    """Put `mpc` on what the `stages` saw under `settings`. It gets no schedule if it also tracks.

    Only a law that is one quadratic programme has several stages, since those can be exported.
    Nor has one that leads to a target: a model from far off can hold the flow in another state.
    """
    problem, gauge, baseline = mpc.problem, stages.gauge, settings.baseline
    plain = isinstance(mpc, BilinearMPC) and not (problem.limited or problem.tracked)
    models, factor = [mpc.model], float(constants.CAUTION)
    if stages.enough:
        models = stages.models(plain and not gauge.target)
        factor = constants.FROZEN_CAUTION * stages.doubt
    periods = max(constants.FROZEN_FORESIGHT / stages.doubt, constants.SHORT_HORIZON)
    mpc.adopt(models[0], factor, periods * gauge.period)
    if problem.tracked:
        return None
    rests = [problem.rest] * len(models)
    if isinstance(settings.learning, Adaptation) and settings.learning.seeks:
        rests[:-1] = np.where(problem.free, stages.mean_inputs(), problem.rest)[: len(models) - 1]
    factors = [factor] * len(models)
    if len(models) > 1:
        factors[0] *= stages.doubt**constants.WARINESS
    laws = list(map(mpc.on, models, rests, factors))
    harmful = -inf  # if a lesser sum came with a wider swing, the swing tells nothing
    if baseline and (gauge.depth > 0 or not problem.minimised):
        # A sensor that the input pushes may swing more in a loop that helps, as this one did.
        harmful = min(gauge.depth, 0) - (baseline.scatter + constants.HARMFUL) / log(2)
    return GainSchedule(laws, gauge, harmful, baseline.inputs if baseline else problem.rest)
