"""Controllers as `.npz` files: plain arrays and one JSON header, with no pickle."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from controllers.objective import Objective
from controllers.settings import Adaptation, Baseline, Learning, Settings
from koopman.atomic import atomic_write
from koopman.model import Model
from koopman.storage import from_arrays, stored_arrays, to_arrays

FORMAT_VERSION = 1

State = dict[str, Any]  # arrays, what JSON holds, and further states

_MODEL, _ARRAY = "model.", "$array"


def write(path: str | Path, model: Model, settings: Settings, state: State) -> None:
    """Atomically. In the header, each array of the `state` gives way to its name in the file."""
    arrays = {_MODEL + name: array for name, array in to_arrays(model).items()}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"state.{len(arrays)}"] = value
            return {_ARRAY: name}
        return value.item() if isinstance(value, np.generic) else dict(value)

    header = json.dumps({"settings": asdict(settings), "state": state}, default=plain)
    with atomic_write(path) as file:
        np.savez(file, format_version=FORMAT_VERSION, controller=header, **arrays)


@contextmanager
def reading(path: str | Path) -> Iterator[tuple[Model, Settings, State]]:
    """What `write` was given. If that turns out not to fit together, the error names the file."""
    with stored_arrays(path, "controller", FORMAT_VERSION) as arrays:

        def whole(found: State) -> Any:
            return arrays[found[_ARRAY]] if list(found) == [_ARRAY] else found

        header = json.loads(str(arrays["controller"]), object_hook=whole)
        own = {
            name.removeprefix(_MODEL): arrays[name] for name in arrays if name.startswith(_MODEL)
        }
        yield from_arrays(own), _settings(header["settings"]), header["state"]


def _settings(stored: Mapping[str, Any]) -> Settings:
    if learning := stored["learning"]:
        learning.pop("cautious", None)  # which older files hold, and `calms` implies
    parts = {
        "objective": Objective(**stored["objective"]),
        "learning": learning and (Adaptation if "period" in learning else Learning)(**learning),
        "baseline": stored["baseline"] and Baseline(**stored["baseline"]),
        "unmeasured": tuple(stored["unmeasured"]),
    }
    return Settings(**{**stored, **parts})
