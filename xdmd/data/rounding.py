"""The errors that storing the data made, below which nothing is signal."""

from dataclasses import dataclass

import numpy as np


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

    def coarsest(self) -> "Rounding":
        return Rounding(float(np.max(self.relative)), float(np.max(self.absolute)))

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
