"""Tell from a sample whether the data are of full rank, as measurements are."""

import dask
import dask.array as da
import numpy as np

from xdmd.compression.totals import zero_filled
from xdmd.data.rounding import Rounding
from xdmd.runtime.memory import Budget
from xdmd.runtime.slabs import running

#: The samples' shorter sides. The first clears most simulations at little cost; data that fill
#: the second have a rank that no exact compression would handle quickly.
_SIZES = (64, 320)
#: The longer side is thinned to this many times the shorter, which leaves room for masks.
_WIDTH = 8
#: A spectrum that falls by this factor within the sample is a smooth simulation's.
_DECAYED = 1e-6
#: The last values of a nearly square matrix fall even for white noise; this share does not.
_BULK = 0.8
#: Between two of these, noise never falls to this share.
_GAP = 0.7


def _thinned(block: np.ndarray, steps: int, points: int) -> np.ndarray:
    return np.array(block[::steps, ::points])


def _sample(matrix: da.Array, size: int, budget: Budget, scattered: bool) -> np.ndarray:
    """Some values of the middle blocks, or of any: `size` along the axis that has more blocks."""
    axis = int(matrix.numblocks[1] > matrix.numblocks[0])
    blocks, lengths = matrix.to_delayed(), matrix.chunks[axis]
    count = min(len(lengths), int(np.ceil(size / np.median(lengths))))
    chosen = np.arange(count) + (len(lengths) - count) // 2
    if scattered:
        chosen = np.sort(np.random.default_rng(0).choice(len(lengths), count, replace=False))
    along = sum(lengths[n] for n in chosen)
    strides = [max(1, matrix.shape[1 - axis] // (_WIDTH * size))] * 2
    strides[axis] = max(1, along // (size if matrix.shape[1 - axis] >= along else _WIDTH * size))
    if along > matrix.shape[1 - axis]:
        strides[1 - axis] = max(1, matrix.shape[1 - axis] // size)
    parts = [
        [dask.delayed(_thinned)(b, *strides) for b in row] for row in blocks.take(chosen, axis)
    ]
    with running(matrix, budget):
        return np.block(list(dask.compute(*parts)))


def sampled_spectrum(
    matrix: da.Array, size: int, rounding: Rounding, budget: Budget, scattered: bool = False
) -> tuple[np.ndarray, float] | None:
    """A sample's singular values about its mean, and its rounding; None if it shows too little.

    Neighbouring snapshots understate the rank, as close frequencies look alike in them.
    `scattered` ones show how strong each direction is in the whole record.
    """
    sample = zero_filled(_sample(matrix, size, budget, scattered))
    sample = sample[sample.any(axis=1)]
    sample = sample[:, (sample != sample[:1]).any(axis=0)]
    if min(sample.shape) < size // _WIDTH:  # masked or still here
        return None
    with np.errstate(all="ignore"):
        noise = rounding.coarsest().slab_noise(np.linalg.norm(sample) ** 2, sample.shape)
        sample = sample - sample.mean(axis=0)
        scale = abs(sample).max()
        unit = (sample if len(sample) < sample.shape[1] else sample.T) / scale
    squares = np.linalg.eigvalsh(unit @ unit.conj().T)[::-1]
    return scale * np.sqrt(abs(squares[: int(_BULK * len(squares))])), noise


def full_rank_spectrum(matrix: da.Array, rounding: Rounding, budget: Budget) -> np.ndarray | None:
    """A sample's singular values, if they neither decay nor sink into rounding."""
    for size in _SIZES:
        if (found := sampled_spectrum(matrix, size, rounding, budget)) is None:
            return None
        values, noise = found
        if not values[-1] > max(_DECAYED * values[0], noise):
            return None
    return values


def last_gap(values: np.ndarray) -> int:
    """How many singular values stand before the last sharp fall, where noise begins."""
    values = values[: max(2, int(_BULK * len(values)))]
    return int(np.flatnonzero(values[1:] < _GAP * values[:-1]).max(initial=-1)) + 1
