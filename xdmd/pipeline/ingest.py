"""Copy a user's files into one snapshot file, in chunks that the later stages read well."""

import json

import numpy as np
import xarray as xr

from xdmd.errors import InputError
from xdmd.io import snapshot_file
from xdmd.io.conventions import cf
from xdmd.io.reader import read
from xdmd.io.writers.netcdf import write
from xdmd.options import Options
from xdmd.pipeline.job import Job
from xdmd.runtime.memory import Budget
from xdmd.runtime.netcdf_lock import few_open_files


def training_length(train: int | None, snapshots: int) -> int:
    """By default a user's data keep their last fifth for testing."""
    if train and train > snapshots:
        raise InputError(
            f"train: {train} snapshots are asked for, but the data have {snapshots}; "
            f"use {snapshots} or fewer"
        )
    return train or max(2, round(0.8 * snapshots))


def open_data(settings: dict, budget: Budget) -> tuple[xr.Dataset, str, list]:
    """The data, their time coordinate and their state variables."""
    options = Options.among(settings | {"memory": budget.limit})
    variables, signals = options.state, options.signals
    data, name = read(settings["path"], options)
    dim, time = cf.find_time(data, name)
    if data.sizes[dim] < 2:
        raise InputError("the data have only one snapshot; a fit needs at least two in a row")
    if time is None:
        time, data = dim, data.assign_coords({dim: np.arange(data.sizes[dim]) * (options.dt or 1)})
    elif options.dt is not None:
        raise InputError(f"the data have the times {time!r}, which set the step; leave dt out")
    if signals:
        cf.state_names(data, dim, time, signals)
    return data, time, cf.state_names(data.drop_vars(signals), dim, time, variables)


def ingest_data(job: Job) -> None:
    settings = job.settings["data"]
    with few_open_files():
        data, time, state = open_data(settings, job.budget)
        own = {"parameters": json.dumps(settings), "cases": "[]", "measured": "{}"}
        kept = {k: v for k, v in data.attrs.items() if k not in ("members", "equation", "noise")}
        data.attrs = kept | snapshot_file.header(state, time, settings["inputs"], **own)
        data = snapshot_file.chunked(data, state, list(data[time].dims))
        write(data, job.outputs[0], "ingested")
    job.record_times()
