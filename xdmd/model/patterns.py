"""Bring a fit's held-out errors to the grid: each point's share of them, at a few leads."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from xdmd.compression.basis import Basis
from xdmd.compression.result import Compression
from xdmd.data.preparation import Prepared
from xdmd.runtime.slabs import running, slabs, views
from xdmd.selection.errors import SKETCH, Errors, Misses, Patterns, sketch
from xdmd.selection.fitted import Fitted

#: Multiplications that one pattern may take, before a sketch stands for its errors.
_CHEAP = 1e8
#: A smaller share of the errors outside the basis is rounding.
_NEGLIGIBLE = 1e-9
#: So is less than this share of the snapshots' squares, outside the compression.
_ROUNDING = 1e-11
#: The points that are worked on at a time.
_BAND = 2048
#: What all points show of the errors in holes counts as so many values of each point's own.
_PRIOR = 4


def _factor(columns: np.ndarray) -> np.ndarray:
    """No more columns than rows, with the same sum of squares at every point."""
    if columns.shape[1] <= len(columns):
        return columns
    return np.asarray(np.linalg.qr(columns.T, mode="r")).T


def _band_squares(rows: np.ndarray, weights: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    found = np.empty((len(groups), len(weights)), np.float32)
    groups = [columns.astype(np.float32) for columns in groups]
    for start in range(0, len(weights), _BAND):
        band = slice(start, start + _BAND)
        weighted = (rows[:, band] * weights[band]).astype(np.float32)
        for squares, columns in zip(found, groups, strict=True):
            fields = columns.T @ weighted
            squares[band] = np.einsum("ij,ij->j", fields, fields)
    return found


def _over_bands(work: Any, basis: Basis, height: int, *more: Any, **given: Any) -> np.ndarray:
    """`height` rows from work(the basis's rows, its weights, *more), band by band."""
    rows: Any = basis.rows
    if isinstance(rows, np.ndarray) and not more:
        return work(rows, basis.weights, **given)
    widths = da.asarray(more[0] if more else rows).chunks[1]
    rows = views(rows, (-1, widths)) if isinstance(rows, np.ndarray) else rows.rechunk((-1, widths))
    found = da.blockwise(
        *(lambda *blocks: work(*blocks, **given), "gp"),
        *(rows, "kp", views(basis.weights, (widths,)), "p"),
        *(item for matrix in more for item in (matrix, "tp")),
        new_axes={"g": height},
        concatenate=True,
        meta=np.empty((0, 0), np.float32),
    )
    with running(more[0] if more else rows, basis.budget):
        return found.compute()


def _squares(basis: Basis, groups: list[np.ndarray]) -> np.ndarray:
    """For each group of columns, the sum of squares of their weighted fields at each point."""
    return _over_bands(_band_squares, basis, len(groups), groups=groups)


def _band_measured(
    rows: np.ndarray, weights: np.ndarray, values: np.ndarray, misses: tuple, ends: np.ndarray
) -> np.ndarray:
    """For each of `misses`, the squared errors that were measured and their number; then how many
    values were measured, and how many of the rows `ends` come before the first with one.

    A forecast from a filled value does not count either: that was filled from what came after it.
    """
    found = np.empty((2 * len(misses) + 2, len(weights)), np.float32)
    for start in range(0, len(weights), _BAND):
        band = slice(start, start + _BAND)
        weighted, known = rows[:, band] * weights[band], ~np.isnan(values[:, band])
        for number, each in enumerate(misses):
            counted = known[each.rows[0]] & known[each.rows[1]]
            found[2 * number, band] = ((each.columns.T @ weighted) ** 2 * counted).sum(axis=0)
            found[2 * number + 1, band] = counted.sum(axis=0)
        found[-2, band], found[-1, band] = known.sum(axis=0), known[ends].argmax(axis=0)
    return found


def _from_measured(
    inside: np.ndarray,
    misses: tuple[Misses, ...],
    basis: Basis,
    prepared: Prepared,
    present: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shares `inside` the basis, from measured values alone; how many values each point has;
    and for how many steps it has had none at the end."""
    assert prepared.measured is not None
    snapshots = prepared.snapshots
    order = np.lexsort((snapshots.step, snapshots.member))[::-1]
    order = order[present[order]]
    measured = slabs(prepared.measured, basis.budget)
    height = 2 * len(misses) + 2
    found = _over_bands(_band_measured, basis, height, measured, misses=misses, ends=order)
    squares, counts = found[:-2:2], found[1:-2:2]
    expected = (inside * counts).sum(axis=1, keepdims=True)
    ratio = np.ones_like(expected)
    np.divide(squares.sum(axis=1, keepdims=True), expected, out=ratio, where=expected > 0)
    return (squares + _PRIOR * ratio * inside) / (counts + _PRIOR), found[-2], found[-1]


def _anomalies_and_changes(compression: Compression, rows: np.ndarray) -> list[np.ndarray]:
    """Columns whose sums of squares are the moments of what has the coefficients `rows`."""
    assert compression.moments is not None
    states, starts = rows[:, compression.present], compression.moments.starts
    both = states - states.mean(axis=1, keepdims=True), rows[:, starts + 1] - rows[:, starts]
    return [each / np.sqrt(max(1, each.shape[1])) for each in both]


def _growth(fitted: Fitted, leads: np.ndarray, correlation: np.ndarray) -> Iterator[np.ndarray]:
    """At each lead, the squared error outside the basis, over the variance there.

    There the map only carries a part of the last states along. The truth is taken for an
    autoregression of one lag, with this `correlation` in a step.
    """
    steps = np.maximum(leads.round().astype(int), 1)
    carried = np.nan_to_num(fitted.map.carried(steps).sum(axis=1)).clip(-1, 1)
    for step, weight in zip(steps, carried, strict=True):
        yield 1 + weight**2 - 2 * weight * correlation ** int(step)


def _with_the_rest(fitted: Fitted, compression: Compression) -> Errors:
    """The errors, with those in what a compression to a given rank has dropped."""
    errors, moments, rows = fitted.errors, compression.moments, compression.coefficients
    if moments is None or compression.projections is not None:
        return errors
    held = [np.linalg.norm(each) ** 2 for each in _anomalies_and_changes(compression, rows)]
    variance = moments.variance.sum(dtype=float) - held[0]
    change = moments.change.sum(dtype=float) - held[1]
    if variance <= _ROUNDING * np.linalg.norm(rows) ** 2 / rows.shape[1]:
        return errors
    correlation = np.clip(1 - change / (2 * variance), 0, 1)
    dropped = variance * np.array(list(_growth(fitted, errors.leads, correlation)))
    sizes = np.sqrt(errors.sizes**2 + dropped)
    kept = np.divide(errors.sizes, sizes, out=np.ones(len(sizes)), where=sizes > 0)
    misses = tuple(
        replace(each, columns=each.columns * np.interp(each.lead, errors.leads, kept))
        for each in errors.misses
    )
    return replace(errors, sizes=sizes, misses=misses)


def _left_out(
    compression: Compression, basis: Basis, forward: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At each point: the variance outside the basis, in any unit, and its correlation in a step."""
    moments = compression.moments
    if moments is None:
        return basis.weights**2, np.zeros(1)
    inside, unit = forward @ compression.coefficients, float(moments.variance.max()) or 1.0
    held = [_factor(each) / np.sqrt(unit) for each in _anomalies_and_changes(compression, inside)]
    held_variance, held_change = _squares(basis, held)
    change = (moments.change / unit - held_change).clip(0)
    # No series changes by more than twice its size.
    variance = np.maximum(moments.variance / unit - held_variance, change / 4)
    if not variance.any():
        return basis.weights**2, np.zeros(1)
    return variance, (1 - change / (2 * variance + np.finfo(np.float32).tiny)).clip(0, 1)


def _outside(
    fitted: Fitted, leads: np.ndarray, variance: np.ndarray, correlation: np.ndarray
) -> np.ndarray:
    """Each point's share of the errors outside the basis."""
    shares = np.empty((len(leads), len(variance)), np.float32)
    for row, growth in zip(shares, _growth(fitted, leads, correlation), strict=True):
        squares = variance * growth
        row[:] = squares / (squares.sum() or 1)
    return shares


def interpolating(places: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The weights (place, known) of linear interpolation."""
    return np.column_stack([np.interp(places, known, unit) for unit in np.eye(len(known))])


def _aged(shares: np.ndarray, leads: np.ndarray, ages: np.ndarray, errors: Errors) -> None:
    """A point that was last measured some steps before the end is forecast from so much further."""
    sizes = np.interp(leads, errors.leads, np.maximum.accumulate(errors.sizes))
    if not sizes.all():
        return
    squares = (sizes / sizes[-1]) ** 2
    for age in np.unique(ages[ages > 0]):
        later = interpolating(leads + age, leads)
        points = ages == age
        shares[:, points] = (later * squares / squares[:, None]) @ shares[:, points]


def with_patterns(
    fitted: Fitted, basis: Basis, forward: np.ndarray, prepared: Prepared, compression: Compression
) -> Fitted:
    """`fitted` is in the coordinates of `basis`, which `forward` takes the compression's to."""
    if not fitted.errors.misses or np.iscomplexobj(compression.coefficients):
        return replace(fitted, errors=replace(fitted.errors, misses=()))
    errors = _with_the_rest(fitted, compression)
    misses = errors.misses
    leads = np.array([each.lead for each in misses])
    groups = [each.columns / np.sqrt(each.columns.shape[1]) for each in misses]
    rest = np.array([1 - np.linalg.norm(group) ** 2 if group.any() else 0 for group in groups])
    for number, group in enumerate(groups):
        count = min(group.shape)
        if count > SKETCH and count * basis.rows.size > _CHEAP:
            groups[number] = sketch(group, number)
        elif group.shape[1] < len(basis.weights):
            groups[number] = _factor(group)
    shares, outside = _squares(basis, groups), np.zeros((1, len(basis.weights)), np.float32)
    if rest.max() > _NEGLIGIBLE:
        outside = _outside(fitted, leads, *_left_out(compression, basis, forward))
        outside *= rest.clip(0)[:, None]
    ages = np.zeros(0)
    if misses[0].rows is not None:
        shares, counts, ages = _from_measured(shares, misses, basis, prepared, compression.present)
        # Filled values have next to nothing outside the basis.
        outside *= compression.present.sum() / counts.clip(1)
    shares += outside
    part = outside.sum(axis=0) / shares.sum(axis=0).clip(np.finfo(np.float32).tiny)
    _aged(shares, leads, ages, errors)
    patterns = Patterns(leads, shares, part.clip(0, 1))
    return replace(fitted, errors=replace(errors, misses=(), patterns=patterns))


def patterns_of(errors: Errors, basis: Basis) -> Patterns:
    """Those of `errors`. What the basis does not hold of a `spread` is shared evenly."""
    if errors.patterns is not None:
        return errors.patterns
    assert errors.spread is not None
    rest = max(0.0, 1 - float(np.linalg.norm(errors.spread)) ** 2) / (basis.weights > 0).sum()
    shares = np.nan_to_num(basis.norms(errors.spread.T) * basis.weights) ** 2 + rest
    return Patterns(errors.leads[:1], shares[None], rest / shares.clip(np.finfo(float).tiny))
