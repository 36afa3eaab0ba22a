"""One implicit Euler step of diffusion on evenly spaced nodes of a line."""

from collections.abc import Callable

import numpy as np


def implicit_diffusion(
    nodes: int, number: float, *, fixed_ends: bool = False
) -> Callable[[np.ndarray], np.ndarray]:
    """The step for the diffusion number D dt / dx². The ends are insulated or fixed."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    below, above = np.full((2, nodes - 1), -number)
    diagonal = np.full(nodes, 1 + 2 * number)
    if fixed_ends:
        diagonal[[0, -1]] = 1
        above[0] = below[-1] = 0
    else:
        # A mirror node beyond each end keeps the second order.
        above[0] = below[-1] = -2 * number
    matrix = diags_array([below, diagonal, above], offsets=[-1, 0, 1], format="csc")
    # The rows are diagonally dominant, and pivoting would put round-off into fixed ends.
    return splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0).solve
