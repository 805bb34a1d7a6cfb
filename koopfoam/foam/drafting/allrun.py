"""Guess a case's mesh commands from its scripts and dictionaries."""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path

_NOT_MESHING = re.compile(r"decomposePar|reconstructPar.*|checkMesh|surfaceMeshExtract|foamTo.*")


def mesh_commands(case: Path, application: str) -> list[str]:
    """The commands that come before the solver. A supplied mesh needs none."""
    if any(case.glob("constant/polyMesh/faces*")):
        return []
    commands = []
    for words in _commands(case, "Allrun", []):
        if words[0] == application or "getApplication" in words[0]:
            break
        if not _NOT_MESHING.fullmatch(words[0]):
            commands.append(" ".join(w if w == ">" else shlex.quote(w) for w in words))
    if commands or not any(case.glob("**/blockMeshDict*")):
        return commands
    return ["blockMesh"] + ["snappyHexMesh -overwrite"] * any(
        case.glob("system/snappyHexMeshDict*")
    )


def _commands(case: Path, script: str, callers: list[str]) -> Iterator[list[str]]:
    """The programs that a script in the style of OpenFOAM's tutorials starts."""
    if script in callers or not (case / script).is_file():
        return
    for line in (case / script).read_text(errors="replace").replace("\\\n", " ").splitlines():
        try:
            words = shlex.split(line, comments=True)
        except ValueError:
            continue
        wrapped = words[:1] in (["runApplication"], ["runParallel"])
        if wrapped:
            del words[0]
            while words and words[0].startswith("-"):
                del words[: 2 if words[0] in ("-s", "-suffix", "-np") else 1]
        if words and words[0].startswith("./"):
            yield from _commands(case, words[0], [*callers, script])
        elif words and (wrapped or words[0] == "m4"):
            yield words
        elif words and re.fullmatch(r"\w*(Mesh|Foam|Fields|Set|Patch|Points|Baffles)", words[0]):
            yield words[: words.index(">")] if ">" in words else words
