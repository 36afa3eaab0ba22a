"""Values of parameters as users give them: a dict, a table, or the path of a table."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.errors import InputError
from xdmd.io.formats import explaining
from xdmd.io.readers.tables.files import read_table
from xdmd.runtime import limits
from xdmd.surrogates.space import Space

#: The columns that `Model.parameters` adds, so that its table can be given back.
ERROR, INNER = "held_out_error", "inner"
_PATHS = r"(?i)(path|file|filename|folder|director(y|ie)|glob)s?"
_LABELS = rf"(?i)run|case|name|label|id|index|member|unnamed: \d+|{ERROR}|{INNER}"


def _from_file(path: Path) -> pd.DataFrame:
    if not path.is_file():
        raise InputError(f"there is no table {str(path)!r}; check the path, from {os.getcwd()}")
    with explaining(path, "table"):
        table = read_table(path)
    if len(table.unnamed) == len(table.columns.columns):
        raise InputError(f"{path} has no header; name the parameters in its first row")
    return table.columns.drop(columns=table.unnamed, errors="ignore").reset_index(drop=True)


def as_table(given: Any) -> pd.DataFrame:
    """With a row for each run. A single value in a dict serves all runs."""
    if isinstance(given, str | os.PathLike):
        table = _from_file(Path(given).expanduser())
    elif isinstance(given, pd.DataFrame):
        table = given
    elif isinstance(given, pd.Series | xr.DataArray) and isinstance(given.name, str):
        return as_table({given.name: given})
    elif isinstance(given, list) and given and all(isinstance(row, Mapping) for row in given):
        table = pd.DataFrame(given)
    elif isinstance(given, Mapping):
        columns = {name: np.asarray(given[name], object) for name in given}
        shapes = {name: column.shape for name, column in columns.items() if column.ndim}
        if len(set(shapes.values())) > 1 or any(len(shape) > 1 for shape in shapes.values()):
            found = ", ".join(f"{name} has {'×'.join(map(str, s))}" for name, s in shapes.items())
            raise InputError(f"each parameter needs one value for each run, but {found}")
        shape = next(iter(shapes.values()), (1,))
        table = pd.DataFrame({n: np.broadcast_to(c, shape) for n, c in columns.items()})
    else:
        raise InputError(
            f"cannot take parameters from a {type(given).__name__}; give a dict such as "
            "{'viscosity': [0.1, 0.2, 0.3]}, a DataFrame, or the path of a table"
        )
    if table.empty:
        raise InputError("the table of parameters is empty; give a value for each run")
    if table.columns.has_duplicates or not all(isinstance(name, str) for name in table.columns):
        raise InputError(f"the parameters are called {list(table.columns)}; give each its own name")
    limits.MEMBERS.check("the table of parameters", len(table))
    return table


def _is_text(column: pd.Series) -> bool:
    is_string = column.map(lambda cell: isinstance(cell, str | os.PathLike))
    return bool(is_string.any() and pd.to_numeric(column.astype(str), errors="coerce").isna().all())


def path_column(table: pd.DataFrame) -> str | None:
    """The column of text that is named like paths, or else whose cells all look like them."""
    texts = [name for name in table.columns if _is_text(table[name])]
    named = [name for name in texts if re.fullmatch(_PATHS, name)]
    alike = [
        name for name in texts if table[name].astype(str).str.contains(r"[/*]|\.[a-zA-Z]").all()
    ]
    return next(iter(named + alike), None)


def parameter_names(table: pd.DataFrame) -> list[str]:
    """All columns but those that name the runs."""
    paths = path_column(table)
    return [name for name in table.columns if name != paths and not re.fullmatch(_LABELS, name)]


def as_numbers(table: pd.DataFrame, names: list[str]) -> np.ndarray:
    values = np.empty((len(table), len(names)))
    for place, name in enumerate(names):
        for row, cell in enumerate(table[name]):
            try:
                values[row, place] = np.nan if np.iscomplexobj(cell) else float(cell)
            except (TypeError, ValueError):
                values[row, place] = np.nan
            if not np.isfinite(values[row, place]):
                where = f" for run {row}" if len(table) > 1 else ""
                shown = repr(cell) if isinstance(cell, str) else cell
                raise InputError(f"the parameter {name!r} is {shown}{where}; give a finite number")
    return values


def wanted_values(given: Any, space: Space) -> np.ndarray:
    """A row for each run that is asked of a model. A bare array has the model's columns."""
    names = list(space.names)
    if isinstance(given, np.ndarray | list | tuple) and not any(
        isinstance(r, Mapping) for r in given
    ):
        rows = np.asarray(given, object)
        rows = rows[:, None] if rows.ndim == 1 and len(names) == 1 else rows
        if rows.shape[1:] != (len(names),):
            raise InputError(f"give the values as a dict, or as rows of: {', '.join(names)}")
        given = dict(zip(names, rows.T, strict=True))
    table = as_table(given)
    if unknown := [name for name in parameter_names(table) if name not in names]:
        raise InputError(f"the model has no parameter {unknown[0]!r}; it has: {', '.join(names)}")
    if missing := [name for name in names if name not in table.columns]:
        raise InputError(
            f"the parameter {missing[0]!r} has no value; give all of: {', '.join(names)}"
        )
    return as_numbers(table, names)
