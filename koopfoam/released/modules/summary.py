"""`koopfoam.study.summary`, for the scripts that format 1 copied into study folders."""

from pathlib import Path

from koopfoam.scheduling.worker import work


def write_summary(ticket: str, _: Path) -> None:
    work(Path(ticket))
