"""A recovered source with its error."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from xdmd.errors import InputError
from xdmd.recovery.results import DOUBT, variables_in
from xdmd.report import fields, style

_BLUE = "#0072B2"


def draw_band(axes: Axes, source: xr.DataArray, error: xr.DataArray, colour: str) -> None:
    """Two standard errors to either side of a source along a line."""
    for edge in source - 2 * error, source + 2 * error:
        fields.draw_line(axes, edge)
    low, high = axes.lines[-2:]
    band: Any = low.get_xdata(), low.get_ydata(), high.get_ydata()
    axes.fill_between(*band, color=colour, alpha=0.25, lw=0, label="two standard errors")
    low.remove()
    high.remove()


def _line(axes: Axes, source: xr.DataArray, error: xr.DataArray) -> None:
    fields.draw_line(axes, source, color=_BLUE, label="recovered source")
    draw_band(axes, source, error, _BLUE)
    axes.set_ylabel(style.caption(source, "source"))
    axes.legend()


def _maps(row: Sequence[Axes], source: xr.DataArray, error: xr.DataArray, grid: xr.Dataset) -> None:
    """The source, and its error if there is a second panel."""
    # A point source is the very thing to be seen, so no peak is cut off as an outlier.
    peak = max(map(abs, fields.limits(source, margin=0))) or 1.0
    scales = (
        (source, "source", Normalize(-peak, peak), style.DIVERGING, "neither"),
        (error, "error", Normalize(0, fields.symmetric(error).vmax), style.ERRORS, "max"),
    )
    for axes, (field, label, norm, cmap, extend) in zip(row, scales, strict=False):
        drawn = fields.draw_map(axes, field, grid, norm, cmap)
        bar = axes.inset_axes((1.04, 0, 0.04, 1))
        axes.figure.colorbar(drawn, cax=bar, label=style.caption(field, label), extend=extend)


def _panels(found: xr.Dataset, variable: str | Sequence[str] | None) -> dict[str, tuple]:
    """For each variable or component, the source and its error in at most two dimensions."""
    names = variables_in(found)
    if not names:
        raise InputError("this Dataset holds no source; give a Model, or what recover_source gives")
    asked = names if variable is None else [variable] if isinstance(variable, str) else [*variable]
    panels = {}
    for name in asked or [""]:
        if name not in names:
            raise InputError(f"there is no source of {name!r}; choose from {names}")
        sources, errors = (found[f"{name}_{key}"].rename(name) for key in ("source", "error"))
        # As the parts of one complex field, the two keep the same components.
        for label, both in fields.components(sources + 1j * errors).items():
            parts = (
                fields.flat(part).assign_attrs(sources.attrs) for part in (both.real, both.imag)
            )
            panels[label] = tuple(parts)
    return panels


def draw(
    found: xr.Dataset, variable: str | Sequence[str] | None, subplots: Callable, ax: Axes | None
) -> Figure:
    """A row for each variable: a line in its band, or the maps of the source and of its error."""
    panels = _panels(found, variable)
    maps = [source for source, _ in panels.values() if fields.is_map(source)]
    if ax is not None and len(panels) > 1:
        raise InputError(
            f"this plot has {len(panels)} sources, and ax holds one; name one variable, or leave "
            "ax out"
        )
    if ax is None:
        size = (9.6, 3.6 * fields.aspect(maps[0]) + 0.9) if maps else (7.0, 3.4)
        figsize = size[0], size[1] * len(panels)
        rows = subplots(len(panels), 2 if maps else 1, figsize=figsize, squeeze=False)[1]
    else:
        rows = np.array([[ax]])
    for row, (name, (source, error)) in zip(rows, panels.items(), strict=True):
        row[0].set_title(style.plain(f"source of {name}"))
        if fields.is_map(source):
            _maps(row, source, error, found)
        else:
            _line(row[0], source, error)
        for beside in row[1:]:
            beside.set(title="its standard error", visible=fields.is_map(source))
        if DOUBT in source.attrs:
            style.note_doubt(row[0], "this source is in doubt;\nthe warning says why")
    return rows[0][0].figure.figure  # past a subfigure, if there is one
