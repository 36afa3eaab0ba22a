"""Arrays whose axes have no names, such as a .npy file's: read lazily, and labelled."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import InputError, warn
from xdmd.io.conventions.names import storable_names

TIME_NAME = re.compile(r"t|[Tt]imes?|TIMES?")
#: Vectors of these names are the times only if they rise and are as long as an axis.
_LIKELY_TIME = re.compile(
    r"t(t|s|_\w+|span|vec|out|all|grid|data|list|vals|eval|steps?)?|(\w+_)?time\w*", re.IGNORECASE
)
_PLACE_NAME = re.compile(
    r"(xx?|yy?|zz?|r|lat|lon|latitude|longitude|coords?|coordinates|nodes|points|space)"
    r"(s|_?(grid|vec|star|coords?))?|\w*mask",
    re.IGNORECASE,
)


class Rows(xr.backends.BackendArray):
    """A .npy file, mapped anew for each read so that its pages do not stay in memory."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        self.shape, self.dtype = array.shape, array.dtype.newbyteorder("=")
        self.order = -1 if array.flags.f_contiguous and array.ndim > 1 else 1

    def _read(self, key: tuple) -> np.ndarray:
        return np.array(np.load(self.path, mmap_mode="r")[key], self.dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        support = xr.core.indexing.IndexingSupport.BASIC
        return xr.core.indexing.explicit_indexing_adapter(key, self.shape, support, self._read)


def as_variable(array: Any, dims: Sequence[str]) -> xr.Variable:
    dims = dims[: len(array.shape)]
    if isinstance(array, np.ndarray):
        return xr.Variable(dims, array)
    # A block is a run of the file, so that reading it touches no other pages.
    whole = [1 if n == 0 else size for n, size in enumerate(array.shape[:: array.order])]
    stored = getattr(array, "stored", None) or whole[:: array.order]
    encoding = {"preferred_chunks": dict(zip(dims, stored, strict=True))}
    return xr.Variable(dims, xr.core.indexing.LazilyIndexedArray(array), encoding=encoding)


def short_names(paths: Collection[str]) -> dict[str, str]:
    """For each array in a tree its own name, or its whole path if others have that name too."""
    ends = {path: path.rpartition("/")[2] for path in paths}
    counts = Counter(ends.values())
    own = [end if counts[end] == 1 else path for path, end in ends.items()]
    return dict(zip(paths, storable_names(own).values(), strict=True))


def listed(arrays: dict[str, Any]) -> str:
    """The names and shapes of the first few, for a message."""
    some = [f"{name} {array.shape}" for name, array in list(arrays.items())[:6]]
    return ", ".join(some) + (", ..." if len(arrays) > len(some) else "")


def axis_number(dim: Any, count: int, what: Any) -> int:
    """The axis, of `count` nameless ones, that `dim` names by its number."""
    number = str(dim).removeprefix("dim_")
    if not re.fullmatch(r"-?[0-9]+", number) or not -count <= int(number) < count:
        raise InputError(
            f"the axes of {what} have no names; set dim to a number from 0 to {count - 1}"
        )
    return int(number) % count


def _time_axis(name: str, shape: tuple[int, ...], times: Any, dim: str | None, path: Path) -> int:
    if dim not in (None, "time"):
        return axis_number(dim, len(shape), path)
    if path.suffix.lower() == ".npy":
        return 0
    axes = [
        n for n, size in enumerate(shape) if (size > 1 if times is None else size == len(times))
    ]
    if not axes and times is not None:
        raise InputError(
            f"no axis of {name} {shape} in {path} has the {len(times)} times; choose variables"
        )
    if len(axes) > 1:
        warn(
            f"{path} does not say which axis of {shape} is time, so axis {axes[0]} of {name!r} is "
            "taken; set dim to the axis's number (from 0) to choose"
        )
    return axes[0] if axes else 0


def label(arrays: dict[str, Any], times: Any, dim: str | None, path: Path) -> xr.Dataset:
    data = xr.Dataset(coords={} if times is None else {"time": times})
    for name, array in arrays.items():
        if not array.shape:
            raise InputError(f"{path} holds a single number; give at least two snapshots")
        axis = _time_axis(name, array.shape, times, dim, path)
        prefix = f"{name}_" if len(arrays) > 1 else ""
        dims = ["time" if n == axis else f"{prefix}dim_{n}" for n in range(len(array.shape))]
        if data.sizes.get("time", array.shape[axis]) != array.shape[axis]:
            raise InputError(
                f"the arrays in {path} differ in length ({listed(arrays)}); "
                "choose variables and dim"
            )
        data[name] = as_variable(array, dims)
    return data


def _long(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)


def _values(array: Any) -> np.ndarray:
    dims = [f"dim_{n}" for n in range(len(array.shape))]
    return as_variable(array, dims).values.reshape(_long(array.shape))


def _clock(arrays: dict[str, Any], fields: Sequence[str]) -> str | None:
    """The name of the vector of times."""
    vectors = [n for n, a in arrays.items() if len(_long(a.shape)) <= 1 and a.dtype.kind in "fiuM"]
    vectors = [name for name in vectors if name not in fields and len(arrays) > 1]
    for name in vectors:
        if TIME_NAME.fullmatch(name) and _long(arrays[name].shape):
            return name
    for name in sorted(filter(_LIKELY_TIME.fullmatch, vectors), key=lambda name: name == "T"):
        times = np.ravel(_values(arrays[name]))
        fits = any(len(times) in _long(a.shape) for n, a in arrays.items() if n != name)
        if fits and (times[1:] > times[:-1]).all():
            return name
    return None


def _left_by_the_grid(
    shape: tuple[int, ...], grid: list[tuple[int, ...]], times: Any
) -> str | None:
    """The first or last axis of a field, if the shapes of its `grid` leave only that for time."""

    def explained(space: tuple[int, ...]) -> int:
        return sum(part == space or (len(part) == 1 and part[0] in space) for part in grid)

    scores = {
        str(end): explained(_long(np.delete(shape, end).tolist()))
        for end in (0, -1)
        if shape[end] > 1 and (times is None or shape[end] == len(times))
    }
    best = [end for end, score in scores.items() if score and score == max(scores.values())]
    return best[0] if len(best) == 1 else None


def assemble(
    arrays: dict[str, Any],
    variables: Sequence[str] | None,
    dim: str | None,
    path: Path,
    attrs: dict[str, dict] | None = None,
) -> xr.Dataset:
    """The arrays of one file with their `attrs`, sorted into the times, the grid and the fields."""
    clock = _clock(arrays, variables or ())
    times = _values(arrays[clock]) if clock else None
    arrays = {n: a for n, a in arrays.items() if a.dtype.kind in "fiucb" and n != clock}
    numeric = {name: array.shape for name, array in arrays.items() if array.dtype.kind != "b"}
    if absent := [name for name in variables or () if name not in numeric]:
        raise InputError(f"{path} has no variable {absent[0]!r}; it has: {', '.join(numeric)}")
    if not numeric:
        raise InputError(f"{path} holds no array of numbers; save the snapshots in it")
    timed = [name for name in numeric if times is None or len(times) in numeric[name]]
    main = max(variables or timed or numeric, key=lambda name: math.prod(numeric[name]))
    rank = len(_long(numeric[main]))
    others = {n: _long(a.shape) for n, a in arrays.items() if n not in (variables or [main])}
    grid = {
        name: shape
        for name, shape in others.items()
        if name not in numeric
        or (_PLACE_NAME.fullmatch(name) and (len(shape) < rank or name not in timed))
    }
    if dim in (None, "time") and rank > 1:
        dim = _left_by_the_grid(numeric[main], list(grid.values()), times) or dim
    first = label({main: arrays[main]}, times, dim, path)[main]
    space = {str(d): size for d, size in first.sizes.items() if d != "time" and size != 1}
    if not variables:  # scalars and axes saved beside a field are not state
        rest = [
            n for n in timed if n in others and n not in grid and len(others[n]) >= min(2, rank)
        ]
        grid |= {name: others[name] for name in others if others[name] == (*space.values(),) != ()}
        variables = [n for n in numeric if n == main or (n in rest and n not in grid)]
    if all(numeric[name] == numeric[main] for name in variables):
        dim = str(first.dims.index("time"))
    data = label({name: arrays[name] for name in variables}, times, dim, path)
    data = _with_grid(data, main, {name: _values(arrays[name]) for name in grid if grid[name]})
    for name, variable in data.variables.items():
        variable.attrs |= (attrs or {}).get(str(clock if name == "time" else name), {})
    return data


def _with_grid(data: xr.Dataset, main: str, grid: dict[str, np.ndarray]) -> xr.Dataset:
    """`data` with the arrays `grid`, on the axes of the field `main` where their shapes tell."""
    if not grid:
        return data

    def space_of(name: Any) -> dict:
        return {d: size for d, size in data[name].sizes.items() if d != "time" and size != 1}

    space = space_of(main)

    def dims_of(shape: tuple[int, ...]) -> list | None:
        if shape == tuple(space.values()):
            return list(space)
        matches = [[d for d in space if space[d] == size] for size in shape]
        once = all(len(match) == 1 for match in matches) and len(set(shape)) == len(shape)
        return [match[0] for match in matches] if once else None

    result = xr.Dataset(coords=data.coords)
    for name in data:
        field, own = data.variables[name].copy(deep=False), space_of(name)
        shared = dict(zip(own, dims_of(tuple(own.values())) or own, strict=True))
        chunks = field.encoding.get("preferred_chunks", {})
        field.dims = tuple(shared.get(d, d) for d in field.dims)
        field.encoding = {"preferred_chunks": {shared.get(d, d): n for d, n in chunks.items()}}
        result[name] = field
    for name, values in grid.items():
        dims = dims_of(values.shape)
        result[name] = dims or [f"{name}_dim_{n}" for n in range(values.ndim)], values
        if dims and _PLACE_NAME.fullmatch(name) and not name.lower().endswith("mask"):
            result = result.set_coords(name)
    return result
