"""Intervals and samples, against processes whose true errors are known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xdmd
from xdmd.compression import basis, exact
from xdmd.model.model import parts_of
from xdmd.runtime.memory import Budget

pytestmark = pytest.mark.filterwarnings("ignore::xdmd.ModelWarning")
#: The width of a normal 90% interval.
WIDTH = 2 * 1.645


def red(steps, points, memory, seed=0):
    """Autoregressions with shocks of variance 1."""
    values = np.random.default_rng(seed).standard_normal((steps, points))
    for step in range(1, steps):
        values[step] += memory * values[step - 1]
    return values


def spread(model, steps):
    lower, upper = model.interval(steps)
    return np.asarray(upper - lower) / WIDTH


@pytest.fixture(scope="module")
def unlike():
    """A random walk beside white noise."""
    return xdmd.fit(red(2500, 2, np.array([1, 0])), horizon=20)


@pytest.fixture(scope="module")
def globe():
    """A record for a bounded basis, whose noise grows eastwards, and the size of that noise."""
    sizes = np.broadcast_to(np.geomspace(0.3, 1.2, 32), (19, 32))
    values = 280 + red(560, sizes.size, 0.7).reshape(-1, *sizes.shape) * sizes
    data = xr.DataArray(values, {"lat": np.linspace(-90, 90, 19)}, ("time", "lat", "lon"))
    return xdmd.fit(data, weights="coslat", horizon=4), sizes


def test_each_series_has_its_own_growth(unlike):
    true = np.column_stack([np.sqrt(np.arange(1, 21)), np.ones(20)])
    np.testing.assert_allclose(spread(unlike, 20), true, rtol=0.25)
    assert (np.diff(spread(unlike, 200), axis=0) > -1e-9).all()


def test_a_small_series_grows_steadily_beside_large_noise():
    """The walk is hardly any of the whole error, so the whole's chance bumps must not move it."""
    model = xdmd.fit(red(1000, 2, np.array([1, 0])) * [1, 13], horizon=10)
    np.testing.assert_allclose(spread(model, 10)[:, 0], np.sqrt(np.arange(1, 11)), rtol=0.3)


def test_a_bounded_basis_has_the_right_width_at_each_point_and_at_the_poles(globe):
    model, sizes = globe
    assert len(parts_of(model).basis.rows) < 200
    ratios = spread(model, 1)[0] / sizes
    assert ratios.min() > 0.75 and ratios.max() < 1.4


def test_a_trimmed_basis_has_the_right_width_at_each_point(monkeypatch):
    monkeypatch.setattr(basis, "_SMALL_BASIS", 0)
    sizes = np.geomspace(0.2, 2, 400)
    model = xdmd.fit(50 + red(250, 400, 0.7) * sizes, horizon=4)
    assert len(parts_of(model).basis.rows) < 100
    assert np.sqrt(np.mean(np.log(spread(model, 1)[0] / sizes) ** 2)) < 0.12


def test_points_outside_a_bounded_basis_have_their_own_growth():
    memory = np.repeat([0.95, 0], 300)
    found = spread(xdmd.fit(red(900, 600, memory), horizon=12), 12)
    slow, white = np.median(found[:, :300], axis=1), np.median(found[:, 300:], axis=1)
    assert slow[-1] > 2 * slow[0] and white[-1] < 1.1 * white[0]
    np.testing.assert_allclose([slow[-1], white[-1]], [2.7, 1.15], rtol=0.2)


@pytest.mark.parametrize("shape", [(200, 300), (300, 200)])
def test_what_a_given_rank_drops_is_in_the_interval(monkeypatch, shape):
    monkeypatch.setattr(exact, "stops_early", lambda *_: True)
    sizes = np.geomspace(0.5, 2, shape[1])
    model = xdmd.fit(50 + red(*shape, 0) * sizes, "gdmd", rank=2, horizon=3)
    assert len(parts_of(model).basis.rows) < 100
    assert np.sqrt(np.mean(np.log(spread(model, 1)[0] / sizes) ** 2)) < 0.2


def with_holes(values, share):
    holed = values.copy()
    holed[:-1][np.random.default_rng(1).random(holed[:-1].shape) < share] = np.nan
    return holed


@pytest.mark.parametrize("points", [12, 200])
def test_filled_values_are_no_truth_for_a_score_or_an_interval(points):
    """No forecast of white noise errs by less than the noise, though filling smooths it."""
    model = xdmd.fit(with_holes(red(300, points, 0), 0.6), missing="interpolate", horizon=2)
    assert model.selection.error.min() > 0.9
    assert 0.9 < np.median(spread(model, 1)) < 1.25


def test_a_sensor_that_has_fallen_silent_has_a_wider_interval():
    values = red(600, 5, 0.95)
    values[-10:, 0] = np.nan
    found = spread(xdmd.fit(values, missing="interpolate", horizon=12), 1)[0]
    assert found[0] > 2 * np.median(found[1:])


@pytest.mark.parametrize("level", [0.5, 0.9, 0.98])
def test_the_quantiles_of_samples_are_the_interval(unlike, level):
    lower, upper = unlike.interval(40, level)
    samples = unlike.sample(40, 4000, seed=0)
    for chances, wanted in ((samples < lower, 1 - level), (samples > upper, 1 - level)):
        np.testing.assert_allclose(
            2 * chances.mean(axis=0), wanted, atol=9 * (wanted / 8000) ** 0.5
        )


def test_samples_have_each_series_memory(unlike):
    steps = np.diff(unlike.sample(20, 1000, seed=0), axis=1)
    np.testing.assert_allclose(steps.std(axis=(0, 1)), [1, np.sqrt(2)], rtol=0.2)


def test_a_total_over_time_and_space_has_its_true_spread():
    common, own = np.hsplit(red(1500, 9, 0.6), [1])
    totals = xdmd.fit(common + own, horizon=10).sample(10, 2000, seed=0).sum(axis=(1, 2))
    in_time = np.linalg.norm(np.cumsum(0.6 ** np.arange(10)))
    assert totals.std() == pytest.approx(in_time * np.sqrt(8**2 + 8), rel=0.15)


def test_samples_of_a_bounded_basis_agree_with_its_interval_after_loading(globe, tmp_path):
    model, _ = globe
    model.save(tmp_path / "model.nc")
    lower, upper = model.interval(3)
    samples = model.sample(3, 300, seed=1)
    assert samples.dims == ("sample", "time", "lat", "lon")
    inside = ((lower < samples) & (samples < upper)).mean(["sample", "lon"])
    np.testing.assert_allclose(inside, 0.9, atol=0.025)
    loaded = xdmd.load(tmp_path / "model.nc")
    xr.testing.assert_allclose(loaded.interval(3)[1], upper)
    xr.testing.assert_allclose(loaded.sample(3, 300, seed=1), samples)
    assert not np.allclose(model.sample(3, 300, seed=2), samples)


def test_large_samples_are_lazy_and_the_same(globe, monkeypatch):
    whole = globe[0].sample(4, 50, seed=0)
    monkeypatch.setattr(Budget, "kept", 1000)
    lazy = globe[0].sample(4, 50, seed=0)
    assert whole.chunks is None and lazy.chunks is not None
    xr.testing.assert_allclose(lazy, whole)
    assert globe[0].interval(4)[0].chunks is not None


def test_samples_keep_members_masks_and_tables():
    values = red(80, 12, 0.5).reshape(80, 3, 4)
    values[:, :, 0] = np.nan
    model = xdmd.fit(xr.DataArray(values, dims=("time", "member", "x")), members="member")
    samples = model.sample(2, 5)
    assert samples.dims == ("sample", *model.forecast(2).dims)
    assert (samples.isnull() == model.forecast(2).isnull()).all()
    table = pd.DataFrame(red(80, 2, 0.5), pd.date_range("2020", periods=80), ["a", "b"])
    found = xdmd.fit(table).sample(3, 5)
    assert found.shape == (15, 2) and "sample" in found.index.names


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"count": 0}, "count"),
        ({"count": 2.5}, "count"),
        ({"count": 10**9}, "limit"),
        ({"seed": "a"}, "seed"),
    ],
)
def test_bad_requests_for_samples_are_refused(unlike, given, words):
    with pytest.raises(xdmd.InputError, match=words):
        unlike.sample(3, **given)
