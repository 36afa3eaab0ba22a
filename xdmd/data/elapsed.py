"""Arithmetic on times of any kind, which never leaves the range of their type."""

from typing import Any

import numpy as np

from xdmd.errors import InputError
from xdmd.io.conventions.times import kind_of

SECOND = np.timedelta64(1, "s")
#: The seconds that 64 bits can count in nanoseconds, 292 years, and in microseconds.
_NANOSECOND_RANGE, _MICROSECOND_RANGE = 9.2e9, 9e12


def _whole_seconds(times: Any) -> np.ndarray:
    return np.asarray(times).astype(f"{times.dtype.kind}8[s]").astype(np.int64)


def _in_unit(times: Any, unit: str) -> Any:
    return times.astype(f"{times.dtype.kind}8[{unit}]")


def _fit_nanoseconds(*seconds: Any) -> bool:
    return all(np.max(abs(each), initial=0) < _NANOSECOND_RANGE for each in seconds)


def since(times: np.ndarray, origin: Any) -> np.ndarray:
    """Times after `origin`, in seconds or in the numbers' own unit."""
    kind = kind_of(times)
    if kind == "cftime":
        return np.array([(time - origin).total_seconds() for time in times])
    if kind == "number":
        exact = times.dtype.kind in "iu" and isinstance(origin, int | np.integer)
        return (times.astype(np.int64) - int(origin)) * 1.0 if exact else times - np.float64(origin)
    ends, start = _whole_seconds(times), _whole_seconds(origin)
    if not _fit_nanoseconds(ends, start, ends - start):
        times, origin = _in_unit(times, "us"), _in_unit(origin, "us")
    return (times - origin) / SECOND


def later(origin: Any, seconds: np.ndarray, unit: str = "us") -> np.ndarray:
    """The times `seconds` after numpy's `origin`, rounded to the `unit` "us" or "ns".

    They come in nanoseconds, as xarray has them by default, unless they would overflow those.
    """
    start = _whole_seconds(origin)
    if np.max(abs(start + seconds), initial=0) > _MICROSECOND_RANGE:
        raise InputError("these times are over 280,000 years away; ask for fewer steps")
    fits = _fit_nanoseconds(start + seconds)
    if not (fits and _fit_nanoseconds(start, seconds)):
        unit = "us"
    ticks = np.rint(seconds * (SECOND / np.timedelta64(1, unit))).astype(np.int64)  # type: ignore
    times = _in_unit(origin, unit) + ticks.astype(f"m8[{unit}]")
    return _in_unit(times, "ns") if fits else times


def resolution(times: np.ndarray) -> float:
    """How far apart the floating-point numbers are at the largest of `times`."""
    return float(np.spacing(abs(times).max())) if times.dtype.kind == "f" else 0.0
