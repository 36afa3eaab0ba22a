"""Dask chunks for variables that are still in their files, made of whole stored chunks."""

import math
import uuid
from typing import TypeVar

import numpy as np
import xarray as xr

from xdmd.io.conventions import cf
from xdmd.io.conventions.missing import MARKS, decoded, masked
from xdmd.io.conventions.references import attributes
from xdmd.runtime.memory import Budget

Labelled = TypeVar("Labelled", xr.DataArray, xr.Variable)
#: HDF5 reads 64 kB for each run of an unchunked variable. With shorter runs of bytes than this, a
#: slab through all times costs more than reading whole snapshots does, even with a copy of them.
_LEAST_RUN = 16_000


def follow_storage(given: Labelled, dim: str, budget: Budget) -> Labelled:
    """`given` as a dask array that reads each stored chunk once; as it is, if in memory."""
    variable = given.variable if isinstance(given, xr.DataArray) else given
    if variable.chunks is not None or variable._in_memory:
        return given
    sizes = dict(variable.sizes)
    stored = variable.encoding.get("preferred_chunks") or {}
    chunks = {name: min(size, stored.get(name, 1)) for name, size in sizes.items()}
    space: list = [name for name in reversed(variable.dims) if name != dim]
    tall = sizes.get(dim, 1) ** 2 <= variable.size
    if tall and not stored and variable.dims[-1:] != (dim,):
        width = budget.block // (8 * max(1, sizes.get(dim, 1)))
        tall = width * variable.dtype.itemsize >= _LEAST_RUN
    # Fill the short axis first, so that a block is a slab and needs no copy to become one.
    for name in [dim, *space] if tall else [*space, dim]:
        if name in sizes:
            times = max(1, budget.block // (8 * max(1, math.prod(chunks.values()))))
            chunks[name] = min(sizes[name], chunks[name] * times)
    # Without a name, dask would pickle and hash the reader of each file to make one.
    lazy = variable.chunk(chunks, name=f"stored-{uuid.uuid4().hex}")
    return given.copy(deep=False, data=lazy.data)


def as_field(variable: xr.Variable, dim: str, budget: Budget) -> xr.Variable:
    """`variable` in chunks, masked, and with the precision of its storage as attributes.

    An attribute survives joining files and writing them again, where the encoding does not.
    """
    variable = decoded(variable)
    attrs = {key: value for key, value in attributes(variable).items() if key not in MARKS}
    if step := cf.packing_step(variable):
        attrs[cf.PACKING_STEP] = step
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    narrow = stored.kind == "f" and stored.itemsize < variable.dtype.itemsize
    if narrow and "source" in variable.encoding:
        attrs[cf.FLOAT_STEP] = float(np.finfo(stored).eps)
    return xr.Variable(variable.dims, masked(follow_storage(variable, dim, budget)), attrs)
