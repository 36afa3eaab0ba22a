"""Which column of a table is its time, and how its dates are to be read."""

import re
import warnings

import numpy as np
import pandas as pd

from xdmd.errors import InputError, warn
from xdmd.io.readers.tables.delimited import DATE, Table

_NAME = (
    r"(?i)(?:t|times?|time_?value|date|date[ _/]?time|time[ _]?stamp"
    r"|(?:sim|flow|elapsed)[-_ ]?time|zeit|datum)"
)
_UNIT = r"(?:[ _]*[\[(/]\s*([^\])]*)[\])]?|_(s|ms|min|h|d|sec|seconds|hours|days|utc))?"
#: Columns that count the rows, where another gives their times.
_COUNTERS = r"(?i)(time[ _]?)?step|index|iter(ation)?|cycle|row|id|no\.?"
#: Spreadsheets count dates in days; these are the years 1927 to 2173.
_SERIALS = (10_000, 100_000)
_PARTS = ("year", "month", "day", "hour", "minute", "second")


def _parsed(cells: pd.Series) -> pd.Series:
    """In UTC, if they have a zone; NaT for what is no date."""
    best = None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for form in "ISO8601", "%Y-%m-%d %I:%M:%S %p", "%b-%y", "mixed":
            dates = pd.to_datetime(cells, format=form, errors="coerce", utc=True).dt.tz_localize(
                None
            )
            if best is None or dates.count() > best.count():
                best = dates
            if best.count() == len(cells):
                break
    return best


def _is_regular(dates: pd.Series) -> bool:
    """Whether the gaps are all alike, as months are within a tenth."""
    gaps = np.diff(np.unique(dates.to_numpy())).astype(float)
    return len(gaps) > 1 and bool(np.ptp(gaps) <= 0.11 * gaps.max())


def _either_way(cells: pd.Series, parts: pd.DataFrame, where: str) -> pd.Series:
    """Dates such as 01/02/2024."""
    short = np.where(parts[3] < "69", "20", "19") + parts[3]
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
        f"{where}, line {sample.index[0]}: {sample.iloc[0]!r} could have its day or its month first"
    )
    if _is_regular(day_first) == _is_regular(month_first):
        raise InputError(f"{what}; write the dates as YYYY-MM-DD")
    first = "day" if _is_regular(day_first) else "month"
    warn(f"{what}; the {first} is taken, since only then the steps are even")
    return day_first if first == "day" else month_first


def _dates(cells: pd.Series, table: Table) -> np.ndarray:
    cells = cells.fillna("").astype(str)
    if cells.str.fullmatch(r"\d+:\d\d(:\d\d(\.\d+)?)?").all():
        return pd.to_timedelta(cells.where(cells.str.count(":") > 1, cells + ":00")).to_numpy()
    parts = cells.str.extract(r"^(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)((?:[ T,].*)?)$")
    if parts[0].notna().any():
        dates = _either_way(cells, parts, str(table.path))
    else:
        dates = _parsed(cells.where(cells.str.fullmatch(DATE) | cells.str.isdigit()))
    if dates.isna().any():
        line = dates.isna().idxmax()
        raise InputError(
            f"{table.path}, line {line}: {cells[line]!r} is not a date like the others; write it "
            "as YYYY-MM-DD, or remove the row"
        )
    return dates.to_numpy()


def _holds(column: pd.Series, pattern: str) -> bool:
    return (
        column.dtype.kind not in "fiu" and column.dropna()[:50].str.fullmatch(pattern).mean() > 0.5
    )


def counts_rows(column: pd.Series) -> bool:
    """Whether the column rises in equal steps, but for rounding and a few missing rows."""
    if column.dtype.kind not in "fiu" or len(column) < 3:
        return False
    gaps = np.diff(column.to_numpy(float))
    steps = gaps / (np.median(gaps) or 1)
    even = (abs(steps - 1) < 0.02).mean() > 0.9 and (abs(steps - steps.round()) < 0.02).all()
    return bool(even and (gaps > 0).all())


def time_column(
    table: Table, dim: str | None, guess: bool
) -> tuple[np.ndarray | None, dict, list[str]]:
    """The times, their attributes, and the columns that are used up by them.

    With `guess`, a first column that counts the rows is the time, whatever its name.
    """
    columns, first = table.columns, table.columns.columns[0]
    lower = {name.lower(): name for name in columns}
    if dim not in (None, "time") and dim not in columns:
        raise InputError(f"{table.path} has no column {dim!r}; it has: {', '.join(columns)}")
    dated = [name for name in columns if _holds(columns[name], DATE)]
    # A capital T is a temperature, unless it leads the table and counts its rows.
    titled = [n for n in columns if re.fullmatch(_NAME + _UNIT, n) and not re.match(r"T\b|T_", n)]
    parts = [lower[part] for part in _PARTS if part in lower]
    attrs: dict = {}
    used = [str(dim)] if dim in columns else (dated or titled)[:1]
    if used and used[0] in dated:
        hours = [name for name in dated if _holds(columns[name], r"\d+:\d\d.*")]
        days = [name for name in dated if name not in hours]
        if days and hours and (dim not in columns or dim == days[0]):
            used = [days[0], hours[0]]
        cells = columns[used[0]] if len(used) == 1 else columns[used[0]] + " " + columns[used[1]]
        times = _dates(cells, table)
    elif not used and {"year", "month"} <= set(lower):
        calendar = columns[parts].rename(columns=str.lower)
        used = parts
        times = pd.to_datetime(calendar.assign(day=calendar.get("day", 1))).to_numpy()
    elif used or (guess and len(columns.columns) > 1 and counts_rows(columns[first])):
        used = used or [first]
        times, attrs = _numbers(table, used[0])
    else:
        return None, {}, []
    for name in columns:
        counter = re.fullmatch(_COUNTERS, name) or (name == first and name in table.unnamed)
        if (
            name not in used
            and counter
            and (counts_rows(columns[name]) or columns[name].nunique() == 1)
        ):
            used.append(name)
    return times, attrs, used


def _numbers(table: Table, name: str) -> tuple[np.ndarray, dict]:
    column = table.columns[name]
    if column.dtype.kind not in "fiu":
        return _dates(column, table), {}
    if column.isna().any():
        raise InputError(f"{table.path}, line {column.isna().idxmax()} has no time; give it one")
    if re.match("(?i)dat[eu]", name) and column.between(*_SERIALS).all():
        days = pd.to_datetime(column, unit="D", origin="1899-12-30")
        return days.dt.round("s").to_numpy(), {}
    compact = r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])([0-3]\d([0-2]\d(\d\d){0,2})?)?"
    digits = column.astype(np.int64).astype(str) if (column % 1 == 0).all() else None
    if (
        digits is not None
        and digits.str.fullmatch(compact).all()
        and digits.str.len().nunique() == 1
    ):
        form = "%Y%m%d%H%M%S"[: len(digits.iloc[0]) - 2]
        dates = pd.to_datetime(digits, format=form, errors="coerce")
        if dates.notna().all():
            return dates.to_numpy(), {}
    match = re.fullmatch(_NAME + _UNIT, name)
    units = table.units.get(name) or (match and (match[1] or match[2]))
    return column.to_numpy(), {"units": units} if units else {}
