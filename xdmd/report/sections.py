"""The polygons that show a field on a mesh or on scattered points; of a volume, a cut."""

from itertools import combinations

import numpy as np
from matplotlib.tri import Triangulation
from scipy.spatial import ConvexHull, QhullError

from xdmd.io import meshes

#: A triangle between scattered points spans a hole if it is this much longer than its neighbours.
_HOLE = 4


def _outline(points: np.ndarray) -> np.ndarray | None:
    try:
        return points[ConvexHull(points).vertices]
    except (QhullError, ValueError):  # the cell is seen edge-on
        return None


def _cut(points: np.ndarray, heights: np.ndarray) -> np.ndarray | None:
    """Where a convex cell meets the plane on which `heights` are zero."""
    a, b = np.array(list(combinations(range(len(points)), 2))).T
    crossing = (heights[a] > 0) != (heights[b] > 0)
    a, b = a[crossing], b[crossing]
    share = heights[a] / (heights[a] - heights[b])
    return _outline(points[a] + share[:, None] * (points[b] - points[a]))


def is_surface(mesh: meshes.Mesh) -> bool:
    return bool(np.isin(mesh.types, [meshes.TRIANGLE, meshes.QUAD, meshes.POLYGON]).all())


def polygons(mesh: meshes.Mesh, plane: list[int]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The cells to draw along the axes `plane`, and their outlines."""
    points, (depth,) = mesh.points[:, plane], {0, 1, 2} - set(plane)
    cells = np.where(mesh.cells < 0, mesh.cells[:, :1], mesh.cells)
    if is_surface(mesh):
        order = np.argsort(mesh.mean(mesh.points[:, depth]), kind="stable")  # the far side first
        return order, list(points[cells[order]])
    low, high = mesh.points[:, depth].min(), mesh.points[:, depth].max()
    # A little off the middle, where a regular mesh has nodes.
    heights = mesh.points[:, depth] - (low + 0.5001 * (high - low))
    above = heights[cells] > 0
    if high > low:
        cut = np.flatnonzero(above.any(axis=1) & ~above.all(axis=1))
        shapes = {int(n): _cut(points[cells[n]], heights[cells[n]]) for n in cut}
    else:
        shapes = {n: _outline(points[cell]) for n, cell in enumerate(cells)}
    found = {n: shape for n, shape in shapes.items() if shape is not None}
    return np.array(list(found), int), list(found.values())


def fans(mesh: meshes.Mesh, plane: list[int]) -> Triangulation:
    """A surface's cells as triangles."""
    fan = np.vstack([mesh.cells[:, [0, n, n + 1]] for n in range(1, mesh.cells.shape[1] - 1)])
    x, y = mesh.points[:, plane].T
    return Triangulation(x, y, fan[(fan >= 0).all(axis=1)])


def between(
    x: np.ndarray, y: np.ndarray, depth: np.ndarray
) -> tuple[np.ndarray, Triangulation] | None:
    """The scattered points to draw, and triangles between them; None if they lie on a line."""
    offsets = abs(depth - np.median(depth))
    count = len(x) if not offsets.any() else int(2 * len(x) ** (2 / 3))
    near = np.flatnonzero(offsets <= np.sort(offsets)[min(count, len(x)) - 1])
    near = near[np.argsort(offsets[near], kind="stable")]
    near = near[np.unique(x[near] + 1j * y[near], return_index=True)[1]]
    try:
        mesh = Triangulation(x[near], y[near])
    except (RuntimeError, ValueError):
        return None
    corners = (mesh.x + 1j * mesh.y)[mesh.triangles]
    longest = abs(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    usual = np.full(len(near), np.inf)
    np.minimum.at(usual, mesh.triangles, longest[:, None])
    mesh.set_mask(longest > _HOLE * usual[mesh.triangles].max(axis=1))
    return near, mesh
