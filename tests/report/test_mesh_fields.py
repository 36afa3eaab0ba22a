import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy.spatial import Delaunay
from solver_files import POINTS, QUADS, TRIANGLES
from support import close

from xdmd.io.conventions import meshes
from xdmd.report import fields


def drawn(field, grid):
    figure, axes = plt.subplots()
    result = fields.draw_map(axes, field, grid, fields.span(field), "viridis")
    plt.close(figure)
    return result


def areas(collection):
    rings = [path.vertices[:, 0] + 1j * path.vertices[:, 1] for path in collection.get_paths()]
    return [abs((ring.conj() * np.roll(ring, 1)).imag.sum()) / 2 for ring in rings]


@pytest.mark.parametrize("place", ["cell", "node"])
def test_a_field_covers_its_mesh(place):
    grid = meshes.as_grid(meshes.Mesh.of(POINTS, [(5, TRIANGLES), (9, QUADS)]))
    field = grid["x" if place == "node" else "cell_x"]
    result = drawn(field, grid)
    close(result.get_array(), field)
    assert sum(areas(result)) == pytest.approx(6)


def test_a_volume_is_cut_across_its_thinnest_side():
    z, y, x = np.meshgrid(range(6), [0, 0.1, 0.2, 0.3], range(5), indexing="ij")
    grid = meshes.as_grid(meshes.lattice(np.stack([x, y, z], -1).reshape(-1, 3), x.shape))
    result = drawn(grid["cell_y"], grid)
    close(result.get_array(), np.full(20, 0.15))
    close(areas(result), np.ones(20))


def test_the_cuts_through_tetrahedra_fill_the_section():
    random = np.random.default_rng(0)
    points = np.vstack([list(np.ndindex(2, 2, 2)), random.random((60, 3))]) * [3, 2, 1]
    grid = meshes.as_grid(meshes.Mesh.of(points, [(10, Delaunay(points).simplices)]))
    assert sum(areas(drawn(grid["x"], grid))) == pytest.approx(6)


def test_dense_points_are_joined_but_not_across_a_hole():
    x, y = np.mgrid[:41, :41].reshape(2, -1)
    kept = (abs(x - 20) >= 10) | (abs(y - 20) >= 10)
    field = xr.DataArray(1.0 * x[kept], {"x": ("n", x[kept]), "y": ("n", y[kept])}, "n")
    assert 1200 <= sum(areas(drawn(field, xr.Dataset()))) < 1260


def test_a_vector_is_shown_by_the_components_that_it_has():
    field = xr.DataArray([[1, 0, 2], [3, 1e-20, 4]], dims=["node", "component_3"], name="U")
    parts = fields.components(field)
    assert {name: list(part) for name, part in parts.items()} == {"U[0]": [1, 3], "U[2]": [2, 4]}
