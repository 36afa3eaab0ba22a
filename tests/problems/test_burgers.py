import numpy as np
import pytest

from xdmd.errors import InputError
from xdmd.problems.burgers import Burgers

VISCOSITY = 0.05


def cole_hopf(x, y, t):
    """-2 ν ∇ ln φ for a heat kernel φ on a level of 1, drifting; it is flat at the boundary."""
    drift_u, drift_v, age = 0.4, -0.2, t + 0.2
    along, across = x - 0.95 - drift_u * t, y[:, None] - 1.05 - drift_v * t
    kernel = 0.4 / age * np.exp(-(along**2 + across**2) / (4 * VISCOSITY * age))
    spreading = kernel / (1 + kernel) / age
    return drift_u + along * spreading, drift_v + across * spreading


def errors(dx, steps):
    problem = Burgers(dx=dx, dt=0.1 / steps, steps=steps, viscosity=VISCOSITY)
    x = problem.grid().x.values
    *_, last = problem.evolve(*cole_hopf(x, x, 0))
    return np.abs(np.stack([last["u"], last["v"]]) - cole_hopf(x, x, 0.1)).max(axis=(1, 2))


def test_both_components_converge_at_second_order():
    coarse, fine = errors(0.05, 100), errors(0.025, 400)
    np.testing.assert_allclose(np.log2(coarse / fine), 2, atol=0.15)
    assert fine.max() < 3e-3


def test_a_weak_cosine_decays_as_between_insulated_walls():
    problem = Burgers(steps=200)
    wave = 1e-6 * np.cos(np.pi * problem.grid().x.values)
    u = np.outer(wave, wave)
    *_, last = problem.evolve(u, -u)
    decayed = u * np.exp(-2 * VISCOSITY * np.pi**2 * 0.2)
    np.testing.assert_allclose([last["u"], -last["v"]], [decayed] * 2, atol=1e-3 * u.max())


@pytest.mark.parametrize("settings", [{"dt": 0.0125}, {"dx": 0.25, "dt": 0.125, "viscosity": 1e-3}])
def test_the_longest_allowed_step_keeps_the_maximum_principle(settings):
    u = Burgers(steps=100, **settings).solve().u
    assert u.min() >= -1e-14 and u.max() <= 1 + 1e-14


def test_a_run_that_blows_up_names_the_time_step():
    fast = 1e3 * np.eye(41)
    with pytest.raises(InputError, match=r"dt = 0\.001"):
        list(Burgers().evolve(fast, fast))
