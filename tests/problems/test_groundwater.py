import numpy as np
import pytest
from scipy.special import erfc, erfcx

from xdmd.problems._darcy import darcy_flow
from xdmd.problems.groundwater import Groundwater


def uniform_flow_error(dx):
    """Against a drifting Gaussian plus the front of Ogata and Banks, with v = 0.5 and D = 1."""
    problem = Groundwater(dx=dx, heterogeneity=0, radius=3, lag=20)
    grid, t = problem.grid(), problem.lag
    x, y = grid.x.values, grid.y.values[:, None]
    behind, ahead = (x - 0.5 * t) / np.sqrt(4 * t), (x + 0.5 * t) / np.sqrt(4 * t)
    front = 0.1 * (erfc(behind) + np.exp(-(behind**2)) * erfcx(ahead))
    wider = 9 + 4 * t
    plume = 2 * 9 / wider * np.exp(-((x - 50 - 0.5 * t) ** 2 + (y - 32) ** 2) / wider)
    (advanced,) = problem.advance(problem.release(50, 32, 2))
    return np.linalg.norm(advanced - front - plume) / np.linalg.norm(front + plume)


def test_second_order_convergence_in_uniform_flow():
    coarse, fine = uniform_flow_error(1), uniform_flow_error(0.5)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)
    assert coarse < 0.01


def test_layers_conduct_as_resistors_in_series_and_in_parallel():
    layers = np.random.default_rng(0).lognormal(size=12)
    across = np.tile(layers, (12, 1))
    assert darcy_flow(across).inflow.sum() == pytest.approx(12 / (1 / layers).sum())
    assert darcy_flow(across.T).inflow.sum() == pytest.approx(layers.mean())


def test_every_cross_section_carries_the_mean_velocity():
    problem = Groundwater()
    grid = problem.grid()
    conductivity, head = grid.conductivity.values, grid["head"].values
    between = 2 / (1 / conductivity[:, 1:] + 1 / conductivity[:, :-1])
    velocity = (-between * np.diff(head)).mean(axis=0) / problem.porosity
    np.testing.assert_allclose(velocity, problem.velocity, rtol=1e-9)


def test_ln_conductivity_has_the_stated_spread_and_correlation():
    field = np.log(Groundwater(heterogeneity=0.5, correlation_length=2).grid().conductivity.values)
    assert field.std() == pytest.approx(0.5, rel=0.1)
    correlation = np.corrcoef(field[:, 2:].ravel(), field[:, :-2].ravel())[0, 1]
    assert correlation == pytest.approx(1 / np.e, abs=0.1)


def test_heterogeneous_flow_keeps_the_mass_of_a_plume_far_from_the_ends():
    problem = Groundwater(inflow=0, lag=10)
    before = problem.release(50, [1, 30, 63], 100)
    np.testing.assert_allclose(
        problem.advance(before).sum(axis=(1, 2)), before.sum(axis=(1, 2)), rtol=1e-10
    )


def test_plumes_travel_a_quarter_to_half_of_the_aquifer():
    problem = Groundwater(inflow=0)
    before = problem.initial(0, problem.members).sum(axis=0, keepdims=True)
    x = problem.grid().x.values
    start, end = (
        np.average(x, weights=u.sum(axis=(0, 1))) for u in (before, problem.advance(before))
    )
    assert 32 < end - start < 64


def test_release_is_the_papers_plume():
    problem = Groundwater()
    grid = problem.grid()
    x, y, strength = np.array([[3.3, 20.9], [60.2, 0.1], [100, 7]])[:, :, None, None]
    exact = strength * np.exp(-((grid.x.values - x) ** 2) - (grid.y.values[:, None] - y) ** 2)
    released = problem.release(x.ravel(), y.ravel(), strength.ravel())
    np.testing.assert_allclose(released, exact, rtol=1e-12, atol=1e-60)


def test_training_centres_fill_their_box_and_are_not_rounded_to_cells():
    problem = Groundwater(members=200, x_range=(10, 20), y_range=(30, 50))
    grid, plumes = problem.grid(), problem.initial(0, 200)
    mass = plumes.sum(axis=(1, 2))
    x, y = plumes.sum(axis=1) @ grid.x.values / mass, plumes.sum(axis=2) @ grid.y.values / mass
    np.testing.assert_allclose([x.min(), x.max(), y.min(), y.max()], [10, 20, 30, 50], atol=1)
    assert np.std(x % 1) > 0.2
