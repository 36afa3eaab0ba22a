"""The one assembly: whatever the readers opened, as one lazy Dataset in time order."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, groupby, islice
from typing import Any

import numpy as np
import xarray as xr

from xdmd.errors import InputError
from xdmd.io.assembly import timeline
from xdmd.io.assembly.chunks import end_to_end
from xdmd.io.assembly.matching import Grid
from xdmd.io.assembly.orientation import doubt_columns, doubt_frames
from xdmd.io.assembly.parts import Company, Part, part_of
from xdmd.io.assembly.stepping import as_datasets
from xdmd.io.conventions import cf
from xdmd.io.conventions.dialects import MOVED
from xdmd.io.formats import Opened
from xdmd.io.steps import Steps
from xdmd.options import Options


@dataclass(frozen=True)
class Series:
    data: xr.Dataset
    #: The time dimension, and the variables in time that were not taken from the files.
    along: str
    left_out: tuple[str, ...]


def assemble(opened: Iterable[Opened | Steps], options: Options) -> Series:
    grid = Grid(options.budget)
    parts = list(_parts(_datasets(opened, options), grid, options))
    taken = list(dict.fromkeys(name for part in parts for name in part.fields))
    _require(options.to_read or (), taken, parts)
    if options.dim is None and all(part.path.suffix.lower() == ".npy" for part in parts):
        bare = [field for part in parts for field in part.fields.values()]
        doubt_columns(bare[0], str(parts[0].path))
        doubt_frames(bare, "stretches of one series")
    filled = [part for part in parts if part.fields and part.count]
    if not filled:
        raise InputError(f"{parts[0].path} is empty, with no snapshot; give a file that has some")
    filled = timeline.dated(filled, options.dt)
    tracks = timeline.tracks(filled, options)
    fields: dict = {}
    for track in tracks:
        fields |= _fields(track, filled, options)
    statics = _where_it_was_last(grid, filled[tracks[0].parts[-1]])
    data = statics.assign_coords(_times(tracks[0], filled))
    data = data.assign({name: fields[name] for name in options.to_read or taken if name in fields})
    others = chain(*(part.left_out for part in parts), map(str, taken))
    left_out = tuple(name for name in dict.fromkeys(others) if name not in data.variables)
    return Series(data.copy(), filled[0].along, left_out)


def _datasets(opened: Iterable[Opened | Steps], options: Options) -> Iterator[Opened]:
    for kind, same in groupby(opened, type):
        group: Any = same
        yield from as_datasets(list(group), options) if kind is Steps else group


def _parts(datasets: Iterator[Opened], grid: Grid, options: Options) -> Iterator[Part]:
    """Each file is closed before the next but one is opened."""
    first_two = list(islice(datasets, 2))
    company = Company.of(first_two)
    for opened in chain(first_two, datasets):
        with opened.data:
            try:
                part, data = part_of(opened, company, options)
            except InputError as error:
                if str(opened.path) in str(error):
                    raise
                raise InputError(f"{opened.path}: {error}") from error
            yield grid.conform(part, data) if part.fields else part


def _require(wanted: Sequence[str], taken: list[Hashable], parts: list[Part]) -> None:
    if absent := [name for name in wanted if name not in taken]:
        on_offer = [name for part in parts for name in part.on_offer]
        where = f"{parts[0].path}{' or the files beside it' if len(parts) > 1 else ''}"
        raise cf.not_on_offer(absent[0], f"does not exist in {where}", on_offer)


def _stretches(track: timeline.Track) -> tuple[dict[int, Any], Any]:
    """The rows to take of each part, and the order that then puts them by their times."""
    numbers, firsts, which = np.unique(track.parts, return_index=True, return_inverse=True)
    stored = np.lexsort((track.rows, firsts[which]))
    edges = np.flatnonzero(np.diff(track.parts[stored])) + 1
    rows = map(_as_slice, np.split(track.rows[stored], edges))
    return dict(zip(numbers[np.argsort(firsts)], rows, strict=True)), _as_slice(np.argsort(stored))


def _as_slice(indices: np.ndarray) -> slice | np.ndarray:
    """A slice where one will do, since that keeps the chunks whole."""
    first, last, steps = int(indices[0]), int(indices[-1]), np.diff(indices)
    if (steps == 1).all():
        return slice(first, last + 1)
    return slice(first, last - 1 if last else None, -1) if (steps == -1).all() else indices


def _cut(variable: xr.Variable, along: str, rows: slice | np.ndarray) -> xr.Variable:
    whole = isinstance(rows, slice) and rows == slice(0, variable.sizes[along])
    return variable if whole else variable.isel({along: rows})


def _fields(track: timeline.Track, parts: list[Part], options: Options) -> dict:
    (stretches, order), along, fields = _stretches(track), parts[0].along, {}
    for name in track.names:
        own = [_cut(parts[n].fields[name], along, rows) for n, rows in stretches.items()]
        fields[name] = _cut(end_to_end(own, along, options.budget), along, order)
    return fields


def _times(track: timeline.Track, parts: list[Part]) -> dict[Hashable, xr.Variable]:
    """The coordinates along time that all parts have, and in one kind."""
    (stretches, order), along, times = _stretches(track), parts[0].along, {}
    for name in parts[track.parts[0]].times:
        if any(name not in parts[n].times for n in stretches):
            continue
        own = [_cut(parts[n].times[name], along, rows) for n, rows in stretches.items()]
        if len({"f" if axis.dtype.kind in "fiu" else axis.dtype.kind for axis in own}) == 1:
            joined = own[0] if len(own) == 1 else xr.Variable.concat(own, along)
            times[name] = _cut(joined, along, order)
    return times


def _where_it_was_last(grid: Grid, last: Part) -> xr.Dataset:
    """A forecast goes on from the last positions of a grid that moves."""
    statics = grid.statics.drop_vars(grid.varying)
    for name in grid.moved:
        variable = last.statics.get(name, statics.variables[name]).compute()
        variable.encoding = variable.encoding | {MOVED: True}
        statics[name] = variable
    return statics
