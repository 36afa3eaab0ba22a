"""Files of further data for a model, which may have been fitted to a pandas table."""

from dataclasses import replace
from typing import Any

import xarray as xr

from xdmd.data import tables
from xdmd.data.layout import WIDE, Layout
from xdmd.io.conventions.times import ZONE, in_zone
from xdmd.io.runs import Run, read_run
from xdmd.options import Options


def state_names(layout: Layout) -> list[str]:
    """The variables that hold the state, or the columns if it came from a wide table."""
    dims = layout.fields[0].dims if layout.kind in WIDE else ()
    return list(map(str, layout.grid[dims[0]].values if dims else [f.name for f in layout.fields]))


def opened(layout: Layout, given: Any, options: Options) -> Run:
    """`given`; or if it is files, the state's variables in them, along the model's dimension."""
    names = tables.series_column(layout.grid) if layout.kind == "Series" else state_names(layout)
    run = read_run(given, replace(options, variables=names or None))
    if run.data is given or run.dim not in run.data.dims:
        return run
    if layout.dim in (*run.data.dims, *run.data.variables):
        return run
    return Run(run.data.rename({run.dim: layout.dim}), layout.dim)


def in_form(layout: Layout, data: xr.Dataset) -> Any:
    """The `data` that were `opened`, as a DataFrame if the model was fitted to a wide table."""
    if layout.kind not in WIDE:
        return data
    names = [name for name, field in data.items() if field.ndim]
    frame = data[names].to_dataframe()[names]
    if frame.index.name in data.coords and (zone := data[frame.index.name].attrs.get(ZONE)):
        frame.index = in_zone(frame.index.to_numpy(), zone).rename(frame.index.name)
    return frame


def read_for(layout: Layout, given: Any, options: Options) -> Run:
    """`given`, opened if it is files, in the form that the model takes."""
    run = opened(layout, given, options)
    return run if run.data is given else replace(run, data=in_form(layout, run.data))
