"""A model that has taken in newer snapshots. It needs only the coefficients that it holds."""

from dataclasses import replace
from typing import Any

import numpy as np

from xdmd.compression.basis import Basis
from xdmd.compression.compress import LAST_SNAPSHOTS
from xdmd.compression.extension import extended, restricted
from xdmd.data.continuation import continuation
from xdmd.data.inputs import require_complete, training_inputs
from xdmd.data.snapshots import Snapshots
from xdmd.data.uneven import outages
from xdmd.dynamics.record import ON_STEP, Record, held_inputs, series_of
from xdmd.dynamics.uneven import resampled
from xdmd.errors import InputError, warn
from xdmd.io.conventions.missing import mask_default_fill
from xdmd.io.conventions.times import show
from xdmd.io.runs import read_run, reading
from xdmd.model.parts import Parts
from xdmd.options import Options
from xdmd.runtime.progress import phase
from xdmd.runtime.scheduling import small_matrices
from xdmd.runtime.slabs import running
from xdmd.selection.auto import principal_axes
from xdmd.selection.candidates import Window, states_of
from xdmd.selection.choice import learned
from xdmd.selection.fitted import Fitted
from xdmd.selection.task import last_columns, local_clock

#: A basis grows with the new snapshots up to this size, and then gives up its weakest directions.
_MOST_DIRECTIONS = 512
#: The snapshots that are taken in at a time, at most.
_BLOCK = 256


def _require_updatable(parts: Parts, refit: bool) -> None:
    parts.require_values()
    fitted, remedy = parts.fitted, "give refit=False (--no-refit) to move only its start"
    if parts.timeline.end is None or fitted.first_phase is not None:
        raise InputError(
            "a model of pairs, or at given parameters, has no record to continue; fit it anew"
        )
    if refit and fitted.training is None:
        raise InputError(
            "this model is from a file of version 1, which lacks the training coefficients that a "
            f"refit needs; {remedy}, or fit it anew"
        )
    if refit and fitted.candidate is None:
        raise InputError(
            f"a model of {fitted.method.split()[0]} modes cannot be refitted; {remedy}, or update "
            "the model that it was made from"
        )


def _read(parts: Parts, newer: Any, inputs: Any) -> tuple[Snapshots, np.ndarray]:
    """The snapshots, and their inputs, which are among their variables unless they are given."""
    timeline, names = parts.timeline, [str(field.name) for field in parts.layout.fields]
    if inputs is not None and not timeline.inputs:
        raise InputError("this model was fitted without inputs; leave them out, or refit")
    inputs = list(timeline.inputs) or None if inputs is None else inputs
    options = Options(inputs=inputs, memory=parts.basis.budget.limit)
    run = read_run(newer, replace(options, variables=names))
    snapshots = continuation(run, parts.layout, timeline, options)
    found, values = training_inputs(options.inputs, options.signals, snapshots)
    if set(timeline.inputs) <= set(found):
        return snapshots, values[[found.index(name) for name in timeline.inputs]]
    if len(found) != len(timeline.inputs) or not all(n.startswith("input_") for n in found):
        raise InputError(
            f"the inputs are {found}, but the model needs {list(timeline.inputs)}; give those"
        )
    return snapshots, values


def _record(parts: Parts) -> Record:
    """The training snapshots; or the last few, which are all that a file of version 1 has."""
    fitted = parts.fitted
    if fitted.training is not None:
        return fitted.training
    rows = fitted.last.reshape(-1, fitted.map.size)[::-1].T
    steps, inputs = np.arange(rows.shape[1]), parts.timeline.last_inputs[:, None]
    inputs, points = np.repeat(inputs, len(steps), axis=1), len(parts.basis.weights)
    return Record(
        rows, inputs, 0 * steps, steps, steps + 1.0 - len(steps), steps, points, fitted.map.floor
    )


def _values(snapshots: Snapshots, rows: np.ndarray, basis: Basis) -> np.ndarray:
    """Those at the points of the model; a snapshot that is missing is NaN at all of them."""
    with running(snapshots.matrix, basis.budget):
        values = mask_default_fill(snapshots.matrix[rows].compute())
    values = values.astype(np.result_type(values, float), copy=False)
    unknown = ~np.isfinite(values) & (basis.weights > 0)
    holed = np.flatnonzero(
        unknown.any(axis=1) & (unknown.sum(axis=1) < np.count_nonzero(basis.weights))
    )
    if len(holed):
        place = snapshots.layout.locate(int(unknown[holed[0]].argmax()))
        raise InputError(
            f"the newer data lack a value of {place}, {snapshots.when(rows[holed[0]])}; "
            "update with model.fill(newer), or with what xdmd fill writes"
        )
    return values


def _taken_in(
    parts: Parts, record: Record, snapshots: Snapshots, rows: np.ndarray
) -> tuple[Basis, np.ndarray, np.ndarray, np.ndarray]:
    """The larger basis, the map to it, the rows that exist, and their coordinates."""
    basis, kept, columns = parts.basis, [], np.empty((len(parts.basis.rows), 0))
    most, forward = max(_MOST_DIRECTIONS, len(basis.rows)), np.eye(len(basis.rows))
    height = int(np.clip(basis.budget.kept // (48 * len(basis.weights)), 1, _BLOCK))
    for block in np.array_split(rows, -(-len(rows) // height)):
        values = _values(snapshots, block, basis)
        present = np.isfinite(values[:, np.argmax(basis.weights > 0)])
        if not present.any():
            continue
        basis, new = extended(basis, values[present], record.floor)
        forward, columns = (
            np.pad(old, ((0, len(new) - len(old)), (0, 0))) for old in (forward, columns)
        )
        kept, columns = [*kept, *block[present]], np.hstack([columns, new])
        if len(new) > most:
            needed = [forward @ each for each in parts.fitted.needed()]
            directions = _strongest(forward @ _recent(record), columns, needed, most - _BLOCK // 2)
            basis, into = restricted(basis, directions), directions.conj().T
            forward, columns = into @ forward, into @ columns
    return basis, forward, np.array(kept, int), columns


def _recent(record: Record) -> np.ndarray:
    return record.coefficients[:, record.columns[-8 * _MOST_DIRECTIONS :]]


def _strongest(
    old: np.ndarray, new: np.ndarray, needed: list[np.ndarray], count: int
) -> np.ndarray:
    """About `count` directions: all that the map reads, the last snapshots, and the strongest."""
    snapshots = np.hstack([old, new])[:, -8 * _MOST_DIRECTIONS :]
    first = np.hstack([needed[0], new[:, -LAST_SNAPSHOTS:]])
    left, values, _ = np.linalg.svd(first / np.linalg.norm(first, axis=0).clip(1e-300))
    sure, others = np.hsplit(left, [int((values > 1e-10).sum())])
    rest = np.linalg.svd(others.conj().T @ snapshots, full_matrices=False)[0]
    return np.hstack([sure, others @ rest[:, : max(0, count - sure.shape[1])]])


def _joined(
    parts: Parts,
    record: Record,
    snapshots: Snapshots,
    rows: np.ndarray,
    columns: np.ndarray,
    inputs: np.ndarray,
) -> Record:
    """`record` with the snapshots `rows` after it. Its phases still count from its own end."""
    timeline, count = parts.timeline, snapshots.member.max() + 1
    phases = (
        timeline.phases(snapshots.times[rows])
        if timeline.clock.uneven
        else snapshots.step[rows] * 1.0
    )
    every, places = np.unique(phases, return_inverse=True)
    apart = np.diff(every, prepend=0)
    if timeline.clock.uneven:
        starts = record.starts()
        before = record.phase[record.later(starts, 1)] - record.phase[starts]
        even = (abs(before - 1) <= ON_STEP).all() and (abs(apart - 1) <= ON_STEP).mean() > 0.5
        broken = (
            abs(apart - 1) > ON_STEP if even else outages(np.append(before, apart))[len(before) :]
        )
        apart = np.where(broken, np.maximum(2, np.rint(apart)), 1)
    for place in np.flatnonzero(apart > 1)[:1]:
        warn(
            f"there is a gap before {show(snapshots.times[rows][places == place][0])}; the pair "
            "that spans it is left out, and a forecast starts from the last snapshot"
        )
    member = np.append(record.member, record.member.max() + 1 - count + snapshots.member[rows])
    step = np.append(
        record.step, record.step[record.columns[-1]] + np.cumsum(apart).astype(int)[places]
    )
    present = np.append(record.columns, len(record.step) + np.arange(len(rows)))
    ordered = present[np.lexsort((step[present], member[present]))]
    inputs = np.hstack([record.inputs, inputs])
    # The inputs at the old end drive a step now.
    inputs[:, last_columns(record, np.unique(member)[-count:])] = timeline.last_inputs.reshape(
        len(inputs), -1 if len(inputs) else 1
    )
    joined = replace(
        record,
        coefficients=np.hstack([record.coefficients, columns]),
        inputs=held_inputs(inputs, ordered),
        member=member,
        step=step,
        phase=np.append(record.phase, phases),
        columns=ordered,
        allowed=None,
        measured=None,
    )
    starts = joined.starts()[joined.phase[joined.starts()] >= 0]
    require_complete(
        inputs[:, starts].T,
        timeline.inputs,
        lambda row: f"step {joined.phase[starts[row]]:g} after the model's last",
    )
    return joined


def _refitted(parts: Parts, record: Record, runs: np.ndarray) -> Fitted:
    fitted, timeline, basis = parts.fitted, parts.timeline, parts.basis
    assert fitted.candidate is not None
    even = resampled(record) if timeline.clock.uneven else record
    if isinstance(basis.rows, np.ndarray):
        even = replace(even, series=series_of(basis.rows * basis.weights, basis.weights > 0))
    turn = np.eye(record.directions) if record.leading is None else principal_axes(even)[0]
    clock = local_clock(timeline.clock, timeline.end, np.ptp(record.phase) + 1)
    window = Window(turned := even.turned(turn), turned.starts())
    one_lag = fitted.one_lag_candidate and fitted.one_lag_candidate.on_clock(*clock)
    fields = learned(fitted.candidate.on_clock(*clock), window, last_columns(even, runs), one_lag)
    new = replace(fitted.rebased(turn, turn.conj().T), **fields | {"variance": fitted.variance})
    return replace(
        new.rebased(turn.conj().T, turn),
        training=record if new.map.delays == 1 else replace(even, raw=None),
    )


def _moved(fitted: Fitted, record: Record, runs: np.ndarray, steps: float) -> Fitted:
    """The same map, whose phases count from `steps` later."""
    later, last = fitted.map.later(steps), last_columns(record, runs)
    last = last if (record.depth[last] >= later.depth).all() else last[:0]
    return replace(
        fitted,
        map=later,
        one_lag=fitted.one_lag and fitted.one_lag.later(steps),
        last=states_of(later, record, last),
        training=fitted.training and record,
    )


def updated(parts: Parts, newer: Any, refit: bool, inputs: Any) -> Parts:
    _require_updatable(parts, refit)
    timeline = parts.timeline
    with reading(), phase("reading"):
        snapshots, signals = _read(parts, newer, inputs)
        rows = np.flatnonzero(timeline.phases(snapshots.times) > ON_STEP)
        rows = rows[np.argsort(snapshots.step[rows], kind="stable")]
        if len(rows):
            basis, forward, rows, columns = _taken_in(parts, _record(parts), snapshots, rows)
    if not len(rows):
        warn(f"the newer data hold no snapshot after the model's last, at {show(timeline.end)}")
        return parts
    parts = replace(parts, fitted=parts.fitted.rebased(forward, forward.conj().T), basis=basis)
    record = _joined(parts, _record(parts), snapshots, rows, columns, signals[:, rows])
    steps, last = (
        record.phase[record.columns[-1]],
        rows[snapshots.step[rows] == snapshots.step[rows[-1]]],
    )
    record, runs = (
        replace(record, phase=record.phase - steps),
        np.unique(record.member)[-len(snapshots.runs) :],
    )
    times = np.concatenate(
        [
            np.atleast_1d(timeline.end) if timeline.times is None else timeline.times,
            snapshots.times[rows],
        ]
    )
    timeline = replace(
        timeline,
        end=times[-1],
        times=None if timeline.times is None else times,
        last_inputs=signals[:, last] if len(last) > 1 else signals[:, last[0]],
    )
    parts = replace(parts, timeline=timeline)
    with phase("refitting"), small_matrices(record.coefficients.size):
        fitted = (
            _refitted(parts, record, runs) if refit else _moved(parts.fitted, record, runs, steps)
        )
    if not fitted.last.size:
        raise InputError(
            f"a forecast needs the last {fitted.map.depth} snapshots in a row, and the newer data "
            "end too soon after a gap; wait for more, or fit all the data anew"
        )
    return replace(parts, fitted=fitted)
