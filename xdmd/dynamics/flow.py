"""A differential equation on a few directions, and its step.

    da/dt = c + C u + A a + H (a ⊗ a)

Time is counted in steps. Axes before the last two hold several flows, which are stepped together.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import expm


@cache
def _pairs(rank: int) -> tuple[np.ndarray, ...]:
    return np.tril_indices(rank)


def products(states: np.ndarray) -> np.ndarray:
    """Each product of two rows of `states`, once."""
    first, second = _pairs(states.shape[-2])
    return states[..., first, :] * states[..., second, :]


def product_count(rank: int) -> int:
    return rank * (rank + 1) // 2


@dataclass(frozen=True)
class Flow:
    #: [c, C, A], which multiplies [1, u, a]. The inputs u are held during a step.
    linear: np.ndarray
    #: H, which multiplies `products`; it has no columns in a linear flow.
    quadratic: np.ndarray
    #: The Runge-Kutta steps in one step. With none, the right side is the step's change itself.
    substeps: int

    @property
    def rank(self) -> int:
        return self.linear.shape[-2]

    @property
    def is_linear(self) -> bool:
        return not self.quadratic.shape[-1]

    @cached_property
    def _propagator(self) -> np.ndarray:
        """[1, u, a] to a, by the linear part alone: over a step, or else over half a substep."""
        size = self.linear.shape[-1]
        square = np.zeros((*self.linear.shape[:-2], size, size), self.linear.dtype)
        square[..., -self.rank :, :] = self.linear
        if not self.substeps:
            return (np.eye(size) + square)[..., -self.rank :, :]
        share = 1 if self.is_linear else 0.5 / self.substeps
        return expm(share * square)[..., -self.rank :, :]

    def step(self, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The states one step later. States and inputs are columns."""
        matrix, rank = self._propagator, self.rank
        carry, forced = matrix[..., -rank:], matrix[..., :1]
        if inputs.shape[-2]:
            forced = forced + matrix[..., 1:-rank] @ inputs
        if self.is_linear:
            return carry @ states + forced
        if not self.substeps:
            return carry @ states + forced + self.quadratic @ products(states)

        def rest(states: np.ndarray) -> np.ndarray:
            return self.quadratic @ products(states) / self.substeps

        # Runge-Kutta of order 4 with an integrating factor, which stiff diffusion does not upset.
        for _ in range(self.substeps):
            middle, k1 = carry @ states + forced, carry @ rest(states)
            k2 = rest(middle + k1 / 2)
            k3 = rest(middle + k2 / 2)
            k4 = rest(carry @ (middle + k3) + forced)
            states = carry @ (middle + k1 / 6 + (k2 + k3) / 3) + forced + k4 / 6
        return states

    def roll(self, states: np.ndarray, leads: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The states at the rising `leads`, along a new first axis. `inputs` has a step there."""
        path, done = [], 0
        with np.errstate(over="ignore", invalid="ignore"):
            for lead in leads:
                for step in range(done, lead):
                    states = self.step(states, inputs[step])
                path.append(states)
                done = lead
        return np.stack(np.broadcast_arrays(*path))

    def linearised(self) -> np.ndarray:
        """The matrix that takes [1, u, a] a step ahead, to first order about u = 0 and a = 0."""
        if self.is_linear or not self.substeps:
            return self._propagator
        size, nudge = self.linear.shape[-1] - 1, 1e-5
        points = nudge * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])
        ahead = self.step(points[-self.rank :], points[: -self.rank])
        centre, up, down = np.split(ahead, [1, 1 + size], axis=1)
        return np.hstack([centre, (up - down) / (2 * nudge)])
