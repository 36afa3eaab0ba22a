"""Series of files: each is put on the grid of the first, or refused."""

import re
from pathlib import Path

import numpy as np
import pytest
import solver_files
import xarray as xr
from archives import DAYS, POINTS, VALUES, U, csv, netcdf, vtk
from support import close, field, undoubted, waves

import xdmd
from xdmd import InputError, ModelWarning, open_snapshots


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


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
