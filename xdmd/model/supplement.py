"""What an update needs to know of the training record, beyond its coordinates in the basis."""

from dataclasses import dataclass, replace

import dask.array as da
import numpy as np

from xdmd.compression.extension import Extension, projected
from xdmd.compression.result import Compression
from xdmd.data.preparation import Prepared
from xdmd.dynamics.record import Record
from xdmd.runtime.memory import Budget
from xdmd.runtime.slabs import running

#: A record can be scored if half of the snapshots in each of so many stretches have no estimates.
_STRETCHES = 10
#: Less than this share of the snapshots' norm, outside the basis, is rounding.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Supplement:
    """Arrays have a column for each snapshot as it was given. Old files have the defaults."""

    #: Random projections of what the basis leaves out of a noisy record; None if that is nothing.
    #: The memory that all directions share would come out too long from the leading ones alone.
    outside: np.ndarray | None = None
    #: Whether each snapshot holds estimated values; None if none does.
    estimated: np.ndarray | None = None
    #: How many snapshots the record had when an update last tested the model, or else at the fit.
    tested_at: int | None = None
    #: Whether an update has found that the dynamics changed, and none could test the model since.
    has_changed: bool = False

    @classmethod
    def of_fit(
        cls, prepared: Prepared, compression: Compression, kept: np.ndarray, budget: Budget
    ) -> "Supplement":
        """`kept` has the directions of the compression that the basis holds, one a column."""
        outside, rows, estimated = compression.projections, compression.coefficients, None
        if kept.shape[1] < len(rows):
            dropped = projected(rows - kept @ np.linalg.lstsq(kept, rows)[0], 0)
            if np.linalg.norm(dropped) > max(compression.noise, _ROUNDING * np.linalg.norm(rows)):
                outside = dropped if outside is None else outside + dropped
        if prepared.measured is not None:
            with running(prepared.measured, budget):
                missing = da.isnan(prepared.measured).sum(axis=1).compute()
            estimated = missing > np.count_nonzero(~compression.valid)
        return cls(outside, estimated)

    def continued(self, old: Record, extension: Extension, estimated: np.ndarray) -> "Supplement":
        """With the snapshots that `extension` has added to `old`."""
        outside, earlier = extension.given_up, self.estimated
        if self.outside is not None:
            longer = np.pad(self.outside, ((0, 0), (0, len(estimated))))
            outside = longer if outside is None else longer + outside
        every = np.append(np.zeros(len(old.step), bool) if earlier is None else earlier, estimated)
        tested_at = self.tested_at or len(old.columns)
        return Supplement(outside, every if every.any() else None, tested_at, self.has_changed)

    def with_outside(self, record: Record) -> Record:
        """`record` as a fresh fit has it. Only `auto` on noisy data reads the projections."""
        if self.outside is None or record.leading is None:
            return record
        rows = np.vstack([record.coefficients, self.outside])
        return replace(record, coefficients=rows, projections=len(self.outside))

    def scorable(self, record: Record) -> Record | None:
        """`record`, such that no estimate is scored as truth; None if that leaves too little."""
        if self.estimated is None:
            return record
        estimated = _resting_on(self.estimated, record)
        count = min(_STRETCHES, len(record.columns))
        stretches = np.array_split(estimated[record.columns], count)
        if max(stretch.mean() for stretch in stretches) > 0.5:
            return None
        measured = ~estimated if record.measured is None else record.measured & ~estimated
        return replace(record, measured=measured)


def _resting_on(marked: np.ndarray, record: Record) -> np.ndarray:
    """Which columns of `record` are `marked` snapshots, or were resampled from beside one."""
    if (raw := record.raw) is None:
        return marked
    shares = np.zeros(len(record.step))
    for run in raw.runs(raw.columns):
        own = record.member == raw.member[run[0]]
        shares[own] = np.interp(record.phase[own], raw.phase[run], marked[run])
    return shares > 0


def without_outside(record: Record) -> Record:
    rows, raw = record.coefficients[: record.directions], record.raw and without_outside(record.raw)
    return replace(record, coefficients=rows, projections=0, raw=raw)
