"""Unstructured meshes, and their form in a Dataset: UGRID's, extended to all of VTK's cells."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xdmd.errors import InputError

#: VTK's numbers for cells.
VERTEX, LINE, POLYLINE, TRIANGLE, POLYGON, PIXEL, QUAD = 1, 3, 4, 5, 7, 8, 9
TETRA, VOXEL, HEXAHEDRON, WEDGE, PYRAMID, POLYHEDRON = 10, 11, 12, 13, 14, 42
#: UGRID's word for a mesh of these cells alone, and its dimension.
_LOCATIONS = {
    "edge": (1, [LINE]),
    "face": (2, [TRIANGLE, POLYGON, QUAD]),
    "volume": (3, [TETRA, HEXAHEDRON, WEDGE, PYRAMID]),
}
COMPONENT = "component_"
#: A symmetric tensor is kept in VTK's order, xx yy zz xy yz xz. These are its components' places
#: in the rows of its upper triangle, xx xy xz yy yz zz, as OpenFOAM and XDMF store it.
FROM_ROWS = [0, 3, 5, 1, 4, 2]


@dataclass(frozen=True)
class Mesh:
    #: Nodes by x, y and z.
    points: np.ndarray
    #: Cells by nodes in VTK's order, padded with -1; and each cell's VTK type.
    cells: np.ndarray
    types: np.ndarray
    #: For each polyhedron in turn: its number of faces, and each face's size and nodes.
    faces: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.cells.max(initial=-1) >= len(self.points) or len(self.types) != len(self.cells):
            raise ValueError("its cells name nodes that do not exist")

    @classmethod
    def of(cls, points: np.ndarray, blocks: Sequence[tuple[int, np.ndarray]] = ()) -> "Mesh":
        """From points of up to three coordinates, and blocks of cells of one type."""
        points = np.pad(np.asarray(points, float), [(0, 0), (0, 3 - points.shape[1])])
        types = np.repeat([kind for kind, _ in blocks], [len(cells) for _, cells in blocks])
        return cls(points, _stacked([cells for _, cells in blocks]), types.astype(int))

    @property
    def sizes(self) -> np.ndarray:
        return (self.cells >= 0).sum(axis=1)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """`values` at nodes, averaged over each cell."""
        total = sum(np.where(nodes >= 0, values[nodes], 0) for nodes in self.cells.T)
        return total / np.maximum(self.sizes, 1)

    def face_ends(self) -> np.ndarray:
        """Where each cell's part of `faces` ends; -1 for a cell that is no polyhedron."""
        ends, at = np.full(len(self.types), -1), 0
        stream = [] if self.faces is None else self.faces.tolist()
        for cell in np.flatnonzero(self.types == POLYHEDRON):
            count, at = stream[at], at + 1
            for _ in range(count):
                at += stream[at] + 1
            ends[cell] = at
        return ends


def _stacked(blocks: list[np.ndarray]) -> np.ndarray:
    width = max((block.shape[1] for block in blocks), default=1)
    wide = [
        np.pad(block.astype(np.int64), [(0, 0), (0, width - block.shape[1])], constant_values=-1)
        for block in blocks
    ]
    return np.concatenate([np.empty((0, width), np.int64), *wide])


def padded(flat: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Rows of `sizes` entries each, padded with -1."""
    if sizes.sum() != len(flat) or (sizes < 0).any():
        raise ValueError("the sizes of its cells do not add up")
    rows = np.full((len(sizes), sizes.max(initial=1)), -1, np.int64)
    rows[np.arange(rows.shape[1]) < sizes[:, None]] = flat
    return rows


def joined(meshes: Sequence[Mesh]) -> Mesh:
    """The pieces of a decomposed mesh as one; nodes that they share stay apart."""
    if len(meshes) == 1:
        return meshes[0]
    cells, faces, start = [], [], 0
    for mesh in meshes:
        cells.append(np.where(mesh.cells < 0, -1, mesh.cells + start))
        stream = iter([] if mesh.faces is None else mesh.faces.tolist())
        for count in stream:
            faces.append(count)
            for _ in range(count):
                faces.append(size := next(stream))
                faces += [next(stream) + start for _ in range(size)]
        start += len(mesh.points)
    points, types = (
        np.concatenate([getattr(m, key) for m in meshes]) for key in ("points", "types")
    )
    return Mesh(points, _stacked(cells), types, np.array(faces) if faces else None)


def lattice(points: np.ndarray, shape: Sequence[int]) -> Mesh:
    """The lines, quadrilaterals or hexahedra between `points` that are in C order of `shape`."""
    index = np.arange(len(points)).reshape([size for size in shape if size > 1] or [1])
    if len(points) == 1:
        return Mesh.of(points, [(VERTEX, index[:, None])])
    low, high = slice(-1), slice(1, None)
    corners = [
        (z, *yx) for z in (low, high) for yx in ((low, low), (low, high), (high, high), (high, low))
    ]
    cells = [index[corner[-index.ndim :]].ravel() for corner in corners[: 2**index.ndim]]
    return Mesh.of(points, [((LINE, QUAD, HEXAHEDRON)[index.ndim - 1], np.column_stack(cells))])


def boxes(axes: dict[str, np.ndarray]) -> xr.Dataset:
    """A rectangular grid: the axes of its nodes, and of its cells' centres."""
    nodes = {name: axis for name, axis in axes.items() if len(axis) > 1}
    cells = {f"cell_{name}": (axis[1:] + axis[:-1]) / 2 for name, axis in nodes.items()}
    return xr.Dataset(coords=nodes | cells)


def box_sizes(grid: xr.Dataset) -> dict[str, dict]:
    """The dimensions of a field on the nodes, and on the cells, of `boxes`."""
    sizes = {str(name): size for name, size in grid.sizes.items()}
    nodes = {name: size for name, size in sizes.items() if not name.startswith("cell_")}
    return {"cell": {n: size for n, size in sizes.items() if n not in nodes}, "node": nodes}


def changes(later: object, first: object) -> InputError:
    return InputError(
        f"the mesh changes between steps: that of {later} is not that of {first}; "
        "interpolate all steps onto one fixed mesh"
    )


def field(dims: Sequence[str], values: np.ndarray) -> xr.Variable:
    """`values` along `dims`, with any further axes as the components of a vector or tensor."""
    values = values.reshape(*values.shape[: len(dims)], -1)
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    count = values.shape[-1]
    if count == 1:
        return xr.Variable(dims, values[..., 0])
    return xr.Variable((*dims, f"{COMPONENT}{count}"), values)


def is_component(dim: Hashable) -> bool:
    return str(dim).startswith(COMPONENT)


def as_grid(mesh: Mesh) -> xr.Dataset:
    """The mesh along the dimensions `node` and `cell`."""
    axes = "xyz" if mesh.points[:, 2].any() else "xy"
    places = dict(zip(axes, mesh.points.T, strict=False))
    grid = xr.Dataset(coords={name: ("node", values) for name, values in places.items()})
    if not len(mesh.cells):
        return grid
    where, dimension = next(
        ((word, n) for word, (n, types) in _LOCATIONS.items() if np.isin(mesh.types, types).all()),
        ("cell", len(axes)),
    )
    grid = grid.assign_coords({f"cell_{n}": ("cell", mesh.mean(v)) for n, v in places.items()})
    role = f"{where}_node_connectivity"
    index = np.int32 if len(mesh.points) < 2**31 else np.int64
    fill = {"_FillValue": index(-1)} if (mesh.cells < 0).any() else {}
    attrs = {"cf_role": role, "start_index": 0}
    grid["mesh_cells"] = xr.Variable(("cell", "corner"), mesh.cells.astype(index), attrs | fill)
    grid["mesh_types"] = ("cell", mesh.types.astype(np.int16), {"long_name": "VTK cell type"})
    topology = {
        "cf_role": "mesh_topology",
        "topology_dimension": dimension,
        "node_coordinates": " ".join(axes),
        role: "mesh_cells",
        f"{where}_coordinates": " ".join(f"cell_{name}" for name in axes),
        f"{where}_dimension": "cell",
        "vtk_cell_types": "mesh_types",
    }
    if mesh.faces is not None:
        grid["mesh_faces"] = ("face_entry", mesh.faces.astype(index))
        topology["vtk_polyhedron_faces"] = "mesh_faces"
    return grid.assign(mesh=((), np.int32(0), topology))


def placed(grid: xr.Dataset, dims: Sequence[Hashable]) -> dict[str, str]:
    """The attributes that put a field along `dims` on the mesh of `as_grid`."""
    if "mesh_cells" not in grid or not {"node", "cell"} & set(dims):
        return {}
    where = grid["mesh_cells"].attrs["cf_role"].split("_")[0]
    return {"mesh": "mesh", "location": "node" if "node" in dims else where}


@dataclass(frozen=True)
class Placed:
    """A mesh that was found in a Dataset, and the dimensions of its nodes and cells."""

    mesh: Mesh
    node: Hashable
    cell: Hashable | None


def mesh_of(grid: xr.Dataset, dims: Sequence[Hashable]) -> Placed | None:
    """The UGRID mesh in `grid` that has a place for values along one of `dims`."""
    for variable in grid.variables.values():
        names = str(variable.attrs.get("node_coordinates", "")).split()
        if variable.attrs.get("cf_role") != "mesh_topology" or not names:
            continue
        if any(name not in grid.variables or grid[name].ndim != 1 for name in names):
            continue
        points = np.column_stack([grid[name].values for name in names[:3]])
        node = grid[names[0]].dims[0]
        for where in "cell", "volume", "face", "edge":
            name = variable.attrs.get(f"{where}_node_connectivity")
            if name in grid.variables:
                cell = variable.attrs.get(f"{where}_dimension", grid[name].dims[0])
                if cell in dims or node in dims:
                    cells = grid[name].transpose(cell, ...)
                    return Placed(
                        _with_cells(points, cells, where, variable.attrs, grid), node, cell
                    )
        if node in dims:
            return Placed(Mesh.of(points), node, None)
    return None


def _with_cells(
    points: np.ndarray, stored: xr.DataArray, where: str, topology: dict, grid: xr.Dataset
) -> Mesh:
    cells = stored.values.astype(float) - int(stored.attrs.get("start_index", 0))
    cells = np.where((cells >= 0) & (cells < len(points)), cells, -1).astype(np.int64)
    sizes = (cells >= 0).sum(axis=1)
    types, faces = (
        grid[topology[key]].values.astype(np.int64) if topology.get(key) in grid.variables else None
        for key in ("vtk_cell_types", "vtk_polyhedron_faces")
    )
    if types is None:
        solids = {4: TETRA, 5: PYRAMID, 6: WEDGE, 8: HEXAHEDRON}
        known = solids if where == "volume" else {2: LINE, 3: TRIANGLE, 4: QUAD}
        types = np.select([sizes == n for n in known], list(known.values()), POLYGON)
    return Mesh(Mesh.of(points).points, cells, types, faces)
