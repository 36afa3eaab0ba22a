"""Known functions of time: harmonics of some periods, and a trend.

Time is counted in steps from the last training snapshot, and called the phase.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xdmd.data.clock import Clock
from xdmd.data.durations import period_length
from xdmd.errors import InputError

#: The most harmonics of one period: all that monthly data have, and ample for a smooth cycle.
MOST_HARMONICS = 6
#: But a timetable is not smooth, and may have as many as an hourly week.
ALL_HARMONICS = 84
#: Frequencies this close, relatively, are one: 365.25 days are twelve calendar months.
_SAME = 1e-4
#: A calendar's period is considered once the record holds this many of them. With fewer, a
#: cycle cannot be told from a slow wander.
_LEAST_CYCLES = 1.5


@dataclass(frozen=True)
class Cycle:
    #: In steps, and how many harmonics each has.
    periods: tuple[float, ...] = ()
    harmonics: tuple[int, ...] = ()
    trend: bool = False
    #: For harmonics that follow a local clock: the phases at which it is set, and the steps by
    #: which it is ahead before the first of them and after each.
    changes: tuple[float, ...] = ()
    shifts: tuple[float, ...] = ()

    @classmethod
    def of(cls, periods: Sequence[float], harmonics: int, trend: bool) -> "Cycle":
        return cls(tuple(periods), (harmonics,) * len(periods), trend).reduced()

    def with_harmonics(self, period: float, count: int) -> "Cycle":
        counts = dict(
            sorted((dict(zip(self.periods, self.harmonics, strict=True)) | {period: count}).items())
        )
        return replace(self, periods=tuple(counts), harmonics=tuple(counts.values())).reduced()

    def reduced(self) -> "Cycle":
        """Without the harmonics that the step is too long for, and the periods that have none."""
        most = (int(period * (1 + _SAME) / 2) for period in self.periods)
        counts = list(map(min, self.harmonics, most))
        periods = tuple(period for period, count in zip(self.periods, counts, strict=True) if count)
        return replace(self, periods=periods, harmonics=tuple(filter(None, counts)))

    @cached_property
    def angles(self) -> np.ndarray:
        """Radians a step of each distinct harmonic."""
        found = np.empty(0)
        for period, count in zip(self.periods, self.harmonics, strict=True):
            angles = 2 * np.pi * np.arange(1, count + 1) / period
            angles[abs(angles / np.pi - 1) <= _SAME] = np.pi
            found = np.append(found, angles[(abs(angles[:, None] / found - 1) > _SAME).all(axis=1)])
        return found

    @cached_property
    def _sines(self) -> np.ndarray:
        """Which harmonics have a sine: at two steps a period it is zero at every step."""
        return np.flatnonzero(self.angles < np.pi)

    @property
    def size(self) -> int:
        return len(self.angles) + len(self._sines) + self.trend

    @cached_property
    def harmonic(self) -> np.ndarray:
        """For each cosine and then each sine, its place among the `angles`."""
        return np.append(np.arange(len(self.angles)), self._sines)

    def terms(self, phases: np.ndarray) -> np.ndarray:
        """The cosines, the sines and the trend, along a new first axis."""
        local = phases
        if self.shifts:
            local = phases + np.take(self.shifts, np.searchsorted(self.changes, phases, "right"))
        turned = np.multiply.outer(self.angles, local)
        trend = [np.asarray(phases)[None]] if self.trend else []
        return np.concatenate([np.cos(turned), np.sin(turned[self._sines]), *trend])

    def with_constant(self, phases: np.ndarray) -> np.ndarray:
        return np.concatenate([np.ones((1, *np.shape(phases))), self.terms(phases)])

    def turns(self, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each of [1, terms], `shifts` later, is `own` times itself plus `other` times a partner.

        Returns own and other, with a row for each shift, and the places of the partners.
        """
        angles, count = np.multiply.outer(shifts, self.angles), len(self.angles)
        own, other = np.ones((len(shifts), 1 + self.size)), np.zeros((len(shifts), 1 + self.size))
        cosines, sines = 1 + self._sines, 1 + count + np.arange(len(self._sines))
        own[:, 1 : 1 + len(self.harmonic)] = np.cos(angles)[:, self.harmonic]
        other[:, sines] = np.sin(angles[:, self._sines])
        other[:, cosines] = -other[:, sines]
        partners = np.zeros(1 + self.size, int)
        partners[cosines], partners[sines] = sines, cosines
        if self.trend:
            other[:, -1] = shifts
        return own, other, partners

    def moved(self, coefficients: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Rows of `coefficients` on [1, terms], for each of `shifts` later, along a new axis."""
        own, other, partners = self.turns(shifts)
        moved, waves = coefficients * own[:, None], slice(1, 1 + len(self.harmonic))
        moved[..., waves] += (coefficients * other[:, None])[..., partners[waves]]
        if self.trend:
            moved[..., 0] += np.outer(shifts, coefficients[:, -1])
        return moved

    def filtered(self, shifts: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The matrix that takes [1, terms] at a phase to their weighted sum at shifts from it."""
        own, other, partners = self.turns(shifts)
        matrix = np.diag(weights @ own)
        matrix[np.arange(len(matrix)), partners] += weights @ other
        return matrix

    def shifted(self, steps: float) -> np.ndarray:
        return self.filtered(np.array([steps]), np.ones(1))

    def exponentials(self) -> tuple[np.ndarray, np.ndarray]:
        """Angles θ, and the matrix that takes exp(iθ · phase) to the terms, but for the trend."""
        count, pairs = len(self.angles), np.arange(len(self._sines))
        matrix = np.zeros((self.size, count + len(pairs)), complex)
        matrix[np.arange(count), np.arange(count)] = np.where(self.angles < np.pi, 0.5, 1)
        matrix[self._sines, count + pairs] = 0.5
        matrix[count + pairs, self._sines], matrix[count + pairs, count + pairs] = -0.5j, 0.5j
        return np.concatenate([self.angles, -self.angles[self._sines]]), matrix


def _shown(periods: Iterable[float], clock: Clock, length: int) -> tuple[float, ...]:
    steps = (period / clock.dt for period in periods)
    return tuple(p for p in steps if p * (1 + _SAME) >= 2 and _LEAST_CYCLES * p <= length)


def week_in_steps(clock: Clock, length: int) -> tuple[float, ...]:
    """The week, if a record of `length` steps can show it. Only people's records have one."""
    return _shown([clock.week] if clock.week else [], clock, length)


def periods_in_steps(given: Sequence[Any] | None, clock: Clock, length: int) -> tuple[float, ...]:
    """The `given` periods; or those of the calendar that a record of `length` steps can show."""
    if given is None:
        return _shown(clock.periods, clock, length)
    given = [period_length(period, clock) for period in given]
    for period in given:
        if period * (1 + _SAME) < 2 * clock.dt:
            raise InputError(
                f"the period {period:g} is under two steps of {clock.describe()}; give periods in "
                f"the unit of dt ({clock.units or 'that of the times'}), such as {12 * clock.dt:g} "
                "for twelve steps"
            )
    return tuple(period / clock.dt for period in given)
