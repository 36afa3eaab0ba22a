"""VTK's XML and legacy files, one a step, and the indexes that give their times."""

import importlib.util
import re
import statistics
import threading
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import require_extra
from xdmd.io import indexes
from xdmd.io.assembly.series import Frame, Step, dated_files, lazy_series
from xdmd.io.conventions import meshes
from xdmd.io.formats import Opened, half_written
from xdmd.io.readers.vtk.legacy import check_legacy
from xdmd.options import Options

#: VTK reports failures to one window for the whole process.
_LOCK = threading.Lock()
_TIMES = ("timevalue", "time")


def _vtk(part: str) -> Any:
    if not importlib.util.find_spec("vtkmodules"):  # `import vtk` would load all its graphics
        require_extra("vtk", "vtk", "reading VTK files")
    return importlib.import_module(f"vtkmodules.{part}")


def _array(stored: Any) -> np.ndarray:
    return np.array(_vtk("util.numpy_support").vtk_to_numpy(stored))


@contextmanager
def _raising() -> Iterator[None]:
    """VTK prints what went wrong, and hands over the part that it has."""
    core = _vtk("vtkCommonCore")
    with _LOCK:
        before, window = core.vtkOutputWindow.GetInstance(), core.vtkStringOutputWindow()
        core.vtkOutputWindow.SetInstance(window)
        core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
        try:
            yield
        finally:
            core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_INFO)
            core.vtkOutputWindow.SetInstance(before)
    if lines := window.GetOutput().strip().splitlines():
        raise ValueError(re.sub(r"^\w+ \(\w+\): ", "", lines[min(1, len(lines) - 1)]))


def _load(path: Path) -> list[tuple[Any, float | None]]:
    """The datasets in a file, each with its stored time."""
    if path.suffix.lower() == ".vtm":
        return [part for piece in indexes.pieces(path) for part in _load(piece)]
    for file in path, *indexes.pieces(path):
        with file.open("rb") as stream:
            start = stream.read(2048)
            stream.seek(max(0, file.stat().st_size - 256))
            if not start.startswith(b"# vtk") and b"</VTKFile>" not in stream.read():
                raise ValueError(f"{file.name} ends early")
        if file is path:
            head = start
    if head.startswith(b"# vtk"):
        check_legacy(path)
        reader = _vtk("vtkIOLegacy").vtkDataSetReader()
        for kind in "Scalars", "Vectors", "Tensors", "Normals", "Fields":
            getattr(reader, f"ReadAll{kind}On")()
    else:
        declared = re.search(rb"<VTKFile[^>]*?\stype=.(\w+)", head)
        name = declared[1].decode() if declared else ""
        reader = getattr(_vtk("vtkIOXML"), f"vtkXML{name}Reader")()
    reader.SetFileName(str(path))
    with _raising():
        reader.Update()
    data = reader.GetOutput()
    if data is None:
        raise ValueError("it holds no dataset")
    stored = _arrays(data.GetFieldData())
    times = [
        v.item() for key in _TIMES for n, v in stored.items() if n.lower() == key and v.size == 1
    ]
    if not times and head.startswith(b"# vtk"):
        title = head.splitlines()[1].decode("latin-1")
        times = re.findall(rf"(?i)\b(?:time|t)\s*[=:]\s*(-?{indexes.NUMBER})", title)
    return [(data, float(times[0]) if times else None)]


def _arrays(group: Any) -> dict[str, np.ndarray]:
    """The numeric arrays, without VTK's own bookkeeping."""
    arrays = filter(None, map(group.GetArray, range(group.GetNumberOfArrays())))
    return {
        name: _array(array)
        for array in arrays
        if isinstance(name := array.GetName(), str) and not name.startswith("vtk")
        if not array.IsA("vtkBitArray")
    }


def _axes(data: Any) -> list[np.ndarray] | None:
    """The z, y and x of a grid that is their product."""
    if data.IsA("vtkRectilinearGrid"):
        return [_array(getattr(data, f"Get{axis}Coordinates")()) for axis in "ZYX"]
    if not data.IsA("vtkImageData") or not data.GetDirectionMatrix().IsIdentity():
        return None
    extent = np.reshape(data.GetExtent(), (3, 2))
    parts = zip(data.GetOrigin(), data.GetSpacing(), extent, strict=True)
    return [start + step * np.arange(low, high + 1) for start, step, (low, high) in parts][::-1]


def _unstructured(data: Any) -> Any:
    if data.IsA("vtkUnstructuredGrid"):
        return data
    append = _vtk("vtkFiltersCore").vtkAppendFilter()
    append.AddInputData(data)
    with _raising():
        append.Update()
    return append.GetOutput()


def _geometry(data: Any) -> list[np.ndarray]:
    cells = data.GetCells()
    if not data.GetNumberOfCells():
        return [_array(data.GetPoints().GetData()), np.zeros(0, int), np.zeros(1, int)]
    stored = data.GetPoints().GetData(), cells.GetConnectivityArray(), cells.GetOffsetsArray()
    return [_array(array) for array in stored]


def _mesh(data: Any) -> meshes.Mesh:
    points, flat, offsets = _geometry(data)
    cells = meshes.padded(flat, np.diff(offsets))
    types = np.fromiter(map(data.GetCellType, range(len(cells))), int, len(cells))
    ids = _vtk("vtkCommonCore").vtkIdList()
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


def _read(paths: list[Path], names: Collection[str] | None) -> Frame:
    loaded = [part for path in paths for part in _load(path) if part[0].GetNumberOfPoints()]
    if not loaded:
        raise ValueError("it has no points")
    parts, time = [data for data, _ in loaded], loaded[0][1]
    if paths[0].suffix.lower() == ".vtm":  # beside a volume, the other blocks are its boundary
        ranks = [data.GetNumberOfCells() and data.GetCell(0).GetCellDimension() for data in parts]
        parts = [data for data, rank in zip(parts, ranks, strict=True) if rank == max(ranks)]
    axes = _axes(parts[0]) if len(parts) == 1 else None
    grid: Callable[[], xr.Dataset]
    if axes:
        boxes = meshes.boxes(dict(zip("zyx", axes, strict=True)))
        sizes, geometry, grid = meshes.box_sizes(boxes), axes, boxes.copy
    else:
        parts = [_unstructured(data) for data in parts]
        sizes = {
            "cell": {"cell": sum(data.GetNumberOfCells() for data in parts)},
            "node": {"node": sum(data.GetNumberOfPoints() for data in parts)},
        }
        geometry = [array for data in parts for array in _geometry(data)]
        grid = lambda: meshes.as_grid(meshes.joined([_mesh(data) for data in parts]))  # noqa: E731
    fields: dict[str, xr.Variable] = {}
    for where, shape in sizes.items():
        pieces = [
            _arrays(data.GetCellData() if where == "cell" else data.GetPointData())
            for data in parts
        ]
        for name in (name for name in pieces[0] if all(name in piece for piece in pieces)):
            values = np.concatenate([piece[name] for piece in pieces])
            values = values.reshape(*shape.values(), *values.shape[1:])
            fields[f"{name}_node" if name in fields else name] = meshes.field(list(shape), values)
    return Frame(fields, grid, geometry, time)


def open_index(path: Path, options: Options) -> Opened:
    files: dict[float, list[Path]] = defaultdict(list)
    for time, file in dict.fromkeys(indexes.collection(path)):
        files[time].append(file.absolute())
    # A step's files are its pieces, unless there are more than usual: then a restart repeats it.
    count = max(statistics.multimode(map(len, files.values())), default=0)
    if count and len(pieces := files[max(files)]) < count:
        raise half_written(pieces[-1], f"{len(pieces)} of {count} pieces")
    steps = [
        Step(files[time][-1], time, partial(_read, files[time][-count:])) for time in sorted(files)
    ]
    return Opened(path, lazy_series(steps, "VTK", options), "time")


def open_files(paths: list[Path], options: Options) -> list[Opened]:
    steps = dated_files(paths, lambda path: partial(_read, [path]), "VTK", options)
    return [Opened(paths[0], lazy_series(steps, "VTK", options), "time")]
