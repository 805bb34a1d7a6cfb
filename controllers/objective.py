"""What a controller minimises, and the limits that it keeps, in the user's own words."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

from numpy.typing import ArrayLike

MAX_HORIZON = 200

Reference = Mapping[str, ArrayLike]
T = TypeVar("T")


class Default(float):
    """A value that was left out. It serves as it is, unless something knows a better one."""


@dataclass(frozen=True)
class Objective:
    """The sum, over the predicted steps, of

        track * (observation - reference)^2
        + the mean of ((observation - its steady value) / its spread)^2 over those in `steady`
        + minimise * observation
        + a stiff penalty on the distance of an observation past its `limits`
        + input_penalty * (input - rest)^2 + change_penalty * (change of input)^2.

    `track` and `minimise` give each observation's weight. `steady` is "all", some names, or their
    weights, and a steady value is the mean that the model foresees at rest. Those weights grow by
    the factor `late_weight` over the horizon, about a mean of 1. Each of `limits` is (lowest,
    highest), and either may be None.

    With `washout`, a steady value is the mean over the model's delays instead, so that no constant
    offset costs anything. `bias_weight` then counts the inputs' mean over those delays as
    unsteadiness, in half spans from rest. `steady_at` gives the steady values outright. With a
    `terminal_weight`, the steadiness also counts over one more horizon in which the inputs rest,
    so much for each step.

    `rest` is 0 or, where that lies outside an input's levels, the middle one. `max_rate` limits the
    change of input per unit time, and `bounds` is (lowest, highest), within the outer levels. Each
    row in `keep_mean` names inputs whose mean stays at rest. `disturbances` are inputs that the
    controller cannot set: it plans as if they kept their present values.

    A setting of the inputs is one value for all, or a mapping from their names to values. A group's
    name, such as `v` for v0, v1, ..., stands for its members.
    """

    track: Mapping[str, float] = field(default_factory=dict)
    input_penalty: float | Mapping[str, float] = Default(0)
    change_penalty: float | Mapping[str, float] = Default(0)
    max_rate: float | Mapping[str, float] | None = None
    bounds: tuple[float, float] | Mapping[str, tuple[float, float]] | None = None
    rest: float | Mapping[str, float] = Default(0)
    steady: str | Sequence[str] | Mapping[str, float] = ()
    minimise: Mapping[str, float] = field(default_factory=dict)
    limits: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    late_weight: float = Default(1)
    keep_mean: Sequence[str | Sequence[str]] = ()
    disturbances: Sequence[str] = ()
    washout: bool = False
    steady_at: Mapping[str, float] = field(default_factory=dict)
    terminal_weight: float = Default(0)
    bias_weight: float = Default(0)

    @property
    def calms(self) -> bool:
        """Whether it has an aim with no target, for which settings are chosen by another rule."""
        return bool(self.steady or self.minimise)

    def about(self, inputs: Sequence[str], rest: Iterable[float]) -> Self:
        """The same, with another `rest` for those `inputs`."""
        return replace(self, rest=dict(zip(inputs, map(float, rest), strict=True)))


def listed(names: str | Sequence[T]) -> list[str | T]:
    """`names` as a list, where one name was given bare."""
    return [names] if isinstance(names, str) else list(names)
