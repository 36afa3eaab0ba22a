"""The variables of a user's netCDF file, from whichever groups hold its fields."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import AbstractDataStore, NetCDF4DataStore

from xdmd.errors import InputError, warn
from xdmd.io.conventions import cf
from xdmd.io.conventions.references import referenced
from xdmd.io.readers.netcdf.decoding import decode
from xdmd.io.readers.netcdf.files import File, check_whole
from xdmd.io.readers.netcdf.values import read_directly
from xdmd.runtime.netcdf_lock import NETCDF

_Variables = dict[str, xr.Variable]


@dataclass
class _Store(AbstractDataStore):
    """Variables as they are stored, for xarray to decode."""

    variables: _Variables
    attrs: dict

    def get_variables(self) -> _Variables:
        return self.variables

    def get_attrs(self) -> dict:
        return self.attrs


def open_fields(path: Path, wanted: Sequence[str] | None, dim: str | None) -> xr.Dataset:
    check_whole(path)
    file = File(path)
    with NETCDF:
        try:
            root = file.acquire()
            groups = {name: _variables(file, name) for name in _group_names(root)}
            variables = _flattened(groups, wanted, path) if root.groups else groups["/"]
            store = _Store(_written(variables, dim, path), root.__dict__)
            data = decode(store, create_default_indexes=False)
        except BaseException:
            file.close()
            raise
    data.set_close(file.close)
    return data


def open_groups(path: Path, engine: str, wanted: Sequence[str] | None) -> xr.Dataset:
    """The fields of another format that has netCDF's groups, as Zarr does."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*onsolidated.*")
        opened = xr.open_groups(path, engine=engine, decode_cf=False, chunks=None, cache=False)
    groups: Any = {name: dict(group.variables) for name, group in opened.items()}
    return decode(_Store(_flattened(groups, wanted, path), opened["/"].attrs))


def _group_names(group: Any) -> Iterator[str]:
    yield group.path
    for child in group.groups.values():
        yield from _group_names(child)


def _variables(file: File, group: str) -> _Variables:
    stored = NetCDF4DataStore(file, group=group, mode="r", lock=NETCDF).get_variables()
    return {
        name: read_directly(variable, file.path, f"{group.rstrip('/')}/{name}")
        for name, variable in stored.items()
    }


def _fields(variables: _Variables) -> list[str]:
    described = referenced(variables, variables)
    return [
        name
        for name, variable in variables.items()
        if variable.dtype.kind in "fiuc" and variable.dims not in ((), (name,))
        if name not in described and not cf.is_bounds(name)
        if not cf.is_position(name, variable, surely=variable.ndim > 1)
        if not cf.tells_time(name, variable) or variable.ndim > 1
    ]


def _flattened(
    groups: dict[str, _Variables], wanted: Sequence[str] | None, path: Path
) -> _Variables:
    """The root alone if it holds the fields; otherwise with the groups that do, as one.

    A field whose name recurs has that of its group in front, as in `run1_u`.
    """
    fields = {group: _fields(variables) for group, variables in groups.items()}
    ranks = {g: max((groups[g][name].ndim for name in fields[g]), default=0) for g in groups}
    at_the_root = set(wanted) <= set(groups["/"]) if wanted else ranks["/"] == max(ranks.values())
    if at_the_root and ranks["/"]:
        return groups["/"]
    counts = Counter(name for names in fields.values() for name in names)
    titles = {
        (group, name): f"{group}/{name}".strip("/").replace("/", "_") if counts[name] > 1 else name
        for group, names in fields.items()
        for name in names
    }
    chosen = {group for (group, _), title in titles.items() if title in (wanted or ())}
    chosen = chosen or {group for group in groups if ranks[group] == max(ranks.values())}
    flat: _Variables = {}
    sizes: dict = {}
    for group in sorted(groups, key=lambda group: group not in chosen):
        for name, variable in groups[group].items():
            title = titles.get((group, name), name)
            agrees = all(sizes.get(dim, size) == size for dim, size in variable.sizes.items())
            if group in chosen and not (agrees and flat.get(title, variable).equals(variable)):
                raise InputError(
                    f"the groups of {path} differ in {name!r} or its dimensions; name the "
                    f"variables of one group, from: {', '.join(titles.values())}"
                )
            # Another group may hold the positions or the times, but gives no field.
            if agrees and (group in chosen or group == "/" or (group, name) not in titles):
                flat.setdefault(title, variable)
                sizes |= variable.sizes
    return flat


def _unset(axis: xr.Variable) -> np.ndarray:
    values = axis.load().values
    default = netCDF4.default_fillvals[values.dtype.str[1:]] if values.itemsize > 1 else np.nan
    fills = [axis.attrs.get("_FillValue", default), axis.attrs.get("missing_value", np.nan)]
    return np.isin(values, np.hstack(fills)) | (values != values)


def _written(variables: _Variables, dim: str | None, path: Path) -> _Variables:
    """Without the records at the end that a model has begun, but not given their time."""
    unset = {
        name: missing
        for name, axis in variables.items()
        if axis.ndim == 1 and axis.dtype.kind in "fiu"
        if axis.dims == (name,) or cf.holds_dates(axis)
        if (missing := _unset(axis)).any()
    }
    along, time = None, None
    if unset:
        with suppress(InputError):  # a file of one map need not have a time
            along, time = cf.find_time(xr.Dataset(variables), dim)
    if time not in unset:
        return variables
    count = int(unset[time].argmax())
    if not unset[time][count:].all():
        raise InputError(
            f"the time of snapshot {count} is missing in {path}; write it, or drop that snapshot"
        )
    warn(
        f"the last {unset[time].sum()} snapshot(s) of {path} are left out, since their times "
        "were never written"
    )
    kept = {along: slice(count)}
    return {name: v.isel(kept, missing_dims="ignore") for name, v in variables.items()}
