"""The source of one field: what the operator leaves of the mean rate of change."""

from dataclasses import astuple, dataclass

import numpy as np

from xdmd.recovery.averages import Averages, Bumps
from xdmd.recovery.equation import Equation
from xdmd.recovery.space import Space
from xdmd.recovery.stencils import Stencil, batches, interpolate, measure
from xdmd.recovery.trials import PAIRS, Trials, best_equation, inside, usual_stencil
from xdmd.recovery.widening import Rung, Widened, rung_of, widen
from xdmd.runtime.memory import Budget

#: Where the source is found at some nodes only, so many lie across a neighbourhood.
_ACROSS = 3.2
#: What is held for each point of a field, for each node, and for the work on one batch.
_POINT, _NODE, _BATCH = 420, 800, 80_000_000


@dataclass(frozen=True)
class Estimate:
    source: np.ndarray
    error: np.ndarray
    equation: Equation
    #: Whether a point lies well inside the grid.
    inner: np.ndarray
    #: The root mean squares of the rate of change, and of the error that the coefficients cause.
    rate: float
    ambiguity: float


def require_memory(budget: Budget, points: int, nodes: int = 0) -> None:
    budget.require(
        _POINT * points + _NODE * nodes + _BATCH,
        f"the source at {points} points",
        "select a part of the grid",
    )


def _within_cells(source: np.ndarray, space: Space) -> np.ndarray:
    """What the cells of a grid leave open, h² ΔS / 24.

    The data do not say whether they are values at points, means over cells, or a solver's.
    """
    count = 2 * space.ndim + 1
    near = space.tree.query(space.even, count)[1]
    centred = (space.even[near].sum(axis=1) == count * space.even).all(axis=1)
    return np.nan_to_num(centred * count / 24 * (source[near].mean(axis=1) - source))


def estimate(
    space: Space, averages: Averages, columns: np.ndarray, bumps: Bumps, budget: Budget
) -> Estimate | None:
    """The source at the points of `space`, which have these `columns` in `averages`.

    None if the points are too few, or so placed, that they have no second derivatives.
    """
    if len(space) < 2 * space.ndim + 2:
        return None
    trials = Trials(space, averages, columns)
    if (best := best_equation(trials, bumps)) is None:
        return None
    equation, exact = best
    stencils = trials.stencils if exact else trials.stencils[1:] or trials.stencils
    usual = usual_stencil(trials, equation, bumps, stencils[0])
    # A smooth source on a fine grid needs wide stencils, but at a few nodes only. So the work
    # for each point is the same however wide they are.
    nodes = space.spread(max(_ACROSS**space.ndim * len(space), PAIRS) / usual.size)
    require_memory(budget, len(space), len(nodes))
    mixed = averages.mixed(equation.mixes)
    level = float(mixed.fields[0, columns].mean())

    def rung(points: np.ndarray, stencil: Stencil) -> Rung:
        parts = [
            rung_of(measure(space, points[part], stencil, mixed, columns), equation, bumps, level)
            for part in batches(len(points), stencil.size + 100, PAIRS // 2)
        ]
        return Rung(*map(np.concatenate, zip(*map(astuple, parts), strict=True)))

    def at(points: np.ndarray, tried: list[Stencil], share: float) -> tuple[Widened, np.ndarray]:
        """The source at `points`, which are this `share` of those there; and which lie inside."""
        rungs, sizes = [rung(points, s) for s in tried], [int(s.size * share) for s in tried]
        for stencil in stencils[stencils.index(tried[-1]) + 1 :]:
            unsound = np.flatnonzero(np.isnan(rungs[-1].source))
            if 0 < len(unsound) * stencil.size <= 8 * PAIRS:
                rungs[-1].take(unsound, rung(points[unsound], stencil), slice(None))
        number = tried.index(usual) if usual in tried else -1
        found = widen(
            rungs, sizes, number, space.only(points), bool(exact) and tried[0].degree == 2
        )
        return found, inside(rungs[number].lopsided)

    everywhere = len(nodes) == len(space)
    start = 0 if everywhere else max(stencils.index(usual) - 1, 0)
    stop = sum(s.size <= max(usual.size, PAIRS / len(nodes)) for s in stencils)
    found, inner = at(nodes, stencils[start : max(stop, start + 2)], len(nodes) / len(space))
    source, nearest = interpolate(space, nodes, found.source)
    variance = found.variance[nearest]
    if everywhere and exact is None:
        variance += _within_cells(source, space) ** 2
    # Detail that falls between the nodes, such as a leak, gets a closer look at every point.
    points = np.flatnonzero(found.sharp[nearest])
    closer = [s for s in stencils[: start + 2] if s.size * len(points) <= 4 * PAIRS]
    if not everywhere and len(points) and len(closer) > 1:
        finer = at(points, closer, 1)[0]
        better = finer.variance.mean() < variance[points].mean() or closer[-1] == usual
        if better:
            source[points], variance[points] = finer.source, finer.variance
    rate = np.sqrt(np.mean(next(iter(trials))[1].rates[:, 0] ** 2))
    if rate * bumps.step < 1e-14 * abs(mixed.fields[0]).max():  # rounding, and no change
        rate = 0.0
    ambiguity = np.sqrt(found.ambiguity[inner].mean())
    return Estimate(source, np.sqrt(variance), equation, inner[nearest], rate, ambiguity)
