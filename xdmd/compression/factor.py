"""Compress one matrix in memory: F, with few columns, such that F Fᴴ ≈ A Aᴴ.

The search takes out leading directions block by block, until the explicit residual is small. Each
block is a seeded randomized range finder with half a power step. It is subtracted by an orthogonal
projection, so an unlucky draw costs another block and never accuracy. Three shortcuts end it early:
a block that is seen to hold everything, the Gram matrix of a flat spectrum, and a known rank.
"""

from dataclasses import dataclass

import numpy as np

from xdmd.compression.svd import (
    gram_factor,
    lower_factor,
    orthonormal_rows,
    principal_columns,
    thin_svd,
)

EPS = float(np.finfo(float).eps)
#: Directions drawn beyond those that are wanted; this many below the floor end the search.
_SPARE = 8
#: Without a rank, the first block has room for a smooth simulation's 40 directions. Blocks then
#: double up to the size at which their own factorisation starts to rival the products.
_FIRST_BLOCK, _LARGEST_BLOCK = 40 + 2 * _SPARE, 256
#: The first look is at this many columns a direction; whatever it misses stays in the residual.
_SAMPLED_COLUMNS = 12
#: A sketch estimates a singular value to within this factor.
_SKETCH_ERROR = 4
#: The variance of a probe's entries, which are uniform on an interval of length 1.
_PROBE_VARIANCE = 1 / 12
#: Entries of a block of the residual that stays in the cache while it is formed and measured.
_CACHED = 200_000
#: A spectrum is a floor of noise where `_SPARE` values fall by less than this: in a sketch, which
#: tilts them, and as measured. It must also stand this far above the level of rounding.
_FLAT_SKETCH, _FLAT, _ABOVE_ROUNDING = 3, 2, 30
#: Squaring costs a singular value s the relative error EPS · (s₀ / s)². So all of them are sound
#: if none is below about `_HIGH_FLOOR` of the largest, as pivots above `_SOUND_PIVOT` confirm.
_HIGH_FLOOR, _SOUND_PIVOT = 1e-2, 1e-5
#: If only directions above `_STRONG` of the largest will be fitted, the rest need fewer digits.
_STRONG, _LOW_FLOOR, _USABLE_PIVOT = 1e-3, 1e-5, 1e-11
#: A singular value this far below the last one wanted is across a gap from it.
_GAP = 0.1
#: Without such a gap, this many directions for each one wanted leave those accurate.
_OVERSAMPLING = 3

Product = tuple[np.ndarray, np.ndarray] | None


class TooRich(Exception):
    """The data have more directions than the search may find."""


@dataclass(frozen=True)
class Target:
    """How far to compress."""

    #: Singular values below this fraction of the largest are dropped.
    tolerance: float
    #: The rank that the fits will be cut to, if it is known.
    rank: int | None = None
    #: Whether the search may end well past `rank`, before it reaches the tolerance.
    partial: bool = False
    #: The rank past which the search is given up.
    most: float = np.inf

    @property
    def first_block(self) -> int:
        return _FIRST_BLOCK if self.rank is None else self.rank + 2 * _SPARE


class _Search:
    def __init__(self, matrix: np.ndarray, target: Target, noise: float) -> None:
        self._given = self.rest = matrix
        self.target, self.floor = target, noise
        self.parts = [np.empty((len(matrix), 0), matrix.dtype)]
        #: The singular values of the parts, largest first.
        self.found = np.empty(0)
        self.product: Product = None
        self._random = np.random.default_rng(0)
        # The Gram matrix of a matrix that is not clearly wide saves nothing.
        self._may_square = matrix.shape[1] >= 2 * len(matrix) and not target.partial

    def run(self) -> None:
        size = self.target.first_block
        stride = max(1, self.rest.shape[1] // (_SAMPLED_COLUMNS * size))
        while not self._step(min(size, *self.rest.shape), stride):
            self._require_few()
            size, stride = min(2 * size, _LARGEST_BLOCK), 1
        self._require_few()

    def _require_few(self) -> None:
        if sum(part.shape[1] for part in self.parts) > self.target.most:
            raise TooRich

    def _step(self, size: int, stride: int) -> bool:
        """Take out up to `size` directions, seen in every `stride`th column; True at the end."""
        left, guess = self._sketch(size, stride)
        wanted = guess > self.floor / _SKETCH_ERROR
        if not wanted.any():
            if stride == 1:
                self._offer(self.rest[:, :0], self.rest[:0])
            return stride == 1
        if not len(self.found) and self._square_at_once(guess):
            return True
        exhausted = size - wanted.sum() >= _SPARE or wanted.sum() == len(left)
        left = left[:, wanted]
        rows, missed = self._project(left, probes=_SPARE * exhausted)
        # A sample proves less than a sketch of all columns, so the residual must be smaller.
        directions_left = min(self.rest.shape) if stride == 1 else 1
        if exhausted and missed <= self.floor * np.sqrt(_SPARE * directions_left):
            self._keep(left @ lower_factor(rows))
            self._offer(left, rows)
            return True
        basis = orthonormal_rows(rows)
        part = self.rest @ basis.conj().T
        values = self._keep(part)
        if self._is_past_rank(part, values):
            self._offer(part, basis)
            return True
        residual = self._subtract(part, basis)
        drawn = size if stride == 1 or wanted.all() else 0
        return self._is_at_floor(values, drawn, residual) or self._square_the_rest(values)

    def _sketch(self, size: int, stride: int) -> tuple[np.ndarray, np.ndarray]:
        """Estimates of the rest's leading left singular vectors and values."""
        sample = np.ascontiguousarray(self.rest[:, ::stride]) if stride > 1 else self.rest
        probe = self._random.random((sample.shape[1], size)) - 0.5
        left, guess, _ = thin_svd(sample @ probe)
        guess *= np.sqrt(stride / size / _PROBE_VARIANCE)
        self.floor = max(self.floor, self.target.tolerance * guess[0] / np.sqrt(stride))
        return left, guess

    def _project(self, left: np.ndarray, probes: int) -> tuple[np.ndarray, float]:
        """leftᴴ · rest, and in the same product the norm of random probes of what that omits."""
        outside = self._random.standard_normal((len(left), probes))
        for _ in range(2):
            outside = outside - left @ (left.conj().T @ outside)
        rows, missed = np.split(np.hstack([left, outside]).conj().T @ self.rest, [left.shape[1]])
        return rows, float(np.linalg.norm(missed))

    def _keep(self, part: np.ndarray) -> np.ndarray:
        columns, values = principal_columns(part)
        above = values > self.floor
        self.parts.append(columns[:, above])
        self.found = np.sort(np.concatenate([self.found, values[above]]))[::-1]
        return values

    def _offer(self, left: np.ndarray, right: np.ndarray) -> None:
        """Note two factors of the rest, if that is still the whole matrix."""
        self.product = (left, right) if self.rest is self._given else None

    def _subtract(self, part: np.ndarray, basis: np.ndarray) -> float:
        """Take part · basis off the rest; the rest's norm."""
        old = self.rest
        new = self.rest = np.empty_like(old) if old is self._given else old
        if old.strides[0] < old.strides[1]:
            old, new, part, basis = old.T, new.T, basis.T, part.T
        height, residual = max(128, _CACHED // old.shape[1]), 0.0
        for start in range(0, len(old), height):
            block = slice(start, start + height)
            np.subtract(old[block], part[block] @ basis, out=new[block])
            residual = float(np.hypot(residual, np.linalg.norm(new[block])))
        return residual

    def _is_at_floor(self, values: np.ndarray, drawn: int, residual: float) -> bool:
        """Whether nothing above the floor is left, after `drawn` draws gave `values`."""
        spare = drawn - (values > self.floor).sum() >= max(1, min(_SPARE, drawn))
        return residual <= self.floor * (np.sqrt(min(self.rest.shape)) if spare else 1)

    def _is_past_rank(self, part: np.ndarray, values: np.ndarray) -> bool:
        """Whether a partial search may end: at a clear gap below the rank, or far beyond it."""
        rank, found = self.target.rank, self.found
        if not self.target.partial or rank is None or len(found) < rank + _SPARE:
            return False
        if len(found) >= _OVERSAMPLING * (rank + _SPARE) + _SPARE:
            return True
        # The weakest directions drawn sample the residual, and its norm follows from Pythagoras.
        residual = np.linalg.norm(self.rest) ** 2 - np.linalg.norm(part) ** 2
        sampled = residual <= _SKETCH_ERROR * min(self.rest.shape) * values[-1] ** 2
        return bool(values[-1] <= _GAP * found[rank - 1] and sampled)

    def _square(self, level: float, needed: int) -> bool:
        last = gram_factor(self.rest, level, needed)
        self.parts += [] if last is None else [last]
        return last is not None

    def _square_at_once(self, guess: np.ndarray) -> bool:
        """Try the Gram matrix on data whose sketch shows a high floor of noise."""
        rank, weakest = self.target.rank, guess[-1]
        flat = weakest >= max(guess[-_SPARE:][0] / _FLAT_SKETCH, _ABOVE_ROUNDING * self.floor)
        if not (self._may_square and flat):
            return False
        if rank is not None and rank < len(guess) and guess[rank - 1] > _STRONG * guess[0]:
            return weakest > _LOW_FLOOR * guess[0] and self._square(_USABLE_PIVOT, len(self.rest))
        return weakest > _HIGH_FLOOR * guess[0] and self._square(_SOUND_PIVOT, len(self.rest))

    def _square_the_rest(self, values: np.ndarray) -> bool:
        """Try the Gram matrix once the rank is passed, or the first time the spectrum is flat."""
        rank = self.target.rank
        if self._may_square and rank is not None and len(self.found) >= rank + _SPARE:
            return self._square(len(self.rest) * EPS, 0)
        if self._may_square and values[-1] > max(values[-_SPARE:][0] / _FLAT, self.floor):
            self._may_square = False
            return self._square(_SOUND_PIVOT, len(self.rest) - len(self.found))
        return False


def factor(matrix: np.ndarray, target: Target, noise: float = 0.0) -> tuple[np.ndarray, Product]:
    """The factor of `matrix`, without the singular values below `noise`.

    Where one block of directions was enough, also two thin matrices whose product is `matrix`.
    """
    search = _Search(matrix, target, noise)
    search.run()
    return np.hstack(search.parts), search.product
