import subprocess
import sys
from pathlib import Path

import pytest

from xdmd import InputError
from xdmd.pipeline import locks
from xdmd.pipeline.lease import Lease


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def of_a_dead_process(then="pass"):
    code = f"from xdmd.pipeline.lease import Lease; it = Lease.take(); {then}; print(it.name)"
    return Lease(subprocess.check_output([sys.executable, "-c", code], text=True).strip())


def test_only_a_run_that_is_proved_dead_is_cleared():
    of_a_dead_process()
    detached = of_a_dead_process("it.detach()")
    locks.take_turn()
    assert Lease.every() == [detached]


def test_a_run_on_another_host_is_ended_only_on_the_users_word():
    of_a_dead_process().path.rename(Lease("0@elsewhere").path)
    code = [sys.executable, "-c", "from xdmd.pipeline import locks; locks.take_turn()"]
    assert "began on elsewhere" in subprocess.run(code, capture_output=True, text=True).stderr
    locks.unlock()
    assert Lease.every() == []


def test_unlocking_spares_a_run_that_holds_the_folder():
    locks.take_turn()
    of_a_dead_process().path.rename((remote := Lease("0@elsewhere")).path)
    locks.unlock()
    assert Lease.every() == [remote]


def test_a_job_cannot_publish_once_its_run_is_ended(monkeypatch):
    lease, output = Lease.take(), Path("results/a")
    with lease.folder() as folder:
        for name in ("early", "late"):
            (folder / name).write_text(name)
        lease.publish(folder / "early", output)
        lease.end()
        with pytest.raises(InputError, match="is over"):
            lease.publish(folder / "late", output)
        monkeypatch.setattr(Lease, "alive", lambda self: None)  # it looked a moment too soon
        with pytest.raises(FileNotFoundError):
            lease.publish(folder / "late", output)
    assert output.read_text() == "early"
