"""Weights, scales and missing values: what happens to the snapshots as they are compressed."""

import uuid
from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xdmd.data.inputs import training_inputs
from xdmd.data.layout import Layout, numbers
from xdmd.data.rounding import Rounding
from xdmd.data.snapshots import Snapshots
from xdmd.errors import InputError
from xdmd.io.conventions.grids import on_grid
from xdmd.io.conventions.missing import SentinelWatch, mask_default_fill
from xdmd.io.conventions.units import spelled
from xdmd.options import Options
from xdmd.runtime.memory import Budget
from xdmd.runtime.slabs import cut, running, slabs, views

#: Snapshots that are ample to tell a variable's size.
_SAMPLED = 64


def point_weights(weights: Any, snapshots: Snapshots) -> np.ndarray:
    """The square roots of the user's weights, of mean square 1, for each point."""
    layout = snapshots.layout
    if weights is None:
        return np.ones(layout.size)
    if layout.kind == "tidy" and isinstance(weights, pd.Series):
        weights = xr.DataArray(weights.to_numpy(), {"node": np.array(weights.index, str)})
    if layout.kind == "DataFrame" and isinstance(weights, pd.Series | dict):
        weights = layout.stack(
            layout.align(pd.Series(weights).rename(None), "weights"), [layout.dim]
        )[0]
    static = snapshots.runs[0].drop_dims(layout.dim, errors="ignore")
    static = static.set_coords([name for name in layout.grid.coords if name in static])
    parts = []
    for field in layout.fields:
        given = weights.get(field.name, 1.0) if isinstance(weights, xr.Dataset | dict) else weights
        if isinstance(given, str):  # on a staggered grid, each field has its own latitudes
            given = _named_weights(given, static, field.dims)
        sizes = dict(zip(field.dims, field.shape, strict=True))
        try:
            if isinstance(given, xr.DataArray):
                given = on_grid(given.to_dataset(name="weights"), layout.grid, "weights")["weights"]
                given = given.variable.set_dims(sizes).transpose(*field.dims).values
            values = np.broadcast_to(np.asarray(numbers(given), float), field.shape)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(
                f"the weights do not fit {field.name!r}, of sizes {sizes}; give them on its grid, "
                "or as a Dataset with weights for each variable"
            ) from error
        parts.append(field.flatten(values[None])[0])
    flat = np.concatenate(parts)
    largest = np.nanmax(flat, initial=0)
    if not 0 < largest < np.inf or (flat < -1e-6 * largest).any():
        raise InputError("the weights must be finite, not negative, and not all zero")
    flat = np.maximum(flat / largest, 1e-12)  # a point of weight zero is still forecast
    return np.sqrt(flat / np.nanmean(flat))


def _named_weights(name: str, grid: xr.Dataset, dims: tuple) -> xr.DataArray:
    if name == "coslat":
        for axis in grid.coords.values():
            marks = {axis.name, axis.attrs.get("standard_name"), axis.attrs.get("units")}
            fits = axis.ndim and set(axis.dims) <= set(dims)
            if marks & {"lat", "latitude", "degrees_north", "degree_north", "XLAT"} and fits:
                return np.cos(np.deg2rad(axis.astype(float))).reset_coords(drop=True)  # type: ignore
        raise InputError("weights='coslat' needs a latitude coordinate; name a variable instead")
    if name not in grid.variables:
        raise InputError(f"there is no {name!r} that is constant in time; name one, or 'coslat'")
    return grid[name].reset_coords(drop=True)


def _without_patchy_points(matrix: da.Array, budget: Budget) -> da.Array:
    """Mask the points that are missing now and then. Wholly missing snapshots stay gaps."""
    matrix = slabs(matrix, budget, reread=True)
    with running(matrix, budget):
        present = (~da.isnan(matrix).all(axis=1)).compute()[:, None]
    return da.where((da.isnan(matrix) & present).any(axis=0), np.nan, matrix)


def variables_of(layout: Layout, by_units: bool = False) -> np.ndarray:
    """For each point, the number of its variable; or `by_units`, of its variable's units."""
    if layout.kind == "DataFrame":  # its columns are its variables
        return np.arange(layout.size)
    keys = [
        (by_units and spelled(f.attrs.get("units", ""))) or (n,)
        for n, f in enumerate(layout.fields)
    ]
    return layout.per_point([keys.index(key) for key in keys])


def has_several_units(layout: Layout) -> bool:
    """Variables that name no units are taken to differ in them."""
    return bool(variables_of(layout, by_units=True).any())


def _scales(matrix: da.Array, variables: np.ndarray, budget: Budget) -> np.ndarray:
    """One over each variable's typical variation in time, so that the variables count alike."""
    wide = matrix.astype(np.result_type(matrix.dtype, float))
    known = da.isfinite(wide)
    count = da.maximum(known.sum(axis=0), 1)
    mean = da.where(known, wide, 0).sum(axis=0) / count
    with running(matrix, budget):
        mean, seen = dask.compute(mean, known.any(axis=0))
        offsets = da.where(known, wide - views(mean, (matrix.chunks[1],)), 0)
        variance = ((abs(offsets) ** 2).sum(axis=0) / count).compute()
    points = np.bincount(variables, seen).clip(1)
    spreads, sizes = (
        np.sqrt(np.bincount(variables, v) / points) for v in (variance, abs(mean) ** 2)
    )
    return 1 / np.where(spreads > 1e-12 * sizes, spreads, np.where(sizes > 0, sizes, 1))[variables]


def _scales_by_units(matrix: da.Array, layout: Layout, budget: Budget) -> np.ndarray:
    """A scale for each unit, from a sample of the snapshots, which spares large data two passes."""
    if matrix.nbytes > budget.kept:
        count = int(np.clip(budget.kept // (8 * matrix.shape[1]), 2, min(len(matrix), _SAMPLED)))
        matrix = matrix[np.sort(np.random.default_rng(0).choice(len(matrix), count, replace=False))]
    with running(matrix, budget):
        sample = matrix.compute()
    with np.errstate(all="ignore"):
        scales = _scales(views(sample, (-1, -1)), variables_of(layout, by_units=True), budget)
    # What is so far below the others is their rounding, such as a divergence that should be zero.
    largest = scales.min()
    usable = np.isfinite(scales) & (scales * np.finfo(float).eps < 0.1 * largest)
    return (
        np.where(usable, scales, largest) / largest
        if 0 < largest < np.inf
        else np.ones(len(scales))
    )


@dataclass(frozen=True)
class Prepared:
    snapshots: Snapshots
    #: The matrix to compress, and the factor that each of its points was multiplied by.
    matrix: da.Array
    weights: np.ndarray
    #: The names of the known forcing signals, and their values (signal by snapshot).
    input_names: list[str]
    inputs: np.ndarray
    #: Whether the variables were scaled to count alike.
    is_scaled: bool = False
    #: Whether holes in `matrix` are to be filled. If not, they are refused.
    fills: bool = False
    #: Where holes were filled, `matrix` with NaN at them, and how many and how well; else None.
    measured: da.Array | None = None
    doubt: str | None = None

    @property
    def rounding(self) -> Rounding:
        """The rounding errors of the stored data, weighted as the matrix is."""
        stored = self.snapshots.rounding
        if not np.any(stored.absolute):
            return stored
        return replace(stored, absolute=stored.absolute * np.nan_to_num(self.weights, nan=1.0))


def _watched(matrix: da.Array, layout: Layout) -> da.Array:
    ends = [part.stop for part in layout.slices()]
    owners = np.searchsorted(ends, np.cumsum(matrix.chunks[1]))
    watch = SentinelWatch([str(layout.fields[n].name) for n in owners])
    return matrix.map_blocks(watch, name=f"watch-{uuid.uuid4().hex}", meta=matrix._meta)


def weighted(matrix: da.Array, weights: np.ndarray) -> da.Array:
    if (weights == 1).all():
        return matrix
    # Where a weight is missing, the data must be too.
    return matrix * views(np.nan_to_num(weights, nan=1.0), (matrix.chunks[1],))


def prepare(snapshots: Snapshots, options: Options, by_units: bool = False) -> Prepared:
    """`by_units` lets variables in different units count alike, unless `scale` is given."""
    missing, budget = options.missing, options.budget
    by_units = by_units and options.scale is None and has_several_units(snapshots.layout)
    matrix = _watched(snapshots.matrix, snapshots.layout)
    signals = training_inputs(options.inputs, options.signals, snapshots)
    weights = point_weights(options.weights, snapshots)
    if missing == "drop" or options.scale or by_units or (weights != 1).any():
        matrix = matrix.map_blocks(mask_default_fill, meta=matrix._meta)  # else compressing does it
    if missing == "drop":
        matrix = _without_patchy_points(matrix, budget)
    if options.scale:
        matrix = cut(matrix, budget, reread=True)
        weights = weights * _scales(matrix, variables_of(snapshots.layout), budget)
    elif by_units:
        weights = weights * _scales_by_units(matrix, snapshots.layout, budget)
    is_scaled, fills = bool(options.scale) or by_units, missing in ("estimate", "interpolate")
    return Prepared(snapshots, weighted(matrix, weights), weights, *signals, is_scaled, fills)
