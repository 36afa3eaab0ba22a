"""Exact solutions of ∂u/∂t = ∇·(D ∇u) − v·∇u − k u + S in free space, at any points."""

import numpy as np
import xarray as xr

TIMES = np.linspace(0, 1, 61)


def solution(points, times=TIMES, diffusivity=0.02, velocity=0.0, decay=0.0, start=0.35):
    """A Gaussian that drifts and spreads over a steady one, and the source that holds that up."""
    points = np.stack(np.broadcast_arrays(*points), axis=-1)
    diffusivity = np.broadcast_to(diffusivity, points.shape[-1])
    apart, width = points - 0.5, 0.2**2
    steady = np.exp(-(apart**2).sum(axis=-1) / width)
    curving = diffusivity * (4 * apart**2 / width - 2) / width
    source = steady * (decay - (curving + 2 * velocity * apart / width).sum(axis=-1))
    states = []
    for time in times:
        widths = 0.15**2 + 4 * diffusivity * time
        spot = np.exp(-((points - start - velocity * time) ** 2) / widths) * 0.15 / np.sqrt(widths)
        states.append(steady + 2 * np.exp(-decay * time) * spot.prod(axis=-1))
    return np.array(states), source


def on_axes(*axes, times=TIMES, **physics):
    axes = [np.linspace(0, 1, axis) if np.isscalar(axis) else axis for axis in axes]
    values, source = solution(np.meshgrid(*axes, indexing="ij"), times, **physics)
    coords = {"time": times, **dict(zip("xyz", axes, strict=False))}
    return xr.DataArray(values, coords, name="u"), source


def noisy(field, share=0.01, seed=0):
    size = share * float(np.sqrt(field.var("time").mean()))
    return field + size * np.random.default_rng(seed).standard_normal(field.shape)


def miss(found, truth, name="u"):
    """The relative error of the source, wherever there is one."""
    difference = found[f"{name}_source"].values - truth
    known = np.isfinite(difference)
    return np.linalg.norm(difference[known]) / np.linalg.norm(truth[known])
