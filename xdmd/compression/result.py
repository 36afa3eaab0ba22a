"""Snapshots ≈ coefficientsᵀ · basis."""

from dataclasses import dataclass, field

import dask.array as da
import numpy as np

from xdmd.compression.moments import Moments
from xdmd.compression.projection import Source


@dataclass
class Compression:
    #: One column a snapshot, in an orthonormal basis, strongest direction first.
    coefficients: np.ndarray
    #: The basis, one row a direction; None where it is still to be made from the snapshots.
    basis: np.ndarray | da.Array | None
    #: The points that are not masked, and the snapshots that are not wholly missing.
    valid: np.ndarray
    present: np.ndarray
    #: The largest singular value that the storage's rounding could have made.
    noise: float
    #: The slabs that were compressed, kept so that they are not cut again.
    source: Source | None = field(default=None, repr=False)
    #: Random projections of what a bounded basis leaves out, one column a snapshot.
    projections: np.ndarray | None = None
    #: Of a bounded basis, how many of the directions were searched for as the leading ones.
    leading: int | None = None
    #: How much each point varies, if the basis leaves some of that out.
    moments: Moments | None = field(default=None, repr=False)
