"""Try the stencils on a sample of the points: for the equation, and for the source's width."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from xdmd.recovery.averages import Averages, Bumps
from xdmd.recovery.equation import Equation, fit_equation
from xdmd.recovery.space import Space
from xdmd.recovery.stencils import Local, Stencil, ladder, measure
from xdmd.recovery.widening import NEGLIGIBLE, rung_of

#: The pairs of a centre and a neighbour that one stencil may take, unless the grid needs more.
PAIRS = 500_000
#: The fewest and the most points at which a stencil is tried.
_SAMPLE = 128, 1024
#: With noise at this share of the change, a wider stencil would find the operator no better.
_QUIET = 2e-3


def _mixed(local: Local, mixes: np.ndarray) -> Local:
    found = np.concatenate([local.states @ mixes.T, local.rates @ mixes.T, local.noises], axis=2)
    return Local(local.centres, found, len(mixes), local.sound, local.lopsided)


def inside(lopsided: np.ndarray) -> np.ndarray:
    """Which points have neighbours on all sides, or come nearest to that."""
    return lopsided <= max(0.3, np.quantile(lopsided, 0.4))


class Trials:
    """The stencils, each tried on a sample of the points when it is first asked for."""

    def __init__(self, space: Space, averages: Averages, columns: np.ndarray) -> None:
        self.space, self.averages, self.columns = space, averages, columns
        self.stencils = ladder(space)
        # Shuffled, since a wide stencil is tried on the first few only.
        self._sample = np.random.default_rng(0).permutation(space.spread(_SAMPLE[1]))
        self._found: dict[Stencil, Local] = {}

    def found(self, stencil: Stencil) -> Local:
        if stencil not in self._found:
            centres = self._sample[: max(_SAMPLE[0], PAIRS // stencil.size)]
            self._found[stencil] = measure(
                self.space, centres, stencil, self.averages, self.columns
            )
        return self._found[stencil]

    def __iter__(self) -> Iterator[tuple[Stencil, Local]]:
        """The stencils that determine the derivatives away from the walls, at least."""
        return ((s, self.found(s)) for s in self.stencils if self.found(s).sound.mean() > 0.1)


def _fit(space: Space, stencil: Stencil, local: Local, bumps: Bumps, vary: bool) -> Equation:
    sound = local.only(local.sound)
    return fit_equation(space, sound.only(inside(sound.lopsided)), bumps, stencil.size, vary)


def best_equation(trials: Trials, bumps: Bumps) -> tuple[Equation, bool | None] | None:
    """The equation by the stencil that suits it best, and whether plain differences explain the
    data better than finer ones, as they do those of a solver that used them; None if the
    data do not tell."""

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
    exact = None
    if len(quiet) > 1 and quiet[0].degree == 2:
        plain, finer = varying(quiet.pop(0)), varying(quiet[0])
        if 1.1 * plain.flaw * plain.form.price < finer.flaw * finer.form.price:
            return plain, True
        if plain.excess > 2 * finer.excess:
            exact = False
    best = min(quiet, key=lambda stencil: tried[stencil].flaw)
    # Blurring may hide that the coefficients vary, or feign that or a decay, which is costly on
    # a field far from zero. So narrower stencils get a try.
    for stencil in reversed(quiet[: quiet.index(best)]):
        if max(varying(best).form) < 1 and varying(best).form.decay < 0:
            break
        narrow, wide = varying(stencil), varying(best)
        if narrow.flaw > wide.flaw and (narrow.excess or narrow.form.price >= wide.form.price):
            break
        best = stencil
    # Coefficients that vary may let through more noise, which would hide a misfit.
    for stencil, _ in trials if least < _QUIET else ():
        if varying(best).noise <= 10 * _QUIET:
            break
        best = max(best, stencil, key=lambda stencil: stencil.size)
    return varying(best), exact


def usual_stencil(trials: Trials, equation: Equation, bumps: Bumps, first: Stencil) -> Stencil:
    """Lepski's rule for all points together."""
    chosen, before, misfit = first, None, np.inf
    for stencil, local in trials:
        if stencil.size < first.size:
            continue
        rung = rung_of(_mixed(local, equation.mixes), equation, bumps, 0)
        if before is not None:
            count = len(rung.source)
            change = rung.source - before.source[:count]
            used = np.isfinite(change) & inside(before.lopsided[:count])
            misfit = min(misfit, max(np.mean(before.misfit[:count][used]), 0))
            allowed = misfit + np.mean(before.variances[:count, 0][used])
            allowed += NEGLIGIBLE**2 * np.mean(rung.source[used] ** 2)
            chance = np.sum((rung.noises - before.noises[:count])[used] ** 2, axis=1).mean()
            if np.mean(change[used] ** 2) > max(1.3 * allowed, 2.5 * chance):
                break
        chosen, before = stencil, rung
    return chosen
