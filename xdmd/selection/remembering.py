"""The candidates for measured records: a cycle, a shared memory, and a small B with a ridge.

Their grid is too large to try whole, so it is searched one axis at a time.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import product

from xdmd.data.cycle import MOST_HARMONICS, Cycle
from xdmd.dynamics.record import Record
from xdmd.selection.candidates import Remembering

_HARMONICS = (0, 1, 2, MOST_HARMONICS)
_LAGS = (1, 2, 4, 8, 16, 32, 64, 128)
#: Lags are also tried that reach two steps past so many of a period: a day, and a week of days.
_PERIODS_BACK = (1, 2, 4, 7)
#: The most lags; the most for a state of many directions, times those; their share of a run.
_MOST_LAGS, _LAGGED_NUMBERS, _LAG_SHARE = 200, 5000, 0.2
#: However many directions a state has, about this many are scored.
_SCORED = 96
#: The share of the pairs that must have such a history.
_PAIRS_LEFT = 0.6
RANKS = (4, 12, 32, 64, 128)
_REACHES = (1, 2, 4, 8)
_RIDGES = (1.0, 0.2, 0.02, 1e-3, 1e-5)
#: The most eigenvalues, which are then found in seconds.
_STACKED = 1200


def useful_lags(record: Record, periods: Iterable[float], most: int) -> list[int]:
    """Those up to `most` that enough pairs have the history for."""
    around = {round(count * period) + 2 for period in periods for count in _PERIODS_BACK}
    most = min(
        most,
        _MOST_LAGS,
        _LAGGED_NUMBERS // min(len(record.coefficients), _SCORED),
        int(_LAG_SHARE * record.length),
    )
    pairs = len(record.starts())
    return [1] + [
        lags
        for lags in sorted({*_LAGS[1:], *around})
        if lags <= most and len(record.starts(lags)) >= _PAIRS_LEFT * pairs
    ]


@dataclass(frozen=True)
class Grid:
    #: The periods, and whether the model may do without any of them.
    periods: tuple[float, ...]
    optional: bool
    trends: tuple[bool, ...]
    lags: list[int]
    ranks: list[int]
    pairs: int
    #: Whether the user has fixed the delays.
    fixed_delays: bool

    def _allows(self, candidate: Remembering) -> bool:
        rank, fitted = candidate.rank, candidate.cycle.size + candidate.rank * candidate.reach
        delays = candidate.delays <= self.lags[-1]
        return (
            delays
            and rank * candidate.delays <= _STACKED
            and 2 * fitted <= max(self.pairs, 2 * self.first.cycle.size)
        )

    def _cycle(self, harmonics: Iterable[int], trend: bool) -> Cycle:
        return Cycle(self.periods, tuple(harmonics), trend).reduced()

    @property
    def first(self) -> Remembering:
        cycle = self._cycle([1 - self.optional] * len(self.periods), self.trends[0])
        rank = self.ranks[0]
        return Remembering(cycle, self.lags[0], rank, damping=_RIDGES[2] if rank else 0.0)

    def search(self, best_of: Callable[[list[Remembering]], Remembering]) -> None:
        """Hand `best_of` the candidates along each axis through the best so far."""
        best = self.first

        def sweep(changes: Iterable[dict]) -> None:
            nonlocal best
            best = best_of([best, *filter(self._allows, (replace(best, **c) for c in changes))])

        def cycles() -> None:
            for period in self.periods:
                counts = dict(zip(best.cycle.periods, best.cycle.harmonics, strict=True))
                tried = (
                    [n if p == period else counts.get(p, 0) for p in self.periods]
                    for n in _HARMONICS[not self.optional :]
                )
                sweep({"cycle": self._cycle(each, best.cycle.trend)} for each in tried)
            sweep({"cycle": replace(best.cycle, trend=trend)} for trend in self.trends)

        cycles()
        if not self.ranks[0] and not self.fixed_delays:
            best_of([replace(best, weight=0.0)])
        sweep({"lags": lags} for lags in self.lags)
        # B and a long memory do each other's work in part, so B is grown both with and without.
        found = [best]
        for lags in dict.fromkeys([self.lags[0], best.lags]) if self.ranks[-1] else ():
            sizes = product(filter(None, self.ranks), _RIDGES[1:4])
            coupled = [replace(found[0], lags=lags, rank=r, damping=ridge) for r, ridge in sizes]
            if coupled := list(filter(self._allows, coupled)):
                best = best_of(coupled)
                place = _RIDGES.index(best.damping)
                near = _RIDGES[place - 1 : place + 2]
                sweep({"reach": reach, "damping": ridge} for reach in _REACHES for ridge in near)
                found.append(best)
        best = best_of(found)
        sweep({"lags": lags} for lags in self.lags)
        cycles()
