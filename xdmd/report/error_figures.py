"""Errors: of one experiment through time, and of all experiments at a glance."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xdmd.dynamics.variants import AUTO, PAPER_VARIANTS
from xdmd.evaluation.paper.dense import LITERAL, REORDERED
from xdmd.evaluation.paper.results import Result
from xdmd.report import style
from xdmd.report.conclusions import UNSEEN

_ERROR = r"log$_{10}(|u - \hat{u}|^2 \, / \, |u|^2)$"
#: Errors beyond these are drawn at the edge, so that a blow-up does not flatten the rest.
_LOWEST, _HIGHEST = -33.0, 5.0
#: A curve of more steps than this is drawn by its running median and range, over this share of it.
_MOST_STEPS, _WINDOW = 400, 0.08
_WAYS = {
    LITERAL: "Y @ pinv(X), as in the paper",
    REORDERED: "the same matrix as (Y V / s) @ Uᵀ",
    "": "as factors, as xdmd does",
}


def title(mode: str, case: str) -> str:
    return f"{mode}: {case.replace('_', ' ')}" if mode == "generalizability" else mode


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
        look = style.line(name, len(times))
        errors = curve["log_error"].values.clip(_LOWEST, _HIGHEST)
        if len(times) > _MOST_STEPS:
            running = pd.Series(errors).rolling(int(_WINDOW * len(times)), 1, center=True)
            low, errors, high = (running.quantile(q).to_numpy() for q in (0.05, 0.5, 0.95))
            axes.fill_between(times, low, high, color=look["color"], alpha=0.05, lw=0)
        axes.plot(times, errors, **look)
        axes.set_xlabel(label)
        style.thin_ticks(axes, times)
        worst[name] = float(curve["log_error"].max())
    style.note(
        axes, [f"{style.label(s)} reaches {v:+.0f}" for s, v in worst.items() if v > _HIGHEST]
    )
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
            axes.set_title(title(*test))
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
            steps, look = 1 + np.arange(len(error)), style.line(series, len(error))
            axes.plot(steps, error, **look)
            axes.plot(steps, bound, **look | {"ls": "--", "lw": 1, "label": None})
        axes.plot([], [], ls="--", lw=1, color=style.NEUTRAL, label="bound")
        axes.set_title("the first steps" if shown.stop else "all steps")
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
        axes.plot(times, curve["step_rmse"], **style.line(series, len(times)))
        axes.set(xlabel=name, ylabel=style.caption(curve["step_rmse"], "RMS error"))
    axes.set_title("one forecast, from the end of the training data")
    baseline = max(float(found[name]["step_rmse"].max()) for name in ("persistence", "mean"))
    axes.set_ylim(0, min(axes.get_ylim()[1], 3 * baseline) or 1)
    axes.grid(alpha=0.25)
    style.legend(figure)
    return figure


def _dots(rows: dict[str, dict[str, float]], heading: str) -> Figure:
    """For each named row, a marker at each series' median error, as a share of the state."""
    figure, ((axes,),) = style.panels(1, 1, 7.4, 1.1 + 0.24 * len(rows))
    for place, errors in enumerate(rows.values()):
        for series, error in errors.items():
            share = 10 ** (np.clip(error, _LOWEST, _HIGHEST) / 2)
            axes.plot(share, place, ms=7, mew=1.2, **style.marker(series))
    axes.set_yticks(range(len(rows)), [style.plain(name) for name in rows])
    axes.set(title=heading, xscale="log", xlabel="median relative error (lower is better)")
    axes.set_ylim(max(len(rows), 1) - 0.5, -0.5)
    axes.grid(alpha=0.25)
    style.legend(figure)
    return figure


def ensemble(result: Result) -> Figure:
    rows = {
        title(*test): {s: result.median(test[0], s, test[1]) for s in result.curves(*test)}
        for test in result.tests()
    }
    return _dots(rows, "errors in each test")


def overview(summary: list[dict]) -> Figure:
    """The summary's errors on unseen data; or those that it has, if it has none such."""
    unseen = [row for row in summary if row["mode"] in UNSEEN]
    rows: dict[str, dict[str, float]] = {}
    for row in unseen or summary:
        if not row["variant"].startswith((LITERAL, REORDERED)):
            test = row["case"] if row["mode"] == "generalizability" else row["mode"]
            errors = rows.setdefault(f"{row['experiment']}: {test.replace('_', ' ')}", {})
            errors[row["variant"]] = float(row["median_log_error"])
    return _dots(rows, "errors on unseen data" if unseen else "errors on the training data")
