"""Flows against exact solutions, and the parts that their fit is made of."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from xdmd.dynamics.flow import Flow, products
from xdmd.dynamics.flow_equations import Equations, whitened
from xdmd.surrogates.space import Kernel, Space, weights

NO_INPUTS = np.empty((0, 1))


def random_flow(seed, substeps):
    random = np.random.default_rng(seed)
    linear = 0.3 * random.standard_normal((3, 5))
    return Flow(linear, 0.2 * random.standard_normal((3, 6)), substeps)


def rate(flow, state, push=0.0):
    return flow.linear @ [1, push, *state] + flow.quadratic @ products(state[:, None])[:, 0]


def exact(flow, start, times, push=0.0):
    return solve_ivp(
        lambda _, state: rate(flow, state, push),
        (0, times[-1]),
        start,
        "DOP853",
        times,
        rtol=1e-13,
        atol=1e-13,
    ).y


@pytest.mark.parametrize("seed", range(3))
def test_a_step_is_of_order_four(seed):
    start = np.array([0.5, -0.3, 0.2])
    truth = exact(random_flow(seed, 1), start, [1.0], 0.7)
    steps = [random_flow(seed, n).step(start[:, None], np.array([[0.7]])) for n in (4, 8)]
    coarse, fine = (np.linalg.norm(step - truth) for step in steps)
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.25)


def test_a_stiff_linear_part_does_not_upset_a_step():
    flow = Flow(np.array([[0.0, -200.0]]), np.array([[1.0]]), 1)
    assert abs(flow.step(np.ones((1, 1)), NO_INPUTS)) < 1e-10


def test_the_linearisation_at_a_fixed_point_is_the_exponential_of_the_jacobian():
    flow = random_flow(0, 4)
    flow.linear[:, 0] = 0
    assert np.allclose(flow.linearised()[:, 2:], expm(flow.linear[:, 2:]), atol=1e-9)


def test_the_equations_of_a_true_flow_hold_to_order_six():
    flow, misses = random_flow(1, 1), []
    for count in 16, 32:
        states = exact(flow, [0.5, -0.3, 0.2], np.linspace(0, 2, count + 1))
        equations = Equations.of([states], np.zeros((1, count)))
        linear, quadratic = equations.terms(3, 2, continuous=True)
        rates = equations.changes(3) * count / 2
        misses.append(abs(flow.linear @ linear + flow.quadratic @ quadratic - rates).max())
    assert np.log2(misses[0] / misses[1]) == pytest.approx(6, abs=0.6)


def test_whitening_undoes_the_covariance_of_differenced_noise():
    follows = np.array([False, True, True, False, True])
    differences = np.delete(np.diff(np.eye(7), axis=0), 3, axis=0)
    covariance = np.eye(5) + 9 * differences @ differences.T
    mixing = whitened(np.eye(5), follows, 3).T
    assert np.allclose(mixing @ covariance @ mixing.T, np.eye(5))


@pytest.mark.parametrize("lengths", [(), (0.8, 3.0)])
def test_weights_meet_the_known_points_and_any_plane(lengths):
    random = np.random.default_rng(0)
    known, wanted = random.uniform(-1, 1, (9, 2)), random.uniform(-1, 1, (5, 2))
    assert np.allclose(weights(known, known, Kernel(lengths)), np.eye(9), atol=1e-5)
    assert np.allclose(weights(known, wanted, Kernel(lengths)) @ known, wanted)


@pytest.mark.parametrize(
    ("values", "left_out"),
    [
        ([[1], [2], [2], [3], [4]], [[1, 2], [3]]),
        ([[a, b] for a in range(3) for b in range(3)], [[3, 4, 5], [1, 4, 7]]),
        ([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]], [[0]]),
        ([[0, 3], [1, 0], [2, 2], [3, 4], [4, 1]], [[2]]),
        ([[0, 0], [0, 1], [1, 0], [1, 1]], [[0], [1], [2], [3]]),
    ],
)
def test_the_runs_that_are_left_out_are_surrounded(values, left_out):
    space = Space(tuple("ab"[: len(values[0])]), np.array(values, float))
    assert [np.flatnonzero(runs).tolist() for runs in space.inner()] == left_out
