"""Series of files: ordered, dated and merged in one way, whatever their format."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from archives import DAYS, POINTS, VALUES, U, V, csv, netcdf, vtk
from support import close, undoubted, waves

import xdmd
from xdmd import InputError, ModelWarning, open_snapshots


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


any_format = pytest.mark.parametrize("write", [netcdf, csv, vtk])


@any_format
def test_names_order_and_date_the_steps_and_show_a_gap(write):
    kept = np.r_[:5, 6:12]
    for n in kept:
        write(f"u_{n / 4:g}", {"u": VALUES[n]})
    data = open_snapshots(sorted(Path().iterdir(), key=str, reverse=True))
    close(data["u"], VALUES[kept])
    close(data["time"], kept / 4)
    with pytest.warns(ModelWarning, match=r"missing between u_1\..* and u_1.5.*leave dt out"):
        xdmd.fit(".", "dmd", 4, dt=0.25)
    with undoubted():
        close(xdmd.fit(".", "dmd").forecast(2)["u"], waves(14, len(POINTS))[12:], 1e-6)


@any_format
def test_stored_times_count_unless_they_are_all_one(write):
    for n in range(4):
        write(f"a_{n}", {"u": VALUES[n]}, 9.0 - n)
        write(f"b_{5 * n}", {"u": VALUES[n]}, 0.0)
        write(f"c_{n}", {"u": VALUES[n]}, 7.0)
    close(open_snapshots("a_*")["u"], VALUES[3::-1])
    close(open_snapshots("b_*")["time"], [0, 5, 10, 15])
    with pytest.warns(ModelWarning, match="all store the time 7"):
        close(open_snapshots("c_*")["u"], VALUES[:4])


@any_format
@pytest.mark.parametrize("dated", [False, True])
def test_files_of_one_variable_each_are_merged(write, dated):
    for n in range(4):
        write(f"u_{n}", {"u": VALUES[n]}, n / 2 if dated else None)
        write(f"p_{n}", {"p": -VALUES[n]}, n / 2 if dated else None)
    data = open_snapshots(".")
    close(data["u"], VALUES[:4])
    close(data["p"], -VALUES[:4])
    assert "p" not in open_snapshots(".", "u")
    with pytest.raises(InputError, match=r"'w' does not exist.*: p, u"):
        open_snapshots(".", ["u", "w"])


@any_format
def test_a_restart_is_taken_once_and_another_run_is_refused(write):
    for n in range(3):
        write(f"first_{n}", {"u": VALUES[n]}, n / 10)
        write(f"later_{n}", {"u": VALUES[n + 2].astype("f4")}, float(np.float32((n + 2) / 10)))
    close(open_snapshots(".")["u"], VALUES[:5], 1e-6)
    write("later_0", {"u": VALUES[7]}, 0.2)
    with pytest.raises(InputError, match=r"first_2.* and later_0.* both hold it.*leave one"):
        open_snapshots(".")
    close(open_snapshots(["first_*", "later_[12]*"])["u"], VALUES[:5], 1e-6)


@any_format
def test_two_undated_series_are_refused_until_a_glob_chooses(write):
    for n in range(3):
        write(f"coarse_{n}", {"u": VALUES[n]})
        write(f"fine_{n}", {"u": -VALUES[n]})
    with pytest.raises(InputError, match=r"several series \(coarse_\*, fine_\*\).*glob"):
        open_snapshots(".")
    close(open_snapshots("fine_*")["u"], -VALUES[:3])


def test_steps_in_folders_of_their_own_are_dated_by_these():
    for day, values in zip(DAYS[10:14], VALUES, strict=False):
        Path(f"{day:%Y/%m/%d}").mkdir(parents=True)
        netcdf(f"{day:%Y/%m/%d}/u", {"u": values})
    np.testing.assert_array_equal(open_snapshots("**/u.nc")["time"], DAYS[10:14])


def test_undated_stretches_are_ordered_by_their_names_and_a_missing_one_is_told():
    bare = U.drop_vars("time")
    for n in range(4):
        bare[6 * n : 6 * n + 6].to_netcdf(f"u_{(n + 1) / 4:g}.nc")
    close(open_snapshots(".")["u"], U)
    Path("u_0.75.nc").unlink()
    with pytest.warns(ModelWarning, match="missing between u_0.5.nc and u_1.nc.*one side"):
        open_snapshots(".")
    close(open_snapshots("u_0*")["u"], U[:12])


def test_names_that_recur_in_several_folders_draw_a_warning():
    for run, n in np.ndindex(2, 2):
        Path(f"run{run}").mkdir(exist_ok=True)
        netcdf(f"run{run}/u_{n}", {"u": VALUES[2 * run + n]})
    with pytest.warns(ModelWarning, match="folder by folder"):
        close(open_snapshots("*/*.nc")["u"], VALUES[:4])


def test_maps_along_unknown_dimensions_need_dim():
    for n in range(4):
        xr.Dataset({"u": (("a", "b"), U.values[n])}).to_netcdf(f"u_{n}.nc")
    with pytest.raises(InputError, match=r"u_0.nc.*each file is one snapshot, set dim to 'time'"):
        open_snapshots(".")
    close(open_snapshots(".", dim="time")["u"], U[:4])
    close(open_snapshots(".", dim="a")["u"], U.values[:4].reshape(16, 5))


def test_maps_beside_a_time_of_one_entry():
    for n in range(3):
        xr.Dataset({"u": U[n].drop_vars("time")}, {"time": DAYS[[n]]}).to_netcdf(f"{-n}.nc")
    xr.testing.assert_equal(open_snapshots(".")["u"], U[:3])


@pytest.mark.parametrize("seed", range(8))
def test_any_cutting_of_two_variables_into_files_gives_them_back(seed):
    random = np.random.default_rng(seed)
    for whole in U, V:
        cuts = np.sort(random.choice(np.arange(1, 24), 3, replace=False))
        for rows in np.split(random.permutation(24) if seed % 2 else np.arange(24), cuts):
            rows = np.unique([*rows, max(0, rows[0] - 1)])[:: random.choice([1, -1])]
            part = whole[rows, :: random.choice([1, -1])]
            part = part.transpose(*random.permutation(part.dims))
            if random.random() < 0.5:
                part = part.rename(time="valid_time")
            part.to_netcdf(f"{random.integers(10**9)}.nc")
    data = open_snapshots(".").compute()
    data = data.rename({"valid_time": "time"} if "valid_time" in data.dims else {})
    xr.testing.assert_equal(data.sortby("lat").transpose(*U.dims), xr.merge([U, V]))


def test_a_restart_that_departs_replaces_what_it_repeats():
    U[:14].to_netcdf("b.nc")
    restart = U[10:].copy()
    restart[1:] += 0.01
    restart.to_netcdf("a.nc")
    with pytest.warns(ModelWarning, match="a.nc restarts from a snapshot of b.nc"):
        close(open_snapshots(".")["u"], [*U.values[:10], *restart.values])


def test_runs_from_one_state_are_refused_until_they_are_given_as_runs():
    U.to_netcdf("a.nc")
    xr.concat([U[:1], 2 * U[1:]], "time").to_netcdf("b.nc")
    with pytest.raises(InputError, match=r"12-21 is duplicated: a.nc and b.nc.*open_snapshots"):
        xdmd.fit(".")
    with undoubted():
        model = xdmd.fit([open_snapshots("a.nc"), open_snapshots("b.nc")], "dmd")
    assert model.forecast(1)["time"] == DAYS[-1] + DAYS.freq


def test_a_time_twice_in_one_file():
    U[[0, 1, 2, 2, 3]].to_netcdf("a.nc")
    close(open_snapshots("a.nc")["u"], U[:4])
    U[:5].assign_coords(time=DAYS[[0, 1, 2, 2, 3]]).to_netcdf("b.nc")
    with pytest.raises(InputError, match=r"2019-12-22 is duplicated in b.nc.*keep one"):
        open_snapshots("b.nc")


def test_a_variable_that_lacks_some_times():
    U.to_netcdf("u.nc")
    V[:20].to_netcdf("v.nc")
    with pytest.warns(ModelWarning, match=r"leaves out v, since u.nc has .*'u'.* at 2020-01-09"):
        assert list(open_snapshots(".")) == ["u"]
    with pytest.warns(ModelWarning, match="only the 20 of 24 times"):
        close(open_snapshots(".", ["v", "u"])["u"], U[:20])
    U[20:].to_netcdf("x.nc")
    with pytest.raises(InputError, match="add the files that are missing, or name"):
        open_snapshots(["v.nc", "x.nc"])
    close(open_snapshots(["v.nc", "x.nc"], "v")["v"], V[:20])


def test_merged_variables_keep_their_own_axes_and_heights():
    U.assign_coords(height=2.0).to_netcdf("u.nc")
    levels = V.expand_dims(level=[500, 850], axis=1).assign_coords(height=10.0)
    levels.to_netcdf("v.nc")
    forecast = xdmd.fit(".", "dmd").forecast(2)
    close(forecast["v"].sel(level=850), 2 * waves(26, 20)[24:].reshape(2, 4, 5)[:, ::-1])
    assert "height" not in forecast.coords


def test_an_input_may_be_in_a_file_of_its_own():
    pump = xr.DataArray(np.random.default_rng(0).random(24), {"time": DAYS}, name="pump")
    pump.to_netcdf("pump.nc")
    U[:20].to_netcdf("u.nc")
    xr.merge([U, pump]).isel(time=slice(20)).to_netcdf("both.nc")
    with undoubted():
        apart, together = (
            xdmd.fit(files, "dmd", 4, inputs="pump") for files in (["pump.nc", "u.nc"], "both.nc")
        )
    close(apart.eigenvalues, together.eigenvalues)


def test_a_record_split_by_version_is_merged_but_two_whole_ones_are_not():
    def versions(*halves):
        return xr.concat(halves, pd.Index([1, 5], name="expver")).transpose("time", ...)

    U[:12].to_netcdf("a.nc")
    packed = {"u": {"dtype": "i2", "scale_factor": 1e-3, "_FillValue": -32767}}
    late = U[12:]
    split = versions(late.where(late.time < DAYS[20]), late.where(late.time >= DAYS[20]))
    split.to_netcdf("b.nc", encoding=packed)
    close(open_snapshots(".")["u"], U, 1e-3)
    versions(U, -U).to_netcdf("c.nc")
    close(open_snapshots("c.nc")["u"].sel(expver=5), -U)


@pytest.mark.parametrize("cuts", [[slice(20)], [slice(9), slice(9, 20)], range(20)])
@pytest.mark.parametrize("hours", [False, True])
def test_a_forecast_from_one_start_runs_along_its_lead_times(cuts, hours):
    leads = 6 * np.arange(24)
    step = ("step", leads, {"units": "hours"}) if hours else leads.astype("m8[h]").astype("m8[ns]")
    data = U.drop_vars("time").rename(time="step").assign_coords(step=step, time=DAYS[0])
    for n, cut in enumerate(cuts):
        data[cut].to_netcdf(f"{-n}.nc")
    forecast = xdmd.fit(".", "dmd").forecast(4)
    close(forecast["u"], U[20:])
    np.testing.assert_array_equal(forecast["step"], data["step"][20:])


def test_forecasts_from_many_starts_run_along_these():
    for n in range(3):
        U[n].expand_dims(step=np.array([0, 6], "m8[h]").astype("m8[ns]")).to_netcdf(f"{n}.nc")
    assert open_snapshots(".")["u"].sizes == {"time": 3, "step": 2, "lat": 4, "lon": 5}
