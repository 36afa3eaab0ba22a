"""Solute plumes in a heterogeneous aquifer: section 4.4 of the paper."""

from functools import lru_cache
from typing import ClassVar, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import Field, ValidationInfo, field_validator

from xdmd.problems._base import Ensemble
from xdmd.problems._checks import distinct, dividing
from xdmd.problems._darcy import DarcyFlow, darcy_flow
from xdmd.problems._finite_volumes import exchange
from xdmd.problems._flow_map import FlowMap
from xdmd.problems._labels import axis, described
from xdmd.problems._plumes import Plane
from xdmd.runtime.limits import MEMBERS

_LENGTH, _WIDTH = 128, 64
_WAVES = 256
_CENTRES, _TEST_PLUME, _CONDUCTIVITY = range(3)  # independent random streams


class Groundwater(Ensemble):
    """Finite volumes for flow and transport; the time step follows from the grid and the flow."""

    title = "Solute transport in groundwater"
    equation = (
        "∂u/∂t + v·∇u = D ∇²u on [0, 128] × [0, 64], with u = 0.2 at x = 0 and ∂u/∂n = 0 on the "
        "other sides; v = −K ∇h / ω and ∇·(K ∇h) = 0, with h = 1 at x = 0 and h = 0 at x = 128"
    )
    variables: ClassVar = {"u": described("concentration")}
    dims = ("y", "x")

    members: int = Field(2000, ge=2, le=MEMBERS.most, description="Training plumes.")
    dx: float = Field(1.0, ge=0.125, le=8, description="Side of a cell; must divide 64.")
    lag: float = Field(80.0, gt=0, le=1e4, description="The time T from a state to its image.")
    velocity: float = Field(
        0.5, gt=0, le=100, description="Mean pore velocity along x, to which K is scaled."
    )
    porosity: float = Field(
        0.25, gt=0, le=1, description="The porosity ω; at a given velocity it only scales K."
    )
    heterogeneity: float = Field(
        1.0, ge=0, le=3, description="Standard deviation of ln K; 0 gives a uniform flow."
    )
    correlation_length: float = Field(
        10.0, ge=0.1, le=1000, description="Distance at which the correlation of ln K is 1/e."
    )
    dispersion: float = Field(1.0, gt=0, le=100, description="The dispersion coefficient D.")
    inflow: float = Field(0.2, ge=0, le=1e6, description="The concentration held at x = 0.")
    strength: float = Field(100.0, gt=0, le=1e6, description="Peak of a training plume.")
    radius: float = Field(
        1.0, ge=0.1, le=64, description="Distance at which a plume is 1/e of its peak."
    )
    x_range: tuple[float, float] = Field(
        (0.0, 25.0), description="Least and greatest x of the training plumes' centres."
    )
    y_range: tuple[float, float] = Field(
        (0.0, 64.0), description="Least and greatest y of the training plumes' centres."
    )
    seed: int = Field(0, ge=0, description="Seed of the conductivity and of the random plumes.")
    tests: tuple[Literal["one_plume", "two_plumes", "line_source"], ...] = Field(
        ("one_plume", "two_plumes", "line_source"),
        description="Test cases: a random plume, the paper's two plumes, or a line at x = 10.",
    )

    _distinct = field_validator("tests")(distinct)

    @field_validator("dx")
    @classmethod
    def _divides(cls, dx: float) -> float:
        return dividing(dx, _WIDTH)

    @field_validator("x_range", "y_range")
    @classmethod
    def _inside(cls, ends: tuple[float, float], info: ValidationInfo) -> tuple[float, float]:
        size = _LENGTH if info.field_name == "x_range" else _WIDTH
        if not 0 <= ends[0] < ends[1] <= size:
            raise ValueError(
                f"{info.field_name} = [{ends[0]:g}, {ends[1]:g}] is not an interval of the "
                f"aquifer; use two rising values within [0, {size}]"
            )
        return ends

    @property
    def points(self) -> int:
        return self._plane.x.size * self._plane.y.size

    @property
    def _plane(self) -> Plane:
        centres = self.dx * (np.arange(round(_LENGTH / self.dx)) + 0.5)
        return Plane(centres, centres[: round(_WIDTH / self.dx)])

    def grid(self) -> xr.Dataset:
        conductivity, flow = self.aquifer()
        return xr.Dataset(
            {
                "conductivity": (self.dims, conductivity, described("hydraulic conductivity")),
                "head": (self.dims, flow.head, described("hydraulic head")),
            },
            coords={"y": axis("y", self._plane.y), "x": axis("x", self._plane.x)},
        )

    def release(self, x: ArrayLike, y: ArrayLike, strength: ArrayLike) -> np.ndarray:
        """Plumes with the axes (n, y, x), from arguments that are numbers or n values each."""
        return self._plane.plumes(x, y, strength, self.radius**2 / 2)

    def release_profiles(
        self, x: ArrayLike, y: ArrayLike, strength: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray]:
        """The factors (n, y) and (n, x) whose outer products are the plumes of `release`."""
        return self._plane.profiles(x, y, strength, self.radius**2 / 2)

    def initial(self, start: int, stop: int) -> np.ndarray:
        rng = np.random.default_rng([self.seed, _CENTRES])
        x, y = self._centres(rng, self.members)[start:stop].T
        return self.release(x, y, self.strength)

    def test_state(self, case: str) -> np.ndarray:
        self.check_case(case)
        if case == "line_source":
            return self._plane.line(x=10, bottom=20, top=40, strength=80)
        if case == "two_plumes":
            return self.release(x=[10, 20], y=[40, 20], strength=[50, 80]).sum(axis=0)
        rng = np.random.default_rng([self.seed, _TEST_PLUME])
        x, y = self._centres(rng, 1).T
        return self.release(x, y, self.strength * rng.uniform(0.5, 1))[0]

    def advance(self, states: np.ndarray) -> np.ndarray:
        return _flow_map(self)(states)

    def _centres(self, rng: np.random.Generator, count: int) -> np.ndarray:
        low, high = np.transpose([self.x_range, self.y_range])
        return rng.uniform(low, high, (count, 2))

    def _gaussian_field(self) -> np.ndarray:
        """A sum of random waves, so that a seed gives the same aquifer on every grid."""
        rng = np.random.default_rng([self.seed, _CONDUCTIVITY])
        kx, ky = rng.normal(0, np.sqrt(2) / self.correlation_length, (2, _WAVES, 1))
        phase = rng.uniform(0, 2 * np.pi, (_WAVES, 1))
        along_x, along_y = (
            np.exp(1j * (kx * self._plane.x + phase)),
            np.exp(1j * ky * self._plane.y),
        )
        # Unlike BLAS, einsum gives the same bits in jobs with different numbers of threads.
        return np.sqrt(2 / _WAVES) * np.einsum("ky,kx->yx", along_y, along_x).real

    def aquifer(self) -> tuple[np.ndarray, DarcyFlow]:
        conductivity = np.exp(self.heterogeneity * self._gaussian_field())
        discharge = self.velocity * self.porosity * _WIDTH
        conductivity *= discharge / darcy_flow(conductivity).inflow.sum()
        return conductivity, darcy_flow(conductivity)


# Kept outside the instance, where model_copy would hand it on to other settings.
@lru_cache(maxsize=4)
def _flow_map(problem: Groundwater) -> FlowMap:
    from scipy.sparse import diags_array

    _, flow = problem.aquifer()
    across_x, across_y = (discharge / problem.porosity for discharge in flow.discharge)
    dispersion = problem.dispersion
    gains = exchange(
        conductance=(np.full_like(across_x, dispersion), np.full_like(across_y, dispersion)),
        flow=(across_x, across_y),
    )
    # The inlet is half a cell from the first centre, which doubles its conductance.
    inlet = np.zeros_like(flow.head)
    inlet[:, 0] = flow.inflow / problem.porosity + 2 * dispersion
    area = problem.dx**2
    rates = (gains - diags_array(inlet.ravel())) / area
    return FlowMap(rates, inlet * problem.inflow / area, problem.lag)
