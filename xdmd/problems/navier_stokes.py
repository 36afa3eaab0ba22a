"""Vortex shedding behind a cylinder in a channel: section 4.3 of the paper."""

from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np
import xarray as xr
from pydantic import Field, field_validator, model_validator

from xdmd.problems._base import Evolution, State
from xdmd.problems._channel import Channel
from xdmd.problems._checks import dividing, require_finite, require_stable
from xdmd.problems._labels import axis, described
from xdmd.runtime.limits import STEPS

_CENTRE_X, _CENTRE_Y, _DIAMETER = 0.3, 0.5, 0.1
_KICK_TIME = 0.2
_MAX_CELL_REYNOLDS = 30


class NavierStokes(Evolution):
    """Central differences on a staggered grid, Adams-Bashforth steps and a projection."""

    title = "Flow past a cylinder"
    equation = (
        "∂w/∂t + (w·∇) w = −∇p + ν ∇²w and ∇·w = 0 on [0, 2] × [0, 1], with w = (1, 0) at x = 0, "
        "p = 0 at x = 2, and w = 0 on the walls and on a cylinder of diameter 0.1 at (0.3, 0.5); "
        "the state is the speed |w|"
    )
    variables: ClassVar = {"speed": described("flow speed")}
    dims = ("y", "x")

    dx: float = Field(
        0.02,
        ge=0.002,
        le=0.05,
        description="Side of a cell; must divide 1. Above 0.02 the wake may not shed.",
    )
    dt: float = Field(0.0015, gt=0, le=100, description="Time step, and time between snapshots.")
    steps: int = Field(
        5000, ge=1, le=STEPS.most, description="Recorded steps, training and extrapolation."
    )
    spin_up: float = Field(
        7.5, ge=0, le=1e4, description="Time before the first snapshot, rounded to whole steps."
    )
    viscosity: float = Field(1 / 600, ge=1e-5, le=100, description="The kinematic viscosity ν.")
    kick: float = Field(
        10.0,
        ge=0,
        le=20,
        description="Cross-stream force in the wake until t = 0.2, which starts the shedding.",
    )

    @field_validator("dx")
    @classmethod
    def _divides(cls, dx: float) -> float:
        return dividing(dx, 1)

    @model_validator(mode="after")
    def _stable(self) -> Self:
        # No time step rescues central differences on cells this coarse for their viscosity.
        least = self.dx / _MAX_CELL_REYNOLDS
        if self.viscosity < least * (1 - 1e-5):
            raise ValueError(
                f"viscosity = {self.viscosity:g} is too low for dx = {self.dx:g}: the cell "
                f"Reynolds number is {self.dx / self.viscosity:.4g}; use viscosity >= {least:g}"
            )
        limits = {
            "Courant number of the inflow": (self.dt / self.dx, 0.3),
            "diffusion number": (self.viscosity * self.dt / self.dx**2, 0.1),
        }
        require_stable(self.dt, limits)
        return self

    @property
    def points(self) -> int:
        return 2 * round(1 / self.dx) ** 2

    @property
    def times(self) -> np.ndarray:
        return self.dt * (self._unrecorded + np.arange(self.steps + 1))

    @property
    def _unrecorded(self) -> int:
        return round(self.spin_up / self.dt)

    def _faces(self, length: float) -> np.ndarray:
        return np.linspace(0, length, round(length / self.dx) + 1)

    def _centres(self, length: float) -> np.ndarray:
        return self._faces(length)[1:] - self.dx / 2

    def grid(self) -> xr.Dataset:
        x, y = self._centres(2), self._centres(1)
        circle = {"centre": [_CENTRE_X, _CENTRE_Y], "diameter": _DIAMETER}
        return xr.Dataset(
            {"solid": (self.dims, _in_cylinder(x, y), described("inside the cylinder") | circle)},
            coords={"y": axis("y", y), "x": axis("x", x)},
        )

    def states(self, case: str | None = None) -> Iterator[State]:
        self.check_case(case)
        fluid = ~_in_cylinder(self._centres(2), self._centres(1))
        for u, v in self.velocities():
            yield {"speed": fluid * np.hypot(u[:, 1:] + u[:, :-1], v[1:] + v[:-1]) / 2}

    def velocities(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each of `times`, u on the faces across x and v on the faces across y."""
        x, y = self._centres(2), self._faces(1)
        free_u, free_v = ~_in_cylinder(self._faces(2), self._centres(1)), ~_in_cylinder(x, y)
        channel = Channel(free_u, free_v, self.dx, self.viscosity)
        behind = (x - _CENTRE_X - 1.5 * _DIAMETER) ** 2 + (y[:, None] - _CENTRE_Y) ** 2
        kick = self.kick * free_v * np.exp(-behind / _DIAMETER**2)
        kick[[0, -1]] = 0

        u, v = np.zeros(free_u.shape), np.zeros(free_v.shape)
        u[:, 0] = 1
        channel.project(u, v)
        earlier = channel.acceleration(u, v)
        for step in range(self._unrecorded + self.steps):
            if step >= self._unrecorded:
                yield u.copy(), v.copy()
            with np.errstate(over="ignore", invalid="ignore"):
                now = channel.acceleration(u, v)
                u += self.dt * (1.5 * now[0] - 0.5 * earlier[0])
                v += self.dt * (1.5 * now[1] - 0.5 * earlier[1])
                if step * self.dt < _KICK_TIME:
                    v += self.dt * kick
                channel.project(u, v)
            require_finite(u, self.dt)
            earlier = now
        yield u, v

    def measure(self, snapshots: xr.Dataset) -> dict[str, float]:
        """The Reynolds number, and the Strouhal number if the snapshots hold a whole period."""
        figures = {"reynolds_number": _DIAMETER / self.viscosity}
        # The difference across the wake has the shedding frequency, but neither its double,
        # which dominates on the centre line, nor a mean.
        row = int(np.searchsorted(self._centres(1), _CENTRE_Y + _DIAMETER / 2))
        column = snapshots["speed"].sel(x=_CENTRE_X + 3 * _DIAMETER, method="nearest")
        speed = column.transpose("y", "time").values
        sway, time = speed[row] - speed[-1 - row], snapshots["time"].values
        (before,) = np.nonzero(np.diff(sway > 0))
        if before.size >= 3 and np.abs(sway[before[-2] :]).max() > 1e-3:
            crossings = time[before] - sway[before] * np.diff(time)[before] / np.diff(sway)[before]
            figures["strouhal_number"] = float(_DIAMETER / np.mean(crossings[2:] - crossings[:-2]))
        return figures


def _in_cylinder(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    # The slack keeps points on the circle itself from falling either way by round-off.
    return np.hypot(x - _CENTRE_X, y[:, None] - _CENTRE_Y) <= _DIAMETER / 2 + 1e-9
