"""Errors: of one experiment through time, and of all experiments at a glance."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xdmd.evaluation.results import Result
from xdmd.report import style

_ERROR = r"log$_{10}(|u - \hat{u}|^2 \, / \, |u|^2)$"
#: Errors beyond these are drawn at the edge, so that a blow-up does not flatten the rest.
_LOWEST, _HIGHEST = -33.0, 5.0


def title(mode: str, case: str) -> str:
    return f"{mode}: {case.replace('_', ' ')}" if mode == "generalizability" else mode


def _flag_blow_ups(axes: Axes, worst: dict[str, float]) -> None:
    notes = [f"{style.label(s)} reaches {v:+.0f}" for s, v in worst.items() if v > _HIGHEST]
    if notes:
        axes.set_ylim(top=_HIGHEST + 0.5)
    style.note(axes, notes)


def curves(result: Result) -> Figure:
    """A column for each mode; the paper's dense formulas get a row of their own."""
    tests = result.tests()
    dense = any(str(name).startswith("dense_") for name in result.data["variant"].values)
    figure, grid = style.panels(
        1 + dense, len(tests), 2.7 if len(tests) > 3 else 3.1, 2.5, sharey="col"
    )
    for column, (mode, case) in zip(grid.T, tests, strict=True):
        for axes, is_dense in zip(column, (False, True), strict=False):
            worst = {}
            for series, curve in result.curves(mode, case).items():
                if series.startswith("dense_") == is_dense and curve.sizes["row"]:
                    times, name = style.time_axis(curve["time"])
                    look = style.line(series.removeprefix("dense_"))
                    errors = curve["log_error"].clip(_LOWEST, _HIGHEST + 1)
                    axes.plot(times, errors, marker="." if len(times) < 3 else "", **look)
                    axes.set_xlabel(name)
                    style.thin_ticks(axes, times)
                    worst[series] = float(curve["log_error"].max())
            _flag_blow_ups(axes, worst)
            axes.grid(alpha=0.25)
        column[0].set_title(title(mode, case))
    for axes, form in zip(grid[:, 0], ("factored\n", "dense, as in the paper\n"), strict=False):
        axes.set_ylabel(form * dense + _ERROR)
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
        if not row["variant"].startswith("dense_"):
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
