"""Run a model along the record of an experiment, through its gaps and at its own times."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xdmd.data.clock import Clock
from xdmd.data.find_clock import read_clock
from xdmd.errors import InputError
from xdmd.filling.matrix import LEAST_KNOWN
from xdmd.io.conventions.missing import mask_default_fill
from xdmd.io.snapshot_file import SnapshotFile
from xdmd.model.fills import fill_data
from xdmd.model.model import Model, parts_of
from xdmd.model.parts import Parts

#: From initial snapshots, the steps to take and the inputs, to the states.
Predict = Callable[[xr.Dataset, int, Any], xr.Dataset]


@dataclass(frozen=True)
class Prediction:
    """Consecutive states that a series predicts."""

    series: str
    rank: int
    states: xr.Dataset
    #: The step of the first state, and the first row of the data that was predicted, not given.
    step: int
    row: int


@dataclass(frozen=True)
class Predictor:
    series: str
    rank: int
    predict: Predict
    delays: int = 1
    #: What predicts at uneven times. The literal formulas are for simulations, which are even.
    parts: Parts | None = None

    @classmethod
    def of(cls, series: str, model: Model) -> "Predictor":
        def predict(initial: xr.Dataset, steps: int, inputs: Any) -> xr.Dataset:
            return model.predict(
                initial, steps, inputs if parts_of(model).timeline.inputs else None
            )

        return cls(series, model.rank, predict, model.delays, parts_of(model))


class Runner:
    """Makes predictions that line up with the rows of `truth`, whose first `train` were fitted."""

    def __init__(self, observed: SnapshotFile, truth: SnapshotFile, train: int) -> None:
        self.observed, self.truth, self.train = observed, truth, train
        self.dim, self.state = observed.dim, observed.state
        times = truth.data[truth.time]
        self.clock, steps = read_clock(times.values, times.attrs)
        #: Whether each row follows the one before with no gap, and its place in a prediction. At
        #: uneven times a prediction is made at the rows' own times.
        self.follows = np.diff(steps, prepend=steps[0]) == 1
        self.steps = np.arange(len(steps)) if self.clock.uneven else steps

    def _inputs(self, data: xr.Dataset) -> xr.Dataset | None:
        """A run goes on through the gaps of the record, where each input keeps its last value."""
        if not self.observed.inputs:
            return None
        inputs, axis = data[self.observed.inputs], data[self.truth.time].variable
        if self.follows[1:].all():
            return inputs
        parts = [axis.values]
        for row in np.flatnonzero(~self.follows[1:]):
            start, end = axis.values[row : row + 2]
            missed = round(self.clock.phases(np.array([end]), start)[0])
            parts.append(self.clock.after(start, np.arange(1, missed)))
        times = np.sort(np.concatenate(parts))
        held = inputs.isel({self.dim: np.searchsorted(axis.values, times, "right") - 1})
        return held.assign_coords({self.truth.time: (self.dim, times, axis.attrs)})

    def _first(
        self, data: xr.Dataset, delays: int, clock: Clock, least: float, valid: xr.Dataset
    ) -> slice | None:
        """The first rows that span `delays` steps of `clock` with no gap, and that each have values
        at the share `least` of the `valid` points, or more."""
        start, times = 0, data[self.truth.time].values
        points = sum(int(valid[n].sum()) for n in self.state)
        for row in range(self.train):
            state = data[self.state].isel({self.dim: row})
            holes = (
                np.isnan(mask_default_fill(state[n].values)) & valid[n].values for n in self.state
            )
            if sum(hole.sum() for hole in holes) > (1 - least) * points:
                start = row + 1
                continue
            start = start if self.follows[row] else row
            span = clock.phases(times[[row]], times[start])[0] if clock.uneven else row - start
            if span >= delays - 1:
                return slice(start, row + 1)
        return None

    def _start(
        self, predictor: Predictor, data: xr.Dataset, valid: xr.Dataset
    ) -> tuple[xr.Dataset, int]:
        """The first complete snapshots, or else the first that can be filled; and the last row."""
        parts = predictor.parts
        clock = parts.timeline.clock if parts else self.clock
        complete = self._first(data, predictor.delays, clock, 1, valid)
        rows = complete or self._first(data, predictor.delays, clock, LEAST_KNOWN, valid)
        if rows is None:
            raise InputError(
                "no training snapshot is complete enough to start from; use missing: drop"
            )
        initial = data[self.state].isel({self.dim: rows})
        return (fill_data(parts, initial) if parts and not complete else initial), rows.stop - 1

    def run(
        self, predictor: Predictor, data: xr.Dataset, stop: int, valid: xr.Dataset
    ) -> Prediction:
        """Predict from the first snapshots of `data`, up to the row before `stop`.

        `valid` marks the points that the model needs a value at.
        """
        parts = predictor.parts
        initial, row = self._start(predictor, data, valid)
        if self.clock.uneven and parts:
            parts, inputs = parts.at_any_times(), self._inputs(data)
            times, given = data[self.truth.time].values[row:stop], parts.initial(initial)
            states = parts.predict(given, None, inputs if parts.timeline.inputs else None, times)
        else:
            steps = int(self.steps[stop - 1] - self.steps[row])
            states = predictor.predict(initial, steps, self._inputs(data))
        return Prediction(predictor.series, predictor.rank, states, self.steps[row], row + 1)

    def forecast(self, series: str, model: Model) -> Prediction:
        """Predict from the last training snapshot, through the rest of the record."""
        timeline, times = parts_of(model).timeline, self.truth.data[self.truth.time].values
        inputs = self._inputs(self.observed.data) if timeline.inputs else None
        if self.clock.uneven:
            later = self.truth.data[self.truth.time][self.train :]
            steps, states = len(later), parts_of(model).at_any_times().forecast(None, inputs, later)
        else:
            steps = int(timeline.clock.steps_to(times[-1:], timeline.end)[0])
            states = model.forecast(steps, inputs)
        return Prediction(series, model.rank, states, self.steps[-1] - steps + 1, self.train)
