"""Files of tables: a column a sensor, a row for each series and time, or a file a step."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.errors import InputError, warn
from xdmd.io.conventions.names import ORIGINAL_NAME, named
from xdmd.io.formats import Opened, explaining, format_of
from xdmd.io.readers.tables import tidy
from xdmd.io.readers.tables.files import read_table
from xdmd.io.readers.tables.probes import open_probes
from xdmd.io.readers.tables.table import Table, Times
from xdmd.io.readers.tables.tidy import SERIES
from xdmd.io.readers.tables.times import bookkeeping, counted_times, find_times
from xdmd.io.readers.tables.wide import read_wide
from xdmd.io.steps import Frame, Step, Steps
from xdmd.options import Options


def _snapshot(path: Path, dim: str | None, moving: list[str], names: Collection | None) -> Frame:
    """A file of one step. The columns `moving` are fields, though they are named as positions."""
    table = read_table(path)
    if set(table.columns) <= set(table.unnamed):
        values = table.values(tidy.measured(table, list(table.columns)))
        values = values.ravel() if 1 in values.shape else values
        return Frame({"state": xr.Variable(("dim_1", "dim_2")[: values.ndim], values)})
    times = find_times(table, dim)
    used = {*bookkeeping(table, times), *table.unnamed}
    rest = [name for name in table.columns if name not in used]
    axes = tidy.places(table, [n for n in rest if n not in moving and table.columns[n].count()])
    coords = {axis: (SERIES, table.values([name])[:, 0]) for axis, name in axes.items()}
    # Where there are positions, numbers may only count the points, in another order each step.
    numbers = [name for name in rest if not axes and tidy.is_label(table, name)]
    labels = [name for name in rest if not table.is_numeric(name)] + numbers
    if label := next((name for name in labels if table.columns[name].is_unique), None):
        coords[SERIES] = SERIES, tidy.labels_of(table.columns[label])
    measured = tidy.measured(table, [name for name in rest if name not in axes.values()])
    return Frame(
        tidy.fields(table, measured, (SERIES,), (np.arange(len(table.columns)),)),
        lambda: xr.Dataset(coords=coords),
        [values for _, values in coords.values()] or [np.array(len(table.columns))],
        None if times is None else times.values.values[0],
    )


def _moving(first: Table, last: Table) -> list[str]:
    """The columns named x, y or z that hold other numbers in the `last` step, as a profile does."""
    names = [name for name in tidy.places(first, first.kinds).values() if len(name) == 1]
    if len(first.columns) != len(last.columns):
        return []

    def differs(name: str) -> bool:
        before, after = (np.sort(table.values([name])[:, 0]) for table in (first, last))
        return not np.allclose(
            before, after, atol=1e-5 * np.nan_to_num(np.ptp(before)), equal_nan=True
        )

    return [name for name in names if last.kinds.get(name, "O") in "fiu" and differs(name)]


def _sensors(table: Table, times: Times | None, wanted: list[str], options: Options) -> xr.Dataset:
    wide = read_wide(table, times, wanted, "time")
    table, counts = wide.table, wide.table.columns[wide.sensors].count()
    sensors = list(counts.index[(counts > 0) | counts.index.isin(wanted)])
    if not sensors:
        raise InputError(
            f"{table.title} has no column of numbers beside its times; give one. Its columns are "
            f"taken to be: {', '.join(table.columns):.200}"
        )
    if not options.variables and (left := [*wide.left_out, *counts.index[counts == 0]]):
        warn(f"these columns of {table.title} hold no numbers, and are left out: {', '.join(left)}")
    values, types = table.values(sensors), table.columns.dtypes
    if set(sensors) <= set(table.unnamed):
        return wide.grid.assign(state=(("time", "dim_1"), values))
    fields = {
        name: xr.Variable(
            "time", own.astype("f4") if types[name] == "f4" else own, table.attrs(name)
        )
        for name, own in zip(sensors, values.T, strict=True)
    }
    return named(fields, wide.grid)


def _tell_doubt(table: Table) -> None:
    if table.doubt:
        warn(f"{table.title}: {table.doubt}; if that is wrong, keep one row of names as the header")


def _series(table: Table, path: Path, options: Options) -> Opened:
    if (probes := open_probes(table, path)) is not None:
        return Opened(path, probes, "time")
    _tell_doubt(table)
    wanted = [name for name in options.to_read or options.signals if name in table.kinds]
    times = find_times(table, options.dim, wanted)
    if times is None and options.dt is None:
        times = counted_times(table, wanted, guess=True)
    if keys := tidy.series_keys(table, times, wanted):
        assert times is not None
        data = tidy.spread(table, times, keys, wanted, options.members or None)
    else:
        data = _sensors(table, times, wanted, options)
    if times and times.heading and times.heading not in table.unnamed:
        data["time"].attrs[ORIGINAL_NAME] = times.heading
    return Opened(path, data, "time")


def _stacked(tables: list[Table], paths: list[Path]) -> Table:
    """Files with labels as one table, since each may hold other series."""
    parts = [
        table.columns.rename(index=lambda row, path=path: f"{row} of {path}")
        for table, path in zip(tables, paths, strict=True)
    ]
    columns = pd.concat(parts).drop_duplicates()
    return replace(tables[0], title=f"{paths[0]} with the later files", columns=columns)


def open_tables(paths: list[Path], options: Options) -> list[Opened | Steps]:
    table, kind, dim = read_table(paths[0]), format_of(paths[0]).name, options.dim
    if dim not in (None, "time", *table.kinds):
        raise InputError(
            f"{table.title} has no column {dim!r}; it has: {', '.join(table.kinds):.300}"
        )
    if times := find_times(table, dim):
        one_step = times.values.nunique() == 1 < len(times.values)
    elif open_probes(table, paths[0]) is not None:
        one_step = False
    else:
        one_step = len(paths) > 1 or "points:0" in map(str.lower, table.kinds)
    if one_step:
        _tell_doubt(table)
        with explaining(paths[-1], kind, last=len(paths) > 1):
            moving = _moving(table, read_table(paths[-1]))
        steps = (Step(p, None, partial(_snapshot, p.absolute(), dim, moving)) for p in paths)
        attrs = times.attrs if times else {}
        return [Steps(paths[0], list(steps), kind, time_attrs=attrs)]
    tables = [table]
    for path in paths[1:]:
        with explaining(path, kind):
            tables.append(read_table(path))
    alike = all(list(other.kinds) == list(table.kinds) for other in tables)
    labels = [name for name in table.kinds if tidy.is_label(table, name)]
    if len(paths) > 1 and alike and not all(table.columns[name].is_unique for name in labels):
        return [_series(_stacked(tables, paths), paths[0], options)]
    return [_series(table, path, options) for table, path in zip(tables, paths, strict=True)]
