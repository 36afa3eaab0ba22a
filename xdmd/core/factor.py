"""Compress one matrix in memory: F, with few columns, such that F Fᴴ ≈ A Aᴴ."""

from dataclasses import dataclass

import numpy as np

from xdmd.core.svd import lower_triangle, principal_columns, thin_svd

EPS = float(np.finfo(float).eps)
#: Directions drawn beyond those that are wanted; this many below the floor end the search.
_SPARE = 8
Product = tuple[np.ndarray, np.ndarray] | None


@dataclass(frozen=True)
class Target:
    """How far to compress."""

    #: Singular values below this fraction of the largest are dropped.
    tolerance: float
    #: The rank that the fits will be cut to, if it is known.
    rank: int | None = None
    #: Whether the search may end well past `rank`, before it reaches the tolerance.
    partial: bool = False

    @property
    def first_block(self) -> int:
        return 56 if self.rank is None else self.rank + 2 * _SPARE


def _orthonormal_rows(rows: np.ndarray) -> np.ndarray:
    """Cholesky QR, twice; Householder QR, many times slower, if the rows are too dependent."""
    result = rows
    for _ in range(2):
        gram = result @ result.conj().T
        norms = np.sqrt(gram.diagonal().real)
        try:
            lower = np.linalg.cholesky(gram / np.outer(norms, norms)) if norms.all() else None
        except np.linalg.LinAlgError:
            lower = None
        if lower is None or lower.diagonal().real.min() < 1e-5:
            return np.linalg.qr(rows.T)[0].T
        result = (np.linalg.inv(lower) / norms) @ result
    return result


def _gram_factor(matrix: np.ndarray, level: float, needed: int) -> np.ndarray | None:
    """A factor from the Gram matrix, or None if fewer than `needed` pivots exceed `level`.

    Squaring hides what lies below 1e-8 of the largest singular value, and costs digits well above
    that. So it serves only where the spectrum is flat, or once the strong directions are out.
    """
    from scipy.linalg import get_lapack_funcs

    gram = matrix @ matrix.conj().T
    cut = level * gram.diagonal().real.max()
    lower, pivots, found, _ = get_lapack_funcs("pstrf", [gram])(gram, tol=cut, lower=True)
    return np.tril(lower)[np.argsort(pivots), :found] if found >= needed else None


class _Search:
    """Take out leading directions block by block, until the explicit residual is small.

    Each block is a seeded randomized range finder with half a power step. It is subtracted by
    an orthogonal projection, so an unlucky draw costs another block and never accuracy.
    """

    def __init__(self, matrix: np.ndarray, target: Target, noise: float) -> None:
        self._given = self.rest = matrix
        self.target, self.floor = target, noise
        self.parts = [np.empty((len(matrix), 0), matrix.dtype)]
        #: The singular values of the parts, largest first.
        self.found = np.empty(0)
        self.product: Product = None
        self._random = np.random.default_rng(0)
        self._may_square = matrix.shape[1] >= 2 * len(matrix) and not target.partial

    def run(self) -> None:
        size = self.target.first_block
        # The first look is at a sample of the columns; whatever it misses stays in the residual.
        stride = max(1, self.rest.shape[1] // (12 * size))
        while not self._step(min(size, *self.rest.shape), stride):
            size, stride = min(2 * size, 256), 1

    def _step(self, size: int, stride: int) -> bool:
        """Take out up to `size` directions; whether that was all."""
        sample = np.ascontiguousarray(self.rest[:, ::stride]) if stride > 1 else self.rest
        probe = self._random.random((sample.shape[1], size)) - 0.5
        left, guess, _ = thin_svd(sample @ probe)
        guess *= np.sqrt(12 * stride / size)
        self.floor = max(self.floor, self.target.tolerance * guess[0] / np.sqrt(stride))
        wanted = guess > self.floor / 4
        if not wanted.any():
            if stride == 1 and self.rest is self._given:
                self.product = self.rest[:, :0], self.rest[:0]
            return stride == 1
        if not len(self.found) and self._square_at_once(guess):
            return True
        left, first = left[:, wanted], self.rest is self._given
        exhausted = size - wanted.sum() >= _SPARE or wanted.sum() == len(left)
        # Random probes of what `left` leaves out measure the residual in the same product.
        probes = self._random.standard_normal((len(left), _SPARE * exhausted))
        for _ in range(2):
            probes = probes - left @ (left.conj().T @ probes)
        rows, missed = np.split(np.hstack([left, probes]).conj().T @ self.rest, [left.shape[1]])
        # A sample proves less than a sketch of all columns, so the residual must be smaller.
        limit = self.floor * np.sqrt(_SPARE * (min(self.rest.shape) if stride == 1 else 1))
        if exhausted and np.linalg.norm(missed) <= limit:
            self._keep(left @ _lower_factor(rows))
            self.product = (left, rows) if first else None
            return True
        basis = _orthonormal_rows(rows)
        part = self.rest @ basis.conj().T
        values = self._keep(part)
        if self._is_past_rank(part, values):
            self.product = (part, basis) if first else None
            return True
        residual = self._subtract(part, basis)
        return self._is_done(values, size if stride == 1 or wanted.all() else 0, residual)

    def _subtract(self, part: np.ndarray, basis: np.ndarray) -> float:
        """Take part · basis off the rest, in blocks that stay in the cache; the rest's norm."""
        old = self.rest
        new = self.rest = np.empty_like(old) if old is self._given else old
        if old.strides[0] < old.strides[1]:
            old, new, part, basis = old.T, new.T, basis.T, part.T
        height, residual = max(128, 200_000 // old.shape[1]), 0.0
        for start in range(0, len(old), height):
            block = slice(start, start + height)
            np.subtract(old[block], part[block] @ basis, out=new[block])
            residual = float(np.hypot(residual, np.linalg.norm(new[block])))
        return residual

    def _is_past_rank(self, part: np.ndarray, values: np.ndarray) -> bool:
        """Whether a partial search may end: at a clear gap below the rank, or far beyond it."""
        rank, found = self.target.rank, self.found
        if not self.target.partial or rank is None or len(found) < rank + _SPARE:
            return False
        if len(found) >= 3 * rank + 4 * _SPARE:
            return True
        # The weakest directions drawn sample the residual, and its norm follows from Pythagoras.
        weak = 0.1 * found[rank - 1]
        residual = np.linalg.norm(self.rest) ** 2 - np.linalg.norm(part) ** 2
        return bool(values[-1] <= weak and residual <= min(self.rest.shape) * values[-1] ** 2 * 4)

    def _keep(self, part: np.ndarray) -> np.ndarray:
        columns, values = principal_columns(part)
        above = values > self.floor
        self.parts.append(columns[:, above])
        self.found = np.sort(np.concatenate([self.found, values[above]]))[::-1]
        return values

    def _square(self, level: float, needed: int) -> bool:
        last = _gram_factor(self.rest, level, needed)
        self.parts += [] if last is None else [last]
        return last is not None

    def _square_at_once(self, guess: np.ndarray) -> bool:
        """Try the Gram matrix on data whose sketch shows a high floor of noise."""
        rank, tail = self.target.rank, guess[-_SPARE:]
        if not self._may_square or tail[-1] < max(tail[0] / 3, 30 * self.floor):
            return False
        if rank is not None and rank < len(guess) and guess[rank - 1] > 1e-3 * guess[0]:
            return tail[-1] > 1e-5 * guess[0] and self._square(1e-11, len(self.rest))
        return tail[-1] > 1e-2 * guess[0] and self._square(1e-5, len(self.rest))

    def _is_done(self, values: np.ndarray, size: int, residual: float) -> bool:
        """Judge the residual after a block of `size` draws gave the singular values `values`."""
        rank, found, floor = self.target.rank, self.found, self.floor
        spare = size - (values > floor).sum() >= max(1, min(_SPARE, size))
        if residual <= floor or (spare and residual <= floor * np.sqrt(min(self.rest.shape))):
            return True
        past_rank = rank is not None and len(found) >= rank + _SPARE
        if self._may_square and past_rank:
            return self._square(len(self.rest) * EPS, 0)
        if self._may_square and values[-1] > max(values[-_SPARE:][0] / 2, floor):
            self._may_square = False
            return self._square(1e-5, len(self.rest) - len(found))
        return False


def _lower_factor(rows: np.ndarray) -> np.ndarray:
    """L with L Lᴴ = rows · rowsᴴ, for rows that are nearly orthogonal but of any lengths."""
    gram = rows @ rows.conj().T
    norms = np.sqrt(gram.diagonal().real)
    if norms.all():
        values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
        if values[0] > 1e-3 * values[-1]:
            return norms[:, None] * vectors * np.sqrt(values)
    return lower_triangle(rows)


def factor(matrix: np.ndarray, target: Target, noise: float = 0.0) -> tuple[np.ndarray, Product]:
    """The factor of `matrix`, without the singular values below `noise`.

    Where one block of directions was enough, also two thin matrices whose product is `matrix`.
    """
    search = _Search(matrix, target, noise)
    search.run()
    return np.hstack(search.parts), search.product
