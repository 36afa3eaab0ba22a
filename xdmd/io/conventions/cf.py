"""What the CF conventions say about a dataset: which axis is time, which variables are state."""

import re
from collections.abc import Hashable, Sequence

import cftime
import numpy as np
import xarray as xr

from xdmd.errors import InputError
from xdmd.io.conventions.references import Variables, referenced
from xdmd.io.conventions.times import seconds_in

#: These carry the precision of the original storage through copies in a wider type.
PACKING_STEP = "xdmd_packing_step"
FLOAT_STEP = "xdmd_float_step"
_STORAGE = {
    *("valid_min", "valid_max", "valid_range", "actual_range", "scale_factor", "add_offset"),
    *("_FillValue", "missing_value", "_ChunkSizes", "coordinates", "ancillary_variables"),
    *(PACKING_STEP, FLOAT_STEP),
}

_MAP_NAME = re.compile(
    r"(nav_|x|grid_?)?(lat|latitude|lon|long|longitude)(_(rho|psi|[uvtm]))?|easting|northing"
    r"|coord_?[xyz]|[xyz]_(rho|psi|u|v|coords?)"
)
_LEVEL_NAME = re.compile(r"depth\w?|height|altitude|elevation|p?lev|level|pressure|layer")
_TIME_NAME = re.compile(r"times?|(ocean|scrum|roms|sim|simulation|model)_time|time_(whole|values?)")
#: Clocks and counters, and what CAM notes of its prescribed forcing beside them.
_COUNTER_NAME = re.compile(
    r"(\w+_)?(x?time|time_?steps?|date|datesec|timestamp|iter(ations?)?|counter)|time_\w+|dt"
    r"|[in]?_?(time_?)?steps?(_?(no|num|number))?|nsteph|n[ds]cur|index|cycle|frame|record"
    r"|year|month|day|hour|minute|second|doy|day_?of_?year|\w+vmr|sol_tsi"
)
#: So many values that rise evenly are a count, not a measurement.
_COUNTED = 5
_PLACE_STANDARD = re.compile(r"(grid_)?(latitude|longitude)|projection_[xy]_coordinate")
_MEMBER_NAME = re.compile(r"reali[sz]ations?|(ens(emble)?_?)?members?(_id)?|number|ens|ensemble")
_STATION_NAME = re.compile(r"(station|stn|site|wmo|well|gauge)_?(id|name|code|number|no)?")
_LABEL_NAME = re.compile(rf"(\w*_)?(ids?|code|number|no|nr)|{_STATION_NAME.pattern}")
_LEAD_NAME = re.compile(r"step|lead|lead_?time|forecast_(period|hour|time)")
#: Dimensions that count points, also where nothing says where these are.
_SPACE_NAME = re.compile(
    r"n?_?([xyzijk]|(node|cell|point|station|site|face|edge|row|col|column|line|pixel)s?)(_?dim)?"
    r"|(south_north|west_east|bottom_top)(_stag)?|(xi|eta|s)_(rho|psi|[uvw])|nb?nds|nv|r(lat|lon)"
)


def is_position(name: Hashable, variable: xr.Variable, surely: bool = False) -> bool:
    """Whether a variable says where the points are.

    With `surely`, names such as x or depth are not enough, since a field may have them too.
    """
    attrs, name = variable.attrs, str(name).lower()
    level = variable.ndim < 2 and ("positive" in attrs or _LEVEL_NAME.fullmatch(name))
    return bool(
        str(attrs.get("axis")) in ("X", "Y", "Z")
        or re.fullmatch(r"degrees?_?(north|east|N|E)", str(attrs.get("units")))
        or _PLACE_STANDARD.fullmatch(str(attrs.get("standard_name")))
        or _MAP_NAME.fullmatch(name)
        or (not surely and (level or name in ("x", "y", "z")))
    )


def is_member(name: Hashable, attrs: dict) -> bool:
    """Whether a dimension or coordinate counts the members of an ensemble."""
    declared = str(attrs.get("standard_name")) == "realization"
    return declared or bool(_MEMBER_NAME.fullmatch(str(name).lower()))


def is_label(name: Hashable, variable: xr.Variable) -> bool:
    """Whether a variable names or numbers the points, as the stations' names do."""
    if not variable.ndim:
        declared = str(variable.attrs.get("cf_role")) == "timeseries_id"
        return declared or bool(_STATION_NAME.fullmatch(str(name).lower()))
    if variable.ndim > 1 or "cf_role" in variable.attrs:
        return variable.ndim == 1
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    numbers = stored.kind in "iu" and _LABEL_NAME.fullmatch(str(name).lower())
    if not numbers and (variable.dtype.kind not in "SUO" or holds_dates(variable)):
        return False
    return len(set(variable.values.tolist())) == variable.size


def holds_dates(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "O" and variable.size:
        return isinstance(np.asarray(variable[(0,) * variable.ndim]).item(), cftime.datetime)
    return variable.dtype.kind == "M" or " since " in str(variable.attrs.get("units", ""))


def _timeliness(name: Hashable, variable: xr.Variable) -> int:
    """How surely `variable` is the time of the snapshots; 0 if nothing says so."""
    attrs, name = variable.attrs, str(name).lower()
    declared = attrs.get("standard_name") == "time" or attrs.get("axis") == "T"
    named = name == "t" or bool(_TIME_NAME.fullmatch(name))
    return 4 * declared + 3 * named + 2 * holds_dates(variable) + _is_lead(name, variable)


def _is_lead(name: Hashable, variable: xr.Variable) -> bool:
    """Whether `variable` is a duration, such as the time since a forecast began."""
    if variable.dtype.kind == "m" or str(variable.attrs.get("standard_name")) == "forecast_period":
        return True
    return bool(_LEAD_NAME.fullmatch(str(name).lower()) and seconds_in(variable.attrs.get("units")))


def tells_time(name: Hashable, variable: xr.Variable) -> bool:
    """Whether `variable` is a time, a duration or a counter, by its name and attributes."""
    counts = _COUNTER_NAME.fullmatch(str(name).lower())
    return bool(counts or _timeliness(name, variable) or seconds_in(variable.attrs.get("units")))


def find_time(data: xr.Dataset, dim: str | None) -> tuple[str, str | None]:
    """The time dimension, and the variable that holds its times, if any does."""
    coords = set(data.coords)
    axes = {str(name): variable for name, variable in data.variables.items() if variable.ndim == 1}
    scores = {name: _timeliness(name, axis) for name, axis in axes.items()}
    axes = {
        name: axis
        for name, axis in axes.items()
        if name in coords or scores[name] >= 2
        # A variable that is only called T is more likely a temperature.
        if name in coords or name.lower() != "t" or scores[name] != 3
    }
    if dim in axes and dim not in data.dims:
        return str(axes[dim].dims[0]), dim
    if dim is None:
        dim = _guess_time(data, axes)
    elif dim not in data.dims:
        raise InputError(f"there is no dimension {dim!r}; the dimensions are: {_listed(data)}")
    along = [
        name
        for name, axis in axes.items()
        if axis.dims == (dim,) and axis.dtype.kind not in "US" and (name == dim or scores[name])
        if axis.dtype.kind != "O" or holds_dates(axis)
    ]

    def merit(name: str) -> tuple[bool, ...]:
        axis, attrs = axes[name], axes[name].attrs
        varies = axis.size < 2 or bool((axis.values != axis.values[0]).any())
        dated = holds_dates(axis) and attrs.get("standard_name", "time") == "time"
        measured = scores[name] >= 3 and bool(seconds_in(attrs.get("units")))
        return varies, dated, measured and not dated, name == dim

    return dim, max(along, key=merit) if len(along) > 1 else next(iter(along), None)


def _listed(data: xr.Dataset) -> str:
    return ", ".join(map(str, data.dims)) or "none"


def _dim_scores(data: xr.Dataset, axes: Variables) -> dict[str, int]:
    scores = {str(name): 3 * (str(name).lower() in ("time", "t")) for name in data.dims}
    for name, axis in axes.items():
        scores[str(axis.dims[0])] = max(scores[str(axis.dims[0])], _timeliness(name, axis))
    return scores


def time_dims(data: xr.Dataset) -> set[Hashable]:
    """The dimensions of several entries that are named or declared as time."""
    axes = {name: axis for name, axis in data.coords.variables.items() if axis.ndim == 1}
    scores = _dim_scores(data, axes)
    return {dim for dim, score in scores.items() if score >= 2 and data.sizes[dim] > 1}


def timely_dims(data: xr.Dataset) -> set[str]:
    """The dimensions of which anything says that they may be time."""
    axes = {name: axis for name, axis in data.variables.items() if axis.ndim == 1}
    return {dim for dim, score in _dim_scores(data, axes).items() if score}


def spatial_dims(data: xr.Dataset) -> set[Hashable]:
    """The dimensions that are known to be space, by their names or by what lies along them."""
    nothing = xr.Variable((), 0)
    named = {
        d for d in data.dims if is_position(d, nothing) or _SPACE_NAME.fullmatch(str(d).lower())
    }
    described = referenced(data.variables, data.variables)
    return named.union(
        *(
            variable.dims
            for name, variable in data.variables.items()
            if name in described or is_position(name, variable, surely=variable.ndim > 1)
        )
    )


def _guess_time(data: xr.Dataset, axes: dict[str, xr.Variable]) -> str:
    scores = _dim_scores(data, axes)
    merit = {name: (data.sizes[name] > 1, score) for name, score in scores.items() if score}
    best = [name for name in merit if merit[name] == max(merit.values())]
    if len(best) == 1:
        return best[0]
    dated = any(_timeliness(*coord) for coord in data.coords.variables.items())
    if len(scores) == 1 and not dated:
        (only,) = scores
        if not is_position(only, data[only].variable):
            return only
    raise InputError(
        f"cannot tell which dimension is time (there are: {_listed(data)}); name it with dim, or, "
        "if this is a single snapshot, give at least two"
    )


def scalar_time(data: xr.Dataset, dim: str | None) -> str | None:
    """The scalar that dates a file of one snapshot without a time dimension."""
    if any(str(name).lower() in ("time", "t") for name in data.dims):
        return None
    scores = {
        str(name): (_timeliness(name, variable) + 10 * (name == dim), variable.ndim)
        for name, variable in data.variables.items()
        if variable.ndim <= 1 and (dim is None or name == dim)
    }
    best = max(scores, key=lambda name: scores[name], default=None)
    return best if best and scores[best][0] >= 2 and not scores[best][1] else None


def lead_time(data: xr.Dataset, start: str) -> str | None:
    """The coordinate of lead times, if the scalar `start` may be when a forecast began."""
    if str(data.variables[start].attrs.get("standard_name")) == "time":
        return None
    axes = data.coords.variables.items()
    leads = [str(n) for n, axis in axes if n != start and axis.ndim < 2 and _is_lead(n, axis)]
    return max(leads, key=lambda name: data.variables[name].size, default=None)


def is_bounds(name: Hashable) -> bool:
    return bool(re.search(r"_(bnds|bounds)$", str(name)))


def _numeric(data: xr.Dataset, dim: str, time: str | None) -> list[Hashable]:
    coords = set(data.coords)
    return [
        name
        for name, variable in data.variables.items()
        if dim in variable.dims and variable.dtype.kind in "fiuc"
        if name != time and name not in coords
    ]


def fields_on_offer(data: xr.Dataset, dim: str, time: str | None) -> list[Hashable]:
    """The variables that are numeric, vary in time and describe no other."""
    variables = data.variables
    described = referenced(variables, variables)
    return [
        name
        for name in _numeric(data, dim, time)
        if name not in described
        and not is_bounds(name)
        and not {"flag_values", "flag_masks", "grid_mapping_name"} & set(variables[name].attrs)
        and not holds_dates(variables[name])
    ]


def not_on_offer(name: str, cause: str, on_offer: Sequence[Hashable]) -> InputError:
    """The refusal of a variable that the user has named."""
    choices = list(dict.fromkeys(map(str, on_offer)))
    stored = str(name).replace("/", "_")
    if "/" in str(name) and stored in choices:
        return InputError(
            f"the variable {name!r} is called {stored!r} here, since netCDF allows no slash in a "
            "name; give that name"
        )
    return InputError(
        f"the variable {name!r} {cause}; those that can be fitted: {', '.join(choices) or 'none'}"
    )


def fields_in_time(
    data: xr.Dataset, dim: str, time: str | None, wanted: Sequence[str] | None
) -> list[Hashable]:
    """The variables `wanted`, or all that are on offer."""
    numeric = set(_numeric(data, dim, time))
    for name in wanted or ():
        if name not in numeric:
            cause = f"is not a numeric field along {dim!r}" if name in data else "does not exist"
            raise not_on_offer(name, cause, fields_on_offer(data, dim, time))
    if wanted:
        return list(dict.fromkeys(wanted))
    if fields := fields_on_offer(data, dim, time):
        return fields
    raise InputError(
        f"no numeric variable varies along {dim!r}; give numbers with a time dimension, "
        "or name another dimension with dim"
    )


def counters(
    variables: Variables, names: Sequence[Hashable], by_values: bool = True
) -> set[Hashable]:
    """Those of `names` that count or tell the time. Beside a field in space, a series is one if
    it is whole numbers, has a unit of time, rises evenly or never changes; among series only its
    name tells."""
    beside_a_field = any(variables[name].ndim > 1 for name in names)

    def counts(name: Hashable) -> bool:
        variable = variables[name]
        stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
        whole = stored.kind in "iu" and not packing_step(variable)
        named = bool(_COUNTER_NAME.fullmatch(str(name).lower()))
        if variable.ndim > 1:  # such as ROMS's time_step, which holds four counters
            return named and whole and variable.ndim == 2
        if not beside_a_field:
            return named and not str(name).endswith("vmr")
        if whole or named or seconds_in(variable.attrs.get("units")):
            return True
        if not by_values or variable.size < _COUNTED:
            return False
        rises = np.diff(variable[:_COUNTED].values)
        if not rises.any():
            return not np.diff(variable.values).any()
        return bool(rises[0].real > 0 and np.allclose(rises, rises[0], rtol=1e-4, atol=0))

    found = set(filter(counts, names))
    return found if len(found) < len(names) else set()


def state_names(
    data: xr.Dataset, dim: str, time: str | None, wanted: Sequence[str] | None
) -> list[Hashable]:
    """The variables to fit: those `wanted`, or all fields in time but clocks and counters."""
    names = fields_in_time(data, dim, time, wanted)
    clocks = set() if wanted else counters(data.variables, names)
    return [name for name in names if name not in clocks]


def left_out(data: xr.Dataset, dim: str, taken: Sequence[Hashable]) -> tuple[str, ...]:
    """The data variables in time that are not among those `taken`, but for the times' bounds."""
    bounds = referenced(data.variables, [name for name in data.coords if name in (dim, *taken)])
    others = set(data.variables) - {*data.coords, *taken, *bounds}
    return tuple(
        str(name)
        for name, variable in data.variables.items()
        if name in others and dim in variable.dims and not is_bounds(name)
    )


def physical_attrs(attrs: dict) -> dict:
    """`attrs` without those that describe how the input was stored, and would mask a forecast."""
    return {key: value for key, value in attrs.items() if key not in _STORAGE}


def packing_step(variable: xr.DataArray | xr.Variable) -> float:
    """The spacing of a packed variable's values; 0 if it was not packed."""
    if np.dtype(variable.encoding.get("dtype", "f8")).kind in "iu":
        return abs(float(np.ravel(variable.encoding.get("scale_factor", 0))[0]))
    return float(variable.attrs.get(PACKING_STEP, 0))


def float_step(variable: xr.DataArray | xr.Variable) -> float:
    """The relative spacing of a variable stored in less than double precision; else 0."""
    own = float(np.finfo(variable.dtype).eps) if variable.dtype.kind in "fc" else 0.0
    return max(own if own > 1e-15 else 0.0, float(variable.attrs.get(FLOAT_STEP, 0)))
