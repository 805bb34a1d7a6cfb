"""`summary.json`: every number in the report, and where it came from."""

import platform
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from koopfoam.files.text import read_json, write_json
from koopfoam.plants.base import Layout
from koopfoam.study import objectives, scores
from koopfoam.study.config import Study
from koopfoam.study.job import suffixed
from koopfoam.study.order import read_run
from koopfoam.study.subject import EQUATIONS


def write_summary(manifest: list[dict[str, Any]], path: Path) -> None:
    """Score the finished jobs in `Plan.manifest()`. A sweep's cells go under `cells`."""
    cells = [_Cell(entry, path.parent).summary() for entry in manifest]
    summary = {"study": manifest[0]["config"]["study"], "versions": _versions(cells)}
    if manifest[0]["cell"]:
        summary |= {"medians": _medians(cells), "cells": cells}
    else:
        summary |= cells[0]
    write_json(path, summary)


class _Cell:
    def __init__(self, entry: dict[str, Any], folder: Path) -> None:
        self._entry, self._folder = entry, folder
        self._stems: dict[str, str] = entry["stems"]
        self._study = Study.model_validate(entry["config"])
        self._layout = Layout.model_validate(entry["layout"])

    def summary(self) -> dict[str, Any]:
        entry, study, plant = self._entry, self._study, self._plant()
        return {
            **{key: entry[key] for key in ("cell", "config", "control", "case_digest", "layout")},
            "plant": plant,
            "uncontrolled": self._uncontrolled() if "uncontrolled" in self._stems else None,
            "models": {
                name: self._model(name, plant["seconds_per_interval"]) for name in study.models
            },
            "tasks": {name: self._task(name) for name in study.tasks},
            "files": {
                name: str(Path(stem).relative_to(self._folder))
                for name, stem in self._stems.items()
            },
        }

    def _record(self, name: str) -> dict[str, Any]:
        return read_json(suffixed(self._stems[name], ".json"))

    def _plant(self) -> dict[str, Any]:
        runs = [name for name in self._stems if name.startswith("training/") or name == "baseline"]
        paces = [self._record(name)["seconds_per_interval"] for name in runs]
        found: dict[str, Any] = {"seconds_per_interval": np.median(paces) if paces else None}
        if self._study.case:
            return found | {key: self._record("case")[key] for key in ("cells", "openfoam")}
        return found | {"cells": self._study.plant and EQUATIONS[self._study.plant].starts.shape[1]}

    def _uncontrolled(self) -> dict[str, Any] | None:
        run = scores.settled(read_run(suffixed(self._stems["uncontrolled"], ".csv"), self._layout))
        if len(run) < 3:
            return None
        measured = {n: scores.oscillation(run.times, run.column(n)) for n in run.observation_names}
        published = (self._entry["control"].get("published") or {}).get("values", {})
        frequency, spectrum = None, scores.free_spectrum(run)
        if spectrum and (mode := spectrum.strongest_oscillation(run)) is not None:
            frequency = spectrum.frequencies[mode]
        return {
            "from": run.start,
            "measured": measured,
            "against_published": [
                {"observation": name, "quantity": quantity, "published": value}
                | {"measured": (ours := measured[name][quantity])}
                | {"deviation": ours / value - 1 if value else None}
                for name, values in published.items()
                for quantity, value in values.items()
            ],
            "koopman_frequency": frequency,
        }

    def _model(self, name: str, pace: float | None) -> dict[str, Any]:
        found = self._record(f"validation/models/{name}") | self._record(f"models/{name}")
        if "failure" not in found and pace:
            found["speed_up"] = pace / found["seconds_per_interval"]
        return found

    def _task(self, name: str) -> dict[str, Any]:
        layout, task = self._layout, self._study.tasks[name]
        reference = objectives.references(task, layout)
        problem = objectives.scoring(task, layout)

        def score(job: str) -> dict[str, Any]:
            run = read_run(suffixed(self._stems[job], ".csv"), layout)
            run = run.window(0, layout.steps(task.duration) + 1)
            return scores.loop_scores(run, reference, problem, task.score_from)

        free, loops = score("baseline"), {}
        for controller in self._study.controllers:
            loop = loops[controller] = self._record(job := f"control/{name}/{controller}")
            if "failure" not in loop:
                loop |= score(job)
                for kind in "mean", "spread":
                    loop[f"{kind}_change"] = {
                        n: loop[kind][n] / free[kind][n] - 1 if free[kind][n] else None
                        for n in layout.observations
                    }
        return {"uncontrolled": free, "controllers": loops}


def _medians(cells: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each loop's scores as the median over the seeds, where the seed is swept."""
    groups: dict[str, dict[str, Any]] = {}
    for cell in cells:
        others = {axis: value for axis, value in cell["cell"].items() if axis != "seed"}
        for task, results in cell["tasks"].items():
            for name, loop in results["controllers"].items():
                head = {"cell": others, "task": task, "controller": name}
                group = groups.setdefault(repr(head), head | {"loops": [], "marks": []})
                model = cell["models"].get(cell["config"]["controllers"][name]["model"], {})
                if "failure" in loop:
                    group["marks"].append(loop["failure"])
                    continue
                group["loops"].append(loop)
                if model.get("diverges"):
                    group["marks"].append("model diverges")
    for group in groups.values():
        loops = group.pop("loops")
        group |= {"seeds": len(loops), "marks": sorted(set(group["marks"]))}
        if loops:
            group["cost"] = np.median([loop["cost"] for loop in loops])
            for kind in "rms_error", "mean", "spread":
                group[kind] = {
                    n: np.median([loop[kind][n] for loop in loops]) for n in loops[0][kind]
                }
    return list(groups.values())


def _versions(cells: list[dict[str, Any]]) -> dict[str, str | None]:
    found: dict[str, str | None] = {"python": platform.python_version()}
    for package in "koopfoam", "numpy", "scipy", "snakemake":
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            found[package] = None
    builds = (cell["plant"]["openfoam"] for cell in cells if "openfoam" in cell["plant"])
    return found | {"openfoam": next(builds, None)}
