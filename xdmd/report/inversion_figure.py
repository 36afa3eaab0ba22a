"""The wells, the true release, and the posteriors that xDMD and DMD give."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from xdmd.report import fields, style

_TRUTH: dict[str, Any] = {
    "marker": "*",
    "ms": 13,
    "color": "white",
    "mec": "black",
    "ls": "",
    "label": "truth",
    "zorder": 5,
}


def posterior(result: xr.Dataset) -> Figure:
    """The first of the seeded releases."""
    figure = Figure(figsize=(10, 6.6))
    axes = figure.subplot_mosaic(
        [["map", "map", "place"], ["x", "y", "strength"]], height_ratios=[1.35, 1]
    )
    first, plume = (
        result.isel(release=0),
        result["plume"].assign_attrs(long_name="concentration at the readings"),
    )
    truth, (low, high) = first["truth"].values, result["prior"].values
    drawn = fields.draw_map(axes["map"], plume, result, fields.span(plume), style.SEQUENTIAL)
    figure.colorbar(drawn, ax=axes["map"], label=style.caption(plume), shrink=0.85)
    axes["map"].set(title="the aquifer", xlabel="x")
    axes["map"].tick_params(labelbottom=True)
    axes["map"].plot(
        result["well_x"], result["well_y"], "v", color="white", mec="black", label="wells"
    )
    axes["map"].add_patch(
        Rectangle(low[:2], *(high - low)[:2], fill=False, ec="#bbbbbb", ls="--", label="prior")
    )
    for series in ("dmd", "xdmd"):
        draws, look = first["draws"].sel(series=series).values, style.line(series)
        for name in ("map", "place"):
            axes[name].plot(
                *draws[:, :2].T, ".", ms=2, alpha=0.3, color=look["color"], rasterized=True
            )
        for name, values in zip(("x", "y", "strength"), draws.T, strict=True):
            counts, edges = np.histogram(values, 30)
            axes[name].stairs(
                counts / counts.max(), edges, color=look["color"], label=look["label"], lw=1.6
            )
    for name in ("map", "place"):
        axes[name].plot(*truth[:2], **_TRUTH)
    axes["place"].set(title="posterior draws of the position", xlabel="x", ylabel="y")
    for name, value in zip(("x", "y", "strength"), truth, strict=True):
        axes[name].axvline(value, color="black", lw=1, ls="--")
        axes[name].set(title=f"posterior of {name}", xlabel=name, ylabel="posterior / its peak")
    style.legend(figure)
    return figure


def intervals(result: xr.Dataset) -> Figure:
    """All releases: each 90% interval about the truth."""
    figure, (row,) = style.panels(1, 3, 3.2, 2.8)
    numbers = np.arange(result.sizes["release"]) + 1
    for axes, name in zip(row, result["parameter"].values, strict=True):
        part = result.sel(parameter=name)
        for series, shift in ("dmd", -0.18), ("xdmd", 0.18):
            low, high = (part["interval"].sel(series=series) - part["truth"]).transpose(
                "bound", ...
            )
            look = style.line(series)
            axes.vlines(
                numbers + shift,
                low,
                high,
                color=look["color"],
                lw=2,
                label=look["label"],
                capstyle="round",
            )
        axes.axhline(0, color="black", lw=0.8)
        axes.set(title=str(name), xlabel="release", ylabel="90% interval − truth")
        axes.locator_params(axis="x", integer=True)
    style.legend(figure)
    return figure
