"""The fits behind the model files of this folder, and the answers that are asked of them.

A release writes its own files from the folder tests, with `python -m formats.cases VERSION`, or
only some with their names after it. Later releases must give the stored answers from those files.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from small_systems import predators, ring

import xdmd

STEPS = 40
PUMP = np.random.default_rng(1).random(STEPS + 10)

VALUES = [0.01, 0.015, 0.02, 0.025, 0.03]
RAIN = np.random.default_rng(6).random(120)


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


def kicked(steps, matrices, seed=3, force=0.0):
    """Two series, stepped by each of `matrices` in turn, and kicked at random."""
    values = np.random.default_rng(seed).standard_normal((steps, 2)) + force
    for step in range(1, steps):
        values[step] += np.dot(matrices[step % len(matrices)], values[step - 1])
    return xr.DataArray(
        values, {"time": pd.date_range("2000-01-01", periods=steps), "x": [0, 1]}, name="u"
    )


def driven(late=1):
    """A pair that turns, beside weather of another kind, with a trend and rain that acts `late`."""
    force = 3 * np.outer(np.roll(RAIN, late), [1, -1]) + 0.02 * np.arange(len(RAIN))[:, None]
    pair = kicked(len(RAIN), [[[0.7, 0.5], [-0.5, 0.7]]], force=force)
    others = [0.4 * kicked(len(RAIN), [0.7 * np.eye(2)], seed) for seed in range(4, 11)]
    return xr.concat([pair, *others], "x").assign_coords(x=np.arange(16))


def noisy_waves(points, noise):
    time, random = np.arange(STEPS)[:, None], np.random.default_rng(5)
    values = np.cos(0.4 * time + np.arange(points)) + noise * random.standard_normal(
        (STEPS, points)
    )
    return series(points).copy(data=values)


def shifted():
    level = (np.arange(1500)[:, None] > np.arange(100, 1100, 170)) * np.resize([3, -3], 6)
    return xr.DataArray(
        level + np.random.default_rng(8).standard_normal(level.shape), dims=("time", "x")
    )


def members():
    return xr.concat([series(noise=0.05), 2 * series() ** 2], pd.Index(["a", "b"], name="member"))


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
    "coupled": (driven, {"inputs": RAIN, "trend": True, "horizon": 3}),
    "mean": (lambda: series(8).copy(data=np.random.default_rng(7).random((STEPS, 8))), {}),
    "refined": (lambda: noisy_waves(8, 0.1), {"periods": ()}),
    "damped": (lambda: series(20, noise=0.05), {"periods": (), "delays": 1}),
    "selected": (lambda: series(5), {"variant": "xdmd"}),
    "members": (members, {"variant": "xdmd"}),
    # Since version 3.
    "level": (shifted, {"horizon": 200}),
    "season": (
        lambda: kicked(300, [[[0.5, 0.6 + swing], [-0.3, 0.5]] for swing in (0.8, 0, -0.8, 0)]),
        {"periods": [4], "horizon": 2},
    ),
    "late": (lambda: driven(3)[:, :3], {"inputs": RAIN, "horizon": 3}),
    "each": (lambda: kicked(200, [np.diag([0.9, -0.8])]), {"periods": (), "horizon": 2}),
    "uneven": (
        lambda: noisy_waves(3, 0.01).assign_coords(time=np.arange(STEPS) + PUMP[:STEPS] / 4),
        {"variant": "xdmd", "delays": 2},
    ),
    "parameters": (
        lambda: [ring(value, steps=12) for value in VALUES],
        {"parameters": {"diffusivity": VALUES}},
    ),
    "quadratic": (lambda: xr.DataArray(predators([2.0, 0.5]), dims=("time", "x")), {"degree": 2}),
}


def fitted(name):
    data, options = CASES[name]
    model = xdmd.fit(data(), **options)
    return model.select([0, 1]) if name == "selected" else model


def numbers(result):
    if isinstance(result, xr.Dataset):
        return [number for variable in result.values() for number in numbers(variable)]
    values = np.ravel(result).astype(complex)
    return [*values.real.tolist(), *values.imag.tolist()]


def answers(name, model):
    data, options = CASES[name]
    inputs = PUMP[:3] if "inputs" in options else None
    run = data()
    if name == "parameters":
        model, run = model.given(diffusivity=0.018), run[0]
    first = run.isel(time=slice(model.delays) if model.delays > 1 else 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xdmd.ModelWarning)
        found = {
            "forecast": model.forecast(3, inputs),
            "predict": model.predict(first, 3, inputs),
            "sensors": model.at([0]).predict(first, 3, inputs) if name != "several" else 0,
            "upper": model.interval(3, 0.9, inputs)[1] if name != "complex" else 0,
            "bias": model.bias,
            "rank": model.rank,
            "source": model.source,
            "steady_state": model.steady_state() if name != "quadratic" else 0,
            "eigenvalues": model.eigenvalues,
            "amplitudes": abs(model.amplitudes),
            "residuals": model.residuals,
            "selection": model.selection["error"],
        }
    return {key: numbers(value) for key, value in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", xdmd.ModelWarning)
    folder = Path(__file__).parent / f"version_{sys.argv[1]}"
    folder.mkdir(exist_ok=True)
    path = folder / "answers.json"
    stored = json.loads(path.read_text()) if path.exists() else {}
    for name in sys.argv[2:] or CASES:
        fitted(name).save(folder / f"{name}.xdmd")
        model = xdmd.load(folder / f"{name}.xdmd")
        stored[name] = answers(name, model)
        print(name, model.selection.query("chosen").to_dict("records"))
    path.write_text(json.dumps(stored) + "\n")
