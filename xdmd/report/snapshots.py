"""A forecast, or any snapshots, as the variables that a figure draws through time."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from xdmd.data import tables
from xdmd.errors import InputError
from xdmd.io.conventions import cf, dialects, meshes
from xdmd.io.conventions.places import places
from xdmd.io.runs import read_run
from xdmd.options import Options
from xdmd.report import fields, style

#: The most named points that each get a curve through time.
_STATIONS = 10
#: Dimensions that count runs, of which the first is drawn.
_RUNS = ("run", "sample")


@dataclass(frozen=True)
class Track:
    """One variable with time as its first dimension, thinned to what a picture can show."""

    name: str
    values: xr.DataArray
    times: xr.DataArray
    #: Which member and level this is, if the variable has several.
    part: str
    #: The lower and upper bounds of an interval, if there is one.
    bounds: tuple[xr.DataArray, ...]
    #: The names of its points, if each is to have a curve through time.
    stations: list[str]

    @property
    def title(self) -> str:
        return style.plain(f"{self.name}, {self.part}" if self.part else self.name)

    @property
    def label(self) -> str:
        """With the name, since a long name would not fit beside a panel."""
        return style.caption(self.values, self.name)

    @property
    def is_series(self) -> bool:
        return self.values.ndim == 1 or bool(self.stations)

    @cached_property
    def is_map(self) -> bool:
        return not self.is_series and fields.is_map(self.values[0])

    def extremes(self, steps: Sequence[int]) -> xr.DataArray:
        """The least and the greatest value of each step, read one step at a time."""
        return xr.DataArray([fields.limits(self.values[step], margin=0) for step in steps])

    def when(self, step: int) -> str:
        name = "t" if "time" in str(self.times.name).lower() else self.times.name
        return style.when(self.times.values[step], self.times.attrs.get("units", ""), name)


def _from_table(table: tables.Table) -> tuple[xr.Dataset, str]:
    """Columns with names are variables, since they may differ in scale."""
    name = table.name if isinstance(table, pd.Series) and table.name else "state"
    data, along, _ = tables.from_table(table, str(name), None, None, ())
    if tables.COLUMN in data.coords and data[tables.COLUMN].dtype.kind in "OU":
        data = data[name].to_dataset(tables.COLUMN)
    return data, along


def _labelled(data: Any) -> tuple[xr.Dataset, str | None]:
    """`data` as a Dataset, and its time dimension if that is known."""
    run = read_run(data, Options())
    if isinstance(data := run.data, tables.Table):
        return _from_table(data)
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="state" if data.name is None else data.name)
    if isinstance(data, xr.Dataset):
        return dialects.with_times(data), run.dim
    if not getattr(data, "ndim", 0):
        raise InputError(
            f"cannot draw a {type(data).__name__}; give snapshots, such as model.forecast(10)"
        )
    dims = ["time", *(f"dim_{n}" for n in range(1, data.ndim))]
    return xr.Dataset({"state": (dims, data)}), "time"


def _stations(state: xr.DataArray) -> list[str]:
    """The names of the points, unless they make a profile or a map."""
    if state.ndim != 1 or (state.size > _STATIONS and fields.is_map(state)):
        return []
    names = state[state.dims[0]].values
    if names.dtype.kind in "OUST":
        return list(map(str, names))
    if state.size > _STATIONS or places(state):
        return []
    return [f"{state.dims[0]} = {style.rounded(name)}" for name in names]


def _track(data: xr.Dataset, name: Hashable, along: Hashable, times: xr.DataArray) -> Track:
    field, label = data[name].transpose(along, ...), str(name)
    if not field.size:
        raise InputError(f"{name!r} is empty; give at least one snapshot")
    if components := [dim for dim in field.dims if meshes.is_component(dim)]:
        sizes = (abs(field) ** 2).sum(components, skipna=False) ** 0.5
        field, label = sizes.assign_attrs(field.attrs), f"|{name}|"
    elif field.dtype.kind == "c":
        label = f"Re {name}"
    runs = {d: 0 for d in field.dims[1:] if d in _RUNS or cf.is_member(d, field[d].attrs)}
    chosen = runs | fields.section(field[0].isel(runs))
    parts = [
        f"{dim} = {style.rounded(field[dim].values[n])}"
        for dim, n in chosen.items()
        if isinstance(n, int) and field.sizes[dim] > 1
    ]
    stations = _stations(field[0].isel(chosen))
    if len(stations) > _STATIONS:
        chosen[field[0].isel(chosen).dims[0]] = slice(_STATIONS)
        parts.append(f"the first {_STATIONS} of {len(stations)} series")
    sides = [] if components else [f"{name}_lower", f"{name}_upper"]
    bounds = [data[side].transpose(along, ...).isel(chosen) for side in sides if side in data]
    values = field.isel(chosen).real.rename(label)
    return Track(
        label,
        values,
        times,
        ", ".join(parts),
        tuple(bounds) if len(bounds) == 2 else (),
        stations[:_STATIONS],
    )


def tracks_of(
    data: xr.Dataset, names: Sequence[Hashable], along: Hashable, time: Hashable
) -> list[Track]:
    """The variables `names`, of which NAME_lower and NAME_upper go with NAME."""
    sides = {f"{name}_{side}" for name in names for side in ("lower", "upper")}
    times = style.local(data[time or along])
    return [_track(data, name, along, times) for name in names if name not in sides]


def read_tracks(given: Any, wanted: list[str] | None) -> tuple[list[Track], xr.Dataset]:
    """The variables of whatever `fit` or `forecast` may have, and the Dataset with their grid."""
    data, dim = _labelled(given)
    try:
        along, time = cf.find_time(data, dim)
    except InputError:
        if not (shaped := [field for field in data.data_vars.values() if field.ndim]):
            raise
        # Nothing is marked as time. It usually comes first, and the titles name what was taken.
        along, time = cf.find_time(data, str(max(shaped, key=lambda field: field.size).dims[0]))
    data = dialects.with_still_positions(data, along)
    return tracks_of(data, cf.state_names(data, along, time, wanted), along, time), data
