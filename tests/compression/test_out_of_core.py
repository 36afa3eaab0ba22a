import shutil
import tracemalloc
from collections import namedtuple

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from support import close, counted, undoubted, waves

import xdmd
from xdmd.model.model import parts_of
from xdmd.runtime.memory import Budget, parse_size


@pytest.fixture
def tight(monkeypatch):
    """Working sizes so small that test data take the paths of a record far beyond memory."""
    monkeypatch.setattr(Budget, "planned", 2_000_000)


LAYOUTS = {
    "in space": ((240, 40, 50), (240, 4, 50)),
    "in tiles": ((240, 40, 50), (240, 20, 5)),
    "a step a chunk": ((240, 40, 50), (1, 40, 50)),
    "both ways": ((240, 40, 50), (60, 20, 25)),
    "long, in time": ((2000, 12, 20), (100, 12, 20)),
    "long, in space": ((2000, 12, 20), (2000, 3, 10)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("noise", "rank"), [(0, None), (0.01, 40)])
def test_any_layout_is_read_twice_at_most_for_the_same_model(
    layout, noise, rank, tmp_path, request
):
    shape, chunks = LAYOUTS[layout]
    values = waves(shape[0], shape[1] * shape[2], 40, noise=noise).reshape(shape)
    values[:, 0, 1] = np.nan
    expected = xdmd.fit(values, "gdmd", rank).forecast(300)

    request.getfixturevalue("tight")
    lazy, reads = counted(values, chunks)
    model = xdmd.fit(xr.DataArray(lazy, dims=("time", "y", "x")), "gdmd", rank)
    model.save(tmp_path / "model.nc")
    for each in model, xdmd.load(tmp_path / "model.nc"):
        forecast = each.forecast(300)
        assert forecast.chunks is not None
        close(forecast, expected, 1e-9 if shape[0] < 2000 or not noise else 1e-2)
    assert len(reads) == lazy.npartitions
    assert max(reads.values()) <= 2


@pytest.mark.parametrize("options", [{"scale": True}, {"missing": "drop"}])
def test_options_that_survey_the_data_read_them_no_more_often(options, tight):
    lazy, reads = counted(waves(60, 3000), (60, 500))
    xdmd.fit(lazy, "dmd", **options)
    assert max(reads.values()) <= 2


def test_a_lazy_basis_predicts_as_one_in_memory(request):
    data = waves(100, 3000, 40)
    initial = data[:3] + 0.1

    def results():
        model = xdmd.fit(data, "xdmd")
        sensors = model.at([5, 2999]).predict(initial, 2)
        return model.predict(initial, 30), *model.interval(20), abs(model.modes).max(), sensors

    expected = results()
    request.getfixturevalue("tight")
    for lazy, held in zip(results(), expected, strict=True):
        close(lazy, held, 1e-8)


def test_large_noisy_data_get_the_truncated_formula_from_a_trimmed_basis():
    data = waves(120, 80_000, 6, noise=0.1)
    model = xdmd.fit(data, "dmd", 6)
    assert len(parts_of(model).basis.rows) < 20
    left, values, right = np.linalg.svd(data[:-1].T, full_matrices=False)
    expected = data[1:].T @ (right[:6].T @ (left[:, :6].T @ data[-1] / values[:6]))
    close(model.forecast(1)[0], expected)


def test_a_partial_compression_forecasts_as_well_as_an_exact_one():
    clean, noisy = (waves(1201, 9000, 6, noise=noise) for noise in (0, 0.1))
    error = abs(xdmd.fit(noisy[:-1], "dmd", 6).forecast(1)[0] - clean[-1])
    # Each mode averages 1200 noisy snapshots.
    assert np.sqrt(np.mean(error**2)) < 1.2 * 0.1 * np.sqrt(6 / 1200)


def test_the_record_is_never_held_whole(tight):
    time, space = waves(200, 4, 4), np.random.default_rng(0).standard_normal((4, 100_000))
    lazy = da.from_array(time) @ da.from_array(space, chunks=(4, 1000))
    xdmd.fit(lazy[:, :2000], "dmd")
    tracemalloc.start()
    xdmd.fit(lazy, "dmd")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < lazy.nbytes / 4


def test_work_beyond_the_memory_setting_is_refused_before_reading():
    huge = da.zeros((1000, 10**6), chunks=-1).map_blocks(pytest.fail, meta=np.empty((0, 0)))
    with pytest.raises(xdmd.InputError, match=r"needs about 24.3GB.*set to 1GB.*smaller chunks"):
        xdmd.fit(huge, memory="1GB")
    with pytest.raises(xdmd.InputError, match=r"set memory to \d+MB"):
        xdmd.fit(waves(10, 5), memory="10MB")


def test_a_rank_beyond_the_memory_setting_is_refused():
    noise = np.random.default_rng(0).standard_normal((1200, 1300))
    with undoubted(), pytest.raises(xdmd.InputError, match="smaller rank"):
        xdmd.fit(noise, "dmd", memory="360MB")


def test_a_full_scratch_disk_is_refused(tight, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(10))
    with pytest.raises(xdmd.InputError, match="TMPDIR"):
        xdmd.fit(da.from_array(waves(100, 5000), (1, -1)))


@pytest.mark.parametrize(
    ("text", "size"), [("2GB", 2e9), ("1.5 g", 1.5e9), ("500MiB", 500 * 2**20), (4e9, 4e9)]
)
def test_sizes(text, size):
    assert parse_size(text) == size
