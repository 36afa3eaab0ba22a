"""Find the periods that stand out in a record."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xdmd.data.cycle import MOST_HARMONICS, Cycle
from xdmd.dynamics.record import Record

#: A cycle that matters is among the first few directions.
_DIRECTIONS = 16
#: A peak is compared with the median power of this many frequencies on either side.
_NEIGHBOURS = 8
#: Noise exceeds r times its median power about once in 2^r frequencies.
_PROMINENT = 25
#: A harmonic is looked for at a few frequencies only, and so need not stand out as far.
_ALSO = 10
#: The least share of the variance that a peak holds, and the fewest times that its period recurs.
_STRONG, _LEAST_CYCLES = 0.01, 4
#: Such as a day and a year, or two tides.
_MOST_PERIODS = 2
#: A period is a whole number of steps if that is out by less than this share of a cycle at the end.
_WHOLE = 0.1


def _power(series: np.ndarray, frequencies: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The sum of squares of `series` that a wave of each frequency explains."""
    angles = 2 * np.pi * frequencies[:, None] * steps
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    products = waves @ series
    return (products * (np.linalg.pinv(waves @ waves.swapaxes(1, 2), 1e-10) @ products)).sum((1, 2))


def _order(peak: float, power: np.ndarray) -> int:
    """Which harmonic of its cycle the `peak` is: that whose other harmonics hold most `power`."""
    totals = []
    for order in range(1, min(MOST_HARMONICS, int(peak / _LEAST_CYCLES)) + 1):
        places = np.rint(peak / order * np.arange(1, MOST_HARMONICS + 1)).astype(int)
        totals.append(power[places[places < len(power)]].sum())
    return 1 + int(np.argmax(totals or [0]))


def _strongest(series: np.ndarray, steps: np.ndarray, length: int) -> float | None:
    """The period of the highest prominent peak, if there is one."""
    regular = np.zeros((length, series.shape[1]))
    regular[steps] = series
    power = (abs(np.fft.rfft(regular, axis=0)) ** 2).sum(axis=1)
    around = sliding_window_view(np.pad(power, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    noise = np.median(around, axis=1)
    peaks = (power > _PROMINENT * noise) & (power > _STRONG * power.sum())
    peaks[:_LEAST_CYCLES] = False
    if not peaks.any():
        return None
    frequency = np.argmax(power * peaks) / length
    for reach in 1 / length / 4.0 ** np.arange(4):
        tried = np.minimum(frequency + reach * np.linspace(-1, 1, 9), 0.5)
        frequency = tried[np.argmax(_power(series, tried, steps))]
    order = _order(frequency * length, power * (power > _ALSO * noise))
    frequency, length = frequency / order, length * order
    whole = round(1 / frequency)
    return float(whole if abs(1 / whole - frequency) * length < _WHOLE else 1 / frequency)


def find_periods(record: Record, known: tuple[float, ...]) -> tuple[float, ...]:
    """Periods, in steps, of the longest run that are not harmonics of those `known`."""
    members = record.member[record.columns]
    columns = record.columns[members == np.bincount(members).argmax()]
    steps, rows = record.step[columns] - record.step[columns[0]], record.coefficients[:_DIRECTIONS]
    found: list[float] = []
    while len(found) < _MOST_PERIODS and len(steps) > 4 * _NEIGHBOURS:
        cycle = Cycle.of([*known, *found], MOST_HARMONICS, True)
        normal = record.fitted_by(cycle, columns, rows) @ cycle.with_constant(record.phase[columns])
        rest = np.ascontiguousarray((rows[:, columns] - normal).T)
        if np.linalg.norm(rest) <= _STRONG * np.linalg.norm(record.distances):
            break
        period = _strongest(rest.view(float), steps, steps[-1] + 1)
        if period is None or any(
            abs(1 / period - 1 / p) * len(steps) < 1 for p in (*known, *found)
        ):
            break
        found.append(period)
    return tuple(found)
