import numpy as np
import pytest
from scipy.integrate import quad_vec

from xdmd.problems.advection_1d import Advection1D


def carried(x, t, spread):
    """exp(-x² / spread) after a time t on an endless line, with v = 1 and D = 0.1."""
    wider = spread + 0.4 * t
    return np.sqrt(spread / wider) * np.exp(-((x - t) ** 2) / wider)


def error(dx, dt):
    u = Advection1D(dx=dx, dt=dt, steps=round(1.6 / dt)).solve().u[-1]
    x = u.x.values
    exact = carried(x + 2, 1.6, 0.1) + quad_vec(lambda t: carried(x, t, 0.2), 0, 1.6)[0]
    return np.abs(u.values - exact).max()


@pytest.mark.parametrize("courant", [1, 0.5])
def test_first_order_convergence_to_the_exact_solution(courant):
    coarse, fine = (error(dx, courant * dx) for dx in (0.04, 0.02))
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.15)
    assert fine < 0.02


def test_courant_number_one_shifts_a_plume_without_smearing_it():
    problem = Advection1D(diffusivity=0, steps=25)
    difference = (problem.solve("two_plumes").u - problem.solve().u).values
    np.testing.assert_allclose(difference[-1, 25:], difference[0, :-25], atol=1e-12)


def test_mass_grows_by_the_source_until_the_plume_reaches_an_end():
    run = Advection1D(steps=20).solve().integrate("x")
    np.testing.assert_allclose(np.diff(run.u), 0.04 * np.sqrt(0.2 * np.pi), rtol=1e-6)
