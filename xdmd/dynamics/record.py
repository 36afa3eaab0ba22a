"""Compressed snapshots with their places in time, and the pairs that can be formed of them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from xdmd.compression.result import Compression
from xdmd.data.cycle import Cycle
from xdmd.data.inputs import require_complete
from xdmd.data.preparation import Prepared
from xdmd.dynamics.rank import rounding_level
from xdmd.runtime.caching import kept

#: Columns that are worked on at a time, where a copy of all would double the memory.
BLOCK = 8192
#: Twice the jitter that even times may have, as a share of the step.
ON_STEP = 0.05


def as_slice(columns: np.ndarray) -> np.ndarray | slice:
    """`columns` as a slice if they are in a row, which takes them without a copy."""
    in_a_row = columns.ndim == 1 and len(columns) > 1 and (np.diff(columns) == 1).all()
    return slice(columns[0], columns[-1] + 1) if in_a_row else columns


@dataclass(frozen=True)
class Record:
    #: One column a snapshot, strongest direction first.
    coefficients: np.ndarray
    #: The known forcing at each snapshot, one row a signal.
    inputs: np.ndarray
    #: For each column, its trajectory, its step in it, and its steps from the last snapshot.
    member: np.ndarray
    step: np.ndarray
    phase: np.ndarray
    #: The columns that exist, in order.
    columns: np.ndarray
    #: The points of the uncompressed state, and the noise of its storage.
    points: int
    noise: float
    #: The last rows may be ghosts: no directions, but random projections of all further ones.
    ghosts: int = 0
    #: Of a bounded basis, how many of the directions were searched for as the leading ones.
    leading: int | None = None
    #: If these are even steps made from uneven times: the snapshots as they were, and the mean
    #: squared error of interpolating them.
    raw: "Record | None" = None
    resampling: float = 0.0
    #: The columns that may start a pair; None for all.
    allowed: np.ndarray | None = None

    #: As many cycles' terms as a search compares at a time.
    keeps: ClassVar[int] = 4

    @property
    def directions(self) -> int:
        return len(self.coefficients) - self.ghosts

    @cached_property
    def _keys(self) -> tuple[np.ndarray, int]:
        stride = 4 * (int(self.step.max()) + 1)
        return self.member[self.columns] * stride + self.step[self.columns], stride

    @cached_property
    def place(self) -> np.ndarray:
        """For each column that exists, where it is among `columns`."""
        place = np.zeros(len(self.step), int)
        place[self.columns] = np.arange(len(self.columns))
        return place

    @cached_property
    def depth(self) -> np.ndarray:
        """For each column, how many snapshots in a row end with it."""
        places, depth = np.arange(len(self.columns)), np.zeros(len(self.step), int)
        first = np.where(np.diff(self._keys[0], prepend=-2) == 1, 0, places)
        depth[self.columns] = places - np.maximum.accumulate(first) + 1
        return depth

    @cached_property
    def length(self) -> int:
        """The steps of the longest run."""
        return int(self.step[self.columns].max())

    def later(self, columns: np.ndarray, steps: int | np.ndarray) -> np.ndarray:
        """The columns `steps` after `columns` in the same trajectory; -1 where there is none."""
        keys, stride = self._keys
        step = self.step[columns] + steps
        wanted = self.member[columns] * stride + step
        place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        found = (keys[place] == wanted) & (step >= 0) & (step < stride)
        return np.where(found, self.columns[place], -1)

    def are_apart(
        self, first: np.ndarray, second: np.ndarray, steps: int | np.ndarray
    ) -> np.ndarray:
        """Whether these columns truly are `steps` apart, which uneven times need not be."""
        return abs(self.phase[second] - self.phase[first] - steps) <= ON_STEP

    def with_history(self, columns: np.ndarray, delays: int) -> np.ndarray:
        """Those of `columns` that have delays - 1 snapshots directly before them."""
        return columns[self.depth[columns] >= delays]

    @cached_property
    def _starts(self) -> np.ndarray:
        columns = self.columns if self.allowed is None else self.allowed
        return columns[self.later(columns, 1) >= 0]

    def starts(self, delays: int = 1) -> np.ndarray:
        """The columns that start a pair."""
        return self.with_history(self._starts, delays)

    def history(self, columns: np.ndarray, delays: int) -> np.ndarray:
        """`columns`, which have such a history, above each of the delays - 1 before them."""
        return self.columns[self.place[columns] - np.arange(delays)[:, None]]

    def states(self, columns: np.ndarray, delays: int = 1) -> np.ndarray:
        """The snapshots at `columns`, each above the delays - 1 before it."""
        rows = self.coefficients
        stacked = rows[:, self.history(columns, delays)].swapaxes(0, 1)
        return stacked.reshape(delays * len(rows), len(columns))

    def covered(self, starts: np.ndarray) -> np.ndarray:
        """The columns of the pairs that begin at `starts`, in order."""
        known = np.zeros(len(self.columns), bool)
        known[self.place[starts]] = known[self.place[starts] + 1] = True
        return self.columns[known]

    def runs(self, columns: np.ndarray) -> list[np.ndarray]:
        """`columns`, which are in order, split into their trajectories."""
        return np.split(columns, np.flatnonzero(np.diff(self.member[columns])) + 1)

    def subset(self, starts: np.ndarray) -> "Record":
        """The record of only the pairs that begin at `starts`."""
        return replace(self, columns=self.covered(starts), allowed=starts)

    def driven_by(self, cycle: Cycle) -> "Record":
        """The record with the terms of `cycle` as further inputs."""
        if not cycle.size:
            return self
        return replace(self, inputs=np.vstack([self.inputs, cycle.terms(self.phase)]))

    def turned(self, turn: np.ndarray) -> "Record":
        """The record in the directions that are the rows of `turn`."""
        rows = np.vstack(
            [turn @ self.coefficients[: self.directions], self.coefficients[self.directions :]]
        )
        return replace(self, coefficients=rows, raw=self.raw and self.raw.turned(turn))

    def reduced(self, width: int, ghosts: int) -> "Record":
        """The record with `ghosts` in the place of all but its first `width` directions."""
        rest = self.coefficients[width:]
        if len(rest) <= 2 * ghosts:
            return self
        signs = np.random.default_rng(0).choice([-1, 1], (ghosts, len(rest))) / np.sqrt(ghosts)
        rows = np.vstack([self.coefficients[:width], signs @ rest])
        raw = self.raw and self.raw.reduced(width, ghosts)
        return replace(self, coefficients=rows, ghosts=ghosts, raw=raw)

    @kept
    def terms(self, cycle: Cycle) -> np.ndarray:
        """[1, the terms of `cycle`] at each column. The folds of a record share them."""
        return cycle.with_constant(self.phase)

    def __getstate__(self) -> dict:  # without the caches
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def fitted_by(self, cycle: Cycle, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The least-squares coefficients of `rows` on [1, terms of `cycle`], at `columns`."""
        gram, products = np.zeros((1 + cycle.size,) * 2), np.zeros((len(rows), 1 + cycle.size))
        for start in range(0, len(columns), BLOCK):
            block = as_slice(columns[start : start + BLOCK])
            terms = self.terms(cycle)[:, block]
            gram, products = gram + terms @ terms.T, products + rows[:, block] @ terms.T
        norms = np.sqrt(gram.diagonal()).clip(1)
        return (products / norms) @ np.linalg.pinv(gram / np.outer(norms, norms), 1e-10) / norms

    @cached_property
    def mean(self) -> np.ndarray:
        share = np.zeros(self.coefficients.shape[1])
        share[self.columns] = 1 / len(self.columns)
        return self.coefficients @ share

    @cached_property
    def floor(self) -> float:
        """Singular values below this are rounding."""
        count = len(self.columns)
        largest = max(
            np.linalg.norm(self.coefficients[0]), np.sqrt(count) * np.linalg.norm(self.mean)
        )
        return rounding_level(float(largest), (self.points, count), self.noise)

    @cached_property
    def distances(self) -> np.ndarray:
        """Of each snapshot that exists from the mean."""
        blocks = np.array_split(self.columns, len(self.columns) // BLOCK + 1)
        offsets = (self.coefficients[:, block] - self.mean[:, None] for block in blocks)
        return np.concatenate([np.linalg.norm(offset, axis=0) for offset in offsets])

    @property
    def radius(self) -> float:
        return float(self.distances.max())


def record_of(prepared: Prepared, compression: Compression) -> Record:
    snapshots, ghosts = prepared.snapshots, compression.ghosts
    columns = np.lexsort((snapshots.step, snapshots.member))
    columns, phases = columns[compression.present[columns]], snapshots.phases()
    rows = compression.coefficients
    record = Record(
        coefficients=rows if ghosts is None else np.vstack([rows, ghosts]),
        inputs=np.nan_to_num(prepared.inputs),
        member=snapshots.member,
        step=snapshots.step,
        phase=phases - phases[columns[-1]],
        columns=columns,
        points=int(compression.valid.sum()),
        noise=compression.noise,
        ghosts=0 if ghosts is None else len(ghosts),
        leading=compression.leading,
    )
    starts = record.starts()
    require_complete(
        prepared.inputs[:, starts].T, prepared.input_names, lambda row: snapshots.when(starts[row])
    )
    return record
