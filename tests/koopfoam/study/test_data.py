import numpy as np

from koopfoam.plants.base import Layout
from koopfoam.study.loop.excitation import schedule
from koopfoam.study.loop.training_data import as_measured, chosen_data
from koopfoam.study.settings.schema import ModelSettings, Training
from tests.systems import linear, simulate, switching

LAYOUT = Layout(interval=0.5, inputs={"u": {"levels": [-1, 0, 1]}}, observations=["a", "b"])
RUNS = [simulate(linear, switching(2000, seed)) for seed in (0, 1)]


def test_a_schedule_is_seeded_and_keeps_its_holds():
    def draw(steps, seed=1, run=0):
        return schedule(Training(hold=(3, 5)), LAYOUT.levels, steps, seed, "training", run)[0][:, 0]

    assert np.array_equal(draw(500)[:100], draw(100))
    assert (draw(100) != draw(100, seed=2)).any() and (draw(100) != draw(100, run=1)).any()
    assert set(draw(15)) == {-1, 0, 1}
    assert np.diff(np.flatnonzero(np.diff(draw(500)))).min() == 3


def test_noise_is_a_seeded_share_of_each_signals_spread():
    truth = np.vstack([run.observations for run in RUNS])
    one, again, other = (
        np.vstack([run.observations for run in as_measured(RUNS, 0.05, seed)]) for seed in (1, 1, 2)
    )
    assert np.allclose((one - truth).std(axis=0) / truth.std(axis=0), 0.05, rtol=0.05)
    assert np.array_equal(one, again) and not np.array_equal(one, other)


def test_a_model_gets_the_amount_of_data_that_it_asks_for():
    part = chosen_data(RUNS, ModelSettings(data=100), LAYOUT)
    assert [len(run.inputs) for run in part] == [100, 100]
    pieces = chosen_data(RUNS, ModelSettings(order=1, delays=2, pairs_per_level=50), LAYOUT)
    used = np.vstack([run.inputs[2:] for run in pieces])
    assert np.unique(used, return_counts=True)[1].tolist() == [50, 50, 50]
