"""netCDF files as the system sees them: what they are, and how few of them are kept open."""

import mmap
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from xarray.backends import CachingFileManager
from xarray.backends.lru_cache import LRUCache

from xdmd.errors import InputError, require_extra, unreadable
from xdmd.io.readers.netcdf.classic import needed_length
from xdmd.runtime.netcdf_lock import NETCDF, OPEN_FILES
from xdmd.runtime.seal import check_seal

CLASSIC, HDF5 = b"CDF", b"\x89HDF"
#: The attributes that the netCDF library leaves in a file of HDF5.
_MARKS = ("_NCProperties", "_Netcdf4Dimid", "_Netcdf4Coordinates", "_nc3_strict")
_HEAD = 2**16
_ABOVE_BUFFERS = 16_000_000
#: Below this size, a file is read whole sooner than it is mapped.
_MAPPED = 500_000
#: In place of xarray's cache, which keeps more files open than a process may be allowed.
_OPEN: LRUCache = LRUCache(OPEN_FILES, on_evict=lambda _, file: file.close())


def is_netcdf(path: Path) -> bool:
    """Whether the netCDF library wrote `path`.

    That library is not asked: it leaves a file open that it fails on, and where h5py uses the
    same HDF5 library, h5py is then refused the file.
    """
    with path.open("rb") as file:
        head = file.read(_HEAD)
        if HDF5 not in head[:2048]:
            return head.startswith(CLASSIC)
        if re.search("|".join([*_MARKS, "This is a netCDF dimension"]).encode(), head):
            return True
        with require_extra("h5py", "hdf5", "reading HDF5").File(file) as root:
            entries = [root, *filter(None, map(root.get, root))]
            return any(mark in entry.attrs for entry in entries for mark in _MARKS)


def check_whole(path: Path) -> None:
    """Refuse the damage that the netCDF library would pass over, or crash on."""
    check_seal(path)
    with path.open("rb") as file:
        if file.peek(3).startswith(CLASSIC) and needed_length(file) > path.stat().st_size:
            raise unreadable(path, "it is shorter than its header says")


def is_locked(path: Path) -> bool:
    """Whether a program holds the lock that HDF5 takes on a file in order to write it."""
    with suppress(ImportError, OSError), path.open("rb") as file:  # not every system has locks
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _by_name(path: Path) -> netCDF4.Dataset:
    # The library fills buffers of 4 MB for each file. glibc maps fresh pages for each, which
    # doubles the time to open it, until a larger block has been freed. This one is never touched.
    np.empty(_ABOVE_BUFFERS, np.uint8)
    try:
        return netCDF4.Dataset(path, auto_complex=True)
    except OSError as error:
        if not is_locked(path):
            raise
        raise InputError(
            f"{path} is locked by another program, which has it open for writing; wait until "
            "that closes it, or give a copy of the file"
        ) from error


def _for_its_header(path: Path) -> netCDF4.Dataset:
    """Given a name, the library reads 4 MB of the file; of a mapped one, only what it needs."""
    with path.open("rb", buffering=0) as file:
        large = os.fstat(file.fileno()).st_size > _MAPPED
        if large and file.read(len(HDF5)) == HDF5 and not is_locked(path):
            with suppress(OSError):
                mapped: Any = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
                return netCDF4.Dataset(path, memory=mapped, auto_complex=True)
    return _by_name(path)


class _Opener:
    """Maps the file the first time only, since mapped values would count as our own memory."""

    def __init__(self, path: Path, seen: bool) -> None:
        self.path, self.seen = path, seen

    def __call__(self, mode: str) -> netCDF4.Dataset:
        seen, self.seen = self.seen, True
        return _by_name(self.path) if seen else _for_its_header(self.path)


class File(CachingFileManager):
    """A file of a series that may have thousands, which is opened again whenever it is needed."""

    def __init__(self, path: Path, seen: bool = False) -> None:
        self.path = path.absolute()
        super().__init__(_Opener(self.path, seen), mode="r", lock=NETCDF, cache=_OPEN)

    def __reduce__(self) -> tuple:
        return File, (self.path, True)
