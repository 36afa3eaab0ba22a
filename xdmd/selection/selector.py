"""Fit the paper's variants, or choose bias, residual, rank and delays from held-out forecasts."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from xdmd.dynamics.operator import Operator
from xdmd.dynamics.rank import RankRule, hard_threshold
from xdmd.dynamics.record import Record
from xdmd.dynamics.regression import Regression
from xdmd.dynamics.spectrum import Spectrum
from xdmd.dynamics.variants import PAPER_VARIANTS, Bias
from xdmd.selection.trials import Candidate, Trials, solve

_BIASES: tuple[Bias, ...] = ("none", "centred", "ones")
_RANKS = (*range(1, 13), 14, 16, 20, 24, 28, 32, 40, 48, 64, 96, 128, 192, 256)
_DELAYS = (2, 3, 4, 6, 8, 12, 16, 24)
#: Squared errors within this factor of the best are a tie.
_TIE = 1.05
#: Without a gap in the spectrum, errors jump from rank to rank, and the best owes this to luck.
_LUCK = 1.25
#: A state of this many directions or fewer is a few sensors.
_FEW = 12
#: The factor that a candidate must win by if it depends on the units' origin, or if it grows.
_CLEARLY = 2.0


class Selector:
    """Everything that is fitted to one record under one set of the user's choices."""

    def __init__(self, record: Record, rule: RankRule, delays: int | None, auto: bool) -> None:
        self.record, self.rule, self.delays = record, rule, delays or 1
        self._regressions: dict[tuple[Bias, int], Regression] = {}
        self._exact: dict[tuple[Bias, int], bool] = {}
        #: Whether the candidates are those for exactly linear data.
        self._linear = False
        self._more_delays = self._useful_delays() if auto and delays is None else []
        self.trials = Trials(record, max([self.delays, *self._more_delays]), thorough=auto)

    def named(self, variant: str) -> Candidate:
        return Candidate(*PAPER_VARIANTS[variant], self.rule, self.delays)

    def regression(self, bias: Bias, delays: int) -> Regression:
        if (bias, delays) not in self._regressions:
            if self.record.coefficients.size > 3e6:
                self._regressions.clear()
            starts = self.record.starts(delays)
            self._regressions[bias, delays] = Regression(self.record, starts, bias, delays)
        return self._regressions[bias, delays]

    def fit(self, candidate: Candidate) -> tuple[Operator, np.ndarray | None]:
        regression = self.regression(candidate.bias, candidate.delays)
        return solve(self.record, self.record.starts(candidate.delays), regression, candidate)

    def is_exact(self, bias: Bias, delays: int) -> bool:
        """Whether a linear map holds to rounding, on more pairs than it has unknowns."""
        if (bias, delays) not in self._exact:
            regression = self.regression(bias, delays)
            exact = regression.freedom >= 1 and regression.misfit() <= 30 * regression.floor
            self._exact[bias, delays] = exact
        return self._exact[bias, delays]

    @cached_property
    def _values(self) -> np.ndarray:
        """The singular values of the states about their mean, above rounding."""
        regression = self.regression("centred", self.delays)
        return regression.values[: regression.rank(RankRule())]

    @cached_property
    def _signal_rank(self) -> int:
        """How many directions the states move in, above noise if they have noise."""
        record = self.record
        rank, shape = len(record.coefficients), (record.points, len(record.starts()))
        if rank <= _FEW or rank < 0.9 * min(shape):
            return rank
        return int((self._values > hard_threshold(self._values, shape)).sum())

    @property
    def _has_gap(self) -> bool:
        """Whether signal and noise stand apart in the singular values."""
        rank, values = self._signal_rank, self._values
        return not 0 < rank < len(values) or values[rank] < 0.7 * values[rank - 1]

    def _useful_delays(self) -> list[int]:
        """Delays to try, if the state is too small to carry the dynamics."""
        record = self.record
        size, pairs = len(record.coefficients), len(record.starts())
        if pairs < 4 or size > 500 or (size > _FEW and self._signal_rank > 3):
            return []
        return [
            delays
            for delays in _DELAYS
            if len(record.starts(delays)) >= max(0.6 * pairs, 1.5 * delays * self._signal_rank)
            if (delays * size <= 200 if size <= _FEW else delays <= 3)
        ]

    def candidates(self) -> list[Candidate]:
        for delays in (self.delays, *self._more_delays):
            if not self.rule.is_fixed and (exact := self._exact_candidates(delays)):
                self._linear = True
                return exact
        found = [c for bias in _BIASES for c in self._ladder(bias, self.delays)]
        found += [c for delays in self._more_delays for c in self._ladder("centred", delays)]
        return found + self._damped() + self._refined()

    def _damped(self) -> list[Candidate]:
        """For a spectrum without a gap, where any sharp cut is arbitrary."""
        if self.rule.is_fixed or len(self._values) < 3:
            return []
        values = self._values[: _RANKS[-1]]
        count = min(20, 2 + int(2 * np.log2(values[0] / values[-1])))
        rule = RankRule(len(values))
        levels = np.geomspace(values[0] / 2, values[-1] / 4, count)
        return [Candidate("centred", False, rule, self.delays, damping=float(d)) for d in levels]

    def _refined(self) -> list[Candidate]:
        record, fixed = self.record, self.rule.count
        one_series = not record.member.any() and not len(record.inputs) and self.delays == 1
        if not one_series or not 12 <= len(record.columns) <= 5000:
            return []
        if self.rule.is_fixed:
            ranks = [fixed] if fixed and fixed <= 48 else []
        elif self._signal_rank > 24:  # a dozen exponentials would not describe the data
            ranks = []
        else:
            most = min(len(self._values), len(record.columns) // 5, self._signal_rank + 4, 12)
            ranks = list(range(1, most + 1))
        return [Candidate("centred", False, RankRule(rank), refined=True) for rank in ranks]

    def _exact_candidates(self, delays: int) -> list[Candidate]:
        """On exactly linear data every direction is signal: only the form is left to choose."""
        record = self.record
        if len(record.coefficients) >= len(record.columns):  # every snapshot adds a direction
            return []
        short = len(record.starts(delays)) < 64  # where one unknown more or less can decide
        biases = _BIASES
        if not self.is_exact("ones", delays):
            biases = _BIASES[:1] if short and self.is_exact("none", delays) else ()
        elif self._has_bias(delays) or (short and not self.is_exact("none", delays)):
            biases = _BIASES[1:]
        return [Candidate(b, r, self.rule, delays) for b in biases for r in (False, True)]

    def _has_bias(self, delays: int) -> bool:
        """Whether xDMD finds a bias that matters over the length of the training data."""
        regression = self.regression("ones", delays)
        bias = regression.operator(regression.rank(RankRule()), True).forcing()[:, 0]
        least = max(1e-4 * self.record.radius, regression.floor)
        return bool(np.linalg.norm(bias) * regression.pairs > least)

    def _ladder(self, bias: Bias, delays: int) -> Iterator[Candidate]:
        size, pairs = len(self.record.coefficients) * delays, len(self.record.starts(delays))
        size += bias == "ones"
        # The uncentred forms win only clearly or not at all, which a coarser ladder shows too.
        ladder = _RANKS if bias == "centred" else (*_RANKS[:8], *_RANKS[9::3])
        signal = self._signal_rank + (bias != "centred")
        ranks = sorted({*ladder, min(max(signal, 1), _RANKS[-1])})
        rules = [RankRule(rank) for rank in ranks if rank < size and rank <= max(1, 0.6 * pairs)]
        rules += [RankRule()] if size < 0.9 * pairs or size <= 256 else []
        for rule in [self.rule] if self.rule.is_fixed else rules:
            for residual in (False, True) if delays == self.delays else (False,):
                yield Candidate(bias, residual, rule, delays)

    def choose(self, candidates: list[Candidate]) -> Candidate:
        """The simplest stable candidate among those that forecast best."""
        exact, damped = self._linear, any(c.damping for c in candidates)
        if not self.trials.folds:
            cautious = RankRule(max(1, len(self.record.starts(self.delays)) - 2))
            rule = self.rule if self.rule.is_fixed else cautious
            return candidates[0] if exact else Candidate("centred", False, rule, self.delays)

        def error(candidate: Candidate) -> float:
            handicap = _CLEARLY if candidate.bias != "centred" and not exact else 1
            if candidate.delays > self.delays:  # predict would need several states to start from
                handicap *= 1.1 if len(self.record.coefficients) <= _FEW else _CLEARLY**2
            if damped and not candidate.damping and not self._has_gap:
                handicap *= _LUCK
            return self.trials.scores[candidate].error * handicap

        def complexity(c: Candidate) -> tuple:
            # Of dampings the weakest comes first, since the final fit has more data than a fold.
            rank = c.rule.count or np.inf
            return c.delays, c.refined, c.damping, rank, _BIASES.index(c.bias), c.residual

        best = min(map(error, candidates))
        if exact:  # what is left of the errors is amplified rounding, which varies by decades
            tie = max(100 * best, 1e6 * self.trials.floor)
            return min((c for c in candidates if error(c) <= tie), key=complexity)
        tied = sorted((c for c in candidates if error(c) <= _TIE * best), key=complexity)
        close = sorted(
            (c for c in candidates if _TIE * best < error(c) <= _CLEARLY * best), key=error
        )
        return next((c for c in [*tied, *close][:12] if self._is_stable(c)), tied[0])

    def _is_stable(self, candidate: Candidate) -> bool:
        """Whether no mode grows more than tenfold over the length of the training data."""
        length = max(1, int(self.record.step.max()))
        radius = Spectrum(self.fit(candidate)[0], length).radius
        return radius <= 1 or length * np.log(radius) <= np.log(10)
