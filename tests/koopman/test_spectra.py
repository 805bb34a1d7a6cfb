import numpy as np

from koopman import fit, spectrum
from tests.systems import A, linear, simulate, switching


def test_modes_and_eigenfunctions_rebuild_the_motion():
    found = spectrum(fit(simulate(linear, switching(200)), order=2, delays=0), [1.0])
    run = simulate(linear, np.ones(20), start=(2, -1))
    start = found.eigenfunctions(run)[0]
    rebuilt = [(found.eigenvalues**k * start) @ found.modes for k in range(len(run))]
    assert np.allclose(rebuilt, run.observations)
    exact = np.angle(np.linalg.eigvals(A)).max() / (2 * np.pi * run.interval)
    assert np.isclose(found.frequencies[found.strongest_oscillation(run)], exact)
