"""Which figures an experiment gets, and their captions."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xdmd.evaluation.results import Result
from xdmd.report import error_figures, field_figures, fields, inversion_figure, style
from xdmd.report.spectrum import draw_circle

#: A file name without its suffix, the caption, and the figure.
Item = tuple[str, str, Figure]
_MOST_VARIABLES = 4


def of_inversion(result: Result) -> Iterator[Item]:
    yield (
        "posterior",
        "The wells, the first release, and its posteriors.",
        inversion_figure.posterior(result.data),
    )
    yield "intervals", "The 90% intervals of all releases.", inversion_figure.intervals(result.data)


def of_experiment(result: Result, groups: dict[str, xr.Dataset]) -> Iterator[Item]:
    grid, simulated = groups["grid"], bool(result.data.attrs["equation"])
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
    yield "errors", "Log relative errors in each mode.", error_figures.curves(result)
    variables = list(groups["solution"].data_vars)[:_MOST_VARIABLES]
    for number, variable in enumerate(variables):
        # Files are numbered, not named after a variable: its name is the user's text.
        suffix, of = (
            (f"_{number + 1}", f" Variable {variable}.") if len(variables) > 1 else ("", "")
        )
        for name, text, figure in _of_variable(result, groups, str(variable), simulated):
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
        yield (
            "source",
            "The source, estimated as b / dt.",
            field_figures.recovered(groups["source"][variable], truth, grid),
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
