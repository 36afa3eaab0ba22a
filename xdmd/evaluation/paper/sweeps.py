"""Test a sweep's models on runs that they have not seen, and against Monte Carlo of the solver."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xdmd.errors import ModelWarning
from xdmd.evaluation.paper import measures
from xdmd.evaluation.paper.curves import Curves
from xdmd.evaluation.paper.frames import REFERENCE, Frames
from xdmd.io.conventions.missing import mask_default_fill
from xdmd.model.model import Model

QUANTILES = {"5%": 0.05, "median": 0.5, "95%": 0.95}
_MODE = "generalizability"


@dataclass(frozen=True)
class Case:
    """A run that no model has seen."""

    name: str
    values: dict[str, float]
    truth: xr.Dataset
    inputs: xr.Dataset | None
    #: Whether the values alone decide the run, so that a model is not told its first state.
    is_decided: bool
    #: Whether it starts from one of the problem's test states, which tries more than the values.
    is_test_state: bool = False


class Trial:
    """The errors of each series on each case, and the fields that the figures show."""

    def __init__(
        self, models: dict[str, Model], cases: list[Case], grid: xr.Dataset, dim: str
    ) -> None:
        self.models, self.cases, self.dim = models, cases, dim
        first = cases[0].truth.isel({dim: 0}, drop=True).compute()
        self.frames = Frames(grid, first)
        self.curves = Curves(max(case.truth.sizes[dim] for case in cases))
        self._valid = first.map(_is_known)
        self.doubts = {series: list(model.diagnostics) for series, model in models.items()}

    @contextmanager
    def _noting(self, series: str) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ModelWarning)
            yield
        raised = [str(w.message) for w in caught if issubclass(w.category, ModelWarning)]
        self.doubts[series] = list(dict.fromkeys([*self.doubts[series], *raised]))

    def run(self, series: str, case: Case) -> xr.Dataset:
        model, steps = self.models[series], case.truth.sizes[self.dim] - 1
        with self._noting(series):
            if len(model.parameters) and case.is_decided:
                return model.simulate(case.values, steps, inputs=case.inputs).isel(run=0, drop=True)
            if len(model.parameters):
                model = model.given(**case.values)
            return model.predict(case.truth.isel({self.dim: 0}), steps, case.inputs)

    def score(self, series: str, case: Case) -> float:
        """The relative error over the whole run, but for its first state."""
        sums = measures.sums(self.run(series, case), case.truth, self._valid, self.dim)
        key = _MODE, case.name, series
        self.curves.add(key, self.models[series].rank, range(1, len(sums)), sums[1:])
        return float(np.sqrt(self.curves.relative(key)))

    def seconds(self, series: str, case: Case) -> float:
        """The time that the model takes to give every state of a run."""
        began = time.perf_counter()
        self.run(series, case).sum().compute()
        return time.perf_counter() - began

    def keep_fields(self, case: Case) -> None:
        chosen = {self.dim: self.frames.chosen(case.truth.sizes[self.dim])}
        truth = case.truth.isel(chosen)
        self.frames.add("fields", REFERENCE, truth)
        for series in self.models:
            guess = self.run(series, case).isel(chosen)
            values = {n: guess[n].variable.transpose(*truth[n].dims).data for n in truth.data_vars}
            self.frames.add("fields", series, truth.copy(data=values))

    def monte_carlo(self, series: str, draws: xr.Dataset, steps: int) -> tuple[dict, float]:
        """How far the model's statistics at the last time are from those of the solver's `draws`,
        and the seconds that the model takes for them."""
        truth = draws[list(self._valid)].compute()
        began = time.perf_counter()
        with self._noting(series):
            runs = self.models[series].simulate(
                {name: draws[name].values for name in self.cases[0].values}, steps
            )
            guess = runs[list(truth)].isel({self.dim: -1}, drop=True).compute()
        seconds = time.perf_counter() - began
        ours, theirs = _statistics(guess), _statistics(truth)
        self.frames.add("draws", REFERENCE, theirs)
        self.frames.add("draws", series, ours)
        misfit, size = (_squares(part) for part in (ours - theirs, theirs))
        errors = np.sqrt((misfit / size).values).tolist()
        return dict(zip(theirs["statistic"].values.tolist(), errors, strict=True)), seconds


def _is_known(field: xr.DataArray) -> xr.DataArray:
    return field.copy(data=np.isfinite(mask_default_fill(field.values)))


def _statistics(states: xr.Dataset) -> xr.Dataset:
    found = {"mean": states.mean("run"), "standard deviation": states.std("run")}
    for name, share in QUANTILES.items():
        found[name] = states.quantile(share, "run", skipna=False).drop_vars("quantile")
    return xr.concat(list(found.values()), "statistic").assign_coords(statistic=list(found))


def _squares(statistics: xr.Dataset) -> xr.DataArray:
    """For each statistic, the sum over all variables and points."""
    space = [dim for dim in statistics.dims if dim != "statistic"]
    return (statistics**2).sum(space).to_dataarray().sum("variable")
