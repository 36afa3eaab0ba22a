"""The chosen candidate's held-out errors in detail, from which its intervals are made."""

from dataclasses import dataclass

import numpy as np

from xdmd.dynamics.record import Record, spaced
from xdmd.selection.candidates import Candidate
from xdmd.selection.trials import LEADS, Fold, Trials

#: Random combinations of error vectors that stand for their covariance.
SKETCH = 48
#: Intervals are measured up to this share of the record, and this many steps.
_FAR_SHARE, _FAR_STEPS = 0.3, 1000
#: With fewer degrees of freedom Student's distribution has no variance.
_LEAST_FREEDOM = 3


@dataclass(frozen=True)
class Errors:
    #: Lead times in steps, and the root mean square norm of the errors at each.
    leads: np.ndarray
    sizes: np.ndarray
    #: How many independent errors each size is worth.
    freedom: np.ndarray
    #: Columns with the covariance of the errors, scaled to a total variance of 1.
    spread: np.ndarray


def sketch(columns: np.ndarray, seed: int = 0) -> np.ndarray:
    """SKETCH columns with about the covariance of `columns`; exactly, if those are fewer."""
    draws = np.random.default_rng(seed).standard_normal((columns.shape[1], SKETCH))
    if columns.shape[1] <= SKETCH:
        return columns @ np.linalg.qr(draws.T)[0].T
    return columns @ draws / np.sqrt(SKETCH)


def held_out_errors(candidate: Candidate, record: Record, trials: Trials) -> Errors:
    """At the leads of the score, and further, as far as the record can tell.

    The `trials` may be on a reduced copy of `record`.
    """
    horizon, length = trials.leads[-1], record.length
    held = [np.isin(record.member[o], record.member[train]).all() for train, o in trials.splits]
    far = min(_FAR_STEPS, round(_FAR_SHARE * length) if all(held) else length)
    leads = np.union1d(
        [*trials.leads, *spaced(np.arange(horizon) + 1, LEADS), *range(1, min(horizon, 3))],
        spaced(np.arange(horizon, far + 1), LEADS),
    ).astype(int)
    totals, counts, shared, neighbours = np.zeros((4, len(leads)))
    spread = np.zeros((len(record.coefficients), SKETCH))
    for seed, (split, scored) in enumerate(zip(trials.splits, trials.folds, strict=True)):
        fold = Fold(record, split, leads)
        window = scored.window if record is trials.record else fold.window
        (errors, squares), known = fold.errors(candidate.fit(window)), fold.known
        totals, counts = totals + squares.sum(axis=1), counts + known.sum(axis=1)
        # Each lead within the horizon counts alike in the pattern, whatever its size.
        sizes = np.sqrt(squares.sum(axis=1) / known.sum(axis=1).clip(1) + trials.floor)
        with np.errstate(over="ignore", invalid="ignore"):
            both = known[:, 1:] & known[:, :-1]
            shared += np.where(both, np.vecdot(errors[:, 1:], errors[:, :-1]).real, 0).sum(axis=1)
            neighbours += np.where(both, squares[:, 1:] + squares[:, :-1], 0).sum(axis=1) / 2
            scaled = (errors / sizes[:, None, None])[known & (leads <= horizon)[:, None]]
        spread = spread + sketch(np.nan_to_num(scaled, posinf=0, neginf=0).T, seed)
    # Forecasts from neighbouring origins err alike, and so tell less than their number.
    alike = np.nan_to_num(shared / (neighbours + trials.floor)).clip(-1, 1) ** 2
    freedom = np.maximum(counts * (1 - alike) / (1 + alike), _LEAST_FREEDOM)
    seen = counts > 0
    sizes = np.sqrt(totals[seen] / counts[seen])
    return Errors(leads[seen], sizes, freedom[seen], spread / (np.linalg.norm(spread) or 1))
