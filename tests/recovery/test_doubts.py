"""What cannot be believed is said to be so, and what cannot be used is refused."""

import numpy as np
import pytest
import xarray as xr
from transport import TIMES, miss, noisy, on_axes

import xdmd

X, T = np.linspace(0, 1, 81), TIMES[:, None]


def line(values):
    return xr.DataArray(values + 0 * T, {"time": TIMES, "x": X}, name="u")


def pulse(centre, width=0.06):
    return np.exp(-(((X - centre) / width) ** 2))


def moving_source():
    starts = np.linspace(0, 1, 300)[:, None, None]
    widths = np.sqrt(0.06**2 + 0.08 * np.maximum(T - starts, 0))
    return ((starts < T) * pulse(0.2 + 0.6 * starts, widths) / widths).mean(axis=0)


def shock():
    """Burgers' equation, by Cole and Hopf: two fronts of unlike speeds merge."""
    speeds = np.array([1.0, 0.4, 0.0])[:, None, None]
    origins = np.array([0.0, 0.12, 0.32])[:, None, None]
    weights = np.exp((0.2 * speeds - origins - speeds * X + speeds**2 * T / 2 - 0.08) / 0.02)
    return (speeds * weights).sum(axis=0) / weights.sum(axis=0)


@pytest.mark.parametrize(
    ("field", "words"),
    [
        (line(shock()), "do not explain"),
        (line(pulse(0.5 + 0.4 * T) + pulse(0.5 - 0.4 * T)), "do not explain"),
        (line(pulse(0.2 + 0.6 * T)), "without spreading"),
        (noisy(line(moving_source())), "do not explain"),
        (line(np.sin(3 * X)), "hardly changes"),
        (line(0 * X), "hardly changes"),
        (line(X + np.random.default_rng(0).normal(0, 0.01, (61, 81))), "hardly changes"),
        (on_axes(3)[0], "3 points are too few"),
        (on_axes(7, 7)[0], "49 points are too few"),
        (on_axes(41, times=TIMES[:5])[0], "5 snapshots are too few"),
    ],
)
def test_a_doubt_is_raised_and_kept(field, words):
    with pytest.warns(xdmd.ModelWarning, match=words):
        found = xdmd.recover_source(field)
    assert words in found["u_source"].attrs["doubt"]


def test_one_mode_is_doubted_and_a_second_run_mends_that():
    steady = pulse(0.5, 0.2)
    truth = -0.05 * steady * (4 * (X - 0.5) ** 2 / 0.04 - 2) / 0.04
    runs = [line(steady + np.exp(-0.05 * k**2 * T) * np.sin(k * X)) for k in (3, 7)]
    with pytest.warns(xdmd.ModelWarning, match="add a run"):
        xdmd.recover_source(runs[0])
    assert miss(xdmd.recover_source(runs), truth) < 0.01


def test_a_dimension_without_positions_is_pointed_out():
    with pytest.warns(xdmd.ModelWarning, match="no positions along 'layer'"):
        found = xdmd.recover_source(on_axes(41)[0].expand_dims(layer=2))
    np.testing.assert_allclose(*found["u_source"], atol=1e-6)


def test_no_source_is_no_doubt():
    widths = np.sqrt(0.1**2 + 0.08 * T)
    found = xdmd.recover_source(noisy(line(0.1 * pulse(0.5, widths) / widths)))
    assert abs(found["u_source"]).max() < 0.02


FIELD = on_axes(21)[0]
LARGE = xr.DataArray(np.zeros((4, 800, 800)), {"t": range(4), "y": range(800), "x": range(800)})


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (FIELD.values, {}, "no positions.*model.source"),
        (FIELD.rename(x="station").assign_coords(station=range(21)), {}, "no positions"),
        (FIELD[:3], {}, "3 snapshots"),
        (FIELD * 1j, {}, "complex"),
        (FIELD * np.nan, {}, "no point with values"),
        (FIELD.where(FIELD < 2), {"missing": "refuse"}, "lacks values"),
        (FIELD, {"inputs": np.ones(61)}, "inputs cannot be told"),
        (LARGE, {"memory": "400MB"}, "set memory to"),
    ],
)
def test_refusals(data, options, words):
    with pytest.raises(xdmd.InputError, match=words):
        xdmd.recover_source(data, **options)


def test_a_count_that_changes_only_at_a_wall_has_no_source_elsewhere():
    counts = np.zeros((13, 20, 20))
    counts[:, 0, 8:11] = np.random.default_rng(0).integers(0, 9, (13, 3)).cumsum(axis=0)
    coords = {"time": np.arange(13.0), "y": np.linspace(0, 1, 20), "x": np.linspace(0, 1, 20)}
    source = xdmd.recover_source(xr.DataArray(counts, coords, name="count"))["count_source"]
    assert abs(source[3:]).max() < 1e-6 and (source[0, 8:11] > 1).all()
