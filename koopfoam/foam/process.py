"""Run an OpenFOAM program so that it cannot outlive this process."""

import os
import re
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from koopfoam.foam.installation import Installation
from koopman.errors import UserError

# The guard leads the program's process group, and waits for the end of a pipe that only this
# process holds open. That end comes however this process dies, SIGKILL included.
_GUARD = ["/bin/sh", "-c", "trap '' TERM; read _; kill -TERM 0; sleep 2; kill -KILL 0"]
_LONGEST_LOG = 1_000_000


class SolverError(UserError):
    """An OpenFOAM program failed. The message quotes it, and names its log."""


class Process:
    """A running program, in `folder`, whose output replaces the file `log`."""

    def __init__(
        self, foam: Installation, words: Sequence[str], folder: Path, log: Path, ranks: int = 1
    ) -> None:
        folder = folder.resolve()
        command = foam.command(words, folder, ranks)
        self._name, self._log = words[0], log
        log.parent.mkdir(parents=True, exist_ok=True)
        log.write_bytes(b"")
        self._guard = subprocess.Popen(
            _GUARD,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        try:
            with log.open("ab") as output:
                self._program = subprocess.Popen(
                    command,
                    cwd=folder,
                    env=foam.environment | {"PWD": str(folder), "FOAM_CASE": str(folder)},
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    process_group=self._guard.pid,
                )
        except OSError as error:
            self._guard.kill()
            self._guard.communicate()
            raise UserError(f"Cannot start {words[0]}: {error.strerror}.") from None

    @property
    def running(self) -> bool:
        return self._program.poll() is None

    def wait(self) -> None:
        """Wait for the end. Raises if the program failed."""
        if self._program.wait():
            raise self.error()

    def error(self) -> SolverError:
        """The program's own account of why it stopped."""
        text = self._log.read_text(errors="replace")
        fatal = re.search(r"--> FOAM FATAL|#0 +Foam::", text)
        lines = [
            line for line in text[fatal.start() if fatal else 0 :].splitlines() if line.strip()
        ]
        quoted = "\n".join(f"    {line[:200]}" for line in (lines[:12] if fatal else lines[-8:]))
        code = self._program.returncode or 0
        how = f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit code {code}"
        if code == -signal.SIGFPE:
            quoted += "\nIt has probably diverged. Try a shorter time step, or smaller inputs."
        return SolverError(f"{self._name} stopped ({how}):\n{quoted}\nIts log is {self._log}")

    def trim_log(self) -> None:
        """Keep only the recent part of a long log."""
        if self._log.stat().st_size > _LONGEST_LOG:
            self._log.write_bytes(self._log.read_bytes()[-_LONGEST_LOG // 20 :])

    def stop(self) -> None:
        """End the program and everything that it started."""
        if self._guard.returncode is not None:
            return
        if self.running:
            os.killpg(self._guard.pid, signal.SIGTERM)  # mpirun passes this on to its ranks
            with suppress(subprocess.TimeoutExpired):
                self._program.wait(5)
        os.killpg(self._guard.pid, signal.SIGKILL)
        self._program.wait()
        self._guard.communicate()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def run(foam: Installation, words: Sequence[str], folder: Path, log: Path, ranks: int = 1) -> None:
    """Run a program to its end."""
    with Process(foam, words, folder, log, ranks) as process:
        process.wait()
