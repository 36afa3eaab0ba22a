"""Put a Dataset into a netCDF file, block by block."""

from pathlib import Path
from typing import Any

import xarray as xr

from xdmd.runtime.scheduling import sharing_cores


def append_group(data: xr.Dataset, path: Path, group: str | None = None) -> None:
    """Write `data`, block by block if it is lazy, into a new file or a new group of it."""
    lazy = [name for name, variable in data.data_vars.items() if variable.chunks]
    options: Any = {"group": group, "engine": "netcdf4", "auto_complex": True}
    with sharing_cores(2):
        # One lazy variable at a time: dask would hold the blocks that several of them share.
        data.drop_vars(lazy[1:]).to_netcdf(path, mode="a" if path.exists() else "w", **options)
        for name in lazy[1:]:
            auxiliary = " ".join(str(c) for c in data[name].coords if c not in data.dims)
            variable = data[name].variable.copy(deep=False)
            variable.attrs |= {"coordinates": auxiliary} if auxiliary else {}
            xr.Dataset({name: variable}).to_netcdf(path, mode="a", **options)
