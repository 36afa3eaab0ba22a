"""A basis of bounded size for data of full rank, from two passes at a cost of O(N M k).

The basis holds k leading directions from a randomized power iteration, and some combinations of
snapshots that a model needs whole: the mean, the cycle's fields and the last snapshots. What lies
outside it is kept as a few random projections, which have the same inner products on average.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np

from xdmd.compression import moments
from xdmd.compression.projection import Source
from xdmd.compression.sweeps import batches, total
from xdmd.compression.totals import Totals, centred, first_values
from xdmd.runtime.memory import Budget
from xdmd.runtime.scheduling import on_cluster, side_by_side
from xdmd.runtime.slabs import Store, allocate, cut, lazily, needs_a_copy, running, slabs, views

#: Random projections of what the basis leaves out. Their sums of squares are right to 25% in one
#: snapshot, and are only used pooled over many.
PROJECTIONS = 32
#: A row that is this many roundings from a combination of the others adds no direction.
_DEPENDENT = 300
#: Points or steps that are worked on at a time, so that no copy of all is made.
_BAND = 512 * PROJECTIONS
#: A snapshot is folded to these widths before its dense random projection. They are primes, so
#: points that fall together in one fold, such as a column of a grid, stay apart in the other.
_FOLDS = (1021, 1031)
#: The share of the planned memory that the rows may take, to spare a copy of the data on scratch.
_WIDE_SHARE = 0.55


@dataclass(frozen=True)
class Sketch:
    """Rows that span the basis, and their products."""

    rows: da.Array
    #: rows · rowsᴴ, and snapshots · rowsᴴ, each with the random projections as further columns.
    gram: np.ndarray
    products: np.ndarray
    #: The sums for the moments of each point, and the snapshots that their changes start from.
    sums: np.ndarray
    starts: np.ndarray

    def orthonormal(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What takes the rows to a basis, strongest first; the coefficients; the projections."""
        gram, projections_of_rows = np.hsplit(self.gram, [-PROJECTIONS])
        products, projections = np.vsplit(self.products.T, [-PROJECTIONS])
        lengths = np.sqrt(gram.diagonal().real)
        lengths[lengths == 0] = np.inf
        values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
        least = max((_DEPENDENT * np.finfo(self.rows.dtype).eps) ** 2, _DEPENDENT * np.spacing(1))
        kept = values > least * values[-1]
        mixing = (vectors[:, kept] / np.sqrt(values[kept])).conj().T / lengths
        turn = np.linalg.eigh(_gram(mixing.conj() @ products))[1][:, ::-1]
        mixing = turn.T @ mixing
        coefficients = mixing.conj() @ products
        return mixing, coefficients, projections - (mixing @ projections_of_rows).T @ coefficients

    def basis(self, mixing: np.ndarray) -> da.Array:
        return Source(self.rows).project(mixing)


def _bands(*arrays: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    starts = range(0, arrays[0].shape[-1], _BAND)
    return [tuple(array[..., start : start + _BAND] for array in arrays) for start in starts]


def _double(rows: np.ndarray) -> np.ndarray:
    return rows.astype(np.result_type(rows, float), copy=False)


def _gram(rows: np.ndarray) -> np.ndarray:
    bands = (_double(band) for (band,) in _bands(rows))
    return np.sum([band @ band.conj().T for band in bands], axis=0)


def _folded(values: np.ndarray, signs: np.ndarray, width: int) -> np.ndarray:
    """Point n added to column n mod `width`, with its sign (Charikar, Chen and Farach-Colton)."""
    turns, rest = divmod(len(signs), width)
    whole = turns * width
    stacked = values[:, :whole].reshape(len(values), turns, width)
    folded = np.einsum("ijk,jk->ik", stacked, signs[:whole].reshape(turns, width))
    folded[:, :rest] += values[:, whole:] * signs[whole:]
    return folded


def _products(values: np.ndarray, rows: np.ndarray, signs: np.ndarray) -> np.ndarray:
    return np.hstack([values @ rows.conj().T, _folded(values, signs, PROJECTIONS)])


def _own_products(rows: np.ndarray, origin: np.ndarray, signs: np.ndarray) -> list[np.ndarray]:
    """Those of the rows, and of the origin, which is large beside the rest, in double precision."""
    both = sum(
        _products(stack := _double(np.vstack([band, part])), stack, _double(sign))
        for band, part, sign in _bands(rows, origin, signs)
    )
    return np.vsplit(np.delete(both, len(rows), axis=1), [-1])


def _search_band(block: np.ndarray, start: int, probe: np.ndarray) -> tuple:
    origin = first_values(block)
    values, totals = centred(block, origin, probe.dtype)
    return values @ (probe @ values).conj().T, [totals], [origin]


def _project_band(
    block: np.ndarray,
    start: int,
    times: np.ndarray,
    signs: np.ndarray,
    store: Store | None,
    starts: np.ndarray,
) -> tuple:
    origin, band = first_values(block), slice(start, start + block.shape[1])
    values = centred(block, origin, times.dtype)[0]
    rows = np.vstack([times @ values, origin.astype(times.dtype)])
    if store is not None:
        store[:, band] = rows
    gram, of_origin = _own_products(rows, origin, signs[band])
    products = _products(values, rows, signs[band]) + of_origin
    for part in gram, products:  # so that the projections do not depend on the chunks
        part[:, -PROJECTIONS:] = np.roll(part[:, -PROJECTIONS:], start, axis=1)
    return gram, products, [rows] if store is None else [], [moments.sums(values, starts)]


@dataclass(frozen=True)
class _Mixer:
    """Gives each snapshot its weight in some combinations: random projections, and `times`."""

    signs: np.ndarray
    probe: np.ndarray
    times: np.ndarray

    def weights(self, values: np.ndarray, start: int) -> np.ndarray:
        """Those of the snapshots from `start` on, up to the last combination that they enter."""
        if values.shape[1] > self.probe.shape[1]:
            values = np.hstack([_folded(values, self.signs, width) for width in _FOLDS])
        given = self.times[:, start : start + len(values)]
        weights = np.vstack([self.probe @ values.conj().T, given])
        return weights[: np.flatnonzero(weights.any(axis=1)).max(initial=0) + 1]


def _search_steps(block: np.ndarray, start: int, mixer: _Mixer, origin: np.ndarray) -> tuple:
    values, totals = centred(block, origin, mixer.probe.dtype)
    sums = np.zeros((len(mixer.probe) + len(mixer.times), len(origin)), values.dtype)
    weights = mixer.weights(values, start)
    np.matmul(weights, values, sums[: len(weights)])
    return sums, [totals.transposed()]


def _search_batches(batched: Iterable, mixer: _Mixer, rows: np.ndarray) -> list[Totals]:
    def add(weights: np.ndarray, bands: tuple[np.ndarray, ...]) -> None:
        bands[0][: len(weights)] += weights @ bands[1]

    gathered: list[Totals] = []
    for start, values, totals in batched:
        gathered = [Totals.join([*gathered, totals])]
        weights = mixer.weights(values, start)
        side_by_side(partial(add, weights), _bands(rows, values), len(values) * _BAND)
    return gathered


def _project_steps(
    block: np.ndarray, start: int, origin: np.ndarray, rows: np.ndarray, signs: np.ndarray
) -> tuple:
    values, totals = centred(block, origin, rows.dtype)
    starts = moments.pair_starts(totals.row_missing < len(origin))
    return [_products(values, rows, signs)], [start + starts], _double(moments.sums(values, starts))


def _project_batches(batched: Iterable, rows: np.ndarray, signs: np.ndarray) -> tuple:
    def project(starts: np.ndarray, bands: tuple[np.ndarray, ...]) -> np.ndarray:
        bands[0][...] += moments.sums(bands[1], starts)
        return _products(*bands[1:])

    parts, every, sums = [], [], np.zeros((3, rows.shape[1]), rows.dtype)
    for start, values, totals in batched:
        starts = moments.pair_starts(totals.column_missing < rows.shape[1])
        bands = _bands(sums, values, rows, signs)
        parts.append(np.sum(side_by_side(partial(project, starts), bands, len(values) * _BAND), 0))
        every.append(start + starts)
    return parts, every, sums


def _straighten(rows: np.ndarray, leading: int) -> None:
    """Make `rows` nearly orthonormal in place, the `leading` ones first and principal.

    Products with nearly dependent rows would lose their weak directions in single precision.
    """
    for first in (True, False):
        gram, turn = _gram(rows), np.eye(len(rows), dtype=np.result_type(rows, float))
        if first:
            turn[:leading, :leading] = np.linalg.eigh(gram[:leading, :leading])[1][:, ::-1].conj().T
        lengths = np.sqrt(abs((turn @ gram @ turn.conj().T).diagonal()))
        turn /= np.where(lengths > 0, lengths, np.inf)[:, None]
        scaled = turn @ gram @ turn.conj().T
        # What rounding leaves of a dependent row comes out as some further direction, or as zero.
        lift = _DEPENDENT * np.spacing(1) - 2 * min(0, np.linalg.eigvalsh(scaled)[0])
        turn = np.linalg.solve(np.linalg.cholesky(scaled + lift * np.eye(len(rows))), turn)
        for (band,) in _bands(rows):
            band[...] = turn @ band


class Sketcher:
    """The two passes, over blocks of whole snapshots or over bands of points through all times."""

    def __init__(self, matrix: da.Array, dtype: np.dtype, size: int, budget: Budget) -> None:
        steps, points = matrix.shape
        room = points * size * dtype.itemsize
        #: Whether a sum as wide as the state is small enough for each task to make its own.
        self._narrow = steps > points or room <= 2 * budget.block
        fits = self._narrow or (room <= _WIDE_SHARE * budget.planned and not on_cluster())
        self.by_steps = steps > points or (fits and needs_a_copy(matrix, budget))
        self.blocks = (
            cut(matrix, budget)
            if not self.by_steps
            else slabs(matrix.T, budget).T
            if self._narrow
            else matrix
        )
        self.dtype, self.budget = dtype, budget
        self._random = np.random.default_rng(0)

    def _signs(self) -> np.ndarray:
        return self._random.choice(np.array([-1, 1], self.dtype), self.blocks.shape[1])

    def _draws(self, *shape: int) -> np.ndarray:
        return (self._random.random(shape, np.float32) - 0.5).astype(self.dtype)

    def sketch(self, count: int, times: np.ndarray, check: Callable[[Totals], None]) -> Sketch:
        """`count` leading directions, and the combinations `times` (one a row) of snapshots."""

        def checked(totals: Totals, origin: np.ndarray) -> None:
            """The sums of squares are only needed roughly, for the size of the rounding."""
            steps, moving = len(totals.row_energy), totals.row_energy.sum() / len(origin)
            with np.errstate(over="ignore"):
                totals.column_energy = steps * abs(_double(origin)) ** 2 + moving
            totals.row_energy = np.full(steps, totals.column_energy.sum() / steps)
            check(totals)

        passes = self._of_steps if self.by_steps else self._of_bands
        return passes(count, times.astype(self.dtype), checked)

    def _of_bands(self, count: int, times: np.ndarray, check: Callable) -> Sketch:
        blocks, budget = self.blocks, self.budget
        found, gathered, origins = total(
            _search_band, blocks, 1, budget, self._draws(count, len(blocks))
        )
        totals = Totals.join(gathered)
        check(totals, np.concatenate(origins))
        starts = moments.pair_starts(totals.row_missing < blocks.shape[1])
        times = np.vstack([found.conj().T, times])
        _straighten(times, count)
        shape = len(times) + 1, blocks.shape[1]
        store = None if on_cluster() else allocate(shape, self.dtype, budget)
        gram, products, parts, sums = total(
            _project_band, blocks, 1, budget, times, self._signs(), store, starts
        )
        rows = np.hstack(parts) if store is None else store
        return Sketch(lazily(rows, blocks.chunks[1]), gram, products, np.hstack(sums), starts)

    def _origin(self) -> np.ndarray:
        blocks = self.blocks
        with running(blocks, self.budget):
            origins = (first_values(blocks.blocks[n].compute()) for n in range(blocks.numblocks[0]))
            return next((found for found in origins if found.any()), np.zeros(blocks.shape[1]))

    def _of_steps(self, count: int, times: np.ndarray, check: Callable) -> Sketch:
        blocks, budget, origin = self.blocks, self.budget, self._origin()
        mixer = _Mixer(self._signs(), self._draws(count, min(len(origin), sum(_FOLDS))), times)
        rows = np.zeros((count + len(times) + 1, len(origin)), self.dtype)
        if self._narrow:
            rows[:-1], gathered = total(_search_steps, blocks, 0, budget, mixer, origin)
        else:
            gathered = _search_batches(batches(blocks, origin, self.dtype, budget), mixer, rows)
        check(Totals.join(gathered).transposed(), origin)
        rows[-1], signs = origin, self._signs()
        _straighten(rows, count)
        if self._narrow:
            parts, starts, sums = total(_project_steps, blocks, 0, budget, origin, rows, signs)
        else:
            batched = batches(blocks, origin, self.dtype, budget)
            parts, starts, sums = _project_batches(batched, rows, signs)
        gram, of_origin = _own_products(rows, origin, signs)
        products = np.concatenate(parts, dtype=gram.dtype)
        products += of_origin
        return Sketch(views(rows, (-1, _BAND)), gram, products, sums, np.concatenate(starts))
