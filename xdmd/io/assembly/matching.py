"""The parts of a series on one grid and under one set of names, or the reason why they are not."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import xarray as xr

from xdmd.errors import InputError, warn
from xdmd.io.assembly.chunks import as_field
from xdmd.io.assembly.parts import Part
from xdmd.io.conventions import cf, grids
from xdmd.io.conventions.places import axis_of
from xdmd.io.conventions.references import Variables, referenced
from xdmd.io.conventions.units import spelled
from xdmd.runtime.memory import Budget


def _renamed(variables: Variables, names: Mapping) -> dict:
    """What is renamed takes the place of whatever had that name."""
    result: dict = {}
    for name, variable in variables.items():
        if not names.keys().isdisjoint(variable.dims):
            variable = variable.to_base_variable().copy(deep=False)
            variable.dims = tuple(names.get(dim, dim) for dim in variable.dims)
        if name in names or name not in result:
            result[names.get(name, name)] = variable
    return result


def _at_the_same_times(first: Part, part: Part) -> bool:
    return first.time in part.times and first.times[first.time].equals(part.times[first.time])


class Grid:
    """The grid of a series. The first part with a field says what the others must agree with."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self.statics = xr.Dataset()
        self._firsts: dict[Hashable, Part] = {}
        #: The coordinates, labels and cells, each read when it is first compared.
        self._telling: dict[Hashable, xr.Variable] = {}
        self._coords: set[Hashable] = set()
        #: Scalars that differ between parts, and positions that do.
        self.varying: set[Hashable] = set()
        self.moved: set[Hashable] = set()

    def conform(self, part: Part, data: xr.Dataset) -> Part:
        """`part`, which was made from `data`, as the parts before it have their fields.

        Of its statics it keeps only the positions that have moved.
        """
        moved: tuple[Hashable, ...] = ()
        if self._firsts:
            known = [self._firsts[name] for name in part.fields if name in self._firsts]
            first = (known or list(self._firsts.values()))[0]
            part = self._with_the_names_of(first, part)
            self._compare_scalars(part, first, continues=bool(known))
            try:
                part, moved = self._on_the_grid_of(first, part)
            except InputError as error:
                if not known or not _at_the_same_times(first, part):
                    raise
                raise InputError(
                    f"{str(error).partition(';')[0]}, though both hold the same times; if they are "
                    "pieces of one field, fit xarray.open_mfdataset(files), and otherwise give one"
                ) from error
        if new := [name for name in part.fields if name not in self._firsts]:
            self._extend(part, data)
            self._firsts |= dict.fromkeys(new, part)
        self.moved |= set(moved)
        return replace(part, statics={name: part.statics[name] for name in moved})

    def _extend(self, part: Part, data: xr.Dataset) -> None:
        """Take over what describes fields that no part before had."""
        sizes = self.statics.sizes
        new = {
            name: variable
            for name, variable in part.statics.items()
            if name not in self.statics.variables
            if all(sizes.get(dim, size) == size for dim, size in variable.sizes.items())
        }
        coords = {name: new.pop(name) for name in data.coords if name in new}
        added = xr.Dataset(new, coords, data.attrs)
        added = added.set_coords(
            grids.positions(added, [set(f.dims) for f in part.fields.values()])
        )
        self.statics = added if not self._firsts else self.statics.merge(added, compat="override")
        variables = self.statics.variables
        space = {dim for field in part.fields.values() for dim in field.dims}
        names = [name for name in self.statics.coords if set(variables[name].dims) <= space]
        self._coords |= set(names)
        meshes = [name for name, v in variables.items() if "node_coordinates" in v.attrs]
        for name in [*names, *meshes, *sorted(referenced(variables, meshes))]:
            self._telling.setdefault(name, variables[name].copy(deep=False))

    def _with_the_names_of(self, first: Part, part: Part) -> Part:
        """Archives rename their coordinates over the years, as from `lat` to `latitude`."""
        names: dict = {}
        for name in part.fields.keys() & first.fields.keys():
            names |= self._paired_dims(first.fields[name], part.fields[name], first, part)
        statics = _renamed(part.statics, names)
        for name in self._coords - statics.keys():
            ours = self._telling[name]
            for other, theirs in statics.items():
                new = other not in self.statics.variables and set(theirs.dims) == set(ours.dims)
                if new and ours.ndim and axis_of(other, theirs) == axis_of(name, ours) is not None:
                    names[other] = name
        dims = names | {part.along: first.along}
        if all(old == new for old, new in dims.items()) and part.time == first.time:
            return part
        times = {n: xr.Variable(first.along, v.data, v.attrs) for n, v in part.times.items()}
        if part.time and first.time:
            times[first.time] = times.pop(part.time)
        return replace(
            part,
            along=first.along,
            time=part.time and (first.time or part.time),
            fields=_renamed(self._in_chunks(part), dims),
            times=times,
            statics=_renamed(part.statics, names),
        )

    def _paired_dims(self, ours: xr.Variable, theirs: xr.Variable, first: Part, part: Part) -> dict:
        """Dimensions of other names are paired by the axis that they are, or else in order."""
        old = [dim for dim in ours.dims if dim not in (*theirs.dims, first.along)]
        new = [dim for dim in theirs.dims if dim not in (*ours.dims, part.along)]
        if len(old) != len(new):
            return {}
        axes = {dim: axis_of(dim, self.statics.variables.get(dim)) for dim in old}
        pairs = {}
        for dim in sorted(new, key=lambda dim: axis_of(dim, part.statics.get(dim)) is None):
            axis = axis_of(dim, part.statics.get(dim))
            fitting = [d for d in old if ours.sizes[d] == theirs.sizes[dim]]
            fitting = [d for d in fitting if axis and axes[d] == axis] or [
                d for d in fitting if not axis or not axes[d]
            ]
            if fitting:
                pairs[dim] = fitting[0]
                old.remove(fitting[0])
        return pairs

    def _in_chunks(self, part: Part) -> dict[Hashable, xr.Variable]:
        """The fields, chunked as they are stored, which they forget once they are rearranged."""
        return {name: as_field(f, part.along, self._budget) for name, f in part.fields.items()}

    def _compare_scalars(self, part: Part, first: Part, continues: bool) -> None:
        """A scalar coordinate may differ only if it tells when, or is that of another field."""
        for name in self._coords & first.statics.keys() & part.statics.keys():
            ours, theirs = first.statics[name], part.statics[name]
            if ours.ndim or theirs.ndim or ours.load().equals(theirs):
                continue
            cause = f"{part.path} has {name} = {theirs.values}, but {first.path} has {ours.values}"
            places = cf.is_position(name, ours) or cf.is_label(name, ours)
            if cf.is_member(name, ours.attrs) or (continues and places):
                raise InputError(
                    f"{cause}, so they are not one series; give the files of one {name}, or open "
                    "each series with open_snapshots and give these as a list of runs"
                )
            doubtful = continues and ours.dtype.kind in "fiu" and not cf.tells_time(name, ours)
            if doubtful and name not in self.varying:
                warn(f"{cause}, yet they are joined along time; if they differ in kind, fit each")
            self.varying.add(name)

    def _on_the_grid_of(self, first: Part, part: Part) -> tuple[Part, tuple[Hashable, ...]]:
        for variable in self._telling.values():
            variable.load()
        grids.require_same_cells(part.statics, self._telling, part.path, first.path)
        for name, field in part.fields.items():
            self._require_same_form(name, field, part, first)
        match = grids.match(part.statics, self._telling, part.path, first.path)
        dims = {n: self._firsts.get(n, part).fields[n].dims for n in part.fields}
        if not match.orders and all(f.dims == dims[n] for n, f in part.fields.items()):
            return part, match.moved

        def in_order(variable: xr.Variable) -> xr.Variable:
            return variable.isel(match.orders, missing_dims="ignore")

        fields = {n: in_order(f).transpose(*dims[n]) for n, f in self._in_chunks(part).items()}
        statics = {name: in_order(variable) for name, variable in part.statics.items()}
        return replace(part, fields=fields, statics=statics), match.moved

    def _require_same_form(
        self, name: Hashable, field: xr.Variable, part: Part, first: Part
    ) -> None:
        def sizes(variable: xr.Variable) -> dict:
            return {dim: size for dim, size in variable.sizes.items() if dim != part.along}

        if name not in self._firsts:
            for other in self._firsts:
                self._require_same_lengths(sizes(field), part, other)
            return
        first = self._firsts[name]
        ours, what = first.fields[name], f"{part.path} does not continue {first.path}"
        if sizes(field) != sizes(ours):
            raise InputError(
                f"{what}: the sizes of {name!r} are {sizes(field)}, not {sizes(ours)}; regrid it "
                "first, or give only the files on one grid"
            )
        if spelled(field.attrs.get("units")) != spelled(ours.attrs.get("units")):
            raise InputError(
                f"{what}: the units of {name!r} are {field.attrs.get('units')!r}, not "
                f"{ours.attrs.get('units')!r}; convert it first, or give only the files in one unit"
            )

    def _require_same_lengths(self, sizes: dict, part: Part, other: Hashable) -> None:
        first = self._firsts[other]
        for dim, size in first.fields[other].sizes.items():
            if sizes.get(dim, size) != size:
                raise InputError(
                    f"{part.path} is on another grid: its {dim!r} has {sizes[dim]} entries, and "
                    f"that of {first.path} has {size}; regrid it first, or fit each variable alone"
                )
