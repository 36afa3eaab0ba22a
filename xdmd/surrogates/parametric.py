"""`parameters`: a flow meets the interpolated runs on whole runs that are held out."""

from dataclasses import replace

import numpy as np

from xdmd.compression.result import Compression
from xdmd.data.preparation import Prepared
from xdmd.data.timeline import Timeline
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import Record, record_of, spaced
from xdmd.dynamics.signals import Signals
from xdmd.dynamics.uneven import resampled
from xdmd.errors import InputError
from xdmd.options import Options
from xdmd.selection.auto import Choice
from xdmd.selection.candidates import BASELINES, Window
from xdmd.selection.diagnostics import Examiner
from xdmd.selection.errors import Errors, sketch
from xdmd.selection.fitted import Fitted
from xdmd.selection.rule import pick
from xdmd.selection.task import Task
from xdmd.selection.trials import Score, Trials
from xdmd.surrogates.flows import FlowCandidate
from xdmd.surrogates.folds import EXPLODED, Folds
from xdmd.surrogates.frame import Frame, driven
from xdmd.surrogates.runs import RunsCandidate
from xdmd.surrogates.search import Search, Tried
from xdmd.surrogates.space import Space
from xdmd.surrogates.sweep import Sweep

#: The search has at most so many folds, and rolls out so many runs of each.
_FOLDS, _ROLL_OUTS = 12, 3
#: Each run's error comes from at most so many folds of inner runs, and as many of the others.
_FINAL_FOLDS = 16
#: A model is doubted if its held-out error is above this share of the variation of the runs.
_POOR = 0.25


def _merged(groups: np.ndarray) -> list[np.ndarray]:
    return [groups[n::_FINAL_FOLDS].max(axis=0) for n in range(min(len(groups), _FINAL_FOLDS))]


def _winner(search: Search, degree: int, has_inputs: bool) -> Tried:
    rivals: list[Tried] = list(filter(None, map(search.best_flow, range(1, degree + 1))))
    if (search.is_fixed or has_inputs) and not any(r.degree == degree for r in rivals):  # type: ignore
        search.refuse(degree)
    if not has_inputs:  # the runs cannot answer to other inputs than their own
        rivals.append(search.best_runs())
    scores: dict = {rival: Score(search.score(rival) ** 2, rival.rank) for rival in rivals}
    return pick(scores)  # type: ignore[return-value]


def _table(search: Search, chosen: Tried) -> dict[str, list]:
    folds = search.folds
    first = folds.states(folds.starts, folds.frame.rank)[None]
    stills = zip(BASELINES, (first, 0 * first), strict=True)
    errors = search.errors | {c: float(folds.errors(still).mean()) for c, still in stills}
    rows, unit = (
        sorted(errors, key=errors.__getitem__),
        folds.frame.size / np.sqrt(folds.record.points),
    )
    return {
        "method": [row.method for row in rows],
        "rank": [getattr(row, "rank", 0) for row in rows],
        "delays": [1] * len(rows),
        "damping": [row.damping for row in rows],
        "error": [errors[row] * unit for row in rows],
        "chosen": [row == chosen for row in rows],
        "terms": [", ".join(row.terms()) for row in rows],
    }


def _held_out(search: Search, winner: Tried) -> tuple[np.ndarray, np.ndarray, dict]:
    """Each run's relative error, which runs are inner ones, and what a `Fitted` holds of errors."""
    space, record, frame = search.space, search.folds.record, search.folds.frame
    inner, settings = space.inner(), space.settings()
    is_inner, narrow = inner.max(axis=0), frame.leading(winner.rank)
    groups = np.array(_merged(inner) + _merged(settings[~settings[:, is_inner].any(axis=1)]))
    folds = Folds.of_runs(record, frame, groups, search.folds.horizon)
    paths = Search(folds, space, winner.cycle, None).held_out([winner])[0][..., 0]
    paths = np.where(abs(paths) < EXPLODED, paths, EXPLODED)
    errors, spread = np.zeros(len(is_inner)), np.zeros((len(record.coefficients), 1))
    squares, counts = np.zeros((2, len(folds.leads)))
    for row, run in enumerate(folds.runs):
        known = folds.targets[:, row, 0] >= 0
        truth = record.coefficients[:, folds.targets[known, row, 0]]
        misses = narrow.decode(paths[known, row].T) - truth
        errors[run] = max(
            errors[run], np.linalg.norm(misses) / (np.linalg.norm(truth) or frame.size)
        )
        if is_inner[run]:
            squares[known] += np.linalg.norm(misses, axis=0) ** 2
            counts += known
            spread = spread + sketch(misses, row)
    seen = counts > 0
    sizes = np.sqrt(squares[seen] / counts[seen])
    spread = spread / (np.linalg.norm(spread) or 1)
    freedom = tuple(np.maximum(counts[seen], 3).tolist())
    learned = {
        # A forecast starts from the end of a simulated run, which has its own error.
        "errors": Errors(folds.leads[seen], np.hypot(sizes, sizes[-1]), freedom, spread=spread),
        "misfit": spread * sizes[0] * np.sqrt(record.length),
    }
    return errors, is_inner, learned


def _doubts(search: Search, winner: Tried, degree: int) -> dict[str, str]:
    doubts, share = {}, search.errors[winner]
    if share > _POOR:
        other = "add runs at closer values" + (", or try degree=2" if degree == 1 else "")
        doubts["skill"] = (
            f"a run that is held out is missed by {share:.0%} of the runs' variation, so results "
            f"at new values are rough; check that each run has its own values, {other}"
        )
    if names := search.space.untested:
        doubts["parameters"] = (
            f"the runs have only two values of {' and '.join(names)}, so the held-out error does "
            "not show how good the model is between them; add runs at a third value"
        )
    return doubts


def _aligned(record: Record, prepared: Prepared) -> tuple[Record, np.ndarray, Timeline]:
    """The record, the steps of each run, and the times of a run from the first time of any.

    That run is as long as the longest, and the phases count from its end.
    """
    snapshots, runs = prepared.snapshots, record.runs(record.columns)
    if len(empty := np.setdiff1d(snapshots.member, record.member[record.starts()])):
        raise InputError(f"run {empty[0]} has no two snapshots in a row; leave it out")
    if (firsts := record.step[[run[0] for run in runs]]).min() < firsts.max():
        raise InputError(
            f"the first snapshot of run {firsts.argmax()} is wholly missing, so the runs cannot be "
            "compared from their start; leave that run out, or the first snapshots of all"
        )
    lengths = np.array([np.ptp(record.step[run]) for run in runs])
    first, last = record.phase[record.columns].min(), (record.raw or record).columns[-1]
    times = snapshots.clock.after(snapshots.times[last], first + np.arange(lengths.max() + 1))
    names = tuple(prepared.input_names)
    inputs = record.inputs[:, runs[int(lengths.argmax())][-1]]
    timeline = Timeline(snapshots.clock, snapshots.layout.dim, times[-1], names, inputs, times)
    return replace(record, phase=record.phase - first - lengths.max()), lengths, timeline


def _longest_run(record: Record, lengths: np.ndarray) -> Record:
    """A model at given values takes its steps and its inputs for its own. Gaps are bridged."""
    run, steps = record.runs(record.columns)[int(lengths.argmax())], np.arange(lengths.max() + 1)
    columns = run[np.searchsorted(record.step[run] - record.step[run[0]], steps)]
    return Record(
        coefficients=record.coefficients[:, columns],
        inputs=record.inputs[:, columns],
        member=np.zeros_like(steps),
        step=steps,
        phase=steps - float(steps[-1]),
        columns=steps,
        points=record.points,
        noise=record.noise,
    )


def swept(
    prepared: Prepared, compression: Compression, space: Space, options: Options
) -> tuple[Fitted, Sweep, Timeline]:
    """The model at the centre of the runs, what gives it at any other values, and its times."""
    record = record_of(prepared, compression)
    record = resampled(record, from_start=True) if prepared.snapshots.clock.uneven else record
    options.budget.require(8 * record.coefficients.nbytes, "the search", "give a smaller rank")
    record, lengths, timeline = _aligned(record, prepared)
    task = Task.of(prepared.snapshots, record, record, options)
    cycle, horizon = task.given_cycle, min(options.horizon or lengths.max(), lengths.max())
    frame = Frame.of(forced := driven(record, cycle))
    folds = Folds.of_runs(forced, frame, spaced(space.inner(), _FOLDS), int(horizon), _ROLL_OUTS)
    search = Search(folds, space, cycle, frame.rank_by(task.rule, record))
    winner = _winner(search, options.degree or 1, bool(len(record.inputs)))
    errors, inner, learned = _held_out(search, winner)
    paths = winner if isinstance(winner, RunsCandidate) else search.best_starts(winner.rank)
    sweep = Sweep(
        space=space,
        frame=frame.leading(winner.rank),
        flow=search.regression.fit(winner) if isinstance(winner, FlowCandidate) else None,
        runs=search.interpolation.fit(paths),
        flow_scales=winner.scales,
        run_scales=paths.scales,
        lengths=lengths,
        errors=errors,
        inner=inner,
        start_error=search.interpolation.start_error(paths),
    )
    signals, longest = Signals(cycle, len(record.inputs)), _longest_run(record, lengths)
    fitted = Fitted(
        variant="auto",
        method=winner.method,
        pairs=len(record.starts()),
        map=sweep.map_at(space.values.mean(axis=0), signals, record.floor)[0],
        first=longest.coefficients[:, :1] - frame.mean,
        last=frame.mean[:, :0],
        mean=frame.mean,
        radius=record.radius,
        table=_table(search, winner),
        doubts={},
        provenance=("given",) * len(cycle.periods),
        horizon=int(horizon),
        training=longest,
        **learned,
    )
    unscored = Choice(winner, Window(record, record.starts()), Trials(record, [], task.leads))
    examiner = Examiner(record, replace(task, rule=RankRule()), prepared, record, options)
    # These two are about one map for all runs, and about folds in time.
    doubts = examiner.doubts(fitted, unscored)
    doubts = {kind: text for kind, text in doubts.items() if kind not in ("source", "skill")}
    fitted = replace(fitted, doubts=doubts | _doubts(search, winner, options.degree or 1))
    real = np.eye(record.directions, len(record.coefficients))
    return fitted.rebased(real, real.T), sweep.rebased(real, real.T), timeline
