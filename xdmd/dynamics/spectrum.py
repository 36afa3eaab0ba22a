"""Eigenvalues and modes of the one-step map, and the state that it settles in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xdmd.dynamics.map import Map, change_basis
from xdmd.errors import InputError

#: A mode that changes by less than this share over the length of the training data is neutral.
NEUTRAL = 1e-3
#: Up to this size all eigenvalues are found sooner than the largest is by these many steps.
_DENSE, _SETTLING = 200, 200


def by_modulus(values: np.ndarray) -> np.ndarray:
    """The order of eigenvalues: largest modulus first, and of a pair the upper."""
    return np.lexsort((-values.imag, -abs(values).round(12)))


@dataclass(frozen=True)
class Factors:
    """A linear part as a step of one vector: z ↦ α z + lift · (read · z + drive · signals)."""

    lift: np.ndarray
    read: np.ndarray
    drive: np.ndarray
    alpha: float
    #: As a map's.
    excitation: np.ndarray
    floor: float
    #: The coordinates of the newest snapshot, which come first in z.
    size: int


def _plain(
    matrix: np.ndarray,
    pushes: np.ndarray,
    alpha: float,
    excitation: np.ndarray,
    floor: float,
    size: int,
) -> Factors:
    """z ↦ α z + matrix · z + pushes · signals."""
    count, signals = pushes.shape
    return Factors(
        lift=np.hstack([pushes, matrix]),
        read=np.eye(signals + count, count, -signals),
        drive=np.eye(signals + count, signals),
        alpha=alpha,
        excitation=np.append(np.zeros(signals), excitation),
        floor=floor,
        size=size,
    )


def own_factors(map: Map) -> Factors:
    """Those of a map whose one term is its amplitudes."""
    (term,), alpha = map.terms, float(map.shared.alpha[0])
    return Factors(term.lift, map.read, map.drive, alpha, map.excitation, map.floor, map.size)


def companion(map: Map, directions: np.ndarray, excitation: np.ndarray) -> Factors:
    """The linear part for the lags side by side, on orthonormal `directions` that span its own."""
    rank, lags, into = directions.shape[1], map.shared.lags, directions.conj().T
    newest = np.kron(map.shared.alpha, np.eye(rank))
    for lift, slope in map.slopes():
        if slope.size:
            newest = newest + (into @ lift) @ change_basis(slope.T, (map.read @ directions).T).T
    matrix = np.vstack([newest, np.eye((lags - 1) * rank, lags * rank)])
    pushes = np.pad(into @ map.pushes(), ((0, (lags - 1) * rank), (0, 0)))
    return _plain(matrix, pushes, 0, np.tile(excitation, lags), map.floor, rank)


def summed(map: Map) -> Factors:
    """The linear part with all lags taken as one, which has the same fixed points."""
    lags, matrix = map.shared.lags, (map.shared.alpha.sum() - 1) * np.eye(map.size)
    for lift, slope in map.slopes():
        matrix = (
            matrix + lift @ slope.reshape(len(slope), lags, len(map.read)).sum(axis=1) @ map.read
        )
    return _plain(matrix, map.pushes(), 1, np.ones(map.size), map.floor, map.size)


def radius(map: Map) -> float:
    """The largest |eigenvalue| of the linear part, in the basis and outside it."""
    return max(_radius(map.transition), _radius(map.shared.alpha[None]))


def _radius(transition: np.ndarray) -> float:
    size, width = transition.shape
    if width <= _DENSE:
        matrix = np.vstack([transition, np.eye(width - size, width)])
        return float(abs(np.linalg.eigvals(matrix)).max(initial=0))
    # From how a random state grows, once its fast modes have died out beside the slowest.
    steps = _SETTLING + 4 * width // size
    run = np.random.default_rng(0).standard_normal(steps * size + width).astype(transition.dtype)
    with np.errstate(all="ignore"):
        for _ in range(3):
            run[-width:] = run[:width] / (np.linalg.norm(run[:-width]) or 1)
            for first in range(steps * size, 0, -size):
                run[first - size : first] = transition @ run[first : first + width]
        return float(np.nan_to_num(np.linalg.norm(run[:-width]), nan=np.inf) ** (1 / steps))


@dataclass(frozen=True)
class Spectrum:
    """The one-step map on the span of the training states."""

    factors: Factors
    #: The number of training pairs, which limits how well a rate can be told from zero.
    pairs: int

    @cached_property
    def _span(self) -> tuple[np.ndarray, np.ndarray]:
        """The singular vectors and values of the kept states, without the row of ones."""
        factors = self.factors
        states = factors.read.conj().T * factors.excitation
        left, values, _ = np.linalg.svd(states, full_matrices=False)
        weakest = factors.excitation[factors.excitation > 0].min(initial=np.inf)
        kept = values > min(factors.floor, weakest) / 2
        return left[:, kept], values[kept]

    @cached_property
    def _eigen(self) -> tuple[np.ndarray, np.ndarray]:
        span, strength = self._span
        factors = self.factors
        # Scaled by the singular values, the matrix is near a contraction; unscaled, it is graded
        # over many decades and the eigenvalues lose digits.
        small = (span.conj().T @ factors.lift) @ (factors.read @ span * strength)
        values, vectors = np.linalg.eig(small / strength[:, None])
        values = values.astype(complex) + factors.alpha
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
        images = self.factors.lift @ (self.factors.read @ vectors)
        return vectors, images, self.eigenvalues - self.factors.alpha

    @cached_property
    def vectors(self) -> np.ndarray:
        """The exact modes (Tu et al., 2014), one a column; their newest snapshot has norm 1."""
        vectors, images, values = self._ritz
        usable = abs(values) > 1e-8
        exact = np.where(usable, images / np.where(usable, values, 1), vectors)
        norms = np.linalg.norm(exact[: self.factors.size], axis=0)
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
        factors = self.factors
        step = factors.lift @ (factors.read @ state + factors.drive[:, :1])
        return step + factors.alpha * state - state

    def steady_state(self, start: np.ndarray, scale: float) -> np.ndarray:
        """The fixed point that shares the conserved quantities of `start`, without inputs."""
        from scipy.linalg import schur, solve_sylvester

        factors = self.factors
        state = start + self._change(start)
        inner = factors.read @ factors.lift + factors.alpha * np.eye(len(factors.read))
        if not inner.size:
            return state[:, 0]
        # Each change is lift · g, and g moves by `inner`: the fixed point is a geometric series.
        g = factors.read @ (state if factors.alpha else state - start)
        g = g + factors.drive[:, :1] if factors.alpha else g
        units = np.where(factors.excitation > 0, factors.excitation, np.sqrt(self.pairs))
        upper, turn, count = schur(
            inner * units / units[:, None],
            output="complex",
            sort=lambda value: abs(value - 1) * self.pairs >= NEUTRAL,
        )
        g = turn.conj().T @ (g / units[:, None])
        moving, neutral = upper[:count, :count], upper[count:, count:]
        coupling = np.zeros((count, len(neutral)))
        if coupling.size:
            coupling = solve_sylvester(moving, -neutral, -upper[:count, count:])
        lift = (factors.lift * units) @ turn
        drift = np.linalg.norm(lift @ np.vstack([coupling @ g[count:], g[count:]]))
        if drift * self.pairs > max(1e-5 * scale, 10 * factors.floor):
            raise InputError(
                "the model has no steady state: a mode with eigenvalue 1 is driven, so the state "
                "drifts without end (as with a source and closed boundaries); use forecast instead"
            )
        total = np.linalg.solve(np.eye(count) - moving, g[:count] - coupling @ g[count:])
        steady = (state + lift[:, :count] @ total)[:, 0]
        return steady if np.iscomplexobj(factors.lift) else steady.real
