"""Uneven times stay as they are, and each model is scored at them."""

import numpy as np
import pytest
import xarray as xr
from support import undoubted

import xdmd
from xdmd.evaluation.paper.modes import Evaluation
from xdmd.io import snapshot_file
from xdmd.io.snapshot_file import SnapshotFile
from xdmd.pipeline.ingest import open_data
from xdmd.runtime.memory import Budget

UNEVEN = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 60))
TIMES = {
    "uneven": UNEVEN,
    "with an outage": UNEVEN + 30 * (np.arange(60) > 20),
    "even until a restart": np.arange(60) + 0.4 * (np.arange(60) > 54),
}


@pytest.mark.parametrize(
    ("name", "start", "delays", "tolerance"),
    [
        ("uneven", "first", 1, 1e-4),
        ("uneven", "first", 2, 5e-3),  # the history is a line between the first snapshots
        ("with an outage", "last", 1, 1e-4),
        ("even until a restart", "last", 1, 1e-10),
    ],
)
def test_a_model_is_scored_at_the_times_of_the_data(name, start, delays, tolerance, tmp_path):
    times = TIMES[name]
    waves = xr.DataArray(np.cos(0.3 * times[:, None] + np.arange(4)), dims=("time", "x"), name="u")
    waves.assign_coords(time=times).to_netcdf(tmp_path / "waves.nc")
    data, time, state = open_data({"path": tmp_path / "waves.nc"}, Budget())
    assert list(data[time].values) == list(times)
    data.assign_attrs(snapshot_file.header(state, time, [], cases="[]")).to_netcdf(
        tmp_path / "s.nc"
    )
    file = SnapshotFile.open(tmp_path / "s.nc")
    evaluation = Evaluation(file, file, 50, start, False)
    with undoubted():
        evaluation.add("dmd", xdmd.fit(data.isel(time=slice(50)), "dmd", 2, delays=delays))
    errors = evaluation.errors()["step_rmse"]
    assert errors.count() >= 57 and errors.max() < tolerance
