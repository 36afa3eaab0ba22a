"""Exchange between neighbouring cells of a rectangular grid, whose fields have the axes (y, x).

A quantity on the inner faces is a pair of arrays: (ny, nx - 1) across x, (ny - 1, nx) across y.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Faces = tuple[np.ndarray, np.ndarray]


def exchange(conductance: Faces, flow: Faces | None = None) -> "csr_array":
    """The matrix that gives what each cell gains by diffusion and by a divergence-free flow.

    The gradient across the outer faces is zero. Differences are central, and turn upwind on
    faces whose Péclet number is above 2, so that no weight of a neighbour is negative.
    """
    from scipy.sparse import coo_array

    shape = conductance[0].shape[0], conductance[1].shape[1]
    cell = np.arange(shape[0] * shape[1], dtype=np.int32).reshape(shape)
    low, high = _joined((cell[:, :-1], cell[:-1])), _joined((cell[:, 1:], cell[1:]))
    carried = _joined(flow) / 2 if flow else np.zeros(low.size)
    spread = np.maximum(_joined(conductance), np.abs(carried))
    up, down = spread + carried, spread - carried
    weights = np.concatenate([up, -up, down, -down])
    rows, columns = np.concatenate([high, high, low, low]), np.concatenate([low, high, high, low])
    return coo_array((weights, (rows, columns)), shape=(cell.size, cell.size)).tocsr()


def potential_solver(conductance: Faces, leak: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Factor once the map from a supply to the potential that drains it.

    `leak` is each cell's conductance to a potential of zero outside the grid.
    """
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    matrix = diags_array(leak.ravel()) - exchange(conductance)
    factors = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return lambda supply: factors.solve(supply.ravel()).reshape(leak.shape)


def _joined(faces: Faces) -> np.ndarray:
    return np.concatenate([part.ravel() for part in faces])
