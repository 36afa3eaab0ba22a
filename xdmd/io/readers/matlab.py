"""MATLAB files: arrays without axis names, perhaps in a struct or beside a vector of times."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import InputError, require_extra, unreadable, warn
from xdmd.io.readers.arrays import TIME_NAME, Rows, assemble, short_names

_NUMBERS = ("double", "single", "logical", "int", "uint")


class _Columns(Rows):
    """An array of a MATLAB 7.3 file, which HDF5 holds with its axes reversed."""

    def __init__(self, path: Path, stored: Any) -> None:
        self.path, self.name, self.shape = path.absolute(), stored.name, stored.shape[::-1]
        parts = stored.dtype.names
        self.dtype = np.result_type(stored.dtype[0], np.complex64) if parts else stored.dtype
        if _class_of(stored) == "logical":
            self.dtype = np.dtype(bool)
        self.order, self.stored = -1, stored.chunks and stored.chunks[::-1]

    def _read(self, key: tuple) -> np.ndarray:
        with require_extra("h5py", "matlab", "reading MATLAB 7.3").File(self.path) as file:
            values = file[self.name][key[::-1]].T
        return (
            values["real"] + 1j * values["imag"]
            if values.dtype.names
            else values.astype(self.dtype, copy=False)
        )


def open_matlab(path: Path, variables: Sequence[str] | None, dim: str | None) -> xr.Dataset:
    from scipy.io import matlab

    try:
        stored = _loaded(path) if matlab.matfile_version(str(path))[0] < 2 else _in_hdf5(path)
    except matlab.MatReadError as error:
        raise unreadable(path, error) from error
    except ValueError:  # HDF5 without MATLAB's header, as Octave and scripts write it
        with path.open("rb") as file:
            if b"\x89HDF" not in file.read(1024):
                raise
        stored = _in_hdf5(path)
    names = short_names(stored)
    # Beside a matrix, a struct holds settings, unless one of its fields is asked for.
    outer = [name for name in stored if "/" not in name]
    asked = any(names[name] in (variables or ()) for name in stored.keys() - outer)
    shapes = (getattr(stored[name], "shape", ()) for name in outer)
    if not asked and any(sum(size > 1 for size in shape) > 1 for shape in shapes):
        names = {name: names[name] for name in outer}
    # What is no array of numbers stands here as the name of its class.
    found = {short: stored[name] for name, short in names.items()}
    arrays = {name: entry for name, entry in found.items() if not isinstance(entry, str)}
    for name in (name for name in found if name not in arrays):
        what = f"{name!r} in {path} is of MATLAB's class {found[name]}, which xdmd does not read"
        if name in (variables or ()) or (not arrays and found[name] != "char"):
            raise InputError(f"{what}; save it as a full array of numbers")
        if TIME_NAME.fullmatch(name):
            warn(f"{what}, so the steps have no times; save the times as numbers, or set dt")
    return assemble(arrays, variables, dim, path)


def _loaded(path: Path) -> dict[str, Any]:
    """The variables of a file before version 7.3."""
    from scipy.io import loadmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the names that scipy gives to objects
        stored = dict(_members("", loadmat(str(path))))
        # MATLAB stores logicals and whole doubles as small integers. scipy can restore their
        # class, but it then drops imaginary parts, so only these are read in that way.
        small = [n for n, a in stored.items() if not isinstance(a, str) and a.dtype.kind in "iu"]
        if small:
            names = {name.partition("/")[0] for name in small}
            typed = dict(_members("", loadmat(str(path), variable_names=names, mat_dtype=True)))
            stored |= {name: typed[name] for name in small}
    return stored


def _members(prefix: str, entries: dict) -> Iterator[tuple[str, Any]]:
    from scipy.io import matlab

    for name, entry in entries.items():
        if name.startswith("__"):
            continue
        if isinstance(entry, matlab.MatlabOpaque):
            # scipy may call it None, and then its own name is its first field.
            words = [word.decode() for word in entry.item() if isinstance(word, bytes)]
            own = words[0] if name == "None" and words else name
            yield prefix + own, words[-1] if words else "object"
        elif not isinstance(entry, np.ndarray):
            yield prefix + name, "sparse"
        elif entry.dtype.names and entry.size == 1:
            members = dict(zip(entry.dtype.names, entry.item(), strict=True))
            yield from _members(f"{prefix}{name}/", members)
        elif entry.dtype.kind not in "fiucb":
            yield prefix + name, {"U": "char", "O": "cell"}.get(entry.dtype.kind, "struct array")
        elif entry.size:
            yield prefix + name, entry


def _class_of(stored: Any) -> str:
    kind = stored.attrs.get("MATLAB_class", "double")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _in_hdf5(path: Path) -> dict[str, Any]:
    h5py = require_extra("h5py", "matlab", "reading MATLAB 7.3")
    found: dict[str, Any] = {}

    def visit(name: str, stored: Any) -> None:
        # An empty array is stored as its shape, and an object as numbers that point to it.
        if name.startswith("#") or "MATLAB_empty" in stored.attrs:
            return
        if "MATLAB_sparse" in stored.attrs:
            found[name] = "sparse"
        elif isinstance(stored, h5py.Dataset) and name.rpartition("/")[0] not in found:
            kind = "cell" if stored.dtype.kind == "O" else _class_of(stored)
            found[name] = _Columns(path, stored) if kind.startswith(_NUMBERS) else kind

    with h5py.File(path) as file:
        file.visititems(visit)
    return found
