"""The forecasts that need no model."""

import numpy as np
import xarray as xr

from xdmd.io.assembly.chunks import follow_storage
from xdmd.io.conventions.missing import mask_default_fill
from xdmd.runtime.memory import Budget
from xdmd.runtime.scheduling import sharing_cores


def _mean(field: xr.DataArray, dim: str) -> xr.Variable:
    lazy = follow_storage(field, dim, Budget()).variable.chunk()
    lazy = lazy.copy(data=lazy.data.map_blocks(mask_default_fill, meta=lazy.data._meta))
    with sharing_cores(2):
        return lazy.astype(np.result_type(lazy.dtype, float)).mean(dim).compute()


def means(fields: xr.Dataset, dim: str) -> xr.Dataset:
    return xr.Dataset({name: _mean(field, dim) for name, field in fields.items()})


def _last(field: xr.DataArray, dim: str, valid: xr.DataArray) -> xr.Variable:
    """Each point's last known value."""
    values = np.full(valid.shape, np.nan)
    for row in reversed(range(field.sizes[dim])):
        earlier = mask_default_fill(field.isel({dim: row}).transpose(*valid.dims).values)
        values = np.where(np.isnan(values), earlier, values)
        if not (np.isnan(values) & valid.values).any():
            break
    return xr.Variable(valid.dims, values)


def baselines(training: xr.Dataset, dim: str, valid: xr.Dataset) -> dict[str, xr.Dataset]:
    return {
        "persistence": xr.Dataset(
            {n: _last(field, dim, valid[n]) for n, field in training.items()}
        ),
        "mean": means(training, dim),
    }
