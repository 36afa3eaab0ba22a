"""pandas tables to Datasets and back. A table is one field along `column`, however wide it is."""

import json
import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.errors import InputError, warn
from xdmd.io.conventions.times import with_zones, without_zones

Table: TypeAlias = pd.DataFrame | pd.Series
COLUMN = "column"
#: The global attribute that holds, as JSON, what a table has and a Dataset cannot hold.
_FORM = "xdmd_table"
_TIME_NAME = re.compile(r"t|(?i:times?|dates?|date_?time|timestamp)")


def _parsed(index: pd.Index) -> pd.Index | None:
    """`index` as times, if it holds any."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.dtype.kind in "Mm" or isinstance(index, xr.CFTimeIndex):
        return index
    if index.dtype.kind in "fiu":
        return pd.Index(index.to_numpy())
    for utc in False, True:  # texts with several offsets need a common zone
        with suppress(ValueError, TypeError):
            return pd.to_datetime(index, format="ISO8601", utc=utc)
    if len(index) and re.match(r"\d+[-/.]\w+[-/.]\d", str(index[0])):
        warn(
            f"dates such as {index[0]!r} can be read in several ways, so the rows are taken as "
            "undated steps; convert them with pd.to_datetime"
        )
    return None


def _indexed(frame: pd.DataFrame, dim: Any) -> pd.DataFrame:
    """`frame` with its column of times as the index, if that is a mere count of rows."""
    if frame.index.nlevels > 1:
        raise InputError("the table's index has several levels; unstack all but that of the times")
    labels = list(frame.columns)
    if dim is not None and dim in labels:
        return frame.set_index(dim)
    if frame.index.dtype.kind not in "iu" or frame.index.name is not None or len(labels) < 2:
        return frame
    dated = [label for label, dtype in frame.dtypes.items() if dtype.kind in "Mm"]
    named = [label for label in labels if _TIME_NAME.fullmatch(str(label))]
    found = [label for label in named if label in dated] or dated or named
    return frame.set_index([found[0]]) if found else frame


def _values(frame: pd.DataFrame) -> np.ndarray:
    """In the columns' own precision, with NaN for pandas' NA."""
    types = {getattr(dtype, "numpy_dtype", dtype) for dtype in frame.dtypes}
    return frame.to_numpy(np.result_type(np.float32, *types), na_value=np.nan)


def _axis(columns: pd.Index) -> np.ndarray:
    if not columns.is_unique:
        raise InputError(f"the column {columns[columns.duplicated()][0]!r} is repeated; rename it")
    numeric = columns.dtype.kind in "fiu"
    return columns.to_numpy() if numeric else np.array([str(label) for label in columns])


def _on_rows(frame: pd.DataFrame, along: str, variables: dict) -> xr.Dataset:
    times = _parsed(frame.index)
    return without_zones(
        xr.Dataset(variables, {} if times is None else {along: times.rename(along)})
    )


def _pick(frame: pd.DataFrame, names: Sequence[Any], what: str) -> pd.DataFrame:
    """The columns `names`, which may be their labels as text."""
    _axis(frame.columns)
    places = {str(label): place for place, label in enumerate(frame.columns)}
    for name in map(str, names):
        if name not in places or frame.dtypes.iloc[places[name]].kind not in "fiucb":
            raise InputError(
                f"{what} has no column of numbers {name!r}; it has {list(places)[:20]}"
            )
    return frame.iloc[:, [places[str(name)] for name in names]]


def _form(table: Table, frame: pd.DataFrame) -> str:
    index, columns = frame.index, frame.columns
    plain = columns.dtype.kind in "fiu" or all(isinstance(label, str) for label in columns)
    form = {
        "name": table.name if isinstance(table, pd.Series) else None,
        "index": index.name,
        "unit": getattr(index, "unit", None),
        "frequency": getattr(index, "freqstr", None),
        "periods": isinstance(index, pd.PeriodIndex),
        "columns": list(columns.names),
        "labels": None if plain else columns.tolist(),
    }
    return json.dumps(form, default=lambda v: v.item() if isinstance(v, np.generic) else str(v))


def from_table(
    table: Table, name: str, dim: Any, state: Sequence[str] | None, signals: Sequence[str]
) -> tuple[xr.Dataset, str, tuple[str, ...]]:
    """The field `name` beside the `signals`, its time dimension, and the columns left out."""
    frame = _indexed(table.to_frame() if isinstance(table, pd.Series) else table, dim)
    if dim not in (None, 0, "time", "sample", "index", frame.index.name):
        raise InputError(
            f"the table has no column or index {dim!r}; name its times, or transpose it if the "
            "snapshots are its columns"
        )
    own = frame.index.name
    along = own if isinstance(own, str) and own not in (name, COLUMN) else "time"
    numeric = [label for label, dtype in frame.dtypes.items() if dtype.kind in "fiuc"]
    taken = _pick(frame, state or [n for n in numeric if n not in signals], "the table")
    if not taken.shape[1]:
        raise InputError("the table has no column of numbers; convert them with pd.to_numeric")
    given = _pick(frame, signals, "the table")
    variables: dict = {str(label): (along, _values(given[[label]])[:, 0]) for label in given}
    if isinstance(table, pd.Series):
        variables[name] = along, _values(taken)[:, 0]
    else:
        variables |= {name: ((along, COLUMN), _values(taken)), COLUMN: _axis(taken.columns)}
    data = _on_rows(frame, along, variables).assign_attrs({_FORM: _form(table, taken)})
    used = {*taken.columns, *given.columns}
    return data, along, tuple(str(label) for label in frame.columns if label not in used)


def by_column(table: Table, along: str) -> xr.Dataset:
    """A variable for each column of numbers."""
    unnamed = isinstance(table, pd.Series) and table.name is None
    frame = table.to_frame("input_0") if unnamed else pd.DataFrame(table)
    frame = _indexed(frame, along)
    _axis(frame.columns)
    numeric = [label for label, dtype in frame.dtypes.items() if dtype.kind in "fiucb"]
    columns = {str(label): (along, _values(frame[[label]])[:, 0]) for label in numeric}
    return _on_rows(frame, along, columns)


def states(table: Table, fields: dict, grid: xr.Dataset, along: str, what: str) -> xr.Dataset:
    """The rows of `table` as states with the `fields`, which are dimensions by name."""
    (name, dims), *others = fields.items()
    if isinstance(table, pd.Series) and not dims and not others:
        frame = table.to_frame(name)
    elif isinstance(table, pd.Series):  # one row, which is named by its time
        frame = table.to_frame("" if table.name is None else table.name).T.infer_objects()
    else:
        frame = table
    frame = _indexed(frame, along)
    if dims:
        labels = grid[dims[0]].values
        data = _on_rows(frame, along, {name: ((along, *dims), _values(_pick(frame, labels, what)))})
    else:
        columns = _pick(frame, list(fields), what) if frame.shape[1] > 1 or others else frame
        values = zip(fields, _values(columns).T, strict=True)
        data = _on_rows(frame, along, {field: (along, column) for field, column in values})
    undated = isinstance(table, pd.Series) and table.name is None and (dims or others)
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


def to_table(data: xr.Dataset, name: Hashable, along: str) -> Any:
    """The field `name` as a table with a row for each entry of its other dimensions."""
    form, array = json.loads(data.attrs[_FORM]), with_zones(data)[name]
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
