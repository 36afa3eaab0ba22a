"""What makes up the grid of a Dataset, and whether two Datasets are on one grid."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xdmd.errors import InputError, warn
from xdmd.io.conventions import cf, meshes
from xdmd.io.conventions.dialects import MOVED, movable
from xdmd.io.conventions.references import (
    Variables,
    attributes,
    named_by,
    referenced,
    without_dangling,
)

_LONGITUDE = re.compile(r"^(\w+_)?lon(gitude)?\b|degrees?_east")


def positions(data: xr.Dataset, spaces: Sequence[set]) -> list[Hashable]:
    """The data variables that place the points of a field with the dimensions in `spaces`."""
    described = referenced(data.variables, data.variables)

    def places(name: Hashable, variable: xr.Variable) -> bool:
        if name in data.coords or not any(set(variable.dims) <= space for space in spaces):
            return False
        if cf.is_position(name, variable) or cf.is_label(name, variable):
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
    if moved := [str(name) for name in grid.variables if variables[name].encoding.get(MOVED)]:
        warn_of_moving(repr(moved[0]))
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


def warn_of_moving(where: str) -> None:
    warn(
        f"the grid moves in time ({where}), so the model is of the moving frame, and its "
        "results have the last positions; regrid the data for a model of fixed places"
    )


def on_grid(data: xr.Dataset, grid: xr.Dataset, what: str) -> xr.Dataset:
    """`data` with its points in the order of `grid`'s, refused if their coordinates differ."""
    orders = match(data.coords.variables, grid.coords.variables, what).orders
    return data.isel(orders) if orders else data


@dataclass(frozen=True)
class Match:
    #: The indices that put the points in the order of the grid's, by dimension.
    orders: dict
    #: The positions that differ, though the points are the same ones.
    moved: tuple[Hashable, ...] = ()


def require_same_cells(theirs: Variables, grid: Variables, what: object, other: object) -> None:
    for mesh in grid.values():
        for name in named_by(mesh, "_connectivity", grid.keys() & theirs.keys()):
            if not np.array_equal(grid[name].values, theirs[name].values, equal_nan=True):
                raise meshes.changes(what, other)


def match(theirs: Variables, grid: Variables, what: object, other: object = None) -> Match:
    """How the coordinates and labels `theirs` of `what` answer to `grid`, which is `other`'s."""
    require_same_cells(theirs, grid, what, other)
    shared = {
        name: theirs[name].compute()
        for name, ours in grid.items()
        if name in theirs and ours.ndim and set(ours.dims) == set(theirs[name].dims)
    }
    shared = {n: v if v.ndim == 1 else v.transpose(*grid[n].dims) for n, v in shared.items()}
    shared = {name: _turned(name, variable, grid[name]) for name, variable in shared.items()}
    differing = [name for name in shared if not _close(grid[name].values, shared[name].values)]
    may_move = movable(grid) if differing and other else set()
    moved = tuple(n for n in differing if n in may_move and grid[n].shape == shared[n].shape)
    shared = {name: variable for name, variable in shared.items() if name not in moved}
    differing = [name for name in differing if name in shared]
    orders = {}
    for dim in {grid[name].dims[0] for name in differing if grid[name].ndim == 1}:
        along = {n: (grid[n].values, v.values) for n, v in shared.items() if v.dims == (dim,)}
        # A coordinate that only counts the points says nothing of which they are.
        if dim in along and all(map(_counts, along[dim])) and dim not in differing:
            del along[dim], shared[dim]
        if (order := _order(along, what)) is not None:
            orders[dim] = order
            shared = {name: v for name, v in shared.items() if name not in along}
    orders = {dim: order for dim, order in orders.items() if not _counts(order)}
    for name, variable in shared.items():
        if name in differing or not orders.keys().isdisjoint(variable.dims):
            values = variable.isel(orders, missing_dims="ignore").values
            if not _close(grid[name].values, values):
                beside = f" from that of {other}" if other else ""
                raise InputError(
                    f"{what} is on another grid: its {name!r} differs{beside}; regrid it first"
                )
    return Match(orders, moved)


def _turned(name: Hashable, theirs: xr.Variable, ours: xr.Variable) -> xr.Variable:
    """Longitudes from 0 to 360 in place of -180 to 180, or the other way round, if `ours` are."""
    marks = f"{name} {ours.attrs.get('units')}".lower()
    numbers = ours.dtype.kind in "fiu" and theirs.dtype.kind in "fiu"
    if not numbers or not _LONGITUDE.search(marks) or _close(ours.values, theirs.values):
        return theirs
    west = -180 if (ours.values < 0).any() else 0
    return theirs.copy(data=(theirs.values - west) % 360 + west)


def _counts(values: np.ndarray) -> bool:
    numbers = values.dtype.kind in "fiu" and len(values) > 0
    return numbers and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _order(along: dict[Hashable, tuple[np.ndarray, np.ndarray]], what: object) -> np.ndarray | None:
    """The indices that take the second of each pair to the first, if any do.

    Names may be spelled anew, as long as the numbers beside them tell all points apart.
    """
    if any(len(ours) != len(theirs) for ours, theirs in along.values()):
        return None
    numbers = {name: pair for name, pair in along.items() if pair[0].dtype.kind not in "SUO"}
    for keys in filter(None, (along, numbers)):
        columns = [[_sortable(pair[side]) for pair in keys.values()] for side in (0, 1)]
        ours, theirs = map(np.lexsort, columns)
        order = theirs[np.argsort(ours)]
        distinct = np.any([column[ours][1:] != column[ours][:-1] for column in columns[0]], axis=0)
        differing = [name for name, (a, b) in along.items() if not _close(a, b[order])]
        if distinct.all() and keys.keys().isdisjoint(differing):
            if differing:
                warn(f"{what} has another {differing[0]!r} for points that are otherwise the same")
            return order
    return None


def _sortable(values: np.ndarray) -> np.ndarray:
    """Names as text without padding, however they were stored."""
    if values.dtype.kind not in "SUO":
        return values
    texts = (
        v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values.tolist()
    )
    return np.array([text.strip(" \0") for text in texts])


def _close(ours: np.ndarray, theirs: np.ndarray) -> bool:
    if ours.shape != theirs.shape:
        return False
    if np.array_equal(ours, theirs):
        return True
    if ours.dtype.kind in "SUO" and theirs.dtype.kind in "SUO":
        return np.array_equal(_sortable(ours.ravel()), _sortable(theirs.ravel()))
    if ours.dtype.kind not in "fiu" or theirs.dtype.kind not in "fiu":
        return False
    finite = np.unique(ours[np.isfinite(ours)]).astype(float)
    # A copy in single precision passes, unless that is as coarse as the grid's own spacing.
    slack = 2e-7 * abs(finite).max(initial=0)
    if ours.ndim == 1 and len(finite) > 1:
        slack = min(slack, 0.1 * float(np.median(np.diff(finite))))
    return bool(np.allclose(ours, theirs, rtol=0, atol=slack, equal_nan=True))
