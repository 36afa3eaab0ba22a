"""The walk through the candidates: change one thing at a time, and keep what gains."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NoReturn

import numpy as np

from xdmd.data.cycle import Cycle
from xdmd.errors import InputError
from xdmd.surrogates.flows import FlowCandidate, Regression
from xdmd.surrogates.folds import Folds
from xdmd.surrogates.runs import Interpolation, RunsCandidate
from xdmd.surrogates.space import Kernel, Space

Tried = FlowCandidate | RunsCandidate
Change = Callable[[Any], list]

#: A change is kept if it cuts the error to this share, less an error that is as good as none.
_GAIN, _EXACT = 0.98, 1e-7
#: A flow that explodes in its rehearsal must be this much better than one that does not.
_EXPLODES = 10
#: The unknowns of one direction's equation that the search may try, which bound its time; and
#: those of a rank that the user gives.
_WIDEST, _WIDEST_ASKED = 800, 2500
_RANKS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 64, 96, 128, 192, 256)
#: The first ranks to be tried, each with all of the first ridges, which are powers of ten.
_FIRST_RANKS, _FIRST_RIDGES = (3, 6, 10, 16, 24, 40, 64), (-3, -5, -7, -9, -11, -13, -15)
_FIRST_SMOOTHINGS = (2, 32)
_SMOOTHINGS, _SUBSTEPS = (0, 2, 8, 32, 128), (0, 1, 2, 4)
_LENGTHS, _NUGGETS = (0.2, 0.4, 0.8, 1.5, 3, 6), (-12, -9, -7, -5, -3, -1, 1)


def _beside(value: Any, ladder: Sequence) -> list:
    """The rungs on either side of `value`."""
    return [r for r in ladder if r < value][-1:] + [r for r in ladder if r > value][:1]


def _shifted(ridge: float, decades: float) -> float:
    """On a ladder of half decades, down to where rounding swamps a ridge."""
    return 10 ** max(-15, round(2 * (np.log10(ridge) + decades)) / 2)


def _with(items: tuple, place: int, item: Any) -> tuple:
    return (*items[:place], item, *items[place + 1 :])


def _other_scales(scales: tuple[str, ...], space: Space) -> Iterator[tuple[str, ...]]:
    for place, parameter in enumerate(space.varied):
        yield from (_with(scales, place, scale) for scale in space.scales_of(parameter))


def _other_kernels(kernel: Kernel, count: int) -> Iterator[Kernel]:
    yield from (replace(kernel, lengths=(length,) * count) for length in _LENGTHS)
    yield replace(kernel, lengths=())
    for place, length in enumerate(kernel.lengths):
        for other in _beside(length, _LENGTHS):
            yield replace(kernel, lengths=_with(kernel.lengths, place, other))
    yield from (replace(kernel, nugget=nugget) for nugget in _NUGGETS)


def _changing(name: str, values: Callable[[Any], Iterable]) -> Change:
    return lambda now: [replace(now, **{name: value}) for value in values(getattr(now, name))]


def _with_ridges(change: Change) -> Change:
    """Another form of flow may need another ridge."""
    return lambda now: [
        replace(other, damping=_shifted(now.damping, decades))
        for other in change(now)
        if other != now
        for decades in (-1, 0, 1)
    ]


def _other_ridges(now: FlowCandidate) -> list[FlowCandidate]:
    shifts = [(decades, 0.0) for decades in (-2, -1, -0.5, 0.5, 1, 2)]
    if now.degree == 2:
        shifts += [(0, -1), (0, 1), (-1, 1), (1, -1)]
    return [
        replace(now, damping=_shifted(now.damping, a), product_ridge=_shifted(now.product_ridge, b))
        for a, b in shifts
    ]


def _without_ridges(candidate: Tried) -> Tried:
    if isinstance(candidate, RunsCandidate):
        return candidate
    return replace(candidate, damping=0, product_ridge=0)


def _walk(first: Any, changes: Sequence[Change], best_of: Callable[[list], Any]) -> Any:
    best = first
    while True:
        before = best
        for change in changes:
            best = best_of([best, *change(best)])
        if best == before:
            return best


def _gaining(candidates: list, error: Callable[[Any], float]) -> Any:
    """The first of `candidates`, unless another gains on it."""
    best = min(candidates, key=error)
    return best if error(best) < _GAIN * error(candidates[0]) - _EXACT else candidates[0]


class Search:
    def __init__(self, folds: Folds, space: Space, cycle: Cycle, rank: int | None) -> None:
        """`rank` is the user's, if there is one."""
        self.folds, self.space, self._cycle, most = folds, space, cycle, folds.frame.rank
        self.regression, self.interpolation = Regression(folds, space), Interpolation(folds, space)
        self.is_fixed = rank is not None
        self._ranks = (
            [r for r in _RANKS if r < most] + [most] if rank is None else [min(rank, most)]
        )
        #: The mean error of each candidate's held-out roll-outs, in the frame's unit.
        self.errors: dict[Tried, float] = {}
        self._rehearsed: dict[Tried, float] = {}

    def score(self, candidate: Tried) -> float:
        """Its error, which is marked up if its fit to all the data has proved to be worse."""
        return self._rehearsed.get(candidate, self.errors[candidate])

    def explodes(self, flow: FlowCandidate) -> bool:
        return self.score(flow) >= _EXPLODES * self.errors[flow]

    def refuse(self, degree: int) -> NoReturn:
        """Say why there is no flow of this degree."""
        plain = self._plain_flow(degree)
        ranks = [r for r in range(1, plain.rank) if self._is_bearable(replace(plain, rank=r))]
        remedy = f"give a rank of at most {ranks[-1]}, or none" if ranks else "give more snapshots"
        width, steps = plain.width(len(self.folds.record.inputs)), self.regression.steps
        cause = f"the data have only {steps} steps beside those that are held out"
        if width <= steps:
            cause = f"at most {_WIDEST_ASKED} can be fitted"
        raise InputError(
            f"a {plain.method} of rank {plain.rank} has {width} unknowns for each direction, but "
            f"{cause}; {remedy}"
        )

    def _is_bearable(self, candidate: Tried) -> bool:
        if isinstance(candidate, RunsCandidate):
            return True
        width = candidate.width(len(self.folds.record.inputs))
        affordable = width <= (_WIDEST_ASKED if self.is_fixed else _WIDEST)
        return affordable and width <= self.regression.steps

    def held_out(self, candidates: list) -> list[np.ndarray]:
        is_flow = isinstance(candidates[0], FlowCandidate)
        return (self.regression if is_flow else self.interpolation).held_out(candidates)

    def _best(self, candidates: list) -> Any:
        candidates = list(filter(self._is_bearable, dict.fromkeys(candidates)))
        for _, alike in groupby((c for c in candidates if c not in self.errors), _without_ridges):
            new = list(alike)
            for candidate, paths in zip(new, self.held_out(new), strict=True):
                self.errors[candidate] = float(self.folds.errors(paths).mean())
        while True:
            best = _gaining(candidates, self.score)
            if isinstance(best, RunsCandidate) or best in self._rehearsed:
                return best
            error, explodes = self.regression.rehearsal(best)
            self._rehearsed[best] = max(self.errors[best], error) * (_EXPLODES if explodes else 1)

    def _plain_flow(self, degree: int) -> FlowCandidate:
        """The smallest that may be tried."""
        return FlowCandidate(
            rank=self._ranks[0], scales=self.space.linear, degree=degree, cycle=self._cycle
        )

    def best_flow(self, degree: int) -> FlowCandidate | None:
        """None if the data bear no flow of this degree."""
        plain = self._plain_flow(degree)
        ranks = [rank for rank in self._ranks if self._is_bearable(replace(plain, rank=rank))]
        if not ranks:
            return None
        forms = [
            _changing("smoothing", lambda now: _beside(now, _SMOOTHINGS)),
            _changing("rank", lambda now: _beside(now, ranks)),
            _changing("substeps", lambda now: _beside(now, _SUBSTEPS if degree == 2 else (0, 1))),
        ]
        if plain.scales:
            forms.append(_changing("scales", lambda now: _other_scales(now, self.space)))
            forms.append(_changing("order", lambda now: _beside(now, (1, 2, 3))))
        if plain.scales and degree == 2:
            forms.append(_changing("product_order", lambda now: [1 - now]))
        changes, found = [*map(_with_ridges, forms), _other_ridges], []
        # Weak directions can make a flow unstable, so the errors have many local minima.
        for smoothing in _FIRST_SMOOTHINGS:
            first = [
                replace(plain, rank=rank, smoothing=smoothing, damping=10.0**ridge)
                for rank in dict.fromkeys(np.clip(_FIRST_RANKS, ranks[0], ranks[-1]).tolist())
                for ridge in _FIRST_RIDGES
            ]
            found.append(self._best(first))
        if degree == 2:  # its walk takes many times as long
            found = [self._best(found)]
        return self._best([_walk(first, changes, self._best) for first in found])

    def _first_interpolation(self) -> tuple[RunsCandidate, list[Change]]:
        """A smooth one, and the changes to how it weighs the runs."""
        scales, rank = self.space.linear, max(self._ranks[0], min(32, self._ranks[-1]))
        first = RunsCandidate(rank=rank, scales=scales, kernel=Kernel((3,) * len(scales)))
        return first, [
            _changing("scales", lambda now: _other_scales(now, self.space)),
            _changing("kernel", lambda now: _other_kernels(now, len(scales))),
        ]

    def best_runs(self) -> RunsCandidate:
        first, weighing = self._first_interpolation()
        changes = [
            _changing("by_phase", lambda now: [not now] if self.interpolation.oscillates else []),
            *weighing,
            _changing("rank", lambda now: self._ranks[2::3] + self._ranks[-1:]),
        ]
        return _walk(first, changes, self._best)

    def best_starts(self, rank: int) -> RunsCandidate:
        """The interpolation that best gives the runs' first states."""
        first, weighing = self._first_interpolation()
        error = self.interpolation.start_error
        return _walk(
            replace(first, rank=rank, starts_only=True), weighing, lambda c: _gaining(c, error)
        )
