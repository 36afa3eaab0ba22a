"""`auto`: a list of candidates (`search`), one score (`trials`) and one rule (`rule`)."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from xdmd.compression.bounded import PROJECTIONS
from xdmd.dynamics.periods import find_periods
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import Record
from xdmd.dynamics.ridge import AMPLE
from xdmd.selection.candidates import Candidate, CutSVD, Window
from xdmd.selection.directions import directions_of
from xdmd.selection.exact import exact
from xdmd.selection.rule import pick
from xdmd.selection.search import Search
from xdmd.selection.sizes import Sizes
from xdmd.selection.task import Task
from xdmd.selection.trials import MOST_FOLDS, Trials, splits


@dataclass(frozen=True)
class Choice:
    candidate: Candidate
    #: The pairs that it is fitted to, and the scores, which may be on a reduced copy of them.
    window: Window
    trials: Trials
    #: If the window's directions are not the compression's: each, as a row.
    turn: np.ndarray | None = None
    #: If the candidate reads several snapshots, the best of those tried that read one.
    one_lag: Candidate | None = None


def given(candidate: Candidate, window: Window, task: Task) -> Choice:
    """The choice of a `candidate` that needs no search."""
    # The other solvers read only the latest snapshots, so their folds must lie among those.
    record = window.record if isinstance(candidate, CutSVD) else window.record.latest(AMPLE)
    return Choice(
        candidate, window, Trials(record, splits(record, candidate.history, task.dated), task.leads)
    )


def auto(record: Record, task: Task, like: Candidate | None = None) -> Choice:
    """The candidate `like`, if it is given and suits the record, is taken without a search."""
    whole, bounded = Window(record, record.starts()), bool(record.projections)
    may_be_exact = not (task.rule.is_fixed or bounded or record.directions >= len(record.columns))
    if may_be_exact and (found := exact(whole, [task.cut_svd()])):
        return given(found, whole, task)

    record, turn, values, signal = directions_of(record, task)
    whole = Window(record, record.starts())
    sizes = Sizes(record, task, task.periods, values, signal, bounded)
    if may_be_exact and signal == record.directions and (found := exact(whole, _longer(sizes))):
        return replace(given(found, whole, task), turn=turn)

    if like:
        sizes = replace(sizes, periods=like.cycle.periods + task.periods + task.week)
        like = like if like.history <= sizes.history else None
    if task.may_drop_periods and sizes.ranks and not like:
        sizes = replace(sizes, periods=task.periods + find_periods(record, task.periods, task.week))
    scored = record.latest(AMPLE).reduced(PROJECTIONS)
    trials = Trials(scored, splits(scored, sizes.history, task.dated, MOST_FOLDS), task.leads)
    if not trials.folds:
        return Choice(_untested(record, task), whole, trials, turn)
    if like:
        return Choice(like.on_clock(*task.clock), whole, trials, turn)

    on_all = whole if scored is record else Window(scored, scored.starts())
    grows = cache(lambda candidate: candidate.grows(on_all))
    search = Search(trials, task, sizes, grows)
    search.run()
    while not trials.scores[winner := pick(trials.scores, grows)].parts:
        trials.run([winner], whole=True)
    return Choice(winner, whole, trials, turn, search.of_one_lag(winner))


def _untested(record: Record, task: Task) -> CutSVD:
    """With nothing to hold out, the rank leaves a pair to spare."""
    if task.rule.is_fixed:
        return task.cut_svd()
    return replace(task.cut_svd(), rule=RankRule(max(1, len(record.starts(task.history)) - 2)))


def _longer(sizes: Sizes) -> list[CutSVD]:
    """With delays, and inputs that reach as far back: what one sensor of a linear system needs."""
    first = sizes.task.cut_svd()
    if not len(sizes.record.inputs):
        return [replace(first, delays=delays) for delays in sizes.stacks]
    return [
        replace(first, delays=delays, offsets=tuple(range(newest, -delays, -1)))
        for delays in (first.delays, *sizes.stacks)
        for newest in (0, 1)
    ]
