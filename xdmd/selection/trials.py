"""The one score: a candidate's forecasts from many origins in held-out parts of the record."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from xdmd.dynamics.record import Record, scattered, spaced
from xdmd.dynamics.signals import Signals
from xdmd.runtime.caching import kept
from xdmd.runtime.scheduling import side_by_side
from xdmd.selection.candidates import Candidate, Fit, Window

#: Where a record is cut, as shares of its length, by the most work that a fit may then take.
_CUTS = {4e7: (0.5, 0.6, 0.7, 0.8, 0.9), 1e8: (0.6, 0.72, 0.85), 4e9: (0.65, 0.8), np.inf: (0.75,)}
MOST_FOLDS = 5
#: The origins of a fold: after a cut, and in held-out runs.
_ORIGINS, _RUN_ORIGINS = 24, 200
#: The leads that stand for all.
LEADS = 12
#: From this many runs on, whole runs may be held out, and are forecast from their first fifth.
_MANY_RUNS, _EARLY = 4, 0.2
#: With fewer pairs nothing is held out, and a run of fewer is not cut.
_LEAST_PAIRS = 4
#: A candidate with this many times the best one's squared error in a fold will not win.
_FAR_BEHIND = 1.3
#: Stands for an error that has overflowed.
_HUGE = 1e300

#: The pairs to fit, and the snapshots to forecast from.
Split = tuple[np.ndarray, np.ndarray]


def splits(record: Record, history: int, dated: bool, folds: int | None = None) -> list[Split]:
    """`history` is the most snapshots that any candidate needs, so that all share their origins.

    Without a most for the `folds`, only a small record gets more than one.
    """
    starts = record.starts()
    if len(starts) < _LEAST_PAIRS:
        return []
    short, long = sorted((len(record.coefficients), len(starts)))
    affordable = [cuts for most, cuts in _CUTS.items() if short**2 * long < most]
    most = folds or (MOST_FOLDS if len(affordable) == len(_CUTS) else 1)
    cuts = next(shares for shares in affordable if len(shares) <= most)
    many = len(record.run_starts()) >= _MANY_RUNS
    if many and (record.length < _LEAST_PAIRS or not _share_weather(record, dated)):
        found = _by_run(record, history, len(cuts))
    else:
        found = _by_time(record, history, cuts)
    return [split for split in found if len(record.with_history(split[0], history)) >= 2]


def _share_weather(record: Record, dated: bool) -> bool:
    """Whether runs cover the same dates, or else change alike at the same steps."""
    starts = spaced(record.starts(), 1 << 16)
    _, times, counts = np.unique(record.phase[starts], return_inverse=True, return_counts=True)
    if counts.max() == 1 or dated:
        return bool(counts.max() > 1)
    rows = record.coefficients[:64]
    changes = (rows[:, record.later(starts, 1)] - rows[:, starts]).T
    changes /= np.linalg.norm(changes, axis=1, keepdims=True) + 1 / _HUGE
    sums = np.zeros((len(counts), len(rows)), changes.dtype)
    np.add.at(sums, times, changes)
    # The mean cosine between the changes of two runs.
    return bool(np.linalg.norm(sums) ** 2 - len(starts) > 0.2 * (counts * (counts - 1)).sum())


def _by_run(record: Record, history: int, count: int) -> list[Split]:
    starts, usable = record.starts(), record.starts(history)
    place = np.unique(record.member, return_inverse=True)[1]
    groups = min(MOST_FOLDS if count > 1 else 2 * MOST_FOLDS, place.max() + 1)
    early = usable[record.step[usable] < history + _EARLY * record.length]
    return [
        (
            starts[place[starts] % groups != group],
            spaced(early[place[early] % groups == group], _RUN_ORIGINS),
        )
        for group in range(min(groups, count))
    ]


def _by_time(record: Record, history: int, shares: tuple[float, ...]) -> list[Split]:
    """Each fold trains up to its cut in all runs, and forecasts from origins up to the next."""
    starts, usable = record.starts(), record.starts(history)
    times = np.sort(record.phase[starts])
    cuts = np.unique([*times[(len(times) * np.array(shares)).astype(int)], np.inf])
    count = _ORIGINS * MOST_FOLDS // len(shares) if len(shares) > 1 else _ORIGINS
    phases = record.phase[usable]
    return [
        (
            starts[record.phase[starts] < cut],
            scattered(usable[(cut <= phases) & (phases < following)], count),
        )
        for cut, following in pairwise(cuts)
    ]


class Fold:
    """Fits to some pairs, and the truth at `leads` from some origins."""

    keeps = 2

    def __init__(self, record: Record, split: Split, leads: np.ndarray) -> None:
        self.window, self.origins, self.leads = Window(record, split[0]), split[1], leads
        targets = record.later(self.origins, leads[:, None])
        #: Which forecasts (lead, origin) have a truth.
        self.known = (targets >= 0) & record.are_apart(self.origins, targets, leads[:, None])
        if len(record.inputs):  # a forecast cannot cross a gap in its inputs
            self.known &= record.depth[targets] > leads[:, None]
        if record.measured is not None:
            self.known &= record.measured[targets]
        #: If holes were filled: the weight of each gauge in each forecast's squared error.
        self._weights = None
        if record.gauges is not None:
            # A value that was filled at the origin was filled from what came after it.
            measured = record.gauges.measured.T
            counted = measured[targets] & measured[self.origins] & self.known[..., None]
            self.known = counted.any(axis=2)
            share = self.known.sum(axis=1) / counted.sum(axis=(1, 2)).clip(1)
            self._weights = counted * (record.points * share)[:, None, None]
        self.targets = targets
        self._truth = record.coefficients.T[targets]

    @kept
    def _signals(self, which: Signals) -> np.ndarray:
        record, steps = self.window.record, np.arange(self.leads[-1] + 1)[:, None]
        passed = record.later(self.origins, np.arange(-which.before, len(steps))[:, None])
        phases = record.phase[self.origins] if which.cycle.size else np.zeros(1)
        return which.at(phases + steps, record.inputs[:, passed].swapaxes(0, 1))

    def errors(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """The errors (lead, origin, coordinate), and the squared norms of those that are known."""
        phases, signals = self.window.record.phase[self.origins], self._signals(fit.map.signals)
        with np.errstate(over="ignore", invalid="ignore"):
            errors = (
                fit.map.roll(fit.states(self.origins), self.leads, phases, signals) - self._truth
            )
            if self._weights is None:
                squares = np.where(self.known, np.vecdot(errors, errors).real, 0)
            else:
                at_gauges = np.tensordot(errors, self.window.record.to_gauges, 1)
                squares = np.where(self.known, np.vecdot(self._weights, abs(at_gauges) ** 2), 0)
        return errors, np.where(squares < _HUGE, squares, _HUGE)


@dataclass(frozen=True)
class Score:
    #: The mean squared error of whole states: the geometric mean over the folds, so that an early
    #: transient does not outweigh the rest.
    error: float
    #: The rank in the last fold.
    rank: int
    #: The error in the fold that is scored first.
    first: float = np.inf
    #: The logarithms of the errors in some stretches of the held-out data.
    parts: tuple[float, ...] = ()

    def is_surely_above(self, other: "Score") -> bool:
        """By two standard errors of the difference, in which the noise that both meet cancels."""
        gaps = np.subtract(self.parts, other.parts) if self.parts and other.parts else np.empty(0)
        return len(gaps) > 2 and bool(gaps.mean() > 2 * gaps.std(ddof=1) / np.sqrt(len(gaps)))


class Trials:
    """The folds of one record, and the scores of the candidates tried on them."""

    def __init__(self, record: Record, splits: list[Split], leads: np.ndarray) -> None:
        self.record, self.leads = record, leads
        folds = ((split, Fold(record, split, leads)) for split in splits)
        usable = [(split, fold) for split, fold in folds if fold.known.any()]
        self.splits, self.folds = [split for split, _ in usable], [fold for _, fold in usable]
        self.scores: dict[Candidate, Score] = {}
        #: The squared error of a state that is exact but for rounding.
        self.floor = max(record.floor**2, 1 / _HUGE)

    @property
    def least(self) -> float:
        return min(score.error for score in self.scores.values())

    def error(self, candidate: Candidate) -> float:
        if candidate not in self.scores:
            self.run([candidate])
        return self.scores[candidate].error

    def run(self, candidates: Iterable[Candidate], whole: bool = False) -> None:
        """Score those of `candidates` that are new.

        Unless the `whole` score is wanted, one that is far behind the best in one fold is spared
        the others, and taken to be as far behind in them.
        """
        for candidate in candidates if self.folds else ():
            if candidate in self.scores and (self.scores[candidate].parts or not whole):
                continue
            first = self._sums(candidate, self.folds[self._first])
            if self.scores and not whole:
                best = min(self.scores.values(), key=lambda score: score.error)
                ratio = float(first[0].sum() / first[1].sum() + self.floor) / float(best.first)
                if ratio > _FAR_BEHIND:
                    self.scores[candidate] = Score(
                        min(ratio, _HUGE / best.error) * best.error, int(first[2, 0])
                    )
                    continue
            others = [fold for fold in self.folds if fold is not self.folds[self._first]]
            results = side_by_side(
                partial(self._sums, candidate), others, self.record.coefficients.size
            )
            results.insert(self._first, first)
            sums, counts, ranks = np.swapaxes(results, 0, 1)
            errors = sums.sum(axis=1) / counts.sum(axis=1) + self.floor
            error = float(np.exp(np.average(np.log(errors), weights=counts.sum(axis=1))))
            parts = np.log(sums[counts > 0] / counts[counts > 0] + self.floor)
            self.scores[candidate] = Score(
                error, int(ranks[-1, 0]), errors[self._first], tuple(parts)
            )

    @cached_property
    def _first(self) -> int:
        """The latest fold that is about as large as any."""
        sizes = np.array([fold.known.sum() for fold in self.folds])
        return int(np.flatnonzero(sizes >= 0.75 * sizes.max())[-1])

    def _sums(self, candidate: Candidate, fold: Fold) -> np.ndarray:
        """By stretch of origins: the squared errors, their count, and the rank."""
        fit, pieces = candidate.fit(fold.window), -(-MOST_FOLDS // len(self.folds))
        stretches = np.arange(len(fold.origins)) * pieces // len(fold.origins)
        sums = (
            np.bincount(stretches, each.sum(axis=0), pieces)
            for each in (fold.errors(fit)[1], fold.known)
        )
        return np.array([*sums, np.full(pieces, fit.map.rank)])
