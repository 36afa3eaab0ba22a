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
from xdmd.dynamics.record import ON_STEP, Record, held_inputs
from xdmd.dynamics.uneven import resampled
from xdmd.errors import InputError, warn
from xdmd.io.conventions.missing import mask_default_fill
from xdmd.io.runs import reading
from xdmd.model.fills import fill_rows
from xdmd.model.forcing import doubts_to_raise
from xdmd.model.parts import Parts
from xdmd.model.relearning import relearned
from xdmd.model.supplement import without_outside
from xdmd.runtime.progress import phase
from xdmd.runtime.scheduling import small_matrices
from xdmd.runtime.slabs import running
from xdmd.selection.candidates import states_of
from xdmd.selection.diagnostics import gaps
from xdmd.selection.fitted import Fitted
from xdmd.selection.task import last_columns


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


def _extension(parts: Parts, newer: Newer) -> tuple[Extension, np.ndarray, str | None]:
    """The basis with the newer snapshots; which of those had holes; and how well these were
    estimated. Missing snapshots stay gaps."""
    record, snapshots = _record(parts), newer.snapshots
    needed = np.hstack([parts.map.needed(), parts.fitted.mean])
    take_in = partial(
        extend, parts.basis, old=record.coefficients, needed=needed, floor=record.floor
    )
    with suppress(HolesFound):
        return take_in(snapshots), np.zeros(len(newer.phases), bool), None
    apart = np.diff(newer.phases[snapshots.member == 0], prepend=0)
    matrix = snapshots.matrix.map_blocks(mask_default_fill, meta=snapshots.matrix._meta)
    with phase("filling the holes"):
        filled = fill_rows(parts, matrix, np.rint(apart).clip(1).cumsum().astype(int), True)
    valid = parts.basis.weights > 0
    with running(matrix, parts.basis.budget):
        known = (~da.isnan(matrix) & valid).sum(axis=1).compute()
    absent = known == 0
    in_gaps = filled.total * int(absent.sum()) // len(absent)
    filled = replace(filled, count=filled.count - in_gaps, total=filled.total - in_gaps)
    whole = replace(snapshots, matrix=da.where(absent[:, None], np.nan, filled.matrix))
    doubt = f"{filled.describe()}; to see the estimates, use model.fill(newer) or xdmd fill"
    return take_in(whole), known < valid.sum(), doubt


def _steps(record: Record, phases: np.ndarray, uneven: bool) -> np.ndarray:
    """The steps from the record's end to each of the rising `phases`. Uneven times count as one
    step apart, except across an outage."""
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
    if len(after_gaps := rows[firsts[np.diff(steps, prepend=0) > 1]]):
        time = timeline.clock.show(snapshots.times[after_gaps[0]])
        warn(
            f"there is a gap before {time}; the pair that spans it is left "
            "out, and a forecast starts from the last snapshot; if you have the snapshots in "
            "between, give them to update too"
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
        gauges=None,
    )
    starts = np.intersect1d(joined.starts(), [*ends, *range(len(record.step), len(step))])
    when = partial(timeline.clock.after, timeline.end)
    require_complete(
        inputs[:, starts].T,
        timeline.inputs,
        lambda row: timeline.clock.show(when(joined.phase[starts[[row]]])[0]),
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


def _moved(fitted: Fitted, record: Record, last: np.ndarray, steps: float) -> Fitted:
    """The same map, whose phases count from `steps` later."""
    later = fitted.map.later(steps)
    last = last if (record.depth[last] >= later.depth).all() else last[:0]
    one_lag = fitted.one_lag and fitted.one_lag.later(steps)
    return replace(fitted, map=later, one_lag=one_lag, last=states_of(later, record, last))


def _with_record(fitted: Fitted, old: Fitted, record: Record) -> Fitted:
    """`fitted` with `record` for its training data. The variance that `old` had outside the basis
    still counts, for the snapshots that it had."""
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


def _with_doubts(parts: Parts, record: Record, filled: str | None) -> Parts:
    """With the doubts about the data in `record`, of which the newer have been `filled`."""
    timeline, doubts = parts.timeline, dict[str, str | None](parts.fitted.doubts)
    clock = timeline.clock
    if (times := timeline.times) is not None:
        name = clock.name or "step"
        doubts["gaps"] = gaps(record, clock, lambda row: f"{name} {clock.show(times[row])}")
    if filled:
        doubts["missing in an update"] = f"in the update to {clock.show(timeline.end)}, {filled}"
    standing = {kind: text for kind, text in doubts.items() if text}
    return replace(parts, fitted=replace(parts.fitted, doubts=standing))


def updated(parts: Parts, data: Any, refit: bool, inputs: Any) -> Parts:
    _require_updatable(parts, refit)
    timeline, extension = parts.timeline, None
    with reading(), phase("reading"):
        newer = read_newer(data, inputs, parts.layout, timeline, parts.basis.budget.limit)
        units = units_with(newer.snapshots, inputs, timeline.inputs, parts.input_units)
        if len(newer.phases):
            extension, estimated, filled = _extension(parts, newer)
    if extension is None or not extension.present.any():
        warn(
            "the newer data hold no snapshot after the model's last, at "
            f"{timeline.clock.show(timeline.end)}; to take in corrections of earlier ones, run "
            "xdmd.fit again"
        )
        return parts
    if filled:
        warn(f"in the newer data, {filled}")
    old = parts.fitted.rebased(extension.forward, extension.forward.conj().T)
    record, steps = _record(replace(parts, fitted=old)), newer.phases[extension.present].max()
    supplement = parts.supplement
    if old.training is not None:
        supplement = supplement.continued(record, extension, estimated[extension.present])
    runs = np.unique(record.member)[-len(newer.snapshots.runs) :]
    joined = _joined(record, timeline, newer, extension, runs)
    joined = replace(joined, phase=joined.phase - steps)
    timeline = _continued(timeline, newer, extension.present)
    with phase("refitting"), small_matrices(joined.coefficients.size):
        whole = supplement.with_outside(joined)
        whole = resampled(whole) if timeline.clock.uneven else whole
        record, last = without_outside(whole), last_columns(whole, runs)
        moved = _moved(old, record, last, steps)
        new = Parts(moved, extension.basis, parts.layout, timeline, None, units, supplement)
        if refit:
            new, leading = relearned(new, whole, last, steps)
            raw = record.raw and replace(record.raw, leading=leading)
            record = replace(record, leading=leading, raw=raw)
    if not new.fitted.last.size:
        raise InputError(
            f"a forecast needs the last {new.map.depth} snapshot(s) of each run in a row, and "
            "the newer data end too soon after a gap; wait for more, or fit all the data anew"
        )
    for kind, text in doubts_to_raise(new.fitted).items():
        if kind not in old.doubts:
            warn(text)
    return _with_doubts(replace(new, fitted=_with_record(new.fitted, old, record)), joined, filled)
