"""From an OpenFOAM case to a feedback controller."""

from koopfoam.files.trajectories import read_trajectories, write_trajectory
from koopfoam.foam.output import read_output
from koopfoam.opening import open_plant
from koopfoam.plants.base import Plant

__all__ = ["Plant", "open_plant", "read_output", "read_trajectories", "write_trajectory"]
