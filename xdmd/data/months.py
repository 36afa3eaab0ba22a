"""Steps of calendar months, on an axis of seconds since the year 2000 of their calendar."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal, get_args

import numpy as np

from xdmd.io.conventions.times import DAY

#: The start, middle or end of the month; the midnight before its middle; the middle of a step
#: of several months.
Anchor = Literal["start", "middle", "end", "middle day", "span"]
#: How far from its anchor a time may lie: the months' lengths differ by as much.
NEAR = 3 * DAY
#: Times that agree to a minute are the same stamp.
SAME = 60.0

_YEAR_DAYS = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
#: Months are counted from January of the year 0.
_ORIGIN = 12 * 2000
_LAST_JULIAN = 12 * 1582 + 9


def mean_month(calendar: str) -> float:
    return _YEAR_DAYS.get(calendar, 365.2425) / 12 * DAY


def _days(months: Any, calendar: str) -> Any:
    if calendar == "360_day":
        return 30 * months
    year, month = np.divmod(months, 12)
    past = year - (month < 2)  # the last year whose February is over
    leaps = past // 4 - past // 100 + past // 400
    if calendar == "standard":
        leaps = np.where(months > _LAST_JULIAN, leaps, past // 4 - 2)
    leaps = {"noleap": 0, "all_leap": past, "julian": past // 4}.get(calendar, leaps)
    return 365 * year + _DAYS_BEFORE[month] + leaps


def starts(months: Any, calendar: str) -> np.ndarray:
    return DAY * (_days(months, calendar) - _days(_ORIGIN, calendar))


def from_years(years: np.ndarray, calendar: str) -> np.ndarray:
    whole = np.floor(years).astype(np.int64)
    first, last = starts(12 * whole, calendar), starts(12 * whole + 12, calendar)
    return first + (years - whole) * (last - first)


def to_years(seconds: np.ndarray, calendar: str) -> np.ndarray:
    whole = Stamp(calendar).month_of(seconds) // 12
    whole -= seconds < starts(12 * whole, calendar)
    first, last = starts(12 * whole, calendar), starts(12 * whole + 12, calendar)
    return whole + (seconds - first) / (last - first)


@dataclass(frozen=True)
class Stamp:
    """Where in its month a time lies: `offset` seconds after an anchor."""

    calendar: str
    every: int = 1
    anchor: Anchor = "start"
    offset: float = 0.0

    def at(self, months: Any) -> np.ndarray:
        if self.anchor == "span":
            first = months - self.every // 2
            bounds = starts(first, self.calendar), starts(first + self.every, self.calendar)
            return np.add(*bounds) / 2 + self.offset
        start = starts(months, self.calendar)
        length = starts(months + 1, self.calendar) - start
        places = {"middle": length / 2, "middle day": length / 2 // DAY * DAY, "end": length}
        place = places.get(self.anchor, 0) + self.offset
        if self.anchor == "start":  # the 30th, in February
            place = place - DAY * np.maximum(0, (place - length) // DAY + 1)
        return start + place

    def month_of(self, seconds: np.ndarray) -> np.ndarray:
        """The months whose stamps are nearest."""
        months = np.full(np.shape(seconds), _ORIGIN)
        for _ in range(2):
            months += np.rint((seconds - self.at(months)) / mean_month(self.calendar)).astype(int)
        return months

    @property
    def rarity(self) -> int:
        """Of stamps that fit a short record alike, the one that is most used comes first."""
        usual = {"middle": self.offset == 0, "span": self.offset == 0, "end": self.offset >= -DAY}
        return 0 if usual.get(self.anchor) else 1 if self.anchor == "start" else 2


def _elapsed_months(seconds: np.ndarray, calendar: str) -> tuple[np.ndarray, int] | None:
    apart = np.rint(np.diff(seconds) / mean_month(calendar)).astype(np.int64)
    every = int(np.sort(apart)[(len(apart) - 1) // 2])
    if apart.min() < 1 or (apart % every).any():
        return None
    return np.concatenate([[0], np.cumsum(apart)]), every


def stamps(seconds: np.ndarray, calendar: str) -> Iterator[tuple[float, Stamp]]:
    """Each stamp that sorted times may have, as (the seconds of the largest miss, the stamp)."""
    if (found := _elapsed_months(seconds, calendar)) is None:
        return
    elapsed, every = found
    nearest = Stamp(calendar, anchor="middle").month_of(seconds[0])
    for first, anchor in product(nearest + np.array([0, -1, 1]), get_args(Anchor)):
        stamp = Stamp(calendar, every, anchor)
        offset = float(np.sort(seconds - stamp.at(first + elapsed))[len(seconds) // 2])
        low, high = {"start": (0, 31 * DAY), "end": (-NEAR, 0)}.get(anchor, (-NEAR, NEAR))
        if low <= offset < high:
            stamp = replace(stamp, offset=offset)
            yield float(abs(seconds - stamp.at(first + elapsed)).max()), stamp


def origin_of(seconds: np.ndarray, slack: float) -> tuple[str, float] | None:
    """A calendar, and the date of zero, by which undated times are as far apart as months are."""
    if (found := _elapsed_months(seconds, "")) is None:
        return None
    elapsed, every = found
    gregorian = "proleptic_gregorian"
    # The last are for records that cross a century without its leap day.
    for calendar, years in (gregorian, (2001, 2005)), ("noleap", (1, 2)), (gregorian, (1701, 2001)):
        for anchor in get_args(Anchor):
            stamp, first = Stamp(calendar, every, anchor), np.arange(12 * years[0], 12 * years[1])
            for step, time in zip(elapsed[1:], seconds[1:] - seconds[0], strict=True):
                first = first[abs(stamp.at(first + step) - stamp.at(first) - time) <= slack]
                if not first.size:
                    break
            else:
                return calendar, float(stamp.at(first[0]) - seconds[0])
    return None
