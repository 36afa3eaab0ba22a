"""Open one file of any supported format as a Dataset, without reading its values."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import InputError, require_extra, warn


def open_file(path: Path, variables: Sequence[str] | None, dim: str | None) -> xr.Dataset:
    try:
        if path.suffix.lower() == ".npy":
            return _label({"state": _Rows(path)}, None, dim, path)
        if path.suffix.lower() == ".mat":
            return _open_matlab(path, variables, dim)
        if path.is_dir():
            require_extra("zarr", "zarr", "reading Zarr")
            return _decode(path, engine="zarr")
        return open_netcdf(path)
    except InputError:
        raise
    except (OSError, ValueError, EOFError, KeyError, IndexError, RuntimeError, TypeError) as error:
        raise unreadable(path, error) from error


def unreadable(path: Path | str, error: Exception | str) -> InputError:
    cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
    return InputError(
        f"cannot read {path} ({cause}): it is truncated, damaged, or not netCDF, Zarr, .npy or "
        ".mat; copy or write it again"
    )


def open_netcdf(path: Path, **options: Any) -> xr.Dataset:
    with path.open("rb") as file:
        magic = file.read(4)
    data = _decode(path, engine="netcdf4", auto_complex=True, **options)
    if magic.startswith(b"CDF"):
        _check_length(path, magic, data)
    return data


def _decode(path: Path, **options: Any) -> xr.Dataset:
    options = {"chunks": None, "cache": False, "decode_timedelta": False} | options
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*(multiple fill values|cftime|onsolidated).*")
        try:
            data = xr.open_dataset(path, **options)
        except (ValueError, OverflowError) as error:
            if "decode time" not in str(error):
                raise
            # Such as "months since" in a real calendar: the numbers are a regular axis as they are.
            return xr.open_dataset(path, decode_times=False, **options)
    spans = [n for n in data.coords if str(data[n].attrs.get("dtype")).startswith("timedelta64")]
    for name in spans:
        data[name] = xr.decode_cf(data[[name]], decode_timedelta=True)[name].variable
    return data


def _check_length(path: Path, magic: bytes, data: xr.Dataset) -> None:
    """The netCDF library reads past the end of a classic file without complaint, as zeros."""
    from scipy.io import netcdf_file

    stored = (v.size * np.dtype(v.encoding["dtype"]).itemsize for v in data.variables.values())
    whole = sum(stored) < path.stat().st_size
    if whole and magic in (b"CDF\x01", b"CDF\x02"):
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")
            try:
                netcdf_file(file, mmap=True).close()
            except (ValueError, TypeError, IndexError):
                whole = False
    if not whole:
        raise unreadable(path, "it is shorter than its header says")


class _Rows(xr.backends.BackendArray):
    """A .npy file, mapped anew for each read so that its pages do not stay in memory."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        self.shape, self.dtype = array.shape, array.dtype.newbyteorder("=")
        self.order = -1 if array.flags.f_contiguous and array.ndim > 1 else 1

    def _read(self, key: tuple) -> np.ndarray:
        return np.array(np.load(self.path, mmap_mode="r")[key], self.dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        support = xr.core.indexing.IndexingSupport.BASIC
        return xr.core.indexing.explicit_indexing_adapter(key, self.shape, support, self._read)


class _Columns(_Rows):
    """An array of a MATLAB 7.3 file, which HDF5 holds with its axes reversed."""

    def __init__(self, path: Path, stored: Any) -> None:
        self.path, self.name, self.shape = path.absolute(), stored.name, stored.shape[::-1]
        parts = stored.dtype.names
        self.dtype = np.result_type(stored.dtype[0], np.complex64) if parts else stored.dtype
        self.order, self.stored = -1, stored.chunks and stored.chunks[::-1]

    def _read(self, key: tuple) -> np.ndarray:
        with require_extra("h5py", "matlab", "reading MATLAB 7.3").File(self.path) as file:
            values = file[self.name][key[::-1]].T
        return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _open_matlab(path: Path, variables: Sequence[str] | None, dim: str | None) -> xr.Dataset:
    from scipy.io import matlab

    try:
        if matlab.matfile_version(str(path))[0] < 2:
            stored = matlab.loadmat(str(path))
            arrays = {n: a for n, a in stored.items() if isinstance(a, np.ndarray)}
        else:
            arrays = _hdf5_arrays(path)
    except matlab.MatReadError as error:
        raise unreadable(path, error) from error
    except ValueError:  # HDF5 without MATLAB's header, as Octave and scripts write it
        with path.open("rb") as file:
            if b"\x89HDF" not in file.read(1024):
                raise
        arrays = _hdf5_arrays(path)
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "fiuc"}
    clock = next((name for name in arrays if name.lower() in ("t", "time", "times")), None)
    times = None
    if clock and np.prod(arrays[clock].shape) == max(arrays[clock].shape) and len(arrays) > 1:
        times = _variable(arrays.pop(clock), ("row", "column")).values.ravel()
    if absent := [name for name in variables or () if name not in arrays]:
        raise InputError(f"{path} has no variable {absent[0]!r}; it has: {', '.join(arrays)}")
    if not variables:  # scalars and axes saved beside a field are not state
        axes = {name: sum(n > 1 for n in array.shape) for name, array in arrays.items()}
        variables = [name for name in arrays if axes[name] >= min(2, max(axes.values()))]
    return _label({name: arrays[name] for name in variables}, times, dim, path)


def _hdf5_arrays(path: Path) -> dict[str, Any]:
    h5py = require_extra("h5py", "matlab", "reading MATLAB 7.3")
    with h5py.File(path) as file:
        return {
            name: _Columns(path, stored)
            for name, stored in file.items()
            if isinstance(stored, h5py.Dataset) and stored.dtype.kind != "O"
            if stored.attrs.get("MATLAB_class") not in (b"char", b"logical")
        }


def _variable(array: Any, dims: Sequence[str]) -> xr.Variable:
    dims = dims[: len(array.shape)]
    if isinstance(array, np.ndarray):
        return xr.Variable(dims, array)
    # A block is a run of the file, so that reading it touches no other pages.
    whole = [1 if n == 0 else size for n, size in enumerate(array.shape[:: array.order])]
    stored = getattr(array, "stored", None) or whole[:: array.order]
    encoding = {"preferred_chunks": dict(zip(dims, stored, strict=True))}
    return xr.Variable(dims, xr.core.indexing.LazilyIndexedArray(array), encoding=encoding)


def _time_axis(shape: tuple[int, ...], times: Any, dim: str | None, path: Path) -> int:
    if dim not in (None, "time"):
        number = str(dim).removeprefix("dim_")
        if not number.lstrip("-").isdigit() or not -len(shape) <= int(number) < len(shape):
            raise InputError(f"the axes of {path} have no names; set dim to 0 .. {len(shape) - 1}")
        return int(number) % len(shape)
    if path.suffix.lower() == ".npy":
        return 0
    axes = [
        n for n, size in enumerate(shape) if (size > 1 if times is None else size == len(times))
    ]
    if not axes and times is not None:
        raise InputError(
            f"no axis of {shape} in {path} has the {len(times)} times; choose variables"
        )
    if len(axes) > 1:
        warn(
            f"{path} does not say which axis of {shape} is time, so axis {axes[0]} is taken; "
            "set dim to the axis's number (from 0) to choose"
        )
    return axes[0] if axes else 0


def _label(arrays: dict[str, Any], times: Any, dim: str | None, path: Path) -> xr.Dataset:
    data = xr.Dataset(coords={} if times is None else {"time": times})
    for name, array in arrays.items():
        if not array.shape:
            raise InputError(f"{path} holds a single number; give at least two snapshots")
        axis = _time_axis(array.shape, times, dim, path)
        prefix = f"{name}_" if len(arrays) > 1 else ""
        dims = ["time" if n == axis else f"{prefix}dim_{n}" for n in range(len(array.shape))]
        if data.sizes.get("time", array.shape[axis]) != array.shape[axis]:
            raise InputError(f"the arrays in {path} differ in length; choose variables and dim")
        data[name] = _variable(array, dims)
    return data
