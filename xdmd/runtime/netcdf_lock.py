"""One thread at a time in the netCDF library, which crashes otherwise."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from xdmd.runtime.settings import Setting
from xdmd.runtime.signals import uninterrupted

#: Each open file holds a chunk cache of tens of megabytes.
OPEN_FILES = 8


def _silence_hdf5() -> None:
    """Keep HDF5 from printing the errors that the netCDF library expects and handles.

    That library does so only in the thread that first uses it, and where HDF5 is built for
    threads, as conda's is, each has a setting of its own.
    """
    with suppress(OSError, AttributeError):  # a build that hides the function
        from netCDF4 import _netCDF4  # type: ignore[attr-defined]

        ctypes.CDLL(_netCDF4.__file__).H5Eset_auto2(ctypes.c_int64(0), None, None)


class _Lock(threading.local):
    """xarray's own lock, made re-entrant and safe from Ctrl-C.

    xarray takes its lock for values but not for headers. So hold this one while opening or
    defining a file, and give it to xarray as `lock`. Compute nothing lazy while holding it.
    """

    def __init__(self) -> None:
        self._holds: list[ExitStack] = []
        self._silenced = False

    def acquire(self, blocking: bool = True) -> bool:
        with ExitStack() as hold:
            if not self._holds:
                hold.enter_context(uninterrupted())
                if not NETCDF4_PYTHON_LOCK.acquire(blocking):
                    return False
                hold.callback(NETCDF4_PYTHON_LOCK.release)
                if not self._silenced:
                    _silence_hdf5()
                    self._silenced = True
            self._holds.append(hold.pop_all())
        return True

    def release(self) -> None:
        self._holds.pop().close()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *error: Any) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "NETCDF"


NETCDF: Any = _Lock()


@contextmanager
def _file_cache(size: int) -> Iterator[None]:
    with ExitStack() as stack:
        with NETCDF:  # a smaller cache closes files
            stack.enter_context(xr.set_options(file_cache_maxsize=size))
        yield


_FILE_CACHE = Setting(_file_cache)


def few_open_files() -> Any:
    """A context in which xarray keeps few files open."""
    return _FILE_CACHE.held(OPEN_FILES)
