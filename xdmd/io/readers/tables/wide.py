"""Wide tables, with a row for each step and a column for each sensor."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.errors import InputError
from xdmd.io.conventions.times import without_zones
from xdmd.io.readers.tables.cells import DATE
from xdmd.io.readers.tables.table import Table, Times
from xdmd.io.readers.tables.times import bookkeeping


@dataclass(frozen=True)
class Wide:
    #: Without a logger's events.
    table: Table
    #: The times as the coordinate of a Dataset, if there are any.
    grid: xr.Dataset
    sensors: list[str]
    #: The columns that hold no numbers.
    left_out: list[str]


def _events(table: Table, sensors: list[str], texts: list[str]) -> np.ndarray:
    """The rows that measure nothing, and have words in a column that is empty in most rows."""
    noted = table.columns[texts].notna()
    noted = noted.loc[:, noted.mean() < 0.5].any(axis=1).to_numpy()
    return noted & table.columns[sensors].isna().all(axis=1).to_numpy() if noted.any() else noted


def read_wide(table: Table, times: Times | None, wanted: Collection[str], along: str) -> Wide:
    """The columns of numbers are the sensors, but for those that count and are not `wanted`."""
    used = {*bookkeeping(table, times), *table.levels} - set(wanted)
    rest = [name for name in table.kinds if name not in used]
    sensors = [
        name for name in rest if table.kinds[name] in ("fiucb" if name in wanted else "fiuc")
    ]
    texts = list(pd.Index(rest).difference(sensors, sort=False))
    if times is None:
        # Years alone could be the numbers of sensors, were it not for a column of labels.
        form = f"{DATE}|(18|19|20)\\d\\d" if texts else DATE
        if len(sensors) > 2 and all(re.fullmatch(form, name) for name in sensors[-3:]):
            raise InputError(
                f"the columns of {table.title} are dates, such as {sensors[-1]!r}; transpose it, "
                "so that each row is a time"
            )
        return Wide(table, xr.Dataset(), sensors, texts)
    kept = ~_events(table, sensors, texts)
    grid = xr.Dataset(coords={along: times.values[kept].rename(along)})
    grid[along].attrs = dict(times.attrs)
    table = table if kept.all() else replace(table, columns=table.columns[kept])
    return Wide(table, without_zones(grid), sensors, texts)
