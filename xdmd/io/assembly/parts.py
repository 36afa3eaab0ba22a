"""What the conventions make of one opened file: its time, its fields and its grid."""

from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from xdmd.errors import InputError
from xdmd.io.assembly.chunks import with_leading, with_versions_merged
from xdmd.io.conventions import cf, dialects
from xdmd.io.conventions.references import referenced
from xdmd.io.formats import Opened
from xdmd.options import Options

#: The key in the encoding of a Dataset of steps for the name of each.
SOURCES = "xdmd_sources"


@dataclass(frozen=True)
class Part:
    """Snapshots that were stored together. A series may have thousands of parts."""

    path: Path
    #: The time dimension and its length, and the coordinate that holds its times.
    along: str
    count: int
    time: str | None
    #: Those that are asked for, with their values still in the file.
    fields: dict[Hashable, xr.Variable]
    #: The coordinates along time.
    times: dict[Hashable, xr.Variable]
    #: What does not vary in time.
    statics: dict[Hashable, xr.Variable]
    #: The fields that could be asked for, and all that varies in time and is not taken.
    on_offer: tuple[Hashable, ...]
    left_out: tuple[str, ...]
    #: The file of each snapshot, if that is not `path`.
    sources: tuple[object, ...] = ()

    def source(self, row: int) -> object:
        return self.sources[row] if self.sources else self.path


@dataclass(frozen=True)
class Company:
    """What the other files of a series show about how to read a file that has a single date."""

    alone: bool
    #: Whether they all start at that date, and so must differ by their lead times.
    one_start: bool

    @classmethod
    def of(cls, first_two: list[Opened]) -> "Company":
        starts = [
            opened.data.variables[name]
            for opened in first_two
            if (name := cf.scalar_time(opened.data, None))
        ]
        return cls(len(first_two) == 1, len(starts) < 2 or starts[0].equals(starts[1]))


def _as_one_snapshot(data: xr.Dataset, time: str) -> xr.Dataset:
    """`data` along `time`, in which all is taken to vary that is not known to be the grid."""
    variables, coords = data.variables, set(data.coords)
    still = referenced(variables, variables)
    still |= {str(n) for n, v in variables.items() if cf.is_position(n, v, surely=v.ndim > 0)}
    still |= {str(n) for n, v in variables.items() if cf.is_label(n, v)}
    fields = {
        name: with_leading(variable, time)
        for name, variable in variables.items()
        if name not in coords and name not in still and name != time
    }
    if time not in variables:
        return data.assign(fields)
    return data.drop_vars(time).assign(fields).assign_coords({time: variables[time].set_dims(time)})


def _is_a_map(data: xr.Dataset, dim: str | None) -> bool:
    """Whether `data` have no dimension that might be time."""
    if dim in data.dims or dim in data.variables or cf.timely_dims(data):
        return False
    return dim is not None or cf.spatial_dims(data) >= set(data.dims)


def _along_time(
    data: xr.Dataset, dim: str | None, company: Company
) -> tuple[xr.Dataset, str, str | None]:
    """`data` with a time dimension, its name, and that of its times."""
    scalar = cf.scalar_time(data, dim)
    if scalar and dim is None and company.one_start and (lead := cf.lead_time(data, scalar)):
        dim, scalar = lead, None if data.variables[lead].ndim else lead
    if scalar:
        return _as_one_snapshot(data, scalar), scalar, scalar
    if not company.alone and _is_a_map(data, dim):
        return _as_one_snapshot(data, dim or "time"), dim or "time", None
    try:
        along, time = cf.find_time(data, dim)
    except InputError as error:
        if company.alone or dim is not None or cf.timely_dims(data):
            raise
        raise InputError(
            f"cannot tell which dimension is time (there are: {', '.join(map(str, data.dims))}); "
            "name it with dim, or, if each file is one snapshot, set dim to 'time'"
        ) from error
    if time and data.sizes[along] == 1 and not cf.fields_on_offer(data, along, time):
        return _as_one_snapshot(data.squeeze(along), time), time, time
    return data, along, time


def part_of(opened: Opened, company: Company, options: Options) -> tuple[Part, xr.Dataset]:
    """The part, and all of the Dataset that it is made from."""
    data = dialects.with_times(opened.data, joined=False)
    data, along, time = _along_time(data, opened.dim, company)
    if along not in data.dims:  # a file of the grid alone
        return Part(opened.path, along, 0, None, {}, {}, {}, (), ()), data
    data = with_versions_merged(data, along, options.budget)
    data = dialects.with_still_positions(data, along)
    variables, coords = data.variables, set(data.coords)
    on_offer = cf.fields_on_offer(data, along, time)
    if options.to_read:  # the others may be in other files
        present = [name for name in options.to_read if name in variables]
        names = cf.fields_in_time(data, along, time, present) if present else []
    else:
        names = on_offer or cf.fields_in_time(data, along, time, None)
        if any(variables[name].ndim > 1 for name in names):
            clocks = cf.counters(variables, names, by_values=False)
            names = [name for name in names if name not in clocks or name in options.signals]
    times = {
        name: variable.to_base_variable().compute()
        for name, variable in variables.items()
        if variable.dims == (along,) and (name in coords or name == time)
    }
    part = Part(
        opened.path,
        along,
        data.sizes[along],
        time,
        {name: variables[name] for name in names},
        times,
        {name: variable for name, variable in variables.items() if along not in variable.dims},
        tuple(on_offer),
        cf.left_out(data, along, [*names, time]),
        opened.data.encoding.get(SOURCES, ()),
    )
    return part, data
