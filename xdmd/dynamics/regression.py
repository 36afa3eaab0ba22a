"""Least squares by a cut SVD. The paper's variants are two switches on it: bias and residual."""

from dataclasses import replace

import numpy as np

from xdmd.compression.svd import lower_triangle, thin_svd
from xdmd.dynamics.map import Map
from xdmd.dynamics.rank import RankRule, rounding_level
from xdmd.dynamics.record import Record
from xdmd.dynamics.signals import Signals
from xdmd.dynamics.terms import Amplitudes
from xdmd.dynamics.variants import Bias
from xdmd.runtime.scheduling import side_by_side

#: Pairs that are enough to show what the states can mimic.
_EXAMINED = 20_000


def gather(record: Record, starts: np.ndarray, delays: int, signals: Signals) -> list[np.ndarray]:
    """The ones, the other signals, X and Y - X of the pairs at `starts`, one column a pair.

    Least squares sees only the inner products of these rows, so a long record is reduced, block
    by block, to a square matrix with the same ones.
    """
    size, rows_each = len(record.coefficients) * delays, len(record.coefficients)
    height = signals.size + size + rows_each

    def columns(block: np.ndarray) -> np.ndarray:
        x = record.states(block, delays)
        change = record.states(record.later(block, 1)) - x[:rows_each]
        return np.vstack([np.asfortranarray(record.signals_at(block, signals)), x, change])

    def reduced(half: np.ndarray) -> np.ndarray:
        rows = np.empty((height, 0))
        for start in range(0, len(half), width):
            rows = lower_triangle(np.hstack([rows, columns(half[start : start + width])]))
        return rows

    width = max(8 * height, 8192)
    if len(starts) <= width:
        rows = columns(starts)
    else:
        halves = side_by_side(reduced, np.array_split(starts, 2), height * width)
        rows = lower_triangle(np.hstack(halves))
    ones, inputs, x, change = np.split(rows, np.cumsum([1, signals.size - 1, size]))
    return [ones, inputs, x, np.vstack([change, x[:-rows_each] - x[rows_each:]])]


class Regression:
    """One SVD of the training states, from which every rank and both targets follow.

    Known signals are regressed out first (Frisch, Waugh and Lovell), which keeps them clear of
    the truncation and makes the fit independent of their units.
    """

    def __init__(
        self,
        record: Record,
        starts: np.ndarray,
        bias: Bias,
        delays: int,
        signals: Signals,
        width: int | None = None,
    ) -> None:
        """`width` is how many directions of each snapshot the map may read."""
        self.signals = signals
        ones, inputs, x, change = gather(record, starts, delays, signals)
        self.delays, self.pairs, self._size = delays, len(starts), len(x)
        self.shape = (record.points * delays + (bias == "ones"), len(starts))
        self._x, self._change = x, change
        #: Picks the signals that are regressed out.
        self._known = np.eye(signals.size)[0 if bias == "centred" else 1 :]
        self._signals = self._known @ np.vstack([ones, inputs])
        norms = np.linalg.norm(self._signals, axis=1)
        norms[norms == 0] = 1
        self._inverse = np.linalg.pinv(self._signals / norms[:, None], rtol=1e-10) / norms

        read = np.arange(len(x)) % len(record.coefficients) < (width or record.directions)
        states = np.vstack([x, ones]) if bias == "ones" else x
        read = np.append(read, [True] * (bias == "ones")).astype(bool)
        states = states if read.all() else states[read]
        explained, rest = self._split(states)
        left, self.values, right = thin_svd(rest)
        self.left = left if read.all() else np.eye(len(read))[:, read] @ left
        self._offsets = left.conj().T @ explained
        self._right = right.conj().T
        # Cuts refer to the states as they are, before the known signals are taken out.
        largest = max(self.values[0], float(np.linalg.norm(states - rest)))
        self._largest = largest
        self.floor = rounding_level(largest, self.shape, record.noise * np.sqrt(delays))
        self._whole: dict[bool, tuple[int, Map]] = {}

    def _split(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of `rows` on the known signals, and what these leave."""
        explained = rows @ self._inverse
        return explained, rows - explained @ self._signals if len(self._signals) else rows

    @property
    def freedom(self) -> int:
        """How many more pairs there are than unknowns in a row, at the rounding level."""
        return self.pairs - len(self._signals) - self.rank(RankRule())

    def rank(self, rule: RankRule) -> int:
        return rule.apply(self.values, self._largest, self.shape, self.floor)

    def map(self, rank: int, residual: bool) -> Map:
        if self._whole.get(residual, (-1, None))[0] < rank:
            self._whole[residual] = rank, self._solve(rank, residual)
        whole, keep = self._whole[residual][1], slice(len(self._signals) + rank)
        terms = (Amplitudes(whole.terms[0].lift[:, keep]),)
        kept: dict = {name: getattr(whole, name)[keep] for name in ("read", "drive", "excitation")}
        return replace(whole, terms=terms, **kept)

    def damped(self, damping: float, rank: int) -> Map:
        """Tikhonov's smooth cut: directions weaker than `damping` fade out, not drop out."""
        cut = self.map(rank, False)
        values = cut.excitation
        factors = np.where(values > 0, values**2 / (values**2 + damping**2), 1)
        return replace(cut, terms=(Amplitudes(cut.terms[0].lift * factors),))

    def _solve(self, rank: int, residual: bool) -> Map:
        direct, rest = self._split(self._change if residual else self._x + self._change)
        left = self.left[:, :rank].conj().T
        drive = -self._offsets[:rank] @ self._known
        if len(self.left) > self._size:
            drive[:, 0] += left[:, -1]
        known = len(self._known)
        return Map.factored(
            lift=np.hstack([direct, rest @ self._right[:, :rank] / self.values[:rank]]),
            read=np.vstack([np.zeros((known, self._size)), left[:, : self._size]]),
            drive=np.vstack([self._known, drive]),
            alpha=residual,
            excitation=np.concatenate([np.zeros(known), self.values[:rank]]),
            floor=self.floor,
            signals=self.signals,
            stacked=self.delays,
        )

    def misfit(self) -> float:
        """The norm of the one-step training errors of the residual form at the rounding level."""
        rest = self._split(self._change)[1]
        right = self._right[:, : self.rank(RankRule())]
        return float(np.linalg.norm(rest - (rest @ right) @ right.conj().T))


def mimicked(record: Record, which: Signals, centred: bool) -> np.ndarray:
    """For each signal: whether a combination of the states reproduces it.

    Its effect can then be booked to the dynamics as well as to the signal. Smooth data reproduce
    nearly anything given enough amplification, so a match counts only with a moderate gain.
    """
    ones, inputs, x, _ = gather(record, record.starts()[:_EXAMINED], 1, which)
    signals = np.vstack([ones, inputs])
    if centred:
        share = ones.conj().T / np.linalg.norm(ones) ** 2
        x, signals[1:] = x - (x @ share) @ ones, inputs - (inputs @ share) @ ones
    size, norms = np.linalg.norm(x), np.linalg.norm(signals, axis=1)
    if not size:
        return np.zeros(len(signals), bool)
    x = x / size
    weights = np.linalg.solve(x @ x.conj().T + 1e-12 * np.eye(len(x)), x @ signals.conj().T)
    misses = np.linalg.norm(signals - weights.conj().T @ x, axis=1)
    return (misses < 3e-5 * norms) & (np.linalg.norm(weights, axis=0) < 200 * norms)
