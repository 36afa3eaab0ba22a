"""Arrays whose axes have no names, such as a .npy file's: read lazily, and labelled."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import InputError, warn


class Rows(xr.backends.BackendArray):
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


def as_variable(array: Any, dims: Sequence[str]) -> xr.Variable:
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


def label(arrays: dict[str, Any], times: Any, dim: str | None, path: Path) -> xr.Dataset:
    data = xr.Dataset(coords={} if times is None else {"time": times})
    for name, array in arrays.items():
        if not array.shape:
            raise InputError(f"{path} holds a single number; give at least two snapshots")
        axis = _time_axis(array.shape, times, dim, path)
        prefix = f"{name}_" if len(arrays) > 1 else ""
        dims = ["time" if n == axis else f"{prefix}dim_{n}" for n in range(len(array.shape))]
        if data.sizes.get("time", array.shape[axis]) != array.shape[axis]:
            raise InputError(f"the arrays in {path} differ in length; choose variables and dim")
        data[name] = as_variable(array, dims)
    return data
