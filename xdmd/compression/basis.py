"""Make the basis that the fitted models need, and move between it and the grid's points."""

from collections.abc import Iterable
from dataclasses import dataclass

import dask.array as da
import numpy as np

from xdmd.compression.moments import moments_of, pair_starts
from xdmd.compression.projection import Source
from xdmd.compression.result import Compression
from xdmd.data.preparation import Prepared
from xdmd.runtime import limits
from xdmd.runtime.memory import MB, Budget
from xdmd.runtime.slabs import cut, keep, running, slab_width, views

#: A basis up to this size is built whole: finding the part that is needed would save nothing.
_SMALL_BASIS = 64 * MB
#: Nor would it where the models use this share of the directions.
_MOST_OF_THE_BASIS = 0.8
#: Added to a Gram matrix, as a share of its trace, so that rounding cannot make it indefinite.
_DEFINITE = 1e-10
#: Of a row of length about 1, this much must be left by the rows before it. A true direction
#: keeps nearly all, and a copy nearly nothing.
_NEW_DIRECTION = 0.25


@dataclass(frozen=True)
class Basis:
    """Rows that are orthonormal once multiplied by `weights`, and zero where that is zero."""

    rows: np.ndarray | da.Array
    #: The square root of each point's weight in the fit; zero on masked points.
    weights: np.ndarray
    budget: Budget

    def __getstate__(self) -> dict:  # a pickle outlives scratch, files and clusters
        return vars(self) | {"rows": np.asarray(self.rows)}

    def encode(self, states: np.ndarray) -> np.ndarray:
        """The coordinates of `states` (one a row), one a column."""
        weighted = np.where(self.weights > 0, states, 0) * self.weights**2
        if isinstance(self.rows, np.ndarray):
            return (self.rows @ weighted.conj().T).conj()
        pieces = views(weighted, (-1, self.rows.chunks[1]))
        with running(self.rows, self.budget):
            return (self.rows.conj() @ pieces.T).compute()

    def lift(
        self,
        coordinates: np.ndarray,
        given: np.ndarray | None = None,
        carry: np.ndarray | None = None,
    ) -> np.ndarray | da.Array:
        """The fields with `coordinates` (one a row); lazy if they are too large.

        If the rows are (time, state), the snapshots `given` (delay, state, point) are added with
        the weights `carry` (time, delay).
        """
        count, points, rows = len(coordinates), len(self.weights), self.rows
        limits.RESULT.check("the result", count * points)
        given = np.empty((0, 1, points)) if given is None else given
        carry = np.empty((count, 0)) if carry is None else np.repeat(carry, given.shape[1], axis=0)
        dtype, masked = np.result_type(coordinates, rows.dtype, given), self.weights == 0
        small = count * points * dtype.itemsize <= self.budget.kept
        if small and isinstance(rows, np.ndarray):
            return _lift(coordinates.astype(dtype, copy=False), rows, given, masked, carry)
        period = given.shape[1]
        if isinstance(rows, np.ndarray):
            height = period * max(1, 64 // period, self.budget.block // (8 * points * period))
            width = max(1, self.budget.block // (8 * min(height, count)))
            rows = views(rows, (-1, width))
        else:  # all rows of the result at once, so that the stored basis is read once
            height, width = count, max(1, self.budget.block // (8 * count))
            rows = rows.rechunk((-1, width)) if width < rows.chunksize[1] else rows
        fields = da.blockwise(
            *(_lift, "tp"),
            *(views(coordinates.astype(dtype, copy=False), (height, -1)), "tk"),
            *(rows, "kp"),
            *(views(given, (-1, -1, rows.chunks[1])), "dsp"),
            *(views(masked, (rows.chunks[1],)), "p"),
            *(views(carry, (height, -1)), "td"),
            concatenate=True,
            meta=np.empty((0, 0), dtype),
        )
        if not small:
            return fields
        with running(rows, self.budget):
            return fields.compute()

    def norms(self, coordinates: np.ndarray) -> np.ndarray:
        """At each point, the root sum of squares of the fields with `coordinates`."""
        squares = (abs(self.lift(coordinates)) ** 2).sum(axis=0)
        if isinstance(squares, np.ndarray):
            return np.sqrt(squares)
        with running(squares, self.budget):
            return np.sqrt(squares.compute())


def _lift(
    coordinates: np.ndarray,
    rows: np.ndarray,
    given: np.ndarray,
    masked: np.ndarray,
    carry: np.ndarray,
) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):  # the caller warns of growth
        if np.iscomplexobj(coordinates) and not np.iscomplexobj(rows):
            fields = coordinates.real @ rows + 1j * (coordinates.imag @ rows)
        else:
            fields = coordinates @ rows
        weights = carry[:: given.shape[1]]
        times = np.flatnonzero(weights.any(axis=1)).max(initial=-1) + 1
        reached = fields[: times * given.shape[1]].reshape(times, *given.shape[1:])
        # Adding one snapshot unchanged, as the residual variants do, needs no product.
        plain = len(given) == 1 and (weights[:times] == 1).all()
        reached += given if plain else np.tensordot(weights[:times], given, 1)
    fields[:, masked] = np.nan
    return fields


def _needed_part(values: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span `needed`, graded from strong directions to weak.

    A basis vector is the snapshots times 1/values, so its rounding error grows as its direction
    weakens. Mixing weak with strong directions would put that error into all of them.
    """
    norms = np.linalg.norm(needed, axis=0)
    span = np.linalg.qr(needed[:, norms > 0] / norms[norms > 0])[0]
    turn = np.linalg.svd(span / values[:, None], full_matrices=False)[2]
    return span @ turn[::-1].conj().T


def _part_to_build(values: np.ndarray, needed: Iterable[np.ndarray], points: int) -> np.ndarray:
    """All directions, unless the basis is large and the models use clearly fewer."""
    rank, wanted = len(values), []
    if 8 * rank * points <= _SMALL_BASIS:
        return np.eye(rank)
    for columns in needed:
        wanted.append(columns)
        if sum(part.shape[1] for part in wanted) >= _MOST_OF_THE_BASIS * rank:
            return np.eye(rank)
    return _needed_part(values, np.hstack(wanted))


def _block_gram(rows: np.ndarray) -> np.ndarray:
    return (rows @ rows.conj().T)[None]


def _gram(rows: np.ndarray | da.Array, budget: Budget) -> np.ndarray:
    if isinstance(rows, np.ndarray):
        return _block_gram(rows)[0]
    grams = da.blockwise(
        *(_block_gram, "pij", rows, "ip"),
        new_axes={"j": len(rows)},
        adjust_chunks={"p": 1},
        meta=np.empty((0, 0, 0), rows.dtype),
    )
    with running(rows, budget):
        return grams.sum(axis=0).compute()


def _sound(gram: np.ndarray) -> np.ndarray:
    """Which rows add a direction. One at the rounding level may be a copy of earlier ones."""
    lifted = gram + _DEFINITE * np.trace(gram) * np.eye(len(gram))
    return np.linalg.cholesky(lifted).diagonal().real > _NEW_DIRECTION


def _combined(
    mixing: np.ndarray, rows: np.ndarray | da.Array, factors: np.ndarray, budget: Budget
) -> np.ndarray | da.Array:
    """(mixing @ rows) · factors: lazy, or else in the place of `rows`."""
    if not isinstance(rows, np.ndarray):
        return Source(rows).project(mixing) * views(factors, (rows.chunks[1],))
    width = slab_width(rows, budget) // 8 + 1
    for start in range(0, len(factors), width):
        band = slice(start, start + width)
        rows[: len(mixing), band] = (mixing @ rows[:, band]) * factors[band]
    return rows[: len(mixing)]


def realise(
    compression: Compression, needed: Iterable[np.ndarray], prepared: Prepared, budget: Budget
) -> tuple[Basis, np.ndarray, np.ndarray]:
    """A basis that spans the columns of `needed`, and the maps of coordinates to it and back.

    With snapshots S = Q Z and Z = s Vᴴ, the basis is Q = S V / s. Rounding leaves that short of
    orthonormal, so it is straightened by the Cholesky factor of its Gram matrix. If it leaves
    directions out, the same pass gives `compression` its moments.
    """
    coefficients, rows = compression.coefficients, compression.basis
    weights = np.where(compression.valid, np.nan_to_num(prepared.weights), 0)
    unweight = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    values = np.linalg.norm(coefficients, axis=1)
    if rows is None and not values.any():  # all zeros: any one direction serves
        rows = np.eye(1, len(weights), int(np.argmax(weights > 0)), dtype=coefficients.dtype)
    if isinstance(rows, np.ndarray):
        return Basis(rows * unweight, weights, budget), np.eye(len(values)), np.eye(len(values))
    if rows is not None:
        part = _part_to_build(np.ones(len(values)), needed, len(weights))
        trimmed = keep(Source(rows).project(part.T) * views(unweight, (rows.chunks[1],)), budget)
        return Basis(trimmed, weights, budget), part.conj().T, part

    complete = bool(compression.valid.all() and compression.present.all())
    source = compression.source or Source(cut(prepared.matrix, budget), complete)
    part = _part_to_build(values, needed, len(weights))
    mixing = (part / values[:, None]).T @ (coefficients / values[:, None]).conj()
    leaves_out = len(mixing) < min(compression.present.sum(), compression.valid.sum())
    starts = pair_starts(compression.present) if leaves_out else None
    rough = keep(source.project(mixing, starts), budget)
    if starts is not None:
        rough, sums = rough[: len(mixing)], np.asarray(rough[len(mixing) :])
        compression.moments = moments_of(sums, int(compression.present.sum()), starts)

    gram = _gram(rough, budget)
    sound = _sound(gram)
    lower = np.linalg.cholesky(gram[np.ix_(sound, sound)])
    straighten = np.zeros((len(lower), len(gram)), gram.dtype)
    straighten[:, sound] = np.linalg.inv(lower)
    basis = Basis(_combined(straighten, rough, unweight, budget), weights, budget)
    return basis, lower.T @ part[:, sound].conj().T, part[:, sound] @ straighten[:, sound].T
