"""The figures of a sweep: its errors along each parameter, its fields, its cost and its draws."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation

from xdmd.dynamics.variants import AUTO
from xdmd.evaluation.paper.frames import REFERENCE
from xdmd.evaluation.paper.results import Result
from xdmd.report import fields, style
from xdmd.report.gallery import Item


def _series(sweep: dict) -> list[str]:
    return list(sweep["test"][0]["errors"])


def _label(sweep: dict, series: str) -> str:
    if series == REFERENCE:
        return "truth"
    if series == AUTO:
        return "quadratic" if "linear" in _series(sweep) else "surrogate"
    return style.label(series)


def _along(axes: Axes, sweep: dict, name: str) -> None:
    """Make the parameter `name` the horizontal axis, and mark its training values."""
    trained = np.unique([run["values"][name] for run in sweep["train"]])
    for value in trained:
        axes.axvline(value, color="#dddddd", lw=1, zorder=0, label="training values")
    lowest = min(trained[0], *(test["values"][name] for test in sweep["test"]))
    if lowest > 0 and trained[-1] > 8 * trained[0]:
        axes.set_xscale("log")
    else:
        axes.locator_params(axis="x", nbins=5)
    axes.set_xlabel(style.plain(name))


def _errors_axis(axes: Axes) -> None:
    axes.set(yscale="log", ylabel="relative error of the run")
    axes.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(1, 0.4)))


def errors_along_parameters(sweep: dict) -> Figure:
    names = list(sweep["test"][0]["values"])
    tests = [test for test in sweep["test"] if not test["is_test_state"]]
    figure, (row,) = style.panels(1, len(names), 4.2, 3.0, sharey=True)
    for axes, name in zip(row, names, strict=True):
        _along(axes, sweep, name)
        held = [(run["values"][name], run["error"]) for run in sweep["train"]]
        axes.plot(*zip(*held, strict=True), ".", color=style.NEUTRAL, label="held out in training")
        for series in _series(sweep):
            tested = [(test["values"][name], test["errors"][series]) for test in tests]
            look = style.marker(series) | {"label": _label(sweep, series)}
            axes.plot(*zip(*tested, strict=True), **look)
        axes.set_title(f"errors along {style.plain(name)}")
    _errors_axis(row[0])
    style.legend(figure)
    return figure


def errors_in_time(result: Result, sweep: dict) -> Figure:
    figure, ((axes,),) = style.panels(1, 1, 5.0, 3.0)
    for test in sweep["test"]:
        for series, curve in result.curves("generalizability", test["name"]).items():
            errors = 10 ** (curve["log_error"].values / 2)
            look = style.line(series, len(errors)) | {"label": _label(sweep, series)}
            axes.plot(np.arange(1, len(errors) + 1), errors, **look)
    axes.set(title="errors in time", xlabel="step", ylabel="relative error", yscale="log")
    style.legend(figure)
    return figure


def _measures(sweep: dict) -> list[str]:
    """What was measured on both sides, and does not follow from the settings alone."""
    pairs = [test["measured"] for test in sweep["test"] if test["measured"]]
    differing = (pair[REFERENCE].items() - pair[AUTO].items() for pair in pairs)
    return sorted({key for items in differing for key, _ in items})


def measured(sweep: dict, key: str) -> Figure:
    names, words = list(sweep["test"][0]["values"]), key.replace("_", " ").capitalize()
    figure, (row,) = style.panels(1, len(names), 4.2, 3.0, sharey=True)
    for axes, name in zip(row, names, strict=True):
        _along(axes, sweep, name)
        tests = [test for test in sweep["test"] if test["measured"]]
        looks = {
            REFERENCE: style.marker(REFERENCE) | {"marker": "o", "ms": 10, "label": "solver"},
            AUTO: style.marker(AUTO) | {"label": _label(sweep, AUTO)},
        }
        for series, look in looks.items():
            found = [test["measured"][series].get(key, np.nan) for test in tests]
            axes.plot([test["values"][name] for test in tests], found, **look)
        axes.set_title(f"{words} along {style.plain(name)}")
    row[0].set_ylabel(words)
    style.legend(figure)
    return figure


def _maps(
    states: dict[str, xr.DataArray], grid: xr.Dataset, top: np.ndarray, label: str, figure: Figure
) -> None:
    """Maps side by side, on the scale of the first."""
    norm = fields.span(next(iter(states.values())))
    for axes, (title, state) in zip(top, states.items(), strict=True):
        drawn = fields.draw_map(axes, state, grid, norm, style.SEQUENTIAL)
        axes.set_title(title)
    figure.colorbar(drawn, ax=top, label=label, aspect=12)


def _map_panels(columns: int, state: xr.DataArray) -> tuple[Figure, np.ndarray]:
    width = min(3.4, 2.5 / fields.aspect(state))
    return style.panels(2, columns, width + 0.3, width * fields.aspect(state) + 0.35)


def beside_the_truth(group: xr.DataArray, grid: xr.Dataset, sweep: dict, time: str) -> Figure:
    """Profiles at a few times; or maps at the last, with each model's error below it."""
    dim = group[time].dims[0] if time in group.coords else time
    series, truth = _series(sweep), group.sel(series=REFERENCE, drop=True)
    moments = [style.when(moment) for moment in group[time].values]
    if not fields.is_map(truth.isel({dim: -1})):
        shown = np.unique(np.linspace(0, len(moments) - 1, 3).astype(int))
        figure, (row,) = style.panels(1, len(shown), 3.2, 2.8, sharey=True)
        for axes, frame in zip(row, shown, strict=True):
            for name in [REFERENCE, *series]:
                state = group.sel(series=name).isel({dim: frame})
                look = style.line(name, state.size) | {"label": _label(sweep, name)}
                fields.draw_line(axes, state, **look)
            axes.set(title=moments[frame], ylim=fields.limits(truth, margin=0.15))
        row[0].set_ylabel(style.caption(group))
        style.legend(figure)
        return figure
    last = {
        name: group.sel(series=name, drop=True).isel({dim: -1}) for name in [REFERENCE, *series]
    }
    figure, axes = _map_panels(len(last), last[REFERENCE])
    titled = {f"{_label(sweep, name)}, {moments[-1]}": state for name, state in last.items()}
    _maps(titled, grid, axes[0], style.caption(group), figure)
    errors = [abs(last[name] - last[REFERENCE]) for name in series]
    norm = fields.decades(*errors, ceiling=10 * float(abs(truth).max()))
    for below, name, error in zip(axes[1, 1:], series, errors, strict=True):
        drawn = fields.draw_map(below, error, grid, norm, style.ERRORS)
        below.set_title(f"error, {_label(sweep, name)}")
    axes[1, 0].set_axis_off()
    figure.colorbar(drawn, ax=axes[1], label="absolute error", aspect=12)
    return figure


def monte_carlo(group: xr.DataArray, grid: xr.Dataset) -> Figure:
    """The statistics of the solver's draws, and of the surrogate's."""
    solver, surrogate = (group.sel(series=name, drop=True) for name in (REFERENCE, AUTO))
    panels = [["mean"], ["standard deviation"], ["5%", "median", "95%"]]
    if fields.is_map(solver.sel(statistic="mean")):
        names = ["mean", "standard deviation", "5%", "95%"]
        figure, axes = _map_panels(len(names), solver.sel(statistic="mean"))
        for column, name in zip(axes.T, names, strict=True):
            states = {f"{name}, solver": solver, f"{name}, surrogate": surrogate}
            chosen = {title: state.sel(statistic=name) for title, state in states.items()}
            _maps(chosen, grid, column, "", figure)
        return figure
    figure, (row,) = style.panels(1, len(panels), 3.2, 2.8)
    for axes, names in zip(row, panels, strict=True):
        for name in names:
            truth, guess = solver.sel(statistic=name), surrogate.sel(statistic=name)
            fields.draw_line(axes, truth, **style.line(REFERENCE) | {"label": "solver"})
            fields.draw_line(axes, guess, **style.line(AUTO) | {"label": "surrogate"})
        axes.set_title(", ".join(names))
    row[0].set_ylabel(style.caption(group))
    style.legend(figure)
    return figure


def cost(seconds: dict[str, float]) -> Figure:
    figure, ((axes,),) = style.panels(1, 1, 5.5, 0.38 * len(seconds) + 0.4)
    bars = axes.barh(list(seconds), list(seconds.values()), color=style.NEUTRAL, log=True)
    axes.bar_label(bars, [f" {float(f'{value:.2g}'):g} s" for value in seconds.values()])
    axes.set(title="cost", xlabel="seconds")
    axes.set_xlim(min(seconds.values()) / 5, max(seconds.values()) * 5)
    axes.invert_yaxis()
    return figure


def _of_draws(sweep: dict, groups: dict[str, xr.Dataset]) -> Iterator[Item]:
    errors = ", ".join(f"{name} {100 * e:.2g}%" for name, e in sweep["statistics"].items())
    for number, group in enumerate(groups["draws"].data_vars.values(), 1):
        text = (
            f"Statistics of {group.name} at the last time, over {sweep['draws']:,} random values "
            f"in the training range. The surrogate's differ from the solver's by: {errors}."
        )
        yield f"draws_{number}", text, monte_carlo(group, groups["grid"])


def of_sweep(
    result: Result, groups: dict[str, xr.Dataset], seconds: dict[str, float]
) -> Iterator[Item]:
    sweep = result.info("sweep")
    if sweep["train"]:
        text = "The error on runs that the models have not seen, and on those held out in training."
        text += " The fit without parameters is given each test's first state."
        yield "parameters", text, errors_along_parameters(sweep)
    for key in _measures(sweep):
        text = "What is measured on the surrogate's runs, beside the solver's at the same values."
        yield key, text, measured(sweep, key)
    if "draws" in groups:
        yield from _of_draws(sweep, groups)
    for number, group in enumerate(groups["fields"].data_vars.values(), 1):
        text = f"{group.name} at the test value that is predicted worst: "
        figure = beside_the_truth(group, groups["grid"], sweep, result.data.attrs["time"])
        yield f"field_{number}", f"{text}{sweep['test'][sweep['shown']]['name']}.", figure
    yield "errors", "The error at each step, a curve a test.", errors_in_time(result, sweep)
    text = "Times measured in this run, beside whatever else was running. No spin-up is counted."
    yield "cost", text, cost(seconds)
