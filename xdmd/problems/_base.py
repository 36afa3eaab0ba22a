"""What the pipeline asks of a PDE: its settings are the fields, its solver the methods."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar

import numpy as np
import xarray as xr
from pydantic import BaseModel, ConfigDict

from xdmd.errors import InputError
from xdmd.problems._labels import axis

State = dict[str, np.ndarray]
_STEPS_IN_A_LAG = 40


class Problem(BaseModel):
    """A PDE with its discretisation. Validation must be quick: it runs before any job."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True
    )

    title: ClassVar[str]
    equation: ClassVar[str]
    #: The variables of the state, with their CF attributes.
    variables: ClassVar[dict[str, dict[str, str]]]
    #: The dimensions of one snapshot of each variable.
    dims: ClassVar[tuple[str, ...]]

    @abstractmethod
    def grid(self) -> xr.Dataset:
        """Coordinates, and fields that do not change (`source`, `conductivity`, a mesh)."""

    @property
    @abstractmethod
    def points(self) -> int:
        """About how many numbers one snapshot holds; this sizes the jobs."""

    @property
    @abstractmethod
    def times(self) -> np.ndarray:
        """The times of the snapshots."""

    @property
    def cases(self) -> list[str]:
        """The names of the test states, which no model is trained on: its setting `tests`."""
        return list(getattr(self, "tests", ()))

    @property
    def run_times(self) -> np.ndarray:
        """The times of one run through time."""
        return self.times

    @abstractmethod
    def states(self, case: str | None = None) -> Iterator[State]:
        """A new State for each of `run_times`, from the training state or from a test state."""

    def inputs(self, case: str | None = None) -> xr.Dataset | None:
        """Known forcing signals along `time`; the value at a time drives the step from it."""
        return None

    def measure(self, snapshots: xr.Dataset) -> dict[str, float]:
        """Figures that describe the finished simulation, for the report."""
        return {}

    def check_case(self, case: str | None) -> None:
        """Refuse a name that is not one of `cases`; None stands for the training state."""
        if case is not None and case not in self.cases:
            known = ", ".join(self.cases) or "none"
            raise InputError(f"there is no test case {case!r}; the cases are: {known}")

    def label(self, states: list[State], dim: str) -> xr.Dataset:
        """Stack states along `dim`, with the variables' names and attributes."""
        return xr.Dataset(
            {
                name: ((dim, *self.dims), np.stack([state[name] for state in states]), attrs)
                for name, attrs in self.variables.items()
            }
        )


class Evolution(Problem):
    """One trajectory, stepped in time."""

    dt: float
    steps: int

    @property
    def times(self) -> np.ndarray:
        return self.dt * np.arange(self.steps + 1)

    def affine_step(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """The solver's step on a flat state, if it is affine and the same at all times."""
        return None

    def solve(self, case: str | None = None) -> xr.Dataset:
        """The whole trajectory in memory."""
        states = self.label(list(self.states(case)), "time")
        return states.assign_coords(time=axis("time", self.times)).merge(self.grid())


class Ensemble(Problem):
    """Many initial states of one variable, each advanced by one lag."""

    members: int
    lag: float

    @property
    def times(self) -> np.ndarray:
        return np.array([0, self.lag])

    @property
    def run_times(self) -> np.ndarray:
        return np.linspace(0, self.lag, _STEPS_IN_A_LAG + 1)

    def states(self, case: str | None = None) -> Iterator[State]:
        """The first member, or a test state, followed through the lag. A sweep runs on this."""
        (name,) = self.variables
        step = self.model_validate(self.model_dump() | {"lag": self.lag / _STEPS_IN_A_LAG})
        state = self.initial(0, 1) if case is None else self.test_state(case)[None]
        yield {name: state[0]}
        for _ in range(_STEPS_IN_A_LAG):
            state = step.advance(state)
            yield {name: state[0]}

    @abstractmethod
    def initial(self, start: int, stop: int) -> np.ndarray:
        """Members start..stop-1 along axis 0, the same however the ensemble is split."""

    @abstractmethod
    def test_state(self, case: str) -> np.ndarray:
        """The initial state of one of `cases`."""

    @abstractmethod
    def advance(self, states: np.ndarray) -> np.ndarray:
        """States along axis 0, one lag later."""
