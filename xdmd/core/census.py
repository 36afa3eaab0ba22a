"""Count what is missing in a matrix, in the same pass that compresses it."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Census:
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
    def join(cls, parts: list["Census"]) -> "Census":
        """The census of matrices that stand side by side."""
        first, offset = (0, 0), 0
        for part in parts:
            if part.infinite:
                first = (part.first_infinite[0], part.first_infinite[1] + offset)
                break
            offset += len(part.column_missing)
        return cls(
            np.sum([part.row_missing for part in parts], axis=0),
            np.concatenate([part.column_missing for part in parts]),
            np.sum([part.row_energy for part in parts], axis=0),
            np.concatenate([part.column_energy for part in parts]),
            sum(part.infinite for part in parts),
            first,
            any(part.nonzero for part in parts),
        )

    def transposed(self) -> "Census":
        row, column = self.first_infinite
        missing = self.column_missing, self.row_missing
        energy = self.column_energy, self.row_energy
        return Census(*missing, *energy, self.infinite, (column, row), self.nonzero)


def _energy(values: np.ndarray, output: str) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.einsum(f"ij,ij->{output}", values.conj(), values).real


def clean(block: np.ndarray) -> tuple[np.ndarray, Census]:
    """`block` in double precision with zeros for what is not finite, and its census."""
    values = block.astype(np.result_type(block.dtype, float), copy=False)
    if values.itemsize not in values.strides or min(values.strides) < 0:
        values = np.ascontiguousarray(values)  # BLAS needs one axis with unit stride
    rows, columns = values.shape
    counts = np.zeros(rows, np.int64), np.zeros(columns, np.int32)
    census = Census(*counts, np.empty(0), _energy(values, "j"))
    if not np.isfinite(census.column_energy).all():
        missing, infinite = np.isnan(values), np.isinf(values)
        census.row_missing = missing.sum(axis=1)
        census.column_missing = missing.sum(axis=0, dtype=np.int32)
        census.infinite = int(infinite.sum())
        if census.infinite:
            row, column = np.argwhere(infinite)[0]
            census.first_infinite = int(row), int(column)
        values = np.where(missing | infinite, 0, values)
        census.column_energy = _energy(values, "j")
        if not np.isfinite(census.column_energy).all():  # too large to square; refused later
            values = np.zeros_like(values)
    census.row_energy = _energy(values, "i")
    census.nonzero = bool(census.column_energy.any() or values.any())
    return values, census
