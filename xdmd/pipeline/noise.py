"""Corrupt a clean twin's snapshots with measurement noise."""

import json

import numpy as np

from xdmd.io.snapshot_file import SnapshotFile, chunked
from xdmd.io.writers.netcdf import write
from xdmd.pipeline.job import Job


def _noisy(
    block: np.ndarray, level: float, seed: list[int], block_info: dict | None = None
) -> np.ndarray:
    """Each snapshot has its own random stream, so the result does not depend on the chunks."""
    assert block_info is not None
    steps = range(*block_info[0]["array-location"][0])
    draws = [np.random.default_rng([*seed, n]).standard_normal(block.shape[1:]) for n in steps]
    return block * (1 + level * np.array(draws))


def add_noise(job: Job) -> None:
    """Zero-mean white noise, whose standard deviation is `level` times the value at each point."""
    clean, noise = SnapshotFile.open(job.inputs[0]), job.settings["noise"]
    data = clean.data.assign_attrs(noise=json.dumps(noise), cases="[]")
    for number, name in enumerate(clean.state):
        steps = max(1, job.budget.block // data[name][0].nbytes)
        values = data[name].chunk(dict.fromkeys(data[name].dims, -1) | {clean.dim: steps}).data
        seed = [noise["seed"], number]
        noisy = values.map_blocks(_noisy, noise["level"], seed, meta=values._meta)
        data[name] = data[name].copy(data=noisy)
    write(chunked(data, clean.state, [clean.dim]), job.outputs[0], "added noise")
    job.record_times()
