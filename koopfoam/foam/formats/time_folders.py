"""The folders, named after a time, in which OpenFOAM keeps fields and tables."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

_TIME = re.compile(r"-?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_FOOTER = b"**** //"


def is_time(name: str) -> bool:
    return bool(_TIME.fullmatch(name))


def time_name(time: float) -> str:
    return f"{time:.12g}"


def time_folders(folder: Path) -> list[Path]:
    """The time folders in `folder`, earliest first. Names drift, so compare them as numbers."""
    found = [path for path in folder.iterdir() if is_time(path.name) and path.is_dir()]
    return sorted(found, key=lambda path: float(path.name))


def unfinished(folder: Path, names: Iterable[str]) -> str | None:
    """The first of the files `names` that is missing, or lacks OpenFOAM's closing line."""
    for name in names:
        try:
            with (folder / name).open("rb") as file:
                file.seek(-40, os.SEEK_END)
                if not file.read().rstrip().endswith(_FOOTER):
                    return name
        except OSError:
            return name
    return None
