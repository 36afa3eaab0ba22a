"""A compression that keeps all above rounding, from two passes over slabs of the snapshots.

The first pass compresses each slab and merges the factors in a tree (HAPOD: Himpe, Leibner and
Rave, 2018), which gives the singular vectors along the short axis. The second projects the slabs
on them. For more points than steps, the first pass alone gives the coefficients, so the second
can wait until the fits say which part of the basis they need.
"""

from dataclasses import dataclass
from itertools import pairwise

import dask
import dask.array as da
import numpy as np

from xdmd.compression import moments, refusals
from xdmd.compression.factor import EPS, Target, factor
from xdmd.compression.projection import Source, whole
from xdmd.compression.result import Compression
from xdmd.compression.svd import thin_svd
from xdmd.compression.sweeps import total
from xdmd.compression.totals import Totals, clean, zero_filled
from xdmd.data.preparation import Prepared
from xdmd.data.rounding import Rounding
from xdmd.options import Options
from xdmd.runtime.memory import Budget
from xdmd.runtime.scheduling import on_cluster
from xdmd.runtime.slabs import Store, allocate, cut, running, slab_width

#: Directions that are kept past a given rank, so that those within it are accurate.
PAST_RANK = 16
_SMALLER_RANK = "give a smaller rank"


@dataclass
class Summary:
    """What the first pass keeps of some neighbouring slabs."""

    factor: np.ndarray
    noise: float
    totals: Totals
    lefts: list[tuple[int, np.ndarray | None]]


def _merge(parts: list[Summary], target: Target, budget: Budget) -> Summary:
    if len(parts) == 1:
        return parts[0]
    noise = float(np.linalg.norm([part.noise for part in parts]))
    joined = np.hstack([part.factor for part in parts])
    budget.require(4 * joined.nbytes, "merging compressed slabs", _SMALLER_RANK)
    merged = factor(joined, target, noise)[0] if joined.size else joined
    return Summary(
        merged,
        noise,
        Totals.join([part.totals for part in parts]),
        [left for part in parts for left in part.lefts],
    )


def _summarise(
    block: np.ndarray,
    start: int,
    parts: int,
    target: Target,
    rounding: Rounding,
    budget: Budget,
    copy: Store | None,
) -> Summary:
    """Compress the columns from `start` on, and write their thin factors to `copy`."""
    summaries = []
    for slab in np.array_split(block, min(parts, block.shape[1]), axis=1):
        values, totals = clean(slab, energies=rounding.is_coarse)
        noise = rounding.finest().slab_noise(totals.column_energy.sum(), values.shape)
        found, product = factor(values, target, noise)
        _require_room(found, budget)
        left, width = None, slab.shape[1]
        if copy is not None and product is not None and len(product[1]) <= copy.shape[0]:
            left, spare = product[0].copy(), copy.shape[0] - len(product[1])
            copy[:, start : start + width] = np.pad(product[1], ((0, spare), (0, 0)))
        summaries.append(Summary(found, noise, totals, [(width, left)]))
        start += width
    return _merge(summaries, target, budget)


def _require_room(found: np.ndarray, budget: Budget) -> None:
    """The factorisations that follow take about a dozen copies of the compressed data."""
    budget.require(12 * found.nbytes, f"data of rank {found.shape[1]} or more", _SMALLER_RANK)


def stops_early(short: int, long: int, rank: int) -> bool:
    """Going on to full rank is exact, but costs short² a column: too much on large, long data."""
    return short > 12 * (rank + PAST_RANK) and long * short**2 > 1e10


def first_pass(
    source: da.Array, rank: int | None, most: float, rounding: Rounding, budget: Budget
) -> tuple[np.ndarray, np.ndarray, Totals, Source]:
    """The left singular vectors and singular values of `source`, its totals, and what
    the second pass reads."""
    short, long = source.shape
    partial = rank is not None and stops_early(short, long, rank)
    target = Target(EPS * max(1, long / 64), rank, partial, most)
    if rank is not None:
        kept = min(short, rank + PAST_RANK) if partial else short
        _require_room(np.broadcast_to(0.0, (short, kept)), budget)
    width = slab_width(source, budget)
    # Keeping the thin factors of slabs of low rank saves reading them a second time.
    copy, height = None, target.first_block
    lefts_fit = 8 * short * height * (source.npartitions + long // width) <= budget.kept
    if 4 * height <= short and source.npartitions > 1 and lefts_fit and not on_cluster():
        copy = allocate((height, long), np.result_type(source.dtype, float), budget)
    shared = [whole(value) for value in (target, rounding, budget, copy)]
    starts = np.cumsum((0, *source.chunks[1])).tolist()
    level = [
        dask.delayed(_summarise)(block, start, max(1, round((stop - start) / width)), *shared)
        for block, (start, stop) in zip(source.to_delayed().ravel(), pairwise(starts), strict=True)
    ]
    fan = 8 if 8 * short**2 < budget.block or partial else 3
    while len(level) > fan:
        groups = [level[start : start + fan] for start in range(0, len(level), fan)]
        level = [dask.delayed(_merge)(group, shared[0], shared[2]) for group in groups]
    with running(source, budget):
        parts = list(dask.compute(*level))
    merged = _merge(parts, target, budget)
    _require_room(merged.factor, budget)
    left, values, _ = thin_svd(merged.factor)
    above = values > target.tolerance * values[:1].sum()
    copy = copy if all(thin is not None for _, thin in merged.lefts) else None
    again = Source(source, not merged.totals.row_missing.any(), copy, merged.lefts)
    return left[:, above], values[above], merged.totals, again


def compress_exactly(prepared: Prepared, options: Options, most: float = np.inf) -> Compression:
    """Compress the matrix, with missing values as zeros. `TooRich` if its rank passes `most`."""
    rank, budget = options.count, options.budget
    snapshots, rounding = prepared.matrix, prepared.rounding
    steps, points = snapshots.shape
    tall = steps <= points
    budget.require(64 * max(steps, points), f"a record of {steps} by {points} values")
    if rank is not None and not tall:
        _require_coefficients(min(rank, points), steps, budget)
    sliced = cut(snapshots, budget)
    left, values, totals, source = first_pass(
        sliced if tall else sliced.T, rank, most, rounding, budget
    )
    if not len(values):  # all zeros: any one direction serves
        left, values = np.eye(len(left), 1, dtype=left.dtype), np.zeros(1)
    totals = totals if tall else totals.transposed()
    refusals.check(totals, prepared)
    valid, present = totals.column_missing < steps, totals.row_missing < points
    dropped = None
    if tall:
        coefficients, basis = (left * values).T, None
    else:
        if rank is not None:
            # On long records, directions far past the rank would be most of the cost.
            affordable = max(rank + PAST_RANK, int(np.sqrt(3e8 / steps)))
            left = left[:, : max(rank, min(affordable, budget.kept // (8 * steps)))]
        _require_coefficients(left.shape[1], steps, budget)
        basis = np.ascontiguousarray(left.T)
        if rank is not None and len(basis) < valid.sum():
            blocks, starts, sums = total(_with_sums, sliced, 0, budget, basis.conj(), present)
            coefficients = np.hstack(blocks)
            dropped = moments.moments_of(sums, int(present.sum()), np.concatenate(starts))
        else:
            with running(source.slabs, budget):
                coefficients = source.project(basis.conj()).compute()
    noise = rounding.noise(totals.row_energy, totals.column_energy)
    return Compression(coefficients, basis, valid, present, noise, source, moments=dropped)


def _with_sums(block: np.ndarray, start: int, rows: np.ndarray, present: np.ndarray) -> tuple:
    """The coefficients of some snapshots, and the sums that tell what the basis leaves out."""
    starts, values = moments.pair_starts(present[start : start + len(block)]), zero_filled(block)
    return [rows @ values.T], [start + starts], moments.sums(values, starts)


def _require_coefficients(rank: int, steps: int, budget: Budget) -> None:
    budget.require(2.5 * 8 * rank * steps, f"rank {rank} over {steps} steps", _SMALLER_RANK)
