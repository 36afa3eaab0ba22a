"""Why a recovered source cannot be believed, and what to do about it."""

import numpy as np

from xdmd.recovery.averages import Bumps
from xdmd.recovery.estimate import Estimate
from xdmd.recovery.space import Space

#: The fewest points in one, two and three dimensions, and the fewest snapshots.
_POINTS, _SNAPSHOTS = (15, 100, 300), 8
#: The share of the rate's variation that may be noise.
_NOISE = 0.3
#: The share of it that may be left unexplained. Coefficients that vary freely can mimic a wrong
#: equation, so they must leave less.
_UNEXPLAINED, _UNEXPLAINED_IF_FREE = 0.02, 0.002
#: How large the error may be, beside the source or, if that is small, the rate of change.
_ERROR = 0.25


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def doubt(found: Estimate | None, space: Space, bumps: Bumps) -> str | None:
    if len(space) < _POINTS[space.ndim - 1]:
        return (
            f"{len(space)} points are too few to tell how the field curves; give at least "
            f"{_POINTS[space.ndim - 1]}, with several across the source"
        )
    if found is None or np.isnan(found.source).mean() > 0.1:
        return (
            "too few of the points have neighbours on all sides, as on a curved surface or along "
            "a few lines; give points that fill a line, an area or a volume"
        )
    if len(bumps.times) < _SNAPSHOTS:
        return f"{len(bumps.times)} snapshots are too few to tell the noise; give 20 or more"
    equation = found.equation
    if not found.rate or min(equation.noise, equation.residual) > _NOISE:
        return (
            "the field hardly changes beyond its noise, and without change the source cannot be "
            "told from the transport; give a record from before the field has settled"
        )
    inner = found.inner & np.isfinite(found.source)
    source, error = _rms(found.source[inner]), _rms(found.error[inner])
    diffusivity = equation.fields(space.spread(256))[0]
    free = max(equation.form.velocity, equation.form.decay) > 2
    if equation.excess > (_UNEXPLAINED_IF_FREE if free else _UNEXPLAINED):
        fault = f"they leave {np.sqrt(min(equation.excess, 1)):.0%} of its change unexplained"
    elif np.quantile(diffusivity, 0.1) < -0.1 * abs(diffusivity).mean():
        fault = "the diffusivity would be negative"
    elif not diffusivity.any() and equation.form.velocity >= 0 and source < 3 * error:
        fault = "its pattern travels without spreading"
    else:
        fault = ""
    if fault:
        return (
            f"diffusion, flow and decay with a steady source do not explain the field ({fault}), "
            "as with a shock, a wave or a source that moves; select a time and a region where "
            "they do, or give snapshots that lie closer together"
        )
    if error <= _ERROR * max(source, _ERROR * found.rate):
        return None
    if 2 * found.ambiguity**2 > error**2:
        return (
            "the field changes too little, or in too few ways, to tell diffusion, flow and decay "
            "apart; add a run from another initial state"
        )
    return (
        f"its error is {error / source:.0%} of its size, since the points are too few for its "
        "detail and the noise; give more points, or more snapshots"
    )
