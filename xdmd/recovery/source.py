"""`recover_source`: read, average in time, estimate each field's source, and label the results."""

import math
from collections.abc import Hashable, Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from xdmd.data.inputs import training_inputs
from xdmd.data.layout import Field
from xdmd.data.positions import AXES, positions, unplaced
from xdmd.data.snapshots import Snapshots, series
from xdmd.errors import InputError, warn
from xdmd.io.conventions.meshes import COMPONENT, is_component
from xdmd.io.runs import read_runs, reading
from xdmd.options import Missing, Names, Options
from xdmd.recovery.averages import Averages, Bumps, average
from xdmd.recovery.doubts import doubt
from xdmd.recovery.estimate import estimate, require_memory
from xdmd.recovery.results import RESULTS, labelled
from xdmd.recovery.space import space_of
from xdmd.recovery.stencils import batches
from xdmd.runtime.memory import Budget
from xdmd.runtime.progress import phase

#: A message names at most this many variables.
_LISTED = 3


def recover_source(
    data: Any,
    *,
    dim: str | None = None,
    variables: Names = None,
    missing: Missing = "interpolate",
    inputs: Any = None,
    dt: float | None = None,
    engine: str | None = None,
    members: str | Literal[False] | None = None,
    memory: str | int | None = None,
) -> xr.Dataset:
    """Find the steady source S in ∂u/∂t = ∇·(D ∇u) − v·∇u − k u + S from snapshots of u.

    Args:
        data: Whatever `fit` takes, if its points have positions. The other arguments are those
            of `fit` too. What known `inputs` drive is left out of the source.

    Returns:
        For each variable NAME, on its grid: NAME_source, its standard error NAME_error,
        NAME_diffusivity, NAME_velocity and NAME_decay. A reason to doubt a source is issued as a
        `ModelWarning`, and kept in its attribute `doubt`.
    """
    options = Options.among(locals())
    with reading():
        with phase("reading"):
            snapshots = series(read_runs(data, options), options)
        layout, placed = snapshots.layout, _placed(snapshots)
        bumps = Bumps.of(snapshots, training_inputs(inputs, options.signals, snapshots)[1])
        result = layout.grid.copy()
        for field, part in zip(layout.fields, layout.slices(), strict=True):
            if field.name not in placed:
                continue
            require_memory(options.budget, field.size)
            with phase("averaging in time"):
                averages, known = average(snapshots.matrix[:, part], bumps, options.budget)
            usable = _usable(known, field, options.missing)
            with phase("finding the source"):
                found, doubts = _recover(
                    field, placed[field.name], averages, usable, bumps, options.budget
                )
            result = result.assign(
                labelled(found, doubts, field, placed[field.name], snapshots.clock.units)
            )
            for text in doubts:
                warn(text)
    return result


def _placed(snapshots: Snapshots) -> dict[Hashable, dict[str, xr.DataArray]]:
    """The coordinates of each field that has any."""
    grid, placed = snapshots.layout.grid, {}
    if snapshots.matrix.dtype.kind == "c":
        raise InputError("the data are complex; give their real and imaginary parts as variables")
    for field in snapshots.layout.fields:
        coords = positions(field, grid)
        if len(coords) > AXES:
            raise InputError(
                f"{field.name!r} has the {len(coords)} axes {', '.join(coords)}, and space has at "
                "most three; select one value of the others, or name one of them as members"
            )
        if not coords:
            continue
        placed[field.name] = coords
        for dim, size in unplaced(field, coords).items():
            named = dim in grid.coords and grid[dim].dtype.kind in "OUS"
            if size > 1 and not is_component(dim) and not named:
                warn(
                    f"{field.name!r} has no positions along {dim!r}, so nothing is taken to move "
                    "along it; give it a coordinate with units, or name it as members"
                )
    names = [repr(field.name) for field in snapshots.layout.fields if field.name not in placed]
    others = ", ".join(names[:_LISTED])
    if len(names) > _LISTED:
        others += f" and {len(names) - _LISTED} more"
    if not placed:
        raise InputError(
            f"the points of {others} have no positions, which recovering a source needs; give "
            "each dimension a coordinate such as x, y, z, or lat and lon (in a table, give these "
            "as columns, with a row for each time and point), or use model.source of a fit, which "
            "needs none"
        )
    if others:
        warn(
            f"no source is recovered for {others}, whose points have no positions; to avoid this "
            "warning, name only the others in variables"
        )
    return placed


def _usable(known: np.ndarray, field: Field, missing: Missing) -> np.ndarray:
    """The points to use, from the share of its values that each has."""
    if not known.any():
        raise InputError(f"{field.name!r} has no point with values in every run; leave it out")
    holed = (known > 0) & (known < known.max())
    if missing == "refuse" and holed.any():
        raise InputError(
            f"{field.name!r} lacks values now and then at {holed.sum()} points; set missing to "
            "'interpolate' or 'drop'"
        )
    return known >= (1 if missing == "drop" else 0.5) * known.max()


def _recover(
    field: Field,
    coords: Mapping[str, xr.DataArray],
    averages: Averages,
    usable: np.ndarray,
    bumps: Bumps,
    budget: Budget,
) -> tuple[dict[str, xr.Variable], list[str]]:
    """The results for a field, each of whose components or layers is treated by itself."""
    sizes = dict(zip(field.dims, field.shape, strict=True))
    inner = {d: n for d, n in sizes.items() if any(d in coord.dims for coord in coords.values())}
    outer = {d: n for d, n in sizes.items() if d not in inner}
    order = xr.Variable(field.dims, field.unflatten(np.arange(field.size)[None])[0])
    layers = order.transpose(*outer, *inner).values.reshape(math.prod(outer.values()), -1)
    located = xr.Variable(tuple(inner), np.ones(tuple(inner.values()), bool))
    for coord in coords.values():
        located = located & coord.variable.notnull()
    whole = space_of(coords, inner)
    found = {key: np.full((*layers.shape, 1), np.nan) for key in RESULTS}
    found["velocity"] = np.repeat(found["velocity"], len(coords), axis=2)
    doubts = []
    for layer, columns in enumerate(layers):
        points = np.flatnonzero(usable[columns] & located.values.ravel())
        if not len(points):
            continue
        space = whole.only(points)
        result = estimate(space, averages, columns[points], bumps, budget)
        # The third component of a plane flow is zero throughout, and so is its source.
        empty = result is not None and not result.rate and not result.source.any()
        if (text := doubt(result, space, bumps)) and not (empty and layer > 0):
            which = f"{field.name!r}" + (f"[{layer}]" if len(layers) > 1 else "")
            doubts.append(f"the source of {which} cannot be believed: {text}")
        if result is None:
            continue
        if result.equation.form.anisotropy >= 0 and found["diffusivity"].shape[2] == 1:
            found["diffusivity"] = np.repeat(found["diffusivity"], len(coords), axis=2)
        found["source"][layer, points, 0] = result.source
        found["error"][layer, points, 0] = result.error
        for part in batches(len(points), 1):
            diffusivity, velocity, decay = result.equation.fields(np.arange(len(points))[part])
            if diffusivity.shape[1] > 1:
                diffusivity = diffusivity @ space.frame**2
            found["diffusivity"][layer, points[part]] = diffusivity
            found["velocity"][layer, points[part]] = velocity @ space.frame
            found["decay"][layer, points[part], 0] = decay
    axis = f"{COMPONENT}{len(coords)}"
    axis = f"{axis}_of_space" if axis in sizes else axis
    variables = {}
    for key, values in found.items():
        shaped = values.reshape(*outer.values(), *inner.values(), -1)
        variable = xr.Variable((*outer, *inner, axis), shaped).transpose(*field.dims, axis)
        variables[key] = variable.squeeze(axis) if values.shape[2] == 1 else variable
    return variables, doubts
