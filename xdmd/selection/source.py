"""The source that a map implies, and how far off it may be."""

import numpy as np

from xdmd.selection.candidates import Candidate, Window


def one_lag_forcing(candidate: Candidate, window: Window) -> np.ndarray:
    """The forcing of the nearest map that reads one snapshot.

    A map with delays has a bias for a whole history of zeros, which no run passes through. With
    d delays it is about (d + 1) / 2 times the source.
    """
    return candidate.of_one_lag().fit(window).map.forcing()
