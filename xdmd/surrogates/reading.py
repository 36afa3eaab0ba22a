"""The runs of a sweep, each with its values of the parameters."""

import glob
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.data.snapshots import Snapshots, series
from xdmd.errors import InputError
from xdmd.io.paths import expand
from xdmd.io.runs import Run, read_run, trajectories
from xdmd.options import Options
from xdmd.surrogates.space import Space
from xdmd.surrogates.values import as_numbers, as_table, parameter_names, path_column

_TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".parquet")


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def _names(parameters: Any) -> list[str] | None:
    """The names, if `parameters` names what the runs hold in place of giving values."""
    names = [parameters] if isinstance(parameters, str) else parameters
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        return None
    is_table = len(names) == 1 and (
        names[0].lower().endswith(_TABLE_SUFFIXES) or os.path.isfile(names[0])
    )
    return None if is_table or not names else list(dict.fromkeys(names))


def _table(parameters: Any) -> tuple[pd.DataFrame, Path | None]:
    """The table, and its file. The command and the config give a path in a list."""
    if isinstance(parameters, list | tuple) and len(parameters) == 1 and _is_path(parameters[0]):
        parameters = parameters[0]
    return as_table(parameters), Path(parameters).expanduser() if _is_path(parameters) else None


def _listed(table: pd.DataFrame, file: Path | None) -> list[str]:
    """The table's paths, which are taken from its own folder if they lead anywhere there."""
    column, paths = path_column(table), []
    for row, cell in enumerate([] if column is None else table[column]):
        if not _is_path(cell) or not str(cell).strip():
            raise InputError(f"the table of parameters has no path for run {row}; give one")
        text = os.path.expanduser(cell)
        folder = "" if file is None else str(file.parent)
        beside, pattern = (os.path.join(f, text) for f in (folder, glob.escape(folder)))
        if os.path.exists(beside):
            text = str(Path(beside))
        elif glob.glob(pattern, recursive=True):
            text = pattern
        paths.append(text)
    return paths


def named_files(parameters: Any) -> list[Path]:
    """The table, if `parameters` is one's path, and the files that it lists."""
    if parameters is None or _names(parameters):
        return []
    table, file = _table(parameters)
    return [*filter(None, [file]), *(f for path in _listed(table, file) for f in expand(path))]


def _files(paths: list) -> set[Path]:
    return {file.resolve() for path in expand(paths) for file in expand(path)}


def _entries(data: Any, count: int | None) -> list:
    """`data` as one entry for each run, or for each ensemble of runs."""
    if isinstance(data, np.ndarray) and data.ndim > 1 and len(data) == count:
        return list(data)
    if isinstance(data, list | tuple) and data:
        are_files = all(
            isinstance(item, list | tuple) and all(map(_is_path, item)) for item in data
        )
        if are_files or (all(map(_is_path, data)) and len(data) > 1):
            return list(data)
        data = data[0] if all(map(_is_path, data)) else data
    return expand(data) if _is_path(data) else trajectories(data)


def _from_table(data: Any, table: pd.DataFrame, file: Path | None) -> list:
    listed = _listed(table, file)
    given = [data] if _is_path(data) else data
    are_paths = isinstance(given, list | tuple) and all(map(_is_path, given))
    if data is None or (are_paths and (not given or (file and _files(given) == {file.resolve()}))):
        if not listed:
            raise InputError("no runs were given; name them, or give the table a column 'path'")
        return listed
    if not (listed and are_paths):
        return _entries(data, len(table))
    ours, theirs = _files(given), _files(listed)
    if ours != theirs:
        odd = min(ours ^ theirs)
        lacks = "the table of parameters does" if odd in ours else "the runs given do"
        raise InputError(f"{lacks} not include {odd}; give the same runs, or the table alone")
    return listed


def _held(data: Any, name: str) -> xr.Variable | None:
    """The coordinate, variable or attribute `name` of a run."""
    if isinstance(data, xr.Dataset | xr.DataArray):
        variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
        if name in variables:
            return variables[name].to_base_variable()
    fields = data.data_vars.values() if isinstance(data, xr.Dataset) else ()
    for attrs in [getattr(data, "attrs", {}), *(field.attrs for field in fields)]:
        if name in attrs and np.size(attrs[name]) == 1:
            return xr.Variable((), np.ravel(attrs[name])[0])
    return None


def _member_dim(data: Any, names: list[str], count: int | None) -> str | None:
    """The one dimension that the parameters lie along, or that is named as if it counts runs."""
    held = [_held(data, name) for name in names]
    dims = {v.dims[0] for v in held if v is not None and v.ndim == 1 and count in (None, v.size)}
    dims = dims or {dim for dim in getattr(data, "dims", ()) if dim in ("run", "case")}
    return str(dims.pop()) if len(dims) == 1 else None


def _own_values(runs: list[Run], names: list[str], snapshots: Snapshots) -> pd.DataFrame:
    """The values that the runs hold; None where they hold none."""
    entries = [entry for entry, _ in snapshots.sources]
    table = pd.DataFrame(None, range(len(entries)), names, object)
    for name in names:
        for entry, run in enumerate(runs):
            held, rows = _held(run.data, name), np.flatnonzero(np.equal(entries, entry))
            if held is None or snapshots.layout.dim in held.dims:
                continue
            if held.shape in ((), (1,), rows.shape):
                table.loc[rows, name] = np.broadcast_to(held.values, len(rows))
    return table


def _without_differences(snapshots: Snapshots, runs: list[Run], names: list[str]) -> Snapshots:
    """Results are labelled like the first run, but not with what is true of it alone."""

    def is_shared(name: Any) -> bool:
        first, *others = (_held(run.data, name) for run in runs)
        return name not in names and (first is None or all(map(first.equals, others)))

    def shared(attrs: dict) -> dict:
        return {name: value for name, value in attrs.items() if is_shared(name)}

    layout, grid = snapshots.layout, snapshots.layout.grid
    still = [*grid.data_vars, *(name for name in grid.coords if not grid[name].ndim)]
    grid = grid.drop_vars([name for name in still if not is_shared(name)])
    grid.attrs = shared(grid.attrs)
    fields = tuple(
        replace(field, attrs={n: v for n, v in field.attrs.items() if n not in names})
        for field in layout.fields
    )
    taken = {*grid.variables, *(part for f in fields for part in (f.name, *f.dims)), layout.dim}
    if clash := [name for name in ("run", *names) if name in taken]:
        raise InputError(
            f"{clash[0]!r} is a field or a coordinate of the data, so it cannot label the runs; "
            "rename it, or if it counts the runs, give it as members"
        )
    return replace(snapshots, layout=replace(layout, grid=grid, fields=fields), members=None)


def _require_enough(space: Space) -> None:
    count, varied = len(space.values), len(space.varied)
    if not varied:
        raise InputError(
            f"the {count} run(s) have the same {', '.join(space.names)}; give runs at three or "
            "more values, or leave parameters out"
        )
    if (settings := len(space.settings())) < varied + 2:
        raise InputError(
            f"{varied} parameter(s) need runs at {varied + 2} or more different values, so that "
            f"one can be held out, but there are {settings}; add runs"
        )
    if space.dimension() < varied:
        raise InputError(
            f"the parameters {', '.join(space.names)} change together, so their effects cannot be "
            "told apart; leave one out, or add runs that change it alone"
        )


def _require_own_order(given: np.ndarray, own: pd.DataFrame) -> None:
    """A glob's order is easily another than the table's."""
    for name, values in zip(own.columns, given.T, strict=True):
        held = pd.to_numeric(own[name], errors="coerce").to_numpy(float)
        wrong = ~np.isclose(held, values, 1e-4, 0)
        if wrong.any() and np.allclose(np.sort(held), np.sort(values), 1e-4, 0):
            run = wrong.argmax()
            raise InputError(
                f"run {run} holds {name} = {held[run]:g}, but is given {values[run]:g}; put the "
                f"values in the order of the runs, or give parameters={name!r}"
            )


def read_sweep(data: Any, options: Options) -> tuple[Snapshots, Space]:
    """The snapshots of all runs, and the values that `options.parameters` gives each."""
    table, names = None, _names(options.parameters)
    if names is None:
        table, file = _table(options.parameters)
        names, entries = parameter_names(table), _from_table(data, table, file)
        if not names:
            raise InputError(f"the columns {list(table.columns)} only name runs; add a parameter")
        as_numbers(table, names)
    elif data is None or (isinstance(data, list) and not data):
        raise InputError("no runs were given; name them, or give a table with a column 'path'")
    else:
        entries = _entries(data, None)
    runs = [read_run(entry, options) for entry in entries]
    if options.members is None:
        each = None if table is None or len(table) > len(runs) > 1 else len(table) // len(runs)
        options = replace(options, members=_member_dim(runs[0].data, names, each))
    snapshots = series(runs, options)
    own, count = _own_values(runs, names, snapshots), len(snapshots.sources)
    if table is None:
        if own.isna().any(axis=None):
            run, place = np.argwhere(own.isna())[0]
            raise InputError(
                f"run {run} has no coordinate or attribute {names[place]!r} with one number; "
                "give the values as a dict or a table"
            )
        table = own
    if len(table) != count:
        raise InputError(
            f"the parameters have {len(table)} value(s) each, but there are {count} run(s); give "
            "a value for each run, with the runs as a list, or along the dimension named by members"
        )
    labels = [
        str(entries[entry]) if _is_path(entries[entry]) else "" for entry, _ in snapshots.sources
    ]
    space = Space(tuple(names), as_numbers(table, names), tuple(labels))
    _require_own_order(space.values, own)
    _require_enough(space)
    return _without_differences(snapshots, runs, names), space
