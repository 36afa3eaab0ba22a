"""A backtest's sums of errors, gathered a few points at a time so that no field is held whole."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np

from xdmd.data.snapshots import Snapshots
from xdmd.evaluation.backtest.origins import Origin
from xdmd.evaluation.backtest.rivals import Form, Past
from xdmd.io.conventions.missing import mask_default_fill
from xdmd.options import Options
from xdmd.runtime.memory import Budget
from xdmd.runtime.scheduling import sharing_cores
from xdmd.runtime.slabs import slabs

#: The values of one piece; the rivals make a dozen arrays of this size.
_PIECE = 250_000
#: A point with holes takes a small Gram matrix of its own, so few are taken at once.
_MOST_POINTS = 4096


class Record:
    """All snapshots, arranged to be read again and again by whole columns."""

    def __init__(self, snapshots: Snapshots, budget: Budget) -> None:
        matrix = snapshots.matrix.map_blocks(mask_default_fill, meta=snapshots.matrix._meta)
        self.snapshots, self.matrix = snapshots, slabs(matrix, budget, reread=True)
        self.phases = snapshots.phases()
        #: Whether each row has any value.
        self.present = np.zeros(len(matrix), bool)
        for _, _, (values,) in self.pieces():
            self.present |= np.isfinite(values).any(axis=1)

    def pieces(self, *beside: Any) -> Iterator[tuple[int, slice, list[np.ndarray]]]:
        """A field's number, some of its points, and those columns of the record and of `beside`."""
        edges = np.cumsum((0, *self.matrix.chunks[1]))
        width = int(np.clip(_PIECE // len(self.matrix), 1, _MOST_POINTS))
        for left, right in pairwise(edges):
            blocks = [columns(matrix, slice(left, right)) for matrix in (self.matrix, *beside)]
            for number, part in enumerate(self.snapshots.layout.slices()):
                stop = min(right, part.stop)
                for start in range(max(left, part.start), stop, width):
                    points = slice(start, min(start + width, stop))
                    pieces = (
                        block[:, points.start - left : points.stop - left] for block in blocks
                    )
                    yield number, points, [p.astype(np.result_type(p, float)) for p in pieces]

    def past(self, origin: Origin) -> np.ndarray:
        """The rows that have values at `origin`, run by run, each in the order of time."""
        rows = np.concatenate([run[np.argsort(self.snapshots.step[run])] for run in origin.runs])
        return rows[self.present[rows]]

    def variances(self, rows: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """At each point, its group's variance in time over `rows`; 1 for a constant group."""
        squares, counts = np.zeros((2, len(groups)))
        for _, points, (values,) in self.pieces():
            known = np.ma.masked_invalid(values[rows])
            squares[points] = (abs(known - known.mean(axis=0)) ** 2).filled(0).sum(axis=0)
            counts[points] = known.count(axis=0)
        total, count = np.bincount(groups, squares), np.bincount(groups, counts)
        return np.where(total > 0, total / count.clip(1), 1)[groups]


def _pooling(record: Record, first: Origin, scale: bool) -> tuple[np.ndarray | float, str]:
    """What to divide each point's squared errors by to pool them, and the unit of the pool."""
    layout = record.snapshots.layout
    by_column = layout.kind == "DataFrame"
    groups = np.arange(layout.size) if by_column else layout.per_point(range(len(layout.fields)))
    if layout.units is None or (scale and groups.any() and not layout.units):
        return record.variances(record.past(first), groups), "standard deviations"
    return 1.0, layout.units


def columns(matrix: Any, points: slice | np.ndarray) -> np.ndarray:
    if not isinstance(matrix, da.Array):
        return matrix[:, points]
    with sharing_cores(1):
        return matrix[:, points].compute()


def at_rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Those rows, with NaN for the row -1."""
    return np.where((rows >= 0)[:, None], values[rows], np.nan)


class Scores:
    """Squared errors of the model, which comes first, and of each form of the rivals.

    All are summed over the same values: those that the record has and the model forecasts.
    """

    def __init__(
        self,
        record: Record,
        first: Origin,
        weights: np.ndarray,
        forms: list[Form],
        options: Options,
    ) -> None:
        fields, methods = len(record.snapshots.layout.fields), 1 + len(forms)
        options.budget.require(8 * (methods + 3) * len(weights), "a backtest's error at each point")
        self.record, self.weights, self.forms = record, np.nan_to_num(weights), forms
        self.horizon = horizon = len(first.ahead) - 1
        variances, self.units = _pooling(record, first, bool(options.scale))
        self._pooled_weights = self.weights / variances
        #: Weighted sums over all fields, by method and lead.
        self.pooled = np.zeros((methods, horizon))
        #: Weighted sums by field, method and lead, and their weights by field and lead.
        self.by_lead = np.zeros((fields, methods, horizon))
        self.lead_weights = np.zeros((fields, horizon))
        #: Plain sums by method and point, and their counts.
        self.by_point = np.zeros((methods, len(weights)))
        self.point_counts = np.zeros(len(weights))
        #: By lead, the weight of the values within their intervals, and of all that had one.
        self.covered = np.zeros((2, horizon))

    def add(self, origin: Origin, forecast: Any, *bounds: Any) -> None:
        """Score a forecast, lead by point, and its lower and upper bounds if it has any."""
        snapshots, rows = self.record.snapshots, self.record.past(origin)
        phases = self.record.phases - self.record.phases[origin.row]
        leads = 1 + np.arange(self.horizon)
        if snapshots.clock.uneven:
            leads = np.where(origin.ahead[1:] >= 0, phases[origin.ahead[1:]], leads)
        past = Past(snapshots.member[rows], snapshots.step[rows], phases[rows], leads, self.forms)
        for number, part, blocks in self.record.pieces(forecast, *bounds):
            kept = ~np.isnan(blocks[1][0]) & np.isfinite(blocks[0][rows]).any(axis=0)
            values, ours, *sides = (block[:, kept] for block in blocks)
            points = np.arange(part.start, part.stop)[kept]
            truth = at_rows(values, origin.ahead[1:])
            known = np.isfinite(truth)
            weights = known * self.weights[points]
            self.lead_weights[number] += weights.sum(axis=1)
            self.point_counts[points] += known.sum(axis=0)
            for method, guess in enumerate([ours, *past.forecasts(values[rows])]):
                with np.errstate(over="ignore", invalid="ignore"):
                    squares = np.where(known, abs(guess - truth) ** 2, 0)
                    squares[np.isnan(squares)] = np.inf  # a forecast that overflowed is no gap
                    self.by_point[method, points] += squares.sum(axis=0)
                    self.by_lead[number, method] += squares @ self.weights[points]
                    self.pooled[method] += squares @ self._pooled_weights[points]
            if sides:
                inside = (sides[0] <= truth) & (truth <= sides[1])
                self.covered += (weights * inside).sum(axis=1), weights.sum(axis=1)
