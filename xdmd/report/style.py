"""One look for all figures: a colour for each series, and safe colour maps."""

from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xdmd.dynamics.variants import VARIANTS
from xdmd.io.conventions.times import ZONE, to_wall
from xdmd.runtime.atomic import atomic

SEQUENTIAL, DIVERGING, ERRORS = "viridis", "RdBu_r", "magma"
#: The name, colour and marker of each series, which no other has in any figure. The first colours
#: are Okabe and Ito's, and the later ones Tol's.
_SERIES = {
    "dmd": ("DMD", "#D55E00", "o"),
    "gdmd": ("gDMD", "#009E73", "s"),
    "rdmd": ("rDMD", "#CC79A7", "^"),
    "xdmd": ("xDMD", "#0072B2", "D"),
    "auto": ("auto", "#000000", "x"),
    "xdmd_no_inputs": ("xDMD without inputs", "#E69F00", "v"),
    "mean": ("training mean", "#56B4E9", ">"),
    "blind": ("ignoring the test", "#8C6D31", "+"),
    "persistence": ("persistence", "#6644AA", "<"),
    "last season": ("last season", "#882255", "p"),
    "climatology": ("climatology", "#999933", "h"),
    "damped anomaly": ("damped anomaly", "#44AA99", "d"),
    "recovered": ("recover_source", "#E6007E", "X"),
    "pooled": ("without parameters", "#AA4499", "P"),
    "linear": ("linear", "#117733", "*"),
    "reference": ("reference", "#AAAAAA", "."),
}
#: How many markers a long curve gets, and how many series take turns between two of them.
_MARKERS, _TURNS = 4, 5
#: For a curve or a bar that is no series.
NEUTRAL = "#33475b"
#: Puts a legend to the right of its panel.
BESIDE: Any = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "fontsize": "small"}
DPI = 150
RC: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "date.converter": "concise",
    "figure.constrained_layout.wspace": 0.04,
    "pdf.fonttype": 42,
}


def label(series: str) -> str:
    own = series.removeprefix("dense_")
    name = _SERIES[own][0] if own in _SERIES else own.replace("_", " ")
    return f"dense {name}" if series.startswith("dense_") else name


def line(series: str, points: int = 0) -> dict[str, Any]:
    """The look of a curve. Given its number of `points`, it gets markers where the other series
    have none, and so stays visible where it coincides with them."""
    own = series.removeprefix("dense_")
    look = marker(series) | {"ls": "-" if own in VARIANTS else "--", "lw": 1.2, "ms": 5.5}
    if own == "reference":
        return look | {"ls": "-", "lw": 4.0, "marker": "." if points == 1 else ""}
    if not points:
        return look | {"marker": ""}
    every = max(_TURNS, points // _MARKERS) if points >= _TURNS else 1
    return look | {"markevery": (list(_SERIES).index(own) % _TURNS * every // _TURNS, every)}


def marker(series: str) -> dict:
    _, colour, shape = _SERIES[series.removeprefix("dense_")]
    return {"color": colour, "marker": shape, "ls": "", "mfc": "none", "label": label(series)}


def plain(text: object) -> str:
    """Users' text, with nothing that matplotlib would typeset as mathematics."""
    return str(text).replace("$", r"\$")


def caption(variable: xr.DataArray, name: str | None = None) -> str:
    """An axis label: the variable's name and units."""
    units = str(variable.attrs.get("units", "1"))
    name = name or variable.attrs.get("long_name") or variable.attrs.get("standard_name")
    name = name or str(variable.name)
    return plain(f"{name}" if units in ("1", "") else f"{name} ({units})")


def axis_label(coord: xr.DataArray) -> str:
    """Short enough for the side of a small panel."""
    units = {"degrees_north": "°N", "degrees_east": "°E"}.get(coord.attrs.get("units", ""))
    name = (
        str(coord.name).removeprefix("cell_").replace("latitude", "lat").replace("longitude", "lon")
    )
    return caption(coord.assign_attrs(units=units) if units else coord, name)


def thin_ticks(axes: Axes, times: np.ndarray) -> None:
    """Few enough ticks for their labels to stand apart."""
    if times.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=2, maxticks=6)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    else:
        axes.locator_params(axis="x", nbins=4)


def rounded(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float | np.floating) else str(value)


def local(times: xr.DataArray) -> xr.DataArray:
    """Dates that are held in UTC as the clocks of their zone show them; other times as they are."""
    if ZONE not in times.attrs:
        return times
    wall = to_wall(times.values, times.attrs[ZONE])
    return xr.DataArray(wall, dims=times.dims, name=times.name)


def when(time: Any, units: str = "", name: object = "t") -> str:
    """A time for a title; a number has `units` and a `name`."""
    if isinstance(time, np.datetime64):
        text = np.datetime_as_string(time, unit="ms").removesuffix(".000").removesuffix(":00")
        return text.removesuffix("T00:00").replace("T", " ")
    if isinstance(time, np.timedelta64):  # which counts as an integer below
        return f"t = {time / np.timedelta64(1, 'D'):.5g} days"
    if isinstance(time, np.floating | np.integer):
        unit = "" if units == "1" else units.partition(" since ")[0]
        return plain(f"{name} = {time:.7g} {unit}".strip())
    return plain(str(time)[:16].removesuffix(" 00:00"))


def time_axis(times: xr.DataArray) -> tuple[np.ndarray, str]:
    """Times that matplotlib can place, and their label."""
    values = times.values
    if values.dtype.kind == "O":
        return np.array(
            [t.year + (t.dayofyr - 1) / (366 if "360" not in t.calendar else 360) for t in values]
        ), "year"
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D"), "time (days)"
    return values, "date" if values.dtype.kind == "M" else caption(times, "time")


def panels(
    rows: int, columns: int, width: float, height: float, **options: Any
) -> tuple[Figure, Any]:
    """A figure with a grid of axes, each about `width` by `height` inches."""
    figure = Figure(figsize=(max(5.0, columns * width + 0.6), rows * height + 0.6))
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def note(axes: Axes, lines: list[str]) -> None:
    if lines:
        box = {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1}
        axes.text(
            0.98, 0.03, "\n".join(lines), ha="right", size=7.5, bbox=box, transform=axes.transAxes
        )


def note_doubt(axes: Axes, text: str) -> None:
    box = {"fc": "#fff3d6", "ec": "#E69F00", "lw": 0.8, "pad": 2.5}
    axes.text(0.5, 0.96, text, ha="center", va="top", size=8, bbox=box, transform=axes.transAxes)


def note_unidentifiable(axes: Axes, estimate: str = "b / dt") -> None:
    """Mark the picture of an `estimate` of a source that the data cannot tell from the dynamics."""
    note_doubt(axes, f"{estimate}\nis not identifiable from these data")


def legend(figure: Figure) -> None:
    """One legend below all panels."""
    found: dict = {}
    for axes in figure.axes:
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True):
            found.setdefault(name, handle)
    columns = max(
        1,
        min(
            len(found),
            int(figure.get_figwidth() / (0.55 + 0.055 * max(map(len, found), default=0))),
        ),
    )
    figure.legend(found.values(), found, loc="outside lower center", ncols=columns)


def save(figure: Figure, stem: Path) -> None:
    """Write `stem`.png and `stem`.pdf, the same bytes for the same figure."""
    for suffix, metadata in ("png", {}), ("pdf", {"CreationDate": None}):
        with atomic(f"{stem}.{suffix}") as partial:
            figure.savefig(partial, format=suffix, dpi=DPI, metadata=metadata)
        figure.set_layout_engine("none")  # it is laid out now, and that is most of the cost


def styled() -> Any:
    return matplotlib.rc_context(RC)
