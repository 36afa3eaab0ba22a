"""Where a backtest cuts the record, and what is known at each cut."""

from dataclasses import dataclass

import numpy as np

from xdmd.data.snapshots import Snapshots
from xdmd.errors import InputError

#: The share of the record before the first origin, so that each fit is much like the user's own.
_FIRST = 0.6
#: A fit to fewer snapshots holds none out, so it can neither choose nor give intervals.
_FEWEST = 5


@dataclass(frozen=True)
class Origin:
    """A snapshot to forecast from. Rows are those of the snapshots' matrix."""

    row: int
    #: For each run that has begun, its rows up to the origin's time; the origin's run is last.
    runs: list[np.ndarray]
    #: The row at each lead from 0 to the horizon, or -1 where the run has none.
    ahead: np.ndarray


def rows_at(snapshots: Snapshots, row: int, leads: np.ndarray) -> np.ndarray:
    """The rows `leads` steps after `row` in its run, or -1 where it has none."""
    rows = np.flatnonzero(snapshots.member == snapshots.member[row])
    rows = rows[np.argsort(snapshots.step[rows])]
    wanted = snapshots.step[row] + leads
    found = rows[np.searchsorted(snapshots.step[rows], wanted).clip(max=len(rows) - 1)]
    return np.where(snapshots.step[found] == wanted, found, -1)


def times_at(snapshots: Snapshots, row: int, leads: np.ndarray) -> np.ndarray:
    """The times `leads` steps after `row`: of uneven times, those of its run's own snapshots."""
    times = snapshots.clock.after(snapshots.times[row], leads)
    if not snapshots.clock.uneven:
        return times
    rows = rows_at(snapshots, row, leads)
    return np.where(rows >= 0, snapshots.times[rows], times)


def _followed(steps: np.ndarray, marked: np.ndarray, first: int, last: int) -> np.ndarray:
    """For each of `steps`, how many of the `marked` ones lie `first` to `last` steps later."""
    found = np.sort(steps[marked])
    return np.searchsorted(found, steps + last, "right") - np.searchsorted(found, steps + first)


def _usable(
    snapshots: Snapshots, present: np.ndarray, driven: np.ndarray, horizon: int
) -> np.ndarray:
    """The rows that end a pair, with inputs for the horizon and something to score within it."""
    usable = np.zeros(len(present), bool)
    for member in np.unique(snapshots.member):
        rows = np.flatnonzero(snapshots.member == member)
        steps, there = snapshots.step[rows], present[rows]
        usable[rows] = (
            (_followed(steps, there, -1, 0) == 2)
            & (_followed(steps, there, 1, horizon) > 0)
            & (steps + horizon <= steps[there].max(initial=0))
        )
        if len(driven):
            known = np.isfinite(driven[:, rows]).all(axis=0)
            usable[rows] &= _followed(steps, known, 0, horizon) == horizon + 1
    return usable


def choose_origins(
    snapshots: Snapshots, present: np.ndarray, inputs: np.ndarray, horizon: int, count: int
) -> list[Origin]:
    """Up to `count` origins, evenly spread over the end of the record, and over its runs.

    Every run is cut at the origin's time: the members of an ensemble share their forcing, so the
    future of one would tell of the future of another.
    """
    moment = np.unique(snapshots.times, return_inverse=True)[1]
    known = np.searchsorted(np.sort(moment), moment, "right")
    usable = _usable(snapshots, present, inputs, horizon) & (known >= max(_FEWEST, horizon))
    rows = np.flatnonzero(usable)[np.argsort(moment[usable], kind="stable")]
    if not len(rows):
        longest = np.bincount(snapshots.member, present).max()
        raise InputError(
            f"{longest:.0f} snapshots leave no origin with {max(_FEWEST, horizon)} to fit to and "
            f"{horizon} step(s) to score{', with their inputs' if len(inputs) else ''}; "
            "give a shorter horizon or a longer record"
        )
    first = min(int(np.searchsorted(known[rows], int(_FIRST * len(moment)))), len(rows) - 1)
    places = np.linspace(first, len(rows) - 1, count).astype(int) if count > 1 else [-1]
    origins = []
    for row in rows[np.unique(places)]:
        members = sorted(np.unique(snapshots.member), key=lambda m: m == snapshots.member[row])
        runs = [np.flatnonzero((snapshots.member == m) & (moment <= moment[row])) for m in members]
        ahead = rows_at(snapshots, row, np.arange(horizon + 1))
        origins.append(Origin(int(row), [run for run in runs if len(run) > 1], ahead))
    return origins
