"""Possible futures: errors that go together as those of the training record did, at the sizes that
the intervals give.

Stretches of the one-step errors in training are sent through the map, which gives paths of errors.
A sample is a Gaussian combination of those paths, scaled at each lead and point.
"""

import uuid
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xdmd.dynamics.autoregression import Autoregression
from xdmd.dynamics.map import Map
from xdmd.errors import InputError
from xdmd.model import intervals
from xdmd.model.parts import Parts
from xdmd.runtime import limits
from xdmd.runtime.slabs import running, views
from xdmd.selection.candidates import states_of
from xdmd.selection.errors import Errors
from xdmd.selection.fitted import Fitted

#: The most paths, and the fewest unless they are very long. 128 give a total's spread to 6%.
_MOST_PATHS, _FEW_PATHS, _FEWEST_PATHS = 1024, 128, 8
#: Within those bounds, the paths have about so many values.
_PATH_VALUES = 2 * 10**7
#: The latest pairs whose errors are used, and the most numbers that their states may have.
_PAIRS, _PAIR_NUMBERS = 2000, 10**7
#: The errors of a fit sum to zero, so a path follows them for at most this share of the pairs.
_STRETCH = 1 / 8
#: The values of a band of points. It does not follow the memory, so that a seed's samples do not.
_BAND_VALUES = 2**21
#: The level of the interval whose width the samples take.
_LEVEL = 0.9


def _one_step_errors(fitted: Fitted) -> np.ndarray | None:
    """Those of the latest training pairs, in order, one a row."""
    own, record = fitted.map, fitted.training
    if record is None:
        return None
    count = min(_PAIRS, 1 + _PAIR_NUMBERS // (own.depth * own.size))
    starts = record.starts(max(own.depth, 1 + own.signals.before))[-count:]
    if not len(starts):
        return None
    signals = record.signals_at(starts, own.signals).T
    stepped = own.step(states_of(own, record, starts), record.phase[starts], signals)
    return (states_of(own, record, record.later(starts, 1))[: len(stepped)] - stepped).T


def _response(own: Map, shocks: np.ndarray) -> np.ndarray:
    """What `shocks` (step, path, coordinate) add to a forecast, by the map's linear part."""
    (steps, count, _), pushes = shocks.shape, shocks[..., : own.size].copy()
    slopes, transition = own.slopes(), own.transition
    past = np.zeros((count, transition.shape[1]))
    for step in range(steps if len(own.read) else 0):
        for lift, slope in slopes:
            pushes[step] += past @ slope.T @ lift[: own.size].T
        newest = past @ transition.T + shocks[step] @ own.read.T
        past = np.hstack([newest, past[:, : -len(own.read)]])
    return own.shared.filtered(pushes, np.arange(1, steps + 1))


def _paths(fitted: Fitted, steps: int, count: int, random: np.random.Generator) -> np.ndarray:
    """Errors as (step, path, coordinate), of any size at each step."""
    misfit = fitted.misfit.T
    if fitted.first_phase is not None:  # a run at new parameters is off in one way throughout
        return np.broadcast_to(misfit, (steps, *misfit.shape))
    errors = _one_step_errors(fitted)
    if errors is None:
        shocks = random.standard_normal((steps, count, len(misfit))) @ misfit
    else:
        stretch, ahead = np.divmod(np.arange(steps), max(1, int(_STRETCH * len(errors))))
        places = np.arange(count) * len(errors) // count
        firsts = random.permuted(np.tile(places, (stretch[-1] + 1, 1)), axis=1)
        signs = random.choice([-1, 1], firsts.shape)
        shocks = errors[(firsts[stretch] + ahead[:, None]) % len(errors)] * signs[stretch, :, None]
    with np.errstate(over="ignore", invalid="ignore"):
        paths = _response(fitted.map, shocks)
        paths = paths / abs(paths).max(axis=(1, 2), keepdims=True)
    return np.where(np.isfinite(paths), paths, 0)


def _scales(errors: Errors, steps: int, draws: int, random: np.random.Generator) -> np.ndarray:
    """What takes a standard normal value to a multiple of the half-width, as (step, draw).

    The true size of the errors is uncertain, and each draw has one guess at it for all its leads
    and points. That gives Student's distribution.
    """
    from scipy.special import chdtri

    quantiles = intervals.quantiles(errors, _LEVEL)
    scales = np.ones((len(errors.leads), draws)) / quantiles[:, None]
    if errors.freedom:
        freedom = np.array(errors.freedom)[:, None]
        scales *= np.sqrt(freedom / chdtri(freedom, random.random(draws)))
    # A width that was kept from falling is that of an earlier lead.
    widths, places = errors.sizes * quantiles, np.arange(len(quantiles))
    widest = np.maximum.accumulate(np.where(widths >= np.maximum.accumulate(widths), places, 0))
    place = np.interp(np.arange(1, steps + 1), errors.leads, places)
    below, part = place.astype(int), place[:, None] % 1
    above = np.minimum(below + 1, places[-1])
    return (1 - part) * scales[widest[below]] + part * scales[widest[above]]


@dataclass(frozen=True)
class _Draws:
    """What all points share."""

    paths: np.ndarray
    #: The weight of each path in each draw.
    weights: np.ndarray
    scales: np.ndarray
    unit: float
    mixing: np.ndarray
    shared: Autoregression
    seed: int

    def _noise(self, first: int, width: int) -> np.ndarray:
        """Of variance 1. Outside the basis, points err apart and keep only the shared memory."""
        steps, draws = self.scales.shape
        leads = np.arange(1, steps + 1)
        white = np.random.default_rng([self.seed, first]).standard_normal((steps, draws, width))
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = np.sqrt(np.cumsum(self.shared.filtered(np.eye(steps, 1), leads) ** 2))
            noise = self.shared.filtered(white, leads) / sizes[:, None, None]
        return np.where(np.isfinite(sizes)[:, None, None], noise, white)

    def errors(
        self, rows: np.ndarray, squares: np.ndarray, outside: np.ndarray, points: np.ndarray
    ) -> np.ndarray:
        """In a band of `points`, with a row for each draw and step."""
        fields = self.paths @ np.nan_to_num(rows)
        norms = np.linalg.norm(fields, axis=1, keepdims=True)
        outside = np.where(norms > 0, outside, 1)
        values = self.weights @ fields * (np.sqrt(1 - outside) / np.where(norms > 0, norms, 1))
        if outside.any():
            values += np.sqrt(outside) * self._noise(int(points[0]), len(points))
        values *= self.scales[..., None] * (self.unit * np.sqrt(self.mixing @ squares))[:, None]
        return values.swapaxes(0, 1).reshape(-1, len(points))


def _errors(parts: Parts, steps: int, draws: int, random: np.random.Generator) -> Any:
    """A row for each draw and step, and a column for each point; lazy if they are large."""
    fitted, basis, points = parts.fitted, parts.basis, len(parts.basis.weights)
    limits.RESULT.check("the result", draws * steps * points)
    patterns, size = intervals.checked_patterns(parts, steps), fitted.misfit.shape[0]
    fewest = np.clip(_PATH_VALUES // (steps * size), _FEWEST_PATHS, _FEW_PATHS)
    count = int(np.clip(_PATH_VALUES // (steps * max(size, points)), fewest, _MOST_PATHS))
    basis.budget.require(
        8 * (4 * steps * (count * size + 2 * draws) + count * draws),
        f"drawing {draws} samples of {steps} steps",
        "ask for fewer steps, or for fewer samples at a time, each time with another seed",
    )
    paths = _paths(fitted, steps, count, random)
    widths = intervals.widths(parts, patterns, np.arange(1, steps + 1), _LEVEL)
    shared = _Draws(
        paths=paths,
        weights=random.standard_normal((draws, paths.shape[1])),
        scales=_scales(fitted.errors, steps, draws, random),
        unit=widths.unit,
        mixing=widths.mixing,
        shared=fitted.map.shared,
        seed=int(random.integers(2**62)),
    )
    width, rows = max(1, _BAND_VALUES // (steps * max(count, draws))), basis.rows
    errors = da.blockwise(
        *(shared.errors, "tp"),
        views(rows, (-1, width)) if isinstance(rows, np.ndarray) else rows.rechunk((-1, width)),
        *("kp", views(widths.squares, (-1, width)), "gp"),
        *(views(patterns.outside, width), "p", views(np.arange(points), width), "p"),
        new_axes={"t": draws * steps},
        concatenate=True,
        name=f"sample-{uuid.uuid4().hex}",
        meta=np.empty((0, 0)),
    )
    if errors.nbytes > basis.budget.kept:
        return errors
    with running(errors, basis.budget):
        return errors.compute()


def _generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"the seed is {seed!r}; give a whole number, 0 or more, or None") from None


def sample(parts: Parts, steps: int, count: int, seed: Any, inputs: Any) -> xr.Dataset:
    if not isinstance(count, Integral) or isinstance(count, bool) or count < 1:
        raise InputError(f"count is {count!r}; give a whole number, 1 or more")
    limits.SAMPLES.check("count", count)
    random, layout, members = _generator(seed), parts.layout, parts.timeline.members
    forecast = parts.forecast(steps, inputs)
    dim = "dmd_sample" if "sample" in {*forecast.dims, *forecast.variables} else "sample"
    sizes: dict = {dim: int(count), **({} if members is None else members.sizes)}
    draws, steps = int(np.prod(list(sizes.values()))), forecast.sizes[layout.dim]
    errors = layout.unstack(_errors(parts, steps, draws, random), sizes | {layout.dim: steps})
    for field in layout.fields:
        centre = forecast[field.name].variable
        values = (errors[field.name].variable + centre).transpose(dim, *centre.dims)
        forecast[field.name] = values.dims, values.data, centre.attrs
    return forecast.assign_coords({dim: np.arange(count)})
