"""Datasets as xarray opens them, decoded as the CF conventions say."""

import warnings
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import xarray as xr

from xdmd.io.readers.netcdf.files import check_whole
from xdmd.runtime.netcdf_lock import NETCDF


def open_netcdf(path: Path, **options: Any) -> xr.Dataset:
    """One group of a file that xdmd wrote."""
    check_whole(path)
    return decode(path, engine="netcdf4", auto_complex=True, **options)


def decode(source: Any, **options: Any) -> xr.Dataset:
    locked = options.get("engine") == "netcdf4"
    defaults: dict = {"chunks": None, "cache": False, "decode_timedelta": False}
    options = defaults | ({"lock": NETCDF} if locked else {}) | options
    with NETCDF if locked else nullcontext(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*(multiple fill values|cftime|onsolidated).*")
        try:
            data = xr.open_dataset(source, **options)
        except (ValueError, OverflowError) as error:
            if "decode time" not in str(error):
                raise
            data = _with_the_dates_it_has(xr.open_dataset(source, decode_times=False, **options))
        for name in data.sizes.keys() & data.variables.keys():  # also if it gets no index
            data.variables[name].load()
    attrs = {name: axis.attrs for name, axis in data.coords.variables.items()}
    spans = [name for name in attrs if str(attrs[name].get("dtype")).startswith("timedelta64")]
    for name in spans:
        data[name] = xr.decode_cf(data[[name]], decode_timedelta=True)[name].variable
    return data


def _with_the_dates_it_has(data: xr.Dataset) -> xr.Dataset:
    """A unit that gives no dates, such as "months since" in a real calendar, keeps its numbers."""
    for name, variable in list(data.variables.items()):
        if " since " in str(variable.attrs.get("units")):
            with suppress(ValueError, OverflowError):
                alone = xr.decode_cf(xr.Dataset({"dates": variable}), decode_timedelta=False)
                data[name] = alone.variables["dates"]
    return data
