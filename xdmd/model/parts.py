"""What a model is made of, and the results that follow from that as Datasets."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xdmd.compression.basis import Basis
from xdmd.data.initial import Initial, read_initial
from xdmd.data.inputs import agreed_units
from xdmd.data.layout import Layout
from xdmd.data.timeline import Timeline, require_steps
from xdmd.dynamics.map import Map
from xdmd.errors import InputError, warn
from xdmd.model import forcing
from xdmd.model.between import between
from xdmd.model.driving import inputs_of_run
from xdmd.model.modal import Modal
from xdmd.model.running import Runner, is_surrogate
from xdmd.model.supplement import Supplement
from xdmd.runtime import limits
from xdmd.selection import diagnostics
from xdmd.selection.fitted import Fitted
from xdmd.surrogates.sweep import Sweep
from xdmd.surrogates.watch import (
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
    #: The units of those inputs that stated any in training.
    input_units: dict[str, str] = field(default_factory=dict)
    supplement: Supplement = field(default_factory=Supplement)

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
    def mode_dim(self) -> str:
        return "dmd_mode" if any("mode" in each.dims for each in self.layout.fields) else "mode"

    @cached_property
    def runner(self) -> Runner:
        self.require_values()
        return Runner(self.fitted, self.basis.budget)

    @property
    def modal(self) -> Modal:
        return self.runner.modal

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
                    f"{timeline.clock.show(times[phases.argmin()])} is before the last training "
                    f"snapshot, at {timeline.clock.show(timeline.end)}; give later times, or use "
                    "reconstruct or predict"
                )
            limits.STEPS.check("the last of the times", phases.max())
            steps = max(1, int(np.ceil(phases.max())))
        steps = require_steps(steps, 1)
        self.basis.budget.require_steps(steps)
        drive = self.drive(inputs, steps)
        path = self.runner.roll(last, steps, drive, np.zeros(1))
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
        phases = self.runner.phases_of(given, inside)
        path, carry = self.runner.run(inside, phases, steps, drive, leads=leads)
        flat = self.basis.lift(path.reshape(-1, path.shape[2]), given.states, carry)
        if times is None:
            coords = timeline.coords(given.time, np.arange(steps + 1))
        else:
            coords = timeline.dated(times)
        sizes = {self.layout.dim: len(path)} | given.sizes
        return self.layout.unstack(flat, sizes, coords | given.coords)

    def drive(self, inputs: Any, steps: int, given: Initial | None = None) -> np.ndarray | None:
        """The inputs as `Signals.at` takes them, for a run from `given` or else from the end."""
        self.require_values()
        agreed_units(inputs, self.timeline.inputs, self.input_units)
        return inputs_of_run(self.fitted, self.timeline, inputs, steps, given)

    def initial(self, given: Any) -> Initial:
        valid, fewer = self.basis.weights > 0, self.fitted.own_delays
        return read_initial(given, self.layout, self.timeline, valid, self.map.delays, fewer)

    def encode(self, given: Initial) -> np.ndarray:
        """The coordinates of the states, as (delay, state, coordinate)."""
        states = given.states
        return self.basis.encode(states.reshape(-1, states.shape[2])).T.reshape(
            *states.shape[:2], -1
        )

    def distances(self, given: Initial, inside: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The distances of the newest states from `others`, which are rows of coordinates."""
        whole = np.linalg.norm(given.states[0] * self.basis.weights, axis=1)
        outside = (whole**2 - np.linalg.norm(inside[0], axis=1) ** 2).clip(0)
        return np.sqrt(outside + np.linalg.norm(inside[0] - others, axis=1) ** 2)

    def doubt_about(self, given: Initial, inside: np.ndarray) -> str | None:
        """A warning if these initial states are unlike any that the model was trained on."""
        fitted, own = self.fitted, self.map
        if fitted.follows is not None and fitted.training is not None:
            steps = np.round(self.runner.phases_of(given, inside) - self.runner.undated).astype(int)
            on_path = fitted.training.coefficients.T[steps.clip(0, fitted.pairs)]
            misses = np.where(steps > fitted.pairs, 0, self.distances(given, inside, on_path))
            return unlike_the_runs(misses, fitted.follows, fitted.radius, follows=True)
        if fitted.directions is None:
            whole = np.linalg.norm(given.states[0] * self.basis.weights, axis=1)
            norms = np.linalg.norm(inside[0], axis=1), whole
            return diagnostics.outside_span(*norms, bool(own.shared.alpha.any()))
        if not is_surrogate(fitted):  # α was fitted, and serves all directions alike
            return None
        mean, axes = own.normal[:, 0], fitted.directions
        misses = self.distances(given, inside, mean + (inside[0] - mean) @ axes.conj() @ axes.T)
        most = tolerance(fitted.errors.sizes[:1], fitted.radius)
        return unlike_the_runs(misses, most, fitted.radius, follows=False)

    def fields(
        self, columns: np.ndarray, coords: dict | None = None, name: str = "", per: str | None = ""
    ) -> xr.Dataset:
        """States as fields that say what they are. `per` divides their units; None drops them."""
        sizes = {next(iter(coords)): columns.shape[1]} if coords else {}
        flat = self.basis.lift(columns[: self.map.size].T)
        fields = self.layout.unstack(
            flat, sizes, {n: c for n, c in (coords or {}).items() if c is not None}
        )
        for each in self.layout.fields if name else ():
            attrs = fields[each.name].attrs
            title = attrs.get("long_name", attrs.get("standard_name", each.name))
            attrs.pop("standard_name", None)
            attrs.pop("cell_methods", None)
            attrs["long_name"] = f"{name} of {title}"
            units = attrs.pop("units", None)
            if name == "source" and per is None and units not in (None, "1"):
                attrs["long_name"] += f", in {units} per unit of time"
            if units is not None and per is not None:
                attrs["units"] = f"{units} {per}-1".removeprefix("1 ") if per else units
        return fields

    def bias(self) -> xr.Dataset:
        self.require_values()
        return self.fields(forcing.bias(self.fitted), None, "bias")

    def source(self) -> xr.Dataset:
        self.require_values()
        clock = self.timeline.clock
        columns = forcing.source(self.fitted, clock.dt)
        return self.fields(columns, None, "source", clock.units or None)

    def source_at(self, given: Any) -> xr.Dataset:
        self.require_values()
        timeline, clock = self.timeline, self.timeline.clock
        if timeline.end is None:
            raise InputError("a model of pairs has no times, and a constant source; use source")
        times = timeline.read_times(given)
        columns = forcing.source_at(self.fitted, clock.dt, timeline.phases(times))
        coords = {timeline.dim: None} | timeline.dated(times)
        found = self.fields(columns, coords, "source", clock.units or None)
        return found if np.ndim(given) else found.isel({timeline.dim: 0})

    def footprints(self) -> xr.Dataset:
        names = list(self.timeline.inputs)
        if not names:
            raise InputError(
                "this model was fitted without inputs; refit with inputs for footprints"
            )
        self.require_values()
        columns = forcing.footprints(self.fitted, self.timeline.clock.dt)
        return self.fields(columns, {"input": names}, "footprint", None)

    def modes(self, which: np.ndarray) -> xr.Dataset:
        return self.fields(self.modal.vectors[:, which], {self.mode_dim: which}, "mode", None)

    def warnings(self) -> list[str]:
        """The doubts that a fit raises at once."""
        return list(forcing.doubts_to_raise(self.fitted).values())
