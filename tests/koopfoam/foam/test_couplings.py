import multiprocessing
import os
import signal
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from koopfoam.foam.barriers import PipeBarrier, SystemCallBarrier

from koopfoam.foam.coupling.choice import choose
from koopfoam.foam.coupling.plant import LivePlant, RestartPlant
from koopfoam.foam.formats.time_folders import time_folders
from koopfoam.foam.system.process import SolverError
from koopman import UserError
from tests.cases import ROOT, Bench, edit, solvers_in, tiny_case

pytestmark = pytest.mark.usefixtures("foam")

INPUTS = np.array([[2], [-2], [0.37], [0], [-1.2], [2]])
NOBODY = 65534


@pytest.fixture(scope="module")
def bench(tmp_path_factory, foam):
    folder = tmp_path_factory.mktemp("bench")
    return Bench(tiny_case(folder / "case"), folder)


def live(bench, inputs, barrier="pipe"):
    with LivePlant(bench.workspace(), bench.rest, barrier, len(inputs), len(inputs), 60) as plant:
        return plant.run(inputs)


def wait_for(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (result := condition()) and time.monotonic() < deadline:
        time.sleep(0.02)
    return result


def as_ordinary_user(work):
    """The result of `work(folder)` in a process that is not root."""

    def child():
        if os.geteuid() == 0:
            os.setgid(NOBODY)
            os.setuid(NOBODY)
        os.environ["HOME"] = str(folder)
        os.chdir(folder)
        try:
            sender.send(work(folder))
        except BaseException as error:
            sender.send(AssertionError(repr(error)))

    with tempfile.TemporaryDirectory() as scratch:
        (folder := Path(scratch)).chmod(0o777)
        tiny_case(folder / "case")
        receiver, sender = multiprocessing.Pipe(duplex=False)
        process = multiprocessing.get_context("fork").Process(target=child)
        process.start()
        assert receiver.poll(120)
        result = receiver.recv()
        process.join()
    if isinstance(result, AssertionError):
        raise result
    return result


def test_stepping_equals_one_scheduled_run(bench):
    scheduled = bench.scheduled(INPUTS)
    assert np.abs(bench.stepped(INPUTS) - scheduled).max() < 1e-8
    assert len(time_folders(bench.folder / "run")) == 1
    assert np.abs(bench.scheduled(-INPUTS) - scheduled).max() > 0.1


def test_live_equals_restart_about_a_tilted_axis_off_the_centre(tmp_path):
    frame = {"origin": [0.1, -0.2, 0], "axis": [0.3, 0, -2]}
    bench = Bench(tiny_case(tmp_path / "case", inputs={"omega": frame}), tmp_path)
    assert np.abs(live(bench, INPUTS) - bench.stepped(INPUTS)).max() < 1e-8


def test_live_stays_equal_to_an_unbroken_run_on_the_shipped_cylinder(tmp_path):
    bench, inputs = Bench(ROOT / "foam_cases/cylinder", tmp_path), np.tile(INPUTS, (10, 1))
    assert np.abs(live(bench, inputs) - bench.scheduled(inputs)).max() < 1e-8


def test_live_equals_restart_with_three_patches(tmp_path):
    bench = Bench(ROOT / "foam_cases/pinball", tmp_path)
    inputs = INPUTS.reshape(2, 3)
    assert np.abs(live(bench, inputs) - bench.stepped(inputs)).max() < 1e-8


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_system_call_barrier_as_an_ordinary_user(bench, ranks):
    def work(folder):
        own = Bench(folder / "case", folder, ranks)
        return live(own, INPUTS, "systemCall"), own.scheduled(INPUTS), solvers_in(folder)

    observed, scheduled, left = as_ordinary_user(work)
    assert np.abs(observed - scheduled).max() < 1e-8
    assert not left


def test_a_solver_that_does_not_wait_is_caught(bench, monkeypatch):
    monkeypatch.setattr(PipeBarrier, "obstacle", lambda ranks: "left out")
    monkeypatch.setattr(SystemCallBarrier, "obstacle", lambda ranks: None)
    monkeypatch.setattr(SystemCallBarrier, "functions", lambda *_: {})
    assert "without waiting" in choose("auto", bench.workspace).reason
    with pytest.raises(UserError, match="live does not work.*without waiting"):
        choose("live", bench.workspace)


def test_auto_goes_live_only_if_the_couplings_agree(bench):
    assert choose("auto", bench.workspace).barrier == "pipe"
    wall = bench.prepared.walls["omega"]
    bench.prepared.walls["omega"] = wall.model_copy(update={"velocities": wall.velocities[::-1]})
    try:
        choice = choose("auto", bench.workspace)
    finally:
        bench.prepared.walls["omega"] = wall
    assert choice.barrier is None and "differ" in choice.reason


def test_a_dead_solver_is_noticed(bench):
    with LivePlant(bench.workspace(), bench.rest, "pipe", 100, 100) as plant:
        plant.step(1)
        (solver,) = solvers_in(bench.folder)
        solver.suspend()
        threading.Timer(0.3, solver.kill).start()
        with pytest.raises(SolverError, match="signal 9"):
            plant.run(np.ones(5))


@pytest.mark.parametrize("coupling", ["live", "restart"])
def test_a_killed_python_leaves_no_solver_behind(bench, coupling):
    def work():
        if coupling == "live":
            live(bench, np.ones(5000))
        else:
            bench.scheduled(np.ones(50_000))

    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    assert wait_for(lambda: solvers_in(bench.folder))
    os.kill(process.pid, signal.SIGKILL)
    process.join()
    assert wait_for(lambda: not solvers_in(bench.folder), 5)


def test_a_live_loop_leaves_nothing_to_pile_up(bench):
    with LivePlant(bench.workspace(), bench.rest, "pipe", 100, 5) as plant:
        counts = []
        for _ in range(2):
            plant.run(np.ones(40))
            counts.append(len(list((bench.folder / "run").rglob("*"))))
            assert len(time_folders(bench.folder / "run")) == 1
    assert counts[1] <= counts[0]


def test_a_crash_shows_openfoams_error_and_the_log(bench):
    workspace = bench.workspace()
    (workspace.folder / "system/fvSchemes").unlink()
    with pytest.raises(SolverError, match=f"(?s)FOAM FATAL.*fvSchemes.*{bench.folder}/log"):
        RestartPlant(workspace, bench.rest).step(0)


def test_a_half_written_time_folder_is_not_taken_for_a_whole_one(bench):
    workspace = bench.workspace()
    with workspace.start(1, 1)[0] as process:
        process.wait()
    field = workspace.folder / "0.25/p"
    field.write_bytes(field.read_bytes()[:-200])
    with pytest.raises(UserError, match="did not finish writing p"):
        workspace.move_to(0.25)


def test_two_ranks_match_one_to_the_solvers_tolerance(tmp_path):
    case = tiny_case(tmp_path / "case")
    edit(case / "system/fvSolution", "relTol          0.1;", "relTol 0;")
    for loose in "1e-4", "1e-6":
        edit(case / "system/fvSolution", loose, "1e-11")
    one, two = (Bench(case, tmp_path / str(ranks), ranks) for ranks in (1, 2))
    assert np.abs(two.stepped(INPUTS[:3]) - one.scheduled(INPUTS[:3])).max() < 1e-6
    assert not time_folders(two.folder / "run")
