"""What the paper's two theorems speak of, measured on fits that are truncated, so inexact."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np

from xdmd.dynamics.variants import PAPER_VARIANTS
from xdmd.errors import ModelWarning
from xdmd.evaluation.paper.dense import LITERAL, DenseMap
from xdmd.fitting import fit_variants

#: The ranks of the variants without a bias. The row of ones takes a direction of its own, so
#: those with a bias keep one more. Theorem 2 is shown at the last.
RANKS = (2, 4, 6)
#: From states in rows to the states a step later.
Step = Callable[[np.ndarray], np.ndarray]


def _truncated(states: np.ndarray, rank: int) -> Iterator[tuple[str, Step]]:
    for extra in (False, True):
        names = [name for name, form in PAPER_VARIANTS.items() if (form.bias != "none") == extra]
        for name, model in fit_variants(states, names, rank + extra).items():
            dense = DenseMap.fit(states[:-1].T, states[1:].T, name, rank=rank + extra)
            yield name, lambda x, model=model: model.predict(x, 1)[1]  # type: ignore[misc]
            yield LITERAL + name, dense.step


def lipschitz_constant(flow: Step, points: int) -> float:
    """The Lipschitz constant of an affine map, the least that Lemma 1 allows for exp(L dt)."""
    origin = flow(np.zeros(points))
    return float(np.linalg.norm([flow(unit) - origin for unit in np.eye(points)], 2))


def error_bound(states: np.ndarray, step: Step, flow: Step, constant: float) -> dict[str, list]:
    """log10 of |u − û| after each step from the first state, and of Theorem 2's bound on it.

    The norms are not squared, as the triangle inequality of its proof needs, and the model's
    greatest defect is taken where the proof uses it: at the states that the model passes through.
    """
    run = [states[0]]
    for _ in states[1:]:
        run.append(step(run[-1]))
    defect = np.linalg.norm(np.array([flow(x) for x in run[:-1]]) - run[1:], axis=1).max()
    growth = np.arange(1, len(states)) * np.log10(1 + constant)
    tiny = np.finfo(float).tiny
    bound = np.log10(defect / constant + tiny) + growth + np.log10(1 - 10**-growth)
    error = np.log10(np.linalg.norm(states - run, axis=1)[1:] + tiny)
    return {"error": error.tolist(), "bound": bound.tolist()}


def measure(states: np.ndarray, flow: Step | None) -> dict:
    """By rank and series the least-squares objective, relative to Σ|y|², and, where the true
    `flow` is known, each series' error and bound."""
    found: dict = {"misfits": {}, "bounds": {}}
    if flow:
        found["lipschitz"] = lipschitz_constant(flow, states.shape[1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        for rank in RANKS:
            for series, step in _truncated(states, rank):
                misfit = np.sum((step(states[:-1]) - states[1:]) ** 2) / np.sum(states[1:] ** 2)
                found["misfits"].setdefault(rank, {})[series] = float(misfit)
                if flow and rank == RANKS[-1]:
                    found["bounds"][series] = error_bound(states, step, flow, found["lipschitz"])
    return found
