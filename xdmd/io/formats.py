"""Open one file of any supported format as a Dataset, without reading its values."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from xdmd.errors import InputError, require_extra, unreadable
from xdmd.io.arrays import Rows, label
from xdmd.io.matlab import open_matlab
from xdmd.io.netcdf import decode, open_netcdf
from xdmd.options import Options


@dataclass(frozen=True)
class Opened:
    """A stretch of a series: one file, or all the files of a format that has one a step."""

    path: Path
    data: xr.Dataset
    #: The time dimension or coordinate, if the user or the format names it.
    dim: str | None


def open_parts(files: list[Path], options: Options) -> Iterator[Opened]:
    for path in files:
        bare = path.suffix.lower() in (".npy", ".mat") and not options.engine
        yield Opened(path, _open_file(path, options), "time" if bare else options.dim)


def _open_file(path: Path, options: Options) -> xr.Dataset:
    variables, dim = options.to_read, options.dim
    try:
        if options.engine:
            return decode(path, engine=options.engine)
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
