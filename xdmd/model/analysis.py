"""The modes as a table, their coefficients in time, their sum, and the steady state."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.data.model_files import read_for
from xdmd.data.uneven import outages
from xdmd.dynamics.record import ON_STEP, Record
from xdmd.dynamics.spectrum import NEUTRAL, Spectrum, summed
from xdmd.dynamics.uneven import resampled
from xdmd.errors import InputError, warn
from xdmd.model.modal import departures
from xdmd.model.parts import Parts
from xdmd.options import Options


def frequencies(parts: Parts) -> np.ndarray:
    return np.angle(parts.modal.eigenvalues) / (2 * np.pi * parts.timeline.clock.dt)


def growth_rates(parts: Parts) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(abs(parts.modal.eigenvalues)) / parts.timeline.clock.dt


def mode_table(parts: Parts) -> pd.DataFrame:
    modal, cycles = parts.modal, frequencies(parts)
    with np.errstate(divide="ignore"):
        columns = {
            "frequency": cycles,
            "period": 1 / abs(cycles),
            "growth_rate": growth_rates(parts),
            "amplitude": abs(modal.amplitudes),
            "share": modal.shares,
            "residual": modal.residuals,
        }
    return pd.DataFrame(columns).rename_axis("mode")


def leading_rows(parts: Parts, count: int) -> list[dict]:
    """The table's first rows by share, with a conjugate pair and its shares on one."""
    table, partners, rows = mode_table(parts), parts.modal.partners, []
    for mode in parts.modal.leading(count):
        pair = sorted({int(mode), int(partners[mode])})
        together = {
            "modes": ", ".join(map(str, pair)),
            "share": table["share"][pair].sum(skipna=False),
        }
        rows.append({name: float(value) for name, value in table.loc[mode].items()} | together)
    return rows


def require_training(parts: Parts, what: str) -> Record:
    """The training snapshots' departures."""
    if parts.modal.training is not None:
        return parts.modal.training
    if parts.timeline.end is None:
        raise InputError(f"a model of pairs has no training window, and so no {what}; use project")
    raise InputError(
        f"this model is from a file of version 1, which lacks the training coefficients; refit it "
        f"for its {what}, or use project on the data"
    )


def _window(parts: Parts, record: Record) -> tuple[np.ndarray, dict, dict]:
    """The training columns, as the sizes of the dimensions that they lie along, and coordinates."""
    timeline, columns = parts.timeline, record.columns
    members, runs = timeline.members, record.member[columns]
    times = timeline.training_times(record.phase)[columns]
    if members is not None and len(columns) % members.size == 0:
        table = record.phase[columns].reshape(members.size, -1)
        if runs.max() + 1 == members.size and (table == table[0]).all():
            sizes = {timeline.dim: table.shape[1], members.name: members.size}
            coords = timeline.dated(times[: table.shape[1]]) | dict(members.coords)
            return columns.reshape(members.size, -1).T.ravel(), sizes, coords
    numbered = {"run": (timeline.dim, runs)} if runs.any() else {}
    return columns, {timeline.dim: len(columns)}, timeline.dated(times) | numbered


def _require_room(parts: Parts, modes: int, count: int) -> None:
    parts.basis.budget.require(
        3 * 16 * modes * count, f"{modes} modes at {count} times", "select some"
    )


def _labelled(parts: Parts, values: np.ndarray, sizes: dict, coords: dict) -> xr.DataArray:
    modes = {parts.mode_dim: np.arange(len(values))}
    attrs = {"long_name": "coefficient of the mode"}
    shaped = values.T.reshape(*sizes.values(), len(values))
    return xr.DataArray(shaped, coords | modes, [*sizes, *modes], "dynamics", attrs)


def _blocks(parts: Parts, columns: np.ndarray) -> list[np.ndarray]:
    size = 16 * len(columns) * len(parts.modal.order)
    return np.array_split(columns, 1 + size // parts.basis.budget.block)


def dynamics(parts: Parts, which: list[int] | None = None) -> xr.DataArray:
    record, modal = require_training(parts, "dynamics"), parts.modal
    columns, sizes, coords = _window(parts, record)
    modes = np.arange(len(modal.order)) if which is None else np.array(which)
    _require_room(parts, len(modes), len(columns))
    values = [
        modal.listed(modal.free_along(record, block), record.phase[block])[modes]
        for block in _blocks(parts, columns)
    ]
    return _labelled(parts, np.hstack(values), sizes, coords).assign_coords({parts.mode_dim: modes})


def reconstruct(parts: Parts) -> xr.Dataset:
    record, modal = require_training(parts, "reconstruction"), parts.modal
    columns, sizes, coords = _window(parts, record)
    assert parts.fitted.training is not None
    normal = parts.fitted.training.coefficients - record.coefficients
    rows = [
        modal.as_data(modal.free_vectors @ modal.free_along(record, block))
        + modal.held_at(record.phase[block])
        + normal[:, block]
        for block in _blocks(parts, columns)
    ]
    return parts.layout.unstack(parts.basis.lift(np.hstack(rows).T), sizes, coords)


def _encoded(parts: Parts, data: xr.Dataset, batch: list) -> np.ndarray:
    """The coordinates of `data`, which may be lazy, one column a state."""
    layout, basis, dim = parts.layout, parts.basis, parts.layout.dim
    each = layout.size * int(np.prod([data.sizes[d] for d in batch]))
    height, columns = max(1, basis.budget.kept // (32 * each)), []
    for start in range(0, data.sizes[dim], height):
        states = layout.stack(data.isel({dim: slice(start, start + height)}), [dim, *batch])
        columns.append(basis.encode(states))
    return np.hstack(columns)


def _free(parts: Parts, record: Record) -> np.ndarray:
    """The free modes' coefficients at all columns of `record`, which is a user's."""
    modal, columns = parts.modal, np.arange(len(record.step))
    even = resampled(record) if parts.map.depth > 1 else record
    found = modal.free_along(departures(parts.map, even), np.arange(len(even.step)))
    if even is record:
        return found
    # A state with delays needs even steps. Each snapshot gets what the nearest of them has, moved
    # on by the modes' own motion.
    nearest = np.zeros(len(columns), int)
    for run in even.runs(even.columns):
        ours = record.member == even.member[run[0]]
        places = np.interp(record.phase[ours], even.phase[run], np.arange(len(run)))
        nearest[ours] = run[places.round().astype(int)]
    values = modal.spectrum.eigenvalues[:, None]
    # A mode that dies within a step cannot be followed backwards.
    moves = np.where(abs(values) > 0.1, values, 1) ** (record.phase - even.phase[nearest])
    return found[:, nearest] * moves


def project(parts: Parts, given: Any) -> xr.DataArray:
    layout, timeline, modal, dim = parts.layout, parts.timeline, parts.modal, parts.layout.dim
    delays = parts.map.depth
    data = layout.align(read_for(layout, given, Options()).data, "the data")
    extra = layout.extra_dims(data)
    if dim not in data.dims:
        unnamed = extra and str(extra[0]).startswith("batch_")
        data = data.rename({extra[0]: dim}) if unnamed else data.expand_dims(dim)
    batch, count = [d for d in layout.extra_dims(data) if d != dim], data.sizes[dim]
    times = timeline.times_of(data, "the data")
    if times is not None and len(times) == count and timeline.end is not None:
        data = data.isel({dim: timeline.clock.order(times)})
        phases = timeline.phases(np.sort(times))
        apart = np.diff(phases)
        paired = ~outages(apart) if timeline.clock.uneven else abs(apart - 1) <= ON_STEP
        steps = np.cumsum([0, *np.where(paired, 1, 2)])
    else:  # taken to start where the training data did
        steps, record = np.arange(count), parts.fitted.training
        phases = steps + (0.0 if record is None else record.phase[record.columns[0]])
    if not (steps[delays - 1 :] - steps[: max(0, count - delays + 1)] == delays - 1).any():
        raise InputError(
            f"this model's state is {delays} snapshots, each {timeline.clock.dt:.6g} after the one "
            "before; give such a run of them"
        )
    sizes = {dim: count} | {d: data.sizes[d] for d in batch}
    runs = int(np.prod(list(sizes.values()))) // count
    _require_room(parts, len(modal.order), runs * count)
    rows = _encoded(parts, data, batch)
    member, step = np.tile(np.arange(runs), count), np.repeat(steps, runs)
    record = Record(
        rows, rows[:0], member, step, np.repeat(phases, runs), np.lexsort((step, member)), 0, 0
    )
    values = modal.listed(_free(parts, record), record.phase)
    coords = {n: c.variable for n, c in data.coords.items() if c.dims and set(c.dims) <= set(sizes)}
    found = _labelled(parts, values, sizes, coords)
    return found if extra else found.isel({dim: 0})


def steady_state(parts: Parts) -> xr.Dataset:
    parts.require_linear("single steady state")
    fitted, size = parts.fitted, parts.map.size
    start = fitted.last[:, -1:] if fitted.last.size else fitted.first
    if fitted.directions is None:
        steady = parts.modal.spectrum.steady_state(start, fitted.radius)
    else:
        spectrum = Spectrum(summed(fitted.map), fitted.pairs)
        steady = spectrum.steady_state(start[:size], fitted.radius)
    if ((radius := parts.modal.spectrum.radius) - 1) * fitted.pairs > NEUTRAL:
        warn(
            f"the steady state is unstable (largest |eigenvalue| {radius:.6g}), "
            "so forecasts move away from it; to keep only the modes that decay, use "
            "model.select(abs(model.eigenvalues) < 1)"
        )
    return parts.fields(steady[:size, None] + fitted.map.normal[:, :1])
