"""Folders and results that the released commit made."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.cases import (
    ROOT,
    TINY,
    edit,
    koopfoam,
    planned,
    snakemake,
    snakemake_command,
    study_folder,
)

pytestmark = pytest.mark.xdist_group("upgrades")

RELEASED = "b8baf4b"
CHEAP = {"summary", "report", "all"}
STUDY = TINY | {"coupling": "live"}


@pytest.fixture(scope="module")
def made(tmp_path_factory, foam, require):
    if foam.environment["WM_PROJECT_DIR"] != "/usr/share/openfoam":
        pytest.skip("that release ran live only on Debian's version")
    code, folder = tmp_path_factory.mktemp("code"), tmp_path_factory.mktemp("old")
    archive = subprocess.run(["git", "archive", RELEASED], cwd=ROOT, capture_output=True)
    require(archive.returncode == 0, "the released commit")
    subprocess.run(["tar", "x"], cwd=code, input=archive.stdout, check=True)
    then = {"env": os.environ | {"PYTHONPATH": str(code)}, "check": True, "capture_output": True}
    subprocess.run([sys.executable, "-m", "koopfoam", "init", folder], cwd=code, **then)
    subprocess.run(snakemake_command(), cwd=study_folder(folder, STUDY), **then)
    assert "digest" not in (folder / "results/tiny/baseline.json").read_text()
    return folder


@pytest.fixture
def folder(made, tmp_path):
    return shutil.copytree(made, tmp_path / "old", symlinks=True)


def test_an_old_folder_runs_on_unedited_and_is_then_upgraded(folder, made, difference):
    trained = (folder / "results/tiny/training/run0.csv").stat().st_mtime_ns
    study_folder(folder, STUDY, controllers={"again": {"type": "bilinear"}})
    snakemake(folder)
    assert (folder / "results/tiny/training/run0.csv").stat().st_mtime_ns == trained
    assert not planned(folder)

    shutil.copy(
        folder / "results/tiny/control/wave/again.csv", folder / "results/tiny/control/wave/mpc.csv"
    )
    assert difference(made / "results/tiny", folder / "results/tiny") < 1e-3  # the same loop

    assert koopfoam("init", "--upgrade", folder).returncode == 0
    assert planned(folder) <= CHEAP


def test_an_upgrade_keeps_the_users_files_and_all_cfd(folder):
    with (folder / "Snakefile").open("a") as file:
        file.write('\n\nrule mine:\n    input: f"{RESULTS}/summary.json"\n')
    (folder / "workflow/rules/own.smk").write_text("# mine\n")
    edit(folder / "config/config.yaml", "seed: 1", "seed: 5")
    for _ in range(2):
        assert koopfoam("init", "--upgrade", folder).returncode == 0
    assert "seed: 5" in (folder / "config/config.yaml").read_text()
    assert [path.name for path in (folder / "workflow/rules").iterdir()] == ["own.smk"]
    assert (folder / "before-upgrade-1/workflow/rules/flow.smk").exists()
    assert "train" in planned(study_folder(folder, STUDY, seed=2))
    assert planned(study_folder(folder, STUDY), "mine") == {"summary", "mine"}
    snakemake(folder)
    assert "Solver health" not in (folder / "results/tiny/report.html").read_text()  # none ran


def test_old_results_without_snakemakes_notes(folder):
    koopfoam("init", "--upgrade", folder)
    shutil.rmtree(folder / ".snakemake")
    due = planned(study_folder(folder, STUDY, seed=2))
    assert {"train", "control"} <= due and not {"mesh", "spin_up", "baseline"} & due
    assert planned(study_folder(folder, STUDY)) == CHEAP
