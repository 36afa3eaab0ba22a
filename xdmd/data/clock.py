"""The regular step of a time axis, which dates the steps that follow."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import cftime
import numpy as np

from xdmd.data import months as calendar_months
from xdmd.data.elapsed import later, resolution, since
from xdmd.data.months import NEAR, Anchor, Stamp
from xdmd.data.schedule import WEEK, Schedule
from xdmd.data.spans import LENGTHS, counted, in_whole_units, in_words
from xdmd.io.conventions.times import (
    DAY,
    ZONE,
    Kind,
    calendar_of,
    epoch_of,
    from_wall,
    in_kind,
    offset_changes,
    order,
    seconds_in,
    show,
    to_wall,
)

_DATE_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")
#: How far a time may lie from its step, as a fraction of the step.
JITTER = 0.02
#: How far from a step a time lies that was meant to be on it.
_ROUNDED = 1e-9
_YEAR_2000 = np.datetime64("2000-01-01", "us")


def year_2000(like: cftime.datetime) -> cftime.datetime:
    return like.replace(year=2000, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)


@dataclass(frozen=True)
class Clock:
    """A regular step: a fixed length, a number of calendar months, or that of a schedule."""

    kind: Kind = "number"
    #: Seconds, or the numbers' own unit; the mean length of a step of `months` or `schedule`.
    step: float = 1.0
    months: int = 0
    #: Where in its month a time lies: `offset` seconds after this point.
    anchor: Anchor = "start"
    offset: float = 0.0
    calendar: str = ""
    #: The name and the attributes of the time coordinate; no name if the data had none.
    name: str | None = None
    attrs: dict = field(default_factory=dict)
    #: For numbers that step by months: the seconds in one (none if they are decimal years), and
    #: from the year 2000 to their zero.
    unit: float = 0.0
    epoch: float = 0.0
    #: The time zone by whose clocks the steps are even, where a day may have 23 or 25 hours.
    zone: str = ""
    #: Whether the data lay at uneven times, of which `step` is the usual or mean distance.
    uneven: bool = False
    #: The working calendar that the steps follow, such as business days.
    schedule: Schedule | None = None

    def __post_init__(self) -> None:
        if isinstance(stored := self.schedule, dict):  # as a model file holds it
            schedule = Schedule(**stored | {"hours": tuple(stored["hours"])})
            object.__setattr__(self, "schedule", schedule)

    @property
    def dt(self) -> float:
        return self.step if self.kind == "number" else self.step / DAY

    @property
    def units(self) -> str:
        if self.kind != "number":
            return "days"
        units = str(self.attrs.get("units", "")).split(" since ")[0]
        return "" if units == "1" else units

    @property
    def second(self) -> float | None:
        """A second in the unit of `dt`, if that has a known length."""
        if self.kind != "number":
            return 1 / DAY
        if self.months:
            return self.dt / (self.months * calendar_months.mean_month(self.calendar))
        unit = seconds_in(self.attrs.get("units"))
        return 1 / unit if unit else None

    @property
    def year(self) -> float:
        """The seconds in a mean year of the calendar."""
        epoch = epoch_of(self.attrs) if self.kind == "number" and not self.months else None
        return 12 * calendar_months.mean_month(epoch.calendar if epoch else self.calendar)

    @property
    def _has_days(self) -> bool:
        """Whether the times are on a calendar, and nearer together than its months."""
        if self.months or not self.second:
            return False
        return self.kind in ("datetime64", "cftime") or epoch_of(self.attrs) is not None

    @property
    def periods(self) -> tuple[float, ...]:
        """The day and the year in the unit of `dt`, if the times are on a calendar.

        Each is `dt` times its steps, so a working day has its share of the days that are closed.
        """
        if self.months:
            return (12 * self.dt / self.months,)
        if not self._has_days:
            return ()
        unit = DAY if self.kind != "number" else seconds_in(self.attrs["units"]) or DAY
        day = self.schedule.day if self.schedule and len(self.schedule.hours) > 1 else DAY
        return day / unit, self.year / unit

    @property
    def week(self) -> float | None:
        """The week in the unit of `dt`, if the times are on a calendar that shows it."""
        return WEEK * self.second if self.second and self._has_days else None

    def clock_changes(self, end: Any, first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
        """The phases from `first` to `last` at which the zone's clocks change, and the steps to add
        to a phase for local time: before the first change, and from each on. `end` is phase 0."""
        zone = self.attrs.get(ZONE)
        if not zone or self.zone or self.kind != "datetime64" or self.step >= DAY or end is None:
            return np.empty(0), np.zeros(1)
        seconds = np.array([min(first, 0), max(last, 0)]) * self.step
        changes, offsets = offset_changes(zone, *later(end, seconds))
        phases = since(changes, end) / self.step
        shifts = (offsets - offsets[np.searchsorted(phases, 0, "right")]) / self.step
        start, stop = np.searchsorted(phases, [first, last], "right")
        return phases[start:stop], shifts[start : stop + 1]

    def describe(self) -> str:
        if self.schedule:
            return self.schedule.describe()
        if self.months:
            count, unit = (
                (self.months, "month") if self.months % 12 else (self.months // 12, "year")
            )
            return counted(count, f"calendar {unit}")
        return self.span(1) + (", from uneven times" if self.uneven else "")

    def show(self, time: Any) -> str:
        """One of its times in words, in the zone that the data came with."""
        return show(time, self.attrs.get(ZONE))

    def order(self, times: np.ndarray) -> np.ndarray:
        """The permutation that sorts some of its times, none of which may be repeated."""
        return order(times, self.attrs.get(ZONE))

    def span(self, steps: float) -> str:
        """The length of `steps` steps in the unit that people would use, such as "1 hour"."""
        if self.months:
            return in_words(steps * self.months, {"year": 12, "month": 1})
        lengths = {"year": self.year} | LENGTHS if self.periods else LENGTHS
        if self.schedule:
            whole = in_whole_units(steps * self.step, {"year": self.year, "week": WEEK})
            return whole or self.schedule.span(steps)
        if self.kind != "number":
            return in_words(steps * self.step, lengths)
        whole = in_whole_units(steps * self.dt * (seconds_in(self.units) or 0), lengths)
        return whole or f"{steps * self.dt:.6g} {self.units}".strip()

    def accepts(self, times: np.ndarray) -> bool:
        """Whether `times` are on this clock's kind of axis."""
        if not times.size or times.dtype.kind in "USb":
            return False
        return calendar_of(times) == (self.kind, self.calendar if self.kind == "cftime" else "")

    def convert(self, times: np.ndarray, attrs: Mapping, what: str) -> np.ndarray | None:
        """The `times` of `what`, which have `attrs`, in this clock's kind and unit; None if they
        cannot be on its axis. All times that reach a model come through here."""
        if not times.size or times.dtype.kind in "USb":
            return None
        times = in_kind(times, attrs, self.kind, self.calendar, self.attrs, what)
        return times if self.accepts(times) else None

    def after(self, origin: Any, steps: np.ndarray) -> np.ndarray:
        """The times `steps` steps after `origin`."""
        if self.zone:
            start = to_wall(np.array([origin]), self.zone)[0]
            return from_wall(replace(self, zone="").after(start, steps), self.zone)
        if self.schedule:
            return self.schedule.after(origin, steps)
        if self.months:
            first = self._stamp.month_of(self.seconds(np.array([origin])))
            return self._times(self._stamp.at(first + self.months * steps.astype(int)), origin)
        if self.kind == "number":
            whole = isinstance(origin, int | np.integer) and self.step == int(self.step)
            return (
                int(origin) + steps * int(self.step) if whole else float(origin) + steps * self.step
            )
        if self.kind == "cftime":
            return np.array([origin + dt.timedelta(seconds=self.step * int(n)) for n in steps])
        return later(origin, steps * self.step, "us" if self.step >= 1 else "ns")

    @property
    def _stamp(self) -> Stamp:
        return Stamp(self.calendar, self.months, self.anchor, self.offset)

    def seconds(self, times: np.ndarray) -> np.ndarray:
        """Dates, or numbers that step by months, as seconds since the year 2000."""
        if self.kind == "timedelta":
            return since(times, np.timedelta64(0, "s")) + self.epoch
        if self.kind != "number":
            return since(times, year_2000(times[0]) if self.kind == "cftime" else _YEAR_2000)
        if self.unit:
            return times.astype(float) * self.unit + self.epoch
        return calendar_months.from_years(times.astype(float), self.calendar)

    def _times(self, seconds: np.ndarray, like: Any) -> np.ndarray:
        if self.kind == "cftime":
            return np.array([year_2000(like) + dt.timedelta(seconds=time) for time in seconds])
        if self.kind == "datetime64":
            return later(_YEAR_2000, seconds)
        if self.kind == "timedelta":
            return later(np.timedelta64(0, "s"), seconds - self.epoch)
        if not self.unit:
            return calendar_months.to_years(seconds, self.calendar)
        times = (seconds - self.epoch) / self.unit
        whole = isinstance(like, int | np.integer) and (times == np.rint(times)).all()
        return times.astype(np.int64) if whole else times

    def steps_to(self, times: np.ndarray, origin: Any) -> np.ndarray:
        """How many steps after `origin` each of `times` is; NaN for those between steps."""
        if self.zone:
            times, origin = to_wall(times, self.zone), to_wall(np.array([origin]), self.zone)[0]
        if self.schedule:
            steps, misses = self.schedule.phases(times, origin)
            on_moment = misses <= 2 * JITTER * self.schedule.shortest
            on_step = on_moment & (abs(steps - np.rint(steps)) < 0.5 / self.schedule.stride)
        elif self.months:
            seconds = self.seconds(times)
            months = self._stamp.month_of(seconds)
            steps = (months - self._stamp.month_of(self.seconds(np.array([origin])))) / self.months
            on_step = (steps == np.rint(steps)) & (abs(seconds - self._stamp.at(months)) <= NEAR)
        else:
            steps = since(times, origin) / self.step
            slack = JITTER + resolution(times) / self.step
            on_step = abs(steps - np.rint(steps)) <= 2 * slack  # the origin jitters too
        return np.where(on_step, np.rint(steps), np.nan)

    def phases(self, times: np.ndarray, origin: Any) -> np.ndarray:
        """How many steps after `origin` each of `times` is, with the share of the step begun."""
        if self.schedule:
            if self.zone:
                times, origin = to_wall(times, self.zone), to_wall(np.array([origin]), self.zone)[0]
            return self.schedule.phases(times, origin)[0]
        rough = since(times, origin) / self.step
        if not (self.months or self.zone):
            near = abs(rough - np.rint(rough)) <= _ROUNDED + resolution(times) / self.step
            return np.where(near, np.rint(rough), rough)
        steps = np.unique(np.floor(rough)[:, None] + np.arange(-1, 3)).astype(int)
        return np.interp(rough, since(self.after(origin, steps), origin) / self.step, steps)

    def dump(self, time: Any) -> Any:
        """`time` as JSON can hold it."""
        if time is None or self.kind == "number":
            return np.asarray(time).item()
        if self.kind == "cftime":
            return [*(getattr(time, name) for name in _DATE_FIELDS), time.has_year_zero]
        return [int(time.astype(np.int64)), str(time.dtype)]

    def parse(self, stored: Any) -> Any:
        if stored is None or self.kind == "number":
            return stored
        if self.kind == "cftime":
            # Only num2date gives the calendar's own class, which xarray needs.
            like = cftime.num2date(
                0, "days since 2000-01-01", self.calendar, has_year_zero=stored[-1]
            )
            return like.replace(**dict(zip(_DATE_FIELDS, stored[:-1], strict=True)))
        return np.int64(stored[0]).astype(stored[1])
