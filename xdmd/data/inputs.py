"""Known forcing signals: line them up with the steps that they drive."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.data import tables
from xdmd.data.clock import Clock
from xdmd.data.layout import numbers
from xdmd.data.snapshots import Snapshots
from xdmd.data.uneven import held_means
from xdmd.errors import InputError
from xdmd.io.conventions import cf, dialects
from xdmd.io.conventions.times import AWARE, ZONE
from xdmd.io.conventions.units import spelled
from xdmd.io.runs import trajectories
from xdmd.options import Options


def labelled(inputs: Any, dim: str, time: str | None, members: Hashable = None) -> Any:
    """A table or a dict of signals as a Dataset; anything else as it is."""
    if isinstance(inputs, tables.Table):
        return tables.by_column(inputs, time or dim, members)
    if not isinstance(inputs, dict):
        return inputs
    if inputs and all(isinstance(value, pd.Series) for value in inputs.values()):
        return labelled(pd.DataFrame(inputs), dim, time, members)
    arrays = all(isinstance(value, xr.DataArray) for value in inputs.values())
    try:
        return xr.Dataset(inputs if arrays else {n: (dim, v) for n, v in inputs.items()})
    except ValueError as error:
        raise InputError("the inputs must be series of one length, one for each name") from error


def table(
    inputs: Any, dim: str, time: str | None, names: Sequence[str] | None = None
) -> tuple[list[str], np.ndarray, Any]:
    """The signals' names, their values (time by signal), and their times if they have any."""
    inputs = labelled(inputs, dim, time)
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
    inputs = tables.series_as_signals(inputs, along, names)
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


@dataclass(frozen=True)
class Inputs:
    """The inputs of one run."""

    names: list[str]
    #: Time by signal.
    values: np.ndarray
    #: In order, on the axis of the data's clock; None if the inputs or the data have no times.
    times: np.ndarray | None

    @classmethod
    def read(cls, inputs: Any, names: Sequence[str] | None, dim: str, clock: Clock) -> "Inputs":
        """The signals `names` among what the user gave; or all."""
        found, values, axis = table(inputs, dim, clock.name, names)
        if names is not None:
            if set(names) <= set(found):
                values = values[:, [found.index(name) for name in names]]
            elif len(names) != len(found) or not all(name.startswith("input_") for name in found):
                raise InputError(
                    f"the inputs are {found}, but the model needs {list(names)}; give those"
                )
            found = list(names)
        values = values.astype(np.result_type(values, float))
        if axis is None or clock.name is None:
            return cls(found, values, None)
        if AWARE in clock.attrs and ZONE not in axis.attrs and isinstance(inputs, tables.Table):
            raise InputError(
                f"the data's times are in the zone {clock.attrs[ZONE]}, but the inputs' times "
                "have none; give them theirs with tz_localize"
            )
        times = clock.convert(axis.values, axis.attrs, "the inputs")
        if times is None:
            raise InputError(
                f"the inputs' times are not of the data's kind ({clock.kind}); convert them"
            )
        ranks = clock.order(times)
        return cls(found, values[ranks], times[ranks])

    def rows(self, places: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The values at the steps `wanted`, or NaN, if they lie at the steps `places`."""
        if not len(places):
            return np.full((len(wanted), len(self.names)), np.nan)
        found = np.searchsorted(places, wanted).clip(max=len(places) - 1)
        return np.where((places[found] == wanted)[:, None], self.values[found], np.nan)

    def at_steps(
        self, clock: Clock, origin: Any, steps: np.ndarray, at_origin: np.ndarray | None = None
    ) -> np.ndarray:
        """The values (step by signal) that drive the `steps` after `origin`, or else NaN.

        Inputs without times, and any if `origin` is None, start at step 0. `at_origin` are the
        values at step 0, for signals that have none there.
        """
        if self.times is None:
            values = self.rows(np.arange(len(self.values)), steps)
        else:
            origin = self.times[0] if origin is None else origin
            if clock.uneven:
                return self.held(clock, origin, steps, steps + 1, at_origin)
            values = self._on_steps(clock, origin, steps)
        if at_origin is None:
            return values
        return np.where((steps == 0)[:, None] & np.isnan(values), at_origin, values)

    def _on_steps(self, clock: Clock, origin: Any, steps: np.ndarray) -> np.ndarray:
        assert self.times is not None
        places = clock.steps_to(self.times, origin)
        on_step = ~np.isnan(places)
        # The weather has values on the days that a business is closed.
        if not (on_step.any() if clock.schedule else on_step.all()):
            raise InputError(
                "the inputs' times do not line up with the model's: "
                f"{clock.show(self.times[~on_step][0])} is not on a step of {clock.describe()}; "
                "resample the inputs to the data's times"
            )
        return replace(self, values=self.values[on_step]).rows(places[on_step], steps)

    def held(
        self,
        clock: Clock,
        origin: Any,
        starts: np.ndarray,
        ends: np.ndarray,
        at_origin: np.ndarray | None = None,
    ) -> np.ndarray:
        """The means between these phases from `origin`, where each value holds until the next."""
        assert self.times is not None
        known, values = clock.phases(self.times, origin), self.values
        if at_origin is not None and known[0] > 0:
            known, values = np.append(0, known), np.vstack([at_origin, values])
        return held_means(known, values, starts, ends)


def require_complete(values: np.ndarray, names: Sequence[str], when: Any) -> None:
    """Refuse signals with holes; `when` puts a row into words."""
    holes = np.argwhere(~np.isfinite(values))
    if len(holes):
        row, signal = holes[0]
        raise InputError(
            f"the input {names[signal]!r} has no value at {when(int(row))}; give the inputs for "
            "every step, with times that line up with the data's"
        )


def _holder(signals: xr.Dataset, name: str) -> Hashable | None:
    """The variable that holds the signal `name`, alone or along a further dimension."""
    if name in signals.variables:
        return name
    prefixes = [str(own) for own in signals if name.startswith(f"{own}_")]
    return max(prefixes, key=len, default=next(iter(signals)) if len(signals) == 1 else None)


def agreed_units(inputs: Any, names: Sequence[str], known: Mapping[str, str]) -> dict[str, str]:
    """The units of the signals `names`, as far as they are `known` or `inputs` states them.

    `inputs` may be a list with an entry for each run. Units that differ are refused.
    """
    units = dict(known)
    for given in inputs if isinstance(inputs, list | tuple) else [inputs]:
        if isinstance(given, xr.DataArray):
            given = given.to_dataset(name="input_0" if given.name is None else given.name)
        elif isinstance(given, dict):
            given = xr.Dataset({n: ((), 0, getattr(v, "attrs", {})) for n, v in given.items()})
        if not isinstance(given, xr.Dataset):
            continue
        for name in names:
            holder = _holder(given, name)
            own = None if holder is None else given[holder].attrs.get("units")
            if own is not None and spelled(own) != spelled(units.setdefault(name, str(own))):
                raise InputError(
                    f"the input {name!r} is in {own!r}, not in {units[name]!r}; convert it"
                )
    return units


def units_with(
    snapshots: Snapshots, inputs: Any, names: Sequence[str], known: Mapping[str, str]
) -> dict[str, str]:
    """As `agreed_units`, where `inputs` may also be None or names, for variables of the data."""
    among_the_data = Options(inputs=inputs).signals or inputs is None
    return agreed_units(list(snapshots.runs) if among_the_data else inputs, names, known)


def of_state(inputs: Any, labels: Mapping[Hashable, Any], dim: str, time: str | None) -> Any:
    """The inputs of the state with these `labels`, such as a member's. States share their inputs,
    unless these have their dimensions too."""
    data = labelled(inputs, dim, time, next(iter(labels), None))
    own = {name: label for name, label in labels.items() if name in getattr(data, "dims", ())}
    for name, label in own.items():
        try:
            data = data.sel({name: label}, drop=True)
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError(f"the inputs lack the {name} {label}; add it") from error
    return data if own else inputs


def _for_each_run(inputs: Any, snapshots: Snapshots) -> list:
    sources = snapshots.sources
    entries = sources[-1][0] + 1
    listed = isinstance(inputs, list | tuple) and len(inputs) == len(sources) > 1
    given = trajectories(inputs) if entries > 1 or listed else [inputs]
    if len(given) != entries:
        return given
    axis = snapshots.layout.dim, snapshots.clock.name
    return [
        of_state(given[entry], {} if label is None else {label.name: label.values}, *axis)
        for entry, label in sources
    ]


def _at_snapshots(signals: Inputs, snapshots: Snapshots, rows: np.ndarray) -> np.ndarray:
    """The values (snapshot by signal) that drive the step from each of `rows`, which are a run."""
    clock, steps, times = snapshots.clock, snapshots.step[rows], snapshots.times[rows]
    if signals.times is None:  # one row a snapshot, in the order given
        if len(signals.values) not in (len(rows), len(rows) - 1):
            raise InputError(
                f"there are {len(rows)} snapshots but {len(signals.values)} inputs; give one a "
                "snapshot"
            )
        return signals.at_steps(clock, None, np.arange(len(rows)))
    ranks = np.argsort(steps)
    origin = times[ranks[0]]
    if not clock.uneven:
        return signals.at_steps(clock, origin, steps)
    starts = clock.phases(times[ranks], origin)
    ends = np.append(np.where(np.diff(steps[ranks]) == 1, starts[1:], starts[:-1]), starts[-1])
    return signals.held(clock, origin, starts, ends)[np.argsort(ranks)]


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
        signals = Inputs.read(run, known, snapshots.layout.dim, snapshots.clock)
        known = signals.names
        parts.append(_at_snapshots(signals, snapshots, np.flatnonzero(snapshots.member == member)))
    return list(known or ()), np.vstack(parts).T
