"""`auto` finds each term of the map where the data have it, and forecasts as the truth allows."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter
from support import close, rmse

import xdmd

pytestmark = pytest.mark.filterwarnings("ignore:the source may be off")


def weather(steps, points, alpha, seed=0):
    """Driven by kicks of variance 1."""
    return lfilter(
        [1], [1, -alpha], np.random.default_rng(seed).standard_normal((steps, points)), 0
    )


def dated(values, freq="D"):
    return xr.DataArray(
        values, {"time": pd.date_range("2001", periods=len(values), freq=freq)}, ("time", "x")
    )


def chosen(model):
    return model.selection[model.selection["chosen"]].iloc[0]


def test_a_spin_up_does_not_spoil_a_seasonal_source():
    steps, shape = np.arange(264)[:, None], np.linspace(1, 2, 12)
    source = shape * (1 + np.cos(2 * np.pi * steps / 12))
    kicks = 0.05 * weather(264, 12, 0) * (steps < 240)
    data = dated(
        lfilter([0, 1], [1, -0.97], source + np.roll(kicks, -1, 0) * (steps < 239), 0), "MS"
    )
    model = xdmd.fit(data[:240], horizon=24)
    assert rmse(model.forecast(24), data[240:]) < 0.1  # the kicks to come would add 0.15
    close(model.source_at(data["time"][:12]) * model.dt, source[:12], 0.03)


def test_a_level_follows_a_shift():
    level = (np.arange(2000)[:, None] > np.arange(100, 1400, 130)) * np.resize([2, -2], 10)
    model = xdmd.fit(level + weather(2000, 10, 0.5), horizon=200)
    assert rmse(model.forecast(200)[100:], level[-1]) < 0.5
    assert "running level" in chosen(model)["terms"]


def test_a_working_week_is_found_with_its_sharp_edges():
    times = pd.date_range("2001", periods=7 * 56, freq="3h")
    busy = ((times.day_of_week < 5) & (times.hour >= 8) & (times.hour < 17))[:, None] * [4.0, 6, 8]
    model = xdmd.fit(dated(busy + weather(len(times), 3, 0), "3h")[:-56], horizon=56)
    assert 7 in model.periods
    assert rmse(model.forecast(56), busy[-56:]) < 0.45  # the mean of six weeks has 0.41


def test_the_last_period_is_repeated_where_each_hour_wanders_by_itself():
    days = weather(12, 24 * 6, 1.0).reshape(-1, 6)
    model = xdmd.fit(dated(days + np.tile(9 * weather(24, 6, 0, 1), (12, 1)), "h"), horizon=24)
    assert "last period" in set(model.selection["method"])
    assert rmse(model.forecast(24), days[-24:] + 9 * weather(24, 6, 0, 1)) < 0.3


@pytest.mark.parametrize(("delay", "words"), [(0, "at once"), (4, "late")])
def test_inputs_act_at_once_or_late(delay, words):
    rain = weather(320, 1, 0, 1)
    effect = lfilter(np.eye(delay + 1)[-1], [1, -0.7], rain, 0) * [1, 2, -1]
    rain, data = dated(rain)[:, 0].rename("rain"), dated(effect + 0.05 * weather(320, 3, 0.7))
    model = xdmd.fit(data[:300], inputs=rain, horizon=10)
    assert words in chosen(model)["terms"]
    assert rmse(model.forecast(19, rain), effect[300:319]) < 0.05
    close(model.footprints[0], [1, 2, -1], 0.05)


def test_unlike_series_each_get_their_own_memory():
    alphas = np.array([0.95, -0.8, 0.0, 0.6, -0.3, 0.85])
    data = np.hstack([weather(600, 1, a, n) * np.sqrt(1 - a**2) for n, a in enumerate(alphas)])
    model = xdmd.fit(data, horizon=2)
    assert "a memory for each series" in chosen(model)["terms"]
    assert rmse(model.forecast(2), data[-1] * alphas ** np.array([[1], [2]])) < 0.1


def test_two_close_tides_are_told_apart():
    hours = np.arange(1100)[:, None]
    tide = 2 * np.cos(2 * np.pi * hours / 12.42 + [0, 1, 2]) + np.cos(2 * np.pi * hours / 12.66)
    model = xdmd.fit((tide + 0.2 * weather(1100, 3, 0.8))[:1000], horizon=100)
    assert rmse(model.forecast(100)[20:], tide[1020:]) < 0.15  # the weather has 0.33


def test_a_period_that_was_meant_in_steps_is_doubted_and_the_remedy_works():
    angles = 2 * np.pi * np.arange(200)[:, None] / 12 + np.arange(3)
    data = dated(np.cos(angles) + 0.3 * weather(200, 3, 0), "6h")
    with pytest.warns(xdmd.ModelWarning, match="12 steps"):
        xdmd.fit(data, "xdmd", periods=[12])
    assert xdmd.fit(data, "xdmd", periods=[3]).periods == (3,)


def test_coupling_that_varies_with_the_season():
    def step(time):
        return np.array([[0.5, 0.9 * np.cos(2 * np.pi * time / 12)], [0, 0.8]])

    values = weather(720, 2, 0)
    for time in range(719):
        values[time + 1] += step(time) @ values[time]
    data = dated(values, "MS")
    model = xdmd.fit(data, horizon=2)
    assert "varies with the season" in chosen(model)["terms"]
    for time in 600, 603, 606:
        pushed = [model.predict(data[time].copy(data=[0.0, push]), 1)[1] for push in (0, 1)]
        close(pushed[1] - pushed[0], step(time)[:, 1], 0.15)
