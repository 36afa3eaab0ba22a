"""What a prediction needs and was not given: the earlier snapshots, and the time of the cycle."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from xdmd.dynamics.lags import LaggedProducts, solve_definite
from xdmd.dynamics.map import Map
from xdmd.dynamics.record import Record, spaced
from xdmd.runtime.caching import kept
from xdmd.selection.candidates import Fit, states_of
from xdmd.selection.trials import LEADS, Fold

#: The leading directions, and the newest snapshots, that the earlier ones are regressed on.
_DIRECTIONS, _NEWEST = 32, 2
#: A state is matched on this many snapshots, with this many of the latest training times.
_MATCHED, _TIMES = 48, 4096
#: Training times that are ample for these small regressions.
_AMPLE = 4096
#: The starts of runs, and the other snapshots, that a short history is tried from.
_TRIED = 32


@dataclass(frozen=True)
class History:
    """Guesses from the training snapshots. States are (delay, state, coordinate), newest first."""

    map: Map
    one_lag: Map | None
    record: Record
    #: The snapshots less the map's normal and level.
    departures: Record

    keeps: ClassVar[int] = 4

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

    @kept
    def completes_better(self, count: int, steps: int) -> bool:
        """Whether the map, from `count` snapshots and a guess at the rest, beats that of one lag.

        The runs' first snapshots are among those tried. Nothing came before them, and a guess
        that runs a diffusion backwards can send the map anywhere.
        """
        record, rival = self.record, self.one_lag
        if rival is None:
            return True
        usable = record.starts(count)
        origins = np.union1d(
            spaced(usable[record.depth[usable] == count], _TRIED), spaced(usable, _TRIED)
        )
        fold = Fold(
            record, (usable, origins), spaced(np.arange(min(steps, record.length)) + 1, LEADS)
        )
        history = record.history(origins, count)
        given = record.coefficients.T[history] - self.map.normal_at(record.phase[history])
        start = self.map.state(self.completed(given, record.phase[origins])[0])
        fits = Fit(self.map, lambda _: start), Fit(rival, partial(states_of, rival, record))
        own, other = (fold.errors(fit)[1].sum() for fit in fits)
        return bool(own <= other)

    def completed(self, states: np.ndarray, phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The anomalies `states` with the earlier ones to be expected, and the scalars in that.

        Each earlier anomaly is a sum of the given ones, with weights that all points share and
        that so serve outside the basis too, plus a regression on the leading directions.
        """
        record, delays, count, cycle = self.departures, self.map.depth, len(states), self.map.cycle
        places = record.place[record.with_history(record.columns, delays)[-_AMPLE:]]
        columns = record.columns[places[0] + 1 - delays :]
        mean = record.fitted_by(cycle, record.columns, record.coefficients)
        series = record.coefficients.T[columns] - record.terms(cycle).T[columns] @ mean.T
        places = places - record.place[columns[0]]
        gram = LaggedProducts.of(series, places, delays).gram(slice(None))
        earlier = solve_definite(gram[:count, :count], gram[:count, count:]).T
        weights = np.vstack([np.eye(count), earlier])
        normal = replace(self.map, normal=mean).normal_at(phases - np.arange(delays)[:, None])
        given = states - normal[:count]
        filled = np.tensordot(weights, given, 1)

        size = min(_DIRECTIONS, len(places) // (8 * _NEWEST))
        directions = np.linalg.eigh(series.T @ series.conj())[1][:, ::-1][:, :size]
        past = (series @ directions.conj())[places - np.arange(delays)[:, None]]
        newest = np.hstack(past[: min(count, _NEWEST)])
        unexplained = past[count:] - np.tensordot(earlier, past[:count], 1)
        maps = solve_definite(newest.conj().T @ newest, newest.conj().T @ unexplained)
        filled[count:] += np.hstack(given[:_NEWEST] @ directions.conj()) @ maps @ directions.T
        return filled + normal, weights
