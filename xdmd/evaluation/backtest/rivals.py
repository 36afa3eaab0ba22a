"""What a practitioner would try before any model. Each point is forecast from its own past."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

RIVALS = ("persistence", "last season", "climatology", "damped anomaly")
#: A rival's name, and the periods, in steps, that it works with.
Form = tuple[str, tuple[float, ...]]
#: The usual number for a smooth annual cycle; more would fit the weather of a short record.
_HARMONICS = 3
#: Periods this close are one cycle, as given and as found.
_SAME = 0.01
#: A peak of a spectrum counts as a period only if the record holds this many of its cycles.
_CYCLES = 2
#: Zero padding, so that the top of a peak is near enough to a parabola to place it by one.
_PADDING = 8


def strongest_period(values: np.ndarray, phases: np.ndarray) -> list[float]:
    """The peak of the spectrum of the changes, in steps: a slow drift is no cycle."""
    changes = np.nan_to_num(np.diff(values, axis=0))
    steps = np.rint(phases - phases[0]).astype(int)
    length = _PADDING * steps[-1]
    power = np.zeros(length)
    for change in changes.T:
        filled = np.zeros(length, change.dtype)
        np.add.at(filled, steps[1:], change - change.mean())
        power += abs(np.fft.fft(filled)) ** 2
    bins = np.arange(_CYCLES * _PADDING, length // 2 + 1)
    if not len(bins) or not power.any():
        return []
    power += np.roll(power[::-1], 1)  # complex values may turn either way
    peak = bins[np.argmax(power[bins])]
    below, top, above = power[peak - 1 : peak + 2]
    shift = (above - below) / (4 * top - 2 * (above + below)) if top > max(above, below) else 0
    return [float(length / (peak + shift))]


def forms(periods: Sequence[float]) -> list[Form]:
    """Each rival with no period, with each alone, and with all. The best form is reported."""
    cycles: list[float] = []
    for period in periods:
        if all(abs(period / other - 1) > _SAME for other in cycles):
            cycles.append(period)
    singles: list[tuple[float, ...]] = [(period,) for period in cycles]
    return [
        ("persistence", ()),
        *(("last season", single) for single in singles or [()]),
        *(
            (name, chosen)
            for chosen in dict.fromkeys([(), *singles, tuple(cycles)])
            for name in RIVALS[2:]
        ),
    ]


def _latest(values: np.ndarray) -> np.ndarray:
    """For each column, the row of its last known value."""
    return len(values) - 1 - np.argmax(np.isfinite(values[::-1]), axis=0)


@dataclass(frozen=True)
class Past:
    """The times of the snapshots that are known at an origin, run by run, each in order."""

    #: Each one's run, its number in that, and its time in steps after the origin, which is last.
    member: np.ndarray
    steps: np.ndarray
    phases: np.ndarray
    #: The times to forecast, likewise: 1, 2, 3 and so on, unless the times are uneven.
    leads: np.ndarray
    forms: list[Form]

    @cached_property
    def _terms(self) -> dict[tuple[float, ...], tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each set of periods: the harmonics in the past, their pseudo-inverse, and ahead."""
        found = {}
        for periods in {periods for name, periods in self.forms if name == "climatology"}:
            rates = [n / p for p in periods for n in range(1, _HARMONICS + 1) if 2 * n <= p]
            angles = 2 * np.pi * np.outer(np.append(self.phases, self.leads), rates)
            terms = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
            past, ahead = np.split(terms, [len(self.steps)])
            # At two steps a cycle the sine is rounding alone.
            found[periods] = past, np.linalg.pinv(past, rtol=1e-6), ahead
        return found

    def _climate(self, values: np.ndarray, periods: tuple) -> tuple[np.ndarray, np.ndarray]:
        """The anomalies of the past, and the normal values ahead."""
        terms, inverse, ahead = self._terms[periods]
        known = np.isfinite(values)
        filled, holed = np.where(known, values, 0), ~known.all(axis=0)
        fitted = inverse @ filled
        if holed.any():
            grams = np.einsum("tp,ti,tj->pij", 1.0 * known[:, holed], terms, terms, optimize=True)
            inverses = np.linalg.pinv(grams, rtol=1e-12, hermitian=True)
            fitted[:, holed] = np.einsum("pij,jp->ip", inverses, terms.T @ filled[:, holed])
        return values - terms @ fitted, ahead @ fitted

    def _damped(self, anomalies: np.ndarray, latest: np.ndarray) -> np.ndarray:
        """The last anomaly, fading by each point's own lag-one correlation."""
        known = np.isfinite(anomalies)
        filled = np.where(known, anomalies, 0)
        same_run = np.diff(self.member) == 0
        follows = (np.diff(self.steps) == 1) & same_run
        products = np.einsum("t,tp,tp->p", 1.0 * follows, filled[1:], filled[:-1].conj())
        squares = np.einsum("tp,tp->p", filled, filled.conj()).real
        # A hole takes two products from the sum but only one square, which would cut the memory.
        pairs = np.count_nonzero((known[1:] & known[:-1])[follows], axis=0)
        unbroken = np.count_nonzero(known, axis=0) - 1 - np.count_nonzero(~same_run)
        memory = (
            products / np.where(squares > 0, squares, 1) * np.maximum(1, unbroken / pairs.clip(1))
        )
        memory /= np.maximum(1, abs(memory))
        age = 1 + np.arange(len(self.leads))[:, None] - np.rint(self.phases[latest]).astype(int)
        return filled[latest, np.arange(len(latest))] * memory**age

    def _last_season(self, values: np.ndarray, period: float, otherwise: np.ndarray) -> np.ndarray:
        """The latest known value a whole number of periods before each lead."""
        own = np.flatnonzero(self.member == self.member[-1])
        phases, back = self.phases[own], np.ceil(self.leads / period - 1e-9)
        guess = np.full(otherwise.shape, np.nan, values.dtype)
        while np.isnan(guess).any():
            wanted = self.leads - back * period
            if wanted.max() < phases[0] - 0.5:
                break
            nearest = np.searchsorted((phases[1:] + phases[:-1]) / 2, wanted)
            wanting = np.isnan(guess) & (abs(phases[nearest] - wanted) <= 0.5)[:, None]
            guess, back = np.where(wanting, values[own[nearest]], guess), back + 1
        return np.where(np.isnan(guess), otherwise, guess)

    def forecasts(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """Lead by point, for each of `forms`. Every column of `values` has a known value."""
        latest = _latest(values)
        last = np.tile(values[latest, np.arange(len(latest))], (len(self.leads), 1))
        for name, periods in self.forms:
            if name == "climatology":
                anomalies, normal = self._climate(values, periods)
                yield normal
            elif name == "damped anomaly":
                yield normal + self._damped(anomalies, latest)
            else:
                yield self._last_season(values, periods[0], last) if periods else last
