"""The source of one field: what the operator leaves of the mean rate of change.

A narrow stencil lets noise through, and a wide one blurs. So each point widens its own until the
estimate changes by more than its error can explain, which is Lepski's rule.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from xdmd.recovery.averages import Averages, Bumps
from xdmd.recovery.equation import Equation, fit_equation
from xdmd.recovery.space import Space
from xdmd.recovery.stencils import Local, Stencil, batches, interpolate, ladder, measure

#: The pairs of a centre and a neighbour that one stencil may take, unless the grid needs more.
_PAIRS = 600_000
#: The fewest and the most points at which the stencils are tried.
_SAMPLE = 128, 1024
#: Where the source is found at some points only, so many lie across a neighbourhood.
_ACROSS = 3.2
#: A change by this share of the source is not worth a narrower stencil.
_NEGLIGIBLE = 1e-3
#: With noise at this share of the change, a wider stencil would find the operator no better.
_QUIET = 2e-3
MIS = 0.5
BIAS = 0.35


@dataclass(frozen=True)
class Estimate:
    source: np.ndarray
    error: np.ndarray
    equation: Equation
    #: Whether a point lies well inside the grid.
    inner: np.ndarray
    #: The root mean squares of the rate of change, and of the error that the coefficients cause.
    rate: float
    ambiguity: float


@dataclass(frozen=True)
class _Rung:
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

    @property
    def noises(self) -> np.ndarray:
        return self.columns[:, self.variances.shape[1] :]

    @property
    def misfit(self) -> np.ndarray:
        """The square of what the equation misses, less twice the noise in that; often negative."""
        misses = self.columns[:, 1 : self.variances.shape[1]]
        return np.mean(misses**2 - 2 * self.variances[:, 1:], axis=1)


def _rung(local: Local, equation: Equation, bumps: Bumps, level: float) -> _Rung:
    """`local` is of the equation's mixes. `level` is the field's mean."""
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
    return _Rung(columns, variances, ambiguity, local.lopsided)


def _mixed(local: Local, mixes: np.ndarray) -> Local:
    found = np.concatenate([local.states @ mixes.T, local.rates @ mixes.T, local.noises], axis=2)
    return Local(local.centres, found, len(mixes), local.sound, local.lopsided)


def _inner(lopsided: np.ndarray) -> np.ndarray:
    return lopsided <= max(0.3, np.quantile(lopsided, 0.4))


class _Trials:
    """The stencils, each tried on a sample of the points when it is first asked for."""

    def __init__(self, space: Space, averages: Averages, columns: np.ndarray) -> None:
        self.space, self.averages, self.columns = space, averages, columns
        self.stencils = ladder(space)
        # Shuffled, since a wide stencil is tried on the first few only.
        self._sample = np.random.default_rng(0).permutation(space.spread(_SAMPLE[1]))
        self._found: dict[Stencil, Local] = {}

    def found(self, stencil: Stencil) -> Local:
        if stencil not in self._found:
            centres = self._sample[: max(_SAMPLE[0], _PAIRS // stencil.size)]
            self._found[stencil] = measure(
                self.space, centres, stencil, self.averages, self.columns
            )
        return self._found[stencil]

    def __iter__(self) -> Iterator[tuple[Stencil, Local]]:
        """The stencils that determine the derivatives at most points."""
        return ((s, self.found(s)) for s in self.stencils if self.found(s).sound.mean() > 0.5)


def _fit(space: Space, stencil: Stencil, local: Local, bumps: Bumps, vary: bool) -> Equation:
    sound = local.only(local.sound)
    return fit_equation(space, sound.only(_inner(sound.lopsided)), bumps, stencil.size, vary)


def _equation(trials: _Trials, bumps: Bumps) -> tuple[Equation, bool] | None:
    """The equation by the stencil that suits it best, and whether plain differences explain the
    data better than finer ones, as they do those of a solver that used them."""

    def noise(equation: Equation) -> float:
        return max(equation.noise, 0.1 * equation.haze)

    tried: dict[Stencil, Equation] = {}
    excess = np.inf
    for stencil, local in trials:
        equation = tried[stencil] = _fit(trials.space, stencil, local, bumps, False)
        # A mesh leaves a roughness in the data that is no noise in time, yet widening lessens it.
        if noise(equation) < _QUIET and equation.excess >= 0.6 * excess:
            break
        excess = equation.excess
    if not tried:
        return None

    @cache
    def varying(stencil: Stencil) -> Equation:
        return _fit(trials.space, stencil, trials.found(stencil), bumps, True)

    least = min(map(noise, tried.values()))
    quiet = [s for s, equation in tried.items() if noise(equation) <= max(10 * _QUIET, 3 * least)]
    best = min(quiet, key=lambda stencil: tried[stencil].flaw)
    # Where constant coefficients do not fit, blurring hides that; so narrower stencils get a try.
    for stencil in reversed(quiet[: quiet.index(best)]):
        if max(varying(best).form) < 1 or varying(stencil).flaw > varying(best).flaw:
            break
        best = stencil
    if len(quiet) > 1 and quiet[0].degree == 2:
        plain, finer = varying(quiet[0]), varying(quiet[1])
        if 1.1 * plain.flaw * plain.form.price < finer.flaw * finer.form.price:
            return plain, True
    return varying(best), False


def _widest(trials: _Trials, equation: Equation, bumps: Bumps, first: Stencil) -> Stencil:
    """Lepski's rule for all points together."""
    chosen, before, misfit = first, None, np.inf
    for stencil, local in trials:
        if stencil.size < first.size:
            continue
        rung = _rung(_mixed(local, equation.mixes), equation, bumps, 0)
        if before is not None:
            count = len(rung.source)
            change = rung.source - before.source[:count]
            used = np.isfinite(change) & _inner(before.lopsided[:count])
            misfit = min(misfit, max(np.mean(before.misfit[:count][used]), 0))
            allowed = misfit + np.mean(before.variances[:count, 0][used])
            allowed += _NEGLIGIBLE**2 * np.mean(rung.source[used] ** 2)
            chance = np.sum((rung.noises - before.noises[:count])[used] ** 2, axis=1).mean()
            if np.mean(change[used] ** 2) > max(1.3 * allowed, 2.5 * chance):
                break
        chosen, before = stencil, rung
    return chosen


def _widen(
    rungs: list[_Rung], sizes: list[int], usual: int, space: Space, plain: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lepski's rule at each point: the source, its variance, and the coefficients' part of that.

    `sizes` count the points of `space` under each stencil, of which number `usual` suits most.
    """
    for narrow, wide in zip(rungs[-2::-1], rungs[:0:-1], strict=True):
        unsound = np.isnan(narrow.source)
        narrow.columns[unsound] = wide.columns[unsound]
        narrow.variances[unsound] = wide.variances[unsound]
        narrow.ambiguity[unsound] = wide.ambiguity[unsound]
    near = space.tree.query(space.even, np.arange(min(max(sizes[-1], 9), 150, len(space))) + 1)[1]

    def around(values: np.ndarray, size: int, average: Callable = np.mean) -> np.ndarray:
        return average(np.nan_to_num(values)[near[:, : max(size, 9)]], axis=1)

    floor = _NEGLIGIBLE**2 * np.mean(np.nan_to_num(rungs[usual].source) ** 2) + 1e-300
    pairs = list(zip(rungs, sizes, strict=True))
    misfits = np.maximum([around(rung.misfit, size, np.median) for rung, size in pairs], 0)
    # A misfit that widening has caused is no reason to widen further.
    allowed = np.minimum.accumulate(misfits) + floor
    allowed += [around(rung.variances[:, 0], size) for rung, size in pairs]
    going, columns = np.ones(len(space)), np.zeros_like(rungs[0].columns)
    systematic, ambiguity, blur = np.zeros((3, len(space)))
    most = np.full(len(space), 0 if plain else np.inf)
    for n, rung in enumerate(rungs):
        onward = change = np.zeros(len(space))
        if n + 1 < len(rungs):
            wider = rungs[n + 1]
            change = around((wider.source - rung.source) ** 2, sizes[n + 1])
            chance = around(np.sum((wider.noises - rung.noises) ** 2, axis=1), sizes[n + 1])
            blur = np.maximum(change - chance, 0)
            # To stop at a noisy stencil by chance would cost much, so that takes more evidence.
            caution = 1 + 2 * np.log(np.maximum(allowed[n] / allowed[usual], 1))
            onward = np.clip(2 - change / (caution * allowed[n]), 0, 1)
            onward[np.isnan(wider.source)] = 0
        share = going * (1 - onward)
        columns += np.where(share[:, None] > 0, share[:, None] * rung.columns, 0)
        systematic += share * (
            np.minimum(BIAS * blur, most)
            + MIS * np.maximum(misfits[n], rung.misfit.clip(0) * (n == 0))
        )
        ambiguity += share * rung.ambiguity
        going, most = going * onward, 3 * change
    noise = np.sum(columns[:, rungs[0].variances.shape[1] :] ** 2, axis=1)
    variance = noise + systematic + ambiguity
    # Where the estimates of the error happen to vanish, the error does not.
    return (
        columns[:, 0],
        variance + 0.1 * np.nanmean(np.minimum(variance, np.nanquantile(variance, 0.95))),
        ambiguity,
    )


def _within_cells(source: np.ndarray, space: Space) -> np.ndarray:
    """How far the mean over a cell of a grid lies from the value at its centre, h² ΔS / 24.

    The data do not say which of the two they hold.
    """
    count = 2 * space.ndim + 1
    near = space.tree.query(space.even, count)[1]
    centred = (space.even[near].sum(axis=1) == count * space.even).all(axis=1)
    return np.nan_to_num(centred * count / 24 * (source[near].mean(axis=1) - source))


def estimate(
    space: Space, averages: Averages, columns: np.ndarray, bumps: Bumps
) -> Estimate | None:
    """The source at the points of `space`, which have these `columns` in `averages`.

    None if the points are too few, or so placed, that they have no second derivatives.
    """
    if len(space) < 2 * space.ndim + 2:
        return None
    trials = _Trials(space, averages, columns)
    if (found := _equation(trials, bumps)) is None:
        return None
    equation, exact = found
    stencils = trials.stencils if exact else trials.stencils[1:] or trials.stencils
    usual = _widest(trials, equation, bumps, stencils[0])
    overlap = _ACROSS**space.ndim
    nodes = space.spread(max(overlap * len(space), _PAIRS) / usual.size)
    # A narrower stencil than the usual would see detail that falls between the nodes.
    start = 0 if len(nodes) == len(space) else max(stencils.index(usual) - 1, 0)
    count = sum(s.size <= max(usual.size, _PAIRS / len(nodes)) for s in stencils)
    stencils = stencils[start : max(count, start + 2)]
    mixed = averages.mixed(equation.mixes)
    level = float(mixed.fields[0, columns].mean())
    rungs = []
    for stencil in stencils:
        parts = (
            _rung(measure(space, nodes[part], stencil, mixed, columns), equation, bumps, level)
            for part in batches(len(nodes), stencil.size + 100, 200_000)
        )
        rungs.append(
            _Rung(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))
        )
    sizes = [stencil.size * len(nodes) // len(space) for stencil in stencils]
    source, variance, ambiguity = _widen(
        rungs, sizes, stencils.index(usual), space.only(nodes), exact and start == 0
    )
    if not exact and len(nodes) == len(space):
        variance += _within_cells(source, space) ** 2
    source, nearest = interpolate(space, nodes, source)
    inner = _inner(rungs[stencils.index(usual)].lopsided)
    rate = np.sqrt(np.mean(next(iter(trials))[1].rates[:, 0] ** 2))
    return Estimate(
        source,
        np.sqrt(variance)[nearest],
        equation,
        inner[nearest],
        rate,
        np.sqrt(ambiguity[inner].mean()),
    )
