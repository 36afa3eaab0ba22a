"""An OpenFOAM case: the internal fields of its time folders, reconstructed or decomposed."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from xdmd.errors import InputError, warn
from xdmd.io import indexes
from xdmd.io.conventions import meshes
from xdmd.io.formats import explaining
from xdmd.io.readers.openfoam.foam_files import FoamFile, NotNumbers, components_of
from xdmd.io.steps import Frame, Step, Steps
from xdmd.options import Options

#: Editors' and scripts' copies, and the previous time level that some schemes keep.
_COPIES = r".*(\.orig|\.org|\.bak|\.old|_0|~)|\..*"


def _find(folder: Path, name: str) -> Path | None:
    return next((p for p in (folder / name, folder / f"{name}.gz") if p.is_file()), None)


def _file(folder: Path, name: str) -> FoamFile:
    return FoamFile(_find(folder, name) or folder / name)


def _points(folder: Path) -> np.ndarray:
    file = _file(folder, "points")
    return file.next_list(file.scalar, 3).astype(float)


def _mesh(folder: Path, moved: Path | None = None) -> meshes.Mesh:
    points = _points(moved or folder)
    faces = meshes.padded(*_file(folder, "faces").faces())
    owner, neighbour = (_file(folder, name).labels() for name in ("owner", "neighbour"))
    neighbour = neighbour[neighbour >= 0]
    if (
        len(owner) != len(faces)
        or faces.max() >= len(points)
        or max(owner.max(), neighbour.max(initial=0)) > len(faces)
    ):
        raise ValueError("its faces and their owners do not match")
    # A face points out of its owner, so its neighbour sees it reversed.
    inner = faces[: len(neighbour)]
    turned = (inner >= 0).sum(axis=1)[:, None] - 1 - np.arange(faces.shape[1])
    cell = np.concatenate([owner, neighbour])
    order = np.argsort(cell, kind="stable")
    sides = np.vstack([faces, np.take_along_axis(inner, turned, axis=1)])[order]
    return from_sides(points, cell[order], sides)


def from_sides(points: np.ndarray, cell: np.ndarray, sides: np.ndarray) -> meshes.Mesh:
    """Hexahedra where possible, else polyhedra, from each cell's outward faces."""
    sizes, counts = (sides >= 0).sum(axis=1), np.bincount(cell)
    pairs = np.unique(np.repeat(cell, sizes) * len(points) + sides[sides >= 0])
    cells = meshes.padded(pairs % len(points), np.bincount(pairs // len(points)))
    boxes = (counts == 6) & (np.bincount(cell, sizes == 4) == 6) & ((cells >= 0).sum(axis=1) == 8)
    if boxes.any():
        quads = sides[boxes[cell], :4].reshape(-1, 6, 4)
        base = quads[:, 0, ::-1]
        starts, ends = quads.reshape(-1, 24), np.roll(quads, -1, axis=2).reshape(-1, 24)
        rising = (ends[:, :, None] != base[:, None]).all(axis=2)
        edges = ((starts[:, None] == base[:, :, None]) & rising[:, None]).argmax(axis=2)
        cells[boxes, :8] = np.hstack([base, np.take_along_axis(ends, edges, axis=1)])
    rest = ~boxes[cell]
    first = np.diff(cell, prepend=-1) > 0
    rows = np.column_stack([np.where(first, counts[cell], -1)[rest], sizes[rest], sides[rest]])
    types = np.where(boxes, meshes.HEXAHEDRON, meshes.POLYHEDRON)
    return meshes.Mesh(points, cells, types, rows[rows >= 0] if rest.any() else None)


@dataclass(frozen=True)
class _Domain:
    """The folders that hold the cells between them, how many each has, and the cells' order."""

    roots: list[Path]
    counts: list[int]
    order: np.ndarray | None = None

    def read(self, time: str, names: Collection[str] | None) -> Frame:
        folders = [root / time for root in self.roots]
        fields = {}
        for name in _names_in(folders[0]) if names is None else names:
            paths = [path for folder in folders if (path := _find(folder, name))]
            if len(paths) == len(folders) and (components := components_of(paths[0])):
                try:
                    fields[name] = self._field(paths, components)
                except NotNumbers:
                    if names is not None:
                        raise
        return Frame(fields)

    def _field(self, paths: list[Path], components: int) -> xr.Variable:
        parts = zip(files := list(map(FoamFile, paths)), self.counts, strict=True)
        values = np.concatenate([file.internal_field(components, n) for file, n in parts])
        if len(values) != sum(self.counts):
            raise meshes.changes(paths[0].parent, f"the {sum(self.counts)} cells of the case")
        if self.order is not None:
            values = values[self.order]
        field = meshes.field(["cell"], values[:, meshes.FROM_ROWS] if components == 6 else values)
        field.attrs = files[0].units()
        return field


def _names_in(folder: Path) -> list[str]:
    names = (path.name.removesuffix(".gz") for path in sorted(folder.iterdir()))
    return [name for name in names if not re.fullmatch(_COPIES, name)]


def _mesh_folders(root: Path, part: str) -> dict[float, Path]:
    """The folders that hold this `part` of the mesh, by the time from which each is valid."""
    folders = {-np.inf: root / "constant"} | indexes.time_folders(root)
    return {t: f / "polyMesh" for t, f in folders.items() if _find(f / "polyMesh", part)}


def _valid_at(time: float, folders: dict[float, Path]) -> Path:
    return folders[max((start for start in folders if start <= time), default=min(folders))]


def _first_mesh(root: Path) -> Path | None:
    """Where the mesh is; snappyHexMesh may have put it into the first time folder."""
    folders = _mesh_folders(root, "owner")
    return _valid_at(min(indexes.time_folders(root), default=0), folders) if folders else None


def _moves(root: Path) -> bool:
    first = min(indexes.time_folders(root), default=0)
    return any(time > first for time in _mesh_folders(root, "points"))


def _on_its_own_mesh(
    read: Callable, places: list[tuple[Path, Path]], names: Collection[str] | None
) -> Frame:
    """A step of a mesh that moves. `places` has each piece's folders of cells and of points."""

    def grid() -> xr.Dataset:
        return meshes.as_grid(meshes.joined([_mesh(*folders) for folders in places]))

    return Frame(read(names).fields, grid, [_points(moved) for _, moved in places])


def _count_without_mesh(case: Path) -> int:
    for folder in reversed(indexes.time_folders(case).values()):
        for path in filter(Path.is_file, sorted(folder.iterdir())):
            with suppress(NotNumbers), explaining(path, "OpenFOAM"):
                components = components_of(path)
                if components and (count := len(FoamFile(path).internal_field(components, 1))) > 1:
                    return count
    raise InputError(
        f"{case} has no results that can be read; run the solver, or, for a collated or "
        "multi-region case, run reconstructPar or foamToVTK and give what that writes"
    )


def open_case(path: Path, options: Options) -> Steps:
    case = (path if path.is_dir() else path.parent).absolute()
    folder, roots = _first_mesh(case), indexes.processors(case)
    mesh = _mesh(folder) if folder else None
    whole = indexes.time_folders(case)
    split = indexes.time_folders(roots[0]) if roots else {}
    domains, holders = {}, [case]
    if set(split) - set(whole):
        folders = [_first_mesh(root) or root / "constant/polyMesh" for root in roots]
        pieces = [_mesh(folder) for folder in folders]
        counts, order = [len(piece.cells) for piece in pieces], None
        addressed = _find(folders[0], "cellProcAddressing") and not _moves(roots[0])
        if mesh and len(mesh.cells) == sum(counts) and addressed:
            order = np.argsort(
                np.concatenate([_file(f, "cellProcAddressing").labels() for f in folders])
            )
        else:
            mesh, whole, holders = meshes.joined(pieces), {}, roots
        domains = dict.fromkeys(split, _Domain(roots, counts, order))
    if len(whole | split) < 2 or not mesh:
        count = _count_without_mesh(case)
    domains |= dict.fromkeys(whole, _Domain([case], [len(mesh.cells) if mesh else count]))
    steps = [
        Step(folder, time, partial(domains[time].read, folder.name))
        for time, folder in sorted((split | whole).items())
    ]
    if len(steps) > 1:
        try:
            steps[0].frame(options.to_read or _names_in(steps[-1].name), "OpenFOAM")
        except NotNumbers as error:
            warn(f"the series starts at its second step: {error}")
            del steps[0]
    if not mesh or not _moves(holders[0]):
        grid = meshes.as_grid(mesh) if mesh else xr.Dataset()
        return Steps(path, steps, "OpenFOAM", grid, apart=True, time_attrs={"units": "s"})
    stored = [(_mesh_folders(root, "owner"), _mesh_folders(root, "points")) for root in holders]
    for n, step in enumerate(steps):
        places = [(_valid_at(step.time, a), _valid_at(step.time, b)) for a, b in stored]
        steps[n] = replace(step, read=partial(_on_its_own_mesh, step.read, places))
    return Steps(path, steps, "OpenFOAM", time_attrs={"units": "s"})
