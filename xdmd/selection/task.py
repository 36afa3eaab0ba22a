"""What is asked of a fit, in steps and in columns of the record."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xdmd.data.clock import Clock
from xdmd.data.cycle import Cycle, periods_in_steps, week_in_steps
from xdmd.data.snapshots import Snapshots
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import Record
from xdmd.dynamics.variants import Variant
from xdmd.options import Options
from xdmd.selection.candidates import CENTRED, CutSVD
from xdmd.selection.trials import LEADS

#: The harmonics of a given period where they are not chosen: a lopsided cycle needs three.
_HARMONICS = 3
#: The default horizon is one period, within these bounds; without a period, at most the last.
_SHORTEST, _LONGEST, _UNSEASONAL = 12, 30, 100
#: Nor is it more than this share of a run, or few origins would have room for it.
_SHARE = 0.25
#: A model knows when the clocks change for this many days ahead.
_CLOCK_DAYS = 20 * 365


@dataclass(frozen=True)
class Task:
    rule: RankRule
    delays: int | None
    horizon: int
    #: The steps ahead that are scored.
    leads: np.ndarray
    #: In steps: those given, or else the calendar's, which `auto` may drop or add to.
    periods: tuple[float, ...]
    may_drop_periods: bool
    trend: bool | None
    #: The columns that a forecast starts from: one, one for each member of an ensemble, or none.
    last: np.ndarray
    paired: bool
    #: The week in steps, if the record could show it.
    week: tuple[float, ...] = ()
    #: Whether the times are dates.
    dated: bool = False
    #: The changes and the shifts of the local clock, as a `Cycle` takes them.
    clock: tuple[tuple[float, ...], tuple[float, ...]] = ((), ())

    @classmethod
    def of(cls, snapshots: Snapshots, whole: Record, record: Record, options: Options) -> "Task":
        """For `record`, which may be a subset of the pairs of the `whole`."""
        clock, length = snapshots.clock, np.ptp(whole.phase) + 1
        periods = periods_in_steps(options.given_periods, clock, length)
        usual = int(np.clip(round(min(periods)), _SHORTEST, _LONGEST)) if periods else _UNSEASONAL
        horizon = options.horizon or max(1, min(usual, round(_SHARE * record.length)))
        # A user who names no horizon may well want the first steps, so these count for more.
        spacing = np.linspace if options.horizon else np.geomspace
        leads = spacing(1, min(horizon, max(1, record.length)), LEADS)
        last = last_columns(whole, snapshots.continued)
        end = snapshots.times[(whole.raw or whole).columns[-1]]
        return cls(
            rule=RankRule(options.rank, options.rtol, options.energy),
            delays=options.delays,
            horizon=horizon,
            leads=np.unique(leads.round()).astype(int),
            periods=periods,
            may_drop_periods=options.periods is None,
            trend=options.trend,
            last=last if np.isin(last, record.columns).all() and not snapshots.paired else last[:0],
            paired=snapshots.paired,
            week=week_in_steps(clock, length),
            dated=bool(clock.periods),
            clock=local_clock(clock, end, length),
        )

    @property
    def given_cycle(self) -> Cycle:
        return Cycle.of(() if self.may_drop_periods else self.periods, _HARMONICS, bool(self.trend))

    @property
    def history(self) -> int:
        return self.delays or 1

    def cut_svd(self, variant: Variant = CENTRED) -> CutSVD:
        """The paper's solve, with just what the user gave."""
        return CutSVD(variant=variant, rule=self.rule, delays=self.history, cycle=self.given_cycle)

    def provenance(self, period: float) -> str:
        if not self.may_drop_periods:
            return "given"
        return "calendar" if period in self.periods + self.week else "found"


def local_clock(
    clock: Clock, end: Any, length: float
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Its changes and shifts, for a record of `length` steps up to `end` and for its forecasts."""
    changes, shifts = clock.clock_changes(end, -length, _CLOCK_DAYS / clock.dt)
    return (tuple(changes.tolist()), tuple(shifts.tolist())) if len(changes) else ((), ())


def last_columns(record: Record, runs: np.ndarray) -> np.ndarray:
    """The column of each of `runs` at the record's last step; none unless all have one."""
    ends = record.columns[np.isin(record.member[record.columns], runs)]
    last = ends[record.step[ends] == record.step[record.columns[-1]]]
    return last if len(last) == len(runs) else last[:0]
