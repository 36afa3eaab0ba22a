"""Diffusion on a line: section 4.1 of the paper, and cases 1 to 3 of its supplement."""

from collections.abc import Callable, Iterator
from typing import ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, field_validator, model_validator

from xdmd.problems._base import Evolution, State
from xdmd.problems._checks import distinct, dividing, require_finite
from xdmd.problems._implicit_diffusion import implicit_diffusion
from xdmd.problems._labels import axis, described
from xdmd.runtime.limits import STEPS


class Diffusion1D(Evolution):
    """Central differences and implicit Euler steps, stable for any dt."""

    title = "Diffusion in one dimension"
    equation = (
        "∂u/∂t = D ∂²u/∂x² + S(x) on 0 < x < 1, with ∂u/∂x = 0 (neumann) or u fixed (dirichlet) "
        "at both ends; forcing adds a source g(t) F(x)"
    )
    variables: ClassVar = {"u": described("concentration")}
    dims = ("x",)

    dx: float = Field(0.01, ge=1e-5, le=0.5, description="Distance between nodes; must divide 1.")
    dt: float = Field(0.01, gt=0, le=100, description="Time step, and time between snapshots.")
    steps: int = Field(
        160, ge=1, le=STEPS.most, description="Time steps, training and extrapolation together."
    )
    diffusivity: float = Field(0.1, gt=0, le=100, description="The diffusion coefficient D.")
    source: Literal["linear", "exponential", "none"] = Field(
        "linear", description="The fixed source S: x, exp(x) or nothing."
    )
    boundary: Literal["neumann", "dirichlet"] = Field(
        "neumann", description="Insulated ends, or ends held at the values in `ends`."
    )
    ends: tuple[float, float] = Field(
        (3.0, 2.0), description="u at x = 0 and at x = 1, if the boundary is dirichlet."
    )
    initial: Literal["gaussian", "uniform"] = Field(
        "gaussian", description="The training state at t = 0: exp(-20 (x - 0.5)²), or 1."
    )
    forcing: bool = Field(
        False, description="Add a broad source whose known strength varies in time."
    )
    hold: int = Field(
        4, ge=1, le=STEPS.most, description="Steps for which the forcing holds each random level."
    )
    seed: int = Field(0, ge=0, description="Seed of the forcing's levels.")
    tests: tuple[Literal["shifted_gaussian", "new_schedule"], ...] = Field(
        (), description="Test cases: a Gaussian at x = 0.3, or a smooth schedule of the forcing."
    )

    _distinct = field_validator("tests")(distinct)

    @field_validator("dx")
    @classmethod
    def _divides(cls, dx: float) -> float:
        return dividing(dx, 1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if "new_schedule" in self.tests and not self.forcing:
            raise ValueError("tests lists new_schedule, but nothing is forced; use forcing = true")
        if self.forcing and self.hold >= self.steps:
            remedy = f"hold <= {self.steps - 1}" if self.steps > 1 else f"steps > {self.hold}"
            raise ValueError(
                f"hold = {self.hold} keeps the forcing constant over steps = {self.steps}; "
                f"use {remedy}"
            )
        if self.boundary == "neumann" and self.ends != type(self).model_fields["ends"].default:
            raise ValueError("ends has no effect on insulated ends; use boundary = dirichlet")
        return self

    @property
    def points(self) -> int:
        return round(1 / self.dx) + 1

    @property
    def _x(self) -> np.ndarray:
        return np.linspace(0, 1, self.points)

    @property
    def _source(self) -> np.ndarray:
        x = self._x
        sources = {"linear": x, "exponential": np.exp(x), "none": np.zeros_like(x)}
        return self._on_free_nodes(sources[self.source])

    @property
    def _footprint(self) -> np.ndarray:
        return self._on_free_nodes(np.exp(-10 * (self._x - 0.3) ** 2))

    def _on_free_nodes(self, source: np.ndarray) -> np.ndarray:
        if self.boundary == "dirichlet":
            source[[0, -1]] = 0
        return source

    def _strength(self, case: str | None) -> np.ndarray:
        step = np.arange(self.steps + 1)
        if not self.forcing:
            return np.zeros(step.size)
        if case == "new_schedule":
            return 1 + np.sin(5 * np.pi * step / self.steps)
        levels = np.random.default_rng(self.seed).uniform(0, 2, self.steps // self.hold + 1)
        return levels[step // self.hold]

    def grid(self) -> xr.Dataset:
        grid = xr.Dataset(coords={"x": axis("x", self._x)})
        if self.source != "none":
            grid["source"] = ("x", self._source, described("source"))
        if self.forcing:
            grid["footprint_strength"] = ("x", self._footprint, described("source per strength"))
        return grid

    def inputs(self, case: str | None = None) -> xr.Dataset | None:
        self.check_case(case)
        if not self.forcing:
            return None
        return xr.Dataset(
            {"strength": ("time", self._strength(case), described("strength of the forcing"))},
            coords={"time": axis("time", self.times)},
        )

    def _stepper(self) -> Callable[..., np.ndarray]:
        number = self.diffusivity * self.dt / self.dx**2
        diffuse = implicit_diffusion(self.points, number, fixed_ends=self.boundary == "dirichlet")
        source, footprint = self._source, self._footprint
        return lambda u, strength=0: diffuse(u + self.dt * (source + strength * footprint))

    def affine_step(self) -> Callable[[np.ndarray], np.ndarray] | None:
        return None if self.forcing else self._stepper()

    def states(self, case: str | None = None) -> Iterator[State]:
        self.check_case(case)
        if case == "shifted_gaussian":
            u = np.exp(-20 * (self._x - 0.3) ** 2)
        elif self.initial == "gaussian":
            u = np.exp(-20 * (self._x - 0.5) ** 2)
        else:
            u = np.ones(self.points)
        if self.boundary == "dirichlet":
            u[[0, -1]] = self.ends

        step = self._stepper()
        yield {"u": u.copy()}
        for strength in self._strength(case)[:-1]:
            u = step(u, strength)
            require_finite(u, self.dt)
            yield {"u": u.copy()}
