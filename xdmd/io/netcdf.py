"""netCDF files, decoded as the CF conventions say."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import unreadable


def open_netcdf(path: Path, **options: Any) -> xr.Dataset:
    with path.open("rb") as file:
        magic = file.read(4)
    data = decode(path, engine="netcdf4", auto_complex=True, **options)
    if magic.startswith(b"CDF"):
        _check_length(path, magic, data)
    return data


def decode(path: Path, **options: Any) -> xr.Dataset:
    options = {"chunks": None, "cache": False, "decode_timedelta": False} | options
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*(multiple fill values|cftime|onsolidated).*")
        try:
            data = xr.open_dataset(path, **options)
        except (ValueError, OverflowError) as error:
            if "decode time" not in str(error):
                raise
            # Such as "months since" in a real calendar: the numbers are a regular axis as they are.
            return xr.open_dataset(path, decode_times=False, **options)
    spans = [n for n in data.coords if str(data[n].attrs.get("dtype")).startswith("timedelta64")]
    for name in spans:
        data[name] = xr.decode_cf(data[[name]], decode_timedelta=True)[name].variable
    return data


def _check_length(path: Path, magic: bytes, data: xr.Dataset) -> None:
    """The netCDF library reads past the end of a classic file without complaint, as zeros."""
    from scipy.io import netcdf_file

    stored = (v.size * np.dtype(v.encoding["dtype"]).itemsize for v in data.variables.values())
    whole = sum(stored) < path.stat().st_size
    if whole and magic in (b"CDF\x01", b"CDF\x02"):
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")
            try:
                netcdf_file(file, mmap=True).close()
            except (ValueError, TypeError, IndexError):
                whole = False
    if not whole:
        raise unreadable(path, "it is shorter than its header says")
