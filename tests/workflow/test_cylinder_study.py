import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig

import pytest

from koopfoam import read_trajectories
from koopman import load_model
from tests.cases import ROOT, TINY, edit, snakemake, snakemake_command, study_folder

pytestmark = pytest.mark.xdist_group("finished")


def planned(folder):
    return set(re.findall(r"(?m)^(?:local)?rule (\w+):", snakemake(folder, "--dry-run")))


def test_control_beats_no_control(finished):
    summary = json.loads((finished / "summary.json").read_text())
    task = summary["tasks"]["wave"]
    loop = task["controllers"]["mpc"]
    assert loop["rms_error"]["Cl"] < 0.2 * task["uncontrolled"]["rms_error"]["Cl"]
    assert loop["coupling"] == "restart" and loop["solve_ms"]["median"] > 0
    assert summary["config"]["controllers"]["mpc"]["horizon"] == 5
    assert len(summary["case_digest"]) == 64
    assert summary["versions"]["koopfoam"] and summary["versions"]["openfoam"]

    (run,) = read_trajectories(finished / "control/wave/mpc.csv", ["omega"], ["Cl", "Cl_ref"])
    errors = (run.column("Cl") - run.column("Cl_ref"))[run.times >= 2]
    assert loop["rms_error"]["Cl"] == pytest.approx((errors**2).mean() ** 0.5)
    assert load_model(finished / "models/dmd.npz").lifting.delays == 2


def test_the_report_stands_alone_and_no_scratch_is_left(finished):
    page = (finished / "report.html").read_text()
    assert page.count('src="data:image') == page.count("src=") >= 5
    assert "Vorticity at the end" in page
    assert not list((finished / "work").iterdir())


def test_only_what_a_change_reaches_runs_again(finished):
    folder = finished.parents[1]
    assert not planned(folder)
    try:
        study_folder(folder, controllers={"mpc": {"horizon": 4}})
        assert planned(folder) == {"control", "summary", "report", "all"}
        study_folder(folder, coupling="live")
        assert planned(folder) == {"coupling", "control", "summary", "report", "all"}
        study_folder(folder, validation={"steps": 3})
        assert planned(folder) == {"validate", "summary", "report", "all"}
        edit(folder / "foam_cases/cylinder/constant/transportProperties", "0.01", "0.02")
        assert {"mesh", "train"} <= planned(study_folder(folder))
    finally:
        study_folder(folder)


def test_a_mistake_stops_the_workflow_with_a_plain_message(foam, tmp_path):
    printed = snakemake(study_folder(tmp_path, seeed=1), check=False)
    assert "Did you mean 'seed'" in printed and "Traceback" not in printed
    assert not (tmp_path / "results").exists()


def test_an_installed_wheel_on_one_core_gives_the_same_results(finished, difference, tmp_path):
    def run(*command, **options):
        done = subprocess.run(command, capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stderr[-3000:]
        return done.stdout

    # The new environment borrows this one's dependencies, but not its link to the checkout.
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    python = tmp_path / "env/bin/python"
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        *tmp_path.glob("*.whl"),
    )
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    folder = tmp_path / "study"
    run(tmp_path / "env/bin/koopfoam", "init", folder)
    assert str(packages) in run(
        python, "-c", "import koopfoam; print(koopfoam.__file__)", cwd=folder
    )
    run(python, *snakemake_command(cores=1)[1:], cwd=study_folder(folder))
    assert (folder / "results/tiny/report.html").exists()
    assert difference(finished, folder / "results/tiny") == 0


@pytest.mark.skipif(not os.environ.get("KOOPFOAM_TEST_SLURM"), reason="needs `.ci/slurm start`")
def test_slurm_gives_the_same_results(finished, difference, tmp_path):
    (tmp_path / "bashrc").write_text(f'echo "$SLURM_JOB_PARTITION" >> {tmp_path}/partitions\n')
    site = {"partition": "other", "bashrc": str(tmp_path / "bashrc")}
    options = "--workflow-profile workflow/profiles/slurm --slurm-no-account"
    options += " --slurm-status-command squeue --slurm-init-seconds-before-status-checks 2"
    options += " --seconds-between-status-checks 1"
    printed = snakemake(study_folder(tmp_path, site=site), *options.split())
    assert printed.count("submitted with SLURM jobid") == 4  # the small jobs stay local
    assert "other" in (tmp_path / "partitions").read_text()
    assert difference(finished, tmp_path / "results/tiny") == 0


def test_a_study_trains_on_files_with_no_case(finished, tmp_path):
    log = shutil.copy(finished / "training/run0.csv", tmp_path / "tunnel log.csv")
    edit(log, "Cd", "<b>$Cd$")
    settings = {"training": {"files": ["*.csv"], "inputs": ["omega"]}, "models": TINY["models"]}
    snakemake(study_folder(tmp_path, settings))
    results = tmp_path / "results/study"
    assert (
        load_model(results / "models/dmd.npz").rows == load_model(finished / "models/dmd.npz").rows
    ).all()
    assert "<b>$" not in (results / "report.html").read_text()
