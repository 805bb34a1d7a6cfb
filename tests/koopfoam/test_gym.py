import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from koopfoam import open_plant
from tests.cases import TINY, solvers_in, study_folder

pytestmark = pytest.mark.filterwarnings("ignore:.*infinity")


def test_the_reward_is_minus_the_tasks_cost(tmp_path):
    task = {"duration": 1, "track": {"y0": "t"}, "input_penalty": 3, "minimise": {"y1": 2}}
    study_folder(tmp_path, {"plant": "burgers", "tasks": {"a": task}})
    with gymnasium.make("koopfoam.gym:Flow-v0", study=tmp_path / "study.yaml", task="a") as env:
        check_env(env.unwrapped)
        env.reset()
        outcomes = [env.step(np.array([action])) for action in (1, -0.5)]
    with open_plant("burgers") as plant:
        truth = plant.run(inputs := np.array([0.075, -0.0375]))
    costs = (truth[:, 0] - [0.5, 1]) ** 2 + 3 * inputs**2 + 2 * truth[:, 1]
    assert [outcome[1] for outcome in outcomes] == pytest.approx(-costs)
    assert [outcome[3] for outcome in outcomes] == [False, True]
    assert np.allclose(outcomes[0][0], [*truth[0], 1, 1])


def test_a_case_passes_check_env_and_leaves_no_solver(foam, tmp_path):
    tasks = {"calm": {"duration": 2, "steady": "all"}}
    study_folder(tmp_path, TINY | {"tasks": tasks}, coupling="live", noise=0.01)
    with gymnasium.make("koopfoam.gym:Flow-v0", study=tmp_path / "study.yaml") as env:
        check_env(env.unwrapped)
        env.reset()
        env.step(np.zeros(1))
        folder = env.unwrapped._start.state.parent
        assert solvers_in(folder)
    assert not solvers_in(folder) and not folder.exists()
