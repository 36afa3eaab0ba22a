"""Releases of solute in the plane: Gaussian plumes and line sources."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Plane:
    """The evenly spaced points on which releases are sampled."""

    x: np.ndarray
    y: np.ndarray

    def plumes(
        self, x: ArrayLike, y: ArrayLike, strength: ArrayLike, variance: ArrayLike
    ) -> np.ndarray:
        """strength exp(-r² / (2 variance)) about each centre, with the axes (plume, y, x)."""
        along_y, along_x = self.profiles(x, y, strength, variance)
        return along_y[:, :, None] * along_x[:, None, :]

    def profiles(
        self, x: ArrayLike, y: ArrayLike, strength: ArrayLike, variance: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray]:
        """The two factors of each plume, along y and along x."""
        columns = np.broadcast_arrays(*(np.reshape(v, (-1, 1)) for v in (x, y, strength, variance)))
        x_centre, y_centre, peak, spread = columns
        along_x, along_y = _bell(self.x - x_centre, spread), _bell(self.y - y_centre, spread)
        return peak * along_y, along_x

    def line(self, x: float, bottom: float, top: float, strength: float) -> np.ndarray:
        """`strength` from `bottom` to `top` in the column nearest x; of two, the right one."""
        slack = 1e-9
        column = np.abs(self.x - (x + slack)).argmin()
        state = np.zeros((self.y.size, self.x.size))
        state[(self.y >= bottom - slack) & (self.y <= top + slack), column] = strength
        return state


def _bell(distance: np.ndarray, variance: np.ndarray) -> np.ndarray:
    exponent = distance**2 / (2 * variance)
    # Tails are cut at 1e-65, before they reach the subnormal numbers that slow all arithmetic.
    return np.exp(-exponent, out=np.zeros_like(exponent), where=exponent < 150)
