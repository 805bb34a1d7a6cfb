"""Run a script on this checkout's code, or on that of the released commit."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_RELEASED = "b8baf4b"


@contextmanager
def released() -> Iterator[Path]:
    """A folder with the released code."""
    with tempfile.TemporaryDirectory() as folder:
        archive = io.BytesIO(subprocess.check_output(["git", "archive", _RELEASED]))
        with tarfile.open(fileobj=archive) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def figures(code: Path, *arguments: str) -> list[float]:
    """The list that Python prints when it is run with `arguments` on the packages in `code`."""
    command = [sys.executable, "-P", "-W", "ignore", *arguments]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(code)}))
