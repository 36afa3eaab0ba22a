"""The places at which the points of a field lie, which recovering a source needs."""

import math
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xdmd.data.layout import Field, Layout
from xdmd.io.conventions import cf, meshes
from xdmd.io.conventions.places import places

#: The axes of space, and the most components or layers that a field may have at one place.
AXES, _LAYERS = 3, 32


def _is_count(coord: xr.DataArray) -> bool:
    """Whether a coordinate may merely number the points."""
    return coord.ndim == 1 and not coord.attrs.get("units") and (np.diff(coord) == 1).all().item()


def _positions(field: xr.DataArray, grid: xr.Dataset) -> dict[str, xr.DataArray]:
    """The coordinates that place the points of `field`: x, y and z, and then any other axes."""
    counts = [name for name in field.indexes if field[name].dtype.kind in "fiu"]
    found = places(field.drop_vars([name for name in counts if _is_count(field[name])]))
    spanned = {dim for coord in found.values() for dim in coord.dims}
    found |= {a: c for a, c in places(field).items() if a not in found and not spanned & {*c.dims}}
    if not found and (placed := meshes.mesh_of(grid, field.dims)):
        on_nodes = placed.node in field.dims
        for axis, values in zip("xyz", placed.mesh.points.T, strict=True):
            values = values if on_nodes else placed.mesh.mean(values)
            like = places(grid[[]].assign_coords(grid.variables)[placed.node]).get(axis)
            found[axis] = xr.DataArray(values, dims=[placed.node if on_nodes else placed.cell])
            if like is not None:
                found[axis] = found[axis].rename(like.name).assign_attrs(like.attrs)
    found = dict(sorted(found.items()))
    for name, coord in field.coords.items():
        free = coord.ndim == 1 and not any(coord.dims[0] in c.dims for c in found.values())
        if free and coord.dtype.kind in "fiu" and not meshes.is_component(coord.dims[0]):
            measured = "units" in coord.attrs or (coord.dtype.kind == "f" and not _is_count(coord))
            if cf.is_position(name, coord.variable) or (measured and name in field.dims):
                found[str(name)] = coord
    widths = {axis: float(coord.max()) - float(coord.min()) for axis, coord in found.items()}
    # Rounding leaves this much across a plane mesh.
    return {a: c for a, c in found.items() if widths[a] > 1e-12 * max(widths.values())}


def positions(field: Field, grid: xr.Dataset) -> dict[str, xr.DataArray]:
    """The coordinates of `field` by axis; none if they leave many of its points at one place."""
    own = {n: c.variable for n, c in grid.coords.items() if set(c.dims) <= set(field.dims)}
    coords = _positions(xr.DataArray(np.broadcast_to(0, field.shape), own, field.dims), grid)
    return coords if math.prod(unplaced(field, coords).values()) <= _LAYERS else {}


def unplaced(field: Field, coords: dict[str, xr.DataArray]) -> dict[Hashable, int]:
    """The dimensions of `field` that none of `coords` lies along, and their sizes."""
    spanned = {dim for coord in coords.values() for dim in coord.dims}
    return {d: n for d, n in zip(field.dims, field.shape, strict=True) if d not in spanned}


def has_positions(layout: Layout) -> bool:
    fields = (field for field in layout.fields if field.dims)
    return any(0 < len(positions(field, layout.grid)) <= AXES for field in fields)
