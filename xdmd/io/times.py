"""Times as files hold them: their kinds, their order, and their spelling."""

from typing import Any, Literal

import cftime
import numpy as np

from xdmd.errors import InputError

Kind = Literal["number", "timedelta", "datetime64", "cftime"]


def kind_of(times: np.ndarray) -> Kind:
    if times.dtype.kind == "O" and isinstance(times.flat[0], cftime.datetime):
        return "cftime"
    if times.dtype.kind not in "Mmfiu":
        raise InputError(f"times of type {times.dtype} cannot be used; give numbers or dates")
    return {"M": "datetime64", "m": "timedelta"}.get(times.dtype.kind, "number")  # type: ignore


def calendar_of(times: np.ndarray) -> tuple[Kind, str]:
    """What two lists of times must share to be on one axis."""
    return kind_of(times), getattr(times.flat[0], "calendar", "")


def show(time: Any) -> str:
    """A time as a person would write it."""
    if isinstance(time, np.datetime64):
        return np.datetime_as_string(time, unit="auto")
    return f"{time:.10g}" if isinstance(time, float | np.floating) else str(time)


def order(times: np.ndarray) -> np.ndarray:
    """The permutation that sorts `times`, none of which may be missing or repeated."""
    kind_of(times)
    unset = np.flatnonzero(times != times) if times.dtype.kind != "f" else _not_finite(times)
    if len(unset):
        raise InputError(f"the time of snapshot {unset[0]} is missing; date it or drop it")
    ranks = np.argsort(times, kind="stable")
    repeated = np.flatnonzero(times[ranks][1:] == times[ranks][:-1])
    if len(repeated):
        raise InputError(
            f"the time {show(times[ranks][repeated[0]])} is duplicated; keep one snapshot a time, "
            "or give separate runs as a list"
        )
    return ranks


def _not_finite(times: np.ndarray) -> np.ndarray:
    return np.flatnonzero(~np.isfinite(times))
