"""The source by one stencil, and by the best of several at each point.

A narrow stencil lets noise through, and a wide one blurs. So each point widens its own until the
estimate changes by more than its error can explain, which is Lepski's rule.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xdmd.recovery.averages import Bumps
from xdmd.recovery.equation import Equation
from xdmd.recovery.space import Space
from xdmd.recovery.stencils import Local

#: A change by this share of the source is not worth a narrower stencil.
NEGLIGIBLE = 1e-3
#: What counts as error, all in squares: of the change by the next widening, or by the last if
#: there is no next, and of the misfit.
_BLUR, _LAST_BLUR, _MISFIT = 0.5, 1.3, 0.3
#: The fewest and the most points over which an error is averaged.
_AROUND = 9, 150


@dataclass(frozen=True)
class Rung:
    """The source by one stencil."""

    #: Columns: the source, mixes that would be zero if the equation held, and samples of noise.
    columns: np.ndarray
    #: How much noise the source and each mix have, as (centre, mix).
    variances: np.ndarray
    #: The variance that the errors of the coefficients cause.
    ambiguity: np.ndarray
    lopsided: np.ndarray

    @property
    def source(self) -> np.ndarray:
        return self.columns[:, 0]

    def take(self, rows: np.ndarray, other: "Rung", theirs: np.ndarray | slice) -> None:
        """Replace `rows`, at which this stencil determines nothing, with those of a wider one."""
        self.columns[rows] = other.columns[theirs]
        self.variances[rows] = other.variances[theirs]
        self.ambiguity[rows] = other.ambiguity[theirs]

    @property
    def noises(self) -> np.ndarray:
        return self.columns[:, self.variances.shape[1] :]

    @property
    def misfit(self) -> np.ndarray:
        """The square of what the equation misses, less twice the noise in that; often negative."""
        misses = self.columns[:, 1 : self.variances.shape[1]]
        return np.mean(misses**2 - 2 * self.variances[:, 1:], axis=1)


def rung_of(local: Local, equation: Equation, bumps: Bumps, level: float) -> Rung:
    """The source by the stencil that measured `local` on the equation's mixes.

    `level` is the field's mean.
    """
    weights = equation.terms.weights(local.centres)
    operator = (equation.coefficients @ weights)[:, None]
    sources = local.rates[:, 0] - (operator @ (local.states + equation.lag * local.rates))[:, 0]
    scale = np.sqrt(local.noises.shape[2])
    of_value, of_rate = (operator @ local.noises)[:, 0] / scale, local.noises[:, 0] / scale
    values, rates = (np.sum((equation.mixes @ w) ** 2, axis=1) for w in (bumps.values, bumps.rates))
    variances = np.outer(np.sum(of_value**2, axis=1), values)
    variances += np.outer(np.sum(of_rate**2, axis=1), rates)
    # The rate's noise is independent of the state's, and so is another sample's.
    noises = of_value * np.sqrt(values[0]) + np.roll(of_rate, 1, axis=1) * np.sqrt(rates[0])
    columns = np.hstack([sources, noises])
    columns[~local.sound] = np.nan
    state = local.states[:, :, :1].copy()
    if equation.form.decay < 0:  # then the zero of the field's scale must not matter
        state[:, 0] -= level
    ambiguity = np.sum(((weights @ state)[:, :, 0] @ equation.errors) ** 2, axis=1)
    return Rung(columns, variances, ambiguity, local.lopsided)


@dataclass(frozen=True)
class Widened:
    source: np.ndarray
    variance: np.ndarray
    #: The part of the variance that the errors of the coefficients cause.
    ambiguity: np.ndarray
    #: Whether even the narrowest stencil seems to blur the source.
    sharp: np.ndarray


def widen(rungs: list[Rung], sizes: list[int], usual: int, space: Space, exact: bool) -> Widened:
    """The source at the points of `space`, of which `sizes` lie under each stencil.

    Stencil number `usual` suits most points. If `exact`, the first is known not to blur.
    """
    for narrow, wide in zip(rungs[-2::-1], rungs[:0:-1], strict=True):
        unsound = np.flatnonzero(np.isnan(narrow.source))
        narrow.take(unsound, wide, unsound)
    count = min(np.clip(sizes[-1], *_AROUND), len(space))
    near = space.tree.query(space.even, np.arange(count) + 1)[1]

    def around(values: np.ndarray, size: int, average: Callable = np.mean) -> np.ndarray:
        return average(np.nan_to_num(values)[near[:, : max(size, _AROUND[0])]], axis=1)

    pairs = list(zip(rungs, sizes, strict=True))
    misfits = np.maximum([around(rung.misfit, size, np.median) for rung, size in pairs], 0)
    # A misfit that widening has caused is no reason to widen further.
    allowed = np.minimum.accumulate(misfits)
    allowed += [around(rung.variances[:, 0], size) for rung, size in pairs]
    allowed += NEGLIGIBLE**2 * np.mean(np.nan_to_num(rungs[usual].source) ** 2) + 1e-300
    # At a wall a single point misses, which the median hides.
    misfits[0] = np.fmax(misfits[0], rungs[0].misfit)

    going, columns = np.ones(len(space)), np.zeros_like(rungs[0].columns)
    systematic, ambiguity, blur = np.zeros((3, len(space)))
    most, sharp = np.full(len(space), 0 if exact else np.inf), np.zeros(len(space), bool)
    for n, rung in enumerate(rungs):
        if n + 1 == len(rungs):
            onward = change = np.zeros(len(space))
            blurred = _LAST_BLUR * blur
        else:
            wider, size = rungs[n + 1], sizes[n + 1]
            squares = (wider.source - rung.source) ** 2
            chance = np.sum((wider.noises - rung.noises) ** 2, axis=1)
            change, blur = around(squares, size), around(squares - chance, size // 3).clip(0)
            blurred = np.minimum(_BLUR * blur, most)
            # To stop at a noisy stencil by chance would cost much, so that takes more evidence.
            caution = 1 + 2 * np.log(np.maximum(allowed[n] / allowed[usual], 1))
            onward = np.clip(2 - change / (caution * allowed[n]), 0, 1)
            onward[np.isnan(wider.source)] = 0
            if n == 0:
                sharp = change > 10 * caution * allowed[n]
        share = going * (1 - onward)
        columns += np.where(share[:, None] > 0, share[:, None] * rung.columns, 0)
        systematic += share * (blurred + _MISFIT * misfits[n])
        ambiguity += share * rung.ambiguity
        # The blur of a stencil is no more than what the step to it changed.
        going, most = going * onward, change
    noise = np.sum(columns[:, rungs[0].variances.shape[1] :] ** 2, axis=1)
    variance = noise + systematic + ambiguity
    # Where the estimates of the error happen to vanish, the error does not.
    known = np.nan_to_num(variance)
    variance += 0.2 * np.minimum(known, np.quantile(known, 0.95)).mean()
    return Widened(columns[:, 0], variance, ambiguity, sharp)
