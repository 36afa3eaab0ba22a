"""A basis of bounded size for data of full rank, from two passes at a cost of O(N M k).

The basis holds k leading directions from a randomized power iteration, and some combinations of
snapshots that a model needs whole: the mean, the cycle's fields and the last snapshots. What lies
outside it is kept as a few random projections, which have the same inner products on average.
"""

from collections.abc import Callable
from dataclasses import dataclass

import dask.array as da
import numpy as np

from xdmd.compression.census import Census, centred, first_values
from xdmd.compression.projection import Source
from xdmd.compression.sweeps import batches, total
from xdmd.runtime.memory import Budget
from xdmd.runtime.scheduling import on_cluster
from xdmd.runtime.slabs import Store, allocate, cut, lazily, running, slabs, views

#: Random projections of what the basis leaves out. Their sums of squares are right to 25% in one
#: snapshot, and are only used pooled over many.
GHOSTS = 32
#: A row that is this many roundings from a combination of the others adds no direction.
_DEPENDENT = 300
#: Points that are worked on at a time, so that no copy of all rows is made.
_BAND = 16384
#: The share of the planned memory that the rows may take, to spare a copy of the data on scratch.
_WIDE_SHARE = 0.55


@dataclass(frozen=True)
class Sketch:
    """Rows that span the basis, with the ghosts' projections below them, and their products."""

    rows: da.Array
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

    def basis(self, mixing: np.ndarray) -> da.Array:
        return Source(self.rows).project(np.pad(mixing, ((0, 0), (0, GHOSTS))))


def _put_ghosts(rows: np.ndarray, signs: np.ndarray, start: int) -> None:
    """Each point is added to one row with a random sign (Charikar, Chen and Farach-Colton)."""
    points = np.arange(start, start + rows.shape[1])
    rows[points % GHOSTS, points - start] = signs[points]


def _double(rows: np.ndarray) -> np.ndarray:
    return rows.astype(np.result_type(rows, float), copy=False)


def _gram(rows: np.ndarray) -> np.ndarray:
    return np.sum([band @ band.conj().T for band in map(_double, _bands(rows))], axis=0)


def _of_origin(origin: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """origin · rowsᴴ, which is large beside the rest of a product, in double precision."""
    pairs = zip(_bands(origin[None]), _bands(rows), strict=True)
    return np.sum([_double(part) @ _double(band).conj().T for part, band in pairs], axis=0)


def _search_band(block: np.ndarray, start: int, probe: np.ndarray) -> tuple:
    origin = first_values(block)
    values, census = centred(block, origin, probe.dtype)
    return values @ (probe @ values).conj().T, [census], [origin]


def _project_band(
    block: np.ndarray, start: int, times: np.ndarray, signs: np.ndarray, store: Store | None
) -> tuple:
    origin = first_values(block)
    values = centred(block, origin, times.dtype)[0]
    ghosts = np.zeros((GHOSTS, len(origin)), times.dtype)
    _put_ghosts(ghosts, signs, start)
    rows = np.vstack([times @ values, origin.astype(times.dtype), ghosts])
    if store is not None:
        store[:, start : start + len(origin)] = rows
    return _gram(rows), values @ rows.conj().T + _of_origin(origin, rows), [rows] * (store is None)


@dataclass(frozen=True)
class _Mixer:
    """Gives each snapshot its weight in some combinations: random projections of it, and `times`.

    The projections repeat one tile along the state, mixed anew each time, and so take no room.
    """

    tile: np.ndarray
    mixings: np.ndarray
    times: np.ndarray

    def weights(self, values: np.ndarray, start: int) -> np.ndarray:
        bands = (values[:, n : n + _BAND] for n in range(0, values.shape[1], _BAND))
        random = sum(
            mixing @ (self.tile[:, : band.shape[1]] @ band.conj().T)
            for mixing, band in zip(self.mixings, bands, strict=True)
        )
        return np.vstack([random, self.times[:, start : start + len(values)]])


def _search_steps(block: np.ndarray, start: int, mixer: _Mixer, origin: np.ndarray) -> tuple:
    values, census = centred(block, origin, mixer.tile.dtype)
    return mixer.weights(values, start) @ values, [census.transposed()]


def _project_steps(block: np.ndarray, start: int, origin: np.ndarray, rows: np.ndarray) -> tuple:
    return ([centred(block, origin, rows.dtype)[0] @ rows.conj().T],)


def _bands(rows: np.ndarray) -> list[np.ndarray]:
    return [rows[:, start : start + _BAND] for start in range(0, rows.shape[1], _BAND)]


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
        for band in _bands(rows):
            band[...] = turn @ band


class Sketcher:
    """The two passes, over blocks of whole snapshots or over bands of points through all times."""

    def __init__(self, matrix: da.Array, dtype: np.dtype, size: int, budget: Budget) -> None:
        steps, points = matrix.shape
        room = points * (size + GHOSTS) * dtype.itemsize
        #: Whether a sum as wide as the state is small enough for each task to make its own.
        self._narrow = steps > points or room <= 2 * budget.block
        fits = self._narrow or (room <= _WIDE_SHARE * budget.planned and not on_cluster())
        self.by_steps = steps > points or (fits and matrix.numblocks[0] > matrix.numblocks[1])
        self.blocks = (
            cut(matrix, budget)
            if not self.by_steps
            else slabs(matrix.T, budget).T
            if self._narrow
            else matrix
        )
        self.dtype, self.budget = dtype, budget
        self._random = np.random.default_rng(0)
        self._signs = self._random.choice(np.array([-1, 1], np.int8), points)

    def _draws(self, *shape: int) -> np.ndarray:
        return (self._random.random(shape, np.float32) - 0.5).astype(self.dtype)

    def sketch(self, count: int, times: np.ndarray, check: Callable[[Census], None]) -> Sketch:
        """`count` leading directions, and the combinations `times` (one a row) of snapshots."""

        def checked(census: Census, origin: np.ndarray) -> None:
            """The sums of squares are only needed roughly, for the size of the rounding."""
            steps, moving = len(census.row_energy), census.row_energy.sum() / len(origin)
            with np.errstate(over="ignore"):
                census.column_energy = steps * abs(_double(origin)) ** 2 + moving
            census.row_energy = np.full(steps, census.column_energy.sum() / steps)
            check(census)

        passes = self._of_steps if self.by_steps else self._of_bands
        return passes(count, times.astype(self.dtype), checked)

    def _of_bands(self, count: int, times: np.ndarray, check: Callable) -> Sketch:
        blocks, budget = self.blocks, self.budget
        found, censuses, origins = total(
            _search_band, blocks, 1, budget, self._draws(count, len(blocks))
        )
        check(Census.join(censuses), np.concatenate(origins))
        times = np.vstack([found.conj().T, times])
        _straighten(times, count)
        shape = len(times) + 1 + GHOSTS, blocks.shape[1]
        store = None if on_cluster() else allocate(shape, self.dtype, budget)
        gram, products, parts = total(_project_band, blocks, 1, budget, times, self._signs, store)
        rows = np.hstack(parts) if store is None else store
        return Sketch(lazily(rows, blocks.chunks[1]), gram, products)

    def _origin(self) -> np.ndarray:
        blocks = self.blocks
        with running(blocks, self.budget):
            origins = (first_values(blocks.blocks[n].compute()) for n in range(blocks.numblocks[0]))
            return next((found for found in origins if found.any()), np.zeros(blocks.shape[1]))

    def _of_steps(self, count: int, times: np.ndarray, check: Callable) -> Sketch:
        blocks, budget, origin = self.blocks, self.budget, self._origin()
        points, span = len(origin), count + len(times) + 1
        mixings = np.linalg.qr(self._draws(-(-points // _BAND), count, count))[0]
        mixer = _Mixer(self._draws(count, min(points, _BAND)), mixings, times)
        rows = np.zeros((span + GHOSTS, points), self.dtype)
        if self._narrow:
            rows[: span - 1], censuses = total(_search_steps, blocks, 0, budget, mixer, origin)
        else:
            censuses = []
            for start, values, census in batches(blocks, origin, self.dtype, budget):
                weights, censuses = mixer.weights(values, start), [Census.join([*censuses, census])]
                for band, part in zip(_bands(rows[: span - 1]), _bands(values), strict=True):
                    band += weights @ part
        check(Census.join(censuses).transposed(), origin)
        rows[span - 1] = origin
        _straighten(rows[:span], count)
        _put_ghosts(rows[span:], self._signs, 0)
        if self._narrow:
            (products,) = total(_project_steps, blocks, 0, budget, origin, rows)
        else:
            products = [
                values @ rows.conj().T
                for _, values, _ in batches(blocks, origin, self.dtype, budget)
            ]
        return Sketch(
            views(rows, (-1, _BAND)), _gram(rows), np.vstack(products) + _of_origin(origin, rows)
        )
