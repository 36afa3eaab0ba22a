"""Draw one field, on whatever grid it has."""

from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.tri import Triangulation

from xdmd.io.conventions import meshes
from xdmd.io.conventions.places import places
from xdmd.report import sections, style

#: Fewer scattered points than this are stations, between which nothing is known.
_DENSE = 300


def components(field: xr.DataArray) -> dict[str, xr.DataArray]:
    """A scalar as it is, and a vector or tensor as those of its components that are not zero."""
    dims = [dim for dim in field.dims if meshes.is_component(dim)]
    indices = list(np.ndindex(*(field.sizes[dim] for dim in dims)))
    parts = {
        f"{field.name}{list(index) or ''}": field.isel(dict(zip(dims, index, strict=True)))
        for index in indices
    }
    sizes = {name: float(abs(part).max()) for name, part in parts.items()}
    # Rounding leaves this much in the third component of a plane flow.
    return {n: part for n, part in parts.items() if not sizes[n] < 1e-10 * max(sizes.values())}


def section(field: xr.DataArray) -> dict[Any, int | slice]:
    """The indices of what a picture shows of `field`, in at most two dimensions: its first
    component, its first level or its middle in z, and no more cells than can be seen."""
    chosen: dict = {d: 0 for d in field.dims if meshes.is_component(d) or field.sizes[d] == 1}
    field = field.isel(chosen)
    found = places(field)
    scattered = "x" in found and "y" in found and found["x"].dims == found["y"].dims
    kept = found["x"].dims[-2:] if scattered else field.dims[-2:]
    middle = found["z"].dims if "z" in found else ()
    chosen |= {d: field.sizes[d] // 2 if d in middle else 0 for d in field.dims if d not in kept}
    if len(kept) == 2:
        chosen |= {dim: slice(None, None, field.sizes[dim] // 500 + 1) for dim in kept}
    return chosen


def flat(field: xr.DataArray) -> xr.DataArray:
    """The real part of its `section`."""
    return field.isel(section(field)).real


def _numeric(field: xr.DataArray, dim: Any) -> xr.DataArray:
    usable = field[dim].dtype.kind in "fiu"
    return field[dim] if usable else xr.DataArray(np.arange(field.sizes[dim]), dims=dim, name=dim)


def _spread(field: xr.DataArray) -> dict[str, xr.DataArray]:
    """Those of x, y and z in which the points differ; of three, the two widest."""
    found = places(field)
    widths = {axis: float(coord.max() - coord.min()) for axis, coord in found.items()}
    axes = [axis for axis in found if widths[axis] > 1e-6 * max(widths.values())]
    # Of equal widths z goes, and an elevation in metres never beats degrees.
    if len(axes) == 3 and (sheets := [a for a in axes if len(np.unique(found[a])) == 2]):
        axes.remove(sheets[-1])  # a plane problem on a mesh that is one cell thick
    if len(axes) == 3:
        upright = (
            widths["z"] > 1.01 * min(widths["x"], widths["y"]) and "units" not in found["x"].attrs
        )
        axes.remove(min("yx", key=widths.__getitem__) if upright else "z")
    return {axis: found[axis] for axis in axes}


def _plane(field: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """The horizontal and vertical coordinates, if the field is a map."""
    across, up = [*_spread(field).values(), None, None][:2]
    if across is not None and up is not None and set(across.dims) | set(up.dims) == set(field.dims):
        # A curvilinear grid that wraps around would smear its cells across the map.
        wraps = across.ndim == 2 and not all(abs(across.diff(d)).max() < 180 for d in across.dims)
        if not wraps and np.isfinite(across).all() and np.isfinite(up).all():
            return across, up
    return (
        (_numeric(field, field.dims[1]), _numeric(field, field.dims[0]))
        if field.ndim == 2
        else None
    )


def is_map(field: xr.DataArray) -> bool:
    return _plane(flat(field)) is not None


def aspect(field: xr.DataArray) -> float:
    """The height of a map's panel, as a share of its width."""
    plane = _plane(flat(field))
    assert plane is not None
    width, height = (float(np.ptp(axis.values)) or 1.0 for axis in plane)
    return float(np.clip(height / width, 0.25, 1.2))


def draw_line(axes: Axes, field: xr.DataArray, **options: Any) -> Line2D:
    field = flat(field)
    if field.ndim:
        along = next(iter(_spread(field).values()), _numeric(field, field.dims[0]))
        order = np.argsort(along.values, kind="stable")
        axes.set_xlabel(style.axis_label(along))
        return axes.plot(along.values[order], field.values[order], **options)[0]
    axes.set_xticks([])
    options["marker"] = options.get("marker") or "o"
    return axes.plot([0], [field.values], **options)[0]


def _on_mesh(
    axes: Axes, field: xr.DataArray, values: np.ndarray, grid: xr.Dataset, options: dict
) -> Any:
    placed = meshes.mesh_of(grid, field.dims)
    if not placed or not placed.cell or placed.mesh.cells.shape[1] < 3:
        return None
    mesh, plane = placed.mesh, ["xyz".index(axis) for axis in _spread(field)]
    if placed.node in field.dims:
        if sections.is_surface(mesh) and not np.ptp(np.delete(mesh.points, plane, axis=1)):
            return axes.tripcolor(sections.fans(mesh, plane), values, shading="gouraud", **options)
        values = mesh.mean(values)
    cells, outlines = sections.polygons(mesh, plane)
    if not len(cells):
        return None
    drawn = PolyCollection(
        cast(Any, outlines), array=values[cells], lw=0, antialiased=False, **options
    )
    axes.add_collection(drawn)
    axes.autoscale_view()
    return drawn


def _on_points(axes: Axes, field: xr.DataArray, values: np.ndarray, options: dict) -> Any:
    plane = _spread(field)
    x, y = (coord.values for coord in plane.values())
    depth = next((c.values for axis, c in places(field).items() if axis not in plane), 0 * x)
    if len(values) >= _DENSE and (found := sections.between(x, y, depth)):
        return axes.tripcolor(found[1], values[found[0]], shading="gouraud", **options)
    return axes.scatter(x, y, c=values, s=max(2, 8000 / len(values)), lw=0, **options)


def draw_map(axes: Axes, field: xr.DataArray, grid: xr.Dataset, norm: Normalize, cmap: str) -> Any:
    field = flat(field)
    plane = _plane(field)
    assert plane is not None
    across, up = plane
    options: dict[str, Any] = {"norm": norm, "cmap": cmap, "rasterized": True}
    values = field.values
    if isinstance(norm, LogNorm):
        values = np.clip(values, norm.vmin, norm.vmax)
    if "solid" in grid and grid["solid"].dims == field.dims:
        values = np.where(grid["solid"].values, np.nan, values)
    if field.ndim == 2:
        x, y = (c.variable.set_dims(dict(field.sizes)).transpose(*field.dims).values for c in plane)
        drawn: Any = axes.pcolormesh(x, y, values, shading="nearest", **options)
    elif "triangles" in grid and "outline_x" in grid:
        mesh = Triangulation(across.values, up.values, grid["triangles"].values)
        drawn = axes.tripcolor(mesh, values, shading="gouraud", **options)
    else:
        drawn = _on_mesh(axes, field, values, grid, options)
        drawn = drawn or _on_points(axes, field, values, options)
    axes.set_facecolor("#dddddd")
    axes.set_box_aspect(aspect(field))
    axes.margins(0)
    axes.set(xlabel=style.axis_label(across), ylabel=style.axis_label(up))
    axes.locator_params(nbins=5)
    axes.label_outer()
    return drawn


def _finite(fields: list[xr.DataArray]) -> np.ndarray:
    values = np.concatenate([np.real(field.values).ravel() for field in fields])
    values = values[np.isfinite(values)]
    return values if len(values) else np.zeros(1)


def limits(*fields: xr.DataArray, margin: float) -> tuple[float, float]:
    values = _finite(list(fields))
    room = margin * (np.ptp(values) or 1)
    return values.min() - room, values.max() + room


def span(*fields: xr.DataArray) -> Normalize:
    values = _finite(list(fields))
    return Normalize(values.min(), values.max() if np.ptp(values) else values.max() + 1)


def symmetric(*fields: xr.DataArray) -> Normalize:
    """About zero, and deaf to the few wildest values."""
    limit = float(np.quantile(abs(_finite(list(fields))), 0.995)) or 1.0
    return Normalize(-limit, limit)


def decades(*fields: xr.DataArray, ceiling: float) -> LogNorm:
    """For errors that differ by orders of magnitude; a blow-up saturates at `ceiling`."""
    values = [v[v > 0] for v in (_finite([field]) for field in fields)]
    values = [v for v in values if len(v)] or [np.array([1e-16])]
    high = min(max(v.max() for v in values), ceiling or 1.0)
    low = min(min(float(np.quantile(v, 0.2)) for v in values), high / 100)
    return LogNorm(max(low, high * 1e-18), high)
