"""`degree=2`: the best quadratic flow meets the best linear map, under the one score and rule."""

from dataclasses import replace

import numpy as np

from xdmd.dynamics.record import spaced
from xdmd.dynamics.ridge import AMPLE
from xdmd.errors import InputError
from xdmd.selection.auto import Choice
from xdmd.selection.rule import pick
from xdmd.selection.task import Task
from xdmd.selection.trials import Split, Trials
from xdmd.surrogates.folds import EXPLODED, Folds
from xdmd.surrogates.frame import Frame, driven
from xdmd.surrogates.search import Search
from xdmd.surrogates.space import Space

#: Fewer pairs leave none to hold out.
_LEAST_PAIRS = 5
#: The squared error of a flow counts this many times, since it was tuned on these very folds.
_TUNED = 1.25


def _splits(folds: Folds, history: int) -> list[Split]:
    """The folds, with their origins moved on until the linear map has its `history`."""
    record, splits = folds.record, []
    pairs = record.starts()
    for held, starts in zip(folds.held, folds.starts, strict=True):
        moved = record.later(starts, np.maximum(history - record.depth[starts], 0))
        origins = record.with_history(np.unique(moved[moved >= 0]), history)
        if len(origins) and len(record.with_history(pairs[~held[pairs]], history)) >= 2:
            splits.append((pairs[~held[pairs]], origins))
    return splits


def with_products(linear: Choice, task: Task) -> Choice:
    """The `linear` choice, unless a quadratic flow forecasts better.

    Stretches from all of the record are held out, not only its later parts: a linear map does
    well once the state has settled, and it is the way there that needs the products.
    """
    record, cycle = linear.window.record.latest(AMPLE), task.given_cycle
    if len(record.starts()) < _LEAST_PAIRS:
        raise InputError(
            f"degree=2 needs {_LEAST_PAIRS + 1} or more snapshots in a row, to hold some out; "
            "give more, or leave degree out"
        )
    frame = Frame.of(forced := driven(record, cycle))
    folds = Folds.of_stretches(forced, frame, task.horizon)
    search = Search(
        folds, Space.none(record.member.max() + 1), cycle, frame.rank_by(task.rule, record)
    )
    flow = search.best_flow(2) or search.refuse(2)
    leads = np.union1d(task.leads[task.leads < folds.horizon], spaced(folds.leads, 4))
    trials = Trials(record, _splits(folds, linear.candidate.history), leads)
    # The search had the directions of all the data. On a fold's own, a bold flow may explode.
    for caution in (1, 10, 100) if trials.folds else ():
        rival = replace(flow, damping=caution * flow.damping)
        trials.run([linear.candidate, rival], whole=True)
        theirs, ours = trials.scores[linear.candidate], trials.scores[rival]
        scores = {linear.candidate: theirs, rival: replace(ours, error=_TUNED * ours.error)}
        if pick(scores, lambda candidate: candidate == flow and search.explodes(flow)) == rival:
            return replace(linear, candidate=rival, trials=trials)
        if max(ours.parts) < 2 * np.log(EXPLODED * frame.size):
            break
    linear.trials.run([flow])
    return linear
