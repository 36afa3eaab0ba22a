"""Compress one matrix in memory: F, with few columns, such that F Fᴴ ≈ A Aᴴ."""

from dataclasses import dataclass

import numpy as np

EPS = float(np.finfo(float).eps)
#: Directions drawn beyond those that are wanted; this many below the floor end the search.
_SPARE = 8


@dataclass(frozen=True)
class Target:
    """How far to compress."""

    #: Singular values below this fraction of the largest are dropped.
    tolerance: float
    #: The rank that the fits will be cut to, if it is known.
    rank: int | None = None
    #: Whether the search may end well past `rank`, before it reaches the tolerance.
    partial: bool = False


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


def _gram_factor(rest: np.ndarray, rank: int | None) -> np.ndarray | None:
    """A factor from the Gram matrix, or None if that does not show `rank` sound directions.

    Squaring hides what lies below 1e-8 of the largest singular value, so this is applied only
    to what remains once the strong directions are taken out.
    """
    from scipy.linalg import get_lapack_funcs

    gram = rest @ rest.conj().T
    level = gram.diagonal().real.max() * (len(gram) * EPS if rank is None else 1e-6)
    lower, pivots, found, _ = get_lapack_funcs("pstrf", [gram])(gram, tol=level, lower=True)
    if rank is not None and found < rank:
        return None
    return np.tril(lower)[np.argsort(pivots), :found]


def factor(matrix: np.ndarray, target: Target, noise: float = 0.0) -> np.ndarray:
    """Take out leading directions block by block, until the explicit residual is small.

    Each block is a seeded randomized range finder with half a power step. It is subtracted by
    an orthogonal projection, so an unlucky draw costs another block and never accuracy.
    Singular values below `noise` are not sought.
    """
    rows, columns = matrix.shape
    most = min(rows, columns)
    random = np.random.default_rng(0)
    parts = [np.empty((rows, 0), matrix.dtype)]
    found, rest, floor = np.empty(0), matrix, noise
    size = 56 if target.rank is None else target.rank + 2 * _SPARE
    gram_is_untried = columns >= 2 * rows
    while True:
        size = min(size, most)
        probe = random.random((columns, size)) - 0.5
        left, guess, _ = np.linalg.svd(rest @ probe, full_matrices=False)
        guess *= np.sqrt(12 / size)
        if guess[0] == 0:
            break
        if not len(found):
            floor = max(floor, target.tolerance * guess[0])
        wanted = guess > floor / 4
        if not wanted.any():
            break
        basis = _orthonormal_rows((left[:, wanted] / guess[wanted]).conj().T @ rest)
        part = rest @ basis.conj().T
        taken = np.matmul(part, basis, out=np.empty_like(rest))
        rest = np.subtract(rest, taken, out=taken)
        left, values, _ = np.linalg.svd(part, full_matrices=False)
        above = values > floor
        parts.append((left * values)[:, above])
        found = np.sort(np.concatenate([found, values[above]]))[::-1]

        residual = float(np.linalg.norm(rest))
        at_floor = size - above.sum() >= min(_SPARE, size) and residual <= floor * np.sqrt(most)
        if residual <= floor or at_floor:
            break
        past_rank = target.rank is not None and len(found) >= target.rank + _SPARE
        if target.partial and target.rank is not None:
            clear_gap = past_rank and values[-1] <= 0.1 * found[target.rank - 1]
            if clear_gap or len(found) >= 3 * target.rank + 4 * _SPARE:
                break
        elif gram_is_untried and (past_rank or values[-1] > values[-_SPARE:][0] / 2):
            gram_is_untried = False
            last = _gram_factor(rest, None if past_rank else rows - len(found))
            if last is not None:
                parts.append(last)
                break
        size = min(2 * size, 256)
    return np.hstack(parts)
