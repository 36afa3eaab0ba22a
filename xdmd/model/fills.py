"""The user's data with their holes estimated, in the form in which they came."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xdmd.data import tables
from xdmd.data.clock import Clock
from xdmd.data.layout import Layout, as_dataset, kind_of
from xdmd.data.model_files import in_form, opened, state_names
from xdmd.data.preparation import variables_of
from xdmd.data.timeline import Timeline
from xdmd.errors import InputError, warn
from xdmd.filling.matrix import Filled, Holed, block_size, fill, require_enough
from xdmd.filling.rivals import Axis
from xdmd.io.assembly.chunks import as_field
from xdmd.io.conventions.grids import on_grid
from xdmd.io.readers.tables.table import Table
from xdmd.io.runs import Run, reading, trajectories
from xdmd.model.parts import Parts
from xdmd.options import Options
from xdmd.runtime.progress import phase
from xdmd.runtime.slabs import slab_width

#: The most training snapshots that help to fill other data.
_HELPING = 1000


def _steps(parts: Parts, data: xr.Dataset) -> tuple[np.ndarray, bool]:
    """The step of each snapshot, and whether they count from the last training snapshot."""
    timeline, count = parts.timeline, data.sizes[parts.layout.dim]
    times = timeline.times_of(data, "the data")
    if times is None or len(times) != count or timeline.end is None:
        return np.arange(count), False
    ranks = timeline.clock.order(times)
    phases = timeline.phases(times[ranks])
    steps = np.cumsum([np.rint(phases[0]), *np.rint(np.diff(phases)).clip(1)]).astype(int)
    return steps[np.argsort(ranks)], True


def _absent(clock: Clock, times: np.ndarray | None) -> tuple[np.ndarray, int]:
    """The times that are lacking between `times`, and how many they are. If they outnumber
    `times`, only the first are given."""
    if times is None or clock.name is None or clock.uneven:
        return np.empty(0), 0
    steps = np.rint(clock.phases(times, times.min()))
    if not (count := int(steps.max()) + 1 - len(np.unique(steps))):
        return np.empty(0), 0
    lacking = np.setdiff1d(np.arange(min(int(steps.max()), 2 * len(steps))), steps)
    return clock.after(times.min(), lacking), count


def _with_absent(clock: Clock, run: Run) -> xr.Dataset:
    """The data with NaN at their absent times, if these are the lesser part and no further
    coordinate or bounds vary in time."""
    data, time = run.data, run.dim
    timed = {name for name, variable in data.variables.items() if time in variable.dims}
    fields = {name for name, field in data.items() if field.dtype.kind in "fiuc"}
    if timed - fields != {time} or "bounds" in data[time].attrs:
        return data
    own = data[time]
    times = clock.convert(own.values, own.attrs, "the data")
    absent, count = _absent(clock, times)
    if times is None or not 0 < count <= len(times) or not np.array_equal(own, times):
        return data
    if np.isnan(clock.steps_to(times, times.min())).any():
        return data
    return data.reindex({time: xr.Variable(own.dims, np.union1d(times, absent), own.attrs)})


def _warn_of_absent(timeline: Timeline, data: xr.Dataset) -> None:
    absent, count = _absent(timeline.clock, timeline.times_of(data, "the data"))
    if count:
        warn(
            f"{count} snapshot(s) are absent from the data, the first at "
            f"{timeline.clock.show(absent[0])}, and were not added; to have them estimated, give "
            "their times with missing values, as with asfreq in pandas or reindex in xarray"
        )


def _helping(parts: Parts, steps: np.ndarray, dated: bool) -> np.ndarray:
    """The columns of the training record that are not among the data's `steps`."""
    record = parts.fitted.training
    if record is None:
        return np.empty(0, int)
    columns = record.columns
    if dated:
        columns = columns[~np.isin(np.rint(record.phase[columns]), steps)]
    return columns[-_HELPING:]


def fill_rows(parts: Parts, matrix: da.Array, steps: np.ndarray, dated: bool) -> Filled:
    """Fill `matrix`, whose rows are the `steps` of one run after those of another."""
    budget, runs, rows = parts.basis.budget, len(matrix) // len(steps), len(matrix)
    holed = Holed.of(matrix, budget)
    valid = (holed.in_column > 0) | (parts.basis.weights > 0)
    known = int(holed.in_row.sum())
    require_enough(known, rows * int(valid.sum()), "give a stretch that has more of them")
    member, step = np.repeat(np.arange(runs), len(steps)), np.tile(steps, runs)
    helping, record = _helping(parts, steps, dated), parts.fitted.training
    # The basis has smoothed the training snapshots, so data that can tell enough do without them.
    needs_help = 2 * rows <= len(helping) or (valid & (holed.in_column == 0)).any()
    if record is not None and len(helping) and needs_help and known < rows * valid.sum():
        own = record.member[helping]
        continued = (own == record.member.max()) & (dated and runs == 1)
        member = np.append(member, np.where(continued, 0, runs + own))
        phases = np.rint(record.phase[helping]).astype(int)
        step = np.append(step, np.where(continued, phases, record.step[helping]))
        past = da.asarray(parts.basis.lift(record.coefficients[:, helping].T))
        past = past if matrix.dtype.kind == "c" else past.real
        holed = Holed.of(da.concatenate([holed.matrix, past.astype(matrix.dtype)]), budget)
    axis = Axis.of(member, step, np.ones(len(step), bool))
    filled = fill(holed, axis, variables_of(parts.layout), budget, block_size(budget))
    total = rows * int((holed.in_column > 0).sum())
    return replace(filled, matrix=filled.matrix[:rows], count=total - known, total=total)


def _fill_states(parts: Parts, given: Any) -> tuple[xr.Dataset, Filled]:
    """The state's variables out of `given`, filled and on the model's grid."""
    layout, budget, dim = parts.layout, parts.basis.budget, parts.layout.dim
    aligned = layout.align(given, "the data")
    extra, along = layout.extra_dims(aligned), dim
    if dim not in extra:  # a bare array's last leading axis, or a lone snapshot
        along = str(extra[-1]) if extra else dim
    data = aligned.expand_dims(dim) if not extra else aligned.rename({along: dim})
    batch = {d: data.sizes[d] for d in extra if d != along}
    if not all(data.sizes.values()):
        raise InputError("the data hold no snapshots; give at least one")
    data = data.assign({n: as_field(data.variables[n], dim, budget) for n in data.data_vars})
    width = slab_width(np.broadcast_to(0.0, (data.sizes[dim], layout.size)), budget)
    runs = [
        layout.stack_lazily(data.isel(dict(zip(batch, place, strict=True))), dim, width, True)
        for place in np.ndindex(*batch.values())
    ]
    matrix = da.concatenate(runs)
    with phase("filling the holes"):
        matrix = matrix if matrix.dtype.kind in "fc" else matrix.astype(float)
        filled = fill_rows(parts, matrix, *_steps(parts, data))
    _warn_of_absent(parts.timeline, data)
    flat = filled.matrix.compute() if filled.matrix.nbytes <= budget.kept else filled.matrix
    fields = layout.unstack(flat, batch | {dim: data.sizes[dim]})
    for name, own in data.data_vars.items():
        values = fields[name].variable.transpose(*own.dims).data.astype(own.dtype, copy=False)
        data[name] = xr.Variable(own.dims, values, own.attrs)
    return (data.rename({dim: along}) if extra else data.isel({dim: 0})), filled


def _into_dataset(given: xr.Dataset, states: xr.Dataset, names: dict) -> xr.Dataset:
    """`given` with the `states` in place of its own, which it calls by the `names`."""
    placing = [name for name in states.coords if name in given.data_vars]
    grid = given.set_coords(placing).drop_dims(set(given.dims) - set(states.dims))
    states, result = on_grid(states, grid, "the data"), given.copy()
    for name, own in names.items():
        variable, dims = states.variables[name], given[own].dims
        if not set(dims) <= set(variable.dims):  # a bare array has no names to go by
            variable = xr.Variable(dims, variable.data.reshape(given[own].shape))
        variable = variable.squeeze([dim for dim in variable.dims if dim not in dims])
        result[own] = variable.transpose(*dims)
    return result


def _into_table(layout: Layout, given: tables.Table, states: xr.Dataset) -> Any:
    """A wide table keeps its form. A tidy one gains the rows that it lacked."""
    if tables.is_tidy(layout.grid):
        return layout.present(layout.grid.assign(states.data_vars))
    values, names = layout.stack(states, layout.extra_dims(states)), state_names(layout)
    if isinstance(given, pd.Series):
        is_row = len(names) > 1
        frame = given.to_frame().T.infer_objects() if is_row else given.to_frame()
        frame = _into_table(layout, frame, states)
        return frame.squeeze(axis=0 if is_row else 1).rename(given.name)
    frame, table = given.copy(), Table.of_frame(given, "the data")
    labels = list(table.kinds)[len(table.levels) :]
    for name, column in zip(names, values.T, strict=True):
        place = labels.index(name) if len(labels) > 1 else 0
        own = frame.iloc[:, place]
        if own.hasnans:
            frame.isetitem(place, pd.array(column, own.dtype) if own.dtype.kind == "f" else column)
    return frame


def _read(parts: Parts, given: Any) -> Any:
    """`given`, or if it is files, their data with the times that they lack. Those are a table if
    the model was fitted to a wide one."""
    run = opened(parts.layout, given, Options(memory=parts.basis.budget.limit))
    if run.data is given:
        return given
    return in_form(parts.layout, _with_absent(parts.timeline.clock, run))


def fill_run(parts: Parts, given: Any) -> tuple[Any, Filled]:
    """One run, or the files of one, with its holes estimated; and how many, and how well."""
    with reading():
        given = _read(parts, given)
        states, filled = _fill_states(parts, given)
    kind, names = kind_of(given), [field.name for field in parts.layout.fields]
    if isinstance(given, tables.Table):
        return _into_table(parts.layout, given, states), filled
    if kind == "Dataset":
        return _into_dataset(given, states, dict(zip(names, names, strict=True))), filled
    if kind == "DataArray":
        own: Hashable = next(iter(dataset := as_dataset(given, "")))
        return _into_dataset(dataset, states, {names[0]: own})[own].rename(given.name), filled
    values = states[names[0]].data
    if values.shape != np.shape(given):  # time is not its first axis
        values = np.moveaxis(values, 0, parts.layout.fields[0].time_axis)
    return values, filled


def fill_data(parts: Parts, data: Any) -> Any:
    runs = trajectories(data)
    filled = [fill_run(parts, run)[0] for run in runs]
    return filled[0] if runs[0] is data else filled
