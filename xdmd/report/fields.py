"""Draw one field, on whatever grid it has."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.tri import Triangulation

from xdmd.report import style

_ACROSS = {"x", "lon", "longitude", "nav_lon", "degrees_east"}
_UP = {"y", "lat", "latitude", "nav_lat", "degrees_north"}


def _marks(coord: xr.DataArray) -> set[str]:
    attrs = coord.attrs
    return {
        str(m).lower() for m in (coord.name, *map(attrs.get, ("standard_name", "axis", "units")))
    }


def flat(field: xr.DataArray) -> xr.DataArray:
    """`field` in at most two dimensions and in real numbers: its first level, its real part,
    and no more cells than a picture shows."""
    field = field.squeeze()
    field = field.isel(dict.fromkeys(field.dims[:-2], 0)).real
    thinning = {dim: slice(None, None, field.sizes[dim] // 800 + 1) for dim in field.dims}
    return field.isel(thinning) if field.ndim == 2 else field


def _numeric(field: xr.DataArray, dim: Any) -> xr.DataArray:
    usable = field[dim].dtype.kind in "fiu"
    return field[dim] if usable else xr.DataArray(np.arange(field.sizes[dim]), dims=dim, name=dim)


def _plane(field: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """The horizontal and vertical coordinates, if the field is a map."""
    coords = [c for c in field.coords.values() if c.ndim and c.dtype.kind in "fiu"]
    coords.sort(key=lambda coord: coord.name not in field.dims)
    across, up = (next((c for c in coords if _marks(c) & names), None) for names in (_ACROSS, _UP))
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


def draw_line(axes: Axes, field: xr.DataArray, **options: Any) -> None:
    field = flat(field)
    if field.ndim:
        along = _numeric(field, field.dims[0])
        axes.plot(along.values, field.values, **options)
        axes.set_xlabel(style.axis_label(along))
    else:
        options["marker"] = "o"
        axes.plot([0], [field.values], **options)
        axes.set_xticks([])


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
        drawn = axes.scatter(across, up, c=values, s=max(2, 8000 / len(values)), lw=0, **options)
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
