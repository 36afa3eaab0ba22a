"""Flows whose coefficients are polynomials in the parameters, by one ridge regression."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import groupby
from math import comb
from operator import itemgetter

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from xdmd.dynamics.flow import Flow, product_count
from xdmd.dynamics.flow_equations import Equations, whitened
from xdmd.dynamics.record import spaced
from xdmd.selection.candidates import Candidate, Fit, Window, states_of
from xdmd.surrogates.folds import Folds
from xdmd.surrogates.frame import Frame, driven
from xdmd.surrogates.space import Space, monomials, on_scales

#: A long record is fitted on stretches of this length, with about so many steps in all.
_STRETCH, _MOST_STEPS = 512, 32768
#: About so many steps have their terms in memory at a time.
_BLOCK = 2048
#: A roll-out explodes if it goes this many times as far from the mean as any snapshot.
_TAME = 10


@dataclass(frozen=True, kw_only=True)
class FlowCandidate(Candidate):
    """Its `damping` is the ridge, as a share of the states' energy."""

    rank: int
    scales: tuple[str, ...] = ()
    #: The degree in the state; and that in the parameters, of the linear part and of the products.
    degree: int = 1
    order: int = 1
    product_order: int = 0
    substeps: int = 1
    smoothing: int = 2
    #: The products' ridge, over that of the linear part.
    product_ridge: float = 100.0

    @property
    def method(self) -> str:
        form = "linear" if self.degree == 1 else "quadratic"
        return f"{form} {'flow' if self.substeps else 'step'}"

    @property
    def unknowns(self) -> float:
        return self.rank * self.width(0)

    def width(self, inputs: int) -> int:
        """The unknowns in the equation of one direction."""
        count = len(self.scales)
        linear = comb(count + self.order, count) * (1 + inputs + self.rank)
        if self.degree == 1:
            return linear
        return linear + comb(count + self.product_order, count) * product_count(self.rank)

    def terms(self) -> list[str]:
        words = ["products of the patterns"] if self.degree == 2 else []
        if self.scales:
            words.append(f"coefficients of degree {self.order} in {on_scales(self.scales)}")
        return words

    def fit(self, window: Window) -> Fit:
        """Without parameters."""
        record = driven(window.record.subset(window.starts), self.cycle)
        frame = Frame.of(record).leading(self.rank)
        regression = Regression(Folds.none(record, frame), Space.none(record.member.max() + 1))
        flow = regression.fit(replace(self, rank=frame.rank)).at(np.empty(0))
        fitted = frame.map(flow, window.signals(self.cycle), record.floor)
        return Fit(fitted, partial(states_of, fitted, window.record), frame.listed)


@dataclass(frozen=True)
class Polynomial:
    """A flow at any value of the parameters."""

    #: The flow's coefficients, with a monomial of the parameters along the first axis.
    linear: np.ndarray
    quadratic: np.ndarray
    order: int
    substeps: int

    def at(self, points: np.ndarray) -> Flow:
        """At the scaled parameters `points`: one flow for a point, or one for each row."""
        powers = monomials(np.atleast_2d(points), self.order).reshape(*points.shape[:-1], -1)
        parts = self.linear, self.quadratic
        linear, quadratic = (np.tensordot(powers[..., : len(p)], p, 1) for p in parts)
        return Flow(linear, quadratic, self.substeps)


class Regression:
    """Fits and scores flows. Those that differ only in their ridges share nearly all the work."""

    def __init__(self, folds: Folds, space: Space) -> None:
        self.folds, self.space, record = folds, space, folds.record
        pairs = record.starts()
        runs = np.split(pairs, np.flatnonzero(record.later(pairs[:-1], 1) != pairs[1:]) + 1)
        parts = [part for run in runs for part in np.array_split(run, len(run) // _STRETCH + 1)]
        chosen = spaced(np.arange(len(parts)), max(1, len(parts) * _MOST_STEPS // len(pairs)))
        parts = [parts[number] for number in chosen]
        ends = np.cumsum(list(map(len, parts)))
        blocks = groupby(zip(parts, ends // _BLOCK, strict=True), itemgetter(1))
        self._blocks = [[part for part, _ in block] for _, block in blocks]
        self._columns = np.concatenate(parts)
        self._equations: list[Equations] = []

    @cached_property
    def steps(self) -> int:
        """How many the smallest training set has."""
        return int((~self.folds.held[:, self._columns]).sum(axis=1).min())

    def _block(self, parts: list[np.ndarray], rank: int) -> Equations:
        folds, record = self.folds, self.folds.record
        states = [folds.states(np.append(part, record.later(part[-1:], 1)), rank) for part in parts]
        return Equations.of(states, folds.frame.signals(record.inputs[:, np.concatenate(parts)]))

    def _grams(self, candidate: FlowCandidate, held: np.ndarray) -> list[np.ndarray]:
        """The products of the rows [terms, changes]: in all steps, and without each of `held`."""
        if not self._equations or len(self._equations[0].before) < candidate.rank:
            self._equations = [self._block(parts, candidate.rank) for parts in self._blocks]
        points, rank = self.space.scaled(self.space.values, candidate.scales), candidate.rank
        grams: list = [0] * (1 + len(held))
        for parts, equations in zip(self._blocks, self._equations, strict=True):
            columns = np.concatenate(parts)
            own, marks = points[self.folds.record.member[columns]], self.folds.held[:, columns]
            linear, quadratic = equations.terms(rank, candidate.degree, candidate.substeps > 0)
            rows = [power * linear for power in monomials(own, candidate.order).T]
            rows += [power * quadratic for power in monomials(own, candidate.product_order).T]
            # No equation may be averaged with one that is held out.
            follows = equations.follows & (marks == np.roll(marks, 1, axis=1)).all(axis=0)
            white = whitened(
                np.vstack([*rows, equations.changes(rank)]), follows, candidate.smoothing
            )
            for number, steps in enumerate([slice(None), *held[:, columns]]):
                if (part := white[:, steps]).size:
                    grams[number] += part.conj() @ part.T
        return [grams[0], *(grams[0] - gram for gram in grams[1:])]

    def _solved(self, candidate: FlowCandidate, normal: np.ndarray) -> Polynomial:
        rank, count = candidate.rank, len(candidate.scales)
        gram, width = normal[:-rank, :-rank], 1 + len(self.folds.record.inputs) + rank
        linear = comb(count + candidate.order, count) * width
        energy = gram.diagonal()[width - rank : width].real.sum() or 1.0
        ridges = np.full(len(gram), energy * candidate.damping)
        ridges[linear:] *= candidate.product_ridge
        try:
            factor = cho_factor(gram + np.diag(ridges), check_finite=False)
            solution = cho_solve(factor, normal[:-rank, -rank:], check_finite=False)
        except LinAlgError:  # the ridge is lost in rounding
            return self._solved(replace(candidate, damping=10 * candidate.damping), normal)
        products = comb(count + candidate.product_order, count)
        return Polynomial(
            solution[:linear].reshape(-1, width, rank).swapaxes(1, 2),
            solution[linear:]
            .reshape(products, (len(gram) - linear) // products, rank)
            .swapaxes(1, 2),
            candidate.order,
            candidate.substeps,
        )

    def fit(self, candidate: FlowCandidate) -> Polynomial:
        """To all the data."""
        return self._solved(candidate, self._grams(candidate, self.folds.held[:0])[0])

    def rehearsal(self, candidate: FlowCandidate) -> tuple[float, bool]:
        """The error of the whole fit on its own data, and whether it explodes when it goes on.

        It goes on for as long again, at the runs' parameters and half way between them.
        """
        folds, whole = self.folds.seen, self.fit(candidate)
        points = self.space.scaled(self.space.values, candidate.scales)[folds.runs]
        starts, inputs = folds.states(folds.starts, candidate.rank), folds.inputs
        if candidate.scales:
            between = (points + np.roll(points, 1, axis=0)) / 2
            points, starts = np.vstack([points, between]), np.vstack([starts, starts])
            inputs = np.hstack([inputs, inputs])
        leads = np.append(folds.leads, 2 * folds.horizon)
        paths = whole.at(points).roll(starts, leads, np.vstack([inputs, inputs]))
        error = folds.errors(paths[:-1, : len(folds.starts)]).mean()
        return float(error), not abs(paths).max() < _TAME * folds.radius

    def held_out(self, candidates: list[FlowCandidate]) -> list[np.ndarray]:
        """The held-out roll-outs of candidates that differ only in their ridges."""
        folds, first = self.folds, candidates[0]
        flows = []
        points = self.space.scaled(self.space.values, first.scales)
        for number, normal in enumerate(self._grams(first, folds.held)[1:]):
            held = points[folds.runs[folds.fold == number]]
            flows.append([self._solved(candidate, normal).at(held) for candidate in candidates])
        linear = np.concatenate([[flow.linear for flow in fold] for fold in flows], axis=1)
        quadratic = np.concatenate([[flow.quadratic for flow in fold] for fold in flows], axis=1)
        starts = folds.states(folds.starts, first.rank)
        paths = Flow(linear, quadratic, first.substeps).roll(starts, folds.leads, folds.inputs)
        return list(paths.swapaxes(0, 1))
