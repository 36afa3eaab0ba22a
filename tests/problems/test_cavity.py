import numpy as np
import pytest
import skfem
from scipy.spatial import KDTree
from scipy.special import erfc
from skfem.models.poisson import laplace

from xdmd.problems.cavity import Cavity


def corners(grid):
    """Each triangle's corners as complex numbers."""
    return (grid.x.values + 1j * grid.y.values)[grid.triangles.values]


@pytest.mark.parametrize("count", [100, 400, 1633])
def test_the_mesh_fills_the_domain_and_follows_the_outline(count):
    grid = Cavity(triangles=count).grid()
    outline = grid.outline_x.values + 1j * grid.outline_y.values
    hole = abs((outline[:-1].conj() * outline[1:]).imag.sum()) / 2
    start, end = corners(grid), np.roll(corners(grid), 1, axis=1)
    assert np.abs((start.conj() * end).imag.sum(axis=1)).sum() / 2 == pytest.approx(800**2 - hole)

    middles, uses = np.unique((start + end) / 2, return_counts=True)
    outer = np.isin((start + end) / 2, middles[uses == 1])
    assert np.abs(end - start)[outer].sum() == pytest.approx(3200 + np.abs(np.diff(outline)).sum())

    sides = end - start
    assert np.degrees(np.abs(np.angle(-sides / np.roll(sides, 1, axis=1)))).min() > 15


def test_the_default_mesh_is_about_the_size_of_the_papers():
    assert Cavity().grid().sizes["triangle"] == pytest.approx(1633, rel=0.03)


def test_third_order_in_space_on_a_harmonic_function():
    sizes, errors = [], []
    for count in (400, 1633, 6500):
        problem = Cavity(triangles=count, dt=1e9, steps=3)
        grid = problem.grid()
        exact = np.cosh(np.pi * grid.x.values / 800) * np.cos(np.pi * grid.y.values / 800)
        *_, steady = problem.evolve(exact)
        sizes.append(grid.sizes["triangle"] ** -0.5)
        errors.append(np.sqrt(np.mean((steady["u"] - exact) ** 2)))
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] > 2.8


def test_first_order_in_time():
    coarse, medium, fine = (Cavity(dt=1000 / n, steps=n).solve().u[-1] for n in (25, 50, 100))
    order = np.log2(np.linalg.norm(coarse - medium) / np.linalg.norm(medium - fine))
    assert order == pytest.approx(1, abs=0.05)


def test_early_on_the_left_side_warms_a_half_space():
    u = Cavity(steps=100).solve().u[-1]
    near = u[u.x.values < 60]
    np.testing.assert_allclose(near, 3 * erfc(near.x.values / (2 * np.sqrt(500))), atol=0.03)


def test_the_run_tends_to_the_steady_state_of_a_direct_solve():
    run = Cavity(dt=1000, steps=150).solve()
    nodes = np.column_stack([run.x, run.y])
    used, triangles = np.unique(run.triangles.values.ravel(), return_inverse=True)
    mesh = skfem.MeshTri(nodes[used].T.copy(), triangles.reshape(-1, 3).T.copy())
    basis = skfem.Basis(mesh, skfem.ElementTriP2())
    x, y = basis.doflocs
    insulated = ((y == 0) | (y == 800)) & (x > 0) & (x < 800)
    fixed = np.setdiff1d(basis.get_dofs().all(), np.flatnonzero(insulated))
    held = 2.0 + (x == 0) - (x == 800)
    steady = skfem.solve(*skfem.condense(laplace.assemble(basis), x=held, D=fixed))

    u = run.u.values[:, KDTree(nodes).query(basis.doflocs.T)[1]]
    assert (u[:, fixed] == held[fixed]).all()
    np.testing.assert_allclose(u[-1], steady, atol=1e-10)
