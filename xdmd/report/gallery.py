"""Which figures an experiment gets, and their captions."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xdmd.evaluation.backtest.skill import BACKTEST
from xdmd.evaluation.paper.dense import REORDERED
from xdmd.evaluation.paper.results import Result
from xdmd.evaluation.paper.theorems import RANKS
from xdmd.report import error_figures, field_figures, fields, inversion_figure, skill_figures, style
from xdmd.report.spectrum import draw_circle

#: A file name without its suffix, the caption, and the figure.
Item = tuple[str, str, Figure]


def _numbered(variables: list[str]) -> Iterator[tuple[str, str, str]]:
    """Each variable with what its files' names and its captions end in.

    Files are numbered, not named after a variable: its name is the user's text.
    """
    for number, variable in enumerate(variables, 1):
        several = len(variables) > 1
        if several:
            yield variable, f"_{number}", f" Variable {variable}."
        else:
            yield variable, "", ""


def of_backtest(result: xr.Dataset) -> Iterator[Item]:
    text = "The error by lead time, beside the baselines'."
    figure = skill_figures.skill(result)
    figure.axes[0].set_title("errors by lead")  # the page has the headline just above
    yield f"{BACKTEST}_skill", text, figure
    for variable, suffix, of in _numbered(result["field"].values.tolist()):
        if suffix:
            yield f"{BACKTEST}_skill{suffix}", text + of, skill_figures.skill(result, variable)
        spatial = result[f"{variable}_truth"].size > 1
        if spatial:
            yield (
                f"{BACKTEST}_map{suffix}",
                f"Where the forecasts beat the best baseline, and where they lose to it.{of}",
                skill_figures.skill_map(result, variable),
            )
        where = ", at the point of median error" if spatial else ""
        yield (
            f"{BACKTEST}_forecast{suffix}",
            f"The forecast from the last origin{where}.{of}",
            skill_figures.forecast(result, variable),
        )
        if spatial:
            yield (
                f"{BACKTEST}_field{suffix}",
                f"The end of that forecast, at all points.{of}",
                skill_figures.forecast_maps(result, variable),
            )


def of_inversion(result: Result) -> Iterator[Item]:
    yield (
        "posterior",
        "The wells, the first release, and its posteriors.",
        inversion_figure.posterior(result.data),
    )
    yield "intervals", "The 90% intervals of all releases.", inversion_figure.intervals(result.data)


def of_experiment(result: Result, groups: dict[str, xr.Dataset]) -> Iterator[Item]:
    grid, simulated = groups["grid"], bool(result.data.attrs["equation"])
    if BACKTEST in groups:
        yield from of_backtest(groups[BACKTEST])
    if "outline_x" in grid and simulated and not result.info("noise"):
        yield (
            "domain",
            "The domain with its boundary conditions, and the mesh.",
            field_figures.mesh(grid),
        )
    if "conductivity" in grid and simulated:
        yield (
            "conductivity",
            "Hydraulic conductivity, with contours of the head.",
            field_figures.conductivity(grid),
        )
    if "time" not in result.data.coords:
        yield (
            "errors",
            "Errors on the training members and on the test states.",
            error_figures.ensemble(result),
        )
        for name, group in groups.items():
            if case := name.partition(".")[2]:
                (field,) = group.data_vars.values()
                text = f"Generalizability to a new initial state: {case.replace('_', ' ')}."
                yield case, text, field_figures.new_state(field, grid)
        return
    if "persistence" in result.data["variant"]:
        yield (
            "skill",
            "Forecast errors beside persistence and the training mean.",
            error_figures.skill(result),
        )
    text = "Log relative errors in each mode; of a long run, the running median and 90% range."
    yield "errors", text, error_figures.curves(result)
    if "source" in grid and any(s.startswith(REORDERED) for s in result.curves("representation")):
        text = (
            "Representation by the same least-squares solution: forming pinv(X) loses the digits."
        )
        yield "three_ways", text, error_figures.three_ways(result)
    if "source" in grid and (theorems := result.info("theorems")).get("bounds"):
        yield (
            "bound",
            f"Theorem 2's bound beside the error at rank {RANKS[-1]}. The solver's step has the "
            f"Lipschitz constant {theorems['lipschitz']:.3f}, so the bound doubles each step.",
            error_figures.bounds(result),
        )
    for variable, suffix, of in _numbered(list(map(str, groups["solution"].data_vars))):
        for name, text, figure in _of_variable(result, groups, variable, simulated):
            yield name + suffix, text + of, figure
    if not simulated:
        yield "spectrum", "Eigenvalues of the one-step map.", _spectrum(result)


def _of_variable(
    result: Result, groups: dict[str, xr.Dataset], variable: str, simulated: bool
) -> Iterator[Item]:
    grid, time = groups["grid"], result.data.attrs["time"]
    states = groups["solution"][variable].sel(series="reference")
    names = [
        f"{mode}.{case}" if mode == "generalizability" else mode for mode, case in result.tests()
    ]
    modes = {name: groups[name][variable] for name in names}
    if not fields.is_map(states.isel({states[time].dims[0]: 0})):
        yield (
            "solutions",
            "The reference and the predictions.",
            field_figures.profiles(modes, time, simulated),
        )
    elif simulated:
        if not result.info("noise"):
            yield "solution", "The reference solution.", field_figures.solution(states, grid, time)
        for name, group in modes.items():
            text = f"The reference and the absolute errors in {name.replace('.', ': ')}."
            yield name.replace(".", "_"), text, field_figures.error_maps(group, grid, time)
    else:
        for name, group in modes.items():
            yield (
                name,
                f"The data, the prediction and its errors in {name}.",
                field_figures.forecast_maps(group, grid, time),
            )
    single = states.size == states[time].size
    if "source" in groups and not single and ("source" in grid or not simulated):
        truth = grid["source"] if simulated else None
        doubted = [n for n, model in result.info("models").items() if model.get("unidentifiable")]
        text = "The source, estimated as b / dt."
        if recovered := result.info("recovered"):
            text = (
                "The source as each model's b / dt, and by recover_source, which is within "
                f"{recovered['source_error']:.1%} of the truth and states an error of "
                f"{recovered['stated_error']:.1%}. {recovered['doubt']}"
            ).strip()
        yield (
            "source",
            text,
            field_figures.recovered(groups["source"][variable], truth, grid, doubted),
        )
    for number, name in enumerate(
        groups["footprints"]["input"].values if "footprints" in groups else ()
    ):
        estimates = groups["footprints"][variable].sel(input=name)
        truth = grid.get(f"footprint_{name}") if simulated else None
        yield (
            f"footprint_{number + 1}",
            f"The footprint of the input {name}.",
            field_figures.recovered(estimates, truth, grid),
        )


def _spectrum(result: Result) -> Figure:
    models = result.info("models")
    figure, (row,) = style.panels(1, len(models), 2.1, 2.2, sharex=True, sharey=True)
    values = {
        name: np.array([1, 1j]) @ np.array(model["eigenvalues"]) for name, model in models.items()
    }
    for axes, name in zip(row, models, strict=True):
        draw_circle(axes, np.concatenate(list(values.values())))
        axes.plot(values[name].real, values[name].imag, ms=4, **style.marker(name))
        axes.set_title(f"{style.label(name)}, rank {models[name]['rank']}")
        axes.label_outer()
    return figure
