"""The models that can be tried. Each names a solver and the sizes of its terms."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

import numpy as np

from xdmd.data.cycle import Cycle
from xdmd.dynamics import varpro
from xdmd.dynamics.map import Map
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import ON_STEP, Record
from xdmd.dynamics.regression import Regression
from xdmd.dynamics.ridge import Anomalies, Axes, Structure
from xdmd.dynamics.signals import Signals
from xdmd.dynamics.spectrum import Spectrum, own_factors, radius
from xdmd.dynamics.variants import Bias, Variant
from xdmd.runtime.caching import kept

#: Only this variant gives the same forecast whatever the origin and the size of the units.
CENTRED = Variant("centred", False)
#: A map grows if a mode grows by more than this factor over the length of the record.
_GROWTH = 3
#: Above this many coefficients only the latest factorisation is kept.
_LARGE = 3e6
#: Eigenvalues are refined against this many of a run's latest snapshots.
_REFINED_ON = 5000


class Window:
    """The pairs at `starts`. One factorisation of them serves many candidates."""

    def __init__(self, record: Record, starts: np.ndarray) -> None:
        self.record, self.starts = record, starts
        self.keeps = 1 if record.coefficients.size > _LARGE else 4

    def signals(self, cycle: Cycle, offsets: tuple[int, ...] = (0,)) -> Signals:
        return Signals(cycle, len(self.record.inputs), offsets)

    @kept
    def regression(self, bias: Bias, delays: int, signals: Signals, width: int) -> Regression:
        starts = self.record.with_history(self.starts, max(delays, 1 + signals.before))
        return Regression(self.record, starts, bias, delays, signals, width)

    @kept
    def anomalies(self, cycle: Cycle, rate: float) -> Anomalies:
        return Anomalies(self.record, self.starts, cycle, rate)


@dataclass(frozen=True)
class Fit:
    map: Map
    #: The states that forecasts from some columns of the record start from.
    states: Callable[[np.ndarray], np.ndarray]
    #: The directions that its modes are listed on, and their singular values; None for its own.
    listed: Callable[[], tuple[np.ndarray, np.ndarray]] | None = None
    #: Whether the states lie on fitted trajectories, in place of the snapshots.
    is_smoothed: bool = False


@dataclass(frozen=True, kw_only=True)
class Candidate:
    cycle: Cycle = field(default_factory=Cycle)
    #: The latest snapshots that a step reads.
    delays: int = 1
    #: Those of the inputs, as in `Signals`.
    offsets: tuple[int, ...] = (0,)
    #: The strength of the solver's ridge, if it has one.
    damping: float = 0.0
    #: The share of each snapshot in a running level; 0 for none.
    rate: float = 0.0

    kinds: ClassVar[dict[str, type["Candidate"]]] = {}

    def __init_subclass__(cls) -> None:
        Candidate.kinds[cls.__name__] = cls

    @property
    def method(self) -> str:
        raise NotImplementedError

    @property
    def unknowns(self) -> float:
        """About how many coefficients the dynamics have."""
        raise NotImplementedError

    def fit(self, window: Window) -> Fit:
        raise NotImplementedError

    @property
    def history(self) -> int:
        """The snapshots in a row that a forecast needs."""
        return max(self.delays, 1 - min(self.offsets))

    @property
    def complexity(self) -> tuple:
        """A level comes first: the past may hold little drift, and the future much."""
        return not self.rate, self.unknowns * len(self.offsets), self.cycle.size

    def terms(self) -> list[str]:
        """In words, what it has beside its method, its sizes and its cycle."""
        words = []
        if self.rate:
            words.append(f"a running level over {1 / self.rate:.0f} steps")
        if max(self.offsets) > 0:
            words.append("inputs that act at once")
        if (late := -min(self.offsets)) > 0:
            words.append(f"inputs up to {late} step{'s' * (late > 1)} late")
        if self.cycle.shifts and self.cycle.periods:
            words.append("the local clock")
        return words

    def grows(self, window: Window) -> bool:
        """A trend that drives a mode that hardly decays makes it grow too, as the time squared."""
        most = np.exp(-1) if self.cycle.trend else _GROWTH
        return radius(self.fit(window).map) > most ** (1 / max(1, window.record.length))

    def on_clock(self, changes: tuple[float, ...], shifts: tuple[float, ...]) -> "Candidate":
        """For a record that ends at another time, if the cycle follows the local clock."""
        if not self.cycle.shifts:
            return self
        return replace(self, cycle=replace(self.cycle, changes=changes, shifts=shifts))

    def of_one_lag(self) -> "Candidate":
        """The nearest candidate that reads only the newest snapshot."""
        return replace(self, delays=1, rate=0.0)


@dataclass(frozen=True, kw_only=True)
class CutSVD(Candidate):
    """The paper's solve. With `damping`, directions weaker than that fade out."""

    variant: Variant = CENTRED
    rule: RankRule = field(default_factory=RankRule)
    #: How many of the record's directions it reads; None for all that are worth fitting on.
    width: int | None = None

    @property
    def method(self) -> str:
        return f"damped {self.variant.name}" if self.damping else self.variant.name

    @property
    def unknowns(self) -> float:
        return (self.rule.count or np.inf) ** 2 + self.delays + self.variant.residual

    def regression(self, window: Window) -> Regression:
        signals, width = window.signals(self.cycle, self.offsets), self.width or window.record.width
        return window.regression(self.variant.bias, self.delays, signals, width)

    def fit(self, window: Window) -> Fit:
        regression = self.regression(window)
        rank, states = regression.rank(self.rule), partial(window.record.states, delays=self.delays)
        if self.damping:
            return Fit(regression.damped(self.damping, rank), states)
        return Fit(regression.map(rank, self.variant.residual), states)


@dataclass(frozen=True, kw_only=True)
class Refined(Candidate):
    """`rank` eigenvalues of a cut SVD, refined against the whole trajectories."""

    rank: int

    @property
    def method(self) -> str:
        return f"refined {CENTRED.name}"

    @property
    def unknowns(self) -> float:
        return self.rank**2 + self.delays + 2

    def fit(self, window: Window) -> Fit:
        record, given = window.record, window.record.raw or window.record
        first = CutSVD(rule=RankRule(self.rank), cycle=self.cycle, delays=self.delays)
        start = first.fit(window)
        if not start.map.rank:
            return start
        runs, series = record.runs(record.covered(window.starts)), []
        for run in runs:
            if record.raw:
                ours = given.columns[given.member[given.columns] == record.member[run[0]]]
                ours = ours[given.phase[ours] <= record.phase[run[-1]]]
            ours = (ours if record.raw else run)[-_REFINED_ON:]
            steps, terms = (
                given.phase[ours] - record.phase[run[-1]],
                given.terms(self.cycle).T[ours],
            )
            series.append(varpro.Series(steps, given.coefficients.T[ours], terms))
        eigenvalues = Spectrum(own_factors(start.map), len(window.starts)).eigenvalues
        # The directions in which there is only noise would lend it to the modes.
        plain = CutSVD().regression(window)
        count = max(self.rank + self.cycle.size, 1)
        fitted, ends = varpro.refine(
            eigenvalues,
            series,
            plain.left[:, :count],
            start.map.signals,
            plain.floor,
            self.delays,
            bool(record.raw),
        )
        last = {run[-1]: end for run, end in zip(runs, ends, strict=True)}
        return Fit(fitted, partial(_run_on, fitted, record, last), is_smoothed=True)


def states_of(fitted: Map, record: Record, columns: np.ndarray) -> np.ndarray:
    """The states at `columns`, from as many of the snapshots up to each as the map can use."""
    delays = int(min(fitted.delays, record.depth[columns].min(initial=fitted.delays)))
    history = record.history(columns, delays)
    return fitted.state(record.coefficients.T[history] - fitted.normal_at(record.phase[history]))


def _rows_at(path: np.ndarray, places: np.ndarray) -> np.ndarray:
    """After a pause, a record may go on between the steps that it kept before."""
    if abs(places - np.rint(places)).max() <= ON_STEP or not np.isfinite(path).all():
        return path[np.rint(places).astype(int)]
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(np.arange(len(path)), path, 5)(places)


def _run_on(
    fitted: Map, record: Record, ends: dict[int, np.ndarray], columns: np.ndarray
) -> np.ndarray:
    """The states at `columns`: a fitted trajectory run on from its end, or else the snapshots."""
    states, free = states_of(fitted, record, columns), replace(fitted, normal=0 * fitted.normal)
    for end, state in ends.items():
        ahead = record.phase[columns] - record.phase[end]
        ours = (record.member[columns] == record.member[end]) & (ahead >= 0)
        if ours.any():
            path = free.roll(state, np.arange(1, int(ahead[ours].max()) + 6))[:, 0]
            path = np.vstack([state.reshape(fitted.stacked, -1)[::-1], path])
            places = ahead[ours] + fitted.stacked - 1 - np.arange(fitted.stacked)[:, None]
            states[:, ours] = fitted.state(_rows_at(path, places))
    return states


@dataclass(frozen=True, kw_only=True)
class Ridge(Candidate):
    """A cycle, α for `delays` lags, and B on `rank` directions. See `Structure`."""

    rank: int = 0
    by_series: bool = False
    each: bool = False
    reach: int = 0
    season: float = 0.0

    @property
    def method(self) -> str:
        if self.reach:
            return "coupled memory"
        if self.rank:
            return "separate memories"
        return "memory" if self.delays > 1 else "damped anomaly"

    @property
    def unknowns(self) -> float:
        own = self.rank if self.each else min(self.rank, 1)
        coupled = self.rank**2 * (self.reach + 2 * bool(self.season))
        return (1 + own) * self.delays + coupled

    def terms(self) -> list[str]:
        words = []
        if self.each:
            words.append(f"a memory for each {'series' if self.by_series else 'direction'}")
        if self.reach > 1:
            words.append(f"coupling over {self.reach} lags")
        if self.season:
            words.append("coupling that varies with the season")
        return words + super().terms()

    def of_one_lag(self) -> Candidate:
        return replace(self, delays=1, rate=0.0, reach=min(self.reach, 1), season=0.0)

    def fit(self, window: Window) -> Fit:
        anomalies, rank = window.anomalies(self.cycle, self.rate), self.rank
        by_series = self.by_series and window.record.series is not None
        if rank and not by_series:
            rank = min(rank, int((anomalies.principal[1] > window.record.floor).sum()))
        form = Structure(self.delays, offsets=self.offsets)
        if rank:
            axes: Axes = "series" if by_series else "principal"
            form = replace(
                form, rank=rank, axes=axes, each=self.each, reach=self.reach, season=self.season
            )
        return _of_anomalies(anomalies.fit(form, self.damping), anomalies)


@dataclass(frozen=True, kw_only=True)
class Baseline(Candidate):
    """The cycle alone, or with the anomaly of `delays` steps before repeated."""

    repeats: bool = False

    @property
    def method(self) -> str:
        if self.repeats:
            return "persistence" if self.delays == 1 else "last period"
        return "climatology" if self.cycle.size else "mean"

    @property
    def unknowns(self) -> float:
        return self.repeats / 2

    def grows(self, window: Window) -> bool:
        return False

    def fit(self, window: Window) -> Fit:
        anomalies = window.anomalies(self.cycle, self.rate)
        alpha = np.eye(self.delays)[-1] * self.repeats
        return _of_anomalies(anomalies.fixed(alpha), anomalies)


def _of_anomalies(fitted: Map, anomalies: Anomalies) -> Fit:
    states = partial(anomalies.states, lags=fitted.depth)
    return Fit(fitted, states, partial(anomalies.listed, fitted))


PERSISTENCE, MEAN = BASELINES = (Baseline(repeats=True), Baseline())
