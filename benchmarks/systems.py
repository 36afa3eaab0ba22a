"""Small PDEs with a parameter or a quadratic term, as training runs and held-out truth."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp


@dataclass(frozen=True)
class Study:
    dt: float
    runs: np.ndarray
    truth: np.ndarray
    #: Each parameter's values in `runs`, and in `truth`.
    known: dict = field(default_factory=dict)
    new: dict = field(default_factory=dict)

    def noisy(self, share: float) -> "Study":
        """With white noise in the training runs, as a share of their root mean square."""
        noise = np.random.default_rng(0).standard_normal(self.runs.shape)
        return replace(self, runs=self.runs + share * np.sqrt(np.mean(self.runs**2)) * noise)

    def error(self, guesses: np.ndarray) -> float:
        misses = np.linalg.norm(np.real(guesses) - self.truth, axis=(1, 2))
        mean = np.mean(misses / np.linalg.norm(self.truth, axis=(1, 2)))
        return float(np.nan_to_num(mean, nan=np.inf))


def _solved(rate: Callable, start: np.ndarray, dt: float, steps: int) -> np.ndarray:
    times = dt * np.arange(steps + 1)
    method = "DOP853" if np.iscomplexobj(start) else "LSODA"
    return solve_ivp(
        lambda _, u: rate(u), times[[0, -1]], start, method, times, rtol=1e-9, atol=1e-11
    ).y.T


def _derivative(u: np.ndarray, order: int, length: float = 1.0) -> np.ndarray:
    """On a ring."""
    wavenumbers = 2j * np.pi * np.fft.fftfreq(len(u), length / len(u))
    result = np.fft.ifft(wavenumbers**order * np.fft.fft(u))
    return result if np.iscomplexobj(u) else result.real


def _swept(solve: Callable, dt: float, known: dict, new: dict) -> Study:
    runs, truth = (
        np.array([solve(*row) for row in zip(*values.values(), strict=True)])
        for values in (known, new)
    )
    return Study(dt, runs, truth, known, new)


def _random_wave(random: np.random.Generator, points: int) -> np.ndarray:
    x, sizes, shifts = np.arange(points) / points, random.uniform(0.3, 0.8, 3), random.random(3)
    return sum(sizes[k - 1] / k * np.sin(2 * np.pi * (k * x + shifts[k - 1])) for k in (1, 2, 3))


def _burgers_rate(viscosity: float, u: np.ndarray) -> np.ndarray:
    return viscosity * _derivative(u, 2) - _derivative(u**2 / 2, 1)


def heat() -> Study:
    """A heated rod, by the diffusivity of its left half."""
    x, width = np.linspace(0, 1, 202, retstep=True)
    heating, start = 2 * np.exp(-(((x - 0.3) / 0.08) ** 2)), np.sin(2 * np.pi * x) ** 2

    def solve(left: float) -> np.ndarray:
        diffusivity = np.where(x[1:] - width / 2 < 0.5, left, 0.03) / width**2

        def rate(u: np.ndarray) -> np.ndarray:
            return np.diff(diffusivity * np.diff(u, prepend=0, append=0)) + heating[1:-1]

        return _solved(rate, start[1:-1], 0.02, 100)

    return _swept(solve, 0.02, {"left": np.geomspace(0.01, 0.1, 5)}, {"left": [0.014, 0.04, 0.075]})


def advection() -> Study:
    """A pulse in an uneven ring current, by its speed and diffusivity."""
    angle = np.linspace(0, 2 * np.pi, 128, endpoint=False)
    current, start = 1 + 0.3 * np.sin(angle), np.exp(6 * np.sin(angle) - 6)

    def solve(speed: float, diffusivity: float) -> np.ndarray:
        def rate(u: np.ndarray) -> np.ndarray:
            return diffusivity * _derivative(u, 2) - speed * _derivative(current * u, 1)

        return _solved(rate, start, 0.01, 100)

    known = {"speed": np.repeat([0.6, 1, 1.4], 3), "diffusivity": [0.002, 0.005, 0.008] * 3}
    new = {"speed": [0.75, 1.2, 0.9], "diffusivity": [0.003, 0.007, 0.006]}
    return _swept(solve, 0.01, known, new)


def burgers() -> Study:
    """A drifting shock, by its viscosity."""
    start = 0.3 + np.sin(np.linspace(0, 2 * np.pi, 256, endpoint=False))

    def solve(viscosity: float) -> np.ndarray:
        return _solved(partial(_burgers_rate, viscosity), start, 0.005, 100)

    known = {"viscosity": np.geomspace(0.005, 0.05, 5)}
    return _swept(solve, 0.005, known, {"viscosity": [0.007, 0.02, 0.038]})


def oscillator() -> Study:
    """The Ginzburg-Landau model of a wake, by its rate of growth."""
    x = np.linspace(-45, 55, 128, endpoint=False)

    def solve(growth: float) -> np.ndarray:
        def rate(q: np.ndarray) -> np.ndarray:
            local = growth - 0.04 - 0.005 * x**2 - (1 + 1j) * abs(q) ** 2
            drift, spreading = (_derivative(q, order, 100) for order in (1, 2))
            return local * q - (2 + 0.4j) * drift + (1 - 1j) * spreading

        q = _solved(rate, 0.05 * np.exp(-((x / 5) ** 2)) + 0j, 0.5, 200)
        return np.hstack([q.real, q.imag])

    known = {"growth": np.linspace(0.45, 0.65, 5)}
    return _swept(solve, 0.5, known, {"growth": [0.47, 0.53, 0.625]})


def burgers_starts() -> Study:
    """Burgers' equation from new random states."""
    random, rate = np.random.default_rng(0), partial(_burgers_rate, 0.02)
    runs = np.array([_solved(rate, _random_wave(random, 128), 0.01, 80) for _ in range(20)])
    return Study(0.01, runs[:16], runs[16:])


def hopf() -> Study:
    """One transient onto a limit cycle, tested from other seeds."""
    x = np.linspace(0, 12, 128)
    first, second = np.exp(2j * x), np.exp(4j * x)

    def rate(state: np.ndarray) -> list:
        wave, mean = state
        return [(0.1 + 1j - (1 - 2j) * mean) * wave, abs(wave) ** 2 - mean]

    def solve(seed: complex) -> np.ndarray:
        wave, mean = _solved(rate, np.array([seed, 0j]), 0.2, 400).T[:, :, None]
        field = wave / first + mean + wave**2 / second / 2
        return field.real * np.exp(-(((x - 6) / 3) ** 2))

    seeds = np.array([0.003, 0.02, 0.1]) * np.exp(1j * np.array([1, 2.5, 4]))
    return Study(0.2, solve(0.01)[None], np.array([solve(seed) for seed in seeds]))


def kuramoto() -> Study:
    """The chaotic Kuramoto-Sivashinsky equation, for about one Lyapunov time."""

    def rate(u: np.ndarray) -> np.ndarray:
        return -_derivative(u**2 / 2, 1, 22) - _derivative(u, 2, 22) - _derivative(u, 4, 22)

    u = _solved(rate, _random_wave(np.random.default_rng(0), 64), 0.25, 4000)[400:]
    return Study(0.25, u[None, :2800], np.array([u[k : k + 81] for k in range(2800, 3520, 90)]))


SWEEPS = (heat, advection, burgers, oscillator)
QUADRATIC = (burgers_starts, hopf, kuramoto)
