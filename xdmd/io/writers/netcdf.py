"""Write CF-conformant netCDF, block by block."""

import os
import re
from typing import Any

import numpy as np
import xarray as xr

from xdmd._version import __version__
from xdmd.errors import InputError
from xdmd.io.conventions.references import is_topology, without_dangling
from xdmd.io.writers.store import append_group
from xdmd.runtime.atomic import atomic


def storable(attrs: dict) -> dict:
    """netCDF holds numbers and text; anything else is kept as its text."""

    def convert(value: Any) -> Any:
        if isinstance(value, str):
            return value
        simple = isinstance(value, np.ndarray | np.number | int | float | list | tuple)
        try:
            array = np.asarray(value if simple else None)
        except ValueError:
            return str(value)
        return value if array.dtype.kind in "fiuU" and array.ndim <= 1 else str(value)

    return {str(key): convert(value) for key, value in attrs.items()}


def conform(data: xr.Dataset, conventions: bool = True) -> xr.Dataset:
    """`data` with the attributes and encodings that CF asks of a file."""
    stacked = [name for name, index in data.indexes.items() if index.nlevels > 1]
    data = data.reset_index([name for name in stacked if name in data.dims]).copy()
    data.attrs = storable(data.attrs) | ({"Conventions": "CF-1.11"} if conventions else {})
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    for name, variable in data.variables.items():
        if not isinstance(name, str) or not re.fullmatch(
            r"(\w|[^\0-\x7f])([^/\0-\x1f]*[^/\0- ])?", name
        ):
            raise InputError(f"netCDF cannot hold a variable named {name!r}; rename it")
        variable.attrs = storable(variable.attrs)
        if name in data.dims or name in bounds:
            packed = np.dtype(variable.encoding.get("dtype", "f8")).kind in "iu"
            if name in data.dims or not packed:
                variable.encoding["_FillValue"] = None
        measures = str(variable.attrs.get("cell_measures", "")).split()[1::2]
        if absent := [word for word in measures if word not in data.variables]:
            data.attrs["external_variables"] = " ".join(absent)
        variable.attrs = without_dangling(variable.attrs, data.variables)
    meshes = [name for name, variable in data.variables.items() if is_topology(variable)]
    described = bounds | {v.attrs.get("grid_mapping") for v in data.variables.values()}
    described |= set(meshes)
    if meshes and conventions and any("mesh" in v.attrs for v in data.variables.values()):
        data.attrs["Conventions"] += " UGRID-1.0"
    return data.reset_coords([n for n in data.coords if n in described and n not in data.dims])


def write(data: xr.Dataset, path: str | os.PathLike, history: str) -> None:
    """Write `data` as a CF file, adding a line to its history."""
    lines = [str(data.attrs.get("history", "")), f"xdmd {__version__}: {history}"]
    with atomic(path) as partial:
        append_group(conform(data.assign_attrs(history="\n".join(lines).strip())), partial)
