"""A field like a reanalysis, of full rank: a year, a day, and eddies that drift and decay."""

from collections.abc import Iterator
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr
from scipy import fft

STEPS_A_DAY = 4
_START = np.datetime64("2001-01-01", "ns")


def snapshots(rows: int, seed: int = 0) -> Iterator[np.ndarray]:
    """Without end, on `rows` by 2 `rows` points, in kelvin and in single precision."""
    random = np.random.default_rng(seed)
    latitude, longitude = np.radians(_grid(rows)[0])[:, None], np.radians(_grid(rows)[1])
    across = np.arange(rows + 1)
    number = np.hypot(across, fft.fftfreq(rows, 1 / rows)[:, None])
    # Small eddies are weaker and die sooner, and all drift along the parallels.
    kept = np.exp(-(4 + number) / 150)
    step = (kept * np.exp(-0.04j * across)).astype("c8")
    strength = (3 / (3 + number) ** 2).astype("f4")
    renewed = strength * np.sqrt(1 - kept**2).astype("f4")

    def noise() -> np.ndarray:
        return random.standard_normal((*number.shape, 2), "f4").view("c8")[..., 0]

    eddies, count = strength * noise(), 0
    while True:
        turn = 2 * np.pi * count / STEPS_A_DAY
        zonal = 250 + 50 * np.cos(latitude) + 12 * np.sin(latitude) * np.cos(turn / 365.25)
        daily = np.cos(latitude).astype("f4") * (3 * np.cos(turn + longitude)).astype("f4")
        yield fft.irfft2(eddies, norm="forward") + zonal.astype("f4") + daily
        eddies, count = step * eddies + renewed * noise(), count + 1


def _grid(rows: int) -> tuple[np.ndarray, np.ndarray]:
    return np.linspace(-89, 89, rows), np.linspace(0, 360, 2 * rows, endpoint=False)


def in_memory(steps: int, rows: int = 90) -> xr.DataArray:
    values = np.fromiter(snapshots(rows), np.dtype(("f4", (rows, 2 * rows))), steps)
    times = _START + np.arange(steps) * np.timedelta64(24 // STEPS_A_DAY, "h")
    return xr.DataArray(
        values, dict(zip(("time", "lat", "lon"), (times, *_grid(rows)), strict=True)), name="u"
    )


def write(path: Path, steps: int, rows: int) -> None:
    """With a chunk a step, as a model writes its output."""
    with netCDF4.Dataset(path, "w") as file:
        axes = np.arange(steps) / STEPS_A_DAY, *_grid(rows)
        for name, axis in zip(("time", "lat", "lon"), axes, strict=True):
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", [name])[:] = axis
        file["time"].units = "days since 2001-01-01"
        u = file.createVariable("u", "f4", tuple(file.dimensions), chunksizes=(1, rows, 2 * rows))
        source, height = snapshots(rows), max(1, 2_000_000 // rows**2)
        for start in range(0, steps, height):
            count = min(height, steps - start)
            u[start : start + count] = np.fromiter(source, np.dtype(("f4", u.shape[1:])), count)
