"""A basis of bounded size for data of full rank, from two passes at a cost of O(N M k).

The basis holds k leading directions from a randomized power iteration, and some combinations of
snapshots that a model needs whole: the mean, the cycle's fields and the last snapshots. What lies
outside it is kept as a few random projections, which have the same inner products on average.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np

from xdmd.compression.census import Census, centred, first_values
from xdmd.compression.projection import Source, whole
from xdmd.compression.svd import orthonormal_rows
from xdmd.runtime.memory import Budget
from xdmd.runtime.scheduling import on_cluster
from xdmd.runtime.slabs import Store, allocate, cut, lazily, running, slabs

#: Random projections of what the basis leaves out. Their sums of squares are right to 25% in one
#: snapshot, and are only used pooled over many.
GHOSTS = 32
#: A row that is this many roundings from a combination of the others adds no direction.
_DEPENDENT = 300


@dataclass(frozen=True)
class Sketch:
    """Rows that span the basis, with the ghosts' projections below them, and their products."""

    rows: np.ndarray | da.Array
    #: rows · rowsᴴ, and snapshots · rowsᴴ.
    gram: np.ndarray
    products: np.ndarray

    def orthonormal(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What takes the rows to a basis, strongest first; the coefficients; and the ghosts."""
        span = slice(len(self.gram) - GHOSTS)
        lengths = np.sqrt(self.gram.diagonal().real[span])
        lengths[lengths == 0] = np.inf
        values, vectors = np.linalg.eigh(self.gram[span, span] / np.outer(lengths, lengths))
        least = max((_DEPENDENT * np.finfo(self.rows.dtype).eps) ** 2, _DEPENDENT * np.spacing(1))
        kept = values > least * values[-1]
        mixing = (vectors[:, kept] / np.sqrt(values[kept])).conj().T / lengths
        coefficients = self.products[:, span] @ mixing.conj().T
        turn = np.linalg.eigh(coefficients.conj().T @ coefficients)[1][:, ::-1]
        mixing, coefficients = turn.conj().T @ mixing, coefficients @ turn
        ghosts = self.products[:, span.stop :] - coefficients @ (
            mixing @ self.gram[span, span.stop :]
        )
        return mixing, coefficients.T, ghosts.T

    def basis(self, mixing: np.ndarray) -> np.ndarray | da.Array:
        padded = np.pad(mixing, ((0, 0), (0, GHOSTS)))
        if isinstance(self.rows, np.ndarray):
            return padded @ self.rows
        return Source(self.rows).project(padded)


def _ghost_rows(signs: np.ndarray, start: int, width: int, dtype: np.dtype) -> np.ndarray:
    """Each point is added to one row with a random sign (Charikar, Chen and Farach-Colton)."""
    rows, points = np.zeros((GHOSTS, width), dtype), np.arange(start, start + width)
    rows[points % GHOSTS, points - start] = signs[points]
    return rows


def _gram(rows: np.ndarray) -> np.ndarray:
    wide = rows.astype(np.result_type(rows, float))
    return wide @ wide.conj().T


def _products(values: np.ndarray, origin: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(values + origin) · rowsᴴ, with the large constant part in double precision."""
    return (
        values @ rows.conj().T + (rows @ origin.conj().astype(np.result_type(origin, float))).conj()
    )


def _add(*parts: tuple) -> tuple:
    """Sums of arrays, and lists end to end."""
    return tuple(sum(items[1:], items[0]) for items in zip(*parts, strict=True))


def _total(task: Callable, matrix: da.Array, axis: int, budget: Budget, *shared: Any) -> tuple:
    """The sum of task(block, its start along `axis`, *shared) over the blocks, in a fixed order."""
    starts, given = np.cumsum((0, *matrix.chunks[axis])).tolist(), [whole(s) for s in shared]
    blocks = zip(matrix.to_delayed().ravel(), starts, strict=False)
    level = [dask.delayed(task)(block, start, *given) for block, start in blocks]
    while len(level) > 1:
        level = [dask.delayed(_add)(*level[n : n + 2]) for n in range(0, len(level), 2)]
    with running(matrix, budget):
        return level[0].compute()


def _search_band(block: np.ndarray, start: int, probe: np.ndarray) -> tuple:
    values, census = centred(block, first_values(block), probe.dtype)
    return values @ (probe @ values).conj().T, [census]


def _project_band(
    block: np.ndarray, start: int, times: np.ndarray, signs: np.ndarray, store: Store | None
) -> tuple:
    origin = first_values(block)
    values = centred(block, origin, times.dtype)[0]
    ghosts = _ghost_rows(signs, start, len(origin), times.dtype)
    rows = np.vstack([times @ values, origin.astype(times.dtype), ghosts])
    if store is not None:
        store[:, start : start + len(origin)] = rows
    return _gram(rows), _products(values, origin, rows), [rows] * (store is None)


def _search_steps(
    block: np.ndarray, start: int, probe: np.ndarray, origin: np.ndarray, times: np.ndarray
) -> tuple:
    values, census = centred(block, origin, probe.dtype)
    weights = np.vstack([probe @ values.conj().T, times[:, start : start + len(block)]])
    return weights @ values, [census.transposed()]


def _project_steps(block: np.ndarray, start: int, origin: np.ndarray, rows: np.ndarray) -> tuple:
    return ([_products(centred(block, origin, rows.dtype)[0], origin, rows)],)


def _orthonormal(leading: np.ndarray, further: np.ndarray) -> np.ndarray:
    """Orthonormal rows: the principal ones of `leading`, then what `further` adds to them.

    Products with nearly dependent rows would lose their weak directions in single precision.
    """
    principal = np.linalg.eigh(_gram(leading))[1][:, ::-1].conj().T @ leading
    return orthonormal_rows(np.vstack([principal, further])).astype(leading.dtype)


class Sketcher:
    """The two passes, over blocks of whole snapshots or over bands of points through all times."""

    def __init__(self, matrix: da.Array, dtype: np.dtype, size: int, budget: Budget) -> None:
        steps, points = matrix.shape
        # Each block of snapshots makes a sum as wide as the state, so that must be small.
        narrow = points * size * dtype.itemsize <= 2 * budget.block
        self.by_steps = steps > points or (narrow and matrix.numblocks[0] > matrix.numblocks[1])
        self.blocks = slabs(matrix.T, budget).T if self.by_steps else cut(matrix, budget)
        self.dtype, self.budget = dtype, budget
        self._random = np.random.default_rng(0)
        self._signs = self._random.choice(np.array([-1, 1], np.int8), points)

    def sketch(self, count: int, times: np.ndarray, check: Callable[[Census], None]) -> Sketch:
        """`count` leading directions, and the combinations `times` (one a row) of snapshots."""
        length = self.blocks.shape[self.by_steps]
        probe = (self._random.random((count, length), np.float32) - 0.5).astype(self.dtype)
        passes = self._of_steps if self.by_steps else self._of_bands
        return passes(probe, times.astype(self.dtype), check)

    def _of_bands(self, probe: np.ndarray, times: np.ndarray, check: Callable) -> Sketch:
        blocks, budget = self.blocks, self.budget
        found, censuses = _total(_search_band, blocks, 1, budget, probe)
        check(Census.join(censuses))
        times = _orthonormal(found.conj().T, times)
        shape = len(times) + 1 + GHOSTS, blocks.shape[1]
        store = None if on_cluster() else allocate(shape, self.dtype, budget)
        gram, products, parts = _total(_project_band, blocks, 1, budget, times, self._signs, store)
        return Sketch(
            lazily(np.hstack(parts) if store is None else store, blocks.chunks[1]), gram, products
        )

    def _of_steps(self, probe: np.ndarray, times: np.ndarray, check: Callable) -> Sketch:
        blocks, budget = self.blocks, self.budget
        with running(blocks, budget):
            origins = (first_values(block.compute()) for block in blocks.blocks)
            origin = next((found for found in origins if found.any()), np.zeros(blocks.shape[1]))
        found, censuses = _total(_search_steps, blocks, 0, budget, probe, origin, times)
        check(Census.join(censuses).transposed())
        ghosts = _ghost_rows(self._signs, 0, len(origin), self.dtype)
        leading, whole_fields = np.split(found, [len(probe)])
        rows = np.vstack([_orthonormal(leading, np.vstack([whole_fields, origin])), ghosts])
        (products,) = _total(_project_steps, blocks, 0, budget, origin, rows)
        return Sketch(rows, _gram(rows), np.vstack(products))
