"""Dask chunks for variables that are still in their files, made of whole stored chunks."""

import math

import numpy as np
import xarray as xr

from xdmd.io import cf
from xdmd.runtime.memory import Budget


def follow_storage(variable: xr.DataArray, dim: str, budget: Budget) -> xr.DataArray:
    """`variable` as a dask array that reads each stored chunk once; as it is, if in memory."""
    if variable.chunks is not None or variable.variable._in_memory:
        return variable
    sizes = dict(variable.sizes)
    stored = variable.encoding.get("preferred_chunks") or {}
    chunks = {name: min(size, stored.get(name, 1)) for name, size in sizes.items()}
    space = [name for name in reversed(variable.dims) if name != dim]
    tall = sizes.get(dim, 1) ** 2 <= variable.size
    # Fill the short axis first, so that a block is a slab and needs no copy to become one.
    for name in [dim, *space] if tall else [*space, dim]:
        if name in sizes:
            times = max(1, budget.block // (8 * math.prod(chunks.values())))
            chunks[name] = min(sizes[name], chunks[name] * times)
    return variable.chunk(chunks)


def unpacked(variable: xr.DataArray) -> xr.DataArray:
    """`variable` with its packing step as an attribute, and integers' default fill masked.

    An attribute survives joining files and writing them again, where the encoding does not.
    """
    from netCDF4 import default_fillvals

    encoding, step = variable.encoding, cf.packing_step(variable)
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    declared = {"_FillValue", "missing_value"} & (set(encoding) | set(variable.attrs))
    result = variable
    if stored.kind in "iu" and stored.itemsize > 1 and "source" in encoding and not declared:
        fill = default_fillvals[stored.str[1:]] * encoding.get("scale_factor", 1)
        result = variable.where(abs(variable - (fill + encoding.get("add_offset", 0.0))) > step / 2)
    elif stored.kind == "f" and stored.itemsize < variable.dtype.itemsize and "source" in encoding:
        result = variable.assign_attrs({cf.FLOAT_STEP: float(np.finfo(stored).eps)})
    result = result.copy(deep=False)
    result.attrs = variable.attrs | result.attrs | ({cf.PACKING_STEP: step} if step else {})
    result.encoding = {k: v for k, v in encoding.items() if k in ("grid_mapping", "cell_measures")}
    return result
