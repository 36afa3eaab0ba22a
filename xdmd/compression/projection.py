"""The second pass: products of a few rows with the slabs, or with a thin copy of them."""

from dataclasses import dataclass, field
from typing import Any

import dask
import dask.array as da
import numpy as np

from xdmd.compression import moments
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

    def project(self, rows: np.ndarray, starts: np.ndarray | None = None) -> da.Array:
        """rows @ slabs. With `starts`, the three rows of `moments.sums` follow."""
        if self.copy is None:
            matrix, work, given = self.slabs, _of_slab, (whole(rows), self.complete)
        else:
            matrix = lazily(self.copy, tuple(width for width, _ in self.lefts))
            work, given = _of_copy, (whole(rows), whole(self.lefts))  # type: ignore[assignment]
        meta = np.empty((0, 0), np.result_type(rows.dtype, matrix.dtype))
        chunks = ((len(rows) + (0 if starts is None else 3),), matrix.chunks[1])
        return matrix.map_blocks(
            work, *given, whole(starts), chunks=chunks, dtype=meta.dtype, meta=meta
        )


def _of_slab(block: np.ndarray, rows: np.ndarray, complete: bool, starts: Any) -> np.ndarray:
    values = double(block) if complete else zero_filled(block)
    if starts is None:
        return rows @ values
    return np.vstack([rows @ values, moments.sums(values, starts)])


def _of_copy(
    block: np.ndarray, rows: np.ndarray, lefts: list, starts: Any, block_id: Any = None
) -> np.ndarray:
    left = lefts[block_id[1]][1]
    right = block[: left.shape[1]]
    if starts is None:
        return (rows @ left) @ right
    return np.vstack([(rows @ left) @ right, moments.sums_of_product(left, right, starts)])
