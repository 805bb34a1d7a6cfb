"""Model predictive control on Koopman models."""

from controllers.bilinear import BilinearMPC
from controllers.objective import Objective
from controllers.switched import SwitchedMPC

__all__ = ["BilinearMPC", "Objective", "SwitchedMPC"]
