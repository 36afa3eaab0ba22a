"""Doubts about which way round nameless arrays are, from how smooth they are along each axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xdmd.errors import warn

#: With fewer entries along an axis, they may look ordered by chance.
_FEWEST = 10
#: Entries are in order if neighbours differ by less than this share of what any two do.
_ORDERED = 0.7
#: Snapshots in columns have many times more rows than columns, and are smoother down them.
_TALL, _SMOOTHER = 5, 2
#: Columns in no order are doubted too, if they are many and this much smoother than the rows:
#: measured series reach about 20.
_FAR_SMOOTHER = 40
#: A look at the data reads at most `_STRETCHES` runs of `_ROWS` rows, `_WIDTH` values of each.
_STRETCHES, _ROWS, _WIDTH = 16, 32, 2048


def _size(values: np.ndarray) -> float:
    """The root mean square of what is not missing, without overflow or underflow."""
    known = abs(values[np.isfinite(values)])
    top = known.max(initial=0)
    return float(top * np.sqrt(np.mean((known / top) ** 2))) if top else 0.0


def _wide(values: Any) -> np.ndarray:
    return np.ma.filled(values.astype(np.result_type(values.dtype, float)), np.nan)


def _in_order(values: np.ndarray) -> bool:
    """Whether neighbours along axis 0 are clearly more alike than other entries."""
    any_two = np.sqrt(2) * _size(values - values.mean(axis=0))
    return _size(np.diff(values, axis=0)) < _ORDERED * any_two


def doubt_columns(array: Any, what: str) -> None:
    """Warn if `array`, whose axis 0 is taken for time, seems to have time along its last axis."""
    rows, columns = array.shape[0], array.shape[-1]
    if len(array.shape) != 2 or columns < _FEWEST or rows < _TALL * columns:
        return
    starts = np.linspace(0, rows - _ROWS, _STRETCHES).astype(int)
    with np.errstate(all="ignore"):
        look = np.array([_wide(np.asanyarray(array[n : n + _ROWS, :_WIDTH])) for n in starts])
        down, flat = _size(np.diff(look, axis=1)), look.reshape(-1, look.shape[-1])
        if not len(flat := flat[np.isfinite(flat).all(axis=1)]):
            return
        across = (flat - flat.mean(axis=0)).T  # sensors differ by their means, in any order
        needed = _SMOOTHER if _in_order(across) else _FAR_SMOOTHER
        few = needed == _FAR_SMOOTHER and columns < 2 * _FEWEST
        if few or needed * down >= _size(np.diff(across, axis=0)):
            return
    warn(
        f"{what} of shape {array.shape} is taken as {rows} snapshots along axis 0, but looks "
        f"transposed, like {columns} snapshots along axis 1; give dim=1 if so, or dim=0 if not"
    )


def doubt_frames(arrays: Sequence[Any], taken: str) -> None:
    """Warn if `arrays`, which are `taken` as several series, seem to be the snapshots of one."""
    shape = arrays[0].shape
    if len(arrays) < _FEWEST or not all(shape) or any(array.shape != shape for array in arrays):
        return
    stride = [1 + int(size / _WIDTH ** (1 / len(shape))) for size in shape]
    sparse = tuple(slice(None, None, step) for step in stride)

    def look(first: Any) -> np.ndarray:
        parts = (array[first, *sparse[1:]] for array in arrays[: 2 * _ROWS])
        return np.array([_wide(np.asanyarray(part)) for part in parts])

    with np.errstate(all="ignore"):
        if not _in_order(look(sparse[0])):
            return
        starts, ends = look(0), look(-1)
        elsewhere = max(_size(starts - ends), _size(np.diff(starts, axis=0)))
        if _size(starts[1:] - ends[:-1]) < _ORDERED * elsewhere:
            return  # each goes on where the last one ended
    warn(
        f"the {len(arrays)} arrays of shape {shape} are taken as {taken}, with time on axis 0, but "
        "look like the snapshots of one series; stack them with np.stack if so, or give dim=0"
    )
