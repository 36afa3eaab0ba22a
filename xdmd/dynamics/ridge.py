"""Least squares with a ridge, for records with noise: α, the signals, and B on a few directions.

A cycle is fitted first, but only to keep the sums small. Its terms stay among the regressors, so
the bias b(t) is fitted together with the dynamics, and a spin-up cannot spoil it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from xdmd.data.cycle import Cycle
from xdmd.dynamics.autoregression import Autoregression, running_level
from xdmd.dynamics.lags import LaggedProducts, products_with_cycle, solve_definite
from xdmd.dynamics.map import Map
from xdmd.dynamics.record import Record, as_slice
from xdmd.dynamics.signals import Signals
from xdmd.dynamics.terms import Coupling, Forcing, SeasonalCoupling, Term, products
from xdmd.runtime.caching import kept

#: α and B have a few thousand numbers at most, which this many of the latest snapshots fix well.
AMPLE = 30_000
#: So many modes are found in a fraction of a second.
_LISTED = 400
#: The directions that the dynamics are written in: as they come, the principal ones of the
#: anomalies, or the single series.
Axes = Literal["given", "principal", "series"]


@dataclass(frozen=True)
class Structure:
    """Which coefficients there are."""

    lags: int = 1
    #: So many leading directions have other αⱼ than the rest: one set, or one for `each`.
    rank: int = 0
    axes: Axes = "given"
    each: bool = False
    #: The lags at which B couples those directions, and the period with which it varies.
    reach: int = 0
    season: float = 0.0
    offsets: tuple[int, ...] = (0,)


@dataclass(frozen=True)
class _Moments:
    """The sums over the training pairs that have enough history."""

    #: Where in the series the pairs start.
    places: np.ndarray
    lagged: LaggedProducts
    #: The signals at those places, one a column, and a matrix that makes them orthonormal.
    signals: np.ndarray
    whitening: np.ndarray
    #: The orthonormal signals' products with the next snapshot and each lag.
    explained: np.ndarray

    def alpha(self, coordinates: slice) -> tuple[np.ndarray, float]:
        """The α that `coordinates` share, and the sum of squares that they leave."""
        explained = self.explained[..., coordinates].reshape(len(self.explained), -1)
        gram = self.lagged.gram(coordinates) - (explained @ explained.conj().T).real
        alpha = solve_definite(gram[1:, 1:], gram[0, 1:])
        return alpha, max(0.0, gram[0, 0] - alpha @ gram[0, 1:])


class Anomalies:
    """Those of a record about the cycle that fits the pairs at `starts`, and about their level."""

    #: Enough for all sizes along one step of a search.
    keeps = 8

    def __init__(self, record: Record, starts: np.ndarray, cycle: Cycle, rate: float) -> None:
        self.record, self.cycle, self.rate = record, cycle, rate
        self.normal = record.fitted_by(cycle, record.covered(starts), record.coefficients)
        self._first = max(0, len(record.columns) - AMPLE)
        self._starts = starts[record.place[starts] >= self._first]
        columns = as_slice(record.columns[self._first :])
        self._terms = record.terms(cycle).T[columns]
        self._series = self._terms @ -self.normal.T
        self._series += record.coefficients.T[columns]
        if rate:
            runs = np.split(self._series, (record.run_starts() - self._first).clip(0))
            levels = np.vstack([running_level(run, rate) for run in runs])
            self._series = self._series - levels
            # Where the level stood at the end of training becomes a part of the normal.
            self._levels = levels + rate * self._series
            last = self._levels[record.place[starts[-1]] + 1 - self._first].copy()
            self._levels -= last
            self.normal[:, 0] += last

    def states(self, columns: np.ndarray, lags: int) -> np.ndarray:
        """The states at `columns`. With a level, they must be among the latest."""
        record, places = self.record, self.record.place[columns] - self._first
        if self.rate or places.min(initial=lags) >= lags - 1:
            fields = self._series[places[:, None] - np.arange(lags)]
        else:
            past = record.columns[record.place[columns][:, None] - np.arange(lags)]
            fields = record.coefficients.T[past] - record.terms(self.cycle).T[past] @ self.normal.T
        if self.rate:
            fields = np.concatenate([fields, self._levels[places, None]], axis=1)
        return fields.reshape(len(columns), -1).T

    @cached_property
    def principal(self) -> tuple[np.ndarray, np.ndarray]:
        """The principal directions among those worth fitting on, and their singular values."""
        width = self.record.width
        series = self._series[as_slice(self.record.place[self._starts] - self._first), :width]
        squares, vectors = np.linalg.eigh(series.T @ series.conj())
        directions = np.eye(len(self.normal), dtype=vectors.dtype)
        directions[:width, :width] = vectors[:, ::-1]
        return directions, np.sqrt(squares[::-1].clip(0))

    @kept
    def _along(self, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal directions as columns, and the series along them."""
        if axes == "given":
            return np.eye(len(self.normal)), self._series
        directions = self.principal[0] if axes == "principal" else self.record.series
        assert directions is not None
        width = len(directions) if axes == "series" else self.record.width
        turned = self._series[:, :width] @ directions[:width, :width].conj()
        return directions, np.hstack([turned, self._series[:, width:]])

    def _signals(self, offsets: tuple[int, ...]) -> Signals:
        return Signals(self.cycle, len(self.record.inputs), offsets)

    @cached_property
    def _cycle_gram(self) -> np.ndarray:
        terms = self._terms[as_slice(self.record.place[self._starts] - self._first)]
        return terms.T @ terms

    @kept
    def _moments(self, axes: Axes, lags: int, offsets: tuple[int, ...]) -> _Moments:
        record, series, which = self.record, self._along(axes)[1], self._signals(offsets)
        every = record.place[self._starts] - self._first
        usable = (record.depth[self._starts] >= max(lags, 1 + which.before)) & (every >= lags - 1)
        places = every[usable]
        # The cycle's terms count from the next snapshot, and are moved back to the pair's start.
        crossed = self.cycle.shifted(-1) @ products_with_cycle(
            series, places + 1, lags + 1, self.cycle, self._terms
        )
        signals, unused = self._terms[as_slice(places)], self._terms[every[~usable]]
        gram, mixing = self._cycle_gram - unused.T @ unused, np.eye(which.size)
        if which.inputs:
            signals = record.signals_at(self._starts[usable], which).T
            # About their means, since an input may be far from zero beside its variation.
            mixing = mixing.astype(signals.dtype)
            mixing[0, which.of_inputs] = -signals[:, which.of_inputs].mean(axis=0)
            centred = signals @ mixing
            inputs, gram = centred[:, which.of_inputs].conj().T, centred.conj().T @ centred
            direct = np.array([inputs @ series[as_slice(places + 1 - j)] for j in range(lags + 1)])
            crossed = np.concatenate([crossed[:, :1], direct, crossed[:, 1:]], axis=1)
        norms = np.sqrt(gram.diagonal().real)
        if self.rate:  # a constant or a trend in d would make the level drift
            norms[[0, -1] if self.cycle.trend else 0] = 0
        scales = np.divide(1, norms, out=0 * norms, where=norms > 0)
        values, vectors = np.linalg.eigh(gram * np.outer(scales, scales))
        whitening = scales[:, None] * vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10])
        lagged = LaggedProducts.of(series, places + 1, lags + 1)
        return _Moments(places, lagged, signals, mixing @ whitening, whitening.conj().T @ crossed)

    @kept
    def _alphas(self, form: Structure) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """α of the rest; α of each coordinate, one a column; and the squares that they leave."""
        moments, size = self._moments(form.axes, form.lags, form.offsets), len(self.normal)
        edges = [*range(0, form.rank, 1 if form.each else max(1, form.rank)), form.rank, size]
        alphas, squares = np.zeros((form.lags, size)), np.zeros(size)
        for group in map(slice, edges[:-1], edges[1:]):
            if group.stop > group.start:
                alpha, left = moments.alpha(group)
                alphas[:, group], squares[group] = alpha[:, None], left / (group.stop - group.start)
        pooled = form.each and form.rank == size
        return moments.alpha(slice(None))[0] if pooled else alphas[:, -1], alphas, squares

    @kept
    def _coupling_sums(self, form: Structure) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The normal equations of B, and its regressors' products with the orthonormal signals."""
        moments, rank = self._moments(form.axes, form.lags, form.offsets), form.rank
        series, places = self._along(form.axes)[1][:, :rank], moments.places
        weights = np.vstack([np.ones(rank), -self._alphas(_uncoupled(form))[1][:, :rank]])
        stretch = series[places[0] + 1 - form.lags : places[-1] + 2].T
        left = np.array(
            [np.convolve(*pair, "valid") for pair in zip(stretch, weights.T, strict=True)]
        )
        left = left.T[as_slice(places - places[0])]
        regressors = [series[as_slice(places - lag)] for lag in range(form.reach)]
        explained = list(moments.explained[1 : 1 + form.reach, :, :rank])
        if form.season:
            regressors.append(products(regressors[0], moments.signals[:, self._season(form)]))
            explained.append(
                moments.whitening.conj().T @ (moments.signals.conj().T @ regressors[-1])
            )
        x, known = np.hstack(regressors), np.hstack(explained)
        known_left = np.einsum("jmk,jk->mk", moments.explained[..., :rank], weights)
        gram = x.conj().T @ x - known.conj().T @ known
        return gram, x.conj().T @ left - known.conj().T @ known_left, known

    def _season(self, form: Structure) -> np.ndarray:
        """The places among the signals of the cosine and the sine that B varies with."""
        harmonic = np.argmin(abs(self.cycle.angles - 2 * np.pi / form.season))
        return self._signals(form.offsets).of_cycle[
            1 + np.flatnonzero(self.cycle.harmonic == harmonic)
        ]

    def listed(self, fitted: Map) -> tuple[np.ndarray, np.ndarray]:
        """The directions to list the modes of `fitted` on, and their singular values.

        Past those of B, α gives every direction the same eigenvalues. The strongest are listed.
        """
        directions, values = self.principal
        room = max(1, _LISTED // fitted.depth) if fitted.shared.alpha.any() else 0
        count = min(room, int((values > self.record.floor).sum()))
        if count <= len(fitted.read):
            return fitted.read.conj().T, fitted.excitation
        return directions[:, :count], values[:count]

    def fixed(self, alpha: np.ndarray) -> Map:
        """The map with `alpha` given, and no terms."""
        size, signals = len(self.normal), self._signals((0,))
        read, drive = np.empty((0, size)), np.empty((0, signals.size))
        shared = Autoregression(alpha, self.rate)
        return Map(shared, (), signals, read, drive, np.empty(0), self.record.floor, self.normal)

    def fit(self, form: Structure, ridge: float) -> Map:
        """The `ridge` on B is in units of the variance that α leaves in a direction."""
        moments, rank = self._moments(form.axes, form.lags, form.offsets), form.rank
        directions, series = self._along(form.axes)
        alpha, alphas, squares = self._alphas(_uncoupled(form))
        explained = moments.explained[0] - np.einsum("jmk,jk->mk", moments.explained[1:], alphas)
        lift, left, terms = directions[:, :rank], squares.sum(), list[Term]()
        own = (alphas[:, :rank] - alpha[:, None]).ravel().astype(series.dtype)
        matrix = own * np.tile(np.eye(rank), form.lags)
        if form.reach:
            gram, sums, known = self._coupling_sums(form)
            ridge, width = ridge * squares[:rank].mean() / len(moments.places), form.reach * rank
            weights = solve_definite(gram, sums, ridge)
            left -= np.vdot(weights, 2 * sums - gram @ weights).real
            explained[:, :rank] -= known @ weights
            matrix[:, :width] += weights[:width].T
            if form.season:
                terms.append(SeasonalCoupling(lift, weights[width:].T, self._season(form)))
        if rank:
            terms.append(Coupling(lift, matrix))
        pushes = (moments.whitening @ explained).T
        pushes = pushes if form.axes == "given" else directions @ pushes
        signals = self._signals(form.offsets)
        fitted = replace(
            self.fixed(alpha),
            terms=(*terms, Forcing(pushes)),
            signals=signals,
            read=lift.conj().T,
            drive=np.zeros((rank, signals.size)),
            excitation=np.sqrt(moments.lagged.first[0, :rank].clip(0)),
        )
        return _shrunk(fitted, max(0, left) / len(moments.places) ** 2)


def _uncoupled(form: Structure) -> Structure:
    return replace(form, reach=0, season=0.0)


def _shrunk(fitted: Map, variance: float) -> Map:
    """With each harmonic of the bias less the share of it that is noise (James and Stein).

    `variance` is that of the mean of the one-step errors. A cosine's or a sine's is twice it.
    """
    cycle, (*terms, forcing) = fitted.cycle, fitted.terms
    if not len(cycle.angles):
        return fitted
    places = fitted.signals.of_cycle[1 : 1 + len(cycle.harmonic)]
    bias = fitted.forcing()[:, places]
    power = np.bincount(cycle.harmonic, (abs(bias) ** 2).sum(axis=0))
    noise = variance * np.bincount(cycle.harmonic) ** 2
    share = np.divide(noise, power, out=np.ones_like(power), where=power > noise)
    lift = forcing.lift.copy()
    lift[:, places] -= bias * share[cycle.harmonic]
    return replace(fitted, terms=(*terms, Forcing(lift)))
