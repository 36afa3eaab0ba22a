"""Run a fitted map forward, in the coordinates of the basis."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xdmd.data.initial import Initial
from xdmd.dynamics.variants import AUTO
from xdmd.errors import warn
from xdmd.model.between import between
from xdmd.model.history import History
from xdmd.model.modal import Modal
from xdmd.runtime.memory import Budget
from xdmd.runtime.scheduling import small_matrices
from xdmd.selection import diagnostics
from xdmd.selection.fitted import Fitted
from xdmd.surrogates.watch import past_the_end, straying


def is_surrogate(fitted: Fitted) -> bool:
    """Whether the map is quadratic or at given parameters, and so holds only near its runs."""
    return not fitted.map.is_linear or fitted.first_phase is not None


@dataclass(frozen=True)
class Runner:
    fitted: Fitted
    budget: Budget

    @property
    def undated(self) -> np.ndarray:
        """The phase of a state that has no date."""
        return np.full(1, self.fitted.first_phase or 0.0, float)

    @cached_property
    def modal(self) -> Modal:
        return Modal(self.fitted)

    @cached_property
    def _history(self) -> History | None:
        fitted = self.fitted
        if fitted.variant != AUTO or fitted.training is None or self.modal.training is None:
            return None
        return History(fitted.map, fitted.one_lag, fitted.training, self.modal.training)

    def phases_of(self, given: Initial, inside: np.ndarray) -> np.ndarray:
        """The steps of the states from the last training time. An undated state is taken to be at
        that time, unless matching it with the training snapshots shows its place in the cycle."""
        fitted = self.fitted
        if given.phases is not None:
            return given.phases
        if (
            self._history
            and fitted.cycle.periods
            and (len(inside) > 1 or "found" in fitted.provenance)
        ):
            return self._history.most_like(inside)
        return self.undated

    def _of_one_lag(self, count: int) -> "Runner | None":
        """The runner of the map of one lag, if that forecasts better from `count` snapshots than
        the whole map does with the earlier ones guessed."""
        fitted, history = self.fitted, self._history
        if not (history and fitted.one_lag and fitted.candidate):
            return None
        if history.completes_better(count, fitted.horizon or 1):
            return None
        values = np.linalg.norm(history.record.coefficients, axis=1).clip(2 * fitted.map.floor)
        listed: dict = {"directions": np.eye(len(values)), "strengths": values}
        return replace(self, fitted=replace(fitted, map=fitted.one_lag, one_lag=None, **listed))

    def run(
        self,
        inside: np.ndarray,
        phases: np.ndarray,
        steps: int,
        drive: np.ndarray | None,
        watch: bool = True,
        leads: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The newest of the states with the coordinates `inside`, and the `steps` after it.

        They come as coordinates (time, state, coordinate) plus weights (time, delay) on the states
        themselves, since what a model carries along need not lie in the basis. With `leads`, they
        are the states so many steps ahead, which need not be whole.
        """
        fitted, weights = self.fitted.map, None
        if len(inside) < fitted.depth and (short := self._of_one_lag(len(inside))):
            if drive is not None:
                drive = drive[fitted.signals.before - short.fitted.map.signals.before :]
            path, carry = short.run(inside[:1], phases, steps, drive, watch, leads)
            return path, np.pad(carry, ((0, 0), (0, len(inside) - 1)))
        states = inside - fitted.normal_at(phases - np.arange(len(inside))[:, None])
        if len(inside) < fitted.depth:
            assert self._history is not None
            states, weights = self._history.completed(states, phases)
        start = fitted.state(states)
        path = np.concatenate([inside[:1], self.roll(start, steps, drive, phases, watch)])
        carry = np.eye(1, len(inside))
        if steps:
            later = fitted.carried(np.arange(1, steps + 1))[:, : len(states)]
            carry = np.vstack([carry, later if weights is None else later @ weights])
        if leads is not None:
            path = between(self.modal, start, path[1:], leads, phases[0])
            carry = np.column_stack([np.interp(leads, np.arange(steps + 1), c) for c in carry.T])
        with np.errstate(over="ignore", invalid="ignore"):
            return path - np.tensordot(carry, inside, 1), carry

    def roll(
        self,
        start: np.ndarray,
        steps: int,
        drive: np.ndarray | None,
        phases: np.ndarray,
        watch: bool = True,
    ) -> np.ndarray:
        """The `steps` states after the columns of `start`, which are at `phases`."""
        fitted = self.fitted.map
        if not steps:
            return np.empty((0, start.shape[1], fitted.size))
        width = fitted.size + len(fitted.read) + fitted.depth + fitted.signals.size
        self.budget.require(
            4 * 8 * steps * width * start.shape[1],
            f"a run of {steps} steps from {start.shape[1]} state(s)",
            "ask for fewer steps or states at a time",
        )
        phases = phases if fitted.cycle.size or (phases != phases[0]).any() else phases[:1]
        signals = fitted.signals.at(phases + np.arange(steps + 1)[:, None], drive)
        with small_matrices(steps * start.size):
            path = fitted.roll(start, np.arange(1, steps + 1), phases, signals)
        if watch and (text := self.growth(start, path, phases)):
            warn(text)
        first = self.fitted.first_phase
        if watch and first and (text := past_the_end(phases.max() - first + steps, round(-first))):
            warn(text)
        return path

    def growth(self, start: np.ndarray, path: np.ndarray, phases: np.ndarray) -> str | None:
        fitted = self.fitted
        newest = start[: fitted.map.size].T + fitted.map.normal_at(phases)
        if is_surrogate(fitted):
            with np.errstate(over="ignore", invalid="ignore"):
                distances = np.linalg.norm(np.vstack([newest[None], path]) - fitted.mean.T, axis=2)
            return straying(distances, fitted.radius, fitted.map.is_linear)
        return diagnostics.growth(
            path, newest, fitted.mean[:, 0], fitted.radius, lambda: self.modal.spectrum.radius
        )
