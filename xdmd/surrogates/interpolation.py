"""The runs themselves, interpolated across the parameters at equal times or at equal phase."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.distance import cdist

from xdmd.dynamics.flow_equations import spline_through
from xdmd.surrogates.space import Kernel, weights

_TURN = 2 * np.pi
#: The samples of a table by phase, for each turn and at most for each step.
_PER_TURN, _PER_STEP = 64, 2
#: The share of a turn over which the slope at the end of a run is taken.
_BEND = 1 / 16
#: Samples that are closer in time than this share of a step are one.
_LEAST_STEP = 0.05


def _phase(signal: np.ndarray) -> np.ndarray | None:
    """The rising angle of a complex signal; None if it makes too few turns to tell."""
    steps, count = np.arange(len(signal)), 8 * len(signal)
    power = abs(np.fft.fft((signal - signal.mean()) * np.hanning(len(signal)), count))
    rate = _TURN * (1 + power[1 : count // 2].argmax()) / count
    width, period = 2 / rate, _TURN / rate
    if steps[-1] < 4 * width + period:
        return None
    # The velocity needs no centre to turn about. Averaging it removes noise and harmonics.
    slow = np.gradient(signal) * np.exp(-1j * rate * steps)
    drift = np.unwrap(np.angle(gaussian_filter1d(slow, width, mode="constant")))
    # Near an end the average is lopsided, so there the angle goes on as in the turn beside it.
    edge = round(2 * width)
    for angle in drift, drift[::-1]:
        slope = (np.interp(edge + period, steps, angle) - angle[edge]) / period
        angle[:edge] = angle[edge] + slope * (steps[:edge] - edge)
    return np.maximum.accumulate(rate * steps + drift) + 1e-9 * steps


def phases(runs: list[np.ndarray], points: np.ndarray) -> list[np.ndarray] | None:
    """Each run's angle in the plane in which the runs turn most; None unless all go round."""
    if np.iscomplexobj(runs[0]):
        runs = [np.hstack([run.real, run.imag]) for run in runs]
    swept = sum((run[:-1] - run.mean(axis=0)).T @ (run[1:] - run.mean(axis=0)) for run in runs)
    axis = np.linalg.eigh(1j * (swept - np.transpose(swept)))[1][:, -1]
    angles = [angle for run in runs if (angle := _phase(run @ axis.conj())) is not None]
    if len(angles) < len(runs):
        return None
    # An angle is known but for whole turns, so each run takes those of its nearest neighbour.
    distances, done = cdist(points, points), np.arange(len(runs)) == 0
    while not done.all():
        across = np.where(done[:, None] & ~done, distances, np.inf)
        old, new = np.unravel_index(across.argmin(), across.shape)
        angles[new] -= _TURN * np.round((angles[new][0] - angles[old][0]) / _TURN)
        done[new] = True
    return angles


def table_by_phase(runs: list[np.ndarray], angles: list[np.ndarray]) -> list[np.ndarray]:
    """Each run's step and state at common angles. Past an end, its turn there is repeated."""
    longest, table = max(map(len, runs)), []
    first = min(angle[0] for angle in angles) - np.pi
    last = max(angle[0] + np.ptp(angle) * longest / len(angle) for angle in angles) + np.pi
    count = int(min(_PER_TURN * (last - first) / _TURN, _PER_STEP * longest))
    common = np.linspace(first, last, count)
    for run, angle in zip(runs, angles, strict=True):
        steps = np.arange(len(run))
        spline = spline_through(steps, run)
        early, late = (
            np.ceil(gap.clip(0) / _TURN) for gap in (angle[0] - common, common - angle[-1])
        )
        inside = np.interp(common + _TURN * (early - late), angle, steps)
        second, last_but_one = np.interp([angle[0] + _TURN, angle[-1] - _TURN], angle, steps)
        rows = spline(inside)
        times = inside - early * second + late * (steps[-1] - last_but_one)
        # A transient does not close on itself, so the repeated turn is bent to meet the end.
        for beyond, end, seam in (early > 0, 0, second), (late > 0, steps[-1], last_but_one):
            inward = (seam - end) * _BEND
            gap, further = (spline(end + shift) - spline(seam + shift) for shift in (0, inward))
            past = (end - times[beyond, None]) / inward
            rows[beyond] += gap - (further - gap) * past * np.exp(-past / 2)
        table.append(np.column_stack([times, rows]))
    return table


def _continued(rows: list[np.ndarray], points: np.ndarray, kernel: Kernel) -> np.ndarray:
    """The runs at one length: a short one goes on as the longer ones, interpolated, do."""
    lengths = np.array([len(run) for run in rows])
    table = np.zeros((len(rows), lengths.max(), rows[0].shape[1]), rows[0].dtype)
    for length in np.unique(lengths)[::-1]:
        ending, longer = np.flatnonzero(lengths == length), lengths > length
        table[ending, :length] = [rows[run] for run in ending]
        if longer.any():
            later = table[longer, length:] - table[longer, length - 1 : length]
            change = np.tensordot(weights(points[longer], points[ending], kernel), later, 1)
            table[ending, length:] = table[ending, length - 1 : length] + change
    return table


@dataclass(frozen=True)
class Interpolant:
    """Paths at any value of the parameters. A path has a row for each step."""

    #: The runs' scaled parameters, and their rows: (run, sample, coordinate).
    points: np.ndarray
    table: np.ndarray
    kernel: Kernel
    #: If the samples are at equal phase, the step of each; else they are the steps themselves.
    times: np.ndarray | None
    steps: int

    @classmethod
    def by_time(cls, points: np.ndarray, runs: list[np.ndarray], kernel: Kernel) -> "Interpolant":
        table = _continued(runs, points, kernel)
        return cls(points, table, kernel, None, table.shape[1] - 1)

    @classmethod
    def by_phase(
        cls, points: np.ndarray, rows: list[np.ndarray], kernel: Kernel, steps: int
    ) -> "Interpolant":
        table = np.array(rows)
        return cls(points, table[..., 1:], kernel, table[..., 0].real, steps)

    def paths(self, points: np.ndarray, steps: int) -> np.ndarray:
        """(point, step, coordinate), up to `steps` or the runs' end."""
        shares, count = weights(self.points, points, self.kernel), min(steps, self.steps) + 1
        table = self.table
        if self.times is None:
            return np.tensordot(shares, table[:, :count], 1)
        paths = np.empty((len(points), count, table.shape[2]), table.dtype)
        for path, share in zip(paths, shares, strict=True):
            times, rows = share @ self.times, np.tensordot(share, table, 1)
            # Far from the runs the weights can make time stand still, or run backwards.
            onward = np.diff(np.maximum.accumulate(times), prepend=-np.inf) > _LEAST_STEP
            times, rows = times[onward], rows[onward]
            spline = make_interp_spline(times, rows, min(3, len(rows) - 1), check_finite=False)
            path[:] = spline(np.arange(count).clip(times[0], times[-1]))
        return paths
