"""Series of files: ordered, dated, merged and compared in one way, whatever their format."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import solver_files
import xarray as xr
from support import close, field, undoubted, waves

import xdmd
from xdmd import InputError, ModelWarning, open_snapshots
from xdmd.io.conventions.names import numbers_in

DAYS = pd.date_range("2019-12-20", periods=24)
U = field(times=DAYS)
V = (2 * U[:, ::-1]).assign_coords(lat=U["lat"]).rename("v")
POINTS = solver_files.POINTS
VALUES = waves(12, len(POINTS))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def netcdf(stem, fields, time=None, points=POINTS):
    coords = {"x": ("node", points[:, 0]), "y": ("node", points[:, 1])}
    coords |= {} if time is None else {"time": time}
    variables = {name: ("node", values) for name, values in fields.items()}
    xr.Dataset(variables, coords).to_netcdf(f"{stem}.nc")


def csv(stem, fields, time=None, points=POINTS):
    columns = {"x": points[:, 0], "y": points[:, 1]} | ({} if time is None else {"time": time})
    pd.DataFrame(columns | fields).to_csv(f"{stem}.csv", index=False)


def vtk(stem, fields, time=None, points=POINTS):
    step = solver_files.vtk_step(0, points, time)
    step.GetPointData().Initialize()
    step.GetCellData().Initialize()
    solver_files.attach(step.GetPointData(), **fields)
    solver_files.save_vtk(step, Path(f"{stem}.vtu"))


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


@pytest.mark.parametrize("write", [netcdf, csv])
@pytest.mark.parametrize("step", [0, 2, 3])
def test_points_are_put_in_the_order_of_the_first_file(write, step):
    for n in range(4):
        order = np.random.default_rng(0).permutation(12) if n == step else np.arange(12)
        write(f"u_{n}", {"u": VALUES[n, order]}, points=POINTS[order])
    close(open_snapshots(".").compute().sortby(["y", "x"])["u"], VALUES[:4])
    write("u_1", {"u": VALUES[1]}, points=POINTS + 0.5)
    with pytest.raises(InputError, match="u_1"):
        open_snapshots(".").compute()


@pytest.mark.parametrize("moving", [range(1, 12), [3]])
def test_a_mesh_that_moves_is_fitted_on_its_nodes(moving):
    for n in range(12):
        points = POINTS * (1 + 0.01 * n * (n in moving))
        vtk(f"u_{n}", {"u": VALUES[n]}, points=points)
    with pytest.warns(ModelWarning, match="the grid moves") as caught:
        forecast = xdmd.fit(".", "dmd").forecast(2)
    assert [warning.category for warning in caught].count(ModelWarning) == 1
    close(forecast["u"], waves(14, 12)[12:])
    close(forecast["x"], points[:, 0])


@pytest.mark.parametrize("length", [12, 6, 1])
def test_positions_that_are_stored_for_each_time_may_move(length):
    x = POINTS[:, 0] + 0.1 * np.arange(12)[:, None]
    data = xr.Dataset({"u": (("time", "node"), VALUES)}, {"x": (("time", "node"), x)})
    for start in range(0, 12, length):
        part = data.assign_coords(time=DAYS[:12]).isel(time=slice(start, start + length))
        part.to_netcdf(f"{-start}.nc")
    with pytest.warns(ModelWarning, match="the grid moves"):
        close(xdmd.fit(".", "dmd").forecast(2)["x"], x[-1])


def test_a_mesh_whose_cells_change_is_refused():
    for n in range(3):
        step = solver_files.vtk_step(n, POINTS * (1 + n))
        if n == 1:
            step.GetCells().ReverseCellAtId(0)
        solver_files.save_vtk(step, Path(f"u_{n}.vtu"))
    with pytest.raises(InputError, match=r"the mesh changes.*u_1.*u_0"):
        open_snapshots(".").compute()


@pytest.mark.parametrize(
    ("names", "times"),
    [
        ("u0.9 u0.10 u0.12 u0.13 u0.14", [9, 10, 12, 13, 14]),
        ("u_0.05 u_0.1 u_0.15 u_0.25", [0.05, 0.1, 0.15, 0.25]),
        ("u_0.013 u_0.1 u_0.25 u_0.7", [0.013, 0.1, 0.25, 0.7]),
        ("t_-0.5 t_0 t_0.5", [-0.5, 0, 0.5]),
        ("u_-2 u_-1 u_0 u_3", [-2, -1, 0, 3]),
        ("u_0.05 u_0.10 u_0.15", [0.05, 0.1, 0.15]),
        ("u0.5 u0.15 u0.25", [5, 15, 25]),
        ("u-1 u-2 u-3", [1, 2, 3]),
        ("u_0p5 u_0p75 u_1", [0.5, 0.75, 1]),
        ("u_5e-05 u_0.0001 u_0.00015", [5e-5, 1e-4, 1.5e-4]),
        ("u_200001 u_200002 u_200003", [200001, 200002, 200003]),
        ("u_199911 u_199912 u_200001", ["1999-11", "1999-12", "2000-01"]),
        ("u.1850-11 u.1850-12 u.1851-01", ["1850-11", "1850-12", "1851-01"]),
        ("A2019364 A2019365 A2020001", ["2019-12-30", "2019-12-31", "2020-01-01"]),
        ("u_2020_02_28 u_2020_02_29 u_2020_03_01", ["2020-02-28", "2020-02-29", "2020-03-01"]),
        ("u20200101_235930 u20200102_000000", ["2020-01-01T23:59:30", "2020-01-02"]),
        ("d_2020-01-01_23:00:00 d_2020-01-02_00:00:00", ["2020-01-01T23", "2020-01-02"]),
        ("v20240101_20200131 v20240101_20200201", ["2020-01-31", "2020-02-01"]),
    ],
)
def test_what_names_say(names, times):
    found = numbers_in(names.split())
    np.testing.assert_array_equal(found, np.array(times, found.dtype))


def test_any_names_give_distinct_times_or_none():
    pieces = ["t", "_", "-", ".", "/", "p", "e", "0", "5", "2020", "02", "366", "9" * 400, "٣"]
    random = np.random.default_rng(0)
    for _ in range(300):
        form, names = random.choice(pieces, 6), []
        for _ in range(3):
            form[random.integers(6)] = random.choice(pieces)
            names.append("".join(form))
        times = numbers_in(names)
        assert times is None or len(set(times[np.isfinite(times)])) == 3


@pytest.mark.parametrize("step", [0.001, 0.02, 0.05, 0.1, 0.125, 0.3, 2.5, 40])
@pytest.mark.parametrize("spelling", ["g", ".3f", "08.3f", ".4e"])
def test_times_in_names_keep_their_order_however_they_are_spelled(step, spelling):
    for first, last in (0, 12), (1, 4), (7, 30):
        times = numbers_in([f"u_{n * step:{spelling}}" for n in range(first, last) if n != 9])
        assert (np.diff(times) > 0).all()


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
    with pytest.warns(ModelWarning, match=r"v left out: u.nc has .*'u'.* at 2020-01-09"):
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


@pytest.mark.parametrize(
    "names",
    [
        {"time": "valid_time", "lat": "latitude", "lon": "longitude"},
        {"lat": "j", "lon": "i"},
    ],
)
def test_times_and_positions_may_change_their_names(names):
    square = U[..., :4].assign_coords(lon=U["lat"].values)
    square[:12].to_netcdf("a.nc")
    later = square[12:, ::-1]
    later = later.transpose("time", "lon", "lat") if "time" in names else later
    later.rename(names).to_netcdf("b.nc")
    xr.testing.assert_equal(open_snapshots(".")["u"], square)
    later.assign_coords(lat=later["lat"] + 1).rename(names).to_netcdf("b.nc")
    with pytest.raises(InputError, match=r"b.nc is on another grid: its 'lat' .* of a.nc"):
        open_snapshots(".")


def test_longitudes_may_start_elsewhere():
    globe = U.assign_coords(lon=72.0 * np.arange(5))
    globe[:12].to_netcdf("a.nc")
    globe[12:].assign_coords(lon=[0, 72, 144, -144, -72]).sortby("lon").to_netcdf("b.nc")
    xr.testing.assert_equal(open_snapshots(".")["u"], globe)


def test_pieces_of_one_field_are_refused_until_xarray_joins_them():
    U[:, :1].to_netcdf("a.nc")
    U[:, 1:].to_netcdf("b.nc")
    with pytest.raises(InputError, match=r"b.nc.*a.nc.*the same times.*open_mfdataset"):
        open_snapshots(".")
    with xr.open_mfdataset(["a.nc", "b.nc"]) as whole:
        close(xdmd.fit(whole, "dmd").forecast(1)["u"], field(25)[24:])


def test_a_file_of_the_grid_alone_is_passed_over():
    U.to_netcdf("u.nc")
    U.drop_vars("time").coords.to_dataset().to_netcdf("grid.nc")
    xr.testing.assert_equal(open_snapshots(".")["u"], U)


NAMES = np.array([f"well {n}" for n in range(12)])
LABELS = {
    "text": {"name": NAMES},
    "characters": {"name": NAMES.astype("S")},
    "numbers": {"wmo_id": 1000 + np.arange(12)},
    "positions": {"lat": POINTS[:, 1], "lon": POINTS[:, 0]},
}


def stations(rows, order, labels, counted=False):
    variables = {name: ("station", values[order]) for name, values in labels.items()}
    coords = {"time": DAYS[rows]} | ({"station": np.arange(12)} if counted else {})
    return xr.Dataset({"u": (("time", "station"), VALUES[rows][:, order])} | variables, coords)


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("kind", LABELS)
def test_stations_are_matched_by_whatever_tells_them_apart(kind, counted):
    stations(slice(6), np.arange(12), LABELS[kind], counted).to_netcdf("a.nc")
    stations(slice(6, 12), np.r_[5:12, :5], LABELS[kind], counted).to_netcdf("b.nc")
    close(open_snapshots(".")["u"], VALUES)
    others = {name: values + values for name, values in LABELS[kind].items()}
    stations(slice(6, 12), np.arange(12), others, counted).to_netcdf("b.nc")
    with pytest.raises(InputError, match=r"b.nc is on another grid.*a.nc"):
        open_snapshots(".")


def test_files_of_two_stations_are_not_one_series():
    for n, name in enumerate(["Oslo", "Bergen"]):
        series = U[12 * n : 12 * n + 12, 0, 0].drop_vars(["lat", "lon"]).to_dataset()
        series.assign(station_name=name).to_netcdf(f"{n}.nc")
    with pytest.raises(InputError, match=r"1.nc has station_name = Bergen.*list of runs"):
        open_snapshots(".")
    with undoubted():
        xdmd.fit("0.nc", "dmd").save("model.nc")
    assert xdmd.load("model.nc").forecast(1)["station_name"] == "Oslo"


def test_a_saved_model_matches_a_state_by_the_names_of_its_stations():
    stations(slice(12), np.arange(12), LABELS["characters"]).to_netcdf("a.nc")
    xdmd.fit("a.nc", "dmd").save("model.nc")
    state = stations(slice(1), np.r_[5:12, :5], LABELS["text"]).isel(time=0)
    close(xdmd.load("model.nc").predict(state, 2)["u"], VALUES[:3])


def test_stations_that_are_only_spelled_anew_draw_a_warning():
    stations(slice(6), np.arange(12), LABELS["text"] | LABELS["numbers"]).to_netcdf("a.nc")
    labels = {"name": np.char.upper(NAMES)} | LABELS["numbers"]
    stations(slice(6, 12), np.r_[5:12, :5], labels).to_netcdf("b.nc")
    with pytest.warns(ModelWarning, match="b.nc has another 'name'"):
        close(open_snapshots(".")["u"], VALUES)


def same_as_u(data):
    return data.assign_coords(U[12:].coords).assign_attrs(U.attrs)


@pytest.mark.parametrize(
    ("spoil", "advice", "follow"),
    [
        (lambda u: u.assign_coords(lon=u.lon + 1), "regrid it", same_as_u),
        (lambda u: u.isel(lat=[0, 1]), "regrid it", lambda u: u.reindex(lat=U.lat, method="pad")),
        (lambda u: u.assign_attrs(units="degC"), "convert it", same_as_u),
        (lambda u: u.drop_vars("time"), "date all files", same_as_u),
        (
            lambda u: u.convert_calendar("noleap"),
            "convert them to one calendar",
            lambda u: u.convert_calendar("standard", use_cftime=False),
        ),
        (lambda u: u.assign_coords(time=u.time.shift(time=1)), "drop that snapshot", same_as_u),
    ],
)
def test_a_refusal_names_the_file_and_its_advice_works(spoil, advice, follow):
    U[:12].to_netcdf("a.nc")
    spoil(U[12:]).to_netcdf("b.nc")
    with pytest.raises(InputError, match=re.compile(f"b.nc.*{advice}")):
        open_snapshots(".")
    close(open_snapshots("a.nc")["u"], U[:12])
    follow(spoil(U[12:])).drop_encoding().to_netcdf("c.nc")
    np.testing.assert_array_equal(open_snapshots(["a.nc", "c.nc"])["time"], DAYS)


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
