"""What is held out: whole runs, or stretches of a few long ones; and the errors there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xdmd.dynamics.record import Record, spaced
from xdmd.surrogates.frame import Frame

#: Without parameters: the folds, the runs that can be held out whole, and the roll-outs of a fold.
_FOLDS, _ENOUGH_RUNS, _ROLL_OUTS = 5, 4, 8
#: The most steps ahead that are compared.
_LEADS = 256
#: An error counts as no more than this many times the size of the data, so that a model which
#: explodes once is still better than one which always does.
EXPLODED = 100.0


@dataclass(frozen=True)
class Folds:
    record: Record
    frame: Frame
    #: For each fold and column, whether the step from that column is held out.
    held: np.ndarray
    #: The columns that roll-outs start from, and the fold of each row of them, in order. Those of
    #: a row share their parameters.
    starts: np.ndarray
    fold: np.ndarray
    horizon: int

    @classmethod
    def none(cls, record: Record, frame: Frame) -> "Folds":
        nothing = np.empty((0, len(record.step)), bool)
        return cls(record, frame, nothing, np.empty((0, 1), int), np.empty(0, int), 0)

    @classmethod
    def of_stretches(cls, record: Record, frame: Frame, horizon: int) -> "Folds":
        pairs, fold = record.starts(), np.full(len(record.step), -1)
        runs = record.runs(pairs)
        for number, run in enumerate(runs):
            fifths = _FOLDS * np.arange(len(run)) // len(run)
            fold[run] = (number if len(runs) >= _ENOUGH_RUNS else number + fifths) % _FOLDS
        held = fold == np.unique(fold[pairs])[:, None]
        ends = (np.diff(fold[pairs]) != 0) | (record.later(pairs[:-1], 1) != pairs[1:])
        stretches = np.split(pairs, np.flatnonzero(ends) + 1)
        roomy = np.concatenate([part[: max(1, len(part) - horizon + 1)] for part in stretches])
        each = [spaced(roomy[marks[roomy]], _ROLL_OUTS) for marks in held]
        starts = np.array([np.resize(part, max(map(len, each))) for part in each])
        longest = max(map(len, stretches))
        return cls(record, frame, held, starts, np.arange(len(held)), min(horizon, longest))

    @classmethod
    def of_runs(
        cls, record: Record, frame: Frame, held: np.ndarray, horizon: int, most: int | None = None
    ) -> "Folds":
        """`held` marks the runs of each fold, of which at most `most` are rolled out."""
        firsts = np.array([run[0] for run in record.runs(record.columns)])
        each = [spaced(firsts[runs], most or len(firsts)) for runs in held]
        fold = np.repeat(np.arange(len(each)), list(map(len, each)))
        starts = np.concatenate(each)[:, None]
        return cls(record, frame, held[:, record.member], starts, fold, horizon)

    @cached_property
    def seen(self) -> "Folds":
        """Roll-outs for a fit to all the data, which also reach the runs never held out."""
        if self.held[:, self.record.starts()].any(axis=0).all():
            return self
        every = np.ones((1, self.record.member.max() + 1), bool)
        return Folds.of_runs(self.record, self.frame, every, self.horizon, _ROLL_OUTS)

    @cached_property
    def radius(self) -> float:
        """The greatest distance of a snapshot from the mean, in the frame's unit."""
        return float(np.sqrt(self._beyond[0, self.record.columns].max()))

    @property
    def runs(self) -> np.ndarray:
        """The run of each row of `starts`."""
        return self.record.member[self.starts[:, 0]]

    @cached_property
    def leads(self) -> np.ndarray:
        return spaced(np.arange(1, self.horizon + 1), _LEADS)

    @cached_property
    def targets(self) -> np.ndarray:
        """(lead, *starts.shape): the column to be met, or −1 where none is held out."""
        before, targets = (
            self.record.later(self.starts, self.leads[:, None, None] - back) for back in (1, 0)
        )
        left = (before >= 0) & ~self.held[self.fold[:, None], before]
        return np.where(left, -1, targets)

    @cached_property
    def inputs(self) -> np.ndarray:
        """(step, row of starts, signal, start). Past a run's end nothing is scored."""
        columns = self.record.later(self.starts, np.arange(self.horizon)[:, None, None])
        return np.moveaxis(self.frame.signals(self.record.inputs)[:, columns], 0, 2)

    @cached_property
    def _coordinates(self) -> np.ndarray:
        return self.frame.encode(self.record.coefficients)

    def states(self, columns: np.ndarray, rank: int) -> np.ndarray:
        """The frame's coordinates, along the last axis but one."""
        return np.moveaxis(self._coordinates[:rank, columns], 0, -2)

    @cached_property
    def _beyond(self) -> np.ndarray:
        """For each rank and column, the squared size of what the rank leaves out."""
        frame, inside = self.frame, self._coordinates
        outside = (self.record.coefficients - frame.decode(inside)) / frame.size
        squares = np.vstack([abs(inside) ** 2, (abs(outside) ** 2).sum(axis=0)])
        return np.cumsum(squares[::-1], axis=0)[::-1]

    def errors(self, paths: np.ndarray) -> np.ndarray:
        """The root mean square error of each roll-out, in the frame's unit.

        `paths` is (lead, row of starts, coordinate, start).
        """
        rank = paths.shape[2]
        with np.errstate(over="ignore", invalid="ignore"):
            squares = (abs(paths - self.states(self.targets, rank)) ** 2).sum(axis=2)
        return self.mean_over_leads(squares + self._beyond[rank, self.targets])

    def mean_over_leads(self, squares: np.ndarray) -> np.ndarray:
        scored = self.targets >= 0
        total = np.where(scored, np.fmin(squares, EXPLODED**2), 0).sum(axis=0)
        return np.sqrt(total / scored.sum(axis=0).clip(1))
