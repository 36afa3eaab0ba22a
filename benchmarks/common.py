"""Test data, timing and tables."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np


def waves(steps: np.ndarray, rank: int = 40) -> np.ndarray:
    """The time coefficients (step by rank) of undamped waves with unit variance in sum."""
    angles = steps[:, None] * np.random.default_rng(0).uniform(0.05, 3, rank // 2)
    return np.hstack([np.cos(angles), np.sin(angles)]) * np.sqrt(2 / rank)


def record(steps: int, points: int, noise: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Snapshots of rank 40 plus noise, and the noise-free snapshot that follows them."""
    random = np.random.default_rng(1)
    data = waves(np.arange(steps + 1)) @ random.standard_normal((40, points))
    for row in data[:-1] if noise else ():
        row += noise * random.standard_normal(points)
    return data[:-1], data[-1]


def timed(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The best time of `repeats` runs, and the result."""
    best, result = np.inf, None
    for _ in range(repeats):
        result = None
        began = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - began)
    return best, result


def uncache(folder: Path) -> None:
    """A record that does not fit in memory is not in the page cache either."""
    os.sync()
    for path in folder.glob("*.nc"):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def log_error(guess: Any, truth: Any) -> float:
    guess, truth = np.ravel(guess), np.ravel(truth)
    return float(np.log10(np.sum(abs(guess - truth) ** 2) / np.sum(truth**2)))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
