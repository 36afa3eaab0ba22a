"""Which coordinates of a field say where its points are."""

import re
from collections.abc import Hashable

import xarray as xr

_MARKS = {
    "x": r"(\w+_|coord)?x(_rho|_u|_v)?|(\w+_|x)?(lon|long|longitude)(_\w{1,3})?"
    r"|degrees?_east|easting|projection_x_coordinate",
    "y": r"(\w+_|coord)?y(_rho|_u|_v)?|(\w+_|x)?(lat|latitude)(_\w{1,3})?"
    r"|degrees?_north|northing|projection_y_coordinate",
    "z": r"(\w+_|coord)?z",
}


def axis_of(name: Hashable, variable: xr.Variable | None) -> str | None:
    """Whether a coordinate, or a dimension without one, is x, y or z, by name or attribute."""
    attrs = {} if variable is None else variable.attrs
    marks = (name, *map(attrs.get, ("standard_name", "axis", "units")))
    for axis, form in _MARKS.items():
        if any(re.fullmatch(form, str(mark).lower()) for mark in marks):
            return axis
    return None


def places(field: xr.DataArray) -> dict[str, xr.DataArray]:
    """The coordinates that are marked as x, y and z."""
    coords = [c for c in field.coords.values() if c.ndim and c.dtype.kind in "fiu"]
    coords.sort(key=lambda coord: coord.name not in field.dims)
    found: dict[str, xr.DataArray] = {}
    for coord in coords:
        if axis := axis_of(coord.name, coord.variable):
            found.setdefault(axis, coord)
    return dict(sorted(found.items()))
