"""Thin factorisations, arranged the way LAPACK does them fastest."""

import numpy as np

from xdmd.runtime.scheduling import small_matrices

#: Cholesky QR squares the condition number, so twice over it mends pivots down to about this.
_INDEPENDENT = 1e-5
#: Rows whose scaled Gram matrix is this well conditioned lose under three digits to squaring.
_NEARLY_ORTHOGONAL = 1e-3


def thin_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    with small_matrices(min(matrix.shape) ** 2):
        if matrix.shape[0] >= matrix.shape[1]:
            return np.linalg.svd(matrix, full_matrices=False)
        right, values, left = np.linalg.svd(matrix.T, full_matrices=False)
        return left.T, values, right.T


def lower_triangle(rows: np.ndarray) -> np.ndarray:
    """L with L Lᴴ = rows · rowsᴴ, by Householder reflections."""
    return np.transpose(np.linalg.qr(rows.T, mode="r"))


def principal_columns(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """U · s and s, without the cost of forming an orthonormal U."""
    with small_matrices(min(matrix.shape) ** 2):
        _, values, right = np.linalg.svd(np.linalg.qr(matrix, mode="r"), full_matrices=False)
    return matrix @ right.conj().T, values


def orthonormal_rows(rows: np.ndarray) -> np.ndarray:
    """Cholesky QR, twice; Householder QR, many times slower, if the rows are too dependent."""
    result = rows
    for _ in range(2):
        gram = result @ result.conj().T
        norms = np.sqrt(gram.diagonal().real)
        try:
            lower = np.linalg.cholesky(gram / np.outer(norms, norms)) if norms.all() else None
        except np.linalg.LinAlgError:
            lower = None
        if lower is None or lower.diagonal().real.min() < _INDEPENDENT:
            return np.linalg.qr(rows.T)[0].T
        result = (np.linalg.inv(lower) / norms) @ result
    return result


def gram_factor(matrix: np.ndarray, level: float, needed: int) -> np.ndarray | None:
    """A factor from the Gram matrix, or None if fewer than `needed` pivots exceed `level`.

    Squaring hides what lies below 1e-8 of the largest singular value, and costs digits well above
    that. So it serves only where the spectrum is flat, or once the strong directions are out.
    """
    from scipy.linalg import get_lapack_funcs

    gram = matrix @ matrix.conj().T
    cut = level * gram.diagonal().real.max()
    lower, pivots, found, _ = get_lapack_funcs("pstrf", [gram])(gram, tol=cut, lower=True)
    return np.tril(lower)[np.argsort(pivots), :found] if found >= needed else None


def lower_factor(rows: np.ndarray) -> np.ndarray:
    """L with L Lᴴ = rows · rowsᴴ, for rows that are nearly orthogonal but of any lengths."""
    gram = rows @ rows.conj().T
    norms = np.sqrt(gram.diagonal().real)
    if norms.all():
        values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
        if values[0] > _NEARLY_ORTHOGONAL * values[-1]:
            return norms[:, None] * vectors * np.sqrt(values)
    return lower_triangle(rows)
