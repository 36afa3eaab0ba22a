"""Which columns of a table are its time."""

import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.errors import InputError
from xdmd.io.readers.tables import dates, words
from xdmd.io.readers.tables.cells import DATE, MONTH, TIME_OF_DAY
from xdmd.io.readers.tables.table import Table

#: Spreadsheets count dates in days; these are the years 1927 to 2173.
_SERIALS = (10_000, 100_000)
#: Hours ahead of UTC, for a column that says whether each row is in summer time.
_OFFSETS = {
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AKST": -9, "AKDT": -8, "GMT": 0, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
}


@dataclass(frozen=True)
class Times:
    #: One for each row.
    values: pd.Index
    #: Those that the times are made of.
    columns: list[str]
    attrs: dict = field(default_factory=dict)


def counts_rows(table: Table, name: str) -> bool:
    """Whether the column rises in equal steps, but for rounding and a few missing rows."""
    if table.kinds[name] not in "fiu" or len(table.columns) < 3:
        return False
    gaps = np.diff(table.values([name])[:, 0].astype(float))
    if not (np.isfinite(gaps) & (gaps > 0)).all():
        return False
    steps = gaps / np.median(gaps)
    return bool((abs(steps - 1) < 0.02).mean() > 0.9 and (abs(steps - steps.round()) < 0.02).all())


def is_spelled(table: Table, name: str, form: str) -> bool:
    """Whether most of the column's first cells are text of that `form`, or print so."""
    if table.kinds[name] in "fiucbMm":
        return False
    cells = [str(cell).strip() for cell in table.columns[name].dropna().iloc[:50]]
    return 2 * sum(bool(re.fullmatch(form, cell)) for cell in cells) > len(cells)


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
        if table.kinds[name] in "Mm" or is_spelled(table, name, DATE):
            return True
        return is_spelled(table, name, r"\d{8,14}") and dates.from_digits(columns[name]) is not None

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
    if re.match("(?i)dat[eu]", name) and column.between(*_SERIALS).all():
        days = pd.to_datetime(column, unit="D", origin="1899-12-30")
        return Times(pd.DatetimeIndex(days).round("s"), [name])
    match = words.TIME.fullmatch(name)
    units = table.attrs(name).get("units") or (match and (match[1] or match[2]))
    return Times(pd.Index(column.to_numpy()), [name], {"units": units} if units else {})


def _part(table: Table, names: list[str], part: str) -> str | None:
    """The column that holds a part of the date. It is taken from `names`."""
    form, least, most = words.PARTS[part]
    for name in filter(form.fullmatch, names):
        numeric = table.kinds[name] in "fiu" and (part == "second" or table.is_whole(name))
        if numeric and table.columns[name].between(least, most).all():
            names.remove(name)
            return name
    return None


def _split_days(table: Table, names: list[str]) -> Times | None:
    """From a year, with a month and perhaps a day, with a quarter, or with a day of the year."""
    columns, names = table.columns, list(names)
    if not (year := _part(table, names, "year")):
        return None
    years = columns[year].to_numpy(np.int64)
    if years.max(initial=0) < 100:
        years = years + np.where(years < 69, 2000, 1900)
    months, day = np.ones_like(years), None
    if finer := _part(table, names, "month"):
        months, day = columns[finer].to_numpy(np.int64), _part(table, names, "day")
    elif finer := _part(table, names, "quarter"):
        months = 3 * columns[finer].to_numpy(np.int64) - 2
    elif spelled := [name for name in names if is_spelled(table, name, MONTH)]:
        finer = spelled[0]
        firsts = dates.from_text("1 " + columns[finer].astype(str) + " 2000", table)
        months, day = firsts.month.to_numpy(), _part(table, names, "day")
    elif not (day := _part(table, names, "day of year")):
        return None
    starts = (12 * (years - 1970) + months - 1).astype("M8[M]")
    days = starts.astype("M8[D]") + (columns[day].to_numpy(np.int64) - 1 if day else 0)
    whole = "M8[M]" if finer else "M8[Y]"
    if (beyond := days.astype(whole) != starts.astype(whole)).any():
        raise InputError(
            f"{table.where(columns.index[beyond][0])} has a day that the calendar lacks; correct it"
        )
    return Times(pd.Index(days.astype("M8[us]")), [name for name in (year, finer, day) if name])


def _time_of_day(table: Table, names: list[str]) -> Times | None:
    """From text such as 12:30, from columns of hours and minutes, or from numbers such as 1230."""
    columns, names = table.columns, list(names)
    if clocks := [name for name in names if is_spelled(table, name, TIME_OF_DAY)]:
        return _one_column(table, max(clocks, key=lambda name: bool(words.TIME.fullmatch(name))))
    seconds, used = np.zeros(len(columns)), []
    for part, length in ("hour", 3600), ("minute", 60), ("second", 1):
        if not (name := _part(table, names, part)):
            break
        seconds = seconds + length * columns[name].to_numpy(float)
        used.append(name)
    for name in [] if used else filter(words.HOUR_AND_MINUTE.fullmatch, names):
        if table.is_whole(name):
            hours, minutes = np.divmod(columns[name].to_numpy(np.int64), 100)
            if 0 < hours.max() <= 24 and hours.min() >= 0 and minutes.max() < 60:
                seconds, used = 3600 * hours + 60 * minutes, [name]
    return Times(pd.Index(np.rint(1e6 * seconds).astype("m8[us]")), used) if used else None


def _completed(times: Times, table: Table, names: list[str]) -> Times:
    """`times` with the time of day and the zone that further columns give."""
    values, used = times.values, times.columns
    if not isinstance(values, pd.DatetimeIndex):
        return times
    names = [name for name in names if name not in used]
    # One time of day for each date that varies, such as sunrise, is a measurement.
    clock = _time_of_day(table, names) if (values == values.normalize()).all() else None
    if clock and (values.has_duplicates or clock.values.nunique() == 1):
        values, used = values + clock.values, used + clock.columns
    for name in names:
        if values.tz is None and is_spelled(table, name, "|".join(_OFFSETS)):
            ahead = pd.to_timedelta(table.columns[name].map(_OFFSETS).to_numpy(float), unit="h")
            if ahead.nunique() == 2 and not ahead.hasnans:
                values, used = dates.in_their_zone(values - ahead, ahead), [*used, name]
    return Times(values, used)


def _past_midnight(times: Times, table: Table) -> Times:
    """Times of day alone start again at midnight, and so the rows' order gives their days."""
    labelled = any(
        (words.IDENTIFIER.fullmatch(name) or not table.is_numeric(name))
        and table.columns[name].nunique() > 1
        for name in table.kinds
        if name not in times.columns
    )
    if labelled or not is_spelled(table, times.columns[0], TIME_OF_DAY):
        return times
    turns = np.cumsum([0, *(np.diff(times.values) < np.timedelta64(-12, "h"))])
    return Times(times.values + pd.to_timedelta(turns, unit="D"), times.columns)


def find_times(table: Table, dim: Hashable | None, keep: Collection[str] = ()) -> Times | None:
    """The times of the rows: the column `dim`, or what columns other than those to `keep` state."""
    names = [name for name in table.kinds if name not in keep]
    if dim is not None and str(dim) in table.kinds:
        return _completed(_one_column(table, str(dim)), table, names)
    if len(table.levels) == 1 and table.is_numeric(index := table.levels[0]):
        labels = words.IDENTIFIER.fullmatch(index) or words.ROW_NUMBER.fullmatch(index)
        if table.columns[index].is_unique and not labels:
            return _one_column(table, index)
    if len(table.kinds) < 2:
        return None
    dated = _dated(table, names)
    titled = [name for name in names if words.TIME.fullmatch(name) and name not in dated]
    days = [name for name in dated if not is_spelled(table, name, TIME_OF_DAY)]
    split = _split_days(table, names)
    # A date that never changes beside a time that does is that of the run or of the export.
    if days and (table.columns[days[0]].nunique() > 1 or not (titled or split)):
        return _completed(_one_column(table, days[0]), table, names)
    if split:
        split = _completed(split, table, names)
        if not (titled and split.values.nunique() < table.columns[titled[0]].nunique()):
            return split
    if clocks := [name for name in dated if name not in days]:
        return _past_midnight(_one_column(table, clocks[0]), table)
    return _one_column(table, titled[0]) if titled else None


def counted_times(table: Table, keep: Collection[str] = (), guess: bool = False) -> Times | None:
    """For a table that states no times: a column that counts the steps, once or for each series.

    With `guess`, a first column that counts the rows is the time, whatever its name.
    """
    names = [name for name in table.kinds if name not in keep]
    if len(table.kinds) < 2:
        return None
    labelled = any(not table.is_numeric(n) or words.IDENTIFIER.fullmatch(n) for n in names)
    for name in filter(words.COUNTER.fullmatch, names):
        if table.is_whole(name):
            counts = table.columns[name].value_counts()
            even = len(counts) > 2 and np.ptp(np.diff(np.sort(counts.index))) == 0
            if counts_rows(table, name) or (even and labelled and counts.median() > 1):
                return _one_column(table, name)
    levels = [n for n in table.levels if table.is_numeric(n) and not words.IDENTIFIER.fullmatch(n)]
    if len(levels) == 1:
        return _one_column(table, levels[0])
    first = table.columns.columns[0]
    if guess and first in names and counts_rows(table, first):
        return _one_column(table, first)
    return None


def bookkeeping(table: Table, times: Times | None) -> set[str]:
    """The columns that only give or repeat the time, or number the rows."""

    if times is None:
        return set()

    def counts(name: str) -> bool:
        if name == table.columns.columns[0] and name in table.unnamed and table.is_whole(name):
            # A DataFrame's index, which its rows keep when they are filtered or shuffled.
            return table.columns[name].is_unique
        named = words.ROW_NUMBER.fullmatch(name) or words.COUNTER.fullmatch(name)
        return bool(named) and table.is_whole(name) and table.columns[name].is_monotonic_increasing

    def repeats(name: str) -> bool:
        part = getattr(times.values, name.lower(), None) if name.lower() in words.PARTS else None
        return part is not None and np.array_equal(table.columns[name], part)

    return {name for name in table.kinds if name in times.columns or counts(name) or repeats(name)}
