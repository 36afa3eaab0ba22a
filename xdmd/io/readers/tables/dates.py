"""Dates, times of day and durations as people spell them."""

import re
import warnings
from datetime import timezone

import numpy as np
import pandas as pd

from xdmd.errors import InputError, warn
from xdmd.io.readers.tables.cells import DATE, DURATION, TIME_OF_DAY
from xdmd.io.readers.tables.table import Table

_FORMS = ("ISO8601", "%Y-%m-%d %I:%M:%S %p", "%b-%y", "%Y%m%d:%H%M", "%YM%m", "mixed")
_OFFSET = r"(?<=:\d\d)(?:\.\d+)? ?(Z|UTC|[-+]\d\d(?::?\d\d)?)$"
#: A zone for each common rule of summer time, which offsets that change may follow.
_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "America/Halifax", "America/New_York"),
    *("America/Chicago", "America/Denver", "America/Los_Angeles", "America/Anchorage"),
    *("America/Santiago", "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)
_COMPACT = re.compile(r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])([0-3]\d([0-2]\d(\d\d){0,2})?)?")


def _parsed(cells: pd.Series) -> pd.Series:
    """The dates in the form that reads the most cells, with NaT for a cell that is no date."""
    best = None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for form in _FORMS:
            dates = pd.to_datetime(cells, format=form, errors="coerce", utc=True)
            if best is None or dates.count() > best.count():
                best = dates.dt.tz_localize(None)
            if best.count() == cells.count():
                break
    return best


def _is_regular(dates: pd.Series) -> bool:
    """Whether the gaps are all alike, as months are within a tenth."""
    gaps = np.diff(np.unique(dates.to_numpy())).astype(float)
    return len(gaps) > 1 and bool(np.ptp(gaps) <= 0.11 * gaps.max())


def _either_way(cells: pd.Series, parts: pd.DataFrame, table: Table) -> pd.Series:
    """Dates such as 01/02/2024, read with the day or the month first as the column allows."""
    short = parts[3].map(lambda year: ("20" if year < "69" else "19") + year, na_action="ignore")
    year = parts[3].where(parts[3].str.len() == 4, short)
    a, b = parts[0].str.zfill(2), parts[2].str.zfill(2)
    day_first, month_first = (
        _parsed(year + "-" + m + "-" + d + parts[4]) for m, d in ((b, a), (a, b))
    )
    can = [bool((part.dropna().astype(int) <= 12).all()) for part in (b, a)]
    # Nobody writes the month first with dots.
    if not all(can) or day_first.equals(month_first) or (parts[1] == ".").all():
        return month_first if can == [False, True] else day_first
    sample = cells[day_first != month_first]
    what = (
        f"{table.where(sample.index[0])}: {sample.iloc[0]!r} could have its day or its month first"
    )
    if _is_regular(day_first) == _is_regular(month_first):
        raise InputError(f"{what}; write the dates as YYYY-MM-DD")
    first = "day" if _is_regular(day_first) else "month"
    warn(f"{what}; the {first} is taken to be first, since only then are the steps even")
    return day_first if first == "day" else month_first


def _durations(cells: pd.Series) -> pd.Series:
    half = cells.str.extract(r"(?i)([ap])m$")[0].str.lower()
    clock = cells.str.replace(r"(?i) ?[ap]m$", "", regex=True).str.replace(
        r",(?=\d)", ".", regex=True
    )
    clock = clock.where(clock.str.count(":") != 1, clock + ":00")
    times, noon = pd.to_timedelta(clock, errors="coerce"), pd.Timedelta(hours=12)
    return times.where(half.isna(), times % noon + (half == "p").astype(int) * noon)


def in_their_zone(dates: pd.DatetimeIndex, ahead: pd.TimedeltaIndex) -> pd.DatetimeIndex:
    """`dates`, which are in UTC, in a zone whose clocks are so far `ahead` of each."""
    utc = dates.tz_localize("UTC")
    if ahead.nunique() == 1:
        return utc.tz_convert(timezone(ahead[0]))
    local = (utc.tz_convert(zone) for zone in _ZONES)
    return next((times for times in local if (times.tz_localize(None) == dates + ahead).all()), utc)


def _dates(cells: pd.Series, table: Table) -> pd.Series:
    # The end of a day may be written as 24:00.
    late = cells.str.contains(r"[ T]24:00")
    cells = cells.str.replace(r"(?<=[ T])24:00", "00:00", regex=True)
    cells = cells.str.replace(r"(?<=^\d{4}) (?=Q)", "", regex=True)
    cells = cells.str.replace(r"(?<=:\d\d),(?=\d+$)|(?<=:\d\d:\d\d):(?=\d{3}$)", ".", regex=True)
    parts = cells.str.extract(r"^(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)((?:[ T,].*)?)$")
    if parts[0].notna().any():
        dates = _either_way(cells, parts, table)
    else:
        dates = _parsed(cells.where(cells.str.fullmatch(DATE) | cells.str.isdigit()))
    return dates.where(~late, dates + pd.Timedelta(days=1))


def from_text(column: pd.Series, table: Table) -> pd.Index:
    """Dates, with their zone if they give offsets, or durations."""
    given = column.astype(object).where(column.notna(), "").astype(str).astype(object).str.strip()
    cells = given.drop_duplicates()
    if cells.str.fullmatch(f"{TIME_OF_DAY}|{DURATION}").mean() > 0.5:
        times = _durations(cells)
    else:
        times = _dates(cells, table)
    if times.isna().any():
        row = times.isna().idxmax()
        raise InputError(
            f"{table.where(row)}: {cells[row]!r:.60} is not a date like the others; write it as "
            "YYYY-MM-DD, or remove the row"
        )
    index, offsets = pd.Index(times.to_numpy()), cells.str.extract(_OFFSET)[0]
    if offsets.notna().all():
        ahead = {text: pd.Timestamp(f"2000-01-01 00:00{text}").utcoffset() for text in set(offsets)}
        index = in_their_zone(index, pd.TimedeltaIndex(offsets.map(ahead)))
    return index.take(pd.Index(cells).get_indexer(given))


def from_digits(column: pd.Series) -> pd.Index | None:
    """Whole numbers such as 20240131 or 202401311230 as dates, if all of them are."""
    if not len(column) or not _COMPACT.fullmatch(first := str(column.iloc[0]).removesuffix(".0")):
        return None
    digits = column.astype(str).str.removesuffix(".0")
    dates = pd.to_datetime(digits, format="%Y%m%d%H%M%S"[: len(first) - 2], errors="coerce")
    alike = digits.str.fullmatch(_COMPACT.pattern).all() and digits.str.len().nunique() == 1
    return pd.Index(dates.to_numpy()) if alike and dates.notna().all() else None
