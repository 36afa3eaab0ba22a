"""The call with no options on data of full rank: beside PyDMD, beside a read, and as it grows."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np
from pydmd import DMD

import xdmd
from benchmarks import weather
from benchmarks.common import header, row, timed, uncache

#: The steps that the forecasts are judged on: two days.
_AHEAD = 2 * weather.STEPS_A_DAY
#: A child's peak counts its parent's memory at the fork, so the command reports its own.
_COMMAND = """import re, sys
from xdmd.cli.command import main
assert main(sys.argv[1:]) == 0
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])"""


def _rms(guess: np.ndarray, truth: np.ndarray) -> str:
    return f"{np.sqrt(np.mean((np.reshape(guess, truth.shape) - truth) ** 2)):.2f}"


def _pydmd(values: np.ndarray) -> DMD:
    return DMD().fit(values.reshape(len(values), -1).T)


def against_pydmd() -> None:
    errors = ("xdmd (K)", "PyDMD (K)", "the last day (K)")
    header("16,200 points, steps", "xdmd (s)", "PyDMD (s)", "ratio", "file / data", *errors)
    for steps in 1460, 4000:
        data = weather.in_memory(steps + _AHEAD)
        past, truth = data[:steps], data.values[steps:]
        ours, model = timed(partial(xdmd.fit, past), 3)
        theirs, dmd = timed(partial(_pydmd, past.values), 1)
        amplitudes = np.linalg.lstsq(dmd.modes, past.values[-1].ravel())[0]
        peer = (amplitudes * dmd.eigs ** np.arange(1, _AHEAD + 1)[:, None] @ dmd.modes.T).real
        with tempfile.TemporaryDirectory() as folder:
            model.save(Path(folder, "model.nc"))
            share = os.path.getsize(Path(folder, "model.nc")) / past.nbytes
        repeated = np.tile(past.values[-weather.STEPS_A_DAY :], (2, 1, 1))
        times = f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}", f"{share:.0%}"
        row(
            f"{steps:,}",
            *times,
            *(_rms(f, truth) for f in (model.forecast(_AHEAD).values, peer, repeated)),
        )


def growth() -> None:
    header("points x steps, full rank", "seconds", "10 x points", "10 x steps")
    sizes = (1460, 90), (1460, round(90 * 10**0.5)), (14600, 90)
    base, *more = (timed(partial(xdmd.fit, weather.in_memory(*size)), 2)[0] for size in sizes)
    row("16,200 x 1,460", f"{base:.1f}", *(f"{seconds / base:.1f}" for seconds in more))


def update() -> None:
    header("1 GB in memory", "fit (s)", "update by 1% (s)", "share")
    steps, data = 16_000, weather.in_memory(16_160)
    fitting, model = timed(partial(xdmd.fit, data[:steps]), 2)
    updating = timed(partial(model.update, data[steps:]), 2)[0]
    row(f"16,200 x {steps:,}", f"{fitting:.1f}", f"{updating:.2f}", f"{updating / fitting:.0%}")


def _read(path: Path, columns: int) -> None:
    """The plainest read there is, and if there are `columns`, a product with that many."""
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        u = file["u"]
        points = u.size // len(u)
        right, height = np.ones((points, columns), "f4"), max(1, 8_000_000 // points)
        for start in range(0, len(u), height):
            u[start : start + height].reshape(-1, points) @ right


def _command(*words: object) -> tuple[float, float]:
    """The seconds and the peak in GB of a whole run of the command."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _COMMAND, *map(str, words)], capture_output=True, check=True
    )
    return time.perf_counter() - began, int(done.stdout.split()[-1]) / 1e6


def from_files(gigabytes: float) -> None:
    header("`xdmd fit`, points x steps", "against", "that (s)", "fit (s)", "ratio", "peak (GB)")
    values = gigabytes * 2.5e8
    tall = round((values / 4000) ** 0.5)
    for steps, rows, columns in (16_000, 90, 128), (2000, tall, 0), (int(values / 16_200), 90, 0):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            weather.write(folder / "data.nc", steps, rows)
            cold = partial(uncache, folder) if not columns else lambda: None
            cold()
            reading = timed(partial(_read, folder / "data.nc", columns), 2 if columns else 1)[0]
            cold()
            seconds, peak = _command("fit", folder / "data.nc", "-q", "-o", folder / "model")
        peer = f"a read and a product with {columns} columns" if columns else "a cold read"
        size = f"{2 * rows**2:,} x {steps:,}, {8e-9 * rows**2 * steps:.0f} GB"
        row(
            size,
            peer,
            f"{reading:.1f}",
            f"{seconds:.1f}",
            f"{seconds / reading:.1f}",
            f"{peak:.2f}",
        )


def start_up() -> None:
    header("start-up", "seconds", "beside `import numpy`")
    calls = {
        "import numpy": ["-c", "import numpy"],
        "import xdmd": ["-c", "import xdmd"],
        "xdmd --help": ["-m", "xdmd", "--help"],
    }
    run = partial(subprocess.run, capture_output=True, check=True)
    times = {
        name: timed(partial(run, [sys.executable, *words]), 5)[0] for name, words in calls.items()
    }
    base = times.pop("import numpy")
    for name, seconds in times.items():
        row(f"`{name}`", f"{seconds:.2f}", f"{seconds / base:.1f}")


def run() -> None:
    against_pydmd()
    growth()
    update()
    start_up()
