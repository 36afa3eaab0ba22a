"""Small systems with parameters or products, solved apart from xdmd."""

import numpy as np
import xarray as xr
from scipy.integrate import solve_ivp

X = np.arange(24) / 24
WAVES = np.arange(1, 4)[:, None]


def ring(diffusivity, speed=0.5, steps=30, shift=0.0, dt=0.05):
    """The exact u_t + speed u_x = diffusivity u_xx + cos 2πx on a ring, from three waves."""
    time, k = dt * np.arange(steps + 1)[:, None, None], 2 * np.pi * WAVES
    rates = -diffusivity * k**2 - 1j * speed * k
    sizes = (
        np.exp(rates * time - 1j * k * shift) / WAVES
        + (WAVES == 1) * np.expm1(rates * time) / rates
    )
    values = (sizes * np.exp(1j * k * X)).real.sum(axis=1)
    return xr.DataArray(values, {"time": time.ravel(), "x": X}, name="u", attrs={"units": "K"})


def solved(rate, start, dt, steps):
    times = dt * np.arange(steps + 1)
    return solve_ivp(rate, times[[0, -1]], start, "DOP853", times, rtol=1e-11, atol=1e-12).y.T


def predators(start, steps=40, dt=0.2, death=0.7, stocking=0.0):
    """Lotka and Volterra's equations, with prey added at a steady rate."""

    def rate(_, u):
        return [u[0] * (1 - u[1]) + stocking, u[1] * (u[0] - death)]

    return solved(rate, start, dt, steps)


def miss(guess, truth):
    return np.linalg.norm(np.asarray(guess) - np.asarray(truth)) / np.linalg.norm(truth)


def noisy(runs, share, seed=0):
    random = np.random.default_rng(seed)
    return [
        run + share * float(np.std(runs[0])) * random.standard_normal(run.shape) for run in runs
    ]
