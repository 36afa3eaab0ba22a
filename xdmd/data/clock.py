"""Time axes: find the regular step behind a list of times, and date the steps that follow."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import cftime
import numpy as np

from xdmd.data import months as calendar_months
from xdmd.data.elapsed import later, resolution, since
from xdmd.data.months import NEAR, SAME, Anchor, Stamp
from xdmd.data.schedule import WEEK, Schedule, find_schedule
from xdmd.data.spans import LENGTHS, in_whole_units, in_words
from xdmd.data.uneven import outages
from xdmd.io.conventions.times import (
    DAY,
    ZONE,
    Kind,
    calendar_of,
    epoch_of,
    from_wall,
    in_kind,
    kind_of,
    offset_changes,
    seconds_in,
    to_wall,
)

_DATE_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")
#: How far a time may lie from its step, as a fraction of the step.
_JITTER = 0.02
#: How far from a step a time lies that was meant to be on it.
_ROUNDED = 1e-9
#: With this share of the distances even, leaving out the other pairs beats interpolating all.
_MOSTLY = 0.8
#: Months explain uneven times if they lie this many times nearer to them than a fixed step does.
_CLEARLY = 4
#: Numbers without units that are only roughly months apart are years if they look like years.
_YEARS = (1000, 3000)
_YEAR_2000 = np.datetime64("2000-01-01", "us")


def _year_2000(like: cftime.datetime) -> cftime.datetime:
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
            return f"{count} calendar {unit}{'s' * (count != 1)}"
        return self.span(1) + (", from uneven times" if self.uneven else "")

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
            return since(times, _year_2000(times[0]) if self.kind == "cftime" else _YEAR_2000)
        if self.unit:
            return times.astype(float) * self.unit + self.epoch
        return calendar_months.from_years(times.astype(float), self.calendar)

    def _times(self, seconds: np.ndarray, like: Any) -> np.ndarray:
        if self.kind == "cftime":
            return np.array([_year_2000(like) + dt.timedelta(seconds=time) for time in seconds])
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
            on_moment = misses <= 2 * _JITTER * self.schedule.shortest
            on_step = on_moment & (abs(steps - np.rint(steps)) < 0.5 / self.schedule.stride)
        elif self.months:
            seconds = self.seconds(times)
            months = self._stamp.month_of(seconds)
            steps = (months - self._stamp.month_of(self.seconds(np.array([origin])))) / self.months
            on_step = (steps == np.rint(steps)) & (abs(seconds - self._stamp.at(months)) <= NEAR)
        else:
            steps = since(times, origin) / self.step
            slack = _JITTER + resolution(times) / self.step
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


def _numberings(times: np.ndarray, attrs: Mapping) -> Iterator[tuple[Clock, float]]:
    """The ways in which numbers may be dates, each with how far from a stamp they may then lie."""
    units, epoch = str(attrs.get("units", "")), epoch_of(attrs)
    unit, rounding = seconds_in(units), 2 * resolution(times)
    if unit and epoch:
        zero = (epoch - _year_2000(epoch)).total_seconds()
        yield Clock(calendar=epoch.calendar, unit=unit, epoch=zero), NEAR
        return
    in_years = units.lower().startswith(("y", "decimal")) or units == "a"
    for length in [unit] if unit else [] if in_years else [DAY, 3600.0, 60.0, 1.0]:
        slack = min(NEAR, SAME + rounding * length)
        if found := calendar_months.origin_of(times.astype(float) * length, slack):
            yield Clock(calendar=found[0], unit=length, epoch=found[1]), slack
    if not unit and np.median(np.diff(times)) < 0.9 and abs(times).max() < 1e6:
        likely = in_years or _YEARS[0] <= times[0] <= _YEARS[1]
        for calendar in ("proleptic_gregorian", "noleap", "360_day"):  # the last has twelfths
            yield Clock(calendar=calendar), NEAR if likely else SAME


def _monthly(times: np.ndarray, clock: Clock, attrs: Mapping) -> tuple[float, Clock] | None:
    """The calendar step nearest to `times`, after how far they lie from it, in steps."""
    if clock.kind == "timedelta":
        ways = _numberings(since(times, np.timedelta64(0, "s")), {"units": "s"})
    else:
        ways = _numberings(times, attrs) if clock.kind == "number" else iter([(clock, NEAR)])
    found = [
        (misfit, stamp, replace(way, kind=clock.kind))
        for way, slack in ways
        for misfit, stamp in calendar_months.stamps(
            replace(way, kind=clock.kind).seconds(times), way.calendar
        )
        if misfit <= slack
    ]
    if not found:
        return None
    misfit, stamp, way = min(found, key=lambda one: (one[0] // SAME, one[1].rarity))
    month = calendar_months.mean_month(way.calendar)
    step = stamp.every * month / ((way.unit or 12 * month) if way.kind == "number" else 1)
    way = replace(way, step=step, months=stamp.every, anchor=stamp.anchor, offset=stamp.offset)
    return misfit / (stamp.every * month), way


def _follows_the_wall(times: np.ndarray, wall: np.ndarray) -> bool:
    """Whether `times` keep their time of day in their zone, rather than in UTC."""
    if np.diff(times).min() <= np.timedelta64(2, "h"):  # summer time would skip or repeat one
        return False
    utc, local = (np.unique(each - each.astype("M8[D]")) for each in (times, wall))
    if len(local) != len(utc):
        return len(local) < len(utc)
    return not local[0] or (len(utc) == 1 and bool(utc[0]))


def _scheduled(runs: list[np.ndarray], zone: str) -> list[tuple[Clock, np.ndarray]] | None:
    """The runs on the working calendar of the longest, if it has one that all keep to."""
    if any(times.dtype.kind != "M" for times in runs):
        return None
    longest = max(runs, key=len)
    schedule = find_schedule(to_wall(longest, zone) if zone else longest, _JITTER)
    if schedule is None:
        return None
    clock = Clock("datetime64", schedule.step, zone=zone, schedule=schedule)
    steps = [clock.steps_to(times, times[0]) for times in runs]
    if any(np.isnan(each).any() or np.diff(each).min() != 1 for each in steps):
        return None
    return [(clock, each.astype(np.int64)) for each in steps]


def read_clocks(runs: list[np.ndarray], attrs: list[dict]) -> list[tuple[Clock, np.ndarray]]:
    """For each run of sorted times with its `attrs`, the step, and the step that each time is at.

    Uneven times are merely numbered, with a gap at each outage; or, if most are even, with a gap
    wherever they are not.
    """
    return _scheduled(runs, attrs[-1].get(ZONE, "")) or list(map(_read_step, runs, attrs))


def read_clock(times: np.ndarray, attrs: Mapping | None = None) -> tuple[Clock, np.ndarray]:
    return read_clocks([times], [dict(attrs or {})])[0]


def _read_step(times: np.ndarray, attrs: Mapping) -> tuple[Clock, np.ndarray]:
    kind = kind_of(times)
    if ZONE in attrs and _follows_the_wall(times, wall := to_wall(times, attrs[ZONE])):
        clock, steps = _read_step(wall, {})
        return replace(clock, zone=attrs[ZONE]), steps
    clock = Clock(kind, calendar=times[0].calendar if kind == "cftime" else "")
    elapsed = since(times, times[0])
    apart = np.diff(elapsed)
    usual = np.sort(apart)[(len(apart) - 1) // 2]
    usual = apart[abs(apart - usual) <= 2 * _JITTER * usual + resolution(times)].mean()
    counts = np.rint(apart / usual)
    slack = _JITTER * usual + resolution(times)
    steps = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    step = float(elapsed[-1] / max(1, steps[-1]))
    misses = abs(elapsed - steps * step)
    off = (counts < 1) | (abs(apart - counts * usual) > slack * (1 + np.sqrt(counts)))
    if not off.any():
        off = (misses > 2 * slack)[1:]
    dated, exact = kind in ("datetime64", "cftime"), misses.max() <= 2 * resolution(times)
    if (dated or off.any() or not exact) and (monthly := _monthly(times, clock, attrs)):
        misfit, by_months = monthly
        on_stamp = dated and misfit * by_months.step <= SAME
        if off.any() or on_stamp or _CLEARLY * misfit < misses.max() / step:
            return by_months, by_months.steps_to(times, times[0]).astype(np.int64)
    if not off.any():
        near = kind != "number" and abs(step - round(step)) * steps[-1] < min(1, slack)
        return replace(clock, step=float(round(step)) if near and step > 0.5 else step), steps
    paired = abs(apart - usual) <= slack
    # Few that are not even are such as a solver's last output, or a restart off its step.
    if paired.mean() < _MOSTLY:
        paired = ~outages(apart)
    step = float(apart[paired].mean())
    counts = np.where(paired, 1, np.maximum(2, np.rint(apart / step)))
    return replace(clock, step=step, uneven=True), np.cumsum([0, *counts]).astype(np.int64)
