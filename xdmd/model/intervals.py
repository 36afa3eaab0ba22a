"""Bounds of a forecast: a size for each lead time, times a pattern over the grid."""

import numpy as np
import xarray as xr

from xdmd.compression.basis import Basis
from xdmd.errors import InputError, warn
from xdmd.model.parts import Parts
from xdmd.selection.fitted import Fitted


def _quantiles(fitted: Fitted, level: float) -> np.ndarray | float:
    """Student's, since an error that was seen only a few times may be larger the next."""
    from scipy.special import ndtri, stdtrit

    chance = 0.5 + level / 2
    return stdtrit(np.array(fitted.freedom), chance) if fitted.freedom else ndtri(chance)


def _widths(fitted: Fitted, steps: np.ndarray, level: float) -> np.ndarray:
    """From the held-out errors: never falling with the lead, and past the last as a random walk."""
    count, longest = steps.max(), fitted.leads[-1]
    if count > 2 * longest:
        warn(
            f"errors were measured up to {longest} steps ahead, so the interval at {count:.0f} "
            "steps is a guess; train on a longer record, or ask for fewer steps"
        )
    measured = np.interp(
        steps, fitted.leads, np.maximum.accumulate(fitted.errors * _quantiles(fitted, level))
    )
    return measured * np.sqrt(np.maximum(1, steps / longest))


def _pattern(fitted: Fitted, basis: Basis) -> np.ndarray:
    """Each point's share of the errors. What a trimmed basis does not hold is spread evenly."""
    valid = basis.weights > 0
    rest = max(0.0, 1 - float(np.linalg.norm(fitted.spread)) ** 2) / valid.sum()
    even = np.sqrt(rest) / np.where(valid, basis.weights, np.nan)
    return np.hypot(basis.norms(fitted.spread.T), even)


def bounds(
    forecast: xr.Dataset, level: float, parts: Parts, leads: np.ndarray | None = None
) -> tuple[xr.Dataset, xr.Dataset]:
    """`leads` are the steps ahead that the forecast is at, if not 1, 2, 3 and so on."""
    fitted, basis, layout = parts.fitted, parts.basis, parts.layout
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise InputError(f"the level is {level!r}; give a fraction between 0 and 1, such as 0.9")
    if not len(fitted.leads):
        raise InputError("too few snapshots to hold any out; an interval needs at least five")
    if np.iscomplexobj(fitted.last):
        raise InputError("complex values have no bounds; fit their real and imaginary parts")
    dim = layout.dim
    leads = np.arange(1, forecast.sizes[dim] + 1) if leads is None else leads
    width = xr.Variable(dim, _widths(fitted, leads, level))
    pattern = layout.unstack(_pattern(fitted, basis)[None], {})
    sides = forecast.copy(), forecast.copy()
    for field in layout.fields:
        centre, spread = forecast[field.name].variable, pattern[field.name].variable
        if centre.chunks:
            spread = spread.chunk({d: centre.chunksizes[d] for d in spread.dims})
            width = width.chunk({dim: centre.chunksizes[dim]})
        for side, sign in zip(sides, (-1, 1), strict=True):
            side[field.name] = centre.copy(data=(centre + sign * width * spread).data)
    return sides
