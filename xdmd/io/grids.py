"""What makes up the grid of a Dataset, and whether two Datasets are on one grid."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xdmd.errors import InputError
from xdmd.io.references import attributes, referenced, without_dangling

#: A grid has at most a tensor's worth of real numbers a point. What has more is other data.
_VALUES_A_POINT = 9


def grid_of(data: xr.Dataset, names: Sequence[Hashable], dim: str) -> xr.Dataset:
    """In memory, all that does not change along `dim` and may describe the fields `names`.

    Few files say which of their static variables a viewer needs, so these are kept unasked.
    """
    variables = data.variables
    space = {d for name in names for d in variables[name].dims} - {dim}
    room = _VALUES_A_POINT * max(variables[name].size // max(1, data.sizes[dim]) for name in names)

    def belongs(name: Hashable, variable: xr.Variable) -> bool:
        on_fields = set(variable.dims) <= space
        if name in data.coords:
            return on_fields
        if variable.dtype.kind == "f":
            return variable.size <= room or variable.ndim == 1
        return variable.dtype.kind in "iub" or (on_fields and "cf_role" in variable.attrs)

    kept = {n for n, v in variables.items() if dim not in v.dims and belongs(n, v)}
    kept |= referenced(variables, [*names, *kept], terms=True)
    kept = {name for name in kept if dim not in variables[name].dims}
    spanned = {d for name in kept for d in variables[name].dims}
    kept |= {name for name in data.coords if set(variables[name].dims) <= spanned}
    grid = data.drop_vars(set(variables) - kept).compute().copy()
    grid.encoding = {}
    for static in grid.variables.values():
        static.attrs = without_dangling(attributes(static), {*kept, *names})
        static.encoding = _kept_encoding(static)
    return grid


def _kept_encoding(static: xr.Variable) -> dict:
    """A connectivity with a fill value is read as floats, but must be written as integers, and
    a packed variable's valid range is that of its packed values."""
    if static.dtype.kind != "f" or np.dtype(static.encoding.get("dtype", "f8")).kind not in "iu":
        return {}
    keys = ("dtype", "_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
    return {key: static.encoding[key] for key in keys if key in static.encoding}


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
