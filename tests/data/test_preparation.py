"""Grids, masks, missing values, weights and scales."""

import numpy as np
import pytest
import xarray as xr
from support import close, dense, field, undoubted, waves

import xdmd


@pytest.mark.parametrize("mark", [np.nan, 9.969209968386869e36, np.float32(9.96921e36)])
@pytest.mark.parametrize("steps", [12, 40])
@pytest.mark.parametrize("weights", [None, "coslat"])
def test_a_fixed_mask_comes_back_in_every_output(mark, steps, weights):
    clean = field(steps + 2)
    land = (clean.lat > 0) & (clean.lon > 20)
    data = clean.where(~land, mark)[:steps]
    model = xdmd.fit(data, "xdmd", weights=weights)
    close(model.forecast(2), clean.where(~land)[steps:])
    outputs = model.bias, model.source, model.modes, model.steady_state(), *model.interval(2)
    for output in (*outputs, model.predict(data[0], 2)):
        assert (output.isnull() == land).all()


def test_a_masked_array_keeps_its_mask():
    data = np.ma.masked_array(waves(20, 6), np.broadcast_to([1, 0, 0, 0, 0, 0], (20, 6)))
    close(xdmd.fit(data[:18], "dmd").forecast(2), data[18:].filled(np.nan))


def patchy():
    data = field(times=np.arange(30) * 0.5).copy()
    data[5, 1, 2] = data[9, 1, 2] = data[7, 3, 0] = np.nan
    return data


def test_values_missing_now_and_then_are_refused_with_where_and_how_many():
    cause = r"3 value\(s\).*2 point\(s\).*lat=-20, lon=20, time 2.5.*'drop'"
    with pytest.raises(xdmd.InputError, match=cause):
        xdmd.fit(patchy(), missing="refuse")
    with pytest.raises(xdmd.InputError, match=r"lat=60, lon=0, time 3.5"):
        xdmd.fit(patchy().chunk(lon=2), missing="refuse")


def test_drop_masks_those_points_but_not_for_a_gap():
    data = patchy()
    data[12] = np.nan
    with pytest.warns(xdmd.ModelWarning, match="1 snapshot"):
        forecast = xdmd.fit(data[:25], "dmd", missing="drop").forecast(5)
    close(forecast, data[25:].where(patchy().notnull().all("time")))


def test_interpolate_fills_in_time():
    with undoubted():
        ours = xdmd.fit(patchy(), "dmd", 4, missing="interpolate").forecast(3)
        close(ours, xdmd.fit(patchy().interpolate_na("time"), "dmd", 4).forecast(3))


def test_weights_are_a_change_of_norm():
    data, weights = waves(30, 12, noise=0.3), np.linspace(0.1, 5, 12)
    root = np.sqrt(weights)
    step = dense(data[:-1] * root, data[1:] * root, "dmd", 3)
    with undoubted():
        close(
            xdmd.fit(data, "dmd", 3, weights=weights).forecast(1)[0], step(data[-1] * root) / root
        )


def test_weights_by_name_by_label_and_of_zero():
    data = field().assign_coords(lat=[-90, -30, 0, 90]).to_dataset()
    data["area"] = np.cos(np.deg2rad(data.lat)) * xr.ones_like(data.lon)
    for weights in "coslat", "area", data["area"].T[:, ::-1], data["area"][:, 0]:
        model = xdmd.fit(data.isel(time=slice(20)), "dmd", weights=weights)
        close(model.forecast(4)["u"], data["u"][20:], 1e-8)


def test_scale_saves_a_variable_in_tiny_units():
    big, small = 1e5 * waves(40, 30, 2), 1e-12 * waves(40, 7, 6, seed=1)
    data = xr.Dataset({"p": (("time", "cell"), big), "q": (("level", "time"), small.T)})
    forecast = xdmd.fit(data.isel(time=slice(35)), "dmd", scale=True).forecast(5)
    close(forecast["p"], big[35:])
    close(forecast["q"], small[35:].T)


def test_only_fields_are_state():
    data = field().to_dataset()
    data["x_bnds"] = ("time", "lon", "nv"), np.ones((24, 5, 2))
    data["edges"] = ("time", "nv"), np.ones((24, 2))
    data["time"].attrs["bounds"] = "edges"
    data["crs"] = "time", np.zeros(24), {"grid_mapping_name": "latitude_longitude"}
    data["label"] = "time", ["a"] * 24
    data["depth"] = "lon", np.arange(5)
    forecast = xdmd.fit(data, "dmd").forecast(1)
    assert list(forecast.data_vars) == ["u"]
    assert "bounds" not in forecast["time"].attrs
    with pytest.raises(xdmd.InputError, match=r"'T' does not exist.*: u"):
        xdmd.fit(data, variables="T")


@pytest.mark.parametrize(
    "regrid",
    [
        lambda u: u.expand_dims(level=[850.0], axis=2),
        lambda u: u.stack(cell=["lat", "lon"]),
        lambda u: u.rename(lat="j", lon="i").assign_coords(nav=lambda v: v.j * v.i),
        lambda u: u[:, 0, 0],
        lambda u: u.chunk(lat=3, lon=2, time=5),
    ],
)
def test_any_grid_comes_back(regrid, tmp_path):
    data = regrid(field(40))
    model = xdmd.fit(data[:35])
    xr.testing.assert_allclose(model.forecast(5), data[35:], atol=1e-9)
    model.save(tmp_path / "model.nc")
    initial = data[: model.delays].squeeze()
    close(xdmd.load(tmp_path / "model.nc").predict(initial, 2), data[model.delays - 1 :][:3])
