"""What the CF conventions say about a dataset: which axis is time, which variables are state."""

import re
from collections.abc import Hashable, Sequence

import cftime
import numpy as np
import xarray as xr

from xdmd.errors import InputError
from xdmd.io.references import referenced

#: These carry the precision of the original storage through copies in a wider type.
PACKING_STEP = "xdmd_packing_step"
FLOAT_STEP = "xdmd_float_step"
_STORAGE = {
    *("valid_min", "valid_max", "valid_range", "actual_range", "scale_factor", "add_offset"),
    *("_FillValue", "missing_value", "_ChunkSizes", "coordinates", "ancillary_variables"),
    *(PACKING_STEP, FLOAT_STEP),
}

_PLACE_NAME = re.compile(
    r"(nav_|x|grid_?|coord_?)?(lat|latitude|lon|long|longitude)(_\w{1,3})?|(coord_?)?[xyz]"
    r"|[xyz]_(rho|psi|u|v|coords?)|easting|northing"
)
_LEVEL_NAME = re.compile(r"depth\w?|height|altitude|elevation|p?lev|level|pressure|layer")
_PLACE_STANDARD = re.compile(r"(grid_)?(latitude|longitude)|projection_[xy]_coordinate")
_MEMBER_NAME = re.compile(r"reali[sz]ations?|(ens(emble)?_?)?members?(_id)?|number|ens|ensemble")


def is_position(name: Hashable, variable: xr.Variable) -> bool:
    """Whether a variable that does not change says where the points are."""
    attrs, name = variable.attrs, str(name).lower()
    return bool(
        str(attrs.get("axis")) in ("X", "Y", "Z")
        or re.fullmatch(r"degrees?_?(north|east|N|E)", str(attrs.get("units")))
        or _PLACE_STANDARD.fullmatch(str(attrs.get("standard_name")))
        or _PLACE_NAME.fullmatch(name)
        or (variable.ndim < 2 and ("positive" in attrs or _LEVEL_NAME.fullmatch(name)))
    )


def is_member(name: Hashable, attrs: dict) -> bool:
    """Whether a dimension or coordinate counts the members of an ensemble."""
    declared = str(attrs.get("standard_name")) == "realization"
    return declared or bool(_MEMBER_NAME.fullmatch(str(name).lower()))


def _holds_dates(variable: xr.DataArray) -> bool:
    if variable.dtype.kind == "O" and variable.size:
        return isinstance(np.asarray(variable[(0,) * variable.ndim]).item(), cftime.datetime)
    return variable.dtype.kind == "M" or " since " in str(variable.attrs.get("units", ""))


def _timeliness(variable: xr.DataArray) -> int:
    """How surely `variable` is the time of the snapshots; 0 if nothing says so."""
    attrs = variable.attrs
    declared = attrs.get("standard_name") == "time" or attrs.get("axis") == "T"
    named = str(variable.name).lower() in ("time", "t", "times")
    return 4 * declared + 3 * named + 2 * _holds_dates(variable) + (variable.dtype.kind == "m")


def _is_spatial(axis: xr.DataArray) -> bool:
    names = ("x", "y", "z", "lat", "lon", "latitude", "longitude", "depth", "height", "level")
    return str(axis.name).lower() in names or axis.attrs.get("axis") in ("X", "Y", "Z")


def find_time(data: xr.Dataset, dim: str | None) -> tuple[str, str | None]:
    """The time dimension, and the variable that holds its times, if any does."""
    axes = {
        str(name): data[name]
        for name, variable in data.variables.items()
        if variable.ndim == 1 and (name in data.coords or _timeliness(data[name]) >= 2)
        if name in data.coords or variable.dtype.kind in "MO" or _timeliness(data[name]) != 3
    }
    if dim in axes and dim not in data.dims:
        return str(axes[dim].dims[0]), dim
    listed = ", ".join(map(str, data.dims)) or "none"
    if dim is None:
        dim = _guess_time(data, axes, listed)
    elif dim not in data.dims:
        raise InputError(f"there is no dimension {dim!r}; the dimensions are: {listed}")
    along = [
        axis
        for name, axis in axes.items()
        if axis.dims == (dim,)
        and axis.dtype.kind not in "US"
        and (name == dim or _timeliness(axis))
        if axis.dtype.kind != "O" or _holds_dates(axis)
    ]

    def merit(axis: xr.DataArray) -> tuple[bool, ...]:
        varies = axis.size < 2 or bool((axis.values != axis.values[0]).any())
        dated = _holds_dates(axis) and axis.attrs.get("standard_name", "time") == "time"
        return varies, dated, axis.name == dim

    return dim, str(max(along, key=merit).name) if along else None


def _guess_time(data: xr.Dataset, axes: dict[str, xr.DataArray], listed: str) -> str:
    scores = {str(name): 3 * (str(name).lower() in ("time", "t")) for name in data.dims}
    for axis in axes.values():
        scores[str(axis.dims[0])] = max(scores[str(axis.dims[0])], _timeliness(axis))
    merit = {name: (data.sizes[name] > 1, score) for name, score in scores.items() if score}
    best = [name for name in merit if merit[name] == max(merit.values())]
    if len(best) == 1:
        return best[0]
    dated = any(_timeliness(data[name]) for name in data.coords)
    if len(scores) == 1 and not dated and not _is_spatial(data[next(iter(scores))]):
        return next(iter(scores))
    raise InputError(
        f"cannot tell which dimension is time (there are: {listed}); name it with dim, or, "
        "if this is a single snapshot, give at least two"
    )


def scalar_time(data: xr.Dataset, dim: str | None) -> str | None:
    """The scalar that dates a file of one snapshot without a time dimension."""
    scores = {
        str(name): _timeliness(data[name]) + 10 * (name == dim)
        for name, variable in data.variables.items()
        if variable.ndim <= 1 and (dim is None or name == dim)
    }
    best = max(scores, key=lambda name: (scores[name], data[name].ndim), default=None)
    named = any(str(name).lower() in ("time", "t") for name in data.dims)
    return best if best and scores[best] >= 2 and not data[best].ndim and not named else None


def state_names(
    data: xr.Dataset, dim: str, time: str | None, wanted: Sequence[str] | None
) -> list[Hashable]:
    """The variables to fit: those `wanted`, or all that are numeric fields in time."""
    numeric = [
        name
        for name, variable in data.data_vars.items()
        if dim in variable.dims and variable.dtype.kind in "fiuc" and name != time
    ]
    described = referenced(data.variables, data.variables)
    fields = [
        name
        for name in numeric
        if name not in described
        and not re.search(r"_(bnds|bounds)$", str(name))
        and not {"flag_values", "flag_masks", "grid_mapping_name"} & set(data[name].attrs)
        and not _holds_dates(data[name])
    ]
    choices = ", ".join(map(str, fields)) or "none"
    for name in wanted or ():
        if name not in numeric:
            cause = f"is not a numeric field along {dim!r}" if name in data else "does not exist"
            raise InputError(f"the variable {name!r} {cause}; those that can be fitted: {choices}")
    if not wanted and not fields:
        raise InputError(
            f"no numeric variable varies along {dim!r}; give numbers with a time dimension, "
            "or name another dimension with dim"
        )
    return list(dict.fromkeys(wanted)) if wanted else fields


def physical_attrs(attrs: dict) -> dict:
    """`attrs` without those that describe how the input was stored, and would mask a forecast."""
    return {key: value for key, value in attrs.items() if key not in _STORAGE}


def packing_step(variable: xr.DataArray) -> float:
    """The spacing of a packed variable's values; 0 if it was not packed."""
    if np.dtype(variable.encoding.get("dtype", "f8")).kind in "iu":
        return abs(float(np.ravel(variable.encoding.get("scale_factor", 0))[0]))
    return float(variable.attrs.get(PACKING_STEP, 0))


def float_step(variable: xr.DataArray) -> float:
    """The relative spacing of a variable stored in less than double precision; else 0."""
    own = float(np.finfo(variable.dtype).eps) if variable.dtype.kind in "fc" else 0.0
    return max(own if own > 1e-15 else 0.0, float(variable.attrs.get(FLOAT_STEP, 0)))
