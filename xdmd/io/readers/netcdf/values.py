"""Uncompressed values, read from where they lie in the file.

The netCDF library admits one thread at a time, and reads 4 MB of a file each time it opens one.
"""

import math
import os
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr
from xarray.core import indexing

from xdmd.errors import unreadable
from xdmd.io.readers.netcdf import classic
from xdmd.io.readers.netcdf.files import CLASSIC, HDF5, is_locked
from xdmd.runtime.netcdf_lock import NETCDF
from xdmd.runtime.seal import stamp

#: Shorter runs of bytes than this are left to the library, which loops faster.
_LEAST_RUN = 8_000
#: So are variables in more chunks or records than this, whose offsets would take much memory.
_MOST_CHUNKS = 20_000
_FILTERS = ("zlib", "szip", "zstd", "bzip2", "blosc", "shuffle", "fletcher32")


@dataclass(frozen=True)
class _Chunks:
    """Boxes of one shape that tile a variable, each in C order at its offset in the file."""

    dtype: np.dtype
    shape: tuple[int, ...]
    #: By the index of a box's first value.
    offsets: dict[tuple[int, ...], int]

    def run_axis(self, box: tuple[range, ...]) -> int:
        """The axis from which on the part of `box` in one chunk is a single run of bytes."""
        parts = enumerate(zip(box, self.shape, strict=True))
        cut = [n for n, (part, size) in parts if part.start % size or len(part) % size]
        return max(cut, default=0)

    def run(self, box: tuple[range, ...]) -> int:
        sizes = map(min, map(len, box), self.shape)
        return self.dtype.itemsize * math.prod(list(sizes)[self.run_axis(box) :])

    def read(self, file: BinaryIO, box: tuple[range, ...]) -> np.ndarray:
        values, axis = np.empty(tuple(map(len, box)), self.dtype), self.run_axis(box)
        strides = [math.prod(self.shape[n + 1 :]) * self.dtype.itemsize for n in range(len(box))]
        overlaps = [_overlaps(part, size) for part, size in zip(box, self.shape, strict=True)]
        for overlap in product(*overlaps):
            corner, skipped, slices = zip(*overlap, strict=True)
            start, target = self.offsets[corner] + np.dot(skipped, strides), values[slices]
            for outer in np.ndindex(target.shape[:axis]):
                file.seek(int(start + sum(map(int.__mul__, outer, strides))))
                _fill(target[outer], file)
        return values


def _overlaps(part: range, size: int) -> list[tuple[int, int, slice]]:
    """For each chunk along an axis: its start, the entries of it to skip, and their place."""
    found = []
    for corner in range(part.start - part.start % size, part.stop, size):
        low, high = max(corner, part.start), min(corner + size, part.stop)
        found.append((corner, low - corner, slice(low - part.start, high - part.start)))
    return found


def _fill(target: np.ndarray, file: Any) -> None:
    run = target if target.flags.c_contiguous else np.empty(target.shape, target.dtype)
    rest = run.reshape(-1).view(np.uint8).data
    while len(rest):
        count = file.readinto(rest)
        if not count:
            raise unreadable(file.name, "it is shorter than its header says")
        rest = rest[count:]
    if run is not target:
        target[...] = run


def _in_classic(file: BinaryIO, name: str, shape: tuple, dtype: np.dtype) -> _Chunks | None:
    extent = classic.extents(file).get(name.lstrip("/").encode())
    if extent is None or extent.records > _MOST_CHUNKS:
        return None
    if extent.records * extent.size != math.prod(shape) * dtype.itemsize:
        return None
    rest = [0] * (len(shape) - 1)
    offsets = {(n, *rest): extent.start + n * extent.stride for n in range(extent.records)}
    return _Chunks(dtype.newbyteorder(">"), (shape[0] // extent.records, *shape[1:]), offsets)


def _in_hdf5(path: Path, name: str, shape: tuple, dtype: np.dtype) -> _Chunks | None:
    import h5py

    # h5py may share its HDF5 library with netCDF4. Its File would take four times as long.
    with (
        NETCDF,
        closing(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY)) as file,
        closing(h5py.h5d.open(file, name.encode())) as stored,
    ):
        plan = stored.get_create_plist()
        if stored.shape != shape or stored.dtype.newbyteorder("=") != dtype or plan.get_nfilters():
            return None
        if plan.get_layout() != h5py.h5d.CHUNKED:
            start = stored.get_offset()
            return _Chunks(stored.dtype, shape, {(0,) * len(shape): start}) if start else None
        count = np.prod(np.ceil(np.divide(shape, plan.get_chunk())))
        if count > _MOST_CHUNKS or stored.get_num_chunks() != count:
            return None
        written: list = []
        stored.chunk_iter(written.append)
        offsets = {chunk.chunk_offset: chunk.byte_offset for chunk in written}
        return _Chunks(stored.dtype, plan.get_chunk(), offsets)


class _Values(xr.backends.BackendArray):
    """Whatever cannot be found in the file, or lies in slivers, is read through the library."""

    def __init__(self, path: Path, name: str, library: xr.Variable) -> None:
        self.path, self.name, self.library = path, name, library
        self.shape, self.dtype = library.shape, library.dtype.newbyteorder("=")
        self._found: tuple[Any, _Chunks | None] = None, None

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _chunks(self, file: BinaryIO) -> _Chunks | None:
        state = stamp(os.fstat(file.fileno()))
        if state != self._found[0]:
            chunks, start = None, file.read(len(HDF5))
            file.seek(0)
            # h5py is optional, and the library is the one to say what is wrong with a file.
            with suppress(ImportError, OSError, KeyError, RuntimeError, AttributeError):
                if start.startswith(CLASSIC):
                    chunks = _in_classic(file, self.name, self.shape, self.dtype)
                elif start == HDF5 and not is_locked(self.path):
                    chunks = _in_hdf5(self.path, self.name, self.shape, self.dtype)
            self._found = state, chunks
        return self._found[1]

    def _read(self, key: tuple) -> np.ndarray:
        if (box := _as_box(key, self.shape)) is not None:
            with self.path.open("rb", buffering=0) as file:
                chunks = self._chunks(file)
                if chunks is not None and chunks.run(box) >= _LEAST_RUN:
                    kept = tuple(slice(None) if isinstance(part, slice) else 0 for part in key)
                    return chunks.read(file, box)[kept].astype(self.dtype, copy=False)
        return self.library[key].values.astype(self.dtype, copy=False)


def _as_box(key: tuple, shape: tuple[int, ...]) -> tuple[range, ...] | None:
    """The indices along each axis, unless `key` skips some."""
    if any(isinstance(part, np.ndarray) for part in key):
        return None
    picked = [range(size)[part] for part, size in zip(key, shape, strict=True)]
    box = tuple(part if isinstance(part, range) else range(part, part + 1) for part in picked)
    return box if all(part.step == 1 for part in box) else None


def read_directly(variable: xr.Variable, path: Path, name: str) -> xr.Variable:
    """`variable`, which is not decoded yet and has `name` in the file, with its faster reading."""
    encoding, dtype = variable.encoding, variable.dtype
    run = math.prod(encoding.get("chunksizes") or variable.shape) * dtype.itemsize
    if dtype.kind not in "fiu" or run < _LEAST_RUN or any(map(encoding.get, _FILTERS)):
        return variable
    values = indexing.LazilyIndexedArray(_Values(path, name, variable))
    return xr.Variable(variable.dims, values, variable.attrs, encoding)
