"""Known forcing signals: line them up with the steps that they drive."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xdmd.data import tables
from xdmd.data.clock import Clock
from xdmd.data.layout import numbers
from xdmd.data.snapshots import Snapshots
from xdmd.errors import InputError
from xdmd.io.conventions import cf, dialects
from xdmd.io.conventions.times import AWARE, ZONE, in_units, order, show
from xdmd.io.runs import trajectories


def table(
    inputs: Any, dim: str, time: str | None, names: Sequence[str] | None = None
) -> tuple[list[str], np.ndarray, Any]:
    """The signals' names, their values (time by signal), and their times if they have any."""
    if isinstance(inputs, tables.Table):
        stacked = inputs.index.nlevels > 1
        inputs = inputs.to_xarray() if stacked else tables.by_column(inputs, time or dim)
    if isinstance(inputs, dict):
        labelled = all(isinstance(value, xr.DataArray) for value in inputs.values())
        try:
            inputs = xr.Dataset(inputs if labelled else {n: (dim, v) for n, v in inputs.items()})
        except ValueError as error:
            raise InputError(
                "the inputs must be series of one length, one for each name"
            ) from error
    if not isinstance(inputs, xr.Dataset | xr.DataArray):
        values = np.asarray(numbers(inputs))
        if values.ndim not in (1, 2):
            raise InputError(f"the inputs have the shape {values.shape}; give (time, signals)")
        values = values.reshape(len(values), -1)
        return [f"input_{n}" for n in range(values.shape[1])], values, None
    if isinstance(inputs, xr.DataArray):
        inputs = inputs.to_dataset(name="input_0" if inputs.name is None else inputs.name)
    inputs = dialects.with_times(inputs)
    known = time if time in inputs.variables else dim if dim in inputs.dims else None
    along, clock = cf.find_time(inputs, known)
    signals = {}
    for name in cf.fields_in_time(inputs, along, clock, None):
        signal = inputs[name].transpose(along, ...)
        if signal.ndim > 2 and names is not None:
            continue
        if signal.ndim > 2:
            raise InputError(f"the input {name!r} is a field; give signals with one value a time")
        if signal.ndim == 1:
            signals[str(name)] = signal.values
            continue
        prefix = f"{name}_" if len(inputs) > 1 else ""
        for index, label in enumerate(signal[signal.dims[1]].values):
            signals[f"{prefix}{label}"] = signal.values[:, index]
    if not signals:
        raise InputError(f"the inputs hold no signals; give {list(names or ())}")
    times = inputs.variables[clock] if clock else None
    return list(signals), np.column_stack(list(signals.values())), times


def at_steps(
    inputs: Any, names: Sequence[str] | None, dim: str, clock: Clock, origin: Any, steps: np.ndarray
) -> tuple[list[str], np.ndarray]:
    """The signals (step by signal) `steps` after `origin`, with NaN where they have no value.

    Signals without times, and any if `origin` is None, start at step 0.
    """
    found, values, times = table(inputs, dim, clock.name, names)
    if names is not None:
        if set(names) <= set(found):
            values = values[:, [found.index(name) for name in names]]
        elif len(names) != len(found) or not all(name.startswith("input_") for name in found):
            raise InputError(
                f"the inputs are {found}, but the model needs {list(names)}; give those"
            )
        found = list(names)
    places = np.arange(len(values))
    if times is not None and clock.name is not None:
        if AWARE in clock.attrs and ZONE not in times.attrs and isinstance(inputs, tables.Table):
            raise InputError(
                f"the data's times are in the zone {clock.attrs[ZONE]}, but the inputs' times "
                "have none; give them theirs with tz_localize"
            )
        times = in_units(times.values, times.attrs, clock.attrs, "the inputs")
        if not clock.accepts(times):
            raise InputError(
                f"the inputs' times are not of the data's kind ({clock.kind}); convert them"
            )
        first = times[order(times)[0]]
        places = clock.steps_to(times, first if origin is None else origin)
        if np.isnan(places).any():
            raise InputError(
                "the inputs' times do not line up with the model's: "
                f"{show(times[np.isnan(places)][0])} is not on a step of {clock.describe()}; "
                "resample the inputs to the data's times"
            )
    result = np.full((int(steps.max()) + 1, len(found)), np.nan, np.result_type(values, float))
    inside = (places >= 0) & (places < len(result))
    result[places[inside].astype(int)] = values[inside]
    return found, result[steps]


def require_complete(values: np.ndarray, names: Sequence[str], when: Any) -> None:
    """Refuse signals with holes; `when` puts a row into words."""
    holes = np.argwhere(~np.isfinite(values))
    if len(holes):
        row, signal = holes[0]
        raise InputError(
            f"the input {names[signal]!r} has no value at {when(int(row))}; give the inputs for "
            "every step, with times that line up with the data's"
        )


def _for_each_run(inputs: Any, snapshots: Snapshots) -> list:
    """The members of an ensemble share their inputs, unless these have its dimension too."""
    sources = snapshots.sources
    entries = sources[-1][0] + 1
    listed = isinstance(inputs, list | tuple) and len(inputs) == len(sources) > 1
    given = trajectories(inputs) if entries > 1 or listed else [inputs]
    if len(given) != entries:
        return given
    runs = []
    for entry, label in sources:
        run = given[entry]
        if label is not None and label.name in getattr(run, "dims", ()):
            try:
                run = run.sel({label.name: label.values}, drop=True)
            except (KeyError, IndexError) as error:
                raise InputError(
                    f"the inputs lack the {label.name} {label.values}; add it"
                ) from error
        runs.append(run)
    return runs


def _at_the_same_times(inputs: Any, dim: str, snapshots: Snapshots, rows: np.ndarray) -> dict:
    """Dated signals as undated ones, one value for each of `rows`, whose times are uneven."""
    names, values, times = table(inputs, dim, snapshots.clock.name)
    places = {time: place for place, time in enumerate(times)}
    if absent := [row for row in rows if snapshots.times[row] not in places]:
        raise InputError(
            f"the inputs have no value at {snapshots.when(absent[0])}; since the times are uneven, "
            "give them at the data's own times"
        )
    return dict(zip(names, values[[places[snapshots.times[row]] for row in rows]].T, strict=True))


def training_inputs(
    inputs: Any, names: list[str], snapshots: Snapshots
) -> tuple[list[str], np.ndarray]:
    """The names of the signals, and their values (signal by snapshot).

    `names` are those of the variables of the data that `inputs` names, if it names any.
    """
    count = len(snapshots.step)
    if inputs is None:
        return [], np.empty((0, count))
    if snapshots.paired:
        names, values, _ = table(inputs, "sample", None)
        if len(values) != count // 2:
            raise InputError(
                f"there are {count // 2} pairs but {len(values)} inputs; give one a pair"
            )
        return names, np.vstack([values, values]).T
    if names:
        runs: list = [run.reset_coords(names)[names] for run in snapshots.runs]
    else:
        runs = _for_each_run(inputs, snapshots)
    if len(runs) != snapshots.member.max() + 1:
        raise InputError("give a list of inputs with one entry for each run of the data")
    known, parts = None, []
    for member, run in enumerate(runs):
        rows = np.flatnonzero(snapshots.member == member)
        steps, dim, clock = snapshots.step[rows], snapshots.layout.dim, snapshots.clock
        _, values, times = table(run, dim, clock.name)
        if times is None or clock.name is None:  # one row a snapshot, in the order given
            if len(values) not in (len(rows), len(rows) - 1):
                raise InputError(
                    f"there are {len(rows)} snapshots but {len(values)} inputs; give one a snapshot"
                )
            steps = np.arange(len(rows))
        elif clock.uneven:
            run, steps = _at_the_same_times(run, dim, snapshots, rows), np.arange(len(rows))
        origin = snapshots.times[rows][np.argmin(steps)]
        known, values = at_steps(run, known, dim, clock, origin, steps)
        parts.append(values)
    return list(known or ()), np.vstack(parts).T
