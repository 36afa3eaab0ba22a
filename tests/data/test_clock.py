import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import close, field, undoubted

import xdmd


def dates(start, step, calendar=None):
    options = {"calendar": calendar, "use_cftime": True} if calendar else {}
    return xr.date_range(start, periods=40, freq=step, **options)


MONTHS = pd.date_range("2003-01-01", periods=41, freq="MS")
AXES = {
    "integers": (np.arange(40) * 3 + 1850, 3),
    "hours": (dates("2000-02-27", "6h"), 0.25),
    "milliseconds": (dates("2000-01-01", "10ms"), 0.01 / 86400),
    "durations": (pd.to_timedelta(np.arange(40) * 12, "h"), 0.5),
    "30 days": (dates("2000-01-01", "30D"), 30),
    "month starts": (MONTHS[:-1], 365.2425 / 12),
    "month ends": (dates("2003-01-31", "ME"), 365.2425 / 12),
    "month middles": (MONTHS[:-1] + (MONTHS[1:] - MONTHS[:-1]) / 2, 365.2425 / 12),
    "the 15th": (MONTHS[:-1] + pd.Timedelta(days=14), 365.2425 / 12),
    "seasons": (dates("2000-12-01", "QS-DEC"), 365.2425 / 4),
    "years": (dates("1990-01-01", "YS"), 365.2425),
    "no leap months": (dates("0001-01-01", "MS", "noleap"), 365 / 12),
    "360-day days": (dates("2000-02-01", "D", "360_day"), 1),
    "julian years": (dates("1500-01-01", "YS", "julian"), 365.25),
}


@pytest.mark.parametrize("name", AXES)
def test_a_forecast_continues_the_axis(name):
    times, dt = AXES[name]
    data = field(times=times)
    model = xdmd.fit(data[:26], "dmd")
    assert model.dt == pytest.approx(dt)
    assert list(model.forecast(14)["time"].values) == list(data["time"].values[26:])
    close(model.frequencies.max(), 2.5 / (2 * np.pi * dt))


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_rounding_jitter_is_not_irregularity(dtype):
    model = xdmd.fit(field(times=np.linspace(0, 5, 2000).astype(dtype)), "dmd")
    assert model.dt == pytest.approx(5 / 1999, rel=1e-12)
    for steps in (1, 7, 1999):
        close(model.forecast(steps)["time"], 5 + np.arange(1, steps + 1) * 5 / 1999)


def test_dates_beyond_the_range_of_nanoseconds():
    data = field(times=dates("2200-01-01", "YS").as_unit("ns"))
    assert str(xdmd.fit(data, "dmd").forecast(100)["time"].values[-1])[:10] == "2339-01-01"


def test_descending_times_are_forecast_forwards():
    data = field()
    xr.testing.assert_allclose(xdmd.fit(data[19::-1], "dmd").forecast(4), data[20:], atol=1e-10)


@pytest.mark.parametrize("name", ["integers", "hours", "month middles"])
@pytest.mark.parametrize("blank", [False, True])
def test_a_gap_drops_only_the_pairs_across_it(name, blank):
    data = field(times=AXES[name][0])
    kept = np.isin(np.arange(30), [7, 8, 20], invert=True)
    holed = data[:30].where(xr.DataArray(kept, dims="time")) if blank else data[:30][kept]
    with pytest.warns(xdmd.ModelWarning, match=r"3 snapshot\(s\) are missing.*5 pair"):
        model = xdmd.fit(holed, "dmd")
    xr.testing.assert_allclose(model.forecast(10), data[30:], atol=1e-10)


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ([0, 1, 2, 2, 3, 3], "time 2 is duplicated"),
        ([0, 1, np.nan, 3], "snapshot 2 is missing"),
    ],
)
def test_bad_times_are_refused_naming_the_first(times, cause):
    with pytest.raises(xdmd.InputError, match=cause):
        xdmd.fit(field(times=times))


@pytest.mark.parametrize(
    "times",
    [
        [0, 1, 2, 3.4, 4.4, 5.4],
        [0, 1, 2, 2.5, 3.5, 4.5],
        np.arange(50.0) ** 1.02,
        pd.to_datetime(["2000-01-01", "2000-02-01", "2000-03-11", "2000-04-01"]),
    ],
)
def test_uneven_times_are_not_taken_for_even_ones(times):
    with pytest.warns(xdmd.ModelWarning) as caught:
        xdmd.fit(field(times=times), "dmd")
    assert any("times are uneven" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "attrs", [{"axis": "T"}, {"standard_name": "time"}, {"units": "months since 1960-01-01"}]
)
def test_time_is_found_under_any_name(attrs):
    data = field().rename(time="k").transpose("lon", "k", "lat")
    with pytest.raises(xdmd.InputError, match="name it with dim"):
        xdmd.fit(data)
    assert xdmd.fit(data, "dmd", dim="k").dt == 0.5
    data["k"].attrs = attrs
    assert xdmd.fit(data, "dmd").forecast(2).sizes == {"lon": 5, "k": 2, "lat": 4}


def test_runs_must_share_their_step():
    with undoubted(), pytest.raises(xdmd.InputError, match="run 1 has a step of 1"):
        xdmd.fit([field(), field(times=np.arange(24.0))])


@pytest.mark.parametrize("drop", [False, True])
def test_a_single_snapshot_is_not_taken_for_a_series(drop):
    with pytest.raises(xdmd.InputError, match=r"one snapshot|single snapshot"):
        xdmd.fit(field().isel(time=0, lat=0, drop=drop))
