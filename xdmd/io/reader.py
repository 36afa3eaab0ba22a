"""The one reader of the library, the command and the pipeline: files in, one lazy Dataset out."""

import importlib
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

import xarray as xr

from xdmd.errors import InputError
from xdmd.io.assembly.chunks import as_field, follow_storage
from xdmd.io.assembly.joining import Part, Series
from xdmd.io.assembly.orientation import doubt_columns, doubt_frames
from xdmd.io.assembly.series import as_dataset
from xdmd.io.conventions import cf, dialects, meshes
from xdmd.io.conventions.references import referenced, without_dangling
from xdmd.io.conventions.times import AWARE, order
from xdmd.io.formats import Format, Opened, explaining, format_of
from xdmd.io.paths import Paths, expand
from xdmd.io.steps import Steps
from xdmd.options import Options
from xdmd.runtime.memory import Budget

#: The key in a Dataset's encoding for the variables in time that were not taken from its files.
LEFT_OUT = "xdmd_left_out"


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
    dim, budget, series = options.dim, options.budget, Series()
    bare: list[xr.Variable] = []
    for opened in _datasets(expand(paths), options):
        if hasattr(series, "first") and not meshes.same_mesh(series.first.data, opened.data):
            raise meshes.changes(opened.path, series.first.path)
        try:
            part = _part_of(opened, options, budget)
        except InputError as error:
            named = str(opened.path) in str(error)
            raise InputError(str(error) if named else f"{opened.path}: {error}") from error
        if dim is None and opened.path.suffix.lower() == ".npy":
            bare += opened.data.variables.values()
        series.add(part)
        opened.data.close()
    if bare:
        doubt_columns(bare[0], str(series.first.path))
        doubt_frames(bare, "stretches of one series")
    data = dialects.with_times(series.joined())
    along, time = cf.find_time(data, dim if dim in data.variables else series.first.along)
    if time is not None:
        ranks = order(data[time].values)
        if (ranks[1:] < ranks[:-1]).any():
            descending = (ranks[1:] < ranks[:-1]).all()
            data = data.isel({along: slice(None, None, -1) if descending else ranks})
    for variable in data.variables.values():
        variable.attrs = without_dangling(variable.attrs, data.variables)
        variable.attrs.pop(AWARE, None)
        if "coordinates" in variable.encoding:  # it may name what was left out
            variable.encoding = {k: v for k, v in variable.encoding.items() if k != "coordinates"}
    data.encoding = {LEFT_OUT: series.first.left_out}
    return data, time or along


def _opened(files: list[Path], options: Options) -> Iterator[Opened | Steps]:
    other = Format(str(options.engine), "openers.backend")
    for kind, group in groupby(files, lambda path: other if options.engine else format_of(path)):
        module, function = kind.opener.rsplit(".", 1)
        opener = getattr(importlib.import_module(f"xdmd.io.readers.{module}"), function)
        for paths in [list(group)] if kind.joins else ([path] for path in group):
            with explaining(paths[0], kind.name):
                parts = opener(paths, options) if kind.joins else [opener(paths[0], options)]
            yield from parts


def _datasets(files: list[Path], options: Options) -> Iterator[Opened]:
    for kind, group in groupby(_opened(files, options), type):
        if kind is Steps:
            parts: list = list(group)
            yield Opened(parts[0].path, as_dataset(parts, options), "time")
        else:
            yield from group


def _with_time_dimension(data: xr.Dataset, time: str, budget: Budget) -> xr.Dataset:
    """A file of one snapshot, in which all is taken to vary that is not known to be the grid."""
    variables = data.variables
    still = referenced(variables, variables)
    still |= {str(n) for n, v in variables.items() if cf.is_position(n, v, surely=v.ndim > 0)}
    fields = {
        name: follow_storage(variable, time, budget).set_dims((time, *variable.dims))
        for name, variable in variables.items()
        if name not in data.coords and name not in still and name != time
    }
    return data.drop_vars(time).assign(fields).assign_coords({time: variables[time].set_dims(time)})


def _part_of(opened: Opened, options: Options, budget: Budget) -> Part:
    data = dialects.with_times(opened.data, joined=False)
    if scalar := cf.scalar_time(data, opened.dim):
        data = _with_time_dimension(data, scalar, budget)
    along, time = cf.find_time(data, scalar or opened.dim)
    data = dialects.with_still_positions(data, along)
    names = cf.fields_in_time(data, along, time, options.to_read)
    variables = data.variables
    if not options.to_read and any(variables[name].ndim > 1 for name in names):
        clocks = cf.counters(variables, names, by_values=False)
        names = [name for name in names if name not in clocks or name in options.signals]
    fields = {name: as_field(variables[name], along, budget) for name in names}
    times = {
        name: variable.to_base_variable().compute()
        for name, variable in variables.items()
        if variable.dims == (along,) and (name in data.coords or name == time)
    }
    left_out = cf.left_out(data, along, [*names, time])
    return Part(opened.path, data, along, time, fields, times, left_out)
