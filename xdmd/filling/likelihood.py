"""The values in the holes that make the one-step errors of an autoregression most likely.

Arrays here are points by time. With F the autoregression's filter, the errors are e = F x. They
are independent in time, and across the points they have the covariance I + U (Λ − I) Uᵀ. The
holes minimise Σ eᵀ (I − U (I − Λ⁻¹) Uᵀ) e.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse.linalg import LinearOperator, cg

#: The errors keep at least this share of the variance, or FᵀF would be too ill-conditioned.
_UNEXPLAINED = 1e-8
#: A point's reflection coefficient leans on that of all, and that on 0, as by so many values.
_PRIOR = 10
#: Conjugate gradients stop at this share of the residual, or once they have passed over so many
#: values, but within these numbers of rounds.
_TOLERANCE, _WORK, _ROUNDS = 0.02, 2_000_000, (3, 40)
#: Directions searched beyond those wanted.
_SPARE = 8


def _shrunk(reflection: np.ndarray, count: np.ndarray, prior: np.ndarray | float) -> np.ndarray:
    """Towards `prior`, by the estimate's variance (1 − k²) / count. A few values show any k."""
    doubt = _PRIOR * (1 - reflection**2 + np.exp(-count / 2))
    return prior + (reflection - prior) * count / (count + doubt + 1e-300)


def autoregression(
    values: np.ndarray, known: np.ndarray, depth: np.ndarray, order: int, shared: bool
) -> np.ndarray:
    """Filters (point, order, lag) of every order up to `order`, whose errors have variance 1.

    This is Burg's method on the stretches without a hole. `depth` counts the steps before each
    one in its run. `shared` filters differ between the points only in their scale.
    """
    filters = np.zeros((len(values), order + 1, order + 1))
    filters[:, :, 0] = 1
    forward = backward = np.where(known, values, 0)
    left, whole = np.ones((len(values), order + 1)), known
    for lag in range(1, order + 1):
        whole = whole[:, 1:] & whole[:, :-1] & (depth[lag:] >= lag)
        forward, backward = forward[:, 1:] * whole, backward[:, :-1] * whole
        product, count = np.vecdot(forward, backward), whole.sum(axis=1)
        energy = (np.vecdot(forward, forward) + np.vecdot(backward, backward)) / 2 + 1e-300
        reflection = _shrunk(product.sum(keepdims=True) / energy.sum(), count.sum(), 0)
        if not shared:
            reflection = _shrunk(product / energy, count, reflection)
        surest = np.sqrt((1 - _UNEXPLAINED / left[:, lag - 1]).clip(0))
        reflection = np.clip(reflection, -surest, surest)[:, None]
        forward, backward = forward - reflection * backward, backward - reflection * forward
        before = filters[:, lag - 1, : lag + 1]
        filters[:, lag, : lag + 1] = before - reflection * before[:, ::-1]
        left[:, lag] = left[:, lag - 1] * (1 - reflection[:, 0] ** 2)
    return filters / np.sqrt(left)[:, :, None]


@dataclass(frozen=True)
class Covariance:
    #: U, one column a direction, and I − Λ⁻¹.
    directions: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, errors: np.ndarray, rank: int, earlier: "Covariance | None") -> "Covariance":
        """Probabilistic PCA, by subspace iteration from the `earlier` directions."""
        # A start that is random in time leaves the result independent of the points' order.
        start = np.random.default_rng(0).standard_normal((errors.shape[1], rank + _SPARE))
        span = errors @ start
        if earlier is not None:
            span[:, : len(earlier.shares)] = earlier.directions
        span = np.linalg.qr(errors @ np.linalg.qr(errors.T @ span)[0])[0]
        inside = span.T @ errors
        energies, turn = np.linalg.eigh(inside @ inside.T)
        energies, turn = energies[::-1][:rank], turn[:, ::-1][:, :rank]
        total = np.vdot(errors, errors) + 1e-300
        noise = max((total - energies.sum()) / max(1, min(errors.shape) - rank), 1e-12 * total)
        return cls(span @ turn, 1 - noise / energies.clip(noise))

    def divided(self, errors: np.ndarray) -> np.ndarray:
        """The inverse of the covariance times `errors`."""
        common = (self.directions * self.shares) @ (self.directions.T @ errors)
        return np.subtract(errors, common, out=common)


class Likelihood:
    """The errors as a function of the values in the holes, in the order of `values[holes]`."""

    def __init__(
        self, values: np.ndarray, holes: np.ndarray, depth: np.ndarray, filters: np.ndarray
    ) -> None:
        order, steps = filters.shape[1] - 1, values.shape[1]
        self._order = order
        values, depth = np.where(holes, 0, values), depth.clip(max=order)
        self._fixed = values * filters[:, depth, 0]
        for lag in range(1, order + 1):
            self._fixed[:, lag:] += values[:, :-lag] * filters[:, depth[lag:], lag]
        point, step = (index[:, None] for index in np.nonzero(holes))
        lags = np.arange(order + 1)
        # The step after the last starts a run, so no lag reaches it.
        reached = np.append(depth, 0)[(step + lags).clip(max=steps)]
        rows = point * steps + (step + lags).clip(max=steps - 1)
        self._effect = sparse.csc_array(
            (
                filters[point, reached, lags].ravel(),
                rows.ravel(),
                np.arange(0, rows.size + 1, order + 1),
            ),
            shape=(values.size, len(point)),
        )
        normal = (self._effect.T @ self._effect).tocoo()
        below = normal.row >= normal.col
        band = np.zeros((order + 1, len(point)))
        band[(normal.row - normal.col)[below], normal.col[below]] = normal.data[below]
        band[0] *= 1 + 1e-13 * (order + 1)
        self._factor = cholesky_banded(band, lower=True, check_finite=False)

    def errors(self, estimates: np.ndarray) -> np.ndarray:
        return self._centred(self._fixed.ravel() + self._effect @ estimates)

    def _centred(self, errors: np.ndarray) -> np.ndarray:
        """The mean of a point's known values is not its mean, so its errors get a free constant."""
        errors = errors.reshape(self._fixed.shape)
        errors -= errors.mean(axis=1, keepdims=True)
        return errors

    def _solve_each(self, pull: np.ndarray) -> np.ndarray:
        if not self._order:  # all filters are 1
            return pull
        return cho_solve_banded((self._factor, True), pull, check_finite=False)

    def alone(self) -> np.ndarray:
        """The estimates if the points' errors are independent."""
        return self._solve_each(-(self._effect.T @ self._fixed.ravel()))

    def together(self, covariance: Covariance, start: np.ndarray) -> np.ndarray:
        """The estimates if the errors have this covariance, by iteration from `start`."""

        def pull(errors: np.ndarray) -> np.ndarray:
            return self._effect.T @ covariance.divided(errors).ravel()

        shape = len(start), len(start)
        normal = LinearOperator(
            shape, lambda change: pull(self._centred(self._effect @ change)), dtype=float
        )
        each = LinearOperator(shape, self._solve_each, dtype=float)
        rounds = int(np.clip(_WORK // self._fixed.size, *_ROUNDS))
        with np.errstate(all="ignore"):
            change = cg(normal, -pull(self.errors(start)), rtol=_TOLERANCE, maxiter=rounds, M=each)
        return start + np.nan_to_num(change[0])
