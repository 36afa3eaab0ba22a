"""A Dataset as a viewer wants it: one mesh, and step by step the arrays on its nodes and cells."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xdmd.errors import InputError, warn
from xdmd.io.conventions import cf, meshes
from xdmd.io.conventions.names import ORIGINAL_NAME
from xdmd.io.conventions.places import places
from xdmd.runtime.memory import Budget


def in_blocks(data: xr.Dataset, along: Hashable, budget: Budget) -> Iterator[xr.Dataset]:
    """`data` in memory, a few steps at a time."""
    count = data.sizes.get(along, 1)
    length = max(1, count * budget.block // max(data.nbytes, 1))
    for start in range(0, count, length):
        yield data.isel({along: slice(start, start + length)}, missing_dims="ignore").compute()


def titled(data: xr.Dataset, names: list[Hashable]) -> dict[str, xr.DataArray]:
    """The fields under the user's own names."""
    return {str(data[name].attrs.get(ORIGINAL_NAME, name)): data[name] for name in names}


@dataclass(frozen=True)
class Scene:
    mesh: meshes.Mesh
    #: The arrays, and for each its place ("node", "cell" or "grid") and its dimensions there.
    data: xr.Dataset
    where: dict[str, tuple[str, list[Hashable]]]
    along: Hashable
    times: list[float]

    def steps(self, budget: Budget) -> Iterator[list[tuple[str, str, np.ndarray]]]:
        """For each step its arrays: name, place, and the values by point and component."""
        for block in in_blocks(self.data, self.along, budget):
            for n in range(block.sizes.get(self.along, 1)):
                step = block.isel({self.along: n}, missing_dims="ignore")
                arrays = []
                for name, (place, dims) in self.where.items():
                    values = step[name].variable.transpose(*dims, ...).values
                    count = int(np.prod(values.shape[: len(dims)]))
                    arrays.append(
                        (name, place, np.ascontiguousarray(values.reshape(count, -1), "<f8"))
                    )
                yield arrays


def _numbers(times: xr.DataArray) -> list[float]:
    """Viewers know no dates, so these become days since the first."""
    values = times.values
    if values.dtype.kind in "fiu":
        return values.astype(float).tolist()
    elapsed = values if values.dtype.kind == "m" else values - values[0]
    return (elapsed.astype("timedelta64[us]") / np.timedelta64(1, "D")).tolist()


def _structured(field: xr.DataArray, data: xr.Dataset) -> tuple[meshes.Mesh, list, list]:
    """A mesh through the points of `field`, and the dimensions of its nodes and of its cells."""
    corners = [str(dim).removeprefix("cell_") for dim in field.dims]
    if all(data.sizes.get(c) == n + 1 for c, n in zip(corners, field.shape, strict=True)):
        field = xr.DataArray(
            np.broadcast_to(0, [data.sizes[c] for c in corners]),
            {c: data[c] for c in corners},
            corners,
        )
    found = places(field)
    scattered = len(found) > 1 and len({coord.dims for coord in list(found.values())[:2]}) == 1
    if scattered and next(iter(found.values())).ndim == 1:
        dims = list(next(iter(found.values())).dims)
    else:
        scattered, dims = False, [dim for dim in field.dims if field.sizes[dim] > 1][-3:]
    found = {axis: coord for axis, coord in found.items() if set(coord.dims) <= set(dims)}
    for dim in reversed(dims):
        free = [axis for axis in "xyz" if axis not in found]
        if free and not any(dim in coord.dims for coord in found.values()):
            numeric = field[dim].dtype.kind in "fiu"
            found[free[0]] = (
                field[dim] if numeric else xr.DataArray(np.arange(field.sizes[dim]), dims=[dim])
            )
    sizes = {dim: field.sizes[dim] for dim in dims}
    axes = [found[axis].variable if axis in found else xr.Variable((), 0.0) for axis in "xyz"]
    points = np.column_stack(
        [axis.set_dims(sizes).transpose(*dims).values.ravel() for axis in axes]
    )
    if scattered:
        return meshes.Mesh.of(points, [(meshes.VERTEX, np.arange(len(points))[:, None])]), dims, []
    return meshes.lattice(points, list(sizes.values())), dims, [f"cell_{dim}" for dim in dims]


def scene(data: xr.Dataset, names: list[Hashable], along: Hashable, time: Hashable) -> Scene:
    """The fields `names`, with a step for each place `along`, at the times `time`."""
    if not data.sizes.get(along, 1):
        names = [name for name in names if along not in data[name].dims]
        data = data.drop_dims([along])
    fields = titled(data, names)

    def in_space(field: xr.DataArray) -> xr.DataArray:
        other = [
            d
            for d in field.dims
            if d == along or meshes.is_component(d) or cf.is_member(d, field[d].attrs)
        ]
        return field.isel(dict.fromkeys(other, 0), drop=True)

    # Of staggered grids, the one with the most values.
    spatial = list(map(in_space, fields.values()))
    totals: Counter = Counter()
    for field in spatial:
        totals[field.dims] += field.size - 1
    shapes = sorted(spatial, key=lambda field: -totals[field.dims])
    if max(field.size for field in spatial) < 2:
        raise InputError("the data have no grid or mesh for a viewer to show; write .csv or .nc")
    placed = meshes.mesh_of(data, [dim for field in shapes for dim in field.dims])
    if placed and placed.cell:
        mesh, nodes, cells = placed.mesh, [placed.node], [placed.cell]
    else:
        mesh, nodes, cells = _structured(shapes[0], data)
    arrays, left = {}, []
    where: dict = {}
    for name, field in fields.items():
        options = (
            ("node", nodes),
            ("cell", cells),
            ("grid", [] if not in_space(field).ndim else [None]),
        )
        fitting = [
            (p, dims)
            for p, dims in options
            if set(dims) <= set(field.dims) and (dims or p == "grid")
        ]
        if not fitting and set(in_space(field).dims) < set(nodes):  # a surface field in a volume
            missing = {dim: data.sizes[dim] for dim in nodes if dim not in field.dims}
            field, fitting = field.expand_dims(missing), [("node", nodes)]
        if not fitting:
            left.append(name)
            continue
        extra = [
            d for d in field.dims if d not in (along, *fitting[0][1]) and not meshes.is_component(d)
        ]
        for index in np.ndindex(*(field.sizes[dim] for dim in extra)):
            chosen = dict(zip(extra, index, strict=True))
            title = name + "".join(
                f"_{d}_{field[d].values[n]}" for d, n in chosen.items() if field.sizes[d] > 1
            )
            arrays[title], where[title] = field.isel(chosen).variable, fitting[0]
    if left:
        warn(
            "these variables lie on neither the nodes nor the cells, and are left out: "
            f"{', '.join(left)}; write .nc to keep them"
        )
    times = _numbers(data[time]) if along in data.dims else [0.0]
    return Scene(mesh, xr.Dataset(arrays), where, along, times)
