"""Whether the points of the data lie at known places, which recovering a source needs."""

import math

import numpy as np
import xarray as xr

from xdmd.data.layout import Field, Layout
from xdmd.io.conventions import cf, meshes
from xdmd.io.conventions.places import axis_of

#: The axes of space, and the most components or layers that a field may have at one place.
_AXES, _LAYERS = 3, 32


def _is_position(coord: xr.DataArray) -> bool:
    if coord.dtype.kind not in "fiu" or not coord.ndim or not coord.max() > coord.min():
        return False
    if axis_of(coord.name, coord.variable):
        return True
    if coord.ndim > 1 or meshes.is_component(coord.dims[0]):
        return False
    measured = "units" in coord.attrs or (coord.dtype.kind == "f" and (np.diff(coord) != 1).any())
    return cf.is_position(coord.name, coord.variable) or bool(measured and coord.name in coord.dims)


def _is_placed(field: Field, grid: xr.Dataset) -> bool:
    own = [coord for coord in grid.coords.values() if set(coord.dims) <= set(field.dims)]
    spanned = {dim for coord in own if _is_position(coord) for dim in coord.dims}
    if not spanned and (placed := meshes.mesh_of(grid, field.dims)):
        spanned = {placed.node, placed.cell}
    apart = (size for dim, size in zip(field.dims, field.shape, strict=True) if dim not in spanned)
    return 0 < len(spanned) <= _AXES and math.prod(apart) <= _LAYERS


def has_positions(layout: Layout) -> bool:
    return any(_is_placed(field, layout.grid) for field in layout.fields)
