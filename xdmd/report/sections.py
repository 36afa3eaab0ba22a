"""The polygons that show a field on a mesh or on scattered points; of a volume, a cut."""

import numpy as np
from matplotlib.tri import Triangulation

from xdmd.io.conventions import meshes

#: A triangle between scattered points spans a hole if it is this much longer than its neighbours.
_HOLE = 4


def _outlines(points: np.ndarray) -> np.ndarray:
    """The convex hull of each row of complex `points`, by wrapping all rows at once."""
    rows = np.arange(len(points))
    near = 1e-6 * abs(points - points[:, :1]).max(axis=1)
    centre = points.mean(axis=1)
    start = points[rows, abs(points - centre[:, None]).argmax(axis=1)]
    corners, heading = [start], 1j * (start - centre)
    going = near > 0
    while going.any() and len(corners) <= points.shape[1]:
        ways = points - corners[-1][:, None]
        turns = np.where(
            abs(ways) > near[:, None], abs(np.angle(ways * heading.conj()[:, None])), 9
        )
        # Of points in one line, the farthest.
        best = (abs(ways) * (turns < turns.min(axis=1, keepdims=True) + 1e-6)).argmax(axis=1)
        heading = ways[rows, best]
        corners.append(np.where(going, points[rows, best], start))
        going &= abs(corners[-1] - start) > near
    ring = np.column_stack(corners)
    return np.stack([ring.real, ring.imag], axis=-1)


def _cuts(points: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Points that span where each convex cell meets the plane on which `heights` are zero."""
    a, b = np.triu_indices(points.shape[1], 1)
    crossing = (heights[:, a] > 0) != (heights[:, b] > 0)
    share = heights[:, a] / np.where(crossing, heights[:, a] - heights[:, b], 1)
    found = points[:, a] + share * (points[:, b] - points[:, a])
    return np.where(crossing, found, np.take_along_axis(found, crossing.argmax(1)[:, None], 1))


def is_surface(mesh: meshes.Mesh) -> bool:
    return bool(np.isin(mesh.types, [meshes.TRIANGLE, meshes.QUAD, meshes.POLYGON]).all())


def polygons(mesh: meshes.Mesh, plane: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The cells to draw along the axes `plane`, and their outlines."""
    points, (depth,) = mesh.points[:, plane], {0, 1, 2} - set(plane)
    cells = np.where(mesh.cells < 0, mesh.cells[:, :1], mesh.cells)
    if is_surface(mesh):
        order = np.argsort(mesh.mean(mesh.points[:, depth]), kind="stable")  # the far side first
        return order, points[cells[order]]
    low, high = mesh.points[:, depth].min(), mesh.points[:, depth].max()
    # A little off the middle, where a regular mesh has nodes.
    heights = mesh.points[:, depth] - (low + 0.5001 * (high - low))
    above = heights[cells] > 0
    corners = (points @ [1, 1j])[cells]
    if high == low:
        return np.arange(len(cells)), _outlines(corners)
    cut = np.flatnonzero(above.any(axis=1) & ~above.all(axis=1))
    return cut, _outlines(_cuts(corners[cut], heights[cells[cut]]))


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
