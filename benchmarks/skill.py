"""The forecasts of `auto` on real records, beside baselines and PyDMD, and its intervals."""

from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from pydmd import DMD

import xdmd
from benchmarks.common import header, row, timed

#: The file, the snapshots to train on, and the steps to forecast.
RECORDS = [
    *(("ostia_monthly.nc", train, 12) for train in (42, 36, 30)),
    *((f"{name}_north_america.nc", train, 40) for name in ("A1B", "E1") for train in (200, 160)),
    ("SOI_Darwin.nc", 1700, 12),
]


def _pydmd(training: np.ndarray, steps: int) -> np.ndarray:
    dmd, states = DMD().fit(training.T), [training[-1]]
    for _ in range(steps):
        states.append(dmd.predict(states[-1]).real)
    return np.array(states[1:])


def _flat(valid: np.ndarray, field: xr.DataArray) -> np.ndarray:
    return field.values.reshape(len(field), -1)[:, valid]


def _backtests(records: list[list[str]]) -> None:
    """Errors over that of the best baseline, and the time of one default fit beside PyDMD's."""
    header(
        "record",
        "horizon",
        "error / best baseline's",
        "90% interval covers",
        "fit (s)",
        "PyDMD (s)",
    )
    for path, horizon in records:
        data = xdmd.open_snapshots(path).load()
        result = xdmd.backtest(data, int(horizon))
        errors = np.sqrt((result["rmse"] ** 2).mean("lead")).to_series()
        (field,) = (v for v in data.values() if "time" in v.dims)
        values = field.values.reshape(len(field), -1)
        values = values[:, np.isfinite(values[0])].T
        seconds = (
            timed(fit, 1)[0] for fit in (partial(xdmd.fit, data), partial(DMD().fit, values))
        )
        ratio = errors["xdmd"] / errors.drop("xdmd").min()
        covered = f"{float(result['coverage'].mean()):.0%}"
        row(
            f"`{Path(path).name}`", horizon, f"{ratio:.2f}", covered, *(f"{s:.1f}" for s in seconds)
        )


def run(records: list[list[str]]) -> None:
    if records:
        _backtests(records)
    names = ("auto", "xdmd", "PyDMD", "persistence", "mean")
    header("record", "train, forecast", *names, "90% interval covers")
    for name, train, steps in RECORDS:
        data = xdmd.open_snapshots(f"package:iris_sample_data/sample_data/{name}")
        (field,) = (v for v in data.values() if "time" in v.dims)
        values = field.values[: train + steps].reshape(train + steps, -1)
        valid = np.isfinite(values[0])
        values, flat = values[:, valid], partial(_flat, valid)
        training, truth = values[:train], values[train:]
        model = xdmd.fit(field[:train])
        forecasts = (
            *(flat(model.forecast(steps)), xdmd.fit(training, "xdmd").forecast(steps)),
            *(_pydmd(training.astype(float), steps), training[-1], training.mean(axis=0)),
        )
        errors = (f"{np.sqrt(np.mean((guess - truth) ** 2)):.2f}" for guess in forecasts)
        lower, upper = map(flat, model.interval(steps))
        covered = np.mean((lower <= truth) & (truth <= upper))
        row(f"`{name}`", f"{train}, {steps}", *errors, f"{covered:.0%}")
