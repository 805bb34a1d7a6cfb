"""The controller that a study's settings describe."""

from controllers.bilinear import BilinearMPC
from controllers.full import FullMPC
from controllers.mpc import Controller
from controllers.objective import Reference
from controllers.switched import SwitchedMPC
from controllers.switching_times import SwitchingTimes
from koopfoam.plants.base import Plant
from koopfoam.plants.equation import Equation
from koopfoam.plants.van_der_pol import VanDerPol
from koopfoam.study.loop.objectives import problem
from koopfoam.study.loop.tuning import Tuned
from koopfoam.study.settings.schema import ControllerSettings
from koopman.model import Model
from koopman.trajectory import Array, Trajectory


class NoControl:
    """Leaves the inputs at rest."""

    horizon = 1

    def __init__(self, rest: Array) -> None:
        self._rest = rest

    def step(self, recent: Trajectory, reference: Reference) -> Array:
        return self._rest


def make_controller(
    settings: ControllerSettings, tuned: Tuned, steps: int, plant: Plant, model: Model | None
) -> Controller:
    """One for a loop of so many `steps`."""
    if model:
        kind = SwitchedMPC if settings.type == "switched" else BilinearMPC
        return kind(model, tuned.objective, tuned.horizon, offset_gain=tuned.offset_gain)
    if settings.type == "none":
        return NoControl(plant.layout.rest)
    posed = problem(tuned.objective, tuned.horizon, plant.layout)
    if settings.type == "switching_times":
        assert isinstance(plant, VanDerPol)
        return SwitchingTimes(plant, posed, steps, settings.switches)
    assert isinstance(plant, Equation)
    return FullMPC(plant.simulate, posed, continuous=settings.type == "full_continuous")
