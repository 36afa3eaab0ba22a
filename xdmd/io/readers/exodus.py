"""Exodus II: netCDF whose variables are numbered, with their names in tables of characters."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from xdmd.errors import InputError
from xdmd.io.conventions import meshes
from xdmd.io.conventions.names import named
from xdmd.io.formats import half_written

#: By the first letters of a block's elem_type: VTK's type and the corners, which are listed first.
_ELEMENTS = {
    "SPH|CIR|POI|PAR|NOD": (meshes.VERTEX, 1),
    "BAR|BEA|TRU|EDG|ROD|LIN|SPR": (meshes.LINE, 2),
    "TRI": (meshes.TRIANGLE, 3),
    "QUA": (meshes.QUAD, 4),
    "TET": (meshes.TETRA, 4),
    "PYR": (meshes.PYRAMID, 5),
    "WED": (meshes.WEDGE, 6),
    "HEX": (meshes.HEXAHEDRON, 8),
}


def is_exodus(data: xr.Dataset) -> bool:
    return "num_nodes" in data.dims and ("coordx" in data.variables or "coord" in data.variables)


def _names(data: xr.Dataset, kind: str) -> list[str]:
    table = data.variables.get(f"name_{kind}_var")
    if table is None:
        return []
    # What follows the end of a name is whatever was in the writer's memory.
    rows = (np.asarray(row).tobytes().partition(b"\0")[0] for row in table.values)
    names = [row.decode("utf-8", "replace").strip() for row in rows]
    return [name or f"{kind}_var{n}" for n, name in enumerate(names, 1)]


def _blocks(data: xr.Dataset) -> dict[int, xr.Variable]:
    found = (re.fullmatch(r"connect(\d+)", str(name)) for name in data.variables)
    return {n: data.variables[f"connect{n}"] for n in sorted(int(m[1]) for m in found if m)}


def _mesh(data: xr.Dataset) -> meshes.Mesh:
    axes = [data[f"coord{axis}"].values for axis in "xyz" if f"coord{axis}" in data.variables]
    points = np.column_stack(axes) if axes else data["coord"].values.T
    return meshes.Mesh.of(points, [_cells(b, points.shape[1]) for b in _blocks(data).values()])


def _cells(block: xr.Variable, dimension: int) -> tuple[int, np.ndarray]:
    """A block's VTK type, and the corners of its elements."""
    element, nodes = str(block.attrs.get("elem_type", "")).strip().upper(), block.shape[-1]
    # A shell has one dimension less than the mesh.
    if element.startswith("SHE") and (dimension < 3 or nodes == 2):
        element = "BAR"
    elif element.startswith("SHE"):
        element = "TRI" if nodes in (3, 6, 7) else "QUA"
    for start, (kind, corners) in _ELEMENTS.items():
        if re.match(start, element):
            return kind, block.values[:, :corners] - 1
    raise InputError(f"Exodus's element {element!r} is not read; save the data as .pvd")


def _on_elements(data: xr.Dataset, number: int) -> xr.Variable | None:
    """One variable over all blocks; missing in those that do not have it."""
    parts, found = [], False
    for n, block in _blocks(data).items():
        stored = data.variables.get(f"vals_elem_var{number}eb{n}")
        found |= stored is not None
        shape = (data.sizes["time_step"], len(block))
        absent = xr.Variable(("time", "cell"), np.broadcast_to(np.nan, shape))
        part = absent if stored is None else _along(stored, "cell")
        parts.append(part.chunk({"time": max(1, 2**20 // len(block))}))
    return xr.Variable.concat(parts, "cell") if found else None


def _along(stored: xr.Variable, *dims: str) -> xr.Variable:
    variable = stored.copy(deep=False)
    chunks = variable.encoding.get("preferred_chunks", {})
    names = dict(zip(variable.dims, ("time", *dims), strict=True))
    variable.encoding["preferred_chunks"] = {names[d]: chunks[d] for d in names if d in chunks}
    variable.dims = ("time", *dims)
    return variable


def labelled(data: xr.Dataset, path: Path, wanted: Sequence[str] | None) -> xr.Dataset:
    """The nodal and element variables under their names; a global one only if it is `wanted`."""
    if re.search(r"\.\d+\.\d+$", path.name):
        raise InputError(f"{path} is one processor's part of the mesh; join the parts with epu")
    times = data["time_whole"].values if "time_whole" in data.variables else np.zeros(0)
    if not len(times):
        raise InputError(f"{path} holds a mesh and no step; give the file with the results")
    if not abs(times[-1]) < 1e36:
        raise half_written(f"step {len(times)} of {path}", "it has no time")
    fields: dict[str, xr.Variable] = {}
    for n, name in enumerate(_names(data, "nod"), 1):
        stored = f"vals_nod_var{n}"
        values = data[stored] if stored in data.variables else data["vals_nod_var"][:, n - 1]
        fields[stored if stored in (wanted or ()) else name] = _along(values.variable, "node")
    for n, name in enumerate(_names(data, "elem"), 1):
        if (variable := _on_elements(data, n)) is not None:
            fields[f"{name}_cell" if name in fields else name] = variable
    alone = not fields
    for n, name in enumerate(_names(data, "glo")):
        if name not in fields and (alone or name in (wanted or ())):
            fields[name] = _along(data["vals_glo_var"].variable[:, n])
    for name, variable in fields.items():
        if (variable[-1].values > 9.9e36).any():  # netCDF's fill
            raise half_written(f"time {times[-1]:g} of {path}", f"it lacks {name}")
    result = named(fields, meshes.as_grid(_mesh(data)).assign_coords(time=times))
    result.attrs = {key: data.attrs[key] for key in ("title",) if key in data.attrs}
    result.set_close(data.close)
    return result
