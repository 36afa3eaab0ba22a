"""MATLAB files: arrays without axis names, perhaps beside a vector of times."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import require_extra, unreadable
from xdmd.io.readers.arrays import Rows, assemble


class _Columns(Rows):
    """An array of a MATLAB 7.3 file, which HDF5 holds with its axes reversed."""

    def __init__(self, path: Path, stored: Any) -> None:
        self.path, self.name, self.shape = path.absolute(), stored.name, stored.shape[::-1]
        parts = stored.dtype.names
        self.dtype = np.result_type(stored.dtype[0], np.complex64) if parts else stored.dtype
        if stored.attrs.get("MATLAB_class") == b"logical":
            self.dtype = np.dtype(bool)
        self.order, self.stored = -1, stored.chunks and stored.chunks[::-1]

    def _read(self, key: tuple) -> np.ndarray:
        with require_extra("h5py", "matlab", "reading MATLAB 7.3").File(self.path) as file:
            values = file[self.name][key[::-1]].T
        return (
            values["real"] + 1j * values["imag"]
            if values.dtype.names
            else values.astype(self.dtype, copy=False)
        )


def open_matlab(path: Path, variables: Sequence[str] | None, dim: str | None) -> xr.Dataset:
    from scipy.io import matlab

    try:
        if matlab.matfile_version(str(path))[0] < 2:
            stored = matlab.loadmat(str(path))
            arrays = {n: a for n, a in stored.items() if isinstance(a, np.ndarray)}
            for name, _, kind in matlab.whosmat(str(path)):
                if kind == "logical" and name in arrays:  # loaded as bytes
                    arrays[name] = arrays[name].astype(bool)
        else:
            arrays = _hdf5_arrays(path)
    except matlab.MatReadError as error:
        raise unreadable(path, error) from error
    except ValueError:  # HDF5 without MATLAB's header, as Octave and scripts write it
        with path.open("rb") as file:
            if b"\x89HDF" not in file.read(1024):
                raise
        arrays = _hdf5_arrays(path)
    return assemble(arrays, variables, dim, path)


def _hdf5_arrays(path: Path) -> dict[str, Any]:
    h5py = require_extra("h5py", "matlab", "reading MATLAB 7.3")
    with h5py.File(path) as file:
        return {
            name: _Columns(path, stored)
            for name, stored in file.items()
            if isinstance(stored, h5py.Dataset) and stored.dtype.kind != "O"
            if stored.attrs.get("MATLAB_class") != b"char"
        }
