"""From what a calming loop has seen to the laws of its frozen controller."""

from math import inf, log

from controllers.learning.stages import Stages
from controllers.mpc.bilinear import BilinearMPC
from controllers.mpc.receding import KoopmanMPC
from controllers.schedule import GainSchedule
from controllers.settings import Adaptation, Settings
from controllers.tuning import constants


def scheduled(mpc: KoopmanMPC, stages: Stages, settings: Settings) -> GainSchedule | None:
    """Put `mpc` on what the `stages` saw under `settings`. It gets no schedule if it also tracks.

    Only a law that is one quadratic programme has several stages, since those can be exported.
    Nor has one that leads to a target: a model from far off can hold the flow in another state.
    """
    problem, gauge, baseline = mpc.problem, stages.gauge, settings.baseline
    cautious = isinstance(settings.learning, Adaptation) and settings.learning.cautious
    plain = isinstance(mpc, BilinearMPC) and not (problem.limited or problem.tracked)
    factor = stages.doubt * (constants.FROZEN_CAUTION if cautious else 1)
    if stages.enough:
        models = stages.models(plain and not gauge.target)
    else:
        models, factor = [mpc.model], constants.CAUTION if cautious else factor
    periods = max(constants.FROZEN_FORESIGHT / stages.doubt, constants.SHORT_HORIZON)
    mpc.adopt(models[0], factor, periods * gauge.period)
    if problem.tracked:
        return None
    harmful = -inf  # a lesser sum may well come with a wider swing
    if cautious and baseline:
        # A sensor that the input pushes may swing more in a loop that helps, as this one did.
        harmful = min(gauge.depth, 0) - (baseline.scatter + constants.HARMFUL) / log(2)
    return GainSchedule(mpc, models, gauge, harmful)
