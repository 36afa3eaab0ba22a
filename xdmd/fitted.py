"""All that a fit learns, in the coordinates of the compression; none of it is grid-sized."""

from dataclasses import dataclass, replace

import numpy as np

from xdmd import diagnostics
from xdmd.core.operator import Operator, change_basis
from xdmd.core.rank import RankRule
from xdmd.core.record import Record
from xdmd.core.scheduling import side_by_side, small_matrices
from xdmd.errors import InputError
from xdmd.selection import Selector
from xdmd.validation import BASELINES, Candidate, sketch


@dataclass(frozen=True)
class Fitted:
    variant: str
    method: str
    pairs: int
    operator: Operator
    #: Columns: the first and last training states with their delays; no last one for pairs.
    first: np.ndarray
    last: np.ndarray
    #: The mean snapshot, and the largest distance of a snapshot from it.
    mean: np.ndarray
    radius: float
    #: Columns with the covariance of the one-step training errors.
    misfit: np.ndarray
    #: Columns with the covariance of the held-out errors, scaled to a total variance of 1.
    spread: np.ndarray
    #: Lead times in steps, and the root mean square norm of the held-out errors at each.
    leads: np.ndarray
    errors: np.ndarray
    #: What was tried, as columns: method, rank, delays, damping, error, chosen.
    table: dict[str, list]
    #: Doubts about the fit, by kind.
    doubts: dict[str, str]

    def needed(self) -> list[np.ndarray]:
        """Columns that the basis must span."""
        operator = self.operator
        stacked = np.hstack([operator.lift, operator.read.conj().T, self.first, self.last])
        return [*np.split(stacked, operator.delays), self.mean]

    def rebased(self, forward: np.ndarray, backward: np.ndarray) -> "Fitted":
        names = ("first", "last", "mean", "misfit", "spread")
        moved = {name: change_basis(getattr(self, name), forward) for name in names}
        return replace(self, operator=self.operator.rebased(forward, backward), **moved)  # type: ignore


def working_memory(record: Record, delays: int | None) -> int:
    """About the bytes that a fit takes: the pairs, their SVD and its workspace."""
    size = len(record.coefficients) * (delays or 1)
    return 10 * record.coefficients.itemsize * size * min(len(record.columns), 16 * size + 8192)


def fit_record(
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
        selector = Selector(record, rule, delays, auto="auto" in variants)
        tried = {v: selector.candidates() if v == "auto" else [selector.named(v)] for v in variants}
        selector.trials.run([candidate for group in tried.values() for candidate in group])
        chosen = {v: selector.choose(tried[v]) if v == "auto" else tried[v][0] for v in variants}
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
