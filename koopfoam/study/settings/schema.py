"""The settings of one study, with every sweep already expanded. config/README.md explains them."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from controllers.mpc import OFFSET_GAIN
from controllers.objective import MAX_HORIZON
from controllers.switching_times import MAX_SWITCHES
from koopfoam.files.settings import Settings
from koopfoam.foam.case.outline import Overrides
from koopfoam.plants.rig import Coupling
from koopman.dictionaries import MAX_ORDER, Family
from koopman.errors import suggest
from koopman.model import Form

MAX_DELAYS = 200
MAX_RUNS = 1000


def _file_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.+-]{0,79}", name):
        raise ValueError(f"'{name}' names a file. Use up to 80 letters, digits and _ . + - only.")
    return name


Name = Annotated[str, AfterValidator(_file_name)]
Auto = Literal["auto"]
Signal = float | str | list[tuple[float, float]]  # a number, a formula, a CSV file or steps
PerInput = NonNegativeFloat | dict[str, NonNegativeFloat]
Bounds = tuple[float, float]


class Site(Settings):
    """How this machine or cluster runs things. None of it changes a result."""

    account: str | None = None
    partition: str | None = None
    modules: list[str] = []
    bashrc: str | None = None
    mpirun: list[str] = []
    slowness: PositiveFloat = 1


class Training(Settings):
    duration: PositiveFloat | None = None
    runs: int = Field(4, ge=1, le=MAX_RUNS)
    hold: tuple[PositiveInt, PositiveInt] = (1, 10)
    excitation: Literal["levels", "uniform", "constant_and_cyclic"] = "levels"
    files: list[str] = []
    inputs: list[str] = []
    time: str | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.hold[0] <= self.hold[1] <= 1_000_000:
            raise ValueError("give hold as [shortest, longest], in intervals.")
        return self


class Validation(Settings):
    duration: NonNegativeFloat | None = None
    steps: int = Field(5, ge=1, le=MAX_HORIZON)
    inputs: dict[str, Signal] = {}


class ModelSettings(Settings):
    dictionary: Family = "monomial"
    order: Annotated[int, Field(ge=1, le=MAX_ORDER)] | Auto = "auto"
    delays: Annotated[int, Field(ge=0, le=MAX_DELAYS)] | Auto = "auto"
    terms: list[str] = []
    levels: list[float] | dict[str, list[float]] = {}
    form: Form = "levels"
    ridge: NonNegativeFloat | Auto | None = None
    sharing: NonNegativeFloat | Auto | None = None
    steps: int = Field(5, ge=1, le=MAX_HORIZON)
    data: PositiveFloat | None = None
    pairs_per_level: PositiveInt | None = None

    @model_validator(mode="after")
    def _no_delays_unless_asked(self) -> Self:
        if self.order != "auto" and "delays" not in self.model_fields_set:
            self.delays = 0
        return self


class Online(Settings):
    every: PositiveFloat
    q: PositiveFloat | None = None
    epsilon: float | None = Field(None, gt=0, lt=1)

    @model_validator(mode="after")
    def _one_weight(self) -> Self:
        if self.q and self.epsilon:
            raise ValueError("give q or epsilon, not both.")
        return self


class Costs(Settings):
    """The parts of an objective. A controller's take the place of a task's."""

    weights: dict[str, NonNegativeFloat] | None = None
    input_penalty: PerInput | None = None
    change_penalty: PerInput | None = None
    max_rate: PositiveFloat | dict[str, PositiveFloat] | None = None
    bounds: Bounds | dict[str, Bounds] | None = None


class ControllerSettings(Costs):
    type: Literal[
        "bilinear", "switched", "full_switched", "full_continuous", "switching_times", "none"
    ] = "bilinear"
    model: str | None = None
    horizon: int = Field(5, ge=1, le=MAX_HORIZON)
    offset_gain: float = Field(OFFSET_GAIN, ge=0, le=1)
    online: Online | None = None
    switches: int = Field(12, ge=1, le=MAX_SWITCHES)

    @property
    def needs_model(self) -> bool:
        return self.type in ("bilinear", "switched")


class Task(Costs):
    duration: PositiveFloat
    track: dict[str, Signal] = Field(min_length=1)
    score_from: NonNegativeFloat = 0
    animate: bool = False
    overrides: Overrides = {}
    steady: Literal["all"] | list[str] = []
    minimise: dict[str, float] = {}
    limits: dict[str, Bounds] = {}

    @model_validator(mode="after")
    def _scored(self) -> Self:
        if self.score_from >= self.duration:
            raise ValueError("score_from must be less than the duration.")
        return self


class Study(Settings):
    study: Name
    case: str | None = None
    plant: Literal["burgers", "van_der_pol"] | None = None
    control: dict[str, Any] = {}
    overrides: Overrides = {}
    seed: NonNegativeInt = 1
    coupling: Coupling = "restart"
    ranks: int = Field(1, ge=1, le=1024)
    checkpoint: PositiveInt = 100
    noise: NonNegativeFloat = 0
    training: Training = Training()
    validation: Validation = Validation()
    models: dict[Name, ModelSettings] = {"auto": ModelSettings()}
    controllers: dict[Name, ControllerSettings] = {"tuned": ControllerSettings(horizon=10)}
    tasks: dict[Name, Task] = {}
    site: Site = Site()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.case and self.plant:
            raise ValueError("give a case or a plant, not both.")
        if not (self.case or self.plant) and (self.tasks or not self.training.files):
            raise ValueError(
                "say what to control: add `case: foam_cases/NAME` or `plant: burgers`."
            )
        if not (self.case or self.plant or self.training.inputs):
            raise ValueError("training.inputs: with no case, name the files' input columns here.")
        if not (self.tasks or "controllers" in self.model_fields_set):
            self.controllers = {}
        unused = self.controllers and not any(c.needs_model for c in self.controllers.values())
        if unused and "models" not in self.model_fields_set:
            self.models = {}
        for name, controller in self.controllers.items():
            if not controller.needs_model:
                if controller.online:
                    raise ValueError(f"controllers.{name}.online: {controller.type} has no model.")
                if controller.type != "none" and not self.plant:
                    raise ValueError(f"controllers.{name}: {controller.type} needs a `plant`.")
                controller.model = None
                continue
            if controller.model is None and len(self.models) == 1:
                controller.model = next(iter(self.models))
            if controller.model not in self.models:
                problem = (
                    f"there is no model '{controller.model}'" if controller.model else "name one"
                )
                choices = suggest(controller.model or "", self.models)
                raise ValueError(f"controllers.{name}.model: {problem}. {choices}")
        return self
