"""What `auto` tries, and the rule that picks one."""

from dataclasses import replace

import numpy as np

from xdmd.compression.bounded import GHOSTS
from xdmd.compression.compress import LAST_SNAPSHOTS
from xdmd.data.cycle import Cycle
from xdmd.dynamics.periods import find_periods
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import Record
from xdmd.dynamics.spectrum import Spectrum
from xdmd.selection import direct, remembering
from xdmd.selection.candidates import (
    BASELINES,
    Candidate,
    Direct,
    DirectFit,
    Remembering,
    Window,
    most_growth,
)
from xdmd.selection.profile import Profile
from xdmd.selection.task import Task
from xdmd.selection.trials import MOST_FOLDS, Trials

#: Squared errors within this factor of the best, and not surely above it, are a tie, which the
#: simplest model of one family wins. Ties of a whole standard error forecast real records 3% worse.
_TIE = 1.01
#: A model that grows must halve the squared error of all stable ones: then the data really grow.
_CLEARLY = 2
#: How many of the best are examined for a stable one.
_EXAMINED = 12
#: A squared error below this share of the variance leaves nothing for a cycle or a memory.
_CLEAN = 1e-4
#: So does one within this factor of the variance of white noise.
_AT_NOISE = 1.05
#: All directions are fitted on if that lowers the squared error by this factor.
_WIDER = 1.2
#: More delays are tried until they have failed twice in a row to gain this factor.
_GAIN = 1.03


def _needs_every_direction(profile: Profile, task: Task) -> bool:
    """Whether a map of all directions clearly beats those of the leading ones, in one fold.

    Transport has no gap in its spectrum either, and yet no direction of it is noise.
    """
    record, width = profile.record, profile.width
    if width == record.directions or record.ghosts or task.rule.is_fixed:
        return False
    base = Direct(direct.CENTRED, task.rule, task.delays or 1, task.given_cycle, record.directions)
    every = [base, *direct.damped(profile, base)[1::3]]
    leading: list[Candidate] = [*direct.damped(profile, replace(base, width=width))[1::3]]
    if not task.paired:
        cycle = Cycle.of(task.periods, 2, False)
        leading += [Remembering(cycle, base.delays, rank, damping=0.02) for rank in (0, 12)]
    trials = Trials(record, task.leads, base.delays, width, folds=1)
    trials.run([*every, *leading])
    best = [min(trials.scores[c].error for c in some) for some in (every, leading) if trials.folds]
    return bool(best) and _WIDER * best[0] < best[1]


class Auto:
    """The search on one record. The candidates are scored on a copy without its weak directions."""

    def __init__(self, record: Record, task: Task) -> None:
        base = Direct(direct.CENTRED, task.rule, task.delays or 1, task.given_cycle)
        whole = Window(record, record.starts(), record.directions)
        self._exact = direct.exact(whole, base, [base.delays])
        self.task, self.profile = task, Profile(record, task.rule, is_exact=bool(self._exact))
        if _needs_every_direction(self.profile, task):
            self.profile.as_all_signal()
        record, width = self.profile.record, self.profile.width
        self._base = replace(base, width=width)
        # A forecast starts from the last snapshots, so no model may need more than there are.
        deepest = min(record.depth[task.last], default=record.length)
        self._delays = (
            [] if task.delays else [d for d in direct.useful_delays(self.profile) if d <= deepest]
        )
        if not self._exact:
            whole = Window(record, record.starts(), width)
            self._exact = direct.exact(whole, self._base, self._delays)
        self._grid = None if self._exact else self._grid_for(record, deepest)
        history = [(self._exact or self._base).delays]
        if not self._exact:
            history += [*self._delays, *(self._grid.lags if self._grid else ())]
        scored = record if self._exact else record.reduced(width, GHOSTS)
        self.trials = Trials(
            scored, task.leads, max(history), width, None if self._exact else MOST_FOLDS
        )
        self.on_whole = self.trials if scored is record else self.trials.on(record)
        self.on_whole.whole = whole

    def _grid_for(self, record: Record, deepest: int) -> remembering.Grid | None:
        task, width = self.task, self.profile.width
        if task.paired or (task.rule.is_fixed and not 0 < (task.rule.count or 0) <= width):
            return None
        periods = task.periods + (
            find_periods(record, task.periods) if task.may_drop_periods else ()
        )
        most = min(deepest, max(2, LAST_SNAPSHOTS // len(task.last))) if record.ghosts else deepest
        ranks = {min(rank, width) for rank in remembering.RANKS if rank <= max(32, width // 2)}
        return remembering.Grid(
            periods=periods,
            optional=task.may_drop_periods,
            trends=(False, True) if task.trend is None else (task.trend,),
            lags=[task.delays] if task.delays else remembering.useful_lags(record, periods, most),
            ranks=[task.rule.count] if task.rule.count else [0, *sorted(ranks - {1})],
            pairs=len(record.starts()) // 2,
            fixed_delays=(task.delays or 1) > 1,
        )

    def _error(self, candidate: Candidate) -> float:
        return self.trials.scores[candidate].error

    def _best_of(self, candidates: list) -> Remembering:
        self.trials.run(candidates)
        return min(candidates, key=self._error)

    def choose(self) -> Candidate:
        trials, base, profile = self.trials, self._base, self.profile
        if self._exact:
            return self._exact
        if not trials.folds:
            cautious = RankRule(max(1, len(trials.record.starts(base.delays)) - 2))
            return base if base.rule.is_fixed else replace(base, rule=cautious)
        refined = direct.refined(profile, base, self._delays)
        if not self._leave_only_noise(refined):
            self._search([*direct.ladder(profile, base), *refined])
        if not (base.rule.is_fixed or base.cycle.size or base.delays > 1 or self.task.paired):
            trials.run(BASELINES)
        return self.pick()

    def _leave_only_noise(self, refined: list[Direct]) -> bool:
        """Whether as many eigenvalues as the signal has directions forecast all but the noise."""
        profile, rank = self.profile, self.task.rule.count or self.profile.signal
        likely = [c for c in refined if c.delays == 1 and rank <= (c.rule.count or 0) <= rank + 1]
        if self.task.periods or not (likely and profile.is_noisy):
            return False
        # A mode that is fitted to half the snapshots takes in this share of the noise.
        fitted = 2 * (rank + 1) / len(profile.record.columns)
        # What looks like noise may be many fast modes, which a map of all directions would show.
        best = self._best_of([*likely, self._base])
        at_noise = self._error(best) <= (_AT_NOISE + fitted) * profile.noise_past(rank)
        return at_noise and (best in likely or self.task.rule.is_fixed)

    def _search(self, first: list[Direct]) -> None:
        base, profile = self._base, self.profile
        # Many delays of weather are a memory's work; a direct fit to them is slow and no better.
        remembered = self._grid and profile.is_weather and base.delays > direct.FIELD_DELAYS
        best = [np.inf if remembered else self._error(self._best_of(first))]
        for delays in self._delays:
            best.append(self._error(self._best_of(direct.delayed(profile, base, delays))))
            if len(best) > 2 and min(best[:-2]) < _GAIN * min(best[-2:]):
                break
        clean = min(best) <= _CLEAN * np.mean(self.trials.record.distances**2)
        if self._grid and (self.task.periods or not clean):
            self._grid.search(self._best_of)

    def pick(self) -> Candidate:
        """The one rule: of the best that were scored, the simplest that is stable."""
        ranked = sorted(self.trials.scores, key=self._error)
        least = self._error(ranked[0])
        near = [c for c in ranked if self._error(c) <= _TIE * least]
        scores = self.trials.scores
        near = [c for c in near if not scores[c].is_surely_above(scores[ranked[0]])]
        # A period that is known stays right for ever, where a fitted frequency drifts.
        family = type(
            next((c for c in near if set(c.cycle.periods) & {*self.task.periods}), near[0])
        )
        kin = [c for c in near if type(c) is family]
        tied = sorted(kin, key=lambda candidate: candidate.complexity)
        close = [c for c in ranked if c not in kin and self._error(c) <= _CLEARLY * least]
        return next(filter(self._is_stable, [*tied, *close][:_EXAMINED]), tied[0])

    def _is_stable(self, candidate: Candidate) -> bool:
        record = self.trials.record
        if isinstance(candidate, Remembering):  # its final fit is held within the limit
            return True
        fit = self.trials.whole.fit(candidate)
        assert isinstance(fit, DirectFit)
        return Spectrum(fit.operator, record.length).radius <= most_growth(record)
