"""A netCDF file that stays the one that was opened, whatever happens to its name."""

import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import netCDF4
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore

from xdmd.errors import InputError
from xdmd.io.readers.netcdf import decode
from xdmd.runtime.netcdf_lock import NETCDF
from xdmd.runtime.seal import stamp, verify

#: In place of xarray's cache, which closes files and opens them again by name.
_OPEN: dict = {}
_HELD: "weakref.WeakSet[HeldFile]" = weakref.WeakSet()


class Replaced(InputError):
    def __str__(self) -> str:
        return f"{self.args[0]} was overwritten after it was loaded; load it again"


class HeldFile(CachingFileManager):
    """A file checked against its seal. It outlives a rename over it, and refuses a write into it.

    A copy in another process opens the name, and refuses any other content than `known`.
    """

    def __init__(self, path: Path, known: tuple[tuple, int] | None = None) -> None:
        self.path, self._known, self.sealed = path.absolute(), known, False
        super().__init__(_open, self.path, mode="r", lock=NETCDF, cache=_OPEN)

    def __reduce__(self) -> tuple:
        return HeldFile, (self.path, self._known)

    @cached_property
    def _bytes(self) -> BinaryIO:
        file = self.path.open("rb", buffering=0)
        weakref.finalize(self, file.close)
        return file

    def check(self) -> None:
        """Read the file through, unless the system says that nothing has touched it."""
        state = stamp(os.fstat(self._bytes.fileno()))
        if self._known is None or state != self._known[0]:
            checksum, self.sealed = verify(self._bytes)
            if self._known and checksum != self._known[1]:
                raise Replaced(self.path)
            self._known = state, checksum

    @contextmanager
    def acquire_context(self, needs_lock: bool = True) -> Iterator[Any]:
        with NETCDF:
            self.check()
            if self not in _HELD:
                self._open()
            with super().acquire_context(needs_lock) as file:
                yield file

    def _open(self) -> None:
        assert self._known is not None
        for other in list(_HELD):
            other.give_way(*self._known)
        self.acquire()
        if not os.path.samestat(self.path.stat(), os.fstat(self._bytes.fileno())):
            self.close()
            raise Replaced(self.path)
        _HELD.add(self)

    def give_way(self, state: tuple, checksum: int) -> None:
        """Close if this file now has other content: HDF5 would serve it the old headers."""
        if self._known and self._known[0][0] == state[0] and self._known[1] != checksum:
            self.close()

    def close(self, needs_lock: bool = True) -> None:
        _HELD.discard(self)
        super().close(needs_lock)

    def group(self, name: str | None = None, **options: Any) -> xr.Dataset:
        """A group, with its values still in the file."""
        with NETCDF:
            store: Any = NetCDF4DataStore(self, group=name, mode="r", lock=NETCDF)
            return decode(store, **options)


def _open(path: Path, mode: Any) -> netCDF4.Dataset:
    return netCDF4.Dataset(path, mode, auto_complex=True)
