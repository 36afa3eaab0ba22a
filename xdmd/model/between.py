"""A forecast between its steps."""

import numpy as np

from xdmd.model.modal import Modal

#: Nearer to 1 than this, an eigenvalue's response to a held input is linear in time.
_NEUTRAL = 1e-8


def between(
    modal: Modal, last: np.ndarray, path: np.ndarray, phases: np.ndarray, origin: float = 0.0
) -> np.ndarray:
    """The states `phases` into `path` (step, column, coordinate), which follows `last` at `origin`.

    A mode turns and decays by a power of its eigenvalue, and takes in a step's inputs as if they
    were held. The normal follows its cycle. What is neither moves in a straight line.
    """
    fitted, count = modal.fitted.map, last.shape[1]
    size, delays = fitted.size, fitted.depth
    anomalies = path - fitted.normal_at(origin + np.arange(1.0, len(path) + 1))[:, None]
    history = last[: delays * size].reshape(delays, size, count)[::-1]
    run = np.concatenate([history, anomalies.swapaxes(1, 2)])
    steps = np.minimum(np.floor(phases), len(path) - 1).astype(int)
    share = np.repeat(phases - steps, count)

    def stacked(steps: np.ndarray) -> np.ndarray:
        history = run[steps + delays - 1 - np.arange(delays)[:, None]]
        return history.transpose(0, 2, 1, 3).reshape(delays * size, -1)

    def line(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return (1 - share) * before + share * after

    before, after, start = stacked(steps), stacked(steps + 1), origin + np.repeat(steps, count)
    states = line(before[:size], after[:size])
    if (share % 1).any():
        values = modal.spectrum.eigenvalues[:, None]
        old, new = modal.free(before, start), modal.free(after, start + 1)
        with np.errstate(all="ignore"):
            power = np.where(share == 0, 1, values**share)
            taken = np.where(abs(values - 1) > _NEUTRAL, (power - 1) / (values - 1), share)
        curve = power * old + taken * (new - values * old) - line(old, new)
        held = modal.held_at(start + share) - line(modal.held_at(start), modal.held_at(start + 1))
        states = states + modal.as_data(modal.free_vectors @ curve) + held
    states = states + fitted.normal_at(start + share).T
    return states.T.reshape(len(phases), count, size)
