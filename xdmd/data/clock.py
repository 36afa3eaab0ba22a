"""Time axes: find the regular step behind a list of times, and date the steps that follow."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import cftime
import numpy as np

from xdmd.data import months as calendar_months
from xdmd.data.months import NEAR, SAME, Anchor, Stamp
from xdmd.io.conventions.times import (
    DAY,
    ZONE,
    Kind,
    calendar_of,
    epoch_of,
    from_wall,
    kind_of,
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


def _since(times: np.ndarray, origin: Any) -> np.ndarray:
    """Times after `origin`, in seconds or in the numbers' own unit."""
    kind = kind_of(times)
    if kind == "cftime":
        return np.array([(time - origin).total_seconds() for time in times])
    if kind == "number":
        exact = times.dtype.kind in "iu" and isinstance(origin, int | np.integer)
        return (times.astype(np.int64) - int(origin)) * 1.0 if exact else times - np.float64(origin)
    if kind == "datetime64" and abs(times.astype("M8[Y]") - np.datetime64(origin, "Y")).max() > 290:
        times, origin = times.astype("M8[us]"), np.datetime64(origin, "us")  # nanoseconds overflow
    return (times - origin) / np.timedelta64(1, "s")


def _year_2000(like: cftime.datetime) -> cftime.datetime:
    return like.replace(year=2000, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)


@dataclass(frozen=True)
class Clock:
    """A regular step: a fixed length, or a number of calendar months."""

    kind: Kind = "number"
    #: Seconds, or the numbers' own unit; the mean length if the step is `months`.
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
    def periods(self) -> tuple[float, ...]:
        """The day and the year in the unit of `dt`, if the times are on a calendar."""
        if self.months:
            return (12 * self.dt / self.months,)
        dated = self.kind in ("datetime64", "cftime")
        epoch = None if dated else epoch_of(self.attrs)
        unit = DAY if dated else epoch and seconds_in(self.attrs.get("units"))
        if not unit:
            return ()
        year = 12 * calendar_months.mean_month(epoch.calendar if epoch else self.calendar)
        return DAY / unit, year / unit

    def describe(self) -> str:
        if self.months:
            count, unit = (
                (self.months, "month") if self.months % 12 else (self.months // 12, "year")
            )
            return f"{count} calendar {unit}{'s' * (count != 1)}"
        return f"{self.dt:.6g} {self.units}".strip() + ", from uneven times" * self.uneven

    def accepts(self, times: np.ndarray) -> bool:
        """Whether `times` are on this clock's kind of axis."""
        if not times.size or times.dtype.kind in "USb":
            return False
        return calendar_of(times) == (self.kind, self.calendar if self.kind == "cftime" else "")

    def after(self, origin: Any, steps: np.ndarray) -> np.ndarray:
        """The times `steps` steps after `origin`."""
        if self.zone:
            start = to_wall(np.array([origin]), self.zone)[0]
            return from_wall(replace(self, zone="").after(start, steps), self.zone)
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
        unit, per_second = ("us", 1e6) if self.step >= 1 else ("ns", 1e9)
        elapsed = np.rint(steps * (self.step * per_second)).astype(f"timedelta64[{unit}]")
        return _finest(origin.astype(f"{self.kind.removesuffix('64')}64[{unit}]") + elapsed)

    @property
    def _stamp(self) -> Stamp:
        return Stamp(self.calendar, self.months, self.anchor, self.offset)

    def seconds(self, times: np.ndarray) -> np.ndarray:
        """Dates, or numbers that step by months, as seconds since the year 2000."""
        if self.kind == "timedelta":
            return _since(times, np.timedelta64(0, "s")) + self.epoch
        if self.kind != "number":
            return _since(times, _year_2000(times[0]) if self.kind == "cftime" else _YEAR_2000)
        if self.unit:
            return times.astype(float) * self.unit + self.epoch
        return calendar_months.from_years(times.astype(float), self.calendar)

    def _times(self, seconds: np.ndarray, like: Any) -> np.ndarray:
        if self.kind == "cftime":
            return np.array([_year_2000(like) + dt.timedelta(seconds=time) for time in seconds])
        if self.kind == "datetime64":
            return _finest(_YEAR_2000 + np.rint(seconds * 1e6).astype("m8[us]"))
        if self.kind == "timedelta":
            return _finest(np.rint((seconds - self.epoch) * 1e6).astype("m8[us]"))
        if not self.unit:
            return calendar_months.to_years(seconds, self.calendar)
        times = (seconds - self.epoch) / self.unit
        whole = isinstance(like, int | np.integer) and (times == np.rint(times)).all()
        return times.astype(np.int64) if whole else times

    def steps_to(self, times: np.ndarray, origin: Any) -> np.ndarray:
        """How many steps after `origin` each of `times` is; NaN for those between steps."""
        if self.zone:
            times, origin = to_wall(times, self.zone), to_wall(np.array([origin]), self.zone)[0]
        if self.months:
            seconds = self.seconds(times)
            months = self._stamp.month_of(seconds)
            steps = (months - self._stamp.month_of(self.seconds(np.array([origin])))) / self.months
            on_step = (steps == np.rint(steps)) & (abs(seconds - self._stamp.at(months)) <= NEAR)
        else:
            steps = _since(times, origin) / self.step
            on_step = abs(steps - np.rint(steps)) <= _JITTER + _resolution(times) / self.step
        return np.where(on_step, np.rint(steps), np.nan)

    def phases(self, times: np.ndarray, origin: Any) -> np.ndarray:
        """How many steps after `origin` each of `times` is, with the share of the step begun."""
        rough = _since(times, origin) / self.step
        if not (self.months or self.zone):
            near = abs(rough - np.rint(rough)) <= _ROUNDED + _resolution(times) / self.step
            return np.where(near, np.rint(rough), rough)
        steps = np.unique(np.floor(rough)[:, None] + np.arange(-1, 3)).astype(int)
        return np.interp(rough, _since(self.after(origin, steps), origin) / self.step, steps)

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


def _finest(times: np.ndarray) -> np.ndarray:
    """Nanoseconds, as xarray has them by default, unless the times would overflow them."""
    fine = times.astype(times.dtype.name.replace("[us]", "[ns]"))
    return fine if (fine.astype(times.dtype) == times).all() else times


def _resolution(times: np.ndarray) -> float:
    return float(np.spacing(abs(times).max())) if times.dtype.kind == "f" else 0.0


def _numberings(times: np.ndarray, attrs: Mapping) -> Iterator[tuple[Clock, float]]:
    """The ways in which numbers may be dates, each with how far from a stamp they may then lie."""
    units, epoch = str(attrs.get("units", "")), epoch_of(attrs)
    unit, rounding = seconds_in(units), 2 * _resolution(times)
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
        ways = _numberings(_since(times, np.timedelta64(0, "s")), {"units": "s"})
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


def read_clock(times: np.ndarray, attrs: Mapping | None = None) -> tuple[Clock, np.ndarray]:
    """The step of sorted `times` with `attrs`, and the number of the step that each is at.

    Uneven times are merely numbered; if most are even, with a gap where they are not.
    """
    kind, attrs = kind_of(times), attrs or {}
    if ZONE in attrs and _follows_the_wall(times, wall := to_wall(times, attrs[ZONE])):
        clock, steps = read_clock(wall)
        return replace(clock, zone=attrs[ZONE]), steps
    clock = Clock(kind, calendar=times[0].calendar if kind == "cftime" else "")
    elapsed = _since(times, times[0])
    apart = np.diff(elapsed)
    usual = np.sort(apart)[(len(apart) - 1) // 2]
    usual = apart[abs(apart - usual) <= 2 * _JITTER * usual + _resolution(times)].mean()
    counts = np.rint(apart / usual)
    slack = _JITTER * usual + _resolution(times)
    steps = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    step = float(elapsed[-1] / max(1, steps[-1]))
    misses = abs(elapsed - steps * step)
    off = (counts < 1) | (abs(apart - counts * usual) > slack * (1 + np.sqrt(counts)))
    if not off.any():
        off = (misses > 2 * slack)[1:]
    dated, exact = kind in ("datetime64", "cftime"), misses.max() <= 2 * _resolution(times)
    if (dated or off.any() or not exact) and (monthly := _monthly(times, clock, attrs)):
        misfit, by_months = monthly
        on_stamp = dated and misfit * by_months.step <= SAME
        if off.any() or on_stamp or _CLEARLY * misfit < misses.max() / step:
            return by_months, by_months.steps_to(times, times[0]).astype(np.int64)
    if not off.any():
        near = kind != "number" and abs(step - round(step)) * steps[-1] < min(1, slack)
        return replace(clock, step=float(round(step)) if near and step > 0.5 else step), steps
    even = abs(apart - usual) <= slack
    if even.mean() < _MOSTLY:
        return replace(clock, step=elapsed[-1] / len(apart), uneven=True), np.arange(len(times))
    # Such as a solver's last output, or a restart, off the step that all others keep.
    steps = np.cumsum([0, *np.where(even, 1, np.maximum(2, counts))]).astype(np.int64)
    return replace(clock, step=float(apart[even].mean()), uneven=True), steps
