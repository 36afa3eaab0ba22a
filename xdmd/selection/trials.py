"""Score candidates by their forecasts from many origins in held-out parts of the training data."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from xdmd.dynamics.record import Record
from xdmd.runtime.scheduling import side_by_side
from xdmd.selection.candidates import Candidate, Window

#: Random combinations of error vectors that stand for their covariance.
SKETCH = 48
#: Where a series is cut, as shares of its length, by the most work that a fit may then take.
_CUTS = {4e7: (0.5, 0.6, 0.7, 0.8, 0.9), 1e8: (0.6, 0.72, 0.85), 4e9: (0.65, 0.8), np.inf: (0.75,)}
MOST_FOLDS = 5
#: The origins of a fold: of a series, and of held-out runs.
_ORIGINS, _RUN_ORIGINS = 24, 200
#: The leads that stand for all.
LEADS = 12
#: From this many runs on, whole runs are held out, and forecast from their first fifth.
_MANY_RUNS, _EARLY = 4, 0.2
#: With fewer pairs nothing is held out.
_LEAST_PAIRS = 4
#: Intervals are measured up to this share of the record, and this many steps.
_FAR_SHARE, _FAR_STEPS = 0.3, 1000
#: With fewer degrees of freedom Student's distribution has no variance.
_LEAST_FREEDOM = 3
#: Stands for an error that has overflowed.
_HUGE = 1e300


@dataclass(frozen=True)
class Fold:
    """Fits to some pairs, and the snapshots to forecast from."""

    window: Window
    origins: np.ndarray


@dataclass(frozen=True)
class Score:
    #: The mean squared error of whole states: the geometric mean over the folds, so that an early
    #: transient does not outweigh the rest.
    error: float
    #: The rank in the last fold.
    rank: int
    #: The logarithms of the errors in some stretches of the held-out data.
    parts: tuple[float, ...] = ()

    def is_surely_above(self, other: "Score") -> bool:
        """By two standard errors of the difference, in which the noise that both meet cancels."""
        gaps = np.subtract(self.parts, other.parts)
        return len(gaps) > 2 and bool(gaps.mean() > 2 * gaps.std(ddof=1) / np.sqrt(len(gaps)))


@dataclass(frozen=True)
class Errors:
    """A candidate's held-out errors in detail, from which its intervals are made."""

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


def spaced(values: np.ndarray, count: int) -> np.ndarray:
    if len(values) <= count:
        return values
    return values[np.linspace(0, len(values) - 1, count).round().astype(int)]


def _scattered(values: np.ndarray, count: int) -> np.ndarray:
    """As `spaced`, but by the golden ratio, so that no period has them all at one phase."""
    if len(values) <= count:
        return values
    places = (np.arange(count) + np.arange(count) * (np.sqrt(5) - 1) / 2 % 1) * len(values) / count
    return values[np.unique(places.astype(int))]


class Trials:
    """The folds of one record, and the scores of the candidates tried on them.

    `history` is the most delays that any candidate has, so that all share their origins.
    Without a most for the `folds`, only a small record gets more than one.
    """

    def __init__(
        self, record: Record, leads: np.ndarray, history: int, width: int, folds: int | None = None
    ) -> None:
        self.record, self.history, self.width = record, history, width
        self.starts = record.starts()
        self.whole = Window(record, self.starts, width)
        self.scores: dict[Candidate, Score] = {}
        self.leads = leads
        short, long = sorted((len(record.coefficients), len(self.starts)))
        cuts = [cuts for most, cuts in _CUTS.items() if short**2 * long < most]
        most = folds or (MOST_FOLDS if len(cuts) == len(_CUTS) else 1)
        self._cuts = next(shares for shares in cuts if len(shares) <= most)
        self._by_member = len(np.unique(record.member[self.starts])) >= _MANY_RUNS
        #: The squared error of a state that is exact but for rounding.
        self.floor = max(record.floor**2, 1 / _HUGE)

    def on(self, record: Record) -> "Trials":
        """The same folds of `record`, of which this one's is a reduced copy."""
        other = copy(self)
        other.record, other.scores = record, {}
        other.whole = Window(record, self.starts, self.width)
        other.folds = [
            Fold(Window(record, f.window.starts, self.width), f.origins) for f in self.folds
        ]
        return other

    @cached_property
    def folds(self) -> list[Fold]:
        if len(self.starts) < _LEAST_PAIRS:
            return []
        return [
            Fold(Window(self.record, train, self.width), origins)
            for train, origins in (
                self._member_splits() if self._by_member else self._time_splits()
            )
            if len(self.record.with_history(train, self.history)) >= 2
            if (self._targets(origins, self.leads) >= 0).any()
        ]

    def _member_splits(self) -> list[tuple[np.ndarray, np.ndarray]]:
        record, starts = self.record, self.record.starts(self.history)
        place = np.unique(record.member, return_inverse=True)[1]
        groups = min(5 if len(self._cuts) > 1 else 10, place.max() + 1)
        early = record.step[starts] < self.history + _EARLY * record.length
        return [
            (
                self.starts[place[self.starts] % groups != group],
                spaced(starts[(place[starts] % groups == group) & early], _RUN_ORIGINS),
            )
            for group in range(min(groups, len(self._cuts)))
        ]

    def _time_splits(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each fold trains up to its cut, and forecasts from origins up to the next."""
        record, usable = self.record, self.record.starts(self.history)
        ends = np.zeros(record.member.max() + 1, int)
        np.maximum.at(ends, record.member[record.columns], record.step[record.columns])
        cuts = np.unique(np.floor(np.outer([*self._cuts, 1], ends)), axis=0)[:, record.member]
        past = record.step >= cuts
        count = _ORIGINS * MOST_FOLDS // len(self._cuts) if len(self._cuts) > 1 else _ORIGINS
        return [
            (
                self.starts[~this[self.starts]],
                _scattered(usable[(this & ~following)[usable]], count),
            )
            for this, following in pairwise(past)
        ]

    def _targets(self, origins: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """The column that each lead reaches from each origin; -1 if there is none."""
        targets = self.record.later(origins, leads[:, None])
        targets = np.where(self.record.are_apart(origins, targets, leads[:, None]), targets, -1)
        # A forecast cannot cross a gap in its inputs.
        unbroken = self.record.depth[targets] > leads[:, None]
        return np.where(unbroken, targets, -1) if len(self.record.inputs) else targets

    def _errors(
        self, fold: Fold, candidates: list[Candidate], leads: np.ndarray
    ) -> Iterable[tuple[np.ndarray, np.ndarray, np.ndarray, int]]:
        """For each candidate: its errors, their squared norms, which count, and its rank."""
        targets = self._targets(fold.origins, leads)
        truth, known = self.record.coefficients.T[targets], targets >= 0
        for candidate in candidates:
            fit = fold.window.fit(candidate)
            with np.errstate(over="ignore", invalid="ignore"):
                errors = fit.forecast(fold.origins, leads) - truth
                squares = np.where(known, np.vecdot(errors, errors).real, 0)
            yield errors, np.where(squares < _HUGE, squares, _HUGE), known, fit.operator.rank

    def run(self, candidates: Iterable[Candidate]) -> None:
        """Score those of `candidates` that are new. Neighbours share their factorisations."""
        new = [c for c in dict.fromkeys(candidates) if c not in self.scores]
        if not (new and self.folds):
            return
        pieces = -(-MOST_FOLDS // len(self.folds))

        def on(fold: Fold) -> list[np.ndarray]:
            """For each candidate, by stretch of origins: squared errors, their count, the rank."""
            stretches = np.arange(len(fold.origins)) * pieces // len(fold.origins)
            member = stretches[:, None] == np.arange(pieces)
            return [
                np.array(
                    [squares.sum(axis=0) @ member, known.sum(axis=0) @ member, [rank] * pieces]
                )
                for _, squares, known, rank in self._errors(fold, new, self.leads)
            ]

        results = np.array(side_by_side(on, self.folds, self.record.coefficients.size), float)
        for candidate, (sums, counts, ranks) in zip(
            new, results.transpose(1, 2, 0, 3), strict=True
        ):
            logs = np.log(sums.sum(axis=1) / counts.sum(axis=1) + self.floor)
            error = float(np.exp(np.average(logs, weights=counts.sum(axis=1))))
            parts = np.log(sums[counts > 0] / counts[counts > 0] + self.floor)
            self.scores[candidate] = Score(error, int(ranks[-1, 0]), tuple(parts))

    def errors(self, candidate: Candidate) -> Errors:
        """At the leads of the score, and further, as far as the record can tell."""
        length, horizon = self.record.length, self.leads[-1]
        far = min(_FAR_STEPS, length if self._by_member else round(_FAR_SHARE * length))
        leads = np.union1d(
            [*self.leads, *spaced(np.arange(horizon) + 1, LEADS), *range(1, min(horizon, 3))],
            spaced(np.arange(horizon, far + 1), LEADS),
        ).astype(int)
        totals, counts, shared, neighbours = np.zeros((4, len(leads)))
        spread = np.zeros((len(self.record.coefficients), SKETCH))
        for seed, fold in enumerate(self.folds):
            ((errors, squares, known, _),) = self._errors(fold, [candidate], leads)
            totals, counts = totals + squares.sum(axis=1), counts + known.sum(axis=1)
            # Each lead within the horizon counts alike in the pattern, whatever its size.
            sizes = np.sqrt(squares.sum(axis=1) / known.sum(axis=1).clip(1) + self.floor)
            with np.errstate(over="ignore", invalid="ignore"):
                both = known[:, 1:] & known[:, :-1]
                shared += np.where(both, np.vecdot(errors[:, 1:], errors[:, :-1]).real, 0).sum(
                    axis=1
                )
                neighbours += np.where(both, squares[:, 1:] + squares[:, :-1], 0).sum(axis=1) / 2
                scaled = (errors / sizes[:, None, None])[known & (leads <= horizon)[:, None]]
            spread = spread + sketch(np.nan_to_num(scaled, posinf=0, neginf=0).T, seed)
        # Forecasts from neighbouring origins err alike, and so tell less than their number.
        alike = np.nan_to_num(shared / (neighbours + self.floor)).clip(-1, 1) ** 2
        freedom = np.maximum(counts * (1 - alike) / (1 + alike), _LEAST_FREEDOM)
        seen = counts > 0
        sizes = np.sqrt(totals[seen] / counts[seen])
        return Errors(leads[seen], sizes, freedom[seen], spread / (np.linalg.norm(spread) or 1))
