import numpy as np
import pytest
import xarray as xr

from xdmd.problems.navier_stokes import NavierStokes


@pytest.fixture(scope="module")
def wake():
    problem = NavierStokes(steps=1250)
    return problem, problem.solve()


def test_the_divergence_is_round_off():
    for u, v in NavierStokes(spin_up=0, steps=150).velocities():
        assert np.abs(np.diff(u, axis=1) + np.diff(v, axis=0)).max() / 0.02 < 1e-10
        assert u[:, -1].mean() == pytest.approx(1, abs=1e-12)


def test_a_viscous_flow_leaves_with_the_poiseuille_profile():
    problem = NavierStokes(dx=0.05, dt=0.001, viscosity=0.25, kick=0, spin_up=0.5, steps=1)
    outlet = problem.solve().speed[-1, :, -1]
    np.testing.assert_allclose(outlet, 6 * outlet.y * (1 - outlet.y), atol=0.01)


def test_the_wake_repeats_itself_after_three_periods(wake):
    problem, run = wake
    period = 0.1 / problem.measure(run)["strouhal_number"]
    speed = run.speed
    swing = np.abs(speed - speed[0]).max()
    assert swing > 0.5
    assert np.abs(speed.interp(time=7.5 + 3 * period) - speed[0]).max() < 1e-3 * swing


def test_the_strouhal_number_is_that_of_a_cylinder(wake):
    # About 0.14 in an open stream at this Reynolds number; the walls speed the flow up.
    problem, run = wake
    figures = problem.measure(run)
    assert figures["reynolds_number"] == pytest.approx(60)
    assert 0.13 < figures["strouhal_number"] < 0.19


def test_the_speed_is_zero_in_the_cylinder_alone(wake):
    _, run = wake
    np.testing.assert_array_equal(run.speed.max("time") == 0, run.solid)


@pytest.mark.parametrize(("sway", "expected"), [(0.1, pytest.approx(0.13, rel=1e-4)), (1e-9, None)])
def test_measure_ignores_the_doubled_frequency(sway, expected):
    problem = NavierStokes(dx=0.05, dt=0.01, steps=300)
    grid, time = problem.grid(), xr.DataArray(problem.times, coords={"time": problem.times})
    phase = 2 * np.pi * 1.3 * time
    speed = 2 + np.cos(2 * phase) + sway * (grid.y - 0.5) * np.sin(phase) + 0 * grid.x
    figures = problem.measure(xr.Dataset({"speed": speed}))
    assert figures.get("strouhal_number") == expected
