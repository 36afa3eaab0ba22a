"""A model restricted to a few points, which never builds a whole field."""

from typing import Any

import numpy as np
import xarray as xr

from xdmd.data.layout import Layout, kind_of
from xdmd.data.timeline import require_steps
from xdmd.errors import InputError, warn
from xdmd.model.parts import Parts
from xdmd.model.running import is_surrogate
from xdmd.model.sweeps import simulated
from xdmd.selection.diagnostics import AGAINST_GROWTH


def _nearest(layout: Layout, coordinates: dict[str, Any]) -> dict:
    """For each dimension that the coordinates span, the index nearest to each sensor."""
    try:
        wanted = dict(zip(coordinates, np.broadcast_arrays(*coordinates.values()), strict=True))
    except ValueError as error:
        raise InputError(
            "the sensors' coordinates differ in length; give one of each a sensor"
        ) from error
    groups: dict[tuple, list[str]] = {}
    for name in wanted:
        if name not in layout.grid.coords or not layout.grid[name].ndim:
            known = ", ".join(str(n) for n, coord in layout.grid.coords.items() if coord.ndim)
            raise InputError(f"there is no coordinate {name!r}; give points, or some of: {known}")
        groups.setdefault(layout.grid[name].dims, []).append(name)
    indices: dict = {}
    for dims, names in groups.items():
        distances: Any = 0
        for name in names:
            axis, places = layout.grid[name].values.ravel(), np.ravel(wanted[name])
            if axis.dtype.kind in "fiu":
                cell = np.diff(np.unique(axis)).max(initial=0)
                away = ~((places >= np.nanmin(axis) - cell) & (places <= np.nanmax(axis) + cell))
                distances = distances + (axis - places[:, None].astype(float)) ** 2
            else:
                away = ~np.isin(places, axis)
                distances = distances + np.where(axis == places[:, None], 0, np.inf)
            if away.any():
                raise InputError(f"the sensor at {name}={places[away][0]} is off the grid; move it")
        found = np.unravel_index(np.nanargmin(distances, axis=1), layout.grid[names[0]].shape)
        indices.update(zip(dims, found, strict=True))
    return indices


def _indices(layout: Layout, points: Any, coordinates: dict[str, Any]) -> dict:
    if (points is None) == (not coordinates):
        raise InputError("give the sensors either by coordinates, as in x=[1, 2], or as points")
    if points is None:
        return _nearest(layout, coordinates)
    field, points = layout.fields[0], np.asarray(points)
    points = points[:, None] if points.ndim == 1 else points
    fits = points.dtype.kind in "iu" and points.shape[1:] == (len(field.dims),)
    if not fits or (points < 0).any() or (points >= field.shape).any():
        raise InputError(f"give points as whole numbers within {field.shape}, one row a sensor")
    return dict(zip(field.dims, points.T, strict=True))


class Sensors:
    """Readings of a model at fixed places. Made by `Model.at`."""

    def __init__(self, parts: Parts, points: Any, coordinates: dict[str, Any]) -> None:
        self._parts, layout = parts, parts.layout
        indices = _indices(layout, points, coordinates)
        select = {dim: xr.Variable("sensor", index) for dim, index in indices.items()}
        numbers = layout.unstack(np.arange(layout.size)[None], {})
        numbers = numbers[[field.name for field in layout.fields]].isel(select)
        for name, variable in numbers.items():
            if variable.dims != ("sensor",):
                raise InputError(
                    f"a sensor of {name!r} needs a place along {variable.dims}; give all"
                )
        self._numbers = numbers
        self._points = np.concatenate([variable.values for variable in numbers.values()])
        self._valid = parts.basis.weights > 0
        if not self._valid[self._points].all():
            masked = layout.locate(int(self._points[~self._valid[self._points]][0]))
            raise InputError(f"the sensor of {masked} is on a masked point; move it")
        self._rows = np.asarray(parts.basis.rows[:, self._points])
        self._responses: dict[int, np.ndarray] = {}
        self._unforced = np.empty(0)

    def _linear(self, steps: int) -> np.ndarray:
        """The linear dependence of the readings up to `steps` on one state, as (point, reading)."""
        if steps not in self._responses:
            parts, fitted, count = self._parts, self._parts.map, len(self._points)
            if fitted.delays == 1 and all(term.is_affine for term in fitted.terms):
                views, alpha = [first := self._rows.T], fitted.shared.alpha[0]
                for _ in range(steps):  # the adjoint run: one for each sensor, not for each state
                    through = (
                        views[-1] @ lift @ slope @ fitted.read for lift, slope in fitted.slopes()
                    )
                    views.append(sum(through, alpha * views[-1]))
                carry = fitted.carried(np.arange(1, steps + 1))
                stacked = np.vstack(views[1:] - carry[:, :, None] * first)
            else:
                units = np.eye(fitted.size + 1, fitted.size, -1)[None]
                path, carry = parts.runner.run(units, parts.runner.undated, steps, None, False)
                stacked = ((path[1:, 1:] - path[1:, :1]) @ self._rows).swapaxes(1, 2)
                stacked, carry = stacked.reshape(-1, fitted.size), carry[1:]
            fields = np.nan_to_num(np.asarray(parts.basis.lift(stacked.conj()))).conj()
            fields *= parts.basis.weights**2
            fields[np.arange(len(fields)), np.tile(self._points, steps)] += np.repeat(carry, count)
            self._responses = {steps: fields.T}
        return self._responses[steps]

    def response(self, steps: int = 1) -> tuple[Any, np.ndarray]:
        """Fields `w` along `sensor`, and `c`: the readings after `steps` are Σ w · initial + c.

        If the bias varies in time, this is for a state at the last training time.
        """
        parts, steps, count = self._parts, require_steps(steps, 1), len(self._points)
        parts.require_linear("response that holds for all states")
        if (parts.map.delays > 1 and not parts.fitted.own_delays) or parts.timeline.inputs:
            raise InputError("with delays or inputs a state alone fixes no readings; use predict")
        fields = self._linear(steps)[:, -count:].T.copy()
        fields[:, ~self._valid] = np.nan
        offset = self._forced(steps, None)[-1]
        return parts.layout.present(parts.layout.unstack(fields, {"sensor": count})), offset

    def predict(self, initial: Any, steps: int, inputs: Any = None) -> Any:
        """The readings of `initial` and of the `steps` states after it, as `Model.predict` would
        give them at the sensors."""
        parts, steps = self._parts, require_steps(steps, 1)
        layout, timeline, given = parts.layout, parts.timeline, parts.initial(initial)
        drive, seen = parts.drive(inputs, steps, given), given.states[..., self._points]
        now = seen[0]
        few = steps * len(self._points) <= parts.map.size and not is_surrogate(parts.fitted)
        shared = drive is None or drive.shape[2] == 1
        if few and shared and len(seen) == 1 and not parts.map.cycle.size and parts.map.is_linear:
            later = (given.states[0] @ self._linear(steps)).reshape(len(now), steps, -1)
            later = later + self._forced(steps, drive)
            if not np.isfinite(later).all():
                warn(f"the model grows until the readings overflow; {AGAINST_GROWTH}")
        else:
            inside = parts.encode(given)
            if is_surrogate(parts.fitted) and (text := parts.doubt_about(given, inside)):
                warn(text)
            path, carry = parts.runner.run(
                inside, parts.runner.phases_of(given, inside), steps, drive
            )
            with np.errstate(over="ignore", invalid="ignore"):  # the run has warned of growth
                later = (path @ self._rows + np.tensordot(carry, seen, 1))[1:].swapaxes(0, 1)
        readings = np.concatenate([now[:, None], later], axis=1)
        readings = readings.swapaxes(0, 1).reshape(steps + 1, *given.sizes.values(), -1)
        if kind_of(initial) == "array":
            return readings
        coords = timeline.coords(given.time, np.arange(steps + 1)) | given.coords
        return layout.present(
            self._labelled(readings, (timeline.dim, *given.sizes), coords), given.kind
        )

    def simulate(
        self, values: Any, steps: int | None = None, initial: Any = None, inputs: Any = None
    ) -> Any:
        """The readings of the runs that `Model.simulate` would give, without making any field."""
        parts = self._parts
        found = simulated(parts, values, steps, initial, inputs, lambda rows: rows @ self._rows)
        if found.initial is not None:
            found.readings[:, 0] = found.initial.states[0][:, self._points]
        if parts.layout.kind == "array":
            return found.readings
        return parts.layout.present(
            self._labelled(found.readings, tuple(found.sizes), found.coords)
        )

    def _labelled(self, readings: np.ndarray, dims: tuple, coords: dict) -> xr.Dataset:
        fields = self._parts.layout.fields
        pieces = zip(fields, np.split(readings, len(fields), axis=-1), strict=True)
        variables = {field.name: ((*dims, "sensor"), part, field.attrs) for field, part in pieces}
        return self._numbers.assign(variables).assign_coords(coords)

    def _forced(self, steps: int, drive: np.ndarray | None) -> np.ndarray:
        """The readings of a run from zero."""
        if drive is not None or len(self._unforced) != steps:
            zero, runner = np.zeros((1, 1, self._parts.map.size)), self._parts.runner
            path = runner.run(zero, runner.undated, steps, drive, watch=False)[0]
            readings = path[1:, 0] @ self._rows
            if drive is not None:
                return readings
            self._unforced = readings
        return self._unforced
