"""Advection and diffusion on a line with a fixed source, from the paper's supplement."""

from collections.abc import Callable, Iterator
from typing import ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, field_validator, model_validator

from xdmd.problems._base import Evolution, State
from xdmd.problems._checks import distinct, dividing, require_stable
from xdmd.problems._implicit_diffusion import implicit_diffusion
from xdmd.problems._labels import axis, described
from xdmd.runtime.limits import STEPS

_PLUMES = {"one_plume": 1, "two_plumes": 2}


class Advection1D(Evolution):
    """Upwind advection, which is exact at Courant number 1, then implicit diffusion."""

    title = "Advection and diffusion in one dimension"
    equation = (
        "∂u/∂t + v ∂u/∂x = D ∂²u/∂x² + exp(−x²/0.2) on −4 < x < 4, with ∂u/∂x = 0 at both ends "
        "and u(x, 0) = exp(−(x + 2)²/0.1)"
    )
    variables: ClassVar = {"u": described("concentration")}
    dims = ("x",)

    dx: float = Field(0.04, ge=1e-4, le=1, description="Distance between nodes; must divide 8.")
    dt: float = Field(0.04, gt=0, le=100, description="Time step, and time between snapshots.")
    steps: int = Field(100, ge=1, le=STEPS.most, description="Time steps.")
    velocity: float = Field(1.0, ge=0, le=100, description="The velocity v, towards larger x.")
    diffusivity: float = Field(0.1, ge=0, le=100, description="The diffusion coefficient D.")
    seed: int = Field(0, ge=0, description="Seed of the test plumes.")
    tests: tuple[Literal["one_plume", "two_plumes"], ...] = Field(
        ("one_plume", "two_plumes"),
        description="Test cases: plumes of random strength, centre and width.",
    )

    _distinct = field_validator("tests")(distinct)

    @field_validator("dx")
    @classmethod
    def _divides(cls, dx: float) -> float:
        return dividing(dx, 8)

    @model_validator(mode="after")
    def _stable(self) -> Self:
        require_stable(self.dt, {"Courant number": (self._courant, 1)})
        return self

    @property
    def points(self) -> int:
        return round(8 / self.dx) + 1

    @property
    def _courant(self) -> float:
        return self.velocity * self.dt / self.dx

    @property
    def _x(self) -> np.ndarray:
        return np.linspace(-4, 4, self.points)

    @property
    def _source(self) -> np.ndarray:
        return np.exp(-(self._x**2) / 0.2)

    def _initial(self, case: str | None) -> np.ndarray:
        if case is None:
            return np.exp(-((self._x + 2) ** 2) / 0.1)
        count = _PLUMES[case]
        rng = np.random.default_rng([self.seed, count])
        strength, centre, spread = rng.uniform([1, -2, 1 / 15], [11, 1, 1 / 10], (count, 3)).T
        return (strength * np.exp(-((self._x[:, None] - centre) ** 2) / spread)).sum(axis=1)

    def grid(self) -> xr.Dataset:
        return xr.Dataset(
            {"source": ("x", self._source, described("source"))}, coords={"x": axis("x", self._x)}
        )

    def affine_step(self) -> Callable[[np.ndarray], np.ndarray]:
        diffuse = implicit_diffusion(self.points, self.diffusivity * self.dt / self.dx**2)
        source, courant = self._source, self._courant

        def step(u: np.ndarray) -> np.ndarray:
            upwind = np.concatenate([u[:1], u[:-1]])
            return diffuse((1 - courant) * u + courant * upwind + self.dt * source)

        return step

    def states(self, case: str | None = None) -> Iterator[State]:
        self.check_case(case)
        u, step = self._initial(case), self.affine_step()
        yield {"u": u.copy()}
        for _ in range(self.steps):
            u = step(u)
            yield {"u": u.copy()}
