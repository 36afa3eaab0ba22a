"""The Dataset that `recover_source` returns: its names, its attributes, and its gist in words."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xdmd.data.layout import Field
from xdmd.io.conventions.names import ORIGINAL_NAME
from xdmd.recovery.space import on_sphere

#: The suffix of each result, and its long name.
RESULTS = {
    "source": "source of",
    "error": "standard error of the source of",
    "diffusivity": "diffusivity of",
    "velocity": "velocity that carries",
    "decay": "rate of decay of",
}
DOUBT = "doubt"


def labelled(
    found: dict[str, xr.Variable],
    doubts: list[str],
    field: Field,
    coords: Mapping[str, xr.DataArray],
    time: str,
) -> dict[str, xr.Variable]:
    """The results for `field` under their names. `time` is the unit of time, if there is one."""
    angles = on_sphere(coords)
    lengths = {"m" if axis in angles else c.attrs.get("units") for axis, c in coords.items()}
    length = lengths.pop() if len(lengths) == 1 else None
    units = {
        "source": field.attrs.get("units"),
        "error": field.attrs.get("units"),
        "diffusivity": length if length in (None, "1") else f"{length}2",
        "velocity": length,
        "decay": "1",
    }
    placing = {k: v for k, v in field.attrs.items() if k in ("mesh", "location", "grid_mapping")}
    for key, variable in found.items():
        title = field.attrs.get("long_name", field.name)
        variable.attrs = placing | {"long_name": f"{RESULTS[key]} {title}"}
        if ORIGINAL_NAME in field.attrs:
            variable.attrs[ORIGINAL_NAME] = f"{field.attrs[ORIGINAL_NAME]}_{key}"
        if units[key] and time:
            variable.attrs["units"] = f"{units[key]} {time}-1".removeprefix("1 ")
        if variable.ndim > len(field.dims):
            variable.attrs["components"] = " ".join(str(c.name or a) for a, c in coords.items())
    found["source"].attrs["ancillary_variables"] = f"{field.name}_error"
    if doubts:
        found["source"].attrs[DOUBT] = "\n".join(doubts)
    return {f"{field.name}_{key}": variable for key, variable in found.items()}


def variables_in(found: xr.Dataset) -> list[str]:
    """The variables whose sources `found` holds."""
    stems = [str(name).removesuffix("_source") for name in found.data_vars]
    return [stem for stem in stems if {f"{stem}_source", f"{stem}_error"} <= set(found.data_vars)]


def names_in(found: xr.Dataset) -> list[Hashable]:
    return [f"{name}_{key}" for name in variables_in(found) for key in RESULTS]


def _span(values: xr.DataArray) -> str:
    low, high = (f"{float(end) + 0:.3g}" for end in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def summary(found: xr.Dataset) -> str:
    """A line for each result: its range, or the root mean square of an error."""
    lines = {}
    for name in names_in(found):
        values = found[name]
        if "components" in values.attrs:
            text = f"({', '.join(map(_span, values.transpose(values.dims[-1], ...)))})"
        elif str(name).endswith("_error"):
            text = f"about {np.sqrt(float((values**2).mean())):.2g}"
        else:
            text = _span(values)
        text = f"{text} {values.attrs.get('units', '')}".rstrip()
        if "components" in values.attrs:
            text += f" along ({', '.join(values.attrs['components'].split())})"
        lines[str(name)] = text
    return "\n".join(f"{name:{max(map(len, lines))}}  {text}" for name, text in lines.items())
