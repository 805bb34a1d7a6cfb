import numpy as np
import pytest

from koopman import UserError, fit, load_model, save_model
from tests.systems import nonlinear, simulate, switching

RUN = simulate(nonlinear, switching(300))


def test_a_saved_model_is_the_same_model(tmp_path):
    model = fit(RUN, dictionary="hermite", order=2, terms=["tanh(a*b)"])
    save_model(model, tmp_path / "model.npz")
    loaded = load_model(tmp_path / "model.npz")
    assert np.array_equal(loaded.predict(RUN, 4).observations, model.predict(RUN, 4).observations)
    assert loaded.candidates == model.candidates
    assert [path.name for path in tmp_path.iterdir()] == ["model.npz"]


@pytest.mark.parametrize("kept", [0, 3, 500, -30])
def test_a_cut_file_is_refused(tmp_path, kept):
    save_model(fit(RUN, order=1, delays=0), path := tmp_path / "model.npz")
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(UserError, match="not a whole"):
        load_model(path)


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    np.savez(tmp_path / "model.npz", format_version=999)
    with pytest.raises(UserError, match="Upgrade"):
        load_model(tmp_path / "model.npz")
