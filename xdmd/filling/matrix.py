"""Fill a matrix of any size, a block of points at a time.

One sample of the points chooses the blend. Each block is then filled beside that sample, which
tells it what the rest of the field does.
"""

import uuid
from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np

from xdmd.errors import InputError
from xdmd.filling import blend
from xdmd.filling.rivals import Axis, Block
from xdmd.io.conventions.missing import mask_default_fill
from xdmd.runtime.memory import Budget
from xdmd.runtime.scheduling import on_cluster, sharing_cores
from xdmd.runtime.slabs import allocate, keep, lazily, running, slab_width, slabs

#: The values of a block, and the bytes that filling takes for each.
_BLOCK, _BYTES = 2**20, 250
#: The sample has this share of a block's points, and a block has at least so many.
_SAMPLE, _FEWEST = 0.25, 16
#: With less than this share of the values known, nothing is estimated.
LEAST_KNOWN = 0.1


def block_size(budget: Budget) -> int:
    """The values that are filled together. The estimates depend on it a little."""
    return min(_BLOCK, budget.planned // (2 * _BYTES))


@dataclass(frozen=True)
class Holed:
    """A matrix of time by points, and where its values are."""

    #: With whole columns in every block, and quick to read again.
    matrix: da.Array
    #: How many values each snapshot and each point has.
    in_row: np.ndarray
    in_column: np.ndarray

    @classmethod
    def of(cls, matrix: da.Array, budget: Budget) -> "Holed":
        matrix = slabs(matrix.map_blocks(mask_default_fill, meta=matrix._meta), budget, reread=True)
        known = ~da.isnan(matrix)
        with running(matrix, budget):
            *counts, infinite = dask.compute(known.sum(1), known.sum(0), da.isinf(matrix).sum())
        if infinite:
            raise InputError(f"{infinite} value(s) are infinite (inf); replace them with NaN")
        return cls(matrix, *counts)


@dataclass(frozen=True)
class Filled:
    matrix: da.Array
    #: How many values were filled, and of how many.
    count: int
    total: int
    #: The RMS error on hidden known values, as a share of the data's spread; NaN if unknown.
    error: float

    def describe(self, verb: str = "estimated") -> str:
        share = 100 * self.count / self.total
        text = f"{self.count} missing value(s), {share:.2g}% of all, were {verb}"
        if np.isnan(self.error):
            return f"{text}, with too few known values to test how well"
        return (
            f"{text}; known values that were hidden in the same way came out with an RMS error of "
            f"{100 * self.error:.{2 if self.error < 0.995 else 3}g}% of the standard deviation"
        )


def require_enough(known: int, total: int, remedy: str) -> None:
    if known < LEAST_KNOWN * total or not known:
        raise InputError(
            f"only {known} of {total} values are known, and estimating the missing ones needs "
            f"{LEAST_KNOWN:.0%} of them; {remedy}"
        )


def _spread_out(points: np.ndarray, count: int) -> np.ndarray:
    """At random, since a fixed stride could run down one meridian."""
    return np.random.default_rng(0).permutation(points)[:count]


def _block(columns: np.ndarray, axis: Axis, variables: np.ndarray) -> Block:
    """The `columns` of the matrix; their imaginary parts are further points."""
    columns = columns[axis.rows].T
    if columns.dtype.kind == "c":
        parts = np.vstack([columns.real, columns.imag])
        columns = np.where(np.tile(np.isnan(columns), (2, 1)), np.nan, parts)
        variables = np.tile(variables, 2)
    values = np.full((len(columns), len(axis)), np.nan)
    values[:, axis.places] = columns
    return Block(values, axis, variables)


@dataclass(frozen=True)
class _Filler:
    chosen: blend.Blend
    axis: Axis
    variables: np.ndarray
    #: The points that have known values, and those of them that also have holes.
    valid: np.ndarray
    patchy: np.ndarray
    #: The points of the sample, and its columns.
    sampled: np.ndarray
    sample: np.ndarray

    def __call__(self, columns: np.ndarray, block_info: dict) -> np.ndarray:
        start, stop = block_info[0]["array-location"][1]
        if not self.patchy[start:stop].any():
            return columns
        own = np.flatnonzero(self.valid[start:stop])
        others = (self.sampled < start) | (self.sampled >= stop)
        block = _block(
            np.hstack([columns[:, own], self.sample[:, others]]),
            self.axis,
            self.variables[np.append(start + own, self.sampled[others])],
        )
        values = block.values.copy()
        values[block.holes] = self.chosen.estimates(block)
        if columns.dtype.kind == "c":
            values = values[: len(values) // 2] + 1j * values[len(values) // 2 :]
        filled = columns.copy()
        filled[np.ix_(self.axis.rows, own)] = values[: len(own), self.axis.places].T
        return np.where(np.isnan(columns), filled, columns)


def _computed(matrix: da.Array, need: int, budget: Budget) -> da.Array:
    """`matrix`, computed once, with as many blocks in flight as there is room for their `need`."""
    if on_cluster():
        return da.asarray(keep(matrix, budget))
    store = allocate(matrix.shape, matrix.dtype, budget)
    with sharing_cores(min(matrix.npartitions, max(1, budget.planned // (2 * need)))):
        da.store(matrix, store, lock=False)  # type: ignore[arg-type]
    return lazily(store, slab_width(matrix, budget))


def fill(
    holed: Holed,
    axis: Axis,
    variables: np.ndarray,
    budget: Budget,
    size: int,
    interpolates: bool = False,
) -> Filled:
    """Fill the rows on `axis` at every point that has a value, in blocks of `size` values."""
    matrix, steps, valid = holed.matrix, len(axis.rows), holed.in_column > 0
    patchy, total = valid & (holed.in_column < steps), steps * int(valid.sum())
    count = total - int(holed.in_column.sum())
    if not count:
        return Filled(matrix, 0, total, 0.0)
    length = len(axis) * (2 if matrix.dtype.kind == "c" else 1)
    width = max(_FEWEST, size // length)
    few, points = max(_FEWEST, int(_SAMPLE * width)), min(width, int(valid.sum()))
    need = _BYTES * length * points
    budget.require(need, f"filling the holes of {steps} steps", "fit a part of the record")
    holey = _spread_out(np.flatnonzero(patchy), few // 2)
    rest = _spread_out(np.setdiff1d(np.flatnonzero(valid), holey), few - len(holey))
    sampled = np.union1d(holey, rest)
    with running(matrix, budget):
        sample = matrix[:, sampled].compute()
    block = _block(sample, axis, variables[sampled])
    real = np.zeros_like(block.holes)
    real[:, axis.places] = block.holes[:, axis.places]
    holes = max(block.holes.sum(), length * points * count / total)
    tried = blend.families(length * points, holes, len(axis))
    with sharing_cores(1):
        chosen = blend.choose(block, real, tried, interpolates)
    filler = _Filler(chosen, axis, variables, valid, patchy, sampled, sample)
    blocks = -(-len(valid) // width)
    filled = matrix.rechunk((-1, -(-len(valid) // blocks))).map_blocks(
        filler, name=f"fill-{uuid.uuid4().hex}", meta=matrix._meta
    )
    return Filled(_computed(filled, need, budget), count, total, chosen.error)
