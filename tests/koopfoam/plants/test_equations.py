import numpy as np
from scipy.integrate import solve_ivp

from koopfoam import open_plant
from koopfoam.plants.burgers import VISCOSITY


def cole_hopf(x, t):
    """An exact solution: a decaying wave, carried along at 0.5."""
    decay, phase = np.exp(-VISCOSITY * np.pi**2 * t), np.pi * (x - 0.5 * t)
    return 0.5 + 2 * VISCOSITY * np.pi * decay * np.sin(phase) / (1.5 + decay * np.cos(phase))


def test_burgers_converges_to_an_exact_solution_at_second_order():
    errors = []
    for points in 48, 96:
        x = np.linspace(0, 2, points, endpoint=False)
        with open_plant("burgers") as plant:
            plant.state, plant.shape = cole_hopf(x, 0), np.zeros(points)
            plant.run(np.zeros(4))
        errors.append(np.abs(plant.state - cole_hopf(x, 2)).max())
    assert errors[0] < 4e-3
    assert 3.7 < errors[0] / errors[1] < 4.3


def test_the_input_to_burgers_adds_momentum_at_the_rate_of_its_shape():
    with open_plant("burgers") as plant:
        before = plant.state.mean()
        plant.run(np.full(6, 0.075))
    assert np.isclose(plant.state.mean() - before, 3 * 0.075 * plant.shape.mean())


def test_van_der_pol_matches_scipy():
    def rate(_, y):
        return y[1], (1 - y[0] ** 2) * y[1] - y[0] + 0.5

    with open_plant("van_der_pol") as plant:
        end = plant.run(np.full(100, 0.5))[-1]
    assert np.allclose(
        end, solve_ivp(rate, (0, 5), (1, 1), rtol=1e-11, atol=1e-12).y[:, -1], atol=1e-6
    )
