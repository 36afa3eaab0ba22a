"""Reasons to doubt a fit or a prediction, each with what to do about it."""

from collections.abc import Callable, Sequence

import numpy as np

from xdmd.data.clock import Clock
from xdmd.data.cycle import Cycle
from xdmd.data.layout import Layout
from xdmd.data.positions import has_positions
from xdmd.data.preparation import Prepared, has_several_units
from xdmd.dynamics.periods import is_prominent
from xdmd.dynamics.record import Record
from xdmd.dynamics.regression import mimicked
from xdmd.dynamics.signals import Signals
from xdmd.dynamics.variants import AUTO
from xdmd.options import Options
from xdmd.runtime.caching import kept
from xdmd.selection.auto import Choice
from xdmd.selection.candidates import BASELINES, Candidate, CutSVD, Refined
from xdmd.selection.exact import is_exact
from xdmd.selection.fitted import Fitted
from xdmd.selection.source import (
    Reference,
    doubt_about_footprints,
    doubt_about_source,
    reference,
    source_remedy,
)
from xdmd.selection.task import Task

#: The directions that a source is checked on, unless the map has more.
_SOURCE_DIRECTIONS = 128
_UNIDENTIFIABLE = (
    "the bias is not identifiable: a combination of the state stays constant in training (a fixed "
    "boundary node, a steady background, equal masses), so bias and source are not to be believed, "
    "though forecasts of similar states can be"
)
_LOCKED = (
    "the bias is not identifiable: the state follows its cycle so closely that the cycle can be "
    "booked to the dynamics as well, so bias and source are not to be believed, though forecasts "
    "can be; to find the source, train on runs from different initial states, as in "
    "xdmd.fit([run, other_run])"
)
AGAINST_GROWTH = "unless the system really grows so, use model.stabilized(), or give fewer steps"


class MapExaminer:
    """Looks for the doubts that follow from a map and the record that it was fitted to."""

    keeps = 4

    def __init__(
        self, record: Record, task: Task, layout: Layout, clock: Clock, inputs: Sequence[str]
    ) -> None:
        self.record, self.rule, self.clock, self.inputs = record, task.rule, clock, inputs
        is_real_series = not task.paired and np.isrealobj(record.coefficients)
        self._recoverable = is_real_series and has_positions(layout)

    def doubts(
        self, fitted: Fitted, candidate: Candidate, turn: np.ndarray | None
    ) -> dict[str, str | None]:
        """Every kind, with None where there is no doubt. If `fitted` is in other directions than
        the record, these are the rows of `turn`."""
        return {
            "times": self._times(candidate),
            "rank": self._rank(candidate, fitted.map.rank),
            "bias": self._bias(candidate.cycle),
            **self._forcing(fitted, turn),
            "inputs": self._inputs(candidate),
        }

    @kept
    def _mimicked(self, cycle: Cycle, centred: bool) -> np.ndarray:
        return mimicked(self.record, Signals(cycle, len(self.inputs)), centred)

    @kept
    def _reference(self, signals: Signals, width: int) -> Reference:
        return reference(self.record, signals, width)

    def _forcing(self, fitted: Fitted, turn: np.ndarray | None) -> dict[str, str | None]:
        """The doubts about the source and the footprints, unless a graver one covers them."""
        hidden, signals = self._bias(fitted.cycle), fitted.shortest.signals
        if hidden and (self.record.projections or not self.inputs):
            return {"source": None, "footprints": None}
        forcing = fitted.shortest.forcing()
        forcing = forcing if turn is None else turn.conj().T @ forcing
        width = min(self.record.directions, max(_SOURCE_DIRECTIONS, fitted.map.rank))
        plain = self._reference(signals, width)
        # The source of a quadratic map cannot be compared with that of plain least squares.
        comparable = not hidden and fitted.map.is_linear
        source = doubt_about_source(forcing[:, 0], plain, self._recoverable) if comparable else None
        return {
            "source": source,
            "footprints": doubt_about_footprints(forcing, plain, signals) if self.inputs else None,
        }

    def _times(self, candidate: Candidate) -> str | None:
        raw = self.record.raw
        if raw is None:
            return None
        if isinstance(candidate, Refined):
            return (
                "the times are uneven, so the eigenvalues were fitted in continuous time; the "
                f"model steps by {self.clock.span(1)}; for any times use model.forecast(times=...)"
            )
        error = np.sqrt(self.record.resampling / raw.points)
        share = np.sqrt(self.record.resampling / (np.mean(raw.distances**2) or 1))
        return (
            "the times are uneven, so the snapshots were resampled to a step of "
            f"{self.clock.span(1)}, which adds an RMS error of about {error:.2g} ({share:.2%} of "
            "the variation); if that is too much, write the data more often or at even times"
        )

    def _rank(self, candidate: Candidate, rank: int) -> str | None:
        asked = self.rule.count
        if asked is None or rank >= asked or isinstance(candidate, Refined):
            return None
        remedy = f"give --rank {rank} (rank={rank})" if rank else "leave out --rank (rank=None)"
        return (
            f"rank {asked} was asked for, but the data have only {rank} direction(s) above "
            f"rounding, so the rank is {rank}; {remedy}"
        )

    def _bias(self, cycle: Cycle) -> str | None:
        if self.record.projections:  # a field of full rank has a combination for any series
            return f"{_UNIDENTIFIABLE}; {source_remedy(self._recoverable)}"
        constant, *signals = self._mimicked(cycle, False)
        if constant:
            return f"{_UNIDENTIFIABLE}; {source_remedy(self._recoverable)}"
        return _LOCKED if any(signals[len(self.inputs) :]) else None

    def _inputs(self, candidate: Candidate) -> str | None:
        if not self.inputs:
            return None
        record = self.record
        biased = not isinstance(candidate, CutSVD) or candidate.variant.bias != "none"
        signals = record.inputs[:, record.starts(candidate.delays)]
        sizes = np.linalg.norm(signals, axis=1)
        if biased:
            signals = signals - signals.mean(axis=1, keepdims=True)
        norms = np.linalg.norm(signals, axis=1)
        unit = signals / np.where(norms > 1e-8 * sizes, norms, np.inf)[:, None]
        alike = self._mimicked(candidate.cycle, biased)[1 : 1 + len(unit)].copy()
        for index in range(len(unit)):
            others = np.delete(unit, index, axis=0)
            rest = unit[index] - np.linalg.lstsq(others.T, unit[index], rcond=1e-8)[0] @ others
            alike[index] |= np.linalg.norm(rest) < 1e-2
        if not alike.any():
            return None
        names = [repr(name) for name, bad in zip(self.inputs, alike, strict=True) if bad]
        return (
            f"the input(s) {', '.join(names)} cannot be told apart from other inputs, the bias or "
            "the state, so their footprints and forecasts on other schedules are not to be "
            f"believed; leave {names[-1]} out of inputs (--input), or train on a schedule where "
            "they vary independently"
        )


class Examiner:
    """Looks for all doubts about the models fitted to one record."""

    def __init__(
        self, record: Record, task: Task, prepared: Prepared, whole: Record, options: Options
    ) -> None:
        snapshots = prepared.snapshots
        self.record, self.task, self.clock = record, task, snapshots.clock
        self._prepared, self._options = prepared, options
        self._of_maps = MapExaminer(
            record, task, snapshots.layout, self.clock, prepared.input_names
        )
        self._gaps = gaps(whole.raw or whole, self.clock, snapshots.when, snapshots.paired)

    def doubts(self, fitted: Fitted, choice: Choice) -> dict[str, str]:
        found = {
            "missing": self._prepared.doubt,
            "gaps": self._gaps,
            **self._of_maps.doubts(fitted, choice.candidate, choice.turn),
            "periods": self._periods(),
            "units": self._units(fitted.variant),
            "skill": skill(fitted.variant, choice, self.task),
        }
        return {kind: text for kind, text in found.items() if text}

    def _periods(self) -> str | None:
        """A number that shows no cycle in the unit of dt, but does as a count of steps."""
        numbers = [p for p in self._options.given_periods or () if isinstance(p, float)]
        dt = self.clock.dt
        for period in numbers:
            if (
                dt != 1
                and period >= 2
                and is_prominent(self.record, period)
                and not is_prominent(self.record, period / dt)
            ):
                return (
                    f"the period {period:g} is taken as {self.clock.span(period / dt)}, which the "
                    f"data do not show; they do show a period of {period:g} steps, and for that "
                    f"give --periods {period * dt:.10g} (periods=[{period * dt:.10g}])"
                )
        return None

    def _units(self, variant: str) -> str | None:
        prepared = self._prepared
        left_open = variant == AUTO and self._options.scale is None and not prepared.is_scaled
        if not (left_open and has_several_units(prepared.snapshots.layout)):
            return None
        return (
            "the variables differ in their units, and auto shares the named variants' norm, in "
            "which a small variable counts for little; set scale: true, or variants: [auto]"
        )


def skill(variant: str, choice: Choice, task: Task) -> str | None:
    """Whether the choice is untested, or no better than a baseline. Its trials have been run."""
    candidate, trials = choice.candidate, choice.trials
    more = "give more pairs" if task.paired else "add data, as with model.update(newer)"
    if not trials.folds:
        if variant != AUTO or (
            isinstance(candidate, CutSVD) and is_exact(choice.window, candidate)
        ):
            return None
        return (
            "there are too few snapshots in a row to hold any out, so the model is untested; "
            f"it needs at least five, so {more}"
        )
    score = trials.scores[candidate]
    beaten = [
        baseline.method
        for baseline in BASELINES
        if score.error > 0.98 * trials.scores[baseline].error > 100 * trials.floor
    ]
    if not beaten:
        return None
    # The folds of a short exact record lack pairs that the whole fit has.
    if (
        isinstance(candidate, CutSVD)
        and not candidate.rule.is_fixed
        and is_exact(choice.window, candidate)
    ):
        return None
    names = " or ".join("the mean" if name == "mean" else name for name in beaten)
    if variant != AUTO:
        more += ", or let auto choose the rank, with --variant auto (variant='auto')"
    elif task.rule.is_fixed:
        more += ", or leave the rank open, with --rank none (rank=None)"
    elif task.horizon > 1:
        more += ", or give a shorter horizon, as in --horizon 1 (horizon=1)"
    return (
        f"the model does not beat {names} on held-out training data, so its forecasts add "
        f"little; {more}"
    )


def growth(
    states: np.ndarray,
    start: np.ndarray,
    mean: np.ndarray,
    radius: float,
    rate: Callable[[], float],
) -> str | None:
    """Whether `states` (step, column, coordinate) run away from the training data."""
    with np.errstate(over="ignore", invalid="ignore"):
        distances = np.linalg.norm(states - mean, axis=-1)
        reach = np.maximum(np.linalg.norm(start - mean, axis=-1), radius)
        reach = np.maximum(reach, 1e-9 * np.linalg.norm(mean)) + 1e-300
        factors = (distances / reach).max(axis=1)
    overflow = np.flatnonzero(~np.isfinite(states).all(axis=(1, 2)))
    factor = np.nan_to_num(factors, nan=np.inf, posinf=np.inf).max()
    if factor <= 3:
        return None
    largest = rate()
    if factor <= 1e3 and len(states) * np.log(max(largest, 1)) <= np.log(2):
        return None
    size = f"to {factor:.3g} times" if np.isfinite(factor) else "beyond any multiple of"
    how = (
        f"overflows at step {overflow[0] + 1}"
        if len(overflow)
        else f"moves {size} the training range"
    )
    return (
        f"the model grows: within {len(states)} steps the state {how} (largest |eigenvalue| "
        f"{largest:.6g}); {AGAINST_GROWTH}"
    )


def outside_span(inside: np.ndarray, whole: np.ndarray, residual: bool) -> str | None:
    """Whether states of norms `whole` have little of their norm `inside` the training span."""
    outside = np.sqrt(np.clip(1 - (inside / np.where(whole > 0, whole, np.inf)) ** 2, 0, 1))
    outside = outside[whole > 0]
    if not (outside > 0.5).any():
        return None
    fate = "carries along unchanged" if residual else "drops"
    return (
        f"{(outside > 0.5).sum()} initial state(s) lie largely outside the training span (up to "
        f"{outside.max():.0%} of the norm), a part that the model {fate}; train on runs that "
        "include such states, as in xdmd.fit([run, other_run])"
    )


def gaps(
    record: Record, clock: Clock, when: Callable[[int], str], paired: bool = False
) -> str | None:
    """Whether pairs are left out of `record`. `when` puts one of its columns into words."""
    columns = record.columns
    is_end = record.later(columns, 1) < 0
    if clock.uneven:
        left_out = len(columns) - len(record.runs(columns)) - len(record.starts())
        if not left_out:
            return None
        return (
            f"the times are uneven at {left_out} place(s), the first after "
            f"{when(columns[np.argmax(is_end)])}; the pairs that are not {clock.span(1)} apart are "
            "left out, and a forecast starts from the last snapshot; to keep them, first put the "
            "data on even times, as with data.interp(time=...)"
        )
    ends = np.zeros(record.member.max() + 1, int)
    np.maximum.at(ends, record.member, record.step)
    absent = int((ends + 1).sum()) - len(columns)
    if not absent:
        return None
    before = columns[is_end & (record.step < ends[record.member])[columns]]
    where = f"after {when(before[0])}" if len(before) else "at the start"
    remedy = "to bridge the gaps, give them as NaN, and fit model.fill(data)"
    if paired:
        remedy = "give fit_pairs(x[whole], y[whole]) only the pairs that have both snapshots"
    return (
        f"{absent} snapshot(s) are missing, the first gap {where}; the "
        f"{ends.sum() - len(record.starts())} pair(s) that span a gap are left out, and a "
        f"forecast starts from the last snapshot that is there; {remedy}"
    )
