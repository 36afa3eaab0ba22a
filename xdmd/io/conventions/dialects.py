"""Times and positions that models write in their own way, put as the CF conventions have them."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xdmd.io.conventions import cf
from xdmd.io.conventions.places import axis_of
from xdmd.io.conventions.references import Variables, named_by
from xdmd.io.conventions.times import DAY, epoch_of, seconds_in, without_zones

_DATE = re.compile(r"\d{4}-\d\d-\d\d([T_ ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_DATE_NAME = re.compile(r"x?times?|dates?|date_?time|timestamp", re.IGNORECASE)
#: Whole numbers are dates if there are so many, and all are days or months within these.
_FEWEST_DIGIT_DATES, _DIGIT_DATES = 6, (1600_01_01, 2400_12_31)
#: In seconds.
_ROUND_TIMES = (3600, 1800, 900, 600, 300, 60, 1)
#: WRF repeats its latitudes and longitudes at every time.
_WRF_POSITION = re.compile(r"X(LAT|LONG)(_[A-Z])?")
#: In the encoding of positions that were stored for each time: whether they changed.
MOVED = "xdmd_moved"
VERSIONS = "expver"


def _from_digits(days: np.ndarray) -> np.ndarray:
    """Numbers such as 20010131.5 as dates."""
    whole, shares = np.divmod(days.astype(float), 1)
    texts = [f"{day:08.0f}" for day in whole]
    dates = np.array([f"{text[:4]}-{text[4:6]}-{text[6:]}" for text in texts], "M8[us]")
    return dates + np.rint(shares * DAY).astype("m8[s]")


def _dates_in(name: Hashable, axis: xr.Variable, joined: bool) -> np.ndarray | None:
    """The dates that `axis` spells as text or digits, if it does.

    Examples are WRF's `Times`, MPAS's `xtime`, the absolute axis of CDO, and 200112, 200201.
    """
    if str(axis.attrs.get("units")).startswith("day as %Y%m%d"):
        return _from_digits(axis.values)
    if not _DATE_NAME.fullmatch(str(name)):
        return None
    if axis.dtype.kind in "SUO" and isinstance(axis.values[0], bytes | str):
        texts = [text.decode() if isinstance(text, bytes) else str(text) for text in axis.values]
        texts = [text.strip(" \0").replace("_", "T") for text in texts]
        return np.array(texts, "M8[us]") if all(map(_DATE.fullmatch, texts)) else None
    bare = axis.dtype.kind in "iu" and str(axis.attrs.get("units", "y")).lower().startswith("y")
    if joined and bare and axis.dims == (name,) and axis.size >= _FEWEST_DIGIT_DATES:
        for days in axis.values, 100.0 * axis.values + 1:
            if ((days >= _DIGIT_DATES[0]) & (days <= _DIGIT_DATES[1])).all():
                return _from_digits(days)
    return None


def _unrounded(axis: xr.Variable) -> xr.Variable | None:
    """Dates stored in single precision, at the roundest times that they may stand for."""
    epoch, unit = epoch_of(axis.encoding), seconds_in(axis.encoding.get("units"))
    if epoch is None or unit is None or np.isnat(dates := axis.values.astype("M8[us]")).any():
        return None
    seconds = (dates - np.datetime64(epoch.isoformat(), "us")) / np.timedelta64(1, "s")
    rounding = float(np.spacing(np.float32(abs(seconds).max() / unit))) * unit / 2
    for length in _ROUND_TIMES:
        tick = np.timedelta64(length, "s")
        nearest = dates + tick // 2 - (dates + tick // 2 - np.datetime64(0, "s")) % tick
        if abs(nearest - dates).max() / np.timedelta64(1, "s") <= rounding:
            return xr.Variable(axis.dims, nearest.astype(axis.dtype), axis.attrs)
    return None


def with_times(data: xr.Dataset, joined: bool = True) -> xr.Dataset:
    """`data` with its dates as a coordinate of dates without a zone, however they were given.

    What only a whole series can show is left alone unless the data are `joined`.
    """
    variables = data.variables
    axes = {name: axis for name, axis in variables.items() if axis.ndim == 1 and axis.size}
    for name, axis in axes.items():
        (dim,) = axis.dims
        if axis.dtype.kind == "M":
            if axis.encoding.get("dtype") == np.float32 and (exact := _unrounded(axis)) is not None:
                data = data.assign_coords({name: exact})
            continue
        try:
            dates = _dates_in(name, axis, joined)
        except ValueError:  # such as the 30th of February
            continue
        if dates is None or cf.time_dims(data) - {dim}:
            continue
        dated = xr.Variable(axis.dims, dates, {"standard_name": "time"})
        if name == dim or dim not in variables:
            data = data.assign_coords({name: dated, dim: dated})
        elif variables[dim].dtype.kind in "iu" and "units" not in variables[dim].attrs:
            data = data.assign_coords({name: dated})
    return without_zones(data)


def movable(variables: Variables) -> set[Hashable]:
    """The positions that may move while their points stay the same ones: those that were stored
    for each time, those of a nest of WRF, and those of a mesh with cells."""
    names: set[Hashable] = {
        name
        for name, variable in variables.items()
        if MOVED in variable.encoding or _WRF_POSITION.fullmatch(str(name))
    }
    for mesh in variables.values():
        if "node_coordinates" in mesh.attrs and named_by(mesh, "_connectivity", variables):
            names |= set(named_by(mesh, "_coordinates", variables))
    return names


def with_still_positions(data: xr.Dataset, along: str) -> xr.Dataset:
    """`data` without time in those positions that only repeat themselves.

    A grid that moves is put where it was last, since a forecast goes on from there.
    """
    still, count, may_move = {}, data.sizes[along], movable(data.variables)
    for name, variable in data.variables.items():
        if along not in variable.dims or variable.ndim < 2 or not count:
            continue
        position = name in data.coords and cf.is_position(name, variable)
        # A height that rises and falls with the surface does not move the points of a map.
        on_the_map = name in may_move or (position and axis_of(name, variable) in ("x", "y"))
        if on_the_map or (position and count > 1):
            last = variable.isel({along: -1})
            moved = count > 1 and not last.equals(variable.isel({along: 0}))
            if on_the_map or not moved:
                last.encoding = {MOVED: moved}
                still[name] = last
    return data.assign_coords(still) if still else data


def is_split_record(field: xr.Variable, along: str) -> bool:
    """Whether each time of `field` is in one entry of `expver` alone, as ECMWF delivers a record
    whose latest months are preliminary. The first and the last snapshot tell."""
    if not field.size:
        return False
    ends = (field.isel({along: row}).compute().notnull().sum(VERSIONS) for row in (0, -1))
    return all(end.values.max() <= 1 for end in ends)
