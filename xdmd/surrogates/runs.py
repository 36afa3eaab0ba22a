"""The interpolated runs as a candidate."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xdmd.dynamics.flow_equations import spline_through
from xdmd.selection.candidates import Candidate
from xdmd.surrogates.folds import Folds
from xdmd.surrogates.interpolation import Interpolant, phases, table_by_phase
from xdmd.surrogates.path_map import followed
from xdmd.surrogates.space import Kernel, Space, on_scales


@dataclass(frozen=True, kw_only=True)
class RunsCandidate(Candidate):
    rank: int
    scales: tuple[str, ...]
    kernel: Kernel
    by_phase: bool = False
    #: Whether only the first states are interpolated, for a flow to start from.
    starts_only: bool = False

    @property
    def unknowns(self) -> float:
        """It holds every snapshot, so a flow that does as well is the simpler."""
        return np.inf

    @property
    def method(self) -> str:
        return f"runs interpolated at equal {'phase' if self.by_phase else 'times'}"

    def terms(self) -> list[str]:
        lengths = " by ".join(f"{length / 2:g}" for length in self.kernel.lengths)
        kernel = f"a Gaussian of {lengths} ranges" if lengths else "a cubic spline"
        return [f"{kernel} in {on_scales(self.scales)}", f"a nugget of 1e{self.kernel.nugget}"]


class Interpolation:
    """Fits and scores interpolations of the runs."""

    def __init__(self, folds: Folds, space: Space) -> None:
        self.folds, self.space = folds, space

    @cached_property
    def _runs(self) -> list[np.ndarray]:
        """Each run's states at every step from its first, with its gaps bridged."""
        record, runs = self.folds.record, []
        for columns in record.runs(record.columns):
            steps = record.step[columns] - record.step[columns[0]]
            rows = self.folds.states(columns, self.folds.frame.rank).T
            whole = steps[-1] < len(steps)
            runs.append(rows if whole else spline_through(steps, rows)(np.arange(steps[-1] + 1)))
        return runs

    @cached_property
    def _by_phase(self) -> list[np.ndarray] | None:
        points = self.space.scaled(self.space.values, self.space.linear)
        angles = phases(self._runs, points)
        return angles and table_by_phase(self._runs, angles)

    @property
    def oscillates(self) -> bool:
        return self._by_phase is not None

    def fit(self, candidate: RunsCandidate, without: np.ndarray | None = None) -> Interpolant:
        used = np.setdiff1d(np.arange(len(self._runs)), [] if without is None else without)
        points = self.space.scaled(self.space.values[used], candidate.scales)
        steps = 1 if candidate.starts_only else None
        runs = [self._runs[run][:steps, : candidate.rank] for run in used]
        if not candidate.by_phase:
            return Interpolant.by_time(points, runs, candidate.kernel)
        assert self._by_phase is not None
        rows = [self._by_phase[run][:, : 1 + candidate.rank] for run in used]
        return Interpolant.by_phase(points, rows, candidate.kernel, max(map(len, runs)) - 1)

    def held_out(self, candidates: list[RunsCandidate]) -> list[np.ndarray]:
        return [self._rolled(candidate) for candidate in candidates]

    def _paths(self, candidate: RunsCandidate) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each fold, the paths at the values that it holds out, and the true first states."""
        folds = self.folds
        points = self.space.scaled(self.space.values, candidate.scales)[folds.runs]
        starts = folds.states(folds.starts, candidate.rank)
        for number, held in enumerate(folds.held):
            interpolant, rows = self.fit(candidate, folds.record.member[held]), folds.fold == number
            yield interpolant.paths(points[rows], interpolant.steps), starts[rows]

    def _rolled(self, candidate: RunsCandidate) -> np.ndarray:
        leads = self.folds.leads
        return np.hstack([followed(p, starts, leads) for p, starts in self._paths(candidate)])

    def start_error(self, candidate: RunsCandidate) -> float:
        """The root mean square error of the held-out first states."""
        misses = np.vstack([p[:, 0] - starts[..., 0] for p, starts in self._paths(candidate)])
        return float(np.linalg.norm(misses) / np.sqrt(len(misses)))
