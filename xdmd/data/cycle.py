"""Known functions of time: harmonics of some periods, and a trend.

Time is counted in steps from the last training snapshot, and called the phase.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xdmd.data.clock import Clock
from xdmd.errors import InputError

#: The most harmonics of one period: all that monthly data have, and ample for a smooth cycle.
MOST_HARMONICS = 6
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

    @classmethod
    def of(cls, periods: Sequence[float], harmonics: int, trend: bool) -> "Cycle":
        return cls(tuple(periods), (harmonics,) * len(periods), trend).reduced()

    def reduced(self) -> "Cycle":
        """Without the harmonics that the step is too long for, and the periods that have none."""
        most = (int(period * (1 + _SAME) / 2) for period in self.periods)
        counts = list(map(min, self.harmonics, most))
        periods = tuple(period for period, count in zip(self.periods, counts, strict=True) if count)
        return Cycle(periods, tuple(filter(None, counts)), self.trend)

    @cached_property
    def angles(self) -> np.ndarray:
        """Radians a step of each distinct harmonic."""
        found: list[float] = []
        for period, count in zip(self.periods, self.harmonics, strict=True):
            for angle in 2 * np.pi * np.arange(1, count + 1) / period:
                angle = np.pi if abs(angle / np.pi - 1) <= _SAME else angle
                found += [angle] * all(abs(angle / other - 1) > _SAME for other in found)
        return np.array(found)

    @cached_property
    def _sines(self) -> np.ndarray:
        """Which harmonics have a sine: at two steps a period it is zero at every step."""
        return np.flatnonzero(self.angles < np.pi)

    @property
    def size(self) -> int:
        return len(self.angles) + len(self._sines) + self.trend

    def terms(self, phases: np.ndarray) -> np.ndarray:
        """The cosines, the sines and the trend, along a new first axis."""
        turned = np.multiply.outer(self.angles, phases)
        return np.concatenate(
            [np.cos(turned), np.sin(turned[self._sines]), *[[phases]] * self.trend]
        )

    def with_constant(self, phases: np.ndarray) -> np.ndarray:
        return np.concatenate([np.ones((1, *np.shape(phases))), self.terms(phases)])

    def filtered(self, shifts: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The matrix that takes [1, terms] at a phase to their weighted sum at shifts from it."""
        matrix = np.zeros((1 + self.size,) * 2)
        gains = np.exp(1j * np.multiply.outer(self.angles, shifts)) @ weights
        cosines = 1 + np.arange(len(gains))
        sines, paired = 1 + len(gains) + np.arange(len(self._sines)), gains[self._sines]
        matrix[0, 0], matrix[cosines, cosines], matrix[sines, sines] = (
            weights.sum(),
            gains.real,
            paired.real,
        )
        matrix[1 + self._sines, sines], matrix[sines, 1 + self._sines] = -paired.imag, paired.imag
        if self.trend:
            matrix[-1, 0], matrix[-1, -1] = shifts @ weights, weights.sum()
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


def periods_in_steps(given: Sequence[float] | None, clock: Clock, length: int) -> tuple[float, ...]:
    """The `given` periods; or those of the calendar that a record of `length` steps can show."""
    if given is None:
        steps = (period / clock.dt for period in clock.periods)
        return tuple(p for p in steps if p * (1 + _SAME) >= 2 and _LEAST_CYCLES * p <= length)
    for period in given:
        if period * (1 + _SAME) < 2 * clock.dt:
            raise InputError(
                f"the period {period:g} is under two steps of {clock.describe()}; give periods in "
                f"the unit of dt ({clock.units or 'that of the times'}), such as {12 * clock.dt:g} "
                "for twelve steps"
            )
    return tuple(period / clock.dt for period in given)
