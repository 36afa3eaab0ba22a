"""Records larger than the memory that a fit takes: its peak, and its time beside reading them."""

import multiprocessing
import resource
import tempfile
import warnings
from collections.abc import Collection, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np

import xdmd
from benchmarks.common import header, log_error, row, timed, uncache, waves

LAYOUTS = ("space", "step", "files", "unchunked", "long")
_WORDS = {
    "space": "chunked in space",
    "step": "a compressed chunk a step",
    "files": "a file a step",
    "unchunked": "one unchunked file",
    "long": "2,000 points, long",
}
#: For each call: its row's words, the noise of its data, and the arguments of `fit`.
CALLS = {
    "exact": ("rank 40", 0.0, {"variant": "gdmd"}),
    "rank": ("noisy, `rank=40`", 0.01, {"variant": "gdmd", "rank": 40}),
    "default": ("noisy, no options", 0.01, {}),
}
_WIDTH, _AHEAD = 1000, 10


def _shape(layout: str, gigabytes: float) -> tuple[int, int]:
    """Steps, and rows of _WIDTH points."""
    size = max(1, round(gigabytes * 125))
    return (500 * size, 2) if layout == "long" else (1000, size)


def _modes(rows: range) -> np.ndarray:
    return np.hstack([np.random.default_rng([1, n]).standard_normal((40, _WIDTH)) for n in rows])


def _create(path: Path, steps: range, rows: int, **storage: object) -> netCDF4.Dataset:
    file = netCDF4.Dataset(path, "w")
    for name, size in {"time": len(steps), "y": rows, "x": _WIDTH}.items():
        file.createDimension(name, size)
    file.createVariable("time", "f8", ["time"])[:] = steps
    file.createVariable("u", "f8", ["time", "y", "x"], fill_value=False, **storage)
    return file


def _write(folder: Path, layout: str, steps: int, rows: int, noise: float) -> None:
    random = np.random.default_rng(2)

    def block(times: range, modes: np.ndarray) -> np.ndarray:
        values = (waves(np.array(times)) @ modes).reshape(len(times), -1, _WIDTH)
        return values + noise * random.standard_normal(values.shape) if noise else values

    if layout == "space":
        with _create(
            folder / "0.nc", range(steps), rows, chunksizes=(steps, min(4, rows), _WIDTH)
        ) as file:
            for start in range(0, rows, 4):
                file["u"][:, start : start + 4] = block(
                    range(steps), _modes(range(rows)[start : start + 4])
                )
        return
    modes = _modes(range(rows))
    if layout == "files":
        for step in range(steps):
            with _create(folder / f"{step}.nc", range(step, step + 1), rows) as file:
                file["u"][:] = block(range(step, step + 1), modes)
        return
    depth = 500 if layout == "long" else 1
    storage = {"chunksizes": (depth, rows, _WIDTH), "zlib": layout == "step", "complevel": 1}
    if layout == "unchunked":
        storage = {"contiguous": True}
    with _create(folder / "0.nc", range(steps), rows, **storage) as file:
        for start in range(0, steps, depth):
            file["u"][start : start + depth] = block(range(start, start + depth), modes)


def _read(folder: Path) -> None:
    """The plainest read there is: each chunk once, by the netCDF library, without decoding."""
    for path in folder.glob("*.nc"):
        with netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            u = file["u"]
            depth, height, _ = (1, *u.shape[1:]) if u.chunking() == "contiguous" else u.chunking()
            for step in range(0, u.shape[0], depth):
                for start in range(0, u.shape[1], height):
                    u[step : step + depth, start : start + height]


def _fit(folder: Path, options: dict) -> tuple[float, float, np.ndarray]:
    """Seconds to fit, the peak in GB with saving and forecasting, and the forecast's first rows."""
    warnings.simplefilter("ignore")
    fit = xdmd.fit
    seconds, model = timed(lambda: fit(folder, **options), 1)
    model.save(folder / "model")
    model.forecast(_AHEAD).to_netcdf(folder / "forecast", engine="netcdf4")
    with netCDF4.Dataset(folder / "forecast") as file:
        forecast = np.asarray(file["u"][:, :10])
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, forecast


def _fit_cut(folder: Path, options: dict) -> np.ndarray:
    """The forecast from the first ten rows, and at most the last 10,000 steps, in memory."""
    warnings.simplefilter("ignore")
    cut = xdmd.open_snapshots(folder)["u"][-10_000:, :10]
    return xdmd.fit(cut.load(), **options).forecast(_AHEAD).values


def run(gigabytes: float, layouts: Iterable[str], calls: Collection[str]) -> None:
    errors = ("log error", "of a cut in memory", "between the two")
    header(
        f"{gigabytes:g} GB",
        "data",
        "read (s)",
        "fit (s)",
        "ratio",
        "cached read (s)",
        "peak (GB)",
        *errors,
    )
    # Each task has a process of its own, started from a small one, so the peak is the task's alone.
    context = multiprocessing.get_context("forkserver")
    for layout in layouts:
        steps, rows = _shape(layout, gigabytes)
        truth = waves(np.arange(steps, steps + _AHEAD)) @ _modes(range(min(10, rows)))
        for words, noise, options in map(CALLS.__getitem__, calls):
            with (
                tempfile.TemporaryDirectory() as name,
                ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
            ):
                folder = Path(name)
                pool.submit(_write, folder, layout, steps, rows, noise).result()
                uncache(folder)
                reading, cached = (timed(partial(_read, folder), 1)[0] for _ in range(2))
                uncache(folder)
                seconds, peak, forecast = pool.submit(_fit, folder, options).result()
                cut = pool.submit(_fit_cut, folder, options).result()
            pairs = (forecast, truth), (cut, truth), (forecast, cut)
            row(
                *(_WORDS[layout], words),
                *(
                    f"{reading:.1f}",
                    f"{seconds:.1f}",
                    f"{seconds / reading:.1f}",
                    f"{cached:.1f}",
                    f"{peak:.2f}",
                ),
                *(f"{log_error(*pair):.1f}" for pair in pairs),
            )
