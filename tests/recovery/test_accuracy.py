"""The source, its error and the coefficients, against exact solutions and solvers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.linalg import expm
from transport import TIMES, miss, noisy, on_axes

import xdmd
from xdmd.problems import from_settings


def test_all_coefficients_are_found_and_the_error_is_honest():
    field, truth = on_axes(101, velocity=0.2, decay=0.5)
    covered, stated = [], []
    for seed in range(3):
        found = xdmd.recover_source(noisy(field, seed=seed))
        assert miss(found, truth) < 0.03
        for name, value in {"diffusivity": 0.02, "velocity": 0.2, "decay": 0.5}.items():
            np.testing.assert_allclose(found[f"u_{name}"], value, rtol=0.03)
        wrong = found["u_source"] - truth
        covered.append((abs(wrong) < 2 * found["u_error"]).mean())
        stated.append(np.linalg.norm(found["u_error"]) / np.linalg.norm(wrong))
    assert np.mean(covered) > 0.85
    assert 1 / 3 < min(stated) <= max(stated) < 3


def test_units_and_offsets_change_nothing():
    field = noisy(on_axes(61, velocity=0.2)[0])
    plain = xdmd.recover_source(field)
    dates = pd.Timestamp("2020") + pd.to_timedelta(np.arange(61), "h")
    other = (1e-9 * (field + 293)).assign_attrs(units="kg")
    other = other.assign_coords(time=dates, x=("x", 5e6 + 1e4 * field.x.values, {"units": "m"}))
    found, days = xdmd.recover_source(other), 2.5
    for name, factor, units in (
        ("u_source", 1e-9, "kg days-1"),
        ("u_error", 1e-9, "kg days-1"),
        ("u_diffusivity", 1e8, "m2 days-1"),
        ("u_velocity", 1e4, "m days-1"),
    ):
        np.testing.assert_allclose(found[name] * days / factor, plain[name], 1e-4, 1e-6)
        assert found[name].attrs["units"] == units


def test_a_diffusivity_that_varies_is_followed():
    x = np.linspace(0, 1, 81)
    diffusivity = 0.02 + 0.06 * x**2
    difference = np.diff(np.eye(81), axis=0) * 80
    between = np.convolve(diffusivity, [0.5, 0.5], "valid")
    truth = 3 * np.exp(-((x - 0.6) ** 2) / 0.01)
    rates = np.block([[-difference.T * between @ difference, truth[:, None]], [np.zeros(82)]])
    step, states = expm(rates / 100), [np.append(np.cos(3 * np.pi * x), 1)]
    for _ in range(100):
        states.append(step @ states[-1])
    field = xr.DataArray(np.array(states)[:, :-1], {"time": np.arange(101) / 100, "x": x}, name="u")
    found = xdmd.recover_source(noisy(field, 1e-3)).isel(x=slice(4, -4))
    assert miss(found, truth[4:-4]) < 0.02
    np.testing.assert_allclose(found["u_diffusivity"], diffusivity[4:-4], rtol=0.05)


@pytest.mark.parametrize("forcing", [False, True])
def test_a_first_order_solver_and_its_known_input_leave_no_trace(forcing):
    problem = from_settings({"name": "diffusion_1d", "steps": 80, "forcing": forcing})
    data = problem.solve()
    found = xdmd.recover_source(data["u"], inputs=problem.inputs()).isel(x=slice(1, -1))
    assert miss(found, data["source"].values[1:-1]) < (5e-3 if forcing else 1e-3)
    np.testing.assert_allclose(found["u_diffusivity"], 0.1, rtol=1e-3)


def _holed(field):
    return field.where(np.random.default_rng(1).random(field.shape) > 0.1)


@pytest.mark.parametrize(
    ("times", "spoil"),
    [
        (np.random.default_rng(0).random(80), noisy),
        (np.delete(TIMES, range(20, 35)), noisy),
        (np.linspace(0, 1, 12), lambda field: field),
        (TIMES, lambda field: _holed(noisy(field))),
        (TIMES, lambda field: (field + 293).round(3).astype("f4")),
    ],
    ids=["uneven and unsorted", "a gap", "few", "holes", "rounded"],
)
def test_imperfect_records(times, spoil):
    field, truth = on_axes(81, times=times, velocity=0.2)
    assert miss(xdmd.recover_source(spoil(field)), truth) < 0.03


def test_runs_share_a_source_and_variables_do_not():
    (first, truth), (second, _) = (on_axes(61, start=start) for start in (0.3, 0.7))
    slow, other = on_axes(61, diffusivity=0.005)
    runs = [xr.Dataset({"u": noisy(u), "w": slow}) for u in (first, second)]
    found = xdmd.recover_source(runs)
    assert miss(found, truth) < 0.03
    assert miss(found, other, "w") < 0.01
