"""Times that are split over several columns."""

from dataclasses import replace

import numpy as np
import pandas as pd

from xdmd.errors import InputError
from xdmd.io.readers.tables import dates, words
from xdmd.io.readers.tables.cells import MONTH, TIME_OF_DAY
from xdmd.io.readers.tables.table import Table, Times

#: Hours ahead of UTC, for a column that says whether each row is in summer time.
_OFFSETS = {
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AKST": -9, "AKDT": -8, "GMT": 0, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
}
#: The orders in which a table without a header may begin with its date.
_ORDERS = (
    ("year", "month", "day", "hour", "minute", "second"),
    ("year", "day of year", "month", "day", "hour", "minute"),
    ("year", "day of year", "hhmm"),
)


def _part(table: Table, names: list[str], part: str) -> str | None:
    """The column that holds a part of the date. It is taken from `names`."""
    form, least, most = words.PARTS[part]
    for name in filter(form.fullmatch, names):
        numeric = table.kinds[name] in "fiu" and (
            part in ("hour", "second") or table.is_whole(name)
        )
        if numeric and table.columns[name].between(least, most).all():
            names.remove(name)
            return name
    return None


def _weeks(table: Table, names: list[str], year: str, years: np.ndarray) -> Times | None:
    """The Mondays of weeks that are numbered as ISO 8601 has it, where each is another day."""
    if not (week := _part(table, names, "week")):
        return None
    weeks = table.columns[week].to_numpy(np.int64)
    fourths = (years - 1970).astype("M8[Y]").astype("M8[D]") + np.timedelta64(3, "D")
    mondays = np.busday_offset(fourths, weeks - 1, "backward", "Mon")
    distinct = len(set(mondays)) == len(set(zip(years, weeks, strict=True)))
    return Times(pd.Index(mondays.astype("M8[us]")), [year, week]) if distinct else None


def split_days(table: Table, names: list[str]) -> Times | None:
    """From a year, with a month and perhaps a day, a quarter, a week or a day of the year."""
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
    elif spelled := [name for name in names if table.is_spelled(name, MONTH)]:
        finer = spelled[0]
        firsts = dates.from_text("1 " + columns[finer].astype(str) + " 2000", table)
        months, day = firsts.month.to_numpy(), _part(table, names, "day")
    elif not (day := _part(table, names, "day of year")):
        return _weeks(table, names, year, years)
    starts = (12 * (years - 1970) + months - 1).astype("M8[M]")
    days = starts.astype("M8[D]")
    if day:
        days = days + (columns[day].to_numpy(np.int64) - 1).astype("m8[D]")
    whole = "M8[M]" if finer else "M8[Y]"
    if (beyond := days.astype(whole) != starts.astype(whole)).any():
        raise InputError(
            f"{table.where(columns.index[beyond][0])} has a day that the calendar lacks; correct it"
        )
    return Times(pd.Index(days.astype("M8[us]")), [name for name in (year, finer, day) if name])


def clock_in(table: Table, name: str) -> pd.Series | None:
    """The column as text such as 18:30, if it holds times of day, perhaps spelled 18.30.00."""
    column = table.columns[name]
    if table.is_spelled(name, TIME_OF_DAY):
        return column
    if table.is_spelled(name, r"[0-2]?\d\.[0-5]\d\.[0-5]\d"):
        cells = column.astype(str)
        if not cells.str.contains(r"\.(?:0[1-9]|1[0-2])\.").all():  # else these are dates
            return cells.str.replace(".", ":")
    return None


def _time_of_day(table: Table, names: list[str]) -> Times | None:
    """From text such as 12:30, from columns of hours and minutes, or from numbers such as 1230."""
    columns, names = table.columns, list(names)
    if clocks := [name for name in names if clock_in(table, name) is not None]:
        clock = max(clocks, key=lambda name: bool(words.TIME.match(name)))
        return Times(dates.from_text(clock_in(table, clock), table), [clock])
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


def completed(times: Times, table: Table, names: list[str]) -> Times:
    """`times` with the time of day and the zone that further columns give."""
    values, used = times.values, times.columns
    if not isinstance(values, pd.DatetimeIndex):
        return times
    names = [name for name in names if name not in used]
    clock = _time_of_day(table, names) if (values == values.normalize()).all() else None
    named = clock and words.HOUR_AND_MINUTE.match(clock.columns[0])
    # A time of day for each date, such as that of sunrise, may be a measurement.
    if clock and (named or values.has_duplicates or clock.values.nunique() == 1):
        values, used = values + clock.values, used + clock.columns
    for name in names:
        if values.tz is None and table.is_spelled(name, "|".join(_OFFSETS)):
            ahead = pd.to_timedelta(table.columns[name].map(_OFFSETS).to_numpy(float), unit="h")
            if ahead.nunique() == 2 and not ahead.hasnans:
                values, used = dates.in_their_zone(values - ahead, ahead), [*used, name]
    return Times(values, used)


def unnamed_parts(table: Table) -> Times | None:
    """From the fewest leading columns of a table without a header that give each row a date."""
    names = list(table.kinds)
    if names[0] not in table.unnamed or not table.is_whole(names[0]):
        return None
    if not table.columns[names[0]].between(1800, 2200).all():
        return None
    for count in range(2, min(len(names), 7)):
        for order in (order for order in _ORDERS if count <= len(order)):
            parts = list(order[:count])
            dated = replace(table, columns=table.columns.iloc[:, :count].set_axis(parts, axis=1))
            if not all(_part(dated, [part], part) for part in parts if part in words.PARTS):
                continue
            times = split_days(dated, parts)
            if times and (times := completed(times, dated, parts)).values.is_unique:
                return Times(times.values, names[:count])
    return None
