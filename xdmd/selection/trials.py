"""Score candidate models by their forecasts of held-out parts of the training data."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby

import numpy as np

from xdmd.dynamics import varpro
from xdmd.dynamics.operator import Operator
from xdmd.dynamics.rank import RankRule, rounding_level
from xdmd.dynamics.record import Record
from xdmd.dynamics.regression import Regression
from xdmd.dynamics.spectrum import Spectrum
from xdmd.dynamics.variants import Bias, Form
from xdmd.runtime.scheduling import side_by_side

#: Random combinations of error vectors that stand for their covariance.
SKETCH = 48
BASELINES = ("persistence", "mean")


@dataclass(frozen=True)
class Candidate:
    bias: Bias
    residual: bool
    rule: RankRule
    delays: int = 1
    #: Whether the eigenvalues are refined against the whole trajectory.
    refined: bool = False
    #: The singular value about which directions fade out; 0 for a sharp cut.
    damping: float = 0.0

    @property
    def method(self) -> str:
        name = Form(self.bias, self.residual).name
        return f"{'refined ' * self.refined}{'damped ' * bool(self.damping)}{name}"


@dataclass(frozen=True)
class Fold:
    """Pairs to train on, and the snapshots to forecast from and to."""

    train: np.ndarray
    origins: np.ndarray
    #: The column that each lead reaches from each origin; -1 if there is none.
    targets: np.ndarray


@dataclass
class Score:
    """Squared errors of whole states."""

    of_folds: list[float] = field(default_factory=list)
    total: np.ndarray | float = 0.0
    count: np.ndarray | float = 0.0
    sketch: np.ndarray | float = 0.0
    #: The rank in the last fold.
    rank: int = 0

    @property
    def error(self) -> float:
        """The geometric mean over folds, so that an early transient does not outweigh the rest."""
        return float(np.exp(np.mean(np.log(self.of_folds)))) if self.of_folds else np.nan


def sketch(columns: np.ndarray, seed: int = 0) -> np.ndarray:
    """SKETCH columns with about the covariance of `columns`; exactly, if those are fewer."""
    draws = np.random.default_rng(seed).standard_normal((columns.shape[1], SKETCH))
    if columns.shape[1] <= SKETCH:
        return columns @ np.linalg.qr(draws.T)[0].T
    return columns @ draws / np.sqrt(SKETCH)


def _spaced(values: np.ndarray, count: int) -> np.ndarray:
    if len(values) <= count:
        return values
    return values[np.linspace(0, len(values) - 1, count).round().astype(int)]


class Trials:
    """The folds of one record, and the scores of the candidates tried on them.

    `history` is the most delays that any candidate has, so that all share their origins.
    """

    def __init__(self, record: Record, history: int, thorough: bool) -> None:
        self.record, self.history = record, history
        self.starts = record.starts()
        self.scores: dict[Candidate | str, Score] = {}
        short, long = sorted((len(record.coefficients), len(self.starts)))
        work = short**2 * long
        self._count = 8 if work < 2e7 else 3 if work < 1e8 else 2 if work < 4e9 else 1
        if not thorough and work > 2e7:
            self._count = 1
        self._by_member = len(np.unique(record.member[self.starts])) >= 4
        length = int(record.step[record.columns].max())
        horizon = min(1000, length if self._by_member else max(1, round(0.3 * length)))
        self.leads = np.union1d(
            np.arange(1, min(horizon, 3) + 1), _spaced(np.arange(horizon) + 1, 16)
        )
        self._shares = np.gradient(self.leads) if len(self.leads) > 1 else np.ones(1)
        largest = float(np.linalg.norm(record.coefficients[0]))
        shape = record.points, len(self.starts)
        #: The squared error of a state that is exact but for rounding.
        self.floor = max(rounding_level(largest, shape, record.noise) ** 2, 1e-300)

    @cached_property
    def folds(self) -> list[Fold]:
        if len(self.starts) < 4:
            return []
        splits = self._member_splits() if self._by_member else self._time_splits()
        folds = (self._fold(train, origins) for train, origins in splits)
        return [fold for fold in folds if fold is not None]

    def _member_splits(self) -> list[tuple[np.ndarray, np.ndarray]]:
        record, starts = self.record, self.record.starts(self.history)
        place = np.unique(record.member, return_inverse=True)[1]
        groups = min(5 if self._count > 1 else 10, place.max() + 1)
        early = record.step[starts] < self.history + 0.2 * record.step.max()
        return [
            (
                self.starts[place[self.starts] % groups != group],
                _spaced(starts[(place[starts] % groups == group) & early], 200),
            )
            for group in range(min(groups, self._count))
        ]

    def _time_splits(self) -> list[tuple[np.ndarray, np.ndarray]]:
        record = self.record
        ends = np.zeros(record.member.max() + 1, int)
        np.maximum.at(ends, record.member[record.columns], record.step[record.columns])
        usable = record.with_history(record.columns, self.history)
        shares = {1: [0.75], 2: [0.65, 0.8], 3: [0.6, 0.72, 0.85]}
        splits = {}
        for share in shares.get(self._count, np.linspace(0.6, 0.9, 8)):
            cuts = np.floor(share * ends).astype(int)
            past = record.step - cuts[record.member]
            # Later origins cost no new fit, and average out the luck of a single state.
            near = (past[usable] >= 0) & (past[usable] <= 0.1 * ends[record.member[usable]])
            origins = _spaced(usable[near], 6 if len(record.coefficients) > 20 else 24)
            splits[cuts.tobytes()] = self.starts[past[self.starts] < 0], origins
        return list(splits.values())

    def _fold(self, train: np.ndarray, origins: np.ndarray) -> Fold | None:
        targets = self.record.later(origins, self.leads[:, None])
        if len(self.record.inputs):  # a forecast cannot cross a gap in its inputs
            path = self.record.later(origins, np.arange(self.leads[-1])[:, None])
            targets[np.maximum.accumulate(path < 0)[self.leads - 1]] = -1
        enough = len(self.record.with_history(train, self.history)) >= 2
        return Fold(train, origins, targets) if enough and (targets >= 0).any() else None

    def run(self, candidates: list[Candidate]) -> None:
        """Score those of `candidates` that are new. One SVD a fold serves all ranks."""
        record = self.record
        new = [c for c in dict.fromkeys(candidates) if c not in self.scores]
        new.sort(key=lambda c: (c.bias, c.delays, -(c.rule.count or np.inf)))
        self.scores |= {candidate: Score() for candidate in new}
        groups = [list(group) for _, group in groupby(new, lambda c: (c.bias, c.delays))]
        if self.folds:
            side_by_side(self._score, groups, record.coefficients.size)
        if BASELINES[0] not in self.scores:
            self.scores |= {name: Score() for name in BASELINES}
            for fold in self.folds:
                truth = record.coefficients.T[fold.targets]
                self._add("persistence", fold, record.states(fold.origins).T - truth)
                self._add("mean", fold, record.subset(fold.train).mean - truth)

    def _score(self, group: list[Candidate]) -> None:
        record, bias, delays = self.record, group[0].bias, group[0].delays
        for fold in self.folds:
            truth = record.coefficients.T[fold.targets]
            path = record.later(fold.origins, np.arange(self.leads[-1])[:, None])
            inputs = record.inputs[:, path].swapaxes(0, 1)
            regression = Regression(record, record.with_history(fold.train, delays), bias, delays)
            for candidate in group:
                operator, last = solve(record, fold.train, regression, candidate)
                start = self._origins(fold, candidate, operator, last)
                self._add(candidate, fold, operator.roll(start, self.leads, inputs) - truth)
                self.scores[candidate].rank = operator.rank

    def _origins(
        self, fold: Fold, candidate: Candidate, operator: Operator, last: np.ndarray | None
    ) -> np.ndarray:
        if last is None:
            return self.record.states(fold.origins, candidate.delays)
        ahead = self.record.step[fold.origins] - self.record.step[fold.train].max() - 1
        path = operator.roll(last, np.arange(1, ahead.max() + 2))[:, 0].T
        return np.hstack([last, path])[:, ahead]

    def _add(self, key: Candidate | str, fold: Fold, errors: np.ndarray) -> None:
        score, known = self.scores[key], fold.targets >= 0
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.where(known, (abs(errors) ** 2).sum(axis=-1), 0).sum(axis=1)
            squares = np.nan_to_num(squares, nan=1e300, posinf=1e300).clip(max=1e300)
            counts = known.sum(axis=1)
            score.of_folds.append(self._shares @ squares / (self._shares @ counts) + self.floor)
            score.total, score.count = score.total + squares, score.count + counts
            # Each lead counts alike in the pattern of the errors, whatever its size.
            sizes = np.sqrt(squares / np.maximum(counts, 1) + self.floor)
            scaled = np.nan_to_num((errors / sizes[:, None, None])[known], posinf=0, neginf=0)
            score.sketch = score.sketch + sketch(scaled.T, len(score.of_folds))


def solve(
    record: Record, starts: np.ndarray, regression: Regression, candidate: Candidate
) -> tuple[Operator, np.ndarray | None]:
    """The candidate's map; and the state to forecast from, if that is not the last snapshot."""
    rank = regression.rank(candidate.rule)
    if candidate.damping:
        return regression.damped(candidate.damping, rank), None
    operator = regression.operator(rank, candidate.residual)
    eigenvalues = Spectrum(operator, len(starts)).eigenvalues if candidate.refined else np.empty(0)
    if not len(eigenvalues):
        return operator, None
    columns = record.subset(starts).columns
    snapshots = record.coefficients[:, columns]
    return varpro.refine(
        eigenvalues, record.step[columns], snapshots, regression.left, regression.floor
    )
