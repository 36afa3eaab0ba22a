"""Choose and fit a model of each variant, in the coordinates of the compression."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xdmd.compression.result import Compression
from xdmd.data.clock import Clock
from xdmd.data.cycle import Cycle
from xdmd.data.preparation import Prepared
from xdmd.dynamics.map import Map
from xdmd.dynamics.record import Record, record_of, spaced
from xdmd.dynamics.ridge import AMPLE
from xdmd.dynamics.uneven import resampled
from xdmd.dynamics.variants import AUTO, PAPER_VARIANTS
from xdmd.errors import InputError
from xdmd.options import Options
from xdmd.runtime.scheduling import side_by_side, small_matrices
from xdmd.selection.auto import Choice, auto, given
from xdmd.selection.candidates import BASELINES, Candidate, Window, states_of
from xdmd.selection.diagnostics import Examiner
from xdmd.selection.errors import held_out_errors, sketch
from xdmd.selection.fitted import Fitted
from xdmd.selection.task import Task

#: The pairs whose one-step errors stand for all, and the most numbers that their states may have.
_MISFIT_PAIRS, _MISFIT_NUMBERS = 1000, 4_000_000


def choose(
    prepared: Prepared,
    compression: Compression,
    variants: Sequence[str],
    options: Options,
    subset: np.ndarray | None = None,
    like: Candidate | None = None,
    further: Callable[[Choice, Task], Choice] | None = None,
) -> dict[str, Fitted]:
    """Fit `variants` to all pairs, or to those with the indices `subset`.

    `auto` takes the candidate `like`, if that suits the record, in place of a search. `further`
    sets more candidates against the result of a search.
    """
    whole = record_of(prepared, compression)
    whole = resampled(whole) if prepared.snapshots.clock.uneven else whole
    record = whole if subset is None else whole.subset(whole.starts()[subset])
    task = Task.of(prepared.snapshots, whole, record, options)
    _require_room(record, task, options)
    examiner = Examiner(record, task, prepared, whole, options)

    def fit_group(names: list[str]) -> dict[str, Fitted]:
        if names == [AUTO]:
            choice = auto(record, task, like)
            if further and choice.candidate != like:
                choice = further(choice, task)
            return {AUTO: _fitted(AUTO, choice, examiner)}
        first = given(task.cut_svd(), Window(record, record.starts()), task)
        named = {n: replace(first, candidate=task.cut_svd(PAPER_VARIANTS[n])) for n in names}
        return {name: _fitted(name, choice, examiner) for name, choice in named.items()}

    # Variants with the same bias share their factorisations.
    groups: dict[str, list[str]] = {}
    for name in dict.fromkeys(variants):
        groups.setdefault(name if name == AUTO else PAPER_VARIANTS[name].bias, []).append(name)
    with small_matrices(record.coefficients.size):
        done = side_by_side(fit_group, list(groups.values()), record.coefficients.size)
    return {name: next(group[name] for group in done if name in group) for name in variants}


def _require_room(record: Record, task: Task, options: Options) -> None:
    delays = task.delays or 1
    if not len(record.starts(delays)):
        raise InputError(
            f"a fit with {delays} delay(s) needs {delays + 1} snapshots in a row, and "
            "the data have no such run; give more snapshots, or fewer delays"
        )
    # The pairs, their SVD and its workspace.
    size = len(record.coefficients) * delays
    needed = 10 * record.coefficients.itemsize * size * min(len(record.columns), 16 * size + 8192)
    options.budget.require(needed, "the least squares", "give a smaller rank")


def _describe(cycle: Cycle, clock: Clock) -> str:
    pairs = zip(cycle.periods, cycle.harmonics, strict=True)
    words = [f"{clock.span(period)} ×{count}" for period, count in pairs]
    return ", ".join([*words, "trend"] if cycle.trend else words)


def table_of(choice: Choice, fitted: Map, tried: list[Candidate], clock: Clock) -> dict[str, list]:
    trials, chosen, scores = choice.trials, choice.candidate, choice.trials.scores
    rows = sorted(tried if trials.folds else [], key=trials.error)
    return {
        "method": [row.method for row in rows],
        "rank": [fitted.rank if row == chosen else scores[row].rank for row in rows],
        "delays": [row.delays for row in rows],
        "damping": [row.damping for row in rows],
        "error": [float(np.sqrt(scores[row].error / trials.record.points)) for row in rows],
        "chosen": [row == chosen for row in rows],
        "cycle": [_describe(row.cycle, clock) for row in rows],
        "terms": [", ".join(row.terms()) for row in rows],
    }


def asked_of(task: Task) -> dict[str, Any]:
    """The parts of `task` that do not follow from the data, as plain values for the model file."""
    rule = task.rule
    return {
        "rank": rule.count or rule.rank,
        "rtol": rule.rtol and float(rule.rtol),
        "energy": rule.energy and float(rule.energy),
        "delays": task.delays and int(task.delays),
        "leads": task.leads.tolist(),
        "periods": None if task.may_drop_periods else [float(steps) for steps in task.periods],
        "trend": None if task.trend is None else bool(task.trend),
    }


def learned(
    candidate: Candidate, window: Window, last: np.ndarray, one_lag: Candidate | None = None
) -> dict[str, Any]:
    """The fields of a `Fitted` that follow from fitting `candidate` to `window`."""
    record, fit = window.record, candidate.fit(window)
    fitted, starts = fit.map, record.starts(candidate.history)
    count = min(_MISFIT_PAIRS, 1 + _MISFIT_NUMBERS // (fitted.depth * fitted.size))
    sample = spaced(starts[-AMPLE // 2 :], count)
    states = fit.states if not fit.is_smoothed else partial(states_of, fitted, record)
    signals = record.signals_at(sample, fitted.signals).T
    stepped = fitted.step(states(sample), record.phase[sample], signals)
    misfit = states(record.later(sample, 1))[: len(stepped)] - stepped
    last = last if (record.depth[last] >= fitted.depth).all() else last[:0]
    directions, strengths = fit.listed() if fit.listed else (None, None)
    return {
        "candidate": candidate,
        "method": candidate.method,
        "pairs": len(starts),
        "map": fitted,
        "first": states_of(fitted, record, starts[:1]),
        "last": fit.states(last) if fit.is_smoothed else states_of(fitted, record, last),
        "mean": record.mean[:, None],
        "radius": record.radius,
        "misfit": sketch(misfit * np.sqrt(len(starts) / len(sample))),
        "directions": directions,
        "strengths": strengths,
        "one_lag_candidate": one_lag,
        "one_lag": (one_lag or candidate.of_one_lag()).fit(window).map
        if one_lag or fitted.delays > 1
        else None,
        "variance": float(np.mean(record.distances**2)),
    }


def _fitted(variant: str, choice: Choice, examiner: Examiner) -> Fitted:
    candidate, trials, task = choice.candidate, choice.trials, examiner.task
    record = choice.window.record
    trials.run([candidate, *BASELINES], whole=True)
    errors = held_out_errors(candidate, record.latest(len(trials.record.columns)), trials)
    fields = learned(candidate, choice.window, task.last, choice.one_lag)
    tried = list(trials.scores) if variant == AUTO else [candidate, *BASELINES]
    training = record.raw if record.raw and fields["map"].delays == 1 else record
    training = training if training.gauges is None else replace(training, gauges=None)
    fitted = Fitted(
        variant=variant,
        errors=errors,
        table=table_of(choice, fields["map"], tried, examiner.clock),
        doubts={},
        provenance=tuple(task.provenance(period) for period in candidate.cycle.periods),
        own_delays=variant == AUTO and task.delays is None,
        horizon=task.horizon,
        asked=asked_of(task) if variant == AUTO else None,
        training=None if task.paired else training,
        **fields,
    )
    doubts = examiner.doubts(fitted, choice)
    if not fitted.map.is_linear:  # its source was compared with a linear map's
        doubts.pop("source", None)
    fitted = replace(fitted, doubts=doubts)
    if record.projections:
        real = np.eye(record.directions, len(record.coefficients))
        fitted = fitted.rebased(real, real.T)
    return fitted if choice.turn is None else fitted.rebased(choice.turn.conj().T, choice.turn)
