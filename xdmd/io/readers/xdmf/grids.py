"""XDMF 2 and 3: temporal collections of grids, whose values are in HDF5, binary files or text."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import InputError
from xdmd.io.conventions import meshes
from xdmd.io.readers.xdmf.functions import not_read
from xdmd.io.readers.xdmf.items import Document, Item, word
from xdmd.io.steps import Frame, Step, Steps
from xdmd.options import Options

#: Each topology's number in a mixed one, its nodes (0: it says so itself), and its VTK type.
TOPOLOGIES = {
    "Polyvertex": (1, 0, 1),
    "Polyline": (2, 0, 4),
    "Polygon": (3, 0, 7),
    "Triangle": (4, 3, 5),
    "Quadrilateral": (5, 4, 9),
    "Tetrahedron": (6, 4, 10),
    "Pyramid": (7, 5, 14),
    "Wedge": (8, 6, 13),
    "Hexahedron": (9, 8, 12),
    "Edge_3": (34, 3, 21),
    "Quadrilateral_9": (35, 9, 28),
    "Triangle_6": (36, 6, 22),
    "Quadrilateral_8": (37, 8, 23),
    "Tetrahedron_10": (38, 10, 24),
    "Pyramid_13": (39, 13, 27),
    "Wedge_15": (40, 15, 26),
    "Wedge_18": (41, 18, 32),
    "Hexahedron_20": (48, 20, 25),
    "Hexahedron_24": (49, 24, 33),
    "Hexahedron_27": (50, 27, 29),
}
_POLYHEDRON = 16


def _cell(name: str) -> tuple[int, int, int]:
    """The entry of a topology's name, which may be short, as in Tri_6."""
    start, _, order = name.partition("_")
    for known, entry in TOPOLOGIES.items():
        if start and known.lower().startswith(start) and known.partition("_")[2] == order:
            return entry
    raise InputError(f"XDMF's topology {name!r} is not one that xdmd reads; write linear cells")


def _mixed(stream: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The cells, their types, and the faces of those that are polyhedra."""
    known = {number: (size, kind) for number, size, kind in TOPOLOGIES.values()}
    nodes, sizes, types, faces, at = [], [], [], [], 0
    while at < len(stream):
        if stream[at] == _POLYHEDRON:
            start, at, corners = at + 1, at + 2, set()
            for _ in range(stream[start]):
                corners.update(stream[at + 1 : (at := at + 1 + max(stream[at], 0))])
            faces += stream[start:at]
            cell, kind = sorted(corners), meshes.POLYHEDRON
        elif stream[at] in known:
            size, kind = known[stream[at]]
            size, at = (size, at + 1) if size else (max(stream[at + 1], 0), at + 2)
            cell = stream[at : (at := at + size)]
        else:
            raise not_read(f"XDMF's cells of the type {stream[at]}")
        nodes += cell
        sizes.append(len(cell))
        types.append(kind)
    if at > len(stream):
        raise ValueError("its last cell lacks nodes")
    cells = meshes.padded(np.array(nodes), np.array(sizes))
    return cells, np.array(types), np.array(faces) if faces else None


@dataclass(frozen=True)
class _Shape:
    """A grid's Topology and Geometry."""

    topology: str
    sizes: tuple[int, ...]
    nodes_per_cell: int
    base: int
    order: tuple[int, ...]
    cells: tuple[Item, ...]
    geometry: str
    points: tuple[Item, ...]

    def read(self) -> meshes.Mesh | xr.Dataset:
        arrays = [item.read() for item in self.points]
        names = "zyx"[-len(self.sizes) :]
        if self.geometry.startswith("origin"):
            origin, spacing = (array.ravel()[-len(names) :] for array in arrays)
            starts = zip(names, self.sizes, origin, spacing, strict=True)
            return meshes.boxes({name: a + step * np.arange(n) for name, n, a, step in starts})
        if self.geometry.startswith("vx"):
            axes = [array.ravel() for array in arrays[: len(names)]][::-1]
            return meshes.boxes(dict(zip(names, axes, strict=True)))
        if self.geometry not in ("x", "xy", "xyz", "x_y", "x_y_z"):
            raise not_read(f"XDMF's geometry {self.geometry!r}")
        if "_" in self.geometry:
            points = np.column_stack([array.ravel() for array in arrays])
        else:
            points = arrays[0].reshape(-1, len(self.geometry))
        if self.topology.endswith("mesh"):
            return meshes.lattice(points, self.sizes)
        if not self.cells:
            return meshes.Mesh.of(points, [(meshes.VERTEX, np.arange(len(points))[:, None])])
        stored, faces = self.cells[0].read(), None
        if self.topology == "mixed":
            cells, types, faces = _mixed(stored.ravel().astype(np.int64).tolist())
        else:
            _, size, kind = _cell(self.topology)
            size = size or self.nodes_per_cell or (stored.shape[-1] if stored.ndim > 1 else 1)
            cells = stored.reshape(-1, size).astype(np.int64) - self.base
            cells = cells[:, self.order] if self.order else cells
            types = np.full(len(cells), kind)
        types[(types == meshes.POLYLINE) & ((cells >= 0).sum(axis=1) == 2)] = meshes.LINE
        return meshes.Mesh(meshes.Mesh.of(points).points, cells, types, faces)


@dataclass(frozen=True)
class _Attribute:
    center: str
    items: tuple[Item, ...]
    #: Of a FEniCS checkpoint, such as cg1.
    element: str
    symmetric: bool


@dataclass
class _Piece:
    shape: _Shape
    attributes: dict[str, _Attribute] = field(default_factory=dict)


def _piece(document: Document, grid: Any, outer: list) -> _Piece:
    def own(tag: str) -> Any:
        return next(found[0] for g in (grid, *outer) if (found := document.children(g, tag)))

    try:
        topology, geometry = own("Topology"), own("Geometry")
    except StopIteration:
        raise ValueError("a grid has no topology or no geometry") from None
    kind = word(topology, "TopologyType", "Type")
    shape = _Shape(
        kind,
        tuple(map(int, word(topology, "Dimensions", "NumberOfElements").split())),
        int(word(topology, "NodesPerElement", default="0")),
        int(word(topology, "BaseOffset", default="0")),
        tuple(map(int, word(topology, "Order").split())),
        document.items(topology),
        word(geometry, "GeometryType", "Type", default="xyz"),
        document.items(geometry),
    )
    piece = _Piece(shape)
    for entry in document.children(grid, "Attribute"):
        center = word(entry, "Center", default="node")
        family = word(entry, "ElementFamily")
        element = family and family + word(entry, "ElementDegree")
        symmetric = word(entry, "AttributeType", "Type") == "tensor6"
        if center in ("node", "cell") or element:
            piece.attributes[entry.attrib["Name"]] = _Attribute(
                center, document.items(entry), element, symmetric
            )
    return piece


def _times(document: Document, grid: Any, count: int) -> list[float] | None:
    """The times that `grid` gives itself, or its `count` children."""
    for time in document.children(grid, "Time"):
        if time.get("Value"):
            return [float(time.get("Value").split()[0])] * count
        values = document.items(time)[0].read().ravel().astype(float)
        kind = word(time, "TimeType", "Type")
        if kind == "hyperslab":
            values = values[0] + values[1] * np.arange(count)
        elif kind == "range":  # the children have their own
            return None
        return [float(values[n]) for n in range(count)]
    return None


def _walk(document: Document, outer: list, time: float | None, place: int) -> Iterator[tuple]:
    """The time of each uniform grid under `outer[0]`, its place among a step's pieces, and it."""
    parent = outer[0]
    if len(outer) > 20:
        raise ValueError("its grids hold themselves")
    grids = document.children(parent, "Grid", "Domain")
    temporal = word(parent, "CollectionType") == "temporal"
    spatial = parent.tag == "Grid" and not temporal
    listed = _times(document, parent, len(grids)) if temporal else None
    for n, grid in enumerate(grids):
        series = word(grid, "CollectionType") == "temporal"
        own = None if series else _times(document, grid, 1)
        when = own[0] if own else listed[n] if listed else float(n) if temporal else time
        where = place * len(grids) + n if spatial else place
        if grid.tag == "Domain" or series or word(grid, "GridType") in ("collection", "tree"):
            yield from _walk(document, [grid, *outer], when, where)
        elif word(grid, "GridType") == "subset":
            continue  # it shows a part of another grid again
        elif document.children(grid, "Attribute"):
            yield when, where, _piece(document, grid, outer)


def _sizes(grid: meshes.Mesh | xr.Dataset) -> dict[str, dict]:
    if isinstance(grid, meshes.Mesh):
        return {"node": {"node": len(grid.points)}, "cell": {"cell": len(grid.cells)}}
    return meshes.box_sizes(grid)


def _values(attribute: _Attribute, sizes: dict, cells: np.ndarray | None) -> xr.Variable:
    if attribute.element:
        return _checkpoint(attribute, sizes, cells)
    values, shape = attribute.items[0].read(), sizes[attribute.center]
    if values.size % math.prod(shape.values()):
        raise ValueError(f"{values.size} values do not fit a mesh of {shape}")
    values = values.reshape(*shape.values(), -1)
    if attribute.symmetric and values.shape[-1] == 6:
        values = values[..., meshes.FROM_ROWS]
    return meshes.field(list(shape), values)


def _checkpoint(attribute: _Attribute, sizes: dict, cells: np.ndarray | None) -> xr.Variable:
    """FEniCS's degrees of freedom, whose order may differ from step to step, by node or cell."""
    assert cells is not None
    values = attribute.items[1].read().ravel()[attribute.items[0].read().reshape(len(cells), -1)]
    if attribute.element not in ("cg1", "q1"):
        return meshes.field(["cell"], values)
    nodes = np.full((sizes["node"]["node"], values.shape[1] // cells.shape[1]), np.nan)
    order = {"q1": [0, 1, 3, 2, 4, 5, 7, 6][: cells.shape[1]]}.get(attribute.element, slice(None))
    nodes[cells[:, order]] = values.reshape(len(cells), -1, cells.shape[1]).transpose(0, 2, 1)
    return meshes.field(["node"], nodes)


def _frame(places: list[list[_Piece]], sizes: list[dict], names: Collection[str] | None) -> Frame:
    """A step. Each place in the mesh may have several grids, with a function each."""
    owners = [{name: piece for piece in same for name in piece.attributes} for same in places]
    fields = {}
    for name in owners[0] if names is None else names:
        if all(name in pieces for pieces in owners):
            parts = []
            for pieces, size in zip(owners, sizes, strict=True):
                attribute = pieces[name].attributes[name]
                mesh = pieces[name].shape.read() if attribute.element else None
                parts.append(_values(attribute, size, getattr(mesh, "cells", None)))
            fields[name] = xr.Variable.concat(parts, parts[0].dims[0])
    return Frame(fields)


def _geometry(grid: meshes.Mesh | xr.Dataset) -> list[np.ndarray]:
    if isinstance(grid, meshes.Mesh):
        return [grid.points, grid.cells]
    return [axis.values for axis in grid.coords.values()]


def _grids(places: list[list[_Piece]]) -> list[meshes.Mesh | xr.Dataset]:
    grids = []
    for same in places:
        found = [shape.read() for shape in dict.fromkeys(piece.shape for piece in same)]
        if len({Frame({}, geometry=_geometry(grid)).digest() for grid in found}) > 1:
            names = ", ".join(name for piece in same for name in piece.attributes)
            raise InputError(f"{names} are on several meshes; write those of one mesh to a file")
        grids.append(found[0])
    return grids


def _with_its_mesh(
    places: list[list[_Piece]], time: float | None, names: Collection[str] | None
) -> Frame:
    grids = _grids(places)
    fields = _frame(places, list(map(_sizes, grids)), names).fields
    geometry = [array for grid in grids for array in _geometry(grid)]
    return Frame(fields, partial(_whole, grids), geometry, time)


def _steps_of(path: Path) -> dict[Any, list[list[_Piece]]]:
    document = Document(path)
    steps: dict = defaultdict(lambda: defaultdict(list))
    for time, place, piece in _walk(document, [document.root], None, 0):
        steps[time][place].append(piece)
    if len(steps) > 1:  # beside a series, a grid without a time holds markers
        steps.pop(None, None)
    if not steps:
        raise InputError(f"{path} holds a mesh and no field; give the file with the results")
    return {time: [places[n] for n in sorted(places)] for time, places in steps.items()}


def open_xdmf(path: Path, options: Options) -> Steps:
    stored = _steps_of(path)
    time, first = next(iter(stored.items()))
    if len(stored) == 1:
        return Steps(path, [Step(path, None, partial(_with_its_mesh, first, time))], "XDMF")
    shapes = [[{piece.shape for piece in same} for same in places] for places in stored.values()]
    if any(shape != shapes[0] for shape in shapes):
        reads = {time: partial(_with_its_mesh, places, time) for time, places in stored.items()}
        grid = None
    else:
        grids = _grids(first)
        sizes, grid = list(map(_sizes, grids)), _whole(grids)
        reads = {time: partial(_frame, places, sizes) for time, places in stored.items()}
    steps = [Step(f"{path} at time {time:g}", time, read) for time, read in reads.items()]
    return Steps(path, steps, "XDMF", grid, apart=grid is not None)


def _whole(parts: list[Any]) -> xr.Dataset:
    if all(isinstance(part, meshes.Mesh) for part in parts):
        return meshes.as_grid(meshes.joined(parts))
    if len(parts) > 1:
        raise InputError("XDMF in several rectangular blocks is not read; resample it to one grid")
    return parts[0]
