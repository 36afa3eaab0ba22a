"""Let a basis take in further snapshots, without a look at those that it was made from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np

from xdmd.compression.basis import Basis
from xdmd.compression.bounded import PROJECTIONS
from xdmd.compression.compress import LAST_SNAPSHOTS
from xdmd.compression.projection import Source
from xdmd.compression.refusals import HolesFound
from xdmd.compression.svd import orthonormal_rows
from xdmd.data.snapshots import Snapshots
from xdmd.errors import InputError
from xdmd.io.conventions.missing import mask_default_fill
from xdmd.runtime.slabs import keep, running, views

#: A Gram matrix shows the singular values above this share of the largest.
_SHOWN = 1e-6
#: A basis grows up to a multiple of this size, and then gives up a quarter of so many directions.
_MOST_DIRECTIONS = 512
#: The most snapshots that are taken in at a time, and that show which directions are the weakest.
_BLOCK, _JUDGED = 256, 4096


@dataclass(frozen=True)
class Extension:
    basis: Basis
    #: Takes coordinates in the old basis to those in this one.
    forward: np.ndarray
    #: Which of the snapshots exist, and the coordinates of those, one a column.
    present: np.ndarray
    coordinates: np.ndarray
    #: The largest singular value that the rounding of their storage may have.
    noise: float
    #: Random projections of what was given up of the earlier snapshots and of these, if any was.
    given_up: np.ndarray | None


def projected(columns: np.ndarray, seed: int) -> np.ndarray:
    """A few random projections of `columns`, which have the same inner products on average."""
    signs = np.random.default_rng(seed).choice([-1, 1], (PROJECTIONS, len(columns)))
    return signs @ columns / np.sqrt(PROJECTIONS)


def _outside(basis: Basis, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates of `states`, and their weighted rest."""
    coordinates = basis.encode(states)
    inside = basis.lift(coordinates.T)
    if not isinstance(inside, np.ndarray):
        with running(inside, basis.budget):
            inside = inside.compute()
    return coordinates, np.where(basis.weights > 0, (states - inside) * basis.weights, 0)


def _extended(basis: Basis, states: np.ndarray, floor: float) -> tuple[Basis, np.ndarray]:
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


def _restricted(basis: Basis, directions: np.ndarray) -> Basis:
    """The basis of only the orthonormal `directions` (one a column) of `basis`."""
    if isinstance(basis.rows, np.ndarray):
        return replace(basis, rows=directions.T @ basis.rows)
    return replace(basis, rows=keep(Source(basis.rows).project(directions.T), basis.budget))


def _strongest(needed: np.ndarray, snapshots: np.ndarray, count: int) -> np.ndarray:
    """About `count` directions: all of `needed`, and the strongest of the `snapshots`."""
    left, values, _ = np.linalg.svd(needed / np.linalg.norm(needed, axis=0).clip(1e-300))
    sure, others = np.hsplit(left, [int((values > 1e-10).sum())])
    rest = np.linalg.svd(others.conj().T @ snapshots, full_matrices=False)[0]
    return np.hstack([sure, others @ rest[:, : max(0, count - sure.shape[1])]])


def _blocks(snapshots: Snapshots, basis: Basis) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Which of some snapshots exist, and their values, which are zero where the basis is masked."""
    matrix, valid = snapshots.matrix, basis.weights > 0
    if matrix.dtype.kind == "c" and basis.rows.dtype.kind != "c":
        raise InputError("the newer data are complex, but the model is real; fit all the data anew")
    height = int(np.clip(basis.budget.kept // (48 * len(valid)), 1, _BLOCK))
    for first in range(0, len(matrix), height):
        with running(matrix, basis.budget):
            values = mask_default_fill(matrix[first : first + height].compute())
        values = np.where(valid, values, 0).astype(np.result_type(values, float), copy=False)
        if np.isinf(values).any():
            row, point = np.argwhere(np.isinf(values))[0]
            raise InputError(
                f"a value is infinite (inf), in {snapshots.layout.locate(point)}, "
                f"{snapshots.when(first + row)}; replace it with NaN"
            )
        missing = np.isnan(values).sum(axis=1)
        if ((missing > 0) & (missing < valid.sum())).any():
            raise HolesFound
        yield missing == 0, values[missing == 0]


def _widened(rows: np.ndarray, count: int) -> np.ndarray:
    return np.pad(rows, ((0, 0), (0, count - rows.shape[1])))


def extend(
    basis: Basis, snapshots: Snapshots, old: np.ndarray, needed: np.ndarray, floor: float
) -> Extension:
    """Take in `snapshots`, down to the singular value `floor` or to their own rounding.

    If directions must go, those of the columns `needed` stay, and those of the last snapshots.
    The columns `old` are the earlier snapshots.
    """
    size, rounding = len(basis.rows), snapshots.rounding
    rounding = replace(rounding, absolute=rounding.absolute * basis.weights)
    most = _MOST_DIRECTIONS * -(-size // _MOST_DIRECTIONS)
    forward, columns, present, noise = np.eye(size), np.empty((size, 0)), [], 0.0
    given_up = np.zeros((PROJECTIONS, 0))
    for exist, values in _blocks(snapshots, basis):
        present.append(exist)
        if not exist.any():
            continue
        if rounding.is_coarse:
            squares = abs(values * basis.weights) ** 2
            noise = max(noise, rounding.noise(squares.sum(axis=1), squares.sum(axis=0)))
        basis, new = _extended(basis, values, max(floor, noise))
        more = (0, len(new) - len(columns)), (0, 0)
        forward, columns = np.pad(forward, more), np.hstack([np.pad(columns, more), new])
        if len(new) > most:
            directions = _strongest(
                np.hstack([forward @ needed, columns[:, -LAST_SNAPSHOTS:]]),
                np.hstack([forward @ old[:, -_JUDGED:], columns])[:, -_JUDGED:],
                most - _MOST_DIRECTIONS // 4,
            )
            basis, into = _restricted(basis, directions), directions.conj().T
            count = old.shape[1] + columns.shape[1]
            lost = projected(np.eye(len(new)) - directions @ into, seed=count)
            given_up = _widened(given_up, count) + np.hstack([lost @ forward @ old, lost @ columns])
            forward, columns = into @ forward, into @ columns
    whole = _widened(given_up, old.shape[1] + columns.shape[1]) if given_up.size else None
    return Extension(basis, forward, np.concatenate(present), columns, noise, whole)
