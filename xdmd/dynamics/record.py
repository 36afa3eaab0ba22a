"""Compressed snapshots with their places in time, and the pairs that can be formed of them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from xdmd.compression.result import Compression
from xdmd.data.cycle import Cycle
from xdmd.data.inputs import require_complete
from xdmd.data.preparation import Prepared
from xdmd.dynamics.gauges import Gauges, gauges_of
from xdmd.dynamics.rank import rounding_level
from xdmd.dynamics.signals import Signals
from xdmd.runtime.caching import kept

#: Columns that are worked on at a time, where a copy of all would double the memory.
BLOCK = 8192
#: Twice the jitter that even times may have, as a share of the step.
ON_STEP = 0.05
#: So many series, at most, may each have dynamics of their own.
FEW_SERIES = 64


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
    #: So many of the last rows are not directions, but random projections of all further ones.
    projections: int = 0
    #: How many of the directions are worth fitting on; None for all.
    leading: int | None = None
    #: If the state is a few series: the direction of each, as a column.
    series: np.ndarray | None = None
    #: If these are even steps made from uneven times: the snapshots as they were, and the mean
    #: squared error of interpolating them.
    raw: "Record | None" = None
    resampling: float = 0.0
    #: For each column, whether it was measured, and so may be scored; None if all were.
    measured: np.ndarray | None = None
    #: The columns that may start a pair; None for all.
    allowed: np.ndarray | None = None
    #: If holes were filled: the points at which forecasts are scored.
    gauges: Gauges | None = None

    #: As many cycles' terms as a search compares at a time.
    keeps: ClassVar[int] = 4

    @property
    def directions(self) -> int:
        return len(self.coefficients) - self.projections

    @property
    def width(self) -> int:
        return min(self.leading or self.directions, self.directions)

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
        firsts = self.run_starts()
        lasts = np.append(firsts[1:], len(self.columns)) - 1
        return int((self.step[self.columns[lasts]] - self.step[self.columns[firsts]]).max())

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

    def signals_at(self, columns: np.ndarray, signals: Signals) -> np.ndarray:
        """One row a signal. An input that is wanted from beyond a gap is held at its nearest."""
        terms = self.terms(signals.cycle)[:, as_slice(columns)]
        if not signals.inputs:
            return terms
        inputs = []
        for offset in signals.offsets:
            moved = self.later(columns, np.maximum(offset, 1 - self.depth[columns]))
            inputs.append(self.inputs[:, np.where(moved >= 0, moved, columns)])
        return np.concatenate([terms[:1], *inputs, terms[1:]])

    def run_starts(self) -> np.ndarray:
        """The places among `columns` at which each trajectory begins."""
        return np.flatnonzero(np.diff(self.member[self.columns], prepend=-1))

    def turned(self, turn: np.ndarray) -> "Record":
        """The record in the directions that are the rows of `turn`."""
        rows = np.vstack(
            [turn @ self.coefficients[: self.directions], self.coefficients[self.directions :]]
        )
        series = None if self.series is None else turn @ self.series
        raw = self.raw and self.raw.turned(turn)
        return replace(self, coefficients=rows, series=series, raw=raw)

    def latest(self, count: int) -> "Record":
        """The record of only its last `count` snapshots."""
        if len(self.columns) <= count:
            return self
        columns = self.columns[-count:]
        allowed = None if self.allowed is None else np.intersect1d(self.allowed, columns)
        return replace(self, columns=columns, allowed=allowed)

    def reduced(self, projections: int) -> "Record":
        """The record with `projections` in the place of the directions not worth fitting on."""
        width = self.width
        rest = self.coefficients[width:]
        if self.gauges is not None and (self.projections or len(rest) > 2 * projections):
            # What is left at some points is a random projection too, and keeps their values whole.
            leading = replace(self, coefficients=self.coefficients[:width], projections=0)
            rest = self.gauges.values - leading.to_gauges.T @ leading.coefficients
            rows = np.vstack([leading.coefficients, rest * np.sqrt(self.points / len(rest))])
            raw = self.raw and replace(self.raw, leading=width).reduced(projections)
            return replace(self, coefficients=rows, projections=len(rest), raw=raw)
        if len(rest) <= 2 * projections:
            return self
        signs = np.random.default_rng(0).choice([-1, 1], (projections, len(rest))) / np.sqrt(
            projections
        )
        rows = np.vstack([self.coefficients[:width], signs @ rest])
        raw = self.raw and replace(self.raw, leading=width).reduced(projections)
        return replace(self, coefficients=rows, projections=projections, raw=raw)

    @cached_property
    def to_gauges(self) -> np.ndarray:
        """What takes coefficients, as a row, to the values at the gauges."""
        assert self.gauges is not None
        rows, values = self.coefficients[:, self.columns], self.gauges.values[:, self.columns]
        return np.linalg.lstsq(rows.T, values.T)[0]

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


def series_of(basis: Any, valid: np.ndarray) -> np.ndarray | None:
    """The direction of each `valid` point in an orthonormal `basis`, if it holds a few whole."""
    if isinstance(basis, np.ndarray) and 1 < len(basis) == valid.sum() <= FEW_SERIES:
        return basis[:, valid].conj()
    return None


def held_inputs(inputs: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The last snapshot of a run needs no inputs; it gets those of the one before it."""
    held, ordered = np.zeros_like(inputs), inputs[:, columns]
    known = np.maximum.accumulate(np.isfinite(ordered) * np.arange(len(columns)), axis=1)
    held[:, columns] = np.nan_to_num(np.take_along_axis(ordered, known, axis=1))
    return held


def record_of(prepared: Prepared, compression: Compression) -> Record:
    snapshots, projections = prepared.snapshots, compression.projections
    columns = np.lexsort((snapshots.step, snapshots.member))
    columns, phases = columns[compression.present[columns]], snapshots.phases()
    rows = compression.coefficients
    record = Record(
        coefficients=rows if projections is None else np.vstack([rows, projections]),
        inputs=held_inputs(prepared.inputs, columns),
        member=snapshots.member,
        step=snapshots.step,
        phase=phases - phases[columns[-1]],
        columns=columns,
        points=int(compression.valid.sum()),
        noise=compression.noise,
        projections=0 if projections is None else len(projections),
        leading=compression.leading,
        series=series_of(compression.basis, compression.valid),
        gauges=gauges_of(prepared, compression),
    )
    starts = record.starts()
    require_complete(
        prepared.inputs[:, starts].T, prepared.input_names, lambda row: snapshots.when(starts[row])
    )
    return record


def spaced(values: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of `values`, evenly spaced."""
    if len(values) <= count:
        return values
    return values[np.linspace(0, len(values) - 1, count).round().astype(int)]


def scattered(values: np.ndarray, count: int) -> np.ndarray:
    """As `spaced`, but by the golden ratio, so that no period has them all at one phase."""
    if len(values) <= count:
        return values
    places = (np.arange(count) + np.arange(count) * (np.sqrt(5) - 1) / 2 % 1) * len(values) / count
    return values[np.unique(places.astype(int))]
