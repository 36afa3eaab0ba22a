"""What a model is made of, and the results that follow from that as Datasets."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xdmd.compression.basis import Basis
from xdmd.data.initial import Initial, read_initial
from xdmd.data.layout import Layout
from xdmd.data.timeline import Timeline, require_steps
from xdmd.dynamics.memory import Map, Memory
from xdmd.dynamics.spectrum import NEUTRAL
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


@dataclass(frozen=True)
class Parts:
    fitted: Fitted
    basis: Basis
    layout: Layout
    timeline: Timeline

    @property
    def operator(self) -> Map:
        return self.fitted.operator

    @property
    def is_auto(self) -> bool:
        return self.fitted.variant == AUTO

    @property
    def mode_dim(self) -> str:
        return "dmd_mode" if any("mode" in field.dims for field in self.layout.fields) else "mode"

    @cached_property
    def modal(self) -> Modal:
        return Modal(self.fitted)

    @cached_property
    def _history(self) -> History | None:
        record = self.fitted.training
        return History(self.fitted, record) if self.is_auto and record is not None else None

    @property
    def completes_history(self) -> bool:
        return self.fitted.own_delays

    def forecast(self, steps: int | None, inputs: Any, times: Any = None) -> xr.Dataset:
        timeline, last, members = self.timeline, self.fitted.last, self.timeline.members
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
        drive = timeline.drive(inputs, timeline.end, steps, from_end=True)
        path = self.roll(last, steps, drive, np.zeros(1))
        if times is None:
            coords = timeline.coords(timeline.end, np.arange(1, steps + 1))
        else:
            path, coords = between(self.modal, last, path, phases), timeline.dated(times)
        sizes: dict = {timeline.dim: len(path)}
        if members is not None:
            sizes, coords = sizes | dict(members.sizes), coords | dict(members.coords)
        return self.layout.unstack(self.basis.lift(path.reshape(-1, path.shape[2])), sizes, coords)

    def initial(self, given: Any) -> Initial:
        valid, partial = self.basis.weights > 0, self.completes_history
        return read_initial(given, self.layout, self.timeline, valid, self.operator.delays, partial)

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
            and (len(inside) > 1 or "found" in fitted.origins)
        ):
            return self._history.most_like(inside)
        return np.zeros(1)

    def run(
        self,
        inside: np.ndarray,
        phases: np.ndarray,
        steps: int,
        drive: np.ndarray | None,
        watch: bool = True,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The newest of the states with the coordinates `inside`, and the `steps` after it.

        They come as coordinates (time, state, coordinate) plus weights (time, delay) on the states
        themselves, since what a model carries along need not lie in the basis.
        """
        operator, states, weights = self.operator, inside, np.eye(len(inside))
        if len(inside) < operator.delays:
            assert self._history is not None
            states, weights = self._history.completed(inside, phases)
        start = states.swapaxes(1, 2).reshape(-1, inside.shape[1])
        path = np.concatenate([inside[:1], self.roll(start, steps, drive, phases, watch)])
        carry = np.eye(1, len(inside))
        if steps:
            carry = np.vstack([carry, operator.carried(np.arange(1, steps + 1)) @ weights])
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
        operator, cycle = self.operator, self.fitted.cycle
        if not steps:
            return np.empty((0, start.shape[1], operator.size))
        width = max(operator.size + operator.delays, operator.rank) + cycle.size
        self.basis.budget.require(
            4 * 8 * steps * width * start.shape[1],
            f"a run of {steps} steps from {start.shape[1]} state(s)",
            "ask for fewer steps or states at a time",
        )
        if cycle.size:
            terms = cycle.terms(phases + np.arange(steps)[:, None]).swapaxes(0, 1)
            known = terms[:, :0] if drive is None else np.repeat(drive, len(phases), axis=2)
            drive = np.concatenate([known, terms], axis=1)
        with small_matrices(steps * start.size):
            path = operator.roll(start, np.arange(1, steps + 1), drive)
        if watch and (text := self.growth(start, path)):
            warn(text)
        return path

    def growth(self, start: np.ndarray, path: np.ndarray) -> str | None:
        fitted, newest = self.fitted, start[: self.operator.size].T
        return diagnostics.growth(path, newest, fitted.mean[:, 0], fitted.radius, self.radius)

    def radius(self) -> float:
        operator = self.operator
        return operator.radius() if isinstance(operator, Memory) else self.modal.spectrum.radius

    def steady_state(self) -> xr.Dataset:
        fitted, operator = self.fitted, self.operator
        start = fitted.last[:, -1:] if fitted.last.size else fitted.first
        if isinstance(operator, Memory):
            steady = operator.steady_state(start)
        else:
            steady = self.modal.spectrum.steady_state(start, fitted.radius)
        if ((radius := self.radius()) - 1) * fitted.pairs > NEUTRAL:
            warn(
                f"the steady state is unstable (largest |eigenvalue| {radius:.6g}), "
                "so forecasts move away from it; for a stable model try a lower rank"
            )
        return self.fields(steady[:, None])

    def fields(
        self, columns: np.ndarray, coords: dict | None = None, name: str = "", per: str | None = ""
    ) -> xr.Dataset:
        """States as fields that say what they are. `per` divides their units; None drops them."""
        sizes = {next(iter(coords)): columns.shape[1]} if coords else {}
        flat = self.basis.lift(columns[: self.operator.size].T)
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
            if units is not None and per is not None:
                attrs["units"] = f"{units} {per}-1".removeprefix("1 ") if per else units
        return fields

    def _bias(self, phases: np.ndarray | None = None) -> np.ndarray:
        """Its constant part, or all of it at `phases`."""
        fitted, forcing = self.fitted, self.operator.forcing()
        if (
            self.is_auto or self.operator.has_bias or fitted.cycle.size
        ) and "bias" in fitted.doubts:
            warn(fitted.doubts["bias"])
        if phases is None:
            return forcing[:, :1]
        return forcing[:, :1] + forcing[:, 1 + len(self.timeline.inputs) :] @ fitted.cycle.terms(
            phases
        )

    def bias(self) -> xr.Dataset:
        return self.fields(self._bias(), None, "bias")

    def source(self) -> xr.Dataset:
        clock = self.timeline.clock
        return self.fields(self._bias() / clock.dt, None, "source", clock.units)

    def source_at(self, given: Any) -> xr.Dataset:
        timeline, clock = self.timeline, self.timeline.clock
        if timeline.end is None:
            raise InputError("a model of pairs has no times, and a constant source; use source")
        times = timeline.read_times(given)
        columns = self._bias(timeline.phases(times)) / clock.dt
        coords = {timeline.dim: None} | timeline.dated(times)
        found = self.fields(columns, coords, "source", clock.units)
        return found if np.ndim(given) else found.isel({timeline.dim: 0})

    def footprints(self) -> xr.Dataset:
        names = list(self.timeline.inputs)
        if not names:
            raise InputError(
                "this model was fitted without inputs; refit with inputs for footprints"
            )
        columns = self.operator.forcing()[:, 1 : 1 + len(names)] / self.timeline.clock.dt
        return self.fields(columns, {"input": names}, "footprint", None)

    def modes(self, which: np.ndarray) -> xr.Dataset:
        return self.fields(self.modal.vectors[:, which], {self.mode_dim: which}, "mode", None)

    def warnings(self) -> list[str]:
        """The doubts to raise at once. That about the bias waits until a bias is asked for."""
        asked = self.operator.has_bias and not self.is_auto
        return [text for kind, text in self.fitted.doubts.items() if kind != "bias" or asked]
