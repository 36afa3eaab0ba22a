"""Put a Dataset into a netCDF file, block by block."""

import errno
import shutil
from pathlib import Path
from typing import Any

import dask.array as da
import xarray as xr
from xarray.backends import NetCDF4DataStore

from xdmd.runtime.memory import format_size
from xdmd.runtime.netcdf_lock import NETCDF
from xdmd.runtime.progress import phase
from xdmd.runtime.scheduling import on_cluster, sharing_cores
from xdmd.runtime.slabs import views

#: One call into HDF5 cannot be interrupted, so it is given no more bytes than this.
_ONE_WRITE = 2**25


class _Later(list):
    """Stands in for xarray's writer: small arrays are written at once, and the others listed."""

    def add(self, source: Any, target: Any, region: None = None) -> None:
        if isinstance(source, da.Array):
            self.append((source, target))
        elif source.nbytes > _ONE_WRITE and not source.dtype.hasobject:
            rows = max(1, _ONE_WRITE // source[:1].nbytes)
            self.append((views(source, (rows, *source.shape[1:])), target))
        else:
            target[...] = source


def _require_room(data: xr.Dataset, path: Path) -> None:
    """Refuse at once what would fill the disk, after hours."""
    size = sum(variable.nbytes for variable in data.variables.values() if variable.chunks)
    packed = any(v.encoding.get("zlib") or "dtype" in v.encoding for v in data.values() if v.chunks)
    if size and not packed and size > (free := shutil.disk_usage(path.parent).free):
        cause = f"it takes {format_size(size)}, and the disk has {format_size(free)} free"
        raise OSError(errno.ENOSPC, cause)


@phase("writing")
def append_group(data: xr.Dataset, path: Path, group: str | None = None) -> None:
    """Write `data`, block by block if it is lazy, into a new file or a new group of it."""
    data = data.copy()
    for variable in data.variables.values():
        if not variable.chunks or variable.dtype.kind not in "fiucb":
            variable.load()  # encoding would read it, under the lock
    _require_room(data, path)
    options: Any = {"mode": "a" if path.exists() else "w", "group": group, "auto_complex": True}
    if on_cluster() and any(variable.chunks for variable in data.variables.values()):
        data.to_netcdf(path, engine="netcdf4", **options)  # the workers write, each in its turn
        return
    later, unlimited = _Later(), set(data.encoding.get("unlimited_dims", ())) & set(data.dims)
    with NETCDF:
        store = NetCDF4DataStore.open(path, lock=NETCDF, **options)
    try:
        with NETCDF:
            data.dump_to_store(store, writer=later, unlimited_dims=unlimited)
        with sharing_cores(2):
            # One at a time: dask would hold the blocks that several variables share.
            for source, target in later:
                da.store(source, target, lock=False, scheduler="sync" if on_cluster() else None)
    finally:
        store.close()
