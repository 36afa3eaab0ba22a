"""A fitted model: predictions, forecasts, its source and its spectrum, on the user's grid."""

import os
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xdmd.data.initial import read_initial
from xdmd.data.timeline import require_steps
from xdmd.errors import warn
from xdmd.model import file, intervals
from xdmd.model.description import summary
from xdmd.model.parts import Parts
from xdmd.model.sensors import Sensors
from xdmd.selection import diagnostics


class Model:
    """The map y = x + Bx + b + Cu, or one of its simpler forms. Made by `fit` or `load`."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    @property
    def variant(self) -> str:
        """The variant that was asked for."""
        return self._parts.fitted.variant

    @property
    def method(self) -> str:
        """The variant; for "auto", the form that it chose, such as "centred gdmd"."""
        return self._parts.fitted.method

    @property
    def rank(self) -> int:
        return self._parts.operator.rank

    @property
    def delays(self) -> int:
        return self._parts.operator.delays

    @property
    def dt(self) -> float:
        """The time step, in `time_units`."""
        return self._parts.timeline.clock.dt

    @property
    def time_units(self) -> str:
        """Days for dates and durations; else the units of the time coordinate, if it has any."""
        return self._parts.timeline.clock.units

    def predict(self, initial: Any, steps: int, inputs: Any = None) -> Any:
        """`initial` and the `steps` states after it. Extra dimensions hold several states."""
        steps, basis, operator = require_steps(steps, 0), self._parts.basis, self._parts.operator
        basis.budget.require_steps(steps)
        given = read_initial(
            initial, self._parts.layout, self._parts.timeline, basis.weights > 0, self.delays
        )
        drive = self._parts.timeline.drive(inputs, given.time, steps)
        newest = given.states[0]
        start = np.vstack([basis.encode(states) for states in given.states])
        inside = start[: operator.size].T
        norms = np.linalg.norm(inside, axis=1), np.linalg.norm(newest * basis.weights, axis=1)
        if text := diagnostics.outside_span(*norms, operator.residual):
            warn(text)
        path = np.concatenate([inside[None], self._parts.roll(start, steps, drive)])
        # The residual variants carry along what the basis cannot hold; the others drop it.
        path = path - inside if operator.residual else path
        path[0] = 0
        flat = basis.lift(path.reshape(-1, operator.size), newest, repeat=operator.residual)
        coords = self._parts.timeline.coords(given.time, np.arange(steps + 1)) | given.coords
        fields = self._parts.layout.unstack(
            flat, {self._parts.layout.dim: steps + 1} | given.sizes, coords
        )
        return self._parts.layout.present(fields, given.kind)

    def forecast(self, steps: int, inputs: Any = None) -> Any:
        """The `steps` states after the last training snapshot, dated."""
        return self._parts.layout.present(self._parts.forecast(steps, inputs))

    def interval(self, steps: int, level: float = 0.9, inputs: Any = None) -> tuple[Any, Any]:
        """Lower and upper bounds of the forecast, from the held-out errors at each lead time."""
        forecast = self._parts.forecast(steps, inputs)
        lower, upper = intervals.bounds(forecast, level, self._parts)
        return self._parts.layout.present(lower), self._parts.layout.present(upper)

    def at(self, points: Any = None, **coordinates: Any) -> Sensors:
        """This model restricted to sensors: at the nearest `coordinates`, or at `points`, which
        are indices with one row a sensor."""
        return Sensors(self._parts, points, coordinates)

    @property
    def bias(self) -> Any:
        """b, on the input's grid."""
        return self._parts.layout.present(self._parts.constant("bias", 1.0, ""))

    @property
    def source(self) -> Any:
        """b / dt: the constant source, to first order in dt."""
        return self._parts.layout.present(self._parts.source())

    @property
    def footprints(self) -> Any:
        """C / dt: the source that one unit of each input adds, along the dimension `input`."""
        return self._parts.layout.present(self._parts.footprints())

    @property
    def eigenvalues(self) -> np.ndarray:
        """Those of the one-step map on the training span, largest modulus first."""
        return self._parts.spectrum.eigenvalues.copy()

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
        return self._parts.spectrum.amplitudes(self._parts.fitted.first)

    @property
    def residuals(self) -> np.ndarray:
        """Each mode's relative one-step error: near 0 for a mode to trust, near 1 for noise."""
        return self._parts.spectrum.residuals(self._parts.fitted.misfit)

    @property
    def modes(self) -> Any:
        """One complex field of norm 1 for each eigenvalue, along the dimension `mode`."""
        return self._parts.layout.present(self._parts.modes(np.arange(len(self.eigenvalues))))

    def steady_state(self) -> Any:
        """The state that the map leaves unchanged, with all inputs at zero."""
        fitted = self._parts.fitted
        start = fitted.last if fitted.last.size else fitted.first
        steady = self._parts.spectrum.steady_state(start, fitted.radius)
        radius = self._parts.spectrum.radius
        if (radius - 1) * fitted.pairs > 1e-3:
            warn(
                f"the steady state is unstable (largest |eigenvalue| {radius:.6g}), "
                "so forecasts move away from it; for a stable model try a lower rank"
            )
        return self._parts.layout.present(self._parts.fields(steady[:, None]))

    @property
    def selection(self) -> Any:
        """A pandas table of what was tried, with each held-out root mean square error."""
        columns = {name: ("candidate", column) for name, column in self._parts.fitted.table.items()}
        return xr.Dataset(columns).to_dataframe()

    @cached_property
    def diagnostics(self) -> tuple[str, ...]:
        """Every reason found to doubt this model, each with what to do; none for a healthy fit."""
        fitted = self._parts.fitted
        biased = fitted.operator.has_bias
        texts: list = [text for kind, text in fitted.doubts.items() if kind != "bias" or biased]
        if fitted.last.size:
            path = self._parts.operator.roll(fitted.last, np.arange(1, min(fitted.pairs, 2000) + 1))
            texts.append(self._parts.growth(fitted.last, path))
        return tuple(filter(None, texts))

    def save(self, path: str | os.PathLike) -> None:
        """Write the model as one netCDF file, which `xdmd.load` reads."""
        file.write_parts(self._parts, path)

    def __repr__(self) -> str:
        return summary(self._parts)


def parts_of(model: Model) -> Parts:
    """For the package's own code that describes, draws or evaluates a model."""
    return model._parts  # noqa: SLF001


def load(path: str | os.PathLike, *, memory: str | int | None = None) -> Model:
    """Read a model that `Model.save` wrote. A basis too large for memory stays in the file."""
    return Model(file.read_parts(path, memory))
