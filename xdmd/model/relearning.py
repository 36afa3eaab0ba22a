"""Fit a model's map to its longer record.

Now and then the model is also tested again on held-out data, and `auto` then searches again.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xdmd.data.cycle import periods_in_steps, week_in_steps
from xdmd.data.timeline import Timeline
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import FEW_SERIES, Record, series_of, spaced
from xdmd.dynamics.variants import AUTO
from xdmd.model.parts import Parts
from xdmd.model.supplement import without_outside
from xdmd.selection.auto import Choice, auto, given
from xdmd.selection.candidates import BASELINES, CutSVD, Fit, Window, states_of
from xdmd.selection.choice import learned, table_of
from xdmd.selection.diagnostics import MapExaminer, skill
from xdmd.selection.directions import principal_axes
from xdmd.selection.errors import Errors, held_out_errors, sketch
from xdmd.selection.fitted import Fitted
from xdmd.selection.task import Task, local_clock
from xdmd.selection.trials import LEADS, Fold
from xdmd.surrogates.quadratic import with_products

#: The dynamics have changed if the squared errors are this many times the held-out ones.
_WORSE = 1.5
#: They are measured from so many origins, over at least so many of the latest steps.
_ORIGINS = 32
#: A model is tested again when its record has grown by this factor. A longer record may support
#: more terms, or show that a trend was only a part of a cycle.
_LONGER = 1.1
_UNTESTED = (
    "the dynamics seem to have changed, but too many snapshots hold estimated values to test the "
    "model again, so it keeps its form and its intervals may be too narrow; fit all the data anew"
)


def _has_changed(moved: Fitted, record: Record, steps: float) -> bool:
    """Whether the old map forecasts the last `steps` of `record` clearly worse than it used to."""
    own, errors = moved.map, moved.errors
    scored = errors.leads <= (moved.horizon or 1)
    usable = record.starts(own.depth)
    origins = spaced(usable[record.phase[usable] >= -max(steps, _ORIGINS)], _ORIGINS)
    if not (scored.any() and len(origins)):
        return False
    fold = Fold(record, (usable, origins), errors.leads[scored])
    squares = fold.errors(Fit(own, partial(states_of, own, record)))[1]
    expected = errors.sizes[scored, None] ** 2 + record.floor**2
    return bool(np.sum(squares / expected) > _WORSE * fold.known.sum())


def _with_its_rank(fitted: Fitted) -> Fitted:
    """With the present rank in place of a rule that needs the weakest singular values too."""

    def needs_all(rule: RankRule) -> bool:
        return rule.rank == "noise" or rule.energy is not None

    rank, candidate = max(1, fitted.map.rank), fitted.candidate
    if isinstance(candidate, CutSVD) and needs_all(candidate.rule):
        fitted = replace(fitted, candidate=replace(candidate, rule=RankRule(rank)))
    if fitted.asked and needs_all(_rule(fitted.asked)):
        fitted = replace(fitted, asked=fitted.asked | {"rank": rank, "energy": None})
    return fitted


def _rule(asked: dict) -> RankRule:
    return RankRule(asked.get("rank"), asked.get("rtol"), asked.get("energy"))


def _task(fitted: Fitted, record: Record, timeline: Timeline, last: np.ndarray) -> Task:
    """What the user asked for. A model that does not search has only a rank to keep to."""
    clock, length, horizon = timeline.clock, np.ptp(record.phase) + 1, fitted.horizon or 1
    asked = fitted.asked or {}
    rule = _rule(asked)
    if fitted.variant != AUTO and isinstance(fitted.candidate, CutSVD):
        rule = fitted.candidate.rule
    periods = asked.get("periods")
    return Task(
        rule=rule,
        delays=asked.get("delays"),
        horizon=horizon,
        leads=np.array(asked.get("leads", spaced(np.arange(horizon) + 1, LEADS))),
        periods=periods_in_steps(None, clock, length) if periods is None else tuple(periods),
        may_drop_periods=periods is None,
        trend=asked.get("trend"),
        last=last,
        paired=False,
        week=week_in_steps(clock, length),
        dated=bool(clock.periods),
        clock=local_clock(clock, timeline.end, length),
    )


def _same_form(fitted: Fitted, record: Record, task: Task) -> Choice:
    assert fitted.candidate is not None
    turn = None if record.leading is None else principal_axes(record)[0]
    record = record if turn is None else record.turned(turn)
    choice = given(fitted.candidate.on_clock(*task.clock), Window(record, record.starts()), task)
    one_lag = fitted.one_lag_candidate and fitted.one_lag_candidate.on_clock(*task.clock)
    return replace(choice, turn=turn, one_lag=one_lag)


def _searched(fitted: Fitted, record: Record, task: Task) -> Choice:
    """A search with `degree=2` leaves a quadratic row in its table, whether or not that won."""
    choice = auto(record if record.projections else replace(record, leading=None), task)
    methods = fitted.method, *fitted.table["method"]
    return with_products(choice, task) if any("quadratic" in m for m in methods) else choice


def _widened(old: Errors, new: Errors, turn: np.ndarray) -> Errors:
    """The record may lack a part of the data, so its errors may be too small."""
    if not len(new.leads):
        return old
    if len(old.leads):
        sizes = np.maximum(new.sizes, np.interp(new.leads, old.leads, old.sizes))
        return replace(old, leads=new.leads, sizes=sizes, freedom=new.freedom)
    misses = new.rebased(turn.conj().T).misses[0].columns
    return replace(new, misses=(), spread=sketch(misses / np.sqrt(misses.shape[1])))


def _with_choice(
    fitted: Fitted, choice: Choice, task: Task, timeline: Timeline, test: bool
) -> Fitted:
    """`fitted` with the map of `choice`; and after a `test`, with what that shows."""
    candidate, trials, record = choice.candidate, choice.trials, choice.window.record
    # This takes the basis's coordinates to those of the window.
    turn = np.eye(record.directions) if choice.turn is None else choice.turn
    turn = np.pad(turn, ((0, record.projections), (0, 0)))
    fields: dict[str, Any] = learned(candidate, choice.window, task.last, choice.one_lag)
    bare = replace(fitted, training=None, errors=replace(fitted.errors, spread=None))
    new = replace(replace(bare, **fields).rebased(turn.conj().T, turn), errors=fitted.errors)
    if not test:
        return new
    trials.run([candidate, *BASELINES], whole=True)
    errors = held_out_errors(candidate, record.latest(len(trials.record.columns)), trials)
    if fitted.asked:
        new = replace(new, provenance=tuple(map(task.provenance, candidate.cycle.periods)))
    return replace(
        new,
        errors=_widened(fitted.errors, errors, turn),
        table=table_of(choice, fields["map"], list(trials.scores), timeline.clock),
    )


def relearned(
    moved: Parts, record: Record, last: np.ndarray, steps: float
) -> tuple[Parts, int | None]:
    """The map fitted to `record`, whose last `steps` are new, to forecast from its columns `last`.

    `moved` has the old map, and all else as it is after those steps. With the new parts comes
    the record's `leading`, which a search may change.
    """
    fitted, timeline, basis, supplement = (
        moved.fitted,
        moved.timeline,
        moved.basis,
        moved.supplement,
    )
    if supplement.outside is not None:
        fitted = _with_its_rank(fitted)
    if record.points <= FEW_SERIES and isinstance(basis.rows, np.ndarray):
        record = replace(record, series=series_of(basis.rows * basis.weights, basis.weights > 0))
    scorable = supplement.scorable(record)
    record, length = scorable or record, len((record.raw or record).columns)
    task = _task(fitted, record, timeline, last)
    changed = supplement.has_changed or _has_changed(fitted, without_outside(record), steps)
    grown = length >= _LONGER * (supplement.tested_at or length)
    test = scorable is not None and (changed or grown)
    choice = (_searched if test and fitted.asked else _same_form)(fitted, record, task)
    new = _with_choice(fitted, choice, task, timeline, test)
    examiner = MapExaminer(record, task, moved.layout, timeline.clock, timeline.inputs)
    doubts = fitted.doubts | examiner.doubts(new, choice.candidate, None)
    supplement = replace(supplement, has_changed=changed and not test)
    doubts["change"] = _UNTESTED if supplement.has_changed else None
    if test:
        doubts["skill"] = skill(fitted.variant, choice, task)
        supplement = replace(supplement, tested_at=length)
    new = replace(new, doubts={kind: text for kind, text in doubts.items() if text})
    return replace(moved, fitted=new, supplement=supplement), choice.window.record.leading
