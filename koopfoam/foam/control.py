"""The settings in a case's `control.yaml`."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from koopfoam.files.settings import Settings
from koopfoam.plants.base import Input, Timing

Vector = tuple[float, float, float]
_WORD = r"^[^\s\"'/;{}$#]+$"  # what OpenFOAM accepts as a name


class Actuator(Input):
    """An entry of one patch's boundary condition. `type`, `origin` and `axis` replace its own."""

    patch: str = Field(pattern=_WORD)
    field: str = Field("U", pattern=_WORD)
    entry: str = Field("omega", pattern=_WORD)
    type: str | None = Field(None, pattern=_WORD)
    origin: Vector | None = None
    axis: Vector | None = None

    @model_validator(mode="after")
    def _has_direction(self) -> Self:
        if self.axis is not None and not any(self.axis):
            raise ValueError("the axis has no direction. Give one such as [0, 0, 1].")
        return self


class Observation(Settings):
    """A `column` of a function object's table, or a `field` at each of its `probes`."""

    function: str
    column: str | None = None
    field: str | None = None
    component: str | None = None
    probes: list[NonNegativeInt] | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _says_what(self) -> Self:
        if not (self.column or self.field):
            raise ValueError("give a column of the function object's table, or a probed field.")
        return self


class Published(Settings):
    """Values for the uncontrolled flow, by observation, that the report compares with."""

    source: str = ""
    values: dict[str, dict[Literal["mean", "amplitude", "frequency"], float]]


class Control(Timing):
    """The whole file."""

    inputs: dict[str, Actuator] = Field(min_length=1)
    observations: dict[str, Observation] = Field(min_length=1)
    mesh: list[str] = []
    kick: NonNegativeFloat = 0
    start: float | None = None
    time_step: PositiveFloat | None = None
    published: Published | None = None

    @model_validator(mode="after")
    def _one_input_per_entry(self) -> Self:
        entries = [(a.patch, a.field, a.entry) for a in self.inputs.values()]
        if len(set(entries)) < len(entries):
            raise ValueError("two inputs set the same entry of one patch. Remove one.")
        return self
