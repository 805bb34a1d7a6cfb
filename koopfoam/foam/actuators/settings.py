"""An input in `control.yaml`."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from koopfoam.files.settings import Settings
from koopfoam.plants.base import Input

Vector = tuple[float, float, float]
_WORD = r"^[^\s\"'/;{}$#]+$"  # what OpenFOAM accepts as a name


class Jet(Settings):
    """Blows `gain` times the input, as a volume flow rate, along the normal into the fluid."""

    patch: str = Field(pattern=_WORD)
    at: Vector | None = None
    width: PositiveFloat | None = None
    profile: Literal["uniform", "cosine", "parabolic"] = "uniform"
    gain: float = 1

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if (self.at is None) != (self.width is None):
            raise ValueError("give both `at` and `width`, or neither for the whole patch.")
        return self


class Actuator(Input):
    """`jets`, a patch's `velocity`, a scalar `field`'s value, or an `entry` of a condition.

    `type`, `origin` and `axis` replace the condition's own.
    """

    patch: str | None = Field(None, pattern=_WORD)
    field: str = Field("U", pattern=_WORD)
    entry: str = Field("omega", pattern=_WORD)
    type: str | None = Field(None, pattern=_WORD)
    origin: Vector | None = None
    axis: Vector | None = None
    velocity: Vector | None = None
    jets: list[Jet] = []

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        of_entry = self.entry != "omega" or self.type or self.origin or self.axis
        if bool(self.jets) + bool(self.velocity) + bool(of_entry) > 1:
            raise ValueError("give one of jets, velocity, or a condition's entry.")
        if self.jets and self.patch:
            raise ValueError("each jet names its own patch. Remove `patch` here.")
        if not (self.jets or self.patch):
            raise ValueError("say where it acts: add a `patch`, or `jets`.")
        for name, vector in ("axis", self.axis), ("velocity", self.velocity):
            if vector is not None and not any(vector):
                raise ValueError(f"the {name} has no direction. Give one such as [0, 0, 1].")
        return self

    @property
    def patches(self) -> list[str]:
        return [self.patch] if self.patch else list(dict.fromkeys(jet.patch for jet in self.jets))
