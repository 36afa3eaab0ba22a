"""Ready plots of a model. Each function returns a matplotlib Figure."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xdmd.errors import InputError
from xdmd.model.model import Model, parts_of
from xdmd.report import fields, style
from xdmd.report.spectrum import draw_circle

__all__ = ["modes", "source", "spectrum"]


def _frequency_unit(model: Model) -> str:
    return (
        f"cycles per {model.time_units.removesuffix('s') or 'unit of time'}"
        if model.time_units != "s"
        else "Hz"
    )


def spectrum(model: Model) -> Figure:
    """The eigenvalues against the unit circle, and the amplitudes by frequency."""
    with style.styled():
        figure, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.6), width_ratios=[1, 1.3])
        values, sizes = model.eigenvalues, abs(model.amplitudes)
        colours: Any = {"c": model.residuals.clip(1e-6, 1), "norm": "log", "vmin": 1e-6, "vmax": 1}
        draw_circle(left, values)
        left.scatter(values.real, values.imag, s=22, cmap=style.SEQUENTIAL, **colours)
        drawn = right.scatter(model.frequencies, sizes, s=22, cmap=style.SEQUENTIAL, **colours)
        right.set(xlabel=style.plain(f"frequency ({_frequency_unit(model)})"), ylabel="|amplitude|")
        right.set_yscale("log" if sizes.any() else "linear")
        figure.colorbar(drawn, label="residual (lower is more trustworthy)")
    return figure


def _panels(model: Model, states: dict[str, xr.DataArray], label: str) -> Figure:
    first = next(iter(states.values()))
    columns = 1 if len(states) == 1 else 2
    rows, is_map = math.ceil(len(states) / columns), fields.is_map(first)
    width = 6.0 if columns == 1 else 4.4
    height = width * (min(fields.aspect(first), 0.8) if is_map else 0.5) + 0.45
    with style.styled():
        figure, grid = plt.subplots(
            rows, columns, figsize=(columns * width + 1, rows * height + 0.3), squeeze=False
        )
        norm = fields.symmetric(*states.values())
        for axes, (title, state) in zip(grid.flat, states.items(), strict=False):
            if is_map:
                drawn = fields.draw_map(
                    axes, state, parts_of(model).layout.grid, norm, style.DIVERGING
                )
            else:
                fields.draw_line(axes, state, color="#0072B2")
                axes.set_ylabel(label)
            axes.set_title(title)
        for axes in grid.flat[len(states) :]:
            axes.set_axis_off()
        if is_map:
            figure.colorbar(drawn, ax=grid, label=label, extend="both", aspect=12 * rows)
    return figure


def _variable(model: Model, variable: str | None) -> Any:
    names = [field.name for field in parts_of(model).layout.fields]
    if variable is not None and variable not in names:
        raise InputError(f"the model has no variable {variable!r}; choose from {names}")
    return names[0] if variable is None else variable


def modes(model: Model, count: int = 4, variable: str | None = None) -> Figure:
    """The real parts of the `count` modes that carry most of the training data."""
    which = parts_of(model).modal.leading(count)
    if not len(which):
        raise InputError("there are no modes to plot; the data do not vary, or count is 0")
    states = {}
    for mode in which:
        state = parts_of(model).modes(np.array([mode]))[_variable(model, variable)][0]
        state = (fields.flat(state) + 1j * fields.flat(state.imag)).compute()  # thinned, then read
        # A mode's phase is arbitrary: turn it so that its real part shows the most.
        state = fields.flat(state * np.exp(-0.5j * np.angle(np.nansum(state.values**2)))).copy()
        frequency = f"{model.frequencies[mode]:.3g} {_frequency_unit(model)}"
        states[
            style.plain(f"mode {mode}: |λ| = {abs(model.eigenvalues[mode]):.4g}, {frequency}")
        ] = state
    return _panels(model, states, "real part")


def source(model: Model, variable: str | None = None) -> Figure:
    """The source b / dt."""
    state = parts_of(model).source()[_variable(model, variable)].compute()
    return _panels(
        model, {style.caption(state.assign_attrs(units="1")): state}, style.caption(state, "b / dt")
    )
