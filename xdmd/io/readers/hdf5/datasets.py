"""The datasets of an HDF5 file, and what their attributes say of their values."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import require_extra, warn
from xdmd.io.conventions.missing import MARKS
from xdmd.io.formats import explaining
from xdmd.io.readers.arrays import Rows

TIMES = ("sim_time", "time", "t", "times")
#: What describes a mesh, and is no field.
MESH = re.compile(
    r"(?i)(\w*_)?(connectivity|topology|geometry|coord(inate)?s|vertices|triangles)"
    r"|points|nodes|cells|elements|faces"
)
_WORDS = ("units", "long_name", "standard_name", "calendar", "axis", "positive", "_Unsigned")
_NUMBERS = ("scale_factor", "add_offset", *MARKS)
#: Other communities' words for packing and missing values. They do not agree on the formula.
_FOREIGN = r"(?i)slope|intercept|gain|offset|scale_?(factor)?|_?fill_?value|no_?data|missing_?value"


def opened(path: Path) -> Any:
    # Without a lock, so that a running solver can go on writing.
    return require_extra("h5py", "hdf5", "reading HDF5").File(path, locking=False)


class Stored(Rows):
    def __init__(self, path: Path, stored: Any) -> None:
        self.path, self.name, self.shape = path.absolute(), stored.name, stored.shape
        self.dtype, self.order, self.stored = stored.dtype.newbyteorder("="), 1, stored.chunks

    def _read(self, key: tuple) -> np.ndarray:
        with explaining(self.path, "HDF5"), opened(self.path) as file:
            return np.asarray(file[self.name][key], self.dtype)


def datasets_in(file: Any) -> dict[str, Any]:
    """Those that hold numbers, and times as text, by their paths."""
    found: dict[str, Any] = {}

    def visit(name: str, entry: Any) -> None:
        if getattr(entry, "shape", None) is not None:
            dates = entry.dtype.kind in "SO" and entry.ndim == 1 and is_time(name)
            if dates or entry.dtype.kind in "fiuc":
                found[name] = entry

    file.visititems(visit)
    return found


def is_time(name: str) -> bool:
    """Whether an attribute or a dataset is named as the time. T is a temperature."""
    own = name.rpartition("/")[2]
    return own != "T" and own.lower() in (*TIMES, "timestamp", "timestamps", "date", "dates")


def times_in(stored: Any) -> np.ndarray:
    """The values of a dataset of times, which may be dates as text."""
    values = np.ravel(stored[...])
    if values.dtype.kind not in "SO":
        return values
    import pandas as pd

    try:
        dates = pd.to_datetime([text.decode() for text in values], format="ISO8601", utc=True)
    except (ValueError, AttributeError):
        warn(
            f"{stored.name} of {stored.file.filename} is not taken for the times, as it holds "
            f"text such as {values[0]!r:.40}; store numbers, or dates like 2024-01-31T12:00"
        )
        return np.arange(len(values))
    return dates.tz_localize(None).to_numpy()


def attributes(stored: Any) -> dict:
    """Those that the CF conventions give a meaning."""
    attrs: dict[str, Any] = {}
    for key in (key for key in (*_WORDS, *_NUMBERS) if key in stored.attrs):
        values = np.ravel(stored.attrs[key])
        if key in _WORDS and values.size:
            word = values[0]
            attrs[key] = word.decode(errors="replace") if isinstance(word, bytes) else str(word)
        elif values.dtype.kind in "fiu" and values.size:
            attrs[key] = values[0] if values.size == 1 else values
    return attrs


def doubt_packing(stored: Any) -> None:
    """Warn of attributes that seem to change the meaning of the values, and are not applied."""
    known = attributes(stored)
    if keys := [key for key in stored.attrs if re.fullmatch(_FOREIGN, key) and key not in known]:
        warn(
            f"{stored.name} of {stored.file.filename} is read as it is stored, without its "
            f"{', '.join(keys)}; to have them applied, store them as the numbers scale_factor, "
            "add_offset and _FillValue"
        )


def unpacked(data: xr.Dataset) -> xr.Dataset:
    """`data` decoded as the CF conventions say, still lazily."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*(multiple fill values|cftime).*")
        try:
            return xr.decode_cf(data, decode_timedelta=False)
        except (ValueError, OverflowError):  # such as "months since", which stay numbers
            return xr.decode_cf(data, decode_times=False, decode_timedelta=False)
