from dataclasses import replace

import numpy as np
import pytest

from controllers import BilinearMPC, Objective, SwitchedMPC
from koopman import UserError, fit
from tests.systems import linear, simulate, switching

MODEL = fit(simulate(linear, switching(200, levels=(-1, -0.5, 0, 0.5, 1))), order=1, delays=1)


def control(controller, reference, steps=60, disturbance=0.0):
    run = simulate(linear, [0])
    for _ in range(steps):
        u = controller.step(run, reference)
        run = run.extended(u, linear(run.observations[-1], u) + disturbance)
    return run


def test_a_steady_offset_from_model_error_is_removed():
    def offset(**options):
        controller = BilinearMPC(MODEL, Objective({"b": 1}, change_penalty=0.01), **options)
        return abs(control(controller, {"b": 0.2}, 250, disturbance=0.05).column("b")[-1] - 0.2)

    assert offset(offset_gain=0) > 0.03
    assert offset() < 1e-4


@pytest.mark.parametrize("kind", [SwitchedMPC, BilinearMPC])
def test_bounds_and_the_rate_limit_hold(kind):
    objective = Objective({"a": 1}, max_rate=1.0, bounds=(-0.5, 1))
    free, limited = (control(kind(MODEL, o), {"a": -9}) for o in (Objective({"a": 1}), objective))
    assert free.inputs.min() == -1 and np.abs(np.diff(free.inputs.T)).max() > 0.5
    assert limited.inputs.min() == -0.5 and np.abs(np.diff(limited.inputs.T)).max() <= 0.5 + 1e-9


@pytest.mark.parametrize("kind", [SwitchedMPC, BilinearMPC])
def test_a_diverging_model_says_so(kind):
    wild = replace(MODEL, rows=MODEL.rows * 1e200)
    with pytest.raises(UserError, match="diverges"):
        control(kind(wild, Objective({"a": 1})), {"a": 0})


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (Objective({"A": 1}), "Did you mean 'a'"),
        (Objective({"a": -1}), "negative"),
        (Objective({"a": 1}, bounds=(2, 3)), "leave u no value"),
        (Objective({"a": 1}, max_rate=0.1), "too little to switch"),
        (Objective({"a": 1}, input_penalty={"v": 1}), "no input 'v'"),
    ],
)
def test_an_impossible_objective_is_refused(objective, message):
    with pytest.raises(UserError, match=message):
        SwitchedMPC(MODEL, objective)
