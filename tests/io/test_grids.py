import netCDF4
import numpy as np
import pytest
import xarray as xr
from support import close, field, waves

import xdmd
from xdmd.io.writers.netcdf import write

FACES = np.array([[0, 1, 2, -1], [1, 3, 4, 2]], "i4")


def mesh():
    topology = {
        "cf_role": "mesh_topology",
        "topology_dimension": 2,
        "node_coordinates": "px py",
        "face_node_connectivity": "faces",
        "edge_node_connectivity": "absent",
    }
    on_nodes = {"mesh": "mesh", "location": "node", "grid_mapping": "absent"}
    return xr.Dataset(
        {
            "u": (("time", "node"), waves(12, 5), on_nodes),
            "mesh": ((), 0, topology),
            "px": ("node", [0.0, 1, 0, 2, 2]),
            "py": ("node", [0.0, 0, 1, 0, 1]),
            "faces": (("face", "corner"), FACES, {"_FillValue": np.int32(-1)}),
        },
        {"time": np.arange(12.0)},
    )


@pytest.mark.parametrize("parts", [[slice(None)], [slice(6), slice(6, None)], range(12)])
def test_a_mesh_reaches_the_output_of_a_saved_model(parts, tmp_path):
    for number, part in enumerate(parts):
        mesh().isel(time=part).to_netcdf(tmp_path / f"u{number}.nc")
    xdmd.fit(str(tmp_path / "u*.nc"), "dmd").save(tmp_path / "model.nc")
    write(xdmd.load(tmp_path / "model.nc").forecast(2), tmp_path / "out.nc", "forecast")
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert "UGRID" in file.Conventions
        assert file["faces"].dtype == "i4"
        np.testing.assert_array_equal(file["faces"][:].filled(), FACES)
        np.testing.assert_array_equal(file["px"][:], mesh()["px"])
        assert (file["u"].mesh, file["u"].location) == ("mesh", "node")
        assert "grid_mapping" not in file["u"].ncattrs()
        assert "edge_node_connectivity" not in file["mesh"].ncattrs()


def test_a_field_without_its_mesh_does_not_name_it():
    assert xdmd.fit(mesh()["u"], "dmd").forecast(1).attrs == {}


def test_static_variables_stay_with_the_grid():
    data = field().to_dataset().assign(easting=("lon", np.arange(5.0)), p0=1e5)
    data = data.assign(other=(("mode", "lat"), np.ones((3, 4))))
    data["lat"].attrs = {"formula_terms": "p0: p0 ps: u"}
    data["lon"].attrs = {"formula_terms": "p0: p0 ps: absent"}
    model = xdmd.fit(data, "dmd")
    for result in model.forecast(1), model.modes, model.predict(data.isel(time=0), 1):
        assert list(result["u"]["easting"]) == list(data["easting"])
        assert (result["lat"].attrs, result["lon"].attrs) == (data["lat"].attrs, {})


def test_a_further_file_may_have_its_axes_in_another_order(tmp_path):
    field()[:10].to_netcdf(tmp_path / "a.nc")
    field()[10:, ::-1].transpose("lon", "time", "lat").to_netcdf(tmp_path / "b.nc")
    data = xdmd.open_snapshots(tmp_path)
    close(data["u"], field())
    assert set(data.indexes) == {"time", "lat", "lon"}


def test_a_mesh_that_moves_between_files_is_forecast_where_it_was_last(tmp_path):
    mesh().isel(time=slice(6)).to_netcdf(tmp_path / "a.nc")
    mesh().isel(time=slice(6, None)).assign(py=2 * mesh()["py"]).to_netcdf(tmp_path / "b.nc")
    with pytest.warns(xdmd.ModelWarning, match="the grid moves"):
        forecast = xdmd.fit(tmp_path, "dmd").forecast(2)
    close(forecast["u"], waves(14, 5)[12:])
    close(forecast["py"], 2 * mesh()["py"])


def test_gathered_points_keep_the_axes_that_they_index():
    coords = {"land": ("land", np.arange(6), {"compress": "j i"}), "j": [1, 2, 3], "i": [4, 5]}
    data = xr.Dataset({"u": (("time", "land"), waves(20, 6))}, coords)
    assert list(xdmd.fit(data, "dmd").forecast(1)["i"]) == [4, 5]
