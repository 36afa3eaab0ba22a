"""The viscous Burgers equation in two dimensions, from the paper's supplement."""

from collections.abc import Iterator
from typing import ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, field_validator, model_validator

from xdmd.problems._base import Evolution, State
from xdmd.problems._checks import dividing, require_finite, require_stable
from xdmd.problems._labels import axis, described
from xdmd.runtime.limits import STEPS


class Burgers(Evolution):
    """Forward Euler and central differences, which turn upwind where the grid is too coarse."""

    title = "Viscous Burgers equation in two dimensions"
    equation = (
        "∂w/∂t + (w·∇) w = ν ∇²w for w = (u, v) on [0, 2] × [0, 2], with ∂w/∂n = 0 on the "
        "boundary; at t = 0, u = v = 1 on [0.5, 1] × [0.5, 1] and 0 elsewhere (square), or "
        "each is 0.5 + a cos(πx / 2) + b cos(πy / 2) with random a and b (waves)"
    )
    variables: ClassVar = {"u": described("velocity along x"), "v": described("velocity along y")}
    dims = ("y", "x")

    dx: float = Field(0.05, ge=1e-3, le=0.5, description="Distance between nodes; must divide 2.")
    dt: float = Field(0.001, gt=0, le=100, description="Time step, and time between snapshots.")
    steps: int = Field(2000, ge=1, le=STEPS.most, description="Time steps.")
    viscosity: float = Field(0.05, gt=0, le=100, description="The viscosity ν.")
    initial: Literal["square", "waves"] = Field(
        "square", description="The state at t = 0: the paper's square, or long random waves."
    )
    seed: int = Field(0, ge=0, description="Seed of the waves' heights.")

    @field_validator("dx")
    @classmethod
    def _divides(cls, dx: float) -> float:
        return dividing(dx, 2)

    @model_validator(mode="after")
    def _stable(self) -> Self:
        # Within these limits u and v stay between 0 and 1, so the Courant number cannot grow.
        limits = {
            "Courant number": (2 * self.dt / self.dx, 1.0),
            "diffusion number": (self.viscosity * self.dt / self.dx**2, 0.25),
        }
        require_stable(self.dt, limits)
        return self

    @property
    def points(self) -> int:
        return 2 * self._nodes.size**2

    @property
    def _nodes(self) -> np.ndarray:
        return np.linspace(0, 2, round(2 / self.dx) + 1)

    def grid(self) -> xr.Dataset:
        return xr.Dataset(coords={"y": axis("y", self._nodes), "x": axis("x", self._nodes)})

    def states(self, case: str | None = None) -> Iterator[State]:
        self.check_case(case)
        if self.initial == "waves":
            along_x = np.cos(np.pi * self._nodes / 2) * np.ones((self._nodes.size, 1))
            heights = np.random.default_rng(self.seed).uniform(-0.25, 0.25, (2, 2))
            u, v = 0.5 + np.tensordot(heights, [along_x, along_x.T], 1)
            return self.evolve(u, v)
        inside = np.abs(self._nodes - 0.75) <= 0.25 + 1e-9
        square = np.outer(inside, inside).astype(float)
        return self.evolve(square, square)

    def evolve(self, u: np.ndarray, v: np.ndarray) -> Iterator[State]:
        """A State for each of `times`, from any velocity on the grid."""
        w = np.stack([u, v])
        yield dict(zip(self.variables, w.copy(), strict=True))
        for _ in range(self.steps):
            with np.errstate(over="ignore", invalid="ignore"):
                w = w + self.dt * self._rate(w)
            require_finite(w, self.dt)
            yield dict(zip(self.variables, w.copy(), strict=True))

    def _rate(self, w: np.ndarray) -> np.ndarray:
        mirrored = np.pad(w, [(0, 0), (1, 1), (1, 1)], mode="reflect")
        rate = np.zeros(w.shape)
        for velocity, behind, ahead in [
            (w[0], mirrored[:, 1:-1, :-2], mirrored[:, 1:-1, 2:]),
            (w[1], mirrored[:, :-2, 1:-1], mirrored[:, 2:, 1:-1]),
        ]:
            viscosity = np.maximum(self.viscosity, np.abs(velocity) * self.dx / 2)
            rate += viscosity * (ahead - 2 * w + behind) / self.dx**2
            rate -= velocity * (ahead - behind) / (2 * self.dx)
        return rate
