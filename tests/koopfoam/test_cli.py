import io
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from koopfoam import write_trajectory
from koopman import load_model
from tests.cases import koopfoam, snapshot, study_folder, tiny_case
from tests.systems import linear, simulate, switching

TUTORIALS = Path("/usr/share/doc/openfoam-examples/examples/incompressible/pimpleFoam")


def test_fit_and_predict_on_logs_in_two_dialects(tmp_path):
    runs = [simulate(linear, switching(60, seed)) for seed in (0, 1)]
    for name, run in zip("ab", runs, strict=True):
        write_trajectory(run, tmp_path / f"{name}.csv")
    foreign = (tmp_path / "b.csv").read_text().replace("t,u,a,b", "Time,U ,A,B")
    (tmp_path / "b.csv").write_text(foreign.replace(",", ";").replace(".", ","), encoding="utf-16")

    options = shlex.split("--inputs u --out m.npz --order 1 --delays 1 --levels -1,1")
    assert koopfoam("fit", "a.csv", "b.csv", *options, cwd=tmp_path).returncode == 0
    assert load_model(tmp_path / "m.npz").levels.values[0].tolist() == [-1, 1]
    printed = koopfoam("predict", "m.npz", "b.csv", "--steps", 5, cwd=tmp_path).stdout
    assert printed.startswith("t,a,b\n")
    table = np.loadtxt(io.StringIO(printed), delimiter=",", skiprows=1)
    assert np.allclose(table, np.column_stack([runs[1].times, runs[1].observations])[6:])


def test_read_prints_csv_and_warns_apart_from_it(tmp_path):
    (tmp_path / "0").mkdir()
    (tmp_path / "0/p").write_text(
        "# Probe 0 (0 0 0)\n# Probe 1 (9 9 9)\n# Time 0 1\n0.5 7 -1e300\n"
    )
    done = koopfoam("read", tmp_path)
    assert done.stdout == "t,p0,p1\n0.5,7.0,\n"
    assert done.stderr.startswith("warning:")


@pytest.mark.parametrize(
    "arguments",
    [
        "read nowhere",
        "check nowhere.yaml",
        "predict no.npz no.csv",
        "fit no.csv --inputs u --out m",
    ],
)
def test_a_mistake_gets_one_plain_line(tmp_path, arguments):
    done = koopfoam(*arguments.split(), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("error: ") and done.stderr.count("\n") == 1


def test_init_overwrites_nothing(tmp_path):
    before = snapshot(study_folder(tmp_path))
    assert "already holds Snakefile" in koopfoam("init", tmp_path).stderr
    assert snapshot(tmp_path) == before


def add_and_check(case, folder):
    before = snapshot(case)
    for arguments in ("add-case", case), ("check", f"config/{case.name}.yaml"):
        done = koopfoam(*arguments, cwd=study_folder(folder))
        assert done.returncode == 0, done.stderr
    assert snapshot(case) == before
    assert "GUESS" in (folder / "foam_cases" / case.name / "control.yaml").read_text()
    return done.stdout


def test_add_case_drafts_what_check_accepts(foam, tmp_path):
    case = tiny_case(tmp_path / "mine")
    (case / "control.yaml").unlink()
    assert "inputs: omega\nobservations: Cl, Cd, Ux0" in add_and_check(case, tmp_path / "study")


def test_add_case_on_a_rans_tutorial(foam, require, tmp_path):
    require(TUTORIALS.is_dir(), "openfoam-examples")
    case = shutil.copytree(TUTORIALS / "RAS/TJunctionFan", tmp_path / "TJunctionFan")
    assert "is ready" in add_and_check(case, tmp_path / "study")
