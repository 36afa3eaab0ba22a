"""Fit x(t) = c(t) + a(t): a cycle by least squares, and a `Memory` to the anomalies about it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xdmd.data.cycle import Cycle
from xdmd.dynamics.memory import Memory
from xdmd.dynamics.record import Record, as_slice
from xdmd.runtime.caching import kept

#: α and B have a few thousand numbers at most, which this many of the latest pairs fix well.
_AMPLE_PAIRS = 20_000
#: Snapshots that are filtered by one product: enough for BLAS, and few of its zeros.
_BAND = 32
#: Added to normal equations, as a share of their diagonal, against lags that repeat each other.
_DEFINITE = 1e-12


def lagged_products(series: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    """G[i, j] = Σ Re ⟨series[t - i], series[t - j]⟩ over t in `places`, for i and j below `count`.

    One step down a diagonal, the sum only gains a term at the start of each stretch of `places`,
    and loses one at its end. So the first row is all that takes a pass over the series.
    """
    first, stop = places[0], places[-1] + 1
    newest, breaks = series[first:stop], np.flatnonzero(np.diff(places) > 1)
    if len(breaks):
        newest = newest * np.isin(np.arange(first, stop), places)[:, None]
    products = np.zeros((count, count))
    products[0] = [np.vdot(newest, series[first - lag : stop - lag]).real for lag in range(count)]
    back = np.arange(count - 1)[:, None]
    heads = series[places[np.append(0, breaks + 1)] - 1 - back]
    tails = series[places[np.append(breaks, -1)] - back]
    gained, lost = (
        np.tensordot(ends, ends.conj(), ([1, 2], [1, 2])).real for ends in (heads, tails)
    )
    change = gained - lost
    for row in range(count - 1):
        products[row + 1, row + 1 :] = products[row, row:-1] + change[row, row:]
    return products + np.triu(products, 1).T


def solve_definite(gram: np.ndarray, products: np.ndarray, ridge: float = 0.0) -> np.ndarray:
    size = gram.diagonal().real.max(initial=0) or 1.0
    return np.linalg.solve(gram + (ridge + _DEFINITE * size) * np.eye(len(gram)), products)


class Anomalies:
    """Those of a record about the cycle that fits the pairs at `starts`.

    The inputs have the cycle taken out too, and are regressed out before α and B are fitted.
    """

    #: Enough for all sizes of a sweep.
    keeps = 16

    def __init__(self, record: Record, starts: np.ndarray, cycle: Cycle, width: int) -> None:
        self.record, self.cycle, self._starts, self._width = (
            record,
            cycle,
            starts[-_AMPLE_PAIRS:],
            width,
        )
        covered = record.covered(starts)
        self.normal = record.fitted_by(cycle, covered, record.coefficients)
        self._normal_inputs = (
            record.fitted_by(cycle, covered, record.inputs)
            if len(record.inputs)
            else self.normal[:0]
        )

    def at(self, columns: np.ndarray) -> np.ndarray:
        """The anomalies at `columns`, along a new last axis."""
        record, taken = self.record, as_slice(columns)
        return record.coefficients.T[taken] - record.terms(self.cycle).T[taken] @ self.normal.T

    def normal_at(self, phases: np.ndarray) -> np.ndarray:
        return np.moveaxis(self.cycle.with_constant(phases), 0, -1) @ self.normal.T

    def inputs_at(self, columns: np.ndarray) -> np.ndarray:
        """The inputs' anomalies at `columns`, along a new first axis."""
        if not len(self.record.inputs):
            return np.empty((0, *columns.shape))
        terms = self.cycle.with_constant(self.record.phase[columns])
        return self.record.inputs[:, columns] - np.tensordot(self._normal_inputs, terms, 1)

    @cached_property
    def _stretch(self) -> tuple[int, np.ndarray]:
        """The place of the first training snapshot, and the anomalies from it to the last."""
        first, last = self.record.place[self._starts[[0, -1]]]
        return first, np.ascontiguousarray(self.at(self.record.columns[first : last + 2]))

    @kept
    def _pairs(self, delays: int) -> tuple[np.ndarray, np.ndarray]:
        """The places in the stretch of the starts with such a history, and the inputs there."""
        starts = self.record.with_history(self._starts, delays)
        places = self.record.place[starts] - self._stretch[0]
        return places[places >= delays - 1], self.inputs_at(starts[places >= delays - 1]).T

    @kept
    def _weights(self, lags: int) -> np.ndarray:
        series, (places, inputs) = self._stretch[1], self._pairs(lags)
        gram = lagged_products(series, places + 1, lags + 1)
        if inputs.size:
            explained = np.array(
                [_span(inputs).conj().T @ series[places + 1 - lag] for lag in range(lags + 1)]
            )
            gram -= np.tensordot(explained, explained.conj(), ([1, 2], [1, 2])).real
        return solve_definite(gram[1:, 1:], gram[0, 1:])

    @cached_property
    def principal(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The anomalies' directions and singular values, and their series along those."""
        series, places = self._stretch[1][:, : self._width], self._pairs(1)[0]
        starts = series[as_slice(places)]
        squares, vectors = np.linalg.eigh(starts.T @ starts.conj())
        squares, vectors = squares[::-1], vectors[:, ::-1]
        directions = np.pad(vectors, ((0, len(self.normal) - len(vectors)), (0, 0)))
        return directions, np.sqrt(squares.clip(0)), series @ vectors.conj()

    @kept
    def _moments(self, lags: int, rank: int, reach: int) -> tuple[np.ndarray, np.ndarray]:
        """The normal equations of B."""
        series = np.ascontiguousarray(self.principal[2][:, :rank])
        weights = np.pad(self._weights(lags), (0, max(0, reach - lags)))
        places, inputs = self._pairs(len(weights))
        states = np.hstack([series[as_slice(places - back)] for back in range(reach)])
        if inputs.size:
            states = states - _span(inputs) @ (_span(inputs).conj().T @ states)
        return states.conj().T @ states, states.conj().T @ _unexplained(series, weights, places)

    def fixed(self, weight: float) -> Memory:
        """With α given, and no use of the inputs: 0 is the climatology, and 1 persistence."""
        size, signals = len(self.normal), 1 + len(self.record.inputs)
        nothing = np.empty((size, 0)), np.empty(0), np.empty((0, 0))
        return Memory(np.array([weight]), *nothing, np.zeros((size, signals)), self.record.floor)

    def fit(self, lags: int, rank: int, reach: int, ridge: float) -> Memory:
        """α of `lags` snapshots, and B on `rank` directions of `reach` snapshots.

        The `ridge` is a share of the mean square of those directions.
        """
        memory = replace(self.fixed(0), weights=self._weights(lags))
        if rank := rank and min(rank, int((self.principal[1] > self.record.floor).sum())):
            gram, products = self._moments(lags, rank, reach)
            memory = replace(
                self.along(memory, rank),
                weights=np.pad(memory.weights, (0, max(0, reach - lags))),
                coupling=solve_definite(gram, products, ridge * gram.diagonal().real.mean()).T,
            )
        return self._with_inputs(memory) if len(self.record.inputs) else memory

    def along(self, memory: Memory, rank: int) -> Memory:
        """`memory`, which has no B, with up to `rank` directions to show its modes on."""
        directions, values, _ = self.principal
        rank = min(rank, int((values > self.record.floor).sum()))
        shown: dict = {"directions": directions[:, :rank], "excitation": values[:rank]}
        return replace(memory, coupling=np.zeros((rank, rank)), **shown)

    def _with_inputs(self, memory: Memory) -> Memory:
        places, inputs = self._pairs(memory.delays)
        rest = _unexplained(self._stretch[1], memory.weights, places)
        for back in range(memory.reach):
            block = memory.coupling[:, back * memory.rank : (back + 1) * memory.rank]
            rest = (
                rest
                - self.principal[2][places - back, : memory.rank] @ (memory.directions @ block).T
            )
        norms = np.linalg.norm(inputs, axis=0)
        norms[norms == 0] = 1
        footprints = np.linalg.lstsq(inputs / norms, rest, rcond=1e-10)[0].T / norms
        return replace(memory, drive=np.pad(footprints, ((0, 0), (1, 0))))

    def absolute(self, memory: Memory) -> Memory:
        """The map of the states themselves, with the bias b(t) = c(t+1) - A c(t)."""
        cycle, footprints = self.cycle, memory.drive[:, 1:]
        bias = self.normal @ cycle.filtered(
            1 - np.arange(memory.delays + 1), np.append(1, -memory.weights)
        )
        bias = bias - footprints @ self._normal_inputs
        leading = memory.directions.conj().T @ self.normal
        if memory.rank:
            past = [leading @ cycle.shifted(-back) for back in range(memory.reach)]
            bias = bias - memory.directions @ memory.coupling @ np.vstack(past)
        return replace(memory, drive=np.hstack([bias[:, :1], footprints, bias[:, 1:]]))


def _unexplained(series: np.ndarray, weights: np.ndarray, places: np.ndarray) -> np.ndarray:
    """What α leaves of the snapshots after `places`: a band matrix times blocks of the series."""
    lags, first, count = len(weights), places[0], places[-1] + 1 - places[0]
    band = np.zeros((_BAND, _BAND + lags), series.dtype)
    band[np.arange(_BAND)[:, None], np.arange(_BAND)[:, None] + np.arange(lags + 1)] = np.append(
        -weights[::-1], 1
    )
    padded = np.pad(series[first + 1 - lags : first + count + 1], ((0, -count % _BAND), (0, 0)))
    blocks = sliding_window_view(padded, _BAND + lags, axis=0)[::_BAND].swapaxes(1, 2)
    return (band @ blocks).reshape(-1, series.shape[1])[as_slice(places - first)]


def _span(columns: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(columns, axis=0)
    left, values, _ = np.linalg.svd(columns / np.where(norms > 0, norms, 1), full_matrices=False)
    return left[:, values > 1e-10]
