"""The formats that xarray, numpy or scipy open as they are."""

from pathlib import Path

from xdmd.errors import require_extra
from xdmd.io.formats import Opened
from xdmd.io.readers import exodus, hdf5
from xdmd.io.readers.arrays import Rows, label
from xdmd.io.readers.matlab import open_matlab
from xdmd.io.readers.netcdf import decode, is_netcdf, open_fields, open_groups
from xdmd.io.steps import Steps
from xdmd.options import Options


def netcdf(path: Path, options: Options) -> Opened | Steps:
    if path.suffix.lower() != ".nc" and not is_netcdf(path):
        return hdf5.open_hdf5([path], options)[0]
    data = open_fields(path, options.to_read, options.dim)
    if exodus.is_exodus(data):
        return Opened(path, exodus.labelled(data, path, options.to_read), "time")
    return Opened(path, data, options.dim)


def hdf5_files(paths: list[Path], options: Options) -> list[Opened | Steps]:
    if is_netcdf(paths[0]):
        return [netcdf(path, options) for path in paths]
    return hdf5.open_hdf5(paths, options)


def zarr(path: Path, options: Options) -> Opened:
    require_extra("zarr", "zarr", "reading Zarr")
    data = decode(path, engine="zarr")
    if not data.data_vars:
        data = open_groups(path, "zarr", options.to_read)
    return Opened(path, data, options.dim)


def backend(path: Path, options: Options) -> Opened:
    # cfgrib would leave an index beside the user's file.
    quiet = {"indexpath": ""} if options.engine == "cfgrib" else {}
    return Opened(path, decode(path, engine=options.engine, **quiet), options.dim)


def npy(path: Path, options: Options) -> Opened:
    return Opened(path, label({"state": Rows(path)}, None, options.dim, path), "time")


def matlab(path: Path, options: Options) -> Opened:
    return Opened(path, open_matlab(path, options.to_read, options.dim), "time")
