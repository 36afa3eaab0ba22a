"""Eigenvalues against the unit circle."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes


def draw_circle(axes: Axes, eigenvalues: np.ndarray) -> None:
    angles = np.linspace(0, 2 * np.pi, 361)
    axes.plot(np.cos(angles), np.sin(angles), color="#999999", lw=0.8, zorder=0)
    limit = 1.1 * float(np.clip(abs(eigenvalues).max(initial=1), 1, 3))
    frame: Any = (-limit, limit)
    axes.set(xlim=frame, ylim=frame, aspect=1, xlabel="Re eigenvalue", ylabel="Im eigenvalue")
