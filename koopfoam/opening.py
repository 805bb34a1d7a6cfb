"""Open a plant for a loop of the user's own."""

import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from koopfoam.files.settings import validated
from koopfoam.foam.coupling import Coupling, choose
from koopfoam.foam.plant import LivePlant, RestartPlant
from koopfoam.foam.preparation import prepare
from koopfoam.foam.workspace import Workspace
from koopfoam.plants.base import Plant
from koopfoam.study.config import Study
from koopfoam.study.subject import EQUATIONS, case_outline, equation_control, installation, lead_in
from koopman.errors import UserNotice
from koopman.trajectory import Trajectory

_LIVE_STEPS = 1000  # per start of the solver, since the length of the loop is unknown


@contextmanager
def open_plant(
    name: str | Path,
    *,
    coupling: Coupling = "restart",
    control: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Mapping[str, Any]] | None = None,
    ranks: int = 1,
) -> Iterator[Plant]:
    """A spun-up plant: the case in the folder `name`, or "burgers" or "van_der_pol".

    The keywords are a study's settings of the same names. A case runs in a temporary folder,
    which is kept only after an error, for its log.
    """
    subject = {"study": "python", "plant" if name in EQUATIONS else "case": str(name)}
    settings = {"coupling": coupling, "control": control, "overrides": overrides, "ranks": ranks}
    study = validated(Study, {**subject, **settings}, "open_plant")
    if study.plant:
        timing, layout = equation_control(study)
        equation = EQUATIONS[study.plant](layout, EQUATIONS[study.plant].starts[0])
        equation.history = _spin_up(equation, timing.spin_up, 0)
        yield equation
        return

    foam = installation(study.site)
    outline = case_outline(study, foam)
    log = Path(tempfile.mkdtemp(prefix="koopfoam-"), "solver.log")
    with tempfile.TemporaryDirectory(dir=log.parent) as scratch:
        case, state, rest = Path(scratch, "case"), Path(scratch, "state"), outline.layout.rest
        prepared = prepare(foam, Path(name), outline, study.overrides, ranks, case, log)

        def workspace(start: Path = state) -> Workspace:
            return Workspace(foam, case, prepared, start, Path(scratch, "run"), log)

        plant = RestartPlant(workspace(case), rest)
        history = _spin_up(plant, outline.control.spin_up, outline.control.kick)
        plant.save(state)
        barrier, reason = choose(coupling, workspace)
        if reason:
            warnings.warn(f"Using the restart coupling. {reason}", UserNotice, stacklevel=3)
        plant = (
            LivePlant(workspace(), rest, barrier, _LIVE_STEPS, 1)
            if barrier
            else RestartPlant(workspace(), rest)
        )
        plant.history = history
        with plant:
            yield plant
    log.unlink()
    log.parent.rmdir()


def _spin_up(plant: Plant, duration: float, kick: float) -> Trajectory:
    run = lead_in(plant, kick)
    if not duration:
        return run
    inputs = np.tile(plant.layout.rest, (plant.layout.steps(duration), 1))
    return run.extended(inputs, plant.run(inputs))
