"""A model that has taken in newer snapshots. It needs only the coefficients that it holds."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from xdmd.compression.extension import Extension, extend
from xdmd.compression.refusals import HolesFound
from xdmd.data.continuation import Newer, read_newer
from xdmd.data.inputs import require_complete, units_with
from xdmd.data.timeline import Timeline
from xdmd.data.uneven import outages
from xdmd.dynamics.record import FEW_SERIES, ON_STEP, Record, held_inputs, series_of
from xdmd.dynamics.uneven import resampled
from xdmd.errors import InputError, warn
from xdmd.io.conventions.missing import mask_default_fill
from xdmd.io.conventions.times import show
from xdmd.io.runs import reading
from xdmd.model.fills import fill_rows
from xdmd.model.parts import Parts
from xdmd.model.rechoosing import chosen_again, is_outdated
from xdmd.runtime.progress import phase
from xdmd.runtime.scheduling import small_matrices
from xdmd.runtime.slabs import running
from xdmd.selection.candidates import Window, states_of
from xdmd.selection.choice import learned
from xdmd.selection.directions import principal_axes
from xdmd.selection.fitted import Fitted
from xdmd.selection.task import last_columns, local_clock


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


def _record(parts: Parts) -> Record:
    """The training snapshots; or the last few, which are all that a file of version 1 has."""
    fitted = parts.fitted
    if fitted.training is not None:
        return fitted.training.raw or fitted.training
    rows = fitted.last.reshape(-1, fitted.map.size)[::-1].T
    steps, inputs = np.arange(rows.shape[1]), parts.timeline.last_inputs[:, None]
    inputs, points = np.repeat(inputs, len(steps), axis=1), len(parts.basis.weights)
    return Record(
        rows, inputs, 0 * steps, steps, steps + 1.0 - len(steps), steps, points, fitted.map.floor
    )


def _extension(parts: Parts, newer: Newer) -> Extension:
    """The basis with the newer snapshots. Holes are estimated, and missing snapshots stay gaps."""
    record, snapshots = _record(parts), newer.snapshots
    needed = np.hstack([parts.map.needed(), parts.fitted.mean])
    old = record.coefficients[:, record.columns]
    take_in = partial(extend, parts.basis, old=old, needed=needed, floor=record.floor)
    with suppress(HolesFound):
        return take_in(snapshots)
    apart = np.diff(newer.phases[snapshots.member == 0], prepend=0)
    matrix = snapshots.matrix.map_blocks(mask_default_fill, meta=snapshots.matrix._meta)
    with phase("filling the holes"):
        filled = fill_rows(parts, matrix, np.rint(apart).clip(1).cumsum().astype(int), True)
    with running(matrix, parts.basis.budget):
        absent = da.isnan(matrix).all(axis=1, keepdims=True).compute()
    gaps = filled.total * int(absent.sum()) // len(absent)
    filled = replace(filled, count=filled.count - gaps, total=filled.total - gaps)
    warn(f"in the newer data, {filled.describe()}")
    return take_in(replace(snapshots, matrix=da.where(absent, np.nan, filled.matrix)))


def _steps(record: Record, phases: np.ndarray, uneven: bool) -> np.ndarray:
    """From the record's end to each of the rising `phases`. Uneven ones skip only at an outage."""
    if not uneven:
        return phases.astype(int)
    starts, apart = record.starts(), np.diff(phases, prepend=0)
    before = record.phase[record.later(starts, 1)] - record.phase[starts]
    broken = abs(apart - 1) > ON_STEP
    if (abs(before - 1) > ON_STEP).any() or broken.mean() >= 0.5:
        broken = outages(np.append(before, apart))[len(before) :]
    return np.where(broken, np.maximum(2, np.rint(apart)), 1).cumsum().astype(int)


def _joined(
    record: Record, timeline: Timeline, newer: Newer, extension: Extension, runs: np.ndarray
) -> Record:
    """`record` with its `runs` continued. Its phases still count from its own end."""
    snapshots, rows = newer.snapshots, np.flatnonzero(extension.present)
    phases, firsts, places = np.unique(newer.phases[rows], return_index=True, return_inverse=True)
    steps = _steps(record, phases, timeline.clock.uneven)
    for row in rows[firsts[np.diff(steps, prepend=0) > 1]][:1]:
        warn(
            f"there is a gap before {show(snapshots.times[row])}; the pair that spans it is left "
            "out, and a forecast starts from the last snapshot"
        )
    member = np.append(record.member, runs[snapshots.member[rows]])
    step = np.append(record.step, record.step[record.columns[-1]] + steps[places])
    columns = np.append(record.columns, len(record.step) + np.arange(len(rows)))
    columns = columns[np.lexsort((step[columns], member[columns]))]
    inputs = np.hstack([record.inputs, newer.inputs[:, rows]])
    if len(ends := last_columns(record, runs)):
        inputs[:, ends] = newer.inputs_at_end
    # The largest singular value of rounding errors grows as √steps + √points.
    longer = np.sqrt([len(columns), len(record.columns)]) + np.sqrt(record.points)
    joined = replace(
        record,
        coefficients=np.hstack([record.coefficients, extension.coordinates]),
        inputs=held_inputs(inputs, columns),
        member=member,
        step=step,
        phase=np.append(record.phase, newer.phases[rows]),
        columns=columns,
        noise=max(extension.noise, float(record.noise * longer[0] / longer[1])),
        allowed=None,
        measured=None,
    )
    starts = np.intersect1d(joined.starts(), [*ends, *range(len(record.step), len(step))])
    when = partial(timeline.clock.after, timeline.end)
    require_complete(
        inputs[:, starts].T, timeline.inputs, lambda row: show(when(joined.phase[starts[[row]]])[0])
    )
    return joined


def _continued(timeline: Timeline, newer: Newer, present: np.ndarray) -> Timeline:
    phases, times = newer.phases[present], newer.snapshots.times[present]
    last = newer.inputs[:, present][:, phases == phases.max()]
    return replace(
        timeline,
        end=times[phases.argmax()],
        times=None if timeline.times is None else np.concatenate([timeline.times, times]),
        last_inputs=last if last.shape[1] > 1 else last[:, 0],
    )


def _refitted(parts: Parts, record: Record, runs: np.ndarray, steps: float) -> Fitted:
    """The map fitted to `record`, whose last `steps` are new; in the same form, if that suits."""
    fitted, timeline, basis = parts.fitted, parts.timeline, parts.basis
    assert fitted.candidate is not None
    if record.points <= FEW_SERIES and isinstance(basis.rows, np.ndarray):
        record = replace(record, series=series_of(basis.rows * basis.weights, basis.weights > 0))
    if is_outdated(fitted, record, steps):
        return chosen_again(fitted, record, timeline, last_columns(record, runs))
    turn = np.eye(record.directions) if record.leading is None else principal_axes(record)[0]
    clock = local_clock(timeline.clock, timeline.end, np.ptp(record.phase) + 1)
    window = Window(turned := record.turned(turn), turned.starts())
    one_lag = fitted.one_lag_candidate and fitted.one_lag_candidate.on_clock(*clock)
    fields = learned(fitted.candidate.on_clock(*clock), window, last_columns(record, runs), one_lag)
    fitted = replace(fitted, training=None).rebased(turn, turn.conj().T)
    return replace(fitted, **fields).rebased(turn.conj().T, turn)


def _moved(fitted: Fitted, record: Record, runs: np.ndarray, steps: float) -> Fitted:
    """The same map, whose phases count from `steps` later."""
    later, last = fitted.map.later(steps), last_columns(record, runs)
    last = last if (record.depth[last] >= later.depth).all() else last[:0]
    one_lag = fitted.one_lag and fitted.one_lag.later(steps)
    return replace(fitted, map=later, one_lag=one_lag, last=states_of(later, record, last))


def _with_record(fitted: Fitted, old: Fitted, record: Record) -> Fitted:
    """With `record` in place of that of `old`, of whose variance a part lay outside the basis."""
    if old.training is None:
        return fitted
    outside = max(0.0, old.variance - float(np.mean(old.training.distances**2)))
    outside *= len(old.training.columns) / len(record.columns)
    return replace(
        fitted,
        training=record.raw if record.raw and fitted.map.delays == 1 else record,
        mean=record.mean[:, None],
        radius=record.radius,
        variance=float(np.mean(record.distances**2)) + outside,
    )


def updated(parts: Parts, data: Any, refit: bool, inputs: Any) -> Parts:
    _require_updatable(parts, refit)
    timeline = parts.timeline
    with reading(), phase("reading"):
        newer = read_newer(data, inputs, parts.layout, timeline, parts.basis.budget.limit)
        units = units_with(newer.snapshots, inputs, timeline.inputs, parts.input_units)
        extension = _extension(parts, newer) if len(newer.phases) else None
    if extension is None or not extension.present.any():
        warn(f"the newer data hold no snapshot after the model's last, at {show(timeline.end)}")
        return parts
    old = parts.fitted.rebased(extension.forward, extension.forward.conj().T)
    parts = replace(parts, fitted=old, basis=extension.basis, input_units=units)
    record = _record(parts)
    runs = np.unique(record.member)[-len(newer.snapshots.runs) :]
    record, steps = (
        _joined(record, timeline, newer, extension, runs),
        newer.phases[extension.present].max(),
    )
    record = replace(record, phase=record.phase - steps)
    parts = replace(parts, timeline=_continued(timeline, newer, extension.present))
    with phase("refitting"), small_matrices(record.coefficients.size):
        record = resampled(record) if timeline.clock.uneven else record
        fitted = _moved(old, record, runs, steps)
        if refit:
            fitted = _refitted(replace(parts, fitted=fitted), record, runs, steps)
    if not fitted.last.size:
        raise InputError(
            f"a forecast needs the last {fitted.map.depth} snapshot(s) of each run in a row, and "
            "the newer data end too soon after a gap; wait for more, or fit all the data anew"
        )
    return replace(parts, fitted=_with_record(fitted, old, record))
