"""Reasons to doubt a roll-out of a quadratic model, or of one at given parameters."""

import numpy as np

from xdmd.dynamics.flow_terms import further_bias
from xdmd.selection.fitted import Fitted
from xdmd.selection.source import Reference, doubt_about_source

#: A state has left the training range if it is this many times as far from the mean as any was.
_FAR = 2
#: A part of an initial state matters if it is this many times the largest held-out error, and
#: this share of the training range.
_TIMES_THE_ERROR, _SHARE = 3, 0.02


def straying(distances: np.ndarray, radius: float, is_linear: bool) -> str | None:
    """Whether roll-outs leave the training range. `distances` from the mean are (step, run).

    A linear map holds for a large state as well as for a small one, so it may start far away.
    """
    reach = np.maximum(distances[0], radius) if is_linear else radius
    with np.errstate(all="ignore"):
        factors = np.nan_to_num(distances / (reach + 1e-300), nan=np.inf, posinf=np.inf)
    far = factors > _FAR
    if not far.any():
        return None
    runs, largest = np.flatnonzero(far.any(axis=0)), factors.max()
    which = "the roll-out"
    if far.shape[1] > 1:
        which = f"of {far.shape[1]} roll-outs {len(runs)}, the first being number {runs[0]}, each"
    how = f"grows to {largest:.3g} times that range" if largest < 1e30 else "explodes"
    return (
        f"{which} leaves the training range, from step {far.any(axis=1).argmax()} on, and {how}, "
        "so it is not to be believed; ask for fewer steps, or train on runs that go so far"
    )


def past_the_end(steps: float, length: int) -> str | None:
    """For a roll-out that ends `steps` after the first time of runs of this `length`."""
    if steps < length + 0.5:
        return None
    return (
        f"the result goes {steps - length:.0f} step(s) past the end of the training runs, which "
        f"cover {length} steps, so the held-out error does not hold there; train on longer runs"
    )


def tolerance(errors: np.ndarray, radius: float) -> float:
    """How much of an initial state a model may lose, given its held-out `errors`."""
    return max(_TIMES_THE_ERROR * errors.max(initial=0), _SHARE * radius)


def unlike_the_runs(misses: np.ndarray, most: float, radius: float, follows: bool) -> str | None:
    """Whether initial states differ by more than `most` from what a model can take.

    A model that `follows` the interpolated runs can take only their own states; any other, all
    that lies in its patterns.
    """
    if not (misses > most).any():
        return None
    share = f"{misses.max() / (radius or 1):.0%} of the training range"
    count = f"{(misses > most).sum()} initial state(s)"
    if follows:
        return (
            f"{count} differ from the runs' own by up to {share}, and a model that interpolates "
            "the runs knows little of other states; train on runs from different initial states"
        )
    return (
        f"{count} have a part outside the model's patterns, of up to {share}, which the model "
        "drops; train on runs that include such states"
    )


def about_the_source(fitted: Fitted) -> str | None:
    """b is where the map sends the zero state, of which it knows only the part in its patterns.

    There it errs as it does in a step, and the more so the further zero is from the data.
    """
    own, axes = fitted.map, fitted.directions
    assert axes is not None
    bias, mean = (own.forcing()[:, :1] + further_bias(own))[:, 0], own.normal[:, 0]
    unknown = np.linalg.norm(mean - axes @ (axes.conj().T @ mean))
    far = max(1.0, float(np.linalg.norm(mean)) / (fitted.radius or 1))
    error = np.linalg.norm(fitted.misfit) / fitted.pairs * (far if own.is_linear else far**2)
    reference = Reference(float(np.hypot(unknown, error)), bias[None], 1e-4 * fitted.radius)
    return doubt_about_source(bias, reference)
