"""Initial states as the user gives them, checked and flattened."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xdmd.data.layout import Kind, Layout, kind_of
from xdmd.data.timeline import Timeline
from xdmd.errors import InputError


@dataclass(frozen=True)
class Initial:
    #: (delay, state, point), the newest snapshot first, with zeros on masked points.
    states: np.ndarray
    #: The dimensions that several states came along, and their coordinates.
    sizes: dict
    coords: dict
    time: Any
    kind: Kind


def read_initial(
    initial: Any, layout: Layout, timeline: Timeline, valid: np.ndarray, delays: int
) -> Initial:
    kind, dim = kind_of(initial), layout.dim
    data = layout.align(initial, "the initial state")
    extra = layout.extra_dims(data)
    if delays > 1 and kind == "array" and extra:
        data = data.rename({extra[-1]: dim})
    if delays > 1 and data.sizes.get(dim, 1) < delays:
        raise InputError(
            f"this model's state is {delays} consecutive snapshots; give that many along {dim!r}, "
            "oldest first, or refit with delays=1"
        )
    data, time = timeline.start(data, delays)
    if delays == 1 and data.sizes.get(dim, 1) > 1:
        data = data.rename({dim: f"initial_{dim}"})
    data = data.isel({dim: slice(-delays, None)}) if dim in data.dims else data
    if dim not in data.dims:
        data = data.drop_vars(dim, errors="ignore").expand_dims(dim)
    batch = [d for d in layout.extra_dims(data) if d != dim]
    states = layout.stack(data, [dim, *batch]).reshape(delays, -1, layout.size)[::-1]
    if not states.size:
        raise InputError("there are no initial states; give at least one")
    states = states.astype(np.result_type(states, float), copy=False)
    states = states if valid.all() else np.where(valid, states, 0)
    if not np.isfinite(states).all():
        bad = ~np.isfinite(states).all(axis=(0, 1))
        raise InputError(
            f"the initial state is missing or infinite at {bad.sum()} point(s) that the model "
            f"needs, first in {layout.locate(int(np.argmax(bad)))}; fill them"
        )
    coords = {
        name: coord.variable
        for name, coord in data.coords.items()
        if coord.dims and set(coord.dims) <= set(batch) and name != timeline.clock.name
    }
    if kind == "array" and layout.kind != "array":
        kind = layout.kind
    return Initial(states, {d: data.sizes[d] for d in batch}, coords, time, kind)
