"""Working calendars, local clocks, durations, and times in other units."""

import datetime as dt
import json
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pandas.tseries.holiday import USFederalHolidayCalendar
from support import close, field, waves

import xdmd
from xdmd.data.clock import Clock
from xdmd.data.durations import period_length
from xdmd.data.find_clock import read_clock
from xdmd.io.conventions.times import ZONE

OFFSETS = {
    "business days": "B",
    "every other one": "2B",
    "Sunday to Thursday": pd.offsets.CDay(weekmask="Sun Mon Tue Wed Thu"),
    "three days a week": pd.offsets.CDay(weekmask="Mon Wed Fri"),
    "business hours": "bh",
    "with a lunch break": pd.offsets.BusinessHour(start=["08:30", "14:00"], end=["11:30", "17:00"]),
    "night shifts": pd.offsets.BusinessHour(start="22:00", end="06:00"),
    "business month ends": "BME",
    "business quarter starts": "BQS",
    "half months": "SMS",
    "third Fridays": "WOM-3FRI",
    "last Mondays": pd.offsets.LastWeekOfMonth(weekday=0),
}


def clock_of(times, **attrs):
    return replace(read_clock(np.asarray(times), attrs)[0], attrs=attrs)


@pytest.mark.parametrize("name", OFFSETS)
def test_a_clock_steps_as_pandas_does(name):
    times = pd.date_range("2021-03-03 12:00", periods=120, freq=OFFSETS[name]).to_numpy()
    clock, steps = read_clock(times[:60])
    clock = Clock(**json.loads(json.dumps(asdict(clock))))
    assert list(steps) == list(range(60))
    assert list(clock.after(times[59], np.arange(-59, 61))) == list(times)
    close(clock.phases(times, times[59]), np.arange(-59, 61))
    assert np.isnan(clock.steps_to(times + np.timedelta64(100, "m"), times[0])).all()
    assert clock.dt == pytest.approx(np.ptp(times) / np.timedelta64(119, "D"), rel=0.08)


@pytest.mark.parametrize(("offset", "zone"), [("B", None), ("bh", "America/New_York")])
def test_a_saved_model_forecasts_on_the_working_calendar(offset, zone, tmp_path):
    times = pd.date_range("2022-03-01", periods=90, freq=offset, tz=zone)
    table = pd.DataFrame(waves(90, 5), times)
    xdmd.fit(table[:60], "dmd").save(tmp_path / "model.nc")
    model = xdmd.load(tmp_path / "model.nc")
    pd.testing.assert_frame_equal(model.forecast(30), table[60:], check_column_type=False)
    close(model.forecast(times=times[[64, 80]]), table.iloc[[64, 80]], 1e-8)


def test_holidays_are_missing_steps():
    times = pd.date_range("2021-01-04", periods=270, freq="B")
    table = pd.DataFrame(waves(270, 5), times)
    closed = USFederalHolidayCalendar().holidays(times[0], times[250])
    with pytest.warns(xdmd.ModelWarning, match=rf"{len(closed)} snapshot\(s\) are missing"):
        model = xdmd.fit(table[:251].drop(closed), "dmd")
    close(model.forecast(19), table[251:])
    assert model.forecast(19).index.equals(times[251:])


def test_inputs_may_cover_the_closed_days_and_a_run_may_hold_no_weekend():
    pump = pd.Series(np.random.default_rng(0).random(80), pd.date_range("2021-01-04", periods=80))
    level = pump.asfreq("B").shift(fill_value=0).ewm(alpha=0.3, adjust=False).mean()
    model = xdmd.fit([level[:5], level[5:40]], "dmd", inputs=[pump, pump])
    close(model.forecast(10, pump), level[40:50])


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2021-01-04", periods=40).delete([5, 6, 17]),
        pd.date_range("2021", periods=700, freq="h").to_series().between_time("9:00", "16:00"),
        pd.date_range("2021-01-04", periods=250, freq="h").delete(range(120, 168)),
        pd.date_range("2021-01-04", periods=40, freq="W").delete(7),
        pd.date_range("2021-01-04", periods=40, freq="84h").delete(7),
        pd.date_range("2021-01-04", periods=4, freq="D").delete(1),
    ],
)
def test_other_gaps_make_no_working_calendar(times):
    clock = clock_of(times)
    assert clock.schedule is None and not clock.uneven


@pytest.mark.parametrize(
    ("offset", "day", "week"), [("B", 1 / 1.4, 5), ("bh", 8, 40), ("h", 24, 168), ("D", 1, 7)]
)
def test_the_calendars_periods_are_right_in_steps(offset, day, week):
    clock = clock_of(pd.date_range("2021-01-04", periods=200, freq=offset))
    close(np.array([*clock.periods, clock.week]) / clock.dt, [day, week * 365.2425 / 7, week])
    given = [period_length(period, clock) for period in ("1D", 1, "1W", "1Y")]
    close(np.array(given) / clock.dt, [day, day, week, week * 365.2425 / 7])


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe", "Asia/Tokyo"])
def test_the_changes_of_the_clock_give_local_time(zone):
    local = pd.date_range("2021-01-01", "2022-12-31", freq="30min", tz=zone)
    utc, wall, end = local.tz_convert(None), local.tz_localize(None), 10_000
    clock, phases = clock_of(utc, **{ZONE: zone}), np.arange(len(utc)) - end
    for part in slice(None), slice(20_000, None), slice(3000):
        changes, shifts = clock.clock_changes(utc.to_numpy()[end], *phases[part][[0, -1]])
        found = phases[part] + shifts[np.searchsorted(changes, phases[part], "right")]
        close(found, (wall[part] - wall[end]) / pd.Timedelta("30min"))


WEEKLY = clock_of(pd.date_range("2021", periods=9, freq="W"))
MONTHLY = clock_of(xr.date_range("2021", periods=9, freq="MS", calendar="noleap", use_cftime=True))


@pytest.mark.parametrize(
    ("period", "clock", "length"),
    [
        (52, WEEKLY, 52),
        ("365.25", WEEKLY, 365.25),
        ("52W", WEEKLY, 364),
        ("W-SUN", WEEKLY, 7),
        ("1 day 12:00:00", WEEKLY, 1.5),
        ("P14D", WEEKLY, 14),
        (pd.Timedelta(weeks=4), WEEKLY, 28),
        (dt.timedelta(hours=36), WEEKLY, 1.5),
        (np.timedelta64(1, "Y"), WEEKLY, 365.2425),
        (pd.DateOffset(months=6), MONTHLY, 182.5),
        (pd.offsets.QuarterEnd(2), MONTHLY, 182.5),
        ("12M", MONTHLY, 365),
        ("30min", clock_of(np.arange(9.0), units="s"), 1800),
        ("1 year", clock_of(np.arange(9.0), units="months since 1960-01-01"), 12),
        ("1Y", clock_of(np.arange(9.0), units="days since 1960-01-01", calendar="360_day"), 360),
        ("10B", clock_of(pd.date_range("2021", periods=20, freq="B")), 14),
    ],
)
def test_a_duration_is_converted_to_the_unit_of_dt(period, clock, length):
    assert period_length(period, clock) == pytest.approx(length)


@pytest.mark.parametrize(
    ("period", "clock", "cause"),
    [
        ("fortnight", WEEKLY, "no duration"),
        ("12m", WEEKLY, "no duration"),
        ("", WEEKLY, "no duration|not positive"),
        ("-1D", WEEKLY, "not positive"),
        ("5B", WEEKLY, "not on business days"),
        ("1D", Clock(), "no known unit"),
    ],
)
def test_a_period_that_has_no_length_is_refused(period, clock, cause):
    with pytest.raises(xdmd.InputError, match=cause):
        period_length(period, clock)


def axis(times, units=None):
    return xr.DataArray(np.asarray(times), dims="time", attrs={"units": units} if units else {})


HOURS = np.arange(30.0)
DATES = pd.date_range("2001-01-01", periods=30, freq="h")
ELAPSED = [axis(HOURS, "h"), axis(60 * HOURS, "min"), axis(pd.to_timedelta(HOURS, "h"))]
DATED = [
    axis(DATES),
    axis(24 + HOURS, "hours since 2000-12-31"),
    axis(xr.date_range("2001", periods=30, freq="h", calendar="standard", use_cftime=True)),
]


@pytest.mark.parametrize("axes", [ELAPSED, DATED], ids=["elapsed", "dated"])
@pytest.mark.parametrize("own", range(3))
def test_every_call_converts_the_times_that_it_is_given(axes, own):
    pump = np.random.default_rng(0).random(30)
    level = pd.Series(pump).shift(fill_value=0).ewm(alpha=0.3, adjust=False).mean().to_numpy()
    data = xr.Dataset({"u": (("time", "x"), np.outer(level, [1, 2])), "pump": ("time", pump)})
    fitted = data.assign_coords(time=axes[own])
    model = xdmd.fit(fitted.isel(time=slice(20)), "dmd", inputs="pump")
    for times in axes[:own] + axes[own + 1 :]:
        other = data.assign_coords(time=times)
        close(model.forecast(times=times[23:], inputs=other["pump"])["u"], data["u"][23:], 1e-8)
        run = model.predict(other.isel(time=4), 3, other["pump"])
        xr.testing.assert_allclose(run["u"], fitted["u"][4:8])
        xr.testing.assert_allclose(model.source_at(times[5:7])["time"], fitted["time"][5:7])


def test_times_in_a_unit_that_cannot_be_converted_are_refused():
    model = xdmd.fit(field().assign_coords(time=axis(np.arange(24.0), "h")), "dmd")
    with pytest.raises(xdmd.InputError, match="in 'months', not 'h'"):
        model.forecast(times=axis([30.0], "months"))


@pytest.mark.filterwarnings("error::DeprecationWarning:xdmd")
@pytest.mark.parametrize(
    ("start", "offset", "unit"),
    [
        ("2230-01-01", "YS", "ns"),
        ("2262-03-10", "D", "ns"),
        ("1650-01-01", "YS", "s"),
        ("1680-01-01", "18YS", "ns"),
        ("2500-01-01", "100ms", "ms"),
        ("2262-02-26", "B", "ns"),
    ],
)
def test_dates_may_leave_the_range_of_nanoseconds(start, offset, unit):
    times = pd.date_range(start, periods=45, freq=offset, unit="us")
    model = xdmd.fit(field(times=times[:30].as_unit(unit)), "dmd")
    forecast = model.forecast(15)
    assert list(forecast["time"].values.astype("M8[us]")) == list(times[30:].to_numpy())
    close(model.forecast(times=times[-2:]), forecast[-2:], 1e-8)


def test_a_daily_cycle_may_follow_the_local_clock():
    hours = pd.date_range("2022-10-02", "2022-11-08", freq="h", tz="America/Chicago")
    rush = 10 * np.exp(2 * np.cos(2 * np.pi * (hours.hour.to_numpy() - 8) / 24) - 2)
    load = pd.Series(rush + np.random.default_rng(0).normal(0, 0.2, len(hours)), hours)
    # The clocks go back in the forecast, and never in the training data.
    assert (xdmd.fit(load[:-72]).forecast(72) - load[-72:]).std() < 0.3


def test_a_period_that_was_meant_in_steps_draws_a_warning_and_works_as_a_duration():
    weeks = pd.date_range("2012-01-01", periods=260, freq="W")
    year = 4 * np.cos(2 * np.pi * np.arange(260) / 52)
    sales = pd.Series(year + np.random.default_rng(0).standard_normal(260), weeks)
    with pytest.warns(xdmd.ModelWarning) as caught:
        xdmd.fit(sales[:208], "gdmd", periods=[52])
    assert any("period 52" in str(warning.message) for warning in caught)
    close(xdmd.fit(sales[:208], "gdmd", periods="52W").forecast(52), year[208:], 0.15)
