"""What every job is: typed settings, the results that it needs, and `run`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

from pydantic import BaseModel

from koopfoam.files.text import digest
from koopfoam.study.jobs.result import Record, Result
from koopfoam.study.jobs.venue import Venue


class Job(BaseModel, ABC):
    """Makes `result`. Any other field that holds results is something that it needs.

    Every field goes into the digest, but for the `incidental` ones and those at their defaults.
    So a new setting leaves old results valid.
    """

    products: ClassVar[list[str]] = []
    incidental: ClassVar[set[str]] = set()

    result: Result
    may_fail: bool = False  # as in a sweep: it then leaves only a record, with the reason

    def model_post_init(self, _: Any) -> None:
        if not self.result.digest:
            left_out = {"result", "may_fail", *self.incidental}
            settings = self.model_dump(
                mode="json", exclude=left_out, exclude_defaults=True, context="digest"
            )
            self.result.digest = digest([type(self).__name__, self.result.name, settings])
            self.result.products = [] if self.may_fail else self.products

    @abstractmethod
    def run(self, venue: Venue) -> Record:
        """Write the files, and return what goes into the record."""

    @property
    def simulated(self) -> int:
        """The number of intervals that it runs."""
        return 0

    @property
    def rule(self) -> str:
        """The name of its rule in the workflow."""
        return type(self).__module__.rpartition(".")[2]

    def reads(self, needed: Result) -> list[str]:
        """The files of a `needed` result that must be there."""
        return [str(needed.path(suffix)) for suffix in [".json", *needed.products]]

    def needs(self) -> dict[str, list[Result]]:
        """The results that it reads, by the name of the field that holds them."""
        found: dict[str, dict[Path, Result]] = {}
        for role, result in _results(self):
            if result is not self.result:
                found.setdefault(role, {})[result.path()] = result
        return {role: list(results.values()) for role, results in found.items()}


def _results(value: object, role: str = "") -> Iterator[tuple[str, Result]]:
    if isinstance(value, Result):
        yield role, value
    elif isinstance(value, BaseModel):
        for name, part in value:
            yield from _results(part, name)
    elif isinstance(value, list):
        for part in value:
            yield from _results(part, role)
