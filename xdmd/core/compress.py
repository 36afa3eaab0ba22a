"""Snapshots ≈ coefficientsᵀ · basis, from two passes over slabs of the snapshots.

The first pass compresses each slab and merges the factors in a tree (HAPOD: Himpe, Leibner and
Rave, 2018), which gives the singular vectors along the short axis. The second projects the slabs
on them. For more points than steps, the first pass alone gives the coefficients, so the second
can wait until the fits say which part of the basis they need.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import dask
import dask.array as da
import numpy as np

from xdmd.core.census import Census, clean, double, zero_filled
from xdmd.core.factor import EPS, Target, factor
from xdmd.core.rank import Rounding
from xdmd.core.slabs import running, slab_width, slabs
from xdmd.core.svd import thin_svd
from xdmd.memory import Budget

_SMALLER_RANK = "give a smaller rank"


@dataclass
class Compression:
    #: One column a snapshot, in an orthonormal basis, strongest direction first.
    coefficients: np.ndarray
    #: The basis, one row a direction; None where it is still to be made from the snapshots.
    basis: np.ndarray | None
    #: The points that are not masked, and the snapshots that are not wholly missing.
    valid: np.ndarray
    present: np.ndarray
    #: The largest singular value that the storage's rounding could have made.
    noise: float
    #: The slabs that were compressed, kept so that they are not cut again.
    source: da.Array | None = field(default=None, repr=False)


@dataclass
class Summary:
    """What the first pass keeps of some neighbouring slabs."""

    factor: np.ndarray
    noise: float
    census: Census


def _merge(parts: list[Summary], target: Target, budget: Budget) -> Summary:
    if len(parts) == 1:
        return parts[0]
    noise = float(np.linalg.norm([part.noise for part in parts]))
    joined = np.hstack([part.factor for part in parts])
    budget.require(4 * joined.nbytes, "merging compressed slabs", _SMALLER_RANK)
    merged = factor(joined, target, noise) if joined.size else joined
    return Summary(merged, noise, Census.join([part.census for part in parts]))


def _summarise(
    block: np.ndarray, target: Target, rounding: Rounding, budget: Budget, parts: int
) -> Summary:
    summaries = []
    for slab in np.array_split(block, min(parts, block.shape[1]), axis=1):
        values, census = clean(slab, energies=rounding.is_coarse)
        noise = rounding.finest().slab_noise(census.column_energy.sum(), values.shape)
        summaries.append(Summary(factor(values, target, noise), noise, census))
        _require_room(summaries[-1].factor, budget)
    return _merge(summaries, target, budget)


def _require_room(found: np.ndarray, budget: Budget) -> None:
    """The factorisations that follow take about a dozen copies of the compressed data."""
    budget.require(12 * found.nbytes, f"data of rank {found.shape[1]} or more", _SMALLER_RANK)


def first_pass(
    source: da.Array, rank: int | None, rounding: Rounding, budget: Budget
) -> tuple[np.ndarray, np.ndarray, Census]:
    """The left singular vectors and singular values of `source`, and its census."""
    short, long = source.shape
    # Going on to full rank is exact, but costs short² a column: too much on large, long data.
    partial = rank is not None and short > 12 * (rank + 16) and long * short**2 > 1e10
    target = Target(EPS * max(1, long / 64), rank, partial)
    if rank is not None:
        kept = min(short, rank + 16) if partial else short
        _require_room(np.broadcast_to(0.0, (short, kept)), budget)
    width = slab_width(source, budget)
    shared = [_whole(value) for value in (target, rounding, budget)]
    blocks = source.to_delayed().ravel()
    level = [
        dask.delayed(_summarise)(block, *shared, parts)
        for block, size in zip(blocks, source.chunks[1], strict=True)
        for parts in [max(1, round(size / width))]
    ]
    fan = 8 if 8 * short**2 < budget.block or partial else 3
    while len(level) > fan:
        groups = [level[start : start + fan] for start in range(0, len(level), fan)]
        level = [dask.delayed(_merge)(group, _whole(target), _whole(budget)) for group in groups]
    with running(source, budget):
        parts = list(dask.compute(*level))
    whole = _merge(parts, target, budget)
    _require_room(whole.factor, budget)
    left, values, _ = thin_svd(whole.factor)
    above = values > target.tolerance * values[:1].sum()
    return left[:, above], values[above], whole.census


def _whole(value: object) -> object:
    """Keep dask from taking a dataclass apart and rebuilding it in every task."""
    return dask.delayed(value, traverse=False)


def _project(block: np.ndarray, rows: np.ndarray, complete: bool) -> np.ndarray:
    return rows @ (double(block) if complete else zero_filled(block))


def second_pass(source: da.Array, rows: np.ndarray, complete: bool = True) -> da.Array:
    """rows @ source; unless it is `complete`, with missing values as zeros."""
    dtype = np.result_type(rows.dtype, source.dtype)
    chunks = ((len(rows),), source.chunks[1])
    meta = np.empty((0, 0), dtype)
    return source.map_blocks(
        _project, _whole(rows), complete, chunks=chunks, dtype=dtype, meta=meta
    )


def cut(snapshots: da.Array, budget: Budget, *, reread: bool = False) -> da.Array:
    """`snapshots` (time by points) in blocks that hold all of the shorter axis."""
    if snapshots.shape[0] <= snapshots.shape[1]:
        return slabs(snapshots, budget, reread=reread)
    return slabs(snapshots.T, budget, reread=reread).T


def compress(
    snapshots: da.Array,
    rank: int | None,
    rounding: Rounding,
    budget: Budget,
    check: Callable[[Census], None] = lambda census: None,
) -> Compression:
    """Compress `snapshots` (time by points), with missing values as zeros.

    `check` sees the census after the first pass, and may refuse the data.
    """
    steps, points = snapshots.shape
    tall = steps <= points
    budget.require(64 * max(steps, points), f"a record of {steps} by {points} values")
    if rank is not None and not tall:
        _require_coefficients(min(rank, points), steps, budget)
    source = cut(snapshots, budget)
    left, values, census = first_pass(source if tall else source.T, rank, rounding, budget)
    if not len(values):  # all zeros: any one direction serves
        left, values = np.eye(len(left), 1, dtype=left.dtype), np.zeros(1)
    census = census if tall else census.transposed()
    check(census)
    if tall:
        coefficients, basis = (left * values).T, None
    else:
        if rank is not None:
            left = left[:, : max(rank, budget.kept // (8 * steps))]
        _require_coefficients(left.shape[1], steps, budget)
        basis = np.ascontiguousarray(left.T)
        with running(source, budget):
            coefficients = second_pass(
                source.T, basis.conj(), not census.row_missing.any()
            ).compute()
    valid, present = census.column_missing < steps, census.row_missing < points
    noise = rounding.noise(census.row_energy, census.column_energy)
    return Compression(coefficients, basis, valid, present, noise, source)


def _require_coefficients(rank: int, steps: int, budget: Budget) -> None:
    budget.require(2.5 * 8 * rank * steps, f"rank {rank} over {steps} steps", _SMALLER_RANK)
