"""Matrices cut into slabs of whole columns, with each stored chunk read once to make them."""

import os
import shutil
import tempfile
import threading
import uuid
from itertools import product
from typing import IO, Any

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks, slices_from_chunks

from xdmd.errors import InputError
from xdmd.runtime.memory import Budget, format_size
from xdmd.runtime.scheduling import on_cluster, sharing_cores


def views(array: np.ndarray, chunks: Any) -> da.Array:
    """`array` as a dask array of views; `from_array` would copy and hash all of it."""
    chunks = normalize_chunks(chunks, array.shape, dtype=array.dtype)
    name = f"views-{uuid.uuid4().hex}"
    keys = product([name], *(range(len(sizes)) for sizes in chunks))
    graph = {key: array[part] for key, part in zip(keys, slices_from_chunks(chunks), strict=True)}
    return da.Array(graph, name, chunks, dtype=array.dtype)


class _Scratch:
    """A matrix in a nameless temporary file.

    It is read and written, not mapped: mapped pages count as the process's memory.
    """

    ndim = 2

    def __init__(self, shape: tuple[int, int], dtype: np.dtype) -> None:
        self.shape, self.dtype = shape, dtype
        size, folder = shape[0] * shape[1] * dtype.itemsize, tempfile.gettempdir()
        if size > shutil.disk_usage(folder).free:
            raise InputError(
                f"this fit needs {format_size(size)} of scratch space, more than {folder} has "
                "free; point the environment variable TMPDIR at a larger disk"
            )
        self._file: IO[bytes] = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._lock, self._token = threading.RLock(), uuid.uuid4().hex

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    def __reduce__(self) -> tuple:
        """The file has no name that another process could open, so the values travel."""
        return np.asarray, (self[:, :],)

    def __dask_tokenize__(self) -> str:
        return self._token

    def _transfer(self, key: tuple[slice, slice], block: np.ndarray, write: bool) -> None:
        first = key[1].indices(self.shape[1])[0]
        for row, values in zip(range(*key[0].indices(self.shape[0])), block, strict=True):
            offset = (row * self.shape[1] + first) * self.dtype.itemsize
            rest = values.view(np.uint8).data
            while len(rest):
                done = self._move(rest, offset, write)
                if not done:
                    raise OSError("the scratch file ended early")
                rest, offset = rest[done:], offset + done

    def _move(self, buffer: memoryview, offset: int, write: bool) -> int:
        if hasattr(os, "preadv"):
            return (os.pwritev if write else os.preadv)(self._file.fileno(), [buffer], offset)
        with self._lock:
            self._file.seek(offset)
            return self._file.write(buffer) if write else self._file.readinto(buffer)  # type: ignore

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        shape = [len(range(*part.indices(n))) for part, n in zip(key, self.shape, strict=True)]
        block = np.empty(shape, self.dtype)
        self._transfer(key, block, write=False)
        return block

    def __setitem__(self, key: tuple[slice, slice], block: np.ndarray) -> None:
        block = np.ascontiguousarray(block, self.dtype)
        with self._lock:  # the kernel admits one writer at a time, and would spin the others
            try:
                self._transfer(key, block, write=True)
            except OSError as error:
                raise InputError(
                    f"cannot write scratch data into {tempfile.gettempdir()} ({error.strerror}); "
                    "point the environment variable TMPDIR at a larger disk"
                ) from error


Store = np.ndarray | _Scratch


def slab_width(matrix: da.Array | np.ndarray, budget: Budget) -> int:
    """Columns per slab: a block's worth, or more where a slab would be too narrow to compress."""
    rows = max(1, matrix.shape[0])
    column = rows * max(8, matrix.dtype.itemsize)
    return max(1, budget.block // column, min(2 * rows, budget.planned // 10 // column))


def largest_block(array: da.Array) -> int:
    return int(np.prod(array.chunksize)) * max(8, array.dtype.itemsize)


def running(array: da.Array, budget: Budget) -> Any:
    """A context to compute in, with as many of `array`'s blocks in flight as memory allows."""
    room = budget.available // (6 * max(largest_block(array), budget.block))
    return sharing_cores(min(array.npartitions, room))


def allocate(shape: tuple[int, int], dtype: np.dtype, budget: Budget) -> Store:
    """Room for a matrix: in memory if it is small, else on scratch."""
    small = shape[0] * shape[1] * dtype.itemsize <= budget.kept
    return np.empty(shape, dtype) if small else _Scratch(shape, dtype)


def lazily(store: Store, widths: int | tuple[int, ...]) -> da.Array:
    if isinstance(store, np.ndarray):
        return views(store, (-1, widths))
    meta = np.empty((0, 0), store.dtype)
    return da.from_array(store, (-1, widths), name=False, meta=meta, fancy=False)


def keep(matrix: da.Array, budget: Budget) -> np.ndarray | da.Array:
    """Compute `matrix` once, into memory if it is small, else into scratch or the cluster."""
    width = slab_width(matrix, budget)
    if on_cluster():
        small = matrix.nbytes <= budget.kept
        return matrix.compute() if small else matrix.rechunk((-1, width)).persist()
    store = allocate(matrix.shape, matrix.dtype, budget)
    with running(matrix, budget):
        da.store(matrix, store, lock=False)  # type: ignore[arg-type]
    return store if isinstance(store, np.ndarray) else lazily(store, width)


def require_small_chunks(matrix: da.Array, budget: Budget) -> None:
    budget.require(
        3 * largest_block(matrix),
        f"reading chunks of {format_size(largest_block(matrix))}",
        "store or open the data in smaller chunks",
    )


def needs_a_copy(matrix: da.Array, budget: Budget) -> bool:
    """Whether slabs of whole columns would cut across the stored chunks, and read each again."""
    down, across = matrix.numblocks
    return down > 1 and (across == 1 or max(matrix.chunks[1]) > 2 * slab_width(matrix, budget))


def slabs(matrix: da.Array, budget: Budget, *, reread: bool = False) -> da.Array:
    """`matrix` with whole columns in every block.

    Slicing against the stored chunks would read each again for every slab, so a matrix stored
    by rows is copied once. So is one that will be `reread` more often than compression does.
    """
    require_small_chunks(matrix, budget)
    width = slab_width(matrix, budget)
    if not (reread or needs_a_copy(matrix, budget)):
        merged = [0]
        for size in matrix.chunks[1]:
            if merged[-1] > width // 4:  # merging costs a copy, so only slivers are merged
                merged.append(0)
            merged[-1] += size
        return matrix.rechunk((-1, tuple(merged)))
    if on_cluster():
        return matrix.rechunk((-1, width)).persist()
    kept = keep(matrix, budget)
    return lazily(kept, width) if isinstance(kept, np.ndarray) else kept


def cut(snapshots: da.Array, budget: Budget, *, reread: bool = False) -> da.Array:
    """`snapshots` (time by points) in blocks that hold all of the shorter axis."""
    if snapshots.shape[0] <= snapshots.shape[1]:
        return slabs(snapshots, budget, reread=reread)
    return slabs(snapshots.T, budget, reread=reread).T
