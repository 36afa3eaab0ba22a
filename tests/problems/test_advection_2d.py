import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad_vec

from xdmd.problems.advection_2d import Advection2D


def plume(grid, x, variance, t):
    """A plume of peak 100 released at (x, 5) in an endless plane, a time t later."""
    wider = variance + t
    squared = (grid.x.values - x + 2.75 * t) ** 2 + (grid.y.values[:, None] - 5) ** 2
    return 100 * variance / wider * np.exp(-squared / (2 * wider))


def error(dx):
    problem = Advection2D(dx=dx, lag=0.6)
    grid = problem.grid()
    exact = plume(grid, 14, 0.5, 0.6) + quad_vec(lambda t: plume(grid, 5, 0.05, t), 0, 0.6)[0]
    (advanced,) = problem.advance(plume(grid, 14, 0.5, 0)[None])
    return np.linalg.norm(advanced - exact) / np.linalg.norm(exact)


def test_second_order_convergence_to_the_exact_plume_and_source():
    # The source is narrower than the paper's cells, so the order shows only on finer ones.
    coarse, fine = error(0.125), error(0.0625)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)
    assert error(0.25) < 0.02


def test_still_water_keeps_its_mass_and_gains_the_sources():
    problem = Advection2D(velocity=0, members=20)
    before = problem.initial(0, 20)
    gained = xr.DataArray(problem.advance(before) - before, dims=("member", "y", "x"))
    supplied = problem.lag * problem.grid().source
    np.testing.assert_allclose((gained - supplied).integrate(["y", "x"]), 0, atol=1e-10)


def test_the_line_source_is_the_papers():
    problem = Advection2D()
    grid = problem.grid()
    line = (grid.y >= 3) & (grid.y <= 6) & (grid.x == 5)
    np.testing.assert_array_equal(problem.test_state("line_source"), 75 * line)
