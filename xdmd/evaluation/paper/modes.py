"""The paper's four tests of a model: representation, extrapolation, interpolation and
generalizability."""

import json
import time
import warnings

import numpy as np
import xarray as xr

from xdmd.dynamics.variants import PAPER_VARIANTS
from xdmd.errors import ModelWarning
from xdmd.evaluation.paper import descriptions, measures, theorems
from xdmd.evaluation.paper.baselines import baselines, means
from xdmd.evaluation.paper.curves import BLIND, Curves
from xdmd.evaluation.paper.dense import LITERAL, REORDERED, SMALL, DenseMap
from xdmd.evaluation.paper.frames import REFERENCE, Frames
from xdmd.evaluation.paper.predictions import Prediction, Predictor, Runner
from xdmd.evaluation.paper.subset import random_pairs
from xdmd.io.snapshot_file import SnapshotFile
from xdmd.model.model import Model, parts_of
from xdmd.problems import Evolution, from_settings


class Evaluation:
    """Gathers the errors of one experiment's series against its noise-free `truth`."""

    def __init__(
        self, observed: SnapshotFile, truth: SnapshotFile, train: int, start: str, timed: bool
    ) -> None:
        self.observed, self.truth, self.train, self.start = observed, truth, train, start
        self.timed = timed
        self.dim, self.state = observed.dim, observed.state
        self.tests = truth.tests()
        self._runner = Runner(observed, truth, train)
        self.steps = self._runner.steps
        along = ["sample", self.dim] if truth.is_ensemble else [self.dim]
        self._one = truth.data[self.state].isel(dict.fromkeys(along, 0), drop=True)
        self.frames = Frames(truth.data.drop_dims(along), self._one)
        self.curves = Curves(truth.data.sizes[along[0]])
        self.models: dict[str, dict] = {}
        #: What the claims need of the dense series and the theorems, beyond the curves.
        self.literal: dict[str, dict] = {}
        self.theorems: dict = {}
        self.recovered: dict = {}
        self.seconds: dict[str, float] = {}
        self._valid = xr.Dataset()
        if not truth.is_ensemble:
            shown = np.union1d(0, 1 + self.frames.chosen(len(self.steps) - 1, (0.2, 0.5, 1.0)))
            self.frames.add("solution", REFERENCE, truth.data[self.state].isel({self.dim: shown}))

    def add(self, series: str, model: Model) -> None:
        """Evaluate a model that was fitted to all training pairs."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ModelWarning)
            self._valid = self._points_of(model)
            self.models[series] = descriptions.describe(series, model, self.truth, self.frames)
            caught.clear()  # those are among the model's diagnostics
            if self.truth.is_ensemble:
                self._ensemble(series, model)
            else:
                predictor, ahead = Predictor.of(series, model), self.start == "last"
                run = self._timed_run(predictor, self.train if ahead else len(self.steps))
                self._evaluate(predictor, run, model if ahead else None)
                del run
        raised = [str(w.message) for w in caught if issubclass(w.category, ModelWarning)]
        kinds = {
            text.split(":")[0].lstrip("0123456789")[:30]: text
            for text in [*model.diagnostics, *raised]
        }
        self.models[series]["diagnostics"] = list(kinds.values())
        if self.truth.is_simulated and model.delays == 1 and series in PAPER_VARIANTS:
            self.models[series]["one_step"] = self._one_step(series, model)

    def add_interpolation(self, series: str, model: Model) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            self._interpolate(Predictor.of(series, model))

    def _points_of(self, model: Model) -> xr.Dataset:
        """Which points the model predicts. The members of a user's ensemble are scored together,
        as if they were more points."""
        source = model.source
        return xr.Dataset(
            {
                name: source[name].variable.notnull().compute().set_dims(dict(field.sizes))
                for name, field in self._one.items()
            }
        )

    def _run(self, predictor: Predictor, data: xr.Dataset, stop: int) -> Prediction:
        return self._runner.run(predictor, data, stop, self._valid)

    def _timed_run(self, predictor: Predictor, stop: int) -> Prediction:
        seconds = []
        for _ in range(3 if self.timed else 1):
            began = time.perf_counter()
            run = self._run(predictor, self.observed.data, stop)
            seconds.append(time.perf_counter() - began)
        self.seconds[f"predict {predictor.series}"] = min(seconds)
        return run

    def _score(self, mode: str, run: Prediction, case: str = "training") -> None:
        """Compare `run` with the truth: after the training window, or else within it."""
        ahead = mode == "extrapolation"
        rows = range(self.train, len(self.steps)) if ahead else range(run.row, self.train)
        if not rows:
            return
        places = self.steps[rows] - run.step
        gapless = places[-1] - places[0] == len(rows) - 1
        states = run.states[self.state].isel(
            {self.dim: slice(places[0], places[-1] + 1) if gapless else places}
        )
        truth = self.tests[case] if mode == "generalizability" else self.truth.data
        truth = truth[self.state].isel({self.dim: slice(rows.start, rows.stop)})
        sums = measures.sums(states, truth, self._valid, self.dim)
        self.curves.add((mode, case, run.series), run.rank, rows, sums)

        # The frames are at the same times for all series, whatever their delays.
        window = rows if ahead else range(1, rows.stop)
        frames = self.frames.chosen(len(window)) + window.start - rows.start
        shown = {self.dim: np.maximum(frames, 0)}
        group = f"{mode}.{case}" if mode == "generalizability" else mode
        if not self.frames.has(group, REFERENCE):
            self.frames.add(group, REFERENCE, truth.isel(shown))
        self.frames.add(group, run.series, states.isel(shown))

    def _evaluate(
        self, predictor: Predictor, run: Prediction, forecaster: Model | None = None
    ) -> None:
        """`run` gives representation and extrapolation, unless `forecaster` gives the latter."""
        self._score("representation", run)
        if forecaster and self.train < len(self.steps):
            run = self._runner.forecast(predictor.series, forecaster)
        self._score("extrapolation", run)
        for case, test in self.tests.items():
            self._score("generalizability", self._run(predictor, test, self.train), case)

    def _interpolate(self, predictor: Predictor) -> None:
        self._score("interpolation", self._run(predictor, self.observed.data, self.train))

    def _steps_once(self, model: Model, x: xr.Dataset, y: xr.Dataset, dim: str) -> np.ndarray:
        """The error sums of one step from each of `x`."""
        parts = []
        size = max(1, 2_000_000 // parts_of(model).layout.size)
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
        """The paper's literal formulas, as the series dense_dmd and so on.

        A large problem gets the two variants that the paper compares on it. A small one gets all,
        with the operator made in the other order too, and the measures for the theorems.
        """
        fields = self.observed.data[self.state].isel({self.dim: slice(self.train)})
        fields = fields.transpose(self.dim, ...)
        flat = np.hstack([fields[n].values.reshape(self.train, -1) for n in self.state])
        del fields
        small, x, y = flat.shape[1] <= SMALL, flat[:-1].T, flat[1:].T
        for variant in [v for v in variants if v in (PAPER_VARIANTS if small else ("dmd", "xdmd"))]:
            self._add_literal(LITERAL + variant, DenseMap.fit(x, y, variant))
            if interpolation:
                pairs = random_pairs(self.train - 1, interpolation)
                dense = DenseMap.fit(x[:, pairs], y[:, pairs], variant)
                self._interpolate(Predictor(LITERAL + variant, dense.rank, dense.predict))
                del dense
            if small:
                dense = DenseMap.fit(x, y, variant, REORDERED)
                predictor = Predictor(REORDERED + variant, dense.rank, dense.predict)
                self._score("representation", self._run(predictor, self.observed.data, self.train))
        if small and not self.observed.inputs:
            problem = from_settings(json.loads(self.truth.data.attrs["parameters"]))
            assert isinstance(problem, Evolution)
            clean = "noise" not in self.observed.data.attrs
            self.theorems = theorems.measure(flat, problem.affine_step() if clean else None)

    def _add_literal(self, series: str, dense: DenseMap) -> None:
        predictor, grid = Predictor(series, dense.rank, dense.predict), self.truth.data
        self._evaluate(predictor, self._run(predictor, self.observed.data, len(self.steps)))
        if "source" in grid and dense.matrix[:, -1].any():
            source = grid["source"].copy(data=dense.matrix[:, -1].reshape(grid["source"].shape))
            error = measures.relative_error(source / self._runner.clock.dt, grid["source"])
            self.literal[series] = {"source_error": error}

    def add_recovered(self) -> None:
        self.recovered = descriptions.recover(self.observed, self.truth, self.train, self.frames)

    def add_blind(self) -> None:
        """Answer each test with the training run, or with the mean outcome of the ensemble.

        A test shows that a model generalizes only if this fails it.
        """
        data = self.truth.data[self.state]
        if self.truth.is_ensemble:
            mean = means(data.isel(time=1, drop=True), "sample").expand_dims("time")
        for case, test in self.tests.items():
            if self.truth.is_ensemble:
                sums = measures.sums(mean, test[self.state].isel(time=[1]), self._valid, "time")
                self.curves.add(("generalizability", case, BLIND), 0, range(1), sums)
            else:
                self._score("generalizability", Prediction(BLIND, 0, data.compute(), 0, 1), case)

    def add_baselines(self) -> None:
        """Persistence of each point's last training value, and the training mean."""
        data, rows = self.truth.data[self.state], range(self.train, len(self.steps))
        if not rows:
            return
        length = int(self.steps[-1] - self.steps[rows.start]) + 1
        training = data.isel({self.dim: slice(self.train)})
        for series, state in baselines(training, self.dim, self._valid).items():
            states = state.expand_dims({self.dim: length})
            self._score(
                "extrapolation", Prediction(series, 0, states, self.steps[rows.start], rows.start)
            )

    def errors(self) -> xr.Dataset:
        found = {"models": self.models, "literal": self.literal, "theorems": self.theorems}
        found["recovered"] = self.recovered
        errors = self.curves.dataset().assign_attrs({k: json.dumps(v) for k, v in found.items()})
        if self.truth.is_ensemble:
            return errors
        times = self.truth.data[self.truth.time]
        units = {self.truth.data[name].attrs.get("units", "") for name in self.state}
        errors["rmse"].attrs["units"] = errors["step_rmse"].attrs["units"] = (
            units.pop() if len(units) == 1 else ""
        )
        return errors.assign_coords(time=("row", times.values, times.attrs))
