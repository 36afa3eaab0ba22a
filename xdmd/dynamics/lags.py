"""The normal equations of a regression on many lags, from one pass over the series.

One lag further back, a sum over the training times only gains a term at the start of each
unbroken stretch of them, and loses one at its end.
"""

from dataclasses import dataclass

import numpy as np

from xdmd.data.cycle import Cycle

#: From this many lags on, a Fourier transform gives their products sooner than a sum for each.
_MANY = 40
#: Added to normal equations, as a share of their diagonal, against lags that repeat each other.
_DEFINITE = 1e-12


def solve_definite(gram: np.ndarray, products: np.ndarray, ridge: float = 0.0) -> np.ndarray:
    size = gram.diagonal().real.max(initial=0) or 1.0
    return np.linalg.solve(gram + (ridge + _DEFINITE * size) * np.eye(len(gram)), products)


def _edges(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place before each stretch of `places`, and the last place of each."""
    breaks = np.flatnonzero(np.diff(places) > 1)
    return places[np.append(0, breaks + 1)] - 1, places[np.append(breaks, -1)]


@dataclass(frozen=True)
class LaggedProducts:
    """Σ Re series[t − i] · conj(series[t − j]) over some times t, for each coordinate."""

    #: For i = 0, as (j, coordinate).
    first: np.ndarray
    #: The values that the sums gain and lose, as (lag, stretch, coordinate).
    gained: np.ndarray
    lost: np.ndarray

    @classmethod
    def of(cls, series: np.ndarray, places: np.ndarray, count: int) -> "LaggedProducts":
        """For t in `places`, and i and j below `count`."""
        start, stop, (before, last) = places[0], places[-1] + 1, _edges(places)
        newest, whole = series[start:stop].conj(), series[start + 1 - count : stop]
        if len(last) > 1:
            newest = newest * np.isin(np.arange(start, stop), places)[:, None]
        if count < _MANY or np.iscomplexobj(series):
            lagged = (series[start - lag : stop - lag] for lag in range(count))
            first = np.array([np.einsum("tk,tk->k", newest, each).real for each in lagged])
        else:
            from scipy import fft

            size = fft.next_fast_len(len(whole), real=True)
            spectrum = fft.rfft(whole.T, size) * fft.rfft(newest.T, size).conj()
            first = fft.irfft(spectrum, size)[:, count - 1 :: -1].T
        back = np.arange(count - 1)[:, None]
        return cls(first, series[before - back], series[last - back])

    def gram(self, coordinates: slice) -> np.ndarray:
        """The sums for all i and j, added up over `coordinates`."""
        count = len(self.first)
        ends = (each[..., coordinates] for each in (self.gained, self.lost))
        flat = (each.reshape(count - 1, each.shape[1] * each.shape[2]) for each in ends)
        gained, lost = ((each @ each.conj().T).real for each in flat)
        products, change = np.zeros((count, count)), gained - lost
        products[0] = self.first[:, coordinates].sum(axis=1)
        for row in range(count - 1):
            products[row + 1, row + 1 :] = products[row, row:-1] + change[row, row:]
        return products + products.T - np.diag(products.diagonal())


def products_with_cycle(
    series: np.ndarray, places: np.ndarray, count: int, cycle: Cycle, terms: np.ndarray
) -> np.ndarray:
    """Σ terms[t] · series[t − j] over t in `places`, as (j, term, coordinate).

    `terms` has [1, the terms of `cycle`] at each place, so that those at one are a fixed
    combination of those at another.
    """
    stretch, back = slice(places[0], places[-1] + 1), np.arange(count - 1)[:, None]
    newest = series[stretch]
    if len(places) < len(newest):
        newest = newest * np.isin(np.arange(stretch.start, stretch.stop), places)[:, None]
    gained, lost = (
        terms[ends - back].swapaxes(1, 2) @ series[ends - back] for ends in _edges(places)
    )
    sums = np.cumsum([terms[stretch].T @ newest, *(gained - lost)], axis=0)
    own, other, partners = cycle.turns(np.arange(count))
    return own[..., None] * sums + other[..., None] * sums[:, partners]
