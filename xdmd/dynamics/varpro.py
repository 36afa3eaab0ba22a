"""Refine eigenvalues against whole trajectories, by variable projection with a cycle.

One-step least squares has noise on both sides of its equation, which biases it towards decay.
Fitting z(k) = c(k) + Σ φ λᵏ to all snapshots at once does not (Askham and Kutz, 2018).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xdmd.dynamics.map import Map
from xdmd.dynamics.signals import Signals

#: The search ends after this many steps, or with one that gains less than this share.
_ITERATIONS, _CONVERGED = 30, 1e-4
#: Frequencies tried for each that the record resolves, so that one lies near a peak's top.
_OVERSAMPLED = 4


class Series(NamedTuple):
    """A run's steps from its end; its snapshots; and 1 and the cycle's terms. Time is axis 0."""

    steps: np.ndarray
    data: np.ndarray
    terms: np.ndarray


def _fit(
    rates: np.ndarray, steps: np.ndarray, data: np.ndarray, terms: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The cost, the exponentials with their orthonormal span, the weights and the errors."""
    # A growing exponential is referred to the last step, where it is largest.
    origin = np.where(rates.real > 0, steps[-1], steps[0])
    waves = np.column_stack([np.exp((steps[:, None] - origin) * rates), terms])
    span, values, right = np.linalg.svd(waves, full_matrices=False)
    kept = values > 1e-10 * values[0]
    span = span[:, kept]
    inside = span.conj().T @ data
    errors = data - span @ inside
    weights = (right[kept].conj().T / values[kept]) @ inside
    return float(np.linalg.norm(errors) ** 2), waves, span, weights, errors


def _refine(rates: np.ndarray, runs: list[Series], real: bool) -> np.ndarray:
    """Levenberg-Marquardt with Kaufman's Jacobian, whose normal equations are r by r."""
    values = np.exp(rates)
    partner = abs(values[:, None] - values.conj()).argmin(axis=1)
    fits, damping = [_fit(rates, *run) for run in runs], 1e-3
    for _ in range(_ITERATIONS):
        cost, normal, gradient = sum(fit[0] for fit in fits), 0, 0
        for (steps, *_), (_, waves, span, weights, errors) in zip(runs, fits, strict=True):
            slopes = steps[:, None] * waves[:, : len(rates)]
            slopes -= span @ (span.conj().T @ slopes)
            modes = weights[: len(rates)]
            normal += (slopes.conj().T @ slopes) * (modes.conj() @ modes.T)
            gradient += ((slopes.conj().T @ errors) * modes.conj()).sum(axis=1)
        while damping < 1e6:
            move = np.linalg.lstsq(normal + damping * np.diag(np.diagonal(normal)), gradient)[0]
            move = (move + move[partner].conj()) / 2 if real else move
            tried = np.clip((rates + move).real, -20, 20) + 1j * (rates + move).imag
            trial = [_fit(tried, *run) for run in runs]
            if (lower := sum(fit[0] for fit in trial)) < cost:
                break
            damping *= 10
        else:
            break
        rates, fits, damping = tried, trial, damping / 10
        if 1 - lower / cost < _CONVERGED:
            break
    return rates


def _cost(rates: np.ndarray, runs: list[Series]) -> float:
    return sum(_fit(rates, *run)[0] for run in runs)


def _searched(count: int, runs: list[Series], real: bool) -> np.ndarray:
    """`count` rates, each added at the peak of the periodogram of what those before it leave."""
    length = max(np.ptp(steps) for steps, *_ in runs)
    angles = np.arange(0 if real else -np.pi, np.pi, 2 * np.pi / length / _OVERSAMPLED)[1:]
    waves = [np.exp(-1j * np.outer(angles, steps)) for steps, *_ in runs]
    rates = np.empty(0, complex)
    while len(rates) < count:
        left = (wave @ _fit(rates, *run)[4] for wave, run in zip(waves, runs, strict=True))
        peak = 1j * angles[np.argmax(sum((abs(part) ** 2).sum(axis=1) for part in left))]
        new = [peak] if not real else [peak, -peak] if len(rates) + 2 <= count else [-1 / length]
        rates = _refine(np.append(rates, new), runs, real)
    return rates


def refine(
    eigenvalues: np.ndarray,
    runs: list[Series],
    directions: np.ndarray,
    signals: Signals,
    floor: float,
    delays: int = 1,
    uneven: bool = False,
) -> tuple[Map, list[np.ndarray]]:
    """The map with refined `eigenvalues`, and each run's fitted state at its step 0.

    Only the mean is fitted outside the orthonormal `directions`. At `uneven` steps the eigenvalues
    come from interpolated data and may be far off, so a search from scratch is made as well.
    """
    real = not np.iscomplexobj(runs[0].data)
    mean = np.vstack([run.data for run in runs]).mean(axis=0)
    sizes = np.max([abs(run.terms).max(axis=0) for run in runs], axis=0).clip(1)
    runs = [Series(s, (data - mean) @ directions.conj(), terms / sizes) for s, data, terms in runs]
    rates = np.log(np.where(abs(eigenvalues) > 1e-8, eigenvalues, 1e-8).astype(complex))
    if uneven and real:  # a negative eigenvalue has no real power between steps
        rates = np.where(eigenvalues.imag == 0, rates.real + 0j, rates)
    rates = _refine(rates, runs, real)
    if uneven:
        rates = min(rates, _searched(len(rates), runs, real), key=lambda found: _cost(found, runs))
    earlier, count = np.exp(-np.outer(np.arange(delays), rates)), len(rates)

    # The fitted paths are exactly linear about the normal: their one-step least squares is the map.
    before, after, normals, ends = [], [], [], []
    part = np.real if real else np.asarray
    for run in runs:
        _, waves, _, weights, _ = _fit(rates, *run)
        waves, weights = waves[:, :count], weights @ directions.T
        modes = np.hstack([weights[:count] * back[:, None] for back in earlier])
        frame = np.linalg.qr(np.hstack([waves.real, waves.imag]) if real else waves)[0].conj().T
        before.append(part(frame @ waves @ modes))
        after.append(part(frame @ (waves * np.exp(rates)) @ modes))
        normals.append(part(weights[count:].T) / sizes)
        ends.append(part((waves[-1:] * np.exp(-rates * run.steps[-1])) @ modes).T)
    normal = np.average(normals, axis=0, weights=[len(run.steps) for run in runs])
    normal[:, 0] += mean
    right, values, left = np.linalg.svd(np.vstack(before), full_matrices=False)
    kept = np.flatnonzero(values[:count] > max(floor, 1e-10 * values[0]))
    lift = np.vstack(after).T @ right[:, kept].conj() / values[kept]
    drive = np.zeros((len(kept), signals.size))
    fitted = Map.factored(lift, left[kept].conj(), drive, 0, values[kept], floor, signals, delays)
    return replace(fitted, normal=normal), ends
