"""The pairs that the interpolation mode trains on."""

import numpy as np


def random_pairs(count: int, settings: dict) -> np.ndarray:
    """The first pair and a random choice of the others, as the paper draws them."""
    random = np.random.default_rng(settings["seed"])
    others = random.choice(np.arange(1, count), min(settings["pairs"], count) - 1, replace=False)
    return np.sort(np.append(others, 0))
