import copy
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import dask
import xarray as xr
from fuzzing import EFFORT
from support import ROOT, close, field
from threadpoolctl import threadpool_info, threadpool_limits

import xdmd
from xdmd.runtime.memory import Budget
from xdmd.runtime.scheduling import sharing_cores
from xdmd.runtime.settings import Setting


def settings():
    pools = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
    return copy.deepcopy(dask.config.config), dict(xr.get_options()), pools


def work(number):
    data = field(30) * (number + 1)
    model = xdmd.fit(f"{number % 3}.nc" if number % 2 else data[:24], "dmd")
    model.save(f"model {number}.nc")
    model.save("shared.nc")
    forecast = xdmd.load(f"model {number}.nc").forecast(6)
    scale = (number % 3 + 1) / (number + 1) if number % 2 else 1
    close(forecast["u"] if number % 2 else forecast, scale * data[24:])
    assert xdmd.load("shared.nc").rank == 4


def hammer():
    for number in range(3):
        (field() * (number + 1)).to_netcdf(f"{number}.nc")
    sys.setswitchinterval(1e-5)
    work(1)
    with dask.config.set(num_workers=4), threadpool_limits(3):
        before = settings()
        for Budget.kept in (10**9, 100):
            with ThreadPoolExecutor(6) as pool:
                list(pool.map(work, range(8 * EFFORT)))
        assert settings() == before


def test_threads_fit_save_and_load_and_leave_the_settings_alone(tmp_path):
    """In a process of its own, since the fault would be a crash."""
    code = f"import sys; sys.path[:0] = {[str(ROOT / 'tests'), str(Path(__file__).parent)]}"
    code += "; import test_threads; test_threads.hammer()"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, stderr=-1, timeout=600)
    assert (done.returncode, done.stderr.decode()) == (0, "")


def test_a_setting_is_restored_in_whichever_order_its_holders_leave():
    values = ["found"]

    @contextmanager
    def apply(value):
        before, values[0] = values[0], value
        yield
        values[0] = before

    setting = Setting(apply)
    first, second = setting.held("first"), setting.held("second")
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert values == ["second"]
    second.__exit__(None, None, None)
    assert values == ["found"]


def test_another_threads_graph_keeps_its_scheduler():
    def theirs(graph, keys, **_):
        callers.append(threading.current_thread())
        return dask.get(graph, keys)

    callers, thread = [], threading.Thread(target=dask.delayed(int)(1).compute)
    with dask.config.set(scheduler=theirs), sharing_cores(1):
        assert dask.delayed(int)(2).compute() == 2
        thread.start()
        thread.join()
    assert callers == [thread]


def test_blas_is_restored_by_another_thread_than_the_one_that_limited_it():
    before, first = threadpool_info(), sharing_cores(2)
    with dask.config.set(num_workers=2), ThreadPoolExecutor(1) as other:
        other.submit(first.__enter__).result()
        with sharing_cores(2):
            other.submit(first.__exit__, None, None, None).result()
        assert threadpool_info() == before
