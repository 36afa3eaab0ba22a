import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from support import close, field, sample, undoubted, waves

import xdmd
from xdmd.runtime.memory import Budget

DATA = field(times=pd.date_range("2001-01-01", periods=24, freq="MS"))


def forecasts_the_rest(source, **options):
    close(xdmd.fit(source, "dmd", **options).forecast(4)["u"], DATA[20:])


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_netcdf_whole_and_truncated(kind, unlimited, tmp_path):
    path = tmp_path / "données [1].nc"
    DATA[:20].to_netcdf(path, format=kind, engine="netcdf4", unlimited_dims=unlimited)
    forecasts_the_rest(path)
    for keep in (-8, 1000, 10, 0):
        cut = tmp_path / f"cut{keep}.nc"
        cut.write_bytes(path.read_bytes()[:keep])
        with pytest.raises(xdmd.InputError, match=f"cut{keep}.nc.*truncated"):
            xdmd.fit(cut)


def test_a_damaged_chunk_is_an_input_error(tmp_path):
    path = tmp_path / "u.nc"
    data = xr.DataArray(waves(20, 5000), dims=("time", "x"), name="u")
    data.to_netcdf(path, encoding={"u": {"zlib": True, "chunksizes": (1, 5000)}})
    raw = bytearray(path.read_bytes())
    raw[400_000:401_000] = bytes(1000)
    path.write_bytes(raw)
    with pytest.raises(xdmd.InputError, match="damaged"):
        xdmd.fit(path)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_zarr(version, tmp_path):
    DATA[:20].chunk(time=3).to_zarr(tmp_path / "u.zarr", zarr_format=version)
    forecasts_the_rest(str(tmp_path / "u.zarr"))


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    (tmp_path / "u.zarr").mkdir()
    (tmp_path / "u.zarr/zarr.json").touch()
    monkeypatch.setitem(__import__("sys").modules, "zarr", None)
    with pytest.raises(xdmd.InputError, match=r"xdmd\[zarr\]"):
        xdmd.fit(tmp_path / "u.zarr")


@pytest.mark.parametrize("order", ["C", "F"])
def test_npy(order, tmp_path):
    np.save(tmp_path / "u.npy", np.asarray(DATA[:20], order=order))
    close(xdmd.fit(tmp_path / "u.npy", "dmd").forecast(4)["state"], DATA[20:])
    np.save(tmp_path / "t.npy", DATA[:20].T)
    close(xdmd.fit(tmp_path / "t.npy", "dmd", dim="2").forecast(4)["state"].T, DATA[20:])
    (tmp_path / "u.npy").write_bytes((tmp_path / "u.npy").read_bytes()[:-8])
    with pytest.raises(xdmd.InputError, match="truncated"):
        xdmd.fit(tmp_path / "u.npy")


def save_matlab_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[name] = np.atleast_2d(values).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_matlab_73])
def test_matlab(save, tmp_path):
    columns = DATA.values.transpose(1, 2, 0)
    save(tmp_path / "a.mat", {"u": columns[..., :20], "t": np.arange(20) / 4, "Re": 100.0})
    model = xdmd.fit(tmp_path / "a.mat", "dmd")
    assert model.dt == 0.25
    close(model.forecast(4)["u"], columns[..., 20:])
    save(tmp_path / "b.mat", {"u": DATA.values[:20]})
    with pytest.warns(xdmd.ModelWarning, match="axis 0 of .u. is taken"):
        forecasts_the_rest(tmp_path / "b.mat")
    with pytest.raises(xdmd.InputError, match="no variable 'v'; it has: u"):
        xdmd.fit(tmp_path / "b.mat", variables="v")


@pytest.mark.parametrize(
    "parts",
    [
        [slice(15, 20), slice(0, 7), slice(7, 15)],
        [slice(1, 20, 2), slice(0, 20, 2)],
        list(np.random.default_rng(0).permutation(20)),
    ],
)
def test_files_are_joined_by_their_times(parts, tmp_path):
    for number, part in enumerate(parts):
        DATA[part].to_netcdf(tmp_path / f"u_{number}.nc")
    forecasts_the_rest(str(tmp_path / "u_*.nc"))
    forecasts_the_rest(tmp_path)


def test_files_without_times_are_joined_in_natural_order(tmp_path):
    for step in range(20):
        DATA[step : step + 1].drop_vars("time").to_netcdf(tmp_path / f"u_{step}.nc")
    forecasts_the_rest(tmp_path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda u: u.assign_coords(lon=u.lon + 1), "b.nc is on another grid"),
        (lambda u: u[:, :3], "b.nc does not continue"),
        (lambda u: u.assign_attrs(units="degC"), "degC"),
        (lambda u: u.rename("v"), "has the variables"),
        (lambda u: u.assign_coords(time=DATA.time[9:19].values), "2001-10-01 is duplicated"),
        (lambda u: u.convert_calendar("noleap"), "one calendar"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(change, cause, tmp_path):
    DATA[:10].to_netcdf(tmp_path / "a.nc")
    change(DATA[10:20]).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(xdmd.InputError, match=cause):
        xdmd.fit(tmp_path)


def test_no_match_is_refused(tmp_path):
    with pytest.raises(xdmd.InputError, match="no file matches"):
        xdmd.fit(str(tmp_path / "*.nc"))


@pytest.mark.parametrize(
    ("dtype", "fill", "attrs"),
    [
        ("f4", None, {}),
        ("f8", -999.0, {}),
        ("f8", None, {"missing_value": -999.0}),
        ("i2", None, {"scale_factor": 0.001, "add_offset": 1.0, "valid_max": np.int16(1e4)}),
    ],
)
def test_every_way_of_marking_land(dtype, fill, attrs, tmp_path):
    values = waves(24, 30)
    with netCDF4.Dataset(tmp_path / "u.nc", "w") as file:
        file.createDimension("time", 20)
        file.createDimension("x", 30)
        u = file.createVariable("u", dtype, ("time", "x"), fill_value=fill)
        u.setncatts(attrs)
        u[:] = np.ma.masked_array(values[:20], np.broadcast_to(np.arange(30) == 3, (20, 30)))
    values[:, 3] = np.nan
    forecast = xdmd.fit(tmp_path / "u.nc", "dmd").forecast(4)["u"]
    close(forecast, values[20:], 1e-3)
    assert forecast.attrs == {}


def test_the_soi_is_forecast_through_its_missing_last_year():
    with undoubted():
        model = xdmd.fit(sample("SOI_Darwin.nc"))
    assert "12 snapshot(s) are missing" in model.diagnostics[0]
    assert str(model.forecast(1)["time"].values[0])[:10] == "2013-01-01"


def test_nemo_files_are_dated_by_time_centered():
    with undoubted():
        model = xdmd.fit(sample("NEMO/*.nc"))
    forecast = model.forecast(2)
    assert [str(t)[:10] for t in forecast["time_centered"].values] == ["2015-04-16", "2015-05-16"]
    first = xdmd.open_snapshots(sample("NEMO/*.nc"))["tos"][0]
    assert (forecast["tos"].isnull() == first.isnull()).all()
    assert abs(forecast["tos"] - first).max() < 15


@pytest.mark.parametrize(("steps", "whole"), [(10, "time"), (400, "x")])
def test_an_unchunked_file_is_not_read_in_slivers(steps, whole, tmp_path, monkeypatch):
    monkeypatch.setattr(Budget, "block", 400_000)
    values = np.random.default_rng(0).random((steps, 6000), "f4")
    xr.Dataset({"u": (("time", "x"), values)}, {"time": range(steps)}).to_netcdf(tmp_path / "u.nc")
    u = xdmd.open_snapshots(tmp_path / "u.nc")["u"]
    assert [dim for dim, sizes in u.chunksizes.items() if len(sizes) == 1] == [whole]
    assert (u.values == values).all()
