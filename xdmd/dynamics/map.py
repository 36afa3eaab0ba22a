"""The one map, and its roll-out.

    snapshot(t) = normal(t) + anomaly(t)
    d(t+1) = Σ αⱼ d(t−j) + Σ lift · rows(amplitudes up to t, signals(t)),   over the terms
    amplitudes(t) = read · d(t) + drive · signals(t)

d is the anomaly, less the running level if there is one. The paper's variants have no normal, an α
of 0 or 1, and one term: the amplitudes themselves.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xdmd.data.cycle import Cycle
from xdmd.dynamics.autoregression import Autoregression
from xdmd.dynamics.signals import Signals
from xdmd.dynamics.terms import Amplitudes, Term

#: The most steps that one product with a power of the map advances.
_JUMP = 64


@dataclass(frozen=True)
class Map:
    """A state is a column: the fields of `shared`, each of `stacked` snapshots, newest first."""

    shared: Autoregression
    terms: tuple[Term, ...]
    signals: Signals
    #: B's factors are kept apart, since forming a pseudo-inverse would lose digits.
    read: np.ndarray
    #: Zero unless there is only one lag.
    drive: np.ndarray
    #: How strongly the training states excite each amplitude; zero for those without state.
    excitation: np.ndarray
    #: Excitation below this is rounding.
    floor: float
    #: The coefficients of 1 and of the cycle's terms.
    normal: np.ndarray
    #: A cut SVD with delays takes this many snapshots as one, and steps them all.
    stacked: int = 1

    @classmethod
    def factored(
        cls,
        lift: np.ndarray,
        read: np.ndarray,
        drive: np.ndarray,
        alpha: float,
        excitation: np.ndarray,
        floor: float,
        signals: Signals | None = None,
        stacked: int = 1,
    ) -> "Map":
        """z ↦ α z + lift · (read · z + drive · signals)."""
        signals = signals or Signals()
        normal = np.zeros((len(lift) // stacked, 1 + signals.cycle.size))
        shared, terms = Autoregression(np.array([float(alpha)])), (Amplitudes(lift),)
        return cls(shared, terms, signals, read, drive, excitation, floor, normal, stacked)

    @property
    def cycle(self) -> Cycle:
        return self.signals.cycle

    @property
    def size(self) -> int:
        """The coordinates of one snapshot."""
        return len(self.normal)

    @property
    def rank(self) -> int:
        return int((self.excitation > 0).sum())

    @property
    def depth(self) -> int:
        """How many of the latest snapshots a step reads one by one."""
        return self.stacked * self.shared.lags

    @property
    def delays(self) -> int:
        """How many of the latest snapshots a state is made from."""
        return self.stacked * self.shared.history

    @property
    def is_linear(self) -> bool:
        return all(term.is_linear for term in self.terms)

    @property
    def has_bias(self) -> bool:
        return bool(self.forcing()[:, 0].any())

    def normal_at(self, phases: np.ndarray) -> np.ndarray:
        """The coordinates go along a new last axis."""
        return np.moveaxis(self.cycle.with_constant(phases), 0, -1) @ self.normal.T

    def state(self, anomalies: np.ndarray) -> np.ndarray:
        """From `depth` or more anomalies (delay, column, coordinate), newest first."""
        if self.shared.rate:
            anomalies = np.tensordot(self.shared.from_history[:, : len(anomalies)], anomalies, 1)
        return anomalies.swapaxes(1, 2).reshape(len(anomalies) * self.size, -1)

    def carried(self, leads: np.ndarray) -> np.ndarray:
        """The weight of each of the `delays` anomalies at each lead, outside the basis."""
        with np.errstate(over="ignore", invalid="ignore"):
            weights = self.shared.carried(leads)
            weights = weights @ self.shared.from_history if self.shared.rate else weights
        return np.pad(weights, ((0, 0), (0, self.stacked - 1)))

    def slopes(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The lift and the slope of each term that has a linear part."""
        width = self.shared.lags * len(self.read)
        found = ((term.lift, term.slope(width)) for term in self.terms)
        return [(lift, slope) for lift, slope in found if slope is not None]

    @cached_property
    def transition(self) -> np.ndarray:
        """The linear part, as a matrix from the latest amplitudes to the next."""
        size = len(self.read)
        matrix = (np.eye(size)[:, None] * self.shared.alpha[:, None]).reshape(
            size, size * self.shared.lags
        )
        for lift, slope in self.slopes():
            matrix = (self.read @ lift) @ slope + matrix
        return matrix

    def pushes(self) -> np.ndarray:
        """What each signal adds to d in a step from rest, one a column."""
        units, width = np.eye(self.signals.size), self.shared.lags * len(self.read)
        past = self.drive.T if self.shared.lags == 1 else np.zeros((1, width))
        # A term that is a table in time has nothing at this phase.
        never = np.full(len(units), np.inf)
        total = np.zeros((self.stacked * self.size, len(units)))
        for term in (term for term in self.terms if term.is_affine):
            total = total + term.lift @ term.rows(past, units, never).T
        return total

    def forcing(self) -> np.ndarray:
        """What each signal adds to a snapshot in a step: b, the footprints, and the rest of b(t).

        The normal c(t) counts as c(t+1) − A c(t). A running level is taken to stay as it is.
        """
        cycle, lags, pushes = self.cycle, np.arange(self.depth), self.pushes()[: self.size]
        if not self.normal.any():
            return pushes
        weights = np.append(1, -self.shared.alpha)
        bias = self.normal @ cycle.filtered(1 - np.arange(len(weights)), weights)
        reads = np.split(self.read, self.stacked, axis=1)
        past = sum(
            cycle.moved(read @ self.normal, -lags[back:])[: self.shared.lags]
            for back, read in enumerate(reads)
        )
        for lift, slope in self.slopes():
            bias = bias - lift[: self.size] @ (slope @ np.reshape(past, (-1, 1 + cycle.size)))
        forcing = pushes.astype(np.result_type(pushes, bias))
        forcing[:, self.signals.of_cycle] += bias
        return forcing

    def needed(self) -> np.ndarray:
        """Columns that a basis must span."""
        columns = np.hstack([*(term.lift for term in self.terms), self.read.conj().T])
        normal = self.normal[:, self.normal.any(axis=0)]
        return np.hstack([*np.split(columns, self.stacked), normal])

    def rebased(self, forward: np.ndarray, backward: np.ndarray) -> "Map":
        """The same map in the coordinates forward · z."""
        terms = tuple(replace(term, lift=change_basis(term.lift, forward)) for term in self.terms)
        read = change_basis(self.read.T, backward.T).T
        return replace(self, terms=terms, read=read, normal=forward @ self.normal)

    def later(self, steps: float) -> "Map":
        """The same map, with its phases counted from `steps` later."""
        cycle, places = self.cycle, self.signals.of_cycle
        mixing = np.eye(self.signals.size)
        mixing[np.ix_(places, places)] = cycle.shifted(steps)
        moved = replace(cycle, changes=tuple(change - steps for change in cycle.changes))
        return replace(
            self,
            terms=tuple(term.of_signals(mixing) for term in self.terms),
            signals=replace(self.signals, cycle=moved),
            drive=self.drive @ mixing,
            normal=self.normal @ cycle.shifted(steps),
        )

    def roll(
        self,
        start: np.ndarray,
        leads: np.ndarray,
        phases: np.ndarray | None = None,
        signals: np.ndarray | None = None,
    ) -> np.ndarray:
        """The snapshots (lead, column, coordinate) `leads` steps after the states `start`.

        The leads rise from 1 or more. The states are at `phases`, or else at phase 0. `signals`
        is what `Signals.at` gives for the states' time and each step to the last lead.
        """
        steps, count, shared = int(leads[-1]), start.shape[1], self.shared
        phases = np.arange(steps + 1.0)[:, None] + (np.zeros(1) if phases is None else phases)
        signals = self.signals.at(phases) if signals is None else signals
        fields = start.T.reshape(count, shared.fields, -1)
        with np.errstate(over="ignore", invalid="ignore"):
            past = self._amplitudes(fields[:, : shared.lags], signals[:steps], phases[:steps])
            states = np.zeros((1, 1, self.size))
            for term in self.terms:
                rows = shared.filtered(term.rows(past, signals[:steps], phases[:steps]), leads)
                flat = rows.reshape(len(leads) * rows.shape[1], -1) @ term.lift[: self.size].T
                states = flat.reshape(len(leads), -1, self.size) + states
            if shared.alpha.any() or shared.rate:
                carried = shared.carried(leads) @ fields[:, :, : self.size]
                states = states + carried.swapaxes(0, 1)
            if self.normal.any():
                states = states + signals[leads][..., self.signals.of_cycle] @ self.normal.T
        return np.broadcast_to(states, (len(leads), count, self.size))

    def step(self, start: np.ndarray, phases: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """The first field of the next states, with all its snapshots. `signals` has a row each."""
        size = self.stacked * self.size
        shared, normal = replace(self.shared, rate=0.0), np.zeros((size, 1 + self.cycle.size))
        plain = replace(self, shared=shared, normal=normal, stacked=1)
        return plain.roll(start[: shared.lags * size], np.ones(1, int), phases, signals[None])[0].T

    def _amplitudes(self, lags: np.ndarray, signals: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """What the terms read at each step (step, column, lag · amplitude), from d at its `lags`.

        The amplitudes depend on nothing else, so the steps are taken in their small space.
        """
        (count, depth, _), steps, size = lags.shape, len(signals), len(self.read)
        if not size:
            return np.empty((steps, count, 0))
        first = (self.read @ lags.reshape(count * depth, -1).T).T.reshape(count, depth, size)
        driven = np.zeros((steps, 1, size))
        if self.drive.any():
            driven = self.drive[:, 0] + signals[..., 1:] @ self.drive[:, 1:].T
        added = self._added(driven, signals, phases)
        # Newest first, so that what a step reads is one block of memory.
        run = np.empty(
            (count, steps + depth - 1, size), np.result_type(first, self.transition, added)
        )
        run[:, steps - 1 :] = first
        run[:, steps - 1] += driven[0]
        past = sliding_window_view(run.reshape(count, -1), depth * size, axis=1)[:, ::size]
        past, series = past[:, ::-1].swapaxes(0, 1), run[:, steps - 1 :: -1].swapaxes(0, 1)
        transition = self.transition.T
        others = [
            (term, (self.read @ term.lift).T, term.slope(depth * size))
            for term in self.terms
            if not term.is_affine
        ]
        done = 1
        if depth == 1 and steps > _JUMP + size and not others and (added == added[:1, :1]).all():
            done = _jump(series, transition, added[0, :1])
        for step in range(done - 1, steps - 1):
            following = past[step] @ transition + added[step]
            for term, gain, slope in others:
                rows = term.rows(past[step], signals[step], phases[step])
                following += (rows if slope is None else rows - past[step] @ slope.T) @ gain
            series[step + 1] = following
        return past

    def _added(self, driven: np.ndarray, signals: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """What each step but the last adds to the amplitudes, whatever the state."""
        # The amplitudes hold what the last step's signals gave them, and α carries that on.
        added = driven[1:] - self.shared.alpha[0] * driven[:-1]
        rest = np.zeros((1, 1, self.shared.lags * len(self.read)))
        for term in (term for term in self.terms if term.is_affine):
            if (rows := term.rows(rest, signals[:-1], phases[:-1])).any():
                added = added + rows @ (self.read @ term.lift).T
        return added


def _jump(series: np.ndarray, transition: np.ndarray, added: np.ndarray) -> int:
    """Fill `series` by blocks, each from one product with a power of the map; the steps filled."""
    size, done = len(transition), 1
    affine = np.block([[transition, np.zeros((size, 1))], [added, np.ones((1, 1))]])
    while done < len(series) and np.isfinite(affine).all():
        jump = min(done, _JUMP)
        count = min(jump, len(series) - done)
        block = np.ascontiguousarray(series[done - jump : done - jump + count]).reshape(-1, size)
        moved = block @ affine[:-1, :-1] + affine[-1, :-1]
        series[done : done + count] = moved.reshape(count, -1, size)
        done += count
        affine = affine @ affine if jump < _JUMP else affine
    return done


def change_basis(states: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Apply `matrix` to each of the snapshots that are stacked in the columns of `states`."""
    blocks = np.split(states, len(states) // matrix.shape[1])
    return np.vstack([matrix @ block for block in blocks])
