import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import close, field, waves

import xdmd
from xdmd.io.conventions.cf import state_names

DATES = pd.date_range("2005-08-28", periods=24, freq="3h")
U = waves(24, 20).reshape(24, 4, 5)


def wrf(drift=0.0):
    dims = ("Time", "south_north", "west_east")
    lat = np.arange(4.0)[:, None] + np.zeros((24, 4, 5)) + drift * np.arange(24)[:, None, None]
    times = np.array(DATES.strftime("%Y-%m-%d_%H:%M:%S"), "S19")
    variables = {"T": (dims, U), "XLAT": (dims, lat), "XLONG": (dims, lat * 0 + np.arange(5))}
    return xr.Dataset(variables | {"Times": ("Time", times), "ITIMESTEP": ("Time", np.arange(24))})


@pytest.mark.parametrize("steps_a_file", [20, 1, 0])
def test_wrf(steps_a_file, tmp_path):
    for start in range(0, 20, steps_a_file) if steps_a_file else ():
        wrf().isel(Time=slice(start, start + steps_a_file)).to_netcdf(tmp_path / f"{-start}.nc")
    data = tmp_path if steps_a_file else wrf().isel(Time=slice(20))
    model = xdmd.fit(data, "dmd", weights="coslat")
    forecast = model.forecast(4)
    assert list(forecast) == ["T"]
    close(forecast["T"], U[20:])
    np.testing.assert_array_equal(forecast["Time"], DATES[20:])
    close(forecast["T"]["XLAT"], wrf()["XLAT"][0])
    predicted = model.predict(wrf().isel(Time=[19]), 4)
    np.testing.assert_array_equal(predicted["Time"], DATES[19:])


def test_a_moving_nest_is_forecast_where_it_was_last(tmp_path):
    wrf(0.1).to_netcdf(tmp_path / "nest.nc")
    with pytest.warns(xdmd.ModelWarning, match="the grid moves"):
        close(xdmd.fit(tmp_path, "dmd").forecast(1)["XLAT"], wrf(0.1)["XLAT"][-1])


@pytest.mark.parametrize("name", ["scrum_time", "ocean_time"])
@pytest.mark.parametrize("coords", [{}, {"time": np.arange(24)}])
def test_roms(name, coords, tmp_path):
    variables = {
        "zeta": (("time", "eta_rho", "xi_rho"), U),
        name: ("time", 600.0 * np.arange(24), {"units": "second"}),
        "time_step": (("time", "auxil"), np.arange(96).reshape(24, 4)),
        "lon_rho": (("eta_rho", "xi_rho"), U[0]),
    }
    xr.Dataset(variables, coords).to_netcdf(tmp_path / "his.nc")
    model = xdmd.fit(tmp_path, "dmd")
    assert (model.dt, model.time_units, list(model.forecast(1))) == (600, "second", ["zeta"])
    close(model.forecast(1)["zeta"]["lon_rho"], U[0])


def test_the_absolute_times_of_cdo():
    data = field(times=DATES.strftime("%Y%m%d").astype(float) + DATES.hour / 24)
    data["time"].attrs["units"] = "day as %Y%m%d.%f"
    np.testing.assert_array_equal(xdmd.fit(data[:20], "dmd").forecast(4)["time"], DATES[20:])


@pytest.mark.parametrize("stored", [False, True])
def test_counters_are_left_out_and_named(stored, tmp_path):
    series = {
        "date": DATES.strftime("%Y%m%d").astype(int),
        "nbad": DATES.hour,
        "co2vmr": np.full(24, 4e-4),
        "tick": 0.1 * np.arange(24),
        "energy": U[:, 0, 0],
    }
    data = field(times=DATES).to_dataset().assign({n: ("time", v) for n, v in series.items()})
    data.to_netcdf(tmp_path / "cam.nc")
    xdmd.fit(tmp_path / "cam.nc" if stored else data, "dmd").save(tmp_path / "model.nc")
    model = xdmd.load(tmp_path / "model.nc")
    assert list(model.forecast(1)) == ["u", "energy"]
    assert "left out: date, nbad, co2vmr, tick\n" in repr(model)
    assert "nbad" in xdmd.open_snapshots(tmp_path / "cam.nc", ["u", "nbad"])


def test_whole_numbers_among_series_are_state():
    data = xr.Dataset({"bikes": ("time", DATES.hour), "step": ("time", np.arange(24))})
    assert state_names(data, "time", None, None) == ["bikes"]


def two_files(folder, name, values):
    for number, value in enumerate(values):
        part = field()[12 * number : 12 * number + 12]
        part.assign_coords({name: value}).to_netcdf(folder / f"{number}.nc")


@pytest.mark.parametrize("name", ["depth", "lat0", "realization"])
def test_files_of_other_places_or_members_are_refused(name, tmp_path):
    attrs = {"units": "degrees_north"} if name == "lat0" else {}
    two_files(tmp_path, name, [((), 5, attrs), ((), 50, attrs)])
    with pytest.raises(xdmd.InputError, match=f"1.nc has {name} = 50, but .*0.nc has 5"):
        xdmd.open_snapshots(tmp_path)


def test_other_scalars_that_differ_are_dropped(tmp_path):
    two_files(tmp_path, "forecast_reference_time", DATES[:2])
    assert set(xdmd.open_snapshots(tmp_path).coords) == {"time", "lat", "lon"}
    (tmp_path / "b").mkdir()
    two_files(tmp_path / "b", "Re", [100, 200])
    with pytest.warns(xdmd.ModelWarning, match="Re = 200"):
        assert "Re" not in xdmd.open_snapshots(tmp_path / "b")


@pytest.mark.parametrize(("step", "digits"), [("MS", "%Y%m"), ("D", "%Y%m%d")])
def test_dates_as_digits(step, digits, tmp_path):
    dates = pd.date_range("2001-02-01", periods=40, freq=step)
    data = field(times=dates.strftime(digits).astype(int))
    data[:25].to_netcdf(tmp_path / "a.nc")
    data[25:26].to_netcdf(tmp_path / "b.nc")
    np.testing.assert_array_equal(xdmd.fit(tmp_path, "dmd").forecast(14)["time"], dates[26:])


def test_dates_of_the_stations_are_not_the_times():
    data = field().to_dataset().assign(date=("lat", [f"200{n}-01-01" for n in range(4)]))
    assert xdmd.fit(data, "dmd").dt == 0.5


def test_hours_stored_as_days_in_single_precision(tmp_path):
    data = field(times=(40000 + np.arange(24) / 24).astype("f4"))
    data["time"].attrs["units"] = "days since 1900-01-01"
    data.to_netcdf(tmp_path / "a.nc")
    hours = pd.date_range("2009-07-08", periods=24, freq="h")
    np.testing.assert_array_equal(xdmd.open_snapshots(tmp_path)["time"], hours)
