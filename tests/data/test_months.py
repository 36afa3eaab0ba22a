import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import close, field

import xdmd
from xdmd.data import months
from xdmd.data.find_clock import read_clock

DAY = pd.Timedelta(days=1)
STAMPS = {
    "first": lambda a, b: a,
    "15th": lambda a, b: a + 14 * DAY,
    "28th": lambda a, b: a + 27 * DAY,
    "middle": lambda a, b: a + (b - a) / 2,
    "middle, as a date": lambda a, b: (a + (b - a) / 2).floor("D"),
    "between the first and last days": lambda a, b: a + (b - DAY - a) / 2,
    "last": lambda a, b: b - DAY,
    "last at noon": lambda a, b: b - DAY / 2,
    "last second": lambda a, b: b - pd.Timedelta(seconds=1),
}


def stamped(stamp, start="1990-02-01", step="MS", count=200):
    edges = pd.date_range(start, periods=count + 1, freq=step)
    return STAMPS[stamp](edges[:-1], edges[1:])


def decimal(dates):
    days = (dates - dates.to_period("Y").to_timestamp()) / DAY
    return (dates.year + days / (365 + dates.is_leap_year)).to_numpy()


def continued(times, known=80, **attrs):
    times = np.asarray(times)
    clock, steps = read_clock(times[:known], attrs)
    np.testing.assert_array_equal(steps, np.arange(known))
    np.testing.assert_array_equal(clock.steps_to(times, times[0]), np.arange(len(times)))
    return clock.after(times[known - 1], np.arange(1, len(times) - known + 1))


@pytest.mark.parametrize(
    "calendar", ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]
)
def test_months_start_when_cftime_says(calendar):
    every = np.append(np.random.default_rng(0).integers(12, 36000, 200), 12 * 1582 + np.arange(12))
    dates = [cftime.datetime(m // 12, m % 12 + 1, 1, calendar=calendar) for m in every]
    expected = cftime.date2num(dates, "seconds since 2000-01-01", calendar)
    np.testing.assert_array_equal(months.starts(every, calendar), expected)


@pytest.mark.parametrize("stamp", STAMPS)
def test_every_stamp_keeps_its_place_for_ten_years(stamp):
    dates = stamped(stamp)
    np.testing.assert_array_equal(continued(dates), dates[80:])
    days = ((dates - dates[0]) / DAY).to_numpy()
    close(continued(days), days[80:])
    close(continued(24 * days, units=f"hours since {dates[0]}"), 24 * days[80:])
    close(continued(decimal(dates)), decimal(dates)[80:])
    np.testing.assert_array_equal(continued(dates - dates[0]), dates[80:] - dates[0])


@pytest.mark.parametrize("step", ["QS", "QS-DEC", "6MS", "YS"])
@pytest.mark.parametrize("stamp", ["first", "middle", "last"])
def test_seasons_and_years_keep_their_place(stamp, step):
    dates = stamped(stamp, step=step, count=60)
    np.testing.assert_array_equal(continued(dates, 20), dates[20:])


def test_rounded_years_and_days_without_leap_years_or_across_1900():
    years = 1950 + (np.arange(200) + 0.5) / 12
    assert abs(continued(years.round(2)) - years[80:]).max() < 0.005
    days = np.cumsum(np.tile([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], 17))
    np.testing.assert_array_equal(continued(days), days[80:], strict=True)
    days = (stamped("first", "1890-01-01", count=300) - pd.Timestamp("1850")).days
    np.testing.assert_array_equal(continued(days, 200), days[200:])


@pytest.mark.parametrize("step", [1 / 12, 0.25, 0.5, 1, 30, 365])
def test_even_numbers_with_gaps_and_jitter_are_no_months(step):
    times = np.delete(np.arange(50), [4, 20]) * step
    jitter = np.random.default_rng(0).uniform(-1e-3, 1e-3, 48) * step
    assert not read_clock(times)[0].months
    assert not read_clock(times + jitter)[0].months


def test_numeric_months_survive_saving(tmp_path):
    data = field(times=decimal(stamped("15th", count=40)))
    xdmd.fit(data[:30], "dmd").save(tmp_path / "model.nc")
    model = xdmd.load(tmp_path / "model.nc")
    assert model.dt == pytest.approx(1 / 12)
    xr.testing.assert_allclose(model.forecast(10), data[30:], rtol=1e-12, atol=1e-10)


@pytest.mark.parametrize("start", ["2250", "1665"])
def test_files_on_both_sides_of_the_range_of_nanoseconds(start, tmp_path):
    data = field(times=xr.date_range(start, periods=24, freq="YS", use_cftime=True))
    data[:10].to_netcdf(tmp_path / "a.nc")
    data[10:16].to_netcdf(tmp_path / "b.nc")
    data[16:20].to_netcdf(tmp_path / "c.nc")
    forecast = xdmd.fit(tmp_path, "dmd").forecast(4)
    assert list(forecast["time"].dt.year) == list(data["time"].dt.year[20:])
    close(forecast["u"], data[20:])


def timed(step, units):
    data = field(times=np.arange(24) * step)
    data["time"].attrs["units"] = units
    return data


def test_runs_and_files_in_other_units_are_converted(tmp_path):
    with pytest.raises(xdmd.InputError, match="run 1 has a step of 1 day"):
        xdmd.fit([timed(1, "hours"), timed(1, "days")])
    with pytest.raises(xdmd.InputError, match="run 0 are in 'months', not 'days'"):
        xdmd.fit([timed(1, "months"), timed(1, "days")])
    model = xdmd.fit([timed(12, "h"), timed(0.5, "days")], "dmd")
    assert (model.dt, model.time_units) == (0.5, "days")
    timed(12, "hours")[:10].to_netcdf(tmp_path / "a.nc")
    timed(0.5, "days")[10:].to_netcdf(tmp_path / "b.nc")
    close(xdmd.open_snapshots(tmp_path)["time"], np.arange(24) * 12)


def test_the_30th_falls_on_the_last_day_of_february():
    times = pd.to_datetime([f"2023-{month}-30 06:00" for month in range(3, 13)])
    model = xdmd.fit(xr.DataArray(0.5 ** np.arange(10), {"time": times}))
    dates = model.forecast(14)["time"].values[[0, 1, 2, 13]].astype("M8[h]").astype(str)
    assert list(dates) == ["2024-01-30T06", "2024-02-29T06", "2024-03-30T06", "2025-02-28T06"]
