"""Where a graph runs: on the active dask.distributed client, or on this process's threads."""

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from typing import Any

import dask
from dask import threaded
from dask.base import get_scheduler
from dask.system import CPU_COUNT
from threadpoolctl import ThreadpoolController

from xdmd.errors import InputError, require_extra
from xdmd.runtime.settings import Setting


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


class _Share(threading.local):
    #: How many tasks this thread's graphs run at a time, within `sharing_cores`.
    workers: int | None = None


_share = _Share()


def _get(otherwise: Any, graph: Any, keys: Any, **options: Any) -> Any:
    """dask has one scheduler setting for all threads, so this one asks whose graph it is."""
    if _share.workers is None:
        return (get_scheduler(scheduler=otherwise) if otherwise else threaded.get)(
            graph, keys, **options
        )
    if _share.workers == 1:
        return dask.get(graph, keys, **options)
    with _pool(_share.workers) as pool:
        return threaded.get(graph, keys, pool=pool, **options)


@contextmanager
def _pool(workers: int) -> Iterator[ThreadPoolExecutor]:
    """After a failure or Ctrl-C no task starts, and none goes on writing behind our back."""
    pool = ThreadPoolExecutor(workers)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _blas_limit(count: int) -> Iterator[None]:
    """A limit that any thread can lift, and that never raises one which the user has set.

    threadpoolctl ignores all other threads until the one that set a limit leaves a `with` block.
    """
    counts: dict[str, int] = {}
    for pool in _pools().lib_controllers:
        counts[pool.prefix] = min(counts.get(pool.prefix, count), pool.num_threads or count)
    limit = _pools().limit(limits=counts)
    try:
        with _pools().limit(limits=None):
            pass
        yield
    finally:
        with limit:
            pass


_SCHEDULER = Setting(
    lambda get: dask.config.set(scheduler=partial(get, dask.config.get("scheduler", None)))
)
_BLAS = Setting(_blas_limit)


def threads() -> int:
    return _share.workers or int(dask.config.get("num_workers", None) or CPU_COUNT)


@contextmanager
def sharing_cores(tasks: int) -> Iterator[None]:
    """Run at most `tasks` tasks at a time, and give BLAS only the cores that they leave."""
    if on_cluster():
        yield
        return
    cores, outer = threads(), _share.workers
    workers = max(1, min(cores, tasks))
    with _SCHEDULER.held(_get), _BLAS.held(cores // workers) if workers > 1 else nullcontext():
        try:
            _share.workers = workers
            yield
        finally:
            _share.workers = outer


@contextmanager
def small_matrices(size: int) -> Iterator[None]:
    """Keep BLAS to one thread on matrices too small to repay waking the others."""
    # The limit is the whole process's, so tasks that run side by side leave it alone.
    alone = threading.current_thread() is threading.main_thread()
    with _BLAS.held(1) if size < 250_000 and alone else nullcontext():
        yield


def side_by_side(function: Callable[[Any], Any], items: list, size: int) -> list:
    """Map `function`, which factorises matrices of `size` entries, over `items`.

    LAPACK gains little from threads at middling sizes, so whole factorisations share the cores.
    """
    workers = min(threads(), len(items))
    if workers < 2 or not 50_000 < size < 3_000_000:
        return list(map(function, items))
    with _BLAS.held(1), _pool(workers) as pool:
        return list(pool.map(function, items))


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
