"""Values that stand for a missing one."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import warn

#: The attributes that `masked` acts on, which no longer hold for what it returns.
MARKS = ("valid_range", "valid_min", "valid_max", "_FillValue", "missing_value")
#: What people write for "no value": nines, a large power of ten, the ends of a short integer.
_SENTINEL = re.compile(r"9\.99+0*e\+(0[1-9]|[1-9]\d)|1\.0+e\+[1-9]\d|3\.276[78]0e\+04")
#: Loggers also write such as -200 or -7777. These may be true, as the low of a switch is, so they
#: count only if they recur among measurements of so many values.
_ROUND, _VARIED = re.compile(r"-([1-9])(00+|\1\1+)"), 20
#: A sentinel lies so many times the range of the other values away from them. Huge values that
#: are true span decades, and are far apart by nature.
_APART, _APART_IF_HUGE = 1, 1000


def mask_default_fill(values: np.ndarray) -> np.ndarray:
    """NaN for netCDF's default fill value, which xarray leaves in place when it is undeclared."""
    if values.dtype.kind != "f" or values.itemsize < 4 or not values.size:
        return values
    if not np.fmax.reduce(values, axis=None) > 9.9e36:
        return values
    return np.where((values > 9.96e36) & (values < 9.98e36), np.nan, values)


def _numbers(value: Any) -> np.ndarray:
    array = np.ravel(value if value is not None else [])
    return array if array.dtype.kind in "fiu" else np.empty(0)


def _unpack(raw: np.ndarray, variable: xr.Variable) -> np.ndarray:
    """Stored values as xarray decodes them, with the same rounding."""
    encoding = variable.encoding
    if str(encoding.get("_Unsigned")).lower() == "true" and raw.dtype.kind == "i":
        raw = np.where(
            raw < 0, raw.astype(float) + 256.0 ** np.dtype(encoding["dtype"]).itemsize, raw
        )
    with np.errstate(over="ignore"):
        values = raw.astype(variable.dtype if variable.dtype.kind == "f" else float)
        values *= np.ravel(encoding.get("scale_factor", 1))[0]
        values += np.ravel(encoding.get("add_offset", 0))[0]
    return values


def _valid_range(variable: xr.Variable) -> np.ndarray:
    """The least and the greatest valid value, in the units of the decoded values."""
    attrs, encoding = variable.attrs, variable.encoding
    both = _numbers(attrs.get("valid_range"))
    ends = [both[:1], both[1:]] if len(both) == 2 else [_numbers(attrs.get(k)) for k in MARKS[1:3]]
    raw = np.array([end[0] if len(end) else np.nan for end in ends], float)
    floats = any(end.dtype.kind == "f" and len(end) for end in ends)
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    if floats and stored.kind in "iu" and (scale := encoding.get("scale_factor")) is not None:
        # CF wants the range of the packed values, but many archives give that of the unpacked.
        span = _unpack(np.array([np.iinfo(stored).min, np.iinfo(stored).max], float), variable)
        inside = not ((raw < span.min()) | (raw > span.max())).any()
        if inside or (raw % 1 > 0).any():
            return raw + abs(np.ravel(scale)[0]) * np.array([-0.5, 0.5])
    low, high = (_unpack(end[:1], variable)[0] if len(end) else np.nan for end in ends)
    falling = np.ravel(encoding.get("scale_factor", 1))[0] < 0
    return np.array([high, low] if falling else [low, high])


def _outdated(variable: xr.Variable, low: float, high: float) -> bool:
    """Whether the range is left over from before the values were converted, as from K to °C."""
    middle = tuple(slice(None, None, 1 + size // 32) for size in variable.shape)
    values = np.unique(variable[middle].values if variable.ndim else variable.values)
    return 2 * ((values < low) | (values > high)).sum() > max(2, np.isfinite(values).sum())


def _mask(values: np.ndarray, low: float, high: float, fills: list, dtype: Any) -> np.ndarray:
    bad = (values < low) | (values > high)
    for fill in fills:
        bad |= values == fill
    return (np.where(bad, np.nan, values) if bad.any() else values).astype(dtype, copy=False)


def decoded(variable: xr.Variable) -> xr.Variable:
    """`variable` unpacked, if it was opened without that."""
    if variable.dtype.kind not in "fiu" or not {"scale_factor", "add_offset"} & set(variable.attrs):
        return variable
    data = xr.decode_cf(xr.Dataset({"raw": variable}), decode_times=False, decode_timedelta=False)
    return data.variables["raw"]


def masking(variable: xr.Variable) -> Callable[[np.ndarray], np.ndarray] | None:
    """A function that puts NaN where the netCDF library masks and xarray does not, or None."""
    from netCDF4 import default_fillvals

    attrs, encoding = variable.attrs, variable.encoding
    if variable.dtype.kind not in "fiu":
        return None
    low, high = _valid_range(variable) if attrs.keys() & MARKS[:3] else (np.nan, np.nan)
    if (
        "dtype" not in encoding
        and np.isfinite([low, high]).any()
        and _outdated(variable, low, high)
    ):
        low = high = np.nan
    fills = [float(fill) for key in MARKS[3:] for fill in _numbers(attrs.get(key))]
    stored = np.dtype(encoding.get("dtype", "f8"))
    # Bytes have no default fill: netCDF's guide leaves their whole range to the data.
    default = stored.kind in "iu" and stored.itemsize > 1 and "source" in encoding
    if default and not {"_FillValue", "_Unsigned"} & (attrs.keys() | encoding.keys()):
        fills += list(_unpack(np.array([default_fillvals[stored.str[1:]]]), variable))
    if np.isnan([low, high, *fills]).all():
        return None
    dtype = np.result_type(variable.dtype, np.float32)
    return partial(_mask, low=low, high=high, fills=fills, dtype=dtype)


def masked(variable: xr.Variable) -> Any:
    """The values of `variable`, after `masking`."""
    if (mask := masking(variable)) is None:
        return variable.data
    if variable.chunks is None:
        return mask(variable.values)
    meta = mask(np.empty((0,) * variable.ndim, variable.dtype))
    return variable.data.map_blocks(mask, dtype=meta.dtype, meta=meta)


def sentinel_in(values: np.ndarray) -> float | None:
    """An extreme of `values` that is spelled like a sentinel and lies far from all the rest."""
    if values.dtype.kind not in "fiu" or not values.size:
        return None
    for extreme in np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None):
        value = float(extreme)
        usual = _SENTINEL.fullmatch(f"{abs(value):.5e}")
        if not usual and not _ROUND.fullmatch(f"{value:.12g}"):
            continue
        rest = values[(values != extreme) & np.isfinite(values)].astype(float)
        apart = _APART if abs(value) < 1e10 else _APART_IF_HUGE
        if rest.size and abs(rest - value).min() <= apart * np.ptp(rest):
            continue
        if usual or ((values == extreme).sum() > 1 and len(np.unique(rest)) >= _VARIED):
            return value
    return None


@dataclass
class SentinelWatch:
    """Warns of undeclared sentinels in the blocks that pass, so that no read is spent on it."""

    #: The variable that each column of blocks belongs to.
    names: list[str]
    _told: dict = field(default_factory=dict)
    _seen: set = field(default_factory=set)

    def __call__(self, block: np.ndarray, block_id: Any = (0, 0)) -> np.ndarray:
        name, turn = self.names[block_id[1]], object()
        value = None if block_id in self._seen else sentinel_in(block)
        self._seen.add(block_id)
        if value is not None and self._told.setdefault(f"{value:g}", turn) is turn:
            warn(
                f"{name!r} holds the value {value:g}, far from all others, and it is fitted as "
                "data; if it marks what is missing, in this variable or others, set it to NaN, "
                "empty its cells, or declare it as missing_value"
            )
        return block
