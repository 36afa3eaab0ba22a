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
from xdmd.io.assembly.series import Frame, Step, in_name_order, lazy_series
from xdmd.io.conventions import meshes
from xdmd.io.formats import Opened, explaining
from xdmd.io.readers.xdmf.items import Document, Item, word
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


def _cell(name: str) -> tuple[int, int, int]:
    """The entry of a topology's name, which may be short, as in Tri_6."""
    start, _, order = name.partition("_")
    for known, entry in TOPOLOGIES.items():
        if start and known.lower().startswith(start) and known.partition("_")[2] == order:
            return entry
    raise InputError(f"XDMF's topology {name!r} is not one that xdmd reads; write linear cells")


def _mixed(stream: list[int]) -> tuple[np.ndarray, np.ndarray]:
    known = {number: (size, kind) for number, size, kind in TOPOLOGIES.values()}
    nodes, sizes, types, at = [], [], [], 0
    while at < len(stream):
        size, kind = known[stream[at]]
        size, at = (size, at + 1) if size else (max(stream[at + 1], 0), at + 2)
        nodes += stream[at : (at := at + size)]
        sizes.append(size)
        types.append(kind)
    return meshes.padded(np.array(nodes), np.array(sizes)), np.array(types)


@dataclass(frozen=True)
class _Shape:
    """A grid's Topology and Geometry."""

    topology: str
    sizes: tuple[int, ...]
    nodes_per_cell: int
    base: int
    cells: tuple[Item, ...]
    geometry: str
    points: tuple[Item, ...]

    def read(self) -> meshes.Mesh | xr.Dataset:
        arrays = [item.read() for item in self.points]
        names = "zyx"[-len(self.sizes) :]
        if self.geometry.startswith("origin"):
            starts = zip(names, self.sizes, arrays[0].ravel(), arrays[1].ravel(), strict=False)
            return meshes.boxes({name: a + step * np.arange(n) for name, n, a, step in starts})
        if self.geometry.startswith("vx"):
            axes = [array.ravel() for array in arrays[: len(names)]][::-1]
            return meshes.boxes(dict(zip(names, axes, strict=True)))
        if "_" in self.geometry:
            points = np.column_stack([array.ravel() for array in arrays])
        else:
            points = arrays[0].reshape(-1, len(self.geometry))
        if self.topology.endswith("mesh"):
            return meshes.lattice(points, self.sizes)
        if not self.cells:
            return meshes.Mesh.of(points, [(meshes.VERTEX, np.arange(len(points))[:, None])])
        stored = self.cells[0].read()
        if self.topology == "mixed":
            cells, types = _mixed(stored.ravel().astype(np.int64).tolist())
        else:
            _, size, kind = _cell(self.topology)
            size = size or self.nodes_per_cell or (stored.shape[-1] if stored.ndim > 1 else 1)
            cells = stored.reshape(-1, size).astype(np.int64) - self.base
            types = np.full(len(cells), kind)
        types[(types == meshes.POLYLINE) & ((cells >= 0).sum(axis=1) == 2)] = meshes.LINE
        return meshes.Mesh(meshes.Mesh.of(points).points, cells, types)


@dataclass(frozen=True)
class _Attribute:
    center: str
    items: tuple[Item, ...]
    #: Of a FEniCS checkpoint, such as cg1.
    element: str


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
        document.items(topology),
        word(geometry, "GeometryType", "Type", default="xyz"),
        document.items(geometry),
    )
    piece = _Piece(shape)
    for entry in document.children(grid, "Attribute"):
        center = word(entry, "Center", default="node")
        family = word(entry, "ElementFamily")
        element = family and family + word(entry, "ElementDegree")
        if center in ("node", "cell") or element:
            piece.attributes[entry.attrib["Name"]] = _Attribute(
                center, document.items(entry), element
            )
    return piece


def _times(document: Document, grid: Any, count: int) -> list[float] | None:
    """The times that `grid` gives itself, or its `count` children."""
    for time in document.children(grid, "Time"):
        if time.get("Value"):
            return [float(time.get("Value"))] * count
        values = document.items(time)[0].read().ravel().astype(float)
        if word(time, "TimeType", "Type") == "hyperslab":
            values = values[0] + values[1] * np.arange(count)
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
    return meshes.field(list(shape), values.reshape(*shape.values(), -1))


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


def _read(pieces: list[_Piece], sizes: list[dict], names: Collection[str] | None) -> Frame:
    fields = {}
    for name in pieces[0].attributes if names is None else names:
        if all(name in piece.attributes for piece in pieces):
            parts = []
            for piece, size in zip(pieces, sizes, strict=True):
                mesh = piece.shape.read() if piece.attributes[name].element else None
                parts.append(_values(piece.attributes[name], size, getattr(mesh, "cells", None)))
            fields[name] = xr.Variable.concat(parts, parts[0].dims[0])
    return Frame(fields)


def _digest(grid: meshes.Mesh | xr.Dataset) -> bytes:
    if isinstance(grid, meshes.Mesh):
        return Frame({}, geometry=(grid.points, grid.cells)).digest()
    return Frame({}, geometry=[axis.values for axis in grid.coords.values()]).digest()


def _steps_of(path: Path) -> dict[float | None, dict[int, list[_Piece]]]:
    document = Document(path)
    steps: dict = defaultdict(lambda: defaultdict(list))
    for time, place, piece in _walk(document, [document.root], None, 0):
        steps[time][place].append(piece)
    if len(steps) > 1:  # beside a series, a grid without a time holds markers
        steps.pop(None, None)
    if not steps:
        raise InputError(f"{path} holds a mesh and no field; give the file with the results")
    return steps


def open_xdmf(paths: list[Path], options: Options) -> list[Opened]:
    files = {}
    for path in paths:
        with explaining(path, "XDMF", last=path == paths[-1] != paths[0]):
            files[path] = _steps_of(path)
    listed: list[tuple]
    stored = [(time, path) for path in paths for time in files[path]]
    if len(stored) == len(paths) and len({time for time, _ in stored}) == 1:
        listed = [(t, p, *files[p].values()) for t, p in in_name_order(paths, options)]
        listed = listed if len(paths) > 1 else [(stored[0][0], *listed[0][1:])]
    else:
        # Files with the same times hold different functions of one run.
        merged: dict = {}
        for time, path in stored:
            places = merged.setdefault(time, (time, path, defaultdict(list)))[2]
            for place, pieces in files[path][time].items():
                places[place] += pieces
        listed = [merged[time] for time in sorted(merged)]
    grids: dict[int, Any] = {}
    digests: dict[_Shape, bytes] = {}
    wanted: dict[int, bytes] = {}
    steps: list[Step] = []
    for number, (time, path, places) in enumerate(listed):
        name = path if len(stored) == len(paths) else f"{path} at time {time:g}"
        pieces = []
        for place, same in sorted(places.items()):
            for piece in same:
                if piece.shape not in digests:
                    with explaining(name, "XDMF", last=0 < number == len(listed) - 1):
                        grid = piece.shape.read()
                    digests[piece.shape] = _digest(grid)
                    grids.setdefault(place, grid)
                if wanted.setdefault(place, digests[piece.shape]) != digests[piece.shape]:
                    raise meshes.changes(name, steps[0].name if steps else "its other functions")
            attributes = {n: a for piece in same for n, a in piece.attributes.items()}
            pieces.append(_Piece(same[0].shape, attributes))
        if set(places) != set(listed[0][2]):
            raise meshes.changes(name, steps[0].name)
        steps.append(
            Step(name, time, partial(_read, pieces, [_sizes(grids[p]) for p in sorted(places)]))
        )
    return [
        Opened(paths[0], lazy_series(steps, "XDMF", options, _whole(grids), apart=True), "time")
    ]


def _whole(grids: dict[int, Any]) -> xr.Dataset:
    parts = [grids[place] for place in sorted(grids)]
    if all(isinstance(part, meshes.Mesh) for part in parts):
        return meshes.as_grid(meshes.joined(parts))
    if len(parts) > 1:
        raise InputError("XDMF in several rectangular blocks is not read; resample it to one grid")
    return parts[0]
