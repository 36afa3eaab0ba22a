"""When newer snapshots show that `auto`'s form no longer suits the record, it searches again."""

from dataclasses import replace
from functools import partial

import numpy as np

from xdmd.data.cycle import periods_in_steps, week_in_steps
from xdmd.data.timeline import Timeline
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import Record, spaced
from xdmd.dynamics.ridge import AMPLE
from xdmd.selection.auto import auto
from xdmd.selection.candidates import BASELINES, Fit, states_of
from xdmd.selection.choice import learned, table_of
from xdmd.selection.errors import held_out_errors
from xdmd.selection.fitted import Fitted
from xdmd.selection.task import Task, local_clock
from xdmd.selection.trials import Fold

#: A form is outdated if its squared errors are this many times those that it was chosen with.
_WORSE = 1.5
#: They are measured from so many origins, over at least so many of the latest steps.
_ORIGINS = 32
#: The first search after a change has seen little of it, so another follows at this much growth.
_LONGER = 1.1


def is_outdated(moved: Fitted, record: Record, steps: float) -> bool:
    """Whether the old map forecasts the last `steps` of `record` clearly worse than it used to."""
    own, errors = moved.map, moved.errors
    scored = errors.leads <= (moved.horizon or 1)
    usable = record.starts(own.depth)
    origins = spaced(usable[record.phase[usable] >= -max(steps, _ORIGINS)], _ORIGINS)
    if not (moved.asked and own.is_linear and scored.any() and len(origins)):
        return False
    if len(record.columns) >= _LONGER * moved.asked.get("searched_at", np.inf):
        return True
    fold = Fold(record, (usable, origins), errors.leads[scored])
    squares = fold.errors(Fit(own, partial(states_of, own, record)))[1]
    expected = errors.sizes[scored, None] ** 2 + record.floor**2
    return bool(np.sum(squares / expected) > _WORSE * fold.known.sum())


def _task(fitted: Fitted, record: Record, timeline: Timeline, last: np.ndarray) -> Task:
    asked, clock, length = fitted.asked, timeline.clock, np.ptp(record.phase) + 1
    assert asked is not None and fitted.horizon is not None
    given = asked["periods"]
    return Task(
        rule=RankRule(asked["rank"], asked["rtol"], asked["energy"]),
        delays=asked["delays"],
        horizon=fitted.horizon,
        leads=np.array(asked["leads"]),
        periods=periods_in_steps(None, clock, length) if given is None else tuple(given),
        may_drop_periods=given is None,
        trend=asked["trend"],
        last=last,
        paired=False,
        week=week_in_steps(clock, length),
        dated=bool(clock.periods),
        clock=local_clock(clock, timeline.end, length),
    )


def chosen_again(fitted: Fitted, record: Record, timeline: Timeline, last: np.ndarray) -> Fitted:
    """The result of a search on `record`, for a forecast from its columns `last`."""
    task = _task(fitted, record, timeline, last)
    choice = auto(record, task)
    candidate, trials = choice.candidate, choice.trials
    trials.run([candidate, *BASELINES], whole=True)
    old, new = fitted.errors, held_out_errors(candidate, choice.window.record.latest(AMPLE), trials)
    # The record lacks what lay outside the basis, so its errors may only widen the intervals.
    sizes = np.maximum(new.sizes, np.interp(new.leads, old.leads, old.sizes))
    fields = learned(candidate, choice.window, last, choice.one_lag)
    turn = np.eye(record.directions) if choice.turn is None else choice.turn
    return replace(
        replace(fitted, training=None).rebased(turn, turn.conj().T),
        errors=replace(old.rebased(turn), leads=new.leads, sizes=sizes, freedom=new.freedom),
        table=table_of(choice, fields["map"], list(trials.scores), timeline.clock),
        asked={**(fitted.asked or {}), "searched_at": len(record.columns)},
        provenance=tuple(task.provenance(period) for period in candidate.cycle.periods),
        doubts={kind: text for kind, text in fitted.doubts.items() if kind != "skill"},
        **fields,
    ).rebased(turn.conj().T, turn)
