"""The paper's four tests of a model: representation, extrapolation, interpolation and
generalizability."""

import json
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xdmd.core.census import mask_default_fill
from xdmd.data.clock import read_clock
from xdmd.data.snapshot_file import SnapshotFile
from xdmd.errors import InputError, ModelWarning
from xdmd.evaluation import measures
from xdmd.evaluation.baselines import baselines
from xdmd.evaluation.curves import Curves
from xdmd.evaluation.dense import dense_map, dense_predict
from xdmd.evaluation.frames import REFERENCE, Frames
from xdmd.evaluation.subset import random_pairs
from xdmd.model import Model
from xdmd.selection import PAPER_VARIANTS

#: From initial snapshots, the steps to take and the inputs, to the states.
Predict = Callable[[xr.Dataset, int, Any], xr.Dataset]


class Evaluation:
    """Gathers the errors of one experiment's series against its noise-free `truth`."""

    def __init__(
        self, observed: SnapshotFile, truth: SnapshotFile, train: int, start: str, timed: bool
    ) -> None:
        self.observed, self.truth, self.train, self.start = observed, truth, train, start
        self.timed = timed
        self.dim, self.state = observed.dim, observed.state
        self.simulated = "equation" in truth.data.attrs
        self.tests = truth.tests()
        self.steps = read_clock(truth.data[truth.time].values)[1]
        along = ["sample", self.dim] if truth.is_ensemble else [self.dim]
        one = truth.data[self.state].isel(dict.fromkeys(along, 0), drop=True)
        self.frames = Frames(truth.data.drop_dims(along), one)
        self.curves = Curves(truth.data.sizes[along[0]])
        self.models: dict[str, dict] = {}
        self.seconds: dict[str, float] = {}
        self._valid = xr.Dataset()
        if not truth.is_ensemble:
            shown = np.union1d(0, 1 + self.frames.chosen(len(self.steps) - 1, (0.2, 0.5, 1.0)))
            self.frames.add("solution", REFERENCE, truth.data[self.state].isel({self.dim: shown}))

    def add(self, series: str, model: Model) -> None:
        """Evaluate a model that was fitted to all training pairs."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ModelWarning)
            self._describe(series, model)
            caught.clear()  # those are among the model's diagnostics
            if self.truth.is_ensemble:
                self._ensemble(series, model)
            else:
                self._runs(series, model.rank, self._predictor(model), model)
        raised = [str(w.message) for w in caught if issubclass(w.category, ModelWarning)]
        kinds = {
            text.split(":")[0].lstrip("0123456789")[:30]: text
            for text in [*model.diagnostics, *raised]
        }
        self.models[series]["diagnostics"] = list(kinds.values())
        if self.simulated and model.delays == 1 and series in PAPER_VARIANTS:
            self.models[series]["one_step"] = self._one_step(series, model)

    def add_interpolation(self, series: str, model: Model) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            self._interpolate(series, model.rank, self._predictor(model), model.delays)

    def _predictor(self, model: Model) -> Predict:
        driven = bool(model._timeline.inputs)
        return lambda initial, steps, inputs: model.predict(
            initial, steps, inputs if driven else None
        )

    def _describe(self, series: str, model: Model) -> None:
        grid, source = self.truth.data, model.source[self.state]
        self._valid = source.notnull().compute()
        found = {"method": model.method, "rank": model.rank, "delays": model.delays}
        self.models[series] = found | {"selection": model._fitted.table, "dt": model.dt}
        if self.truth.is_ensemble:
            return
        if model.method not in ("dmd", "rdmd"):
            self.frames.add("source", series, source)
            if self.simulated and "source" in grid:
                error = measures.relative_error(source[self.state[0]], grid["source"])
                self.models[series]["source_error"] = error
        if model._timeline.inputs:
            footprints = model.footprints[self.state]
            self.frames.add("footprints", series, footprints)
            self.models[series]["footprint_errors"] = {
                name: measures.relative_error(footprints[self.state[0]].sel(input=name), grid[key])
                for name in self.truth.inputs
                if (key := f"footprint_{name}") in grid
            }
        values = model.eigenvalues
        self.models[series]["eigenvalues"] = [values.real.tolist(), values.imag.tolist()]

    def _inputs(self, data: xr.Dataset) -> xr.Dataset | None:
        return data[self.observed.inputs] if self.observed.inputs else None

    def _first(self, data: xr.Dataset, delays: int) -> int:
        """The first row that ends a run of `delays` complete snapshots."""
        run = 0
        for row in range(self.train):
            state = data[self.state].isel({self.dim: row})
            holes = (
                np.isnan(mask_default_fill(state[n].values)) & self._valid[n].values
                for n in self.state
            )
            follows = row > 0 and self.steps[row] == self.steps[row - 1] + 1
            run = 0 if any(hole.any() for hole in holes) else run * follows + 1
            if run == delays:
                return row
        raise InputError("no training snapshot is complete enough to start from; use missing: drop")

    def _run(
        self, predict: Predict, data: xr.Dataset, delays: int, stop: int
    ) -> tuple[xr.Dataset, int]:
        """The states from the start of `data` up to the row before `stop`, and their first row."""
        row = self._first(data, delays)
        initial = data[self.state].isel({self.dim: slice(row + 1 - delays, row + 1)})
        return predict(
            initial, int(self.steps[stop - 1] - self.steps[row]), self._inputs(data)
        ), row

    def _score(
        self,
        key: tuple[str, str, str],
        rank: int,
        states: xr.Dataset,
        step: int,
        rows: range,
        truth: xr.Dataset,
    ) -> None:
        """Compare `states`, the first of which is at `step`, with the `rows` of `truth`."""
        if not rows:
            return
        places = self.steps[rows] - step
        gapless = places[-1] - places[0] == len(rows) - 1
        states = states[self.state].isel(
            {self.dim: slice(places[0], places[-1] + 1) if gapless else places}
        )
        truth = truth[self.state].isel({self.dim: slice(rows.start, rows.stop)})
        self.curves.add(key, rank, rows, measures.sums(states, truth, self._valid, self.dim))
        mode, case, series = key
        group = f"{mode}.{case}" if mode == "generalizability" else mode
        whole = range(1, rows.stop) if mode != "extrapolation" else rows  # the same for all series
        shown = {self.dim: np.maximum(self.frames.chosen(len(whole)) + whole.start - rows.start, 0)}
        if not self.frames.has(group, REFERENCE):
            self.frames.add(group, REFERENCE, truth.isel(shown))
        self.frames.add(group, series, states.isel(shown))

    def _runs(self, series: str, rank: int, predict: Predict, model: Model | None) -> None:
        observed, truth, total = self.observed.data, self.truth.data, len(self.steps)
        delays = model.delays if model else 1
        from_last = model is not None and self.start == "last"
        for _ in range(3 if self.timed else 1):
            began = time.perf_counter()
            states, row = self._run(predict, observed, delays, self.train if from_last else total)
            name = f"predict {series}"
            self.seconds[name] = min(time.perf_counter() - began, self.seconds.get(name, np.inf))
        step, ahead = self.steps[row], range(self.train, total)
        self._score(
            ("representation", "training", series),
            rank,
            states,
            step,
            range(row + 1, self.train),
            truth,
        )
        if model and from_last and ahead:
            states, step = self._forecast(series, model)
        self._score(("extrapolation", "training", series), rank, states, step, ahead, truth)
        for case, test in self.tests.items():
            states, row = self._run(predict, test, delays, self.train)
            rows = range(row + 1, self.train)
            self._score(
                ("generalizability", case, series), rank, states, self.steps[row], rows, test
            )

    def _forecast(self, series: str, model: Model) -> tuple[xr.Dataset, int]:
        """The forecast through the rest of the record, and its first step."""
        timeline, times = model._timeline, self.truth.data[self.truth.time].values
        steps = int(timeline.clock.steps_to(times[-1:], timeline.end)[0])
        inputs = self._inputs(self.observed.data) if timeline.inputs else None
        return model.forecast(steps, inputs), int(self.steps[-1]) - steps + 1

    def _interpolate(self, series: str, rank: int, predict: Predict, delays: int) -> None:
        states, row = self._run(predict, self.observed.data, delays, self.train)
        key, rows = ("interpolation", "training", series), range(row + 1, self.train)
        self._score(key, rank, states, self.steps[row], rows, self.truth.data)

    def _steps_once(self, model: Model, x: xr.Dataset, y: xr.Dataset, dim: str) -> np.ndarray:
        """The error sums of one step from each of `x`."""
        parts = []
        size = max(1, 2_000_000 // model._layout.size)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            for start in range(0, x.sizes[dim], size):
                pair = (
                    d.isel({dim: slice(start, start + size)}).drop_vars(dim, errors="ignore")
                    for d in (x, y)
                )
                before, after = (d.rename({dim: "pair"}) for d in pair)
                guess = model.predict(before, 1).isel({self.dim: 1}, drop=True)
                parts.append(measures.sums(guess, after, self._valid, "pair"))
        return np.concatenate(parts)

    def _one_step(self, series: str, model: Model) -> float | None:
        """The least-squares objective of Theorem 1, relative to the mean |y|²."""
        if self.truth.is_ensemble:
            return self.curves.relative(("representation", "training", series))
        if self.observed.inputs:
            return None
        data = self.observed.data[self.state]
        x, y = (data.isel({self.dim: slice(n, self.train - 1 + n)}) for n in (0, 1))
        total = self._steps_once(model, x, y, self.dim).sum(axis=0)
        return float(total[0] / total[1]) if total[1] else None

    def _ensemble(self, series: str, model: Model) -> None:
        x, y = (self.truth.data[self.state].isel(time=n, drop=True) for n in (0, 1))
        key, members = ("representation", "training", series), range(x.sizes["sample"])
        self.curves.add(key, model.rank, members, self._steps_once(model, x, y, "sample"))
        for case, test in self.tests.items():
            pair = test[self.state]
            states = model.predict(pair.isel(time=0), 1)[self.state]
            sums = measures.sums(states.isel(time=[1]), pair.isel(time=[1]), self._valid, "time")
            self.curves.add(("generalizability", case, series), model.rank, range(1), sums)
            self.frames.add(f"generalizability.{case}", REFERENCE, pair)
            self.frames.add(f"generalizability.{case}", series, states)

    def add_dense(self, variants: list[str], interpolation: dict | None) -> None:
        """The paper's literal formulas, as the series dense_dmd and so on."""
        fields = self.observed.data[self.state].transpose(self.dim, ...)
        flat = np.hstack([fields[n].values.reshape(len(self.steps), -1) for n in self.state]).T
        every = np.arange(self.train - 1)
        subsets = [every] + ([random_pairs(len(every), interpolation)] if interpolation else [])
        for variant in [name for name in variants if name in PAPER_VARIANTS]:
            bias, residual = PAPER_VARIANTS[variant]
            for pairs in subsets:
                matrix, rank = dense_map(
                    flat[:, pairs], flat[:, pairs + 1], bias != "none", residual
                )
                predict = partial(dense_predict, matrix, residual)
                if pairs is every:
                    self._runs(f"dense_{variant}", rank, predict, None)
                else:
                    self._interpolate(f"dense_{variant}", rank, predict, 1)

    def add_baselines(self) -> None:
        """Persistence of each point's last training value, and the training mean."""
        data, rows = self.truth.data[self.state], range(self.train, len(self.steps))
        if not rows:
            return
        length = int(self.steps[-1] - self.steps[rows.start]) + 1
        training = data.isel({self.dim: slice(self.train)})
        for series, state in baselines(training, self.dim, self._valid).items():
            states = state.expand_dims({self.dim: length})
            key = ("extrapolation", "training", series)
            self._score(key, 0, states, self.steps[rows.start], rows, self.truth.data)

    def errors(self) -> xr.Dataset:
        errors = self.curves.dataset().assign_attrs(models=json.dumps(self.models))
        if self.truth.is_ensemble:
            return errors
        times = self.truth.data[self.truth.time]
        units = {self.truth.data[name].attrs.get("units", "") for name in self.state}
        errors["rmse"].attrs["units"] = errors["step_rmse"].attrs["units"] = (
            units.pop() if len(units) == 1 else ""
        )
        return errors.assign_coords(time=("row", times.values, times.attrs))
