import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import affine_system, close, counted, field, undoubted, waves

import xdmd
from xdmd.evaluation.backtest.skill import headline
from xdmd.runtime.memory import Budget

NAMED = {"variant": "gdmd", "rank": 3}


@pytest.fixture(autouse=True)
def _doubts_are_not_the_subject():
    with undoubted():
        yield


def seasonal(steps=60, seed=0):
    """Monthly: a mean, a year with an overtone, and weather that lingers."""
    random = np.random.default_rng(seed)
    weather = random.standard_normal((steps, 20))
    for step in range(1, steps):
        weather[step] += 0.7 * weather[step - 1]
    angle = 2 * np.pi * np.arange(steps)[:, None] / 12 + random.uniform(0, 6, 20)
    values = 280 + 9 * np.cos(angle) + 3 * np.sin(2 * angle) + weather
    data = field(times=xr.date_range("2001", periods=steps, freq="MS"))
    return data.copy(data=values.reshape(data.shape))


def by_hand(past, steps):
    """The baselines of a monthly record, one point at a time."""
    angles = 2 * np.pi / 12 * np.outer(np.arange(len(past) + steps), [1, 2, 3])
    terms = np.c_[np.ones(len(angles)), np.cos(angles), np.sin(angles)]
    found = []
    for x in past.T:
        seen, lead = np.flatnonzero(np.isfinite(x)), np.arange(len(x), len(x) + steps)
        normal = terms @ np.linalg.lstsq(terms[seen], x[seen])[0]
        anomaly = x - normal[: len(x)]
        memory = np.nanmean(anomaly[1:] * anomaly[:-1]) * (len(seen) - 1) / np.nansum(anomaly**2)
        season = [x[seen[seen % 12 == step % 12][-1]] for step in lead]
        damped = normal[lead] + anomaly[seen[-1]] * memory ** (lead - seen[-1])
        found.append([x[seen[-1]] + 0 * lead, season, normal[lead], damped])
    return np.moveaxis(found, 0, -1)


@pytest.mark.parametrize("awkward", [False, True])
def test_the_scores_are_those_of_refitting_by_hand(awkward):
    data, options, area = seasonal(), NAMED, np.ones(20)
    if awkward:
        data[np.r_[3, 35, 38, 57], 1, 2] = data[10] = data[40] = np.nan
        options = NAMED | {"missing": "interpolate", "weights": "coslat", "scale": True}
        area = np.repeat(np.cos(np.deg2rad(data["lat"].values)), 5)
    given = data.drop_isel(time=10).isel(time=slice(None, None, -1)).T.chunk(lat=3, lon=2)
    result = xdmd.backtest(given if awkward else data, 14, 2, **options)

    flat, squares, inside = data.values.reshape(60, 20), [], []
    for origin in (36, 46):
        model, truth = xdmd.fit(data[:origin], horizon=14, **options), flat[origin : origin + 14]
        guesses = [model.forecast(14).values.reshape(14, 20), *by_hand(flat[:origin], 14)]
        squares.append((guesses - truth) ** 2)
        lower, upper = (side.values.reshape(14, 20) for side in model.interval(14))
        inside.append(np.where(np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper)))

    def mean(values, axis):
        return np.nansum(values * area, axis) / np.sum(np.isfinite(values) * area, axis)

    close(result["rmse"], np.sqrt(mean(np.array(squares), (0, 3))), 1e-7)
    close(result["coverage"], mean(np.array(inside), (0, 2)))
    points = np.sqrt(np.nanmean(squares, (0, 2))).reshape(5, 4, 5)
    close(result["u_rmse"].transpose("method", "lat", "lon"), points, 1e-7)
    close(result["u_truth"].transpose("lat", "lon"), data[-1])
    close(result["u_forecast"].transpose("lat", "lon"), model.forecast(14)[-1], 1e-9)
    assert result["origin"][-1] == data["time"][45]
    assert result["rmse"].attrs["units"] == "K"
    assert result.attrs["headline"].startswith("14 months ahead: ")


def test_nothing_after_the_origin_reaches_a_forecast():
    data = xr.Dataset({"u": seasonal(), "v": (1e3 * seasonal(seed=1)).assign_attrs(units="Pa")})
    data["u"][55, 0, 0] = np.nan
    changed = data.copy(deep=True)
    changed["u"][56:] *= 50
    changed["v"][58, 2, 2] = np.nan
    for missing in ("interpolate", "drop"):
        ours, theirs = (
            xdmd.backtest(each, 4, 1, scale=True, missing=missing, **NAMED)
            for each in (data, changed)
        )
        for name in ("u_forecast", "v_forecast"):
            close(theirs[name], ours[name])
    assert ours["rmse"].attrs["units"] == "standard deviations"
    spreads = data.isel(time=slice(56)).var("time").mean().to_dataarray("field") ** 0.5
    sizes = xr.DataArray([19, 20], dims="field")  # one point of u is dropped
    pooled = ((ours["field_rmse"] / spreads) ** 2).weighted(sizes).mean("field") ** 0.5
    close(ours["rmse"], pooled, 1e-3)


def test_runs_take_turns_and_each_is_cut_at_the_origin():
    matrix, bias, run = affine_system(3, 30)
    rest = np.linalg.solve(np.eye(3) - matrix, bias)
    runs = [rest + size * (run - rest) for size in (1, -2, 3)]
    result = xdmd.backtest(runs, 5, 3, variant="xdmd")
    assert result["rmse"].sel({"method": "xdmd"}).max() < 1e-9 < result["rmse"][1:].min()
    runs[0][-5:] = 1e6
    assert xdmd.backtest(runs, 5, 1, variant="xdmd")["rmse"].sel({"method": "xdmd"}).max() < 1e-9


@pytest.mark.parametrize("named", [False, True])
def test_inputs_drive_each_forecast(named):
    matrix, bias, states = affine_system(3, 40)
    pump = np.random.default_rng(0).standard_normal(40)
    for step in range(39):
        states[step + 1] = matrix @ states[step] + bias + pump[step]
    data = xr.Dataset({"u": (("time", "x"), states), "pump": ("time", pump)})
    given = (data, "pump") if named else (states, pump)
    result = xdmd.backtest(given[0], 6, 2, variant="xdmd", inputs=given[1])
    assert result["rmse"].sel({"method": "xdmd"}).max() < 1e-9


def test_a_table_is_scaled_and_pooled_column_by_column():
    values = seasonal().values.reshape(60, 20)[:, :4] * [1, 10, 100, 1000]
    table = pd.DataFrame(values, pd.date_range("2001", periods=60, tz="Europe/Rome"), [*"abcd"])
    options = {"variant": "gdmd", "rank": 2, "scale": True, "weights": dict(a=1, b=1, c=1, d=5)}
    result = xdmd.backtest(table, 3, 1, **options)
    errors = (xdmd.fit(table[:57], **options).forecast(3).values - values[57:]) / values[:57].std(0)
    close(result["rmse"].loc["xdmd"], np.average(errors**2, 1, [1, 1, 1, 5]) ** 0.5, 1e-8)


def test_a_forecast_in_bands_scores_the_same(monkeypatch):
    data = xr.Dataset({"u": seasonal().chunk(lon=2), "v": seasonal(seed=1).T})
    whole = xdmd.backtest(data, 5, 1, **NAMED)
    monkeypatch.setattr(Budget, "block", 500)
    xr.testing.assert_allclose(xdmd.backtest(data, 5, 1, **NAMED), whole, rtol=1e-8)


def test_members_are_runs():
    members = xr.concat([field(), 2 * field()], "member")
    result = xdmd.backtest(members, 2, 2, variant="dmd")
    assert result["u_rmse"].dims == ("method", "lat", "lon") and result["rmse"][0].max() < 1e-9


def test_uneven_times_are_forecast_where_they_lie():
    times = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 60))
    values = np.cos(2 * np.pi * times[:, None] / 15 + np.arange(5))
    data = xr.DataArray(values, {"time": times}, ("time", "x"))
    result = xdmd.backtest(data, 3, 1, periods=[15])
    errors = xdmd.fit(data[:57], periods=[15], horizon=3).forecast(times=times[57:]) - data[57:]
    np.testing.assert_allclose(result["rmse"][0], (errors**2).mean("x") ** 0.5, atol=1e-9)
    assert result["rmse"].loc["climatology"].max() < 1e-7
    assert result.attrs["headline"].startswith("3 snapshots ahead")


def test_the_baselines_find_a_period_in_undated_data():
    angle = 2 * np.pi * np.arange(300)[:, None] / 17 + np.arange(3)
    result = xdmd.backtest(np.cos(angle) + 0.3 * np.sin(2 * angle), 9, 1, variant="dmd", rank=1)
    errors = result["rmse"].mean("lead")
    assert errors.sel({"method": "last season"}) < 1e-9
    assert errors.sel({"method": "climatology"}) < 0.1 * errors.sel({"method": "persistence"})


def test_the_users_names_and_masks_are_kept_apart():
    data = field().rename(lat="lead", lon="method")
    data[:, 0, 0] = np.nan
    result = xdmd.backtest(data, 3, 1, variant="dmd")
    assert result["u_rmse"].dims == ("method", "lead_", "method_")
    assert result["u_rmse"].isnull().sum() == 5 and result["rmse"][0].max() < 1e-9


def test_complex_values_have_errors_but_no_coverage():
    data = np.exp(0.4j * np.arange(30))[:, None] * np.arange(1, 4)
    result = xdmd.backtest(data, 2, 1, variant="dmd")
    close(result["rmse"].sel({"method": "persistence"}), 2 * np.sin([0.2, 0.4]) * np.sqrt(14 / 3))
    assert result["coverage"].isnull().all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"horizon": 0}, "horizon is 0"),
        ({"horizon": 2, "origins": 1.5}, "origins is 1.5"),
        ({"horizon": 2, "variant": "ydmd"}, "no variant"),
        ({"horizon": 11}, "20 snapshots leave no origin.*shorter horizon"),
    ],
)
def test_what_cannot_be_tested_is_refused(arguments, cause):
    data, reads = counted(waves(20, 4), (20, 4))
    with pytest.raises(xdmd.InputError, match=cause):
        xdmd.backtest(data, **arguments)
    assert sum(reads.values()) == (arguments["horizon"] == 11)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (0.52, "0.52 K, 8% better than climatology"),
        (0.7, "0.70 K, 24% worse than climatology"),
        (0.566, "0.57 K, no better than climatology"),
        (1e-9, "1.0e-09 K, over 99% better than climatology"),
        (400, "400 K, far worse than climatology (0.56)"),
        (np.inf, "the forecast diverges, unlike climatology"),
    ],
)
def test_the_headline_is_against_the_best_baseline(error, words):
    result = xr.Dataset(
        {"rmse": (("method", "lead"), [[error], [0.9], [0.565]], {"units": "K"})},
        {
            "method": ["xdmd", "persistence", "climatology"],
            "lead": [1],
            "lead_time": ("lead", [12], {"unit": "months"}),
        },
    )
    measure = "RMS error " if np.isfinite(error) else ""
    assert headline(result) == f"12 months ahead: {measure}{words}."
