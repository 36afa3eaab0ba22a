"""Initial states as the user gives them, checked and flattened."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xdmd.data.clock import Clock
from xdmd.data.layout import Kind, Layout, kind_of
from xdmd.data.timeline import Timeline
from xdmd.data.uneven import interpolated, outages
from xdmd.errors import InputError

#: The uneven snapshots before a history that help to interpolate it.
_MARGIN = 8


@dataclass(frozen=True)
class Initial:
    #: (delay, state, point), the newest snapshot first, with zeros on masked points.
    states: np.ndarray
    #: The dimensions that several states came along, and their coordinates.
    sizes: dict
    coords: dict
    time: Any
    kind: Kind
    #: Each state's steps from the last training snapshot, if the states are dated.
    phases: np.ndarray | None
    #: An array along `sizes` with the states' labels, by which each finds its own inputs.
    labels: xr.DataArray


def _phases(data: xr.Dataset, batch: list, timeline: Timeline) -> np.ndarray | None:
    """Each state's steps from the last training snapshot, or None if the states are undated.

    The time coordinate dates them, or else the first of their coordinates that holds dates.
    """
    clock, dims = timeline.clock, (timeline.dim, *batch)
    dated = [
        str(name)
        for name, coord in data.coords.items()
        if set(coord.dims) <= set(dims)
        if coord.dtype.kind in "fiuMm" or hasattr(coord.values.flat[0], "calendar")
    ]
    names = [n for n in (clock.name or timeline.dim, f"initial_{timeline.dim}") if n in dated]
    if clock.kind != "number":
        names += [n for n in dated if data[n].dims and clock.accepts(data[n].values)]
    for name in names if timeline.end is not None else ():
        axis = data[name].variable.set_dims({d: data.sizes[d] for d in dims}).transpose(*dims)
        times = clock.convert(np.ravel(axis.values[-1]), data[name].attrs, "the initial state")
        if times is not None:
            return timeline.phases(times)
    return None


def _history(times: np.ndarray, clock: Clock, delays: int) -> tuple[int, np.ndarray | None]:
    """How many of the last of sorted `times` give a state's history, with no gap among them; and
    their phases from the last, if they are uneven and so need interpolating."""
    apart = np.diff(clock.steps_to(times[-delays:], times[-1]))
    on_steps = len(apart) - np.flatnonzero(apart != 1).max(initial=-1)
    if not clock.uneven:
        return on_steps, None
    phases = clock.phases(times, times[-1])
    since_outage = np.flatnonzero(outages(np.diff(phases))).max(initial=-1) + 1
    phases = phases[max(since_outage, np.searchsorted(phases, 1 - delays) - _MARGIN) :]
    return (len(phases), phases) if len(phases) > on_steps else (on_steps, None)


def read_initial(
    initial: Any, layout: Layout, timeline: Timeline, valid: np.ndarray, delays: int, partial: bool
) -> Initial:
    """The last `delays` snapshots of each state; or, if `partial` will do, as many as it has."""
    kind, dim = kind_of(initial), layout.dim
    data = layout.align(initial, "the initial state")
    extra = layout.extra_dims(data)
    if delays > 1 and kind == "array" and extra:
        data = data.rename({extra[-1]: dim})
    if data.sizes.get(dim, 1) < delays and delays > 1 and not partial:
        raise InputError(
            f"this model's state is {delays} consecutive snapshots; give that many along {dim!r}, "
            "oldest first, or refit with delays=1"
        )
    times, count, uneven = timeline.times_of(data, "the initial state"), delays, None
    if times is not None and delays > 1 and len(times) > 1:
        ranks = timeline.clock.order(times)
        count, uneven = _history(times[ranks], timeline.clock, delays)
        data, times = data.isel({dim: ranks[-count:]}), times[ranks[-count:]]
        steps = count if uneven is None else min(delays, int(-uneven[0]) + 1)
        if steps < delays and not partial:
            raise InputError(
                f"the initial states are not {timeline.clock.span(1)} apart; give a run of them "
                f"that reaches {timeline.clock.span(delays - 1)} back with no gap"
            )
    time = times[-1] if times is not None and (delays > 1 or len(times) == 1) else None
    if delays == 1 and data.sizes.get(dim, 1) > 1:
        data = data.rename({dim: f"initial_{dim}"})
    data = data.isel({dim: slice(-count, None)}) if dim in data.dims else data
    if dim not in data.dims:
        data = (
            data.expand_dims(dim)
            if dim not in data.coords or not data[dim].ndim
            else data.rename({dim: f"initial_{dim}"}).expand_dims(dim)
        )
    batch = [d for d in layout.extra_dims(data) if d != dim]
    states = layout.stack(data, [dim, *batch]).reshape(data.sizes[dim] or 1, -1, layout.size)[::-1]
    if not states.size:
        raise InputError("there are no initial states; give at least one")
    states = states.astype(np.result_type(states, float), copy=False)
    states = states if valid.all() else np.where(valid, states, 0)
    if not np.isfinite(states).all():
        bad = ~np.isfinite(states).all(axis=(0, 1))
        raise InputError(
            f"the initial state is missing or infinite at {bad.sum()} point(s) that the model "
            f"needs, first in {layout.locate(int(np.argmax(bad)))}; fill them with model.fill"
        )
    if uneven is not None:
        states = interpolated(uneven, states[::-1], -np.arange(steps))
    coords = {
        name: coord.variable
        for name, coord in data.coords.items()
        if coord.dims and set(coord.dims) <= set(batch) and name != timeline.clock.name
    }
    if kind == "array" and layout.kind != "array":
        kind = layout.kind
    sizes = {d: data.sizes[d] for d in batch}
    labels = xr.DataArray(np.zeros(tuple(sizes.values())), coords, batch)
    member = None if timeline.members is None else timeline.members.name
    if member in data.coords and not data[member].ndim:
        labels = labels.assign_coords({member: data[member].variable})
    return Initial(states, sizes, coords, time, kind, _phases(data, batch, timeline), labels)
