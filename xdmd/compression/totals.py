"""Count what is missing in a matrix, and sum its squares, in the same pass that compresses it."""

from dataclasses import dataclass

import numpy as np

from xdmd.io.conventions.missing import mask_default_fill

#: NaN, inf and netCDF's default fill value all take a sum of squares past this.
_ORDINARY = 1e73


def _sum(arrays: list[np.ndarray]) -> np.ndarray:
    """Those without a stride are all zeros, which wide snapshots without holes share for free."""
    return sum((array for array in arrays[1:] if any(array.strides)), arrays[0])


@dataclass
class Totals:
    row_missing: np.ndarray
    column_missing: np.ndarray
    #: Sums of squares.
    row_energy: np.ndarray
    column_energy: np.ndarray
    #: How many values are infinite, and the row and column of one of them.
    infinite: int = 0
    first_infinite: tuple[int, int] = (0, 0)
    nonzero: bool = True

    @classmethod
    def join(cls, parts: list["Totals"]) -> "Totals":
        """The totals of matrices that stand side by side."""
        if len(parts) == 1:
            return parts[0]
        first, offset = (0, 0), 0
        for part in parts:
            if part.infinite:
                first = (part.first_infinite[0], part.first_infinite[1] + offset)
                break
            offset += len(part.column_missing)
        return cls(
            _sum([part.row_missing for part in parts]),
            np.concatenate([part.column_missing for part in parts]),
            _sum([part.row_energy for part in parts]),
            np.concatenate([part.column_energy for part in parts]),
            sum(part.infinite for part in parts),
            first,
            any(part.nonzero for part in parts),
        )

    def transposed(self) -> "Totals":
        row, column = self.first_infinite
        missing = self.column_missing, self.row_missing
        energy = self.column_energy, self.row_energy
        return Totals(*missing, *energy, self.infinite, (column, row), self.nonzero)


def double(block: np.ndarray) -> np.ndarray:
    """`block` in double precision, with the unit stride along one axis that BLAS needs."""
    values = block.astype(np.result_type(block.dtype, float), copy=False)
    usable = values.itemsize in values.strides and min(values.strides) >= 0
    return values if usable else np.ascontiguousarray(values)


def zero_filled(block: np.ndarray) -> np.ndarray:
    known = mask_default_fill(block)
    return double(np.where(np.isfinite(known), known, 0))


def _energy(values: np.ndarray, axis: int) -> np.ndarray:
    with np.errstate(all="ignore"):
        if values.strides[axis] == values.itemsize:
            return np.vecdot(*[np.moveaxis(values, axis, -1)] * 2).real
        return np.einsum(f"ij,ij->{'ji'[axis]}", values.conj(), values).real


def _count_holes(block: np.ndarray, totals: Totals) -> np.ndarray:
    """Enter what is missing or infinite into `totals`; where that is."""
    missing, infinite = np.isnan(mask_default_fill(block)), np.isinf(block)
    totals.row_missing = missing.sum(axis=1)
    totals.column_missing = missing.sum(axis=0, dtype=np.int32)
    totals.infinite = int(np.count_nonzero(infinite))
    if totals.infinite:
        row, column = np.argwhere(infinite)[0]
        totals.first_infinite = int(row), int(column)
    return missing | infinite


def clean(block: np.ndarray, energies: bool) -> tuple[np.ndarray, Totals]:
    """`block` in double precision with zeros for what is missing, and its totals.

    Without `energies`, only the total of the totals's sums of squares is right.
    """
    values = double(block)
    rows, columns = values.shape
    quick = int(values.strides[1] == values.itemsize)
    sums = _energy(values, quick)
    totals = Totals(np.zeros(rows, np.int64), np.zeros(columns, np.int32), sums, sums)
    if not sums.sum() < _ORDINARY:
        values = double(np.where(_count_holes(block, totals), 0, block))
        sums = _energy(values, quick)
    total = sums.sum()
    totals.row_energy, totals.column_energy = (
        sums if axis == quick else _energy(values, axis) if energies else np.full(n, total / n)
        for axis, n in ((1, rows), (0, columns))
    )
    totals.nonzero = bool(total or values.any())
    return values if total < 1e290 else np.zeros_like(values), totals  # too large: refused later


def first_values(block: np.ndarray) -> np.ndarray:
    """The first snapshot of `block` that has any values, with zeros for those that it lacks."""
    rows = (mask_default_fill(row) for row in block)
    row = next((row for row in rows if np.isfinite(row).any()), np.zeros_like(block[0]))
    return np.where(np.isfinite(row), row, 0)


def centred(
    block: np.ndarray, origin: np.ndarray, dtype: np.dtype, out: np.ndarray | None = None
) -> tuple[np.ndarray, Totals]:
    """`block` less `origin`, in `dtype`, with zeros for what is missing; and its totals.

    That has the sums of squares of the rows of the result, and none for the columns.
    """
    values = np.empty(block.shape, dtype) if out is None else out
    with np.errstate(all="ignore"):
        np.subtract(block, origin, values, dtype=np.result_type(block.dtype, dtype))
    rows, columns = values.shape
    none = np.broadcast_to(np.int32(0), columns)
    totals = Totals(np.zeros(rows, np.int64), none, _energy(values, 1).astype(float), none)
    if not totals.row_energy.sum() < _ORDINARY:
        np.copyto(values, 0, where=_count_holes(block, totals))
        totals.row_energy = _energy(values, 1).astype(float)
    return values, totals
