"""The one-step map in factored form, and its roll-out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

_JUMP = 64


@dataclass(frozen=True)
class Operator:
    """z ↦ lift · (read · z + drive · [1, u]), plus z itself if `residual`.

    The factors are kept apart for memory and speed. `lift` is T V / s: dividing by s after the
    product with the target T keeps the digits that forming the pseudo-inverse would lose.
    """

    lift: np.ndarray
    read: np.ndarray
    drive: np.ndarray
    residual: bool
    #: How strongly the training states excite each row of `read`; zero for rows without state.
    excitation: np.ndarray
    #: Excitation below this is rounding.
    floor: float
    delays: int = 1

    @cached_property
    def inner(self) -> np.ndarray:
        """The map of the amplitudes read · z + drive · [1, u] from one step to the next."""
        inner = self.read @ self.lift
        return inner + np.eye(len(inner)) if self.residual else inner

    @property
    def size(self) -> int:
        """The coordinates of one snapshot."""
        return len(self.lift) // self.delays

    @property
    def rank(self) -> int:
        return int((self.excitation > 0).sum())

    @property
    def has_bias(self) -> bool:
        return bool(self.drive[:, 0].any())

    def forcing(self) -> np.ndarray:
        """The bias, then one column an input."""
        return self.lift @ self.drive

    def needed(self) -> np.ndarray:
        """Columns that a basis must span."""
        return np.hstack(np.split(np.hstack([self.lift, self.read.conj().T]), self.delays))

    def carried(self, leads: np.ndarray) -> np.ndarray:
        """The weight of each initial snapshot at each lead, in what lies outside the basis."""
        return np.tile(np.eye(1, self.delays) * self.residual, (len(leads), 1))

    def step(self, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        amplitudes = self.read @ states + self.drive[:, :1] + self.drive[:, 1:] @ inputs
        return self.lift @ amplitudes + (states if self.residual else 0)

    def rebased(self, forward: np.ndarray, backward: np.ndarray) -> "Operator":
        """The same map in the coordinates forward · z."""
        read = change_basis(self.read.T, backward.T).T
        return replace(self, lift=change_basis(self.lift, forward), read=read)

    def roll(
        self, start: np.ndarray, leads: np.ndarray, inputs: np.ndarray | None = None
    ) -> np.ndarray:
        """The snapshots `leads` (each 1 or more) steps after the columns of `start`.

        `inputs` is (step, signal, column). The result is (lead, column, coordinate).
        """
        steps = int(leads.max())
        with np.errstate(over="ignore", invalid="ignore"):
            if inputs is not None and inputs.shape[1]:
                pushes = self.drive[:, 0] + inputs[:steps].swapaxes(1, 2) @ self.drive[:, 1:].T
            else:
                pushes = self.drive[None, None, :, 0]
            amplitudes = self._amplitudes((self.read @ start).T + pushes[0], pushes, steps)
            if self.residual:
                np.cumsum(amplitudes, axis=0, out=amplitudes)
            chosen = amplitudes if len(leads) == steps else amplitudes[leads - 1]
            flat = chosen.reshape(len(leads) * start.shape[1], -1) @ self.lift[: self.size].T
            states = flat.reshape(len(leads), start.shape[1], self.size)
            return states + start[: self.size].T if self.residual else states

    def _amplitudes(self, first: np.ndarray, pushes: np.ndarray, steps: int) -> np.ndarray:
        series = np.empty((steps, *first.shape), np.result_type(first, self.lift))
        series[0] = first
        if steps == 1:
            return series
        # The residual form carries the last push inside the amplitudes: only its change enters.
        if len(pushes) > 1:
            added = np.diff(pushes, axis=0) if self.residual else pushes[1:]
        else:
            added = np.broadcast_to(0 * pushes if self.residual else pushes, (steps, *first.shape))
        size, done = first.shape[1], 1
        inner = self.inner.T
        if len(pushes) == 1 and steps > _JUMP + size:
            # Whole blocks advance by one matrix product, with a power of the affine map.
            affine = np.block([[inner, np.zeros((size, 1))], [added[0, :1], np.ones((1, 1))]])
            while done < steps and np.isfinite(affine).all():
                jump = min(done, _JUMP)
                count = min(jump, steps - done)
                block = series[done - jump : done - jump + count].reshape(-1, size)
                moved = block @ affine[:-1, :-1] + affine[-1, :-1]
                series[done : done + count] = moved.reshape(count, *first.shape)
                done += count
                affine = affine @ affine if jump < _JUMP else affine
        for step in range(done, steps):
            series[step] = series[step - 1] @ inner + added[step - 1]
        return series


def change_basis(states: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Apply `matrix` to each of the snapshots that are stacked in the columns of `states`."""
    blocks = np.split(states, len(states) // matrix.shape[1])
    return np.vstack([matrix @ block for block in blocks])
