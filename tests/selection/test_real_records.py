"""What `auto` does on cycles plus weather, whose best forecast is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import close, rmse, seasonal, undoubted, waves

import xdmd

DAYS = pd.date_range("2001-01-01", periods=1500)


def test_the_year_comes_from_the_calendar_and_the_anomaly_is_damped():
    data, normal = seasonal(DAYS, 365.2425, memory=0.8)
    model = xdmd.fit(data, horizon=10)
    assert model.periods == (365.2425,) and model.horizon == 10
    lead = np.arange(1, 11)[:, None]
    best = normal(1499 + lead[:, 0]) + 0.8**lead * (data[-1].values - normal([1499]))
    assert rmse(model.forecast(10), best) < 0.2
    assert rmse(model.forecast(2000)[-365:], normal(np.arange(3135, 3500))) < 0.3
    assert "365.24" in repr(model) and "horizon of 10" in repr(model)
    assert {"persistence", "mean", "climatology", "damped anomaly"} <= set(model.selection.method)


@pytest.mark.parametrize(
    ("times", "steps", "period", "horizon"),
    [
        (pd.date_range("2001", periods=240, freq="h"), 24, 1, 24),
        (pd.date_range("2001", periods=120, freq="MS"), 12, 365.2425, 12),
        (xr.date_range("2001", periods=120, freq="MS", calendar="noleap"), 12, 365, 12),
        (xr.date_range("2001", periods=180, freq="10D", calendar="360_day"), 36, 360, 30),
    ],
)
def test_any_calendar_gives_its_period_and_a_horizon(times, steps, period, horizon):
    model = xdmd.fit(seasonal(times, steps)[0])
    assert model.periods == pytest.approx((period,)) and model.horizon == horizon


def test_a_strong_period_is_found_in_undated_data_and_read_from_a_state():
    data, normal = seasonal(np.arange(900), 17.3)
    model = xdmd.fit(data.values[:800])
    assert model.periods == pytest.approx((17.3,), rel=1e-3)
    assert min(abs(model.frequencies - 1 / 17.3)) < 1e-4
    for start in (803, 811):
        assert (
            rmse(model.predict(data.values[start], 40)[-10:], normal(start + np.arange(31, 41))) < 1
        )


@pytest.mark.parametrize("seed", range(3))
def test_no_cycle_is_seen_in_weather_alone(seed):
    data = seasonal(DAYS[:900], 365, amplitude=0, seed=seed)[0]
    assert xdmd.fit(data, horizon=5).periods == ()


def test_what_is_given_is_used_and_what_is_turned_off_is_not():
    data = seasonal(DAYS[:800], 365.2425)[0] + 0.02 * xr.DataArray(np.arange(800), dims="time")
    assert "trend" in repr(xdmd.fit(data))
    with undoubted():
        assert "bias:" not in repr(xdmd.fit(data, periods=(), trend=False))
        assert xdmd.fit(data, periods=[100]).periods == (100,)
    with pytest.raises(xdmd.InputError, match="under two steps"):
        xdmd.fit(data, periods=[1])


@pytest.mark.parametrize("size", [1e-30, 1e-13, 1e13])
@pytest.mark.parametrize("kind", ["exact", "noisy", "weather"])
def test_the_size_of_the_units_changes_nothing(kind, size):
    data = {
        "exact": lambda: 3 + waves(40, 30, decay=0.02),
        "noisy": lambda: 3 + waves(60, 30, noise=0.1),
        "weather": lambda: seasonal(np.arange(150), 12)[0].values,
    }[kind]()
    usual, scaled = xdmd.fit(data), xdmd.fit(size * data)
    assert (scaled.method, scaled.rank, scaled.delays) == (usual.method, usual.rank, usual.delays)
    close(scaled.forecast(5) / size, usual.forecast(5), 1e-6)


def test_kicked_rotations_are_stepped_as_well_as_their_kicks_allow():
    random, matrix = np.random.default_rng(0), np.zeros((4, 4))
    for at, modulus, angle in (0, 0.9, 0.3), (2, 0.8, 1.0):
        cosine, sine = modulus * np.cos(angle), modulus * np.sin(angle)
        matrix[at : at + 2, at : at + 2] = [[cosine, -sine], [sine, cosine]]
    states = [np.zeros(4)]
    for _ in range(1999):
        states.append(matrix @ states[-1] + random.standard_normal(4))
    data = np.array(states) @ np.linalg.qr(random.standard_normal((50, 4)))[0].T
    model = xdmd.fit(data)
    windows = np.lib.stride_tricks.sliding_window_view(data[:-1], model.delays, axis=0)
    stepped = model.predict(windows.swapaxes(1, 2).squeeze(), 1)[1]
    assert np.sqrt(50) * rmse(stepped, data[model.delays :]) < 2.05


def test_standing_waves_with_a_trace_of_noise_get_their_delays():
    x, time = np.linspace(0, np.pi, 80), 0.1 * np.arange(300)[:, None]
    clean = sum(np.sin(n * x) * np.cos(n * time) for n in range(1, 5))
    noisy = clean + 1e-8 * np.random.default_rng(0).standard_normal(clean.shape)
    close(xdmd.fit(noisy[:200]).forecast(100), clean[200:], 1e-5)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_further_noisy_runs_make_a_decaying_wave_no_worse(count):
    random, x, time = np.random.default_rng(0), np.arange(16) * np.pi / 8, np.arange(130)[:, None]
    runs = [3 * 0.995**time * np.cos(x - 0.4 * time + phase) for phase in range(count)]
    model = xdmd.fit([run[:100] + 0.3 * random.standard_normal((100, 16)) for run in runs])
    assert rmse(model.forecast(30), runs[-1][100:]) < 0.1 * rmse(0, runs[-1][100:])


def test_auto_does_not_advise_auto():
    with pytest.warns(xdmd.ModelWarning, match="does not beat the mean") as caught:
        xdmd.fit(np.random.default_rng(0).standard_normal((200, 30)))
    assert "auto" not in str(caught[0].message)


def test_a_long_memory_finds_a_pattern_that_repeats_but_drifts():
    """x(t) = 0.95 x(t - 24) + noise, whose next day is best told by the last."""
    values = np.random.default_rng(0).standard_normal((2400, 3))
    for step in range(24, len(values)):
        values[step] += 0.95 * values[step - 24]
    data = xr.DataArray(
        values, {"time": pd.date_range("2001", periods=2400, freq="h")}, ("time", "x")
    )
    model = xdmd.fit(data)
    assert rmse(model.forecast(24), 0.95 * values[-24:]) < 0.4
    xr.testing.assert_allclose(model.predict(data, 24)[1:], model.forecast(24))
    close(model.predict(values[-100:], 24)[1:], model.forecast(24))


@pytest.mark.parametrize("seed", range(2))
def test_intervals_cover_a_seasonal_record_at_their_level(seed):
    data, covered = seasonal(DAYS[:1000], 365.2425, points=30, seed=seed)[0], []
    for end in (850, 910, 970):
        lower, upper = xdmd.fit(data[:end], horizon=30).interval(30)
        covered.append(((lower <= data) & (data <= upper)).mean())
    assert 0.86 < np.mean(covered) < 0.95


def test_growth_that_gains_little_in_the_forecasts_is_not_taken_up():
    steps = np.arange(3000)
    data = np.exp(steps / 1500) * np.cos(0.5 * steps) + seasonal(steps, 9, 1, amplitude=0)[0][:, 0]
    with undoubted():
        model = xdmd.fit(data.values, horizon=5, periods=())
    assert model.delays > 8 and abs(model.eigenvalues).max() ** 3000 < 1.1
    assert abs(model.forecast(20_000) - 10).max() < 20
    assert all(doubt.startswith("the source") for doubt in model.diagnostics)


def test_a_cycle_is_found_whole_where_a_harmonic_is_its_strongest_part():
    angles = 2 * np.pi * np.arange(300)[:, None] / 12 + np.arange(20)
    cycle = np.cos(2 * angles) + 3 * np.cos(3 * angles) + np.cos(5 * angles)
    assert xdmd.fit(cycle + seasonal(np.arange(300), 9, amplitude=0)[0].values).periods == (12,)


@pytest.mark.parametrize("amplitude", [3, 3000])
def test_the_calendars_year_is_preferred_to_a_fitted_frequency(amplitude):
    times = pd.date_range("2001", periods=120, freq="MS")
    assert xdmd.fit(seasonal(times, 12, memory=0, amplitude=amplitude)[0]).periods == (365.2425,)
