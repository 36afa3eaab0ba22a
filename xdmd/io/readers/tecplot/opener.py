"""Tecplot's zones as steps and as the blocks of a step. PIV's .vec files are of this format."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from xdmd.errors import warn
from xdmd.io.conventions import meshes
from xdmd.io.conventions.names import named, numbers_in
from xdmd.io.formats import Opened, explaining
from xdmd.io.readers.tecplot.zones import Zone, read_index
from xdmd.io.steps import Frame, Step, Steps
from xdmd.options import Options

_UNITS = r"(.+?)\s*(?:\[(.+)\]|\((.+)\)|\s((?:pixels?|px|[mcu]?m)(?:/\w+)?))"
_AXIS = r"(?i)(?:coord(?:inate)?s?[ _]?)?([xyz])(?:[ _-]?(?:coord(?:inate)?|position)|/\w{1,3})?"
_TIME = r"t|(?i:time)"
#: PIV's notes on each vector. Where these two are not positive, the vector was rejected.
_VALIDITY, _FLAGS = ("chc", "isvalid"), ("chc", "isvalid", "flag", "flags", "status")
#: What Insight writes for a vector that it could not measure.
_UNMEASURED = 9.9e9


@dataclass(frozen=True)
class _Variables:
    #: Of each variable in the file's order.
    names: list[str]
    attrs: list[dict]
    #: The numbers of those that are positions, by axis, and of those that are fields.
    axes: dict[str, int]
    fields: list[int]


def _variables(titles: list[str], wanted: Collection[str]) -> _Variables:
    found = [re.fullmatch(_UNITS, title) for title in titles]
    names = [match[1] if match else title for match, title in zip(found, titles, strict=True)]
    attrs = [{"units": match[match.lastindex or 0]} if match else {} for match in found]
    counts = Counter(names)
    for n, title in enumerate(titles):
        if counts[names[n]] > 1 or title in wanted:
            names[n] = title + "_" * titles[:n].count(title)
    axes: dict[str, int] = {}
    for n, name in enumerate(names):
        if match := re.fullmatch(_AXIS, name):
            axes.setdefault(match[1].lower(), n)
        elif axes:  # a Y or a Z further on is a mass fraction or the like
            break
    rest = [n for n in range(len(names)) if n not in axes.values()]
    fields = [n for n in rest if names[n].lower() not in _FLAGS or names[n] in wanted]
    return _Variables(names, attrs, dict(sorted(axes.items())), fields)


def _ordered(zone: Zone, places: dict[str, xr.Variable]) -> tuple[xr.Dataset, list[str]]:
    """The grid of a single ordered zone, and its dimensions: the axes where it is rectangular."""
    indices = [index for index, size in zip("kji", zone.shape, strict=True) if size > 1]
    coords, axes = {}, {}
    for name, place in places.items():
        values = place.values.reshape([size for size in zone.shape if size > 1])
        full = xr.Variable(indices, values, place.attrs)
        still = [index for n, index in enumerate(indices) if not np.ptp(values, axis=n).any()]
        if len(still) < len(indices):
            coords[name] = full
        if len(still) == len(indices) - 1:
            line = full.isel(dict.fromkeys(still, 0))
            if len(np.unique(line)) == line.size:
                axes[line.dims[0]] = name, line
    if len(axes) != len(indices) or len(coords) != len(indices):
        return xr.Dataset(coords=coords), indices
    grid = meshes.boxes({name: line.values for name, line in axes.values()})
    for name, line in axes.values():
        grid[name].attrs = line.attrs
    if not zone.centred:
        grid = grid.drop_vars([f"cell_{name}" for name, _ in axes.values()])
    return grid, [axes[index][0] for index in indices]


def _mesh(zones: list[Zone], stored: list[dict], axes: dict[str, int]) -> xr.Dataset:
    pieces = []
    for zone, values in zip(zones, stored, strict=True):
        zeros = np.zeros(math.prod(zone.shape))
        points = np.column_stack([values.get(axes.get(axis, -1), zeros) for axis in "xyz"])
        pieces.append(zone.mesh(points, values.get(None)))
    return meshes.as_grid(meshes.joined(pieces))


def _read(variables: _Variables, zones: list[Zone], names: Collection[str] | None) -> Frame:
    stored = [zone.read() for zone in zones]
    axes = {axis: n for axis, n in variables.axes.items() if n in stored[0]}
    geometry = [values[key] for values in stored for key in (*axes.values(), None) if key in values]
    first = zones[0]
    grid: Callable[[], xr.Dataset]
    if len(zones) == 1 and not first.element:
        places = {a: xr.Variable("n", stored[0][n], variables.attrs[n]) for a, n in axes.items()}
        found, dims = _ordered(first, places)
        grid, nodes = found.copy, [size for size in first.shape if size > 1]
        forms = {False: (dims, nodes), True: ([f"cell_{d}" for d in dims], [n - 1 for n in nodes])}
    else:
        grid = partial(_mesh, zones, stored, axes) if axes else xr.Dataset
        forms = {False: (["node"], [-1]), True: (["cell"], [-1])}
    fields = {}
    for n in (n for n in variables.fields if any(n in values for values in stored)):
        centred = any(n in zone.centred for zone in zones)
        parts = []
        for zone, values in zip(zones, stored, strict=True):
            size = math.prod(zone.cell_shape if centred else zone.shape)
            held = n in values and (n in zone.centred) == centred
            parts.append(values[n] if held else np.full(size, np.nan))
        joined = np.concatenate(parts).reshape(forms[centred][1])
        if "CHC" in variables.names:
            joined[joined > _UNMEASURED] = np.nan
        fields[variables.names[n]] = xr.Variable(forms[centred][0], joined, variables.attrs[n])
    return Frame(fields, grid, geometry, first.time)


def _period(zones: list[Zone], axes: Collection[int]) -> int:
    """How many zones come before one lies where the first does."""
    alike = [n for n, zone in enumerate(zones) if n and zone.shape == zones[0].shape]
    first = zones[0].read() if alike else {}
    for n in alike:
        values = zones[n].read()
        if all(np.array_equal(first.get(axis, ()), values.get(axis, ())) for axis in axes):
            return n
    return len(zones)


def _steps(path: Path, variables: _Variables, zones: list[Zone]) -> list[Step]:
    highest = max(zone.dimension for zone in zones)
    zones = [zone for zone in zones if zone.dimension == highest]  # the others are its boundary
    timed = defaultdict(list)
    for zone in zones:
        timed[zone.time].append(zone)
    timed.pop(None, None)
    read = partial(_read, variables)
    if len(timed) > 1:
        steps = []
        for time, blocks in timed.items():
            # A restart writes a time again, and then its last zones count.
            count = _period(blocks, variables.axes.values()) if variables.axes else len(blocks)
            steps.append(Step(f"time {time:g} of {path}", time, partial(read, blocks[-count:])))
        return steps
    count = _period(zones, variables.axes.values())
    if count == len(zones):
        return [Step(path, None, partial(read, zones))]
    groups = [
        [replace(z, time=None) for z in zones[n : n + count]] for n in range(0, len(zones), count)
    ]
    times = numbers_in([group[0].title for group in groups])
    return [
        Step(
            f"zone {n * count + 1} of {path}",
            None if times is None else times[n],
            partial(read, group),
        )
        for n, group in enumerate(groups)
    ]


def _history(path: Path, variables: _Variables, zone: Zone) -> Opened | None:
    """A single list of points whose first variable is the time, as a probe writes it."""
    if zone.dimension != 1 or zone.element or not re.fullmatch(_TIME, variables.names[0]):
        return None
    stored = zone.read()
    if not np.ptp(stored[0]):
        return None
    columns = {
        variables.names[n]: xr.Variable("time", stored[n], variables.attrs[n]) for n in zone.own
    }
    times = xr.Dataset(coords={"time": columns.pop(variables.names[0])})
    return Opened(path, named(columns, times), "time")


def _doubt_vectors(path: Path, variables: _Variables, zone: Zone) -> None:
    for n, name in enumerate(variables.names):
        if name.lower() in _VALIDITY and n not in variables.fields:
            valid = zone.read()[n] > 0
            if not valid.all():
                warn(
                    f"{name} marks {1 - valid.mean():.0%} of the vectors in {path} as rejected, "
                    f"and they are read as data; to leave them out, name {name} among the "
                    f"variables of open_snapshots, and fit data.where(data.{name} > 0)"
                    f".drop_vars({name!r})"
                )


def open_tecplot(paths: list[Path], options: Options) -> list[Opened | Steps]:
    parts: list[Opened | Steps] = []
    for path in paths:
        with explaining(path, "Tecplot", last=path == paths[-1] != paths[0]):
            titles, zones = read_index(path)
            variables = _variables(titles, options.to_read or ())
            if not parts:
                _doubt_vectors(path, variables, zones[0])
            history = _history(path, variables, zones[0]) if len(zones) == 1 else None
            parts.append(history or Steps(path, _steps(path, variables, zones), "Tecplot"))
    return parts
