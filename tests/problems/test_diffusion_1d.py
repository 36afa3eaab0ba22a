import numpy as np
import pytest
from scipy.integrate import quad

from xdmd.problems.diffusion_1d import Diffusion1D


def insulated_series(x, t, source):
    """The cosine series of the solution from the Gaussian state."""

    def coefficient(f, n):
        return (2 if n else 1) * quad(f, 0, 1, weight="cos", wvar=n * np.pi)[0]

    u = np.zeros_like(x)
    for n in range(200):
        rate = 0.1 * (n * np.pi) ** 2
        gained = -np.expm1(-rate * t) / rate if n else t
        start = coefficient(lambda x: np.exp(-20 * (x - 0.5) ** 2), n)
        u += (start * np.exp(-rate * t) + gained * coefficient(source, n)) * np.cos(n * np.pi * x)
    return u


def fixed_series(x, t):
    """The sine series of the solution from u = 1 between ends at 3 and 2."""
    n = np.arange(1, 200)[:, None]
    start = 2 * ((-1.0) ** n - 2) / (n * np.pi)
    decay = np.exp(-0.1 * (n * np.pi) ** 2 * t)
    return 3 - x + (start * decay * np.sin(n * np.pi * x)).sum(axis=0)


@pytest.mark.parametrize(
    ("settings", "exact"),
    [
        ({"source": "linear"}, lambda x, t: insulated_series(x, t, lambda x: x)),
        ({"source": "exponential"}, lambda x, t: insulated_series(x, t, np.exp)),
        ({"source": "none"}, lambda x, t: insulated_series(x, t, lambda x: 0)),
        ({"source": "none", "boundary": "dirichlet", "initial": "uniform"}, fixed_series),
    ],
    ids=["linear", "exponential", "neumann", "dirichlet"],
)
def test_second_order_in_space_and_first_in_time(settings, exact):
    errors = []
    for dx, steps in [(0.02, 40), (0.01, 160)]:
        u = Diffusion1D(dx=dx, dt=0.4 / steps, steps=steps, **settings).solve().u[-1]
        errors.append(np.abs(u.values - exact(u.x.values, 0.4)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)
    assert errors[1] < 3e-3


def test_fixed_ends_hold_their_values_exactly_from_the_start():
    problem = Diffusion1D(boundary="dirichlet", ends=(0.3, -7), forcing=True)
    assert (problem.solve().u.values[:, [0, -1]] == [0.3, -7]).all()


@pytest.mark.parametrize("case", [None, "new_schedule", "shifted_gaussian"])
def test_the_strength_at_a_time_feeds_the_step_from_it(case):
    problem = Diffusion1D(forcing=True, tests=["new_schedule", "shifted_gaussian"])
    run = problem.solve(case).integrate("x")
    fed = run.source + run.footprint_strength * problem.inputs(case).strength
    np.testing.assert_allclose(np.diff(run.u), problem.dt * fed[:-1], atol=1e-13)


def test_new_schedule_changes_the_forcing_alone():
    problem = Diffusion1D(forcing=True, tests=["new_schedule"])
    np.testing.assert_array_equal(problem.solve().u[0], problem.solve("new_schedule").u[0])
    trained, new = problem.inputs().strength, problem.inputs("new_schedule").strength
    assert np.abs(np.diff(new)).max() < 0.2 < np.abs(np.diff(trained)).max()
