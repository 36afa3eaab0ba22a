"""Fits in memory, beside PyDMD, dask's SVD and the paper's dense formula."""

from collections.abc import Callable
from itertools import islice

import dask
import dask.array as da
import numpy as np
from pydmd import BOPDMD, DMD

import xdmd
from benchmarks.common import header, log_error, record, row, timed
from xdmd.problems import problem_class

#: Each contestant fits, and returns how to get its forecast of the next snapshot.
Forecast = Callable[[], np.ndarray]


def _pydmd(data: np.ndarray, rank: int) -> Forecast:
    dmd = DMD(svd_rank=rank).fit(data.T)
    return lambda: dmd.predict(data[-1]).real


def _dask_svd(data: np.ndarray, rank: int) -> Forecast:
    x = da.from_array(data[:-1].T, chunks=(20_000, -1), name=False)
    left, values, right = da.linalg.svd(x)
    left, values, right = dask.compute(left[:, :rank], values[:rank], right[:rank])
    return lambda: data[1:].T @ (right.T @ (left.T @ data[-1] / values))


def _dense(data: np.ndarray) -> Forecast:
    operator = data[1:].T @ np.linalg.pinv(data[:-1].T, rtol=max(data.shape) * np.finfo(float).eps)
    return lambda: operator @ data[-1]


def _ours(model: xdmd.Model) -> Forecast:
    return lambda: model.forecast(1)


def _race(work: str, truth: np.ndarray, contestants: dict[str, Callable[[], Forecast]]) -> None:
    ours = None
    for name, fit in contestants.items():
        seconds, forecast = timed(fit, 5 if name.startswith("xdmd") else 2)
        ours = ours or seconds
        row(
            work,
            name,
            f"{seconds:.2f}",
            f"{seconds / ours:.1f}",
            f"{log_error(forecast(), truth):.1f}",
        )
        work = ""


def _wake() -> None:
    states = problem_class("navier_stokes")().states()  # type: ignore[attr-defined]
    spin_up, first = timed(lambda: next(states), 1)
    simulation, rest = timed(lambda: [state["speed"] for state in islice(states, 5000)], 1)
    wake = np.array([first["speed"], *rest]).reshape(5001, -1)
    data, model = wake[:2501], xdmd.fit(wake[:2501], "xdmd")
    _race(
        "wake, 5000 x 2501",
        wake[2501],
        {
            "xdmd, all four variants": lambda: _ours(xdmd.fit_variants(data)["xdmd"]),
            "xdmd, auto": lambda: _ours(xdmd.fit(data)),
            f"PyDMD, rank {model.rank}": lambda: _pydmd(data, model.rank),
            "`Y @ pinv(X)`": lambda: _dense(data),
        },
    )
    seconds, states = timed(lambda: model.predict(wake[0], 5000), 10)
    row(
        "the wake's 5000 steps",
        "xdmd, predict",
        f"{seconds:.3f}",
        "1.0",
        f"{log_error(states, wake):.1f}",
    )
    for name, cost in (
        ("simulation", simulation),
        ("simulation, with spin-up", simulation + spin_up),
    ):
        row("", name, f"{cost:.2f}", f"{cost / seconds:.1f}", "")


def _synthetic(work: str, steps: int, points: int, noise: float, rank: int | None) -> None:
    data, truth = record(steps, points, noise)
    contestants = {
        "xdmd, as dmd": lambda: _ours(xdmd.fit(data, "dmd", rank)),
        "xdmd, auto": lambda: _ours(xdmd.fit(data, rank=rank)),
        "PyDMD": lambda: _pydmd(data, 40),
        "dask's SVD": lambda: _dask_svd(data, 40),
    }
    _race(work, truth, contestants)


def _eigenvalues(steps: int, points: int) -> None:
    """Three decaying waves under noise as large as one of them."""
    random, times = np.random.default_rng(0), np.arange(steps, dtype=float)
    exact = -np.array([0, 1, 2]) / steps + 1j * np.array([0.2, 0.53, 1.1])
    shapes = random.standard_normal((3, 2 * points)).view(complex)
    data = (np.exp(times[:, None] * exact) @ shapes).real + random.standard_normal((steps, points))
    contestants = {
        "xdmd, auto": lambda: np.log(xdmd.fit(data).eigenvalues),
        "xdmd, auto, `rank=6`": lambda: np.log(xdmd.fit(data, rank=6).eigenvalues),
        "BOPDMD, rank 6": lambda: BOPDMD(svd_rank=6).fit(data.T, times).eigs,
        "DMD, rank 6, `opt=True`": lambda: np.log(DMD(6, opt=True).fit(data.T).eigs),
    }
    work = f"{points:,} x {steps:,}"
    for name, fit in contestants.items():
        seconds, rates = timed(fit, 3)
        row(work, name, f"{seconds:.2f}", f"{abs(rates - exact[:, None]).min(axis=1).max():.1e}")
        work = ""


def eigenvalues() -> None:
    header("noisy waves", "method", "seconds", "worst error of ln λ")
    _eigenvalues(200, 100)
    _eigenvalues(1000, 5000)


def run() -> None:
    header("work", "method", "seconds", "ratio", "log error")
    _wake()
    _synthetic("200,000 x 400, rank 40", 400, 200_000, 0.0, None)
    _synthetic("the same with 1% noise, `rank=40`", 400, 200_000, 0.01, 40)
    _synthetic("200 x 100, rank 40", 100, 200, 0.0, None)
