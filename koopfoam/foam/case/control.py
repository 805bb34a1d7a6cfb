"""The settings in a case's `control.yaml`."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from koopfoam.files.settings import Settings
from koopfoam.foam.actuators.settings import Actuator
from koopfoam.foam.sensors.settings import Observation
from koopfoam.plants.base import Timing


class Published(Settings):
    """Values for the uncontrolled flow, by observation, that the report compares with."""

    source: str = ""
    values: dict[str, dict[Literal["mean", "amplitude", "frequency"], float]]


class Control(Timing):
    """The whole file."""

    inputs: dict[str, Actuator] = Field(min_length=1)
    observations: dict[str, Observation] = Field(min_length=1)
    mesh: list[str] = []
    start: float | None = None
    time_step: PositiveFloat | None = None
    published: Published | None = None

    @model_validator(mode="after")
    def _one_input_per_entry(self) -> Self:
        setters = [a for a in self.inputs.values() if not (a.jets or a.velocity)]
        entries = [(a.patch, a.field, a.entry) for a in setters]
        if len(set(entries)) < len(entries):
            raise ValueError("two inputs set the same entry of one patch. Remove one.")
        return self
