"""How a plain HDF5 file is laid out: with dimension scales, by step, or as arrays and times."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import InputError, warn
from xdmd.io.conventions import meshes
from xdmd.io.formats import Opened, explaining
from xdmd.io.readers.arrays import as_variable, assemble, listed, short_names
from xdmd.io.readers.hdf5.datasets import (
    MESH,
    TIMES,
    Stored,
    attributes,
    datasets_in,
    doubt_packing,
    is_time,
    opened,
    times_in,
    unpacked,
)
from xdmd.io.readers.hdf5.stepwise import holders, is_grid, numbered, snapshot, time_of
from xdmd.io.readers.vtk.transient import open_cgns, open_vtkhdf
from xdmd.io.steps import Steps
from xdmd.options import Options

#: Names for the one axis of a problem on a line.
_AXES = ("space", "grid", "mesh", "nodes", "points", "coordinates")
_RESAMPLE = "resample it to one grid, with yt or ParaView"
#: Formats on top of HDF5 whose arrays are not snapshots: a path in each, its name, and a remedy.
_OTHERS = {
    r"(results|meshes)/1/(phase-1|nodes)": ("Fluent's CFF", "export it as EnSight Gold"),
    r"ENS_MAA/": ("MED", "save it from ParaView as .pvd"),
    r".*/(block0_values|_i_table/)": ("pandas' HDFStore", "write it with to_parquet or to_csv"),
    r"refine level": ("FLASH's adaptive mesh", _RESAMPLE),
    r"level_0/data:datatype": ("Chombo's adaptive mesh", _RESAMPLE),
    r"LogicalLocations": ("Athena++'s blocks", _RESAMPLE),
}


def _axis(stored: Any, n: int) -> tuple[str, Any]:
    """The name of an axis, and its scale. Dedalus attaches five to its time."""
    axis = stored.dims[n]
    scales = {(name or scale.name).rpartition("/")[2]: scale for name, scale in axis.items()}
    scales = {name: scale for name, scale in scales.items() if scale.size == stored.shape[n]}
    clock = next((name for name in TIMES if name in scales), None)
    if clock or axis.label in TIMES:
        return "time", scales.get(clock) or next(iter(scales.values()), None)
    name = axis.label or next(iter(scales), "")
    if name in ("", "constant"):
        return "", None
    return re.sub(r"_hash_\w+", "", name), next(iter(scales.values()), None)


def _scaled(path: Path, datasets: dict[str, Any]) -> xr.Dataset:
    data = xr.Dataset()
    for full, name in short_names(datasets).items():
        stored = datasets[full]
        dims: list[str] = []
        for n, size in enumerate(stored.shape):
            dim, scale = _axis(stored, n)
            dim = dim or (f"{meshes.COMPONENT}{size}" if size <= 3 else f"{name}_dim_{n}")
            while dim in dims or data.sizes.get(dim, size) != size or dim == name:
                dim += "_"
            if scale is not None and dim not in data.coords:
                data.coords[dim] = (dim, scale[...].ravel(), attributes(scale))
            dims.append(dim)
        variable = as_variable(Stored(path, stored), dims)
        variable.attrs = attributes(stored)
        data[name] = variable.squeeze([d for d in dims if d.startswith(f"{meshes.COMPONENT}1")])
    return data


def _one_series(path: Path, datasets: dict[str, Any], wanted: Sequence[str]) -> tuple[dict, Any]:
    """The datasets that share one vector of times, and that vector if there is one."""
    vectors = {n: d for n, d in datasets.items() if d.size == max(d.shape, default=0) > 1}
    clocks = sorted(filter(is_time, vectors), key=lambda n: n.rpartition("/")[2] not in TIMES)
    groups = {name.rpartition("/")[0]: name for name in reversed(clocks)}
    if len(groups) < 2:
        return datasets, datasets[clocks[0]] if clocks else None
    tops, names = {group.partition("/")[0] for group in groups}, short_names(datasets)
    kept = {name.partition("/")[0] for name in names if names[name] in wanted} & tops or tops
    datasets = {n: d for n, d in datasets.items() if n.partition("/")[0] not in tops - kept}
    first, *others = [name for name in groups.values() if name in datasets]
    runs = len({re.sub(r"\d+", "", top) for top in kept}) < len(kept)
    if runs or not all(np.array_equal(datasets[first], datasets[name]) for name in others):
        fields = {names[n]: d for n, d in datasets.items() if n not in vectors}
        raise InputError(
            f"{path} holds several series, each with its times; name the datasets of one with "
            f"variables: {listed(fields or {names[n]: d for n, d in datasets.items()})}"
        )
    return {n: d for n, d in datasets.items() if n not in others}, datasets[first]


def _is_snapshot(arrays: dict[str, Any]) -> bool:
    """Whether the grid in a file without times leaves no axis of its largest field for time."""
    grid = [size for name, a in arrays.items() if is_grid(name, a) for size in a.shape]
    shapes = [array.shape for name, array in arrays.items() if not is_grid(name, array)]
    axes = [size for size in max(shapes, key=math.prod, default=()) if size > 3]
    return bool(axes) and Counter(axes) <= Counter(grid)


def _arrays(path: Path, datasets: dict[str, Any], clock: Any, options: Options) -> xr.Dataset:
    """`datasets`, by their short names, as arrays that have all the steps."""
    datasets = {name: stored for name, stored in datasets.items() if stored != clock}
    arrays: dict[str, Any] = {name: Stored(path, stored) for name, stored in datasets.items()}
    attrs = {name: attributes(stored) for name, stored in datasets.items()}
    if clock is not None:
        arrays = {"time": None} | arrays | {"time": times_in(clock)}
        attrs["time"] = attributes(clock)
    elif not options.to_read:
        sizes = [stored.size for name, stored in datasets.items() if not MESH.fullmatch(name)]
        if not sizes:
            raise InputError(
                f"{path} holds a mesh and no field ({listed(datasets)}); give the file with the "
                "results, or the .xdmf that lists it"
            )
        arrays = {name: a for name, a in arrays.items() if datasets[name].size <= max(sizes)}
    data = assemble(arrays, options.to_read, options.dim, path, attrs)
    for name in set(_AXES) & set(arrays) - set(options.to_read or ()):
        dims = [dim for dim, size in data.sizes.items() if (size,) == arrays[name].shape]
        if len(dims) == 1 and dims != ["time"]:
            values = as_variable(arrays[name], ["n"]).values
            data.coords[name] = dims, values, attrs[name] | {"axis": "X"}
    for name in datasets.keys() & data.data_vars.keys():
        doubt_packing(datasets[name])
    return data


def _open(path: Path, options: Options, alone: bool) -> Opened | Steps:
    with opened(path) as file:
        if "VTKHDF" in file or "CGNSLibraryVersion" in file:
            opener = open_vtkhdf if "VTKHDF" in file else open_cgns
            file.close()  # under conda VTK shares h5py's library, which opens a file in one way
            return opener(path, options)
        datasets = datasets_in(file)
        for mark, (kind, remedy) in _OTHERS.items():
            if not options.to_read and any(re.match(mark, name) for name in datasets):
                raise InputError(f"{path} holds {kind}, which xdmd does not read; {remedy}")
        if not datasets:
            raise InputError(f"{path} holds no array of numbers; give the file with the results")
        timed = {
            n: d
            for n, d in datasets.items()
            if not d.is_scale and any(_axis(d, k)[0] == "time" for k in range(d.ndim))
        }
        if timed:
            for stored in timed.values():
                doubt_packing(stored)
            return Opened(path, unpacked(_scaled(path, timed)), "time")
        names, wanted = short_names(datasets), options.to_read or []
        datasets, clock = _one_series(path, datasets, wanted)
        arrays = {names[full]: stored for full, stored in datasets.items()}
        if not arrays.keys() & wanted and (steps := numbered(path, datasets, clock, wanted)):
            return steps
        if clock is None:
            dated = time_of(*holders(datasets.values()), file) is not None
            if dated or (not alone and options.dim is None and _is_snapshot(arrays)):
                return snapshot(path, wanted)
            if not alone and options.dim is None:
                warn(
                    f"the files in {path.parent} store no times, and each is taken for a stretch "
                    "of steps; set dim to the number of time's axis if so, or else give each "
                    "file its time as an attribute named time"
                )
        return Opened(path, unpacked(_arrays(path, arrays, clock, options)), "time")


def open_hdf5(paths: list[Path], options: Options) -> list[Opened | Steps]:
    parts: list[Opened | Steps] = []
    for path in paths:
        with explaining(path, "HDF5", last=path == paths[-1] != paths[0]):
            parts.append(_open(path, options, alone=len(paths) == 1))
    return parts
