"""The fits behind the model files of this folder, and the answers that are asked of them.

A release writes its own files with `python tests/formats/cases.py VERSION`. Later releases must
give the stored answers from the stored files.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xdmd

STEPS = 40
PUMP = np.random.default_rng(1).random(STEPS + 10)


def series(points=3, noise=0.0, pump=0.0):
    random = np.random.default_rng(0)
    matrix = 0.9 * np.linalg.qr(random.standard_normal((points, points)))[0]
    bias, states = random.standard_normal(points), [random.standard_normal(points)]
    for step in range(STEPS - 1):
        states.append(matrix @ states[-1] + bias + pump * PUMP[step] * np.arange(points))
    values = np.array(states) + noise * random.standard_normal((STEPS, points))
    coords = {"time": pd.date_range("2000-01-01", periods=STEPS), "x": np.arange(points) / 2}
    return xr.DataArray(values, coords, name="u", attrs={"units": "m"})


def several():
    states = series(5)
    return xr.Dataset({"u": states[:, :3], "v": 100 * states[:, 3:].rename(x="y")})


def weather():
    anomalies = np.random.default_rng(2).standard_normal((STEPS, 40))
    for step in range(1, STEPS):
        anomalies[step] += 0.7 * anomalies[step - 1]
    return series(40).copy(data=anomalies + 3 * np.cos(2 * np.pi * np.arange(STEPS) / 7)[:, None])


#: The data and the options of each form.
CASES = {
    "delays": (lambda: series()[:, :1], {"variant": "xdmd", "delays": 3}),
    "inputs": (lambda: series(pump=1.0), {"variant": "gdmd", "inputs": PUMP[:STEPS]}),
    "weights": (series, {"variant": "xdmd", "rank": 2, "weights": np.array([1.0, 2.0, 4.0])}),
    "complex": (lambda: series(6)[:, :3] + 1j * series(6).values[:, 3:], {"variant": "dmd"}),
    "several": (several, {"variant": "xdmd", "scale": True}),
    "auto": (lambda: series(noise=0.05), {}),
    # Since version 2.
    "memory": (weather, {"periods": [7]}),
}


def numbers(result):
    if isinstance(result, xr.Dataset):
        return [number for variable in result.values() for number in numbers(variable)]
    values = np.ravel(result).astype(complex)
    return [*values.real.tolist(), *values.imag.tolist()]


def answers(name, model):
    data, options = CASES[name]
    inputs = PUMP[:3] if "inputs" in options else None
    first = data().isel(time=slice(model.delays) if model.delays > 1 else 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xdmd.ModelWarning)
        found = {
            "forecast": model.forecast(3, inputs),
            "predict": model.predict(first, 3, inputs),
            "sensors": model.at([0]).predict(first, 3, inputs) if name != "several" else 0,
            "upper": model.interval(3, 0.9, inputs)[1] if name != "complex" else 0,
            "source": model.source,
            "steady_state": model.steady_state(),
            "eigenvalues": model.eigenvalues,
            "amplitudes": abs(model.amplitudes),
            "residuals": model.residuals,
            "selection": model.selection["error"],
        }
    return {key: numbers(value) for key, value in found.items()}


if __name__ == "__main__":
    folder, stored = Path(__file__).parent / f"version_{sys.argv[1]}", {}
    folder.mkdir(exist_ok=True)
    for name, (data, options) in CASES.items():
        xdmd.fit(data(), **options).save(folder / f"{name}.xdmd")
        stored[name] = answers(name, xdmd.load(folder / f"{name}.xdmd"))
    (folder / "answers.json").write_text(json.dumps(stored) + "\n")
