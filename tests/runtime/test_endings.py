"""Ctrl-C, a full disk and absurd sizes: a quick end, one line, and nothing lost."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import dask
import numpy as np
import pytest
import solver_files
from fuzzing import capped
from support import field, waves
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

import xdmd
from xdmd.cli.command import main
from xdmd.runtime.memory import Budget
from xdmd.runtime.netcdf_lock import NETCDF

#: The command, stuck for good in one phase. A sum in C heeds no handler, and keeps the GIL.
STUCK = """
import sys, time, {module} as module
from xdmd.cli.command import main
original = module.{function}
def stuck(*arguments):
    original(*arguments)
    print(flush=True)
    {forever}
module.{function} = stuck
sys.exit(main())
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = field().to_dataset().assign(pump=("time", np.random.default_rng(0).random(24)))
    data.to_netcdf("u.nc")
    xdmd.fit(data[["u"]], "dmd").save("m.nc")
    xdmd.fit(data, "dmd", inputs="pump").save("driven.nc")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    yield
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("module", "function", "forever", "number"),
    [
        ("xdmd.fitting", "fill_and_compress", "sum(range(10**18))", signal.SIGINT),
        ("xdmd.model.file", "append_group", "while True: time.sleep(0.01)", signal.SIGINT),
        ("xdmd.model.file", "append_group", "while True: time.sleep(0.01)", signal.SIGTERM),
    ],
)
def test_a_signal_ends_the_command_in_any_phase(module, function, forever, number):
    code = STUCK.format(module=module, function=function, forever=forever)
    command = [sys.executable, "-c", code, "fit", "u.nc", "--var", "u", "-o", "m.nc", "-q"]
    heeding = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(command, stdout=-1, stderr=-1, **heeding) as process:
        try:
            process.stdout.readline()
            process.send_signal(number)
            assert (process.wait(20), process.stderr.read()) == (-number, b"")
        finally:
            process.kill()


@pytest.mark.parametrize("in_a_task", [False, True])
def test_ctrl_c_within_the_netcdf_library_leaves_it_usable(in_a_task, monkeypatch):
    def release(lock):
        """Python heeds a signal that came during a long write on entering the next function."""
        if (threading.current_thread() is not threading.main_thread()) == in_a_task and pending:
            os.kill(os.getpid(), pending.pop())
        original(lock)

    monkeypatch.setattr(Budget, "planned", 24_000)
    model, original = xdmd.fit(waves(20, 900), "dmd"), type(NETCDF).release
    pending, before = [signal.SIGINT], signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, dask.config.set(num_workers=2):
        patch.setattr(type(NETCDF), "release", release)
        with pytest.raises(KeyboardInterrupt):
            model.save("m.nc")
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert NETCDF4_PYTHON_LOCK.acquire(blocking=False)
    NETCDF4_PYTHON_LOCK.release()


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("size", [0, 3000, 20_000, 30_000])
@pytest.mark.parametrize("words", ["fit u.nc --var u -o m.nc", "forecast m.nc -n 400 -o driven.nc"])
def test_a_full_disk_is_one_line(words, size, capsys):
    with room_for(size):
        status = main([*words.split(), "-q"])
    (line,) = capsys.readouterr().err.splitlines()
    assert status == 1 and f"cannot write {words.split()[-1]} (File too large); make room" in line


def test_a_result_larger_than_the_disk_is_refused_before_it_is_computed(monkeypatch, capsys):
    monkeypatch.setattr(Budget, "kept", 10_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**6))
    assert main(["forecast", "m.nc", "-n", "10000", "-o", "f.nc", "-q"]) == 1
    assert "cannot write f.nc (it takes 2MB, and the disk has 1MB" in capsys.readouterr().err


def test_a_full_scratch_disk_is_named(monkeypatch):
    monkeypatch.setattr(Budget, "kept", 1000)
    with room_for(3000), pytest.raises(xdmd.InputError, match=r"scratch.*TMPDIR"):
        xdmd.fit(waves(20, 900), "dmd")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("forecast m.nc --steps 10000000000", "limit of 10,000,000 steps"),
        ("forecast m.nc --steps 10000000000 --memory 1GB", "limit of 10,000,000 steps"),
        ("forecast driven.nc --inputs u.nc --steps 10000000000", "limit of 10,000,000 steps"),
        ("forecast driven.nc --inputs u.nc --steps 10000000 --memory 400MB", "memory is set"),
        ("forecast m.nc --steps 10000000 --memory 400MB", "memory is set"),
        ("fit u.nc --delays 1000000", "limit of 10,000 delays"),
        ("fit u.nc --delays 10000", "delays"),
        ("fit u.nc --memory 1e999", "memory is past the limit"),
        ("fit u.nc --memory 0", "memory is set to 0 bytes"),
    ],
)
def test_an_absurd_size_is_refused_before_it_is_allocated(words, cause, capsys):
    with capped(5, 150 * 10**6):
        assert main([*words.split(), "-q", "-o", "out.nc"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_an_output_may_not_replace_a_file_that_an_input_lists(tmp_path_factory, capsys):
    index = solver_files.pvd(folder := tmp_path_factory.mktemp("series"))
    assert main(["fit", str(index), "-o", str(next(folder.rglob("*.vtu")))]) == 1
    assert "would overwrite the input" in capsys.readouterr().err
