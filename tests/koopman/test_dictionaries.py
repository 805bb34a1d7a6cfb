import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermeval

from koopman import UserError, fit, validate
from koopman.dictionaries import Dictionary
from koopman.formula import Formula
from tests.systems import nonlinear, simulate, switching


def test_sizes_are_the_papers():
    assert Dictionary("monomial", 2).size(8) == 45
    assert Dictionary("monomial", 3).size(4) == 35


def test_hermite_terms_are_the_hermite_polynomials():
    x = np.linspace(-2, 2, 9)
    terms = Dictionary("hermite", 4).family_terms(1)(x[:, None])
    assert np.allclose(terms, np.column_stack([hermeval(x, np.eye(5)[n]) for n in (2, 3, 4)]))


def test_hermite_and_monomial_models_predict_alike():
    run = simulate(nonlinear, switching(400))
    one, other = (fit(run, dictionary=name, order=3, delays=0) for name in ("monomial", "hermite"))
    assert np.allclose(one.predict(run, 4).observations, other.predict(run, 4).observations)


def test_richer_dictionaries_capture_a_sine():
    def step(z, u):
        return np.array([0.8 * z[0] + u[0], 0.5 * z[1] + np.sin(z[0])])

    run = simulate(step, switching(400))

    def error(**options):
        return validate(fit(run, delays=0, **options), run, 1).model.max()

    assert error(order=3, dictionary="trigonometric") < 0.05 * error(order=1)
    assert error(order=1, terms=["sin(a)"]) < 1e-9


def test_a_formula_follows_the_rules_of_arithmetic():
    t = np.linspace(0, 9, 7)
    values = Formula("2.5*sin(t/4) - max(t, 1e0)^2 + -pi", ["t"])({"t": t})
    assert np.allclose(values, 2.5 * np.sin(t / 4) - np.maximum(t, 1) ** 2 - np.pi)


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "t.real", "[t]", "x", "sin(t, t)", "2 t", "1,5", "'a'", "1+" * 2000 + "1"],
)
def test_a_formula_is_never_code(text):
    with pytest.raises(UserError, match="formula"):
        Formula(text, ["t"])


def test_a_huge_power_overflows_at_once():
    assert Formula("9**9**9**9", ["t"])({"t": np.zeros(1)})[0] == np.inf
