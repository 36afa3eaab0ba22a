"""Snapshots that continue a model's record, on its grid and on its clock."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.data.layout import Layout, kind_of
from xdmd.data.snapshots import Snapshots, conform, stack
from xdmd.data.timeline import Timeline
from xdmd.errors import InputError
from xdmd.io.conventions.times import order, show
from xdmd.io.runs import Run
from xdmd.options import Options

_WHAT = "the newer data"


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
    """Undated snapshots follow the model's last."""
    clock = timeline.clock
    if name is None or clock.name is None:
        return clock.after(timeline.end, np.arange(1, run.sizes[timeline.dim] + 1))
    times = clock.convert(run[name].values, run[name].attrs, _WHAT)
    if times is None:
        raise InputError(
            f"the times of {_WHAT} are not of the model's kind, whose last is "
            f"{show(timeline.end)}; convert them"
        )
    return times


def continuation(run: Run, layout: Layout, timeline: Timeline, options: Options) -> Snapshots:
    """The snapshots of `run`, which may overlap the record. Step 0 is the record's last.

    At uneven times, the steps are only the snapshots' order.
    """
    members, clock = timeline.members, timeline.clock
    options = replace(options, members=False if members is None else str(members.name))
    data = _with_time(run.data, layout, timeline)
    entry = conform(Run(data, run.dim), layout, _WHAT, options, options.signals)
    runs, labels = entry.runs, [None]
    if members is not None and entry.members is not None:
        ours, theirs = members.values.tolist(), entry.members.values.tolist()
        if sorted(ours) != sorted(theirs):
            raise InputError(f"{_WHAT} have the members {theirs}, but the model {ours}; match them")
        runs, labels = [runs[theirs.index(label)] for label in ours], list(members)
    times = _times(runs[0], entry.time, timeline)
    steps = np.argsort(order(times)) if clock.uneven else clock.steps_to(times, timeline.end)
    if np.isnan(steps).any():
        raise InputError(
            f"{show(times[np.isnan(steps)][0])} in {_WHAT} is not on the model's steps of "
            f"{clock.describe()}; resample them to its times, or fit all the data anew"
        )
    matrix, rounding = stack(runs, layout, layout.dim, options.budget)
    member = np.repeat(np.arange(len(runs)), len(times))
    every = np.tile(steps.astype(int), len(runs)), np.tile(times, len(runs))
    sources = tuple((0, label) for label in labels)
    return Snapshots(matrix, layout, clock, member, *every, rounding, runs, False, members, sources)
