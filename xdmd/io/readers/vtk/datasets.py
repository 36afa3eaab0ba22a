"""What a VTK reader gives for one step, as a Frame."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import InputError
from xdmd.io.conventions import meshes
from xdmd.io.readers.vtk.library import arrays_of, as_array, raising, vtk
from xdmd.io.steps import Frame

#: The array of VTK's flags. They mark a cell that another piece owns, and what has no value.
_GHOSTS, _REPEATED, _HIDDEN = "vtkGhostType", 1, {"node": 2, "cell": 8 | 32}


def adaptive(kind: str) -> InputError:
    return InputError(
        f"xdmd does not read VTK's {kind}, whose mesh adapts; resample it to an image in ParaView"
    )


def leaves(data: Any) -> Iterator[Any]:
    """The datasets in a tree of blocks and partitions."""
    if data.IsA("vtkDataSet"):
        yield data
    elif data.IsA("vtkDataObjectTree"):
        blocks = data.NewIterator()
        blocks.InitTraversal()
        while not blocks.IsDoneWithTraversal():
            yield from leaves(blocks.GetCurrentDataObject())
            blocks.GoToNextItem()
    else:
        raise adaptive(data.GetClassName())


def _axes(data: Any) -> list[np.ndarray] | None:
    """The z, y and x of a grid that is their product."""
    if data.IsA("vtkRectilinearGrid"):
        return [as_array(getattr(data, f"Get{axis}Coordinates")()) for axis in "ZYX"]
    if not data.IsA("vtkImageData") or not data.GetDirectionMatrix().IsIdentity():
        return None
    extent = np.reshape(data.GetExtent(), (3, 2))
    parts = zip(data.GetOrigin(), data.GetSpacing(), extent, strict=True)
    return [start + step * np.arange(low, high + 1) for start, step, (low, high) in parts][::-1]


def _filtered(algorithm: Any, data: Any) -> Any:
    algorithm.AddInputDataObject(data)
    with raising():
        algorithm.Update()
    return algorithm.GetOutput()


def _unstructured(data: Any) -> Any:
    """`data` as a mesh, without the cells that it repeats from its neighbours."""
    if not data.IsA("vtkUnstructuredGrid"):
        data = _filtered(vtk("vtkFiltersCore").vtkAppendFilter(), data)
    ghosts = data.GetCellData().GetArray(_GHOSTS)
    if not ghosts or not (repeated := as_array(ghosts) & _REPEATED).any():
        return data
    own = vtk("vtkCommonCore").vtkIdList()
    for cell in np.flatnonzero(repeated == 0).tolist():
        own.InsertNextId(cell)
    # RemoveGhostCells would also remove the hidden cells, which may differ from step to step.
    extract = vtk("vtkFiltersCore").vtkExtractCells()
    extract.SetCellList(own)
    return _filtered(extract, data)


def _geometry(data: Any) -> list[np.ndarray]:
    cells = data.GetCells()
    if not data.GetNumberOfCells():
        return [as_array(data.GetPoints().GetData()), np.zeros(0, int), np.zeros(1, int)]
    stored = data.GetPoints().GetData(), cells.GetConnectivityArray(), cells.GetOffsetsArray()
    return [as_array(array) for array in stored]


def _mesh(data: Any) -> meshes.Mesh:
    points, flat, offsets = _geometry(data)
    cells = meshes.padded(flat, np.diff(offsets))
    types = np.fromiter(map(data.GetCellType, range(len(cells))), int, len(cells))
    ids = vtk("vtkCommonCore").vtkIdList()
    faces: list[int] = []
    for cell in np.flatnonzero(types == meshes.POLYHEDRON):
        data.GetFaceStream(cell, ids)
        faces += map(ids.GetId, range(ids.GetNumberOfIds()))
    # These two list their corners row by row, unlike every other format's.
    for boxed, plain in (meshes.PIXEL, meshes.QUAD), (meshes.VOXEL, meshes.HEXAHEDRON):
        if (which := types == boxed).any():
            order = [0, 1, 3, 2, 4, 5, 7, 6][: 4 if plain == meshes.QUAD else 8]
            cells[which, : len(order)], types[which] = cells[which][:, order], plain
    return meshes.Mesh(points.astype(float), cells, types, np.array(faces) if faces else None)


def _values(data: Any, where: str) -> dict[str, np.ndarray]:
    """The fields on the nodes or cells, with NaN where VTK says that they have no value."""
    arrays = arrays_of(data.GetCellData() if where == "cell" else data.GetPointData())
    hidden = (arrays.get(_GHOSTS, np.uint8(0)) & _HIDDEN[where]) > 0
    hidden = hidden | (arrays.get("vtkValidPointMask", 1) == 0)
    fields = {name: values for name, values in arrays.items() if not name.startswith("vtk")}
    if not hidden.any():
        return fields
    return {name: np.where(hidden, np.nan, values.T).T for name, values in fields.items()}


def _fields(parts: list[Any], where: str, shape: dict[str, int]) -> dict[str, xr.Variable]:
    """The fields over all parts; missing in the parts that do not have them."""
    pieces, fields = [_values(data, where) for data in parts], {}
    counts = [p.GetNumberOfCells() if where == "cell" else p.GetNumberOfPoints() for p in parts]
    for name, some in {n: values for piece in pieces for n, values in piece.items()}.items():
        values = np.concatenate(
            [
                piece[name] if name in piece else np.full((count, *some.shape[1:]), np.nan)
                for piece, count in zip(pieces, counts, strict=True)
            ]
        )
        fields[name] = meshes.field(list(shape), values.reshape(*shape.values(), -1))
    return fields


def _dimension(data: Any) -> int:
    """Of the first cell that is not hidden."""
    for n in range(data.GetNumberOfCells()):
        if data.GetCellType(n):
            return data.GetCell(n).GetCellDimension()
    return 0


def as_frame(parts: list[Any], time: float | None, blocks: bool) -> Frame:
    """The `parts` of a step. Among `blocks`, those beside a volume are its boundary."""
    parts = [data for data in parts if data.GetNumberOfPoints()]
    if not parts:
        raise ValueError("it has no points")
    if blocks:
        parts = [data for data in parts if _values(data, "cell") or _values(data, "node")] or parts
        highest = max(map(_dimension, parts))
        parts = [data for data in parts if _dimension(data) == highest]
    axes = _axes(parts[0]) if len(parts) == 1 else None
    if axes:
        boxes = meshes.boxes(dict(zip("zyx", axes, strict=True)))
        sizes, geometry = meshes.box_sizes(boxes), axes
    else:
        parts = [_unstructured(data) for data in parts]
        sizes = {
            "cell": {"cell": sum(data.GetNumberOfCells() for data in parts)},
            "node": {"node": sum(data.GetNumberOfPoints() for data in parts)},
        }
        geometry = [array for data in parts for array in _geometry(data)]

    def grid() -> xr.Dataset:
        return boxes if axes else meshes.as_grid(meshes.joined([_mesh(data) for data in parts]))

    fields = _fields(parts, "cell", sizes["cell"])
    for name, field in _fields(parts, "node", sizes["node"]).items():
        fields[f"{name}_node" if name in fields else name] = field
    return Frame(fields, grid, geometry, time)
