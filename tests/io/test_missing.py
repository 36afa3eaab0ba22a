import re
import warnings

import netCDF4
import numpy as np
import pytest
import xarray as xr
from support import close, field, undoubted

import xdmd
from xdmd.io.conventions.missing import sentinel_in


def random_file(path, random):
    dtype = np.dtype(random.choice(["i2", "u2", "i4", "f4", "f8"]))
    raw = random.integers(0 if dtype.kind == "u" else -40, 40, (6, 40)).astype(dtype)
    low, high = np.sort(random.choice(raw.ravel(), 2))
    optional = {
        "valid_range": np.array([low, high]),
        "valid_min": raw[1, 1],
        "valid_max": high,
        "missing_value": raw[2, : random.integers(1, 3)],
        "scale_factor": random.choice([np.float32, np.float64])(random.choice([0.01, -0.3])),
    }
    attrs = {key: value for key, value in optional.items() if random.random() < 0.45}
    if "scale_factor" in attrs and random.random() < 0.5:
        attrs["add_offset"] = type(attrs["scale_factor"])(273.15)
    fill = raw[3, 3] if random.random() < 0.4 else None
    if fill is None and dtype.kind != "f":
        raw[0, 0] = netCDF4.default_fillvals[dtype.str[1:]]
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", 6)
        file.createDimension("x", 40)
        file.createVariable("u", dtype, ("time", "x"), fill_value=fill)[:] = raw
        file["u"].setncatts(attrs)


def test_what_is_masked_is_what_the_netcdf_library_masks(tmp_path):
    for seed in range(60):
        random_file(path := tmp_path / f"{seed}.nc", np.random.default_rng(seed))
        with netCDF4.Dataset(path) as file:
            expected = file["u"][:].astype(float).filled(np.nan)
        found = xdmd.open_snapshots(path)["u"]
        np.testing.assert_allclose(found, expected, rtol=1e-6, err_msg=f"seed {seed}")


@pytest.mark.parametrize(
    ("attrs", "raw", "expected"),
    [
        ({"_Unsigned": "true", "valid_max": np.int16(-3)}, [1, -3, -2], [1, 65533, np.nan]),
        (
            {"scale_factor": 0.01, "add_offset": 477.65, "valid_range": [150.0, 400.0]},
            [-20000, -7765, 0],
            [277.65, 400, np.nan],
        ),
    ],
)
def test_ranges_of_unsigned_and_of_unpacked_values(attrs, raw, expected, tmp_path):
    xr.DataArray(np.int16(raw), dims="time", name="u", attrs=attrs).to_netcdf(tmp_path / "u.nc")
    close(xdmd.open_snapshots(tmp_path / "u.nc")["u"], expected)


@pytest.mark.parametrize("attrs", [{"valid_min": -50}, {"missing_value": -999}])
def test_marks_hold_in_memory_too(attrs):
    land = field().where(field().lon != 10)
    close(xdmd.fit(land.fillna(-999).assign_attrs(attrs)[:20], "dmd").forecast(4), land[20:])


def test_a_range_from_before_a_conversion_is_ignored():
    celsius = field().assign_attrs(valid_range=[200, 350])
    close(xdmd.fit(celsius[:20], "dmd").forecast(4), celsius[20:])


@pytest.mark.parametrize("value", [-9999, 1e20, -99.99, -9.99e33])
def test_an_undeclared_sentinel_is_named_once(value):
    data = xr.Dataset({"u": field(), "v": field().astype("f4")})
    data["v"][[7, 17], 1, 1] = value
    data["w"] = data["v"].astype(float)
    with undoubted(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        xdmd.fit(data.chunk(time=5), "dmd", 2)
    told = [str(w.message) for w in caught if "missing_value" in str(w.message)]
    assert len(told) == 1 and re.match(
        f"'[vw]' holds the value {re.escape(f'{value:g}')},", told[0]
    )


def test_a_round_negative_is_a_sentinel_if_it_recurs_among_measurements():
    readings = np.linspace(-2, 45, 60)
    for value in -200, -7777:
        assert sentinel_in(np.append(readings, [value, value])) == value
        assert sentinel_in(np.append(readings, value)) is None
        assert sentinel_in(np.tile([0, value], 30)) is None


def test_a_round_extreme_among_its_like_is_no_sentinel():
    for values in np.arange(1000), np.geomspace(1, 1e20, 50), np.array([0, 0.1, 0.999]):
        assert sentinel_in(values) is None


@pytest.mark.parametrize("kind", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("records", [0, 1, 2])
def test_a_classic_file_must_hold_its_last_value(kind, records, tmp_path):
    with netCDF4.Dataset(path := tmp_path / "u.nc", "w", format=f"NETCDF3_{kind}") as file:
        file.history = "x" * 3001
        file.createDimension("time", None if records else 4)
        file.createDimension("x", 3)
        for name in "uv"[: max(1, records)]:
            file.createVariable(name, "i2", ("time", "x"))[:] = np.full((4, 3), 257)
    whole = path.read_bytes()
    end = whole.rindex(b"\1\1") + 2
    path.write_bytes(whole[:end])
    assert (xdmd.open_snapshots(path).to_dataarray() == 257).all()
    (tmp_path / "cut.nc").write_bytes(whole[: end - 1])
    with pytest.raises(xdmd.InputError, match="shorter than its header"):
        xdmd.open_snapshots(tmp_path / "cut.nc")


def test_data_opened_without_unpacking_are_unpacked(tmp_path):
    packing = {"dtype": "i2", "scale_factor": 1e-3, "add_offset": 1.0, "_FillValue": -32768}
    field().to_netcdf(tmp_path / "u.nc", encoding={"u": packing})
    with xr.open_dataarray(tmp_path / "u.nc", mask_and_scale=False) as raw:
        close(xdmd.fit(raw, "dmd").predict(raw[0], 5), field()[:6], 1e-3)
