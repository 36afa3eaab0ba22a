"""Time axes: find the regular step behind a list of times, and date the steps that follow."""

import datetime as dt
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import cftime
import numpy as np

from xdmd.errors import InputError
from xdmd.io.times import Kind, calendar_of, kind_of, show

_DAY = 86400.0
_DATE_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")
_YEAR_DAYS = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}
#: How far a time may lie from its step, as a fraction of the step.
_JITTER = 0.02


def _since(times: np.ndarray, origin: Any) -> np.ndarray:
    """Times after `origin`, in seconds or in the numbers' own unit."""
    kind = kind_of(times)
    if kind == "cftime":
        return np.array([(time - origin).total_seconds() for time in times])
    if kind == "number":
        exact = times.dtype.kind in "iu" and isinstance(origin, int | np.integer)
        return (times.astype(np.int64) - int(origin)) * 1.0 if exact else times - np.float64(origin)
    return (times - origin) / np.timedelta64(1, "s")


def _dates(times: np.ndarray) -> list[cftime.datetime]:
    if kind_of(times) == "cftime":
        return list(times)
    return [
        cftime.DatetimeProlepticGregorian(**{name: getattr(time, name) for name in _DATE_FIELDS})
        for time in times.astype("datetime64[us]").astype(object)
    ]


def _month_start(like: cftime.datetime, month: int) -> cftime.datetime:
    zero: dict = {"hour": 0, "minute": 0, "second": 0, "microsecond": 0}
    return like.replace(year=month // 12, month=month % 12 + 1, day=1, **zero)


def _month(date: cftime.datetime) -> int:
    return 12 * date.year + date.month - 1


@dataclass(frozen=True)
class Clock:
    """A regular step: a fixed length, or a number of calendar months."""

    kind: Kind = "number"
    #: Seconds, or the numbers' own unit; the mean length if the step is `months`.
    step: float = 1.0
    months: int = 0
    #: Where in its month a time lies: `offset` seconds after this point.
    anchor: Literal["start", "middle", "end"] = "start"
    offset: float = 0.0
    calendar: str = ""
    #: The name and the attributes of the time coordinate; no name if the data had none.
    name: str | None = None
    attrs: dict = field(default_factory=dict)

    @property
    def dt(self) -> float:
        return self.step if self.kind == "number" else self.step / _DAY

    @property
    def units(self) -> str:
        if self.kind != "number":
            return "days"
        units = str(self.attrs.get("units", "")).split(" since ")[0]
        return "" if units == "1" else units

    def describe(self) -> str:
        if self.months:
            count, unit = (
                (self.months, "month") if self.months % 12 else (self.months // 12, "year")
            )
            return f"{count} calendar {unit}{'s' * (count != 1)}"
        return f"{self.dt:.6g} {self.units}".strip()

    def accepts(self, times: np.ndarray) -> bool:
        """Whether `times` are on this clock's kind of axis."""
        if not times.size or times.dtype.kind in "USb":
            return False
        return calendar_of(times) == (self.kind, self.calendar)

    def after(self, origin: Any, steps: np.ndarray) -> np.ndarray:
        """The times `steps` steps after `origin`."""
        if self.kind == "number":
            whole = isinstance(origin, int | np.integer) and self.step == int(self.step)
            return (
                int(origin) + steps * int(self.step) if whole else float(origin) + steps * self.step
            )
        if self.months:
            start = _dates(np.array([origin]))[0]
            dates = [self.in_month(start, _month(start) + self.months * int(n)) for n in steps]
            if self.kind == "cftime":
                return np.array(dates)
            return _finest(np.array([date.isoformat() for date in dates], "datetime64[us]"))
        if self.kind == "cftime":
            return np.array([origin + dt.timedelta(seconds=self.step * int(n)) for n in steps])
        unit, per_second = ("us", 1e6) if self.step >= 1 else ("ns", 1e9)
        elapsed = np.rint(steps * (self.step * per_second)).astype(f"timedelta64[{unit}]")
        return _finest(origin.astype(f"{self.kind.removesuffix('64')}64[{unit}]") + elapsed)

    def in_month(self, like: cftime.datetime, month: int) -> cftime.datetime:
        start = _month_start(like, month)
        length = (_month_start(like, month + 1) - start).total_seconds()
        place = {"start": 0, "middle": length / 2, "end": length}[self.anchor] + self.offset
        place -= _DAY * max(0, (place - length) // _DAY + 1)  # the 30th, in February
        return start + dt.timedelta(seconds=place)

    def steps_to(self, times: np.ndarray, origin: Any) -> np.ndarray:
        """How many steps after `origin` each of `times` is; NaN for those between steps."""
        if self.months:
            start = _dates(np.array([origin]))[0]
            months = [_month(date) for date in _dates(times)]
            steps = (np.array(months) - _month(start)) / self.months
            aimed = [self.in_month(start, month) for month in months]
            misses = [abs(a - b) for a, b in zip(aimed, _dates(times), strict=True)]
            on_step = (steps == np.rint(steps)) & (np.array(misses) <= dt.timedelta(days=3))
        else:
            steps = _since(times, origin) / self.step
            on_step = abs(steps - np.rint(steps)) <= _JITTER + _resolution(times) / self.step
        return np.where(on_step, np.rint(steps), np.nan)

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


def _monthly(times: np.ndarray, clock: Clock, slack: float) -> tuple[Clock, np.ndarray] | None:
    """The calendar step, if all times lie within `slack` seconds of one place in their month."""
    if clock.kind not in ("datetime64", "cftime") or np.diff(_since(times, times[0])).min() < 2e6:
        return None
    dates = _dates(times)
    months = np.array([_month(date) for date in dates])
    apart = np.diff(months)
    every = int(np.sort(apart)[(len(apart) - 1) // 2])
    if apart.min() < 1 or (apart % every).any():
        return None
    length = every * _YEAR_DAYS.get(clock.calendar, 365.2425) / 12 * _DAY
    starts = [_month_start(date, month) for date, month in zip(dates, months, strict=True)]
    into = np.array([(a - b).total_seconds() for a, b in zip(dates, starts, strict=True)])
    days = _DAY * np.array([date.daysinmonth for date in dates])
    typical = float(np.sort(into)[len(into) // 2])
    places = [("middle", 0.0), ("end", float((into - days)[0])), ("start", typical)]
    for anchor, offset in places:
        if anchor == "end" and offset < -_DAY:
            continue
        tried = replace(clock, step=length, months=every, anchor=anchor, offset=offset)  # type: ignore
        aimed = (tried.in_month(date, month) for date, month in zip(dates, months, strict=True))
        limit = slack if anchor == "start" else 60
        if all(abs(a - b).total_seconds() <= limit for a, b in zip(aimed, dates, strict=True)):
            return tried, (months - months[0]) // every
    return None


def read_clock(times: np.ndarray) -> tuple[Clock, np.ndarray]:
    """The step of sorted `times`, and the number of the step that each time is at."""
    kind = kind_of(times)
    clock = Clock(kind, calendar=times[0].calendar if kind == "cftime" else "")
    if monthly := _monthly(times, clock, slack=60):
        return monthly
    elapsed = _since(times, times[0])
    apart = np.diff(elapsed)
    usual = np.sort(apart)[(len(apart) - 1) // 2]
    usual = apart[abs(apart - usual) <= 2 * _JITTER * usual + _resolution(times)].mean()
    counts = np.rint(apart / usual)
    slack = _JITTER * usual + _resolution(times)
    steps = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    step = float(elapsed[-1] / max(1, steps[-1]))
    off = (counts < 1) | (abs(apart - counts * usual) > slack * (1 + np.sqrt(counts)))
    if not off.any():
        off = (abs(elapsed - steps * step) > 2 * slack)[1:]
    if not off.any():
        near = kind != "number" and abs(step - round(step)) * steps[-1] < min(1, slack)
        return replace(clock, step=float(round(step)) if near and step > 0.5 else step), steps
    if monthly := _monthly(times, clock, slack=3 * _DAY):
        return monthly
    first = int(np.argmax(off))
    raise InputError(
        f"the times are irregular: {show(times[first + 1])} follows {show(times[first])}, but the "
        f"usual step is {replace(clock, step=usual).describe()}; resample to a regular step"
    )
