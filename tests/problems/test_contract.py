"""What the pipeline relies on, for every problem."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from xdmd.errors import InputError
from xdmd.problems import Ensemble, Evolution, names, problem_class

SMALL = {
    "advection_1d": {"dx": 0.2, "dt": 0.2, "steps": 20},
    "advection_2d": {"dx": 1, "members": 300},
    "burgers": {"dx": 0.25, "dt": 0.02, "steps": 20, "initial": "waves"},
    "cavity": {"triangles": 400, "dt": 100, "steps": 20},
    "diffusion_1d": {"dx": 0.05, "forcing": True, "tests": ["shifted_gaussian", "new_schedule"]},
    "groundwater": {"dx": 4, "radius": 4, "members": 300},
    "navier_stokes": {"dx": 0.05, "dt": 0.01, "spin_up": 0.1, "steps": 20},
}


def small(kind):
    """Run a test on a small instance of each problem of a kind."""
    chosen = [name for name in names() if issubclass(problem_class(name), kind)]
    problems = [problem_class(name)(**SMALL[name]) for name in chosen]
    return pytest.mark.parametrize("problem", problems, ids=chosen)


@small((Evolution, Ensemble))
def test_settings_are_described_and_survive_json(problem):
    kind = type(problem)
    assert all(field.description for field in kind.model_fields.values())
    assert kind.model_validate_json(problem.model_dump_json()) == problem
    assert problem.title and "\\" not in problem.equation


@small((Evolution, Ensemble))
def test_the_grid_is_labelled_and_survives_netcdf(problem, tmp_path):
    grid = problem.grid()
    for attrs in [*problem.variables.values(), *(v.attrs for v in grid.variables.values())]:
        assert attrs["long_name"] and attrs["units"] == "1"
    assert all(coord.attrs["axis"] == name.upper() for name, coord in grid.coords.items())
    numbers = len(problem.variables) * np.prod([grid.sizes[dim] for dim in problem.dims])
    assert problem.points == pytest.approx(numbers, rel=0.15)
    grid.to_netcdf(tmp_path / "grid.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "grid.nc"), grid)


@small(Evolution)
def test_each_case_has_a_finite_snapshot_at_each_time(problem):
    runs = [problem.solve(case) for case in [None, *problem.cases]]
    for run in runs:
        assert run.sizes["time"] == problem.steps + 1
        np.testing.assert_allclose(np.diff(run.time), problem.dt)
        for name in problem.variables:
            assert run[name].dims == ("time", *problem.dims)
            assert np.isfinite(run[name]).all()
    assert not any(run.equals(runs[0]) for run in runs[1:])
    assert np.isfinite(list(problem.measure(runs[0]).values())).all()


@small(Evolution)
def test_a_run_repeats_even_if_the_caller_overwrites_its_states(problem):
    expected = problem.solve()
    for step, state in enumerate(problem.states()):
        for name, values in state.items():
            np.testing.assert_array_equal(values, expected[name].values[step])
            values[:] = np.nan


@small(Ensemble)
def test_an_ensemble_has_the_same_bits_however_it_is_split(problem):
    whole = problem.initial(0, problem.members)
    parts = [problem.initial(*ends) for ends in [(0, 1), (1, 4), (4, 131), (131, problem.members)]]
    advanced = problem.advance(whole)
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    np.testing.assert_array_equal(np.concatenate([problem.advance(p) for p in parts]), advanced)


@small(Ensemble)
def test_the_flow_map_is_affine_and_keeps_solute_non_negative(problem):
    states = np.stack([problem.test_state(case) for case in problem.cases])
    advanced, weights = problem.advance(states), np.array([2.5, -2, 0.5])
    mixed = problem.advance(np.tensordot(weights, states, 1)[None])[0]
    np.testing.assert_allclose(mixed, np.tensordot(weights, advanced, 1), atol=1e-11)
    assert advanced.min() >= 0 and (states.max(axis=(1, 2)) > 0).all()


@small(Ensemble)
def test_advance_refuses_states_that_it_cannot_use(problem):
    states = problem.initial(0, 2)
    with pytest.raises(InputError, match="shape"):
        problem.advance(states[0])
    with pytest.raises(InputError, match="NaN"):
        problem.advance(states * np.nan)


@small((Evolution, Ensemble))
def test_an_unknown_case_is_refused(problem):
    make = problem.solve if isinstance(problem, Evolution) else problem.test_state
    with pytest.raises(InputError, match="no test case 'spill'"):
        make("spill")


@pytest.mark.parametrize("name", [n for n in names() if "seed" in problem_class(n).model_fields])
def test_the_seed_decides_the_draws(name):
    def draw(seed):
        problem = problem_class(name)(**SMALL[name], seed=seed)
        if isinstance(problem, Ensemble):
            return problem.initial(0, 2)
        return problem.solve(*problem.cases[:1]).u.values

    assert np.array_equal(draw(1), draw(1)) and not np.array_equal(draw(1), draw(2))


def test_validation_loads_no_solver():
    script = (
        "import sys, xdmd.problems as problems\n"
        "before = set(sys.modules)\n"
        "for name in problems.names(): problems.problem_class(name)().points\n"
        "assert not [m for m in set(sys.modules) - before if m.startswith(('scipy', 'skfem'))]"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
