"""HDF5 with a file, a group or a dataset for each step."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import warn
from xdmd.io.conventions.cf import is_position
from xdmd.io.conventions.missing import MARKS, masked
from xdmd.io.conventions.names import numbers_in
from xdmd.io.indexes import NUMBER
from xdmd.io.readers.arrays import short_names
from xdmd.io.readers.hdf5.datasets import (
    MESH,
    attributes,
    datasets_in,
    doubt_packing,
    is_time,
    opened,
    times_in,
    unpacked,
)
from xdmd.io.steps import Frame, Step, Steps

#: A number in a path that is surely a step's: one that follows such a word, or stands alone.
_STEP = rf"(?i)(step|time|iter[a-z]*|frame|snap[a-z]*|cycle|\bt|_t|^|/)[\s_=#-]*{NUMBER}"


def time_of(*holders: Any) -> float | None:
    """The time that a step's group or dataset has, as an attribute or a dataset of its own."""
    for holder in holders:
        for entries in holder.attrs, holder if hasattr(holder, "keys") else {}:
            for key in filter(is_time, entries):
                value = np.asarray(entries[key]) if getattr(entries[key], "size", 0) == 1 else None
                if value is not None and value.dtype.kind in "fiu":
                    return float(value.item())
    return None


def holders(arrays: Collection[Any]) -> Iterator[Any]:
    """The datasets and the groups above them, without the root."""
    for entry in arrays:
        while entry.name != "/":
            yield entry
            entry = entry.parent


def _variable(stored: Any) -> xr.Variable:
    # Axes of one length are taken for one dimension.
    shape = stored.shape
    dims = [f"dim_{size}" + "_" * shape[:n].count(size) for n, size in enumerate(shape)]
    variable = xr.Variable(dims, stored[...], attributes(stored))
    if variable.attrs.keys() & {"scale_factor", "add_offset", *MARKS}:
        variable = unpacked(xr.Dataset({"raw": variable})).variables["raw"]
        attrs = {key: value for key, value in variable.attrs.items() if key not in MARKS}
        return xr.Variable(dims, masked(variable), attrs)
    return variable


def _read(
    path: Path,
    members: dict[str, str] | None,
    wanted: Collection[str],
    names: Collection[str] | None,
) -> Frame:
    """A step: the datasets `members`, or with None the whole file."""
    with opened(path) as file:
        if members is None:
            arrays = {name: file[full] for full, name in short_names(datasets_in(file)).items()}
            time = time_of(*holders(arrays.values()), file)
        else:
            arrays, time = {name: file[full] for name, full in members.items()}, None
        places = {
            name: _variable(a)
            for name, a in arrays.items()
            if is_grid(name, a) and name not in wanted
        }
        fields = {
            name: _variable(stored)
            for name, stored in arrays.items()
            if stored.size > 1 and name not in places and (names is None or name in names)
        }
    geometry = [place.values for place in places.values()]
    return Frame(fields, partial(xr.Dataset, coords=places), geometry, time)


def is_grid(name: str, stored: Any) -> bool:
    axis = is_position(name, xr.Variable((), 0), surely=stored.ndim > 1)
    return stored.ndim > 0 and bool(axis or MESH.fullmatch(name))


def snapshot(path: Path, wanted: Collection[str]) -> Steps:
    """A file that is one step."""
    return Steps(path, [Step(path, None, partial(_read, path.absolute(), None, wanted))], "HDF5")


def _members(datasets: dict[str, Any]) -> dict[Any, dict[str, str]]:
    """By the number in which their paths differ, each step's fields and their datasets."""
    families: dict[str, list[str]] = defaultdict(list)
    for name in datasets:
        families[re.sub(rf"{NUMBER}(_\d+)?", "", name)].append(name)
    # Three may be the components of a vector, and a last step may be half written.
    length = max(map(len, families.values()))
    families = {f: names for f, names in families.items() if len(names) >= max(4, length - 1)}
    plain = [re.sub(r"[_/=-]*(/|$)", r"\1", family).strip("/") or "state" for family in families]
    titles = short_names(plain)
    members: dict[Any, dict[str, str]] = defaultdict(dict)
    for names, family in zip(families.values(), plain, strict=True):
        # FEniCS writes 0.25 as 0_25.
        numbers = numbers_in([re.sub(r"/(\d+)_(\d+)$", r"/t\1.\2", name) for name in names])
        for number, name in zip(numbers if numbers is not None else (), names, strict=False):
            members[number][titles[family]] = name
    return dict(sorted(members.items()))


def numbered(
    path: Path, datasets: dict[str, Any], clock: Any, wanted: Collection[str]
) -> Steps | None:
    """Datasets such as step_12/u or u/0.25, as steps; `clock` may have a time for each."""
    members = _members(datasets)
    if not members or (clock is not None and clock.size != len(members)):
        return None
    names = [next(iter(paths.values())) for paths in members.values()]
    times: Any = [time_of(*holders([datasets[n] for n in m.values()])) for m in members.values()]
    time_attrs = {}
    if clock is not None:
        axis = unpacked(xr.Dataset({"time": ("time", times_in(clock), attributes(clock))}))["time"]
        times, time_attrs = axis.values, axis.attrs
    elif len(set(times) - {None}) < len(members):
        times = list(members)
        if not re.search(_STEP, names[0]):
            warn(
                f"{path} stores no times, and its datasets {names[0]} to {names[-1]} are taken "
                "for the steps of one series; if they are not, name one with variables"
            )
    used = {name for paths in members.values() for name in paths.values()}
    others = short_names(datasets.keys() - used)
    grid = {short: name for name, short in others.items() if is_grid(short, datasets[name])}
    steps = [
        Step(f"{name} of {path}", time, partial(_read, path.absolute(), grid | paths, wanted))
        for name, time, paths in zip(names, times, members.values(), strict=True)
    ]
    for name in next(iter(members.values())).values():
        doubt_packing(datasets[name])
    steps.sort(key=lambda step: step.time)
    return Steps(path, steps, "HDF5", apart=True, time_attrs=time_attrs)
