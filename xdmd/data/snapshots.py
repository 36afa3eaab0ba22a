"""Turn what the user gave into one lazy matrix of snapshots, with their places in time."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xdmd.data import tables
from xdmd.data.clock import Clock
from xdmd.data.find_clock import read_clocks
from xdmd.data.layout import TABLES, UNNAMED, Kind, Layout, as_dataset, kind_of
from xdmd.data.members import member_dim, split
from xdmd.data.rounding import Rounding
from xdmd.errors import InputError
from xdmd.io.assembly.chunks import as_field
from xdmd.io.conventions import cf, dialects
from xdmd.io.conventions.references import without_dangling
from xdmd.io.conventions.times import ZONE, in_common, order
from xdmd.io.reader import LEFT_OUT
from xdmd.io.runs import Run
from xdmd.options import Options
from xdmd.runtime.memory import Budget
from xdmd.runtime.slabs import slab_width


@dataclass(frozen=True)
class Snapshots:
    #: Time by points, in the order given, with NaN for what is missing.
    matrix: da.Array
    layout: Layout
    clock: Clock
    #: For each row, its trajectory, its step in it and its time.
    member: np.ndarray
    step: np.ndarray
    times: np.ndarray
    rounding: Rounding
    #: The runs as they were given, in which weights and inputs may be named.
    runs: list[xr.Dataset]
    #: Whether the rows are separate pairs, with no last snapshot to forecast from.
    paired: bool = False
    #: The labels of an ensemble, whose members are the last `members.size` runs. Of a list of
    #: ensembles these are the last one's, since a forecast continues the last entry of a list.
    members: xr.DataArray | None = None
    #: For each run, the entry of the user's list that it came from, and its label in that.
    sources: tuple[tuple[int, xr.DataArray | None], ...] = ()

    @property
    def continued(self) -> np.ndarray:
        """The runs that a forecast continues."""
        count = 1 if self.members is None else self.members.size
        return self.member.max() + 1 - count + np.arange(count)

    def phases(self) -> np.ndarray:
        """For each row, its steps from the last row's time."""
        if self.clock.uneven:
            return self.clock.phases(self.times, self.times[-1])
        rows = np.unique(self.member, return_index=True)[1]
        first = 0 if self.paired else self.clock.phases(self.times[rows], self.times[-1])
        return self.step + (first - self.step[rows])[self.member] * 1.0

    def when(self, row: int) -> str:
        """A row, in words."""
        if self.paired:
            return f"{'xy'[self.step[row]]} of pair {self.member[row]}"
        run = f" of run {self.member[row]}" if self.member.any() else ""
        return f"{self.clock.name or 'step'} {self.clock.show(self.times[row])}{run}"


def _open(
    run: Run, options: Options, signals: Sequence[str], along: str | None = None
) -> tuple[xr.Dataset, str, str | None, Kind]:
    """The data, their time dimension and coordinate, and their kind. `along` is the first run's."""
    kind, dim = kind_of(run.data), along or run.dim
    if kind == "array":
        named = run.dim in (None, "time", "sample")
        dim = along or (run.dim if named else None) or "time"
        data = as_dataset(run.data, dim, 0 if named else run.dim)
    elif kind in TABLES:
        data, own, left_out = tables.from_table(
            run.data, UNNAMED, run.dim, options.state, signals, options.members
        )
        if options.dt is not None and data[own].dtype.kind in "iu":  # a mere count of rows
            data = data.drop_vars(own, errors="ignore")
        dim = along or own
        data = data.rename({own: dim}) if own != dim else data
        data.encoding[LEFT_OUT] = left_out
    else:
        data = dialects.with_times(as_dataset(run.data, str(dim)))
    dim, time = cf.find_time(data, dim)
    data = dialects.with_still_positions(data, dim)
    if signals:
        cf.state_names(data, dim, time, signals)
        data = data.set_coords(signals)
    return data, dim, time, kind


def _lazy(data: xr.Dataset, names: Sequence, dim: str, budget: Budget) -> xr.Dataset:
    for name in names:
        if not data[name].size:
            raise InputError(
                f"{name!r} is empty, of sizes {dict(data[name].sizes)}; give snapshots"
            )
    return data.assign({name: as_field(data.variables[name], dim, budget) for name in names})


def stack(
    runs: list[xr.Dataset], layout: Layout, dim: str, budget: Budget
) -> tuple[da.Array, Rounding]:
    steps = sum(run.sizes[dim] for run in runs)
    shape = sorted((steps, layout.size))
    width = slab_width(np.broadcast_to(0.0, shape), budget)
    parts = [layout.stack_lazily(run, dim, width, tall=steps <= layout.size) for run in runs]

    def coarsest(step: Any) -> Any:
        each = [max(step(run[field.name]) for run in runs) for field in layout.fields]
        return each[0] if len(set(each)) == 1 else layout.per_point(each)

    rounding = Rounding(coarsest(cf.float_step), coarsest(cf.packing_step))
    return (parts[0] if len(parts) == 1 else da.concatenate(parts)), rounding


@dataclass(frozen=True)
class _Entry:
    """One entry of the user's list: its runs, which are several if it is an ensemble."""

    runs: list[xr.Dataset]
    members: xr.DataArray | None
    names: list[Hashable]
    along: str
    time: str | None
    kind: Kind
    left_out: tuple[str, ...] = ()


def _entry(run: Run, options: Options, signals: Sequence[str] = ()) -> _Entry:
    data, along, time, kind = _open(run, options, signals)
    whole = kind != "Dataset" and data[next(iter(data))].dtype.kind in "fiuc"
    names = cf.state_names(data, along, time, list(map(str, data)) if whole else options.state)
    left_out = (*data.encoding.get(LEFT_OUT, ()), *cf.left_out(data, along, [*names, time]))
    data = _lazy(data, names, along, options.budget)
    dim = member_dim(data, names, along, options.members)
    runs, members = ([data], None) if dim is None else split(data, dim, along)
    return _Entry(runs, members, names, along, time, kind, left_out)


def _layout(first: _Entry, given: Any) -> Layout:
    layout = Layout.of(first.runs[0], first.names, first.along, first.kind)
    named = first.kind != "DataArray" or given.name in first.names
    return replace(layout, named=named, left_out=first.left_out)


def conform(
    run: Run, layout: Layout, what: str, options: Options, signals: Sequence[str] = ()
) -> _Entry:
    """A further entry, on the grid of the first."""
    names = [field.name for field in layout.fields]
    data, _, time, kind = _open(run, options, signals, layout.dim)
    if kind != "Dataset" and len(names) == 1:
        data = data.rename({next(iter(data)): names[0]})
    if layout.kind == "Series" and data.sizes.get(tables.COLUMN) == 1:
        data = data.squeeze(tables.COLUMN, drop=True)
    aligned = layout.align(data, what)
    if time and time not in aligned.coords:
        aligned = aligned.assign_coords({time: data.variables[time]})
    data = _lazy(aligned, names, layout.dim, options.budget)
    dim = member_dim(data, names, layout.dim, options.members)
    runs, members = ([data], None) if dim is None else split(data, dim, layout.dim)
    if layout.extra_dims(runs[0]) != [layout.dim]:
        raise InputError(
            f"{what} has the dimensions {dict(data.sizes)}, unlike the first; match them"
        )
    return _Entry(runs, members, names, layout.dim, time, kind)


def _shared_clock(axes: list[xr.Variable], name: str) -> tuple[Clock, list[np.ndarray]]:
    """The clock of the runs with these time axes, and the step that each of their times is at."""
    ranks = [order(axis.values, axis.attrs.get(ZONE)) for axis in axes]
    times = [axis.values[each] for axis, each in zip(axes, ranks, strict=True)]
    attrs = [without_dangling(cf.physical_attrs(axis.attrs), ()) for axis in axes]
    clocks, steps = zip(*read_clocks(times, attrs), strict=True)
    clocks = tuple(replace(clock, name=name, attrs=attrs[-1]) for clock in clocks)
    ours, uneven = clocks[0], any(clock.uneven for clock in clocks)
    for number, theirs in enumerate(clocks):
        apart = abs(theirs.step / ours.step - 1) > 1e-3
        if not ours.accepts(times[number]) or (apart and not uneven):
            raise InputError(
                f"run {number} has a step of {theirs.describe()} ({theirs.kind}), but run 0 of "
                f"{ours.describe()} ({ours.kind}); resample the runs to one step"
            )
    clock = clocks[-1]
    if uneven:  # then all runs share their mean step
        length = float(np.average([clock.step for clock in clocks], weights=list(map(len, steps))))
        clock = replace(clock, step=length, months=0, zone="", uneven=True)
    return clock, [step[np.argsort(each)] for step, each in zip(steps, ranks, strict=True)]


def series(given: list[Run], options: Options) -> Snapshots:
    """The snapshots of one or more trajectories, without the variables that are inputs."""
    signals, dt, budget = options.signals, options.dt, options.budget
    first = _entry(given[0], options, signals)
    layout, time = _layout(first, given[0].data), first.time
    later = enumerate(given[1:], 1)
    entries = [first, *(conform(r, layout, f"run {n}", options, signals) for n, r in later)]
    runs = [run for entry in entries for run in entry.runs]
    sources = tuple(
        (number, label)
        for number, entry in enumerate(entries)
        for label in ([None] if entry.members is None else entry.members)
    )
    if time and dt is not None:
        raise InputError(f"the data have the times {time!r}, which set the step; leave dt out")
    for number, run in enumerate(runs):
        if run.sizes[layout.dim] < 2:
            which = f"run {number} has" if len(runs) > 1 else "the data have"
            raise InputError(f"{which} only one snapshot; a fit needs at least two in a row")
        if time and time not in run.variables:
            raise InputError(f"run {number} lacks the coordinate {time!r}; date all runs or none")
    if time:
        own = [run.variables[time] for run in runs]
        common = in_common(own, [f"run {n}" for n in range(len(runs))], like=-1)
        runs = [
            run if new is old else run.assign_coords({time: new})
            for run, old, new in zip(runs, own, common, strict=True)
        ]
        times = [axis.values for axis in common]
        clock, steps = _shared_clock(common, time)
    else:
        clock, steps = Clock(step=float(dt or 1)), [np.arange(r.sizes[layout.dim]) for r in runs]
        times = [clock.after(0, each) for each in steps]
    matrix, rounding = stack(runs, layout, layout.dim, budget)
    member = np.repeat(np.arange(len(runs)), [len(step) for step in steps])
    every = np.concatenate(steps), np.concatenate(times)
    members = entries[-1].members
    return Snapshots(matrix, layout, clock, member, *every, rounding, runs, False, members, sources)


def pairs(given: list[Run], options: Options) -> Snapshots:
    """The snapshots of separate pairs: all of x, then all of y."""
    (x, y), dt, budget = given, options.dt, options.budget
    options = replace(options, members=False)
    entry = _entry(x, options)
    first, layout = entry.runs[0], _layout(entry, x.data)
    second, along = conform(y, layout, "y", options).runs[0], layout.dim
    count = first.sizes[along]
    if second.sizes[along] != count:
        raise InputError(
            f"x has {count} samples but y has {second.sizes[along]}; give one y for each x"
        )
    if along in first.indexes and along in second.indexes:
        ours, theirs = first.indexes[along], second.indexes[along]
        if not ours.equals(theirs) and set(ours) == set(theirs):
            raise InputError(f"x and y list their {along!r} in different orders; sort both alike")
    matrix, rounding = stack([first, second], layout, along, budget)
    taken = {dim for field in layout.fields for dim in field.dims}
    layout = replace(
        layout,
        dim="step" if "time" in taken else "time",
        fields=tuple(replace(field, time_axis=0) for field in layout.fields),
        grid=layout.grid.drop_vars("time" if "time" not in taken else [], errors="ignore"),
    )
    clock = Clock(step=float(dt or 1))
    member, step = np.tile(np.arange(count), 2), np.repeat([0, 1], count)
    return Snapshots(
        matrix, layout, clock, member, step, clock.after(0, step), rounding, [first], True
    )
