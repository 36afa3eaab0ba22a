"""The modes of a fit, and the training data in terms of them.

    z(t) = normal(t) + Σ mode · coefficient(t)

The normal is the fixed point, or the cycle that the bias holds up. Left alone, a coefficient is
multiplied by its eigenvalue each step. Harmonics that `auto` took of its own accord are in the
normal, but are also listed as modes, as they would be in a fit without them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xdmd.dynamics.autoregression import running_level
from xdmd.dynamics.map import Map, change_basis
from xdmd.dynamics.record import Record
from xdmd.dynamics.spectrum import NEUTRAL, Factors, Spectrum, by_modulus, companion, own_factors
from xdmd.selection.fitted import Fitted

#: Training snapshots that are ample for the normal and the shares, and how many make a block.
_SAMPLED = _BLOCK = 2048
#: A harmonic below this share of the data's range is absent.
_ABSENT = 1e-9
#: A mode that has fallen to this share of its peak no longer bears on its amplitude.
_GONE = 1e-17
#: Combinations of modes that the window shows less than this are left as its start has them.
_RESOLVED = 1e-12


def departures(fitted: Map, record: Record) -> Record:
    """`record` less the map's normal and its running level: what the map's terms act on."""
    if not (fitted.normal.any() or fitted.shared.rate):
        return record
    rows = record.coefficients.T - fitted.normal_at(record.phase)
    for run in record.runs(record.columns) if fitted.shared.rate else ():
        rows[run] -= running_level(rows[run], fitted.shared.rate)
    return replace(record, coefficients=rows.T)


@dataclass(frozen=True)
class Modal:
    """Modes are listed by modulus. The *free* ones, those of the linear part, keep its order."""

    fitted: Fitted

    @cached_property
    def _stacked(self) -> Factors:
        fitted = self.fitted
        if fitted.directions is None or fitted.strengths is None:
            return own_factors(fitted.map)
        return companion(fitted.map, fitted.directions, fitted.strengths)

    @cached_property
    def training(self) -> Record | None:
        """The training snapshots' departures."""
        record = self.fitted.training
        return None if record is None else departures(self.fitted.map, record)

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self._stacked, self.fitted.pairs)

    def _inward(self, states: np.ndarray) -> np.ndarray:
        directions, fitted = self.fitted.directions, self.fitted.map
        states = states[: fitted.depth * fitted.size]
        return states if directions is None else change_basis(states, directions.conj().T)

    def outward(self, states: np.ndarray) -> np.ndarray:
        directions, fitted = self.fitted.directions, self.fitted.map
        if directions is None:
            return states
        if not directions.size:
            return np.empty((fitted.size * fitted.depth, 0))
        return change_basis(states, directions)

    @cached_property
    def free_vectors(self) -> np.ndarray:
        """The newest snapshot of each free mode."""
        return self.outward(self.spectrum.vectors[: self._stacked.size])[: self.fitted.map.size]

    @cached_property
    def readers(self) -> np.ndarray:
        """The rows that give each free mode's share of a stacked state."""
        return self.spectrum.in_modes(np.eye(len(self._stacked.lift)))

    @cached_property
    def pushes(self) -> np.ndarray:
        """What each signal adds to each free mode in a step."""
        return self.readers @ (self._stacked.lift @ self._stacked.drive)

    @cached_property
    def _held(self) -> np.ndarray:
        """The value that the bias holds each free mode at, as coefficients of 1 and the cycle's
        terms. It is 0 where the mode resonates with the term."""
        cycle, values = self.fitted.cycle, self.spectrum.eigenvalues
        shifted = cycle.shifted(1) - values[:, None, None] * np.eye(1 + cycle.size)
        left, sizes, right = np.linalg.svd(shifted)
        # The trend's term is a run's length times the others, and so its distance counts squared.
        least = (NEUTRAL / self.fitted.pairs) ** (1 + cycle.trend)
        inverse = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes >= least)
        bias = self.pushes[:, self.fitted.map.signals.of_cycle]
        return np.einsum(
            "ms,mks,mk,mtk->mt", bias, right.conj(), inverse, left.conj(), optimize=True
        )

    def free(self, states: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """The free modes' coefficients (mode by state) in stacked `states` at `phases`."""
        if not len(self.spectrum.eigenvalues):
            return np.empty((0, len(phases)), complex)
        return self.readers @ self._inward(states) - self._held @ self.fitted.cycle.with_constant(
            phases
        )

    @cached_property
    def backward(self) -> np.ndarray:
        """For each delay, how much of each free mode an earlier snapshot has: eigenvalue⁻ʲ."""
        blocks = self.spectrum.vectors.reshape(
            self.fitted.map.depth, self._stacked.size, len(self.spectrum.eigenvalues)
        )
        return (blocks[0].conj() * blocks).sum(axis=1)

    def free_along(self, record: Record, columns: np.ndarray) -> np.ndarray:
        """`free` at `columns`. Where a snapshot has too few before it to make a state, the
        coefficients are those of the first whole state, run backwards."""
        delays = self.fitted.map.depth
        early = np.maximum(delays - record.depth[columns], 0)
        later = record.later(columns, early)
        known = np.flatnonzero((later >= 0) & (record.depth[later] >= delays))
        found = np.full((len(self.spectrum.eigenvalues), len(columns)), np.nan, complex)
        for part in np.array_split(known, 1 + len(known) * delays // (8 * _BLOCK)):
            states = record.states(later[part], delays)
            found[:, part] = (
                self.free(states, record.phase[later[part]]) * self.backward[early[part]].T
            )
        return found

    @cached_property
    def _sample(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Some training snapshots, their phases and their free coefficients."""
        fitted, record = self.fitted, self.training
        if record is None:
            return (
                fitted.first[: fitted.map.size],
                np.zeros(1),
                self.free(fitted.first, np.zeros(1)),
            )
        columns = record.with_history(record.columns, fitted.map.depth)
        if len(columns) > _SAMPLED:  # at random, since a stride could match a period
            columns = np.sort(np.random.default_rng(0).choice(columns, _SAMPLED, replace=False))
        return (
            record.coefficients[:, columns],
            record.phase[columns],
            self.free_along(record, columns),
        )

    @property
    def mean_coefficients(self) -> np.ndarray:
        """The mean of each free mode's coefficient over the training data."""
        return self._sample[2].mean(axis=1)

    def as_data(self, values: np.ndarray) -> np.ndarray:
        return values if np.iscomplexobj(self.fitted.first) else values.real

    @cached_property
    def held(self) -> np.ndarray:
        """What the free modes leave of the departures, fitted by 1 and the cycle's terms."""
        snapshots, phases, free = self._sample
        fitted, terms = self.fitted.map, self.fitted.cycle.with_constant(phases)
        terms[0] *= fitted.has_bias or fitted.shared.alpha.any()
        norms = np.linalg.norm(terms, axis=1).clip(1)
        rest = snapshots - self.as_data(self.free_vectors @ free)
        return np.linalg.lstsq(terms.T / norms, rest.T, rcond=1e-10)[0].T / norms

    @property
    def normal(self) -> np.ndarray:
        return self.fitted.map.normal + self.held

    def held_at(self, phases: np.ndarray) -> np.ndarray:
        return self.held @ self.fitted.cycle.with_constant(phases)

    @cached_property
    def harmonics(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The angles, modes and coefficients at phase 0 of the harmonics listed as modes."""
        fitted = self.fitted
        if not set(fitted.provenance) - {"given"}:
            return np.empty(0), self.free_vectors[:, :0], np.empty(0)
        angles, mixing = fitted.cycle.exponentials()
        fields = self.normal[:, 1:] @ mixing
        sizes = np.linalg.norm(fields, axis=0)
        present = sizes > _ABSENT * fitted.radius
        return angles[present], fields[:, present] / sizes[present], sizes[present]

    @cached_property
    def _unsorted(self) -> np.ndarray:
        angles = self.harmonics[0]
        return np.append(
            self.spectrum.eigenvalues, np.where(angles == np.pi, -1, np.exp(1j * angles))
        )

    @cached_property
    def order(self) -> np.ndarray:
        """For each listed mode, its place among the free ones followed by the harmonics."""
        return by_modulus(self._unsorted)

    @property
    def eigenvalues(self) -> np.ndarray:
        return self._unsorted[self.order]

    @cached_property
    def vectors(self) -> np.ndarray:
        return np.hstack([self.free_vectors, self.harmonics[1]])[:, self.order]

    @cached_property
    def partners(self) -> np.ndarray:
        """Each mode's conjugate; itself if it is real, or if the data are not."""
        values, partners = self.eigenvalues, np.arange(len(self.order))
        if not np.iscomplexobj(self.fitted.first):
            ranked = np.lexsort((abs(values.imag), values.real))
            upper, lower = (ranked[sign * values[ranked].imag > 0] for sign in (1, -1))
            partners[upper], partners[lower] = lower, upper
        return partners

    def listed(self, free: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """The coefficients of all listed modes, from those of the `free` ones."""
        angles, _, sizes = self.harmonics
        return np.vstack([free, sizes[:, None] * np.exp(1j * np.outer(angles, phases))])[self.order]

    @cached_property
    def residuals(self) -> np.ndarray:
        """A harmonic is exact by construction: what departs from it is booked to the others."""
        misfit, found = self.fitted.misfit, np.empty(0)
        if len(self.spectrum.eigenvalues):
            misfit = self._inward(misfit)
            found = self.spectrum.residuals(
                np.pad(misfit, ((0, len(self._stacked.lift) - len(misfit)), (0, 0)))
            )
        return np.append(found, 0 * self.harmonics[0])[self.order]

    @cached_property
    def shares(self) -> np.ndarray:
        """Each mode's share of the variance in time. Modes that overlap split their joint part."""
        fitted, record = self.fitted, self.fitted.training
        if record is None:
            return np.full(len(self.order), np.nan)
        snapshots, phases, free = self._sample
        listed, snapshots = self.listed(free, phases), snapshots + fitted.map.normal_at(phases).T
        total = snapshots.var(axis=1).sum()
        missed = (snapshots - self.as_data(self.vectors @ listed)).var(axis=1).sum()
        if not total or not fitted.variance or not (each := listed.var(axis=1)).any():
            return np.zeros(len(self.order))
        # Modes that nearly cancel each other vary far more than the data do. So none counts for
        # more than its coefficient can explain, and the free ones for no more than their sum.
        centred = listed - listed.mean(axis=1, keepdims=True)
        explains = np.linalg.norm(centred.conj() @ snapshots.T, axis=1) ** 2 / len(phases) ** 2
        each = np.minimum(each, explains / np.where(each > 0, each, 1))
        is_free = self.order < len(free)
        together = self.as_data(self.free_vectors @ free).var(axis=1).sum()
        if len(self.harmonics[0]) and each[is_free].sum() > together:
            each[is_free] *= together / each[is_free].sum()
        inside = min(1, np.mean(record.distances**2) / fitted.variance)
        return each / (each.sum() or 1) * max(0, 1 - missed / total) * inside

    def leading(self, count: int | None = None) -> np.ndarray:
        """The modes by share, one of each conjugate pair."""
        values, weight = (
            self.eigenvalues,
            self.shares
            + self.shares[self.partners] * (self.partners != np.arange(len(self.order))),
        )
        if self.fitted.training is None:
            steps = np.linspace(0, self.fitted.pairs, 32)[:, None]
            weight = abs(self.amplitudes) * (np.minimum(abs(values), 1) ** steps).mean(axis=0)
        ranked = np.argsort(-weight, kind="stable")
        return ranked[values[ranked].imag >= values[self.partners[ranked]].imag][:count]

    def _driven(self, record: Record, columns: np.ndarray) -> np.ndarray:
        """The free modes' response to the inputs along the run `columns`, from rest."""
        values, signals = self.spectrum.eigenvalues, self.fitted.map.signals
        kicks, gaps = (
            self.pushes[:, signals.of_inputs]
            @ record.signals_at(columns, signals)[signals.of_inputs],
            np.diff(record.step[columns]),
        )
        response = np.zeros_like(kicks)
        for place, gap in enumerate(gaps):
            response[:, place + 1] = (values * response[:, place] + kicks[:, place]) * values ** (
                gap - 1
            )
        return response

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """Fitted to all of the first run (Jovanović, Schmid and Nichols, 2014).

        Their normal equations square the modes' condition number, so they are solved only for
        what the amplitudes of the first snapshot leave, which on exact data is nothing.
        """
        record, values, vectors = self.training, self.spectrum.eigenvalues, self.free_vectors
        if record is None:
            return self.spectrum.amplitudes(self.fitted.first)
        usable = record.with_history(record.columns, self.fitted.map.depth)
        columns = record.columns[record.member[record.columns] == record.member[usable[0]]]
        elapsed = record.phase[columns] - record.phase[columns[0]]
        with np.errstate(all="ignore"):
            rates = np.log(np.where(values == 0, np.finfo(float).tiny, values))
            # A growing mode is referred to the end, where it is largest.
            peak = np.where(rates.real > 0, elapsed[-1], 0)
            start = np.nan_to_num(self.free_along(record, columns[:1])[:, 0])
            guess = start * np.exp(rates * peak)
            guess[~(abs(guess) < self.fitted.radius / _RESOLVED**0.5)] = 0
            driven = np.nan_to_num(self._driven(record, columns)) if len(record.inputs) else None
        overlap, gram, products = (
            vectors.conj().T @ vectors,
            np.zeros((len(values),) * 2, complex),
            0 * guess,
        )
        for first in range(0, len(columns), _BLOCK):
            part = slice(first, first + _BLOCK)
            alive = (
                np.flatnonzero(rates.real * (elapsed[first] - peak) > np.log(_GONE))
                if first
                else slice(None)
            )
            alive = np.union1d(np.arange(len(values))[alive], np.flatnonzero(peak))
            waves = np.exp(rates[alive, None] * (elapsed[part] - peak[alive, None]))
            rest = record.coefficients[:, columns[part]] - self.held_at(record.phase[columns[part]])
            rest = rest - vectors[:, alive] @ (guess[alive, None] * waves)
            rest = rest if driven is None else rest - vectors @ driven[:, part]
            gram[np.ix_(alive, alive)] += waves.conj() @ waves.T
            products[alive] += ((vectors[:, alive].conj().T @ rest) * waves.conj()).sum(axis=1)
        norms = np.sqrt(gram.diagonal().real)
        inverse = np.linalg.pinv(overlap * gram / np.outer(norms, norms), _RESOLVED, hermitian=True)
        found = (guess + inverse @ (products / norms) / norms) * np.exp(-rates * peak)
        return self.listed(found[:, None], record.phase[columns[:1]])[:, 0]
