"""The one reader of the library, the command and the pipeline: files in, one lazy Dataset out."""

import importlib
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

import xarray as xr

from xdmd.io.assembly.joining import assemble
from xdmd.io.conventions import cf, dialects
from xdmd.io.conventions.references import without_dangling
from xdmd.io.conventions.times import AWARE
from xdmd.io.formats import Format, Opened, explaining, format_of
from xdmd.io.paths import Paths, expand
from xdmd.io.steps import Steps
from xdmd.options import Options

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
    series = assemble(_opened(expand(paths), options), options)
    data = dialects.with_times(series.data)
    along, time = cf.find_time(data, options.dim if options.dim in data.variables else series.along)
    for variable in data.variables.values():
        variable.attrs = without_dangling(variable.attrs, data.variables)
        variable.attrs.pop(AWARE, None)
        if "coordinates" in variable.encoding:  # it may name what was left out
            variable.encoding = {k: v for k, v in variable.encoding.items() if k != "coordinates"}
    data.encoding = {LEFT_OUT: series.left_out}
    return data, time or along


def _opened(files: list[Path], options: Options) -> Iterator[Opened | Steps]:
    """What the reader of its format makes of each file."""
    other = Format(str(options.engine), "openers.backend")
    for kind, group in groupby(files, lambda path: other if options.engine else format_of(path)):
        module, function = kind.opener.rsplit(".", 1)
        opener = getattr(importlib.import_module(f"xdmd.io.readers.{module}"), function)
        for paths in [list(group)] if kind.joins else ([path] for path in group):
            with explaining(paths[0], kind.name):
                parts = opener(paths, options) if kind.joins else [opener(paths[0], options)]
            yield from parts
