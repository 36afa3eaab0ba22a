"""All that a fit learns, in the coordinates of the compression; none of it is grid-sized."""

from dataclasses import dataclass, replace

import numpy as np

from xdmd.data.cycle import Cycle
from xdmd.dynamics.map import Map, change_basis
from xdmd.dynamics.record import Record
from xdmd.selection.candidates import Candidate
from xdmd.selection.errors import Errors


@dataclass(frozen=True)
class Fitted:
    variant: str
    method: str
    pairs: int
    map: Map
    #: States of the map: the first in training, and those that a forecast starts from.
    first: np.ndarray
    last: np.ndarray
    #: The mean snapshot, and the largest distance of a snapshot from it.
    mean: np.ndarray
    radius: float
    #: Columns with the covariance of the one-step training errors.
    misfit: np.ndarray
    #: The held-out errors, from which intervals are made.
    errors: Errors
    #: What was tried, as the columns of `Model.selection`.
    table: dict[str, list]
    #: Doubts about the fit, by kind.
    doubts: dict[str, str]
    #: What the map was fitted as; None if it was made in another way.
    candidate: Candidate | None = None
    #: The directions that the modes are listed on, and their singular values. None if the map
    #: has only its amplitudes as a term, which then give the directions.
    directions: np.ndarray | None = None
    strengths: np.ndarray | None = None
    #: If the map reads several snapshots: the best that reads one. It gives the source, since the
    #: other's bias is for a whole history of zeros, and grows with the length of that.
    one_lag: Map | None = None
    one_lag_candidate: Candidate | None = None
    #: Where each period of the cycle came from: "given", "calendar" or "found".
    provenance: tuple[str, ...] = ()
    #: Whether `auto` chose the delays, so that the user may not know how many there are.
    own_delays: bool = False
    #: The steps ahead that the table's errors are for.
    horizon: int | None = None
    #: What the user fixed, as `asked_of` gives it, so that an update can search again.
    asked: dict | None = None
    #: The training snapshots; None for pairs, and in files of version 1.
    training: Record | None = None
    #: Their mean squared distance from the mean, with what lies outside the basis.
    variance: float = 0.0
    #: Of a model at given parameters: the phase of the runs' first time, at which an undated state
    #: is; and if it follows the interpolated runs, how far from them it can take an initial state.
    first_phase: float | None = None
    follows: float | None = None

    @property
    def cycle(self) -> Cycle:
        return self.map.cycle

    @property
    def shortest(self) -> Map:
        """The map whose forcing is the source, whatever the number of delays."""
        return self.one_lag or self.map

    def needed(self) -> list[np.ndarray]:
        """Columns that the basis must span."""
        states = np.hstack([self.first, self.last])
        needed = [self.map.needed(), *np.split(states, len(states) // self.map.size), self.mean]
        if self.directions is not None:
            needed.append(self.directions)
        if self.one_lag is not None:
            needed.append(self.one_lag.needed())
        return needed

    def rebased(self, forward: np.ndarray, backward: np.ndarray) -> "Fitted":
        if forward.shape[0] == forward.shape[1] and np.array_equal(forward, np.eye(len(forward))):
            return self
        names = ("first", "last", "mean", "misfit", "directions")
        columns = {name: getattr(self, name) for name in names}
        moved: dict = {n: change_basis(c, forward) for n, c in columns.items() if c is not None}
        if self.one_lag is not None:
            moved["one_lag"] = self.one_lag.rebased(forward, backward)
        moved["errors"] = self.errors.rebased(forward)
        if self.training is not None:
            moved["training"] = _rebased(self.training, forward)
        return replace(self, map=self.map.rebased(forward, backward), **moved)


def _rebased(record: Record, forward: np.ndarray) -> Record:
    rows, raw = forward @ record.coefficients, record.raw and _rebased(record.raw, forward)
    return replace(record, coefficients=rows, projections=0, raw=raw, series=None)
