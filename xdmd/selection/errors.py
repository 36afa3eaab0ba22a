"""The chosen candidate's held-out errors in detail, from which its intervals are made."""

from dataclasses import dataclass, replace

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
#: The most patterns over the grid, and the most neighbouring leads that one is measured at.
_PATTERNS, _POOLED = 8, 3
#: A record with holes is forecast from so many times the origins.
_CROWD = 3


@dataclass(frozen=True)
class Misses:
    """The errors of the held-out forecasts at a few neighbouring leads."""

    #: Their mean lead.
    lead: float
    #: One column a forecast, scaled to a mean square of 1 with what lies outside the basis.
    columns: np.ndarray
    #: If there are holes: the rows of the data that each forecast started from, and was made for.
    rows: np.ndarray | None = None


@dataclass(frozen=True)
class Patterns:
    """Where on the grid the errors are."""

    #: At each of some leads, each point's share of the squared errors, in the weighted units.
    leads: np.ndarray
    shares: np.ndarray
    #: At each point, the part of its squared error that lies outside the basis.
    outside: np.ndarray


@dataclass(frozen=True)
class Errors:
    """All that a model's intervals are made from."""

    #: Lead times in steps, and the root mean square norm of the errors at each.
    leads: np.ndarray
    sizes: np.ndarray
    #: How many independent errors each size is worth; none are given in files of version 1.
    freedom: tuple[float, ...] = ()
    #: Where the errors are. A fit finds `misses`, which give way to `patterns` once it has a basis.
    misses: tuple[Misses, ...] = ()
    patterns: Patterns | None = None
    #: In old files, and with parameters, one pattern serves all leads: columns with the covariance
    #: of the errors, scaled to a total variance of 1.
    spread: np.ndarray | None = None

    def rebased(self, forward: np.ndarray) -> "Errors":
        """The same errors in the coordinates forward · z."""
        misses = tuple(replace(each, columns=forward @ each.columns) for each in self.misses)
        spread = None if self.spread is None else forward @ self.spread
        return replace(self, misses=misses, spread=spread)


def sketch(columns: np.ndarray, seed: int = 0) -> np.ndarray:
    """SKETCH columns with about the covariance of `columns`; exactly, if those are fewer."""
    draws = np.random.default_rng(seed).standard_normal((columns.shape[1], SKETCH))
    if columns.shape[1] <= SKETCH:
        return columns @ np.linalg.qr(draws.T)[0].T
    return columns @ draws / np.sqrt(SKETCH)


def _groups(leads: np.ndarray) -> list[np.ndarray]:
    """The places of neighbouring `leads`: alone at first, where errors change fastest."""
    ratio = max(2.0, (leads[-1] + 1.0) ** (1 / (_PATTERNS - 1)))
    number = np.ceil(np.log(leads) / np.log(ratio) - 1e-9)
    return [spaced(np.flatnonzero(number == each), _POOLED) for each in np.unique(number)]


def _pooled(found: list[tuple[np.ndarray, np.ndarray, np.ndarray]], record: Record) -> Misses:
    """From each fold's errors (one a row), their leads, and their origins and targets."""
    errors, leads, ends = (np.concatenate(part) for part in zip(*found, strict=True))
    errors = np.where(np.isfinite(errors), errors, 0)
    errors = errors / (abs(errors).max() or 1)
    errors *= np.sqrt(len(errors)) / (np.linalg.norm(errors) or 1)
    rows = None if record.gauges is None else record.gauges.rows[ends.T]
    return Misses(float(leads.mean()), errors.T, rows)


def held_out_errors(candidate: Candidate, record: Record, trials: Trials) -> Errors:
    """At the leads of the score, and further, as far as the record can tell.

    The `trials` may be on a reduced copy of `record`. The sizes are those of whole states, holes
    and all; the patterns then put each point right from its measured values.
    """
    horizon, length = trials.leads[-1], record.length
    held = [np.isin(record.member[o], record.member[train]).all() for train, o in trials.splits]
    far = min(_FAR_STEPS, round(_FAR_SHARE * length) if all(held) else length)
    leads = np.union1d(
        [*trials.leads, *spaced(np.arange(horizon) + 1, LEADS), *range(1, min(horizon, 3))],
        np.geomspace(horizon, max(horizon, far), LEADS).round(),
    ).astype(int)
    totals, counts, shared, neighbours = np.zeros((4, len(leads)))
    groups = _groups(leads)
    found: list[list] = [[] for _ in groups]
    whole = record if record.gauges is None else replace(record, gauges=None)
    for (train, origins), scored in zip(trials.splits, trials.folds, strict=True):
        if record.gauges is not None:  # only some of the forecasts count at each point
            following = record.later(origins, np.arange(_CROWD)[:, None])
            origins = record.with_history(np.unique(following[following >= 0]), candidate.history)
        fold = Fold(whole, (train, origins), leads)
        window = scored.window if record is trials.record else fold.window
        (errors, squares), known = fold.errors(candidate.fit(window)), fold.known
        totals, counts = totals + squares.sum(axis=1), counts + known.sum(axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            both = known[:, 1:] & known[:, :-1]
            shared += np.where(both, np.vecdot(errors[:, 1:], errors[:, :-1]).real, 0).sum(axis=1)
            neighbours += np.where(both, squares[:, 1:] + squares[:, :-1], 0).sum(axis=1) / 2
        for group, parts in zip(groups, found, strict=True):
            place, origin = np.nonzero(known[group])
            lead = group[place]
            if len(lead):
                ends = np.column_stack([fold.origins[origin], fold.targets[lead, origin]])
                parts.append((errors[lead, origin], leads[lead], ends))
    # Forecasts from neighbouring origins err alike, and so tell less than their number.
    alike = np.nan_to_num(shared / (neighbours + trials.floor)).clip(-1, 1) ** 2
    measured = 1 if record.gauges is None else record.gauges.measured.mean() ** 2
    freedom = np.maximum(counts * np.minimum((1 - alike) / (1 + alike), measured), _LEAST_FREEDOM)
    seen = counts > 0
    # Resampled snapshots lack about half the held-out error of resampling, which true ones have.
    sizes = np.sqrt(totals[seen] / counts[seen] + record.resampling / 2)
    misses = tuple(_pooled(parts, record) for parts in found if parts)
    return Errors(leads[seen], sizes, tuple(freedom[seen].tolist()), misses)
