"""Triangulate a square with a polygonal hole, with scipy's unconstrained Delaunay."""

import numpy as np

_SMOOTHING_PASSES = 5


def triangulate(side: float, hole: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (n, 2) and about `count` triangles (m, 3), with edges along both outlines."""
    spacing = np.sqrt(4 * (side**2 - _area(hole)) / (np.sqrt(3) * count))
    # The count for a spacing is known only afterwards, since the outlines displace points.
    _, trial = _mesh(side, hole, spacing)
    return _mesh(side, hole, spacing * np.sqrt(len(trial) / count))


def _mesh(side: float, hole: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    from scipy.spatial import Delaunay

    square = side * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    segments = _unencroached(np.concatenate([_divided(square, spacing), _divided(hole, spacing)]))
    rim = segments[:, 0]
    inner = _lattice(side, spacing)
    inner = inner[~_inside(inner, hole)]
    inner = inner[~_crowding(inner, segments, margin=1.25).any(axis=0)]

    for _ in range(_SMOOTHING_PASSES):
        points = np.concatenate([rim, inner])
        starts, neighbours = Delaunay(points).vertex_neighbor_vertices
        means = np.add.reduceat(points[neighbours], starts[:-1]) / np.diff(starts)[:, None]
        moved = means[len(rim) :]
        allowed = ~_crowding(moved, segments).any(axis=0) & ~_inside(moved, hole)
        inner[allowed] = moved[allowed]

    points = np.concatenate([rim, inner])
    triangles = Delaunay(points).simplices
    corners = points[triangles]
    # Qhull can join points that lie in a row on the hull into a triangle with no area.
    solid = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) > 1e-9 * spacing**2
    return points, triangles[solid & ~_inside(corners.mean(axis=1), hole)]


def _area(outline: np.ndarray) -> float:
    x, y = outline.T
    return float(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)


def _divided(outline: np.ndarray, spacing: float) -> np.ndarray:
    """The outline as segments (n, end, coordinate) about `spacing` long."""
    sides = [
        np.linspace(start, end, max(round(np.hypot(*(end - start)) / spacing), 1), endpoint=False)
        for start, end in zip(outline, np.roll(outline, -1, axis=0), strict=True)
    ]
    starts = np.concatenate(sides)
    return np.stack([starts, np.roll(starts, -1, axis=0)], axis=1)


def _crowding(points: np.ndarray, segments: np.ndarray, margin: float = 1.001) -> np.ndarray:
    """Whether each point lies in the circle on each segment, with the axes (segment, point).

    A segment whose circle holds no other point is an edge of every Delaunay triangulation.
    """
    from scipy.spatial.distance import cdist

    radius = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1, keepdims=True) / 2
    return cdist(segments.mean(axis=1), points) < margin * radius


def _unencroached(segments: np.ndarray) -> np.ndarray:
    """Halve segments until the circle on each holds only its own two ends."""
    while (crowded := _crowding(segments[:, 0], segments).sum(axis=1) > 2).any():
        first, second = segments[crowded], segments[crowded]
        first[:, 1] = second[:, 0] = segments[crowded].mean(axis=1)
        segments = np.concatenate([segments[~crowded], first, second])
    return segments


def _lattice(side: float, spacing: float) -> np.ndarray:
    """The corners of nearly equilateral triangles that fill the square, without its sides."""
    columns, rows = round(side / spacing), round(side / (spacing * np.sqrt(3) / 2))
    half_column, row = np.mgrid[2 : 2 * columns - 1, 1:rows]
    taken = (half_column + row) % 2 == 1
    return side * np.column_stack([half_column[taken] / (2 * columns), row[taken] / rows])


def _inside(points: np.ndarray, outline: np.ndarray) -> np.ndarray:
    """Whether the outline winds round each point."""
    rays = (outline @ [1, 1j])[:, None] - points @ [1, 1j]
    return np.abs(np.angle(np.roll(rays, 1, axis=0) * rays.conj()).sum(axis=0)) > np.pi
