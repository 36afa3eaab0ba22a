"""One mechanism for every kind of grid."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy.spatial import Delaunay
from scipy.special import eval_legendre
from transport import TIMES, miss, noisy, on_axes, solution

import xdmd
from xdmd.io.conventions import meshes
from xdmd.recovery import estimate


@pytest.fixture(autouse=True)
def _less_work(monkeypatch):
    """Small grids then take the way of large ones too, by nodes."""
    monkeypatch.setattr(estimate, "PAIRS", 60_000)


def test_a_masked_and_stretched_grid_with_two_diffusivities():
    x = np.linspace(0, 1, 30) ** 1.5
    field, truth = on_axes(x, 24, diffusivity=[0.03, 0.01], velocity=np.array([0.2, 0]))
    sea = (field.x - 0.8) ** 2 + (field.y - 0.2) ** 2 > 0.03
    found = xdmd.recover_source(noisy(field, 1e-3).where(sea))
    assert miss(found, truth) < 0.03
    assert (found["u_source"].notnull() == sea).all()
    np.testing.assert_allclose(found["u_diffusivity"].mean(["x", "y"]), [0.03, 0.01], rtol=0.03)
    np.testing.assert_allclose(found["u_velocity"].mean(["x", "y"]), [0.2, 0], atol=0.005)


@pytest.mark.parametrize("centres", [True, False])
def test_the_cells_of_a_mesh(centres):
    points = np.random.default_rng(0).random((350, 2))
    grid = meshes.as_grid(meshes.Mesh.of(points, [(meshes.TRIANGLE, Delaunay(points).simplices)]))
    values, truth = solution([grid["cell_x"].values, grid["cell_y"].values])
    data = grid.assign(u=(("time", "cell"), values, meshes.placed(grid, ["cell"])))
    data = data.drop_vars([] if centres else ["cell_x", "cell_y"])
    found = xdmd.recover_source(data.assign_coords(time=TIMES))
    assert miss(found, truth) < 0.03
    assert "mesh_cells" in found


def test_points_on_a_slanted_line_and_the_components_of_a_vector():
    along = np.random.default_rng(0).random(80)
    values, truth = solution([along], velocity=0.2)
    coords = {"time": TIMES, "x": ("node", 0.6 * along), "y": ("node", 0.8 * along)}
    dims = ("time", "node", "component_3")
    found = xdmd.recover_source(
        xr.DataArray(values[..., None] * [1, -2, 0], coords, dims, name="u")
    )
    assert miss(found, truth[:, None] * [1, -2, 0]) < 0.01
    np.testing.assert_allclose(found["u_velocity"][0, 1], [0.12, 0.16], rtol=0.01)


def test_a_field_that_is_uniform_along_an_axis_has_no_velocity_along_it():
    field, truth = on_axes(61, velocity=0.2)
    found = xdmd.recover_source(field.expand_dims(y=[0.0, 0.1]))
    assert miss(found, np.array([truth, truth])) < 0.01
    np.testing.assert_allclose(found["u_velocity"][0, 0], [0.2, 0], atol=0.002)


def test_three_dimensions():
    field, truth = on_axes(*[np.linspace(0.2, 0.8, 11)] * 3, times=TIMES[::3], start=0.45)
    found = xdmd.recover_source(field)
    assert found["u_source"].notnull().all()
    inside = slice(2, -2)
    assert miss(found.isel(x=inside, y=inside, z=inside), truth[inside, inside, inside]) < 0.03


def test_a_sphere_across_the_dateline():
    lon, lat = np.r_[-177:-140:3.0, 141:181:3.0], np.arange(70, 20, -3.0)
    x, y = np.meshgrid(np.deg2rad(lon), np.deg2rad(lat))
    diffusivity, days = 1e11, np.arange(40.0)

    def harmonic(degree, east, north):
        cosine = np.sin(y) * np.sin(north) + np.cos(y) * np.cos(north) * np.cos(x - east)
        return eval_legendre(degree, cosine), diffusivity * degree * (degree + 1) / 6.371e6**2

    steady, rate = harmonic(6, 3.2, 0.8)
    fading = [harmonic(n, 3 + 0.05 * n, 0.7) for n in (2, 4, 7)]
    values = steady + sum(np.multiply.outer(np.exp(-k * days), shape) for shape, k in fading)
    found = xdmd.recover_source(
        xr.DataArray(values, {"time": days, "lat": lat, "lon": lon}, name="u")
    )
    assert miss(found, rate * steady) < 0.02
    np.testing.assert_allclose(found["u_diffusivity"], diffusivity, rtol=0.01)


def test_a_fine_grid_is_read_once_and_its_noise_averaged_out(monkeypatch):
    monkeypatch.setattr("xdmd.runtime.memory.Budget.kept", 0)
    monkeypatch.setattr("xdmd.runtime.memory.Budget.planned", 5_000_000)
    field, truth = on_axes(5000)
    field, reads = noisy(field), []

    def read(block, block_id=None):
        reads.append(block_id)
        return block

    lazy = da.from_array(field.values, (10, -1)).map_blocks(read, meta=np.empty((0, 0)))
    assert miss(xdmd.recover_source(field.copy(data=lazy)), truth) < 0.005
    assert sorted(reads) == [(n, 0) for n in range(7)]


def test_a_leak_between_the_nodes_is_not_blurred():
    x, leak = np.linspace(0, 1, 8001), 3001
    field, truth = on_axes(x)
    # A kink in the steady state is a source at one point.
    found = xdmd.recover_source(field - abs(x - x[leak]) / 100)
    rest = (found["u_source"].values - truth) / 8000
    assert rest[leak - 3 : leak + 4].sum() == pytest.approx(2 * 0.02 / 100, rel=0.05)
