"""The models that can be tried, and their fits to some of a record's pairs."""

from dataclasses import dataclass, field

import numpy as np

from xdmd.data.cycle import Cycle
from xdmd.dynamics import varpro
from xdmd.dynamics.anomalies import Anomalies
from xdmd.dynamics.memory import Memory
from xdmd.dynamics.operator import Operator
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import Record
from xdmd.dynamics.regression import Regression
from xdmd.dynamics.spectrum import Spectrum
from xdmd.dynamics.variants import Bias, Form
from xdmd.runtime.caching import kept

#: Above this many coefficients only the latest factorisation is kept.
_LARGE = 3e6
#: A model is stable if no mode grows by more than this over the length of the training data.
_GROWTH = 10
#: Growth by less than this is lost in the noise of a score.
_SHOWS = 1.1


def most_growth(record: Record) -> float:
    """The largest |eigenvalue| of a stable model."""
    return _GROWTH ** (1 / max(1, record.length))


@dataclass(frozen=True)
class Direct:
    """The one least-squares solve, on the states as they are."""

    form: Form
    rule: RankRule = field(default_factory=RankRule)
    delays: int = 1
    cycle: Cycle = field(default_factory=Cycle)
    #: How many of the record's directions it reads; None for all.
    width: int | None = None
    #: Whether the eigenvalues are refined against the whole trajectories.
    refined: bool = False
    #: The singular value about which directions fade out; 0 for a sharp cut.
    damping: float = 0.0

    @property
    def method(self) -> str:
        return f"{'refined ' * self.refined}{'damped ' * bool(self.damping)}{self.form.name}"

    @property
    def complexity(self) -> tuple:
        # Of dampings the weakest comes first, since the final fit has more data than a fold.
        rank = self.rule.count or np.inf
        return self.delays, self.refined, self.damping, rank, self.form.residual


@dataclass(frozen=True)
class Remembering:
    """A cycle, and anomalies about it with a shared memory of `lags` snapshots."""

    cycle: Cycle = field(default_factory=Cycle)
    lags: int = 1
    #: B's directions, the snapshots that it reads, and its ridge.
    rank: int = 0
    reach: int = 1
    damping: float = 0.0
    #: α of a baseline, which is not fitted.
    weight: float | None = None

    @property
    def delays(self) -> int:
        return max(self.lags, self.reach)

    @property
    def method(self) -> str:
        if self.weight is not None:
            return "persistence" if self.weight else "climatology" if self.cycle.size else "mean"
        return "coupled memory" if self.rank else "memory" if self.lags > 1 else "damped anomaly"

    @property
    def complexity(self) -> tuple:
        size = self.cycle.size + self.rank * self.reach
        return size, self.weight is None, self.delays, -self.damping


Candidate = Direct | Remembering
BASELINES = (Remembering(weight=1.0), Remembering(weight=0.0))


@dataclass(frozen=True)
class DirectFit:
    operator: Operator
    #: The record, with the cycle among its inputs.
    record: Record
    #: For refined eigenvalues: each run's last training column, and the fitted state there.
    ends: dict[int, tuple[int, np.ndarray]] = field(default_factory=dict)

    def starts(self, columns: np.ndarray) -> np.ndarray:
        """The states to forecast from: the snapshots, or the fitted trajectories run on."""
        record, states = self.record, self.record.states(columns, self.operator.delays)
        for member, (end, state) in self.ends.items():
            on_step = record.are_apart(
                np.array(end), columns, record.step[columns] - record.step[end]
            )
            ours = (record.member[columns] == member) & on_step
            ahead = record.step[columns[ours]] - record.step[end]
            if ours.any() and ahead.min() >= 0:
                delays, size = self.operator.delays, self.operator.size
                path = self.operator.roll(state, np.arange(1, ahead.max() + 2))[:, 0]
                path = np.vstack([state.reshape(delays, size)[::-1], path])
                history = path[ahead[:, None] + delays - 1 - np.arange(delays)]
                states[:, ours] = history.reshape(len(ahead), -1).T
        return states

    def forecast(self, origins: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """(lead, origin, coordinate)."""
        record, inputs = self.record, None
        if len(record.inputs):
            inputs = record.inputs[:, _passed(record, origins, leads)].swapaxes(0, 1)
        return self.operator.roll(self.starts(origins), leads, inputs)

    def final(self, horizon: int) -> Operator:
        return self.operator


@dataclass(frozen=True)
class RememberingFit:
    operator: Memory
    anomalies: Anomalies

    #: Without B, the modes are shown on this many leading directions, if the delays leave room.
    SHOWN, STACKED = 4, 400

    def starts(self, columns: np.ndarray) -> np.ndarray:
        return self.anomalies.record.states(columns, self.operator.delays)

    def forecast(self, origins: np.ndarray, leads: np.ndarray) -> np.ndarray:
        anomalies, record, inputs = self.anomalies, self.anomalies.record, None
        if len(record.inputs):
            inputs = anomalies.inputs_at(_passed(record, origins, leads)).swapaxes(0, 1)
        history = anomalies.at(record.history(origins, self.operator.delays).T)
        ahead = self.operator.roll(history.reshape(len(origins), -1).T, leads, inputs)
        return ahead + anomalies.normal_at(record.phase[origins] + leads[:, None])

    def final(self, horizon: int) -> Memory:
        # Growth that does not show within the horizon has earned nothing, and would spoil all
        # forecasts far beyond it.
        earned = self.operator.radius() > _SHOWS ** (1 / horizon)
        memory = self.operator.within(most_growth(self.anomalies.record) if earned else 1)
        if not memory.rank:
            shown = np.clip(self.STACKED // memory.delays, 1, self.SHOWN)
            memory = self.anomalies.along(memory, int(shown))
        return self.anomalies.absolute(memory)


Fit = DirectFit | RememberingFit


def _passed(record: Record, origins: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """The columns whose inputs drive forecasts from `origins`, as (step, origin)."""
    return record.later(origins, np.arange(leads[-1])[:, None])


class Window:
    """Fits to the pairs at `starts`. One factorisation serves all ranks and ridges."""

    def __init__(self, record: Record, starts: np.ndarray, width: int) -> None:
        self.record, self.starts, self._width = record, starts, width
        self.keeps = 1 if record.coefficients.size > _LARGE else 4

    @kept
    def regression(self, bias: Bias, delays: int, cycle: Cycle, width: int | None) -> Regression:
        starts = self.record.with_history(self.starts, delays)
        return Regression(self.record.driven_by(cycle), starts, bias, delays, width)

    @kept
    def anomalies(self, cycle: Cycle) -> Anomalies:
        return Anomalies(self.record, self.starts, cycle, self._width)

    def fit(self, candidate: Candidate) -> Fit:
        if isinstance(candidate, Direct):
            return self._direct(candidate)
        anomalies = self.anomalies(candidate.cycle)
        if candidate.weight is not None:
            return RememberingFit(anomalies.fixed(candidate.weight), anomalies)
        sizes = candidate.lags, candidate.rank, candidate.reach
        return RememberingFit(anomalies.fit(*sizes, candidate.damping), anomalies)

    def _direct(self, candidate: Direct) -> DirectFit:
        form = candidate.form
        regression = self.regression(form.bias, candidate.delays, candidate.cycle, candidate.width)
        rank, record = regression.rank(candidate.rule), regression.record
        if candidate.damping:
            return DirectFit(regression.damped(candidate.damping, rank), record)
        operator = regression.operator(rank, form.residual)
        if not (candidate.refined and operator.rank):
            return DirectFit(operator, record)
        runs, given = record.runs(record.covered(self.starts)), record.raw or record
        series = []
        for run in runs:
            ours = given.columns[given.member[given.columns] == record.member[run[0]]]
            ours = ours[given.phase[ours] <= record.phase[run[-1]]] if record.raw else run
            series.append((given.phase[ours] - record.phase[run[-1]], given.coefficients[:, ours]))
        eigenvalues = Spectrum(operator, len(self.starts)).eigenvalues
        directions = regression.left[: len(record.coefficients)]
        operator, states = varpro.refine(
            eigenvalues, series, directions, regression.floor, candidate.delays, bool(record.raw)
        )
        ends = {
            record.member[run[-1]]: (run[-1], end) for run, end in zip(runs, states, strict=True)
        }
        return DirectFit(operator, record, ends)
