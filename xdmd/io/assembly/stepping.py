"""Steps that are read one at a time, as a lazy Dataset like that of any other file."""

import shlex
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from operator import itemgetter
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from xdmd.errors import InputError, warn
from xdmd.io.assembly import dating
from xdmd.io.assembly.parts import SOURCES
from xdmd.io.conventions import grids, meshes
from xdmd.io.conventions.dialects import MOVED
from xdmd.io.conventions.names import named, storable_names
from xdmd.io.formats import Opened, explaining, half_written
from xdmd.io.steps import Frame, Step, Steps
from xdmd.options import Options


def as_datasets(listed: Sequence[Steps], options: Options) -> Iterator[Opened]:
    """A Dataset for each file of several steps, and one for each series of files of one step."""
    files: dict[str, list[Steps]] = defaultdict(list)
    for steps in listed:
        unlisted = all(isinstance(step.name, Path) and step.time is None for step in steps.steps)
        if steps.grid is None and steps.steps and (unlisted or len(steps.steps) == 1):
            for step in steps.steps:
                path = step.name if unlisted else steps.path
                files[steps.kind].append(replace(steps, path=path, steps=[step]))
        else:
            yield _opened(steps, options)
    for same_kind in files.values():
        for series in _by_their_fields(same_kind):
            yield _opened(replace(series[0], steps=[file.steps[0] for file in series]), options)


def _by_their_fields(files: list[Steps]) -> list[list[Steps]]:
    """Files such as u_1, u_2, p_1 and p_2 are a series for each variable."""
    families = defaultdict(list)
    for pattern, file in zip(dating.patterns([file.path for file in files]), files, strict=True):
        families[pattern].append(file)
    if len(families) == 1 or min(map(len, families.values())) == 1:
        return [files]
    firsts = (family[0] for family in families.values())
    names = [name for file in firsts for name in file.steps[0].frame(None, file.kind).fields]
    return list(families.values()) if len(set(names)) == len(names) else [files]


def _dated(steps: list[Step], kind: str, dt: float | None) -> list[Step]:
    """In the order of the times that they store, or else of their names, or else as they are."""
    if steps[0].time is None and steps[0].frame((), kind).time is not None:
        steps = [
            replace(step, time=step.frame((), kind, last=0 < n == len(steps) - 1).time)
            for n, step in enumerate(steps)
        ]
    times, paths = [step.time for step in steps], [step.name for step in steps]
    in_files = all(isinstance(path, Path) for path in paths)
    dated = all(time is not None for time in times)
    if dated and not (in_files and dating.tell_nothing(times, paths)):
        return sorted(steps, key=lambda step: step.time)
    order, numbers = range(len(steps)), None
    if in_files:
        order, numbers = dating.by_names(paths, [1] * len(paths), dt)  # type: ignore[assignment]
    return [replace(steps[n], time=None if numbers is None else numbers[n]) for n in order]


def _ends(steps: list[Step], wanted: list[str], kind: str) -> tuple[list[Step], Frame, Frame]:
    """The steps to use, and the first and the last of them."""
    first = steps[0].frame(None, kind)
    last = steps[-1].frame(None, kind, last=True) if len(steps) > 1 else first
    if len(steps) < 3:
        return steps, first, last
    asked = _asked(first, last, wanted)
    lost = [name for name in asked or first.fields if name not in last.fields]
    shorter = [
        n for n, f in first.fields.items() if n in last.fields if last.fields[n].size < f.size
    ]
    if lost or shorter:
        _require_whole(steps[-1], last, steps[-2].frame(lost + shorter, kind), lost, shorter)
    # Initial conditions often lack the fields that the solver derives.
    if set(asked) - set(first.fields) or first.fields.keys().isdisjoint(last.fields):
        second = steps[1].frame(None, kind)
        if set(asked or last.fields) <= set(second.fields):
            return steps[1:], second, last
    return steps, first, last


def _require_whole(step: Step, last: Frame, before: Frame, lost: list, shorter: list) -> None:
    if had := set(lost) & set(before.fields):
        raise half_written(step.name, f"it lacks {', '.join(sorted(had))}")
    # The last row that was written may itself be cut short.
    begins_alike = all(
        not ours.ndim or np.array_equal(ours[:-1], theirs[: len(ours) - 1])
        for ours, theirs in zip(last.geometry, before.geometry, strict=False)
    )
    for name in set(shorter) & set(before.fields) if begins_alike and last.geometry else ():
        rows, usual = (frame.fields[name].shape[0] for frame in (last, before))
        if rows < usual:
            raise half_written(step.name, f"{rows} of {usual} rows")


def _asked(first: Frame, last: Frame, wanted: list[str]) -> list[str]:
    stored = storable_names(list(first.fields | last.fields))
    return [name for name in stored if {name, stored[name], f"{name}_"} & set(wanted)]


def _chosen(steps: list[Step], first: Frame, last: Frame, wanted: list[str]) -> list[str]:
    """The fields to take. Those that are wanted and not here may be in other files."""
    asked = _asked(first, last, wanted)
    common = [name for name in last.fields if name in first.fields]
    if partial := [name for name in asked if name not in common]:
        raise InputError(
            f"the variable {partial[0]!r} does not exist at every step from {steps[0].name} on; "
            f"those that do: {', '.join(common) or 'none'}"
        )
    if not common:
        raise InputError(f"{steps[0].name} and {steps[-1].name} share no field; write some")
    # Whole numbers that end as they began are labels, such as the cells' materials.
    whole = [name for name in common if last.fields[name].dtype.kind in "iu"]
    labels = [name for name in whole if last.fields[name].equals(first.fields[name])]
    common = [name for name in common if name not in labels] or common
    if wanted:
        return asked or common
    if early := [name for name in first.fields if name not in last.fields]:
        warn(f"the last step, {steps[-1].name}, lacks {', '.join(early)}, which xdmd leaves out")
    if late := [name for name in last.fields if name not in first.fields]:
        names = list(storable_names(late + common).values())
        flags = " ".join(f"--var {shlex.quote(name)}" for name in names)
        warn(
            f"the first step, {steps[0].name}, lacks {', '.join(late)}, which xdmd leaves out; to "
            f"fit all from the second step on, give {flags} (in Python, variables={names})"
        )
    return common


def _cells(frame: Frame) -> bytes:
    """The digest of all its geometry but the positions."""
    return Frame({}, geometry=[part for part in frame.geometry if part.dtype.kind != "f"]).digest()


@dataclass
class _Reader:
    """Reads steps onto the grid of the first. It is sent to workers, so it holds no grid."""

    kind: str
    first: Step
    digest: bytes
    cells: bytes
    #: Whether the mesh is known to move, which the user then has been or will be told.
    moves: bool = False

    def match(self, step: Step, frame: Frame, grid: Callable[[], xr.Dataset]) -> grids.Match:
        if frame.digest() == self.digest:
            return grids.Match({})
        if self.moves and _cells(frame) == self.cells != _cells(Frame({})):
            return grids.Match({})
        with explaining(step.name, self.kind):
            ours, theirs = grid().variables, frame.grid().variables
        changes = meshes.changes(step.name, self.first.name)
        if not ours or ours.keys() != theirs.keys():
            raise changes
        try:
            return grids.match(theirs, ours, step.name, self.first.name)
        except InputError as error:
            raise changes from error

    def block(self, steps: list[Step], forms: dict) -> dict[str, np.ndarray]:
        blocks = {n: np.empty((len(steps), *shape), dtype) for n, (shape, dtype) in forms.items()}
        grid = cache(lambda: self.first.frame((), self.kind).grid())
        for row, step in enumerate(steps):
            frame = step.frame(list(forms), self.kind)
            match = self.match(step, frame, grid)
            if match.moved and not self.moves:
                self.moves = True
                grids.warn_of_moving(f"as in {step.name}")
            for name, block in blocks.items():
                if name not in frame.fields:
                    raise InputError(
                        f"{step.name} lacks {name!r}; choose variables that all steps have"
                    )
                if frame.fields[name].shape != block.shape[1:]:
                    raise meshes.changes(step.name, self.first.name)
                block[row] = frame.fields[name].isel(match.orders, missing_dims="ignore").values
        return blocks

    def lazily(self, steps: list[Step], fields: dict[str, xr.Variable], room: int) -> dict:
        """`fields` along time, in blocks of `room` bytes for which each step is read once."""
        # Text that starts with whole numbers may go on with fractions.
        forms = {
            n: (f.shape, f.dtype if f.dtype.kind in "fc" else float) for n, f in fields.items()
        }
        length = max(1, room // (8 * sum(field.size for field in fields.values()) or 1))
        groups = [steps[n : n + length] for n in range(0, len(steps), length)]
        key, variables = f"read-{uuid.uuid4().hex}", {}
        reads: dict = {(key, n): (partial(self.block, g, forms),) for n, g in enumerate(groups)}
        for number, (name, field) in enumerate(fields.items()):
            (shape, dtype), own = forms[name], f"field{number}-{key}"
            layer: dict = {
                (own, n, *[0] * len(shape)): (itemgetter(name), (key, n))
                for n in range(len(groups))
            }
            graph = HighLevelGraph({key: reads, own: layer}, {key: set(), own: {key}})
            chunks = (tuple(map(len, groups)), *((size,) for size in shape))
            values = da.Array(graph, own, chunks, meta=np.empty((0,) * len(chunks), dtype))
            variables[name] = xr.Variable(("time", *field.dims), values, field.attrs)
        return variables


def _opened(listed: Steps, options: Options) -> Opened:
    kind, wanted = listed.kind, options.to_read or []
    with explaining(listed.path, kind):
        if not listed.steps:
            raise ValueError("it lists no step")
        steps, first, last = _ends(_dated(list(listed.steps), kind, options.dt), wanted, kind)
        grid = first.grid() if listed.grid is None else listed.grid
    reader = _Reader(kind, steps[0], first.digest(), _cells(first))
    if moved := reader.match(steps[-1], last, lambda: grid).moved:
        grid, reader.moves = last.grid(), True
        for name in moved:
            grid.variables[name].encoding[MOVED] = True
    fields = {name: last.fields[name] for name in _chosen(steps, first, last, wanted)}
    if any(first.fields[name].shape != field.shape for name, field in fields.items()):
        raise meshes.changes(steps[-1].name, steps[0].name)
    if steps[0].time is not None:
        times = xr.Variable("time", [step.time for step in steps], listed.time_attrs)
        grid = grid.assign_coords(time=times)
    variables: dict[str, xr.Variable] = {}
    for together in [{name: fields[name]} for name in fields] if listed.apart else [fields]:
        variables |= reader.lazily(steps, together, options.budget.block)
    data = named(variables, grid)
    data.encoding = {SOURCES: tuple(step.name for step in steps)}
    return Opened(listed.path, data, "time")
