"""Choose and fit a model of each variant, in the coordinates of the compression."""

from collections.abc import Sequence

import numpy as np

from xdmd.compression.result import Compression
from xdmd.data.cycle import Cycle
from xdmd.data.preparation import Prepared
from xdmd.dynamics.record import Record, record_of
from xdmd.dynamics.uneven import resampled
from xdmd.dynamics.variants import AUTO, PAPER_VARIANTS
from xdmd.errors import InputError
from xdmd.options import Options
from xdmd.runtime.scheduling import side_by_side, small_matrices
from xdmd.selection import diagnostics
from xdmd.selection.auto import Auto
from xdmd.selection.candidates import BASELINES, Candidate, Direct
from xdmd.selection.fitted import Fitted
from xdmd.selection.task import Task
from xdmd.selection.trials import Trials, sketch, spaced

#: The pairs whose one-step errors stand for all, and the most numbers that their states may have.
_MISFIT_PAIRS, _MISFIT_NUMBERS = 1000, 4_000_000


def choose(
    prepared: Prepared,
    compression: Compression,
    variants: Sequence[str],
    options: Options,
    subset: np.ndarray | None = None,
) -> dict[str, Fitted]:
    """Fit `variants` to all pairs, or to those with the indices `subset`."""
    whole = record_of(prepared, compression)
    whole = resampled(whole) if prepared.snapshots.clock.uneven else whole
    record = whole if subset is None else whole.subset(whole.starts()[subset])
    task = Task.of(prepared.snapshots, whole, record, options)
    _require_room(record, task, options)
    examiner = diagnostics.Examiner(record, task, prepared, whole)

    def fit_group(names: list[str]) -> dict[str, Fitted]:
        if names == [AUTO]:
            auto = Auto(record, task)
            fitted, turn = (
                _fitted(AUTO, auto.choose(), auto.trials, auto.on_whole, examiner),
                auto.profile.turn,
            )
            return {AUTO: fitted if turn is None else fitted.rebased(turn.conj().T, turn)}
        delays = task.delays or 1
        trials = Trials(record, task.leads, delays, record.directions)
        named = {n: Direct(PAPER_VARIANTS[n], task.rule, delays, task.given_cycle) for n in names}
        return {
            n: _fitted(n, candidate, trials, trials, examiner) for n, candidate in named.items()
        }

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


def _describe(cycle: Cycle, dt: float) -> str:
    pairs = zip(cycle.periods, cycle.harmonics, strict=True)
    return ", ".join(
        [f"{period * dt:.6g} ×{count}" for period, count in pairs] + ["trend"] * cycle.trend
    )


def _table(
    chosen: Candidate, rank: int, trials: Trials, tried: list[Candidate], dt: float
) -> dict[str, list]:
    scores = trials.scores
    rows = sorted(tried if trials.folds else [], key=lambda row: scores[row].error)
    return {
        "method": [row.method for row in rows],
        "rank": [rank if row == chosen else scores[row].rank for row in rows],
        "delays": [row.delays for row in rows],
        "damping": [row.damping for row in rows],
        "error": [float(np.sqrt(scores[row].error / trials.record.points)) for row in rows],
        "chosen": [row == chosen for row in rows],
        "cycle": [_describe(row.cycle, dt) for row in rows],
    }


def _fitted(
    variant: str,
    candidate: Candidate,
    scored: Trials,
    trials: Trials,
    examiner: diagnostics.Examiner,
) -> Fitted:
    """Fit `candidate` to the whole record of `trials`. Those `scored` may be on a reduced one."""
    record, task, delays = trials.record, examiner.task, candidate.delays
    scored.run([candidate, *BASELINES])
    errors = trials.errors(candidate)
    fit = trials.whole.fit(candidate)
    operator, starts = fit.final(task.horizon), record.starts(delays)
    sample = spaced(
        starts, min(_MISFIT_PAIRS, 1 + _MISFIT_NUMBERS // (delays * len(record.coefficients)))
    )
    stepped = operator.step(
        record.states(sample, delays), record.driven_by(candidate.cycle).inputs[:, sample]
    )
    misfit = record.states(record.later(sample, 1), len(stepped) // operator.size) - stepped
    last = task.last if (record.depth[task.last] >= delays).all() else task.last[:0]
    tried = list(scored.scores) if variant == AUTO else [candidate, *BASELINES]
    fitted = Fitted(
        variant=variant,
        method=candidate.method,
        pairs=len(starts),
        operator=operator,
        first=record.states(starts[:1], delays),
        last=fit.starts(last),
        mean=record.mean[:, None],
        radius=record.radius,
        misfit=sketch(misfit * np.sqrt(len(starts) / len(sample))),
        spread=errors.spread,
        leads=errors.leads,
        errors=errors.sizes,
        freedom=tuple(errors.freedom.tolist()),
        table=_table(candidate, operator.rank, scored, tried, examiner.dt),
        doubts=examiner.doubts(variant, candidate, operator.rank, scored),
        cycle=candidate.cycle,
        origins=tuple(task.origin_of(period) for period in candidate.cycle.periods),
        own_delays=variant == AUTO and task.delays is None,
        horizon=task.horizon,
        training=None if task.paired else record.raw if record.raw and delays == 1 else record,
        variance=float(np.mean(record.distances**2)),
    )
    if not record.ghosts:
        return fitted
    real = np.eye(record.directions, len(record.coefficients))
    return fitted.rebased(real, real.T)
