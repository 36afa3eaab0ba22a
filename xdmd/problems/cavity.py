"""Diffusion in a square with an S-shaped cavity: section 4.2 of the paper."""

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import xarray as xr
from pydantic import Field

from xdmd.problems._base import Evolution, State
from xdmd.problems._labels import axis, described
from xdmd.problems._meshing import triangulate
from xdmd.runtime.limits import STEPS

if TYPE_CHECKING:
    from skfem import CellBasis

_SIDE = 800
# The corners (x, y) of the cavity, from the geometry that Lu and Tartakovsky published.
_OUTLINE = np.array([
    (167, 136), (167, 285), (349, 285), (349, 216), (462, 216), (462, 317), (260, 317), (167, 407),
    (167, 681), (258, 772), (561, 772), (652, 680), (652, 532), (455, 532), (455, 593), (341, 593),
    (341, 498), (562, 498), (652, 408), (652, 136), (547, 32), (269, 32),
], dtype=float)  # fmt: skip


class Cavity(Evolution):
    """Quadratic finite elements and implicit Euler steps, stable for any dt."""

    title = "Diffusion around an S-shaped cavity"
    equation = (
        "∂u/∂t = D ∇²u on [0, 800] × [0, 800] outside the cavity, with u = 3 at x = 0, u = 1 at "
        "x = 800, u = 2 on the cavity, ∂u/∂y = 0 at y = 0 and y = 800, and u(x, y, 0) = 0"
    )
    variables: ClassVar = {"u": described("concentration")}
    dims = ("node",)

    triangles: int = Field(1633, ge=100, le=30_000, description="About how many triangles.")
    dt: float = Field(5.0, gt=0, le=1e9, description="Time step, and time between snapshots.")
    steps: int = Field(
        2000, ge=1, le=STEPS.most, description="Time steps, training and extrapolation together."
    )
    diffusivity: float = Field(1.0, gt=0, le=1e6, description="The diffusion coefficient D.")

    @property
    def points(self) -> int:
        # Two nodes a triangle, and one more for each edge on the boundary.
        return round(2 * self.triangles + 8 * np.sqrt(self.triangles))

    def grid(self) -> xr.Dataset:
        basis = _basis(self.triangles)
        x, y = basis.doflocs.copy()
        corners = basis.nodal_dofs[0][basis.mesh.t.T]
        outline_x, outline_y = np.concatenate([_OUTLINE, _OUTLINE[:1]]).T
        return xr.Dataset(
            {
                "triangles": (("triangle", "corner"), corners, described("nodes of a triangle")),
                "outline_x": ("outline", outline_x, described("x along the closed outline")),
                "outline_y": ("outline", outline_y, described("y along the closed outline")),
            },
            coords={"x": axis("x", x, dim="node"), "y": axis("y", y, dim="node")},
        )

    def states(self, case: str | None = None) -> Iterator[State]:
        self.check_case(case)
        basis = _basis(self.triangles)
        fixed = _fixed_nodes(basis)
        x = basis.doflocs[0, fixed]
        u = basis.zeros()
        u[fixed] = np.select([np.isclose(x, 0), np.isclose(x, _SIDE)], [3, 1], default=2)
        return self.evolve(u)

    def evolve(self, u: np.ndarray) -> Iterator[State]:
        """A State for each of `times`. The sides and the cavity keep their values in u."""
        from scipy.sparse.linalg import splu
        from skfem.models.poisson import laplace, mass

        basis = _basis(self.triangles)
        free = basis.complement_dofs(_fixed_nodes(basis))
        stiffness = self.dt * self.diffusivity * laplace.assemble(basis)[free]
        system = (mass.assemble(basis)[free] + stiffness)[:, free]
        factors = splu(system.tocsc(), permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
        u = u.astype(float)
        yield {"u": u.copy()}
        for _ in range(self.steps):
            u[free] -= factors.solve(stiffness @ u)
            yield {"u": u.copy()}


@lru_cache(maxsize=4)
def _basis(count: int) -> "CellBasis":
    from skfem import Basis, ElementTriP2, MeshTri

    points, triangles = triangulate(_SIDE, _OUTLINE, count)
    return Basis(MeshTri(points.T.copy(), triangles.T.copy()), ElementTriP2())


def _fixed_nodes(basis: "CellBasis") -> np.ndarray:
    """The nodes of every boundary edge that is not on the insulated top or bottom."""
    edges = basis.mesh.facets_satisfying(
        lambda middle: ~np.isclose(middle[1], 0) & ~np.isclose(middle[1], _SIDE),
        boundaries_only=True,
    )
    return basis.get_dofs(edges).all()
