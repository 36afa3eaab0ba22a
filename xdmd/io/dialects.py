"""Times and positions that models write in their own way, put as the CF conventions have them."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xdmd.io import cf
from xdmd.io.times import without_zones

_DATE = re.compile(r"\d{4}-\d\d-\d\d([T_ ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_DATE_NAME = re.compile(r"x?times?|dates?|date_?time|timestamp", re.IGNORECASE)
#: WRF repeats its latitudes and longitudes at every time.
_WRF_POSITION = re.compile(r"X(LAT|LONG)(_[A-Z])?")
#: Set on positions that were not the same at every time.
MOVED = "xdmd_moved"


def _spelled_dates(name: Hashable, variable: xr.Variable) -> list[str] | None:
    """As in WRF's `Times` and MPAS's `xtime`, and the absolute time axis of CDO."""
    if variable.ndim == 1 and str(variable.attrs.get("units")).startswith("day as %Y%m%d"):
        days, shares = np.divmod(variable.values.astype(float), 1)
        noons = [f"{day:08.0f}" for day in days]
        seconds = np.rint(shares * 86400).astype("m8[s]")
        return list(np.array([f"{n[:4]}-{n[4:6]}-{n[6:]}" for n in noons], "M8[s]") + seconds)
    if variable.dtype.kind not in "SUO" or not _DATE_NAME.fullmatch(str(name)):
        return None
    if variable.ndim != 1 or not variable.size:
        return None
    texts = [text.decode() if isinstance(text, bytes) else str(text) for text in variable.values]
    texts = [text.strip(" \0").replace("_", "T") for text in texts]
    spelled = isinstance(variable.values[0], bytes | str) and all(map(_DATE.fullmatch, texts))
    return texts if spelled else None


def with_times(data: xr.Dataset) -> xr.Dataset:
    """`data` with its dates as a coordinate of dates without a zone, however they were given."""
    for name, variable in data.variables.items():
        try:
            texts = _spelled_dates(name, variable)
            if texts is None:
                continue
            dates = variable.dims, np.array(texts, "M8[us]"), {"standard_name": "time"}
        except ValueError:  # such as the 30th of February
            continue
        (dim,) = variable.dims
        if name == dim or dim not in data.variables:
            data = data.assign_coords({name: dates, dim: dates})
        elif not cf.holds_dates(data.variables[dim]):
            data = data.assign_coords({name: dates})
    return without_zones(data)


def with_still_positions(data: xr.Dataset, along: str) -> xr.Dataset:
    """`data` without time in those positions that only repeat themselves.

    A moving nest of WRF is put where it was last, since a forecast goes on from there.
    """
    still, count = {}, data.sizes[along]
    for name, variable in data.variables.items():
        if along not in variable.dims or variable.ndim < 2 or not count:
            continue
        of_wrf = _WRF_POSITION.fullmatch(str(name))
        if of_wrf or (count > 1 and name in data.coords and cf.is_position(name, variable)):
            last = variable.isel({along: -1}).compute()
            moved = count > 1 and not last.equals(variable.isel({along: 0}))
            if of_wrf or not moved:
                last.encoding = {MOVED: moved}
                still[name] = last
    return data.assign_coords(still) if still else data
