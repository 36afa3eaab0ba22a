"""Plain HDF5: datasets with dimension scales, beside a vector of times, or a group a step."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import InputError, require_extra
from xdmd.io.assembly.series import (
    Frame,
    Step,
    dated_files,
    lazy_series,
    numbers_in,
    storable_names,
)
from xdmd.io.conventions import meshes
from xdmd.io.conventions.cf import is_position
from xdmd.io.formats import Opened, explaining
from xdmd.io.indexes import NUMBER
from xdmd.io.readers.arrays import Rows, as_variable, assemble
from xdmd.io.readers.netcdf import open_netcdf
from xdmd.options import Options
from xdmd.runtime.netcdf_lock import NETCDF

_TIMES = ("sim_time", "time", "t", "times")
#: Names for the one axis of a problem on a line.
_AXES = ("space", "grid", "mesh", "nodes", "points", "coordinates")


def _file(path: Path) -> Any:
    # Without a lock, so that a running solver can go on writing.
    return require_extra("h5py", "hdf5", "reading HDF5").File(path, locking=False)


class _Stored(Rows):
    def __init__(self, path: Path, stored: Any) -> None:
        self.path, self.name, self.shape = path.absolute(), stored.name, stored.shape
        self.dtype, self.order, self.stored = stored.dtype.newbyteorder("="), 1, stored.chunks

    def _read(self, key: tuple) -> np.ndarray:
        with explaining(self.path, "HDF5"), _file(self.path) as file:
            return np.asarray(file[self.name][key], self.dtype)


def is_plain(path: Path) -> bool:
    """Whether `path` is HDF5 that the netCDF library did not write."""
    import netCDF4

    with path.open("rb") as file:
        if b"\x89HDF" not in file.read(2048):
            return False
    try:
        with NETCDF, netCDF4.Dataset(path) as data:
            return not data.getncattr("_IsNetcdf4")
    except (OSError, AttributeError, RuntimeError):
        return True


def _datasets(file: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}

    def visit(name: str, entry: Any) -> None:
        if getattr(entry, "shape", None) is not None and entry.dtype.kind in "fiuc":
            found[name] = entry

    file.visititems(visit)
    return found


def _short(names: Collection[str], wanted: Collection[str] = ()) -> dict[str, str]:
    """Each dataset's own name, or its whole path if others have that name too."""
    ends = [name.rpartition("/")[2] for name in names]
    own = [
        end if ends.count(end) == 1 and n not in wanted else n
        for n, end in zip(names, ends, strict=True)
    ]
    return dict(zip(names, storable_names(own).values(), strict=True))


def _attrs(stored: Any) -> dict:
    attrs = {key: stored.attrs[key] for key in ("units", "long_name") if key in stored.attrs}
    return {k: v.decode(errors="replace") if isinstance(v, bytes) else v for k, v in attrs.items()}


def _axis(stored: Any, n: int) -> tuple[str, Any]:
    """The name of an axis, and its scale. Dedalus attaches five to its time."""
    axis = stored.dims[n]
    scales = {(name or scale.name).rpartition("/")[2]: scale for name, scale in axis.items()}
    scales = {name: scale for name, scale in scales.items() if scale.size == stored.shape[n]}
    clock = next((name for name in _TIMES if name in scales), None)
    if clock or axis.label in _TIMES:
        return "time", scales.get(clock) or next(iter(scales.values()), None)
    name = axis.label or next(iter(scales), "")
    if name in ("", "constant"):
        return "", None
    return re.sub(r"_hash_\w+", "", name), next(iter(scales.values()), None)


def _scaled(path: Path, datasets: dict[str, Any]) -> xr.Dataset:
    data = xr.Dataset()
    for (_, stored), name in zip(datasets.items(), _short(datasets).values(), strict=True):
        dims: list[str] = []
        for n, size in enumerate(stored.shape):
            dim, scale = _axis(stored, n)
            dim = dim or (f"{meshes.COMPONENT}{size}" if size <= 3 else f"{name}_dim_{n}")
            while dim in dims or data.sizes.get(dim, size) != size or dim == name:
                dim += "_"
            if scale is not None and dim not in data.coords:
                data.coords[dim] = (dim, scale[...].ravel(), _attrs(scale))
            dims.append(dim)
        variable = as_variable(_Stored(path, stored), dims)
        variable.attrs = _attrs(stored)
        data[name] = variable.squeeze([d for d in dims if d.startswith(f"{meshes.COMPONENT}1")])
    return data


def _time_of(*holders: Any) -> float | None:
    """The time that a step's group or dataset has, as an attribute or a dataset of its own."""
    for holder in holders:
        for entries in holder.attrs, holder if hasattr(holder, "keys") else {}:
            for key in (
                key for key in entries if key.lower() in (*_TIMES, "timestamp") and key != "T"
            ):
                value = np.asarray(entries[key]) if getattr(entries[key], "size", 0) == 1 else None
                if value is not None and value.dtype.kind in "fiu":
                    return float(value.item())
    return None


def _read(path: Path, members: dict[str, str] | None, names: Collection[str] | None) -> Frame:
    """A step: the datasets `members`, or with None the whole file."""
    with _file(path) as file:
        if members is None:
            members = {name: full for full, name in _short(_datasets(file)).items()}
        arrays = {name: file[full] for name, full in members.items()}
        holders = [holder for stored in arrays.values() for holder in (stored, stored.parent)]
        time = _time_of(
            *holders, *([] if any(map(re.compile(r"\d").search, members.values())) else [file])
        )
        axes = {
            n: a[...]
            for n, a in arrays.items()
            if a.ndim == 1 and is_position(n, xr.Variable((), 0))
        }
        fields = {}
        for name, stored in arrays.items():
            if stored.size > 1 and name not in axes and (names is None or name in names):
                fields[name] = xr.Variable(_dims(stored.shape), stored[...], _attrs(stored))
    coords = {name: (_dims(axis.shape), axis) for name, axis in axes.items()}
    return Frame(fields, lambda: xr.Dataset(coords=coords), list(axes.values()), time)


def _dims(shape: tuple[int, ...]) -> list[str]:
    """Axes of one length are taken for one dimension."""
    return [f"dim_{size}" + "_" * shape[:n].count(size) for n, size in enumerate(shape)]


def _numbered(path: Path, file: Any, datasets: dict[str, Any]) -> list[Step]:
    """Datasets whose paths differ in a number, such as step_12/u or u/0.25, as steps."""
    families: dict[str, list[str]] = defaultdict(list)
    for name in datasets:
        families[re.sub(rf"{NUMBER}(_\d+)?", "", name)].append(name)
    # Three may be the components of a vector, and a last step may be half written.
    length = max(map(len, families.values()))
    families = {f: names for f, names in families.items() if len(names) >= max(4, length - 1)}
    titles = _short(
        [re.sub(r"[_/=-]*(/|$)", r"\1", family).strip("/") or "state" for family in families]
    )
    members: dict[float, dict[str, str]] = defaultdict(dict)
    for names, title in zip(families.values(), titles.values(), strict=True):
        # FEniCS writes 0.25 as 0_25.
        numbers = numbers_in([re.sub(r"/(\d+)_(\d+)$", r"/t\1.\2", name) for name in names])
        for number, name in zip(numbers if numbers is not None else (), names, strict=False):
            members[number][title] = name
    steps = []
    for number, paths in members.items():
        holders = [holder for name in paths.values() for holder in (file[name], file[name].parent)]
        time = _time_of(*holders)
        steps.append(
            (
                time,
                number,
                Step(
                    f"{next(iter(paths.values()))} of {path}",
                    None,
                    partial(_read, path.absolute(), paths),
                ),
            )
        )
    stored = len({time for time, _, _ in steps} - {None}) == len(steps)
    dated = [replace(step, time=time if stored else number) for time, number, step in steps]
    return sorted(dated, key=lambda step: step.time)


def _open(path: Path, options: Options) -> Opened | None:
    """None for a file of one snapshot."""
    if not is_plain(path):
        return Opened(path, open_netcdf(path), options.dim)
    with _file(path) as file:
        datasets = _datasets(file)
        if not datasets:
            raise InputError(f"{path} holds no array of numbers; give the file with the results")
        timed = {
            n: d
            for n, d in datasets.items()
            if not d.is_scale and any(_axis(d, k)[0] == "time" for k in range(d.ndim))
        }
        if timed:
            return Opened(path, _scaled(path, timed), "time")
        names = _short(datasets)
        clocks = [
            n
            for n, d in datasets.items()
            if names[n].lower() in _TIMES and d.size == max(d.shape, default=0) > 1
        ]
        steps = _numbered(path, file, datasets)
        if steps and (not clocks or datasets[clocks[0]].size == len(steps)):
            times = datasets[clocks[0]][...].ravel() if clocks else [step.time for step in steps]
            steps = [replace(step, time=time) for step, time in zip(steps, times, strict=True)]
            return Opened(path, lazy_series(steps, "HDF5", options, apart=True), "time")
        if not clocks and _time_of(file, *datasets.values()) is not None:
            return None
        arrays = {names[n]: _Stored(path, stored) for n, stored in datasets.items()}
        attrs = {names[n]: _attrs(stored) for n, stored in datasets.items()}
    data = assemble(arrays, options.to_read, options.dim, path)
    for name in set(attrs) & set(data.variables):
        data[name].attrs |= attrs[name]
    for name in set(_AXES) & set(arrays) - set(data.variables):
        dims = [dim for dim, size in data.sizes.items() if (size,) == arrays[name].shape]
        if len(dims) == 1 and dims != ["time"]:
            data.coords[name] = (dims, as_variable(arrays[name], ["n"]).values, {"axis": "X"})
    return Opened(path, data, "time")


def open_hdf5(paths: list[Path], options: Options) -> list[Opened]:
    parts = []
    for path in paths:
        with explaining(path, "HDF5", last=path == paths[-1] != paths[0]):
            part = _open(path, options)
        if part is None:
            steps = dated_files(paths, lambda path: partial(_read, path, None), "HDF5", options)
            return [Opened(paths[0], lazy_series(steps, "HDF5", options), "time")]
        parts.append(part)
    return parts
