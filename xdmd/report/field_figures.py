"""Solutions, predictions, sources and domains of one experiment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from xdmd.report import fields, style
from xdmd.report.error_figures import title


def _compared(group: xr.DataArray, simulated: bool) -> list[str]:
    """The paper compares DMD with xDMD; for a user's data, `auto` is what matters most."""
    present = [str(name) for name in group["series"].values if name != "reference"]
    wanted = (
        ("dense_dmd", "dmd", "xdmd_no_inputs", "xdmd")
        if simulated
        else ("auto", "xdmd", "persistence")
    )
    return [name for name in wanted if name in present] or present[:2]


def _map_panels(rows: int, columns: int, field: xr.DataArray) -> tuple[Figure, np.ndarray]:
    width = min(3.6, 10.5 / columns, 2.6 / fields.aspect(field))
    figure, grid = style.panels(
        rows, columns, width + 1.1 / columns, width * fields.aspect(field) + 0.3
    )
    return figure, grid


def _draw_map(axes: Axes, field: xr.DataArray, grid: xr.Dataset, norm: Normalize, cmap: str) -> Any:
    """The map, with a cylinder's true outline over the cells that stand for it."""
    drawn = fields.draw_map(axes, field, grid, norm, cmap)
    if "solid" in grid and "diameter" in (shape := grid["solid"].attrs):
        centre, radius = tuple(shape["centre"]), shape["diameter"] / 2
        axes.add_patch(Circle(centre, radius, fc=axes.get_facecolor(), ec="black", lw=0.7))
    return drawn


def solution(states: xr.DataArray, grid: xr.Dataset, time: str) -> Figure:
    frames = [states.isel({states[time].dims[0]: n}) for n in range(states[time].size)]
    figure, (row,) = _map_panels(1, len(frames), frames[0])
    for axes, frame in zip(row, frames, strict=True):
        drawn = _draw_map(axes, frame, grid, fields.span(states), style.SEQUENTIAL)
        axes.set_title(style.when(frame[time].values[()]))
    figure.colorbar(drawn, ax=row, label=style.caption(states), shrink=0.8)
    return figure


def profiles(groups: dict[str, xr.DataArray], time: str, simulated: bool) -> Figure:
    """One-dimensional states at a few times, or a single point through time, in each mode."""
    figure, (row,) = style.panels(1, len(groups), 2.7 if len(groups) > 3 else 3.2, 2.8)
    for axes, (name, group) in zip(row, groups.items(), strict=True):
        dim, reference = group[time].dims[0], group.sel(series="reference")
        compared = _compared(group, simulated)
        if reference.size == reference.sizes[dim]:
            times, xlabel = style.time_axis(group[time])
            for series in ["reference", *compared]:
                look = style.line(series, len(times))
                axes.plot(times, np.real(group.sel(series=series).values.ravel()), **look)
            axes.set_xlabel(xlabel)
            style.thin_ticks(axes, times)
            shown = ""
        else:
            for place, series in enumerate(["reference", *compared]):
                for frame in range(group.sizes[dim]):
                    state = group.sel(series=series).isel({dim: frame})
                    look = style.line(series)
                    if series.startswith("dense_"):
                        look |= {"lw": 1, "ls": ":"}
                    elif series != "reference":
                        every = max(1, state.size // 12)
                        look = style.marker(series) | {
                            "ms": 4,
                            "markevery": (place * every // 2 % every, every),
                        }
                    fields.draw_line(axes, state, **look)
            moments = [style.when(moment) for moment in group[time].values]
            shown = ", ".join(moments).replace(", t =", ",")
            shown = "\n" + (shown if len(shown) < 32 else f"{moments[0]} to\n{moments[-1]}")
        low, high = fields.limits(reference, margin=0.25)
        axes.set_ylim(low, high)
        gone = [s for s in compared if _is_off_scale(group.sel(series=s), low, high)]
        style.note(axes, [f"{style.label(series)} leaves the axes" for series in gone])
        axes.set_title(title(*name.partition(".")[::2]) + shown)
    row[0].set_ylabel(style.caption(group))
    style.legend(figure)
    return figure


def _errors(group: xr.DataArray, series: list[str]) -> tuple[list[xr.DataArray], LogNorm]:
    reference = group.sel(series="reference", drop=True)
    errors = [abs(group.sel(series=name, drop=True) - reference) for name in series]
    return errors, fields.decades(*errors, ceiling=10 * float(abs(reference).max()))


def error_maps(group: xr.DataArray, grid: xr.Dataset, time: str) -> Figure:
    """The reference at two times, and below it each model's absolute error."""
    dim = group[time].dims[0]
    group = group.isel({dim: slice(-2, None)})
    series = [name for name in _compared(group, True) if not name.startswith("dense_")]
    reference = group.sel(series="reference")
    errors, norm = _errors(group, series)
    figure, axes = _map_panels(1 + len(series), group.sizes[dim], reference.isel({dim: 0}))
    for n, moment in enumerate(group[time].values):
        top = _draw_map(
            axes[0, n], reference.isel({dim: n}), grid, fields.span(reference), style.SEQUENTIAL
        )
        axes[0, n].set_title(f"reference, {style.when(moment)}")
        for below, name, error in zip(axes[1:, n], series, errors, strict=True):
            drawn = _draw_map(below, error.isel({dim: n}), grid, norm, style.ERRORS)
            below.set_title(f"error of {style.label(name)}")
    figure.colorbar(top, ax=axes[0], label=style.caption(group), aspect=10)
    figure.colorbar(drawn, ax=axes[1:], label="absolute error", aspect=10 * len(series))
    return figure


def forecast_maps(group: xr.DataArray, grid: xr.Dataset, time: str) -> Figure:
    """The data, the leading model's prediction, and the errors of those compared."""
    dim, series = group[time].dims[0], _compared(group, False)
    reference, leading = group.sel(series="reference"), group.sel(series=series[0])
    errors = [group.sel(series=name, drop=True) - reference for name in series]
    figure, axes = _map_panels(2 + len(series), group.sizes[dim], reference.isel({dim: 0}))
    norm = fields.symmetric(
        *sorted(errors, key=lambda e: np.nan_to_num(abs(e).mean(), nan=np.inf))[:2]
    )
    for n, moment in enumerate(group[time].values):
        for above, name, state in zip(
            axes[:2, n], ("data", style.label(series[0])), (reference, leading), strict=True
        ):
            top = _draw_map(
                above, state.isel({dim: n}), grid, fields.span(reference), style.SEQUENTIAL
            )
            above.set_title(f"{name}, {style.when(moment)}")
        for below, name, error in zip(axes[2:, n], series, errors, strict=True):
            drawn = _draw_map(below, error.isel({dim: n}), grid, norm, style.DIVERGING)
            below.set_title(f"{style.label(name)} − data")
    figure.colorbar(top, ax=axes[:2], label=style.caption(group), aspect=14)
    figure.colorbar(
        drawn,
        ax=axes[2:],
        label=style.caption(group, "error"),
        aspect=7 * len(series),
        extend="both",
    )
    return figure


def new_state(group: xr.DataArray, grid: xr.Dataset) -> Figure:
    """An ensemble's test: the initial and final states, each model's answer and its error."""
    series, final = _compared(group, True), group.isel(time=1)
    initial, reference = (group.sel(series="reference").isel(time=n) for n in (0, 1))
    errors, norm = _errors(final, series)
    figure, axes = _map_panels(2, 1 + len(series), reference)
    drawn = _draw_map(axes[1, 0], initial, grid, fields.span(initial), "cividis")
    axes[1, 0].set_title("initial state")
    figure.colorbar(drawn, ax=axes[1, 0], label=style.caption(group), location="bottom", shrink=0.8)
    for above, name in zip(axes[0], ["reference", *series], strict=True):
        drawn = _draw_map(
            above, final.sel(series=name), grid, fields.span(reference), style.SEQUENTIAL
        )
        above.set_title(f"{style.label(name)}, {style.when(final['time'].values[()])}")
    figure.colorbar(drawn, ax=axes[0], label=style.caption(group), aspect=10, extend="both")
    for below, name, error in zip(axes[1, 1:], series, errors, strict=True):
        drawn = _draw_map(below, error, grid, norm, style.ERRORS)
        below.set_title(f"error of {style.label(name)}")
    figure.colorbar(
        drawn, ax=axes[1, 1:], label="absolute error", location="bottom", shrink=0.6, aspect=30
    )
    figure.set_figheight(figure.get_figheight() + 0.7)
    return figure


def recovered(
    estimates: xr.DataArray,
    truth: xr.DataArray | None,
    grid: xr.Dataset,
    doubted: Sequence[str] = (),
) -> Figure:
    """A source or a footprint as each model finds it, and its error where the truth is known.

    The `doubted` series are those whose source the data do not identify.
    """
    series = [str(name) for name in estimates["series"].values]
    first = estimates.sel(series=series[0])
    if fields.is_map(first):
        figure, (row,) = _map_panels(1, len(series), first)
        for axes, name in zip(row, series, strict=True):
            drawn = _draw_map(
                axes, estimates.sel(series=name), grid, fields.symmetric(estimates), style.DIVERGING
            )
            axes.set_title(style.label(name))
            if name in doubted:
                style.note_unidentifiable(axes)
        figure.suptitle(style.caption(estimates), size=9.5)
        figure.colorbar(drawn, ax=row, aspect=10, extend="both")
        return figure
    return _recovered_lines(estimates, truth, doubted)


def _is_off_scale(values: xr.DataArray, low: float, high: float) -> bool:
    """Whether so much of a curve lies beyond these limits that it cannot be read within them."""
    return bool(((values.real < low) | (values.real > high)).mean() > 0.2)


def _recovered_lines(
    estimates: xr.DataArray, truth: xr.DataArray | None, doubted: Sequence[str]
) -> Figure:
    """Estimates that are far from the truth get a panel of their own, or they would hide it."""
    curves = {str(name): estimates.sel(series=name) for name in estimates["series"].values}
    near, far = list(curves), []
    if truth is not None:
        limits = fields.limits(truth, 0 * truth, margin=0.2)
        far = [name for name, curve in curves.items() if _is_off_scale(curve, *limits)]
        near = [name for name in curves if name not in far]
    groups = [names for names in (near, far) if names]
    columns = len(groups) + (truth is not None)
    figure, (row,) = style.panels(1, columns, 3.6 if columns < 3 else 3.2, 2.7)
    for axes, names in zip(row, groups, strict=False):
        if truth is not None:
            fields.draw_line(axes, truth, **style.line("reference") | {"label": "truth"})
        for name in names:
            fields.draw_line(axes, curves[name], **style.line(name, curves[name].size))
        if truth is not None and names is near:
            axes.set_ylim(limits)
        axes.set_title("the estimate" if names is near else "estimates far from the truth")
        if labels := [style.label(name) for name in names if name in doubted]:
            low, high = axes.get_ylim()
            axes.set_ylim(low, high + 0.25 * (high - low))  # room for the note
            style.note_unidentifiable(axes, f"b / dt of {', '.join(labels)}")
    row[0].set_ylabel(style.caption(estimates))
    if truth is not None:
        for name, curve in curves.items():
            error = np.log10(np.maximum(abs(curve - truth) / abs(truth).max(), 1e-16))
            fields.draw_line(row[-1], error, **style.line(name, curve.size))  # type: ignore[arg-type]
        row[-1].set(title="the errors", ylabel=r"log$_{10}$(|error| / max |truth|)")
    style.legend(figure)
    return figure


def mesh(grid: xr.Dataset) -> Figure:
    figure, ((left, right),) = style.panels(1, 2, 3.4, 3.3, sharey=True)
    x, y = grid["x"].values, grid["y"].values
    left.fill([0, x.max(), x.max(), 0], [0, 0, y.max(), y.max()], color="#e8e8e8")
    left.fill(grid["outline_x"], grid["outline_y"], fc="white", ec="#b2182b", lw=2, label="u = 2")
    for side, value, colour in (0, 3, "#67001f"), (x.max(), 1, "#f4a582"):
        left.plot([side, side], [0, y.max()], color=colour, lw=3, label=f"u = {value}")
    left.hlines([0, y.max()], 0, x.max(), color="black", ls=":", label="no flux")
    right.triplot(x, y, grid["triangles"].values, color="#444444", lw=0.3)
    left.set(title="domain", xlabel="x", ylabel="y", aspect=1)
    right.set(title=f"mesh: {grid.sizes['triangle']} quadratic triangles", xlabel="x", aspect=1)
    style.legend(figure)
    return figure


def conductivity(grid: xr.Dataset) -> Figure:
    field = grid["conductivity"]
    figure, ((axes,),) = style.panels(1, 1, 6.2, 2.7)
    norm = LogNorm(float(field.min()) / 1.001, float(field.max()))
    figure.colorbar(
        _draw_map(axes, field, grid, norm, style.SEQUENTIAL), label=style.caption(field)
    )
    axes.contour(
        grid["x"], grid["y"], grid["head"], np.arange(0.1, 1, 0.1), colors="white", linewidths=0.6
    )
    axes.set_title("the aquifer")
    return figure
