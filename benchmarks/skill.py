"""The forecasts of `auto` on real records, beside baselines and PyDMD, and its intervals."""

import numpy as np
from pydmd import DMD

import xdmd
from benchmarks.common import header, row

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


def run() -> None:
    names = ("auto", "xdmd", "PyDMD", "persistence", "mean")
    header("record", "train, forecast", *names, "90% interval covers")
    for name, train, steps in RECORDS:
        data = xdmd.open_snapshots(f"package:iris_sample_data/sample_data/{name}")
        (field,) = (v for v in data.values() if "time" in v.dims)
        values = field.values[: train + steps].reshape(train + steps, -1)
        values = values[:, np.isfinite(values[0])]
        training, truth = values[:train], values[train:]
        model = xdmd.fit(training)
        forecasts = (
            *(model.forecast(steps), xdmd.fit(training, "xdmd").forecast(steps)),
            *(_pydmd(training.astype(float), steps), training[-1], training.mean(axis=0)),
        )
        errors = (f"{np.sqrt(np.mean((guess - truth) ** 2)):.2f}" for guess in forecasts)
        lower, upper = model.interval(steps)
        covered = np.mean((lower <= truth) & (truth <= upper))
        row(f"`{name}`", f"{train}, {steps}", *errors, f"{covered:.0%}")
