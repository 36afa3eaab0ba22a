"""`auto`: a list of candidates (`search`), one score (`trials`) and one rule (`rule`)."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from xdmd.compression.bounded import PROJECTIONS
from xdmd.compression.probe import last_gap
from xdmd.compression.svd import lower_triangle
from xdmd.dynamics.periods import find_periods
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import Record, spaced
from xdmd.dynamics.ridge import AMPLE
from xdmd.selection.candidates import BASELINES, Candidate, CutSVD, Window
from xdmd.selection.exact import exact
from xdmd.selection.rule import pick
from xdmd.selection.search import Search
from xdmd.selection.sizes import Sizes
from xdmd.selection.task import Task
from xdmd.selection.trials import MOST_FOLDS, Trials, splits

#: A record of this many directions or fewer is a few sensors: all of it may be signal.
_FEW = 12
#: A record with this share of the directions that it could have has noise.
_FULL = 0.9
#: The leading directions that are fitted on in such a record, unless the signal has more.
_WIDTH, _PAST_SIGNAL = 64, 16
#: All directions are fitted on if that lowers the squared error by this factor.
_WIDER = 1.2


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
    record = window.record
    return Choice(
        candidate, window, Trials(record, splits(record, candidate.history, task.dated), task.leads)
    )


def auto(record: Record, task: Task, like: Candidate | None = None) -> Choice:
    whole, bounded = Window(record, record.starts()), bool(record.projections)
    first = task.cut_svd()
    may_be_exact = not (task.rule.is_fixed or bounded or record.directions >= len(record.columns))
    if may_be_exact and (found := exact(whole, [first])):
        return given(found, whole, task)

    record, turn, values, signal = _about_the_mean(record, task.rule)
    if (
        record.width < record.directions
        and not bounded
        and _needs_every_direction(record, first, task)
    ):
        record, signal = replace(record, leading=None), record.directions
    whole, periods = Window(record, record.starts()), task.periods
    sizes = Sizes(record, task, periods, values, signal, bounded)
    if (
        may_be_exact
        and signal == record.directions
        and (found := exact(whole, _longer(first, sizes)))
    ):
        return replace(given(found, whole, task), turn=turn)

    if like:
        sizes = replace(sizes, periods=like.cycle.periods + periods + task.week)
        like = like if like.history <= sizes.history else None
    if task.may_drop_periods and sizes.ranks and not like:
        sizes = replace(sizes, periods=periods + find_periods(record, periods, task.week))
    scored = record.latest(AMPLE).reduced(PROJECTIONS)
    trials = Trials(scored, splits(scored, sizes.history, task.dated, MOST_FOLDS), task.leads)
    if not trials.folds:
        cautious = RankRule(max(1, len(record.starts(first.delays)) - 2))
        return Choice(
            first if task.rule.is_fixed else replace(first, rule=cautious), whole, trials, turn
        )
    if like:
        return Choice(like.on_clock(*task.clock), whole, trials, turn)
    on_all = whole if scored is record else Window(scored, scored.starts())
    grows = cache(lambda candidate: candidate.grows(on_all))
    search = Search(trials, task, sizes, grows)
    search.run()
    while not trials.scores[winner := pick(trials.scores, grows)].parts:
        trials.run([winner], whole=True)
    return Choice(winner, whole, trials, turn, search.of_one_lag(winner))


def _longer(first: CutSVD, sizes: Sizes) -> list[CutSVD]:
    """With delays, and inputs that reach as far back: what one sensor of a linear system needs."""
    if not len(sizes.record.inputs):
        return [replace(first, delays=delays) for delays in sizes.stacks]
    return [
        replace(first, delays=delays, offsets=tuple(range(newest, -delays, -1)))
        for delays in (first.delays, *sizes.stacks)
        for newest in (0, 1)
    ]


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


def _about_the_mean(
    record: Record, rule: RankRule
) -> tuple[Record, np.ndarray | None, np.ndarray, int]:
    """The record to fit on, its turn, its singular values, and how many of those are signal.

    A record with noise is fitted on its leading directions. It is first turned to those about its
    mean, which do not depend on the origin of the units.
    """
    turn, values = principal_axes(record)
    most = min(record.points, len(record.starts()))
    if not record.projections and (record.directions <= _FEW or record.directions < _FULL * most):
        return record, None, values, record.directions
    signal = last_gap(values[: record.leading])
    width = max(_WIDTH, record.leading or (rule.count or signal) + _PAST_SIGNAL)
    if rule.is_fixed and rule.count is None:
        width = record.directions
    return replace(record.turned(turn), leading=width), turn, values, signal


def _needs_every_direction(record: Record, first: CutSVD, task: Task) -> bool:
    """Whether a map of all directions clearly beats one of the leading ones, in one fold.

    Transport has no gap in its spectrum either, and yet no direction of it is noise.
    """
    if task.rule.is_fixed or record.directions > _FULL * len(record.starts()):
        return False
    trials = Trials(record, splits(record, first.delays, task.dated, 1), task.leads)
    every = replace(first, width=record.directions)
    leading = [first, *([] if task.paired else BASELINES)]
    return bool(trials.folds) and _WIDER * trials.error(every) < min(map(trials.error, leading))
