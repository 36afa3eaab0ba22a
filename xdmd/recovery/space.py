"""Where a field's points are, which are near each other, and how far apart."""

import math
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

EARTH = 6_371_000.0
_ANGLE = re.compile(r"(\w+_|x|r)?(lon|long|longitude|lat|latitude)(_\w{1,3})?|degrees?_?[ne]\w*")
#: Points that fill this share of the lattice of their coordinates' values are a masked grid.
_FILLED = 0.1


def _is_angle(coord: xr.DataArray) -> bool:
    marks = (coord.name, coord.attrs.get("standard_name"), coord.attrs.get("units"))
    return any(_ANGLE.fullmatch(str(mark).lower()) for mark in marks)


def _unwrapped(longitude: np.ndarray) -> np.ndarray:
    """Degrees east of the widest stretch that has no points."""
    seen = np.unique(longitude % 360)
    start = seen[(np.argmax(np.diff(seen, append=seen[0] + 360)) + 1) % len(seen)]
    return (longitude % 360 - start) % 360


def _ranks(values: np.ndarray) -> np.ndarray:
    """The number of each value among those that differ by more than rounding."""
    seen, inverse = np.unique(values, return_inverse=True)
    steps = np.diff(seen)
    apart = steps > 1e-5 * steps.max(initial=0)
    return np.concatenate([[0.0], np.cumsum(apart)])[inverse]


def _directions(chart: np.ndarray) -> np.ndarray:
    """East, north and up, at the longitudes and latitudes in the first two columns."""
    (cos_x, cos_y), (sin_x, sin_y) = np.cos(chart[:, :2].T / EARTH), np.sin(chart[:, :2].T / EARTH)
    east = [-sin_x, cos_x, np.zeros(len(chart))]
    north = [-sin_y * cos_x, -sin_y * sin_x, cos_y]
    return np.transpose([east, north, [cos_y * cos_x, cos_y * sin_x, sin_y]], (2, 0, 1))


@dataclass(frozen=True)
class Space:
    #: Points by axes. Longitude and latitude are in metres along the equator and a meridian.
    chart: np.ndarray
    #: Whether the first two axes are those of a sphere.
    sphere: bool
    #: Coordinates in which the points are about evenly spaced, and their periods (0 for none).
    even: np.ndarray
    periods: np.ndarray
    #: How many different values each axis has.
    levels: tuple[int, ...]
    #: From the axes of the chart to the user's, which differ on a slanted line or plane.
    frame: np.ndarray

    def __len__(self) -> int:
        return len(self.chart)

    @property
    def ndim(self) -> int:
        return self.chart.shape[1]

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.even, boxsize=self.periods if self.periods.any() else None)

    @cached_property
    def _up(self) -> np.ndarray:
        x, y = self.chart[:, :2].T / EARTH
        return np.column_stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)])

    def only(self, points: np.ndarray) -> "Space":
        """The space of some `points`, which are in order."""
        which = points if len(points) < len(self) else slice(None)
        chart, even = self.chart[which], self.even[which]
        levels = tuple(int(_ranks(axis).max()) + 1 for axis in chart.T)
        return Space(chart, self.sphere, even, self.periods, levels, self.frame)

    def offsets(self, centres: np.ndarray, others: np.ndarray) -> np.ndarray:
        """From each centre to its row of `others`, as (centre, axis, other).

        A sphere is projected stereographically about each centre, where its Laplacian is then
        the plane's.
        """
        offsets = np.stack([axis[others] - axis[centres, None] for axis in self.chart.T], axis=1)
        if self.sphere:
            local = _directions(self.chart[centres]) @ self._up[others].transpose(0, 2, 1)
            offsets[:, :2] = 2 * EARTH * local[:, :2] / np.maximum(1 + local[:, 2:], 1e-3)
        return offsets

    def stretch(self, points: np.ndarray) -> np.ndarray:
        """The distance that a unit of each axis of the chart covers at `points`."""
        stretch = np.ones((len(points), self.ndim))
        if self.sphere:
            stretch[:, 0] = np.maximum(np.cos(self.chart[points, 1] / EARTH), 1e-3)
        return stretch

    def spread(self, count: float) -> np.ndarray:
        """About `count` points, spread as all are: the middles of the cells of the tree."""
        cells = 2 ** round(math.log2(count))
        if 2 * cells > len(self):
            return np.arange(len(self))
        starts = np.arange(cells) * len(self) // cells
        sums = np.add.reduceat(self.even[self.tree.indices], starts)
        return np.unique(self.tree.query(sums / np.diff(starts, append=len(self))[:, None])[1])


def on_sphere(coords: Mapping[str, xr.DataArray]) -> list[str]:
    """Those of the axes that are a longitude or a latitude."""
    return [axis for axis in "xy" if axis in coords and _is_angle(coords[axis])]


def space_of(coords: Mapping[str, xr.DataArray], sizes: Mapping[Hashable, int]) -> Space:
    """The space of all points of a grid with `sizes`, in C order. Some may be placed at NaN."""

    def flat(variable: xr.Variable) -> np.ndarray:
        return variable.set_dims(dict(sizes)).transpose(*sizes).values.astype(float).ravel()

    angles, axes = on_sphere(coords), {}
    for axis, coord in coords.items():
        values = np.nan_to_num(coord.values.astype(float), nan=float(coord.min()))
        if axis in angles:
            values = np.rad2deg(values) if "rad" in str(coord.attrs.get("units")) else values
            values = EARTH * np.deg2rad(_unwrapped(values) if axis == "x" else values)
        axes[axis] = xr.Variable(coord.dims, values)
    sphere = len(angles) == 2
    even, periods = [], []
    for dims in dict.fromkeys(frozenset(axis.dims) for axis in axes.values()):
        group = [name for name, axis in axes.items() if set(axis.dims) == dims]
        for column, period in _evened([axes[n] for n in group], sphere and group[0] == "x"):
            even.append(flat(column))
            periods.append(period)
    chart = np.column_stack([flat(axis) for axis in axes.values()])
    frame = np.eye(len(axes))
    if not angles and len(axes) > 1:
        centred = chart[:: len(chart) // 10_000 + 1] - chart.mean(axis=0)
        widths, turned = np.linalg.svd(centred, full_matrices=False)[1:]
        if widths[-1] < 1e-5 * np.linalg.norm(centred, axis=0).min():
            frame = turned[widths > 1e-5 * widths[0]]
            chart = chart @ frame.T
    return Space(chart, sphere, np.column_stack(even), np.array(periods), (), frame)


def _evened(axes: list[xr.Variable], wraps: bool) -> list[tuple[xr.Variable, float]]:
    """For axes that share their dimensions, coordinates with about one point to the unit.

    Among the nearest points by true distance, a stretched grid would have only one line.
    """
    first = axes[0]
    values = [axis.transpose(*first.dims).values for axis in axes]
    ranks = [_ranks(axis) for axis in values]
    periods = [0.0] * 3
    if _FILLED * math.prod(rank.max() + 1 for rank in ranks) <= first.size:
        columns, count = ranks, ranks[0].max() + 1
        if wraps and values[0].max() * (count + 0.5) / (count - 1) > 2 * np.pi * EARTH:
            periods[0] = count
    elif first.ndim > 1:
        columns = list(np.indices(first.shape))
    else:
        points = np.column_stack(values)
        if wraps and len(axes) > 1:
            points = np.column_stack([EARTH * _directions(points)[:, 2], points[:, 2:]])
        some = points[:: len(points) // 1000 + 1]
        apart = KDTree(points, balanced_tree=False).query(some, [min(5, len(points))])[0]
        columns, periods = list(points.T / (np.median(apart) or 1)), [0.0] * points.shape[1]
    return [(xr.Variable(first.dims, c), p) for c, p in zip(columns, periods, strict=False)]
