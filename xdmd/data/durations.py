"""Periods that are given as durations, such as "52W", "1 day" or a Timedelta."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from xdmd.data.clock import Clock
from xdmd.errors import InputError
from xdmd.io.conventions.times import DAY, months_in, seconds_in

_COUNT_AND_UNIT = re.compile(r"\s*(\d*\.?\d+(?:e[-+]?\d+)?)?\s*([^\W\d_]*)(?:-[A-Z]{3})?\s*")
#: pandas' names for the units that CF spells otherwise.
_UNITS = {r"D": "day", r"[Ww]": "week", r"H": "hour", r"B?M[SE]?": "month", r"B?[YA][SE]?": "year"}


def _count_and_unit(period: Any) -> tuple[float, str]:
    if isinstance(period, np.timedelta64) and np.datetime_data(period.dtype)[0] in "YM":
        return int(period.astype("m8[M]").astype(np.int64)), "month"
    given = period
    if isinstance(period, pd.offsets.BaseOffset):
        given = period.freqstr
        if type(period) is pd.DateOffset and len(period.kwds) == 1:
            ((unit, count),) = period.kwds.items()
            given = f"{period.n * count} {unit}"
    if isinstance(given, str) and given.strip() and (found := _COUNT_AND_UNIT.fullmatch(given)):
        count = float(found[1] or 1)
        if re.fullmatch(r"B?Q[SE]?|quarters?", found[2]):
            return 3 * count, "month"
        unit = next((u for names, u in _UNITS.items() if re.fullmatch(names, found[2])), found[2])
        if unit in ("", "B") or seconds_in(unit) or months_in(unit):
            return count, unit
    # A bare "m" is a minute to pandas, but a month to many.
    if not str(given).strip().endswith("m"):
        with suppress(ValueError, OverflowError):
            return pd.Timedelta(given) / pd.Timedelta(1, "s"), "s"
    raise InputError(
        f"the period {period!r} is no duration; give one such as '30min', '12h', '1D', '52W', "
        "'6 months' or '1Y'"
    )


def _on_schedule(length: float, clock: Clock) -> float:
    """`length` in days as `dt` times its steps, which up to a day are not of the mean length."""
    schedule = clock.schedule
    if schedule is None or len(schedule.hours) == 1 or length > 1:
        return length
    moments = min(len(schedule.hours), length * DAY / schedule.shortest)
    return clock.dt * moments / schedule.stride


def period_length(period: Any, clock: Clock) -> float:
    """A duration, or a number in the unit of `dt`, as `dt` times the steps that it lasts."""
    if isinstance(period, int | float | np.number) and not isinstance(period, np.timedelta64):
        count, unit = float(period), ""
    else:
        count, unit = _count_and_unit(period)
    if not 0 < count < np.inf:
        raise InputError(f"the period {period!r} is not positive; give one such as '1D'")
    if not unit:
        return _on_schedule(count, clock)
    if unit == "B":
        if clock.schedule is None or not clock.schedule.is_weekly:
            raise InputError(f"the data are not on business days; give the period {period!r} in D")
        return count * clock.schedule.day / DAY
    months, own_months = months_in(unit), months_in(clock.units)
    if months and own_months:
        return count * months / own_months
    second = 12 / (clock.year * own_months) if own_months else clock.second
    if second is None:
        raise InputError(
            f"the period {period!r} is a duration, but the data's times have no known unit; give "
            f"it as a number, such as {12 * clock.dt:g} for twelve steps"
        )
    seconds = months * clock.year / 12 if months else seconds_in(unit)
    assert seconds is not None
    return _on_schedule(float(f"{count * seconds * second:.15g}"), clock)
