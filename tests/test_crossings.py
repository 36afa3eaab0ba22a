"""Each operation on kinds of data that are drawn at random gives the exact solution's values.

XDMD_EFFORT multiplies the number of draws.
"""

import os
import pickle
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import close, undoubted

import xdmd

COUNT, TRAIN, AHEAD = 72, 60, 6
DRAWS = 16 * int(os.environ.get("XDMD_EFFORT", "1"))
STEPS = np.arange(COUNT)
UNEVEN = STEPS + np.random.default_rng(0).uniform(-0.3, 0.3, COUNT)
OUTAGE = UNEVEN + 30 * (STEPS >= 25)
GAP = STEPS + 2 * (STEPS >= 25)
START = pd.Timestamp("2022-03-01")
#: The times as the data have them, and as the steps that the system has made.
TIMES = {
    "none": (None, STEPS),
    "numbers": (5 + 0.25 * STEPS, STEPS),
    "durations": (pd.to_timedelta(STEPS, "min"), STEPS),
    "days with a gap": (START + pd.to_timedelta(GAP, "D"), GAP),
    "months": (pd.date_range(START, periods=COUNT, freq="ME"), STEPS),
    "business days": (pd.date_range(START, periods=COUNT, freq="B"), STEPS),
    "summer time": (pd.date_range("2022-03-24 12:00", periods=COUNT, freq="h", tz="CET"), STEPS),
    "360 days": (xr.date_range("2000", periods=COUNT, calendar="360_day", use_cftime=True), STEPS),
    "uneven numbers": (UNEVEN, UNEVEN),
    "uneven dates": ((START + pd.to_timedelta(UNEVEN, "h")).round("us"), UNEVEN),
    "outage": (OUTAGE, OUTAGE),
}


@dataclass(frozen=True)
class Case:
    """Two damped waves about a mean, at six points, pushed by a pump that holds its values."""

    container: str
    times: str
    members: bool
    inputs: str | None
    masked: bool
    variant: str
    seed: int

    @classmethod
    def draw(cls, seed):
        random = np.random.default_rng(seed)

        def one_of(*choices):
            return choices[random.integers(len(choices))]

        times = list(TIMES)[seed % len(TIMES)]
        containers = ["table", "DataArray", "Dataset", "array" if times == "none" else "tidy"]
        container = one_of(*containers)
        members = container.startswith("Data") and one_of(False, True)
        inputs = one_of(None, "shared", "own" if members else None)
        return cls(
            container, times, members, inputs, one_of(False, True), one_of("auto", "xdmd"), seed
        )

    @property
    def uneven(self):
        return TIMES[self.times][1].dtype.kind == "f"

    @property
    def tolerance(self):
        """Uneven snapshots are resampled, which the kinks from a held input make less exact."""
        return (0.05 if self.inputs else 2e-3) if self.uneven else 1e-6

    @cached_property
    def _system(self):
        random, phases = np.random.default_rng(self.seed), TIMES[self.times][1]
        shapes = random.standard_normal((2, 6)) + 1j * random.standard_normal((2, 6))
        starts = (1 + random.random((2, 2))) * np.exp(6j * random.random((2, 2)))
        turns = np.array([0.9, 1.3]) if self.inputs == "own" else np.array([0.9, 0.9])
        pump = np.cos(np.outer(phases, turns)) if self.inputs else np.zeros((COUNT, 2))
        return shapes, starts, pump

    def exact(self, wanted):
        """The states (time, member, point) at the steps `wanted`."""
        (shapes, starts, pump), phases = self._system, TIMES[self.times][1]
        rates = np.array([-0.004 + 0.21j, -0.008 + 0.43j])
        since = np.maximum(0, np.subtract.outer(wanted, phases))[..., None]
        jumps = np.diff(pump, axis=0, prepend=0)
        pushed = np.einsum("wtr,tm->wmr", np.expm1(rates * since) / rates, 0.2 * jumps)
        states = 3 + ((starts * np.exp(rates * since[:, :1]) + pushed) @ shapes).real
        if self.masked:
            states[..., 2] = np.nan
        return states if self.members else states[:, :1]

    def _dress(self, values, dims, name):
        times = TIMES[self.times][0]
        coords = {} if times is None else {"time": times}
        array = xr.DataArray(values, coords, dims, name)
        if "member" in dims:
            array = array.assign_coords(member=["b", "a"]) if values.shape[1] > 1 else array[:, 0]
        if self.container == "array":
            return array.values
        if self.container == "tidy" and "x" in dims:
            wide = pd.DataFrame(array.values, pd.Index(times, name="ds"), list("abcdef"))
            return wide.melt(var_name="unique_id", value_name="y", ignore_index=False).reset_index()
        if self.container in ("table", "tidy"):
            return pd.DataFrame(array.values, times, None if "x" in dims else [name])
        return array.to_dataset() if self.container == "Dataset" else array

    @cached_property
    def data(self):
        return self._dress(self.exact(TIMES[self.times][1]), ("time", "member", "x"), "u")

    @cached_property
    def _pump(self):
        pump = self._system[2]
        if self.inputs == "own":
            return self._dress(pump, ("time", "member"), "pump").sortby("member")
        return self._dress(pump[:, 0], ("time",), "pump")

    def pump(self, first=0, last=COUNT):
        """Dated inputs are given whole; others from the row `first`."""
        if not self.inputs:
            return None
        return rows(self._pump, first, last) if self.times == "none" else self._pump

    def fit(self):
        return xdmd.fit(rows(self.data, 0, TRAIN), self.variant, inputs=self.pump(0, TRAIN))

    def steps_after(self, row, steps):
        """The system's steps at whole steps of the model after a row."""
        phases = TIMES[self.times][1]
        apart = np.diff(phases[:TRAIN])
        return phases[row] + steps * (apart[apart < 2].mean() if self.uneven else 1)

    def check(self, result, phases, points=slice(None)):
        assert type(result) is type(self.data)
        close(values_of(result), self.exact(phases)[..., points], self.tolerance)


def is_tidy(data):
    return isinstance(data, pd.DataFrame) and "unique_id" in data


def as_wide(result):
    return result.pivot(
        index=result.columns.difference(["unique_id", "y"])[0], columns="unique_id", values="y"
    )


def rows(data, first, last):
    if isinstance(data, xr.Dataset | xr.DataArray):
        return data.isel(time=slice(first, last))
    if is_tidy(data):
        return data[data["ds"].isin(data["ds"].unique()[first:last])]
    return data[first:last]


def values_of(result):
    """As (time, member, point)."""
    if isinstance(result, xr.Dataset):
        result = result["u"]
    if is_tidy(result):
        result = as_wide(result)
    if isinstance(result, xr.DataArray):
        result = result.transpose("time", ..., result.dims[-1])
    values = np.asarray(result)
    return values.reshape(len(values), -1, values.shape[-1])


def forecast(case, model):
    result = model.forecast(AHEAD, case.pump(TRAIN - 1))
    case.check(result, case.steps_after(TRAIN - 1, np.arange(1, AHEAD + 1)))
    if case.times != "none" and not case.uneven:
        result = as_wide(result) if is_tidy(result) else result
        index = result.index if isinstance(result, pd.DataFrame) else result.indexes["time"]
        assert list(index) == list(TIMES[case.times][0][TRAIN : TRAIN + AHEAD])


def forecast_at_times(case, model):
    times, phases = TIMES[case.times]
    later = (phases if times is None else times)[TRAIN + 1 : TRAIN + AHEAD : 2]
    result = model.forecast(times=later, inputs=case.pump(TRAIN - 1))
    case.check(result, phases[TRAIN + 1 : TRAIN + AHEAD : 2])


def predict(case, model):
    initial = rows(case.data, 25 if model.delays > 1 else 50, 51)
    initial = initial[0] if case.container == "array" and model.delays == 1 else initial
    run = model.predict(initial, AHEAD, case.pump(50))
    case.check(run, case.steps_after(50, np.arange(AHEAD + 1)))
    read = model.at([1, 4]).predict(initial, AHEAD, case.pump(50))
    close(values_of(read), values_of(run)[..., [1, 4]], 1e-8)


def interval(case, model):
    sides = model.interval(AHEAD, inputs=case.pump(TRAIN - 1))
    for side in sides:
        close(values_of(side), case.exact(case.steps_after(TRAIN - 1, 1 + np.arange(AHEAD))), 0.2)
    centre = values_of(model.forecast(AHEAD, case.pump(TRAIN - 1)))
    assert not (values_of(sides[0]) > centre).any() and not (values_of(sides[1]) < centre).any()


def project(case, model):
    """The coefficients of the modes give the changes of the data, if one snapshot is the state."""
    data = rows(case.data, 25, TRAIN)
    found = model.project(data).values
    assert np.isfinite(found[2 * model.delays :]).all()
    if model.delays == 1 and not model.periods:
        modes = model.modes["u"] if case.container == "Dataset" else model.modes
        modes = np.asarray(as_wide(modes) if is_tidy(modes) else modes)
        rebuilt, truth = (found.reshape(len(found), -1, len(modes)) @ modes).real, values_of(data)
        close(rebuilt - rebuilt[0], truth - truth[0], 0.01)


def saved(case, model, folder):
    model.save(folder / "model.nc")
    forecast(case, pickle.loads(pickle.dumps(xdmd.load(folder / "model.nc"))))


def backtest(case):
    result = xdmd.backtest(case.data, 4, 1, variant=case.variant, inputs=case.pump())
    errors = result["rmse"]
    assert errors.notnull().all() and result["coverage"].notnull().all()
    assert errors.loc["xdmd"].max() < case.tolerance * np.nanmax(abs(values_of(case.data)))
    states = values_of(case.data)[-5:, -1]
    close(errors.loc["persistence"], np.sqrt(np.nanmean((states[1:] - states[0]) ** 2, axis=1)))


@pytest.mark.parametrize("seed", range(DRAWS))
def test_an_operation_on_any_kind_of_data_is_right(seed, tmp_path):
    case = Case.draw(seed)
    print(case)
    with undoubted():
        if seed % 4 == 0:
            backtest(case)
            return
        model = case.fit()
        for operation in forecast, forecast_at_times, predict, interval, project:
            operation(case, model)
        if seed % 4 == 1:
            saved(case, model, tmp_path)
