"""Find OpenFOAM, and the environment in which its programs run."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from koopman.errors import UserError

_DEBIAN = Path("/usr/share/openfoam")

# Names arrive as arguments and stay data. They are cleared, since a bashrc reads them as settings.
_LOAD = """
bashrc=$1; shift; modules=("$@"); set --
if [ ${#modules[@]} -gt 0 ]; then module load "${modules[@]}" >&2 || exit; fi
if [ -n "$bashrc" ]; then . "$bashrc" >&2; fi
printf '\\0'; env -0
"""

# Several jobs share a machine, so Open MPI must not pin them all to its first cores.
_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


@dataclass(frozen=True)
class Installation:
    """An environment with OpenFOAM on its PATH, and the command that starts MPI ranks."""

    environment: dict[str, str]
    mpirun: tuple[str, ...]

    @classmethod
    def find(
        cls, modules: Sequence[str] = (), bashrc: str | None = None, mpirun: Sequence[str] = ()
    ) -> "Installation":
        """The installation that `modules` and `bashrc` load, or the sourced one, or Debian's."""
        environment = _loaded(modules, bashrc) if modules or bashrc else dict(os.environ)
        if not environment.get("WM_PROJECT_DIR") and _DEBIAN.is_dir():
            environment["WM_PROJECT_DIR"] = str(_DEBIAN)
        if not shutil.which("foamDictionary", path=environment.get("PATH")):
            raise UserError(
                "OpenFOAM was not found. Source its etc/bashrc, or set site.bashrc or "
                "site.modules in the study, or on Debian run `sudo apt-get install openfoam`."
            )
        return cls(_OPEN_MPI | environment, tuple(mpirun) or ("mpirun",))

    def command(self, words: Sequence[str], folder: Path, ranks: int = 1) -> list[str]:
        """`words`, with the program's full path, and under MPI if there are several ranks."""
        program = str(folder / words[0]) if "/" in words[0] else words[0]
        path = shutil.which(program, path=self.environment.get("PATH"))
        if not path:
            raise UserError(f"There is no program '{words[0]}'. Check its name, or install it.")
        if ranks == 1:
            return [path, *words[1:]]
        return self.command(
            [*self.mpirun, "-np", str(ranks), path, *words[1:], "-parallel"], folder
        )


def _loaded(modules: Sequence[str], bashrc: str | None) -> dict[str, str]:
    script = Path(bashrc).expanduser().absolute() if bashrc else None
    if script and not script.is_file():
        raise UserError(f"site.bashrc: there is no file {script}. Give OpenFOAM's etc/bashrc.")
    login = ["--login"] if modules else []  # `module` is a function of the login shell
    done = subprocess.run(
        ["bash", *login, "-c", _LOAD, "bash", str(script or ""), *modules],
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()[-500:]
        raise UserError(
            f"site: loading OpenFOAM failed. Check site.modules and site.bashrc. {said}"
        )
    pairs = (os.fsdecode(entry).partition("=") for entry in done.stdout.split(b"\0")[1:-1])
    return {name: value for name, _, value in pairs}
