"""Draft a case's `control.yaml` from what the case holds, with every guess marked."""

import re
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from koopfoam.foam import dictionaries
from koopfoam.foam.allrun import mesh_commands
from koopfoam.foam.dictionaries import Entries
from koopfoam.foam.guessing import Guess, Spec, guess_inputs, guess_observations, guess_probes
from koopfoam.foam.installation import Installation
from koopfoam.foam.meshing import make_mesh
from koopfoam.foam.outline import (
    explaining_compiled_code,
    function_objects,
    read_control_dict,
    start_folder,
)
from koopfoam.foam.process import run
from koopfoam.foam.run_settings import sampling
from koopfoam.foam.source import copy_case
from koopfoam.foam.time_folders import time_folders
from koopman.errors import UserError, UserNotice

_TABULAR = re.compile(r"forceCoeffs|forces|.*[pP]robes|(surface|vol)FieldValue")
_PROBES = "guessedProbes"


class Draft(NamedTuple):
    """`control.yaml`, its interval, an observation to track, and any function objects it adds."""

    text: str
    interval: float
    tracked: str
    functions: Entries = {}


class _Findings(NamedTuple):
    inputs: list[Guess] = []
    observations: dict[str, Spec] = {}
    functions: Entries = {}


def draft_control(foam: Installation, case: Path, log: Path) -> Draft:
    """What `case` has to offer. If it does not run, the draft has gaps, and a warning says why."""
    entries = read_control_dict(foam, case, {})
    mesh = mesh_commands(case, entries.get("application", "pimpleFoam"))
    try:
        inputs, observations, added = _try_case(foam, case, entries, mesh, log)
    except UserError as error:
        notice = f"The case did not run, so its inputs and observations are left to you. {error}"
        warnings.warn(notice, UserNotice, stacklevel=2)
        inputs, observations, added = _Findings()

    interval = float(f"{10 * float(entries['deltaT']):.6g}")
    lines = [
        "# Drafted by `koopfoam add-case`. Check each GUESS, and then run `koopfoam check`.",
        f"interval: {interval:g}  # GUESS: ten time steps. Aim for a 20th of the flow's period",
        f"spin_up: {200 * interval:g}  # GUESS: long enough for the uncontrolled flow to settle",
    ]
    if mesh:
        lines.append(f"mesh: {_flow(mesh)}  # GUESS")
    lines += ["inputs:", *(f"{_entry(g.name, g.spec)}  # GUESS: {g.doubt}" for g in inputs)]
    if not inputs:
        lines.append("  # GUESS: none found. Such as omega: {patch: NAME, levels: [-1, 0, 1]}")
    where = "  # GUESS: the probes at the end of system/controlDict" if added else ""
    lines += [f"observations:{where}", *(_entry(name, spec) for name, spec in observations.items())]
    if not observations:
        lines.append("  # GUESS: none found. Such as Cl: {function: forceCoeffs, column: Cl}")
    name, first = next(iter(observations.items()), ("Cl", {"column": "Cl"}))
    tracked = name if "column" in first else f"{name}{first.get('probes', [0])[0]}"
    return Draft("\n".join(lines) + "\n", interval, tracked, added)


def _try_case(
    foam: Installation, case: Path, entries: Entries, mesh: list[str], log: Path
) -> _Findings:
    """Mesh a copy of `case`, and run it for one time step."""
    start, functions = start_folder(case, entries), function_objects(entries)
    tabular = {name: spec for name, spec in functions.items() if _TABULAR.fullmatch(spec["type"])}
    changes = {
        **{"startFrom": "latestTime", "stopAt": "writeNow", "endTime": 1e30, "timePrecision": 12},
        **{"writeFormat": "ascii", "writeCompression": "off", "writePrecision": 10},
        "functions": {n: sampling(1) if n in tabular else {"enabled": False} for n in functions},
    }
    with tempfile.TemporaryDirectory() as scratch, explaining_compiled_code(copy := Path(scratch)):
        copy_case(case, start, copy)
        dictionaries.append(copy / "system/controlDict", changes)
        make_mesh(foam, copy, mesh, start, log)
        run(foam, [entries.get("application", "pimpleFoam")], copy, log)
        run(foam, ["postProcess", "-func", "writeCellCentres", "-latestTime"], copy, log)
        folder = time_folders(copy)[-1]
        inputs = guess_inputs(copy, folder)
        if observations := guess_observations(copy, tabular):
            return _Findings(inputs, observations)
        places = guess_probes(folder, inputs[0].spec["patch"] if inputs else None)
    probes = {"type": "probes", "libs": ['"libsampling.so"'], "fields": ["U"]}
    observations = {f"U{x}": {"function": _PROBES, "field": "U", "component": x} for x in "xy"}
    return _Findings(inputs, observations, {_PROBES: probes | {"probeLocations": places}})


def _flow(data: Any) -> str:
    return yaml.safe_dump(data, default_flow_style=True, sort_keys=False, width=1e9).strip()


def _entry(name: str, spec: Spec) -> str:
    return f"  {_flow({name: spec})[1:-1]}"
