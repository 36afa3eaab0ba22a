"""The rank rules, and the rounding level that none of them goes below."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

import numpy as np

from xdmd.errors import InputError

Rank = int | Literal["noise"] | None


@dataclass(frozen=True)
class Rounding:
    """How coarsely the data were stored, for all points or for each: the spacing of the
    representable values as a fraction of the value (floats), and in absolute terms (packing)."""

    relative: float | np.ndarray = 0.0
    absolute: float | np.ndarray = 0.0

    @property
    def is_coarse(self) -> bool:
        return bool(np.any(self.relative) or np.any(self.absolute))

    def finest(self) -> "Rounding":
        return Rounding(float(np.min(self.relative)), float(np.min(self.absolute)))

    def slab_noise(self, energy: float, shape: tuple[int, ...]) -> float:
        """About the largest singular value of the rounding errors of an evenly filled slab."""
        energy = min(energy, 1e300)
        variance = (self.relative**2 * energy / (shape[0] * shape[1]) + self.absolute**2) / 12
        return float(1.2 * np.sqrt(variance) * np.sqrt(shape).sum())

    def noise(self, step_energy: np.ndarray, point_energy: np.ndarray) -> float:
        """Twice the expected largest singular value of the rounding errors.

        For independent errors, that is the largest row norm plus the largest column norm.
        """
        total = point_energy.sum()
        if not self.is_coarse or not 0 < total < np.inf:
            return 0.0
        floating = self.relative**2 * point_energy
        packed = np.where(point_energy > 0, self.absolute**2, 0)
        of_a_step = floating.sum() * step_energy.max() / total + packed.sum()
        of_a_point = (floating + packed * len(step_energy)).max()
        return float(2 * (np.sqrt(of_a_step) + np.sqrt(of_a_point)) / np.sqrt(12))


@dataclass(frozen=True)
class RankRule:
    rank: Rank = None
    rtol: float | None = None

    def __post_init__(self) -> None:
        rank, rtol = self.rank, self.rtol
        counted = isinstance(rank, Integral) and not isinstance(rank, bool) and int(rank) >= 1
        if not (rank is None or counted or (isinstance(rank, str) and rank == "noise")):
            raise InputError(f"rank is {rank!r}; give a positive integer, 'noise' or none")
        if rtol is not None and not (isinstance(rtol, Real) and 0 <= rtol < 1):
            raise InputError(f"rtol is {rtol!r}; give a number from 0 to below 1, such as 1e-6")
        if rank is not None and rtol is not None:
            raise InputError("rank and rtol both set the rank; give only one of them")

    @property
    def count(self) -> int | None:
        return None if self.rank is None or self.rank == "noise" else int(self.rank)

    @property
    def is_fixed(self) -> bool:
        return self.rank is not None or self.rtol is not None

    def apply(
        self, values: np.ndarray, largest: float, shape: tuple[int, int], floor: float
    ) -> int:
        """How many of the singular values of a matrix of `shape` to keep."""
        if self.rtol is not None:
            return int((values > self.rtol * largest).sum())
        most = int((values > floor).sum())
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
