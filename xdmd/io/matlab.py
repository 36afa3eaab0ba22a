"""MATLAB files: arrays without axis names, perhaps beside a vector of times."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import InputError, require_extra, unreadable
from xdmd.io.arrays import Rows, as_variable, label


class _Columns(Rows):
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


def open_matlab(path: Path, variables: Sequence[str] | None, dim: str | None) -> xr.Dataset:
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
        times = as_variable(arrays.pop(clock), ("row", "column")).values.ravel()
    if absent := [name for name in variables or () if name not in arrays]:
        raise InputError(f"{path} has no variable {absent[0]!r}; it has: {', '.join(arrays)}")
    if not variables:  # scalars and axes saved beside a field are not state
        axes = {name: sum(n > 1 for n in array.shape) for name, array in arrays.items()}
        variables = [name for name in arrays if axes[name] >= min(2, max(axes.values()))]
    return label({name: arrays[name] for name in variables}, times, dim, path)


def _hdf5_arrays(path: Path) -> dict[str, Any]:
    h5py = require_extra("h5py", "matlab", "reading MATLAB 7.3")
    with h5py.File(path) as file:
        return {
            name: _Columns(path, stored)
            for name, stored in file.items()
            if isinstance(stored, h5py.Dataset) and stored.dtype.kind != "O"
            if stored.attrs.get("MATLAB_class") not in (b"char", b"logical")
        }
