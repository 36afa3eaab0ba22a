"""A series that is stored a step at a time, as one lazy Dataset on one unchanging grid."""

import hashlib
import re
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from xdmd.errors import InputError, warn
from xdmd.io.conventions import meshes
from xdmd.io.formats import explaining, half_written
from xdmd.io.indexes import NUMBER
from xdmd.options import Options

#: The attribute that keeps a name which netCDF cannot hold, for the formats that can.
ORIGINAL_NAME = "original_name"


@dataclass(frozen=True)
class Frame:
    """One step."""

    fields: dict[str, xr.Variable]
    #: Makes the coordinates and the mesh, which is done for one step only.
    grid: Callable[[], xr.Dataset] = xr.Dataset
    #: The arrays that must be the same at every step.
    geometry: Sequence[np.ndarray] = ()
    time: Any = None

    def digest(self) -> bytes:
        # Single precision, since a restart may write the same mesh with other digits.
        arrays = (
            a.astype("f4") + 0 if a.dtype.kind == "f" else a.astype("i8") for a in self.geometry
        )
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()


@dataclass(frozen=True)
class Step:
    #: For messages.
    name: Any
    time: Any
    #: Reads the fields that it is given, or with None all. It is sent to workers.
    read: Callable[[Collection[str] | None], Frame] = field(repr=False)

    def frame(self, names: Collection[str] | None, kind: str, last: bool = False) -> Frame:
        with explaining(self.name, kind, last):
            return self.read(names)


def storable_names(names: Sequence[str], taken: Collection = ()) -> dict[str, str]:
    """For each of `names`, one that netCDF can hold and that is not `taken`."""
    given: dict[str, str] = {}
    used = {*taken, *names}
    for name in names:
        new = re.sub(r"^(?![^\0-\x7f])\W|[/\0-\x1f\x7f]", "_", name.strip()) or "_"
        while new in taken or (new != name and new in used):
            new += "_"
        used.add(given.setdefault(name, new))
    return given


def named(variables: dict[str, xr.Variable], grid: xr.Dataset) -> xr.Dataset:
    """`grid` with `variables`, each on its mesh and under a name that can be stored."""
    names = storable_names(list(variables), {*grid.variables, *grid.dims})
    for name, variable in variables.items():
        variable.attrs |= meshes.placed(grid, variable.dims)
        variable.attrs |= {ORIGINAL_NAME: name} if names[name] != name else {}
    return grid.assign({names[name]: variable for name, variable in variables.items()})


def dated_files(paths: list[Path], reader: Callable, kind: str, options: Options) -> list[Step]:
    """Files of one step each, in the order of the times that they store, or else of their names."""
    steps = {path: Step(path, None, reader(path.absolute())) for path in paths}

    def stored(path: Path) -> Any:
        return steps[path].frame((), kind, last=path == paths[-1] != paths[0]).time

    times = [stored(path) for path in paths] if stored(paths[0]) is not None else [None]
    if None in times or len(set(times)) == 1 < len(paths):
        dated = in_name_order(paths, options)
    else:
        dated = sorted(zip(times, paths, strict=True))
    return [replace(steps[path], time=time) for time, path in dated]


def in_name_order(paths: list[Path], options: Options) -> list[tuple[Any, Path]]:
    """Files that store no time, each with the date or number in its name, if they have one."""
    if len({path.stem for path in paths}) < len(paths):
        names = [f"{path.parent.name}/{path.stem}" for path in paths]
    else:
        names = [path.stem for path in paths]
    kinds = Counter(re.sub(NUMBER, "*", name) for name in names)
    if 1 < len(kinds) < len(paths):
        raise InputError(
            f"{paths[0].parent} has files of several series ({', '.join(list(kinds)[:4])}); "
            "choose one with a glob"
        )
    times = numbers_in(names) if len(kinds) == 1 < len(paths) else None
    if times is None:
        return [(None, path) for path in paths]
    order = sorted(zip(times, paths, strict=True))
    return [(None, path) for _, path in order] if options.dt and _is_even(times) else order


def _is_even(times: np.ndarray) -> bool:
    gaps = np.diff(np.sort(times)).astype(float)
    return bool(np.ptp(gaps) <= 1e-3 * gaps.max())


def numbers_in(names: list[str]) -> np.ndarray | None:
    """A distinct time from each name: of the ways to read one, the likeliest that is even."""
    date = (
        r"(?<!\d)((?:19|20)\d\d)-?(0[1-9]|1[0-2])-?([0-3]\d)(?:[T_ -]?([0-2]\d)[:-]?(\d\d)?)?(?!\d)"
    )
    dates = [re.search(date, name) for name in names]
    if all(dates):
        stamps = ["{}-{}-{}T{}:{}".format(*match.groups("00")) for match in dates if match]
        if len(set(stamps)) == len(names):
            return np.array(stamps, "datetime64[s]")
    readings = []
    # ParaView's flow0.20 is step 20 of block 0, but flow_t0.20 is at the time 0.2.
    for pattern in rf"(?i)(?<![a-z])t(?:ime)?[_=]?({NUMBER})", r"\d+", NUMBER:
        found = [re.findall(pattern, name) for name in names]
        if len({len(numbers) for numbers in found}) == 1:
            readings += list(np.array(found, float).T[::-1])
    readings = [times for times in readings if len(set(times)) == len(names)]
    return next(filter(_is_even, readings), readings[0] if readings else None)


def _choose(
    steps: list[Step], wanted: list[str] | None, kind: str
) -> tuple[list[Step], Frame, dict]:
    """The steps to use, the first of them, and the fields to take as the last has them."""
    first = steps[0].frame(None, kind)
    last = steps[-1].frame(None, kind, last=True) if len(steps) > 1 else first
    if first.digest() != last.digest():
        raise meshes.changes(steps[-1].name, steps[0].name)
    stored = storable_names(list(first.fields | last.fields))
    asked = [name for name in stored if {name, stored[name]} & set(wanted or ())]
    lost = [name for name in asked or first.fields if name not in last.fields]
    if lost and len(steps) > 2 and (had := set(lost) & set(steps[-2].frame(lost, kind).fields)):
        raise half_written(steps[-1].name, f"it lacks {', '.join(sorted(had))}")
    common = [name for name in last.fields if name in first.fields]
    # Initial conditions often lack the fields that the solver derives.
    if (set(asked) - set(first.fields) or not common) and len(steps) > 2:
        second = steps[1].frame(None, kind)
        if set(asked or last.fields) <= set(second.fields):
            steps, first = steps[1:], second
            common = [name for name in last.fields if name in first.fields]
    if absent := set(wanted or ()) - {word for n in common for word in (n, stored[n], f"{n}_")}:
        raise InputError(
            f"the variable {min(absent)!r} does not exist at every step from {steps[0].name} on; "
            f"those that do: {', '.join(common) or 'none'}"
        )
    if not common:
        raise InputError(f"{steps[0].name} and {steps[-1].name} share no field; write some")
    if not wanted and (left := [name for name in stored if name not in common]):
        warn(
            f"{', '.join(left)} left out: not in both {steps[0].name} and {steps[-1].name}; "
            "name a variable that the first step lacks to start at the second"
        )
    # Whole numbers that end as they began are labels, such as the cells' materials.
    labels = [
        n
        for n in common
        if last.fields[n].dtype.kind in "iu" and last.fields[n].equals(first.fields[n])
    ]
    common = [name for name in common if name not in labels] or common
    return steps, first, {name: last.fields[name] for name in asked or common}


def _block(steps: list[Step], forms: dict, kind: str, first: tuple[Any, bytes]) -> dict:
    blocks = {name: np.empty((len(steps), *shape), dtype) for name, (shape, dtype) in forms.items()}
    for row, step in enumerate(steps):
        frame = step.frame(list(forms), kind)
        for name, block in blocks.items():
            if name not in frame.fields:
                raise InputError(
                    f"{step.name} lacks {name!r}; choose variables that all steps have"
                )
            if frame.fields[name].shape != block.shape[1:] or frame.digest() != first[1]:
                raise meshes.changes(step.name, first[0])
            block[row] = frame.fields[name].values
    return blocks


def lazy_series(
    steps: list[Step],
    kind: str,
    options: Options,
    grid: xr.Dataset | None = None,
    apart: bool = False,
) -> xr.Dataset:
    """The steps along `time`, on `grid` or else the first step's.

    A step is parsed once for all its fields, unless they are stored `apart`.
    """
    if not steps:
        raise ValueError("it lists no step")
    steps, first, fields = _choose(steps, options.to_read, kind)
    if any(first.fields[name].shape != field.shape for name, field in fields.items()):
        raise meshes.changes(steps[-1].name, steps[0].name)
    with explaining(steps[0].name, kind):
        grid = first.grid() if grid is None else grid
    if steps[0].time is not None:
        grid = grid.assign_coords(time=[step.time for step in steps])
    variables, reference = {}, (steps[0].name, first.digest())
    for names in [[name] for name in fields] if apart else [list(fields)]:
        # Text that starts with whole numbers may go on with fractions.
        forms = {
            n: (fields[n].shape, fields[n].dtype if fields[n].dtype.kind in "fc" else float)
            for n in names
        }
        length = max(1, options.budget.block // (8 * sum(fields[n].size for n in names) or 1))
        groups = [steps[n : n + length] for n in range(0, len(steps), length)]
        key = f"read-{uuid.uuid4().hex}"
        reads: dict = {
            (key, n): (partial(_block, group, forms, kind, reference),)
            for n, group in enumerate(groups)
        }
        for number, name in enumerate(names):
            (shape, dtype), own = forms[name], f"field{number}-{key}"
            layer: dict = {
                (own, n, *[0] * len(shape)): (itemgetter(name), (key, n))
                for n in range(len(groups))
            }
            graph = HighLevelGraph({key: reads, own: layer}, {key: set(), own: {key}})
            chunks = (tuple(map(len, groups)), *((size,) for size in shape))
            values = da.Array(graph, own, chunks, meta=np.empty((0,) * len(chunks), dtype))
            variables[name] = xr.Variable(("time", *fields[name].dims), values, fields[name].attrs)
    return named(variables, grid)
