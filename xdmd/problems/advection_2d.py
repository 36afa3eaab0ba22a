"""Plumes in a uniform flow past a fixed source, from the paper's supplement."""

from functools import lru_cache
from typing import ClassVar, Literal

import numpy as np
import xarray as xr
from pydantic import Field, field_validator

from xdmd.problems._base import Ensemble
from xdmd.problems._checks import distinct, dividing
from xdmd.problems._finite_volumes import exchange
from xdmd.problems._flow_map import FlowMap
from xdmd.problems._labels import axis, described
from xdmd.problems._plumes import Plane
from xdmd.runtime.limits import MEMBERS

_PLUMES = {"one_plume": 1, "two_plumes": 2}
_STRENGTH, _VARIANCE = 100, 0.05


class Advection2D(Ensemble):
    """Central differences on nodes; the time step follows from the grid and the flow."""

    title = "Advection and diffusion in two dimensions"
    equation = (
        "∂u/∂t + v ∂u/∂x = D ∇²u + S on [0, 20] × [0, 10], with ∂u/∂n = 0 on the boundary; "
        "S and u(x, y, 0) are plumes 100 exp(−r²/0.1), about (5, 5) and about a random centre"
    )
    variables: ClassVar = {"u": described("concentration")}
    dims = ("y", "x")

    members: int = Field(
        4000, ge=2, le=MEMBERS.most, description="Training plumes, centred in [0, 10] × [0, 10]."
    )
    dx: float = Field(0.25, ge=0.02, le=2, description="Distance between nodes; must divide 10.")
    lag: float = Field(4.0, gt=0, le=1000, description="The time T from a state to its image.")
    velocity: float = Field(-2.75, ge=-100, le=100, description="The velocity v along x.")
    diffusivity: float = Field(0.5, gt=0, le=100, description="The diffusion coefficient D.")
    seed: int = Field(0, ge=0, description="Seed of the training and test plumes.")
    tests: tuple[Literal["one_plume", "two_plumes", "line_source"], ...] = Field(
        ("one_plume", "two_plumes", "line_source"),
        description="Test cases: plumes of random strength, centre and width, or a line at x = 5.",
    )

    _distinct = field_validator("tests")(distinct)

    @field_validator("dx")
    @classmethod
    def _divides(cls, dx: float) -> float:
        return dividing(dx, 10)

    @property
    def points(self) -> int:
        return self._plane.x.size * self._plane.y.size

    @property
    def _plane(self) -> Plane:
        intervals = round(10 / self.dx)
        return Plane(np.linspace(0, 20, 2 * intervals + 1), np.linspace(0, 10, intervals + 1))

    @property
    def source_term(self) -> np.ndarray:
        return self._plane.plumes(5, 5, _STRENGTH, _VARIANCE)[0]

    def grid(self) -> xr.Dataset:
        return xr.Dataset(
            {"source": (self.dims, self.source_term, described("source"))},
            coords={"y": axis("y", self._plane.y), "x": axis("x", self._plane.x)},
        )

    def initial(self, start: int, stop: int) -> np.ndarray:
        centres = np.random.default_rng([self.seed, 0]).uniform(0, 10, (self.members, 2))
        x, y = centres[start:stop].T
        return self._plane.plumes(x, y, _STRENGTH, _VARIANCE)

    def test_state(self, case: str) -> np.ndarray:
        self.check_case(case)
        if case == "line_source":
            return self._plane.line(x=5, bottom=3, top=6, strength=75)
        count = _PLUMES[case]
        rng = np.random.default_rng([self.seed, count])
        x, y, strength, variance = rng.uniform([0, 0, 50, 0.02], [10, 10, 100, 0.1], (count, 4)).T
        return self._plane.plumes(x, y, strength, variance).sum(axis=0)

    def advance(self, states: np.ndarray) -> np.ndarray:
        return _flow_map(self)(states)


# Kept outside the instance, where model_copy would hand it on to other settings.
@lru_cache(maxsize=4)
def _flow_map(problem: Advection2D) -> FlowMap:
    source, dx = problem.source_term, problem.dx
    height, width = np.full((2, *source.shape), dx)
    # A node on the boundary has half a cell.
    height[[0, -1]] = width[:, [0, -1]] = dx / 2
    across_x, across_y = height[:, 1:], width[1:]
    gains = exchange(
        conductance=(problem.diffusivity * across_x / dx, problem.diffusivity * across_y / dx),
        flow=(problem.velocity * across_x, np.zeros_like(across_y)),
    )
    return FlowMap(gains / (height * width).reshape(-1, 1), source, problem.lag)
