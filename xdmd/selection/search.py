"""The candidates of `auto`. There are too many to try, so it walks, and keeps what has gained."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import numpy as np

from xdmd.data.cycle import Cycle
from xdmd.selection.candidates import BASELINES, CENTRED, Baseline, Candidate, CutSVD, Ridge
from xdmd.selection.rule import pick
from xdmd.selection.sizes import Sizes
from xdmd.selection.task import Task
from xdmd.selection.trials import Trials

Kind = TypeVar("Kind", bound=Candidate)

#: A rung of a ladder gains if it closes this share of the gap to the best of all, on a log scale.
_CLOSES = 0.1
#: A squared error within this factor of the variance of white noise leaves nothing to gain.
_AT_NOISE = 1.05
#: Nor is one below this share of the variance worth more time, with so many coefficients.
_GOOD, _LARGE = 1e-4, 200_000
#: An input acts strongly at the offsets where it has this share of its greatest effect.
_STRONG = 0.4
#: In fewer periods, coupling that exists only in some seasons cannot be told from chance.
_SEASONS = 10
_RIDGES = (1e4, 1e3, 1e2, 10.0, 1.0, 1e-2, 1e-4)


@dataclass(frozen=True)
class Search:
    trials: Trials
    task: Task
    sizes: Sizes
    grows: Callable[[Candidate], bool]

    def run(self) -> None:
        task, sizes = self.task, self.sizes
        if not (task.rule.is_fixed or task.given_cycle.size or task.history > 1 or task.paired):
            self.trials.run(BASELINES, whole=True)
        if self._leaves_only_noise():
            return
        cut = self._ranks(task.cut_svd())
        ridge = self._ridges() if sizes.ranks and not self._is_good_enough() else None
        if damped := sizes.damped(task.cut_svd()):
            self._climb(damped[-1], damped[::-1], 3)
        for stacks in sizes.stacks, sizes.from_the_top(sizes.stacks):
            cut = self._climb(cut, map(self._ranks, map(sizes.delayed, stacks)), 1)
        for cycle in dict.fromkeys([task.given_cycle, (ridge or cut).cycle]):
            for ladder in sizes.refined(cycle):
                self._climb(ladder[0], ladder[1:])

    def of_one_lag(self, chosen: Candidate) -> Candidate | None:
        """The best with the cycle of `chosen` that reads one snapshot; None if `chosen` will do.

        Inputs that act late can stand in for a state that noise has blurred, which spoils their
        footprints. So it keeps only the offsets at which they act strongly.
        """
        offsets = self._strong_offsets(chosen) if len(chosen.offsets) > 1 else chosen.offsets
        if (chosen.delays, chosen.rate, chosen.offsets) == (1, 0, offsets):
            return None
        if len(self.trials.record.inputs) and self.sizes.ranks and self.task.history == 1:
            self._coupling(replace(self._first_ridge(), cycle=chosen.cycle, offsets=offsets))
        alike, scores = (chosen.cycle, offsets, 1, 0), self.trials.scores
        short = {c: scores[c] for c in scores if (c.cycle, c.offsets, c.delays, c.rate) == alike}
        return pick(short, self.grows) if short else replace(chosen.of_one_lag(), offsets=offsets)

    def _strong_offsets(self, chosen: Candidate) -> tuple[int, ...]:
        fitted = chosen.of_one_lag().fit(self.trials.folds[-1].window).map
        sizes = np.linalg.norm(fitted.forcing()[:, fitted.signals.of_inputs], axis=0)
        sizes = sizes.reshape(len(chosen.offsets), -1) * self.trials.record.inputs.std(axis=1)
        # An input that does next to nothing has no offset of its own.
        peaks = np.maximum(sizes.max(axis=0), _STRONG**2 * sizes.max())
        return tuple(np.array(chosen.offsets)[(sizes >= _STRONG * peaks).any(axis=1)].tolist())

    def _best(self, candidates: Iterable[Kind]) -> Kind:
        listed = list(candidates)
        self.trials.run(listed)
        return cast(Kind, pick({candidate: self.trials.scores[candidate] for candidate in listed}))

    def _climb(self, best: Kind, ladder: Iterable[Kind], patience: int = 2) -> Kind:
        """The best of `best` and `ladder`, which is left when `patience` rungs in a row fail."""
        failures, error = 0, self.trials.error
        for rung in (rung for rung in ladder if rung != best and self.sizes.allows(rung)):
            wanted = error(best) ** (1 - _CLOSES) * self.trials.least**_CLOSES
            failures = 0 if error(rung) < wanted else failures + 1
            best = self._best([best, rung])
            if failures == patience:
                break
        return best

    def _leaves_only_noise(self) -> bool:
        """Whether an eigenvalue for each direction of the signal forecasts all but white noise."""
        sizes = self.sizes
        if self.task.periods or not sizes.noise:
            return False
        for first, *_ in sizes.refined(self.task.given_cycle)[:1]:
            # A mode that is fitted to half the snapshots takes in this share of the noise.
            fitted = 2 * (first.rank + 1) / len(sizes.record.columns)
            at_noise = self.trials.error(first) <= (_AT_NOISE + fitted) * sizes.noise
            # What is white at each point may yet move from one point to the next.
            return at_noise and self._best([first, *sizes.uncut(self.task.cut_svd())]) == first
        return False

    def _is_good_enough(self) -> bool:
        record = self.trials.record
        large = record.coefficients.size > _LARGE and not self.task.periods
        return large and self.trials.least <= _GOOD * float(np.mean(record.distances**2))

    # For clean dynamics.

    def _ranks(self, like: CutSVD) -> CutSVD:
        """The best rank, upwards and downwards from the signal's; then the residual."""
        (first,), *ladders = self.sizes.cuts(like)
        best = self._best(
            [*(self._climb(first, ladder, 3) for ladder in ladders), *self.sizes.uncut(like)]
        )
        if like.delays > self.task.history:
            return best
        return self._best([best, replace(best, variant=CENTRED._replace(residual=True))])

    # For measured records: one term after another, each through the best so far.

    def _first_ridge(self) -> Ridge:
        task, sizes = self.task, self.sizes
        cycle = Cycle.of(() if task.may_drop_periods else sizes.periods, 1, bool(task.trend))
        # Data that come with a zone follow its clock, unless they show otherwise.
        cycle = replace(cycle, changes=task.clock[0], shifts=task.clock[1])
        best = Ridge(cycle=cycle, delays=sizes.lags[0])
        if rank := sizes.ranks[0]:
            best = replace(best, rank=rank, reach=1, damping=1.0)
        return best

    def _ridges(self) -> Ridge:
        sizes, best = self.sizes, self._cycle(self._inputs(self._first_ridge()))
        if not best.rank and not self.task.delays:
            repeats = (Baseline(repeats=True, delays=steps) for steps in sizes.whole_periods)
            self.trials.run([Baseline(cycle=best.cycle), *repeats], whole=True)
        # B and long lags do each other's work in part, so B is grown both with and without them.
        best = self._best(map(self._coupling, dict.fromkeys([best, self._lags(best)])))
        best = self._season(self._trend(self._inputs(self._lags(best))))
        return self._best([best, *(replace(best, rate=1 / steps) for steps in sizes.levels)])

    def _cycle(self, best: Ridge) -> Ridge:
        for period in self.sizes.periods:
            counts = self.sizes.harmonics(period)
            own = dict(zip(best.cycle.periods, best.cycle.harmonics, strict=True)).get(period, 0)
            for side in [n for n in counts if n > own], [n for n in counts[::-1] if n < own]:
                ladder = [replace(best, cycle=best.cycle.with_harmonics(period, n)) for n in side]
                best = self._climb(best, ladder, 3)
        best, first = self._trend(best), self.trials.record.phase.min()
        if best.cycle.periods and any(first < change <= 0 for change in self.task.clock[0]):
            changes, shifts = ((), ()) if best.cycle.shifts else self.task.clock
            local = replace(best.cycle, changes=changes, shifts=shifts)
            best = self._climb(best, [replace(best, cycle=local)])
        return best

    def _trend(self, best: Ridge) -> Ridge:
        if self.task.trend is not None:
            return best
        cycles = [replace(best.cycle, trend=not best.cycle.trend)]
        # In a record of a few periods, neither a cycle nor a trend may gain without the other.
        absent = (period for period in self.sizes.periods if period not in best.cycle.periods)
        cycles += [replace(best.cycle, trend=True).with_harmonics(period, 1) for period in absent]
        return self._climb(best, [replace(best, cycle=cycle) for cycle in cycles])

    def _inputs(self, best: Ridge) -> Ridge:
        for newest in (0, 1) if len(self.trials.record.inputs) else ():
            offsets = (tuple(range(newest, -late - 1, -1)) for late in self.sizes.late)
            best = self._best([best, *(replace(best, offsets=each) for each in offsets)])
        return best

    def _lags(self, best: Ridge) -> Ridge:
        ladder = [replace(best, delays=n, reach=min(best.reach, n)) for n in self.sizes.lags]
        best = self._climb(best, [c for c in ladder if c.delays <= best.delays][::-1])
        return self._climb(best, [c for c in ladder if c.delays > best.delays], 4)

    def _coupling(self, start: Ridge) -> Ridge:
        """α for each series or direction; B on more and more directions; then on more lags."""
        sizes, ranks = self.sizes, [rank for rank in self.sizes.ranks if rank]
        each = start
        if not self.task.rule.is_fixed:
            each = self._climb(
                start, [replace(start, rank=rank, each=True) for rank in ranks[1::2]], 1
            )
            if self.trials.record.series is not None:
                count = self.trials.record.directions
                each = self._climb(each, [replace(start, rank=count, each=True, by_series=True)])
        ladder = [replace(start, rank=rank, reach=1, damping=1e2) for rank in ranks]
        if not (ladder := list(filter(sizes.allows, ladder))):
            return each
        best = self._climb(ladder[0], ladder[1:])
        if each.each:
            best = self._climb(best, [replace(each, reach=1, damping=1e3)])
        best = self._ridge(best)
        reaches = [replace(best, reach=n, delays=max(n, best.delays)) for n in (2, 4, 8)]
        return self._best([each, self._ridge(self._climb(best, reaches, 1))])

    def _ridge(self, best: Ridge) -> Ridge:
        place = _RIDGES.index(best.damping)
        for ridges in _RIDGES[place::-1], _RIDGES[place:]:
            best = self._climb(best, [replace(best, damping=ridge) for ridge in ridges], 1)
        return best

    def _season(self, best: Ridge) -> Ridge:
        period = max(best.cycle.periods or self.sizes.periods, default=0)
        often = self.sizes.ranks[-1] and self.trials.record.length >= _SEASONS * period
        if period <= 2 or not (best.reach or often):
            return best
        cycle = best.cycle if best.cycle.periods else best.cycle.with_harmonics(period, 1)
        seasonal = replace(best, cycle=cycle, season=period)
        if not best.reach:
            # Coupling that changes its sign over the year gains nothing as a constant.
            rank = best.rank or next(filter(None, self.sizes.ranks))
            seasonal = replace(seasonal, rank=rank, reach=1, damping=1e2, by_series=False)
        return self._best([best, self._ridge(seasonal)]) if self.sizes.allows(seasonal) else best
