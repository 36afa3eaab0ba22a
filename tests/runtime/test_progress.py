import sys
import time

import dask
import pytest

from xdmd.runtime import progress
from xdmd.runtime.progress import Progress, phase


def test_short_work_is_silent(capsys):
    with Progress(), phase("adding"):
        dask.compute(dask.delayed(int)(1), scheduler="sync")
    assert capsys.readouterr().err == ""


def test_a_long_graph_tells_its_share(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    with Progress(), phase("adding"):
        dask.compute(*map(dask.delayed(int), range(4)), scheduler="sync")
    assert capsys.readouterr().err.splitlines()[-1].startswith("xdmd: adding, 100%")


@pytest.mark.parametrize("terminal", [False, True])
def test_the_phases_are_told_without_any_graph(terminal, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    told = ""
    with phase("origin 5 of 12"), phase("choosing the model"), Progress():
        for _ in range(1000):
            if told := capsys.readouterr().err:
                break
            time.sleep(0.01)
    assert "xdmd: origin 5 of 12, choosing the model, " in told
    assert told.endswith("\n") != terminal
