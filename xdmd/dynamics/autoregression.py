"""The part of the map that all points share: the scalars α, and a running level.

    d(t+1) = Σ αⱼ d(t−j) + push(t)      anomaly(t+1) = level(t) + d(t+1)
                                        level(t+1) = level(t) + rate · d(t+1)

So the level is an exponential mean of the anomalies, and d is what departs from it. α = 0 is the
paper's residual switch off, and α = 1 is it on. Being scalars, they also serve outside the basis.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from xdmd.runtime.caching import kept

#: The steps of the recursion that one matrix product takes.
_BLOCK = 128
#: A level is taken from this many of its time scales; what came before has a weight of 2%.
_LEVEL_SCALES = 4


@dataclass(frozen=True)
class Autoregression:
    #: The newest lag's first.
    alpha: np.ndarray
    #: The share of the newest anomaly in the level; 0 for no level.
    rate: float = 0.0

    keeps: ClassVar[int] = 1

    @property
    def lags(self) -> int:
        return len(self.alpha)

    @property
    def fields(self) -> int:
        """Those of the state: d at each lag, and then the level if there is one."""
        return self.lags + bool(self.rate)

    @property
    def history(self) -> int:
        """How many anomalies the state is made from."""
        return self.lags + (round(_LEVEL_SCALES / self.rate) if self.rate else 0)

    @cached_property
    def from_history(self) -> np.ndarray:
        """The matrix that takes those anomalies, newest first, to the fields of the state."""
        own = np.eye(self.fields, self.history)
        if not self.rate:
            return own
        weights = self.rate * (1 - self.rate) ** np.arange(self.history)
        for lag in range(self.lags):
            own[lag, lag + 1 :] = -weights[: self.history - lag - 1]
        own[-1] = weights
        return own

    def filtered(self, pushes: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """The anomalies at `leads` from rest, with one of `pushes` (along axis 0) a step."""
        steps = len(pushes)
        if self.lags == 1 and self.alpha[0] in (0, 1) and not self.rate:
            every = np.cumsum(pushes, axis=0) if self.alpha[0] else pushes
        elif len(leads) <= _BLOCK:
            flat = self._responses(leads, steps) @ pushes.reshape(steps, -1)
            return flat.reshape(len(leads), *pushes.shape[1:])
        else:
            every = self._recursion(pushes)
        return every if len(leads) == steps else every[leads - 1]

    def carried(self, leads: np.ndarray) -> np.ndarray:
        """The weight of each field of the state at each lead, without pushes."""
        if self.lags == 1 and not self.rate:
            return self.alpha ** leads[:, None]
        pushes = self._as_pushes(leads[-1])
        weights = np.ones((len(leads), self.fields))
        weights[:, : self.lags] = self._responses(leads, len(pushes)) @ pushes
        return weights

    def _as_pushes(self, steps: int) -> np.ndarray:
        """The lags act as pushes in the first steps: the matrix that takes them to those."""
        count, lags = min(self.lags, steps), np.arange(self.lags)
        return np.append(self.alpha, np.zeros(count))[lags + lags[:count, None]]

    def _responses(self, leads: np.ndarray, steps: int) -> np.ndarray:
        """The anomaly at each lead from a unit push in each of the first `steps` steps."""
        response = np.append(np.zeros(steps), self._response(int(leads[-1])))
        return response[steps + leads[:, None] - 1 - np.arange(steps)]

    @kept
    def _response(self, steps: int) -> np.ndarray:
        return self._recursion(np.eye(1, steps)[0])

    def _recursion(self, pushes: np.ndarray) -> np.ndarray:
        from scipy.linalg import solve_triangular, toeplitz

        size = min(_BLOCK, len(pushes))
        system = toeplitz(np.concatenate([[1], -self.alpha, np.zeros(size)])[:size])
        run = np.zeros((self.lags + len(pushes), pushes[0].size), np.result_type(pushes, float))
        run[self.lags :], carry = pushes.reshape(len(pushes), -1), self._as_pushes(size)[:, ::-1]
        for first in range(self.lags, len(run), size):
            block = run[first : first + size]
            if first > self.lags:
                block[: len(carry)] += carry[: len(block)] @ run[first - self.lags : first]
            part = system[: len(block), : len(block)]
            block[:] = solve_triangular(part, block, lower=True, check_finite=False)
        departures = run[self.lags :].reshape(pushes.shape)
        if not self.rate:
            return departures
        return departures + self.rate * (np.cumsum(departures, axis=0) - departures)


def running_level(anomalies: np.ndarray, rate: float) -> np.ndarray:
    """The level just before each of `anomalies` (time, coordinate), from zero."""
    levels, height = np.zeros((len(anomalies) + 1, anomalies.shape[1]), anomalies.dtype), 1 / rate
    decay = (1 - rate) ** np.arange(1, int(height) + 1)[:, None]
    for first in range(0, len(anomalies), len(decay)):
        block = anomalies[first : first + len(decay)]
        sums = np.cumsum(block / decay[: len(block)], axis=0)
        levels[first + 1 : first + 1 + len(block)] = decay[: len(block)] * (
            levels[first] + rate * sums
        )
    return levels[:-1]
