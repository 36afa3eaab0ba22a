"""Thin SVDs, arranged the way LAPACK does them fastest."""

import numpy as np

from xdmd.core.scheduling import small_matrices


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
