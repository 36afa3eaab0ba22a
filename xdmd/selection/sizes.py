"""The sizes of the terms that a record can bear, and that the user has left open."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xdmd.compression.compress import LAST_SNAPSHOTS
from xdmd.data.cycle import ALL_HARMONICS, MOST_HARMONICS, Cycle
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import Record
from xdmd.selection.candidates import Candidate, CutSVD, Refined, Ridge
from xdmd.selection.task import Task

_CUT_RANKS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_STACKS = (2, 3, 4, 6, 8, 12, 16, 24)
_RANKS = (2, 4, 12, 32, 64, 128)
_LAGS = (1, 2, 4, 8, 16, 32, 64, 128)
#: Lags are also tried that reach two steps past so many of a period.
_PERIODS_BACK = (1, 2, 4)
#: The most numbers in a state: of a cut SVD, of B with its lags, and of α with its lags.
_STACKED, _COUPLED, _LAGGED = 200, 1200, 5200
#: A week of quarter hours, and two steps.
_MOST_LAGS = 674
#: The share of a run that lags may reach back, and of the pairs that must have such a history.
_LAG_SHARE, _PAIRS_LEFT = 0.2, 0.6
#: The most unknowns in a row of the map, as a share of the pairs.
_PAIRS_USED = 0.6
#: Weak signal may reach this many directions into the noise.
_PAST_SIGNAL = 4
#: Noise that is correlated less than this at every lag is white.
_WHITE = 0.2
#: The most eigenvalues that are refined: of the search's own accord, and if the rank is given.
_REFINED, _REFINED_GIVEN = 24, 48


@dataclass(frozen=True)
class Sizes:
    record: Record
    task: Task
    periods: tuple[float, ...]
    #: The singular values about the mean, and how many of them stand above noise.
    values: np.ndarray
    signal: int
    #: Whether a bounded basis holds only the last few snapshots whole.
    is_bounded: bool

    @cached_property
    def _pairs(self) -> int:
        return len(self.record.starts())

    @cached_property
    def noise(self) -> float:
        """The mean square of a snapshot's noise, if all past the signal is white; else 0."""
        record, rank = self.record.raw or self.record, self.task.rule.count or self.signal
        past = slice(rank, min(rank + 12, record.directions))
        series = record.coefficients[past][:, record.columns[-4096:]] - record.mean[past, None]
        power = (abs(np.fft.fft(series, 2 * series.shape[1])) ** 2).sum(axis=0)
        correlations = abs(np.fft.ifft(power))
        most = max(_WHITE, 4 / np.sqrt(series.size or 1))
        if not correlations[1:].max() < most * correlations[0]:
            return 0.0
        rest = (record.distances**2).sum() - (self.values[:rank] ** 2).sum()
        return (
            rest * record.points / max(1, (record.points - rank) * (len(record.columns) - rank - 1))
        )

    def _has_history(self, count: int) -> bool:
        """Whether most pairs, and the snapshots that a forecast starts from, have so many."""
        record = self.record
        enough = len(record.starts(count)) >= max(_PAIRS_LEFT * self._pairs, 3)
        return enough and count <= min(record.depth[self.task.last], default=record.length)

    @cached_property
    def stacks(self) -> list[int]:
        """The delays of a cut SVD."""
        size = self.signal
        if self.task.delays or not size:
            return []
        return [
            delays
            for delays in _STACKS
            if delays * size <= min(_STACKED, _PAIRS_USED * self._pairs) or delays * size <= 4
            if self._has_history(delays)
        ]

    @cached_property
    def lags(self) -> list[int]:
        record, task = self.record, self.task
        if task.delays:
            return [task.delays]
        most = min(
            _LAGGED // min(len(record.coefficients), 96), _LAG_SHARE * record.length, _MOST_LAGS
        )
        if self.is_bounded:
            most = min(most, max(2, LAST_SNAPSHOTS // max(1, len(task.last))))
        around = {round(count * period) + 2 for period in self.periods for count in _PERIODS_BACK}
        return [
            1,
            *(n for n in sorted({*_LAGS[1:], *around}) if n <= most and self._has_history(n)),
        ]

    @cached_property
    def late(self) -> list[int]:
        """How many steps late the inputs may act."""
        most = min(_LAG_SHARE * self.record.length, self._pairs / 4 / len(self.record.inputs))
        return [
            n for n in (0, 1, 2, 4, 8, 16, 32) if n <= most and (not n or self._has_history(n + 1))
        ]

    @cached_property
    def levels(self) -> list[int]:
        """The time scales of a running level. Inputs would drive it without end."""
        if self.task.delays or len(self.record.inputs):
            return []
        return [steps for steps in (180, 720, 2880) if 8 * steps <= self.record.length][-2:]

    @property
    def history(self) -> int:
        late = self.late[-1] + 1 if len(self.record.inputs) else 1
        lags = [*self.lags, *self.whole_periods] if self.ranks else []
        return max(self.task.history, late, *self.stacks, *lags)

    @cached_property
    def ranks(self) -> list[int]:
        """Those of a ridge regression's B; none if the task rules such a regression out."""
        rule, width = self.task.rule, self.record.width
        if self.task.paired or (rule.is_fixed and not 0 < (rule.count or 0) <= width):
            return []
        if rule.count:
            return [rule.count]
        return [
            0,
            *sorted({min(rank, width) for rank in _RANKS if rank <= max(32, width // 2)} - {1}),
        ]

    def harmonics(self, period: float) -> list[int]:
        every = min(int(period / 2), ALL_HARMONICS)
        whole = (
            every > MOST_HARMONICS
            and 3 * period <= self.record.length
            and period <= 8 * ALL_HARMONICS
        )
        counts = [0, 1, 2, MOST_HARMONICS, *([every] if whole else [])]
        return counts if self.task.may_drop_periods else counts[1:]

    @property
    def whole_periods(self) -> list[int]:
        """The periods of a whole number of steps, whose last can be repeated."""
        whole = (round(period) for period in self.periods if np.isclose(period, round(period)))
        most = self.lags[-1] if self.is_bounded else min(self.record.length / 3, _MOST_LAGS)
        return [steps for steps in whole if steps <= most and self._has_history(steps)]

    def allows(self, candidate: Candidate) -> bool:
        if not isinstance(candidate, Ridge):
            return True
        coupled = candidate.rank * (candidate.reach + 2 * bool(candidate.season))
        return (
            candidate.delays <= self.lags[-1]
            and candidate.rank * candidate.delays <= _COUPLED
            and 2 * (candidate.cycle.size + coupled) <= _PAIRS_USED * self._pairs
            and (not candidate.season or candidate.season in candidate.cycle.periods)
        )

    def from_the_top(self, ladder: list[int]) -> list[int]:
        """A few sensors may see many modes, and delays gain nothing until they hold them all."""
        return ladder[::-1] if self.signal == self.record.directions else []

    def delayed(self, delays: int) -> CutSVD:
        width = min(self.record.width, max(self.signal, self.task.rule.count or 0))
        return replace(self.task.cut_svd(), delays=delays, width=width)

    def _most_rank(self, like: CutSVD) -> int:
        size = (like.width or self.record.width) * like.delays
        most = min(size - 1, _PAIRS_USED * self._pairs, like.delays * self.signal + _PAST_SIGNAL)
        return max(1, int(most))

    def cuts(self, like: CutSVD) -> list[list[CutSVD]]:
        """The signal's rank, and coarse ladders of the ranks above it and below."""
        if like.rule.is_fixed:
            return [[like], [], []]
        most = self._most_rank(like)
        first = int(np.clip(self.signal, 1, most))
        above = [rank for rank in sorted({*_CUT_RANKS, most}) if first < rank <= most]
        below = [rank for rank in _CUT_RANKS[::-1] if rank < first]
        return [
            [replace(like, rule=RankRule(rank)) for rank in ranks]
            for ranks in ([first], above, below, self.from_the_top(above) * (like.delays > 1))
        ]

    def uncut(self, like: CutSVD) -> list[CutSVD]:
        """All directions fit any pairs that are not clearly more, and anomalies have just fewer."""
        record = self.record
        share = 0.9 if record.directions == record.points else _PAIRS_USED
        return [like] if (like.width or record.width) * like.delays < share * self._pairs else []

    def damped(self, like: CutSVD) -> list[CutSVD]:
        """For a spectrum without a gap, where any sharp cut is arbitrary."""
        values = self.values[: self.record.width]
        if like.rule.is_fixed or len(values) < 3:
            return []
        count = min(12, 2 + int(np.log2(values[0] / values[-1]) * 1.5))
        levels = np.geomspace(values[0] / 2, values[-1] / 4, count)
        return [replace(like, rule=RankRule(len(values)), damping=float(level)) for level in levels]

    def refined(self, cycle: Cycle) -> list[list[Refined]]:
        """Ladders of ranks: up and down from the signal's, and with delays at uneven times."""
        record, rule = self.record, self.task.rule
        each = len(record.columns) // len(record.run_starts())
        smooth = cycle.size <= 2 * MOST_HARMONICS + 1
        if len(record.inputs) or self.task.history > 1 or not smooth:
            return []
        if rule.is_fixed:
            count = rule.count or 0
            return [[Refined(rank=count, cycle=cycle)]] if 0 < count <= _REFINED_GIVEN else []
        # What lies past the signal may be weather, and then no few modes are all that there is.
        weather = self.signal < record.directions and not (self.noise or record.raw)
        if weather or not 0 < self.signal <= _REFINED:
            return []
        most = min(len(self.values), each // 5, self.signal + _PAST_SIGNAL)
        first = min(most, max(1, self.signal - cycle.size))
        ladders = [
            [Refined(rank=r, cycle=cycle) for r in ranks]
            for ranks in (range(first, most + 1), range(first, 0, -1))
        ]
        if record.raw:  # one sensor has more eigenvalues than directions
            sizes = ((self.signal * delays, delays) for delays in self.stacks)
            ladders.append(
                [Refined(rank=r, delays=d, cycle=cycle) for r, d in sizes if r <= 12 and r % 2 == 0]
            )
        return [ladder for ladder in ladders if ladder]
