"""The parameters' values in the training runs, and functions of the parameters."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial.distance import cdist

from xdmd.errors import InputError

#: What a parameter may enter as: a viscosity acts as itself, a Reynolds number as its reciprocal.
SCALES = {"linear": np.positive, "log": np.log, "reciprocal": np.reciprocal}
#: Values that differ by this share of the range are the same.
_SAME = 1e-6


@dataclass(frozen=True)
class Kernel:
    """How values are interpolated between runs: the mean of a Gaussian process."""

    #: For each parameter, in half ranges. Long ones give polynomials; none give a cubic spline.
    lengths: tuple[float, ...]
    #: The variance of the values' noise, as a power of ten.
    nugget: int = -12


@dataclass(frozen=True)
class Space:
    names: tuple[str, ...]
    #: A row a run, and a column a parameter.
    values: np.ndarray
    #: The path that each run was read from, or "".
    paths: tuple[str, ...] = ()

    @classmethod
    def none(cls, runs: int) -> "Space":
        return cls((), np.empty((runs, 0)))

    @property
    def low(self) -> np.ndarray:
        return self.values.min(axis=0)

    @property
    def high(self) -> np.ndarray:
        return self.values.max(axis=0)

    @property
    def varied(self) -> np.ndarray:
        """The numbers of the parameters that differ between the runs."""
        return np.flatnonzero(self.high > self.low)

    @property
    def linear(self) -> tuple[str, ...]:
        return ("linear",) * len(self.varied)

    def scales_of(self, parameter: int) -> list[str]:
        return list(SCALES) if self.low[parameter] > 0 else ["linear"]

    def scaled(self, values: np.ndarray, scales: tuple[str, ...]) -> np.ndarray:
        """The varied parameters of `values`, each on its scale, with the runs from −1 to 1."""
        scaled = np.empty((len(values), len(scales)))
        for place, (parameter, name) in enumerate(zip(self.varied, scales, strict=True)):
            scale = SCALES[name]
            if name != "linear" and (least := values[:, parameter].min()) <= 0:
                raise InputError(
                    f"{self.names[parameter]} is {least:g}, but the model takes its {name} and was "
                    f"trained from {self.low[parameter]:g} to {self.high[parameter]:g}; give a "
                    "positive value"
                )
            low, high = scale(self.low[parameter]), scale(self.high[parameter])
            scaled[:, place] = 2 * (scale(values[:, parameter]) - low) / (high - low) - 1
        return scaled

    @cached_property
    def _levels(self) -> np.ndarray:
        """Each run's place among the distinct values of each varied parameter."""
        scaled = np.round(self.scaled(self.values, self.linear) / _SAME)
        return np.column_stack([np.unique(v, return_inverse=True)[1] for v in scaled.T])

    def settings(self) -> np.ndarray:
        """A row for each distinct set of values, which marks the runs that have it."""
        numbers = np.unique(self._levels, axis=0, return_inverse=True)[1].ravel()
        return numbers == np.arange(numbers.max() + 1)[:, None]

    def dimension(self, runs: np.ndarray | slice = slice(None)) -> int:
        """In how many independent ways the values of `runs` differ."""
        points = self.scaled(self.values[runs], self.linear)
        return int(np.linalg.matrix_rank(points - points.mean(axis=0), _SAME))

    def inner(self) -> np.ndarray:
        """Rows that mark runs to leave out together, which the other runs surround.

        On a grid, all the runs at one value of a parameter go, since a new value has no such
        neighbours. Where no runs are surrounded, each setting goes in turn.
        """
        levels, top = self._levels, self._levels.max(axis=0)

        def is_surrounded(runs: np.ndarray) -> bool:
            rest = levels[~runs]
            spans = not rest.min(axis=0).any() and (rest.max(axis=0) == top).all()
            return bool(spans) and self.dimension(~runs) == len(top)

        shared = [column == level for column in levels.T for level in range(1, column.max())]
        between = [runs for runs in self.settings() if (levels[runs] % top).any()]
        for groups in shared, between:
            if found := {runs.tobytes(): runs for runs in groups if is_surrounded(runs)}:
                return np.array(list(found.values()))
        return self.settings()

    @property
    def untested(self) -> list[str]:
        """The parameters with only two values, between which no run can be held out."""
        return [self.names[n] for n in self.varied[self._levels.max(axis=0) == 1]]

    def outside(self, values: np.ndarray) -> str | None:
        """A warning, if any of `values` lie beyond those of the runs."""
        slack = _SAME * np.where(self.high > self.low, self.high - self.low, abs(self.high))
        beyond = np.maximum(self.low - values, values - self.high) - slack
        texts = [
            f"{name} = {values[column.argmax(), n]:g} is outside the training range, "
            f"{self.low[n]:g} to {self.high[n]:g}"
            for n, (name, column) in enumerate(zip(self.names, beyond.T, strict=True))
            if column.max() > 0
        ]
        if not texts:
            return None
        count = (beyond > 0).any(axis=1).sum()
        which = f" ({count} of the {len(values)} runs lie outside)" if len(values) > 1 else ""
        return (
            f"{', and '.join(texts)}{which}, where the held-out error does not hold; "
            "add training runs there"
        )


def on_scales(scales: tuple[str, ...]) -> str:
    """The parameters, in words."""
    return "the parameters" + ("" if set(scales) == {"linear"} else f" ({', '.join(scales)})")


def monomials(points: np.ndarray, order: int) -> np.ndarray:
    """The products of up to `order` columns of `points`, as columns. The first is 1."""
    columns = range(points.shape[1])
    factors = (f for n in range(order + 1) for f in combinations_with_replacement(columns, n))
    return np.column_stack([points[:, list(chosen)].prod(axis=1) for chosen in factors])


def weights(known: np.ndarray, wanted: np.ndarray, kernel: Kernel) -> np.ndarray:
    """For each of the points `wanted`, a row of weights on the values at the points `known`."""

    def covariance(points: np.ndarray) -> np.ndarray:
        if not kernel.lengths:
            return cdist(points, known) ** 3
        return np.exp(-cdist(points / kernel.lengths, known / kernel.lengths, "sqeuclidean") / 2)

    # A plane is reproduced exactly, along the directions in which the known points differ.
    centre = known.mean(axis=0)
    _, spread, axes = np.linalg.svd(known - centre, full_matrices=False)
    axes = axes[spread > _SAME].T
    plane = monomials((known - centre) @ axes, 1)
    noisy = covariance(known) + 10.0**kernel.nugget * np.eye(len(known))
    system = np.block([[noisy, plane], [plane.T, np.zeros((plane.shape[1],) * 2)]])
    sides = np.hstack([covariance(wanted), monomials((wanted - centre) @ axes, 1)])
    return np.linalg.solve(system, sides.T).T[:, : len(known)]
