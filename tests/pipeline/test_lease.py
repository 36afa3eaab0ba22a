import subprocess
import sys
from pathlib import Path

import pytest

from xdmd import InputError
from xdmd.pipeline.lease import Lease
from xdmd.pipeline.locks import clear_dead_runs


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def of_a_dead_process(then="pass"):
    code = f"from xdmd.pipeline.lease import Lease; it = Lease.take(); {then}; print(it.name)"
    return Lease(subprocess.check_output([sys.executable, "-c", code], text=True).strip())


def test_only_a_lock_that_is_proved_stale_is_removed():
    owners = {
        "alive": Lease.take(),
        "dead": of_a_dead_process(),
        "detached": of_a_dead_process("it.detach()"),
        "remote": Lease("0@elsewhere"),
    }
    owners["remote"].path.touch()
    (locks := Path(".snakemake/locks")).mkdir()
    (locks / "unsigned.lock").write_text("results/a\n")
    for name, lease in owners.items():
        (locks / f"{name}.lock").write_text(f"xdmd lease {lease.name} output\nresults/a\n")
    clear_dead_runs()
    assert {lock.stem for lock in locks.iterdir()} == {"alive", "detached", "remote", "unsigned"}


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
