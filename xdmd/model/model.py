"""A fitted model: predictions, forecasts, its source and its spectrum, on the user's grid."""

import os
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xdmd.data.timeline import require_steps
from xdmd.errors import warn
from xdmd.model import analysis, file, fills, intervals, samples, subsets, sweeps, updating
from xdmd.model.description import as_html, as_text
from xdmd.model.parts import Parts
from xdmd.model.sensors import Sensors
from xdmd.runtime import limits

#: How far a forecast is looked at for growth: as far as the training data go, within this.
_WATCHED_STEPS = 2000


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
        return self._parts.fitted.map.rank

    @property
    def delays(self) -> int:
        return self._parts.fitted.map.delays

    @property
    def dt(self) -> float:
        """The time step, in `time_units`."""
        return self._parts.timeline.clock.dt

    @property
    def time_units(self) -> str:
        """Days for dates and durations; else the units of the time coordinate, if it has any."""
        return self._parts.timeline.clock.units

    @property
    def periods(self) -> tuple[float, ...]:
        """Those that the bias varies with, in `time_units`."""
        return tuple(float(f"{steps * self.dt:.13g}") for steps in self._parts.fitted.cycle.periods)

    @property
    def horizon(self) -> int | None:
        """How many steps ahead the errors in `selection` were scored; None in old files."""
        return self._parts.fitted.horizon

    def predict(self, initial: Any, steps: int, inputs: Any = None) -> Any:
        """`initial` and the `steps` states after it. Extra dimensions hold several states."""
        given = self._parts.initial(initial)
        return self._parts.layout.present(self._parts.predict(given, steps, inputs), given.kind)

    def forecast(self, steps: int | None = None, inputs: Any = None, *, times: Any = None) -> Any:
        """The `steps` states after the last training snapshot, dated; or those at any `times`."""
        return self._parts.layout.present(self._parts.forecast(steps, inputs, times))

    def interval(self, steps: int, level: float = 0.9, inputs: Any = None) -> tuple[Any, Any]:
        """Lower and upper bounds of the forecast, from the held-out errors at each lead time."""
        limits.BOUNDED_STEPS.check("steps", require_steps(steps, 1))
        forecast = self._parts.forecast(steps, inputs)
        lower, upper = intervals.bounds(forecast, level, self._parts)
        return self._parts.layout.present(lower), self._parts.layout.present(upper)

    def update(self, newer: Any, refit: bool = True, *, inputs: Any = None) -> "Model":
        """A new model that ends where `newer` ends. Unless `refit`, it keeps this one's map."""
        return Model(updating.updated(self._parts, newer, refit, inputs))

    def sample(self, steps: int, count: int = 100, seed: Any = None, inputs: Any = None) -> Any:
        """`count` possible futures along the dimension `sample`, whose quantiles are those of
        `interval`. The same `seed` gives the same futures."""
        limits.BOUNDED_STEPS.check("steps", require_steps(steps, 1))
        return self._parts.layout.present(samples.sample(self._parts, steps, count, seed, inputs))

    @property
    def parameters(self) -> Any:
        """A pandas table of the training runs: their parameters, and their held-out errors."""
        return sweeps.run_table(self._parts)

    def given(self, /, **values: Any) -> "Model":
        """The ordinary model at one value of each parameter."""
        return Model(sweeps.at_values(self._parts, values))

    def simulate(
        self, values: Any, steps: int | None = None, initial: Any = None, inputs: Any = None
    ) -> Any:
        """The run for each row of `values`, along the dimension `run`. By default the runs start
        as the training runs do, and are as long."""
        found = sweeps.simulate(self._parts, values, steps, initial, inputs)
        return self._parts.layout.present(found)

    def fill(self, data: Any) -> Any:
        """`data`, which is on the model's grid and of any times, with its holes estimated."""
        return fills.fill_data(self._parts, data)

    def at(self, points: Any = None, **coordinates: Any) -> Sensors:
        """This model restricted to sensors: at the nearest `coordinates`, or at `points`, which
        are indices with one row a sensor."""
        return Sensors(self._parts, points, coordinates)

    @property
    def bias(self) -> Any:
        """b, on the input's grid: without its harmonics, and with a trend as it last stood."""
        return self._parts.layout.present(self._parts.bias())

    @property
    def source(self) -> Any:
        """b / dt: the constant source, to first order in dt."""
        return self._parts.layout.present(self._parts.source())

    def source_at(self, times: Any) -> Any:
        """b(t) / dt, which drives the step from each of `times`."""
        return self._parts.layout.present(self._parts.source_at(times))

    @property
    def footprints(self) -> Any:
        """C / dt: the source that one unit of each input adds, along the dimension `input`."""
        return self._parts.layout.present(self._parts.footprints())

    @property
    def eigenvalues(self) -> np.ndarray:
        """Those of the one-step map on the training span, largest modulus first."""
        return self._parts.modal.eigenvalues

    @property
    def frequencies(self) -> np.ndarray:
        """Cycles per unit of time."""
        return analysis.frequencies(self._parts)

    @property
    def growth_rates(self) -> np.ndarray:
        """ln|eigenvalue| / dt."""
        return analysis.growth_rates(self._parts)

    @property
    def amplitudes(self) -> np.ndarray:
        """a, such that training snapshot k is a fixed point + Σ a · mode · eigenvalueᵏ."""
        return self._parts.modal.amplitudes.copy()

    @property
    def residuals(self) -> np.ndarray:
        """Each mode's relative one-step error: near 0 for a mode to trust, near 1 for noise."""
        return self._parts.modal.residuals.copy()

    @property
    def modes(self) -> Any:
        """One complex field of norm 1 for each eigenvalue, along the dimension `mode`."""
        return self._parts.layout.present(self._parts.modes(np.arange(len(self.eigenvalues))))

    @property
    def mode_table(self) -> Any:
        """A pandas table with a row for each eigenvalue, in their order."""
        parts = self._parts
        if parts.fitted.training is None and parts.timeline.end is not None:
            warn(
                "a model file of version 1 lacks the modes' shares; refit it with xdmd.fit for them"
            )
        return analysis.mode_table(parts)

    @property
    def dynamics(self) -> xr.DataArray:
        """Each mode's coefficient in each training snapshot."""
        return analysis.dynamics(self._parts)

    def project(self, data: Any) -> xr.DataArray:
        """Each mode's coefficient in each snapshot of `data`, which is on the same grid."""
        return analysis.project(self._parts, data)

    def reconstruct(self) -> Any:
        """The training snapshots as the fixed point plus Σ mode · `dynamics`."""
        return self._parts.layout.present(analysis.reconstruct(self._parts))

    def select(self, which: Any) -> "Model":
        """A model of the fixed point and the modes `which`, a mask or numbers, with their pairs."""
        self._parts.require_linear("modes that can be kept apart")
        return Model(replace(self._parts, fitted=subsets.select(self._parts.modal, which)))

    def stabilized(self) -> "Model":
        """This model with its growing eigenvalues moved onto the unit circle."""
        self._parts.require_linear("eigenvalues that decide its growth")
        return Model(replace(self._parts, fitted=subsets.stabilized(self._parts.modal)))

    def steady_state(self) -> Any:
        """The state that the map leaves unchanged, with `bias` alone: no inputs and no seasons."""
        return self._parts.layout.present(analysis.steady_state(self._parts))

    @property
    def selection(self) -> Any:
        """A pandas table of what was tried, with each held-out root mean square error."""
        columns = {name: ("candidate", column) for name, column in self._parts.fitted.table.items()}
        return xr.Dataset(columns).to_dataframe()

    @cached_property
    def diagnostics(self) -> tuple[str, ...]:
        """Every reason found to doubt this model, each with what to do; none for a healthy fit."""
        fitted = self._parts.fitted
        biased = fitted.map.has_bias or fitted.cycle.size
        texts: list = [
            text for kind, text in fitted.doubts.items() if kind not in ("bias", "source") or biased
        ]
        if fitted.last.size:
            parts, steps = self._parts, min(fitted.pairs, _WATCHED_STEPS)
            path = parts.runner.roll(fitted.last, steps, None, np.zeros(1), watch=False)
            texts.append(parts.runner.growth(fitted.last, path, np.zeros(1)))
        return tuple(filter(None, texts))

    def save(self, path: str | os.PathLike) -> None:
        """Write the model as one netCDF file, which `xdmd.load` reads."""
        file.write_parts(self._parts, path)

    def __repr__(self) -> str:
        return as_text(self, self._parts)

    def _repr_html_(self) -> str:
        return as_html(self, self._parts)


def parts_of(model: Model) -> Parts:
    """For the package's own code that describes, draws or evaluates a model."""
    return model._parts  # noqa: SLF001


def load(path: str | os.PathLike, *, memory: str | int | None = None) -> Model:
    """Read a model that `Model.save` wrote. A basis too large for memory stays in the file."""
    return Model(file.read_parts(path, memory))
