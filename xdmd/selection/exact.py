"""Recognise data that a linear map holds to rounding. They need every direction, and no search."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import scattered
from xdmd.dynamics.variants import Variant
from xdmd.selection.candidates import CutSVD, Window

#: One-step errors within this many times the rounding level are rounding.
_EXACT = 30
#: Held out is this share of the pairs past the first few. Most of them must be forecast to this
#: share of their change.
_HELD_OUT, _FEW_PAIRS, _FORECAST = 0.45, 12, 0.01
#: A bias matters if over the record it adds up to this share of the states' range.
_MATTERS = 1e-4
_FIRST_LOOK = 500


def is_exact(window: Window, candidate: CutSVD) -> bool:
    """Whether it fits all pairs to rounding, and forecasts those that it was not fitted to.

    The fit alone proves nothing. Snapshots less their monthly means depend on each other, so
    that some map holds for all their pairs, and replays the first year after the last. One run
    shows that directly. Members less their mean show it only if many pairs are held out.
    """
    record = window.record
    # Some of the pairs are enough to show most records to be inexact.
    few = window.starts[-max(_FIRST_LOOK, 4 * candidate.delays * record.directions) :]
    for each in [Window(record, few), window][2 * len(few) > len(window.starts) :]:
        regression = candidate.regression(each)
        if regression.freedom < 1 or regression.misfit() > _EXACT * regression.floor:
            return False
    starts = record.with_history(window.starts, candidate.history)
    count = max(1, round(_HELD_OUT * (len(starts) - _FEW_PAIRS)))
    if regression.freedom > len(starts) / 2:  # then any half of the pairs forecasts the other
        return True
    is_full = record.directions == record.points  # no dependence in time has lowered the rank
    is_free_run = len(record.run_starts()) == 1 and not len(record.inputs)
    if is_free_run and not is_full and _replays(window, candidate):
        return False
    if is_full or is_free_run:
        count = min(count, (regression.freedom + 1) // 2)
    out = scattered(starts[::-1], count)
    fit = candidate.fit(Window(record, np.setdiff1d(starts, out)))
    truth = record.coefficients.T[record.later(out, 1)]
    stepped = fit.map.step(
        fit.states(out), record.phase[out], record.signals_at(out, fit.map.signals).T
    )
    errors = stepped[: fit.map.size].T - truth
    changes = np.linalg.norm(truth - record.coefficients.T[out], axis=1)
    return bool(np.median(np.linalg.norm(errors, axis=1) - _FORECAST * changes) <= regression.floor)


def _replays(window: Window, candidate: CutSVD) -> bool:
    """Whether the map leads back to the first snapshot, to which the run itself never came back."""
    record, fit = window.record, candidate.fit(window)
    last = record.later(record.with_history(window.starts, candidate.history)[-1:], 1)
    path = fit.map.roll(fit.states(last), np.arange(1, record.length + 2), record.phase[last])
    first, *rest = record.coefficients.T[record.columns]
    with np.errstate(over="ignore", invalid="ignore"):
        ahead, behind = (np.linalg.norm(states - first, axis=1) for states in (path[:, 0], rest))
    return bool((ahead < _FORECAST * min(record.radius, behind.min())).any())


def _has_bias(window: Window, like: CutSVD) -> bool:
    """Whether xDMD, on states of size 1, finds a bias that matters."""
    record = window.record
    size = float(np.linalg.norm(record.coefficients)) / np.sqrt(len(record.columns) * record.points)
    size = size or 1
    unit = replace(record, coefficients=record.coefficients / size, noise=record.noise / size)
    regression = replace(like, variant=Variant("ones", True)).regression(
        Window(unit, unit.starts())
    )
    bias = regression.map(regression.rank(RankRule()), True).forcing()[:, 0]
    total = np.linalg.norm(bias) * regression.pairs
    return bool(total > max(_MATTERS * unit.radius, regression.floor))


def exact(window: Window, candidates: Iterable[CutSVD]) -> CutSVD | None:
    """The first of `candidates` that is exact; without its bias, if the data need none."""
    for like in candidates:
        plain = replace(like, variant=Variant("none", False))
        if is_exact(window, like):
            return like if _has_bias(window, like) or not is_exact(window, plain) else plain
        short = len(window.starts) <= _FIRST_LOOK
        if short and like.regression(window).freedom == 0 and is_exact(window, plain):
            return plain
    return None
