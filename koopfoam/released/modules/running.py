"""`koopfoam.study.running`, for the scripts that format 1 copied into study folders."""

from pathlib import Path

from koopfoam.scheduling.worker import work


def run_job(ticket: str, _: object) -> None:
    work(Path(ticket))
