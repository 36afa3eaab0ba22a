import gc
import pickle
import shutil

import cftime
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROOT, close, field, undoubted, waves

import xdmd
from xdmd.model.model import parts_of
from xdmd.runtime.memory import Budget


def several():
    data = field().to_dataset().assign_attrs(history="made", flag=True, nested={"a": 1})
    data["v"] = ("depth", "time"), 1e3 * waves(24, 3).T
    data["u"] = data["u"].where(data.lat < 50).assign_attrs(grid_mapping="crs")
    data["crs"] = (), 0, {"grid_mapping_name": "latitude_longitude"}
    data["lon_bnds"] = ("lon", "nv"), data.lon.values[:, None] + [-5, 5]
    data["lon"].attrs["bounds"] = "lon_bnds"
    return data.assign_coords(depth=["top", "middle", "bed"])


KINDS = {
    "array": lambda: waves(24, 7),
    "scalar": lambda: waves(24, 1)[:, 0],
    "complex": lambda: field() * (1 + 2j),
    "nameless": lambda: field(name=None),
    "months": lambda: field(times=pd.date_range("2001-01-31", periods=24, freq="ME")),
    "360 days": lambda: field(times=[cftime.Datetime360Day(2000 + n, 6, 1) for n in range(24)]),
    "durations": lambda: field(times=pd.to_timedelta(np.arange(24) * 6, "h")),
    "several": several,
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_model_is_the_saved_one(kind, tmp_path):
    with undoubted():
        saved = xdmd.fit(KINDS[kind](), scale=kind == "several")
        saved.save(tmp_path / "model.nc")
        loaded = xdmd.load(tmp_path / "model.nc")
        loaded.save(tmp_path / "model.nc")
        for get in (lambda m: m.forecast(3), lambda m: m.source, lambda m: m.modes):
            ours, theirs = get(loaded), get(saved)
            assert type(ours) is type(theirs)
            if isinstance(ours, np.ndarray):
                close(ours, theirs, 1e-14)
            else:
                xr.testing.assert_allclose(ours, theirs, atol=1e-13)
                assert set(ours.attrs) == set(theirs.attrs)
                assert getattr(ours, "name", None) == getattr(theirs, "name", None)
    assert (repr(loaded), loaded.diagnostics) == (repr(saved), saved.diagnostics)
    pd.testing.assert_frame_equal(loaded.selection, saved.selection)


def test_the_documented_formula_gives_the_forecast(tmp_path):
    model = xdmd.fit(field(), "xdmd")
    model.save(tmp_path / "model.nc")
    root = xr.load_dataset(tmp_path / "model.nc")
    basis = xr.load_dataset(tmp_path / "model.nc", group="basis")["u"].values
    z = root["last"].values
    z = z + root["term_0_lift"].values @ (root["read"].values @ z + root["drive"].values)
    close(np.tensordot(z.T, basis, 1), model.forecast(1))


def test_format_1_still_opens(tmp_path):
    """The file was written by the first release, from 0, 1, 1.5, ... times (1, 2), monthly."""
    model = xdmd.load(ROOT / "tests/formats/version_1/masked.xdmd")
    forecast = model.forecast(1)
    close(forecast, [[2 - 0.5**7, 2 * (2 - 0.5**7), np.nan]])
    assert str(forecast["time"].values[0])[:10] == "2000-09-01"
    assert forecast.attrs == {"units": "K"}


def test_files_that_are_not_models_are_refused(tmp_path):
    path = tmp_path / "model.nc"
    with pytest.raises(xdmd.InputError, match="no model file"):
        xdmd.load(path)
    field().to_netcdf(path)
    with pytest.raises(xdmd.InputError, match="not an xdmd model"):
        xdmd.load(path)
    xdmd.fit(field()).save(path)
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = 99
    with pytest.raises(xdmd.InputError, match=r"newer format version 99.*upgrade"):
        xdmd.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(xdmd.InputError, match="truncated"):
        xdmd.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path):
    path = tmp_path / "model.nc"
    path.write_text("old")
    with pytest.raises(xdmd.InputError, match="a/b"):
        xdmd.fit(field(name="a/b")).save(path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("model.nc", "old")]


@pytest.fixture
def large(monkeypatch):
    """Two models of one shape, with bases too large for memory, and their forecasts."""
    monkeypatch.setattr(Budget, "kept", 10_000)
    models = [xdmd.fit(waves(20 + n, 900, seed=n), "dmd", 4) for n in (0, 1)]
    assert not isinstance(parts_of(models[0]).basis.rows, np.ndarray)
    return models, [waves(23 + n, 900, seed=n)[-3:] for n in (0, 1)]


def test_a_loaded_model_keeps_its_basis_when_another_is_saved_over_it(large, tmp_path):
    (first, second), expected = large
    first.save(path := tmp_path / "model.nc")
    loaded = xdmd.load(path)
    second.save(path)
    with xr.set_options(file_cache_maxsize=1):
        close(xdmd.load(path).forecast(3), expected[1])
        close(loaded.forecast(3), expected[0])
    with pytest.raises(xdmd.InputError, match="overwritten"):  # as on a worker
        pickle.loads(pickle.dumps(loaded.forecast(3))).compute()
    loaded.save(path)
    path.unlink()
    close(loaded.forecast(3), expected[0])


def test_a_copy_into_a_loaded_file_is_refused_and_a_touch_is_not(large, tmp_path):
    (first, second), expected = large
    first.save(path := tmp_path / "model.nc")
    second.save(tmp_path / "other.nc")
    loaded = xdmd.load(path)
    path.touch()
    close(loaded.forecast(3), expected[0])
    shutil.copy2(tmp_path / "other.nc", path)
    again = xdmd.load(path)
    close(again.forecast(3), expected[1])
    assert repr(again) == repr(second)
    with pytest.raises(xdmd.InputError, match="overwritten after it was loaded"):
        np.asarray(loaded.forecast(3))


def test_a_pickle_outlives_the_scratch_and_the_file(large, tmp_path):
    (model, _), (expected, _) = large
    model.save(path := tmp_path / "model.nc")
    pickles = [pickle.dumps(each) for each in (model, xdmd.load(path))]
    path.unlink()
    gc.collect()
    for pickled in pickles:
        close(pickle.loads(pickled).forecast(3), expected)
    close(pickle.loads(pickle.dumps(model.forecast(3))), expected)


def test_an_edit_through_the_netcdf_library_is_refused(tmp_path):
    xdmd.fit(field(), "xdmd").save(path := tmp_path / "model.nc")
    with netCDF4.Dataset(path, "a") as file:
        file.settings = file.settings.replace('"residual": true', '"residual": false')
    with pytest.raises(xdmd.InputError, match="fails its checksum"):
        xdmd.load(path)
