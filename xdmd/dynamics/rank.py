"""The rank rules, and the rounding level that none of them goes below."""

from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class RankRule:
    rank: int | Literal["noise"] | None = None
    rtol: float | None = None
    energy: float | None = None

    @property
    def count(self) -> int | None:
        return None if self.rank is None or self.rank == "noise" else int(self.rank)

    @property
    def is_fixed(self) -> bool:
        return self != RankRule()

    def apply(
        self, values: np.ndarray, largest: float, shape: tuple[int, int], floor: float
    ) -> int:
        """How many of the singular values of a matrix of `shape` to keep."""
        if self.rtol is not None:
            return int((values > self.rtol * largest).sum())
        most = int((values > floor).sum())
        if self.energy is not None:
            # Summed from the weak end, which a sum from the strong end would round away.
            beyond = np.cumsum(values[::-1] ** 2)[::-1]
            return min(most, int((beyond > (1 - self.energy) * beyond[:1].sum()).sum()))
        if self.rank == "noise":
            return min(most, max(1, int((values > hard_threshold(values, shape)).sum())))
        return min(most, self.count or most)


def rounding_level(largest: float, shape: tuple[int, int], noise: float) -> float:
    """MATLAB's `pinv` tolerance, or the storage's rounding noise if that is larger."""
    return max(max(shape) * float(np.spacing(largest)), noise)


def hard_threshold(values: np.ndarray, shape: tuple[int, int]) -> float:
    """The optimal hard threshold for noise of unknown level (Gavish and Donoho, 2014)."""
    aspect = min(shape) / max(shape)
    padded = np.zeros(min(shape))
    padded[: len(values)] = values[: len(padded)]
    return float(np.polyval([0.56, -0.95, 1.82, 1.43], aspect) * np.median(padded))
