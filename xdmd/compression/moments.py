"""How much each point varies, gathered in a pass that reads the snapshots anyway.

Less what a basis holds of it, that tells where the errors outside the basis are.
"""

from dataclasses import dataclass

import numpy as np

#: The change over a step is taken at one step in so many.
_EVERY = 4


@dataclass(frozen=True)
class Moments:
    #: At each point, in the weighted units: the variance, and the mean squared change from the
    #: snapshots `starts` to those after them.
    variance: np.ndarray
    change: np.ndarray
    starts: np.ndarray


def pair_starts(present: np.ndarray) -> np.ndarray:
    """Some of the snapshots that are `present`, as the next one is."""
    return np.flatnonzero(present[:-1] & present[1:])[::_EVERY]


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", rows.conj(), rows).real


def sums(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Three rows that add up over blocks of snapshots: of the values, their squares and changes."""
    changes = values[starts + 1]
    changes -= values[starts]
    total = np.ones(len(values), values.dtype) @ values
    return np.stack([total, _squares(values), _squares(changes)])


def sums_of_product(left: np.ndarray, right: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The `sums` of left @ right, without forming that."""
    triangles = (np.linalg.qr(rows, mode="r") for rows in (left, left[starts + 1] - left[starts]))
    return np.stack([left.sum(axis=0) @ right, *(_squares(each @ right) for each in triangles)])


def moments_of(summed: np.ndarray, count: int, starts: np.ndarray) -> Moments:
    """From the `sums` of `count` snapshots."""
    total, squares, changes = summed
    variance = squares.real / count - abs(total / count) ** 2
    return Moments(variance, changes.real / max(1, len(starts)), starts)
