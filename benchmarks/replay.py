"""Time the whole of `step()` on logged loops. This file runs on the released code too."""

import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from time import perf_counter
from typing import Any

from controllers import BilinearMPC, Objective
from koopfoam import read_trajectories
from koopman import Model, Trajectory, load_model

HORIZON = 10

Moment = tuple[Trajectory, dict[str, Any]]  # what `step` was given


def moments(results: Path, model: Model, task: str, tracked: list[str]) -> list[Moment]:
    names, references = list(model.observation_names), [f"{name}_ref" for name in tracked]
    (before,) = read_trajectories(results / "uncontrolled.csv", model.input_names, names)
    (loop,) = read_trajectories(
        results / f"control/{task}/tuned.csv", model.input_names, names + references
    )
    whole = before.window(-50).extended(loop.inputs, loop.observations[1:, : len(names)])
    return [
        (
            whole.window(k, k + 50),
            {n: loop.column(f"{n}_ref")[k + 1 : k + 1 + HORIZON] for n in tracked},
        )
        for k in range(len(loop) - HORIZON)
    ]


def default_loops(results: Path, model: Model) -> Iterator[list[Moment]]:
    return (moments(results, model, task, ["Cl"]) for task in ("wave", "steps"))


def timed(step: Callable[..., object], loop: list[Moment]) -> list[float]:
    seconds = []
    for moment in loop:
        began = perf_counter()
        step(*moment)
        seconds.append(perf_counter() - began)
    return seconds


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    tuned = load_model(folder / "models/auto.npz")
    loops = default_loops(folder, tuned)
    print(
        json.dumps(
            [
                s
                for loop in loops
                for s in timed(BilinearMPC(tuned, Objective({"Cl": 1}), HORIZON).step, loop)
            ]
        )
    )
