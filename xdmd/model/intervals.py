"""Bounds of a forecast: a size for each lead, shared among the points as held-out errors were."""

from dataclasses import dataclass

import dask.array as da
import numpy as np
import xarray as xr

from xdmd.errors import InputError, warn
from xdmd.model.parts import Parts
from xdmd.model.patterns import interpolating, patterns_of
from xdmd.selection.errors import Errors, Patterns


@dataclass(frozen=True)
class Widths:
    """The half-width of an interval at (step, point) is unit · √(mixing @ squares)."""

    unit: float
    mixing: np.ndarray
    squares: np.ndarray


def quantiles(errors: Errors, level: float) -> np.ndarray:
    """Student's, since an error that was seen only a few times may be larger the next."""
    from scipy.special import ndtri, stdtrit

    chance = 0.5 + level / 2
    if not errors.freedom:
        return np.full(len(errors.leads), ndtri(chance))
    return stdtrit(np.array(errors.freedom), chance)


def _norms(errors: Errors, steps: np.ndarray, level: float) -> np.ndarray:
    """The norms of the half-widths. They never fall with the lead, and past the last lead that
    was measured they grow as a random walk's do."""
    measured = np.maximum.accumulate(errors.sizes * quantiles(errors, level))
    growth = np.sqrt(np.maximum(1, steps / errors.leads[-1]))
    return np.interp(steps, errors.leads, measured) * growth


def checked_patterns(parts: Parts, steps: float) -> Patterns:
    """Where the model's errors are, if it can tell them so many `steps` ahead."""
    errors = parts.fitted.errors
    if not len(errors.leads):
        raise InputError(
            "too few snapshots to hold any out; an interval or a sample needs at least five"
        )
    if np.iscomplexobj(parts.fitted.last):
        raise InputError(
            "complex values have no bounds or samples; fit their real and imaginary parts"
        )
    if steps > 2 * errors.leads[-1]:
        warn(
            f"errors were measured up to {errors.leads[-1]} steps ahead, so the interval at "
            f"{steps:.0f} steps is a guess; train on a longer record, or give at most "
            f"--steps {2 * errors.leads[-1]} (steps={2 * errors.leads[-1]})"
        )
    return patterns_of(errors, parts.basis)


def widths(parts: Parts, patterns: Patterns, steps: np.ndarray, level: float) -> Widths:
    errors, weights = parts.fitted.errors, parts.basis.weights
    known, wanted = (_norms(errors, leads, level) for leads in (patterns.leads, steps))
    unit = known[-1] or wanted.max() or 1.0
    known, wanted = np.maximum((known / unit) ** 2, 1e-100), (wanted / unit) ** 2
    mixing = interpolating(steps, patterns.leads)
    # Past the last pattern, every point grows as the whole does.
    mixing *= np.maximum(1, wanted / known[-1])[:, None]
    used = np.flatnonzero(mixing.any(axis=0))
    # A point's errors fall with the lead only by chance. Raising them all would widen the bounds,
    # so they meet half way, though never below the first.
    squares = known[:, None] * patterns.shares
    lowered = np.maximum(np.minimum.accumulate(squares[::-1])[::-1], squares[0])
    squares = (np.maximum.accumulate(squares)[used] + lowered[used]) / 2
    return Widths(unit, mixing[:, used], squares / np.where(weights > 0, weights, np.nan) ** 2)


def _half_widths(found: Widths, squares: xr.Variable, centre: xr.Variable, dim: str) -> xr.Variable:
    """For one field. Its `squares` have the patterns along `dim`."""
    squares, mixing = squares.transpose(dim, ...), found.mixing
    if centre.chunks:
        squares = squares.chunk({d: centre.chunksizes[d] for d in squares.dims} | {dim: -1})
        mixing = da.from_array(mixing, (centre.chunksizes[dim], -1))
    return xr.Variable(squares.dims, found.unit * np.sqrt(np.tensordot(mixing, squares.data, 1)))


def bounds(
    forecast: xr.Dataset, level: float, parts: Parts, leads: np.ndarray | None = None
) -> tuple[xr.Dataset, xr.Dataset]:
    """`leads` are the steps ahead that the forecast is at, if not 1, 2, 3 and so on."""
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise InputError(f"the level is {level!r}; give a fraction between 0 and 1, such as 0.9")
    layout, dim = parts.layout, parts.layout.dim
    leads = np.arange(1, forecast.sizes[dim] + 1) if leads is None else leads
    found = widths(parts, checked_patterns(parts, leads.max()), leads, level)
    squares = layout.unstack(found.squares, {dim: len(found.squares)})
    lower, upper = forecast.copy(), forecast.copy()
    for field in layout.fields:
        centre = forecast[field.name].variable
        half = _half_widths(found, squares[field.name].variable, centre, dim)
        lower[field.name] = centre.copy(data=(centre - half).data)
        upper[field.name] = centre.copy(data=(centre + half).data)
    return lower, upper
