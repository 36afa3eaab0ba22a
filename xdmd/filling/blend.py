"""Hide known values in the shape of the real holes, and let them weigh the rivals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from xdmd.filling.rivals import RANKS, Block, Dynamics

#: The share of the known values that a trial hides, at the points that have holes.
_HIDDEN = 0.2
#: The holes are moved along time at most so often to hide that many.
_SHIFTS = 24
_GOLDEN = (5**0.5 - 1) / 2
#: Trials are repeated until they have taken in so many values, but at most so often.
_TRIED, _TRIALS = 100_000, 4
#: The longest autoregression, and the work that it may take: values × order, and holes × order².
_LONGEST, _FILTERING, _SOLVING = 32, 4e6, 1e7
#: A family of rivals that cuts the error by less than this factor is not worth its time.
_WORTH = 1.015


def families(values: int, holes: float, steps: int) -> list[Dynamics]:
    """The dynamics to try on blocks of so many values, holes and steps."""
    order = min(_LONGEST, _FILTERING / values, np.sqrt(_SOLVING / holes), steps / 8)
    return [Dynamics(0), Dynamics(1), Dynamics(max(2, int(order)), shared=False)]


def _hide(holes: np.ndarray, real: np.ndarray, trial: int) -> np.ndarray:
    """Known values under the `real` holes, moved along time. Every point keeps some."""
    known, steps = ~holes, holes.shape[1]
    wanted = _HIDDEN * known[real.any(axis=1)].sum()
    spare, hidden = 0.6 * known.sum(axis=1), np.zeros_like(holes)
    for turn in range(1 + trial * _SHIFTS, 1 + (trial + 1) * _SHIFTS):
        shift = int(steps * (turn * _GOLDEN % 1))
        more = np.roll(real, shift, axis=1) & known & ~hidden
        # What is too much is cut off along time, so that the rest keeps its shape.
        order = np.roll(np.arange(steps), -2 * shift)
        ordered = more[:, order]
        ordered &= np.cumsum(ordered, axis=1) <= (spare - hidden.sum(axis=1))[:, None]
        counts = ordered.sum(axis=0)
        ordered &= np.cumsum(counts) - counts < wanted - hidden.sum()
        hidden[:, order] |= ordered
        if hidden.sum() >= wanted:
            break
    return hidden


def _weights(errors: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Those of least error that are not negative and sum to 1; `errors` has a column a rival."""
    columns = errors[:, allowed]
    least = np.linalg.norm(columns, axis=0).min() + 1e-100
    system = np.vstack([columns / least, np.ones(allowed.sum())])
    weights = np.zeros(len(allowed))
    weights[allowed] = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(allowed))[0]
    return weights / weights.sum()


@dataclass(frozen=True)
class Blend:
    """A weight for each rival: interpolation first, then each family's, by rank."""

    families: list[Dynamics]
    #: For holes between known values, and for those at the ends of a run.
    between: np.ndarray
    beyond: np.ndarray
    #: The RMS error on the hidden values, as a share of the data's spread; NaN if there were none.
    error: float
    interpolates: bool

    def estimates(self, block: Block) -> np.ndarray:
        before, after = block.neighbours
        inner = after >= 0 if self.interpolates else (before >= 0) & (after >= 0)
        weights = np.stack([self.beyond * (not inner.all()), self.between * inner.any()], axis=1)
        kind, total = inner.astype(int), np.zeros(len(inner))
        if weights[0].any():
            total[inner] = self.between[0] * block.interpolated()[inner]
        by_family = np.split(weights[1:], len(self.families))
        for dynamics, own in zip(self.families, by_family, strict=True):
            needed = own[: np.flatnonzero(own.any(axis=1)).max(initial=-1) + 1]
            for weight, estimates in zip(needed, block.likeliest(dynamics), strict=False):
                total += weight[kind] * estimates
        return block.bounded(total)


def _trial(block: Block, hidden: np.ndarray, tried: list[Dynamics]) -> np.ndarray:
    """The rivals' errors at the `hidden` values, one column each, in units of the spread."""
    rest = replace(block, values=np.where(hidden, np.nan, block.values))
    scored, truth = hidden[rest.holes], block.values[hidden]
    line = rest.interpolated()
    rivals = [np.where(np.isnan(line), rest.at_holes(rest.mean), line)[scored]]
    rivals += [each[scored] for dynamics in tried for each in rest.likeliest(dynamics)]
    return ((np.array(rivals) - truth) / rest.at_holes(block.unit)[scored]).T


def choose(block: Block, real: np.ndarray, tried: list[Dynamics], interpolates: bool) -> Blend:
    """The blend for holes like the `real` ones. If it `interpolates`, only the ends are chosen."""
    trials = range(int(np.clip(_TRIED // block.values.size, 1, _TRIALS)))
    masks = [hidden for n in trials if (hidden := _hide(block.holes, real, n)).any()]
    family = np.append(-1, np.repeat(np.arange(len(tried)), 1 + len(RANKS)))
    line, mean = np.eye(2, len(family))
    if not masks:
        return Blend(tried, line, mean, np.nan, interpolates)
    errors = np.vstack([_trial(block, hidden, tried) for hidden in masks])
    errors = np.linalg.qr(errors / np.sqrt(len(errors))).R

    def error(allowed: np.ndarray) -> float:
        return float(np.linalg.norm(errors @ _weights(errors, allowed)))

    allowed = np.ones(len(family), bool)
    best = error(allowed)
    for number in reversed(range(len(tried))):
        fewer = allowed & (family != number)
        if fewer[1:].any() and error(fewer) < _WORTH * best:
            allowed = fewer
    between = line if interpolates else _weights(errors, allowed)
    beyond = _weights(errors, allowed & (family >= 0))
    return Blend(tried, between, beyond, float(np.linalg.norm(errors @ between)), interpolates)
