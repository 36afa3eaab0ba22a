"""The one pass over the data: each point's averages under smooth bumps in time.

Under a bump, the mean rate of change is the operator on the mean state, plus the source. So every
bump gives the whole equation once, with far less noise than a pair of snapshots has.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import dask.array as da
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from xdmd.data.snapshots import Snapshots
from xdmd.errors import InputError
from xdmd.io.conventions.missing import mask_default_fill
from xdmd.runtime.memory import Budget
from xdmd.runtime.scheduling import on_cluster
from xdmd.runtime.slabs import keep, running, slabs

_BUMPS, _NOISES = 18, 12
#: A step so many times as long as those around it is a gap, across which nothing is assumed.
_GAP = 5
#: Differences of this order in time are taken to hold nothing but noise.
_ORDER = 6


@dataclass(frozen=True)
class Bumps:
    """Weights on the snapshots: a row for each bump, or for each sample of the noise."""

    values: np.ndarray
    rates: np.ndarray
    #: Each gives as much noise as one snapshot has, and next to nothing of a smooth signal.
    noises: np.ndarray
    #: Bumps by what multiplies a fixed field in the equation: 1 for the source, then each input.
    drives: np.ndarray
    #: Whether a bump is the first of a run, whose start is often too abrupt for the snapshots.
    first: np.ndarray
    #: The rows of each run in order of time, and the time of each row.
    runs: list[np.ndarray]
    times: np.ndarray

    def __len__(self) -> int:
        return len(self.values)

    @property
    def step(self) -> float:
        return float(np.median(np.concatenate([np.diff(self.times[rows]) for rows in self.runs])))

    @classmethod
    def of(cls, snapshots: Snapshots, inputs: np.ndarray) -> "Bumps":
        """`inputs` (signal by snapshot) each hold from their snapshot to the next."""
        clock, member = snapshots.clock, snapshots.member
        times = (snapshots.phases() if clock.uneven else snapshots.step) * clock.dt
        order = np.lexsort((times, member))
        runs = np.split(order, np.flatnonzero(np.diff(member[order])) + 1)
        if max(map(len, runs)) < 4:
            raise InputError(
                f"a source cannot be told from {max(map(len, runs))} snapshots in a row; give at "
                "least 4, and better 20 or more"
            )
        signals = np.vstack([np.ones(len(times)), inputs]).T
        slots, each = 2 * _BUMPS, max(2, _BUMPS // len(runs))
        values, rates = np.zeros((2, slots, len(times)))
        drives, first = np.zeros((slots, signals.shape[1])), np.zeros(slots, bool)
        noises, slot = np.zeros((_NOISES, len(times))), 0
        for rows in runs:
            first[slot] = True
            steps = np.diff(times[rows])
            for height in _heights(steps, each):
                values[slot, rows] += np.convolve(height * steps, [0.5, 0.5])
                rates[slot, rows] += np.convolve(height, [-1, 1])
                drives[slot] += (height * steps)[height > 0] @ signals[rows[:-1][height > 0]]
                # Many runs share the slots, since a sum of equations is an equation too.
                slot = (slot + 1) % slots
            noises[:, rows] = _noises(times[rows])
        used = drives[:, 0] > 0
        values, rates, drives = (part[used] / drives[used, :1] for part in (values, rates, drives))
        noises = noises[noises.any(axis=1)]
        noises /= np.linalg.norm(noises, axis=1, keepdims=True)
        return cls(values, rates, noises, _checked(drives), first[used], runs, times)


def _checked(drives: np.ndarray) -> np.ndarray:
    if not np.isfinite(drives).all():
        raise InputError("the inputs lack some values; give them for every step")
    drives = drives / np.maximum(abs(drives).max(axis=0), 1e-300)
    if np.linalg.matrix_rank(drives, 1e-6) < drives.shape[1] or drives.shape[1] >= len(drives):
        raise InputError(
            "the inputs cannot be told from the source or from each other; leave out those that "
            "are constant or alike, and give more snapshots than inputs"
        )
    return drives


def _heights(steps: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """The height of each bump over the steps of a run."""
    count = min(most, max(1, len(steps) - 1))
    middles = np.arange(len(steps)) + 0.5
    # The bumps are shorter at the start, where a field that settles does all its changing.
    graded = middles / len(steps) + np.log1p(middles / 4) / np.log1p(len(steps) / 4)
    place = np.minimum(middles, graded / 2 * (count + 1))
    # scipy's median filter reads and writes past the ends of a short series, in some versions.
    whole = steps < _GAP * np.median(sliding_window_view(np.pad(steps, 4, "reflect"), 9), axis=1)
    for centre in range(1, count + 1):
        if (inside := whole & (abs(place - centre) < 1)).any():
            yield np.where(inside, np.cos(np.pi / 2 * (place - centre)) ** 2, 0)


def _noises(times: np.ndarray) -> np.ndarray:
    """Sums of high divided differences with alternating signs, each over a stretch of the run."""
    order = min(_ORDER, max(len(times) // 2, 2))
    noises = np.zeros((_NOISES, len(times)))
    if len(times) <= order:
        return noises
    differences = sparse.eye_array(len(times), format="csr")
    for n in range(1, order + 1):
        spans = (times[n:] - times[:-n]) / np.ptp(times)
        differences = sparse.diags_array(1 / spans) @ (differences[1:] - differences[:-1])
    sizes = np.sqrt((differences**2).sum(axis=1))
    # The start is left out, since what is abrupt there would pass for noise.
    rows = np.arange(max(len(sizes) // 8, min(len(sizes) // 2, 4)), len(sizes))
    for noise, stretch in zip(noises, np.array_split(rows, _NOISES), strict=True):
        taper = np.hanning(len(stretch) + 2)[1:-1]
        noise += (taper * (-1.0) ** stretch / sizes[stretch]) @ differences[stretch]
    return noises


def _bridged(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """One run with its holes filled along the line through the two nearest known values."""
    known, last = np.isfinite(values), len(times) - 1
    rows = np.arange(len(times), dtype=np.int32)[:, None]
    earlier = np.maximum.accumulate(np.where(known, rows, -1), axis=0)
    later = np.minimum.accumulate(np.where(known, rows, last + 1)[::-1], axis=0)[::-1]
    row, point = np.nonzero(~known & (known.sum(axis=0) > 1))
    a, b = earlier[row, point], later[row, point]
    a, b = (
        np.where(a < 0, later[np.minimum(b + 1, last), point], a),
        np.where(b > last, earlier[np.maximum(a - 1, 0), point], b),
    )
    share = (times[row] - times[a]) / (times[b] - times[a])
    values[row, point] = (1 - share) * values[a, point] + share * values[b, point]
    return values


def _summary(block: np.ndarray, bumps: Bumps) -> np.ndarray:
    block = mask_default_fill(block).astype(float, copy=False)
    finite = np.isfinite(block)
    known = finite.mean(axis=0)
    if (holed := (known > 0) & (known < 1)).any():
        block = np.where(finite, block, np.nan)
        for rows in bumps.runs:
            part = np.ix_(rows, holed)
            block[part] = _bridged(block[part], bumps.times[rows])
    with np.errstate(invalid="ignore"):
        summary = np.vstack([bumps.values, bumps.rates, bumps.noises]) @ block
    # A filled value hides noise from the differences, and adds to that of the means.
    summary[2 * len(bumps) :] /= np.maximum(known, 0.5) ** 2
    usable = np.isfinite(summary).all(axis=0)
    summary[:, ~usable] = 0
    return np.vstack([summary, np.where(usable, known, 0)])


@dataclass(frozen=True)
class Averages:
    """Fields by points: states, as many rates, and then samples of the noise."""

    fields: np.ndarray | da.Array
    count: int

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """The fields in memory, some points at a time."""
        if isinstance(self.fields, np.ndarray):
            yield slice(0, self.fields.shape[1]), self.fields
            return
        for _, part in da.core.slices_from_chunks(self.fields.chunks):
            yield part, self.fields[:, part].compute(scheduler="synchronous")

    def mixed(self, weights: np.ndarray) -> "Averages":
        """In memory, the averages under sums of the bumps, with a row of `weights` for each."""
        count, mixes = self.count, len(weights)
        fields = np.empty((len(self.fields) + 2 * (mixes - count), self.fields.shape[1]), order="F")
        for part, block in self.blocks():
            fields[:mixes, part] = weights @ block[:count]
            fields[mixes : 2 * mixes, part] = weights @ block[count : 2 * count]
            fields[2 * mixes :, part] = block[2 * count :]
        return Averages(fields, mixes)


def average(matrix: da.Array, bumps: Bumps, budget: Budget) -> tuple[Averages, np.ndarray]:
    """The averages of `matrix` (time by points), and the share of each point's values known."""
    matrix = slabs(matrix, budget)
    rows = 2 * len(bumps) + len(bumps.noises) + 1
    summary = matrix.map_blocks(
        _summary, bumps, chunks=((rows,), matrix.chunks[1]), meta=np.empty((0, 0))
    )
    if summary.nbytes > budget.planned // 3 or on_cluster():
        kept = keep(summary, budget)
        return Averages(kept[:-1], len(bumps)), np.array(kept[-1])
    # A stencil gathers all fields of a point, so these lie side by side.
    kept, known = np.empty((rows - 1, matrix.shape[1]), order="F"), np.empty(matrix.shape[1])
    with running(matrix, budget):
        da.store([summary[:-1], summary[-1]], [kept, known], lock=False)  # type: ignore[list-item]
    return Averages(kept, len(bumps)), known
