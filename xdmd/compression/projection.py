"""The second pass: products of a few rows with the slabs, or with a thin copy of them."""

from dataclasses import dataclass, field
from typing import Any

import dask
import dask.array as da
import numpy as np

from xdmd.compression.totals import double, zero_filled
from xdmd.runtime.slabs import Store, lazily


def whole(value: object) -> Any:
    """`value` as one task, which keeps dask from hashing it or rebuilding it in every task."""
    return dask.delayed(value, traverse=False)


@dataclass(frozen=True)
class Source:
    """Slabs to project. If each was of low rank, the first pass left it as left · copy."""

    slabs: da.Array
    #: Whether no value is missing; missing values count as zeros.
    complete: bool = True
    copy: Store | None = None
    #: The width and the left factor of each slab.
    lefts: list[tuple[int, Any]] = field(default_factory=list)

    def project(self, rows: np.ndarray) -> da.Array:
        """rows @ slabs."""
        if self.copy is None:
            matrix, work, given = self.slabs, _of_slab, (whole(rows), self.complete)
        else:
            matrix = lazily(self.copy, tuple(width for width, _ in self.lefts))
            work, given = _of_copy, (whole(rows), whole(self.lefts))  # type: ignore[assignment]
        meta = np.empty((0, 0), np.result_type(rows.dtype, matrix.dtype))
        chunks = ((len(rows),), matrix.chunks[1])
        return matrix.map_blocks(work, *given, chunks=chunks, dtype=meta.dtype, meta=meta)


def _of_slab(block: np.ndarray, rows: np.ndarray, complete: bool) -> np.ndarray:
    return rows @ (double(block) if complete else zero_filled(block))


def _of_copy(block: np.ndarray, rows: np.ndarray, lefts: list, block_id: Any = None) -> np.ndarray:
    left = lefts[block_id[1]][1]
    return (rows @ left) @ block[: left.shape[1]]
