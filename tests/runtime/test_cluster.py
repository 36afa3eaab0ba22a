import json
import os
import signal

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from support import close, seasonal, snakemake, waves

import xdmd
from xdmd.cli.command import main
from xdmd.runtime.memory import Budget

DATA = waves(60, 6000, 8, noise=0.01)


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def expected():
    return xdmd.fit(DATA, "gdmd", 8).forecast(5)


@pytest.mark.parametrize("chunks", [(60, 500), (5, 6000)])
def test_a_client_fits_the_same_model_without_gathering(
    cluster, expected, chunks, monkeypatch, tmp_path
):
    monkeypatch.setattr(Budget, "planned", 1_000_000)
    with Client(cluster) as client:
        client.run_on_scheduler(_watch_sizes)
        model = xdmd.fit(da.from_array(DATA, chunks), "gdmd", 8)
        model.save(tmp_path / "model.nc")
        close(model.forecast(5), expected)
        sizes = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.result_sizes)
    assert len(sizes) == 2
    assert max(sizes.values()) < DATA.nbytes / 4
    close(xdmd.load(tmp_path / "model.nc").forecast(5), expected)


def _watch_sizes(dask_scheduler):
    """Record the largest result that each worker makes."""
    from distributed import SchedulerPlugin

    sizes = dask_scheduler.result_sizes = {}

    class Watch(SchedulerPlugin):
        def transition(self, key, start, finish, *args, **details):
            if finish == "memory" and details.get("nbytes"):
                sizes[details["worker"]] = max(sizes.get(details["worker"], 0), details["nbytes"])

    dask_scheduler.add_plugin(Watch())


def test_a_worker_killed_mid_fit_changes_nothing(cluster, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(Budget, "planned", 1_000_000)
    marker, parent = tmp_path / "killed", os.getpid()

    def die_once(block, block_id=None):
        if block_id == (0, 7) and not marker.exists() and os.getpid() != parent:
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    lazy = da.from_array(DATA, (60, 500)).map_blocks(die_once, meta=np.empty((0, 0)))
    with Client(cluster):
        close(xdmd.fit(lazy, "gdmd", 8).forecast(5), expected)
    assert marker.exists()


def test_the_command_takes_a_scheduler_address(cluster, expected, tmp_path):
    xr.DataArray(DATA, dims=("time", "x"), name="u").to_netcdf(tmp_path / "u.nc")
    before = cluster.scheduler.n_tasks
    words = ["fit", str(tmp_path / "u.nc"), "--variant", "gdmd", "--rank", "8", "--quiet"]
    assert (
        main([*words, "-o", str(tmp_path / "m.nc"), "--scheduler", cluster.scheduler_address]) == 0
    )
    assert cluster.scheduler.n_tasks > before
    close(xdmd.load(tmp_path / "m.nc").forecast(5)["u"], expected)


def test_the_pipeline_takes_a_scheduler_address(cluster, expected, tmp_path):
    xr.DataArray(DATA, dims=("time", "x"), name="u").to_netcdf(tmp_path / "u.nc")
    settings = {"data": {"path": "u.nc"}, "train": 60, "rank": 8, "variants": ["gdmd"]}
    config = {"scheduler": cluster.scheduler_address, "experiments": {"mine": settings}}
    (tmp_path / "my.yaml").write_text(json.dumps(config))
    before = cluster.scheduler.n_tasks
    snakemake(tmp_path, "evaluate", "--configfile", "my.yaml")
    assert cluster.scheduler.n_tasks > before
    close(xdmd.load(tmp_path / "results/mine/models/gdmd.nc").forecast(5)["u"], expected)


def test_workers_read_a_basis_from_its_file_and_from_scratch(
    cluster, expected, tmp_path, monkeypatch
):
    monkeypatch.setattr(Budget, "kept", 100_000)
    model = xdmd.fit(DATA, "gdmd", 8)
    model.save(tmp_path / "model.nc")
    with Client(cluster):
        close(model.forecast(5), expected)
        close(xdmd.load(tmp_path / "model.nc").forecast(5), expected)


@pytest.mark.parametrize("chunks", [(60, -1), (-1, 100)])
def test_the_default_call_on_full_rank_survives_a_worker_too(cluster, chunks, tmp_path):
    values = seasonal(np.arange(540), 12, 600)[0].values.astype("f4")
    marker, parent = tmp_path / "killed", os.getpid()

    def die_once(block, block_id=None):
        if sum(block_id) == 5 and not marker.exists() and os.getpid() != parent:
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    lazy = da.from_array(values, chunks).map_blocks(die_once, meta=np.empty((0, 0), "f4"))
    alone = xdmd.fit(lazy)
    with Client(cluster):
        shared = xdmd.fit(lazy)
    assert marker.exists() and repr(shared) == repr(alone)
    close(shared.forecast(5), alone.forecast(5), 1e-6)
