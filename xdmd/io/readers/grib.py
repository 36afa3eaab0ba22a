"""GRIB 1 and 2, along the time at which each field is valid."""

import mmap
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import InputError, require_extra, warn
from xdmd.io.formats import Opened, half_written
from xdmd.options import Options


def _check_lengths(path: Path) -> None:
    """ecCodes crashes the process on a GRIB 2 message whose sections do not add up."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as raw:

        def number(start: int, size: int) -> int:
            return int.from_bytes(raw[start : start + size])

        at = raw.find(b"GRIB")
        while at >= 0 and number(at + 7, 1) == 2:
            end, at = at + number(at + 8, 8), at + 16
            if end > len(raw):
                raise half_written(f"the last message of {path}", "it ends early")
            while at < end - 4 and number(at, 4) >= 5 and 1 <= number(at + 4, 1) <= 7:
                at += number(at, 4)
            if at != end - 4 or raw[at:end] != b"7777":
                raise ValueError(f"the message that ends at byte {end} does not add up")
            at = raw.find(b"GRIB", end)


def _groups(path: Path, **options: Any) -> list[xr.Dataset]:
    """A Dataset for each set of variables that share their kind of level and their times."""
    cfgrib = require_extra("cfgrib", "grib", "reading GRIB")
    # With no index path, nothing is written beside the user's file.
    backend = {"indexpath": "", "errors": "raise"} | options
    # An ensemble's control and its perturbed members differ in this key, and are one variable.
    backend |= {"ignore_keys": ["dataType"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            try:
                return [xr.open_dataset(path, engine="cfgrib", cache=False, backend_kwargs=backend)]
            except ValueError:
                return cfgrib.open_datasets(str(path), backend_kwargs=backend, cache=False)
        except require_extra("eccodes", "grib", "reading GRIB").CodesInternalError as error:
            if "End of resource" in str(error):
                raise half_written(f"the last message of {path}", "it ends early") from error
            raise ValueError(error) from error


def _merged(groups: list[xr.Dataset], path: Path, wanted: list[str] | None) -> xr.Dataset:
    groups = [g for g in groups if not wanted or set(wanted) & set(g.data_vars)] or groups
    data, *others = sorted(groups, key=lambda group: -group["valid_time"].size)
    for other in others:
        if not other["valid_time"].variable.equals(data["valid_time"].variable):
            if not wanted:
                warn(
                    f"these variables of {path} are at other times than the rest, and are left "
                    f"out: {', '.join(map(str, other))}"
                )
            continue
        clashing = [
            n
            for n in other.coords
            if n in data.coords and not other[n].variable.equals(data[n].variable)
        ]
        first = next(iter(other.data_vars.values()))
        level = first.attrs.get("GRIB_typeOfLevel", "other")
        other = other.rename({name: f"{name}_{first.name}" for name in clashing})
        other = other.rename({name: f"{name}_{level}" for name in other.data_vars if name in data})
        data = data.assign_coords(other.coords).assign({n: v.variable for n, v in other.items()})
    return data


def open_grib(path: Path, options: Options) -> Opened:
    _check_lengths(path)
    path, groups = path.absolute(), _groups(path.absolute())
    # Forecasts from several starts make one series if each ends where the next begins.
    if any(group["valid_time"].ndim > 1 for group in groups):
        if any(np.unique(g["valid_time"]).size < g["valid_time"].size for g in groups):
            raise InputError(
                f"{path} has forecasts from several starts that overlap in time; open it with "
                "xarray, choose one `step` or one `time`, and fit that"
            )
        groups = _groups(path, time_dims=("valid_time",))
    for n, group in enumerate(groups):
        dims = group["valid_time"].dims
        group = group.swap_dims({dims[0]: "valid_time"}) if dims else group
        groups[n] = group.drop_vars(["time", "step"], errors="ignore")
    data = _merged(groups, path, options.to_read).rename(valid_time="time")
    data.attrs.pop("history", None)  # cfgrib's note of the present moment
    for variable in data.data_vars.values():
        if variable.attrs.get("standard_name") == "unknown":
            del variable.attrs["standard_name"]
        # A message is decoded whole.
        message = variable.dims[-1:] if "values" in variable.dims else variable.dims[-2:]
        variable.encoding["preferred_chunks"] = {dim: variable.sizes[dim] for dim in message}
    return Opened(path, data, "time")
