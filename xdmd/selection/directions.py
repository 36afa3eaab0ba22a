"""The directions of a record that `auto` fits on."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xdmd.compression.probe import last_gap
from xdmd.compression.svd import lower_triangle
from xdmd.dynamics.record import Record, spaced
from xdmd.selection.candidates import BASELINES
from xdmd.selection.task import Task
from xdmd.selection.trials import Trials, splits

#: A record of this many directions or fewer is a few sensors: all of it may be signal.
_FEW = 12
#: A record with this share of the directions that it could have has noise.
_FULL = 0.9
#: The leading directions that are fitted on in such a record, unless the signal has more.
_WIDTH, _PAST_SIGNAL = 64, 16
#: All directions are fitted on if that lowers the squared error by this factor.
_WIDER = 1.2


class Directions(NamedTuple):
    record: Record
    #: If the record's directions are not the compression's: each, as a row.
    turn: np.ndarray | None
    #: The singular values about the mean, and how many of them stand above noise.
    values: np.ndarray
    signal: int


def principal_axes(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """The directions about the mean, one a row, and their singular values above rounding."""
    measured = record.raw or record
    sample = spaced(measured.columns, max(4096, 32 * record.directions))
    centred = (measured.coefficients[:, sample] - measured.mean[:, None])[: record.directions]
    lower = lower_triangle(centred) if len(sample) > 2 * len(centred) else centred
    left, values, _ = np.linalg.svd(lower, full_matrices=len(sample) < len(centred))
    values = values * np.sqrt(len(measured.columns) / len(sample))
    # Each direction's sign is set by the first snapshot, not by the basis that it is in.
    first = left.conj().T @ centred[:, 0]
    return (left * np.where(first == 0, 1, np.sign(first))).conj().T, values[values > record.floor]


def directions_of(record: Record, task: Task) -> Directions:
    """A record with noise is fitted on its leading directions.

    It is first turned to those about its mean, which do not depend on the origin of the units.
    """
    (turn, values), rule = principal_axes(record), task.rule
    most = min(record.points, len(record.starts()))
    if not record.projections and (record.directions <= _FEW or record.directions < _FULL * most):
        return Directions(record, None, values, record.directions)
    signal = last_gap(values[: record.leading])
    width = max(_WIDTH, record.leading or (rule.count or signal) + _PAST_SIGNAL)
    if rule.is_fixed and rule.count is None:
        width = record.directions
    record = replace(record.turned(turn), leading=width)
    if _needs_every_direction(record, task):
        return Directions(replace(record, leading=None), turn, values, record.directions)
    return Directions(record, turn, values, signal)


def _needs_every_direction(record: Record, task: Task) -> bool:
    """Whether a map of all directions clearly beats one of the leading ones, in one fold.

    Transport has no gap in its spectrum either, and yet no direction of it is noise.
    """
    fittable = record.width < record.directions <= _FULL * len(record.starts())
    if task.rule.is_fixed or record.projections or not fittable:
        return False
    first = task.cut_svd()
    trials = Trials(record, splits(record, first.delays, task.dated, 1), task.leads)
    every = replace(first, width=record.directions)
    leading = [first, *([] if task.paired else BASELINES)]
    return bool(trials.folds) and _WIDER * trials.error(every) < min(map(trials.error, leading))
