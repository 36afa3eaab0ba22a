"""Times that keep no step: where they have outages, and what a signal is between them."""

import numpy as np
import pandas as pd

#: An outage is this many times as long as the long distances near it.
_OUTAGE = 4
#: A distance is compared with this quantile of this many around it. Pauses that come back every
#: 20 snapshots or sooner are thus the rhythm of a record in bursts, and no outages.
_LONG, _AROUND = 0.96, 101


def outages(apart: np.ndarray) -> np.ndarray:
    """Which of the distances between successive times are too long to interpolate across."""
    around = pd.Series(apart).rolling(_AROUND, min_periods=1, center=True)
    long = around.quantile(_LONG, interpolation="lower").to_numpy()
    # The last of steps that keep growing, as a solver's may, is not sudden.
    beside = np.minimum(np.append(apart[1:], np.inf), np.append(np.inf, apart[:-1]))
    return apart > _OUTAGE * np.maximum(long, beside)


def held_means(
    known: np.ndarray, values: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """The means from `starts` to `ends` of signals (time by signal) that hold each of their values
    from its phase in `known` until the next.

    They are NaN before the first value, and from a step after the last or after an outage begins.
    """
    first = np.searchsorted(known, starts, "right") - 1
    last = np.maximum(first, np.searchsorted(known, ends) - 1)
    lapses = np.append(outages(np.diff(known)), True)
    unknown = (first < 0) | (lapses[first] & (starts - known[first] >= 1))
    holes = ~np.isfinite(values)
    filled = np.where(holes, 0, values)
    areas = np.cumsum(filled[:-1] * np.diff(known)[:, None], axis=0)
    areas = np.concatenate([np.zeros_like(filled[:1]), areas])

    def area(piece: np.ndarray, phases: np.ndarray) -> np.ndarray:
        return areas[piece] + filled[piece] * (phases - known[piece])[:, None]

    means, several = filled[first].astype(areas.dtype), last > first
    lengths = (ends - starts)[several, None]
    means[several] = (area(last, ends) - area(first, starts))[several] / lengths
    holes_so_far = np.cumsum(holes, axis=0)
    holed = holes[first] | (holes_so_far[last] > holes_so_far[first])
    return np.where(holed | unknown[:, None], np.nan, means)


def _spline_weights(known: np.ndarray, wanted: np.ndarray, degree: int) -> np.ndarray:
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(known, np.eye(len(known)), degree)(wanted)


def interpolated(known: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`values`, whose first axis is along the phases `known`, at the phases `wanted`.

    A spline of high degree suits smooth values but amplifies noise, so the degree is the one that
    best tells every third of them from the others.
    """
    flat = values.reshape(len(known), -1)
    out = np.arange(len(known) - 2, 0, -3)
    rest = np.delete(np.arange(len(known)), out)

    def error(degree: int) -> float:
        weights = _spline_weights(known[rest], known[out], degree)
        return float(np.linalg.norm(weights @ flat[rest] - flat[out]))

    degree = min((degree for degree in (1, 3, 5) if degree < len(rest)), key=error)
    return np.tensordot(_spline_weights(known, wanted, degree), values, 1)
