"""Snapshots at uneven times, put on even steps."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xdmd.data.uneven import held_means
from xdmd.dynamics.gauges import Gauges
from xdmd.dynamics.record import Record

#: One snapshot in this many is held out at a time, to measure the error of interpolating.
_HELD_OUT = 5
#: That of a time, in steps.
_ROUNDING = 1e-6
Interpolant = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def _spline(degree: int) -> Interpolant:
    def at(known: np.ndarray, rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        from scipy.interpolate import make_interp_spline

        usable = degree if len(known) > degree else 1
        return make_interp_spline(known, rows, usable, axis=1)(wanted)

    return at


def _error(record: Record, runs: list[np.ndarray], method: Interpolant) -> float:
    """The mean squared error at snapshots that are held out."""
    squares = [0.0] if all(len(run) < 3 for run in runs) else []
    for run in runs:
        for first in range(1, min(len(run) - 1, 1 + _HELD_OUT)):
            out = run[first:-1:_HELD_OUT]
            rest = run[~np.isin(run, out)]
            found = method(record.phase[rest], record.coefficients[:, rest], record.phase[out])
            squares += list((abs(found - record.coefficients[:, out]) ** 2).sum(axis=0))
    return float(np.mean(squares))


def resampled(record: Record, from_start: bool = False) -> Record:
    """`record` on whole steps from the end of each run or `from_start`, unless it is even already.

    Smooth data are best interpolated by a spline of high degree, which would amplify the noise
    between close times; the degree is the one that does best on held-out snapshots. No spline
    crosses a gap, and only the steps that are near a snapshot count as measured.
    """
    starts = record.starts()
    if len(starts) and record.are_apart(starts, record.later(starts, 1), 1).all():
        return record
    breaks = np.flatnonzero(record.depth[record.columns] == 1)[1:]
    stretches = [stretch for stretch in np.split(record.columns, breaks) if len(stretch) > 1]
    if not stretches:
        return record
    errors = {method: _error(record, stretches, method) for method in map(_spline, (1, 3, 5))}
    best = min(errors, key=errors.__getitem__)
    spans = {
        record.member[run[0]]: record.phase[run[[0, -1]]] for run in record.runs(record.columns)
    }
    parts, gauges = [], []
    for stretch in stretches:
        known, member = record.phase[stretch], record.member[stretch[0]]
        first, last = spans[member]
        counts = np.arange(int(last - first + _ROUNDING) + 1)
        every = first + counts if from_start else last - counts[::-1]
        steps = np.flatnonzero((every >= known[0] - _ROUNDING) & (every <= known[-1] + _ROUNDING))
        wanted = every[steps]
        rows = best(known, record.coefficients[:, stretch], wanted)
        inputs = held_means(known, record.inputs.T[stretch], wanted.clip(known[0]), wanted + 1).T
        after = np.searchsorted(known, wanted).clip(1, len(known) - 1)
        near = np.minimum(wanted - known[after - 1], known[after] - wanted) <= 0.5
        if record.gauges is not None:
            nearest = stretch[after - (wanted - known[after - 1] < known[after] - wanted)]
            gauges.append((best(known, record.gauges.values[:, stretch], wanted), nearest))
        parts.append((rows, inputs, np.full(len(steps), member), steps, wanted, near))
    rows, inputs, member, step, phase, near = (
        np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)
    )
    even = replace(record, coefficients=rows, inputs=inputs, member=member, step=step, phase=phase)
    if record.gauges is not None:
        values, nearest = (np.concatenate(part, axis=-1) for part in zip(*gauges, strict=True))
        even = replace(even, gauges=Gauges(values, record.gauges.measured[:, nearest], nearest))
    return replace(
        even, columns=np.arange(len(step)), measured=near, raw=record, resampling=errors[best]
    )
