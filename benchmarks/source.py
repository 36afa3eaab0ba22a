"""The time of `recover_source` beside that of the default fit, and as the record grows."""

from functools import partial

import numpy as np
import xarray as xr

import xdmd
from benchmarks.common import header, row, timed

_DIFFUSIVITY, _WIDTH = 0.02, 0.15


def plate(side: int, steps: int, noise: float) -> tuple[xr.DataArray, np.ndarray]:
    """A warm spot that drifts and spreads over a heater's steady field, and that heater."""
    x, times = np.linspace(0, 1, side), np.linspace(0, 1, steps)
    squared = (x[:, None] - 0.45) ** 2 + (x - 0.55) ** 2
    steady = np.exp(-squared / _WIDTH**2)
    curvature = 4 * (squared / _WIDTH**2 - 1) / _WIDTH**2
    source = (-_DIFFUSIVITY * curvature - 0.4 * (x - 0.55) / _WIDTH**2) * steady
    values, random = np.empty((steps, side, side)), np.random.default_rng(0)
    for state, time in zip(values, times, strict=True):
        width = _WIDTH**2 + 4 * _DIFFUSIVITY * time
        spot = np.outer(*(np.exp(-((x - at) ** 2) / width) for at in (0.6, 0.3 + 0.2 * time)))
        state[:] = steady + 2 * _WIDTH**2 / width * spot
        if noise:
            state += noise * random.standard_normal(state.shape)
    return xr.DataArray(values, {"time": times, "y": x, "x": x}, name="u"), source


def run() -> None:
    header("points x steps", "recover_source (s)", "default fit (s)", "ratio", "error")
    for side, steps, noise in (
        (316, 200, 1e-3),
        (316, 2000, 1e-3),
        (1000, 200, 1e-3),
        (1000, 200, 0),
    ):
        data, truth = plate(side, steps, noise)
        ours, found = timed(partial(xdmd.recover_source, data), 1)
        theirs = timed(partial(xdmd.fit, data), 1)[0]
        error = np.linalg.norm(found["u_source"] - truth) / np.linalg.norm(truth)
        name = f"{side**2:,} x {steps:,}" + (", noisy" if noise else "")
        row(name, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.1f}", f"{error:.2%}")
