"""Error measures, computed block by block."""

import math

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xdmd.io.conventions.missing import mask_default_fill
from xdmd.runtime.scheduling import sharing_cores
from xdmd.runtime.slabs import views

#: Log errors are cut to ± this, so that an exact match and an overflow remain numbers.
LIMIT = 300.0


def _block_sums(guess: np.ndarray, truth: np.ndarray, valid: np.ndarray) -> np.ndarray:
    truth = mask_default_fill(truth)
    known = valid & np.isfinite(truth)
    with np.errstate(over="ignore", invalid="ignore"):
        parts = abs(guess - truth) ** 2, abs(truth.astype(np.result_type(truth, float))) ** 2, known
        sums = [np.sum(part, axis=tuple(range(1, known.ndim)), where=known) for part in parts]
    return np.nan_to_num(np.stack(sums, axis=-1), nan=np.inf, posinf=np.inf)


def sums(guess: xr.Dataset, truth: xr.Dataset, valid: xr.Dataset, dim: str) -> np.ndarray:
    """For each state along `dim`: |u - û|², |u|² and the number of points, where u is known.

    `truth` is read in the blocks that `guess` has, so that neither is ever held whole.
    """
    totals = np.zeros((truth.sizes[dim], 3))
    for name, mask in valid.data_vars.items():
        order = (dim, *mask.dims)
        values = guess[name].variable.transpose(*order).data
        if not isinstance(values, da.Array):
            height = max(1, 500_000 // math.prod(values.shape[1:]))
            values = views(values, (height, *values.shape[1:]))
        stored = truth[name].variable.chunk(dict(zip(order, values.chunks, strict=True)))
        arrays = values, stored.transpose(*order).data, views(mask.values, values.chunks[1:])
        ours, theirs, masks = (array.to_delayed() for array in arrays)
        edges, places = np.cumsum((0, *values.chunks[0])), list(np.ndindex(values.numblocks))
        # A few blocks at a time: given all, dask reads one side far ahead of the other.
        for batch in (places[start : start + 4] for start in range(0, len(places), 4)):
            tasks = [dask.delayed(_block_sums)(ours[p], theirs[p], masks[p[1:]]) for p in batch]
            with sharing_cores(2):
                for (row, *_), found in zip(batch, dask.compute(*tasks), strict=True):
                    totals[edges[row] : edges[row + 1]] += found
    return totals


def log_error(sums: np.ndarray) -> np.ndarray:
    """The paper's error, log10(|u - û|² / |u|²); NaN where there is no snapshot."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = np.where(sums[:, 0] == 0, 0, sums[:, 0] / sums[:, 1])
        return np.where(sums[:, 2] > 0, np.log10(ratio).clip(-LIMIT, LIMIT), np.nan)


def relative_error(guess: xr.DataArray, truth: xr.DataArray) -> float:
    return float(np.linalg.norm(guess.values - truth.values) / np.linalg.norm(truth.values))
