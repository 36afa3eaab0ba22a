"""Times as files hold them: their kinds, units and zones, their order, and their spelling."""

import re
from collections.abc import Mapping
from datetime import timedelta
from typing import Any, Literal

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xdmd.errors import InputError

Kind = Literal["number", "timedelta", "datetime64", "cftime"]
DAY = 86400.0
#: Times with a zone are held in UTC, with the zone's name as this attribute.
ZONE = "xdmd_time_zone"
#: Marks those that the user gave with their zone, and so gets back with it.
AWARE = "xdmd_zone_aware"
_UNITS = {
    r"ns|nanoseconds?": 1e-9,
    r"us|µs|microseconds?": 1e-6,
    r"ms|msecs?|milliseconds?": 1e-3,
    r"s|secs?|seconds?": 1.0,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": DAY,
    r"weeks?": 7 * DAY,
}
_CALENDAR_UNITS = {r"months?": 1.0, r"a|y|yrs?|(common_)?years?": 12.0}
#: Since then the standard calendar is numpy's.
_FIRST_GREGORIAN_YEAR = 1583
_REAL = {("datetime64", ""), ("cftime", "standard"), ("cftime", "proleptic_gregorian")}


def kind_of(times: np.ndarray) -> Kind:
    if times.dtype.kind == "O" and isinstance(times.flat[0], cftime.datetime):
        return "cftime"
    if times.dtype.kind not in "Mmfiu":
        raise InputError(f"times of type {times.dtype} cannot be used; give numbers or dates")
    return {"M": "datetime64", "m": "timedelta"}.get(times.dtype.kind, "number")  # type: ignore


def calendar_of(times: np.ndarray) -> tuple[Kind, str]:
    """What two lists of times must share to be on one axis."""
    return kind_of(times), getattr(times.flat[0], "calendar", "")


def _length(units: Any, lengths: dict[str, float]) -> float | None:
    unit = str(units).partition(" since ")[0].strip()
    unit = unit.lower() if len(unit) > 2 else unit
    return next((length for names, length in lengths.items() if re.fullmatch(names, unit)), None)


def seconds_in(units: Any) -> float | None:
    """The length of a unit such as "h" or "days since 1970-01-01", if it has a fixed one."""
    return _length(units, _UNITS)


def months_in(units: Any) -> float | None:
    """The calendar months in a unit such as "years" or "months since 1960-01-01"."""
    return _length(units, _CALENDAR_UNITS)


def epoch_of(attrs: Mapping) -> cftime.datetime | None:
    """The date from which numeric times count, if their units give one."""
    since = str(attrs.get("units")).partition(" since ")[2]
    try:
        calendar = str(attrs.get("calendar") or "standard").lower()
        return cftime.num2date(0, f"days since {since}", calendar) if since else None
    except (ValueError, TypeError):
        return None


def in_units(times: np.ndarray, own: Mapping, wanted: Mapping, what: str) -> np.ndarray:
    """Numeric `times` with the attributes `own`, in the units of the attributes `wanted`."""
    units = [str(attrs.get("units", "")) for attrs in (own, wanted)]
    if times.dtype.kind not in "fiu" or units[0] == units[1] or not all(units):
        return times
    ours, theirs = map(seconds_in, units)
    start, end = epoch_of(own), epoch_of(wanted)
    if by_months := not ours and not theirs:
        ours, theirs = map(months_in, units)
    if not ours or not theirs or (start and end and start.calendar != end.calendar):
        raise InputError(f"the times of {what} are in {units[0]!r}, not {units[1]!r}; convert them")
    shift = 0.0
    if start and end:
        months = 12 * (start.year - end.year) + start.month - end.month
        shift = months if by_months else (start - end).total_seconds()
    return times if ours == theirs and not shift else (times.astype(float) * ours + shift) / theirs


def _as_cftime(times: np.ndarray, calendar: str) -> np.ndarray:
    ticks = times.astype("M8[us]").astype(np.int64)
    return np.asarray(cftime.num2date(ticks, "microseconds since 1970-01-01", calendar))


def _as_numpy(times: np.ndarray) -> np.ndarray:
    ticks = cftime.date2num(times, "microseconds since 1970-01-01", times.flat[0].calendar)
    return np.asarray(ticks, np.int64).astype("M8[us]")


def in_kind(
    times: np.ndarray, own: Mapping, kind: Kind, calendar: str, wanted: Mapping, what: str
) -> np.ndarray:
    """`times` with the attributes `own`, on an axis of `kind` and `calendar` with the attributes
    `wanted`. They stay as they are if their kind and units do not tell where on it they lie."""
    ours = kind_of(times)
    if ours == kind == "number":
        return in_units(times, own, wanted, what)
    if ours == "number":
        unit, epoch = seconds_in(own.get("units")), epoch_of(own)
        if not unit or (kind == "timedelta") == bool(epoch) or not np.isfinite(times).all():
            return times
        if epoch is None:
            return pd.to_timedelta(times.astype(float) * unit, "s").to_numpy()
        times = np.array([epoch + timedelta(seconds=float(time) * unit) for time in times])
    if kind == "number":
        unit, epoch = seconds_in(wanted.get("units")), epoch_of(wanted)
        if unit and not epoch and ours == "timedelta":
            return times / np.timedelta64(1, "s") / unit
        if unit and epoch:
            dates = in_kind(times, own, "cftime", epoch.calendar, {}, what)
            if calendar_of(dates) == ("cftime", epoch.calendar):
                return np.array([(date - epoch).total_seconds() / unit for date in dates])
        return times
    theirs = kind, calendar if kind == "cftime" else ""
    if calendar_of(times) == theirs or not {calendar_of(times), theirs} <= _REAL:
        return times
    times = _as_numpy(times) if times.dtype.kind == "O" else times
    return _as_cftime(times, calendar) if kind == "cftime" else times


def _in_one_type(parts: list[np.ndarray]) -> list[np.ndarray]:
    """Dates of the real calendar in one type; xarray's depends on whether they pass 2262."""
    kinds = {calendar_of(times) for times in parts if times.size}
    if not kinds <= _REAL or (len(kinds) == 1 and len({times.dtype for times in parts}) == 1):
        return parts
    dated = [times.min() for times in parts if times.dtype.kind == "O" and times.size]
    if any(d.year < _FIRST_GREGORIAN_YEAR and d.calendar == "standard" for d in dated):
        return [t if t.dtype.kind == "O" else _as_cftime(t, "standard") for t in parts]
    return [_as_numpy(t) if t.dtype.kind == "O" and t.size else t.astype("M8[us]") for t in parts]


def in_common(axes: list[xr.Variable], names: list[str], like: int = 0) -> list[xr.Variable]:
    """Time `axes`, which `names` put into words, in one type and in the units of one of them."""
    own, wanted = [axis.values for axis in axes], axes[like].attrs
    typed = zip(_in_one_type(own), axes, names, strict=True)
    common = [in_units(times, axis.attrs, wanted, name) for times, axis, name in typed]
    return [
        axis if new is old else xr.Variable(axis.dims, new, wanted)
        for axis, old, new in zip(axes, own, common, strict=True)
    ]


def _zone_name(times: pd.DatetimeIndex) -> str:
    """A name that pandas reads back, whichever library the zone came from."""
    name = getattr(times.tz, "key", None) or getattr(times.tz, "zone", None)
    file = str(getattr(times.tz, "_filename", "")).rpartition("zoneinfo/")[2]
    offset = pd.Timestamp(2000, 1, 1, tz=times.tz).strftime("%z")
    fixed = "UTC" if offset == "+0000" else f"UTC{offset[:3]}:{offset[3:5]}"
    return name or (file if file and not file.startswith("/") else fixed)


def without_zones(data: xr.Dataset) -> xr.Dataset:
    """`data` with its times in UTC, which numpy and netCDF can hold."""
    for name, variable in data.variables.items():
        boxed = variable.dtype == object and not variable.ndim and name in data.coords
        if getattr(variable.values.item() if boxed else variable.dtype, "tz", None) is not None:
            times = pd.DatetimeIndex(variable.data if variable.ndim else [variable.values.item()])
            attrs = variable.attrs | {ZONE: _zone_name(times), AWARE: 1}
            utc = times.tz_convert(None).to_numpy().reshape(variable.shape)
            data = data.assign_coords({name: (variable.dims, utc, attrs)})
    return data


def with_zones(data: xr.Dataset) -> xr.Dataset:
    """The inverse of `without_zones`."""
    for name, axis in data.coords.variables.items():
        if AWARE in axis.attrs and axis.ndim == 1:
            attrs = {key: value for key, value in axis.attrs.items() if key not in (ZONE, AWARE)}
            times = in_zone(axis.values, axis.attrs[ZONE])
            data = data.assign_coords({name: (axis.dims, times, attrs)})
    return data


def in_zone(times: np.ndarray, zone: str) -> pd.DatetimeIndex:
    """`times`, which are in UTC, as dates of `zone`."""
    return pd.DatetimeIndex(times).tz_localize("UTC").tz_convert(zone)


def to_wall(times: np.ndarray, zone: str) -> np.ndarray:
    """What the clocks of `zone` show at `times`."""
    return in_zone(times, zone).tz_localize(None).to_numpy()


def from_wall(times: np.ndarray, zone: str) -> np.ndarray:
    first = np.ones(len(times), bool)  # of the hour that comes twice
    local = pd.DatetimeIndex(times).tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
    return local.tz_convert(None).to_numpy()


def offset_changes(zone: str, first: Any, last: Any) -> tuple[np.ndarray, np.ndarray]:
    """When the clocks of `zone` change around the dates `first` to `last`, and the seconds that
    they are ahead of UTC: before the first change, and from each on."""

    def ahead(times: np.ndarray) -> np.ndarray:
        return (to_wall(times, zone) - times) / np.timedelta64(1, "s")

    day, second = np.timedelta64(1, "D"), np.timedelta64(1, "s")
    ends = np.array([first, last]).astype("M8[s]").clip(*np.array(["1700", "9999"], "M8[s]"))
    days = np.arange(ends[0] - day, ends[1] + 2 * day, day)
    offsets = ahead(days)
    changed = np.flatnonzero(np.diff(offsets))
    before, after = days[changed], days[changed + 1]
    while (after - before > second).any():
        middle = before + (after - before) // 2
        is_before = ahead(middle) == offsets[changed]
        before, after = np.where(is_before, middle, before), np.where(is_before, after, middle)
    return after, offsets[[0, *(changed + 1)]]


def show(time: Any, zone: str | None = None) -> str:
    """A time as a person would write it; with a `zone`, as its local time and offset."""
    if isinstance(time, np.datetime64):
        if zone:
            return str(in_zone(np.array([time]), zone)[0])
        return np.datetime_as_string(time, unit="auto")
    return f"{time:.10g}" if isinstance(time, float | np.floating) else str(time)


def order(times: np.ndarray, zone: str | None = None) -> np.ndarray:
    """The permutation that sorts `times`, none of which may be missing or repeated."""
    kind_of(times)
    unset = np.flatnonzero(times != times) if times.dtype.kind != "f" else _not_finite(times)
    if len(unset):
        raise InputError(f"the time of snapshot {unset[0]} is missing; date it or drop it")
    ranks = np.argsort(times, kind="stable")
    repeated = np.flatnonzero(times[ranks][1:] == times[ranks][:-1])
    if len(repeated):
        raise InputError(
            f"the time {show(times[ranks][repeated[0]], zone)} is duplicated; keep one snapshot "
            "for each time, or give separate runs as a list"
        )
    return ranks


def _not_finite(times: np.ndarray) -> np.ndarray:
    return np.flatnonzero(~np.isfinite(times))


def parse_times(given: Any, kind: Kind, calendar: str, zone: str | None) -> np.ndarray:
    """Times as a person may give them, such as text, as an array for an axis of `kind`.

    Dates that have no zone are taken to be in `zone`.
    """
    times = np.atleast_1d(given if isinstance(given, pd.Index) else np.asarray(given))
    if times.dtype.kind in "fiu" or isinstance(times.flat[0], cftime.datetime):
        return times
    if kind == "timedelta" or isinstance(times.flat[0], timedelta | np.timedelta64):
        return pd.to_timedelta(times).values
    if kind == "cftime":
        texts = (str(time).replace(" ", "T").partition(".")[0] for time in times)
        return np.array(
            [xr.date_range(t, periods=1, calendar=calendar, use_cftime=True)[0] for t in texts]
        )
    if isinstance(times.flat[0], pd.Period):
        return pd.PeriodIndex(times).to_timestamp().values
    dates = pd.DatetimeIndex(times)
    dates = dates.tz_localize(zone) if zone and dates.tz is None else dates
    return (dates if dates.tz is None else dates.tz_convert(None)).values
