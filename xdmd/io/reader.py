"""The one reader of the library, the command and the pipeline: files in, one lazy Dataset out."""

from collections.abc import Hashable, Sequence
from pathlib import Path

import xarray as xr

from xdmd.errors import InputError
from xdmd.io import cf
from xdmd.io.chunks import follow_storage, unpacked
from xdmd.io.formats import Opened, open_parts
from xdmd.io.grids import on_grid
from xdmd.io.paths import Paths, expand
from xdmd.io.references import referenced
from xdmd.io.times import calendar_of, order, with_common_times
from xdmd.options import Options
from xdmd.runtime.memory import Budget


def open_snapshots(
    paths: Paths,
    variables: str | Sequence[str] | None = None,
    *,
    dim: str | None = None,
    engine: str | None = None,
    memory: str | int | None = None,
) -> xr.Dataset:
    """Open files or glob patterns as one lazy Dataset, joined by their times and in time order.

    It holds `variables` (by default all numeric fields in time), and what does not vary in time.
    """
    return read(paths, Options.among(locals()))[0]


def read(paths: Paths, options: Options) -> tuple[xr.Dataset, str]:
    """The Dataset, and the name by which `cf.find_time` finds its time again."""
    dim, files, parts = options.dim, [], []
    for opened in open_parts(expand(paths), options):
        try:
            part, along, times = _fields_of(opened, options.to_read, options.budget)
        except InputError as error:
            named = str(opened.path) in str(error)
            raise InputError(str(error) if named else f"{opened.path}: {error}") from error
        files.append(opened.path)
        parts.append(part)
    data = parts[0] if len(parts) == 1 else _join(parts, files, along, times)
    along, time = cf.find_time(data, dim if dim in data.variables else along)
    if time is not None:
        ranks = order(data[time].values)
        if (ranks[1:] < ranks[:-1]).any():
            descending = (ranks[1:] < ranks[:-1]).all()
            data = data.isel({along: slice(None, None, -1) if descending else ranks})
    return data, time or along


def _fields_of(
    opened: Opened, variables: Sequence[str] | None, budget: Budget
) -> tuple[xr.Dataset, str, str | None]:
    data, dim = opened.data, opened.dim
    scalar = cf.scalar_time(data, dim)
    if scalar:
        still = referenced(data.variables, data.variables)
        data = data.set_coords([scalar, *still])
        data = data.assign({n: follow_storage(v, scalar, budget) for n, v in data.items()})
        data = data.expand_dims(scalar)
    along, time = cf.find_time(data, scalar or dim)
    names = cf.state_names(data, along, time, variables)
    fields = {name: unpacked(follow_storage(data[name], along, budget)).variable for name in names}
    clocks = [name for name in data.coords if data[name].dims == (along,)]
    data = data.set_coords([time] if time else [])
    moving = [n for n, v in data.variables.items() if along in v.dims and n not in (*clocks, time)]
    data = data.drop_vars(moving).assign(fields)
    for name in data.coords:
        if along in data[name].dims:
            data[name].load().attrs.pop("bounds", None)
    opened.data.close()
    return data, along, time


def _join(parts: list[xr.Dataset], files: list[Path], along: str, time: str | None) -> xr.Dataset:
    """Files without times are joined in the order given, patterns in natural order."""
    first = parts[0]
    names = [name for name in first.data_vars if along in first[name].dims]
    grid = first[names].drop_dims(along).coords.to_dataset()
    for index, (part, path) in enumerate(zip(parts, files, strict=True)):
        _require_same(first, part, names, along, f"{path} does not continue {files[0]}")
        if time and time not in part.coords:
            raise InputError(f"{path} lacks the times {time!r}; date all files or none")
        parts[index] = on_grid(part, grid, str(path))
    if time:
        parts = with_common_times(parts, time, list(map(str, files)))
        for part, path in zip(parts, files, strict=True):
            if calendar_of(parts[0][time].values) != calendar_of(part[time].values):
                raise InputError(
                    f"{path} has other kinds of times than {files[0]}; use one calendar"
                )
        parts = sorted(parts, key=lambda part: part[time].values.min())
    shared = set.intersection(*(set(part.variables) for part in parts))
    parts = [part.drop_vars(set(part.variables) - shared) for part in parts]
    same = {"data_vars": "minimal", "coords": "minimal", "compat": "override", "join": "override"}
    data = xr.concat(parts, along, combine_attrs="override", **same)  # type: ignore[call-overload]
    for name in names:
        for key, step in (cf.PACKING_STEP, cf.packing_step), (cf.FLOAT_STEP, cf.float_step):
            if coarsest := max(step(part[name]) for part in parts):
                data[name].attrs[key] = coarsest
    return data


def _require_same(first: xr.Dataset, part: xr.Dataset, names: list, along: str, what: str) -> None:
    def form(data: xr.Dataset, name: Hashable) -> tuple:
        sizes = {dim: size for dim, size in data[name].sizes.items() if dim != along}
        return sizes, data[name].attrs.get("units")

    theirs = [name for name in part.data_vars if along in part[name].dims]
    if set(theirs) != set(names):
        raise InputError(f"{what}: it has the variables {theirs}, not {names}; choose variables")
    for name in names:
        if form(first, name) != form(part, name):
            raise InputError(
                f"{what}: the sizes and units of {name!r} are {form(part, name)}, not "
                f"{form(first, name)}; give files on one grid and in the same units"
            )
