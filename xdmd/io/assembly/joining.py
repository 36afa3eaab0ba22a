"""Join the files of a series along time, and refuse those that do not belong together.

A series may have thousands of files, so of all but the first only bare variables are kept.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from xdmd.errors import InputError, warn
from xdmd.io.conventions import cf
from xdmd.io.conventions.grids import positions, reordering
from xdmd.io.conventions.times import calendar_of, in_common


@dataclass(frozen=True)
class Part:
    path: Path
    #: All that the file holds.
    data: xr.Dataset
    #: The time dimension, and the coordinate that holds its times.
    along: str
    time: str | None
    fields: dict[Hashable, xr.Variable]
    #: The coordinates along time.
    times: dict[Hashable, xr.Variable]
    left_out: tuple[str, ...]


def _statics(part: Part) -> xr.Dataset:
    """What does not vary in time, with the positions of the fields' points as coordinates."""
    data = part.data.drop_dims(part.along)
    bare = [dim for dim in data.dims if dim in data.coords and dim not in data.xindexes]
    data = data.assign_coords({dim: data.variables[dim] for dim in bare})  # which indexes them
    return data.set_coords(positions(data, [set(field.dims) for field in part.fields.values()]))


class Series:
    first: Part
    _statics: xr.Dataset
    #: What each further file must agree with, if it has it.
    _grid: dict[Hashable, xr.Variable]

    def __init__(self) -> None:
        self._parts: list[Part] = []
        self._varying: set[Hashable] = set()

    def add(self, part: Part) -> None:
        if not self._parts:
            self.first, self._statics = part, _statics(part)
            self._parts.append(part)
            return
        if len(self._parts) == 1:
            self._grid = self._read_grid()
        self._require_same_fields(part)
        self._compare_scalars(part)
        fields = part.fields
        if orders := reordering(part.data.variables, self._grid, str(part.path)):
            fields = {n: field.isel(orders, missing_dims="ignore") for n, field in fields.items()}
        self._parts.append(replace(part, data=self.first.data, fields=fields))

    def _read_grid(self) -> dict[Hashable, xr.Variable]:
        variables = self._statics.variables
        space = {dim for field in self.first.fields.values() for dim in field.dims}
        names = [name for name in self._statics.coords if set(variables[name].dims) <= space]
        for variable in variables.values():
            names += str(variable.attrs.get("node_coordinates", "")).split()
        return {name: variables[name].compute() for name in names if name in variables}

    def _require_same_fields(self, part: Part) -> None:
        first = self.first
        what = f"{part.path} does not continue {first.path}"
        if part.fields.keys() != first.fields.keys():
            raise InputError(
                f"{what}: it has the variables {list(part.fields)}, not {list(first.fields)}; "
                "choose variables"
            )
        if first.time and first.time not in part.times:
            raise InputError(f"{what}: it lacks the times {first.time!r}; date all files or none")
        for name in first.fields:
            ours, theirs = (
                (
                    {d: n for d, n in field.sizes.items() if d != first.along},
                    field.attrs.get("units"),
                )
                for field in (first.fields[name], part.fields[name])
            )
            if ours != theirs:
                raise InputError(
                    f"{what}: the sizes and units of {name!r} are {theirs}, not {ours}; give files "
                    "on one grid and in the same units"
                )

    def _compare_scalars(self, part: Part) -> None:
        """A scalar coordinate may differ only if it tells when, and not where or which."""
        for name, ours in self._grid.items():
            theirs = part.data.variables.get(name)
            if ours.ndim or theirs is None or name in self._varying or ours.equals(theirs):
                continue
            cause = (
                f"{part.path} has {name} = {theirs.values}, but {self.first.path} has {ours.values}"
            )
            if cf.is_position(name, ours) or cf.is_member(name, ours.attrs):
                raise InputError(
                    f"{cause}, so they are not one series; give the files of one {name}, or open "
                    "each series with open_snapshots and give these as a list of runs"
                )
            if ours.dtype.kind in "fiu" and not cf.tells_time(name, ours):
                warn(f"{cause}, yet they are joined along time; if they differ in kind, fit each")
            self._varying.add(name)

    def _in_order(self) -> list[Part]:
        """Files without times stay in the order given."""
        parts, time = self._parts, self.first.time
        if not time or len(parts) == 1:
            return parts
        axes = in_common([part.times[time] for part in parts], [str(part.path) for part in parts])
        for part, axis in zip(parts, axes, strict=True):
            part.times[time] = axis
            if axis.size and axes[0].size and calendar_of(axis.data) != calendar_of(axes[0].data):
                raise InputError(
                    f"{part.path} has other kinds of times than {self.first.path}; use one calendar"
                )
        filled = [part for part in parts if part.times[time].size]
        return sorted(filled, key=lambda part: np.min(part.times[time].values)) or parts

    def joined(self) -> xr.Dataset:
        parts, along = self._in_order(), self.first.along

        def join(variables: list[xr.Variable]) -> xr.Variable:
            dims = variables[0].dims
            alike = [one if one.dims == dims else one.transpose(*dims) for one in variables]
            return alike[0] if len(alike) == 1 else xr.Variable.concat(alike, along)

        fields = {name: join([part.fields[name] for part in parts]) for name in self.first.fields}
        for name, field in fields.items():
            for key, step in (cf.PACKING_STEP, cf.packing_step), (cf.FLOAT_STEP, cf.float_step):
                if len(parts) > 1 and (coarsest := max(step(p.fields[name]) for p in parts)):
                    field.attrs[key] = coarsest
        times = {
            name: join([part.times[name] for part in parts])
            for name in self.first.times
            if len({p.times[name].dtype == object if name in p.times else None for p in parts}) == 1
        }
        return self._statics.drop_vars(self._varying).assign_coords(times).assign(fields).copy()
