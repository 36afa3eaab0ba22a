"""A model's small parts as the variables and the settings of its file."""

import json
from dataclasses import asdict, replace
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from xdmd.data.clock import Clock
from xdmd.data.timeline import Timeline
from xdmd.dynamics.record import Record
from xdmd.io.writers.netcdf import storable
from xdmd.model import migration
from xdmd.model.parts import Parts
from xdmd.model.stored_errors import errors_from, errors_variables
from xdmd.model.stored_map import (
    candidate_from,
    candidate_settings,
    map_from,
    map_settings,
    map_variables,
)
from xdmd.model.supplement import Supplement
from xdmd.selection.fitted import Fitted
from xdmd.surrogates.stored import sweep_to

#: The small arrays: their dimensions, and what they are.
_FITTED = {
    "first": (("state", "first"), "the first training state"),
    "last": (("state", "last"), "the state that a forecast starts from"),
    "mean": (("coordinate", "first"), "the mean training snapshot"),
    "misfit": (("error", "misfit"), "columns with the covariance of the training errors"),
}
_OPTIONAL = {
    "directions": (("coordinate", "direction"), "the directions that the modes are listed on"),
    "strengths": (("direction",), "their singular values in the training anomalies"),
}
_TRAINING = {
    "coefficients": (("coordinate", "snapshot"), "the training snapshots"),
    "inputs": (("input", "snapshot"), "the inputs at each"),
    "member": (("snapshot",), "its run"),
    "step": (("snapshot",), "its step in that run"),
    "phase": (("snapshot",), "its steps from the last training snapshot"),
    "columns": (("present",), "the snapshots that are not missing, in order"),
}
#: The snapshots as they were, if the training record was resampled from them.
_RAW = {
    name: (tuple(f"raw_{dim}" for dim in dims), f"{text}, at uneven times")
    for name, (dims, text) in _TRAINING.items()
}
_SUPPLEMENT = {
    "outside": (("projection", "given"), "random projections of what the basis leaves out"),
    "estimated": (("given",), "whether a snapshot holds estimated values"),
}
_SETTINGS, _LATER_SETTINGS = (
    ("pairs", "radius", "table", "doubts"),
    ("provenance", "own_delays", "horizon", "variance", "first_phase", "follows", "asked"),
)
_MICROSECOND = timedelta(microseconds=1)


def _variables(owner: Any, table: dict, prefix: str = "") -> dict:
    return {
        prefix + name: ([f"xdmd_{dim}" for dim in dims], getattr(owner, name), {"long_name": text})
        for name, (dims, text) in table.items()
        if getattr(owner, name) is not None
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
    fitted = parts.fitted
    layout, timeline, record = parts.layout, parts.timeline, parts.fitted.training
    clock = replace(timeline.clock, attrs={})
    settings = {
        "map": map_settings(fitted.map),
        "one_lag": fitted.one_lag and map_settings(fitted.one_lag),
        "candidate": candidate_settings(fitted.candidate),
        "one_lag_candidate": candidate_settings(fitted.one_lag_candidate),
        **{name: getattr(fitted, name) for name in (*_SETTINGS, *_LATER_SETTINGS)},
        "freedom": fitted.errors.freedom,
        "training": record
        and {name: getattr(record, name) for name in ("points", "noise", "leading")},
        "kind": layout.kind,
        "named": layout.named,
        "left_out": layout.left_out,
        "dim": layout.dim,
        "time_axes": {str(field.name): field.time_axis for field in layout.fields},
        "clock": asdict(clock),
        "end": clock.dump(timeline.end),
        "inputs": timeline.inputs,
        "input_units": parts.input_units,
        "tested_at": parts.supplement.tested_at,
        "has_changed": parts.supplement.has_changed,
        "members": None if timeline.members is None else timeline.members.name,
    }
    variables = map_variables(fitted.map) | _variables(fitted, _FITTED | _OPTIONAL)
    variables |= errors_variables(fitted.errors)
    if fitted.one_lag is not None:
        variables |= map_variables(fitted.one_lag, "one_lag_")
    if record is not None:
        variables |= _variables(record, _TRAINING, "training_")
        variables |= _variables(parts.supplement, _SUPPLEMENT, "training_")
        if record.raw is not None:
            variables |= _variables(record.raw, _RAW, "raw_")
        variables["training_times"] = (["xdmd_time"], _counted(timeline), {})
    variables["last_inputs"] = (
        ["xdmd_input", "xdmd_member"][: timeline.last_inputs.ndim],
        timeline.last_inputs,
        {},
    )
    if parts.sweep is not None:
        arrays, settings["sweep"] = sweep_to(parts.sweep)
        variables |= arrays
    variables["time_attributes"] = ([], 0, storable(timeline.clock.attrs))
    attrs = {
        "variant": fitted.variant,
        "method": fitted.method,
        "rank": fitted.map.rank,
        "delays": fitted.map.delays,
        "dt": clock.dt,
        "settings": json.dumps(settings),
    }
    return xr.Dataset(variables, attrs=attrs)


def supplement_from(root: xr.Dataset, settings: dict) -> Supplement:
    arrays = {n: root[f"training_{n}"].values for n in _SUPPLEMENT if f"training_{n}" in root}
    estimated = arrays["estimated"].astype(bool) if "estimated" in arrays else None
    tests = settings.get("tested_at"), settings.get("has_changed", False)
    return Supplement(arrays.get("outside"), estimated, *tests)


def from_root(
    root: xr.Dataset, settings: dict, members: xr.DataArray | None
) -> tuple[Fitted, Timeline]:
    """What version 1 lacks keeps its default: no cycle, and no training snapshots."""
    clock = Clock(**settings["clock"] | {"attrs": root["time_attributes"].attrs})
    end, record, times = clock.parse(settings["end"]), None, None
    if settings.get("training"):
        record = Record(**_arrays(root, _TRAINING, "training_"), **settings["training"])
        if "raw_phase" in root:
            raw = Record(**_arrays(root, _RAW, "raw_"), **settings["training"])
            record = replace(record, raw=raw)
        times = _times(root["training_times"].values, clock, end)
    if "map" in settings:
        own: dict[str, Any] = {
            "map": map_from(root, settings["map"]),
            "one_lag": settings["one_lag"] and map_from(root, settings["one_lag"], "one_lag_"),
            "candidate": candidate_from(settings["candidate"]),
            "one_lag_candidate": candidate_from(settings["one_lag_candidate"]),
        }
        own |= {name: root[name].values for name in _OPTIONAL if name in root}
    else:
        own = migration.of_the_map(root, settings, record)
    fitted = Fitted(
        variant=root.attrs["variant"],
        method=root.attrs["method"],
        **own,
        errors=errors_from(root, settings),
        training=record,
        **_arrays(root, _FITTED),
        **{name: settings[name] for name in _SETTINGS},
        **{name: settings[name] for name in _LATER_SETTINGS if name in settings},
    )
    inputs = tuple(settings["inputs"]), root["last_inputs"].values
    return fitted, Timeline(clock, settings["dim"], end, *inputs, times, members)
