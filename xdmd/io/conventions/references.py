"""Attributes that name other variables, as CF, UGRID and SGRID define them."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import xarray as xr

#: What these name describes a field, and is no field itself.
_DESCRIBING = {
    *("bounds", "climatology", "grid_mapping", "cell_measures", "ancillary_variables"),
    *("mesh", "location_index_set", "grid", "geometry", "quantization", "compress"),
    *("node_count", "part_node_count", "interior_ring", "volume_shape_type"),
}
#: The terms of a vertical coordinate may be fields of the state, such as the surface pressure.
_TERMS = "formula_terms"
#: Attributes that mean nothing without another.
_DEPENDENT = {"mesh": "location", "grid": "location", _TERMS: "computed_standard_name"}

Variables = Mapping[Any, xr.Variable]


def _is_reference(key: Any) -> bool:
    return key in _DESCRIBING or str(key).endswith(("_coordinates", "_connectivity"))


def _names(key: str, text: Any) -> list[str]:
    """In "area: cell_area" the word before the colon is a role, but in a grid mapping a name."""
    words = text.replace(":", ": ").split() if isinstance(text, str) else []
    return [word.rstrip(":") for word in words if key == "grid_mapping" or word[-1] != ":"]


def is_topology(variable: xr.Variable) -> bool:
    return str(variable.attrs.get("cf_role")) in ("mesh_topology", "grid_topology")


def attributes(variable: xr.Variable) -> dict:
    """Its attributes, with the references that xarray may have moved to the encoding."""
    moved = {k: v for k, v in variable.encoding.items() if _is_reference(k) or k == _TERMS}
    return variable.attrs | moved


def named_by(variable: xr.Variable, ending: str, present: Collection[Hashable]) -> list[str]:
    """The variables that its attributes with this `ending` point to."""
    found = (_names(key, text) for key, text in variable.attrs.items() if key.endswith(ending))
    return [name for names in found for name in names if name in present]


def referenced(variables: Variables, names: Iterable[Hashable], terms: bool = False) -> set[str]:
    """The variables that `names` point to, and those that these point to in turn."""
    found: set[str] = set()
    waiting = list(names)
    while waiting:
        variable = variables[waiting.pop()]
        for key, text in attributes(variable).items():
            if _is_reference(key) or (terms and key == _TERMS) or is_topology(variable):
                new = {name for name in _names(key, text) if name in variables} - found
                found |= new
                waiting += new
    return found


def without_dangling(attrs: dict, present: Collection[Hashable]) -> dict:
    """`attrs` without references to what is gone. CF lets cell measures lie in another file."""
    gone = {
        key
        for key, text in attrs.items()
        if (_is_reference(key) or key == _TERMS) and key != "cell_measures"
        # A bare `grid` is as often a description as it is SGRID's reference.
        if key != "grid" or "location" in attrs
        if any(name not in present for name in _names(key, text))
    }
    gone |= {_DEPENDENT[key] for key in gone if key in _DEPENDENT}
    return {key: value for key, value in attrs.items() if key not in gone}
