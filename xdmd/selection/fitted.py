"""All that a fit learns, in the coordinates of the compression; none of it is grid-sized."""

from dataclasses import dataclass, replace

import numpy as np

from xdmd.dynamics.operator import Operator, change_basis


@dataclass(frozen=True)
class Fitted:
    variant: str
    method: str
    pairs: int
    operator: Operator
    #: Columns: the first and last training states with their delays; no last one for pairs.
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
    #: What was tried, as columns: method, rank, delays, damping, error, chosen.
    table: dict[str, list]
    #: Doubts about the fit, by kind.
    doubts: dict[str, str]

    def needed(self) -> list[np.ndarray]:
        """Columns that the basis must span."""
        operator = self.operator
        stacked = np.hstack([operator.lift, operator.read.conj().T, self.first, self.last])
        return [*np.split(stacked, operator.delays), self.mean]

    def rebased(self, forward: np.ndarray, backward: np.ndarray) -> "Fitted":
        names = ("first", "last", "mean", "misfit", "spread")
        moved = {name: change_basis(getattr(self, name), forward) for name in names}
        return replace(self, operator=self.operator.rebased(forward, backward), **moved)  # type: ignore
