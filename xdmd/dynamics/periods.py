"""Find the periods that stand out in a record."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xdmd.data.cycle import ALL_HARMONICS, MOST_HARMONICS, Cycle
from xdmd.dynamics.record import Record

#: A cycle that matters is among the first few directions, and shows in the latest snapshots.
_DIRECTIONS, _LATEST = 16, 30_000
#: A peak is compared with the median power of this many frequencies on either side.
_NEIGHBOURS = 8
#: Noise exceeds r times its median power about once in 2^r frequencies.
_PROMINENT = 25
#: A harmonic is looked for at a few frequencies only, and so need not stand out as far.
_ALSO = 10
#: The least share of the variance that a peak holds, and the fewest times that its period recurs.
_STRONG, _LEAST_CYCLES = 0.01, 4
#: Such as a day and a year, or some tides.
_MOST_PERIODS = 3
#: A period is a whole number of steps if that is within this many standard errors.
_WHOLE = 4
#: Pairs for each direction, from which a matrix is known well enough.
_AMPLE = 10


class _Waves:
    """Least squares of waves to a series, beside a cycle that is known."""

    def __init__(self, series: np.ndarray, steps: np.ndarray, known: Cycle) -> None:
        self.series, self.steps, self.known = series, steps, known

    def left(self, periods: list[float], harmonics: int = 1) -> np.ndarray:
        """What the known cycle and the waves of `periods` leave of the series."""
        every = (*self.known.periods, *periods)
        counts = (*self.known.harmonics, *[harmonics] * len(periods))
        terms = Cycle(every, counts, True).reduced().with_constant(self.steps)
        terms /= np.linalg.norm(terms, axis=1, keepdims=True)
        inverse = np.linalg.pinv(terms @ terms.T, 1e-10, hermitian=True)
        return self.series - terms.T @ (inverse @ (terms @ self.series))

    def whitened(self, pairs: np.ndarray, periods: list[float], coupled: bool) -> "_Waves":
        """Less what a step carries over from each of `pairs`, by one α or by a `coupled` matrix.

        Otherwise a spin-up or a slow wander would hide the peaks, and pull at their frequencies.
        """
        left = self.left(periods)
        now, then = left[pairs], left[pairs + 1]
        step = max(0, np.vdot(now, then) / (np.vdot(now, now) or 1)) * np.eye(left.shape[1])
        step = np.linalg.lstsq(now, then, 1e-6)[0] if coupled else step
        rest = self.series[pairs + 1] - self.series[pairs] @ step
        return _Waves(rest, self.steps[pairs], self.known)

    def refined(self, periods: list[float]) -> list[float]:
        """All together, by Gauss and Newton, since close ones pull at each other."""
        frequencies, length = 1 / np.array(periods), np.ptp(self.steps)
        for _ in range(6):
            left, nudge = self.left([*1 / frequencies]), 1e-4 / length
            moved = (
                self.left([*1 / (frequencies - each)]) for each in nudge * np.eye(len(periods))
            )
            slopes = np.array([(other - left).ravel() / nudge for other in moved])
            move = np.linalg.lstsq(slopes @ slopes.T, slopes @ left.ravel())[0]
            frequencies = np.minimum(frequencies + move.clip(-0.3 / length, 0.3 / length), 0.5)
            if abs(move).max() * length < 1e-4:
                break
        return [*1 / frequencies]

    def rounded(self, periods: list[float], orders: list[int]) -> list[float]:
        """With each cycle, of which the period is harmonic `order`, whole if that does as well."""
        for place, order in enumerate(orders):
            whole = [*periods[:place], round(periods[place] * order) / order, *periods[place + 1 :]]
            own, other = (np.linalg.norm(self.left(each)) ** 2 for each in (periods, whole))
            periods = whole if other <= own * (1 + _WHOLE**2 / len(self.steps)) else periods
        return [
            float(f"{period * order:.13g}") for period, order in zip(periods, orders, strict=True)
        ]


def _order(peak: float, power: np.ndarray) -> int:
    """Which harmonic of its cycle the `peak` is: that whose other harmonics hold most `power`."""
    totals = []
    for order in range(1, min(MOST_HARMONICS, int(peak / _LEAST_CYCLES)) + 1):
        places = np.rint(peak / order * np.arange(1, MOST_HARMONICS + 1)).astype(int)
        totals.append(power[places[places < len(power)]].sum())
    return 1 + int(np.argmax(totals or [0]))


def _spectrum(series: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power at each whole number of cycles in the record, and that of the noise around it."""
    regular = np.zeros((steps[-1] + 1, series.shape[1]))
    regular[steps] = series
    power = (abs(np.fft.rfft(regular, axis=0)) ** 2).sum(axis=1)
    around = sliding_window_view(np.pad(power, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    return power, np.median(around, axis=1)


def _longest_run(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """Its leading directions about their mean, as real series, and its steps."""
    members = record.member[record.columns]
    columns = record.columns[members == np.bincount(members).argmax()][-_LATEST:]
    series = np.ascontiguousarray(record.coefficients[:_DIRECTIONS, columns].T).view(float)
    return series - series.mean(axis=0), record.step[columns] - record.step[columns[0]]


def is_prominent(record: Record, period: float) -> bool:
    """Whether a wave of about `period` steps stands out."""
    series, steps = _longest_run(record)
    power, noise = _spectrum(_Waves(series, steps, Cycle()).left([]), steps)
    near = abs(np.arange(len(power)) - (steps[-1] + 1) / period) < 1
    return bool(((power > _ALSO * noise) & (power > _STRONG * power.sum()))[near].any())


def _harmonics(period: float, length: int) -> np.ndarray:
    """The places in a spectrum that are nearest to the harmonics of `period`."""
    return (
        np.rint(np.arange(1, int(period / 2) + 1) * length / period)
        .astype(int)
        .clip(max=length // 2)
    )


def _strongest(
    series: np.ndarray, steps: np.ndarray, known: list[float]
) -> tuple[float, int] | None:
    """The period of the highest new peak that is prominent, and which harmonic it is."""
    length, (power, noise) = steps[-1] + 1, _spectrum(series, steps)
    peaks = (power > _PROMINENT * noise) & (power > _STRONG * power.sum())
    peaks[:_LEAST_CYCLES] = False
    for period in (period for period in known if period <= ALL_HARMONICS * 2):
        peaks[_harmonics(period, length)[MOST_HARMONICS:]] = False
    if not peaks.any():
        return None
    near = (np.argmax(power * peaks) + np.linspace(-0.75, 0.75, 7)) / length
    waves = np.exp(-2j * np.pi * near[:, None] * steps)
    frequency = min(near[np.argmax(np.linalg.norm(waves @ series, axis=1))], 0.5)
    return 1 / frequency, _order(frequency * length, power * (power > _ALSO * noise))


def _shows(series: np.ndarray, steps: np.ndarray, period: float, known: tuple[float, ...]) -> bool:
    """Whether a harmonic of `period` that is not one of a `known` period stands out."""
    length, (power, noise) = steps[-1] + 1, _spectrum(series, steps)
    places = _harmonics(period, length)[: 3 * MOST_HARMONICS]
    for other in (other for other in known if other < period):
        places = np.setdiff1d(places, _harmonics(other, length))
    return bool((power > _ALSO * noise)[places].any())


def find_periods(
    record: Record, known: tuple[float, ...], likely: tuple[float, ...] = ()
) -> tuple[float, ...]:
    """Periods, in steps, of the longest run that are not harmonics of those `known`.

    Those that are `likely`, as the week is, need far less evidence than the others.
    """
    series, steps = _longest_run(record)
    if len(steps) <= 4 * _NEIGHBOURS:
        return likely
    cycle = Cycle.of(known, MOST_HARMONICS, True)
    whole = _Waves(series, steps, cycle)
    pairs = np.flatnonzero(np.diff(steps) == 1)
    waves = whole.whitened(pairs, [], False)
    likely = tuple(
        p for p in likely if len(pairs) and _shows(waves.left([]), waves.steps, p, known)
    )
    known += likely
    whole.known = waves.known = Cycle.of(known, MOST_HARMONICS, True)
    found: list[float] = []
    orders: list[int] = []
    while len(found) < _MOST_PERIODS and len(pairs) > 4 * _NEIGHBOURS:
        cycles = [period * order for period, order in zip(found, orders, strict=True)]
        left = waves.left(cycles, MOST_HARMONICS)
        if np.linalg.norm(left) <= _STRONG * np.linalg.norm(waves.series):
            break
        if (peak := _strongest(left, waves.steps, [*known, *cycles])) is None:
            break
        periods = waves.refined([*found, peak[0]])
        apart = abs(1 / periods[-1] - 1 / np.array([*known, *periods[:-1], np.inf]))
        if apart.min() * len(steps) < 0.5:
            break
        found, orders = periods, [*orders, peak[1]]
    if found:
        waves = whole.whitened(pairs, found, len(pairs) > _AMPLE * series.shape[1])
        found = waves.refined(found)
    return (*likely, *waves.rounded(found, orders))
