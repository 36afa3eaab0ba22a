"""Derivatives at any points, from a weighted polynomial through the points nearest to each."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from xdmd.recovery.averages import Averages
from xdmd.recovery.space import Space
from xdmd.runtime.scheduling import side_by_side

#: The most points in a neighbourhood, and the most pairs of points that are worked on at once.
_WIDEST, _PAIRS = 16_000, 30_000
#: Each neighbourhood is so much wider than the one before; more so once it is costly.
_WIDER, _COSTLY = (1.3, 1.5), 150


@dataclass(frozen=True)
class Stencil:
    size: int
    degree: int


def ladder(space: Space) -> list[Stencil]:
    """Ever wider stencils, from the plain second differences that many solvers use."""
    stencils = [Stencil(min(2 * space.ndim + 1, len(space) - 1), 2)]
    size = (5, 21, 81)[space.ndim - 1]
    while size <= min(_WIDEST, 0.8 * len(space)):
        stencils.append(Stencil(size, 4))
        size = 2 * math.ceil(size * _WIDER[size > _COSTLY] ** space.ndim / 2 - 0.5) + 1
    return stencils


def exponents(degree: int, levels: tuple[int, ...]) -> np.ndarray:
    """Those of the monomials up to `degree` that axes with so many `levels` can tell apart."""
    every = product(*(range(min(degree + 1, count)) for count in levels))
    return np.array(sorted((powers for powers in every if sum(powers) <= degree), key=sum))


def monomials(offsets: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """From (centre, axis, other) to (centre, monomial, other)."""
    terms = np.empty((len(offsets), len(powers), offsets.shape[2]))
    terms[:, 0] = 1
    place = {tuple(row): n for n, row in enumerate(powers)}
    for n, row in enumerate(powers[1:], 1):
        axis = np.flatnonzero(row)[0]
        lower = place[tuple(row - (np.arange(len(row)) == axis))]
        np.multiply(terms[:, lower], offsets[:, axis], out=terms[:, n])
    return terms


@dataclass(frozen=True)
class Patches:
    """The neighbourhoods of some centres."""

    others: np.ndarray
    weights: np.ndarray
    #: The maps that make each neighbourhood round and of unit size, and the monomials in those.
    rounding: np.ndarray
    powers: np.ndarray
    terms: np.ndarray

    @classmethod
    def about(cls, space: Space, centres: np.ndarray, stencil: Stencil) -> "Patches":
        distances, others = space.tree.query(space.even[centres], stencil.size + 1)
        # The weight is zero at the first point left out, so ties do not spoil a grid's symmetry.
        reach = np.maximum(distances[:, -1:], 1e-300)
        weights, others = 1 - (distances[:, :-1] / reach) ** 2, others[:, :-1]
        offsets = space.offsets(centres, others)
        moments = (offsets * weights[:, None]) @ offsets.transpose(0, 2, 1)
        moments /= weights.sum(axis=1)[:, None, None]
        diagonal = np.einsum("nii->ni", moments)
        diagonal[:] = np.where(diagonal > 0, diagonal * (1 + 1e-9), 1)
        rounding = np.linalg.inv(np.linalg.cholesky(moments))
        powers = exponents(stencil.degree, space.levels)
        return cls(others, weights, rounding, powers, monomials(rounding @ offsets, powers))

    def functionals(self, wanted: np.ndarray, power: int) -> tuple[np.ndarray, np.ndarray]:
        """Weights on the neighbours that give the `wanted` sums of the leading coefficients of
        the polynomial, and whether the neighbours determine these."""
        terms = self.terms[:, : wanted.shape[1]]
        weighted = terms * self.weights[:, None] ** power
        gram = weighted @ terms.transpose(0, 2, 1)
        ridge = 1e-13 * np.einsum("nii->n", gram)[:, None, None]
        solved = np.linalg.solve(gram + ridge * np.eye(gram.shape[1]), wanted)
        missed = abs(ridge * solved).max(axis=1) > 1e-6 * abs(wanted).max(axis=1)
        return solved.transpose(0, 2, 1) @ weighted, ~missed.any(axis=1)

    def derivatives(self) -> np.ndarray:
        """The first and then the second derivative along each axis, as sums of coefficients."""
        count, ndim = self.rounding.shape[:2]
        wanted = np.zeros((count, len(self.powers), 2 * ndim))
        for n, row in enumerate(self.powers):
            factors = self.rounding[:, np.repeat(np.arange(ndim), row)]
            if row.sum() == 1:
                wanted[:, n, :ndim] = factors[:, 0]
            elif row.sum() == 2:
                wanted[:, n, ndim:] = 2 * factors[:, 0] * factors[:, 1]
        return wanted


@dataclass(frozen=True)
class Local:
    """What a stencil finds at its centres."""

    centres: np.ndarray
    #: (centre, kind, field), where the kinds are the value, the slopes and the curvatures.
    found: np.ndarray
    #: The number of bumps among the fields.
    count: int
    #: Whether the neighbours determine the derivatives, and how far they lie to one side.
    sound: np.ndarray
    lopsided: np.ndarray

    @property
    def states(self) -> np.ndarray:
        return self.found[:, :, : self.count]

    @property
    def rates(self) -> np.ndarray:
        return self.found[:, :, self.count : 2 * self.count]

    @property
    def noises(self) -> np.ndarray:
        return self.found[:, :, 2 * self.count :]

    def only(self, which: np.ndarray | slice) -> "Local":
        centres, found = self.centres[which], self.found[which]
        return Local(centres, found, self.count, self.sound[which], self.lopsided[which])


def batches(count: int, size: int, pairs: int = _PAIRS) -> Iterator[slice]:
    length = max(1, pairs // size)
    return (slice(start, start + length) for start in range(0, count, length))


def _weights(space: Space, centres: np.ndarray, stencil: Stencil) -> tuple[np.ndarray, ...]:
    patches = Patches.about(space, centres, stencil)
    derivatives, sound = patches.functionals(patches.derivatives(), 1)
    # Two degrees less, under a weight of two powers more, smooth a value just as the fit smooths
    # a second derivative. The equation then holds between the smoothed fields, however wide.
    lower = (patches.powers.sum(axis=1) <= stencil.degree - 2).sum()
    value = patches.functionals(np.tile(np.eye(lower, 1), (len(centres), 1, 1)), 3)[0]
    if stencil.degree == 2:
        value = np.broadcast_to(np.eye(1, stencil.size), value.shape)
    middle = np.einsum("nak,nk->na", patches.terms[:, 1 : 1 + space.ndim], patches.weights)
    lopsided = np.linalg.norm(middle, axis=1) / patches.weights.sum(axis=1)
    return np.concatenate([value, derivatives], axis=1), patches.others, sound, lopsided


def measure(
    space: Space, centres: np.ndarray, stencil: Stencil, averages: Averages, columns: np.ndarray
) -> Local:
    """Apply `stencil` to all fields of `averages`, in which the points have these `columns`."""
    pieces = [centres[part] for part in batches(len(centres), stencil.size)]
    parts = side_by_side(lambda piece: _weights(space, piece, stencil), pieces, 15 * _PAIRS)
    weights, others, sound, lopsided = map(np.concatenate, zip(*parts, strict=True))
    count, kinds, size = weights.shape
    places = np.repeat(columns[others].astype(np.int32), kinds, axis=0).ravel()
    matrix = sparse.csr_array(
        (weights.ravel(), places, size * np.arange(count * kinds + 1)),
        shape=(count * kinds, averages.fields.shape[1]),
    )
    if isinstance(averages.fields, np.ndarray):
        found = matrix @ averages.fields.T
    else:
        matrix = matrix.tocsc()
        found = sum(matrix[:, part] @ block.T for part, block in averages.blocks())
    return Local(centres, found.reshape(count, kinds, -1), averages.count, sound, lopsided)


def interpolate(space: Space, nodes: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """`values` at `nodes` carried to all points by the polynomial about the nearest node, and
    the number of that node."""
    if len(nodes) == len(space):
        return values, nodes
    coarse = space.only(nodes)
    stencil = ladder(coarse)[:2][-1]
    nearest = coarse.tree.query(space.even)[1]
    order = np.argsort(nearest, kind="stable")
    starts = np.searchsorted(nearest[order], np.arange(len(nodes) + 1))
    result = np.empty(len(space))
    for part in batches(len(nodes), max(stencil.size, len(space) // len(nodes))):
        own = np.arange(len(nodes))[part]
        patches = Patches.about(coarse, own, stencil)
        weighted = patches.terms * patches.weights[:, None] ** 3
        gram = weighted @ patches.terms.transpose(0, 2, 1) + 1e-6 * np.eye(len(patches.powers))
        changes = values[patches.others] - values[own, None]
        fitted = np.linalg.solve(gram, weighted @ changes[:, :, None])[:, :, 0]
        points = order[starts[own[0]] : starts[own[-1] + 1]]
        patch = nearest[points] - own[0]
        offsets = patches.rounding[patch] @ space.offsets(nodes[nearest[points]], points[:, None])
        terms = monomials(offsets.T, patches.powers)[0]
        result[points] = values[nearest[points]] + np.einsum("tn,nt->n", terms, fitted[patch])
    return result, nearest
