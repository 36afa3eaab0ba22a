"""netCDF files, decoded as the CF conventions say."""

import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import unreadable
from xdmd.io.readers.classic import needed_length
from xdmd.runtime.netcdf_lock import NETCDF
from xdmd.runtime.seal import check_seal

_ABOVE_BUFFERS = 16_000_000


def _let_buffers_be_reused() -> None:
    """Halve the time to open a file, for which the netCDF library fills buffers of 4 MB.

    glibc maps fresh pages for each, until a larger block has been freed. This one is never touched.
    """
    np.empty(_ABOVE_BUFFERS, np.uint8)


def open_netcdf(path: Path, **options: Any) -> xr.Dataset:
    _let_buffers_be_reused()
    check_seal(path)
    data = decode(path, engine="netcdf4", auto_complex=True, **options)
    with path.open("rb") as file:
        if file.peek(3)[:3] == b"CDF" and needed_length(file) > path.stat().st_size:
            data.close()
            raise unreadable(path, "it is shorter than its header says")
    return data


def decode(path: Path, **options: Any) -> xr.Dataset:
    locked = options.get("engine") == "netcdf4"
    defaults: dict = {"chunks": None, "cache": False, "decode_timedelta": False}
    options = defaults | ({"lock": NETCDF} if locked else {}) | options
    with NETCDF if locked else nullcontext(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*(multiple fill values|cftime|onsolidated).*")
        try:
            data = xr.open_dataset(path, **options)
            for name in data.sizes.keys() & data.variables.keys():  # also if it gets no index
                data.variables[name].load()
        except (ValueError, OverflowError) as error:
            if "decode time" not in str(error):
                raise
            # Such as "months since" in a real calendar: the numbers are a regular axis as they are.
            return xr.open_dataset(path, decode_times=False, **options)
    attrs = {name: axis.attrs for name, axis in data.coords.variables.items()}
    spans = [name for name in attrs if str(attrs[name].get("dtype")).startswith("timedelta64")]
    for name in spans:
        data[name] = xr.decode_cf(data[[name]], decode_timedelta=True)[name].variable
    return data
