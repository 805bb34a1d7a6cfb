"""The recommended controllers, a whole step at a time, beside their peers."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import replay
from benchmarks.peers import Ipopt, Osqp
from benchmarks.release import figures, released
from benchmarks.timing import Row
from controllers import BilinearMPC, Objective
from koopfoam.files.text import read_json
from koopfoam.plants.base import Layout
from koopfoam.study.loop.run_files import read_run
from koopfoam.study.loop.tuning import tune
from koopfoam.study.settings.schema import Study
from koopman import OnlineLearner, Trajectory, load_model
from koopman.trajectory import Array

_ROUNDS = 5
_LIFT = Objective({"Cl": 1})


def measure_tuned(results: Path) -> Iterator[Row]:
    with released() as old:
        script = replay.__file__, str(results)
        rounds = [[figures(code, *script) for code in (Path.cwd(), old)] for _ in range(_ROUNDS)]
    # Each state's median over the rounds, which leaves out the machine's own hiccups.
    ours, then = np.median(rounds, axis=0)
    for share, target in (50, "≥ 6"), (99, "≥ 10"):
        yield _faster(
            f"tuned, {share}th percentile, against the released commit", target, ours, then, share
        )

    model, seconds, costs = load_model(results / "models/auto.npz"), list[float](), np.zeros(2)
    for loop in replay.default_loops(results, model):
        # With no error correction both solve the same problem.
        controller, peer = (
            BilinearMPC(model, _LIFT, replay.HORIZON, offset_gain=0),
            Ipopt(model, "Cl", replay.HORIZON),
        )
        for recent, reference in loop:
            controller.step(recent, reference)
            seconds += replay.timed(peer.step, [(recent, reference)])
            plans = np.array([np.asarray(controller._last).ravel(), peer.plan])[..., None]
            lift = model.rollout(np.tile(model.lifting.latest(recent), (2, 1)), plans)[..., 0]
            costs += ((lift - reference["Cl"]) ** 2).sum(axis=1)
    yield _faster("tuned, against CasADi with IPOPT", "≥ 50", ours, np.array(seconds), 50)
    yield Row(
        "The same: our summed cost over its",
        float(costs[0] / costs[1]),
        "≤ 1.001",
        f"{len(seconds)} states",
    )


def measure_linear(results: Path) -> Iterator[Row]:
    folder = results.with_name("jets")
    summary, model = read_json(folder / "summary.json"), load_model(folder / "models/auto.npz")
    study, layout = (
        Study.model_validate(summary["config"]),
        Layout.model_validate(summary["layout"]),
    )
    runs = [read_run(path, layout) for path in sorted(folder.glob("training/*.csv"))]
    tuned = tune(
        study.tasks["calm"],
        study.controllers["tuned"],
        layout,
        model,
        runs,
        read_run(folder / "uncontrolled.csv", layout),
    )
    loop = replay.moments(folder, model, "calm", [])

    def controller() -> BilinearMPC:
        return BilinearMPC(model, tuned.objective, tuned.horizon, offset_gain=tuned.offset_gain)

    rounds = [
        [replay.timed(c.step, loop) for c in (controller(), Osqp(controller()))]
        for _ in range(_ROUNDS)
    ]
    ours, theirs = np.median(rounds, axis=0)
    yield _faster("The linear model of jets.yaml, against OSQP", "≥ 1", ours, theirs, 50)
    pair = controller(), Osqp(controller())
    apart = max(abs(pair[0].step(*moment) - pair[1].step(*moment))[0] for moment in loop)
    yield Row(
        "The same: largest difference, over the bound",
        float(apart / layout.levels.highest[0]),
        "",
        "",
    )

    assert tuned.online
    learning, learner = (
        controller(),
        OnlineLearner(model, runs, **tuned.online.model_dump(exclude={"every"})),
    )
    every, count = layout.steps(tuned.online.every), iter(range(1, len(loop) + 1))

    def step(recent: Trajectory, reference: dict) -> None:
        learner.observe(recent)
        if next(count) % every == 0:
            learning.model = learner.update()
        learning.step(recent, reference)

    mean, interval = (
        float(np.mean(replay.timed(step, loop))),
        summary["plant"]["seconds_per_interval"],
    )
    detail = f"{1000 * mean:.2f} ms against {1000 * interval:.0f}"
    yield Row(
        "The same, learning online, over the solver's interval",
        float(mean / interval),
        "< 0.05",
        detail,
    )


def _faster(what: str, target: str, ours: Array, theirs: Array, share: int) -> Row:
    own, other = (1000 * np.percentile(seconds, share) for seconds in (ours, theirs))
    return Row(what, float(other / own), target, f"{own:.3g} ms against {other:.3g}")
