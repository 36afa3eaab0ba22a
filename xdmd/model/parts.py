"""What a model is made of, and the results that follow from that as Datasets."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from xdmd.compression.basis import Basis
from xdmd.data.initial import Initial, read_initial
from xdmd.data.layout import Layout
from xdmd.data.timeline import Timeline, require_steps
from xdmd.dynamics.flow_terms import further_bias
from xdmd.dynamics.map import Map
from xdmd.dynamics.spectrum import NEUTRAL, Spectrum, summed
from xdmd.dynamics.variants import AUTO
from xdmd.errors import InputError, warn
from xdmd.io.conventions.times import show
from xdmd.model.between import between
from xdmd.model.history import History
from xdmd.model.modal import Modal
from xdmd.runtime import limits
from xdmd.runtime.scheduling import small_matrices
from xdmd.selection import diagnostics
from xdmd.selection.fitted import Fitted
from xdmd.selection.task import last_columns
from xdmd.surrogates.sweep import Sweep
from xdmd.surrogates.watch import (
    about_the_source,
    past_the_end,
    straying,
    tolerance,
    unlike_the_runs,
)


@dataclass(frozen=True)
class Parts:
    fitted: Fitted
    basis: Basis
    layout: Layout
    timeline: Timeline
    #: With parameters: what gives the map at any of their values.
    sweep: Sweep | None = None

    def require_values(self) -> None:
        if self.sweep is not None:
            names = self.sweep.space.names
            raise InputError(
                f"this model depends on {' and '.join(names)}, so it has no one map; use simulate "
                f"(the command xdmd simulate), or given({', '.join(f'{n}=...' for n in names)})"
            )

    def require_linear(self, what: str) -> None:
        if not self.map.is_linear:
            raise InputError(f"a quadratic model has no {what}; use predict, or fit with degree=1")

    @property
    def map(self) -> Map:
        self.require_values()
        return self.fitted.map

    @property
    def undated(self) -> np.ndarray:
        """The phase of a state that has no date."""
        return np.full(1, self.fitted.first_phase or 0.0, float)

    @property
    def is_surrogate(self) -> bool:
        """Whether the map is quadratic or at given parameters, and so holds only near its runs."""
        return not self.map.is_linear or self.fitted.first_phase is not None

    @property
    def is_auto(self) -> bool:
        return self.fitted.variant == AUTO

    @property
    def mode_dim(self) -> str:
        return "dmd_mode" if any("mode" in field.dims for field in self.layout.fields) else "mode"

    @cached_property
    def modal(self) -> Modal:
        self.require_values()
        return Modal(self.fitted)

    @cached_property
    def _history(self) -> History | None:
        record = self.fitted.training
        if not self.is_auto or record is None or self.modal.training is None:
            return None
        return History(self.map, self.fitted.one_lag, record, self.modal.training)

    @property
    def completes_history(self) -> bool:
        return self.fitted.own_delays

    def at_any_times(self) -> "Parts":
        """This model for a record that leaves its steps later on, and has its inputs there."""
        clock = replace(self.timeline.clock, uneven=True)
        return replace(self, timeline=replace(self.timeline, clock=clock))

    def forecast(self, steps: int | None, inputs: Any, times: Any = None) -> xr.Dataset:
        timeline, last, members = self.timeline, self.fitted.last, self.timeline.members
        self.require_values()
        if (steps is None) == (times is None):
            raise InputError("give a forecast either a number of steps, or times")
        if not last.size:
            raise InputError(
                "this model has no last state to forecast from (it was fitted to pairs, or a gap "
                "precedes its last snapshot); give an initial state to predict"
            )
        if times is not None:
            phases = timeline.phases(times := timeline.read_times(times))
            if phases.min() < 0:
                raise InputError(
                    f"{show(times[phases.argmin()])} is before the last training snapshot, at "
                    f"{show(timeline.end)}; give later times, or use reconstruct or predict"
                )
            limits.STEPS.check("the last of the times", phases.max())
            steps = max(1, int(np.ceil(phases.max())))
        steps = require_steps(steps, 1)
        self.basis.budget.require_steps(steps)
        drive = self.drive(inputs, steps)
        path = self.roll(last, steps, drive, np.zeros(1))
        if times is None:
            coords = timeline.coords(timeline.end, np.arange(1, steps + 1))
        else:
            path, coords = between(self.modal, last, path, phases), timeline.dated(times)
        sizes: dict = {timeline.dim: len(path)}
        if members is not None:
            sizes, coords = sizes | dict(members.sizes), coords | dict(members.coords)
        return self.layout.unstack(self.basis.lift(path.reshape(-1, path.shape[2])), sizes, coords)

    def predict(
        self, given: Initial, steps: int | None, inputs: Any, times: np.ndarray | None = None
    ) -> xr.Dataset:
        """`given` and the `steps` states after it; or the states at `times`, if it is dated."""
        timeline, leads = self.timeline, None
        if times is not None:
            leads = timeline.clock.phases(times, given.time)
            steps = max(1, int(np.ceil(leads.max())))
        steps = require_steps(steps, 0)
        self.basis.budget.require_steps(steps)
        drive, inside = self.drive(inputs, steps, given), self.encode(given)
        if text := self.doubt_about(given, inside):
            warn(text)
        path, carry = self.run(inside, self.phases_of(given, inside), steps, drive, leads=leads)
        flat = self.basis.lift(path.reshape(-1, path.shape[2]), given.states, carry)
        if times is None:
            coords = timeline.coords(given.time, np.arange(steps + 1))
        else:
            coords = timeline.dated(times)
        sizes = {self.layout.dim: len(path)} | given.sizes
        return self.layout.unstack(flat, sizes, coords | given.coords)

    def drive(self, inputs: Any, steps: int, given: Initial | None = None) -> np.ndarray | None:
        """The inputs as `Signals.at` takes them, for a run from `given` or else from the end."""
        timeline, signals, record = self.timeline, self.map.signals, self.fitted.training
        origin, labels = (timeline.end, None) if given is None else (given.time, given.labels)
        read = partial(
            timeline.drive,
            inputs,
            origin,
            steps,
            given is None,
            before=signals.before,
            states=labels,
        )
        drive = read()
        if drive is None or record is None:
            return drive
        try:
            drive = read(after=signals.after) if signals.after else drive
        except InputError:
            warn(
                "this model's inputs act at once, so its last step needs their values at its end, "
                "and has taken those before; give the inputs for one step more"
            )
        if given is None:
            ends = last_columns(record, np.unique(record.member)[-self.fitted.last.shape[1] :])
            earlier = record.later(ends, -np.arange(signals.before, 0, -1)[:, None])
            known = record.inputs[:, np.where(earlier >= 0, earlier, ends)].swapaxes(0, 1)
        else:
            known = record.inputs[:, record.columns].mean(axis=1)[None, :, None]
            if np.isnan(drive[: signals.before]).any():
                warn(
                    f"this model's inputs act up to {signals.before} step(s) late, and those "
                    "before the initial state were taken at their training mean; give a dated "
                    "state, and dated inputs that begin so much earlier"
                )
        earlier = np.where(np.isnan(drive[: signals.before]), known, drive[: signals.before])
        later = drive[signals.before :]
        return np.concatenate([earlier, np.broadcast_to(later, (len(later), *earlier.shape[1:]))])

    def initial(self, given: Any) -> Initial:
        valid, fewer = self.basis.weights > 0, self.completes_history
        return read_initial(given, self.layout, self.timeline, valid, self.map.delays, fewer)

    def encode(self, given: Initial) -> np.ndarray:
        """(delay, state, coordinate)."""
        states = given.states
        return self.basis.encode(states.reshape(-1, states.shape[2])).T.reshape(
            *states.shape[:2], -1
        )

    def phases_of(self, given: Initial, inside: np.ndarray) -> np.ndarray:
        """An undated state is at the last training time, unless it can tell its own."""
        fitted = self.fitted
        if given.phases is not None:
            return given.phases
        if (
            self._history
            and fitted.cycle.periods
            and (len(inside) > 1 or "found" in fitted.provenance)
        ):
            return self._history.most_like(inside)
        return self.undated

    def distances(self, given: Initial, inside: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Of the newest states from `others`, which are rows of coordinates."""
        whole = np.linalg.norm(given.states[0] * self.basis.weights, axis=1)
        outside = (whole**2 - np.linalg.norm(inside[0], axis=1) ** 2).clip(0)
        return np.sqrt(outside + np.linalg.norm(inside[0] - others, axis=1) ** 2)

    def doubt_about(self, given: Initial, inside: np.ndarray) -> str | None:
        """Whether the model can take these initial states."""
        fitted, own = self.fitted, self.map
        if fitted.follows is not None and fitted.training is not None:
            steps = np.round(self.phases_of(given, inside) - self.undated).astype(int)
            on_path = fitted.training.coefficients.T[steps.clip(0, fitted.pairs)]
            misses = np.where(steps > fitted.pairs, 0, self.distances(given, inside, on_path))
            return unlike_the_runs(misses, fitted.follows, fitted.radius, follows=True)
        if fitted.directions is None:
            whole = np.linalg.norm(given.states[0] * self.basis.weights, axis=1)
            norms = np.linalg.norm(inside[0], axis=1), whole
            return diagnostics.outside_span(*norms, bool(own.shared.alpha.any()))
        if not self.is_surrogate:  # α was fitted, and serves all directions alike
            return None
        mean, axes = own.normal[:, 0], fitted.directions
        misses = self.distances(given, inside, mean + (inside[0] - mean) @ axes.conj() @ axes.T)
        most = tolerance(fitted.errors.sizes[:1], fitted.radius)
        return unlike_the_runs(misses, most, fitted.radius, follows=False)

    def _of_one_lag(self, count: int) -> "Parts | None":
        """With the map of one lag, if that beats a guess at what came before `count` snapshots."""
        fitted, history = self.fitted, self._history
        if not (history and fitted.one_lag and fitted.candidate):
            return None
        if history.completes_better(count, fitted.horizon or 1):
            return None
        values = np.linalg.norm(history.record.coefficients, axis=1).clip(2 * fitted.map.floor)
        listed: dict = {"directions": np.eye(len(values)), "strengths": values}
        return replace(self, fitted=replace(fitted, map=fitted.one_lag, one_lag=None, **listed))

    def run(
        self,
        inside: np.ndarray,
        phases: np.ndarray,
        steps: int,
        drive: np.ndarray | None,
        watch: bool = True,
        leads: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The newest of the states with the coordinates `inside`, and the `steps` after it.

        They come as coordinates (time, state, coordinate) plus weights (time, delay) on the states
        themselves, since what a model carries along need not lie in the basis. With `leads`, they
        are the states so many steps ahead, which need not be whole.
        """
        fitted, weights = self.map, None
        if len(inside) < fitted.depth and (short := self._of_one_lag(len(inside))):
            if drive is not None:
                drive = drive[fitted.signals.before - short.map.signals.before :]
            path, carry = short.run(inside[:1], phases, steps, drive, watch, leads)
            return path, np.pad(carry, ((0, 0), (0, len(inside) - 1)))
        states = inside - fitted.normal_at(phases - np.arange(len(inside))[:, None])
        if len(inside) < fitted.depth:
            assert self._history is not None
            states, weights = self._history.completed(states, phases)
        start = fitted.state(states)
        path = np.concatenate([inside[:1], self.roll(start, steps, drive, phases, watch)])
        carry = np.eye(1, len(inside))
        if steps:
            later = fitted.carried(np.arange(1, steps + 1))[:, : len(states)]
            carry = np.vstack([carry, later if weights is None else later @ weights])
        if leads is not None:
            path = between(self.modal, start, path[1:], leads, phases[0])
            carry = np.column_stack([np.interp(leads, np.arange(steps + 1), c) for c in carry.T])
        with np.errstate(over="ignore", invalid="ignore"):
            return path - np.tensordot(carry, inside, 1), carry

    def roll(
        self,
        start: np.ndarray,
        steps: int,
        drive: np.ndarray | None,
        phases: np.ndarray,
        watch: bool = True,
    ) -> np.ndarray:
        """The `steps` states after the columns of `start`, which are at `phases`."""
        fitted = self.map
        if not steps:
            return np.empty((0, start.shape[1], fitted.size))
        width = fitted.size + len(fitted.read) + fitted.depth + fitted.signals.size
        self.basis.budget.require(
            4 * 8 * steps * width * start.shape[1],
            f"a run of {steps} steps from {start.shape[1]} state(s)",
            "ask for fewer steps or states at a time",
        )
        phases = phases if fitted.cycle.size or (phases != phases[0]).any() else phases[:1]
        signals = fitted.signals.at(phases + np.arange(steps + 1)[:, None], drive)
        with small_matrices(steps * start.size):
            path = fitted.roll(start, np.arange(1, steps + 1), phases, signals)
        if watch and (text := self.growth(start, path, phases)):
            warn(text)
        first = self.fitted.first_phase
        if watch and first and (text := past_the_end(phases.max() - first + steps, round(-first))):
            warn(text)
        return path

    def growth(self, start: np.ndarray, path: np.ndarray, phases: np.ndarray) -> str | None:
        fitted, newest = self.fitted, start[: self.map.size].T + self.map.normal_at(phases)
        if self.is_surrogate:
            with np.errstate(over="ignore", invalid="ignore"):
                distances = np.linalg.norm(np.vstack([newest[None], path]) - fitted.mean.T, axis=2)
            return straying(distances, fitted.radius, self.map.is_linear)
        return diagnostics.growth(path, newest, fitted.mean[:, 0], fitted.radius, self.radius)

    def radius(self) -> float:
        return self.modal.spectrum.radius

    def steady_state(self) -> xr.Dataset:
        self.require_linear("single steady state")
        fitted, normal = self.fitted, self.map.normal[:, :1]
        start = fitted.last[:, -1:] if fitted.last.size else fitted.first
        if fitted.directions is None:
            steady = self.modal.spectrum.steady_state(start, fitted.radius)
        else:
            spectrum = Spectrum(summed(self.map), fitted.pairs)
            steady = spectrum.steady_state(start[: self.map.size], fitted.radius)
        if ((radius := self.radius()) - 1) * fitted.pairs > NEUTRAL:
            warn(
                f"the steady state is unstable (largest |eigenvalue| {radius:.6g}), "
                "so forecasts move away from it; for a stable model try a lower rank"
            )
        return self.fields(steady[: self.map.size, None] + normal)

    def fields(
        self, columns: np.ndarray, coords: dict | None = None, name: str = "", per: str | None = ""
    ) -> xr.Dataset:
        """States as fields that say what they are. `per` divides their units; None drops them."""
        sizes = {next(iter(coords)): columns.shape[1]} if coords else {}
        flat = self.basis.lift(columns[: self.map.size].T)
        fields = self.layout.unstack(
            flat, sizes, {n: c for n, c in (coords or {}).items() if c is not None}
        )
        for field in self.layout.fields if name else ():
            attrs = fields[field.name].attrs
            title = attrs.get("long_name", attrs.pop("standard_name", field.name))
            attrs.pop("standard_name", None)
            attrs.pop("cell_methods", None)
            attrs["long_name"] = f"{name} of {title}"
            units = attrs.pop("units", None)
            if name == "source" and per is None and units not in (None, "1"):
                attrs["long_name"] += f", in {units} per unit of time"
            if units is not None and per is not None:
                attrs["units"] = f"{units} {per}-1".removeprefix("1 ") if per else units
        return fields

    def _doubt(self, *kinds: str) -> None:
        """Raise the first of these doubts that the fit has, if it has a bias at all."""
        doubts = self.fitted.doubts
        if self.is_surrogate and self.fitted.directions is not None:
            text = about_the_source(self.fitted)
            doubts = doubts | {"source": text} if text else doubts
        if self.is_auto or self.map.has_bias or self.map.cycle.size:
            for kind in [kind for kind in kinds if kind in doubts][:1]:
                warn(doubts[kind])

    @property
    def _forcing(self) -> np.ndarray:
        """What each signal adds in a unit of time."""
        return self.fitted.shortest.forcing() / self.timeline.clock.dt

    def bias(self) -> xr.Dataset:
        self._doubt("bias")
        return self.fields(self.map.forcing()[:, :1] + further_bias(self.map), None, "bias")

    def source(self) -> xr.Dataset:
        self._doubt("bias", "source")
        clock = self.timeline.clock
        columns = self._forcing[:, :1] + further_bias(self.map) / clock.dt
        return self.fields(columns, None, "source", clock.units or None)

    def source_at(self, given: Any) -> xr.Dataset:
        timeline, clock = self.timeline, self.timeline.clock
        if timeline.end is None:
            raise InputError("a model of pairs has no times, and a constant source; use source")
        times = timeline.read_times(given)
        self._doubt("bias", "source")
        terms = self.map.cycle.with_constant(timeline.phases(times))
        columns = self._forcing[:, self.fitted.shortest.signals.of_cycle] @ terms
        columns = columns + further_bias(self.map, timeline.phases(times)) / clock.dt
        coords = {timeline.dim: None} | timeline.dated(times)
        found = self.fields(columns, coords, "source", clock.units or None)
        return found if np.ndim(given) else found.isel({timeline.dim: 0})

    def footprints(self) -> xr.Dataset:
        names = list(self.timeline.inputs)
        if not names:
            raise InputError(
                "this model was fitted without inputs; refit with inputs for footprints"
            )
        self._doubt("footprints")
        columns = self.fitted.shortest.signals.footprints(self._forcing)
        return self.fields(columns, {"input": names}, "footprint", None)

    def modes(self, which: np.ndarray) -> xr.Dataset:
        return self.fields(self.modal.vectors[:, which], {self.mode_dim: which}, "mode", None)

    def warnings(self) -> list[str]:
        """The doubts to raise at once. That about the bias waits until a bias is asked for."""
        later = {"source"} if not self.is_auto and self.map.has_bias else {"bias", "source"}
        return [
            text for kind, text in self.fitted.doubts.items() if kind not in {*later, "footprints"}
        ]
