"""Where a graph runs: on the active dask.distributed client, or on this process's threads."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import dask
from dask.system import CPU_COUNT
from threadpoolctl import ThreadpoolController

from xdmd.errors import InputError, require_extra


def on_cluster() -> bool:
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return False
    try:
        distributed.get_client()
    except ValueError:
        return False
    return True


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def threads() -> int:
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


@contextmanager
def sharing_cores(tasks: int) -> Iterator[None]:
    """Run at most `tasks` tasks at a time, and give BLAS only the cores that they leave."""
    if on_cluster():
        yield
        return
    workers = max(1, min(threads(), tasks))
    with (
        dask.config.set(scheduler="threads", num_workers=workers),
        _pools().limit(limits=max(1, threads() // workers) if workers > 1 else None),
    ):
        yield


@contextmanager
def small_matrices(size: int) -> Iterator[None]:
    """Keep BLAS to one thread on matrices too small to repay waking the others."""
    with _pools().limit(limits=1 if size < 250_000 else None):
        yield


@contextmanager
def connect(address: str | None) -> Iterator[None]:
    """Use the dask.distributed scheduler at `address`, if one is given."""
    if address is None:
        yield
        return
    distributed = require_extra("distributed", "cluster", "a scheduler address")
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no dask scheduler answers at {address!r}; start one with `dask scheduler`, "
            "or leave the address out to run on this machine"
        ) from error
    with client:
        yield
