"""A map with a memory that all points share, and a small matrix on a few leading directions.

    z(t+1) = Σ αⱼ z(t-j) + D B [Dᴴ z(t), Dᴴ z(t-1), ...] + F [1, u, terms of the cycle]

α = 0 is the residual switch off and α = 1 is it on. Since the αⱼ are scalars, they also carry
what lies outside the basis.
"""

from dataclasses import dataclass, replace

import numpy as np

from xdmd.dynamics.operator import Operator

#: Steps in which the fast modes of a random state die out beside the slowest.
_SETTLING = 200
#: That of a radius of exactly 1, such as persistence has.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Memory:
    #: α, the newest snapshot's first.
    weights: np.ndarray
    #: D, with orthonormal columns, and how strongly the training anomalies excite each.
    directions: np.ndarray
    excitation: np.ndarray
    #: B, with a square block for each of the newest snapshots that it reads.
    coupling: np.ndarray
    #: F.
    drive: np.ndarray
    #: Excitation below this is rounding.
    floor: float

    @property
    def size(self) -> int:
        return len(self.directions)

    @property
    def rank(self) -> int:
        return self.directions.shape[1]

    @property
    def delays(self) -> int:
        return len(self.weights)

    @property
    def reach(self) -> int:
        """How many snapshots B reads."""
        return self.coupling.shape[1] // max(1, self.rank)

    @property
    def has_bias(self) -> bool:
        return bool(self.drive[:, 0].any())

    def forcing(self) -> np.ndarray:
        return self.drive

    def needed(self) -> np.ndarray:
        return np.hstack([self.directions, self.drive])

    def rebased(self, forward: np.ndarray, backward: np.ndarray) -> "Memory":
        return replace(self, directions=forward @ self.directions, drive=forward @ self.drive)

    def step(self, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The next snapshots alone, without their delays."""
        return self.roll(states, np.array([1]), inputs[None])[0].T

    def radius(self) -> float:
        """About the largest |eigenvalue|, from how a random state grows once it has settled."""
        random, steps, rates = np.random.default_rng(0), _SETTLING + 4 * self.delays, [0.0]
        for coupling in [None, *[self.coupling] * bool(self.rank)]:
            start = random.standard_normal((self.delays, 1, 1 if coupling is None else self.rank))
            with np.errstate(all="ignore"):
                for _ in range(3):
                    path = recur(self.weights, start, np.zeros((steps, 1, 1)), coupling)
                    size = np.linalg.norm(path)
                    start = path[: -self.delays - 1 : -1] / (size or 1)
                rates.append(np.nan_to_num(size, nan=np.inf) ** (1 / steps))
        return float(max(rates))

    def within(self, limit: float) -> "Memory":
        """This map with all eigenvalues scaled alike, if need be, so that none exceeds `limit`."""
        if (radius := self.radius()) <= limit * (1 + _ROUNDING):
            return self
        factors = (limit / radius) ** (1 + np.arange(self.delays))
        coupling = self.coupling * np.repeat(factors[: self.reach], self.rank)
        return replace(self, weights=self.weights * factors, coupling=coupling)

    def steady_state(self, last: np.ndarray) -> np.ndarray:
        """The fixed point of the constant bias; along neutral directions, that at `last`."""
        coupled = self.coupling.reshape(self.rank, self.reach, self.rank).sum(axis=1)
        decay = (1 - self.weights.sum()) * np.eye(self.size)
        decay = decay - self.directions @ coupled @ self.directions.conj().T
        state = last[: self.size, 0]
        return state + np.linalg.lstsq(decay, self.drive[:, 0] - decay @ state)[0]

    def on_directions(self) -> Operator:
        """The map of Dᴴ z, which depends on nothing else, as a map of the stacked delays."""
        rank, stacked = self.rank, self.rank * self.delays
        newest = np.kron(self.weights, np.eye(rank, dtype=self.coupling.dtype))
        newest[:, : self.coupling.shape[1]] += self.coupling
        companion = np.vstack([newest, np.eye(stacked - rank, stacked)])
        pushed = np.pad(self.directions.conj().T @ self.drive, ((0, stacked - rank), (0, 0)))
        signals = self.drive.shape[1]
        return Operator(
            lift=np.hstack([pushed, companion]),
            read=np.eye(signals + stacked, stacked, -signals),
            drive=np.eye(signals + stacked, signals),
            residual=False,
            excitation=np.concatenate([np.zeros(signals), np.tile(self.excitation, self.delays)]),
            floor=self.floor,
            delays=self.delays,
        )

    def carried(self, leads: np.ndarray) -> np.ndarray:
        """The weight of each initial snapshot, newest first, at each lead, from α alone."""
        if self.delays == 1:
            with np.errstate(over="ignore"):
                return self.weights ** leads[:, None]
        lags = np.arange(self.delays)
        response = recur(
            self.weights, np.zeros((self.delays, 1, 1)), np.eye(leads.max(), 1)[:, None]
        )
        padded = np.concatenate([np.zeros(self.delays), response.ravel()])
        entering = np.concatenate([self.weights, 0 * self.weights])[lags + lags[:, None]]
        return padded[self.delays + leads[:, None] - 1 - lags] @ entering

    def roll(
        self, start: np.ndarray, leads: np.ndarray, inputs: np.ndarray | None = None
    ) -> np.ndarray:
        """As `Operator.roll`."""
        steps, history = int(leads.max()), start.T.reshape(start.shape[1], self.delays, self.size)
        signals = np.ones((steps, 1, 1))
        if inputs is not None and inputs.shape[1]:
            known = inputs[:steps].swapaxes(1, 2)
            signals = np.concatenate([np.ones((*known.shape[:2], 1)), known], axis=2)
        with np.errstate(over="ignore", invalid="ignore"):
            states = (self.carried(leads) @ history).swapaxes(0, 1)
            if self.drive.any():
                echoes = recur(self.weights, np.zeros((self.delays, *signals.shape[1:])), signals)
                states = states + echoes[leads - 1] @ self.drive.T
            if self.coupling.any():
                into = self.directions.conj()
                pushes = signals @ (self.drive.T @ into)
                leading = recur(
                    self.weights, (history @ into).swapaxes(0, 1), pushes, self.coupling
                )
                states = states + (leading[leads - 1] - states @ into) @ self.directions.T
        return states


def recur(
    weights: np.ndarray, history: np.ndarray, pushes: np.ndarray, coupling: np.ndarray | None = None
) -> np.ndarray:
    """The states that follow `history` (delay, column, coordinate), with one of `pushes` each."""
    (delays, count, size), steps = history.shape, len(pushes)
    coupling = np.empty((size, 0)) if coupling is None else coupling
    reach, dtype = coupling.shape[1] // size, np.result_type(history, pushes, coupling)
    # Oldest first, and a state a column, so that what a step reads is one block of memory.
    path = np.empty((delays + steps, size, count), dtype)
    path[:delays], path[delays:] = history[::-1].swapaxes(1, 2), pushes.swapaxes(1, 2)
    flat, rows = path.reshape(len(path), -1), path.reshape(-1, count)
    weights = weights[::-1].astype(dtype)
    coupling = coupling.reshape(size, reach, size)[:, ::-1].reshape(size, -1).astype(dtype)
    for step in range(delays, delays + steps):
        flat[step] += weights @ flat[step - delays : step]
        if reach:
            path[step] += coupling @ rows[(step - reach) * size : step * size]
    return path[delays:].swapaxes(1, 2)


Map = Operator | Memory
