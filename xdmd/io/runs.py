"""What the user gave, as a list of runs, with those that are files opened."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from xdmd.errors import InputError, unreadable
from xdmd.io.assembly.orientation import doubt_columns, doubt_frames
from xdmd.io.reader import read
from xdmd.options import Options
from xdmd.runtime.netcdf_lock import few_open_files


@dataclass(frozen=True)
class Run:
    #: A Dataset, a DataArray or an array.
    data: Any
    #: Its time dimension or coordinate, if that is known yet.
    dim: str | None


def _is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def trajectories(data: Any) -> list:
    """`data` as a list of runs."""
    if not isinstance(data, list | tuple):
        return [data]
    if not data:
        raise InputError("the list of trajectories is empty; give at least one")
    if all(isinstance(item, Number) for item in data) or all(map(_is_path, data)):
        return [data]
    if any(isinstance(item, list | tuple) for item in data):
        raise InputError(
            "nested lists could be one series or several runs; give np.array(rows) for one "
            "series, or a list of arrays for several runs"
        )
    return list(data)


def read_run(data: Any, options: Options) -> Run:
    if _is_path(data) or (isinstance(data, list | tuple) and _is_path(data[0])):
        return Run(*read(data, options))
    return Run(data, options.dim)


def read_runs(data: Any, options: Options) -> list[Run]:
    given = trajectories(data)
    bare = all(
        isinstance(run, np.ndarray) and run.ndim and run.dtype.kind in "fiuc" for run in given
    )
    if bare and options.dim is None:
        doubt_columns(given[0], "the array")
        doubt_frames(given, "separate runs")
    return [read_run(run, options) for run in given]


@contextmanager
def reading() -> Iterator[None]:
    """Bound the open files, each of which holds a chunk cache, and explain read errors."""
    try:
        with few_open_files():
            yield
    except (RuntimeError, OSError) as error:
        if "NetCDF:" not in str(error):
            raise
        raise unreadable(getattr(error, "filename", None) or "the data", error) from error
