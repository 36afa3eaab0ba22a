"""A model with parameters: its runs, the ordinary model at one value, and runs at many."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.compression.basis import Basis, realise
from xdmd.compression.result import Compression
from xdmd.data.initial import Initial
from xdmd.data.inputs import agreed_units, units_with
from xdmd.data.preparation import Prepared
from xdmd.data.timeline import require_steps
from xdmd.errors import InputError, warn
from xdmd.model.parts import Parts
from xdmd.options import Options
from xdmd.runtime import limits
from xdmd.runtime.progress import phase
from xdmd.runtime.scheduling import small_matrices
from xdmd.surrogates import watch
from xdmd.surrogates.parametric import swept
from xdmd.surrogates.space import Space
from xdmd.surrogates.sweep import Sweep
from xdmd.surrogates.values import ERROR, INNER, wanted_values

RUN = "run"


def fit_sweep(
    prepared: Prepared, compression: Compression, space: Space, options: Options
) -> Parts:
    units = units_with(prepared.snapshots, options.inputs, prepared.input_names, {})
    with phase("choosing the model"), small_matrices(compression.coefficients.size):
        fitted, sweep, timeline = swept(prepared, compression, space, options)
    with phase("building the basis"):
        needed = [*sweep.needed(), fitted.first]
        basis, *maps = realise(compression, needed, prepared, options.budget)
    layout = prepared.snapshots.layout
    return Parts(fitted.rebased(*maps), basis, layout, timeline, sweep.rebased(*maps), units)


def _sweep(parts: Parts) -> Sweep:
    if parts.sweep is None:
        raise InputError(
            "this model has no parameters to vary; use predict or forecast, or fit it to several "
            "runs with parameters"
        )
    return parts.sweep


def run_table(parts: Parts) -> pd.DataFrame:
    if parts.sweep is None:
        return pd.DataFrame()
    sweep, space = parts.sweep, parts.sweep.space
    table = pd.DataFrame(space.values, columns=list(space.names), copy=True).rename_axis(RUN)
    if any(space.paths):
        table["path"] = space.paths
    return table.assign(**{ERROR: sweep.errors, INNER: sweep.inner})


def facts(parts: Parts) -> dict[str, str]:
    """The lines that a printed model has for its parameters."""
    if (sweep := parts.sweep) is None:
        return {}
    space, inner = sweep.space, sweep.errors[sweep.inner]
    ranges = zip(space.names, space.low, space.high, strict=True)
    spans = ", ".join(f"{name} from {low:.4g} to {high:.4g}" for name, low, high in ranges)
    mean, worst = (f"{float(f'{100 * error:.2g}'):g}%" for error in (inner.mean(), inner.max()))
    return {
        "runs": f"{len(space.values)}, with {spans}",
        "held out": f"relative error {mean} on the {len(inner)} inner run(s), and at most {worst}",
    }


def _doubts(sweep: Sweep, values: np.ndarray, steps: int) -> dict[str, str]:
    """What can be said of runs at `values` before they are made."""
    covered = sweep.covered(values)
    doubts = {
        "range": sweep.space.outside(values),
        "end": watch.past_the_end(steps, covered),
    }
    return {kind: text for kind, text in doubts.items() if text}


def _most_apart(parts: Parts, sweep: Sweep) -> float:
    """How far an initial state may be from what the model can take."""
    most = watch.tolerance(parts.fitted.errors.sizes, parts.fitted.radius)
    return most if sweep.flow else max(most, 3 * sweep.start_error * sweep.frame.size)


def at_values(parts: Parts, given: dict[str, Any]) -> Parts:
    """The ordinary model at one value of each parameter. Its training data are its own run."""
    sweep, fitted, record = _sweep(parts), parts.fitted, parts.fitted.training
    assert record is not None
    if several := [name for name, value in given.items() if np.size(value) != 1]:
        raise InputError(f"give {several[0]!r} as one number; simulate takes several")
    if not given:
        raise InputError(f"give a value to each of: {', '.join(sweep.space.names)}")
    values = wanted_values(given, sweep.space)
    signals = record.signals_at(record.columns, fitted.map.signals).T[:, None, 1:]
    doubts = _doubts(sweep, values, sweep.steps)
    for text in doubts.values():
        warn(text)
    with np.errstate(over="ignore", invalid="ignore"):
        path = sweep.paths(values, sweep.steps, None, signals)[0]
        own, frame = sweep.map_at(values[0], fitted.map.signals, fitted.map.floor)
        if not np.isfinite(own.transition).all():
            raise InputError("at these values the model explodes in one step; stay nearer the runs")
    # A run that explodes is kept finite, so that the modes can still be looked at.
    path = np.where(abs(path) < 1e50, path, 1e50)
    record = replace(record, coefficients=sweep.frame.decode(path.T))
    directions, strengths = frame.listed()
    fitted = replace(
        fitted,
        map=own,
        pairs=sweep.steps,
        first=record.coefficients[:, :1] - frame.mean,
        last=record.coefficients[:, -1:] - frame.mean,
        directions=directions,
        strengths=strengths,
        doubts=fitted.doubts | doubts,
        training=record,
        variance=float(np.mean(record.distances**2)),
        first_phase=-sweep.steps,
        follows=None if sweep.flow else _most_apart(parts, sweep),
    )
    return replace(parts, fitted=fitted, sweep=None)


@dataclass(frozen=True)
class Simulated:
    #: (run, step, reading), where the readings are those of a view of the frame's coordinates.
    readings: np.ndarray
    #: The user's initial states, if there are any.
    initial: Initial | None
    #: The lengths and the labels of the runs and of the steps.
    sizes: dict
    coords: dict


def _initial(parts: Parts, initial: Any, count: int) -> Initial:
    given = parts.initial(initial)
    if given.states.shape[1] not in (1, count):
        raise InputError(
            f"there are {given.states.shape[1]} initial states for {count} run(s); give one state, "
            "or one for each run"
        )
    if given.phases is not None and abs(given.phases - parts.runner.undated).max() > 0.5:
        raise InputError(
            "simulate starts at the first time of the training runs, but the initial state is "
            "dated otherwise; drop its time, or use given(...).predict"
        )
    return given


def _signals(parts: Parts, inputs: Any, steps: int, runs: xr.DataArray) -> np.ndarray:
    """(step, run, signal), without the leading 1."""
    timeline, first = parts.timeline, parts.runner.undated
    origin = timeline.clock.after(timeline.end, first)[0]
    agreed_units(inputs, timeline.inputs, parts.input_units)
    drive = timeline.drive(inputs, origin, steps, states=runs)
    return parts.map.signals.at(first + np.arange(steps + 1)[:, None], drive)[..., 1:]


def simulated(
    parts: Parts,
    given: Any,
    steps: int | None,
    initial: Any,
    inputs: Any,
    view: Callable[[np.ndarray], np.ndarray],
) -> Simulated:
    """The runs at the values `given`. `view` takes rows of the basis's coordinates to readings."""
    steps = None if steps is None else require_steps(steps, 0)
    sweep, timeline = _sweep(parts), parts.timeline
    values, frame = wanted_values(given, sweep.space), sweep.frame
    steps, count = sweep.steps if steps is None else steps, len(values)
    plain = replace(parts, fitted=replace(parts.fitted, first_phase=-sweep.steps), sweep=None)
    seen = view(np.hstack([frame.mean, frame.lift]).T)
    limits.RESULT.check("the result", count * (steps + 1) * seen.shape[1])
    parts.basis.budget.require(
        (seen.itemsize * seen.shape[1] + 24) * count * (steps + 1),
        f"{count} runs of {steps} steps",
        "ask for fewer runs at a time",
    )
    labels = {name: (RUN, column) for name, column in zip(sweep.space.names, values.T, strict=True)}
    labels[RUN] = RUN, np.arange(count)
    signals = _signals(plain, inputs, steps, xr.DataArray(np.arange(count), labels, RUN))
    states = None if initial is None else _initial(plain, initial, count)
    inside = None if states is None else plain.encode(states)
    starts = None if inside is None else frame.encode(inside[0].T).T
    dtype = np.result_type(seen, sweep.runs.table, 0.0 if starts is None else starts)
    readings, distances = np.empty((count, steps + 1, seen.shape[1]), dtype), []

    def of_block(rows: np.ndarray, block: slice) -> np.ndarray:
        return rows if len(rows) == 1 else rows[block]

    with np.errstate(over="ignore", invalid="ignore"), small_matrices(frame.rank**2):
        for block in sweep.blocks(count, steps):
            own = of_block(signals.swapaxes(0, 1), block).swapaxes(0, 1)
            first = None if starts is None else of_block(starts, block)
            paths = sweep.paths(values[block], steps, first, own)
            readings[block] = paths @ seen[1:] + seen[0]
            distances.append(np.sqrt(np.vecdot(paths, paths).real) * frame.size)
    is_linear = parts.fitted.map.is_linear
    texts = [
        *_doubts(sweep, values, steps).values(),
        _about_the_starts(plain, sweep, values, states, inside),
        watch.straying(np.vstack(distances).T, parts.fitted.radius, is_linear),
    ]
    for text in filter(None, texts):
        warn(text)
    times = timeline.dated(
        timeline.clock.after(timeline.end, plain.runner.undated + np.arange(steps + 1))
    )
    return Simulated(readings, states, {RUN: count, timeline.dim: steps + 1}, labels | times)


def _about_the_starts(
    parts: Parts, sweep: Sweep, values: np.ndarray, states: Initial | None, inside: Any
) -> str | None:
    fitted, frame = parts.fitted, sweep.frame
    if states is None:
        if (error := sweep.start_error * frame.size) <= watch.tolerance(
            fitted.errors.sizes, fitted.radius
        ):
            return None
        return (
            "the training runs start from different states, which the parameters give only to "
            f"{error / fitted.radius:.0%} of the training range; give the state as initial"
        )
    if sweep.flow:
        return parts.doubt_about(states, inside)
    own = sweep.runs.paths(sweep.space.scaled(values, sweep.run_scales), 0)[:, 0]
    misses = parts.distances(states, inside, frame.decode(own.T).T)
    return watch.unlike_the_runs(misses, _most_apart(parts, sweep), fitted.radius, follows=True)


def simulate(parts: Parts, values: Any, steps: int | None, initial: Any, inputs: Any) -> xr.Dataset:
    """Whole fields. Their coordinates are kept in the frame, which is narrower than the basis."""
    found = simulated(parts, values, steps, initial, inputs, lambda rows: np.eye(len(rows)))
    frame, basis = _sweep(parts).frame, parts.basis
    rows = basis.lift(np.hstack([frame.mean, frame.lift]).T)
    narrow = Basis(
        rows if isinstance(rows, np.ndarray) else rows.rechunk({0: -1}), basis.weights, basis.budget
    )
    count, length, _ = found.readings.shape
    # With no states to add, this only makes each lazy block hold whole runs, as the result's do.
    in_runs = np.empty((0, length, len(basis.weights))), np.empty((count, 0))
    flat = narrow.lift(found.readings.reshape(-1, len(rows)), *in_runs)
    if found.initial is not None:
        flat[::length] = np.where(basis.weights > 0, found.initial.states[0], np.nan)
    return parts.layout.unstack(flat, found.sizes, found.coords)
