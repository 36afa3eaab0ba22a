"""Steps that follow a working calendar: business days and hours, or the last Friday of a month."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from xdmd.data.elapsed import SECOND, later, since
from xdmd.data.months import mean_month
from xdmd.data.spans import LENGTHS, in_words
from xdmd.errors import InputError
from xdmd.io.conventions.times import DAY

WEEK = 7 * DAY
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_BUSINESS = " ".join(_WEEKDAYS[:5])
#: Closed days other than the weekend might be chance in a record of fewer weeks than this.
_LEAST_WEEKS = 3
#: More than this share of the times must be a step apart; holidays come between the others.
_KEPT = 2 / 3
#: The years that pandas' offsets can step through.
_FIRST_DAY, _LAST_DAY = np.datetime64("0002-01-01"), np.datetime64("9999-01-01")


def _offset(name: str) -> pd.offsets.BaseOffset:
    if name.startswith("LWOM-"):  # pandas 2 cannot read this name of its own
        return pd.offsets.LastWeekOfMonth(weekday=_WEEKDAYS.index(name[-3:].title()))
    return pd.tseries.frequencies.to_offset(name)


@dataclass(frozen=True)
class Schedule:
    """Every `stride`-th of the moments that are at one of `hours` on one of `days`."""

    #: Days of the week, as in "Mon Wed Fri"; or pandas' name for days of the month, such as "BME".
    days: str
    #: Seconds after midnight, in order. Those of a night shift run on into the next day.
    hours: tuple[float, ...]
    stride: int = 1

    @property
    def is_weekly(self) -> bool:
        return self.days[:3] in _WEEKDAYS

    @property
    def day(self) -> float:
        """The mean seconds from one of the days to the next."""
        if self.is_weekly:
            return WEEK / len(self.days.split())
        return mean_month("") / (2 if self.days in ("SMS", "SME") else 1)

    @property
    def step(self) -> float:
        """The mean seconds from one step to the next."""
        return self.stride * self.day / len(self.hours)

    @property
    def shortest(self) -> float:
        """The seconds between the nearest two moments, or a day if that is less."""
        return float(np.diff(self.hours).min(initial=DAY))

    def span(self, steps: float) -> str:
        """The length of `steps` steps in words, not counting the times that are closed."""
        days = steps * self.stride / len(self.hours)
        if not self.is_weekly:
            return in_words(days * self.day, {"month": mean_month("")})
        if days < 1:
            return in_words(steps * self.stride * self.shortest, LENGTHS)
        return in_words(days, {"business day": 1})

    def describe(self) -> str:
        if self.days == _BUSINESS and len(self.hours) == 1:
            return self.span(1)
        return f"{self.span(1)}, on {'' if self.is_weekly else 'the calendar '}{self.days}"

    def _days_around(self, origin: np.datetime64, seconds: np.ndarray) -> np.ndarray:
        """The midnights of the days around `origin` and all the times `seconds` after it."""
        margin = 2 * max(WEEK, self.day)
        reach = np.array([seconds.min(initial=0) - margin, seconds.max(initial=0) + margin])
        first, last = later(origin, reach).astype("M8[D]")
        if last > _LAST_DAY:
            raise InputError("a working calendar ends with the year 9998; ask for earlier times")
        if self.is_weekly:
            days = np.arange(first, last)
            return days[np.is_busday(days, weekmask=self.days)]
        return pd.date_range(first, last, freq=_offset(self.days), unit="s").to_numpy()

    def _at(self, midnights: np.ndarray, moments: np.ndarray) -> np.ndarray:
        day, hour = np.divmod(moments, len(self.hours))
        return midnights[day] + np.array(self.hours)[hour]

    def _moments(self, midnights: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """The number of the last moment before each of `seconds`, plus the share to the next."""
        day = np.searchsorted(midnights + self.hours[0], seconds, "right") - 1
        hour = np.searchsorted(self.hours, seconds - midnights[day], "right") - 1
        last = day * len(self.hours) + hour
        before, after = self._at(midnights, last), self._at(midnights, last + 1)
        return last + (seconds - before) / (after - before)

    def after(self, origin: np.datetime64, steps: np.ndarray) -> np.ndarray:
        """The times whole `steps` after the moment nearest to `origin`."""
        midnights = since(self._days_around(origin, steps * self.step), origin)
        start = np.rint(self._moments(midnights, np.zeros(1)))
        moments = np.rint(start + steps * self.stride).astype(int)
        return later(origin, self._at(midnights, moments))

    def phases(self, times: np.ndarray, origin: np.datetime64) -> tuple[np.ndarray, np.ndarray]:
        """The steps from `origin` to `times`, and the seconds from each to its nearest moment."""
        seconds = np.append(since(times, origin), 0)
        midnights = since(self._days_around(origin, seconds), origin)
        moments = self._moments(midnights, seconds)
        misses = abs(seconds - self._at(midnights, np.rint(moments).astype(int)))
        return (moments[:-1] - moments[-1]) / self.stride, misses[:-1]


def _day_rule(days: pd.DatetimeIndex) -> str | None:
    """The value of `Schedule.days` that holds all of `days`, which are in order, if any does."""
    apart = np.diff(days.to_numpy()) / np.timedelta64(1, "D")
    if np.median(apart) < 7:
        used = [_WEEKDAYS[number] for number in np.unique(days.day_of_week)]
        has_weekend = " ".join(used) == _BUSINESS and apart.max() >= 3
        long_enough = has_weekend or apart.sum() >= 7 * _LEAST_WEEKS
        return " ".join(used) if len(used) < 7 and long_enough else None
    if apart.min() < 13 or days.day.nunique() == 1 or days.is_month_end.all():
        return None
    weekday, week = _WEEKDAYS[days[0].day_of_week].upper(), min(4, (days[0].day + 6) // 7)
    for rule in "BMS", "BME", "SMS", "SME", f"WOM-{week}{weekday}", f"LWOM-{weekday}":
        if all(map(_offset(rule).is_on_offset, days)):
            return rule
    return None


def _hours(seconds: np.ndarray, slack: float) -> tuple[float, ...]:
    """The middle one of each group of `seconds` that lie within `slack` of one another."""
    seconds = np.sort(seconds)
    firsts = np.flatnonzero(np.diff(seconds, prepend=-np.inf) > slack)
    return tuple(seconds[(firsts + np.append(firsts[1:], len(seconds))) // 2].tolist())


def find_schedule(times: np.ndarray, jitter: float) -> Schedule | None:
    """The schedule that sorted dates keep to within `jitter` of a step, if any.

    A record that is open on all days of the week has none: its nights are gaps.
    """
    apart = np.diff(since(times, times[0]))
    reopenings = times[1:][apart > DAY]
    if not len(reopenings) or apart.min() <= 0 or np.ptp(apart) <= jitter * min(DAY, apart.min()):
        return None
    # A day begins just before the hour at which the record usually opens after a closed one.
    slack = 2 * jitter * min(DAY, np.median(apart))
    opens = np.sort(reopenings - reopenings.astype("M8[D]"))[len(reopenings) // 2]
    midnights = (times - opens + np.timedelta64(round(1000 * slack), "ms")).astype("M8[D]")
    days = np.unique(midnights)
    if len(days) < 4 or days[0] < _FIRST_DAY or days[-1] > _LAST_DAY:
        return None
    rule = _day_rule(pd.DatetimeIndex(days.astype("M8[s]")))
    hours = _hours((times - midnights) / SECOND, slack)
    if rule is None or 2 * len(hours) > len(times):
        return None
    if len(hours) > 1 and np.count_nonzero(apart > 1.5 * np.median(apart)) < 2:
        return None  # one pause in a record that runs day and night is an outage
    schedule = Schedule(rule, hours)
    phases, misses = schedule.phases(times, times[0])
    counts = np.diff(np.rint(phases).astype(np.int64))
    stride = int(np.gcd.reduce(counts))
    on_time = misses.max() <= jitter * schedule.shortest and counts.min() >= 1
    return (
        replace(schedule, stride=stride) if on_time and np.mean(counts == stride) > _KEPT else None
    )
