"""The rival estimates of the holes in a block of points."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xdmd.filling.likelihood import Covariance, Likelihood, autoregression

#: An autoregression reaches across so many absent steps; a longer gap ends it.
_BRIDGED = 8
#: The ranks of the errors' covariance. Each is found from the estimates of the one before.
RANKS = (3, 10, 32, 80)
#: A variable that is at its least or greatest value so often, such as rain, is bounded by it.
_AT_BOUND = 0.02


@dataclass(frozen=True)
class Axis:
    """The snapshots in order of time, with room for the steps of short gaps."""

    #: The rows of the matrix that are used, and the place of each on this axis.
    rows: np.ndarray
    places: np.ndarray
    #: For each place, its run, its step, and how many places lead up to it without a gap.
    member: np.ndarray
    step: np.ndarray
    depth: np.ndarray

    @classmethod
    def of(cls, member: np.ndarray, step: np.ndarray, used: np.ndarray) -> "Axis":
        rows = np.lexsort((step, member))
        rows = rows[used[rows]]
        member, step = member[rows], step[rows]
        apart = np.diff(step)
        joined = (np.diff(member) == 0) & (apart >= 1) & (apart <= _BRIDGED + 1)
        room = np.append(np.where(joined, apart, 1), 1).astype(int)
        places, every = np.cumsum(room) - room, np.arange(room.sum())
        starts = np.maximum.accumulate(np.where(np.append(False, joined), 0, places))
        steps = np.repeat(step - places, room) + every
        return cls(rows, places, np.repeat(member, room), steps, every - np.repeat(starts, room))

    def __len__(self) -> int:
        return len(self.step)


@dataclass(frozen=True)
class Dynamics:
    """The autoregression of one family of rivals."""

    order: int
    #: Whether all points have the same one.
    shared: bool = True


@dataclass(frozen=True)
class Block:
    #: Points by the places of `axis`, with NaN in the holes. Every point has a known value.
    values: np.ndarray
    axis: Axis
    #: For each point, the number of its variable.
    variables: np.ndarray

    @cached_property
    def holes(self) -> np.ndarray:
        return np.isnan(self.values)

    def at_holes(self, each: np.ndarray) -> np.ndarray:
        """One number a point, repeated over its holes."""
        return np.repeat(each, self.holes.sum(axis=1))

    @cached_property
    def mean(self) -> np.ndarray:
        return np.nanmean(self.values, axis=1)

    @cached_property
    def spread(self) -> np.ndarray:
        return np.nanstd(self.values, axis=1)

    @cached_property
    def unit(self) -> np.ndarray:
        """For each point, the spread of its variable."""
        counts = np.bincount(self.variables).clip(1)
        units = np.sqrt(np.bincount(self.variables, self.spread**2) / counts)[self.variables]
        return np.where(units > 0, units, 1)

    @cached_property
    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """For each hole, the places of its run's known values before and after it; else -1."""
        member, count = self.axis.member, len(self.axis)
        places = np.arange(count, dtype=np.int32)
        before = np.maximum.accumulate(np.where(self.holes, -1, places), axis=1)
        after = np.minimum.accumulate(np.where(self.holes, count, places)[:, ::-1], axis=1)[:, ::-1]
        own, runs = member[np.nonzero(self.holes)[1]], np.append(member, -1)
        before, after = before[self.holes], after[self.holes]
        return np.where(runs[before] == own, before, -1), np.where(runs[after] == own, after, -1)

    def interpolated(self) -> np.ndarray:
        """The holes on a line between their neighbours, or at the only one; NaN without any."""
        (point, place), (before, after) = np.nonzero(self.holes), self.neighbours
        first, last = np.where(before < 0, after, before), np.where(after < 0, before, after)
        step, start = self.axis.step, self.values[point, first]
        share = (step[place] - step[first]) / np.maximum(step[last] - step[first], 1)
        return np.where(first < 0, np.nan, start + share * (self.values[point, last] - start))

    def likeliest(self, dynamics: Dynamics) -> Iterator[np.ndarray]:
        """The holes from each point's own past and future; then from the others too, by rank."""
        scale, relative = self.unit, self.spread / self.unit
        if dynamics.order and relative.any():  # without dynamics these are EOFs, as in DINEOF
            scale = scale * (relative + 0.1 * np.median(relative[relative > 0]))
        anomalies, depth = (self.values - self.mean[:, None]) / scale[:, None], self.axis.depth
        filters = autoregression(anomalies, ~self.holes, depth, dynamics.order, dynamics.shared)
        likelihood = Likelihood(anomalies, self.holes, depth, filters)
        del anomalies
        mean, scale = self.at_holes(self.mean), self.at_holes(scale)
        estimates, covariance = likelihood.alone(), None
        yield mean + scale * estimates
        for rank in RANKS:
            if rank := min(rank, 3 * min(self.values.shape) // 4):
                covariance = Covariance.of(likelihood.errors(estimates), rank, covariance)
                estimates = likelihood.together(covariance, estimates)
            yield mean + scale * estimates

    def bounded(self, estimates: np.ndarray) -> np.ndarray:
        """`estimates` of the holes, kept within any bound or sign that their variables show."""
        known = np.bincount(self.variables, (~self.holes).sum(axis=1))
        for further, nearer in ((np.fmin, np.fmax), (np.fmax, np.fmin)):
            bounds = np.full(len(known), np.nan)
            further.at(bounds, self.variables, further.reduce(self.values, axis=1))
            reached = (self.values == bounds[self.variables, None]).sum(axis=1)
            often = np.bincount(self.variables, reached) >= 2 + _AT_BOUND * known
            bounds = np.where(often, bounds, np.where(further(bounds, 0) == 0, 0, np.nan))
            estimates = nearer(estimates, self.at_holes(bounds[self.variables]))
        return estimates
