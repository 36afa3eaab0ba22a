"""Advance many states of du/dt = L u + s by one lag."""

import math
from typing import TYPE_CHECKING

import numpy as np

from xdmd.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Odd, because an even number of Euler stages leaves the shortest wave undamped at the limit.
_STAGES = 9
# A batch, its successor and the matrix then share a core's second-level cache.
_BATCH_BYTES = 2**19


class FlowMap:
    """The strong-stability-preserving Runge-Kutta method SSP(9, 2).

    It has second order at 9/8 of the cost of forward Euler, and it takes a step short enough
    to keep u non-negative, so no setting can make it unstable. `source` has a state's shape.
    """

    def __init__(self, rates: "csr_array", source: np.ndarray, lag: float) -> None:
        from scipy.sparse import block_array, csr_array, eye_array

        self._shape = source.shape
        self._steps = math.ceil(lag * np.abs(rates.diagonal()).max() / (0.9 * (_STAGES - 1)))
        stage = lag / self._steps / (_STAGES - 1)
        # A last row of ones in the batch carries the source, which saves a pass at each stage.
        self._euler = block_array(
            [
                [eye_array(source.size) + stage * rates, csr_array(stage * source.reshape(-1, 1))],
                [None, eye_array(1)],
            ],
            format="csr",
        )

    def __call__(self, states: np.ndarray) -> np.ndarray:
        """States along axis 0, one lag later. No state's result depends on its companions."""
        if states.shape[1:] != self._shape:
            rows, columns = self._shape
            raise InputError(f"states has the shape {states.shape}; use (n, {rows}, {columns})")
        if not np.isfinite(states).all():
            raise InputError("states holds NaN or infinity; use finite values")
        size = math.prod(self._shape)
        width = max(_BATCH_BYTES // (8 * size), 8)
        advanced = np.empty(states.shape)
        for start in range(0, len(states), width):
            members = states[start : start + width].reshape(-1, size)
            batch = np.ones((size + 1, len(members)))
            batch[:-1] = members.T
            for _ in range(self._steps):
                batch = self._step(batch)
            advanced[start : start + width] = batch[:-1].T.reshape(-1, *self._shape)
        return advanced

    def _step(self, batch: np.ndarray) -> np.ndarray:
        last = batch
        for _ in range(_STAGES):
            last = self._euler @ last
        last *= _STAGES - 1
        last += batch
        last /= _STAGES
        return last
