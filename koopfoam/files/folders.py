"""Folders that are either whole or absent, and folders that one process has to itself."""

import fcntl
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def remove(path: Path) -> None:
    """Delete a file, a link or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """An empty folder that takes the name `path` once it has been filled."""
    draft = path.with_name(f"{path.name}.draft")
    remove(draft)
    draft.mkdir(parents=True)
    try:
        yield draft
        remove(path)
        draft.rename(path)
    finally:
        remove(draft)


@contextmanager
def exclusive_folder(path: Path) -> Iterator[None]:
    """Make the folder `path`, and wait until no other process holds it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = path.with_name(f".{path.name}.lock")  # NFS locks only a file that is open for writing
    while True:
        with lock.open("ab") as file:
            with suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(file, fcntl.LOCK_EX)
            if not (lock.exists() and os.path.samestat(lock.stat(), os.fstat(file.fileno()))):
                continue  # the last holder has deleted it
            try:
                path.mkdir(exist_ok=True)
                yield
            finally:
                lock.unlink(missing_ok=True)
            return
