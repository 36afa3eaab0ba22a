"""A fitted model: predictions, forecasts, its source and its spectrum, on the user's grid."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdmd import diagnostics, intervals
from xdmd.core.basis import Basis
from xdmd.core.scheduling import small_matrices
from xdmd.core.spectrum import Spectrum
from xdmd.data.layout import Layout
from xdmd.errors import InputError, warn
from xdmd.fitted import Fitted
from xdmd.initial import read_initial
from xdmd.timeline import Timeline, require_steps

if TYPE_CHECKING:
    from xdmd.sensors import Sensors


class Model:
    """The map y = x + Bx + b + Cu, or one of its simpler forms. Made by `fit` or `load`."""

    def __init__(self, fitted: Fitted, basis: Basis, layout: Layout, timeline: Timeline) -> None:
        self._fitted, self._basis, self._layout, self._timeline = fitted, basis, layout, timeline
        self._operator = fitted.operator
        self._spectrum = Spectrum(fitted.operator, fitted.pairs)

    @property
    def variant(self) -> str:
        """The variant that was asked for."""
        return self._fitted.variant

    @property
    def method(self) -> str:
        """The variant; for "auto", the form that it chose, such as "centred gdmd"."""
        return self._fitted.method

    @property
    def rank(self) -> int:
        return self._operator.rank

    @property
    def delays(self) -> int:
        return self._operator.delays

    @property
    def dt(self) -> float:
        """The time step, in `time_units`."""
        return self._timeline.clock.dt

    @property
    def time_units(self) -> str:
        """Days for dates and durations; else the units of the time coordinate, if it has any."""
        return self._timeline.clock.units

    def predict(self, initial: Any, steps: int, inputs: Any = None) -> Any:
        """`initial` and the `steps` states after it. Extra dimensions hold several states."""
        steps, basis, operator = require_steps(steps, 0), self._basis, self._operator
        given = read_initial(initial, self._layout, self._timeline, basis.weights > 0, self.delays)
        drive = self._timeline.drive(inputs, given.time, steps)
        newest = given.states[0]
        start = np.vstack([basis.encode(states) for states in given.states])
        inside = start[: operator.size].T
        norms = np.linalg.norm(inside, axis=1), np.linalg.norm(newest * basis.weights, axis=1)
        if text := diagnostics.outside_span(*norms, operator.residual):
            warn(text)
        path = np.concatenate([inside[None], self._roll(start, steps, drive)])
        # The residual variants carry along what the basis cannot hold; the others drop it.
        path = path - inside if operator.residual else path
        path[0] = 0
        flat = basis.lift(path.reshape(-1, operator.size), newest, repeat=operator.residual)
        coords = self._timeline.coords(given.time, np.arange(steps + 1)) | given.coords
        fields = self._layout.unstack(flat, {self._layout.dim: steps + 1} | given.sizes, coords)
        return self._layout.present(fields, given.kind)

    def forecast(self, steps: int, inputs: Any = None) -> Any:
        """The `steps` states after the last training snapshot, dated."""
        return self._layout.present(self._forecast(steps, inputs))

    def _forecast(self, steps: int, inputs: Any) -> xr.Dataset:
        steps, timeline, last = require_steps(steps, 1), self._timeline, self._fitted.last
        if not last.size:
            raise InputError(
                "this model has no last state to forecast from (it was fitted to pairs, or a gap "
                "precedes its last snapshot); give an initial state to predict"
            )
        path = self._roll(last, steps, timeline.drive(inputs, timeline.end, steps, from_end=True))
        coords = timeline.coords(timeline.end, np.arange(1, steps + 1))
        return self._layout.unstack(self._basis.lift(path[:, 0]), {timeline.dim: steps}, coords)

    def _roll(self, start: np.ndarray, steps: int, drive: np.ndarray | None) -> np.ndarray:
        if not steps:
            return np.empty((0, start.shape[1], self._operator.size))
        self._basis.budget.require(
            4 * 8 * steps * start.size,
            f"a run of {steps} steps from {start.shape[1]} state(s)",
            "ask for fewer steps or states at a time",
        )
        with small_matrices(steps * start.size):
            path = self._operator.roll(start, np.arange(1, steps + 1), drive)
        if text := self._growth(start, path):
            warn(text)
        return path

    def _growth(self, start: np.ndarray, path: np.ndarray) -> str | None:
        fitted, newest = self._fitted, start[: self._operator.size].T
        training = fitted.mean[:, 0], fitted.radius
        return diagnostics.growth(path, newest, *training, lambda: self._spectrum.radius)

    def interval(self, steps: int, level: float = 0.9, inputs: Any = None) -> tuple[Any, Any]:
        """Lower and upper bounds of the forecast, from the held-out errors at each lead time."""
        forecast = self._forecast(steps, inputs)
        lower, upper = intervals.bounds(forecast, level, self._fitted, self._basis, self._layout)
        return self._layout.present(lower), self._layout.present(upper)

    def at(self, points: Any = None, **coordinates: Any) -> "Sensors":
        """This model restricted to sensors: at the nearest `coordinates`, or at `points`, which
        are indices with one row a sensor."""
        from xdmd.sensors import Sensors

        return Sensors(self, points, coordinates)

    def _fields(
        self, columns: np.ndarray, coords: dict | None = None, name: str = "", per: str | None = ""
    ) -> xr.Dataset:
        """States as fields that say what they are. `per` divides their units; None drops them."""
        sizes = {next(iter(coords)): columns.shape[1]} if coords else {}
        flat = self._basis.lift(columns[: self._operator.size].T)
        fields = self._layout.unstack(flat, sizes, coords)
        for field in self._layout.fields if name else ():
            attrs = fields[field.name].attrs
            title = attrs.get("long_name", attrs.pop("standard_name", field.name))
            attrs.pop("standard_name", None)
            attrs.pop("cell_methods", None)
            attrs["long_name"] = f"{name} of {title}"
            units = attrs.pop("units", None)
            if units is not None and per is not None:
                attrs["units"] = f"{units} {per}-1".removeprefix("1 ") if per else units
        return fields

    def _constant(self, name: str, dt: float, per: str) -> xr.Dataset:
        if self.variant not in ("dmd", "rdmd") and "bias" in self._fitted.doubts:
            warn(self._fitted.doubts["bias"])
        return self._fields(self._operator.forcing()[:, :1] / dt, None, name, per)

    @property
    def bias(self) -> Any:
        """b, on the input's grid."""
        return self._layout.present(self._constant("bias", 1.0, ""))

    @property
    def source(self) -> Any:
        """b / dt: the constant source, to first order in dt."""
        return self._layout.present(self._source())

    def _source(self) -> xr.Dataset:
        return self._constant("source", self.dt, self.time_units)

    @property
    def footprints(self) -> Any:
        """C / dt: the source that one unit of each input adds, along the dimension `input`."""
        return self._layout.present(self._footprints())

    def _footprints(self) -> xr.Dataset:
        if not self._timeline.inputs:
            raise InputError(
                "this model was fitted without inputs; refit with inputs for footprints"
            )
        columns, names = self._operator.forcing()[:, 1:] / self.dt, list(self._timeline.inputs)
        return self._fields(columns, {"input": names}, "footprint", None)

    @property
    def eigenvalues(self) -> np.ndarray:
        """Those of the one-step map on the training span, largest modulus first."""
        return self._spectrum.eigenvalues.copy()

    @property
    def frequencies(self) -> np.ndarray:
        """Cycles per unit of time."""
        return np.angle(self.eigenvalues) / (2 * np.pi * self.dt)

    @property
    def growth_rates(self) -> np.ndarray:
        """ln|eigenvalue| / dt."""
        with np.errstate(divide="ignore"):
            return np.log(abs(self.eigenvalues)) / self.dt

    @property
    def amplitudes(self) -> np.ndarray:
        """a, such that training snapshot k is a fixed point + Σ a · mode · eigenvalueᵏ."""
        return self._spectrum.amplitudes(self._fitted.first)

    @property
    def residuals(self) -> np.ndarray:
        """Each mode's relative one-step error: near 0 for a mode to trust, near 1 for noise."""
        return self._spectrum.residuals(self._fitted.misfit)

    @property
    def modes(self) -> Any:
        """One complex field of norm 1 for each eigenvalue, along the dimension `mode`."""
        return self._layout.present(self._modes(np.arange(len(self.eigenvalues))))

    def _modes(self, which: np.ndarray) -> xr.Dataset:
        dim = "dmd_mode" if any("mode" in field.dims for field in self._layout.fields) else "mode"
        return self._fields(self._spectrum.vectors[:, which], {dim: which}, "mode", None)

    def steady_state(self) -> Any:
        """The state that the map leaves unchanged, with all inputs at zero."""
        fitted = self._fitted
        start = fitted.last if fitted.last.size else fitted.first
        steady = self._spectrum.steady_state(start, fitted.radius)
        if (self._spectrum.radius - 1) * fitted.pairs > 1e-3:
            warn(
                f"the steady state is unstable (largest |eigenvalue| {self._spectrum.radius:.6g}), "
                "so forecasts move away from it; for a stable model try a lower rank"
            )
        return self._layout.present(self._fields(steady[:, None]))

    @property
    def selection(self) -> Any:
        """A pandas table of what was tried, with each held-out root mean square error."""
        columns = {name: ("candidate", column) for name, column in self._fitted.table.items()}
        return xr.Dataset(columns).to_dataframe()

    def _warnings(self) -> list[str]:
        """The doubts to raise at once. That about the bias waits until a bias is asked for."""
        asked = self.variant in ("gdmd", "xdmd")
        return [text for kind, text in self._fitted.doubts.items() if kind != "bias" or asked]

    @cached_property
    def diagnostics(self) -> tuple[str, ...]:
        """Every reason found to doubt this model, each with what to do; none for a healthy fit."""
        fitted = self._fitted
        biased = self.method not in ("dmd", "rdmd")
        texts: list = [text for kind, text in fitted.doubts.items() if kind != "bias" or biased]
        if fitted.last.size:
            path = self._operator.roll(fitted.last, np.arange(1, min(fitted.pairs, 2000) + 1))
            texts.append(self._growth(fitted.last, path))
        return tuple(filter(None, texts))

    def save(self, path: str | os.PathLike) -> None:
        """Write the model as one netCDF file, which `xdmd.load` reads."""
        from xdmd.model_file import save

        save(self, path)

    def __repr__(self) -> str:
        from xdmd.description import summary

        return summary(self)
