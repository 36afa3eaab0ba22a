"""The linear map of an interpolated path.

It gives the path its modes, carries a state's difference from the path, and goes on past its end.
"""

from dataclasses import dataclass

import numpy as np

from xdmd.dynamics.flow import Flow
from xdmd.dynamics.flow_equations import whitened
from xdmd.dynamics.record import spaced

#: The map has directions down to this share of the strongest.
_CUT = 1e-3
#: Its rank is the first of these at which it amplifies a state's difference from the path by no
#: more than this. Weak directions follow the path better, but amplify noise.
_RANKS, _AMPLIFICATION = (24, 16, 12, 8, 6, 4, 2, 1), 2
#: The steps that its equations are averaged over, against noise.
_SMOOTHING = 8


@dataclass(frozen=True)
class PathMap:
    """a ↦ centre + axes · (bias + matrix · axesᴴ (a − centre)). Vectors are columns."""

    centre: np.ndarray
    axes: np.ndarray
    bias: np.ndarray
    matrix: np.ndarray

    @classmethod
    def of(cls, path: np.ndarray) -> "PathMap":
        """Fitted to the later half of `path`, where it has settled, and kept from growing."""
        later = path[(len(path) - 1) // 2 :]
        centre = later[:-1].mean(axis=0)
        _, values, rows = np.linalg.svd(spaced(later, 256) - centre, full_matrices=False)
        axes = rows[: np.clip((values > _CUT * values[0]).sum(), 1, _RANKS[0])].T
        states, ones = axes.conj().T @ (later - centre).T, np.ones(len(later) - 1)
        terms = whitened(np.vstack([ones, states[:, :-1]]), ones > 0, _SMOOTHING).T
        changes = whitened(np.diff(states), ones > 0, _SMOOTHING).T
        for count in dict.fromkeys(min(rank, len(states)) for rank in _RANKS):
            rates = np.linalg.lstsq(terms[:, : 1 + count], changes[:, :count])[0].T
            matrix = _not_growing(np.eye(count) + rates[:, 1:])
            if _amplification(matrix, len(path)) <= _AMPLIFICATION:
                break
        return cls(centre[:, None], axes[:, :count], rates[:, :1], matrix)


def _not_growing(matrix: np.ndarray) -> np.ndarray:
    eigenvalues, vectors = np.linalg.eig(matrix)
    held = (vectors * (eigenvalues / np.maximum(1, abs(eigenvalues)))) @ np.linalg.pinv(vectors)
    return held if np.iscomplexobj(matrix) else held.real


def _amplification(matrix: np.ndarray, steps: int) -> float:
    """About the most that a random state grows within `steps`."""
    largest = 0.0
    for _ in range(steps.bit_length()):
        largest, matrix = max(largest, float(np.linalg.norm(matrix))), matrix @ matrix
    return largest / np.sqrt(len(matrix))


def followed(paths: np.ndarray, starts: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """The roll-outs (lead, path, coordinate, start) from `starts`, beside each of `paths`."""
    maps, end = [PathMap.of(path) for path in paths], paths.shape[1] - 1
    width = max(len(one.matrix) for one in maps)
    axes = np.zeros((len(maps), paths.shape[2], width), paths.dtype)
    rates = np.zeros((len(maps), width, 1 + width), paths.dtype)
    for number, one in enumerate(maps):
        count = len(one.matrix)
        axes[number, :, :count] = one.axes
        rates[number, :count, : 1 + count] = np.hstack([one.bias, one.matrix - np.eye(count)])
    read, none = axes.conj().swapaxes(1, 2), np.empty((leads[-1] + end, 0, 1))
    on_path = paths.swapaxes(0, 1)[..., None]
    within, later = leads[leads <= end], leads[leads > end] - end
    unforced = Flow(rates * (np.arange(1 + width) > 0), rates[..., :0], 0)
    stops = np.append(within, end) if len(later) else within
    apart = unforced.roll(read @ (starts - on_path[0]), stops, none)
    rolled = on_path[within] + axes @ apart[: len(within)]
    if not len(later):
        return rolled
    centres = np.array([one.centre for one in maps])
    last = apart[-1] + read @ (on_path[end] - centres)
    beyond = Flow(rates, rates[..., :0], 0).roll(last, later, none)
    return np.concatenate([rolled, centres + axes @ beyond])
