"""Write an .xdmf, and beside it the HDF5 file with its mesh and values."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from xdmd.errors import InputError, require_extra
from xdmd.io.conventions import meshes
from xdmd.io.readers.xdmf.grids import TOPOLOGIES
from xdmd.io.writers.pvd import save_xml
from xdmd.io.writers.scene import Scene
from xdmd.runtime.atomic import atomic
from xdmd.runtime.memory import Budget

_KINDS = {1: "Scalar", 2: "Vector", 3: "Vector", 6: "Tensor6", 9: "Tensor"}


def _topology(mesh: meshes.Mesh) -> tuple[dict[str, str], np.ndarray]:
    types = np.where(mesh.types == meshes.LINE, meshes.POLYLINE, mesh.types)
    known = {kind: (name, number, size) for name, (number, size, kind) in TOPOLOGIES.items()}
    if not np.isin(types, list(known)).all():
        raise InputError("this mesh has polyhedra or other cells that XDMF lacks; write .pvd")
    kinds, which = np.unique(types, return_inverse=True)
    attrs = {"TopologyType": "Mixed", "NumberOfElements": str(len(types))}
    if len(kinds) == 1 and not np.ptp(mesh.sizes):
        size = mesh.sizes[0]
        attrs |= {"TopologyType": known[kinds[0]][0], "NodesPerElement": str(size)}
        return attrs, mesh.cells[:, :size]
    numbers, fixed = np.array([known[kind][1:] for kind in kinds])[which].T
    rows = np.column_stack([numbers, np.where(fixed, -1, mesh.sizes), mesh.cells])
    return attrs, rows[rows >= 0]


def write_xdmf(scene: Scene, path: Path, budget: Budget) -> None:
    h5py = require_extra("h5py", "xdmf", "writing XDMF")
    # Not NAME.h5, which is how solvers name their own.
    heavy = path.with_name(f"{path.name}.h5")
    if ":" in heavy.name:
        raise InputError(f"XDMF cannot refer to a file with a colon in its name; rename {path}")
    attrs, cells = _topology(scene.mesh)
    root = Element("Xdmf", Version="3.0")
    series = SubElement(SubElement(root, "Domain"), "Grid", GridType="Collection")
    series.attrib |= {"Name": "series", "CollectionType": "Temporal"}

    def item(parent: Element, stored: Any) -> None:
        entry = SubElement(parent, "DataItem", Format="HDF", Precision="8")
        entry.set("NumberType", "Float" if stored.dtype.kind == "f" else "Int")
        entry.set("Dimensions", " ".join(map(str, stored.shape)))
        entry.text = f"{heavy.name}:{stored.name}"

    with atomic(path) as index, atomic(heavy) as partial, h5py.File(partial, "w") as file:
        file["points"], file["cells"] = scene.mesh.points, cells
        for n, (time, arrays) in enumerate(zip(scene.times, scene.steps(budget), strict=True)):
            grid = SubElement(series, "Grid", Name="mesh", GridType="Uniform")
            SubElement(grid, "Time", Value=repr(time))
            item(SubElement(grid, "Topology", attrs), file["cells"])
            item(SubElement(grid, "Geometry", GeometryType="XYZ"), file["points"])
            for k, (name, place, values) in enumerate(arrays):
                entry = SubElement(grid, "Attribute", Name=name, Center=place.title())
                entry.set("AttributeType", _KINDS.get(values.shape[1], "Matrix"))
                if values.shape[1] == 6:
                    values = values[:, np.argsort(meshes.FROM_ROWS)]
                values = values[:, 0] if values.shape[1] == 1 else values
                item(entry, file.create_dataset(f"step_{n}/array_{k}", data=values))
        save_xml(root, index)
