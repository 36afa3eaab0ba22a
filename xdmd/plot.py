"""Ready plots of a model, a forecast or a backtest. All but `animate` return a matplotlib Figure.

A plot of one panel takes `ax`, the Axes to draw into.
"""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xdmd.errors import InputError
from xdmd.model import analysis
from xdmd.model.details import growth_of, period_of, time_unit
from xdmd.model.model import Model, parts_of
from xdmd.report import mode_figures, skill_figures, snapshot_figures, source_figure, style
from xdmd.report.snapshots import read_tracks
from xdmd.report.spectrum import draw_circle
from xdmd.runtime import limits

__all__ = ["animate", "dynamics", "forecast", "modes", "skill", "source", "spectrum"]

Variables = str | Sequence[str] | None


def _panel(ax: Axes | None) -> Axes:
    return ax or plt.subplots(figsize=(7.5, 3.6))[1]


def _leading(model: Model, count: int) -> dict[int, str]:
    """The modes with the largest shares, one of each pair, and what to say of each."""
    if not isinstance(count, Integral) or isinstance(count, bool) or count < 1:
        raise InputError(f"count is {count!r}; give a whole number, 1 or more")
    parts, titles = parts_of(model), {}
    leading = parts.modal.leading(count)
    limits.PANELS.check("count", len(leading))
    if not len(leading):
        raise InputError("there are no modes to plot, since this model does not use its state")
    for mode, row in zip(leading, analysis.leading_rows(parts, count), strict=True):
        share = "" if np.isnan(row["share"]) else f" ({100 * row['share']:.3g}%)"
        period = f"period {period_of(model, row)}" if row["frequency"] else "no period"
        rate = growth_of(model, row)
        per = f" per {time_unit(model)}" if rate and model.time_units else ""
        titles[int(mode)] = f"mode {mode}{share}\n{period}, growth {rate:.2g}{per}"
    return titles


def _asked(variable: Variables, otherwise: Any) -> Any:
    if variable is None:
        return otherwise
    return [variable] if isinstance(variable, str) else [*variable] or [""]


def _names(model: Model, variable: Variables) -> list:
    names = [field.name for field in parts_of(model).layout.fields]
    for name in (asked := _asked(variable, names)):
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
        unit = "Hz" if model.time_units == "s" else f"cycles per {time_unit(model)}"
        right.set(xlabel=style.plain(f"frequency ({unit})"), ylabel="|amplitude|")
        left.set_title("eigenvalues and the unit circle")
        right.set_title("amplitudes by frequency")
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
        for strip in mode_figures.strips_of(f"{name}, " if len(found) > 1 else "", panels, polar)
    ]
    with style.styled():
        return mode_figures.draw(strips, parts.layout.grid, plt.subplots, ax)


def source(
    model: Model | xr.Dataset, variable: Variables = None, *, ax: Axes | None = None
) -> Figure:
    """A model's source b / dt, or what `xdmd.recover_source` found, with its error."""
    if isinstance(model, xr.Dataset):
        with style.styled():
            return source_figure.draw(model, variable, plt.subplots, ax)
    parts, names = parts_of(model), _names(model, variable)
    states = mode_figures.drawable(parts.source(), names)
    strips = [
        mode_figures.Strip(style.caption(state, "b / dt"), {f"source of {name}": state.real})
        for name, state in states.items()
    ]
    with style.styled():
        figure = mode_figures.draw(strips, parts.layout.grid, plt.subplots, ax)
        if parts.fitted.doubts.keys() & {"bias", "source"}:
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
        ax.set(title="the leading modes in time", xlabel=label, ylabel="coefficient, real part")
        ax.legend(labelspacing=0.9, **style.BESIDE)
    return ax.figure.figure  # past a subfigure, if there is one


def skill(result: xr.Dataset, variable: str | None = None, *, ax: Axes | None = None) -> Figure:
    """The errors that `xdmd.backtest` found, by lead time, beside the baselines."""
    with style.styled():
        return skill_figures.skill(result, variable, _panel(ax))


def forecast(result: Any, variable: Variables = None, *, ax: Axes | None = None) -> Figure:
    """A forecast or any other snapshots, with a row for each variable.

    A map is shown at its first, middle and last step, a profile at five steps, and a single point
    through time. A vector is shown by its magnitude. `ax` gets the first variable, and of a map
    the last step. Of a backtest, this draws the last forecast with its interval beside the truth.
    """
    with style.styled():
        if skill_figures.is_backtest(result):
            return skill_figures.forecast(result, _asked(variable, [None])[0], _panel(ax))
        tracks, grid = read_tracks(result, _asked(variable, None))
        return snapshot_figures.overview(tracks, grid, plt.figure, ax)


class _Animation(FuncAnimation):
    def _repr_html_(self) -> str:
        """A notebook plays it, whatever matplotlib's settings are."""
        return self.to_jshtml()


def animate(field: Any, variable: Variables = None) -> FuncAnimation:
    """A matplotlib animation of a forecast or any other snapshots, with a panel for each variable.

    A notebook plays it, and its `save("forecast.gif")` writes it. Of more than 300 steps, it shows
    every second, third or further one.
    """
    with style.styled():
        film = snapshot_figures.Film(*read_tracks(field, _asked(variable, None)), plt.figure)
    return _Animation(film.figure, film.show, film.steps, interval=snapshot_figures.INTERVAL)
