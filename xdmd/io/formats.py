"""Open one file of any supported format as a Dataset, without reading its values."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from xdmd.errors import InputError, require_extra, unreadable
from xdmd.io.arrays import Rows, label
from xdmd.io.matlab import open_matlab
from xdmd.io.netcdf import decode, open_netcdf


def open_file(path: Path, variables: Sequence[str] | None, dim: str | None) -> xr.Dataset:
    try:
        if path.suffix.lower() == ".npy":
            return label({"state": Rows(path)}, None, dim, path)
        if path.suffix.lower() == ".mat":
            return open_matlab(path, variables, dim)
        if path.is_dir():
            require_extra("zarr", "zarr", "reading Zarr")
            return decode(path, engine="zarr")
        return open_netcdf(path)
    except InputError:
        raise
    except (OSError, ValueError, EOFError, KeyError, IndexError, RuntimeError, TypeError) as error:
        raise unreadable(path, error) from error
