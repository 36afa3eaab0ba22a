"""Dask chunks for variables that are still in their files, made of whole stored chunks."""

import math
import uuid
from functools import partial, reduce
from itertools import groupby
from typing import Any, TypeVar

import dask.array as da
import numpy as np
import xarray as xr
from xarray.core import indexing

from xdmd.io.conventions import cf
from xdmd.io.conventions.dialects import VERSIONS, is_split_record
from xdmd.io.conventions.missing import MARKS, decoded, masked, masking
from xdmd.io.conventions.references import attributes
from xdmd.runtime.memory import Budget

Labelled = TypeVar("Labelled", xr.DataArray, xr.Variable)
#: HDF5 reads 64 kB for each run of an unchunked variable. With shorter runs of bytes than this, a
#: slab through all times costs more than reading whole snapshots does, even with a copy of them.
_LEAST_RUN = 16_000
#: Small files are read together up to a block over this. That costs a copy, but spares tasks.
_GATHERED = 4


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


def _field_attrs(variable: xr.Variable) -> dict:
    """With the precision of the storage, since an attribute survives joining files and writing
    them again, where the encoding does not."""
    attrs = {key: value for key, value in attributes(variable).items() if key not in MARKS}
    if step := cf.packing_step(variable):
        attrs[cf.PACKING_STEP] = step
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    narrow = stored.kind == "f" and stored.itemsize < variable.dtype.itemsize
    if narrow and "source" in variable.encoding:
        attrs[cf.FLOAT_STEP] = float(np.finfo(stored).eps)
    return attrs


def as_field(variable: xr.Variable, dim: str, budget: Budget) -> xr.Variable:
    """`variable` in chunks, masked, and with the precision of its storage as attributes."""
    variable = decoded(variable)
    values = masked(follow_storage(variable, dim, budget))
    return xr.Variable(variable.dims, values, _field_attrs(variable))


def end_to_end(variables: list[xr.Variable], dim: str, budget: Budget) -> xr.Variable:
    """The stretches of one field, which have the same dimensions, as one."""
    if len(variables) == 1:
        return as_field(variables[0], dim, budget)

    def is_small(variable: xr.Variable) -> bool:
        in_its_file = variable.chunks is None and not variable._in_memory
        return in_its_file and 8 * variable.size <= budget.block

    variables, stretches = list(map(decoded, variables)), []
    for small, same in groupby(variables, is_small):
        if small:
            stretches.append(_gathered(list(same), dim, budget))
        else:
            stretches += [as_field(variable, dim, budget) for variable in same]
    field = stretches[0] if len(stretches) == 1 else xr.Variable.concat(stretches, dim)
    stored = [xr.Variable((), np.zeros((), v.dtype), _field_attrs(v)) for v in variables]
    for key, step in (cf.PACKING_STEP, cf.packing_step), (cf.FLOAT_STEP, cf.float_step):
        if coarsest := max(map(step, stored)):
            field.attrs[key] = coarsest
    return field


def _read_whole(pieces: list[tuple[xr.Variable, Any]], axis: int, dtype: np.dtype) -> np.ndarray:
    values = [mask(variable.values) if mask else variable.values for variable, mask in pieces]
    return (values[0] if len(values) == 1 else np.concatenate(values, axis)).astype(
        dtype, copy=False
    )


def _gathered(variables: list[xr.Variable], dim: str, budget: Budget) -> xr.Variable:
    """Small stretches as one layer of tasks, since a dask array each costs more than to read it."""
    first, axis = variables[0], variables[0].dims.index(dim)
    blocks: list[list[tuple[xr.Variable, Any]]] = []
    dtypes, room = set(), 0
    for variable in variables:
        if 8 * variable.size > room or not blocks:
            blocks.append([])
            room = budget.block // _GATHERED
        blocks[-1].append((variable, mask := masking(variable)))
        dtypes.add(mask(np.empty(0, variable.dtype)).dtype if mask else variable.dtype)
        room -= 8 * variable.size
    name, dtype = f"stored-{uuid.uuid4().hex}", np.result_type(*dtypes)
    before, after = [0] * axis, [0] * (first.ndim - axis - 1)
    tasks: dict = {
        (name, *before, n, *after): (partial(_read_whole, block, axis, dtype),)
        for n, block in enumerate(blocks)
    }
    chunks: list[tuple[int, ...]] = [(size,) for size in first.shape]
    chunks[axis] = tuple(sum(variable.shape[axis] for variable, _ in block) for block in blocks)
    values = da.Array(tasks, name, chunks, meta=np.empty((0,) * first.ndim, dtype))
    return xr.Variable(first.dims, values, _field_attrs(first))


class _Leading(xr.backends.BackendArray):
    def __init__(self, variable: xr.Variable) -> None:
        self.variable, self.shape, self.dtype = variable, (1, *variable.shape), variable.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        return self.variable[key[1:]].values[None][key[0], ...]


def with_leading(variable: xr.Variable, dim: str) -> xr.Variable:
    """`variable` as one snapshot along `dim`. xarray would read it to give it a dimension."""
    if variable.chunks is not None or variable._in_memory:
        return variable.set_dims((dim, *variable.dims))
    values = indexing.LazilyIndexedArray(_Leading(variable))
    return xr.Variable((dim, *variable.dims), values, variable.attrs, variable.encoding)


def with_versions_merged(data: xr.Dataset, dim: str, budget: Budget) -> xr.Dataset:
    """`data` without the dimension along which one record was split, if it was."""
    if VERSIONS not in data.dims:
        return data
    split = {n: v for n, v in data.data_vars.variables.items() if {dim, VERSIONS} <= set(v.dims)}
    if not all(is_split_record(variable, dim) for variable in split.values()):
        return data
    merged = {}
    for name, variable in split.items():
        field = as_field(variable, dim, budget)
        versions = [field.isel({VERSIONS: n}) for n in range(field.sizes[VERSIONS])]
        values = reduce(np.fmax, (version.data for version in versions))
        merged[name] = xr.Variable(versions[0].dims, values, field.attrs)
    return data.drop_dims(VERSIONS).assign(merged)
