"""Refuse the data for what the pass over them has found."""

import numpy as np

from xdmd.compression.totals import Totals
from xdmd.data.preparation import Prepared
from xdmd.errors import InputError
from xdmd.io.conventions.missing import mask_default_fill


class HolesFound(Exception):
    """Values are missing now and then, and are to be filled before the data are compressed."""


def check(totals: Totals, prepared: Prepared) -> None:
    snapshots, matrix = prepared.snapshots, prepared.matrix
    layout = snapshots.layout
    if totals.infinite:
        row, point = totals.first_infinite
        raise InputError(
            f"{totals.infinite} value(s) are infinite (inf), one in {layout.locate(point)}, "
            f"{snapshots.when(row)}; replace them with NaN, or cut the record before them"
        )
    steps, points = matrix.shape
    gaps = int((totals.row_missing == points).sum())
    if gaps == steps:
        raise InputError("all values are missing (NaN); check the variable and its fill value")
    patchy = np.flatnonzero((totals.column_missing > gaps) & (totals.column_missing < steps))
    if len(patchy) and prepared.fills:
        raise HolesFound
    if len(patchy):
        point = int(patchy[0])
        holes = np.isnan(mask_default_fill(matrix[:, point].compute())) & (
            totals.row_missing < points
        )
        raise InputError(
            f"{(totals.column_missing[patchy] - gaps).sum()} value(s) are missing now and then, at "
            f"{len(patchy)} point(s), as in {layout.locate(point)}, "
            f"{snapshots.when(int(np.argmax(holes)))}; set missing to 'drop' to mask those points, "
            "or to 'estimate' or 'interpolate' to fill them"
        )
    energy = totals.column_energy.sum()
    if totals.nonzero and not 1e-260 < energy < 1e290:
        size = "large" if energy > 1 else "small"
        raise InputError(
            f"the values are too {size} to square; change their units, or cut the record"
        )
    unweighted = np.flatnonzero(np.isnan(prepared.weights) & (totals.column_missing < steps))
    if len(unweighted):
        where = layout.locate(int(unweighted[0]))
        raise InputError(f"the weight of {where} is missing; give each unmasked point a weight")
