"""All that a fit learns, in the coordinates of the compression; none of it is grid-sized."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from xdmd.data.cycle import Cycle
from xdmd.dynamics.memory import Map
from xdmd.dynamics.operator import change_basis
from xdmd.dynamics.record import Record

#: Where a period came from.
Origin = Literal["given", "calendar", "found"]


@dataclass(frozen=True)
class Fitted:
    variant: str
    method: str
    pairs: int
    operator: Map
    #: Columns: the first training state with its delays, and those that a forecast starts from.
    first: np.ndarray
    last: np.ndarray
    #: The mean snapshot, and the largest distance of a snapshot from it.
    mean: np.ndarray
    radius: float
    #: Columns with the covariance of the one-step training errors.
    misfit: np.ndarray
    #: Columns with the covariance of the held-out errors, scaled to a total variance of 1.
    spread: np.ndarray
    #: Lead times in steps, and the root mean square norm of the held-out errors at each.
    leads: np.ndarray
    errors: np.ndarray
    #: What was tried, as columns: method, rank, delays, damping, error, chosen, cycle.
    table: dict[str, list]
    #: Doubts about the fit, by kind.
    doubts: dict[str, str]
    #: How many independent errors each of `errors` is worth; none are given in old files.
    freedom: tuple[float, ...] = ()
    #: The terms of the bias that vary in time, which follow the inputs among the signals.
    cycle: Cycle = field(default_factory=Cycle)
    origins: tuple[Origin, ...] = ()
    #: Whether `auto` chose the delays, so that the user may not know how many there are.
    own_delays: bool = False
    #: The steps ahead that the table's errors are for.
    horizon: int | None = None
    #: The training snapshots; None for pairs, and in files of version 1.
    training: Record | None = None
    #: Their mean squared distance from the mean, with what lies outside the basis.
    variance: float = 0.0

    def needed(self) -> list[np.ndarray]:
        """Columns that the basis must span."""
        states = np.split(np.hstack([self.first, self.last]), self.operator.delays)
        return [self.operator.needed(), *states, self.mean]

    def rebased(self, forward: np.ndarray, backward: np.ndarray) -> "Fitted":
        if forward.shape[0] == forward.shape[1] and np.array_equal(forward, np.eye(len(forward))):
            return self
        names = ("first", "last", "mean", "misfit", "spread")
        moved: dict = {name: change_basis(getattr(self, name), forward) for name in names}
        if self.training is not None:
            rows = forward @ self.training.coefficients
            moved["training"] = replace(self.training, coefficients=rows, ghosts=0, raw=None)
        return replace(self, operator=self.operator.rebased(forward, backward), **moved)
