"""Compressed snapshots with their places in time, and the pairs that can be formed of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xdmd.compression.compress import Compression
from xdmd.data.inputs import require_complete
from xdmd.data.preparation import Prepared


@dataclass(frozen=True)
class Record:
    #: One column a snapshot.
    coefficients: np.ndarray
    #: The known forcing at each snapshot, one row a signal.
    inputs: np.ndarray
    #: For each column, its trajectory and its step in it; the columns that exist, in order.
    member: np.ndarray
    step: np.ndarray
    columns: np.ndarray
    #: The points of the uncompressed state, and the noise of its storage.
    points: int
    noise: float
    #: The columns that may start a pair; None for all.
    allowed: np.ndarray | None = None

    @cached_property
    def _keys(self) -> tuple[np.ndarray, int]:
        stride = 4 * (int(self.step.max()) + 1)
        return self.member[self.columns] * stride + self.step[self.columns], stride

    def later(self, columns: np.ndarray, steps: int | np.ndarray) -> np.ndarray:
        """The columns `steps` after `columns` in the same trajectory; -1 where there is none."""
        keys, stride = self._keys
        step = self.step[columns] + steps
        wanted = self.member[columns] * stride + step
        place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        found = (keys[place] == wanted) & (step >= 0) & (step < stride)
        return np.where(found, self.columns[place], -1)

    def with_history(self, columns: np.ndarray, delays: int) -> np.ndarray:
        """Those of `columns` that have delays - 1 snapshots directly before them."""
        for back in range(1, delays):
            columns = columns[self.later(columns, -back) >= 0]
        return columns

    def starts(self, delays: int = 1) -> np.ndarray:
        """The columns that start a pair."""
        columns = self.columns if self.allowed is None else self.allowed
        return self.with_history(columns[self.later(columns, 1) >= 0], delays)

    def states(self, columns: np.ndarray, delays: int = 1) -> np.ndarray:
        """The snapshots at `columns`, each above the delays - 1 before it."""
        past = [self.coefficients[:, self.later(columns, -back)] for back in range(1, delays)]
        now = self.coefficients[:, columns]
        return np.vstack([now, *past]) if past else now

    def subset(self, starts: np.ndarray) -> "Record":
        """The record of only the pairs that begin at `starts`."""
        known = np.isin(self.columns, np.concatenate([starts, self.later(starts, 1)]))
        return replace(self, columns=self.columns[known], allowed=starts)

    @cached_property
    def mean(self) -> np.ndarray:
        share = np.zeros(self.coefficients.shape[1])
        share[self.columns] = 1 / len(self.columns)
        return self.coefficients @ share

    @cached_property
    def radius(self) -> float:
        """The largest distance of a snapshot from the mean."""
        blocks = np.array_split(self.columns, len(self.columns) // 4096 + 1)
        offsets = (self.coefficients[:, block] - self.mean[:, None] for block in blocks)
        return max(float(np.linalg.norm(offset, axis=0).max()) for offset in offsets)


def record_of(prepared: Prepared, compression: Compression) -> Record:
    snapshots = prepared.snapshots
    columns = np.lexsort((snapshots.step, snapshots.member))
    record = Record(
        coefficients=compression.coefficients,
        inputs=np.nan_to_num(prepared.inputs),
        member=snapshots.member,
        step=snapshots.step,
        columns=columns[compression.present[columns]],
        points=int(compression.valid.sum()),
        noise=compression.noise,
    )
    starts = record.starts()
    require_complete(
        prepared.inputs[:, starts].T, prepared.input_names, lambda row: snapshots.when(starts[row])
    )
    return record
