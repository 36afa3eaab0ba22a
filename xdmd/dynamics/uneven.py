"""Snapshots at uneven times, put on even steps."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xdmd.dynamics.record import Record

#: One snapshot in this many is held out at a time, to measure the error of interpolating.
_HELD_OUT = 5
Interpolant = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def _spline(degree: int) -> Interpolant:
    def at(known: np.ndarray, rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        from scipy.interpolate import make_interp_spline

        usable = degree if len(known) > degree else 1
        return make_interp_spline(known, rows, usable, axis=1)(wanted)

    return at


def _held(known: np.ndarray, rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """An input drives the step from its time, so it is held and not interpolated."""
    return rows[:, (np.searchsorted(known, wanted, "right") - 1).clip(0)]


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


def resampled(record: Record) -> Record:
    """`record` on whole steps back from the end of each run, unless its pairs are even already.

    Smooth data are best interpolated by a spline of high degree, which would amplify the noise
    between close times; the degree is the one that does best on held-out snapshots.
    """
    starts = record.starts()
    if len(starts) and record.are_apart(starts, record.later(starts, 1), 1).all():
        return record
    runs = [run for run in record.runs(record.columns) if len(run) > 1]
    errors = {method: _error(record, runs, method) for method in map(_spline, (1, 3, 5))}
    best = min(errors, key=errors.__getitem__)
    parts = []
    for run in runs:
        known = record.phase[run]
        steps = np.arange(int(known[-1] - known[0] + 1e-6) + 1)
        wanted = known[-1] - steps[::-1]
        rows, inputs = (
            best(known, record.coefficients[:, run], wanted),
            _held(known, record.inputs[:, run], wanted),
        )
        parts.append((rows, inputs, np.full(len(steps), record.member[run[0]]), steps, wanted))
    rows, inputs, member, step, phase = (
        np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)
    )
    even = replace(record, coefficients=rows, inputs=inputs, member=member, step=step, phase=phase)
    return replace(even, columns=np.arange(len(step)), raw=record, resampling=errors[best])
