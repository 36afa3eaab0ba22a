"""Find the regular step behind a list of times."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from xdmd.data import months as calendar_months
from xdmd.data.clock import JITTER, Clock, year_2000
from xdmd.data.elapsed import resolution, since
from xdmd.data.months import NEAR, SAME
from xdmd.data.schedule import find_schedule
from xdmd.data.uneven import outages
from xdmd.io.conventions.times import (
    DAY,
    ZONE,
    epoch_of,
    kind_of,
    seconds_in,
    to_wall,
)

#: With this share of the distances even, leaving out the other pairs beats interpolating all.
_MOSTLY = 0.8
#: Months explain uneven times if they lie this many times nearer to them than a fixed step does.
_CLEARLY = 4
#: Numbers without units that are only roughly months apart are years if they look like years.
_YEARS = (1000, 3000)


def _numberings(times: np.ndarray, attrs: Mapping) -> Iterator[tuple[Clock, float]]:
    """The ways in which numbers may be dates, each with how far from a stamp they may then lie."""
    units, epoch = str(attrs.get("units", "")), epoch_of(attrs)
    unit, rounding = seconds_in(units), 2 * resolution(times)
    if unit and epoch:
        zero = (epoch - year_2000(epoch)).total_seconds()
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
    """How many steps `times` lie from the calendar months that fit them best, and that clock."""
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
    schedule = find_schedule(to_wall(longest, zone) if zone else longest, JITTER)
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
    usual = apart[abs(apart - usual) <= 2 * JITTER * usual + resolution(times)].mean()
    counts = np.rint(apart / usual)
    slack = JITTER * usual + resolution(times)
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
