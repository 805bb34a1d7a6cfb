"""The closed loop against the bare solver, and two MPI ranks against one."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, in_turn, seconds
from controllers import BilinearMPC, Objective
from koopfoam import Plant, open_plant, read_trajectories
from koopfoam.files.settings import read_yaml
from koopfoam.foam.case.prepared import Prepared
from koopfoam.foam.coupling.choice import choose
from koopfoam.foam.coupling.plant import LivePlant, RestartPlant
from koopfoam.foam.coupling.workspace import Workspace
from koopfoam.foam.system.installation import Installation
from koopfoam.study.loop.closed import Loop
from koopman import Trajectory, load_model

_STEPS = 120


def measure(results: Path) -> Iterator[Row]:
    foam, case, model = (
        Installation.find(),
        results / "case",
        load_model(results / "models/edmd.npz"),
    )
    prepared, (history,) = (
        Prepared.load(case),
        read_trajectories(results / "uncontrolled.csv", ["omega"]),
    )
    times, rest = history.interval * np.arange(_STEPS + 6), prepared.layout.rest
    reference = {"Cl": 2.5 * np.sin(times / 4) * np.cos(times / 20)}
    runs: dict[str, Trajectory] = {}

    def loop(name: str, plant: Plant) -> None:
        closed = Loop(BilinearMPC(model, Objective({"Cl": 1.0})), history, reference, _STEPS)
        with plant:
            closed.run(plant, _STEPS)
        runs[name] = closed.trajectory

    with tempfile.TemporaryDirectory() as scratch:
        state, folder = results / "uncontrolled.state", Path(scratch)
        workspace = partial(Workspace, foam, case, prepared, state, folder / "run", folder / "log")
        barrier = choose("live", workspace).barrier or ""
        live, bare = in_turn(
            lambda: loop("live", LivePlant(workspace(), rest, barrier, _STEPS, _STEPS)),
            lambda: RestartPlant(workspace(), rest).run(runs["live"].inputs),
        )
        plant, seen = RestartPlant(workspace(), rest), list[np.ndarray]()
        restart = seconds(lambda: seen.extend(map(plant.step, runs["live"].inputs)))
    difference = np.abs(runs["live"].observations[1:] - seen).max()
    detail = f"{live:.2f} s against {bare:.2f}, {_STEPS} intervals, {barrier} barrier"
    yield Row("Live loop with MPC, over the bare solver", live / bare, "≤ 1.15", detail)
    detail = f"{restart:.1f} s; differs from live by {difference:.1e}"
    yield Row("Restart coupling, over the bare solver", restart / bare, "", detail)


def measure_mpi(_: Path) -> Iterator[Row]:
    paper = read_yaml(Path("config/paper.yaml"))
    start = {"spin_up": 0, "kick": 1}
    fine = partial(
        open_plant, paper["case"], control=paper["control"] | start, overrides=paper["overrides"]
    )
    with fine(ranks=1) as one, fine(ranks=2) as two:
        serial, parallel = in_turn(*(partial(p.run, np.ones(12)) for p in (one, two)), rounds=3)
    detail = f"{parallel:.1f} s against {serial:.1f}, 12 intervals"
    yield Row("Fine mesh: two ranks against one", serial / parallel, "", detail)
