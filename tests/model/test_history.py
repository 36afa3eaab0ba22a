"""A model for which `auto` chose delays or seasons serves a program that knows of neither."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import close, rmse, seasonal, undoubted

import xdmd


@pytest.fixture(scope="module")
def fitted():
    """A year, and weather a(t) = 1.5 a(t-1) - 0.7 a(t-2) + noise."""
    data, normal = seasonal(pd.date_range("1901", periods=1200, freq="MS"), 12, memory=0)
    weather = data.values - normal(np.arange(1200))
    for step in range(2, 1200):
        weather[step] += 1.5 * weather[step - 1] - 0.7 * weather[step - 2]
    data = data.copy(data=normal(np.arange(1200)) + weather)
    model = xdmd.fit(data[:1100])
    assert model.delays > 1 and model.periods
    return model, data, normal, weather


def test_one_dated_snapshot_gives_the_best_forecast_that_it_can(fitted):
    model, data, normal, weather = fitted
    later, truth = np.arange(1101, 1200), data[1101:].values
    # With one value known, the next is expected at the lag-1 correlation of 1.5 / 1.7 times it.
    ideal = rmse(normal(later) + 1.5 / 1.7 * weather[later - 1], truth)
    assert rmse(model.predict(data[1100:-1].rename(time="start"), 1)[1], truth) < 1.03 * ideal
    two = [model.predict(data[step - 2 : step], 1)[1] for step in later[::3]]
    ideal = rmse(
        (normal(later) + 1.5 * weather[later - 1] - 0.7 * weather[later - 2])[::3], truth[::3]
    )
    assert rmse(two, truth[::3]) < 1.03 * ideal
    assert model.predict(data[1105], 1)["time"][1] == data["time"][1106]
    xr.testing.assert_allclose(model.predict(data[:1100], 12)[1:], model.forecast(12))
    gapped = data.isel(time=[1100, 1105])
    xr.testing.assert_allclose(model.predict(gapped, 2), model.predict(data[1105], 2))


def test_one_undated_snapshot_is_at_the_last_training_time(fitted):
    model, data, *_ = fitted
    close(model.predict(data.values[1099], 5), model.predict(data[1099], 5))
    close(model.predict(data[1099].drop_vars("time"), 0), data[1099:1100])


def test_sensors_and_their_response_agree_with_the_fields(fitted):
    model, data, *_ = fitted
    sensors = model.at(x=[2, 7])
    for initial in data[1105], data[1090:1106], data[1100:1104].rename(time="start"):
        close(sensors.predict(initial, 4), model.predict(initial, 4).isel(x=[2, 7]))
    weights, offset = sensors.response(3)
    close(weights.values @ data.values[7] + offset, model.predict(data.values[7], 3)[3, [2, 7]])


def test_the_bias_and_the_steady_state_are_those_without_the_seasons(fitted):
    model, _, normal, _ = fitted
    mean = normal(np.arange(12)).mean(axis=0)
    assert rmse(model.steady_state(), mean) < 0.3
    with undoubted():
        close(model.bias, 0.2 * mean, 0.1)
        year = pd.date_range("2000", periods=12, freq="MS")
        close(model.source_at(year).mean("time"), model.source)


def test_one_snapshot_of_standing_waves_gives_what_is_expected_of_each():
    x, time = np.linspace(0, np.pi, 30), np.arange(2000)[:, None]
    model = xdmd.fit(np.sin(x) * np.cos(0.3 * time) + np.sin(2 * x) * np.cos(1.1 * time))
    expected = np.sin(x) * np.cos(0.3 * time[:4]) - 2 * np.sin(2 * x) * np.cos(1.1 * time[:4])
    close(model.predict(expected[0], 3), expected, 0.01)
