"""pandas tables as Datasets and back, by the rules that files of tables are read by.

A wide table is one field along `column`, however wide it is. A tidy one has a field for each
column of values, along its series, as its file has.
"""

import json
from collections.abc import Collection, Hashable, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.errors import InputError, warn
from xdmd.io.conventions import cf
from xdmd.io.conventions.times import with_zones
from xdmd.io.readers.tables import table as typed
from xdmd.io.readers.tables import tidy
from xdmd.io.readers.tables.cells import NUMBER
from xdmd.io.readers.tables.table import Times
from xdmd.io.readers.tables.tidy import KEY, SERIES
from xdmd.io.readers.tables.times import counted_times, find_times
from xdmd.io.readers.tables.wide import Wide, read_wide

Table: TypeAlias = pd.DataFrame | pd.Series
COLUMN = "column"
#: The global attribute that holds, as JSON, what a table has and a Dataset cannot hold.
_FORM = "xdmd_table"
#: What `dim` may be without naming a column.
_ROWS = (None, 0, "time", "sample", "index")


def _read(
    frame: pd.DataFrame, what: str, dim: Any, keep: Collection[str] = ()
) -> tuple[typed.Table, Times | None]:
    table = typed.Table.of_frame(frame, what)
    return table, find_times(table, dim, keep) or counted_times(table, keep)


def _wide(
    frame: pd.DataFrame, table: typed.Table, times: Times | None, keep: Collection[str], along: str
) -> Wide:
    """Without other times, the numbers of the rows date them."""
    wide = read_wide(table, times, keep, along)
    if times is None and frame.index.dtype.kind in "fiu":
        wide.grid.coords[along] = frame.index.to_numpy()
    return wide


def _require(table: typed.Table, names: Sequence[Any]) -> list[str]:
    """`names` as text, if all are columns of numbers."""
    for name in map(str, names):
        if table.kinds.get(name, "O") not in "fiucb":
            raise InputError(
                f"{table.title} has no column of numbers {name!r}; it has {list(table.kinds)[:20]}"
            )
    return list(map(str, names))


def _labels(frame: pd.DataFrame, table: typed.Table) -> dict[str, Hashable]:
    """What the user calls each column of `table`."""
    given = [*frame.index.names[: len(table.levels)], *frame.columns]
    return dict(zip(table.kinds, given, strict=True))


def _time_form(frame: pd.DataFrame, table: typed.Table, times: Times | None) -> dict:
    if times is None:
        return {"index": frame.index.name, "unit": None, "frequency": None, "periods": False}
    name = times.columns[0]
    dtype = table.columns[name].dtype
    periods = isinstance(dtype, pd.PeriodDtype)
    frequency = getattr(frame.index, "freqstr", None) if name in table.levels else None
    return {
        "index": "time" if times.heading is None else _labels(frame, table)[name],
        "unit": getattr(times.values, "unit", None),
        "frequency": pd.PeriodIndex([], dtype=dtype).freqstr if periods else frequency,
        "periods": periods,
    }


def _tidy_form(data: xr.Dataset, frame: pd.DataFrame, table: typed.Table, times: Times) -> dict:
    """The columns that results get, in the table's order. The time has no variable."""
    keys = {c.attrs[KEY]: name for name, c in data.coords.items() if KEY in c.attrs}
    fields = {tidy.column_of(name, field.attrs): name for name, field in data.items()}
    variables = {times.columns[0]: None} | keys | fields
    columns = [
        {
            "label": label,
            "variable": variables[name],
            "dtype": str(table.columns[name].dtype) if name in keys else None,
            "level": name in table.levels,
        }
        for name, label in _labels(frame, table).items()
        if name in variables
    ]
    return {"tidy": columns, "by_time": times.values.is_monotonic_increasing}


def _wide_form(columns: pd.Index) -> dict:
    plain = columns.dtype.kind in "fiu" or all(isinstance(label, str) for label in columns)
    return {"columns": list(columns.names), "labels": None if plain else columns.tolist()}


def _doubt_texts(table: typed.Table, left_out: Sequence[str]) -> None:
    for name in left_out:
        if (
            table.is_spelled(name, NUMBER)
            and table.columns[name].nunique() > len(table.columns) / 2
        ):
            warn(f"the column {name!r} is left out, as it is text; convert it with pd.to_numeric")


def from_table(
    given: Table,
    name: str,
    dim: Any,
    state: Sequence[str] | None,
    signals: Sequence[str],
    members: Any = None,
) -> tuple[xr.Dataset, str, tuple[str, ...]]:
    """The state beside the `signals`, its time dimension, and the columns left out.

    The state of a wide table is the field `name`.
    """
    is_series = isinstance(given, pd.Series)
    frame = given.to_frame(name if given.name is None else given.name) if is_series else given
    state = list(map(str, frame.columns if is_series and not state else state or ()))
    wanted = [*state, *signals]
    table, times = _read(frame, "the table", dim, wanted)
    if dim not in _ROWS and str(dim) not in table.kinds:
        raise InputError(
            f"the table has no column or index {dim!r}; name its times, or transpose it if the "
            "snapshots are its columns"
        )
    _require(table, wanted)
    form = _time_form(frame, table, times) | {"name": given.name if is_series else None}
    own = form["index"]
    along = own if isinstance(own, str) and own not in (name, COLUMN, SERIES) else "time"
    # Pairs need no times, whatever they are of.
    keys = tidy.series_keys(table, times, wanted) if times or dim != "sample" else []
    if keys and times:
        data = tidy.spread(table, times, keys, wanted, members, along)
        unwanted = [n for n in data if state and tidy.column_of(n, data[n].attrs) not in wanted]
        data = data.drop_vars(unwanted)
        form |= _tidy_form(data.drop_vars(signals, errors="ignore"), frame, table, times)
        form["series"] = is_series
        used = {*keys, *(tidy.column_of(n, field.attrs) for n, field in data.items())}
    else:
        wide = _wide(frame, table, times, wanted, along)
        taken = state or [sensor for sensor in wide.sensors if sensor not in signals]
        if not taken:
            raise InputError("the table has no column of numbers; convert them with pd.to_numeric")
        places = table.columns.columns.get_indexer(taken) - len(table.levels)
        columns, values = frame.columns[places], wide.table.values(taken)
        data = wide.grid.assign({n: (along, wide.table.values([n])[:, 0]) for n in signals})
        if is_series:
            data[name] = along, values[:, 0]
        else:
            axis = columns.to_numpy() if columns.dtype.kind in "fiu" else np.array(taken)
            data = data.assign({name: ((along, COLUMN), values), COLUMN: axis})
        form |= _wide_form(columns)
        used = {*taken, *signals}
    used |= {*table.levels, *(times.columns if times else ())}
    left_out = tuple(column for column in table.kinds if column not in used)
    _doubt_texts(table, () if state else left_out)
    text = json.dumps(form, default=lambda v: v.item() if isinstance(v, np.generic) else str(v))
    return data.assign_attrs({_FORM: text}), along, left_out


def by_column(given: Table, along: str, members: Any = None) -> xr.Dataset:
    """Inputs, as a variable for each column of numbers."""
    unnamed = isinstance(given, pd.Series) and given.name is None
    frame = given.to_frame("input_0") if unnamed else pd.DataFrame(given)
    table, times = _read(frame, "the inputs", along)
    keys = tidy.series_keys(table, times) if times else []
    used = {*keys, *table.levels, *(times.columns if times else ())}
    signals = [name for name, kind in table.kinds.items() if kind in "fiucb" and name not in used]
    if keys and times:
        return tidy.spread(table, times, keys, signals, members, along)
    wide = _wide(frame, table, times, signals, along)
    return wide.grid.assign({name: (along, wide.table.values([name])[:, 0]) for name in signals})


def series_as_signals(inputs: xr.Dataset, along: str, needed: Sequence[str] | None) -> xr.Dataset:
    """Inputs from a tidy table as signals in time alone; other inputs as they are.

    A column is one signal if the series share its values, and else one for each, as `price_a`.
    Which it is in future values is for the names `needed` to say.
    """
    keys = [c for c in inputs.coords.values() if KEY in c.attrs and c.dims == (SERIES,)]
    if not keys:
        return inputs
    labels = tidy.joined_labels([key.values for key in keys])
    steady = [name for name, coord in inputs.coords.items() if coord.dims == (SERIES,)]
    signals = {}
    for name in [*inputs, *(steady if needed else ())]:
        variable = inputs.variables[name]
        if variable.dtype.kind not in "fiucb" or not set(variable.dims) <= {along, SERIES}:
            continue
        values = variable.set_dims({dim: inputs.sizes[dim] for dim in (SERIES, along)}).values
        common = np.fmax.reduce(values)
        shared = np.array_equal(common, np.fmin.reduce(values), equal_nan=True)
        if shared:
            signals[name] = along, common
        for label, own in zip(labels, values, strict=True) if needed or not shared else ():
            # Earlier models named the signals of a lone column by their labels.
            bare = label in (needed or ()) and len(inputs) == 1
            signals[label if bare else f"{name}_{label}"] = along, own
    return inputs.drop_dims(SERIES).assign(signals)


def is_tidy(data: xr.Dataset) -> bool:
    """Whether the data, or their grid, came from a tidy table."""
    marked = any(KEY in coord.attrs for coord in data.coords.values())
    return marked or "tidy" in json.loads(data.attrs.get(_FORM, "{}"))


def series_column(grid: xr.Dataset) -> list[str]:
    """The column that a file has for the Series with this grid; none if it had no name."""
    name = json.loads(grid.attrs.get(_FORM, "{}")).get("name")
    return [] if name is None else [str(name)]


def tidy_states(given: Table, fields: dict, grid: xr.Dataset, along: str, what: str) -> xr.Dataset:
    """The rows of a tidy table as states on `grid`. `fields` has the column of each field."""
    if isinstance(given, pd.Series):
        lone = any(given.index.names) or given.index.nlevels > 1
        given = given.to_frame(next(iter(fields.values()))) if lone else given.to_frame().T
    table, times = _read(given, what, along, list(fields.values()))
    known = {c.attrs[KEY]: c for c in grid.coords.values() if KEY in c.attrs}
    if absent := [key for key in known if key not in table.kinds]:
        raise InputError(
            f"{what} has no column {absent[0]!r}; give a tidy table, as the model was fitted to"
        )
    members = [name for name in table.kinds if cf.is_member(name, {}) and name not in known]
    keys, wanted = [*known, *members[:1]], _require(table, list(fields.values()))
    dated = times or Times(pd.Index(np.zeros(len(table.columns))), [])
    data = tidy.spread(table, dated, keys, wanted, along=along)
    data = xr.Dataset({n: data[tidy.variable_of(data, column)] for n, column in fields.items()})
    if SERIES in grid.dims:
        names = [key for key, coord in known.items() if coord.dims == (SERIES,)]
        ours = tidy.joined_labels([known[key].values for key in names])
        theirs = tidy.joined_labels([data[tidy.variable_of(data, key)].values for key in names])
        places = pd.Index(theirs).get_indexer(ours)
        if (places < 0).any():
            raise InputError(f"{what} lacks the series {str(ours[places < 0][0])!r}; add its rows")
        others = [name for name, coord in data.coords.items() if SERIES in coord.dims]
        data = data.drop_vars(others).isel({SERIES: places})
    return data if times else data.drop_vars(along)


def states(given: Table, fields: dict, grid: xr.Dataset, along: str, what: str) -> xr.Dataset:
    """The rows of a wide table as states with the `fields`, which are dimensions by name."""
    (name, dims), *others = fields.items()
    if isinstance(given, pd.Series) and not dims and not others:
        frame = given.to_frame(name)
    elif isinstance(given, pd.Series):  # one row, which is named by its time
        frame = given.to_frame("" if given.name is None else given.name).T.infer_objects()
    else:
        frame = given
    names = list(map(str, grid[dims[0]].values if dims else fields))
    if not dims and not others and frame.shape[1] == 1:
        frame = frame.set_axis(names, axis=1)
    table, times = _read(frame, what, along, names)
    wide = _wide(frame, table, times, names, along)
    values = wide.table.values(_require(table, names))
    if dims:
        data = wide.grid.assign({name: ((along, *dims), values)})
    else:
        data = wide.grid.assign({n: (along, v) for n, v in zip(fields, values.T, strict=True)})
    undated = isinstance(given, pd.Series) and given.name is None and (dims or others)
    return data.drop_vars(along, errors="ignore") if undated else data


def _hashable(label: Any) -> Hashable:
    return tuple(label) if isinstance(label, list) else label


def _rows(array: xr.DataArray, dim: Hashable, along: str, form: dict) -> pd.Index:
    index = array.get_index(dim)
    if dim != along:
        return index
    if isinstance(index, pd.DatetimeIndex) and form["periods"]:
        index = index.to_period(form["frequency"])
    elif isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        in_unit = index.as_unit(form["unit"] or index.unit)
        index = in_unit if (in_unit == index).all() else index
        with suppress(ValueError):  # a state to predict from may be off the frequency
            index = type(index)(index, freq=form["frequency"])
    return index.rename(_hashable(form["index"]))


def _as_wide(array: xr.DataArray, along: str, form: dict) -> Any:
    """A row for each entry of the dimensions beside the columns'."""
    across = array[COLUMN].dims if COLUMN in array.coords else ()
    down = [dim for dim in array.dims if dim not in across]
    values = array.transpose(*down, *across).values
    levels = [_rows(array, dim, along, form) for dim in down]
    rows = pd.MultiIndex.from_product(levels) if len(down) > 1 else next(iter(levels), None)
    if not across:
        label = _hashable(form["name"])
        return values.item() if rows is None else pd.Series(values.ravel(), rows, name=label)
    labels = array[COLUMN].values.tolist()
    if form["labels"] and across == (COLUMN,):
        labels = list(map(_hashable, form["labels"]))
    columns = pd.Index(labels)
    if columns.nlevels == len(form["columns"]):
        columns.names = form["columns"]
    if rows is None:
        return pd.Series(values, columns)
    return pd.DataFrame(values.reshape(len(rows), -1), rows, columns)


def _as_tidy(data: xr.Dataset, names: list[Hashable], along: str, form: dict) -> Any:
    """A row for each series and time. A further dimension, such as `mode`, is a leading column."""
    keys = [c["variable"] for c in form["tidy"] if c["dtype"] and c["variable"] in data.coords]
    dims = data[names[0]].dims
    across = [dim for dim in dims if any(dim in data[key].dims for key in keys)]
    timed = [along] if along in dims else []
    further = [dim for dim in dims if dim not in (*across, along)]
    order = [*further, *timed, *across] if form["by_time"] else [*further, *across, *timed]
    sizes = {dim: data.sizes[dim] for dim in order}
    at = dict(zip(order, np.indices(list(sizes.values())).reshape(len(order), -1), strict=True))
    columns = [(dim, data.get_index(dim).take(at[dim]), True) for dim in further]
    for column in form["tidy"]:
        label, name = _hashable(column["label"]), column["variable"]
        if name is None and timed:
            times = _rows(data[names[0]], along, along, form).take(at[along])
            columns.append((_hashable(form["index"]), times, column["level"]))
        elif name in (*keys, *names):
            values = pd.Series(data[name].variable.set_dims(sizes).values.ravel())
            columns.append((label, values.astype(column["dtype"] or values.dtype), column["level"]))
    frame = pd.DataFrame({number: values for number, (_, values, _) in enumerate(columns)})
    if any(column["level"] for column in form["tidy"]):
        levels = [number for number, (_, _, level) in enumerate(columns) if level]
        if levels:
            frame = frame.set_index(levels).rename_axis([columns[n][0] for n in levels])
    frame.columns = pd.Index([columns[number][0] for number in frame.columns])
    return frame.iloc[:, 0].rename(_hashable(form["name"])) if form["series"] else frame


def to_table(data: xr.Dataset, names: list[Hashable], along: str) -> Any:
    """The fields `names` as a DataFrame or a Series."""
    form, data = json.loads(data.attrs[_FORM]), with_zones(data)
    if "tidy" in form:
        return _as_tidy(data, names, along, form)
    return _as_wide(data[names[0]], along, form)
