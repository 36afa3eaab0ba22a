"""A model's small parts as the variables and the settings of its file."""

import json
from dataclasses import asdict, replace
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from xdmd.data.clock import Clock
from xdmd.data.cycle import Cycle
from xdmd.data.timeline import Timeline
from xdmd.dynamics.memory import Map, Memory
from xdmd.dynamics.operator import Operator
from xdmd.dynamics.record import Record
from xdmd.io.writers.netcdf import storable
from xdmd.model.parts import Parts
from xdmd.selection.fitted import Fitted

#: The small arrays: their dimensions, and what they are.
_OPERATOR = {
    "lift": (("state", "term"), "z -> [z +] lift (read z + drive [1, u]), z in the basis"),
    "read": (("term", "state"), "the amplitudes of the terms, from the state"),
    "drive": (("term", "signal"), "the amplitudes of the terms, from 1 and the inputs"),
    "excitation": (("term",), "singular values of the training states"),
}
_FITTED = {
    "first": (("state", "first"), "the first training state"),
    "last": (("state", "last"), "the state that a forecast starts from"),
    "mean": (("coordinate", "first"), "the mean training snapshot"),
    "misfit": (("error", "misfit"), "columns with the covariance of the training errors"),
    "spread": (("coordinate", "spread"), "columns with the covariance of the held-out errors"),
    "leads": (("lead",), "steps ahead"),
    "errors": (("lead",), "root mean square norm of the held-out errors"),
}
_MEMORY = {
    "weights": (("lag",), "alpha in z -> sum of alpha z + D B [D^H z, ...] + F [1, u, cycle]"),
    "directions": (("coordinate", "direction"), "D"),
    "coupling": (("direction", "coupled"), "B"),
    "drive": (("coordinate", "signal"), "F"),
    "excitation": (("direction",), "singular values of the training anomalies"),
}
_TRAINING = {
    "coefficients": (("coordinate", "snapshot"), "the training snapshots"),
    "inputs": (("input", "snapshot"), "the inputs at each"),
    "member": (("snapshot",), "its run"),
    "step": (("snapshot",), "its step in that run"),
    "phase": (("snapshot",), "its steps from the last training snapshot"),
    "columns": (("present",), "the snapshots that are not missing, in order"),
}
_SETTINGS, _LATER_SETTINGS = (
    ("pairs", "radius", "table", "doubts"),
    ("freedom", "origins", "own_delays", "horizon", "variance"),
)
_MICROSECOND = timedelta(microseconds=1)


def _variables(owner: Any, table: dict, prefix: str = "") -> dict:
    return {
        prefix + name: ([f"xdmd_{dim}" for dim in dims], getattr(owner, name), {"long_name": text})
        for name, (dims, text) in table.items()
    }


def _arrays(root: xr.Dataset, table: dict, prefix: str = "") -> dict:
    return {name: root[prefix + name].values for name in table}


def _counted(timeline: Timeline) -> np.ndarray:
    """The training times as plain numbers, exactly."""
    times = timeline.times
    assert times is not None
    if timeline.clock.kind == "cftime":
        return np.array([(time - timeline.end) // _MICROSECOND for time in times])
    return times if timeline.clock.kind == "number" else times.astype(np.int64)


def _times(counts: np.ndarray, clock: Clock, end: Any) -> np.ndarray:
    if clock.kind == "cftime":
        return np.array([end + int(count) * _MICROSECOND for count in counts])
    return counts if clock.kind == "number" else counts.astype(end.dtype)


def to_root(parts: Parts) -> xr.Dataset:
    fitted, operator = parts.fitted, parts.operator
    layout, timeline, record = parts.layout, parts.timeline, parts.fitted.training
    clock = replace(timeline.clock, attrs={})
    settings = {
        "residual": isinstance(operator, Operator) and operator.residual,
        "floor": operator.floor,
        **{name: getattr(fitted, name) for name in (*_SETTINGS, *_LATER_SETTINGS)},
        "cycle": asdict(fitted.cycle),
        "training": record and {"points": record.points, "noise": record.noise},
        "kind": layout.kind,
        "named": layout.named,
        "left_out": layout.left_out,
        "dim": layout.dim,
        "time_axes": {str(field.name): field.time_axis for field in layout.fields},
        "clock": asdict(clock),
        "end": clock.dump(timeline.end),
        "inputs": timeline.inputs,
        "members": None if timeline.members is None else timeline.members.name,
    }
    remembers = isinstance(operator, Memory)
    variables = (
        _variables(operator, _MEMORY, "memory_") if remembers else _variables(operator, _OPERATOR)
    )
    variables |= _variables(fitted, _FITTED)
    if record is not None:
        variables |= _variables(record, _TRAINING, "training_")
        variables["training_times"] = (["xdmd_time"], _counted(timeline), {})
    variables["last_inputs"] = (["xdmd_input"], timeline.last_inputs, {})
    variables["time_attributes"] = ([], 0, storable(timeline.clock.attrs))
    attrs = {
        "variant": fitted.variant,
        "method": fitted.method,
        "rank": operator.rank,
        "delays": operator.delays,
        "dt": clock.dt,
        "settings": json.dumps(settings),
    }
    return xr.Dataset(variables, attrs=attrs)


def _operator(root: xr.Dataset, settings: dict) -> Map:
    if "memory_weights" in root:
        return Memory(**_arrays(root, _MEMORY, "memory_"), floor=settings["floor"])
    switches = {"residual": settings["residual"], "delays": int(root.attrs["delays"])}
    return Operator(**_arrays(root, _OPERATOR), floor=settings["floor"], **switches)


def from_root(
    root: xr.Dataset, settings: dict, members: xr.DataArray | None
) -> tuple[Fitted, Timeline]:
    """What version 1 lacks keeps its default: no cycle, and no training snapshots."""
    clock = Clock(**settings["clock"] | {"attrs": root["time_attributes"].attrs})
    end, record, times = clock.parse(settings["end"]), None, None
    if settings.get("training"):
        record = Record(**_arrays(root, _TRAINING, "training_"), **settings["training"])
        times = _times(root["training_times"].values, clock, end)
    cycle = settings.get("cycle", asdict(Cycle()))
    fitted = Fitted(
        variant=root.attrs["variant"],
        method=root.attrs["method"],
        operator=_operator(root, settings),
        cycle=Cycle(tuple(cycle["periods"]), tuple(cycle["harmonics"]), cycle["trend"]),
        training=record,
        **_arrays(root, _FITTED),
        **{name: settings[name] for name in _SETTINGS},
        **{name: settings[name] for name in _LATER_SETTINGS if name in settings},
    )
    inputs = tuple(settings["inputs"]), root["last_inputs"].values
    return fitted, Timeline(clock, settings["dim"], end, *inputs, times, members)
