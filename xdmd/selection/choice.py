"""Choose and fit a model of each variant, in the coordinates of the compression."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xdmd.compression.compress import Compression
from xdmd.data.preparation import Prepared
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import Record, record_of
from xdmd.dynamics.variants import AUTO
from xdmd.errors import InputError
from xdmd.options import Options
from xdmd.runtime.scheduling import side_by_side, small_matrices
from xdmd.selection import diagnostics
from xdmd.selection.fitted import Fitted
from xdmd.selection.selector import Selector
from xdmd.selection.trials import BASELINES, Candidate, sketch


def choose(
    prepared: Prepared,
    compression: Compression,
    variants: Sequence[str],
    options: Options,
    subset: np.ndarray | None = None,
) -> dict[str, Fitted]:
    """Fit `variants` to all pairs, or to those with the indices `subset`."""
    whole = record_of(prepared, compression)
    record = whole if subset is None else whole.subset(whole.starts()[subset])
    last = int(whole.columns[-1])
    continued = not prepared.snapshots.paired and last in record.columns
    options.budget.require(
        _working_memory(record, options.delays), "the least squares", "give a smaller rank"
    )
    choices = list(variants), RankRule(options.rank, options.rtol), options.delays
    chosen = _fit_record(record, *choices, prepared.input_names, last if continued else None)
    gaps = {"gaps": text} if (text := diagnostics.gaps(prepared.snapshots, whole)) else {}
    return {name: replace(fitted, doubts=gaps | fitted.doubts) for name, fitted in chosen.items()}


def _working_memory(record: Record, delays: int | None) -> int:
    """About the bytes that a fit takes: the pairs, their SVD and its workspace."""
    size = len(record.coefficients) * (delays or 1)
    return 10 * record.coefficients.itemsize * size * min(len(record.columns), 16 * size + 8192)


def _fit_record(
    record: Record,
    variants: list[str],
    rule: RankRule,
    delays: int | None,
    inputs: list[str],
    last: int | None,
) -> dict[str, Fitted]:
    """Fit `variants` to one record, whose column `last` is the snapshot to forecast from."""
    if not len(record.starts(delays or 1)):
        raise InputError(
            f"a fit with {delays or 1} delay(s) needs {(delays or 1) + 1} snapshots in a row, and "
            "the data have no such run; give more snapshots, or fewer delays"
        )
    with small_matrices(record.coefficients.size):
        selector = Selector(record, rule, delays, auto=AUTO in variants)
        tried = {v: selector.candidates() if v == AUTO else [selector.named(v)] for v in variants}
        selector.trials.run([candidate for group in tried.values() for candidate in group])
        chosen = {v: selector.choose(tried[v]) if v == AUTO else tried[v][0] for v in variants}
        selector.trials.run(list(chosen.values()))
        doubts = diagnostics.Examiner(selector, inputs)

        def finish(bias: str) -> dict[str, Fitted]:
            group = [v for v in variants if chosen[v].bias == bias]
            return {v: _finish(selector, v, chosen[v], tried[v], doubts, last) for v in group}

        # Grouped by bias, since on large records only one SVD is kept at a time.
        biases = sorted({candidate.bias for candidate in chosen.values()}, reverse=True)
        groups = side_by_side(finish, biases, record.coefficients.size)
    done = {variant: fitted for group in groups for variant, fitted in group.items()}
    return {variant: done[variant] for variant in variants}


def _finish(
    selector: Selector,
    variant: str,
    candidate: Candidate,
    tried: list[Candidate],
    examiner: diagnostics.Examiner,
    last: int | None,
) -> Fitted:
    record, trials, delays = selector.record, selector.trials, candidate.delays
    operator, fitted_last = selector.fit(candidate)
    rank = operator.rank
    starts = record.starts(delays)
    sample = starts[:: max(1, len(starts) // 1000)]
    stepped = operator.step(record.states(sample, delays), record.inputs[:, sample])
    misfit = (record.states(record.later(sample, 1), delays) - stepped) * np.sqrt(
        len(starts) / len(sample)
    )
    ends = record.with_history(np.array([] if last is None else [last], int), delays)
    score = trials.scores[candidate]
    known = np.flatnonzero(score.count)
    spread = score.sketch if len(known) else np.zeros((operator.size, 1))
    rows: list = [*dict.fromkeys([*tried, candidate]), *BASELINES] if trials.folds else []
    rows.sort(key=lambda row: trials.scores[row].error)
    table: dict[str, list] = {
        "method": [getattr(row, "method", row) for row in rows],
        "rank": [rank if row == candidate else trials.scores[row].rank for row in rows],
        "delays": [getattr(row, "delays", 1) for row in rows],
        "damping": [getattr(row, "damping", 0.0) for row in rows],
        "error": [float(np.sqrt(trials.scores[row].error / record.points)) for row in rows],
        "chosen": [row == candidate for row in rows],
    }
    return Fitted(
        variant=variant,
        method=candidate.method,
        pairs=len(starts),
        operator=operator,
        first=record.states(starts[:1], delays),
        last=record.states(ends, delays) if fitted_last is None else fitted_last,
        mean=record.mean[:, None],
        radius=record.radius,
        misfit=sketch(misfit),
        spread=np.asarray(spread / (np.linalg.norm(spread) or 1)),
        leads=trials.leads[known],
        errors=np.sqrt(np.atleast_1d(score.total)[known] / np.atleast_1d(score.count)[known]),
        table=table,
        doubts=examiner.doubts(candidate, rank),
    )
