"""The operator of ∂u/∂t = ∇·(D ∇u) − v·∇u − k u + S, by regression on what varies in time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import block_diag

from xdmd.recovery.averages import Bumps
from xdmd.recovery.space import Space
from xdmd.recovery.stencils import Local, exponents

#: The highest degree of a coefficient in position, in one, two and three dimensions.
_DEGREES = 10, 6, 3
#: A further coefficient must explain so many times what noise would let it.
_SIGNIFICANT = 10
#: By what factor, as a logarithm, a coefficient must lessen what stays unexplained: if it is there,
#: and again if it varies. Of equally good terms, diffusion is the likeliest.
_PRICES = np.array([[0.2, 0.3, 0.35, 0.5, 0.3], [0.5, 0.8, 1.2, 0, 0]])
#: To explain a smaller share of all change is worth nothing.
_NEGLIGIBLE = 3e-6
#: The longest lag, in steps.
_LAG = 0.6
#: The noise is only estimated, and may be so many times larger.
_NOISE_MARGIN = 1.5


class Form(NamedTuple):
    """The degree in position of each coefficient, or -1 if it is zero."""

    diffusivity: int = 0
    velocity: int = 0
    decay: int = 0
    #: Of what the diffusivity along each further axis has beyond that along the first.
    anisotropy: int = -1
    #: See `Equation.lag`.
    lag: int = -1

    @property
    def price(self) -> float:
        """By what factor it must lessen what stays unexplained."""
        has = np.greater(self, [[-1], [0]])
        return float(np.exp(np.sum(_PRICES * has) + np.sum(np.maximum(self, 0)) / 20))


@dataclass(frozen=True)
class Terms:
    """Every term that an operator may have: a part of the equation times a polynomial."""

    space: Space
    degree: int

    @cached_property
    def powers(self) -> np.ndarray:
        return exponents(self.degree, self.space.levels)

    @cached_property
    def _box(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.space.chart.min(axis=0), self.space.chart.max(axis=0)
        return (low + high) / 2, np.where(high > low, high - low, 1) / 2

    @cached_property
    def _parts(self) -> np.ndarray:
        """For each row of an operator's coefficients, its place in a `Form`."""
        return np.repeat(range(4), [1, self.space.ndim, 1, self.space.ndim - 1])

    def within(self, form: Form) -> np.ndarray:
        """Which terms `form` has, and last whether it has a lag."""
        degrees = np.array(form)[self._parts, None]
        return np.append(self.powers.sum(axis=1) <= degrees, form.lag >= 0)

    def polynomials(self, points: np.ndarray, along: int | None = None) -> np.ndarray:
        """Legendre's polynomials at `points`, or their slopes `along` an axis."""
        if not self.degree:
            return np.full((len(points), 1), float(along is None))
        middle, half = self._box
        result = np.ones((len(points), len(self.powers)))
        for axis, places in enumerate(((self.space.chart[points] - middle) / half).T):
            series = np.eye(self.degree + 1)
            if axis == along:
                series = legendre.legder(series) / half[axis]
            result *= (legendre.legvander(places, len(series) - 1) @ series)[
                :, self.powers[:, axis]
            ]
        return result if along is None else result / self.space.stretch(points)[:, [along]]

    def weights(self, points: np.ndarray) -> np.ndarray:
        """(point, term, kind): each term as a sum of the value, the slopes and the curvatures."""
        ndim, values = self.space.ndim, self.polynomials(points)
        weights = np.zeros((len(points), len(self._parts), len(self.powers), 1 + 2 * ndim))
        weights[:, 1 + ndim, :, 0] = -values
        for axis in range(ndim):
            weights[:, 1 + axis, :, 1 + axis] = -values
            for row in [0, 1 + ndim + axis] if axis else [0]:
                weights[:, row, :, 1 + axis] = self.polynomials(points, axis)
                weights[:, row, :, 1 + ndim + axis] = values
        return weights.reshape(len(points), -1, 1 + 2 * ndim)


@dataclass(frozen=True)
class Equation:
    terms: Terms
    form: Form
    coefficients: np.ndarray
    #: The operator acts on the state this much after the middle of a step. A first-order solver
    #: leaves up to half a step in its data, which would else be taken for other coefficients.
    lag: float
    #: Columns that are one standard error of the coefficients each, in independent directions.
    errors: np.ndarray
    #: Weights on the bumps: first those that give the source, then some that should give zero.
    mixes: np.ndarray
    #: As shares of the rate's variation: all that is left unexplained, and the noise in that.
    residual: float
    noise: float
    #: The noise's share in the terms. Much of it shrinks the diffusivity, and `noise` with it.
    haze: float

    @property
    def excess(self) -> float:
        """The share of the rate's variation that neither the equation nor noise explains."""
        return max(self.residual - _NOISE_MARGIN * self.noise, 0)

    @property
    def flaw(self) -> float:
        """Lower is better. Noise counts little, since it averages out."""
        return max(self.residual - self.noise, 0) + 0.1 * self.noise + _NEGLIGIBLE

    def fields(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The diffusivity and the velocity (point by axis), and the decay."""
        ndim = self.terms.space.ndim
        rows = self.coefficients.reshape(-1, len(self.terms.powers))
        values = self.terms.polynomials(points) @ rows.T
        diffusivity = values[:, :1]
        if self.form.anisotropy >= 0:
            diffusivity = diffusivity + np.pad(values[:, 2 + ndim :], [(0, 0), (1, 0)])
        return diffusivity, values[:, 1 : 1 + ndim], values[:, 1 + ndim]


@dataclass(frozen=True)
class _Regression:
    """Normal equations, with the rate as the last row and column."""

    gram: np.ndarray
    #: What noise adds to `gram`. Left in, it would shrink the diffusivity.
    noise: np.ndarray
    #: The number of independent equations.
    count: float
    #: The terms that the data say anything about.
    live: np.ndarray

    def inverse(self, which: np.ndarray, least: float = 1e-10) -> tuple[np.ndarray, np.ndarray]:
        """Directions in `which` coefficients, of unit size in the data, and the signal in each."""
        part = np.ix_(*[np.flatnonzero(which)] * 2)
        sizes = np.sqrt(np.diag(self.gram)[:-1][which])
        sizes[sizes == 0] = 1
        squares, turn = np.linalg.eigh(self.gram[part] / np.outer(sizes, sizes))
        unit = turn / sizes[:, None] / np.sqrt(np.maximum(squares, least))
        noise, turn = np.linalg.eigh(unit.T @ self.noise[part] @ unit)
        directions = np.zeros((len(which), len(noise)))
        directions[which] = unit @ turn
        return directions, np.maximum(1 - noise, 0.2)

    def solve(self, which: np.ndarray) -> np.ndarray:
        directions, signal = self.inverse(which & self.live)
        return directions @ (self.gram[-1, :-1] @ directions / signal)

    def squares(self, coefficients: np.ndarray) -> tuple[float, float]:
        """The sum of the squared residuals, and the noise in it."""
        both = np.append(-coefficients, 1)
        return max(both @ self.gram @ both, 0), both @ self.noise @ both


def _changes(form: Form, terms: Terms) -> Iterator[Form]:
    for degree in range(-1, terms.degree + 1):
        yield form._replace(diffusivity=degree)
        yield form._replace(velocity=degree)
        yield form._replace(decay=degree)
    yield form._replace(lag=-1 - form.lag)
    if terms.space.ndim > 1:
        yield form._replace(anisotropy=-1 - form.anisotropy)


def _simplest(regression: _Regression, terms: Terms, step: float) -> Form:
    """Change one coefficient's degree at a time, for as long as that is worth its terms."""

    @cache
    def cost(form: Form) -> float:
        which = terms.within(form)
        coefficients = regression.solve(which)
        if abs(coefficients[-1]) > _LAG * step:
            return np.inf
        total, noise = regression.squares(coefficients)
        rest = max(total - _NOISE_MARGIN * noise, 0) + _NEGLIGIBLE * regression.gram[-1, -1]
        return total - noise + _SIGNIFICANT * which.sum() * chance + rest * (form.price - 1)

    def descend(form: Form) -> Form:
        best = min(_changes(form, terms), key=cost)
        return descend(best) if cost(best) < cost(form) else form

    full = Form(terms.degree, terms.degree)
    chance = regression.squares(regression.solve(terms.within(full)))[0] / regression.count
    return min(descend(Form()), descend(full), key=cost)


def _contrasts(covariance: np.ndarray, drives: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sums over the bumps that give the field of each drive with the least error; and those
    that are free of all drives, with unit and independent errors."""
    weighted = np.linalg.solve(covariance, drives)
    free = np.linalg.svd(drives.T)[2][drives.shape[1] :]
    variances, turn = np.linalg.eigh(free @ covariance @ free.T)
    return np.linalg.pinv(drives.T @ weighted) @ weighted.T, (turn / np.sqrt(variances)).T @ free


def fit_equation(space: Space, local: Local, bumps: Bumps, size: int, vary: bool) -> Equation:
    """The operator that explains `local`, which stencils of `size` points found.

    Its coefficients `vary` in position if that explains more.
    """
    places = min(len(local.centres), max(1, 4 * len(space) / size))
    # With nearly as many coefficients as independent places, any data would be explained.
    degree = _DEGREES[space.ndim - 1] if vary else 0
    while degree and len(exponents(degree, space.levels)) > places / 3:
        degree -= 1
    terms = Terms(space, degree)
    weights = terms.weights(local.centres)
    states = local.states - local.states.mean(axis=2, keepdims=True)
    rates = local.rates - local.rates.mean(axis=2, keepdims=True)
    # Along an axis on which nothing varies, the stencils' errors would be given a velocity.
    lengths = np.ptp(space.chart, axis=0)
    varies = abs(states).max(axis=(0, 2)) * np.hstack([1, lengths, lengths**2])
    live = np.append((weights[:, :, varies >= 1e-3 * varies[0]] != 0).any(axis=(0, 2)), True)
    # The rows are the terms, the term of the lag, and the rate.
    rows = np.concatenate([weights @ states, 0 * rates[:, :1], rates[:, :1]], axis=1)
    samples = local.noises / np.sqrt(local.noises.shape[2])
    noises, rate_noises = weights @ samples, samples[:, [0, 0]] * [[0], [1]]
    of_values, of_rates = bumps.values @ bumps.values.T, bumps.rates @ bumps.rates.T
    independent = places * (len(bumps) - bumps.drives.shape[1])
    tiny = 1e-12 * (np.mean(rates[:, 0] ** 2) or 1)  # if no centre changes, any scale will do

    def regress(trust: np.ndarray, contrasts: np.ndarray) -> _Regression:
        def products(parts: np.ndarray) -> np.ndarray:
            flat = (parts * trust[:, None, None]).transpose(1, 0, 2).reshape(parts.shape[1], -1)
            return flat @ flat.T

        noise = block_diag(
            np.sum(contrasts @ of_values * contrasts) * products(noises),
            np.sum(contrasts @ of_rates * contrasts) * products(rate_noises),
        )
        return _Regression(products(rows @ contrasts.T), share * noise, independent, live)

    # Points and bumps that the equation fails at, as at a wall or an abrupt start, count less.
    trust, form, share = np.ones(len(rows)), Form(), 1.0
    means, contrasts = _contrasts(np.eye(len(bumps)), bumps.drives)
    for turn in range(5):
        regression = regress(trust, contrasts)
        if turn % 2:
            form = _simplest(regression, terms, bumps.step) if vary else Form(lag=0)
        coefficients = regression.solve(terms.within(form))
        if abs(coefficients[-1]) > _LAG * bumps.step:
            form = form._replace(lag=-1)
            coefficients = regression.solve(terms.within(form))
        # In a short record some of the signal passes for noise, but no more noise can be there
        # than is left unexplained.
        total, noise = regression.squares(coefficients)
        if noise > _NOISE_MARGIN * total:
            share *= 0.5 * total / noise
        misses = np.append(-coefficients, 1) @ rows
        operator = (coefficients[:-1] @ weights)[:, None]
        rows[:, -2:-1], rate_noises[:, :1] = operator @ rates, operator @ samples
        value_noise, rate_noise = np.sum(rate_noises**2, axis=2).T
        shares = trust**2 / np.sum(trust**2)
        covariance = shares @ value_noise * of_values + shares @ rate_noise * of_rates
        squares = shares @ (misses - misses @ means.T @ bumps.drives.T) ** 2
        excess = np.maximum(squares - _NOISE_MARGIN * np.diag(covariance), 0)
        alike = covariance + (np.median(excess) + tiny) * np.eye(len(bumps))
        means, contrasts = _contrasts(alike + np.diag(excess), bumps.drives)
        spread = np.mean((misses @ contrasts.T) ** 2, axis=1)
        trust = 1 / np.sqrt(spread + 2 * np.quantile(spread, 0.75) + 1e-12)

    # A term that was left out may yet be there, if the data cannot tell it from the others.
    possible = Form._make(np.maximum(form, Form()))
    directions, signal = regression.inverse(terms.within(possible), 1e-14)
    # What the equation misses is no noise, and does not average out.
    variance = total / independent + max(total - _NOISE_MARGIN * noise, 0) / 20
    errors = directions * np.sqrt(variance + 1e-10 * regression.gram[-1, -1]) / signal

    later = np.flatnonzero(~bumps.first | ((~bumps.first).sum() < bumps.drives.shape[1] + 2))
    evenly = _contrasts(alike[np.ix_(later, later)], bumps.drives[later])[1]
    plain = regress(np.ones(len(rows)), evenly @ np.eye(len(bumps))[later])
    residual, noise = np.divide(plain.squares(coefficients), plain.gram[-1, -1] or 1)
    slow = np.linalg.eigh(contrasts @ of_rates @ contrasts.T)[1][:, :2].T @ contrasts
    mixes = np.vstack([means[0], slow / abs(slow).sum(axis=1, keepdims=True)])

    needed = Terms(space, max(*form, 0))
    kept = np.append(terms.within(Form(*[needed.degree] * 4))[:-1], False)
    lag, (whole, noisy) = coefficients[-1], (regression.gram[0, 0], regression.noise[0, 0])
    haze = max(noisy / (whole or 1), 0.2 * (1 - signal.min()))
    return Equation(
        needed, form, coefficients[kept], lag, errors[kept], mixes, residual, noise, haze
    )
