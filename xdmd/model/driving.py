"""The inputs for a run of a model, with the earlier and later ones that its map reads too."""

from functools import partial
from typing import Any

import numpy as np

from xdmd.data.initial import Initial
from xdmd.data.timeline import Timeline
from xdmd.errors import InputError, warn
from xdmd.selection.fitted import Fitted
from xdmd.selection.task import last_columns


def inputs_of_run(
    fitted: Fitted, timeline: Timeline, inputs: Any, steps: int, given: Initial | None
) -> np.ndarray | None:
    """The inputs as `Signals.at` takes them, for a run from `given` or else from the end."""
    signals, record = fitted.map.signals, fitted.training
    origin, labels = (timeline.end, None) if given is None else (given.time, given.labels)
    read = partial(
        timeline.drive,
        inputs,
        origin,
        steps,
        given is None,
        before=signals.before,
        states=labels,
    )
    drive = read()
    if drive is None or record is None:
        return drive
    try:
        drive = read(after=signals.after) if signals.after else drive
    except InputError:
        warn(
            "this model's inputs act at once, so its last step needs their values at the end of "
            f"that step, and has repeated the ones before; give inputs for {steps + 1} steps"
        )
    if given is None:
        ends = last_columns(record, np.unique(record.member)[-fitted.last.shape[1] :])
        earlier = record.later(ends, -np.arange(signals.before, 0, -1)[:, None])
        known = record.inputs[:, np.where(earlier >= 0, earlier, ends)].swapaxes(0, 1)
    else:
        known = record.inputs[:, record.columns].mean(axis=1)[None, :, None]
        if np.isnan(drive[: signals.before]).any():
            warn(
                f"this model's inputs act up to {signals.before} step(s) late, and those "
                "before the initial state were taken at their training mean; give a dated "
                "state, and dated inputs that begin so much earlier"
            )
    earlier = np.where(np.isnan(drive[: signals.before]), known, drive[: signals.before])
    later = drive[signals.before :]
    return np.concatenate([earlier, np.broadcast_to(later, (len(later), *earlier.shape[1:]))])
