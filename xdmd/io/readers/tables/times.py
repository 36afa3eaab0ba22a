"""Which columns of a table are its time."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.errors import InputError
from xdmd.io.readers.tables import dates, words
from xdmd.io.readers.tables.cells import DATE
from xdmd.io.readers.tables.parts import clock_in, completed, split_days, unnamed_parts
from xdmd.io.readers.tables.table import Table, Times

#: Spreadsheets count dates in days; these are the years 1927 to 2173.
_SERIALS = (10_000, 100_000)


def counts_rows(table: Table, name: str) -> bool:
    """Whether the column rises in equal steps, but for rounding and a few missing rows."""
    if table.kinds[name] not in "fiu" or len(table.columns) < 3:
        return False
    gaps = np.diff(table.values([name])[:, 0].astype(float))
    if not (np.isfinite(gaps) & (gaps > 0)).all():
        return False
    steps = gaps / np.median(gaps)
    return bool((abs(steps - 1) < 0.02).mean() > 0.9 and (abs(steps - steps.round()) < 0.02).all())


def _counts_for_each(table: Table, name: str) -> bool:
    """Whether the column has evenly spaced values, most of them several times."""
    values, counts = np.unique(table.values([name]), return_counts=True)
    gaps = np.diff(values.real.astype(float))
    return bool(len(gaps) > 2 and np.ptp(gaps) < 0.02 * gaps.min() and np.median(counts) > 1)


def _dated(table: Table, names: list[str]) -> list[str]:
    """The columns of dates or durations, the likeliest time first."""
    columns = table.columns
    # Only the first row of a wide table's numbers is looked at.
    numeric = [name for name in names if table.kinds[name] in "fiu"]
    firsts = columns.iloc[:1][numeric].to_numpy(float, na_value=np.nan).ravel()
    large = {name for name, first in zip(numeric, firsts, strict=False) if first > 1800_00_00}

    def is_dated(name: str) -> bool:
        if table.kinds[name] in "fiu":
            return name in large and dates.from_digits(columns[name]) is not None
        if table.kinds[name] in "Mm" or table.is_spelled(name, DATE):
            return True
        return table.is_spelled(name, r"\d{8,14}") and dates.from_digits(columns[name]) is not None

    def merit(name: str) -> tuple:
        count = columns[name].nunique()
        titled = bool(words.TIME.fullmatch(name))
        return count > 1, name in table.levels, titled, table.kinds[name] != "m", count

    return sorted(filter(is_dated, names), key=merit, reverse=True)


def _one_column(table: Table, name: str) -> Times:
    column = table.columns[name]
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(column.to_numpy(), column.index)
    if column.hasnans:
        row = column.isna().idxmax()
        raise InputError(f"{table.where(row)} has no time; give it one, or remove the row")
    if isinstance(column.dtype, pd.PeriodDtype):
        return Times(pd.PeriodIndex(column).to_timestamp(), [name])
    if column.dtype.kind in "Mm":
        typed = pd.DatetimeIndex if column.dtype.kind == "M" else pd.TimedeltaIndex
        plain = column.astype(object) if isinstance(column.dtype, pd.ArrowDtype) else column
        return Times(typed(plain), [name])
    if len(column) and hasattr(column.iloc[0], "calendar"):
        return Times(xr.CFTimeIndex(column.to_numpy()), [name])
    if (compact := dates.from_digits(column)) is not None:
        return Times(compact, [name])
    if column.dtype.kind not in "fiu":
        return Times(dates.from_text(column, table), [name])
    if words.DATE.match(name) and column.between(*_SERIALS).all():
        days = pd.to_datetime(column, unit="D", origin="1899-12-30")
        return Times(pd.DatetimeIndex(days).round("s"), [name])
    match = words.TIME.fullmatch(name)
    units = table.attrs(name).get("units") or (match and (match[1] or match[2]))
    return Times(pd.Index(column.to_numpy()), [name], {"units": units} if units else {})


def _past_midnight(table: Table, clock: str) -> Times:
    """Times of day alone start again at midnight, and so the rows' order gives their days."""
    times = dates.from_text(clock_in(table, clock), table)
    labels = [n for n in table.kinds if words.IDENTIFIER.fullmatch(n) or not table.is_numeric(n)]
    if all(table.columns[name].nunique() <= 1 for name in labels if name != clock):
        turns = np.cumsum([0, *(np.diff(times) < np.timedelta64(-12, "h"))])
        times = times + pd.to_timedelta(turns, unit="D")
    return Times(times, [clock])


def find_times(table: Table, dim: Hashable | None, keep: Collection[str] = ()) -> Times | None:
    """The times of the rows: the column `dim`, or what columns other than those to `keep` state."""
    names = [name for name in table.kinds if name not in keep]
    if dim is not None and str(dim) in table.kinds:
        return completed(_one_column(table, str(dim)), table, names)
    if len(table.levels) == 1 and table.is_numeric(index := table.levels[0]):
        labels = words.IDENTIFIER.fullmatch(index) or words.ROW_NUMBER.fullmatch(index)
        if table.columns[index].is_unique and not labels:
            return _one_column(table, index)
    if len(table.kinds) < 2:
        return None
    dated = _dated(table, names)
    titled = [name for name in names if words.TIME.fullmatch(name) and name not in dated]
    days = [name for name in dated if clock_in(table, name) is None]
    split = split_days(table, names) or unnamed_parts(table)
    # A date that never changes beside a time that does is that of the run or of the export.
    if days and (table.columns[days[0]].nunique() > 1 or not (titled or split)):
        return completed(_one_column(table, days[0]), table, names)
    if split:
        split = completed(split, table, names)
        if not (titled and split.values.nunique() < table.columns[titled[0]].nunique()):
            return split
    if clocks := [name for name in dated if name not in days]:
        return _past_midnight(table, clocks[0])
    return _one_column(table, titled[0]) if titled else None


def counted_times(table: Table, keep: Collection[str] = (), guess: bool = False) -> Times | None:
    """For a table that states no times: a column that counts the steps, once or for each series.

    With `guess`, a first column that counts the rows is the time, whatever its name.
    """
    names = [name for name in table.kinds if name not in keep]
    if len(table.kinds) < 2:
        return None
    counters = [name for name in names if words.COUNTER.fullmatch(name) and table.is_whole(name)]
    labels = [n for n in names if not table.is_numeric(n) or words.IDENTIFIER.fullmatch(n)]
    for name in counters:
        if counts_rows(table, name) or (labels and _counts_for_each(table, name)):
            return _one_column(table, name)
    for name in (name for name in names if labels and name not in labels):
        pairs = (table.columns[[name, label]] for label in labels)
        if _counts_for_each(table, name) and not all(pair.duplicated().any() for pair in pairs):
            return _one_column(table, name)
    levels = [n for n in table.levels if table.is_numeric(n) and not words.IDENTIFIER.fullmatch(n)]
    if len(levels) == 1:
        return _one_column(table, levels[0])
    first = table.columns.columns[0]
    if guess and first in names and counts_rows(table, first):
        return _one_column(table, first)
    return None


def bookkeeping(table: Table, times: Times | None) -> set[str]:
    """The columns that only give or repeat the time, number the rows, or name the one station."""
    if times is None:
        return set()

    def counts(name: str) -> bool:
        if name == table.columns.columns[0] and name in table.unnamed and table.is_whole(name):
            # A DataFrame's index, which its rows keep when they are filtered or shuffled.
            return table.columns[name].nunique() in (1, len(table.columns))
        named = words.ROW_NUMBER.fullmatch(name) or words.COUNTER.fullmatch(name)
        if words.IDENTIFIER.fullmatch(name) and table.columns[name].nunique() == 1:
            return True
        return bool(named) and table.is_whole(name) and table.columns[name].is_monotonic_increasing

    def repeats(name: str) -> bool:
        if words.OTHER_TIME.search(name) and table.kinds[name] in "fiu":
            return table.columns[name].is_monotonic_increasing and table.columns[name].is_unique
        part = getattr(times.values, name.lower(), None) if name.lower() in words.PARTS else None
        return part is not None and np.array_equal(table.columns[name], part)

    return {name for name in table.kinds if name in times.columns or counts(name) or repeats(name)}
