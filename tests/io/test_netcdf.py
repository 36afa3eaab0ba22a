"""What is particular to netCDF: groups, unwritten records, locks, and values read directly."""

import pickle
import subprocess
import sys
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fuzzing import fuzz
from support import close, field, waves

import xdmd
from xdmd import InputError, ModelWarning, open_snapshots
from xdmd.io.readers.netcdf import is_netcdf, open_fields, values

U = field(times=pd.date_range("2020-01-01", periods=24))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("places", ["/", "results", "geolocation"])
def test_fields_may_sit_in_a_group(places):
    for name, part in ("a.nc", U[:12]), ("b.nc", U[12:]):
        part.coords.to_dataset().to_netcdf(name, group=places)
        part.drop_vars(part.coords).to_netcdf(name, "a", group="results")
    xr.testing.assert_equal(open_snapshots(".")["u"], U)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_fields_may_sit_in_a_group_of_zarr():
    U.to_zarr("u.zarr", group="results")
    xr.testing.assert_equal(open_snapshots("u.zarr")["u"], U)


def test_groups_that_differ_are_refused_until_one_is_chosen():
    U.to_netcdf("a.nc", group="coarse")
    U[::2].to_netcdf("a.nc", "a", group="runs/fine")
    with pytest.raises(InputError, match=r"groups of a.nc differ.*coarse_u, runs_fine_u"):
        open_snapshots("a.nc")
    xr.testing.assert_equal(open_snapshots("a.nc", "runs_fine_u")["runs_fine_u"], U[::2])


def test_groups_beside_the_fields_of_the_root_are_left_alone():
    U.to_netcdf("a.nc")
    U[:3].rename("v").to_netcdf("a.nc", "a", group="spin_up")
    assert list(open_snapshots("a.nc")) == ["u"]
    close(open_snapshots("a.nc", "v")["v"], U[:3])


def test_a_unit_that_gives_no_date_leaves_the_times_dated():
    U.assign_coords(age=("lat", np.arange(4), {"units": "years since the flood"})).to_netcdf("a.nc")
    np.testing.assert_array_equal(open_snapshots("a.nc")["time"], U["time"])


@pytest.mark.parametrize(
    ("dtype", "attrs"),
    [
        ("f8", {"units": "days since 2020-01-01"}),
        ("f4", {"units": "days since 2020-01-01", "calendar": "noleap"}),
        ("i4", {"units": "seconds since 2020-01-01"}),
        ("f8", {}),
    ],
)
def test_records_whose_time_was_never_written_are_left_out(dtype, attrs):
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("time")
        file.createDimension("x", 9)
        file.createVariable("time", dtype, ["time"]).setncatts(attrs)
        file["time"][:10] = np.arange(10)
        file.createVariable("u", "f8", ["time", "x"])[:12] = waves(12, 9)
    with pytest.warns(ModelWarning, match="last 2 snapshot.* of a.nc"):
        close(xdmd.fit("a.nc", "dmd").forecast(2)["u"], waves(12, 9)[10:])


def test_a_file_that_its_writer_holds_is_named_as_locked_and_a_copy_is_read():
    U.to_netcdf("a.nc")
    code = "import netCDF4; file = netCDF4.Dataset('a.nc', 'a'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as writer:
        writer.stdout.readline()
        Path("copy.nc").write_bytes(Path("a.nc").read_bytes())
        with pytest.raises(InputError, match=r"a.nc is locked.*wait.*copy"):
            open_snapshots("a.nc")
        writer.communicate(b"\n")
    for name in "a.nc", "copy.nc":
        close(open_snapshots(name)["u"], U)


def test_netcdf_is_told_from_plain_hdf5_without_its_library(monkeypatch):
    U.to_netcdf("a.h5", engine="netcdf4")
    U.to_netcdf("classic.h5", engine="netcdf4", format="NETCDF3_CLASSIC")
    with h5py.File("plain.h5", "w") as file:
        file["u"] = U.values
    with h5py.File("late.h5", "w") as file:
        file["u"] = np.zeros(20_000)
        file.create_dataset("x", data=[0, 1]).attrs["_Netcdf4Dimid"] = 0
    monkeypatch.delattr(netCDF4, "Dataset")
    found = {path.stem: is_netcdf(path) for path in Path().iterdir()}
    assert found == {"a": True, "classic": True, "plain": False, "late": True}


STORED = np.random.default_rng(0).integers(1, 999, (5, 7, 6))
STORAGES = {
    "contiguous": ("NETCDF4", 5, {}),
    "chunked": ("NETCDF4", None, {"chunksizes": (2, 3, 4)}),
    "a chunk a step": ("NETCDF4", None, {"chunksizes": (1, 7, 6)}),
    "big-endian": ("NETCDF4", 5, {"endian": "big", "datatype": ">f4"}),
    "classic": ("NETCDF3_CLASSIC", 5, {}),
    "records": ("NETCDF3_64BIT_DATA", None, {"datatype": "i2"}),
}


def store(path, kind="NETCDF4", steps=5, storage=None, data=STORED):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        for name, size in zip(("time", "y", "x"), (steps, *data.shape[1:]), strict=True):
            file.createDimension(name, size)
        file.createVariable("time", "i2", ["time"])[:] = np.arange(len(data))
        options = {"datatype": "f8", "dimensions": ("time", "y", "x")} | (storage or {})
        file.createVariable("u", **options)[:] = data
    return Path(path)


@pytest.mark.parametrize("storage", STORAGES)
def test_any_box_is_read_without_the_library(storage, monkeypatch):
    monkeypatch.setattr(values, "_LEAST_RUN", 1)
    with open_fields(store("a.nc", *STORAGES[storage]), None, None) as data:
        u = pickle.loads(pickle.dumps(data.variables["u"]))
    close(u[[0, 3], ::2], STORED[[0, 3], ::2])
    monkeypatch.delattr(xr.backends.netCDF4_.NetCDF4ArrayWrapper, "_getitem")
    random = np.random.default_rng(0)
    for _ in range(60):
        ends = [sorted(random.choice(size + 1, 2, replace=False)) for size in STORED.shape]
        key = tuple([slice(*pair), pair[0], slice(None)][random.integers(3)] for pair in ends)
        np.testing.assert_array_equal(u[key].values, STORED[key])


def test_what_is_not_in_the_file_is_left_to_the_library(monkeypatch):
    monkeypatch.setattr(values, "_LEAST_RUN", 1)
    with netCDF4.Dataset(store("a.nc", *STORAGES["a chunk a step"]), "a") as file:
        file.createVariable("v", "f8", ("time", "y", "x"), fill_value=-1)[4] = STORED[4]
    data = open_snapshots("a.nc")
    assert data["v"][:4].isnull().all()
    close(data["v"][4], STORED[4])
    close(data["u"], STORED)
    store("b.nc", *STORAGES["classic"], -STORED).replace("a.nc")
    close(data["u"], -STORED)
    monkeypatch.setitem(sys.modules, "h5py", None)
    close(open_snapshots(store("c.nc"))["u"], STORED)


def test_a_damaged_header_gives_no_other_error(monkeypatch):
    monkeypatch.setattr(values, "_LEAST_RUN", 1)
    whole = store("a.nc", *STORAGES["records"]).read_bytes()

    def make(draw):
        raw = bytearray(whole)
        raw[draw.randrange(4, 280)] = draw.choice([0, 1, 2, 5, 255])
        return bytes(raw)

    def attempt(raw):
        Path("b.nc").unlink(missing_ok=True)
        Path("b.nc").write_bytes(raw)
        for variable in open_snapshots("b.nc").compute().data_vars.values():
            with netCDF4.Dataset("b.nc") as file:
                assert np.isin(variable.values, np.r_[np.ravel(file[variable.name][:].data)]).any()

    assert len(fuzz(60, make, attempt)) == 2


def test_files_packed_each_in_its_own_way_are_decoded_each_in_its_own():
    data = waves(3, 300_000).reshape(3, 500, 600)
    for n in range(3):
        packing = {"dtype": "i2", "scale_factor": 1e-3 * (n + 1), "add_offset": n, "_FillValue": 99}
        snapshot = xr.Dataset({"u": (("y", "x"), data[n], {"valid_max": 2.0004})}, {"time": n})
        snapshot.to_netcdf(f"{n}.nc", encoding={"u": packing})
    u = open_snapshots(".")["u"]
    assert u.attrs["xdmd_packing_step"] == 3e-3
    assert np.nanmax(abs(u.values - data)) < 1.6e-3
    assert np.isnan(u.values[data > 2.01]).all()


#: Where HDF5 is built for threads, it prints the errors that a thread's writing meets on the way.
_WITH_FEW_FILES = """
import resource, xdmd
resource.setrlimit(resource.RLIMIT_NOFILE, (40, 40))
from concurrent.futures import ThreadPoolExecutor
u = xdmd.open_snapshots(".")["u"]
print(int(u.sum()))
ThreadPoolExecutor().submit(xdmd.fit(u[:5], "dmd", 1).save, "model").result()
"""


def test_many_files_are_read_with_few_open_and_in_silence():
    for n in range(60):
        path = store(f"{n}.nc", steps=1, storage={"zlib": True}, data=STORED[:1])
        with netCDF4.Dataset(path, "a") as file:
            file["time"][0] = n
    command = [sys.executable, "-W", "ignore", "-c", _WITH_FEW_FILES]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == (f"{60 * STORED[0].sum()}\n", "")
