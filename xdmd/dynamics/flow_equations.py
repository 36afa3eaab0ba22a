"""The equations that a flow is fitted to: a(t + 1) − a(t) = ∫ terms dt, one for each step.

A PDE is affine in its coefficients and quadratic in its state, but its step is neither. So the
terms are integrated over the step, at Gauss points of a spline through the snapshots.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.linalg import cholesky_banded, solve_banded

from xdmd.dynamics.flow import products

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


def spline_through(times: np.ndarray, rows: np.ndarray) -> BSpline:
    """A quintic, or what fewer than six rows allow."""
    return make_interp_spline(times, rows, min(5, len(rows) - 1))


@dataclass(frozen=True)
class Equations:
    """All arrays have a column for each step."""

    before: np.ndarray
    after: np.ndarray
    #: The states at the Gauss points, along the first axis.
    within: np.ndarray
    inputs: np.ndarray
    #: Whether a step begins where the one before it ends.
    follows: np.ndarray

    @classmethod
    def of(cls, stretches: list[np.ndarray], inputs: np.ndarray) -> "Equations":
        """For stretches of consecutive states, which are columns."""
        within, follows = [], []
        for states in stretches:
            steps = np.arange(states.shape[1])
            spline = spline_through(steps, states.T)
            within.append(spline(steps[:-1] + (_GAUSS_POINTS[:, None] + 1) / 2).swapaxes(1, 2))
            follows.append(steps[:-1] > 0)
        before = np.hstack([states[:, :-1] for states in stretches])
        after = np.hstack([states[:, 1:] for states in stretches])
        return cls(before, after, np.concatenate(within, axis=2), inputs, np.concatenate(follows))

    def terms(self, rank: int, degree: int, continuous: bool) -> tuple[np.ndarray, np.ndarray]:
        """The rows [1, u, a] and the rows of the products, as means over each step."""
        points, weights = self.before[None, :rank], np.ones(1)
        if continuous:
            points, weights = self.within[:, :rank], _GAUSS_WEIGHTS / 2
        ones = np.ones((1, len(self.follows)))
        linear = np.vstack([ones, self.inputs, np.tensordot(weights, points, 1)])
        if degree == 1:
            return linear, linear[:0]
        return linear, np.tensordot(weights, products(points), 1)

    def changes(self, rank: int) -> np.ndarray:
        return self.after[:rank] - self.before[:rank]


def whitened(rows: np.ndarray, follows: np.ndarray, smoothing: float) -> np.ndarray:
    """`rows` of equations, combined so that their errors are independent.

    Noise in a snapshot enters two neighbouring equations with opposite signs. If it is `smoothing`
    times the model's own error, least squares then averages over about that many steps.
    """
    neighbours = -(smoothing**2) * np.append(follows[1:], False).astype(float)
    covariance = np.array([np.full(len(follows), 1 + 2.0 * smoothing**2), neighbours])
    factor = cholesky_banded(covariance, lower=True)
    return solve_banded((1, 0), factor, rows.T, check_finite=False).T
