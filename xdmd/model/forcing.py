"""A model's bias, source and footprints as columns of coordinates, each with its warning."""

import numpy as np

from xdmd.dynamics.flow_terms import further_bias
from xdmd.dynamics.variants import AUTO
from xdmd.errors import warn
from xdmd.model.running import is_surrogate
from xdmd.selection.fitted import Fitted
from xdmd.surrogates.watch import about_the_source


def doubts_to_raise(fitted: Fitted) -> dict[str, str]:
    """The doubts that a fit warns of. Those about the forcing wait until it is asked for, except
    that a named variant with a bias, which is fitted for the sake of that, warns of it at once."""
    waiting = {"source", "footprints"}
    if fitted.variant == AUTO or not fitted.map.has_bias:
        waiting.add("bias")
    return {kind: text for kind, text in fitted.doubts.items() if kind not in waiting}


def _warn_of_first(fitted: Fitted, *kinds: str) -> None:
    """Raise the first of these doubts that the fit has, if it has a bias at all."""
    if not (fitted.variant == AUTO or fitted.map.has_bias or fitted.cycle.size):
        return
    doubts = fitted.doubts
    if is_surrogate(fitted) and fitted.directions is not None:
        text = about_the_source(fitted)
        doubts = doubts | {"source": text} if text else doubts
    for kind in kinds:
        if kind in doubts:
            warn(doubts[kind])
            return


def bias(fitted: Fitted) -> np.ndarray:
    _warn_of_first(fitted, "bias")
    return fitted.map.forcing()[:, :1] + further_bias(fitted.map)


def source(fitted: Fitted, dt: float) -> np.ndarray:
    _warn_of_first(fitted, "bias", "source")
    return fitted.shortest.forcing()[:, :1] / dt + further_bias(fitted.map) / dt


def source_at(fitted: Fitted, dt: float, phases: np.ndarray) -> np.ndarray:
    _warn_of_first(fitted, "bias", "source")
    of_cycle = fitted.shortest.forcing()[:, fitted.shortest.signals.of_cycle] / dt
    return of_cycle @ fitted.cycle.with_constant(phases) + further_bias(fitted.map, phases) / dt


def footprints(fitted: Fitted, dt: float) -> np.ndarray:
    _warn_of_first(fitted, "footprints")
    return fitted.shortest.signals.footprints(fitted.shortest.forcing() / dt)
