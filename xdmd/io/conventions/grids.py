"""What makes up the grid of a Dataset, and whether two Datasets are on one grid."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xdmd.errors import InputError, warn
from xdmd.io.conventions import cf
from xdmd.io.conventions.dialects import MOVED
from xdmd.io.conventions.references import Variables, attributes, referenced, without_dangling


def positions(data: xr.Dataset, spaces: Sequence[set]) -> list[Hashable]:
    """The data variables that place the points of a field with the dimensions in `spaces`."""
    described = referenced(data.variables, data.variables)

    def places(name: Hashable, variable: xr.Variable) -> bool:
        if name in data.coords or not any(set(variable.dims) <= space for space in spaces):
            return False
        if cf.is_position(name, variable) or (variable.ndim == 1 and "cf_role" in variable.attrs):
            return True
        if variable.ndim != 1 or variable.dtype.kind not in "fiu" or name in described:
            return False
        if variable.dims[0] in data.coords:
            return False
        rises = np.diff(variable.values.astype(float))  # an axis under another name than its own
        return len(rises) > 1 and bool((rises > 0).all() or (rises < 0).all())

    return [name for name, variable in data.variables.items() if places(name, variable)]


def grid_of(data: xr.Dataset, names: Sequence[Hashable], dim: str) -> xr.Dataset:
    """In memory, all that describes the fields `names` and does not change along `dim`."""
    spaces = [set(data.variables[name].dims) - {dim} for name in names]
    data = data.set_coords(positions(data, spaces))
    variables, space = data.variables, set().union(*spaces)

    def belongs(name: Hashable, variable: xr.Variable) -> bool:
        on_fields = set(variable.dims) <= space
        if name in data.coords and on_fields:
            return True
        stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
        return bool(
            {"mesh", "location", "cf_role", "grid_mapping_name"} & variable.attrs.keys()
            or (variable.ndim and cf.is_position(name, variable, surely=True))
            or (variable.ndim > 1 and stored.kind in "iu" and not on_fields)  # a connectivity
            or (variable.ndim and "mask" in str(name).lower())
        )

    kept = {n for n, v in variables.items() if dim not in v.dims and belongs(n, v)}
    kept |= referenced(variables, [*names, *kept], terms=True)
    kept = {name for name in kept if dim not in variables[name].dims}
    spanned = {d for name in kept for d in variables[name].dims}
    kept |= {name for name in data.coords if set(variables[name].dims) <= spanned}
    grid = data.drop_vars(set(variables) - kept).compute().copy()
    grid.encoding = {}
    if moved := [str(name) for name in grid.coords if variables[name].encoding.get(MOVED)]:
        warn(
            f"the grid moves in time ({moved[0]!r}), so the model is of the moving frame, and its "
            "results have the last positions; regrid the data for a model of fixed places"
        )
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
    orders = reordering(data.coords.variables, grid.coords.variables, what)
    return data.isel(orders) if orders else data


def reordering(coords: Variables, grid: Variables, what: str) -> dict:
    """The indices that put the axes of `coords` in the order of `grid`'s."""
    orders: dict = {}
    shared = [name for name in grid if name in coords and grid[name].ndim]
    for name in sorted(shared, key=lambda name: grid[name].dims != (name,)):
        ours, theirs = grid[name], coords[name]
        if set(ours.dims) != set(theirs.dims):
            continue
        theirs = theirs.isel(orders, missing_dims="ignore") if orders else theirs
        theirs = theirs if ours.dims == theirs.dims else theirs.transpose(*ours.dims)
        if ours.shape == theirs.shape and _close(ours.values, theirs.values):
            continue
        if ours.shape == theirs.shape and ours.dims == (name,):
            orders[name] = np.argsort(theirs.values)[np.argsort(np.argsort(ours.values))]
            if _close(ours.values, theirs.values[orders[name]]):
                continue
        raise InputError(f"{what} is on another grid: its {name!r} differs; regrid it first")
    return orders


def _close(ours: np.ndarray, theirs: np.ndarray) -> bool:
    if np.array_equal(ours, theirs):
        return True
    if ours.dtype.kind not in "fiu" or theirs.dtype.kind not in "fiu":
        return False
    finite = np.unique(ours[np.isfinite(ours)]).astype(float)
    # A copy in single precision passes, unless that is as coarse as the grid's own spacing.
    slack = 2e-7 * abs(finite).max(initial=0)
    if ours.ndim == 1 and len(finite) > 1:
        slack = min(slack, 0.1 * float(np.median(np.diff(finite))))
    return bool(np.allclose(ours, theirs, rtol=0, atol=slack, equal_nan=True))
