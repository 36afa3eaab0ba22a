"""Write a .pvd, and beside it a folder with a .vtu for each step."""

import base64
import zlib
from contextlib import ExitStack, suppress
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from xdmd.io.conventions.meshes import Mesh
from xdmd.io.writers.scene import Scene
from xdmd.runtime.atomic import atomic
from xdmd.runtime.memory import Budget

_GROUPS = {"node": "PointData", "cell": "CellData"}


def _array(name: str, values: np.ndarray) -> Element:
    """Compressed as one block, after its header: the count of blocks, and their sizes."""
    raw = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    packed = zlib.compress(raw, 1)
    header = np.array([1, len(raw), len(raw), len(packed)], "<u8").tobytes()
    kind = values.dtype.name.title().replace("Uint", "UInt")
    array = Element("DataArray", type=kind, Name=name, format="binary")
    array.set("NumberOfTuples", str(len(values)))
    array.set("NumberOfComponents", str(values[:1].size))
    array.text = (base64.b64encode(header) + base64.b64encode(packed)).decode()
    return array


def _mesh_parts(mesh: Mesh) -> list[Element]:
    arrays = {
        "connectivity": mesh.cells[mesh.cells >= 0],
        "offsets": mesh.sizes.cumsum(),
        "types": mesh.types.astype(np.uint8),
    }
    if mesh.faces is not None:
        arrays |= {"faces": mesh.faces, "faceoffsets": mesh.face_ends()}
    points, cells = Element("Points"), Element("Cells")
    points.append(_array("Points", mesh.points))
    cells.extend([_array(name, values) for name, values in arrays.items()])
    return [points, cells]


def _file(kind: str) -> tuple[Element, Element]:
    root = Element("VTKFile", type=kind, version="1.0", byte_order="LittleEndian")
    return root, SubElement(root, kind)


def save_xml(root: Element, path: Path) -> None:
    indent(root)
    ElementTree(root).write(path, "utf-8", xml_declaration=True)


def write_pvd(scene: Scene, path: Path, budget: Budget) -> None:
    folder, mesh = path.with_name(f"{path.name}.steps"), _mesh_parts(scene.mesh)
    names = [f"step_{n}.vtu" for n in range(len(scene.times))]
    index, collection = _file("Collection")
    try:
        # No file takes its name before all are written, and the index does so last.
        with ExitStack() as files:
            partial = files.enter_context(atomic(path))
            folder.mkdir(exist_ok=True)
            for name, time, arrays in zip(names, scene.times, scene.steps(budget), strict=True):
                root, grid = _file("UnstructuredGrid")
                root.attrib |= {"header_type": "UInt64", "compressor": "vtkZLibDataCompressor"}
                groups = {"grid": SubElement(grid, "FieldData")}
                piece = SubElement(grid, "Piece", NumberOfPoints=str(len(scene.mesh.points)))
                piece.set("NumberOfCells", str(len(scene.mesh.cells)))
                groups |= {place: SubElement(piece, tag) for place, tag in _GROUPS.items()}
                for title, place, values in [*arrays, ("TimeValue", "grid", np.array([time]))]:
                    groups[place].append(_array(title, values))
                piece.extend(mesh)
                save_xml(root, files.enter_context(atomic(folder / name)))
                SubElement(collection, "DataSet", timestep=repr(time), file=f"{folder.name}/{name}")
            save_xml(index, partial)
    finally:
        with suppress(OSError):
            folder.rmdir()  # if it is empty
    stale = len(names)
    while (step := folder / f"step_{stale}.vtu").is_file():  # of a longer series of this name
        step.unlink()
        stale += 1
