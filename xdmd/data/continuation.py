"""Snapshots that continue a model's record, on its grid and on its clock."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.data.inputs import table, training_inputs
from xdmd.data.layout import Layout, kind_of
from xdmd.data.model_files import read_for
from xdmd.data.snapshots import Snapshots, conform, stack
from xdmd.data.timeline import Timeline
from xdmd.errors import InputError
from xdmd.io.runs import Run
from xdmd.options import Options

_WHAT = "the newer data"
#: A time within this share of a step of the record's last is that time.
_SAME_TIME = 1e-3


@dataclass(frozen=True)
class Newer:
    #: Those after the record's last, run by run and in order.
    snapshots: Snapshots
    #: Their steps from the record's last.
    phases: np.ndarray
    #: The inputs at each of them, one row a signal; and at the record's last, for one or each run.
    inputs: np.ndarray
    inputs_at_end: np.ndarray


def _with_time(data: Any, layout: Layout, timeline: Timeline) -> Any:
    """`data`, which may be a bare array or a single snapshot, with a dimension of time."""
    if isinstance(data, pd.Series) and layout.kind == "DataFrame":
        return data.to_frame().T
    if kind_of(data) == "array":
        data = layout.align(data, _WHAT)
        members = [] if timeline.members is None else [timeline.members.name]
        names = [layout.dim, *members][-len(extra) :] if (extra := layout.extra_dims(data)) else []
        data = data.rename(dict(zip(extra, names, strict=False)))
    if isinstance(data, xr.Dataset | xr.DataArray) and layout.dim not in data.dims:
        name = timeline.clock.name or layout.dim
        if name in data.coords and not data[name].ndim:
            time = data[name].variable.set_dims(layout.dim)
            return data.drop_vars(name).expand_dims(layout.dim).assign_coords({name: time})
        if not layout.extra_dims(layout.align(data, _WHAT)) or timeline.members is not None:
            return data.expand_dims(layout.dim)
    return data


def _times(run: xr.Dataset, name: str | None, timeline: Timeline) -> np.ndarray:
    """The times of `run` on the model's clock. Undated snapshots follow the model's last."""
    clock = timeline.clock
    if name is None or clock.name is None:
        return clock.after(timeline.end, np.arange(1, run.sizes[timeline.dim] + 1))
    times = clock.convert(run[name].values, run[name].attrs, _WHAT)
    if times is None:
        raise InputError(
            f"the times of {_WHAT} are not of the model's kind, whose last is "
            f"{clock.show(timeline.end)}; convert them"
        )
    return times


def _snapshots(run: Run, layout: Layout, timeline: Timeline, options: Options) -> Snapshots:
    """The snapshots of `run`, which may overlap the record. Steps count from their own first."""
    members, clock = timeline.members, timeline.clock
    options = replace(options, members=False if members is None else str(members.name))
    data = _with_time(run.data, layout, timeline)
    entry = conform(Run(data, run.dim), layout, _WHAT, options, options.signals)
    runs, labels = entry.runs, [None]
    if members is not None and entry.members is not None:
        own = members[members.name]  # a loaded model has its labels only as a coordinate
        ours, theirs = own.values.tolist(), entry.members.values.tolist()
        if sorted(ours) != sorted(theirs):
            raise InputError(f"{_WHAT} have the members {theirs}, but the model {ours}; match them")
        runs, labels = [runs[theirs.index(label)] for label in ours], list(own)
    times = _times(runs[0], entry.time, timeline)
    ranks = clock.order(times)
    steps = np.argsort(ranks) if clock.uneven else clock.steps_to(times, timeline.end)
    if np.isnan(steps).any():
        raise InputError(
            f"{clock.show(times[np.isnan(steps)][0])} in {_WHAT} is not on the model's steps "
            f"of {clock.describe()}; resample them to its times, or fit all the data anew"
        )
    matrix, rounding = stack(runs, layout, layout.dim, options.budget)
    member = np.repeat(np.arange(len(runs)), len(times))
    every = np.tile((steps - steps.min()).astype(int), len(runs)), np.tile(times, len(runs))
    sources = tuple((0, label) for label in labels)
    return Snapshots(matrix, layout, clock, member, *every, rounding, runs, False, members, sources)


def _inputs(snapshots: Snapshots, timeline: Timeline, options: Options) -> np.ndarray:
    found, values = training_inputs(options.inputs, options.signals, snapshots)
    if set(timeline.inputs) <= set(found):
        return values[[found.index(name) for name in timeline.inputs]]
    if len(found) != len(timeline.inputs) or not all(n.startswith("input_") for n in found):
        raise InputError(
            f"the inputs are {found}, but the model needs {list(timeline.inputs)}; give those"
        )
    return values


def _inputs_at_end(timeline: Timeline, overlap: np.ndarray, inputs: Any) -> np.ndarray:
    """The inputs at the record's last time. A fit needs none there, so they may come only now."""
    known = np.column_stack([timeline.last_inputs])
    if np.isfinite(known).all():
        return known
    if overlap.size:
        return np.where(np.isfinite(known), known, overlap)
    name = timeline.clock.name
    labelled = isinstance(inputs, xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series)
    if (
        name
        and labelled
        and timeline.members is None
        and table(inputs, timeline.dim, name)[2] is not None
    ):
        return timeline.drive(inputs, timeline.end, 1, from_end=True)[0]
    return known


def read_newer(
    data: Any, inputs: Any, layout: Layout, timeline: Timeline, memory: int | None
) -> Newer:
    """The snapshots in `data` after the record's end. It holds the inputs unless they are given."""
    if inputs is not None and not timeline.inputs:
        raise InputError("this model was fitted without inputs; leave them out, or refit")
    named = list(timeline.inputs) or None
    options = Options(inputs=named if inputs is None else inputs, memory=memory)
    try:
        run = read_for(layout, data, options)
        snapshots = _snapshots(run, layout, timeline, options)
    except InputError as error:
        if not any(repr(name) in str(error) for name in options.signals):
            raise
        raise InputError(
            f"this model is driven by {', '.join(map(repr, options.signals))}, which {_WHAT} lack; "
            "give their values at the newer times as inputs (--inputs)"
        ) from error
    values, clock = _inputs(snapshots, timeline, options), timeline.clock
    place = clock.phases if clock.uneven else clock.steps_to
    phases = place(snapshots.times, timeline.end)
    rows = np.lexsort((snapshots.step, snapshots.member))
    at_end = _inputs_at_end(timeline, values[:, abs(phases) <= _SAME_TIME], inputs)
    rows = rows[phases[rows] > _SAME_TIME]
    later = replace(
        snapshots,
        matrix=snapshots.matrix[rows],
        member=snapshots.member[rows],
        step=snapshots.step[rows],
        times=snapshots.times[rows],
    )
    return Newer(later, phases[rows], values[:, rows], at_end)
