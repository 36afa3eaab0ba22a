"""The two terms that a flow and an interpolated path add to the map."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xdmd.dynamics.flow import Flow
from xdmd.dynamics.map import Map
from xdmd.dynamics.terms import Term

#: The states that are stepped at a time, since their products are many times their size.
_BLOCK = 1024


@dataclass(frozen=True)
class Products(Term):
    """A step of a quadratic flow less its `tangent` at the mean state, which other terms hold."""

    linear: np.ndarray
    quadratic: np.ndarray
    substeps: np.ndarray
    tangent: np.ndarray

    is_affine = False
    is_linear = False

    @cached_property
    def _flow(self) -> Flow:
        return Flow(self.linear, self.quadratic, int(self.substeps))

    def rows(self, past: np.ndarray, signals: np.ndarray, phases: np.ndarray) -> np.ndarray:
        count = signals.shape[-1]
        signals = np.broadcast_to(signals, (*past.shape[:-1], count))
        both = np.concatenate([signals, past], axis=-1).reshape(-1, self.linear.shape[1]).T
        blocks = (both[:, start : start + _BLOCK] for start in range(0, both.shape[1], _BLOCK))
        rows = [self._flow.step(b[count:], b[1:count]) - self.tangent @ b for b in blocks]
        return np.hstack(rows).T.reshape(past.shape)

    def of_signals(self, mixing: np.ndarray) -> Term:
        whole = np.eye(self.linear.shape[1])
        whole[: len(mixing), : len(mixing)] = mixing
        return replace(self, linear=self.linear @ whole, tangent=self.tangent @ whole)


@dataclass(frozen=True)
class Schedule(Term):
    """A bias that is given step by step. Its last row is for the step to phase 0."""

    table: np.ndarray

    def rows(self, past: np.ndarray, signals: np.ndarray, phases: np.ndarray) -> np.ndarray:
        places = np.round(phases + len(self.table))
        inside = (places >= 0) & (places < len(self.table))
        return np.where(inside[..., None], self.table[np.where(inside, places, 0).astype(int)], 0)


def further_bias(map: Map, phases: np.ndarray | None = None) -> np.ndarray:
    """What these terms add to the step from the zero state: a column for each of `phases`.

    Without phases it is what they add at all times.
    """
    phases = np.full(1, np.inf) if phases is None else phases
    bias = np.zeros((map.size, len(phases)))
    for term in map.terms:
        if isinstance(term, Products | Schedule):
            zero, signals = -(map.read @ map.normal[:, :1]).T, np.eye(1, map.signals.size)
            bias = bias + term.lift @ term.rows(zero, signals, phases).T
    return bias
