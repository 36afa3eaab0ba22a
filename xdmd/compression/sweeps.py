"""Two ways to pass over a matrix and sum what its blocks give: as tasks, or batch by batch."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask
import dask.array as da
import numpy as np

from xdmd.compression.projection import whole
from xdmd.compression.totals import Totals, centred
from xdmd.runtime.memory import Budget
from xdmd.runtime.slabs import running

#: The share of the planned memory that each of the two batches in flight may take.
_BATCH_SHARE = 0.1


def _add(*parts: tuple) -> tuple:
    """Sums of arrays, and lists end to end."""
    return tuple(sum(items[1:], items[0]) for items in zip(*parts, strict=True))


def total(task: Callable, matrix: da.Array, axis: int, budget: Budget, *shared: Any) -> tuple:
    """The sum of task(block, its start along `axis`, *shared) over the blocks, in a fixed order."""
    starts, given = np.cumsum((0, *matrix.chunks[axis])).tolist(), [whole(s) for s in shared]
    blocks = zip(matrix.to_delayed().ravel(), starts, strict=False)
    level = [dask.delayed(task)(block, start, *given) for block, start in blocks]
    while len(level) > 1:
        level = [dask.delayed(_add)(*level[n : n + 2]) for n in range(0, len(level), 2)]
    with running(matrix, budget):
        return level[0].compute()


def batches(
    matrix: da.Array, origin: np.ndarray, dtype: np.dtype, budget: Budget
) -> Iterator[tuple[int, np.ndarray, Totals]]:
    """The rows of `matrix` less `origin`, many blocks at a time: the first row, values, totals.

    A product with a few wide snapshots is bound by memory, not by arithmetic, so they are
    gathered first. The next batch is read while this one is used, which is valid only until then.
    """
    blocks, edges = matrix.to_delayed(), np.cumsum((0, *matrix.chunks[0]))
    sides = np.cumsum((0, *matrix.chunks[1]))
    row = matrix.shape[1] * dtype.itemsize
    count = max(1, int(_BATCH_SHARE * budget.planned) // (row * matrix.chunksize[0]))
    buffers = np.empty((2, int(count * matrix.chunksize[0]), int(matrix.shape[1])), dtype)

    def read(first: int) -> tuple[int, np.ndarray, Totals]:
        stop = min(first + count, len(blocks))
        values = buffers[first // count % 2, : edges[stop] - edges[first]]

        def put(block: np.ndarray, i: int, j: int) -> Totals:
            rows, band = slice(*edges[i : i + 2] - edges[first]), slice(*sides[j : j + 2])
            return centred(block, origin[band], dtype, values[rows, band])[1]

        task = dask.delayed(put, traverse=False)
        tasks = [
            [task(block, i, j) for j, block in enumerate(blocks[i])] for i in range(first, stop)
        ]
        with running(matrix, budget):
            found = dask.compute(*tasks)
        return int(edges[first]), values, Totals.join([Totals.join(r).transposed() for r in found])

    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(read, 0)
        for first in range(count, len(blocks) + count, count):
            batch = coming.result()
            if first < len(blocks):
                coming = reader.submit(read, first)
            yield batch
