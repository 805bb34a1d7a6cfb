"""The jobs that run a plant without feedback: meshing, the spin-up, and scheduled runs."""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from koopfoam.files.folders import atomic_folder
from koopfoam.files.trajectories import write_trajectory
from koopfoam.foam import coupling
from koopfoam.foam.outline import Outline
from koopfoam.foam.preparation import prepare
from koopfoam.foam.vorticity import save_vorticity
from koopfoam.plants.base import Plant
from koopfoam.study import signals
from koopfoam.study.checkpoints import last_checkpoint, save_checkpoint
from koopfoam.study.config import Training
from koopfoam.study.excitation import schedule
from koopfoam.study.order import Order
from koopfoam.study.subject import EQUATIONS, lead_in
from koopman.errors import UserError, UserNotice
from koopman.trajectory import Array, Trajectory


def mesh(order: Order) -> dict[str, Any]:
    spec = order.spec
    source, outline = Path(spec["source"]), Outline.model_validate(spec["outline"])
    log = order.log(".solver.log")
    with atomic_folder(order.path()) as case:
        prepared = prepare(order.foam, source, outline, spec["overrides"], spec["ranks"], case, log)
    return {"cells": prepared.cells, "openfoam": prepared.version}


def spin_up(order: Order) -> dict[str, Any]:
    layout, spec = order.layout, order.spec
    inputs = np.tile(layout.rest, (layout.steps(spec["duration"]) if spec["duration"] else 0, 1))
    checkpoint = last_checkpoint(order)
    if checkpoint:
        plant, run = order.plant(checkpoint.state, layout.rest), checkpoint.run
    else:
        plant = _initial_plant(order, 0)
        run = lead_in(plant, spec["kick"])
    with plant:
        run, _ = _play(order, plant, run, inputs)
        with atomic_folder(order.path(".state")) as state:
            plant.save(state)
    write_trajectory(run, order.path(".csv"))
    return {}


def simulate(order: Order) -> dict[str, Any]:
    layout, spec = order.layout, order.spec
    if "signals" in spec:
        inputs = signals.schedule(spec["signals"], layout.interval, spec["steps"])
    else:
        how = Training.model_validate(spec["training"]), layout.levels, spec["steps"]
        inputs, _ = schedule(*how, spec["seed"], spec["purpose"], spec["run"])
    if checkpoint := last_checkpoint(order):
        plant, run = order.plant(checkpoint.state, checkpoint.run.inputs[-1]), checkpoint.run
    elif spec["plant"] and spec["start"] % len(EQUATIONS[spec["plant"]].starts):
        plant = _initial_plant(order, spec["start"])
        run = plant.history
    else:
        plant = order.plant(order.needed("start", ".state"), layout.rest)
        run = layout.trajectory([], order.runs("start")[0].observations[-1:])
    with plant:
        run, pace = _play(order, plant, run, inputs)
    write_trajectory(run, order.path(".csv"))
    return {"seconds_per_interval": pace}


def try_coupling(order: Order) -> dict[str, Any]:
    state = order.needed("start", ".state")
    choice = coupling.choose(order.spec["coupling"], lambda: order.workspace(state))
    if choice.barrier:
        order.say(f"the live coupling works here, with the {choice.barrier} barrier")
    else:
        order.say(f"using the restart coupling, since the live one does not work. {choice.reason}")
    return choice._asdict()


def picture(order: Order) -> dict[str, Any]:
    draw(order, order.needed("start", ".state"), order.path(".npz"))
    return {}


def draw(order: Order, frames: Path, path: Path) -> None:
    """Store the vorticity of `frames`. A picture is not worth a study, so a failure only warns."""
    workspace = order.workspace(order.needed("start", ".state"))
    path.unlink(missing_ok=True)
    try:
        save_vorticity(workspace, frames, workspace.time, path)
    except (UserError, RuntimeError, ValueError) as error:
        warnings.warn(f"There will be no picture of the flow. {error}", UserNotice, stacklevel=2)


def _initial_plant(order: Order, start: int) -> Plant:
    """The plant before any spin-up. An equation has several initial states to `start` from."""
    if not order.spec["plant"]:
        return order.plant(order.needed("case"), order.layout.rest)
    equation = EQUATIONS[order.spec["plant"]]
    return equation(order.layout, equation.starts[start % len(equation.starts)])


def _play(order: Order, plant: Plant, run: Trajectory, inputs: Array) -> tuple[Trajectory, float]:
    """Carry `run` on to the end of `inputs`. Returns it, and the seconds that an interval took."""
    paces = []
    while (done := len(run.inputs)) < len(inputs):
        chunk, began = inputs[done : done + order.checkpoint], time.perf_counter()
        run = run.extended(chunk, plant.run(chunk))
        paces.append((time.perf_counter() - began) / len(chunk))
        if not order.spec["plant"] and len(run.inputs) < len(inputs):
            save_checkpoint(order, plant, run)
        order.progress(len(run.inputs), len(inputs))
    return run, float(np.median(paces or [np.nan]))
