"""What a prediction needs and was not given: the earlier snapshots, and the time of the cycle."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xdmd.dynamics.anomalies import Anomalies, lagged_products, solve_definite
from xdmd.dynamics.record import Record
from xdmd.selection.fitted import Fitted

#: The leading directions, and the newest snapshots, that single points' histories are told from.
_DIRECTIONS, _TELLING = 32, 2
#: A state is matched on this many snapshots, with this many of the latest training times.
_MATCHED, _TIMES = 48, 4096
#: Training times that are ample for these small regressions.
_AMPLE = 4096


@dataclass(frozen=True)
class History:
    """From the training snapshots. States are (delay, state, coordinate), newest first."""

    fitted: Fitted
    record: Record

    @cached_property
    def _anomalies(self) -> Anomalies:
        return Anomalies(
            self.record, self.record.starts(), self.fitted.cycle, self.record.directions
        )

    def most_like(self, states: np.ndarray) -> np.ndarray:
        """The phase of the training snapshots that each of `states` is nearest to."""
        record, states = self.record, states[:_MATCHED, :, :_DIRECTIONS]
        columns = record.with_history(record.columns, len(states))[::-1][:_TIMES]
        mean = record.mean[:_DIRECTIONS]
        known = record.coefficients[:_DIRECTIONS].T[record.history(columns, len(states)).T] - mean
        known, given = known.reshape(len(columns), -1), (states - mean).swapaxes(0, 1)
        nearness = (
            2 * (given.reshape(len(given), -1).conj() @ known.T).real - np.vecdot(known, known).real
        )
        return record.phase[columns[nearness.argmax(axis=1)]]

    def completed(self, states: np.ndarray, phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`states` with the earlier ones that are to be expected, and the scalars in that.

        Each earlier anomaly is a sum of the given ones, with weights that all points share and
        that so serve outside the basis too, plus a regression on the leading directions.
        """
        record, anomalies, delays, count = (
            self.record,
            self._anomalies,
            self.fitted.operator.delays,
            len(states),
        )
        places = record.place[record.with_history(record.columns, delays)[-_AMPLE:]]
        first = places[0] + 1 - delays
        series, places = anomalies.at(record.columns[first:]), places - first
        gram = lagged_products(np.ascontiguousarray(series), places, delays)
        weights = np.vstack(
            [np.eye(count), solve_definite(gram[:count, :count], gram[:count, count:]).T]
        )
        normal = anomalies.normal_at(phases - np.arange(delays)[:, None])
        given = states - normal[:count]
        filled = np.tensordot(weights, given, 1)

        size = min(_DIRECTIONS, len(places) // (8 * _TELLING))
        directions = anomalies.principal[0][:, :size]
        past = (series @ directions.conj())[places - np.arange(delays)[:, None]]
        telling = np.hstack(past[: min(count, _TELLING)])
        unexplained = past[count:] - np.tensordot(weights[count:], past[:count], 1)
        maps = solve_definite(telling.conj().T @ telling, telling.conj().T @ unexplained)
        filled[count:] += np.hstack(given[:_TELLING] @ directions.conj()) @ maps @ directions.T
        return filled + normal, weights
