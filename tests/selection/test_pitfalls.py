"""Records on which a default fit could be wrong without a word."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter
from support import close, rmse, seasonal, undoubted

import xdmd
from xdmd.model.model import parts_of

pytestmark = pytest.mark.filterwarnings("ignore:the source may be off")


def weather(steps, points, memory=0.7, seed=0):
    data, normal = seasonal(np.arange(steps), 9, points, memory, 0, seed)
    return data.values - normal([0])


@pytest.mark.parametrize("kept", [slice(None), slice(3, None), slice(-4)])
def test_anomalies_from_monthly_means_are_no_exact_map(kept):
    values = weather(72, 150)
    anomalies = values - np.tile(values.reshape(6, 12, -1).mean(axis=0), (6, 1))
    forecast = xdmd.fit(anomalies[kept]).forecast(7)
    assert rmse(forecast[0], 0.7 * anomalies[kept][-1]) < 0.3 < rmse(forecast[2], anomalies[2])
    assert rmse(forecast[6], 0) < 0.3


def test_two_years_of_anomalies_are_not_replayed_but_a_cycle_that_came_round_is():
    year = np.random.default_rng(0).standard_normal((12, 50))
    assert xdmd.fit(np.vstack([year, -year])).selection["method"].nunique() > 3
    close(xdmd.fit(np.vstack([year, year[:6]])).forecast(6), year[6:])


@pytest.mark.parametrize("dated", [False, True])
def test_members_with_the_same_weather_are_cut_in_time(dated):
    values = weather(70, 120) + 0.05 * np.random.default_rng(1).standard_normal((5, 70, 120))
    data = xr.DataArray(values, dims=("member", "time", "x"))
    data = data.assign_coords(time=xr.date_range("2001", periods=70)) if dated else data
    lower, upper = xdmd.fit(data[:, :60], horizon=10).interval(10)
    truth = data[:, 60:].variable
    assert 0.82 < ((lower.variable < truth) & (truth < upper.variable)).mean() < 0.97


def test_real_growth_is_delivered_as_it_was_scored():
    kicks = 0.01 * np.random.default_rng(0).standard_normal((120, 20))
    data = np.exp(np.cumsum(0.04 + kicks, axis=0))
    with undoubted():
        forecast = xdmd.fit(data, horizon=15).forecast(15)
    close(forecast[-1] / data[-1], np.full(20, np.exp(0.6)), 0.1)


def test_all_modes_together_are_the_model():
    model = xdmd.fit(data := weather(150, 30))
    assert rmse(model.forecast(1), 0.7 * data[-1]) < 0.15
    close(model.select(slice(None)).forecast(3), model.forecast(3))
    close(model.stabilized().forecast(3), model.forecast(3))


def test_the_mean_has_no_rank_and_no_modes():
    with undoubted():
        model = xdmd.fit(weather(100, 25, 0))
    assert (model.method, model.rank, len(model.eigenvalues)) == ("mean", 0, 0)


def test_one_gauge_of_a_driven_oscillator_is_exact():
    force = np.random.default_rng(0).standard_normal(130)
    gauge = lfilter([0, 1, 0.6], [1, -1.6, 0.85], force)
    model = xdmd.fit(gauge[:110], inputs=force[:110])
    close(model.forecast(20, force[109:]), gauge[110:], 1e-8)


def in_two_units():
    time, x = np.arange(130)[:, None], np.arange(12)
    noise = 0.01 * np.random.default_rng(0).standard_normal((2, 130, 12))
    large, small = np.cos(0.3 * time + x) + noise[0], np.cos(0.77 * time - x) + noise[1]
    dims = "time", "x"
    return xr.Dataset(
        {
            "head": (dims, 900 + 50 * large, {"units": "m"}),
            "flux": (dims, 1e-5 * small, {"units": "m/s"}),
        }
    )


def test_only_auto_scales_unlike_units_of_its_own_accord():
    data = in_two_units()
    past, future = data.isel(time=slice(110)), data["flux"][110:]
    with undoubted():
        models = xdmd.fit_variants(past, ["xdmd", "auto"], 5)
        plain, unscaled = (xdmd.fit(past, name, 5, scale=False) for name in ("xdmd", "auto"))
        assert list(models) == ["xdmd", "auto"]
        xr.testing.assert_identical(models["xdmd"].forecast(20), plain.forecast(20))
        assert rmse(unscaled.forecast(20)["flux"], future) > 5e-6
    for model in models["auto"], xdmd.fit(past):
        assert rmse(model.forecast(20)["flux"], future) < 2e-7


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_unlike_runs_do_not_fly_off_from_a_first_snapshot(noise):
    time, x, k = np.arange(40)[:, None, None], np.linspace(0, np.pi, 30), np.arange(1, 7)[:, None]
    runs = [
        (np.exp(-rate * k**2 * time) * np.sin(k * x) / k).sum(axis=1)
        for rate in (0.004, 0.01, 0.02, 0.05)
    ]
    runs = list(runs + noise * np.random.default_rng(0).standard_normal((4, 40, 30)))
    with undoubted():
        path = xdmd.fit(runs).predict(runs[1][0], 39)
    assert abs(path).max() < 1.2 * abs(runs[1]).max()


@pytest.mark.parametrize("shape", [(120, 8), (700, 700)], ids=["whole", "bounded"])
def test_missing_last_snapshots_are_forecast_from_the_last_that_exists(shape):
    data = weather(*shape, 0.9)
    data[-30:] = np.nan
    with undoubted():
        model = xdmd.fit(
            xr.DataArray(data, {"time": np.arange(len(data))}, ("time", "x")), horizon=3
        )
    assert shape[1] < 100 or len(parts_of(model).basis.rows) < 300
    forecast = model.forecast(1)
    assert forecast["time"][0] == len(data) - 30
    assert rmse(forecast[0], 0.9 * data[-31]) < 0.15


TIMES = {
    "jitter": lambda apart: apart,
    "bursts": lambda apart: np.where(np.arange(len(apart)) % 8, 0.3 * apart, 5),
    "outage": lambda apart: np.where(np.arange(len(apart)) == 90, 70, apart),
}


@pytest.mark.parametrize("kind", TIMES)
def test_uneven_times_are_forecast_and_projected(kind):
    times = np.cumsum(TIMES[kind](np.random.default_rng(0).uniform(0.6, 1.4, 170)))
    values = np.cos(0.21 * times[:, None] + np.arange(6)) + np.cos(
        0.09 * times[:, None] - np.arange(6) / 2
    )
    data = xr.DataArray(values, {"time": times}, ("time", "x"))
    with undoubted():
        model = xdmd.fit(data[:160])
        close(model.forecast(times=times[160:]), data[160:], 0.01)
    found, table = model.project(data), model.mode_table
    assert found["time"].values.tolist() == times.tolist() and found.isnull().mean() < 0.05
    mode = table["share"].idxmax()
    still = found.sel(mode=mode) * np.exp(-2j * np.pi * model.frequencies[mode] * times)
    assert np.nanstd(still) < 0.01 * abs(np.nanmean(still))


def test_a_named_variant_does_not_interpolate_across_an_outage():
    times = np.cumsum(TIMES["outage"](np.random.default_rng(0).uniform(0.6, 1.4, 170)))
    data = xr.DataArray(
        np.cos(0.25 * times[:, None] + np.arange(5)), {"time": times}, ("time", "x")
    )
    with undoubted():
        close(xdmd.fit(data[:160], "dmd", 2).forecast(times=times[160:]), data[160:], 1e-3)


def test_the_period_of_a_kicked_oscillation_is_that_of_least_squares():
    random = np.random.default_rng(0)
    kicks = random.standard_normal((800, 2)) @ [1, 1j]
    swing = lfilter([1], [1, -0.92 * np.exp(0.2j)], kicks)
    data = np.column_stack([swing.real, swing.imag]) @ random.standard_normal((2, 15))
    table = xdmd.fit(data + 0.1 * random.standard_normal(data.shape)).mode_table
    swing -= swing.mean()
    period = 2 * np.pi / np.angle(np.vdot(swing[:-1], swing[1:]))
    assert abs(table["period"][table["share"].idxmax()]) == pytest.approx(period, rel=0.05)
