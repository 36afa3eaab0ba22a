"""CSV and TSV: a row a step and a column a sensor, or a file a step and a row a point."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.errors import InputError, warn
from xdmd.io.assembly.series import ORIGINAL_NAME, Frame, dated_files, lazy_series, named
from xdmd.io.conventions import meshes
from xdmd.io.formats import Opened, explaining, half_written
from xdmd.io.readers.tables.delimited import Table, read_table
from xdmd.io.readers.tables.table_times import time_column
from xdmd.options import Options

_PLACES = {
    axis: rf"(?i)(points?|coordinates?|cell ?centers?)[:_ ][{n}{axis}]"
    rf"|(cell_)?{axis}([-_ ]?coord\w*)?( ?[\[(].*)?{more}"
    for n, (axis, more) in enumerate({"x": "|lon(gitude)?", "y": "|lat(itude)?", "z": ""}.items())
}
#: Columns that number the points.
_LABELS = r"(?i)vtk.*|(point|cell|node)[ _]?(id|number|type)?|block name|id"


def _places(table: Table) -> dict[str, str]:
    """The column of each coordinate. ParaView's own come last."""
    numeric = list(table.columns.select_dtypes("number").dropna(axis=1, how="all"))
    return {a: name for a, form in _PLACES.items() for name in numeric if re.fullmatch(form, name)}


def _units(table: Table, name: str) -> dict:
    return {"units": table.units[name]} if table.units.get(name, "-").strip("-") else {}


def _fields(table: Table, names: list[str], dims: tuple[str, ...], arrange: Callable) -> dict:
    """The numeric columns `names`, with U:0, U:1 and U:2 as one vector."""
    groups = defaultdict(list)
    for name in names:
        if table.columns[name].dtype.kind in "fiu" and not re.fullmatch(_LABELS, name):
            groups[re.sub(r":\d+$", "", name)].append(name)
    fields = {}
    for name, group in groups.items():
        group.sort(key=lambda column: (len(column), column))
        fields[name] = meshes.field(dims, arrange(table.columns[group].to_numpy(float)))
        fields[name].attrs = _units(table, group[0])
    return fields


def _snapshot(path: Path, dim: str | None, names: Collection[str] | None) -> Frame:
    table = read_table(path)
    if len(table.unnamed) >= len(table.columns.columns):
        values = table.columns.to_numpy(float)
        values = values.ravel() if 1 in values.shape else values
        return Frame({"state": xr.Variable(("dim_1", "dim_2")[: values.ndim], values)})
    times, _, used = time_column(table, dim, guess=False)
    places = _places(table)
    rest = [n for n in table.columns if n not in (*used, *places.values(), *table.unnamed)]
    coords = {axis: ("node", table.columns[name].to_numpy(float)) for axis, name in places.items()}
    return Frame(
        _fields(table, rest, ("node",), np.asarray),
        lambda: xr.Dataset(coords=coords),
        [values for _, values in coords.values()] or [np.array(len(table.columns))],
        None if times is None else times[0],
    )


def _long(table: Table, times: np.ndarray, rest: list[str]) -> xr.Dataset | None:
    """A row for each time and point, where columns of coordinates or names tell the points."""
    columns, places = table.columns, _places(table)
    labels = [n for n in rest if columns[n].dtype.kind not in "fiu" or re.fullmatch(_LABELS, n)]
    # Labels that differ between the rows of one point, such as quality flags, are no keys.
    for keys in filter(
        None, ([*places.values()], *([name] for name in labels), [*places.values(), *labels])
    ):
        point = columns.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
        step, every = pd.factorize(times, sort=True)
        count = point.max() + 1
        distinct = len(np.unique(step * count + point)) == len(times)
        if distinct and 2 * len(times) > len(every) * count:
            break
    else:
        return None

    def arrange(values: np.ndarray) -> np.ndarray:
        spread = np.full((len(every), count, values.shape[1]), np.nan)
        spread[step, point] = values
        return spread

    first = columns.iloc[np.unique(point, return_index=True)[1]]
    coords = {axis: ("node", first[name].to_numpy(float)) for axis, name in places.items()}
    if len(keys) == 1 and keys[0] in labels:
        coords["node"] = ("node", first[keys[0]].to_numpy().astype(str))
    rest = [name for name in rest if name not in (*keys, *places.values())]
    return named(
        _fields(table, rest, ("time", "node"), arrange), xr.Dataset(coords=coords | {"time": every})
    )


def _sensors(table: Table, options: Options) -> Opened:
    times, attrs, used = time_column(table, options.dim, guess=options.dt is None)
    columns = table.columns
    rest = [name for name in columns if name not in used]
    data = (
        _long(table, times, rest) if times is not None and pd.Index(times).has_duplicates else None
    )
    if data is None:
        numeric = [n for n in rest if columns[n].dtype.kind in "fiu" and columns[n].notna().any()]
        grid = xr.Dataset(coords={} if times is None else {"time": times})
        if not numeric:
            raise InputError(f"{table.path} has no column of numbers beside its times; give one")
        if set(numeric) <= set(table.unnamed):
            data = grid.assign(state=(("time", "dim_1"), columns[numeric].to_numpy(float)))
        else:
            fields = {
                n: xr.Variable("time", columns[n].to_numpy(float), _units(table, n))
                for n in numeric
            }
            data = named(fields, grid)
        if not options.variables and (left := [name for name in rest if name not in numeric]):
            warn(f"{', '.join(left)} of {table.path} left out: text or empty")
    if times is not None:
        data["time"].attrs = attrs | (
            {} if used[0] in table.unnamed or len(used) > 2 else {ORIGINAL_NAME: used[0]}
        )
    return Opened(table.path, data, "time")


def open_tables(paths: list[Path], options: Options) -> list[Opened]:
    table = read_table(paths[0])
    times, _, _ = time_column(table, options.dim, guess=False)
    if times is not None:
        one_step = len(set(times)) == 1 < len(times)
    else:
        one_step = len(paths) > 1 or "points:0" in table.columns.columns.str.lower()
    if not one_step:
        parts = [_sensors(table, options)]
        for path in paths[1:]:
            with explaining(path, "CSV"):
                parts.append(_sensors(read_table(path), options))
        return parts
    steps = dated_files(paths, lambda path: partial(_snapshot, path, options.dim), "CSV", options)
    if len(steps) > 2:
        before, last = (step.frame(None, "CSV", step is steps[-1]).geometry for step in steps[-2:])
        xs, rows = (before[0], len(last[0])) if before and before[0].ndim else (np.zeros(0), 0)
        if rows < len(xs) and np.array_equal(last[0][:-1], xs[: rows - 1]):
            raise half_written(steps[-1].name, f"{rows} of {len(xs)} rows")
    return [Opened(paths[0], lazy_series(steps, "CSV", options), "time")]
