"""Seeded test data, and the paper's formulas written out."""

import subprocess
import sys
import threading
import warnings
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

import xdmd

ROOT = Path(__file__).parents[1]
VARIANTS = ("dmd", "gdmd", "rdmd", "xdmd")


@contextmanager
def undoubted():
    """For tests of the numbers on data that a fit rightly doubts."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xdmd.ModelWarning)
        yield


def sample(name):
    return f"package:iris_sample_data/sample_data/{name}"


def affine_system(size=6, steps=40, seed=0, radius=0.95):
    """A, b and a run of x ← A x + b, where A is a rotation times `radius`."""
    random = np.random.default_rng(seed)
    matrix = radius * np.linalg.qr(random.standard_normal((size, size)))[0]
    bias, states = random.standard_normal(size), [random.standard_normal(size)]
    for _ in range(steps - 1):
        states.append(matrix @ states[-1] + bias)
    return matrix, bias, np.array(states)


def waves(steps, points, rank=4, seed=0, noise=0.0, decay=0.0):
    """Snapshots of exactly `rank`, from rank / 2 travelling waves, plus noise."""
    random = np.random.default_rng(seed)
    time = np.arange(steps)[:, None]
    angles = time * np.linspace(0.3, 2.5, rank // 2)
    clean = np.hstack([np.cos(angles), np.sin(angles)]) * np.exp(-decay * time)
    clean = clean @ random.standard_normal((rank, points))
    return clean + noise * random.standard_normal(clean.shape) if noise else clean


def field(steps=24, times=None, name="u"):
    """Waves on a labelled 4 by 5 grid."""
    times = np.arange(steps) * 0.5 if times is None else times
    coords = {"time": times, "lat": np.linspace(-60, 60, 4), "lon": np.arange(5) * 10.0}
    values = waves(len(times), 20).reshape(-1, 4, 5)
    attrs = {"units": "K", "long_name": "temperature"}
    return xr.DataArray(values, coords, ("time", "lat", "lon"), name, attrs)


def dense(x, y, variant, rank=None):
    """The one-step map of the paper's equations 2.9 to 2.19, for snapshots in rows."""
    x, y = x.T, y.T
    bias, residual = variant in ("gdmd", "xdmd"), variant in ("rdmd", "xdmd")
    augmented = np.vstack([x, np.ones(x.shape[1])]) if bias else x
    values = np.linalg.svd(augmented, compute_uv=False)
    cut = 1e-11 if rank is None else (values[rank - 1] + values[rank]) / 2 / values[0]
    matrix = (y - x if residual else y) @ np.linalg.pinv(augmented, rtol=cut)
    return lambda z: z * residual + matrix @ (np.append(z, 1) if bias else z)


def iterate(step, state, steps):
    states = [state]
    for _ in range(steps):
        states.append(step(states[-1]))
    return np.array(states)


def close(actual, expected, tolerance=1e-10):
    """Equal relative to the largest value, with NaN in the same places."""
    expected = np.asarray(expected)
    scale = np.nanmax(abs(expected)) or 1
    assert np.shape(actual) == expected.shape
    np.testing.assert_allclose(np.asarray(actual), expected, rtol=0, atol=tolerance * scale)


def counted(values, chunks):
    """`values` as a dask array, and how often each of its chunks has been read."""
    reads, lock = Counter(), threading.Lock()

    def read(block, block_id=None):
        with lock:
            reads[block_id] += 1
        return block

    source = da.from_array(values, chunks, name=False)
    return source.map_blocks(read, meta=source._meta), reads


def snakemake(folder, *arguments, snakefile=ROOT / "Snakefile", check=True):
    command = [sys.executable, "-m", "snakemake", *arguments, "-s", snakefile, "--cores", "2"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    done.text = done.stdout + done.stderr
    assert not check or done.returncode == 0, done.text
    return done


def rmse(guess, truth):
    return np.sqrt(np.nanmean(abs(np.asarray(guess) - np.asarray(truth)) ** 2))


def seasonal(times, period, points=20, memory=0.7, amplitude=3, seed=0):
    """A cycle of `period` steps plus weather of variance 1; and that cycle, given steps."""
    random = np.random.default_rng(seed)
    mean, shapes = 10 + random.random(points), amplitude * random.standard_normal((2, points))

    def normal(steps):
        angles = 2 * np.pi * np.asarray(steps) / period
        return mean + np.column_stack([np.cos(angles), np.sin(angles)]) @ shapes

    weather = random.standard_normal((len(times), points))
    for step in range(1, len(times)):
        weather[step] = memory * weather[step - 1] + np.sqrt(1 - memory**2) * weather[step]
    coords = {"time": times, "x": np.arange(points)}
    values = normal(np.arange(len(times))) + weather
    return xr.DataArray(values, coords, ("time", "x"), "u", {"units": "K"}), normal
