"""What a model is made of, and the results that follow from that as Datasets."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xdmd.compression.basis import Basis
from xdmd.data.layout import Layout
from xdmd.data.timeline import Timeline, require_steps
from xdmd.dynamics.operator import Operator
from xdmd.dynamics.spectrum import Spectrum
from xdmd.dynamics.variants import AUTO
from xdmd.errors import InputError, warn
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
    def operator(self) -> Operator:
        return self.fitted.operator

    @property
    def is_auto(self) -> bool:
        return self.fitted.variant == AUTO

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.operator, self.fitted.pairs)

    def forecast(self, steps: int, inputs: Any) -> xr.Dataset:
        steps, timeline, last = require_steps(steps, 1), self.timeline, self.fitted.last
        self.basis.budget.require_steps(steps)
        if not last.size:
            raise InputError(
                "this model has no last state to forecast from (it was fitted to pairs, or a gap "
                "precedes its last snapshot); give an initial state to predict"
            )
        path = self.roll(last, steps, timeline.drive(inputs, timeline.end, steps, from_end=True))
        coords = timeline.coords(timeline.end, np.arange(1, steps + 1))
        return self.layout.unstack(self.basis.lift(path[:, 0]), {timeline.dim: steps}, coords)

    def roll(self, start: np.ndarray, steps: int, drive: np.ndarray | None) -> np.ndarray:
        if not steps:
            return np.empty((0, start.shape[1], self.operator.size))
        self.basis.budget.require(
            4 * 8 * steps * start.size,
            f"a run of {steps} steps from {start.shape[1]} state(s)",
            "ask for fewer steps or states at a time",
        )
        with small_matrices(steps * start.size):
            path = self.operator.roll(start, np.arange(1, steps + 1), drive)
        if text := self.growth(start, path):
            warn(text)
        return path

    def growth(self, start: np.ndarray, path: np.ndarray) -> str | None:
        fitted, newest = self.fitted, start[: self.operator.size].T
        training = fitted.mean[:, 0], fitted.radius
        return diagnostics.growth(path, newest, *training, lambda: self.spectrum.radius)

    def fields(
        self, columns: np.ndarray, coords: dict | None = None, name: str = "", per: str | None = ""
    ) -> xr.Dataset:
        """States as fields that say what they are. `per` divides their units; None drops them."""
        sizes = {next(iter(coords)): columns.shape[1]} if coords else {}
        flat = self.basis.lift(columns[: self.operator.size].T)
        fields = self.layout.unstack(flat, sizes, coords)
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

    def constant(self, name: str, dt: float, per: str) -> xr.Dataset:
        if (self.is_auto or self.operator.has_bias) and "bias" in self.fitted.doubts:
            warn(self.fitted.doubts["bias"])
        return self.fields(self.operator.forcing()[:, :1] / dt, None, name, per)

    def source(self) -> xr.Dataset:
        return self.constant("source", self.timeline.clock.dt, self.timeline.clock.units)

    def footprints(self) -> xr.Dataset:
        if not self.timeline.inputs:
            raise InputError(
                "this model was fitted without inputs; refit with inputs for footprints"
            )
        columns, names = (
            self.operator.forcing()[:, 1:] / self.timeline.clock.dt,
            list(self.timeline.inputs),
        )
        return self.fields(columns, {"input": names}, "footprint", None)

    def modes(self, which: np.ndarray) -> xr.Dataset:
        dim = "dmd_mode" if any("mode" in field.dims for field in self.layout.fields) else "mode"
        return self.fields(self.spectrum.vectors[:, which], {dim: which}, "mode", None)

    def warnings(self) -> list[str]:
        """The doubts to raise at once. That about the bias waits until a bias is asked for."""
        asked = self.operator.has_bias and not self.is_auto
        return [text for kind, text in self.fitted.doubts.items() if kind != "bias" or asked]
