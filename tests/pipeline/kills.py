"""Kill a small workflow at random moments, run it again, and compare with a clean run.

Too slow for `make test`: `.ci/run` runs it, and XDMD_EFFORT=10 does ten times as many rounds.
"""

import os
import random
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
import xarray as xr
import yaml
from support import ROOT, field, snakemake

ROUNDS = 2 * int(os.environ.get("XDMD_EFFORT", 1))
WORDS = ["results/summary.csv", "--configfile", "my.yaml"]


def ended(processes):
    """Whether all end by themselves. Any that does not is killed, so that no test leaves one."""

    def running(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    wait_for(lambda: not any(map(running, processes)), 30)
    left = list(filter(running, processes))
    for process in left:
        process.kill()
    return not left


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.02)
    return met


def configure(folder, version):
    """Two versions that differ in every result: in a setting, and in data of the same date."""
    # A job of a killed run may still have the old file open, and HDF5 then refuses to write it.
    (field() + version * field() ** 2).to_netcdf(new := folder / "new.tmp")
    os.utime(new, (0, 0))
    new.replace(folder / "u.nc")
    heat = {"name": "diffusion_1d", "dx": 0.1, "steps": 30 + version}
    experiments = {
        "heat": {"problem": heat, "variants": ["xdmd"]},
        "mine": {"data": {"path": "u.nc"}, "variants": ["dmd"], "origins": 0},
    }
    (folder / "my.yaml").write_text(yaml.safe_dump({"experiments": experiments}))


@contextmanager
def started(folder, *words, snakefile=ROOT / "Snakefile"):
    command = [sys.executable, "-m", "snakemake", *words, "-s", snakefile, "--cores", "2"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=folder, start_new_session=True, **quiet) as process:
        try:
            yield process
        finally:
            process.kill()


def jobs_of(process):
    found = []
    with suppress(psutil.NoSuchProcess):
        for child in psutil.Process(process.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                found += [child] * ("xdmd.pipeline" in child.cmdline())
    return found


def results(folder):
    files = sorted((folder / "results").rglob("*.nc"))
    return {
        str(path.relative_to(folder)): {
            name: group.load().drop_attrs(deep=False)
            for name, group in xr.open_groups(path).items()
        }
        for path in files
    }, (folder / "results/summary.csv").read_text()


def assert_same(folder, clean):
    (ours, summary), (theirs, expected) = results(folder), results(clean)
    assert summary == expected and list(ours) == list(theirs)
    for path, groups in theirs.items():
        for name, group in groups.items():
            xr.testing.assert_identical(ours[path][name], group)
    assert not list(folder.glob("results/.unpublished/*"))
    assert not list(folder.glob(".snakemake/locks/*"))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """A folder for each version, and the seconds that a run takes."""
    folders, began = [tmp_path_factory.mktemp("clean") for _ in (0, 1)], time.monotonic()
    for version, folder in enumerate(folders):
        configure(folder, version)
        snakemake(folder, *WORDS)
    return folders, (time.monotonic() - began) / 2


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("killed")


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_a_killed_workflow_recovers(seed, clean, folder):
    draw, (folders, seconds), orphans = random.Random(seed), clean, []
    for victim in draw.sample(["tree", "snakemake", "job"], 3):
        configure(folder, draw.randrange(2))
        with started(folder, *WORDS, *["--forceall"] * (draw.random() < 0.3)) as process:
            with suppress(subprocess.TimeoutExpired):
                process.wait(draw.uniform(0, 0.8 * seconds))
            wait_for(lambda: victim != "job" or jobs_of(process) or process.poll() is not None)  # noqa: B023
            orphans += (jobs := jobs_of(process))
            print(f"{victim}: {'killed' if process.poll() is None else 'too late'}")
            with suppress(ProcessLookupError, psutil.NoSuchProcess):
                if victim == "tree":
                    os.killpg(process.pid, signal.SIGKILL)
                elif victim == "job" and jobs:
                    draw.choice(jobs).kill()
                    process.wait()
    configure(folder, version := draw.randrange(2))
    snakemake(folder, *WORDS)
    assert ended(orphans)
    assert_same(folder, folders[version])


@pytest.mark.parametrize("state", ["queued", "running"])
def test_a_cluster_job_of_a_killed_run_spares_the_next_runs_results(state, clean, tmp_path):
    (tmp_path / "submit").write_text('#!/bin/sh\ncp "$1" job; mv job queued\necho 1\n')
    (tmp_path / "submit").chmod(0o755)
    words = ["results/heat/snapshots.nc", "--configfile", "my.yaml"]
    cluster = ["--executor", "cluster-generic", "--cluster-generic-submit-cmd", "./submit", "-j1"]
    configure(tmp_path, 0)
    with started(tmp_path, *words, *cluster):
        assert wait_for((tmp_path / "queued").exists)
        gate = "read line; " * (state == "queued")
        node = subprocess.Popen(
            f"{gate}sh queued", shell=True, cwd=tmp_path, stdin=-1, start_new_session=True
        )
        assert state == "queued" or wait_for(lambda: jobs_of(node))
        os.killpg(node.pid, signal.SIGSTOP)
    try:
        configure(tmp_path, 1)
        snakemake(tmp_path, *words)
    finally:
        jobs = jobs_of(node)
        os.killpg(node.pid, signal.SIGCONT)
        node.communicate(b"\n")
    assert ended(jobs)
    ours, theirs = (xr.load_dataset(root / words[0]) for root in (tmp_path, clean[0][1]))
    xr.testing.assert_identical(ours, theirs)


@pytest.mark.parametrize("backend", ["file", "db"])
def test_either_store_of_metadata_recovers_from_a_kill(backend, clean, tmp_path):
    words = ["results/heat/snapshots.nc", "--configfile", "my.yaml"]
    words += ["--persistence-backend", backend]
    configure(tmp_path, 0)
    with started(tmp_path, *words) as process:
        assert (jobs := wait_for(lambda: jobs_of(process)))
    snakemake(tmp_path, *words)
    assert ended(jobs)
    ours, theirs = (xr.load_dataset(root / words[0]) for root in (tmp_path, clean[0][0]))
    xr.testing.assert_identical(ours, theirs)


def test_later_runs_wait_for_a_live_one_even_after_an_unlock(tmp_path):
    def command(name):
        return [f"results/{name}/snapshots.nc", "--configfile", "my.yaml"]

    def waiting(name):
        words = [sys.executable, "-m", "xdmd", "run", *command(name)]
        run = subprocess.Popen(words, cwd=tmp_path, text=True, stdout=-1, stderr=subprocess.STDOUT)
        assert any("Waiting" in line for line in run.stdout)
        return run

    configure(tmp_path, 0)
    with started(tmp_path, *command("heat")) as first:
        assert wait_for(lambda: jobs_of(first))
        os.killpg(first.pid, signal.SIGSTOP)
        try:
            assert "keeps it" in snakemake(tmp_path, *command("heat"), "--unlock").text
            snakemake(tmp_path, *command("heat"), "--dry-run")
            same, other = waiting("heat"), waiting("mine")
        finally:
            os.killpg(first.pid, signal.SIGCONT)
        assert first.wait() == 0
    assert "Nothing to be done" in same.communicate()[0]
    other.communicate()
    assert other.returncode == 0 and (tmp_path / command("mine")[0]).exists()


def test_another_workflow_keeps_its_lock(tmp_path):
    rule = 'rule a:\n output: "results/a"\n shell: "touch on; until [ -e off ]; do sleep 0.1; done"'
    (tmp_path / "theirs").write_text(rule + "\n")
    configure(tmp_path, 0)
    ours = ["results/heat/snapshots.nc", "--configfile", "my.yaml", "--forceall"]
    snakemake(tmp_path, *ours)
    with started(tmp_path, snakefile="theirs"):
        try:
            assert wait_for((tmp_path / "on").exists)
            snakemake(tmp_path, *ours)
            assert "LockException" in snakemake(tmp_path, snakefile="theirs", check=False).text
        finally:
            (tmp_path / "off").touch()
    snakemake(tmp_path, *ours, "--unlock")
    assert not list(tmp_path.glob(".snakemake/locks/*"))
