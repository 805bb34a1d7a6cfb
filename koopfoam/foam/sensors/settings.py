"""An observation in `control.yaml`, and the sensors that it stands for."""

from typing import Self

from pydantic import Field, NonNegativeInt, model_validator

from koopfoam.files.settings import Settings
from koopfoam.foam.formats.dictionaries import Entries, vectors
from koopman.errors import UserError, suggest


class Sensor(Settings):
    """Where one observation is read. `file` may stay open until the solver has written one."""

    name: str
    function: str
    file: str | None = None
    column: str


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

    def sensors(self, name: str, functions: dict[str, Entries]) -> list[Sensor]:
        """One sensor, or one per probe, in a case with those function objects."""
        function, field = self.function, self.field
        if function not in functions:
            raise UserError(
                f"system/controlDict has no function object '{function}'. Add it there, or name "
                f"another. {suggest(function, functions)}"
            )
        end = f"_{self.component}" if self.component else ""
        if self.column:
            return [Sensor(name=name, function=function, file=field, column=self.column + end)]
        count = len(vectors(functions[function].get("probeLocations", "")))
        if not count:
            raise UserError(f"'{function}' has no probeLocations. Give a column of its table.")
        if max(self.probes or [0]) >= count:
            raise UserError(f"probes: '{function}' has probes 0 to {count - 1}. Choose among them.")
        return [
            Sensor(name=f"{name}{i}", function=function, file=field, column=f"{field}{i}{end}")
            for i in self.probes or range(count)
        ]
