"""Some points of a record with holes, at which forecasts meet values that were measured."""

from dataclasses import dataclass

import dask
import numpy as np

from xdmd.compression.result import Compression
from xdmd.data.preparation import Prepared
from xdmd.runtime.memory import Budget
from xdmd.runtime.slabs import running

#: So many points stand for all.
_MOST = 128


@dataclass(frozen=True)
class Gauges:
    #: One row a point and one column a snapshot: the values, and which of them were not filled.
    values: np.ndarray
    measured: np.ndarray
    #: For each column, the nearest row of the data.
    rows: np.ndarray


def gauges_of(prepared: Prepared, compression: Compression) -> Gauges | None:
    if prepared.measured is None:
        return None
    valid = np.flatnonzero(compression.valid)
    points = np.sort(np.random.default_rng(0).choice(valid, min(_MOST, len(valid)), replace=False))
    with running(prepared.matrix, Budget.of(None)):
        filled, holed = dask.compute(prepared.matrix[:, points], prepared.measured[:, points])
    values = np.nan_to_num(filled.T.astype(compression.coefficients.dtype))
    return Gauges(values, ~np.isnan(holed.T), np.arange(len(filled)))
