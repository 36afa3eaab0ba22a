"""Refine eigenvalues against a whole trajectory, by variable projection with a constant term.

One-step least squares has noise on both sides of its equation, which biases it towards decay.
Fitting z(k) = c + Σ φ λᵏ to all snapshots at once does not (Askham and Kutz, 2018).
"""

import numpy as np

from xdmd.dynamics.operator import Operator


def _fit(
    rates: np.ndarray, steps: np.ndarray, data: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The cost, the exponentials with their orthonormal span, the weights and the errors."""
    # A growing exponential is referred to the last step, where it is largest.
    origin = np.where(rates.real > 0, steps[-1], 0)
    waves = np.column_stack([np.exp((steps[:, None] - origin) * rates), np.ones(len(steps))])
    span, values, right = np.linalg.svd(waves, full_matrices=False)
    kept = values > 1e-10 * values[0]
    span = span[:, kept]
    inside = span.conj().T @ data
    errors = data - span @ inside
    weights = (right[kept].conj().T / values[kept]) @ inside
    return float(np.linalg.norm(errors) ** 2), waves, span, weights, errors


def _refine(rates: np.ndarray, steps: np.ndarray, data: np.ndarray, real: bool) -> np.ndarray:
    """Levenberg-Marquardt with Kaufman's Jacobian, whose normal equations are r by r."""
    values = np.exp(rates)
    partner = abs(values[:, None] - values.conj()).argmin(axis=1)
    cost, waves, span, weights, errors = _fit(rates, steps, data)
    damping = 1e-3
    for _ in range(30):
        slopes = steps[:, None] * waves[:, :-1]
        slopes -= span @ (span.conj().T @ slopes)
        modes = weights[:-1]
        normal = (slopes.conj().T @ slopes) * (modes.conj() @ modes.T)
        gradient = ((slopes.conj().T @ errors) * modes.conj()).sum(axis=1)
        while damping < 1e6:
            move = np.linalg.lstsq(normal + damping * np.diag(normal.diagonal()), gradient)[0]
            move = (move + move[partner].conj()) / 2 if real else move
            tried = np.clip((rates + move).real, -20, 20) + 1j * (rates + move).imag
            trial = _fit(tried, steps, data)
            if trial[0] < cost:
                break
            damping *= 10
        else:
            break
        gain, rates, damping = 1 - trial[0] / cost, tried, damping / 10
        cost, waves, span, weights, errors = trial
        if gain < 1e-4:
            break
    return rates


def refine(
    eigenvalues: np.ndarray,
    steps: np.ndarray,
    snapshots: np.ndarray,
    directions: np.ndarray,
    floor: float,
) -> tuple[Operator, np.ndarray]:
    """The map with refined `eigenvalues`, and the fitted trajectory's last state.

    `snapshots` has one column for each of `steps`, and `directions` are their principal axes.
    """
    real = not np.iscomplexobj(snapshots)
    steps = (steps - steps[0]).astype(float)
    mean = snapshots.mean(axis=1, keepdims=True)
    data = (snapshots - mean).T
    # The rates are set by the strong directions; the weak ones would only cost time.
    strong = data @ directions[:, : 2 * len(eigenvalues) + 8].conj()
    rates = np.log(np.where(abs(eigenvalues) > 1e-8, eigenvalues, 1e-8).astype(complex))
    rates = _refine(rates, steps, strong, real)
    _, waves, _, weights, _ = _fit(rates, steps, data)
    centre = mean + weights[-1:].T
    path = waves[:, :-1] @ weights[:-1]
    ahead = (waves[:, :-1] * np.exp(rates)) @ weights[:-1]
    if real:
        centre, path, ahead = centre.real, path.real, ahead.real
    # The fitted path is exactly linear about the centre: its one-step least squares is the map.
    frame = np.linalg.qr(np.hstack([waves[:, :-1].real, waves[:, :-1].imag]) if real else waves)[0]
    right, values, left = np.linalg.svd(frame.conj().T @ path, full_matrices=False)
    kept = np.flatnonzero(values[: len(rates)] > max(floor, 1e-10 * values[0]))
    read = left[kept].conj()
    lift = ahead.T @ (frame @ right[:, kept]).conj() / values[kept]
    operator = Operator(
        lift=np.hstack([centre, lift]),
        read=np.vstack([np.zeros((1, len(centre))), read]),
        drive=np.vstack([np.ones((1, 1)), -read @ centre]),
        residual=False,
        excitation=np.concatenate([[0.0], values[kept]]),
        floor=floor,
    )
    return operator, centre + path[-1:].T
