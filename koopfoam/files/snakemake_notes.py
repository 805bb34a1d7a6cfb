"""What Snakemake has noted of an output, in `.snakemake/`."""

from base64 import urlsafe_b64encode
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from koopfoam.files.text import read_json


def note(output: str) -> dict[str, Any] | None:
    """How `output` was made, if that is known."""
    try:
        return read_json(_path("metadata", output))
    except (OSError, ValueError):
        return None


def forget_unless(outputs: Sequence[str], inputs: set[str]) -> None:
    """Leave no note that finished `outputs` are incomplete, or were made from other `inputs`."""
    for name in outputs:
        _path("incomplete", name).unlink(missing_ok=True)
        if (found := note(name)) and set(found.get("input") or ()) != inputs:
            _path("metadata", name).unlink(missing_ok=True)


def _path(kind: str, output: str) -> Path:
    name = urlsafe_b64encode(output.encode()).decode()
    *folders, last = (name[at : at + 254] for at in range(0, len(name), 254))
    return Path(".snakemake", kind, *(f"@{folder}" for folder in folders), last)
