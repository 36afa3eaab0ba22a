"""Eigenvalues and modes of the one-step map, and the state that it settles in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xdmd.dynamics.operator import Operator
from xdmd.errors import InputError

#: A mode that changes by less than this share over the length of the training data is neutral.
NEUTRAL = 1e-3


def by_modulus(values: np.ndarray) -> np.ndarray:
    """The order of eigenvalues: largest modulus first, and of a pair the upper."""
    return np.lexsort((-values.imag, -abs(values).round(12)))


@dataclass(frozen=True)
class Spectrum:
    """The one-step map on the span of the training states."""

    operator: Operator
    #: The number of training pairs, which limits how well a rate can be told from zero.
    pairs: int

    @cached_property
    def _span(self) -> tuple[np.ndarray, np.ndarray]:
        """The singular vectors and values of the kept states, without the row of ones."""
        operator = self.operator
        states = operator.read.conj().T * operator.excitation
        left, values, _ = np.linalg.svd(states, full_matrices=False)
        weakest = operator.excitation[operator.excitation > 0].min(initial=np.inf)
        kept = values > min(operator.floor, weakest) / 2
        return left[:, kept], values[kept]

    @cached_property
    def _eigen(self) -> tuple[np.ndarray, np.ndarray]:
        span, strength = self._span
        operator = self.operator
        # Scaled by the singular values, the matrix is near a contraction; unscaled, it is graded
        # over many decades and the eigenvalues lose digits.
        small = (span.conj().T @ operator.lift) @ (operator.read @ span * strength)
        values, vectors = np.linalg.eig(small / strength[:, None])
        values = values.astype(complex) + operator.residual
        order = by_modulus(values)
        return values[order], vectors[:, order].astype(complex)

    @property
    def eigenvalues(self) -> np.ndarray:
        """Largest modulus first."""
        return self._eigen[0]

    @property
    def radius(self) -> float:
        return float(abs(self.eigenvalues).max(initial=0))

    @cached_property
    def _ritz(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The eigenvectors within the span, their images, and the eigenvalues without I."""
        span, strength = self._span
        vectors = (span * strength) @ self._eigen[1]
        vectors /= np.linalg.norm(vectors, axis=0)
        images = self.operator.lift @ (self.operator.read @ vectors)
        return vectors, images, self.eigenvalues - self.operator.residual

    @cached_property
    def vectors(self) -> np.ndarray:
        """The exact modes (Tu et al., 2014), one a column; their newest snapshot has norm 1."""
        vectors, images, values = self._ritz
        usable = abs(values) > 1e-8
        exact = np.where(usable, images / np.where(usable, values, 1), vectors)
        norms = np.linalg.norm(exact[: self.operator.size], axis=0)
        return exact / np.where(norms > 0, norms, 1)

    @property
    def neutral(self) -> np.ndarray:
        return abs(self.eigenvalues - 1) * self.pairs < NEUTRAL

    def _coordinates(self, states: np.ndarray) -> np.ndarray:
        span, strength = self._span
        return np.linalg.lstsq(self._eigen[1], (span.conj().T @ states) / strength[:, None])[0]

    def amplitudes(self, first: np.ndarray) -> np.ndarray:
        """a in z(k) = fixed point + Σ a · mode · eigenvalueᵏ, for z(0) = `first` and no inputs.

        The first change is Σ a · mode · (eigenvalue - 1), in which the fixed point has no part.
        A neutral mode does not change, so its amplitude is its share of the state itself.
        """
        if not len(self.eigenvalues):
            return np.empty(0, complex)
        share, change = self.in_modes(np.hstack([first, self._change(first)])).T
        return np.divide(change, self.eigenvalues - 1, out=share, where=~self.neutral)

    def in_modes(self, states: np.ndarray) -> np.ndarray:
        """The coefficient of each mode (a row) in each of `states` (a column)."""
        if not len(self.eigenvalues):
            return np.empty((0, states.shape[1]), complex)
        lengths = self._coordinates(self.vectors).diagonal()
        return self._coordinates(states) / np.where(lengths != 0, lengths, 1)[:, None]

    def residuals(self, misfit: np.ndarray) -> np.ndarray:
        """How far each mode is from obeying its eigenvalue for one step; 0 is exact.

        Two parts add in squares: how much of the mode's image leaves the span (Drmač, Mezić and
        Mohr, 2018), and the training errors `misfit` of its coordinate, relative to its size.
        """
        vectors, images, values = self._ritz
        if not len(values):
            return np.empty(0)
        leak = np.linalg.norm(images - vectors * values, axis=0)
        span, strength = self._span
        size = np.linalg.norm(self._coordinates(span * strength), axis=1)
        return np.hypot(leak, np.linalg.norm(self._coordinates(misfit), axis=1) / size)

    def _change(self, state: np.ndarray) -> np.ndarray:
        inputs = np.zeros((self.operator.drive.shape[1] - 1, 1))
        return self.operator.step(state, inputs) - state

    def steady_state(self, start: np.ndarray, scale: float) -> np.ndarray:
        """The fixed point that shares the conserved quantities of `start`, without inputs."""
        from scipy.linalg import schur, solve_sylvester

        operator = self.operator
        state = start + self._change(start)
        if not operator.inner.size:
            return state[:, 0]
        # Each change is lift · g, and g moves by `inner`: the fixed point is a geometric series.
        g = operator.read @ (state if operator.residual else state - start)
        g = g + operator.drive[:, :1] if operator.residual else g
        units = np.where(operator.excitation > 0, operator.excitation, np.sqrt(self.pairs))
        upper, turn, count = schur(
            operator.inner * units / units[:, None],
            output="complex",
            sort=lambda value: abs(value - 1) * self.pairs >= NEUTRAL,
        )
        g = turn.conj().T @ (g / units[:, None])
        moving, neutral = upper[:count, :count], upper[count:, count:]
        coupling = np.zeros((count, len(neutral)))
        if coupling.size:
            coupling = solve_sylvester(moving, -neutral, -upper[:count, count:])
        lift = (operator.lift * units) @ turn
        drift = np.linalg.norm(lift @ np.vstack([coupling @ g[count:], g[count:]]))
        if drift * self.pairs > max(1e-5 * scale, 10 * operator.floor):
            raise InputError(
                "the model has no steady state: a mode with eigenvalue 1 is driven, so the state "
                "drifts without end (as with a source and closed boundaries); use forecast instead"
            )
        total = np.linalg.solve(np.eye(count) - moving, g[:count] - coupling @ g[count:])
        steady = (state + lift[:, :count] @ total)[:, 0]
        return steady if np.iscomplexobj(operator.lift) else steady.real
