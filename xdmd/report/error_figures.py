"""Errors: of one experiment through time, and of all experiments at a glance."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xdmd.dynamics.variants import AUTO, PAPER_VARIANTS
from xdmd.evaluation.paper.dense import LITERAL, REORDERED
from xdmd.evaluation.paper.results import Result
from xdmd.report import style

_ERROR = r"log$_{10}(|u - \hat{u}|^2 \, / \, |u|^2)$"
#: Errors beyond these are drawn at the edge, so that a blow-up does not flatten the rest.
_LOWEST, _HIGHEST = -33.0, 5.0
#: A curve of more steps than this is drawn by its running median and range, over this share of it.
_MOST_STEPS, _WINDOW = 400, 0.08
#: `auto` mostly coincides with a variant, so it lies under them as a broad, pale line.
_UNDERLAY = {"color": "#c4c4c4", "lw": 6.5, "zorder": 1.5}
_WAYS = {
    LITERAL: "Y @ pinv(X), as in the paper",
    REORDERED: "the same matrix as (Y V / s) @ Uᵀ",
    "": "as factors, as xdmd does",
}


def title(mode: str, case: str) -> str:
    return f"{mode}: {case.replace('_', ' ')}" if mode == "generalizability" else mode


def _flag_blow_ups(axes: Axes, worst: dict[str, float]) -> None:
    notes = [f"{style.label(s)} reaches {v:+.0f}" for s, v in worst.items() if v > _HIGHEST]
    if notes:
        axes.set_ylim(top=_HIGHEST + 0.5)
    style.note(axes, notes)


def _draw_curves(axes: Axes, found: dict[str, xr.Dataset], way: str) -> None:
    """The series of one way of computing."""
    worst = {}
    for series, curve in found.items():
        name = series.removeprefix(way)
        if (
            not series.startswith(way)
            or name.startswith(("dense_", "svd_"))
            or not curve.sizes["row"]
        ):
            continue
        times, label = style.time_axis(curve["time"])
        look: Any = style.line(name) | (_UNDERLAY if name == AUTO else {})
        errors = curve["log_error"].values.clip(_LOWEST, _HIGHEST + 1)
        if len(times) > _MOST_STEPS:
            running = pd.Series(errors).rolling(int(_WINDOW * len(times)), 1, center=True)
            low, errors, high = (running.quantile(q).to_numpy() for q in (0.05, 0.5, 0.95))
            axes.fill_between(times, low, high, color=look["color"], alpha=0.05, lw=0)
        axes.plot(times, errors, marker="." if len(times) < 3 else "", **look)
        axes.set_xlabel(label)
        style.thin_ticks(axes, times)
        worst[name] = float(curve["log_error"].max())
    _flag_blow_ups(axes, worst)
    axes.grid(alpha=0.25)


def curves(result: Result) -> Figure:
    """A column for each mode; the paper's literal formulas get a row of their own."""
    tests = result.tests()
    dense = any(str(name).startswith(LITERAL) for name in result.data["variant"].values)
    figure, grid = style.panels(
        1 + dense, len(tests), 2.7 if len(tests) > 3 else 3.1, 2.5, sharey="col"
    )
    for column, test in zip(grid.T, tests, strict=True):
        for axes, way in zip(column, ("", LITERAL), strict=False):
            _draw_curves(axes, result.curves(*test), way)
        column[0].set_title(title(*test))
    for axes, form in zip(
        grid[:, 0], ("computed stably\n", "as the paper computes\n"), strict=False
    ):
        axes.set_ylabel(form * dense + _ERROR)
    style.legend(figure)
    return figure


def three_ways(result: Result) -> Figure:
    """One least-squares solution, computed in three ways."""
    figure, (row,) = style.panels(1, len(_WAYS), 3.1, 2.7, sharey=True)
    found = {s: c for s, c in result.curves("representation").items() if s != AUTO}
    for axes, (way, name) in zip(row, _WAYS.items(), strict=True):
        _draw_curves(axes, found, way)
        axes.set_title(name)
    row[0].set_ylabel(_ERROR)
    style.legend(figure)
    return figure


def bounds(result: Result) -> Figure:
    """Theorem 2's bound beside the measured error: over the first steps, and over all."""
    figure, (row,) = style.panels(1, 2, 3.6, 2.7)
    found = result.info("theorems")["bounds"]
    for axes, shown in zip(row, (slice(12), slice(None)), strict=True):
        for series in PAPER_VARIANTS:
            error, bound = (found[series][key][shown] for key in ("error", "bound"))
            steps, look = 1 + np.arange(len(error)), style.line(series)
            axes.plot(steps, error, **look)
            axes.plot(steps, bound, ls="--", lw=1, color=look["color"])
        axes.plot([], [], "k--", lw=1, label="bound")
        axes.set(xlabel="steps", ylabel=r"log$_{10}|u - \hat{u}|$")
        axes.grid(alpha=0.25)
    style.legend(figure)
    return figure


def skill(result: Result) -> Figure:
    """The forecast's error in the data's units, beside persistence and the mean."""
    figure, ((axes,),) = style.panels(1, 1, 6.5, 3.2)
    found = result.curves("extrapolation")
    for series, curve in found.items():
        times, name = style.time_axis(curve["time"])
        axes.plot(
            times, curve["step_rmse"], marker="." if len(times) < 3 else "", **style.line(series)
        )
        axes.set(xlabel=name, ylabel=style.caption(curve["step_rmse"], "RMS error"))
    baseline = max(float(found[name]["step_rmse"].max()) for name in ("persistence", "mean"))
    axes.set_ylim(0, min(axes.get_ylim()[1], 3 * baseline) or 1)
    axes.grid(alpha=0.25)
    style.legend(figure)
    return figure


def dots(axes: Axes, rows: dict[str, dict[str, float]]) -> None:
    """For each named row, a marker at each series' error."""
    for place, errors in enumerate(rows.values()):
        for series, error in errors.items():
            axes.plot(np.clip(error, _LOWEST, _HIGHEST), place, ms=6, **style.marker(series))
    axes.set_yticks(range(len(rows)), [style.plain(name) for name in rows])
    axes.set(xlabel=f"median {_ERROR}", ylim=(len(rows) - 0.5, -0.5))
    axes.grid(alpha=0.25)


def ensemble(result: Result) -> Figure:
    figure, ((axes,),) = style.panels(1, 1, 6.5, 2.4)
    dots(
        axes,
        {
            title(*test): {s: result.median(test[0], s, test[1]) for s in result.curves(*test)}
            for test in result.tests()
        },
    )
    style.legend(figure)
    return figure


def overview(summary: list[dict]) -> Figure:
    """The median errors of the summary, a panel a mode."""
    modes: dict[str, dict[str, dict[str, float]]] = {}
    for row in summary:
        if not row["variant"].startswith(LITERAL):
            case = f": {row['case']}" if row["mode"] == "generalizability" else ""
            errors = modes.setdefault(row["mode"], {}).setdefault(row["experiment"] + case, {})
            errors[row["variant"]] = float(row["median_log_error"])
    most = max(map(len, modes.values()), default=1)
    figure, grid = style.panels(
        (len(modes) + 1) // 2 or 1, 2 if len(modes) > 1 else 1, 5, 0.9 + 0.2 * most
    )
    for axes, (mode, rows) in zip(grid.flat, modes.items(), strict=False):
        dots(axes, rows)
        axes.set_title(mode)
    for axes in grid.flat[len(modes) :]:
        axes.set_axis_off()
    style.legend(figure)
    return figure
