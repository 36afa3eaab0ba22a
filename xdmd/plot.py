"""Ready plots of a model or a backtest. Each function returns a matplotlib Figure.

A plot of one panel takes `ax`, the Axes to draw into.
"""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xdmd.errors import InputError
from xdmd.model import analysis
from xdmd.model.model import Model, parts_of
from xdmd.report import mode_figures, skill_figures, style
from xdmd.report.spectrum import draw_circle

__all__ = ["dynamics", "forecast", "modes", "skill", "source", "spectrum"]

Variables = str | Sequence[str] | None
#: Growth by less than this share over the training data is shown as none.
_STEADY = 1e-6


def _panel(ax: Axes | None) -> Axes:
    return ax or plt.subplots(figsize=(7.5, 3.6))[1]


def _per(model: Model) -> str:
    units = model.time_units
    return units if units in ("s", "ms", "us", "ns") else units.removesuffix("s") or "unit of time"


def _leading(model: Model, count: int) -> dict[int, str]:
    """The modes with the largest shares, one of each pair, and what to say of each."""
    rows, titles = analysis.leading_rows(parts_of(model), count), {}
    if not rows:
        raise InputError("there are no modes to plot; the data do not vary, or count is 0")
    for mode, row in zip(parts_of(model).modal.leading(count), rows, strict=True):
        share = "" if np.isnan(row["share"]) else f" ({100 * row['share']:.3g}%)"
        period = (
            f"period {row['period']:.4g} {model.time_units}" if row["frequency"] else "no period"
        )
        steady = abs(row["growth_rate"]) * model.dt * parts_of(model).fitted.pairs < _STEADY
        growth = f"growth {0 if steady else row['growth_rate']:.2g}"
        titles[int(mode)] = f"mode {mode}{share}\n{period.strip()}, {growth}"
    return titles


def _names(model: Model, variable: Variables) -> list:
    names = [field.name for field in parts_of(model).layout.fields]
    asked = names if variable is None else [variable] if isinstance(variable, str) else [*variable]
    for name in asked or [None]:
        if name not in names:
            raise InputError(f"the model has no variable {name!r}; choose from {names}")
    return asked


def spectrum(model: Model) -> Figure:
    """The eigenvalues against the unit circle, and the amplitudes by frequency."""
    with style.styled():
        figure, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.6), width_ratios=[1, 1.3])
        values, sizes = model.eigenvalues, abs(model.amplitudes)
        colours: Any = {"c": model.residuals.clip(1e-6, 1), "norm": "log", "vmin": 1e-6, "vmax": 1}
        draw_circle(left, values)
        left.scatter(values.real, values.imag, s=22, cmap=style.SEQUENTIAL, **colours)
        drawn = right.scatter(model.frequencies, sizes, s=22, cmap=style.SEQUENTIAL, **colours)
        right.set_yscale("log" if sizes.any() else "linear")
        right.vlines(model.frequencies, 0, sizes, color="#cccccc", lw=0.8, zorder=0)
        unit = "Hz" if model.time_units == "s" else f"cycles per {_per(model)}"
        right.set(xlabel=style.plain(f"frequency ({unit})"), ylabel="|amplitude|")
        figure.colorbar(drawn, label="residual (lower is more trustworthy)")
    return figure


def modes(
    model: Model,
    count: int = 4,
    variable: Variables = None,
    *,
    polar: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """The `count` modes with the largest shares: real parts, or if `polar`, magnitude and phase."""
    parts, names = parts_of(model), _names(model, variable)
    found: dict[str, dict[str, xr.DataArray]] = {}
    for mode, title in _leading(model, count).items():
        state = parts.modes(np.array([mode])).isel({parts.mode_dim: 0}, drop=True)
        for name, part in mode_figures.turned(mode_figures.drawable(state, names)).items():
            found.setdefault(name, {})[title] = part
    strips = [
        strip
        for name, panels in found.items()
        for strip in mode_figures.strips_of(f"{name}, " * (len(found) > 1), panels, polar)
    ]
    with style.styled():
        return mode_figures.draw(strips, parts.layout.grid, plt.subplots, ax)


def source(model: Model, variable: Variables = None, *, ax: Axes | None = None) -> Figure:
    """The source b / dt."""
    parts, names = parts_of(model), _names(model, variable)
    states = mode_figures.drawable(parts.source(), names)
    strips = [
        mode_figures.Strip(style.caption(state, "b / dt"), {f"source of {name}": state.real})
        for name, state in states.items()
    ]
    with style.styled():
        figure = mode_figures.draw(strips, parts.layout.grid, plt.subplots, ax)
        if "bias" in parts.fitted.doubts:
            style.note_unidentifiable(ax or figure.axes[0])
    return figure


def dynamics(model: Model, count: int = 4, *, ax: Axes | None = None) -> Figure:
    """The real parts of the coefficients of the `count` modes with the largest shares, in time."""
    parts, titles = parts_of(model), _leading(model, count)
    found = analysis.dynamics(parts, list(titles))
    timeline = parts.timeline
    found = found.isel({d: -1 for d in found.dims if d not in (timeline.dim, parts.mode_dim)})
    found = found[(found["run"] == found["run"][-1]).values] if "run" in found.coords else found
    with style.styled():
        ax = _panel(ax)
        times, label = style.time_axis(found[timeline.clock.name or timeline.dim])
        for series, title in zip(found.values.T, titles.values(), strict=True):
            ax.plot(times, series.real, lw=1.1, label=style.plain(title))
        ax.set(xlabel=label, ylabel="coefficient, real part")
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, labelspacing=0.9)
    return ax.figure.figure  # past a subfigure, if there is one


def skill(result: xr.Dataset, variable: str | None = None, *, ax: Axes | None = None) -> Figure:
    """The errors that `xdmd.backtest` found, by lead time, beside the baselines."""
    with style.styled():
        return skill_figures.skill(result, variable, _panel(ax))


def forecast(result: xr.Dataset, variable: str | None = None, *, ax: Axes | None = None) -> Figure:
    """The last forecast of `xdmd.backtest`, with its interval, beside the truth."""
    with style.styled():
        return skill_figures.forecast(result, variable, _panel(ax))
