"""Between labelled fields and the flat state vectors that the core works on."""

import math
import uuid
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from xdmd.data import tables
from xdmd.errors import InputError
from xdmd.io.conventions import cf, dialects
from xdmd.io.conventions.grids import grid_of, on_grid
from xdmd.io.conventions.missing import decoded, mask_default_fill, masked
from xdmd.io.conventions.references import attributes, without_dangling
from xdmd.io.conventions.times import with_zones
from xdmd.io.conventions.units import spelled
from xdmd.io.readers.arrays import axis_number
from xdmd.io.readers.tables.tidy import column_of
from xdmd.runtime.slabs import views

Data = xr.Dataset | xr.DataArray | np.ndarray
#: A Series or a DataFrame with a row for each series and time is "tidy", and else wide.
Kind = Literal["array", "DataArray", "Dataset", "Series", "DataFrame", "tidy"]
WIDE = ("Series", "DataFrame")
TABLES = (*WIDE, "tidy")
#: The name under which a nameless array is held.
UNNAMED = "state"


@dataclass(frozen=True)
class Field:
    """One variable of the state. Its points are ordered tile by tile, as they are stored."""

    name: Hashable
    dims: tuple[Hashable, ...]
    tiles: tuple[tuple[int, ...], ...]
    time_axis: int
    attrs: dict

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(sum(sizes) for sizes in self.tiles)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def flatten(self, values: Any) -> Any:
        """(count, *shape) to (count, size)."""
        if isinstance(values, da.Array):
            return _flatten_blocks(values.rechunk((values.chunks[0], *self.tiles)))
        if all(len(sizes) == 1 for sizes in self.tiles[1:]):
            return values.reshape(len(values), self.size)
        parts = da.core.slices_from_chunks(self.tiles)
        return np.hstack([values[:, *part].reshape(len(values), -1) for part in parts])

    def unflatten(self, flat: Any) -> Any:
        if all(len(sizes) == 1 for sizes in self.tiles[1:]):
            return _reshape(flat, self.shape)
        tiles = np.empty([len(sizes) for sizes in self.tiles], object)
        start = 0
        for place, shape in zip(np.ndindex(tiles.shape), product(*self.tiles), strict=True):
            tiles[place] = _reshape(flat[:, start : (start := start + math.prod(shape))], shape)
        return np.block(tiles.tolist())


def _reshape(flat: Any, shape: tuple[int, ...]) -> Any:
    if isinstance(flat, da.Array) and len(shape) > 1:
        row = math.prod(shape[1:])
        flat = flat.rechunk({1: row * max(1, flat.chunksize[1] // row)})
    return flat.reshape((len(flat), *shape))


def _flat(block: np.ndarray) -> np.ndarray:
    return block.reshape(len(block), -1)


def _flatten_blocks(array: da.Array) -> da.Array:
    """Each block flattened where it is; dask's reshape would merge blocks to keep C order."""
    name = f"flatten-{uuid.uuid4().hex}"
    layer = {
        (name, row, column): (_flat, (array.name, row, *place))
        for column, place in enumerate(np.ndindex(array.numblocks[1:]))
        for row in range(array.numblocks[0])
    }
    sizes = tuple(math.prod(shape) for shape in product(*array.chunks[1:]))
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[array])  # type: ignore
    return da.Array(graph, name, (array.chunks[0], sizes), dtype=array.dtype)


def _rounded(coordinate: np.ndarray, n: int) -> str:
    """An entry of `coordinate`, to a hundredth of the distance to its neighbours."""
    near = coordinate[max(0, n - 1) : n + 2]
    gap = abs(np.diff(near)).min(initial=np.inf) if coordinate.dtype.kind == "f" else np.inf
    if not 0 < gap < np.inf:
        return str(coordinate[n])
    return f"{round(float(coordinate[n]), 2 - math.floor(math.log10(gap))) + 0.0:.15g}"


def kind_of(data: Any) -> Kind:
    kinds: dict[Kind, type] = {
        "Dataset": xr.Dataset,
        "DataArray": xr.DataArray,
        "Series": pd.Series,
        "DataFrame": pd.DataFrame,
    }
    return next((kind for kind, type_ in kinds.items() if isinstance(data, type_)), "array")


def numbers(data: Any) -> Any:
    """`data` as a numpy or dask array of numbers, with NaN where it is masked."""
    if isinstance(data, np.ma.MaskedArray):
        return np.ma.filled(data.astype(np.result_type(data.dtype, np.float32)), np.nan)
    try:
        array = data if isinstance(data, da.Array) else np.asarray(data)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiuc":
        raise InputError(
            f"cannot use a {type(data).__name__} of {array.dtype} values; "
            "give a DataArray, a Dataset, a DataFrame or an array of numbers"
        )
    return array


def as_dataset(data: Any, dim: str, axis: Any = 0) -> xr.Dataset:
    """`data` as a Dataset; a bare array gets `dim` as the name of its `axis`."""
    if isinstance(data, xr.Dataset):
        return data
    if isinstance(data, xr.DataArray):
        clash = data.name is None or data.name in data.coords
        return data.to_dataset(name=UNNAMED if clash else data.name)
    array = numbers(data)
    if not array.ndim:
        raise InputError("a single number is not a series; give at least two snapshots")
    axis = axis_number(axis, array.ndim, "an array")
    dims = [dim if n == axis else f"dim_{n}" for n in range(array.ndim)]
    return xr.Dataset({UNNAMED: (dims, array)})


@dataclass(frozen=True)
class Layout:
    kind: Kind
    fields: tuple[Field, ...]
    #: Coordinates, meshes, static variables and global attributes: all that does not change.
    grid: xr.Dataset
    dim: str
    named: bool = True
    #: The variables in time that the data have beside the state.
    left_out: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: xr.Dataset, names: Sequence[Hashable], dim: str, kind: Kind) -> "Layout":
        grid, fields = grid_of(data, names, dim), []
        for name in names:
            variable = data.variables[name]
            dims = tuple(d for d in variable.dims if d != dim)
            tiles = tuple(variable.chunksizes.get(d, (variable.sizes[d],)) for d in dims)
            attrs = without_dangling(cf.physical_attrs(attributes(variable)), grid.variables)
            fields.append(Field(name, dims, tiles, variable.dims.index(dim), attrs))
        if kind in TABLES and tables.is_tidy(data):
            kind = "tidy"
        return cls(kind, tuple(fields), grid, dim)

    @property
    def size(self) -> int:
        return sum(field.size for field in self.fields)

    @property
    def units(self) -> str | None:
        """Those that all variables have, which may be none; None if they differ in them."""
        given = [str(field.attrs.get("units", "")) for field in self.fields]
        return given[0] if len(set(map(spelled, given))) == 1 else None

    def slices(self) -> list[slice]:
        ends = np.cumsum([field.size for field in self.fields])
        return [slice(end - f.size, end) for f, end in zip(self.fields, ends, strict=True)]

    def per_point(self, values: Sequence[float]) -> np.ndarray:
        """One value a field, repeated over its points."""
        return np.repeat(values, [field.size for field in self.fields])

    def align(self, data: Any, what: str) -> xr.Dataset:
        """The state's variables out of `data`, refused unless they are on the same grid."""
        if isinstance(data, tables.Table) and tables.is_tidy(self.grid):
            columns = {field.name: column_of(field.name, field.attrs) for field in self.fields}
            data = tables.tidy_states(data, columns, self.grid, self.dim, what)
        elif isinstance(data, tables.Table) and (
            self.kind in TABLES or all(not f.dims for f in self.fields)
        ):
            dims = {field.name: field.dims for field in self.fields}
            data = tables.states(data, dims, self.grid, self.dim, what)
        if not isinstance(data, xr.Dataset):
            if len(self.fields) > 1:
                names = ", ".join(str(field.name) for field in self.fields)
                raise InputError(f"{what} must be a Dataset with the variables {names}")
            data = self._label(data, what).to_dataset(name=self.fields[0].name)
        for field in self.fields:
            if field.name not in data.data_vars:
                raise InputError(f"{what} lacks the variable {field.name!r}; add it")
        placing = [name for name in self.grid.coords if name in data.data_vars]
        placing = [name for name in placing if set(data[name].dims) == set(self.grid[name].dims)]
        data = dialects.with_times(data.set_coords(placing))[[field.name for field in self.fields]]
        for field in self.fields:
            for dim, size in zip(field.dims, field.shape, strict=True):
                if size == 1 and dim not in data[field.name].dims:
                    variable = data[field.name].variable
                    expanded = variable.set_dims((*variable.dims, dim))
                    data = data.drop_vars(dim, errors="ignore").assign({field.name: expanded})
                if data[field.name].sizes.get(dim) != size:
                    raise InputError(
                        f"{what} is on another grid: {field.name!r} has the sizes "
                        f"{dict(data[field.name].sizes)}, but needs {size} along {dim!r}; "
                        "regrid it first"
                    )
            units = data[field.name].attrs.get("units"), field.attrs.get("units")
            if None not in units and spelled(units[0]) != spelled(units[1]):
                raise InputError(f"{what} is in {units[0]!r}, not in {units[1]!r}; convert it")
        return on_grid(data, self.grid, what)

    def _label(self, data: Any, what: str) -> xr.DataArray:
        field = self.fields[0]
        if isinstance(data, xr.DataArray):
            if self.kind != "array" or set(field.dims) <= set(data.dims):
                return data
            data = data.data
        array = numbers(data)
        extra = array.ndim - len(field.dims)
        if extra == 1 and array.shape[1:] != field.shape:  # along the axis that time had
            array = np.moveaxis(array, field.time_axis, 0)
        if extra < 0 or array.shape[extra:] != field.shape:
            raise InputError(
                f"{what} is on another grid: its shape is {array.shape}, but a state has the shape "
                f"{field.shape}; several states go along the leading axes"
            )
        rows = isinstance(data, tables.Table) and extra == 1
        batch = [self.dim] if rows else [f"batch_{n}" for n in range(extra)]
        return xr.DataArray(array, dims=[*batch, *field.dims])

    def extra_dims(self, data: xr.Dataset) -> list[Hashable]:
        """The dimensions of aligned `data` beyond the grid's."""
        extras = [[d for d in data[f.name].dims if d not in f.dims] for f in self.fields]
        if any(set(extra) != set(extras[0]) for extra in extras):
            raise InputError(f"the variables differ in their extra dimensions {extras}; match them")
        return extras[0]

    def stack(self, data: xr.Dataset, dims: Sequence[Hashable]) -> np.ndarray:
        """Aligned `data` in memory, one state a row, `dims` flattened."""
        parts = []
        for field in self.fields:
            variable = decoded(data.variables[field.name])
            values = masked(variable.transpose(*dims, *field.dims).compute())
            parts.append(field.flatten(mask_default_fill(values).reshape(-1, *field.shape)))
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def stack_lazily(self, data: xr.Dataset, dim: Hashable, width: int, tall: bool) -> da.Array:
        """Aligned `data` as time by points; what is in memory is cut into slabs of `width`."""
        parts = []
        for field in self.fields:
            flat = field.flatten(data[field.name].transpose(dim, *field.dims).data)
            if isinstance(flat, np.ndarray):
                flat = views(flat, (-1, width) if tall else (width, -1))
            parts.append(flat)
        return parts[0] if len(parts) == 1 else da.concatenate(parts, axis=1)

    def unstack(self, flat: Any, sizes: Mapping[Any, int], coords: Any = None) -> xr.Dataset:
        """Rows of `flat` as fields along the dimensions `sizes`, time where the input had it."""
        variables = {}
        for field, part in zip(self.fields, self.slices(), strict=True):
            values = field.unflatten(flat[:, part]).reshape((*sizes.values(), *field.shape))
            variable = xr.Variable((*sizes, *field.dims), values, dict(field.attrs))
            if self.dim in sizes and field.time_axis:
                dims = list(field.dims)
                dims.insert(field.time_axis, self.dim)
                variable = variable.transpose(*(d for d in sizes if d != self.dim), *dims)
            variables[field.name] = variable
        new = {*sizes, *(coords or ())}
        clashing = [n for n, v in self.grid.variables.items() if new & {n, *v.dims}]
        return self.grid.drop_vars(clashing).assign(variables).assign_coords(coords or {})

    def present(self, data: xr.Dataset, kind: Kind | None = None) -> Any:
        """`data` as the kind of object that the user gave."""
        kind = self.kind if kind is None or kind in TABLES else kind
        if kind in TABLES:
            return tables.to_table(data, [field.name for field in self.fields], self.dim)
        data = with_zones(data)
        if kind == "Dataset":
            return data
        array = data[self.fields[0].name]
        if kind == "array":
            return array.data
        return array if self.named else array.rename(None)

    def locate(self, point: int) -> str:
        """A point of the flat state, in words."""
        for field, part in zip(self.fields, self.slices(), strict=True):
            if part.start <= point < part.stop:
                order = field.flatten(np.arange(field.size).reshape(1, *field.shape))[0]
                place = np.unravel_index(order[point - part.start], field.shape)
                where = [
                    f"{dim}={_rounded(self.grid[dim].values, n)}"
                    if dim in self.grid.coords
                    else f"{dim}[{n}]"
                    for dim, n in zip(field.dims, place, strict=True)
                ]
                return f"{field.name!r}" + (f" at {', '.join(where)}" if where else "")
        raise IndexError(point)
