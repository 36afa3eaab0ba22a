"""A series that is stored a step at a time, as one lazy Dataset on one unchanging grid."""

import re
import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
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
from xdmd.io.conventions.names import ORIGINAL_NAME, is_even, named, numbers_in, storable_names  # noqa: F401
from xdmd.io.formats import explaining, half_written
from xdmd.io.indexes import NUMBER
from xdmd.io.steps import Frame, Step, Steps
from xdmd.options import Options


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
    return [(None, path) for _, path in order] if options.dt and is_even(times) else order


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


def as_dataset(parts: list[Steps], options: Options) -> xr.Dataset:
    first, steps = parts[0], [step for part in parts for step in part.steps]
    if steps and all(step.time is not None for step in steps):
        steps.sort(key=lambda step: step.time)
    elif steps and all(isinstance(step.name, Path) for step in steps):
        reads = {step.name.absolute(): step.read for step in steps}
        steps = dated_files([step.name for step in steps], reads.__getitem__, first.kind, options)
    with explaining(first.path, first.kind):
        data = lazy_series(steps, first.kind, options, first.grid, first.apart)
    if "time" in data.coords:
        data["time"].attrs = first.time_attrs
    return data
