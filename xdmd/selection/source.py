"""How far off the source that a map implies may be."""

from typing import NamedTuple

import numpy as np

from xdmd.compression.svd import thin_svd
from xdmd.dynamics.record import Record
from xdmd.dynamics.signals import Signals

_MORE_RUNS = "train on runs from more, and more different, initial states"
#: A source is doubted if it may be off by this share.
_OFF = 0.25
#: The latest pairs that its error is estimated from.
_PAIRS = 20_000


def source_remedy(recoverable: bool) -> str:
    """For a doubtful source. The data are `recoverable` if `recover_source` takes them."""
    if not recoverable:
        return f"if you need the source, {_MORE_RUNS}, as in xdmd.fit([run, other_run])"
    return (
        "for a field with positions, use xdmd.recover_source(data) or xdmd source FILE, which take "
        f"the equation to be local; otherwise {_MORE_RUNS}"
    )


class Reference(NamedTuple):
    """Plain least squares: how far its bias may be off, and an error too small to matter."""

    off: float
    #: What each signal adds in a step, one a row.
    forcing: np.ndarray
    negligible: float


def reference(record: Record, signals: Signals, width: int) -> Reference:
    """On the record's first `width` directions.

    b = mean change − (A − I) · mean state. So it errs as A does along the mean state: by chance,
    by the noise in the snapshots, which shrinks A, and by a guess where the run never went.
    """
    starts = record.starts()[-max(_PAIRS, 4 * width) :]
    x, y = (record.coefficients.T[each] for each in (starts, record.later(starts, 1)))
    known = record.signals_at(starts, signals).T
    norms = np.linalg.norm(known, axis=0).clip(1e-300)
    inverse = np.linalg.pinv(known / norms, 1e-10) / norms[:, None]
    at_x, at_change = inverse @ x, inverse @ (y - x)
    x, change = x - known @ at_x, y - x - known @ at_change
    left, values, right = thin_svd(x[:, :width])
    count, room = int((values > record.floor).sum()), max(0, len(starts) - signals.size)
    count = count if count < room else room // 2  # with none to spare, no errors would show
    left, values, right = left[:, :count], values[:count], right[:count]
    inside = at_x[0, : right.shape[1]] @ right.conj().T
    outside = at_x[0] - np.pad(inside @ right, (0, x.shape[1] - right.shape[1]))
    gains = left.conj().T @ change
    errors, weights = change - left @ gains, left.conj() @ (inside / values)
    forcing = at_change - (at_x[:, : right.shape[1]] @ right.conj().T / values) @ gains
    variance = np.linalg.norm(errors) ** 2 / max(1, len(starts) - signals.size - count)
    chance = np.sqrt(variance * np.linalg.norm(inverse[0] - weights) ** 2)
    # Noise in a snapshot enters two errors in a row with opposite signs, and kicks do not.
    along = errors[:, : right.shape[1]] @ (right.conj().T @ (inside / values**2).conj())
    pairs = np.flatnonzero(np.diff(record.place[starts]) == 1)
    echo = np.linalg.norm(along[pairs].conj() @ errors[pairs + 1]) ** 2
    echo = max(0.0, echo - 2 * variance * np.linalg.norm(along) ** 2)
    kept = abs(np.vdot(weights[pairs], weights[pairs + 1])) / (np.linalg.norm(weights) ** 2 or 1)
    shrinking = np.sqrt(echo) / max(kept, 0.5) ** 2
    off = float(np.linalg.norm([chance, shrinking, np.linalg.norm(outside)]))
    step = float(np.linalg.norm(change)) / np.sqrt(len(starts))
    return Reference(off, forcing, max(1e-6 * step, record.floor))


def doubt_about_source(
    source: np.ndarray, reference: Reference, recoverable: bool = False
) -> str | None:
    off = float(np.hypot(reference.off, np.linalg.norm(source - reference.forcing[0])))
    size = float(np.linalg.norm(source))
    if off <= max(_OFF * size, reference.negligible):
        return None
    share = f"{off / size:.0%}" if off < size else "more than its own size"
    return (
        f"the source may be off by {share}: these snapshots cannot tell it from what the map does "
        f"to their mean state, though forecasts are not affected; {source_remedy(recoverable)}"
    )


def doubt_about_footprints(
    forcing: np.ndarray, reference: Reference, signals: Signals
) -> str | None:
    """A ridge or a cut makes up for a wrong decay with a wrong footprint, and forecasts as well."""
    own, plain = (signals.footprints(each) for each in (forcing, reference.forcing.T))
    off, size = (np.linalg.norm(each, axis=0) for each in (own - plain, plain))
    if (off <= _OFF * size + reference.negligible).all():
        return None
    return (
        "the footprints differ by more than a quarter from those of plain least squares, so these "
        "snapshots do not fix them, though forecasts are not affected; for those of plain least "
        "squares give --variant xdmd (variant='xdmd'), or train on inputs that change more often"
    )
