"""Let a basis take in further snapshots, without a look at those that it was made from."""

from dataclasses import replace

import dask.array as da
import numpy as np

from xdmd.compression.basis import Basis
from xdmd.compression.projection import Source
from xdmd.compression.svd import orthonormal_rows
from xdmd.runtime.slabs import keep, running, views

#: A Gram matrix shows the singular values above this share of the largest.
_SHOWN = 1e-6


def _outside(basis: Basis, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates of `states`, and their weighted rest."""
    coordinates = basis.encode(states)
    inside = basis.lift(coordinates.T)
    if not isinstance(inside, np.ndarray):
        with running(inside, basis.budget):
            inside = inside.compute()
    return coordinates, np.where(basis.weights > 0, (states - inside) * basis.weights, 0)


def extended(basis: Basis, states: np.ndarray, floor: float) -> tuple[Basis, np.ndarray]:
    """`basis` with further rows that hold `states` down to `floor`, and their coordinates."""
    coordinates, rest = _outside(basis, states)
    unweight = np.divide(1, basis.weights, out=0 * basis.weights, where=basis.weights > 0)
    while len(basis.rows) < np.count_nonzero(basis.weights):
        squares, vectors = np.linalg.eigh(rest @ rest.conj().T)
        new = squares > max(floor**2, _SHOWN**2 * squares[-1])
        if not new.any():
            break
        rows = (vectors[:, new] / np.sqrt(squares[new])).conj().T @ rest
        # A small rest is mostly rounding, which need not be orthogonal to the basis.
        if squares[new][0] < _SHOWN * np.vdot(coordinates, coordinates).real / len(states):
            rows = orthonormal_rows(_outside(basis, rows * unweight)[1])
        more = rows.conj() @ rest.T
        coordinates = np.vstack([coordinates, more])
        if isinstance(basis.rows, np.ndarray):
            basis = replace(basis, rows=np.vstack([basis.rows, rows * unweight]))
        else:
            added = views(rows * unweight, (-1, basis.rows.chunks[1]))
            basis = replace(basis, rows=da.concatenate([basis.rows, added]).rechunk({0: -1}))
        if new.all():
            break
        rest = rest - more.T @ rows
    return basis, coordinates


def restricted(basis: Basis, directions: np.ndarray) -> Basis:
    """The basis of only the orthonormal `directions` (one a column) of `basis`."""
    if isinstance(basis.rows, np.ndarray):
        return replace(basis, rows=directions.T @ basis.rows)
    return replace(basis, rows=keep(Source(basis.rows).project(directions.T), basis.budget))
