"""Whether two Datasets are on one grid."""

import numpy as np
import xarray as xr

from xdmd.errors import InputError


def on_grid(data: xr.Dataset, grid: xr.Dataset, what: str) -> xr.Dataset:
    """`data` with its axes in the order of `grid`'s, refused if their coordinates differ."""
    shared = [name for name in grid.coords if name in data.coords and grid[name].ndim]
    for name in sorted(shared, key=lambda name: name not in grid.dims):
        ours, theirs = grid[name].variable, data[name].variable
        if set(ours.dims) != set(theirs.dims):
            continue
        same_size = dict(ours.sizes) == dict(theirs.sizes)
        if same_size and _close(ours.values, theirs.transpose(*ours.dims).values):
            continue
        if same_size and name in grid.dims:
            order = np.argsort(theirs.values)[np.argsort(np.argsort(ours.values))]
            if _close(ours.values, theirs.values[order]):
                data = data.isel({name: order})
                continue
        raise InputError(f"{what} is on another grid: its {name!r} differs; regrid it first")
    return data


def _close(ours: np.ndarray, theirs: np.ndarray) -> bool:
    if ours.dtype.kind not in "fiu" or theirs.dtype.kind not in "fiu":
        return bool(np.array_equal(ours, theirs))
    finite = np.unique(ours[np.isfinite(ours)]).astype(float)
    # A copy in single precision passes, unless that is as coarse as the grid's own spacing.
    slack = 2e-7 * abs(finite).max(initial=0)
    if ours.ndim == 1 and len(finite) > 1:
        slack = min(slack, 0.1 * float(np.median(np.diff(finite))))
    return bool(np.allclose(ours, theirs, rtol=0, atol=slack, equal_nan=True))
