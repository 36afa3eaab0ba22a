"""What is asked of a fit, in steps and in columns of the record."""

from dataclasses import dataclass

import numpy as np

from xdmd.data.cycle import Cycle, periods_in_steps
from xdmd.data.snapshots import Snapshots
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import Record
from xdmd.options import Options
from xdmd.selection.fitted import Origin
from xdmd.selection.trials import LEADS

#: The harmonics of a given period where they are not chosen: a lopsided cycle needs three.
_HARMONICS = 3
#: The default horizon is one period, within these bounds; without a period, at most the last.
_SHORTEST, _LONGEST, _UNSEASONAL = 12, 30, 100
#: Nor is it more than this share of a run, or few origins would have room for it.
_SHARE = 0.25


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

    @classmethod
    def of(cls, snapshots: Snapshots, whole: Record, record: Record, options: Options) -> "Task":
        """For `record`, which may be a subset of the pairs of the `whole`."""
        periods = periods_in_steps(options.given_periods, snapshots.clock, np.ptp(whole.phase) + 1)
        usual = int(np.clip(round(min(periods)), _SHORTEST, _LONGEST)) if periods else _UNSEASONAL
        ends = whole.columns[np.isin(whole.member[whole.columns], snapshots.continued)]
        last = ends[whole.step[ends] == whole.step[whole.columns[-1]]]
        complete = len(last) == len(snapshots.continued) and np.isin(last, record.columns).all()
        horizon = options.horizon or max(1, min(usual, round(_SHARE * record.length)))
        # A user who names no horizon may well want the first steps, so these count for more.
        spacing = np.linspace if options.horizon else np.geomspace
        return cls(
            rule=RankRule(options.rank, options.rtol, options.energy),
            delays=options.delays,
            horizon=horizon,
            leads=np.unique(spacing(1, min(horizon, max(1, record.length)), LEADS).round()).astype(
                int
            ),
            periods=periods,
            may_drop_periods=options.periods is None,
            trend=options.trend,
            last=last if complete and not snapshots.paired else last[:0],
            paired=snapshots.paired,
        )

    @property
    def given_cycle(self) -> Cycle:
        return Cycle.of(() if self.may_drop_periods else self.periods, _HARMONICS, bool(self.trend))

    def origin_of(self, period: float) -> Origin:
        if not self.may_drop_periods:
            return "given"
        return "calendar" if period in self.periods else "found"
