"""A backtest: its errors by lead and by place, and a forecast beside the truth."""

from collections.abc import Callable
from textwrap import fill
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from xdmd.errors import InputError
from xdmd.evaluation.backtest.skill import LEVEL, MODEL, ahead, best_rival, overall, variant_of
from xdmd.report import fields, style

#: Makes a figure and its grid of axes, as `style.panels` does.
Panels = Callable[..., tuple[Figure, Any]]
#: Errors this many times the best baseline's leave the axes, so as not to flatten the rest.
_ROOM = 2.5
#: An error this many times below the best baseline's would lie on the axis of a linear scale.
_FAR_BELOW = 30
#: The percent at which a map's colours end: not on noise, and not on a few wild points.
_GAINS = 5, 50
#: Up to this many points that form no map are drawn as bars, each with its name.
_MOST_BARS = 40
#: The title that fits over half a page.
_TITLE_CHARACTERS = 45


def is_backtest(result: Any) -> bool:
    return isinstance(result, xr.Dataset) and "field_rmse" in result


def _name(result: xr.Dataset, variable: str | None) -> str:
    if not is_backtest(result):
        raise InputError(f"cannot draw a {type(result).__name__}; give what xdmd.backtest returned")
    names = result["field"].values.tolist()
    if variable is not None and variable not in names:
        raise InputError(f"the backtest has no variable {variable!r}; choose from {names}")
    return names[0] if variable is None else variable


def _one_panel(ax: Axes | None, panels: Panels, width: float, height: float) -> tuple[Any, Axes]:
    if ax is not None:
        return ax.figure, ax
    figure, grid = panels(1, 1, width, height)
    return figure, grid[0, 0]


def _scale_errors(axes: Axes, errors: xr.DataArray) -> float:
    """Set the scale by the model and its best rival, and return the largest error on it."""
    ours, rival = (errors.sel({"method": name}) for name in (MODEL, best_rival(overall(errors))))
    if 0 < _FAR_BELOW * ours.max() < rival.max():
        axes.set_yscale("log")
    else:
        worst = errors.drop_sel(method=MODEL).max().item()
        top = max(_ROOM * fields.limits(rival, margin=0)[1], 1.1 * min(ours.max().item(), worst))
        axes.set_ylim(0, min(axes.get_ylim()[1], top or 1))
    return axes.get_ylim()[1]


def skill(
    result: xr.Dataset,
    variable: str | None = None,
    ax: Axes | None = None,
    panels: Panels = style.panels,
) -> Figure:
    """The error by lead time beside the baselines', of one variable or of all together."""
    name = _name(result, variable)
    errors = result["rmse"]
    if variable is not None:
        errors = result["field_rmse"].sel(field=name).assign_attrs(result[f"{name}_rmse"].attrs)
    figure, axes = _one_panel(ax, panels, 6.5, 3.0)
    leads, looks = result["lead_time"], {}
    for method in errors["method"].values.tolist():
        looks[method] = style.line(method, len(leads))
        if method == MODEL:
            looks[method] = style.line(variant_of(result), len(leads)) | {"lw": 1.8}
        axes.plot(leads, errors.sel({"method": method}), **looks[method])
    top = _scale_errors(axes, errors)
    gone = errors["method"].values[(errors > top).any("lead")]
    style.note(axes, [f"{looks[method]['label']} leaves the axes" for method in gone])
    axes.set_xlabel(style.plain(f"{leads.attrs['unit']} ahead"))
    axes.set_ylabel(style.caption(errors, "RMS error"))
    axes.set_title(style.plain(variable or result.attrs["headline"].replace(". ", ".\n")))
    axes.xaxis.get_major_locator().set_params(integer=leads.dtype.kind == "i")  # type: ignore[call-arg]
    axes.grid(alpha=0.25)
    axes.legend(**style.BESIDE)
    return figure


def skill_map(result: xr.Dataset, variable: str) -> Figure:
    """At each point, by how much the error over all leads is below the best baseline's."""
    name = _name(result, variable)
    rival = best_rival(overall(result["field_rmse"].sel(field=name)))
    ours, theirs = (result[f"{name}_rmse"].sel({"method": m}, drop=True) for m in (MODEL, rival))
    gain = (100 * (1 - ours / theirs.where(theirs > 0))).clip(min=-100).drop_attrs(deep=False)
    label = "% better"
    if fields.is_map(gain):
        figure, ((axes,),) = style.panels(1, 1, 6.0, 5.0 * min(fields.aspect(gain), 0.8) + 0.2)
        limit = float(np.clip(fields.limits(abs(gain), margin=0)[1], *_GAINS))
        drawn = fields.draw_map(axes, gain, result, Normalize(-limit, limit), "RdBu")
        figure.colorbar(drawn, ax=axes, label=label, extend="both", shrink=0.85)
    else:
        figure, ((axes,),) = style.panels(1, 1, 6.0, 2.4)
        line = fields.flat(gain)
        if line.ndim and line.size <= _MOST_BARS:
            names = [style.plain(value) for value in line[line.dims[0]].values]
            axes.bar(range(line.size), line.values, color=style.NEUTRAL, tick_label=names)
            axes.tick_params("x", labelrotation=90 if sum(map(len, names)) > 60 else 0)
            axes.set_xlabel(style.plain(line.dims[0]))
        else:
            fields.draw_line(axes, gain, color=style.NEUTRAL)
        axes.axhline(0, color="black", lw=0.6)
        axes.set_ylabel(label)
    axes.set_title(f"{style.plain(name)}: skill against {rival}, over all leads")
    return figure


def forecast(
    result: xr.Dataset,
    variable: str | None = None,
    ax: Axes | None = None,
    panels: Panels = style.panels,
) -> Figure:
    """The last origin's forecast and its interval beside the truth, at a point of median error."""
    name = _name(result, variable)
    example = result.sel(field=name)
    figure, axes = _one_panel(ax, panels, 6.5, 2.6)
    times, label = style.time_axis(style.local(example["example_time"]))
    later, truth = times[example["step"].values > 0], example["example_truth"].real
    look: Any = style.line("reference") | {"label": "data", "lw": 2.5}
    axes.plot(times, truth, **look)
    look = style.line(variant_of(result), len(later)) | {"lw": 1.8}
    look["label"] = f"forecast of {look['label']}"
    axes.plot(later, example["example_forecast"].real, **look)
    if "example_lower" in example:
        sides = example["example_lower"], example["example_upper"]
        band: Any = {"color": look["color"], "alpha": 0.1, "label": f"{LEVEL:.0%} interval"}
        axes.fill_between(later, *sides, lw=0 if len(later) > 1 else 6, **band)
    low, high = fields.limits(truth, margin=2)
    axes.set_ylim(max(low, axes.get_ylim()[0]), min(high, axes.get_ylim()[1]))
    axes.set(xlabel=label, ylabel=style.caption(result[f"{name}_truth"]))
    axes.set_title(style.plain(fill(example["example_point"].item(), _TITLE_CHARACTERS)))
    style.thin_ticks(axes, times)
    axes.legend(ncols=3, fontsize="small")
    return figure


def forecast_maps(result: xr.Dataset, variable: str) -> Figure:
    """The whole field at the end of the last origin's forecast: data, forecast and difference."""
    name = _name(result, variable)
    truth, guess = result[f"{name}_truth"], result[f"{name}_forecast"]
    lead = truth.attrs["lead"]
    moment = style.when(style.local(result["example_time"].sel(step=[lead])).values[0])
    titles = f"data, {moment}", style.plain(f"forecast, {ahead(result, lead)} ahead")
    if not fields.is_map(truth):
        figure, ((axes,),) = style.panels(1, 1, 6.5, 2.6)
        fields.draw_line(axes, truth, **style.line("reference") | {"label": titles[0]})
        fields.draw_line(axes, guess, **style.line(variant_of(result)) | {"label": titles[1]})
        axes.set(ylabel=style.caption(truth), ylim=fields.limits(truth, margin=0.25))
        axes.set_title(style.plain(f"{name} at the end of the forecast"))
        axes.legend(fontsize="small")
        return figure
    figure, (row,) = style.panels(1, 3, 3.3, 3.0 * fields.aspect(truth) + 0.9)
    for axes, state, title in zip(row, (truth, guess), titles, strict=False):
        drawn = fields.draw_map(axes, state, result, fields.span(truth), style.SEQUENTIAL)
        axes.set_title(title)
    figure.colorbar(drawn, ax=row[:2], label=style.caption(truth), location="bottom", shrink=0.5)
    error = guess - truth
    drawn = fields.draw_map(row[2], error, result, fields.symmetric(error), style.DIVERGING)
    row[2].set_title("forecast − data")
    figure.colorbar(drawn, ax=row[2], label=style.caption(truth, "error"), location="bottom")
    return figure
