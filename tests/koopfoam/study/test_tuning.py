from dataclasses import replace

import numpy as np
import pytest

from controllers import BilinearMPC, Objective
from koopfoam.plants.base import Layout
from koopfoam.study.jobs.alarms import alarms
from koopfoam.study.loop.closed import Loop
from koopfoam.study.loop.controllers import make_controller
from koopfoam.study.loop.excitation import dither
from koopfoam.study.loop.training_data import fit_model
from koopfoam.study.loop.tuning import dithers, tune
from koopfoam.study.settings.schema import ControllerSettings, Study, Task
from koopman import OnlineLearner, fit
from koopman.levels import Levels
from tests.systems import linear, simulate, switching


def cycle(z, u):
    turn = np.array([[np.cos(0.4), -np.sin(0.4)], [np.sin(0.4), np.cos(0.4)]])
    return (1.05 - 0.05 * z @ z) * turn @ z + [0.05 * u[0], 0]


@pytest.mark.parametrize(
    "aim", [{"steady": "all"}, {"minimise": {"a": 1}, "limits": {"b": [None, 0]}}]
)
def test_the_automatic_settings_are_free_of_units(aim):
    def first_input(seconds, volts, metres):
        def scaled(run):
            return replace(
                run,
                interval=seconds,
                inputs=volts * run.inputs,
                observations=metres * run.observations,
            )

        runs, free = (
            [scaled(simulate(cycle, switching(400)))],
            scaled(simulate(cycle, np.zeros(200))),
        )
        layout = Layout(
            interval=seconds, inputs={"u": {"levels": [-volts, 0, volts]}}, observations=["a", "b"]
        )
        study = Study(study="s", plant="burgers", tasks={"t": {"duration": 1} | aim})
        model, settings = fit_model(runs, study.models["auto"], layout), study.controllers["tuned"]
        tuned = tune(study.tasks["t"], settings, layout, model, runs, free)
        assert tuned.period == pytest.approx(2 * np.pi / 0.4, rel=0.05)
        controller = make_controller(settings, tuned, 1, None, model)
        near = replace(free, observations=0.002 * free.observations)
        return [controller.step(near.window(0, end))[0] / volts for end in range(180, 190)]

    plain = first_input(1, 1, np.ones(2))
    assert np.abs(plain).min() < 0.99  # or they would agree by standing at a bound
    assert first_input(1e-3, 500, np.array([1e4, 1e-3])) == pytest.approx(plain, abs=1e-5)


def test_a_loop_multiplies_the_penalties_by_its_learners_doubt():
    run = simulate(cycle, switching(200))
    model = fit(run, order=1, delays=0, form="appended")

    def controller(model, factor):
        costs = {"input_penalty": 0.1 * factor, "change_penalty": 0.2 * factor}
        return BilinearMPC(model, Objective(steady="all", **costs))

    looped, learner = controller(model, 1), OnlineLearner(model, run, caution=9)
    wild = replace(run, observations=np.random.default_rng(0).normal(size=(len(run), 2)))
    Loop(looped, run, {}, 5, learner=learner).replay(wild.window(0, 6))
    expected, bold = (controller(learner.model, factor).step(run) for factor in (9, 1))
    assert looped.step(run) == pytest.approx(expected, abs=1e-6)
    assert abs(expected - bold) > 0.01


def test_a_dither_is_seeded_and_as_large_as_each_inputs_reach():
    levels = Levels([[-2, 0, 2], [10, 11]])
    signal = dither(levels, 20_000, seed=1)
    assert np.sqrt((signal**2).mean(axis=0)) == pytest.approx([2, 0.5], rel=0.02)
    assert abs(np.corrcoef(signal.T)[0, 1]) < 0.03
    assert (dither(levels, 50, seed=1) == signal[:50]).all()
    assert (dither(levels, 50, seed=2) != signal[:50]).any()


def test_a_dither_keeps_the_limits_and_dies_away_once_the_model_is_right():
    run = simulate(linear, switching(200))
    model = fit(run, order=1, delays=0, form="appended")

    class Exact:
        state = run.observations[-1]

        def step(self, inputs):
            self.state = linear(self.state, inputs)
            return self.state

    def inputs(added, **limits):
        controller = BilinearMPC(model, Objective(steady="all", input_penalty=1, **limits))
        loop = Loop(controller, run, {}, 40, None, OnlineLearner(model, run), 10, added)
        plant = Exact()
        return np.array([loop.step(plant)[0][0] for _ in range(40)])

    plain, shaken = inputs(None), inputs(np.full((40, 1), 0.1))
    assert shaken[0] - plain[0] == pytest.approx(0.1)
    assert shaken[-1] == pytest.approx(plain[-1], abs=1e-3)
    huge = 50 * (-1.0) ** np.arange(40)[:, None]
    assert np.abs(inputs(huge)).max() == 1
    assert np.abs(np.diff(inputs(huge, max_rate=0.2 / run.interval))).max() == pytest.approx(0.2)


def test_only_a_continuous_input_on_another_flow_is_dithered_unasked():
    same, other = (
        Task(duration=1, steady="all", overrides=changes) for changes in ({}, {"a": {"nu": 1}})
    )
    automatic, asked = ControllerSettings(online="auto"), {"every": 1, "dither": 0.1}
    assert dithers(other, automatic)
    assert dithers(same, ControllerSettings(online=asked))
    assert not dithers(same, automatic)
    assert not dithers(other, ControllerSettings(type="switched", online="auto"))
    with pytest.raises(ValueError, match="type: bilinear"):
        ControllerSettings(type="switched", online=asked)


def test_an_unhealthy_job_is_warned_of():
    def said(**changes):
        fine = {"courant": 0.8, "continuity": 1e-5, "bounded": {}}
        health = {"baseline": fine, "training/run0": fine | changes}
        return " ".join(alarms({"tasks": {}, "job_notices": {}, "flows": {}, "health": health}))

    assert not said(courant=1.5, continuity=5e-5)
    assert "Courant number to 2.5 in training/run0, from 0.8" in said(courant=2.5)
    assert "continuity error to 0.001" in said(continuity=1e-3)
    assert "had to bound k in training/run0" in said(bounded={"k": 3})
