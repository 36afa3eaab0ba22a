"""The time of a fit with ten times the points, and with ten times the steps."""

import xdmd
from benchmarks.common import header, record, row, timed


def _seconds(steps: int, points: int, noise: float) -> float:
    data = record(steps, points, noise)[0]
    return timed(lambda: xdmd.fit(data, "xdmd", 40 if noise else None), 3)[0]


def run() -> None:
    header("points x steps, rank 40", "seconds", "10 x points", "10 x steps")
    for steps, points in (400, 40_000), (40_000, 400):
        for noise in 0.0, 0.01:
            base = _seconds(steps, points, noise)
            more = _seconds(steps, 10 * points, noise), _seconds(10 * steps, points, noise)
            name = f"{points:,} x {steps:,}" + ", noisy" * bool(noise)
            row(name, f"{base:.2f}", *(f"{seconds / base:.1f}" for seconds in more))
