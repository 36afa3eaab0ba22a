"""A model's modes and source on their grid."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from xdmd.errors import InputError
from xdmd.report import fields, style

#: Panels in a row, when one variable's modes are wrapped.
_ACROSS = 2


@dataclass(frozen=True)
class Strip:
    """Panels that share a scale."""

    label: str
    panels: dict[str, xr.DataArray]
    norm: Normalize | None = None
    cmap: str = style.DIVERGING

    @property
    def first(self) -> xr.DataArray:
        return next(iter(self.panels.values()))


def drawable(state: xr.Dataset, names: list) -> dict[str, xr.DataArray]:
    """Each variable or component, thinned and in memory; the single points together as one."""
    found = {}
    for name in [name for name in names if state[name].ndim]:
        for label, part in fields.components(state[name]).items():
            thinned = fields.flat(part)
            if np.iscomplexobj(part):
                thinned = thinned.copy(data=thinned.data + 1j * fields.flat(part.imag).data)
            found[label] = thinned.compute()
    if points := [name for name in names if not state[name].ndim]:
        values, labels = [state[name].values for name in points], list(map(str, points))
        found[labels[0] if len(points) == 1 else "variables"] = xr.DataArray(
            values, {"variable": labels}
        )
    return found


def turned(parts: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """A mode's phase is arbitrary: turn it so that its real part shows the most."""
    turn = np.exp(-0.5j * np.angle(sum(np.nansum(part.values**2) for part in parts.values())))
    return {name: part.copy(data=part.values * turn) for name, part in parts.items()}


def strips_of(name: str, modes: dict[str, xr.DataArray], polar: bool) -> list[Strip]:
    def of(function: Callable) -> dict[str, xr.DataArray]:
        return {title: mode.copy(data=function(mode.values)) for title, mode in modes.items()}

    if not polar:
        return [Strip(f"{name}real part", of(np.real))]
    sizes, phases = of(abs), of(np.angle)
    magnitude = Normalize(0, fields.span(*sizes.values()).vmax)
    return [
        Strip(f"{name}magnitude", sizes, magnitude, style.SEQUENTIAL),
        Strip(f"{name}phase (rad)", phases, Normalize(-np.pi, np.pi), "hsv"),
    ]


def _draw(strip: Strip, axes: list[Axes], grid: xr.Dataset) -> None:
    norm, is_map = (
        strip.norm or fields.symmetric(*strip.panels.values()),
        fields.is_map(strip.first),
    )
    for one, (title, state) in zip(axes, strip.panels.items(), strict=False):
        if is_map:
            drawn = fields.draw_map(one, state, grid, norm, strip.cmap)
        else:
            _draw_line(one, state, style.plain(strip.label))
        one.set_title(style.plain(title))
    for one in axes[len(strip.panels) :]:
        one.set_axis_off()
    if is_map:
        extend: Any = "neither" if strip.norm else "both"
        axes[0].figure.colorbar(
            drawn,
            ax=axes,
            label=style.plain(strip.label),
            extend=extend,
            aspect=12 * len({one.get_position().y0 for one in axes}),
        )


def _draw_line(axes: Axes, state: xr.DataArray, label: str) -> None:
    names = state[state.dims[0]].values if state.ndim else np.empty(0)
    if names.dtype.kind in "OU" and 1 < len(names) <= 30:  # sensors, which lie in no order
        axes.bar(range(len(names)), state.values, color=style.NEUTRAL)
        axes.set_xticks(range(len(names)), map(style.plain, names), rotation=45, ha="right")
    else:
        fields.draw_line(axes, state, color=style.NEUTRAL)
    axes.set_ylabel(label)


def draw(strips: list[Strip], grid: xr.Dataset, subplots: Callable, ax: Axes | None) -> Figure:
    """A row for each strip, or one strip over several rows."""
    count, first = len(strips[0].panels), strips[0].first
    if ax is not None:
        if len(strips) * count > 1:
            raise InputError(
                f"this plot has {len(strips) * count} panels, and ax holds one; give count=1 and "
                "one variable, or leave ax out"
            )
        _draw(strips[0], [ax], grid)
        return ax.figure.figure  # past a subfigure, if there is one
    columns = count if len(strips) > 1 else min(count, _ACROSS)
    rows = len(strips) if len(strips) > 1 else -(-count // columns)
    width = 6.0 if columns == 1 else 4.4 if columns == _ACROSS else 3.4
    height = width * (min(fields.aspect(first), 0.8) if fields.is_map(first) else 0.5) + 0.45
    figure, axes = subplots(
        rows, columns, figsize=(columns * width + 1, rows * height + 0.5), squeeze=False
    )
    for row, strip in enumerate(strips):
        _draw(strip, list(axes[row] if len(strips) > 1 else axes.flat), grid)
    return figure
